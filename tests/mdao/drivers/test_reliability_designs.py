"""Both drivers take a probability and its index alike, as a constraint or as the objective."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.benchmarks.reliability.designs import DESIGNS, LIMIT, chances, study

DRIVERS = pytest.mark.parametrize("driver", [omuq.TrustRegionDriver, omuq.GradientDriver])


@DRIVERS
@pytest.mark.parametrize(("form", "start"), [("probability", [2, 1.5]), ("index", [5, 5])])
def test_youn_choi_from_a_start_that_always_fails_or_never(driver, form, start):
    problem = DESIGNS["youn_choi"]
    prob = study(problem, driver(), form, 0, start)
    assert prob.run_driver().success
    assert prob["design"].sum() == pytest.approx(problem.optimum, rel=3e-3)
    assert chances(problem, prob["design"]).max() < 1.2 * LIMIT
    assert prob["risk"][0] == pytest.approx(3 if form == "index" else LIMIT, rel=0.3)
    assert prob.model.uq.total_cost <= 300


@DRIVERS
@pytest.mark.parametrize("form", ["probability", "index"])
def test_the_cantilever_that_fails_least(driver, form):
    problem = DESIGNS["least_failure"]
    prob = study(problem, driver(), form, 0)
    assert prob.run_driver().success
    assert stats.norm.isf(chances(problem, prob["design"])) == pytest.approx(4.573, abs=0.03)
    assert prob.model.uq.total_cost <= 400


@DRIVERS
def test_a_parallel_system(driver):
    uq = omuq.EstimatorComp(model=om.ExecComp("y = u - x", y=np.zeros(2), u=np.zeros(2)), seed=0)
    uq.add_design_input("x", 0.0)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("both", omuq.Probability.all(omuq.Probability("y", above=0)), rtol=0.1)
    prob = om.Problem(driver=driver(), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-5, upper=5)
    prob.model.add_objective("x")
    prob.model.add_constraint("both", upper=1e-4)
    assert prob.setup().run_driver().success
    assert prob["x"] == pytest.approx(stats.norm.isf(0.01), abs=0.05)


@pytest.mark.parametrize(
    ("driver", "options", "tolerance"),
    [
        (omuq.TrustRegionDriver, {"estimator": omuq.FORM()}, {}),
        (omuq.COBYLADriver, {"estimator": omuq.FORM()}, {}),
        (omuq.GradientDriver, {"estimator": omuq.SubsetSimulation()}, {"rmse": 0.05}),
        (lambda: om.ScipyOptimizeDriver(disp=False), {"common_samples": True}, {"rmse": 0.05}),
    ],
)
@pytest.mark.slow
def test_an_index_under_other_estimators_and_drivers(driver, options, tolerance):
    uq = omuq.EstimatorComp(model=om.ExecComp("g = x - 0.6 * u - 0.8 * v"), seed=0, **options)
    uq.add_design_input("x", 1.8)
    uq.add_random_input("u", stats.norm())
    uq.add_random_input("v", stats.norm())
    uq.add_statistic("index", omuq.ReliabilityIndex("g", below=0), **tolerance)
    prob = om.Problem(driver=driver(), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0, upper=8)
    prob.model.add_objective("x")
    prob.model.add_constraint("index", lower=1.5)
    assert prob.setup().run_driver().success
    assert prob["x"] == pytest.approx(1.5, abs=0.12)
