"""A finished Problem as a model, run once or optimized in each sample."""

import functools
import os

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.finished import builds, references

INPUTS = {"u": stats.norm(1, 0.5)}


class Bowl(om.ExplicitComponent):
    """y = k (x - u)**2 + (d - x)**2 + offset, and g = x - u / 2."""

    #: A change that is in none of its settings.
    hidden = 0.0

    def initialize(self):
        self.options.declare("offset", 0.0)

    def setup(self):
        for name in "kxud":
            self.add_input(name)
        self.add_output("y")
        self.add_output("g")
        self.declare_partials("y", ["x", "u", "d"])
        self.declare_partials("g", "x", val=1.0)
        self.declare_partials("g", "u", val=-0.5)

    def compute(self, inputs, outputs):
        k, x, u, d = inputs.values()
        outputs["y"] = k * (x - u) ** 2 + (d - x) ** 2 + self.options["offset"] + self.hidden
        outputs["g"] = x - u / 2

    def compute_partials(self, inputs, partials):
        k, x, u, d = inputs.values()
        partials["y", "u"], partials["y", "d"] = 2 * k * (u - x), 2 * (d - x)
        partials["y", "x"] = -partials["y", "u"] - partials["y", "d"]


def bowl(k=3.0, lower=-5.0, limit=10.0):
    """If no limit is active, the least y is 7 + 3/4 (d - u)**2, at x = (3 u + d) / 4."""
    prob = om.Problem(driver=builds.slsqp())
    prob.model.add_subsystem("bowl", Bowl(), promotes=["*"])
    prob.model.add_design_var("x", lower=lower, upper=5)
    prob.model.add_objective("y")
    prob.model.add_constraint("g", upper=limit)
    prob.model_options["bowl"] = {"offset": 7.0}
    prob.setup()
    prob.set_val("k", k)
    prob.set_val("x", 2.0)
    return prob


def sampled(build, run="driver", **options):
    options = {"estimator": omuq.MonteCarlo(), "budget": 12, "seed": 0} | options
    model = omuq.ProblemModel(build, run=run, name="bowl")
    return omuq.estimate(model, INPUTS, {"mean": omuq.Mean("y")}, **options)


def designed(build, output="y", driver=None, rmse=None, **options):
    uq = omuq.EstimatorComp(model=omuq.ProblemModel(build, run="driver"), seed=0, **options)
    uq.add_design_input("d", 2.0)
    uq.add_random_input("u", INPUTS["u"])
    uq.add_statistic("mean", omuq.Mean(output), rmse=rmse)
    prob = om.Problem(driver=driver)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("d", lower=-3, upper=3)
    prob.model.add_objective("mean")
    prob.setup()
    return prob


@pytest.fixture
def optimizations(monkeypatch):
    """A list that grows by one at each."""
    started, run = [], om.ScipyOptimizeDriver.run
    monkeypatch.setattr(om.ScipyOptimizeDriver, "run", lambda own: started.append(1) or run(own))
    return started


@pytest.mark.parametrize(("run", "mean"), [("model", 7 + 3 * 1.25 + 1), ("driver", 7 + 0.75 / 4)])
def test_values_and_options_of_the_script_are_kept_and_no_file_is_left(run, mean, monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    assert sampled(bowl, run, estimator=omuq.Collocation())["mean"].value == pytest.approx(mean)
    assert os.listdir() == []


def test_a_solver_keeps_its_settings():
    def hasty():
        prob = builds.sellar()
        prob.model.cycle.nonlinear_solver.options["maxiter"] = 1
        return prob

    inputs, statistics = references.SELLAR_INPUTS, {"mean": omuq.Mean("obj")}
    with pytest.raises(omuq.SampleError, match="failed to converge in 1 iterations"):
        omuq.estimate(omuq.ProblemModel(hasty), inputs, statistics, budget=20, seed=0)


def test_no_optimum_depends_on_the_samples_before_it_or_on_workers():
    runner, u = omuq.ProblemModel(bowl, run="driver").open({"u": None}, ["x"]), np.arange(-2.0, 3)
    forwards, backwards = (runner.run({}, {"u": own}, 5, False) for own in (u, u[::-1]))
    assert forwards.outputs["x"].tolist() == backwards.outputs["x"][::-1].tolist()
    assert sampled(bowl, workers=2)["mean"].value == sampled(bowl)["mean"].value


def test_an_optimization_that_fails_is_a_failed_sample():
    # No x is both over 0.3 and under u / 2 unless u is over 0.6.
    tight = functools.partial(bowl, lower=0.3, limit=0.0)
    with pytest.warns(omuq.FailureWarning, match="found no optimum"):
        result = sampled(tight, on_failure="skip", budget=20)
    assert result.failures
    assert all(own.inputs["u"] < 0.6 for own in result.failures)


def test_a_replay_optimizes_only_to_check_the_model_and_a_change_is_noticed(
    optimizations, monkeypatch
):
    first = sampled(bowl, store="runs.db")
    optimizations.clear()
    assert sampled(bowl, store="runs.db")["mean"].value == first["mean"].value
    # The warm start, and one stored sample.
    assert len(optimizations) == 2
    with pytest.warns(omuq.StoreWarning, match=r"k was \[3.0\] and is \[2.0\]"):
        sampled(functools.partial(bowl, k=2.0), store="runs.db")
    monkeypatch.setattr(Bowl, "hidden", 1.0)
    with pytest.raises(Exception, match="has changed since"):
        sampled(bowl, store="runs.db")


@pytest.mark.filterwarnings("error::UserWarning", "ignore:The INF_BOUND")
@pytest.mark.parametrize("limit", [10.0, 0.7])
def test_multipliers_give_the_derivative_of_the_optimum(limit):
    prob = designed(functools.partial(bowl, limit=limit), budget=8, common_samples=True)
    prob.run_model()
    slope, start = prob.compute_totals()["mean", "d"].item(), prob.get_val("mean").item()
    prob.set_val("d", 2.001)
    prob.run_model()
    assert slope == pytest.approx((prob.get_val("mean").item() - start) / 0.001, rel=2e-3)


def test_differences_are_announced_for_an_output_that_is_not_the_objective():
    prob = designed(bowl, "g", budget=8, common_samples=True)
    prob.run_model()
    with pytest.warns(UserWarning, match="multipliers give those of its objective"):
        slope = prob.compute_totals()["mean", "d"].item()
    assert slope == pytest.approx(0.25, rel=0.01)


def test_gradient_driver_chooses_the_first_stage():
    prob = designed(bowl, driver=omuq.GradientDriver(disp=False), rmse=0.01)
    assert prob.run_driver().success
    assert prob.get_val("d") == pytest.approx(1, abs=0.1)


def test_brachistochrone_is_shaped_anew_for_each_gravity(optimizations):
    time = "traj.slide.timeseries.time"
    result = omuq.estimate(
        omuq.ProblemModel(builds.brachistochrone, run="driver"),
        references.BRACHISTOCHRONE_INPUTS,
        {"mean": omuq.Mean(time)[-1], "std": omuq.Std(time)[-1]},
        estimator=omuq.Collocation(None, points=4),
    )
    found = result["mean"].value, result["std"].value
    assert found == pytest.approx(references.brachistochrone_moments(), abs=1e-5)
    assert len(optimizations) == result.cost + 1
