"""A finished Problem becomes robust in one call."""

import re

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.finished import builds, references

Z99 = stats.norm.ppf(0.99)
LOAD = {"u": stats.norm(1, 0.2)}


def two_deviations(y):
    return omuq.Mean(y) + 2 * omuq.Std(y)


class Counted(om.ExecComp):
    runs = 0

    def compute(self, inputs, outputs):
        Counted.runs += not self.under_complex_step
        super().compute(inputs, outputs)


def formulas(*parts, design=("x",), objective="f", **constraints):
    """A build function: an ExecComp for each part, and the keywords of each constraint."""

    def build():
        prob = om.Problem(driver=builds.slsqp(), reports=False)
        for number, part in enumerate(parts):
            prob.model.add_subsystem(
                f"part{number}", Counted(part, do_coloring=False), promotes=["*"]
            )
        for name in design:
            prob.model.add_design_var(name, lower=-10, upper=10)
        if objective:
            prob.model.add_objective(objective)
        for name, keywords in constraints.items():
            prob.model.add_constraint(name, **keywords)
        return prob

    Counted.runs = 0
    return build


def solved(build, inputs=LOAD, **options):
    prob = omuq.robust_problem(build, inputs, seed=0, **options)
    assert prob.run_driver().success
    return prob


@pytest.mark.parametrize(
    ("driver", "deviations"), [(lambda: None, 0), (lambda: None, 2), (omuq.TrustRegionDriver, 2)]
)
def test_sellar_matches_its_reference(driver, deviations):
    objective = two_deviations if deviations else omuq.Mean
    options = {"objective": objective, "driver": driver(), "seed": 0}
    prob = omuq.robust_problem(builds.sellar, references.SELLAR_INPUTS, **options)
    if options["driver"]:
        # From further off, a long step may reach the other local optimum, at a negative z[0].
        prob["z"] = [3.0, 1.0]
    assert prob.run_driver().success
    best = references.sellar_optimum(deviations)
    assert prob["obj"] == pytest.approx(best.objective, rel=5e-3)
    assert prob["z"] == pytest.approx(best.design["z"], abs=0.03)
    assert prob["obj:std"] == pytest.approx(best.std, rel=0.03)
    assert prob.model.uq.total_cost < 300


def test_cantilever_matches_its_reference_though_it_lacks_partials_by_its_random_inputs():
    with pytest.warns(omuq.DerivativeWarning, match="random inputs"):
        prob = solved(builds.cantilever, references.CANTILEVER_INPUTS)
    area = prob["beam:width"] * prob["beam:thickness"]
    assert area == pytest.approx(references.cantilever_optimum(0).objective, rel=3e-3)
    assert prob["beam:area"] == pytest.approx(area)
    assert prob["beam:area_rmse"] < 1e-9


def test_openaerostruct_matches_its_reference():
    prob = solved(builds.openaerostruct, references.OPENAEROSTRUCT_INPUTS)
    assert prob["CD"] == pytest.approx(references.OPENAEROSTRUCT_OPTIMA[0].objective, rel=3e-3)


@pytest.mark.slow
def test_two_stage_trajectory_matches_its_reference():
    recourse = ["traj.push.*", "traj.brake.*"]
    prob = solved(builds.sized_actuator, references.ACTUATOR_INPUTS, recourse=recourse)
    best = references.actuator_optimum(0)
    assert isinstance(prob.driver, omuq.GradientDriver)
    assert prob["traj:parameters:limit"] == pytest.approx(
        best.design["traj.parameters:limit"], 0.02
    )
    assert prob["cost"] == pytest.approx(best.objective, abs=4 * prob["cost_rmse"][0] + 1e-3)


