"""Earlier designs: the closed forms of Ng (2013), chapter 3, the safeguards, and the cache."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.estimators.storage import cache as cache_module
from omuq.testing.scoring import score
from tests.estimators.normal_model import assert_true, estimate, model

#: Unit variance, mean x, and a correlation of cos(a - b) between designs a and b.
TURNING = model(lambda u, v, x, **others: x + u * np.cos(x) + v * np.sin(x))
LOW = model(lambda u, v, x: 3 + u * np.cos(x + 0.1) + v * np.sin(x + 0.1), 0.02)
NEIGHBOUR = "high at the neighbour"


@pytest.fixture
def at():
    """Estimates at one design after another, on one cache."""
    cache = omuq.DesignCache()

    def visit(x, statistic=None, *, model=TURNING, others=None, **options):
        options = {"estimator": omuq.InformationReuse(), "rmse": 0.01, "cache": cache} | options
        return estimate(model, statistic, design={"x": x, **(others or {})}, **options)

    return visit


def test_weight_and_error_are_those_of_equation_3_3(at):
    earlier = at(0.0, rmse=0.003)
    result = at(0.3, rmse=0.005)
    assert_true(result, 0.3)
    assert (result.method, result.neighbour) == ("InformationReuse", {"x": 0.0})
    pairs, correlation = result.cost / 2, np.cos(0.3)
    eta = earlier["s"].rmse ** 2 * pairs
    assert result["s"].correlations[NEIGHBOUR] == pytest.approx(correlation, abs=0.005)
    assert result["s"].weights[NEIGHBOUR] == pytest.approx(correlation / (1 + eta), rel=0.02)
    variance = (1 - correlation**2 / (1 + eta)) / pairs
    assert result["s"].rmse == pytest.approx(np.sqrt(variance), rel=0.04)


def test_safeguard_leaves_a_far_neighbour_after_the_pilot(at):
    assert at(0.0).fallbacks == ("There was no earlier design to reuse.",)
    result = at(1.3)
    assert_true(result, 1.3)
    assert result.method == "MonteCarlo"
    assert result.fallbacks[0].startswith(f"{NEIGHBOUR} was dropped")
    assert result.cost < 1.1 * 10_000


def test_combined_beats_both_its_halves():
    costs = {}
    for estimator in omuq.Multifidelity(), omuq.InformationReuse(), omuq.Combined(), omuq.Auto():
        options = {"low_fidelity": [LOW], "estimator": estimator, "cache": omuq.DesignCache()}
        estimate(TURNING, design={"x": 0.0}, rmse=0.003, **options)
        result = estimate(TURNING, design={"x": 0.2}, rmse=0.004, **options)
        assert_true(result, 0.2)
        costs[type(estimator).__name__] = result.cost
    assert result.method == "Combined"
    assert costs["Auto"] == costs["Combined"]
    assert costs["Combined"] < 0.8 * min(costs["Multifidelity"], costs["InformationReuse"])


def test_combined_falls_back_to_multifidelity_at_a_far_neighbour(at):
    first, second = (at(x, low_fidelity=[LOW], estimator=omuq.Combined()) for x in (0.0, 1.5))
    assert_true(second, 1.5)
    assert second.method == "Multifidelity"
    assert second.cost < 1.25 * first.cost


@pytest.mark.slow
def test_nearly_equal_helpers_with_a_step_do_not_inflate_the_cost():
    high = model(lambda u, v, x: 0.3 * u + (u + x * v > 0.5))
    low = model(lambda u, v, x: 0.3 * u + (u + (x + 0.1) * v > 0.55), 0.025)
    for seed in range(40):
        options = {"low_fidelity": [low], "rmse": 0.02, "cache": omuq.DesignCache(), "seed": seed}
        for x in 0.0, 0.02:
            result = estimate(high, design={"x": x}, **options)
        assert result.cost < 0.6 * result.monte_carlo_cost


def test_asking_again_runs_nothing(at):
    first, _, again, looser = at(0.0), at(0.1), at(-0.0), at(0.0, rmse=0.05)
    assert again.cost == looser.cost == 0
    assert again["s"].value == looser["s"].value == first["s"].value


def test_tighter_tolerance_pays_only_the_difference(at):
    first, second = at(0.0, rmse=0.02), at(0.0, rmse=0.01)
    assert first.cost + second.cost == pytest.approx(10_000, rel=0.08)


def test_another_statistic_is_read_from_the_same_runs(at):
    at(0.0)
    result = at(0.0, omuq.Std("y"))
    assert result.cost == 0
    assert_true(result, 1)
    assert at(0.01, omuq.Std("y")).method == "InformationReuse"


def test_every_non_random_input_is_in_the_key(at):
    at(0.0, others={"material": "steel", "load": 1.0})
    assert at(0.0, others={"material": "steel", "load": 2.0}).cost > 0
    result = at(0.0, others={"material": "wood", "load": 1.0})
    assert result.neighbour is None
    assert result.cost > 9000


def test_neighbour_is_the_nearest_in_scaled_coordinates(at):
    for x, load in (0.0, 0.0), (0.1, 1000.0), (0.0, 700.0):
        at(x, others={"load": load})
    assert at(0.099, others={"load": 701.0}).neighbour == {"x": 0.1, "load": 1000.0}


def test_neighbour_that_meets_a_tightened_tolerance_comes_first():
    study_cache = cache_module.StudyCache()
    for x, factor in (0.0, 0.5), (0.9, 1.0):
        entry = cache_module.Entry({"x": x}, (0, 0))
        entry.answer = SimpleNamespace(factor=factor)
        study_cache.keep(entry)
    nearest = [study_cache.nearest({"x": 1.0}, factor).design["x"] for factor in (1.0, 0.5, 0.25)]
    assert nearest == [0.9, 0.0, 0.9]


def test_another_model_is_not_served_from_the_cache(at):
    at(0.0)
    assert_true(at(0.0, model=model(lambda u, v, x: 7 + u)), 7)


def test_full_cache_drops_the_oldest_runs_and_keeps_their_estimates(at, monkeypatch):
    monkeypatch.setattr(cache_module, "MOST_KEPT_VALUES", 12_000)
    first, _ = at(0.0), at(1.5)
    assert at(0.0)["s"].value == first["s"].value
    assert at(0.01).cost < 1000
    assert at(0.0, rmse=0.009).cost > 0


@pytest.mark.slow
def test_correlation_that_rests_on_one_run_is_not_believed():
    violation = model(lambda u, v, x: np.maximum(u * np.cos(x) + v * np.sin(x) - 1, 0))
    mean = stats.norm.pdf(1) - stats.norm.sf(1)
    truth = np.sqrt(2 * stats.norm.sf(1) - stats.norm.pdf(1) - mean**2)
    estimates = []
    for seed in range(200):
        options = {"rmse": 0.02, "cache": omuq.DesignCache(), "seed": seed}
        results = [estimate(violation, omuq.Std("y"), design={"x": x}, **options) for x in (0, 0.3)]
        estimates.append(results[-1]["s"])
    assert score(estimates, truth).passes
