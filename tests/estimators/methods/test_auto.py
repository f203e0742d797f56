"""What the default estimator chooses, and that its answers stay true whatever it chooses."""

import math
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.models.workers import backend
from omuq.testing.scoring import score
from tests.estimators.methods.paper_studies import HEAT_MEAN, heat_estimate
from tests.estimators.normal_model import INPUTS, assert_true, estimate, model
from tests.models.studies import everything

DEAR = omuq.Auto(run_seconds=60)
NORMAL = stats.norm()
GROWTH_MEAN = math.exp(0.125)
TAIL = omuq.CVaR("y", 0.99)
TAIL_OF_SUM = NORMAL.pdf(NORMAL.ppf(0.99)) / 0.01


def growth(u, v):
    return np.exp(0.3 * u + 0.4 * v)


def unit_sum(u, v):
    return 0.6 * u + 0.8 * v


def noise(u, v):
    return np.sin(1e4 * u)


class Timed:
    """``growth`` on a clock that only its own runs advance."""

    def __init__(self, monkeypatch):
        self.now, self.seconds, self.start_up, self.runs, self.stop_after = 0.0, 0.0, 0.0, 0, np.inf
        monkeypatch.setattr(backend, "time", SimpleNamespace(perf_counter=lambda: self.now))

    def __call__(self, u, v, x=0.0):
        if self.runs >= self.stop_after:
            raise KeyboardInterrupt
        self.now += self.seconds * len(u) + self.start_up * (not self.runs)
        self.runs += len(u)
        return x + growth(u, v)


@pytest.fixture
def timed(monkeypatch):
    return Timed(monkeypatch)


def test_quick_model_is_simply_sampled():
    result = estimate(growth, rmse=0.01)
    assert everything(result) == everything(
        estimate(growth, estimator=omuq.MonteCarlo(), rmse=0.01)
    )
    assert "quick" in result.reason


def test_slow_model_is_learned_as_if_its_time_had_been_declared(timed):
    timed.seconds = 60
    result = estimate(timed, rmse=0.005)
    assert_true(result, GROWTH_MEAN)
    assert result.cost == timed.runs < 0.02 * result.monte_carlo_cost
    assert all(word in result.reason for word in ("surrogates", "slow"))
    assert everything(result) == everything(estimate(growth, estimator=DEAR, rmse=0.005))


def test_slow_start_does_not_make_a_slow_model(timed):
    timed.seconds, timed.start_up = 1e-6, 60
    assert estimate(timed, rmse=0.01).method == "MonteCarlo"


@pytest.mark.parametrize(("rmse", "method"), [(0.03, "MonteCarlo"), (0.002, "SurrogateCV")])
def test_declared_time_is_weighed_against_the_runs_and_the_clock_is_ignored(timed, rmse, method):
    timed.seconds = 60
    assert estimate(timed, estimator=omuq.Auto(run_seconds=1e-4), rmse=rmse).method == method


def test_pace_is_judged_once_for_the_studies_of_a_cache(timed):
    high, options = model(timed), {"rmse": 0.01, "cache": omuq.DesignCache()}
    for timed.seconds in 60, 1e-6:
        assert estimate(high, design={"x": timed.seconds}, **options).method == "SurrogateCV"


def test_resumed_study_chooses_alike_on_a_faster_machine_and_keeps_its_reason(timed):
    timed.seconds = 60
    whole = estimate(timed, rmse=0.005)
    timed.runs, timed.stop_after = 0, 24
    with pytest.raises(KeyboardInterrupt):
        estimate(timed, rmse=0.005, store="study.db")
    timed.seconds, timed.stop_after = 1e-6, np.inf
    for _ in "resumed", "replayed":
        again = estimate(timed, rmse=0.005, store="study.db")
        assert (everything(again), again.reason) == (everything(whole), whole.reason)
    with omuq.Store("study.db") as store:
        assert [result.reason for result in store.results()] == [whole.reason]