def test_indices_units_bounds_scaling_and_start_carry_over():
    def build():
        prob = om.Problem(reports=False)
        metres = {"units": "m", "shape": (2, 2)}
        part = om.ExecComp(["y = x + u", "f = -sum(x)"], x=metres, y=metres, u={"units": "m"})
        prob.model.add_subsystem("wing", part)
        chosen = {"indices": [0, 3], "flat_indices": True}
        prob.model.add_design_var("wing.x", lower=0, upper=[900, 150], ref=50, units="cm", **chosen)
        prob.model.add_objective("wing.f", ref=4)
        limits = {"lower": 100, "upper": 600, "units": "cm", "scaler": 0.01}
        prob.model.add_constraint("wing.y", indices=([0], [0]), alias="tip", **limits)
        prob.setup().set_val("wing.x", [[1.0, 7.0], [8.0, 1.2]])
        return prob

    prob = omuq.robust_problem(build, {"wing.u": stats.norm(1, 0.2)}, seed=0)
    prob.final_setup()
    assert prob.driver.get_design_var_values()["wing:x"] == pytest.approx([2, 2.4])
    assert set(prob.model.get_constraints()) == {"tip:lower", "tip:upper"}
    assert prob.run_driver().success
    expected = np.array([[5 - 0.2 * Z99, 7], [8, 1.5]])
    assert prob.get_val("wing:x", units="m") == pytest.approx(expected, abs=0.03)
    assert prob.get_val("tip:lower", units="m") == pytest.approx(6 - 0.4 * Z99, abs=0.06)


def test_reliability_by_constraint_takes_levels_and_functions():
    parts = ["f = x + y + z", "a = x - u", "b = y - u", "c = z - u"]
    build = formulas(parts, design="xyz", a={"lower": 0}, b={"lower": 0}, c={"lower": 0})
    prob = solved(build, reliability={"a": 0.8, "b": lambda y: omuq.Mean(y) - omuq.Std(y)})
    expected = 1 + 0.2 * np.array([stats.norm.ppf(0.8), 1, Z99])
    assert np.r_[prob["x"], prob["y"], prob["z"]] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("driver", [omuq.GradientDriver, omuq.TrustRegionDriver])
@pytest.mark.parametrize("is_one_component", [False, True])
def test_an_equality_that_does_not_move_is_met_exactly(driver, is_one_component):
    parts = ["f = (x - u)**2 + (y - 2)**2", "h = x * y"]
    build = formulas(*[parts] if is_one_component else parts, design="xy", h={"equals": 1})
    prob = solved(build, driver=driver())
    assert prob["x"] * prob["y"] == pytest.approx(1, abs=1e-5)
    x = np.linspace(0.3, 1, 10_000)
    assert prob["f"] == pytest.approx(np.min((x - 1) ** 2 + (1 / x - 2) ** 2) + 0.04, abs=0.02)


def test_exact_responses_run_no_other_part_of_the_model():
    def build():
        prob = formulas("g = u * x", objective=None, g={"lower": 1})()
        prob.model.add_subsystem("weight", om.ExecComp("f = x**2"), promotes=["*"])
        prob.model.add_objective("f")
        return prob

    prob = omuq.robust_problem(build, LOAD, seed=0, driver=omuq.TrustRegionDriver())
    Counted.runs = 0
    prob.run_driver()
    assert Counted.runs == prob.model.uq.total_cost - 6
    assert prob["x"] == pytest.approx(1 / (1 - 0.2 * Z99), rel=0.04)


def test_an_equality_that_moves_is_refused_unless_in_mean_or_trimmed():
    parts = ["f = (x - 3)**2 + t**2", "lift = u * x + t", "load = t"]
    build = formulas(parts, design="xt", lift={"equals": 1})
    with pytest.raises(ValueError, match=r"'lift' .* `in_mean`.* `recourse`"):
        omuq.robust_problem(build, LOAD)
    assert solved(build, in_mean=["lift"])["x"] == pytest.approx(2, abs=0.05)
    # With t = 1 - u x, the mean of f is (x - 3)² + (1 - x)² + 0.04 x².
    assert solved(build, recourse=["t"])["x"] == pytest.approx(4 / 2.04, abs=0.03)


def test_an_inequality_that_trimming_cannot_help_gets_its_reliability():
    parts = ["f = -x", "lift = u * x + t", "load = -t"]
    build = formulas(parts, design="xt", lift={"equals": 1}, load={"upper": 2})
    assert solved(build, recourse="t")["x"] == pytest.approx(3 / (1 + 0.2 * Z99), rel=0.02)


