"""The drivers on models that hold an EstimatorComp."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq.mdao.drivers.driver_base import DriverBase
from omuq.optimizers.problem import Outcome, Status
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.mdao.drivers.driver_studies import (
    OPTIMAL_AREA,
    cantilever_study,
    horn_study,
    true_cantilever_margins,
)

each_driver = pytest.mark.parametrize(
    "driver", [omuq.COBYLADriver, omuq.BOBYQADriver, omuq.ImplicitFilteringDriver]
)
TARGET = np.array([0.3, -0.4])
RMSE = 0.01


class OneDesign(DriverBase):
    """Evaluates the start, and keeps what an optimizer would be told."""

    _takes_constraints = True

    def _optimize(self, problem):
        self.response = problem.evaluate(problem.start, tolerance_factor=1.0, fresh=True)
        return Outcome(problem.start, self.response, Status.SUCCESS, 1, 0)


def loss(x, u):
    """Its mean is the squared distance to the target."""
    return {"y": np.sum((x - TARGET) ** 2) + 0.3 * u, "z": x + np.outer(u, [0.1, 0.3])}


def estimator(function=loss, seed=0, **options):
    model = omuq.FunctionModel(function, vectorized=True)
    uq = omuq.EstimatorComp(model=model, estimator=omuq.MonteCarlo(), seed=seed, **options)
    uq.add_design_input("x", np.ones(2))
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("mean", omuq.Mean("y"), rmse=RMSE)
    return uq


def study(driver, uq, objective="mean", **scaling):
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-2, upper=2)
    prob.model.add_objective(objective, **scaling)
    return prob


def true_mean(prob):
    return np.sum((prob["x"] - TARGET) ** 2)


@each_driver
def test_the_optimum_is_found_and_the_model_holds_its_checked_estimate(driver):
    prob = study(driver(), uq := estimator()).setup()
    assert prob.run_driver().success
    assert true_mean(prob) < RMSE
    assert prob["mean"] == uq.result["mean"].value == pytest.approx(true_mean(prob), abs=3 * RMSE)
    assert prob["mean_rmse"] <= RMSE

    reported, cost = prob["mean"].copy(), uq.total_cost
    prob.run_model()
    assert (prob["mean"], uq.total_cost) == (reported, cost)


@each_driver
@pytest.mark.filterwarnings("ignore:.*max_evaluations")
def test_the_same_seed_gives_the_same_study(driver):
    first, second = (study(driver(max_evaluations=25), estimator()).setup() for _ in range(2))
    assert first.run_driver().iter_count == second.run_driver().iter_count
    assert np.array_equal(first["x"], second["x"])
    assert first["mean"] == second["mean"]


@each_driver
def test_a_noisy_run_stopped_by_its_limit_is_left_at_the_reported_design(driver, tmp_path):
    prob = study(driver(max_evaluations=12), estimator())
    prob.options["work_dir"] = str(tmp_path)
    prob.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql", record_viewer_data=False))
    with pytest.warns(om.DriverWarning, match="max_evaluations"):
        assert not prob.setup().run_driver().success
    prob.cleanup()
    *searched, check = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert len(searched) == 11
    assert np.array_equal(check["x"], prob["x"])
    assert check["mean"] == prob["mean"]
    assert true_mean(prob) < min(map(true_mean, searched)) + 3 * RMSE
    (earlier,) = [case for case in searched if np.array_equal(case["x"], prob["x"])]
    assert earlier["mean"] != check["mean"]


@pytest.mark.slow
def test_the_reported_objective_is_unbiased_where_the_best_seen_is_luck():
    reported = []
    for seed in range(12):
        prob = study(omuq.BOBYQADriver(), estimator(lambda x, u: {"y": 0.1 * u}, seed)).setup()
        prob.run_driver()
        reported.append(prob["mean"].item() / prob["mean_rmse"].item())
    assert abs(np.mean(reported)) < 3 / np.sqrt(12)


@each_driver
def test_a_design_with_failed_samples_is_stepped_away_from(driver):
    def fragile(x, u):
        assert np.isfinite(x).all()
        return {"y": np.where(x[0] + 0.02 * u > 1.2, np.nan, loss(x, u)["y"])}

    prob = study(driver(), estimator(fragile)).setup()
    assert prob.run_driver().success
    assert true_mean(prob) < RMSE


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
def test_a_check_that_misses_its_tolerance_is_no_success():
    prob = study(omuq.BOBYQADriver(), estimator(budget=200)).setup()
    with pytest.warns(om.DriverWarning, match="missed its tolerance"):
        assert prob.run_driver().exit_status == "INACCURATE"


def test_the_errors_of_statistics_follow_scaling_and_indices():
    uq = estimator()
    uq.add_statistic("means", omuq.Mean("z"), rmse=RMSE)
    prob = study(OneDesign(), uq, scaler=-5, adder=1e6)
    prob.model.add_constraint("means", indices=[1], upper=9, ref=100)
    prob.model.add_constraint("x", upper=9)
    prob.setup().run_driver()
    expected = [5 * prob["mean_rmse"].item(), prob["means_rmse"][1], 0, 0]
    assert prob.driver.response.errors == pytest.approx(expected)


def test_errors_pass_through_other_components_at_no_cost_and_leave_no_trace(tmp_path):
    uq = estimator()
    uq.add_statistic("means", omuq.Mean("z"), rmse=RMSE)
    prob = study(OneDesign(), uq, "f")
    sums = om.ExecComp(["f = 1e3 * mean", "g = 3 * means[0] + x[0]"], means=[0.0, 0], x=[1.0, 1])
    prob.model.add_subsystem("sums", sums, promotes=["*"])
    prob.model.add_constraint("g", upper=9)
    prob.model.add_constraint("mean", upper=9)
    prob.options["work_dir"] = str(tmp_path)
    sums.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql", record_viewer_data=False))
    prob.setup().run_driver()
    prob.cleanup()

    rmse = prob["mean_rmse"].item()
    expected = [1e3 * rmse, 3 * prob["means_rmse"][0], rmse]
    assert prob.driver.response.errors == pytest.approx(expected)
    assert prob["f"] == 1e3 * uq.result["mean"].value
    assert uq.total_cost == uq.history[0].cost
    assert len(om.CaseReader(tmp_path / "cases.sql").get_cases()) == 1


@pytest.mark.parametrize("grouped", [False, True])
def test_an_estimator_that_ignores_the_design_is_paid_for_once(grouped):
    fixed = estimator(seed=1)
    prob = om.Problem(driver=omuq.BOBYQADriver(), reports=False, group_by_pre_opt_post=grouped)
    prob.model.add_subsystem("fixed", fixed, promotes_outputs=[("mean", "base")])
    prob.model.add_subsystem("uq", estimator(), promotes=["*"])
    prob.model.add_subsystem("total", om.ExecComp("f = base + mean"), promotes=["*"])
    prob.model.add_design_var("x", lower=-2, upper=2)
    prob.model.add_objective("f")
    assert prob.setup().run_driver().success
    assert true_mean(prob) < RMSE
    assert fixed.total_cost == fixed.history[0].cost


@pytest.mark.slow
def test_cantilever_is_sized_to_half_a_percent_and_feasible_within_its_error():
    prob = cantilever_study(omuq.COBYLADriver(), seed=0)
    assert prob.run_driver().success
    assert prob["area"] == pytest.approx(OPTIMAL_AREA, rel=0.005)
    assert max(true_cantilever_margins(prob["width"], prob["thickness"])) < 1e-3


@pytest.mark.slow
def test_horn_comes_near_its_optimum_by_the_recipe_of_the_thesis():
    prob = horn_study(omuq.BOBYQADriver(), seed=0)
    assert prob.run_driver().success
    assert true_risk(prob["half_widths"]) < OPTIMAL_RISK + 0.01