@pytest.mark.parametrize("keeper", ["cache", "store"])
@pytest.mark.parametrize(
    ("statistic", "truth"), [(omuq.Mean("y"), 2 / math.sqrt(2 * math.pi)), (TAIL, 2.8919)]
)
def test_larger_budget_pays_only_for_the_runs_that_are_missing(keeper, statistic, truth):
    seen = []
    high = model(lambda u, v: seen.extend(u) or np.abs(unit_sum(u, v)))
    options = {keeper: omuq.DesignCache() if keeper == "cache" else "study.db"}
    budgets = (150, 200) if statistic is TAIL else (600, 1200)
    first, second = (estimate(high, statistic, budget=b, **options) for b in budgets)
    assert 0.95 * budgets[1] < first.cost + second.cost <= budgets[1]
    # A store also runs the model to see that it has not changed.
    assert len(seen) == pytest.approx(first.cost + second.cost, abs=6 * (keeper == "store"))
    assert_true(second, truth)
    assert estimate(high, statistic, budget=budgets[1], **options).reason == second.reason


def test_few_runs_are_not_made_more_by_learning():
    plain = estimate(growth, estimator=omuq.MonteCarlo(), rmse=0.15)
    assert estimate(growth, estimator=DEAR, rmse=0.15).cost == plain.cost < 100


def test_output_that_cannot_be_learned_costs_little_more_than_plain_sampling():
    results = [estimate(noise, estimator=DEAR, rmse=0.02, seed=seed) for seed in range(5)]
    assert np.mean([result.cost for result in results]) < 1.3 * 0.5 / 0.02**2
    assert "predict the runs poorly" in results[0].reason


def test_sobol_points_keep_the_pilot_and_fill_every_stratum():
    seen, plain = [], []
    # A probability, since a moment sets some runs aside for the tails.
    chance = omuq.Probability("y", above=0)
    estimate(lambda u, v: seen.extend(u) or noise(u, v), chance, budget=24 * 32)
    estimate(lambda u, v: plain.extend(u) or u, estimator=omuq.MonteCarlo(), budget=24)
    assert seen[:24] == plain
    assert np.bincount((32 * NORMAL.cdf(seen)).astype(int)).tolist() == [24] * 32


def test_named_sampler_is_kept():
    assert "random samples" in estimate(growth, estimator=omuq.Auto("random"), budget=600).reason


def test_spread_of_an_output_that_levels_off_is_not_taken_from_a_wild_polynomial():
    truth = math.sqrt(NORMAL.expect(lambda u: np.tanh(u) ** 2))
    options = {"estimator": DEAR, "rmse": 0.02}
    results = [
        estimate(lambda u, v: np.tanh(u), omuq.Std("y"), seed=seed, **options) for seed in range(15)
    ]
    assert score([result["s"] for result in results], truth).ratio < 1.25


def test_budget_on_heat_combines_levels_surrogates_and_sobol_points():
    result = heat_estimate(None, 0, budget=1000)
    assert abs(result["mean"].value - HEAT_MEAN) < 3 * result["mean"].rmse < 3 * 0.27
    assert result.cost <= 1000
    assert all(word in result.reason for word in ("Sobol'", "level 0", "surrogates", "budget"))


def test_earlier_design_is_reused_where_no_surrogate_fits():
    high = model(lambda u, v, x: x * noise(u, v))
    options = {"estimator": DEAR, "rmse": 0.02, "cache": omuq.DesignCache()}
    first, second = (estimate(high, design={"x": x}, **options) for x in (1.0, 0.9))
    assert_true(second, 0)
    assert second.cost < first.cost / 2
    assert "an earlier design" in second.reason


@pytest.mark.parametrize("options", [{"estimator": DEAR, "rmse": 0.03}, {"budget": 100}])
def test_rare_tail_is_sought_with_the_other_statistics(options):
    statistics = {"s": TAIL, "std": omuq.Std("y")}
    result = omuq.estimate(model(unit_sum), INPUTS, statistics, seed=0, **options)
    assert_true(result, TAIL_OF_SUM)
    assert result["std"].value == pytest.approx(1, abs=4 * result["std"].rmse)
    assert (result.method, "tail" in result.reason) == ("MFIS", True)
    assert result.cost < 300