def test_a_constraint_that_begins_to_move_is_not_held_in_silence():
    build = formulas(
        ["f = -x", "g = x + u * maximum(x - 3, 0)", "k = u"], g={"upper": 5}, k={"upper": 9}
    )
    with pytest.warns(omuq.AccuracyWarning, match="'g' did not move .* `reliability`"):
        omuq.robust_problem(build, LOAD, seed=0).run_driver()
    prob = solved(build, reliability={"g": 0.99})
    assert prob["x"] == pytest.approx(3 + 2 / (2 + 0.2 * Z99), abs=0.03)


def test_tolerances_follow_the_scatter_from_a_wild_start():
    def build():
        prob = formulas(["f = x", "g = u / x**2"], g={"upper": 1})()
        prob.model.set_design_var_options("x", lower=0.05)
        prob.setup().set_val("x", 0.15)
        return prob

    assert solved(build)["x"] == pytest.approx(np.sqrt(1 + 0.2 * Z99), abs=0.015)


def test_a_tolerance_on_a_design_variable_that_is_the_objective():
    build = formulas("g = 2 / x", objective="x", g={"upper": 1, "lower": 0})
    prob = solved(build, {"x": omuq.RandomInput(stats.norm(0, 0.1), apply="add")})
    assert prob["x"] == pytest.approx(2 + 0.1 * Z99, abs=0.02)
    assert prob["x:objective"] == pytest.approx(prob["x"], abs=0.02)


