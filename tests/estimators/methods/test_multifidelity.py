"""Low-fidelity models: the closed forms of Ng (2013), chapter 2, and helpers that do not help."""

import numpy as np
import pytest

import omuq
from tests.estimators.methods.short_column_study import (
    REFERENCES,
    estimate_column,
    mean_cost,
    optimal_cost,
)
from tests.estimators.normal_model import assert_true, estimate, model

STATISTICS = [
    (omuq.Mean("y"), 0),
    (omuq.Variance("y"), 1),
    (omuq.Probability("y", above=0), 0.5),
    (omuq.Quantile("y", 0.9), 1.28155),
    (omuq.CVaR("y", 0.9), 1.75498),
]


def helped(*low, statistic=None, **options):
    options = {"estimator": omuq.Multifidelity(), "rmse": 0.01} | options
    return estimate(lambda u, v: u, statistic, low_fidelity=list(low), **options)


def correlated(correlation, cost, name=None):
    """A biased model with twice the spread."""
    rest = np.sqrt(1 - correlation**2)
    return model(lambda u, v: 5 + 2 * (correlation * u + rest * v), cost, name)


@pytest.mark.parametrize(("correlation", "speedup"), [(0.9, 20), (0.99, 10), (-0.95, 100)])
def test_weight_allocation_and_cost_are_the_optimal_ones(correlation, speedup):
    result = helped(correlated(correlation, 1 / speedup), rmse=0.005)
    assert_true(result, 0)
    assert (result.method, result.fallbacks) == ("Multifidelity", ())
    assert result["s"].correlations["low"] == pytest.approx(correlation, abs=0.01)
    assert result["s"].weights["low"] == pytest.approx(correlation / 2, rel=0.03)
    ratio = np.sqrt(speedup * correlation**2 / (1 - correlation**2))
    runs = result.runs_by_model
    assert runs["low"] / runs["high"] == pytest.approx(ratio, rel=0.2)
    assert result.cost == pytest.approx(optimal_cost(1 / 0.005**2, correlation, speedup), rel=0.12)
    assert result.cost_by_model == pytest.approx(
        {"high": runs["high"], "low": runs["low"] / speedup}
    )


def test_budget_gives_the_least_error():
    result = helped(correlated(0.95, 1 / 30), rmse=None, budget=5000)
    assert result["s"].rmse ** 2 == pytest.approx(optimal_cost(1, 0.95, 30) / 5000, rel=0.08)


@pytest.mark.parametrize("name", REFERENCES)
def test_short_column_has_its_reference_values(name):
    statistic, value = REFERENCES[name]
    result = estimate_column(statistic, omuq.Multifidelity(), 20, rmse=0.004)
    assert_true(result, value)


@pytest.mark.parametrize(("speedup", "expected"), [(5, 1180), (20, 480)])
def test_short_column_costs_within_a_quarter_of_the_optimum(speedup, expected):
    assert mean_cost(omuq.Multifidelity(), speedup, seeds=60) == pytest.approx(expected, rel=0.25)


# The second passes Ng's condition on the correlation, and is still worse than plain sampling.
@pytest.mark.parametrize("correlation", [0, np.sqrt(0.2)])
def test_poor_model_costs_little_more_than_its_pilot(correlation):
    results = [helped(correlated(correlation, 1 / 5), seed=seed) for seed in range(20)]
    assert np.mean([result.cost_by_model["low"] for result in results]) < 40
    for result in results:
        assert_true(result, 0)
        assert result.method == "MonteCarlo"
        assert "low was dropped" in result.fallbacks[0]


@pytest.mark.parametrize(("statistic", "truth"), STATISTICS, ids=repr)
@pytest.mark.parametrize("kind", ["equal", "constant", "twice"])
def test_degenerate_models_give_a_finite_true_estimate(kind, statistic, truth):
    low = {
        "equal": [model(lambda u, v: u, 0.01)],
        "constant": [model(lambda u, v: np.ones_like(u), 0.01)],
        "twice": [model(lambda u, v: u + 0.1 * v, 0.01)] * 2,
    }[kind]
    result = helped(*low, statistic=statistic)
    assert result.converged
    assert result["s"].rmse > 0
    assert_true(result, truth)
    assert result.cost < (1.25 if kind == "constant" else 0.4) * result.monte_carlo_cost


def test_allocation_that_wants_no_high_fidelity_runs_keeps_the_pilot():
    result = helped(model(lambda u, v: u, 1e-6), rmse=None, budget=1000 * 1e-6 + 25)
    assert result.runs_by_model["high"] >= 10
    assert result["s"].rmse > 0
    assert_true(result, 0)


def test_equal_models_agree_on_the_variance_whatever_their_counts():
    result = helped(model(lambda u, v: u, 0.01), statistic=omuq.Variance("y"), rmse=0.03)
    assert result["s"].correlations["low"] == pytest.approx(1, abs=1e-3)


def test_of_several_models_the_useless_one_is_dropped():
    useless = model(lambda u, v: np.sin(5 * v), 0.3, "useless")
    result = helped(useless, correlated(0.98, 0.01, "good"))
    assert_true(result, 0)
    assert [note.split()[0] for note in result.fallbacks] == ["useless"]
    assert result.cost < 1.3 * optimal_cost(10_000, 0.98, 100)


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
def test_controlled_variance_is_never_negative():
    wild = model(lambda u, v: np.exp(2 * u), 0.001)
    options = {"statistic": omuq.Variance("y"), "rmse": None, "budget": 14}
    assert min(helped(wild, seed=seed, **options)["s"].value for seed in range(60)) > 0


def test_estimator_without_a_low_fidelity_model_is_refused():
    with pytest.raises(ValueError, match="needs a model in `low_fidelity`"):
        helped()


def test_a_users_estimator_need_not_call_the_base_init():
    class Plain(omuq.SamplingEstimator):
        def __init__(self):
            self._spec = "its own"

        def schemes(self, models, neighbours):
            return [[models, models[1:]]]

    low = correlated(0.95, 0.001, "coarse")
    ours, theirs = (helped(low, estimator=each) for each in (Plain(), omuq.Multifidelity()))
    assert ours.runs_by_model == theirs.runs_by_model
    assert repr(Plain()) == "Plain()"


def test_a_users_estimator_only_names_its_groups():
    class Telescoping(omuq.SamplingEstimator):
        def schemes(self, models, neighbours):
            return [[models[level : level + 2] for level in range(len(models))]]

    levels = correlated(0.995, 0.1, "medium"), correlated(0.95, 0.001, "coarse")
    result = helped(*levels, estimator=Telescoping())
    assert_true(result, 0)
    assert (
        result.runs_by_model["high"]
        < result.runs_by_model["medium"]
        < result.runs_by_model["coarse"]
    )
    assert result.cost < optimal_cost(10_000, 0.995, 10)