@pytest.mark.parametrize(("limit", "is_sought"), [(3.5, True), (0.0, False)])
def test_pilot_tells_a_rare_event_from_a_common_one(limit, is_sought):
    result = estimate(unit_sum, omuq.Probability("y", above=limit), estimator=DEAR, rtol=0.02)
    assert_true(result, NORMAL.sf(limit))
    assert (result.method == "MFIS") == is_sought


def test_tail_is_not_sought_if_another_statistic_needs_more_runs():
    statistics, rmse = {"s": omuq.Mean("y"), "tail": omuq.CVaR("y", 0.95)}, {"s": 1e-3, "tail": 1}
    result = omuq.estimate(model(unit_sum), INPUTS, statistics, estimator=DEAR, rmse=rmse, seed=0)
    assert (result.method, result.converged) == ("SurrogateCV", True)


def test_model_that_fails_only_far_out_is_sampled_instead():
    def guarded(u, v):
        return np.where(np.hypot(u, v) < 4.5, unit_sum(u, v), np.nan)

    result = estimate(guarded, omuq.Probability("y", above=6), budget=300)
    assert (result["s"].value, result.failures) == (0, ())
    assert result.cost <= 300
    assert "given up" in result.fallbacks[0]


def test_mean_can_be_asked_where_a_tail_has_spent_the_budget():
    high, options = model(unit_sum), {"budget": 100, "cache": omuq.DesignCache()}
    estimate(high, TAIL, **options)
    result = estimate(high, **options)
    assert result.cost == 0
    assert result["s"].value == pytest.approx(0, abs=4 * result["s"].rmse)


def test_tail_that_no_method_can_reach_is_refused():
    with pytest.raises(ValueError, match="raise the budget of 10"):
        estimate(unit_sum, TAIL, budget=10)


@pytest.mark.parametrize("statistic", [omuq.Mean("y"), omuq.CVaR("y", 0.95)], ids=repr)
@pytest.mark.parametrize(
    "random",
    [
        stats.bernoulli(0.02),
        stats.poisson(3),
        stats.cauchy(),
        omuq.Empirical(np.linspace(-1, 2, 30)),
        stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]),
        stats.norm(np.zeros(1200), 0.02),
    ],
    ids=["seldom", "discrete", "wild", "data", "dependent", "many"],
)
def test_whatever_plain_sampling_takes_gives_the_same_answer(random, statistic):
    def pair(u):
        total = np.reshape(u, (len(u), -1)).sum(axis=1)
        return {"y": np.tanh(np.outer(total, [0.1, 0.3]))}

    study = omuq.FunctionModel(pair, vectorized=True), {"u": random}, {"s": statistic}
    ours = omuq.estimate(*study, budget=500, seed=0)["s"]
    plain = omuq.estimate(*study, estimator=omuq.MonteCarlo(), budget=5000, seed=1)["s"]
    assert (abs(ours.value - plain.value) <= 4 * np.hypot(ours.rmse, plain.rmse)).all()
    assert (ours.rmse < 0.05).all()


@pytest.mark.parametrize("statistic", [omuq.Std("y"), TAIL], ids=repr)
def test_executor_does_not_change_the_answer(statistic):
    options = {"estimator": DEAR, "rtol": 0.02}
    with ThreadPoolExecutor(2) as threads:
        apart = estimate(growth, statistic, executor=threads, **options)
    assert everything(apart) == everything(estimate(growth, statistic, **options))


@pytest.mark.parametrize("seconds", [-1, math.inf, math.nan, "slow", True])
def test_run_seconds_must_be_a_time(seconds):
    with pytest.raises(ValueError, match="run_seconds must be a number of seconds"):
        omuq.Auto(run_seconds=seconds)
