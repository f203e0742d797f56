"""Subset simulation, and importance sampling on the hard limit states."""

import numpy as np
import pytest
from scipy import stats

import omuq
from tests.benchmarks.reliability.problems import BAND, PROBLEMS, THIN_BAND

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")
SUBSETS = omuq.SubsetSimulation()


def summed(statistic, count=2, estimator=SUBSETS, function=None, **options):
    function = function or (lambda u: {"y": u.sum(axis=1) / np.sqrt(count)})
    inputs, options = {"u": stats.norm(np.zeros(count))}, {"seed": 0} | options
    model = (
        function
        if isinstance(function, omuq.FunctionModel)
        else omuq.FunctionModel(function, vectorized=True)
    )
    return omuq.estimate(model, inputs, {"p": statistic}, estimator=estimator, **options)


@pytest.mark.parametrize(
    ("name", "stop"), [("four_branches", {"rtol": 0.2}), ("corner", {"budget": 10_000})]
)
@pytest.mark.slow
def test_the_error_of_subset_simulation_is_true(name, stop):
    problem = PROBLEMS[name]
    results = [problem.estimate(SUBSETS, seed=seed, **stop) for seed in range(60)]
    errors, rmses = np.transpose([(r["p"].value - problem.truth, r["p"].rmse) for r in results])
    assert 0.7 < np.linalg.norm(errors) / np.linalg.norm(rmses) < 1.25
    assert np.mean(abs(errors) < 2 * rmses) >= 0.88
    assert max(result.cost for result in results) <= stop.get("budget", np.inf)


def test_its_cost_does_not_grow_with_the_inputs():
    few, many = (summed(omuq.ReliabilityIndex("y", above=3.5), n, rmse=0.05) for n in (2, 300))
    assert many["p"].value == pytest.approx(3.5, abs=4 * many["p"].rmse)
    assert many["p"].rmse <= 0.05
    assert many.cost < 2.5 * few.cost


def test_auto_takes_it_beyond_the_size_of_a_surrogate():
    result = summed(omuq.Probability("y", above=3), 1100, omuq.Auto(run_seconds=60), rtol=0.2)
    assert result.method == "SubsetSimulation"
    assert result["p"].value == pytest.approx(stats.norm.sf(3), abs=4 * result["p"].rmse)


def test_a_tighter_tolerance_goes_on_from_the_runs_so_far():
    model = omuq.FunctionModel(lambda u: {"y": u[:, 0] + u[:, 1]}, vectorized=True)
    event, cache = omuq.Probability("y", above=4), omuq.DesignCache()
    loose, tight = (summed(event, function=model, rtol=rtol, cache=cache) for rtol in (0.12, 0.08))
    assert tight["p"].rmse < loose["p"].rmse
    assert tight.cost < 0.8 * summed(event, rtol=0.08, function=model).cost


def test_workers_give_the_same_result():
    event = omuq.Probability("y", above=2.5)
    assert summed(event, budget=1500, workers=2)["p"].value == summed(event, budget=1500)["p"].value


@pytest.mark.parametrize(
    ("side", "told", "value"), [("above", "never happened", 0), ("below", "always happened", 1)]
)
def test_an_impossible_or_a_certain_event_gets_a_bound(side, told, value):
    with pytest.warns(omuq.AccuracyWarning, match=told):
        result = summed(
            omuq.Probability("y", **{side: 2}),
            function=lambda u: {"y": np.tanh(u.sum(axis=1))},
            budget=1e6,
        )
    assert result["p"].value == value
    assert 0 < result["p"].rmse < 1e-3
    assert result.cost < 25_000


def test_skipped_samples_leave_the_probability_given_success():
    def function(u):
        return {"y": np.where(u[:, 1] > 1.7, np.nan, u[:, 0])}

    with pytest.warns(omuq.FailureWarning):
        found = summed(
            omuq.Probability("y", above=3), function=function, rtol=0.15, on_failure="skip"
        )["p"]
    assert found.value == pytest.approx(stats.norm.sf(3), abs=4 * found.rmse)


@pytest.mark.parametrize(
    ("problem", "statistic", "runs"), [(PROBLEMS["RP107"], None, 150), (THIN_BAND, BAND, 1000)]
)
def test_the_default_estimator_takes_few_runs_of_a_slow_model(problem, statistic, runs):
    result = problem.estimate(omuq.Auto(run_seconds=60), statistic, rtol=0.1, seed=0)
    assert result["p"].value == pytest.approx(problem.truth, abs=4 * result["p"].rmse)
    assert result.cost <= runs


@pytest.mark.parametrize("estimator", [omuq.MonteCarlo(), omuq.Auto(run_seconds=60)])
def test_an_index_is_sampled_to_its_own_tolerance(estimator):
    found = summed(omuq.ReliabilityIndex("y", above=3.5), estimator=estimator, rmse=0.05)["p"]
    assert found.value == pytest.approx(3.5, abs=4 * found.rmse)
    assert found.rmse <= 0.05


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: omuq.Probability("y", between=(2, 1)),
        lambda: omuq.Probability("y", between=3),
        lambda: omuq.Probability("y", between=(1, 2), above=0),
        lambda: omuq.Probability.all(omuq.Mean("y")),
        lambda: omuq.ReliabilityIndex("y"),
        lambda: omuq.ReliabilityIndex("y", above=1, below=0),
    ],
)
def test_a_malformed_event_is_refused(mistake):
    with pytest.raises((TypeError, ValueError), match=r"takes|must"):
        mistake()


def test_importance_sampling_leaves_an_impossible_event_with_a_bound():
    with pytest.warns(omuq.AccuracyWarning, match=r"never happened in \d+ runs: .* is under"):
        result = summed(omuq.Probability("y", above=100), estimator=omuq.MFIS(), rtol=0.1)
    assert result["p"].value == 0 < result["p"].rmse
    assert result.cost <= 1020
