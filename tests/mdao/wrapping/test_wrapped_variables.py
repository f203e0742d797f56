import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of, mean, nearly, problem_of


def test_promoted_inputs_in_different_units_take_the_units_of_the_group():
    group = group_of(
        metres=om.ExecComp("a = x", x={"units": "m"}),
        centimetres=om.ExecComp("y = a + x", x={"units": "cm"}),
    )
    group.set_input_defaults("x", 1.0, units="km")
    assert mean(group, {"x": nearly(2)}) == pytest.approx(202_000)
    in_metres = omuq.RandomInput(nearly(2), units="m")
    assert mean(group, {"x": in_metres}) == pytest.approx(202)


def test_output_of_an_indep_var_comp_can_be_random_or_a_design_input():
    sources = om.IndepVarComp("x", 1.0, units="m")
    sources.add_output("a", 1.0)
    group = group_of(sources=sources, user=om.ExecComp("y = a * x", x={"units": "cm"}))
    assert mean(group, {"x": nearly(2)}, design={"a": 3}) == pytest.approx(600)


def wired():
    group = om.Group()
    group.add_subsystem("sources", om.IndepVarComp("load", 1.0))
    group.add_subsystem("first", om.ExecComp("b = a * x"), promotes_outputs=["b"])
    group.add_subsystem("second", om.ExecComp("y = b + c"), promotes_inputs=["b"])
    group.add_subsystem("third", om.ExecComp("z = y"))
    group.connect("sources.load", "first.x")
    group.connect("second.y", "third.y")
    return group


def test_variables_that_are_not_promoted_go_by_their_paths():
    uq = omuq.EstimatorComp(model=wired, budget=8, seed=0)
    uq.add_design_input("first.a", 3.0)
    uq.add_random_input("sources.load", nearly(2))
    uq.add_statistic("mean", omuq.Mean("third.z"))
    prob = problem_of(uq).setup()
    prob.set_val("first:a", 5)
    prob.run_model()
    assert prob["mean"] == pytest.approx(11)


@pytest.mark.parametrize("role", ["random", "design"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("b", "'b' is (computed by|connected inside) wired.* no effect"),
        ("third.y", "'third.y' is connected inside wired, to 'second.y'.* no effect"),
        ("first.x", "'first.x' is connected inside wired.* Use 'sources.load'"),
        ("third.z", "'third.z' is computed by wired.* no effect"),
        ("c", "'c' is not an input of wired. Did you mean 'second.c'"),
    ],
)
def test_input_that_would_have_no_effect_is_refused_by_name(role, name, message):
    inputs, design = {"first.a": nearly(1)}, {}
    (inputs if role == "random" else design)[name] = nearly(1) if role == "random" else 1
    with pytest.raises(ValueError, match=message):
        mean(wired, inputs, "third.z", design=design)


def test_output_given_by_its_path_gets_the_promoted_name_as_a_hint():
    with pytest.raises(ValueError, match=r"'first\.b' is not an output.* Did you mean 'b'"):
        mean(wired, {"first.a": nearly(1)}, "first.b")


def test_input_can_be_the_subject_of_a_statistic():
    assert mean(om.ExecComp("y = 2 * x"), {"x": nearly(3)}, "x") == pytest.approx(3)


def test_input_that_feeds_parts_of_itself_to_components_has_the_whole_shape():
    group = om.Group()
    group.add_subsystem("ends", om.ExecComp("y = x", shape=2), promotes_outputs=["y"])
    group.promotes("ends", inputs=["x"], src_indices=[4, 0], src_shape=(5,))
    np.testing.assert_allclose(mean(group, {"x": nearly([1, 2, 3, 4, 5])}), [5, 1])


def test_design_variables_and_scaling_inside_the_model_change_nothing():
    group = group_of(
        sources=om.IndepVarComp("x", 1.0, ref=100.0, ref0=7.0),
        double=om.ExecComp("y = 2 * x + a", y={"ref": 0.01, "ref0": -3.0}),
    )
    group.add_design_var("a", ref=10)
    group.add_objective("y", ref=5)
    assert mean(group, {"x": nearly(3)}, design={"a": 4}) == pytest.approx(10)


