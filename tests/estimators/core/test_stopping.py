"""Tolerances, budgets, and what is said when they cannot be met."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import omuq
from tests.estimators.normal_model import INPUTS, assert_true, estimate, model

SAMPLING = [omuq.MonteCarlo(), omuq.MonteCarlo("sobol"), omuq.MonteCarlo("lhs")]
RISK = omuq.Mean("y") + 3 * omuq.Std("y")


def plain(u, v):
    return u


def test_plain_sampling_costs_little_more_than_variance_over_squared_tolerance():
    result = estimate(plain, rmse=0.01)
    assert result.converged
    assert 0.0095 < result["s"].rmse <= 0.01
    assert result.monte_carlo_cost == pytest.approx(10_000, rel=0.05)


def test_relative_tolerance_is_a_share_of_the_value():
    result = estimate(lambda u, v: u - 50, rtol=1e-3)
    assert 0.04 < result["s"].rmse <= 1e-3 * abs(result["s"].value)


def test_statistics_and_elements_share_runs_and_each_meets_its_own_tolerance():
    pair = model(lambda u, v: np.stack([u, 100 * v], axis=1))
    statistics = {"mean": omuq.Mean("y"), "std": omuq.Std("y"), "free": omuq.CVaR("y", 0.5)}
    rmse = {"mean": [0.1, 2.0], "std": 1.0}
    result = omuq.estimate(pair, INPUTS, statistics, rmse=rmse, seed=0)
    assert all((result[name].rmse <= allowed).all() for name, allowed in rmse.items())
    assert result.cost == pytest.approx(100**2 / 2, rel=0.15)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([*SAMPLING, omuq.Multifidelity(), omuq.InformationReuse(), omuq.Combined()]),
    st.floats(2, 600),
    st.sampled_from([0.003, 0.1, 0.7, 3.0]),
    st.sampled_from([None, 1e-3]),
)
@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
def test_budget_is_never_passed_and_every_run_is_counted(estimator, budget, cost, rmse):
    runs = {"high": 0, "low": 0}

    class Counted:
        def __init__(self, name, slope):
            self.name, self.slope = name, slope

        def __call__(self, u, v, x):
            runs[self.name] += len(u)
            return x + u + self.slope * v

    high, low = model(Counted("high", 0)), model(Counted("low", 0.1), cost)
    options = {"low_fidelity": [low], "estimator": estimator, "cache": omuq.DesignCache()}
    for x in 0.0, 0.1:
        runs.update(high=0, low=0)
        result = estimate(high, design={"x": x}, budget=budget, rmse=rmse, **options)
        assert result.runs_by_model == runs
        assert result.cost == pytest.approx(runs["high"] + cost * runs["low"])
        assert budget / 2 <= result.cost <= budget * (1 + 1e-9)
        assert 0 < result["s"].rmse < np.inf


def test_missed_tolerance_warns_and_keeps_a_true_error():
    with pytest.warns(omuq.AccuracyWarning, match="budget of 100 is spent"):
        result = estimate(plain, estimator=omuq.MonteCarlo(), rmse=1e-3, budget=100)
    assert not result.converged
    assert result["s"].rmse == pytest.approx(0.1, rel=0.25)


def test_tolerance_out_of_reach_is_given_up_at_once():
    with pytest.warns(omuq.AccuracyWarning, match="more than can be held"):
        result = estimate(plain, rmse=1e-9)
    assert result.cost < 100


@pytest.mark.parametrize("estimator", SAMPLING, ids=repr)
def test_no_hits_is_not_a_probability_of_zero_without_error(estimator):
    result = estimate(plain, omuq.Probability("y", above=9), estimator=estimator, budget=512)
    assert result["s"].value == 0
    low, high = result["s"].interval(0.95)
    # The rule of three.
    assert low == 0
    assert 3 / 512 <= high < 10 / 512


def test_rare_event_is_sampled_until_it_is_known_to_a_relative_tolerance():
    result = estimate(plain, omuq.Probability("y", above=3.5), rtol=0.1)
    assert result.converged
    assert_true(result, stats.norm.sf(3.5))


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_cvar_of_a_normal_at_any_scale(scale):
    result = estimate(lambda u, v: scale * u, omuq.CVaR("y", 0.95), rtol=0.01)
    assert_true(result, 2.0627 * scale)
    assert result["s"].rmse <= 0.022 * scale


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
@pytest.mark.parametrize(
    "statistic", [RISK, omuq.CVaR("y", 0.9), omuq.Quantile("y", 0.9)], ids=repr
)
def test_results_do_not_depend_on_the_scale_or_offset_of_the_output(statistic, scale, offset):
    def chain(scale, offset):
        high = model(lambda u, v, x: scale * (u + x * v) + offset)
        low = model(lambda u, v, x: scale * (u + 0.8 * x * v) + offset, 0.02)
        options = {"low_fidelity": [low], "rmse": 0.03 * scale, "cache": omuq.DesignCache()}
        return [estimate(high, statistic, design={"x": x}, **options) for x in (0.5, 0.52)][-1]

    usual, moved = chain(1, 0), chain(scale, offset)
    assert moved.runs_by_model == usual.runs_by_model
    assert (moved["s"].value - offset) / scale == pytest.approx(usual["s"].value, abs=1e-5)
    assert moved["s"].rmse / scale == pytest.approx(usual["s"].rmse, rel=1e-4)


@pytest.mark.parametrize("estimator", [*SAMPLING, omuq.Multifidelity()], ids=repr)
def test_same_seed_gives_the_same_answer_and_leaves_the_global_generator_alone(estimator):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    options = {"low_fidelity": [model(lambda u, v: u + 0.1 * v, 0.05)], "estimator": estimator}
    values = [estimate(plain, RISK, rmse=0.05, seed=s, **options)["s"].value for s in (1, 1, 2)]
    assert values[0] == values[1] != values[2]
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.slow
def test_one_small_violation_in_the_pilot_does_not_end_the_sampling():
    truth = stats.norm.pdf(1.3) - 1.3 * stats.norm.sf(1.3)
    results = [estimate(lambda u, v: np.maximum(u - 1.3, 0), rmse=0.03, seed=s) for s in range(200)]
    assert max(abs(r["s"].value - truth) / r["s"].rmse for r in results) < 8


def test_long_wait_for_a_share_of_zero_is_warned_of(monkeypatch):
    monkeypatch.setattr("omuq.estimators.core.loop.QUIET_SECONDS", 0)
    model = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True)
    study = model, {"u": stats.norm()}, {"m": omuq.Mean("y")}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="'m' cannot be told from 0"):
            omuq.estimate(*study, rtol=0.01, estimator=omuq.MonteCarlo(), seed=0)
        assert omuq.estimate(*study, rtol=0.01, rmse=0.05, seed=0).converged
