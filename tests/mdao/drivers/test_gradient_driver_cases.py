"""GradientDriver with every kind of variable, limit, outer model, optimizer and ending."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.drivers.gradient_studies import (
    bowl,
    ending,
    estimator,
    loss,
    problem,
    solved,
    study,
)

ONES, MEAN, RISK = np.ones(2), {"g": omuq.Mean("y")}, omuq.Mean("y") + 2 * omuq.Std("y")


def near(*values, by=0.02):
    return pytest.approx(values, abs=by)


def limited(**options):
    """The optimum is (0.8, 0.8)."""
    outer = om.ExecComp(["f = -x[0]", "h = x[0] - x[1]"], x=ONES)
    limits = {"g": {"upper": 1.5}, "h": {"equals": 0}}
    return problem(estimator(bowl, MEAN), outer, limits=limits, **options).setup()


def scipy_driver(name):
    return {"optimizer": om.ScipyOptimizeDriver(optimizer=name, disp=False)}


@pytest.mark.parametrize(
    ("options", "best"),
    [
        ({"ref": 100, "ref0": 20, "scaler": 1e-9}, (0.3, 0.3)),
        ({"indices": [1]}, (1, 0.3)),
        ({"bounds": (np.array([1.0, -2]), np.array([1.0, 2]))}, (1, 0.3)),
        ({"bounds": (1, 1)}, (1, 1)),
        ({"bounds": (None, None)}, (0.3, 0.3)),
        ({"limits": {"x": {"lower": 0.5, "indices": [0], "linear": True}}}, (0.5, 0.3)),
    ],
    ids=["scaled", "indices", "one fixed", "all fixed", "unbounded", "linear limit"],
)
def test_design_variable_is_moved_as_it_is_declared(options, best):
    assert solved(problem(estimator(), **options).setup())["x"] == near(*best)


def test_units_and_references_are_honoured_everywhere():
    metres = {"units": "m"}
    model = om.ExecComp("y = (x - 3)**2 + x * u", x=metres, y=metres, u=metres)
    uq = omuq.EstimatorComp(model=model, seed=0)
    uq.add_design_input("x", 50.0, units="cm")
    uq.add_random_input("u", stats.norm(0, 100), units="cm")
    uq.add_statistic("f", RISK, rmse=0.01)
    uq.add_statistic("g", omuq.Std("y"), rmse=0.01)
    prob = om.Problem(driver=omuq.GradientDriver(), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", units="mm", lower=100, upper=5000, ref=1000, ref0=200)
    prob.model.add_objective("f", units="km", ref=3, ref0=1)
    prob.model.add_constraint("g", units="cm", upper=150, ref=7, ref0=2)
    assert solved(prob.setup()).get_val("x", units="m") == near(1.5)


@pytest.mark.parametrize(("factor", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_optimum_does_not_depend_on_the_size_of_the_output(factor, offset):
    def scaled(x, u):
        return offset + factor * loss(x, u)

    prob = study(scaled, {"f": RISK}, rmse=0.01 * factor, bounds=(0.1, 2))
    assert solved(prob)["x"] == near(0.5, 1, by=0.07)


@pytest.mark.parametrize("steep", [(1, 0), (1, -1)])
def test_steep_valley_does_not_hide_a_gentle_slope_along_it(steep):
    def valley(x, u):
        return 1e6 * ((x - 0.3) @ steep) ** 2 + np.sum((x - 0.3) ** 2) + u[0]

    assert solved(study(valley, start=(1, 1.5)))["x"] == near(0.3, 0.3, by=0.07)


@pytest.mark.parametrize("limit", [{"equals": 1.5}, {"lower": 1.5, "upper": 3, "ref": 10}])
def test_noisy_equality_and_two_sided_limit_are_met(limit):
    outer = om.ExecComp("f = sum((x - 0.4)**2)", x=ONES)
    prob = problem(estimator(bowl, MEAN, (1.5, 1)), outer, limits={"g": limit})
    assert solved(prob.setup())["x"] == near(0.8, 0.8, by=0.05)


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning", "ignore::UserWarning")
@pytest.mark.parametrize(
    "function", [lambda x, u: x[0] + u[0], lambda x, u: x[1] ** 2 - x[0] ** 2 + u[0]]
)
def test_slope_or_saddle_without_a_floor_is_unbounded(function):
    assert ending(study(function, bounds=(None, None))) == "UNBOUNDED"


@pytest.mark.slow
def test_limit_that_cannot_be_met_is_approached():
    outer = om.ExecComp("f = x[0]", x=ONES)
    prob = problem(estimator(bowl, MEAN), outer, limits={"g": {"upper": 0.5}}).setup()
    assert ending(prob) == "INFEASIBLE"
    assert prob["x"] == near(0.3, 0.3, by=0.05)


def test_budget_of_the_component_serves_without_a_tolerance():
    assert solved(study(rmse=None, budget=100))["x"] == near(0.3, 0.3)


def test_one_estimator_may_feed_another():
    second = omuq.EstimatorComp(model=om.ExecComp("z = (g - 1.5)**2 + g * v + v**2"), seed=1)
    second.add_design_input("g")
    second.add_random_input("v", stats.norm(0, 0.3))
    second.add_statistic("f", omuq.Mean("z"), rmse=1e-3)
    prob = solved(problem(estimator(bowl, MEAN, (1.5, 1.5)), second).setup())
    assert np.sum((prob["x"] - 0.3) ** 2) == pytest.approx(0.5, abs=0.03)


def test_estimator_may_lie_in_a_submodel():
    inner = om.Problem(reports=False)
    inner.model.add_subsystem("uq", estimator(), promotes=["*"])
    submodel = om.SubmodelComp(problem=inner, inputs=["x"], outputs=["f"])
    submodel.start = ONES
    assert solved(problem(submodel).setup())["x"] == near(0.3, 0.3)


def test_outer_model_may_take_differences():
    outer = om.ExecComp("f = 2 * g + x[1]", x=ONES)
    prob = problem(estimator(loss, {"g": RISK}), outer, bounds=(0.1, 2))
    prob.model.approx_totals()
    assert solved(prob.setup())["x"] == near(0.5, 0.75, by=0.07)


def test_driver_runs_again_from_another_start():
    prob = solved(study())
    prob["x"] = [-1, 2]
    assert solved(prob)["x"] == near(0.3, 0.3)


def test_sweep_traces_the_front():
    def build(k, cache):
        risk = omuq.Mean("y") + k * omuq.Std("y")
        problems.append(study(loss, {"f": risk}, bounds=(0.1, 2), cache=cache))
        return problems[-1]

    problems = []
    omuq.pareto_sweep(build, [1.0, 2.0])
    assert [prob["x"][0] for prob in problems] == near(0.75, 0.5, by=0.07)


def test_search_is_printed_recorded_and_reported(tmp_path, capsys):
    prob = problem(estimator(), driver={"disp": True})
    prob.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    solved(prob.setup()).cleanup()
    *designs, check, verdict = capsys.readouterr().out.splitlines()
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert len(cases) == len(designs) + 1 == prob.driver.result.iter_count
    assert cases[-1]["f"] == prob["f"]
    assert check.startswith(" check  f = ")
    assert verdict.startswith("GradientDriver: SUCCESS")
    assert omuq.plot_history(prob)
    omuq.write_report(prob, tmp_path / "report.html")
    assert "GradientDriver" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:delta_grad == 0")
@pytest.mark.parametrize("name", [None, "SLSQP", "trust-constr"])
def test_inner_optimizer_meets_a_noisy_limit_and_an_exact_equality(name):
    prob = solved(limited(driver=name and scipy_driver(name)))
    assert prob["x"] == near(0.8, 0.8, by=0.005)
    assert prob["h"] == near(0, by=1e-5)


def test_inner_optimizer_for_bounds_alone_serves_without_constraints():
    assert solved(study(driver=scipy_driver("L-BFGS-B")))["x"] == near(0.3, 0.3)


@pytest.mark.parametrize(("name", "lack"), [("L-BFGS-B", "equality"), ("COBYLA", "gradients")])
def test_unfit_optimizer_is_refused_before_any_run(name, lack):
    prob = limited(driver=scipy_driver(name))
    with pytest.raises(ValueError, match=f"{name}, does not support {lack}"):
        prob.run_driver()
    assert prob.model.uq.total_cost == 0


def test_name_of_an_optimizer_is_refused():
    with pytest.raises(TypeError, match="must be one of OpenMDAO's drivers"):
        omuq.GradientDriver(optimizer="SLSQP")