class Bowl(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("partials")

    def setup(self):
        self.add_input("x", 3.0)
        self.add_input("u")
        self.add_output("f")
        if self.options["partials"] != "none":
            self.declare_partials(
                "*", "*", method="fd" if self.options["partials"] == "fd" else "exact"
            )

    def compute(self, inputs, outputs):
        outputs["f"] = (inputs["x"] - inputs["u"]) ** 2

    def compute_partials(self, inputs, partials):
        kind, slope = self.options["partials"], 2 * (inputs["x"] - inputs["u"])
        if kind not in ("none", "fd"):
            partials["f", "x"] = slope + 2 * (kind == "wrong by x")
            partials["f", "u"] = -slope + 2 * (kind == "wrong by u")


@pytest.mark.parametrize(
    ("partials", "told"),
    [
        ("right", "GradientDriver"),
        ("none", "TrustRegionDriver .* declares no partials"),
        ("fd", "TrustRegionDriver .* finite differences"),
        ("wrong by x", "TrustRegionDriver .* 'f' by 'x'"),
        ("wrong by u", "TrustRegionDriver .* 'f' by 'u'"),
    ],
)
def test_it_says_which_driver_it_takes(partials, told, capsys):
    def build():
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("bowl", Bowl(partials=partials), promotes=["*"])
        prob.model.add_design_var("x", lower=-5, upper=5)
        prob.model.add_objective("f")
        return prob

    assert solved(build)["x"] == pytest.approx(1, abs=0.06)
    assert re.search(told, capsys.readouterr().out)


def test_one_of_openmdaos_optimizers_gets_common_samples():
    prob = solved(
        formulas("f = (x - 2)**2 + x * u"), objective=two_deviations, driver=builds.slsqp()
    )
    assert prob["x"] == pytest.approx(1.3, abs=0.03)


def test_a_maximized_objective_that_rewards_scatter_is_warned_of():
    def build():
        prob = formulas("f = x * u - x**2", objective=None)()
        prob.model.add_objective("f", scaler=-1)
        return prob

    with pytest.warns(UserWarning, match="rewards its scatter"):
        omuq.robust_problem(build, LOAD, objective=two_deviations)
    prob = solved(build, objective=lambda y: omuq.Mean(y) - 2 * omuq.Std(y))
    assert prob["x"] == pytest.approx(0.3, abs=0.03)


def test_workers_and_a_store_give_the_serial_result_and_a_replay_only_probes(tmp_path):
    build = formulas(["f = (x - 2)**2 + x * u", "g = x + u"], g={"upper": 2})
    serial = solved(build)["x"]
    assert solved(build, workers=2, store=tmp_path / "runs.db")["x"] == pytest.approx(serial, 1e-9)
    Counted.runs = 0
    assert solved(build, store=tmp_path / "runs.db")["x"] == pytest.approx(serial, 1e-9)
    # One run and one derivative, for the pilot and for the search, see that the model is the same.
    assert Counted.runs == 4


def test_a_recorder_gets_the_robust_design(tmp_path):
    prob = omuq.robust_problem(formulas("f = (x - u)**2"), LOAD, seed=0)
    prob.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    prob.run_driver()
    prob.cleanup()
    assert om.CaseReader(tmp_path / "cases.sql").get_case(-1)["x"] == prob["x"]


TWO = "v = 2 * u", "f = x * v"


@pytest.mark.parametrize(
    ("build", "keywords", "message"),
    [
        (formulas(*TWO), {"inputs": {"uu": stats.norm()}}, "'uu' is not an input of .*'u'"),
        (formulas(*TWO), {"inputs": {"v": stats.norm()}}, "'v' is connected"),
        (formulas(*TWO), {"inputs": {"u": 3.0}}, "distribution"),
        (formulas(*TWO), {"inputs": {"x": stats.norm()}}, "apply"),
        (formulas(*TWO, objective=None), {}, "no objectives"),
        (formulas(*TWO, design=()), {}, "no design variable"),
        (lambda: None, {}, "return prob"),
        (om.Group, {}, "must return an om.Problem"),
        (om.Problem(reports=False), {}, r"not `build\(\)`"),
        (formulas(*TWO), {"objective": omuq.Mean("f")}, "must make a statistic"),
        (formulas(*TWO), {"reliability": 99}, "between 0 and 1"),
        (formulas(*TWO), {"reliability": {"f": 0.9}}, "'f', no inequality"),
        (formulas(*TWO), {"recourse": ["y"]}, "'y', no design variable"),
        (formulas(*TWO), {"recourse": ["x"]}, "none is left"),
        (formulas(*TWO), {"in_mean": ["g"]}, "'g', no constraint"),
        (formulas(*TWO), {"rtol": 5}, "`rtol`"),
        (formulas(*TWO), {"driver": omuq.GradientDriver}, "must be a driver"),
        (formulas(*TWO), {"sed": 0}, "seed"),
        (formulas(*TWO), {"seed": -1}, "seed"),
        (formulas(*TWO), {"budget": 0}, "budget"),
        (formulas(*TWO), {"on_failure": "ignore"}, "on_failure"),
        (formulas(*TWO), {"estimator": "mfis"}, "estimator"),
        (formulas(*TWO), {"low_fidelity": [formulas(*TWO)]}, "ProblemModel"),
    ],
)
def test_a_mistake_is_named_before_any_run(build, keywords, message):
    Counted.runs = 0
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        omuq.robust_problem(build, **{"inputs": LOAD} | keywords)
    assert Counted.runs == 0


def test_the_comparison_matches_closed_forms_and_reaches_the_report(tmp_path):
    build = formulas(["f = x * u", "g = x - u"], "h = 2 * x", g={"lower": 1}, h={"upper": 9})
    prob = omuq.robust_problem(build, LOAD, seed=0, store=tmp_path / "runs.db")
    with pytest.raises(RuntimeError, match="run_driver first"):
        omuq.compare_designs(prob)
    prob.run_driver()
    cost, robust = prob.model.uq.total_cost, prob["x"][0]
    compared = omuq.compare_designs(prob)
    for label, x in ("start", 1.0), ("deterministic", 2.0), ("robust", robust):
        truths = {"mean": x, "std": 0.2 * x, "violation of h": 0}
        truths["violation of g"] = stats.norm.sf(x - 1, 1, 0.2)
        for name, truth in truths.items():
            found = compared[label][name]
            assert found.value == pytest.approx(truth, abs=4 * found.rmse + 1e-5)
    assert (prob.model.uq.total_cost, prob["x"][0]) == (cost, robust)
    assert "chance of violation of g" in str(compared)
    for source in prob, tmp_path / "runs.db":
        page = omuq.write_report(source, tmp_path / "report.html").read_text("utf-8")
        assert "chance of violation of g" in page
