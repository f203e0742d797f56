"""Quantiles at steps, plain runs of a long tail, and the runs that try a surrogate far out."""

import math

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.estimators.core.fitting.long_tails import pareto_shape

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")
NORMAL, POISSON = stats.norm(), stats.poisson(3)
PLAIN, LEARNING = omuq.MonteCarlo(), omuq.SurrogateCV()
LOGNORMAL_STD = math.sqrt(math.e * (math.e - 1))


def estimate(function, statistic, distribution=NORMAL, **options):
    model = omuq.FunctionModel(lambda u: {"y": function(u)}, vectorized=True)
    return omuq.estimate(model, {"u": distribution}, {"s": statistic}, **{"seed": 0} | options)


@pytest.mark.parametrize("estimator", [PLAIN, omuq.MonteCarlo("sobol"), LEARNING], ids=repr)
def test_quantile_of_a_count_is_a_count(estimator):
    quantile = omuq.Quantile("y", 0.9)
    found = estimate(lambda u: 1.0 * u, quantile, POISSON, estimator=estimator, rmse=0.2)["s"]
    assert found.value == POISSON.ppf(0.9)
    assert found.rmse <= 0.2


def test_each_element_of_a_quantile_in_arithmetic_is_placed_by_its_own_kind():
    def outputs(u):
        return np.column_stack([np.floor(u), u, 0 * u + 2])

    statistic = 2 * omuq.Quantile("y", 0.7) + 1
    found = estimate(outputs, statistic, estimator=PLAIN, budget=1000)["s"]
    assert found.value[[0, 2]].tolist() == [1, 5]
    assert found.value[1] == pytest.approx(2 * NORMAL.ppf(0.7) + 1, abs=4 * found.rmse[1])
    assert found.rmse[1] == pytest.approx(2 * math.sqrt(0.21e-3) / NORMAL.pdf(0.5244), rel=0.3)


def test_level_on_a_step_is_given_up_with_a_warning():
    median = omuq.Quantile("y", 0.5)
    with pytest.warns(omuq.AccuracyWarning, match="lies on a step"):
        result = estimate(lambda u: 1.0 * (u > 0), median, estimator=PLAIN, rmse=0.05)
    low, high = result["s"].interval()
    assert low <= 0 < 1 <= high
    assert result.cost < 10_000


def test_exact_surrogate_of_a_count_keeps_its_ties():
    for seed in range(4):
        options = {"estimator": LEARNING, "budget": 200, "seed": seed}
        found = estimate(lambda u: 1.0 * u, omuq.Probability("y", above=4), POISSON, **options)["s"]
        assert found.value == pytest.approx(POISSON.sf(4), abs=1e-3)


@pytest.mark.parametrize("shape", [-0.5, 0.0, 0.3])
def test_pareto_shape_is_that_of_either_tail(shape):
    values = stats.genpareto(shape).ppf((np.arange(10_000) + 0.5) / 10_000)
    assert pareto_shape(np.stack([values, -values])) == pytest.approx(shape, abs=0.03)


def test_too_few_plain_runs_for_a_long_tail_warn_and_a_short_one_does_not():
    with pytest.warns(omuq.AccuracyWarning, match="tail too long for 200 plain runs"):
        assert not estimate(np.exp, omuq.Std("y"), estimator=PLAIN, budget=200).converged
    for seed in range(30):
        assert estimate(
            lambda u: u, omuq.Std("y"), estimator=PLAIN, budget=100, seed=seed
        ).converged


def test_mean_of_an_indicator_is_not_said_to_have_a_long_tail():
    for seed in range(5):
        options = {"estimator": PLAIN, "budget": 200, "seed": seed}
        assert estimate(lambda u: 1.0 * (u > 1.65), omuq.Mean("y"), **options).converged


def test_spread_of_a_lognormal_is_right_within_its_budget():
    result = estimate(np.exp, omuq.Std("y"), budget=200, seed=3)
    assert result.cost == 200
    assert abs(result["s"].value - LOGNORMAL_STD) < 3 * result["s"].rmse < 0.1


def test_regime_beyond_the_plain_runs_is_found_though_they_fit_exactly():
    exact = 10 * (NORMAL.pdf(3.2) - 3.2 * NORMAL.sf(3.2))
    for seed in range(4):
        options = {"estimator": LEARNING, "budget": 100, "seed": seed}
        found = estimate(lambda u: u + 10 * np.maximum(u - 3.2, 0), omuq.Mean("y"), **options)["s"]
        assert abs(found.value - exact) < 4 * found.rmse


def test_failure_that_only_far_runs_meet_is_noted_and_stops_nothing():
    def limited(u):
        return np.where(np.abs(u) < 3.3, np.exp(u / 4), np.nan)

    result = estimate(limited, omuq.Mean("y"), estimator=LEARNING, budget=100)
    assert "far out in the tails" in result.fallbacks[0]
    assert not result.failures
    exact = stats.truncnorm(-3.3, 3.3).expect(lambda u: np.exp(u / 4))
    assert result["s"].value == pytest.approx(exact, abs=4 * result["s"].rmse)


def test_far_runs_are_paid_for_once(tmp_path):
    runs = []
    model = omuq.FunctionModel(lambda u: runs.append(float(u)) or {"y": abs(u)})

    def study(*tolerances):
        options = {"cache": omuq.DesignCache(), "store": tmp_path / "runs.db", "seed": 0}
        asked = model, {"u": NORMAL}, {"s": omuq.Mean("y")}
        return [omuq.estimate(*asked, estimator=LEARNING, rmse=r, **options) for r in tolerances]

    (first,) = study(0.03)
    assert max(map(abs, runs)) > 3.5
    runs.clear()
    _, second = study(0.03, 0.029)
    assert second.cost == 0
    assert second["s"].value == pytest.approx(first["s"].value, abs=first["s"].rmse)
    assert len(runs) <= 4


@pytest.mark.parametrize("on_failure", ["skip", {"y": 5.0}])
def test_failed_runs_are_counted_among_all_runs_with_those_of_the_tail_stratum(on_failure):
    options = {"budget": 100, "on_failure": on_failure, "max_failure_share": 0.2}
    with pytest.warns(omuq.FailureWarning, match="of 100 runs failed"):
        estimate(lambda u: np.where(u > 1.5, np.nan, np.exp(u)), omuq.Mean("y"), **options)


def test_few_runs_beyond_the_level_of_a_cvar_are_no_long_tail():
    for seed in range(20):
        options = {"estimator": PLAIN, "budget": 200, "seed": seed}
        assert estimate(lambda u: u, omuq.CVaR("y", 0.9), **options).converged


def test_controlled_quantile_at_a_bend_has_a_true_error():
    def hinge(u):
        return np.maximum(u - 0.15, 0) + 0.2 * u

    for seed in range(4):
        options = {"estimator": LEARNING, "budget": 500, "seed": seed}
        found = estimate(hinge, omuq.Quantile("y", 0.52), **options)["s"]
        assert abs(found.value - hinge(NORMAL.ppf(0.52))) < 4 * found.rmse
