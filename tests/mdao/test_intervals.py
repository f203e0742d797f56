"""Intervals, probability boxes and parametric distributions, against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from matplotlib.figure import Figure
from scipy import stats

import omuq
from tests.benchmarks.models.knowledge import BOX, NORMALS, RISK, bound, estimate, worst_risk

MEAN = omuq.Mean("y")
INTERVALS = {name: omuq.Interval(*ends) for name, ends in BOX.items()}


def test_an_extreme_inside_an_interval_costs_few_estimates():
    result = bound(seed=0)
    assert result["risk"].value == pytest.approx(worst_risk(), abs=0.01)
    assert result["risk"].location == pytest.approx({"a": 1.6, "b": 1.5}, abs=0.1)
    assert result.cost < 4 * estimate(NORMALS, RISK, 0, design={"a": 1.6, "b": 1.5}).cost


def test_workers_and_a_store_change_nothing_and_the_report_has_the_band(tmp_path):
    def bounded(**options):
        return estimate(NORMALS | INTERVALS, omuq.UpperBound(RISK), 0, **options)

    first = bounded(store=tmp_path / "runs.db")
    with omuq.Store(tmp_path / "runs.db") as store:
        runs = len(store)
    again = bounded(store=tmp_path / "runs.db")
    with omuq.Store(tmp_path / "runs.db") as store, ThreadPoolExecutor(2) as executor:
        assert len(store) == runs
        parallel = bounded(executor=executor)
    for other in again, parallel:
        assert other["risk"].value == pytest.approx(first["risk"].value, abs=1e-9)
        assert other["risk"].location == pytest.approx(first["risk"].location)
    ax = omuq.plot_distribution(first, ax=Figure().subplots())
    lowest, highest = (line.get_xdata()[30] for line in ax.lines)
    assert (lowest, highest) == pytest.approx((0.3, 1.85), abs=0.05)
    omuq.write_report(tmp_path / "runs.db", tmp_path / "report.html")
    assert "Distribution functions" in (tmp_path / "report.html").read_text()


def test_a_probability_box_bounds_a_probability():
    model = omuq.FunctionModel(lambda s: {"y": s}, vectorized=True)
    box = omuq.Parametric(stats.norm, loc=omuq.Interval(9, 11), scale=omuq.Interval(1, 2))
    low = omuq.Probability("y", below=8)
    result = omuq.estimate(model, {"s": box}, {"p": omuq.UpperBound(low)}, rmse=0.01, seed=0)
    assert result["p"].value == pytest.approx(stats.norm.cdf(-0.5), abs=0.03)
    assert result["p"].location == pytest.approx({"s.loc": 9, "s.scale": 2}, abs=0.02)


def study(driver, inputs, statistic, equation):
    uq = omuq.EstimatorComp(model=om.ExecComp(equation), seed=0)
    uq.add_design_input("x", 3.0)
    for name, given in inputs.items():
        uq.add_random_input(name, given)
    uq.add_statistic("risk", statistic, rmse=0.02)
    prob = om.Problem(driver=driver(), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0.5, upper=4)
    prob.model.add_objective("risk")
    return prob.setup()


@pytest.mark.parametrize("driver", [omuq.TrustRegionDriver, omuq.GradientDriver])
def test_the_worst_case_is_least_between_the_ends(driver):
    inputs = {"a": omuq.Interval(1, 2), "u": stats.norm(0, 0.1)}
    prob = study(driver, inputs, omuq.UpperBound(MEAN), "y = (x - a)**2 + u")
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx(1.5, abs=0.04)


@pytest.mark.parametrize("driver", [omuq.TrustRegionDriver, omuq.GradientDriver])
def test_scatter_that_grows_with_the_design_moves_the_optimum(driver):
    made = omuq.Parametric(stats.norm, loc=lambda x: x, scale=lambda x: x / 2)
    prob = study(driver, {"t": made}, MEAN, "y = (t - 2.5)**2 + 0 * x")
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx(2.5 / 1.25, abs=0.13)


def test_a_finished_problem_meets_its_limit_in_the_worst_case():
    def build():
        prob = om.Problem()
        prob.model.add_subsystem("bar", om.ExecComp(["mass = area", "s = k * load / area"]), ["*"])
        prob.model.add_design_var("area", lower=1, upper=5)
        prob.model.add_objective("mass")
        prob.model.add_constraint("s", upper=1)
        return prob

    inputs = {"load": stats.norm(2, 0.2), "k": omuq.Interval(0.9, 1.2)}
    prob = omuq.robust_problem(build, inputs, reliability=0.99, seed=0)
    assert prob.run_driver().success
    assert prob["area"] == pytest.approx(1.2 * stats.norm(2, 0.2).ppf(0.99), rel=0.02)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        (lambda: omuq.Interval(2, 1), "reversed"),
        (lambda: omuq.Interval(0, np.inf), "finite"),
        (lambda: omuq.Parametric(stats.norm, mean=1), "no parameter 'mean'"),
        (lambda: omuq.Parametric(stats.norm, scale=omuq.Interval(-1, 1)), "invalid"),
        (lambda: omuq.Parametric(stats.norm, loc=lambda width: width), "no design input"),
        (lambda: omuq.Interval(0, 1), "UpperBound"),
    ],
)
def test_a_mistake_is_named_before_any_run(given, told):
    model = omuq.FunctionModel(lambda a: pytest.fail("it ran"))
    with pytest.raises(ValueError, match=told):
        omuq.estimate(model, {"a": given()}, {"m": MEAN}, rmse=0.1)