class Rotor(om.ExplicitComponent):
    def setup(self):
        self.add_input("x", 1.0)
        self.add_discrete_input("blades", 2)
        self.add_discrete_input("material", "steel")
        self.add_output("y")
        self.add_discrete_output("even", False)
        self.add_discrete_output("grade", "none")

    def compute(self, inputs, outputs, discrete_inputs, discrete_outputs):
        density = {"steel": 8, "wood": 1}[discrete_inputs["material"]]
        outputs["y"] = density * inputs["x"] * len(range(discrete_inputs["blades"]))
        discrete_outputs["even"] = discrete_inputs["blades"] % 2 == 0


def test_discrete_input_can_be_random_and_discrete_output_can_be_measured():
    options = {"estimator": omuq.MonteCarlo("lhs"), "design": {"material": "wood"}}
    inputs = {"blades": stats.randint(2, 6)}
    assert mean(Rotor, inputs, **options) == pytest.approx(3.5)
    assert mean(Rotor, inputs, "even", **options) == pytest.approx(0.5)


def test_discrete_design_inputs_are_discrete_inputs_of_the_component():
    uq = omuq.EstimatorComp(model=Rotor, budget=8, seed=0)
    uq.add_design_input("blades")
    uq.add_design_input("material")
    uq.add_random_input("x", nearly(1))
    uq.add_statistic("mean", omuq.Mean("y"))
    prob = problem_of(uq).setup()
    for change, expected in ({}, 16), ({"blades": 3}, 24), ({"material": "wood"}, 3):
        for name, value in change.items():
            prob.set_val(name, value)
        prob.run_model()
        assert prob["mean"] == pytest.approx(expected)


def test_discrete_output_that_is_no_number_is_refused():
    with pytest.raises(TypeError, match="output 'grade' of Rotor must be real numbers"):
        mean(Rotor, {"x": nearly(1)}, "grade")


def shapeless():
    return om.ExecComp("y = a * x", x={"shape_by_conn": True}, y={"copy_shape": "x"})


@pytest.mark.parametrize(
    ("model", "inputs", "design"),
    [
        (shapeless, {"x": nearly([1, 2, 3])}, {}),
        (shapeless, {"a": nearly(1)}, {"x": [1, 2, 3]}),
        (shapeless, {"x": omuq.RandomInput(nearly(0), apply="add")}, {"x": [1, 2, 3]}),
        (omuq.SystemModel(shapeless, values={"x": [1, 2, 3]}), {"a": nearly(1)}, {}),
        (
            omuq.SystemModel(shapeless, names={"load": "x"}, values={"load": [1, 0, 3]}),
            {"load": omuq.RandomInput(nearly(2), indices=1)},
            {},
        ),
    ],
)
def test_input_shaped_by_its_connection_takes_the_shape_of_its_value(model, inputs, design):
    np.testing.assert_allclose(mean(model, inputs, design=design), [1, 2, 3])


def test_input_shaped_by_its_connection_follows_a_namesake_with_a_shape():
    group = group_of(shaped=om.ExecComp("z = x", shape=3), shapeless=shapeless())
    group.set_input_defaults("x", np.ones(3))
    np.testing.assert_allclose(mean(group, {"x": nearly(2)}), [2, 2, 2])


def test_low_fidelity_input_shaped_by_its_connection_follows_the_high_fidelity_model():
    low = omuq.SystemModel(shapeless, cost=0.1)
    value = mean(om.ExecComp("y = x", shape=3), {"x": nearly(2)}, low_fidelity=[low])
    np.testing.assert_allclose(value, [2, 2, 2])


@pytest.mark.parametrize(
    "inputs", [{"a": nearly(1)}, {"x": omuq.RandomInput(nearly(5), apply="add")}]
)
def test_input_that_nothing_gives_a_shape_is_refused_with_the_fix(inputs):
    with pytest.raises(ValueError, match=r"shape of \['x'\].*`values`"):
        mean(shapeless, inputs)
