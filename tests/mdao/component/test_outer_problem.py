import threading

import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of, nearly

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::omuq.AccuracyWarning")


class Gain(om.ExplicitComponent):
    runs = 0

    def initialize(self):
        self.options.declare("k", default=1)
        self.options.declare("seed", default=0)

    def setup(self):
        self.add_input("x")
        self.add_output("y")

    def compute(self, inputs, outputs):
        Gain.runs += 1
        outputs["y"] = self.options["k"] * inputs["x"] + self.options["seed"]


def two_gains():
    group = om.Group()
    group.add_subsystem("first", Gain(), promotes=["x"])
    group.add_subsystem("second", Gain(), promotes=["y"])
    group.connect("first.y", "second.x")
    return group


def gain_with(model_options, model=Gain, **options):
    uq = omuq.EstimatorComp(model=model, **{"budget": 4, "seed": 0} | options)
    uq.add_random_input("x", nearly(1))
    uq.add_statistic("mean", omuq.Mean("y"))
    prob = om.Problem(group_of(case=group_of(uq=uq)), reports=False)
    prob.model_options.update(model_options)
    prob.setup().run_model()
    prob.cleanup()
    return round(prob["mean"].item(), 6)


@pytest.mark.parametrize(
    ("model_options", "model", "gain"),
    [
        ({"*": {"k": 3}}, Gain, 3),
        ({"*": {"k": 3}}, two_gains, 9),
        ({"case.uq": {"k": 3, "seed": 5}}, Gain, 3),
        ({"*": {"seed": 5}}, Gain, 6),
        ({"*.first": {"k": 3}}, two_gains, 3),
        ({"c?se.[tu]q.*": {"k": 2}, "*uq.second": {"k": 5}}, two_gains, 10),
        ({"*.second": {"k": 5}, "case.*": {"k": 2}}, two_gains, 4),
        ({"case": {"k": 3}}, two_gains, 1),
    ],
)
def test_model_options_reach_a_wrapped_system_at_the_path_of_its_estimator(
    model_options, model, gain
):
    assert gain_with(model_options, model) == gain


def test_pattern_that_misses_the_wrapped_system_is_named_with_the_right_path():
    with pytest.warns(UserWarning, match=r"\['first'\] matches no system.*'case.uq.first'"):
        assert gain_with({"first": {"k": 3}}, two_gains) == 1


def test_only_the_options_that_the_system_takes_go_to_a_worker():
    assert gain_with({"*": {"k": 3, "lock": threading.Lock()}}, workers=1) == 3


def test_shared_model_cache_and_store_tell_model_options_apart(tmp_path):
    shared = {"model": omuq.SystemModel(Gain), "cache": omuq.DesignCache()}
    assert [gain_with({"*": {"k": k}}, **shared) for k in (3, 2)] == [3, 2]
    assert gain_with({}, **shared) == 1
    store = tmp_path / "runs.db"
    assert gain_with({}, store=store) == 1
    with pytest.warns(omuq.StoreWarning, match="k was 1 and is 3"):
        assert gain_with({"*": {"k": 3}}, store=store) == 3
    Gain.runs = 0
    assert gain_with({"*": {"other": 3}}, store=store) == 1
    assert Gain.runs == 1, "only the check that the model is unchanged"


def bar():
    """The lightest bar, of area 0.1, has a stress of 10."""
    group = group_of(
        bar=om.ExecComp(["stress = load / area", "mass = area"]),
        limit=om.ExecComp("margin = stress - 1"),
    )
    group.add_constraint("stress", upper=1)
    return group


def sizing(output="stress", constrained=None, driver=omuq.COBYLADriver, depth=0):
    uq = omuq.EstimatorComp(
        model=bar, budget=8, seed=0, common_samples=driver is om.ScipyOptimizeDriver
    )
    uq.add_design_input("area", 2.0)
    uq.add_random_input("load", stats.norm(1, 0.01))
    uq.add_statistic("weight", omuq.Mean("mass"))
    uq.add_statistic("worst", omuq.Mean(output), rmse=0.1)
    for _ in range(depth):
        inner = om.Problem(group_of(uq=uq), reports=False)
        uq = om.SubmodelComp(problem=inner, inputs=["area"], outputs=["weight", "worst"])
    prob = om.Problem(group_of(uq=uq, after=om.ExecComp("slack = 1 - worst")), reports=False)
    prob.model.add_design_var("area", lower=0.1, upper=3)
    prob.model.add_objective("slack" if constrained == "weight" else "weight")
    if constrained:
        prob.model.add_constraint(constrained, lower=-1, upper=1)
    prob.driver = driver()
    return prob.setup()


@pytest.mark.parametrize(
    "driver", [omuq.COBYLADriver, omuq.TrustRegionDriver, om.ScipyOptimizeDriver]
)
def test_constraint_that_the_optimizer_does_not_see_is_named_before_any_run(driver):
    prob = sizing(driver=driver)
    with pytest.raises(UserWarning, match="bar declares constraints on 'stress'"):
        prob.run_driver()
    assert prob.model.uq.total_cost == 0


@pytest.mark.parametrize("depth", [0, 2])
@pytest.mark.parametrize(("output", "constrained"), [("mass", "worst"), ("stress", "weight")])
def test_constraint_on_a_statistic_of_another_output_does_not_stand_for_it(
    output, constrained, depth
):
    with pytest.raises(UserWarning, match="constraints on 'stress'"):
        sizing(output, constrained, depth=depth).run_driver()


@pytest.mark.parametrize(
    ("output", "constrained"), [("stress", "worst"), ("stress", "slack"), ("margin", "worst")]
)
@pytest.mark.parametrize("depth", [0, 2])
def test_constraint_that_the_outer_problem_takes_over_gives_no_warning(output, constrained, depth):
    prob = sizing(output, constrained, depth=depth)
    prob.driver.options["max_evaluations"] = 3
    with pytest.warns(om.DriverWarning) as caught:
        prob.run_driver()
    assert len(caught) == 1


@pytest.mark.parametrize("driver", [om.DOEDriver, om.ScipyOptimizeDriver])
def test_constraint_gives_no_warning_where_nothing_is_optimized(driver):
    prob = sizing(driver=driver)
    prob.run_model()
    if driver is om.DOEDriver:
        prob.driver.options["generator"] = om.ListGenerator([[("area", 0.5)]])
        prob.run_driver()
    assert prob["worst"] == pytest.approx(1 / prob["area"], rel=0.05)
