"""Each statistic on a given sample: its value, and its influence values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import omuq
from omuq.statistics.sample import Sample

COUNT = 20_000
#: Evenly spread in probability, so that a statistic of them is nearly that of the distribution.
SCORES = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT))
Z95 = stats.norm.ppf(0.95)
CVAR95 = stats.norm.pdf(Z95) / 0.05
CVAR95_SPREAD = np.sqrt(
    ((1 + Z95**2) * 0.05 - Z95 * stats.norm.pdf(Z95)) / 0.05**2 - (CVAR95 - Z95) ** 2
)
IN_OUTPUT_UNITS = [omuq.Mean("y"), omuq.Quantile("y", 0.8), omuq.CVaR("y", 0.8)]
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def evaluate(statistic, y, **others):
    return statistic.evaluate(Sample({"y": np.asarray(y, dtype=float), **others}))


@pytest.mark.parametrize(
    ("statistic", "value", "spread"),
    [
        (omuq.Mean("y"), 0, 1),
        (omuq.Variance("y"), 1, np.sqrt(2)),
        (omuq.Probability("y", above=Z95), 0.05, np.sqrt(0.05 * 0.95)),
        (omuq.Probability("y", below=Z95), 0.95, np.sqrt(0.05 * 0.95)),
        (omuq.Quantile("y", 0.95), Z95, np.sqrt(0.05 * 0.95) / stats.norm.pdf(Z95)),
        (omuq.Quantile("y", 0.05), -Z95, np.sqrt(0.05 * 0.95) / stats.norm.pdf(Z95)),
        (omuq.CVaR("y", 0.95), CVAR95, CVAR95_SPREAD),
        (omuq.CVaR("y", 0.95, tail="lower"), -CVAR95, CVAR95_SPREAD),
    ],
    ids=repr,
)
def test_value_and_spread_of_a_normal_are_the_closed_forms(statistic, value, spread):
    found, influence = evaluate(statistic, SCORES)
    assert found == pytest.approx(value, abs=1e-3)
    assert influence.std() == pytest.approx(spread, rel=0.02)


def test_variance_has_the_usual_correction():
    y = SCORES[:7]
    assert evaluate(omuq.Variance("y"), y)[0] == pytest.approx(y.var(ddof=1))


def test_cvar_of_small_samples_is_unbiased():
    runs = np.random.default_rng(1).standard_normal((100, 20_000))
    values, _ = evaluate(omuq.CVaR("y", 0.95), runs)
    worst_five = np.sort(runs, axis=0)[-5:].mean()
    assert abs(values.mean() - CVAR95) < (CVAR95 - worst_five) / 3


def test_step_that_the_quantile_cannot_reach_leaves_its_error_alone():
    y = stats.norm.ppf((np.arange(150) + 0.5) / 150)
    _, smooth = evaluate(omuq.Quantile("y", 0.9), y)
    _, stepped = evaluate(omuq.Quantile("y", 0.9), y + 10 * (y > 0.75))
    assert stepped.std() == pytest.approx(smooth.std(), rel=0.15)


def test_quantile_of_a_discrete_output_is_its_atom():
    y = stats.poisson(3).ppf(stats.norm.cdf(SCORES))
    value, influence = evaluate(omuq.Quantile("y", 0.9), y)
    assert (value, influence.std()) == (5, 0)


def test_limits_are_strict_and_one_output_can_meet_several():
    value, _ = evaluate(omuq.Probability("y", above=[1, 2.5]), [1, 2, 3, 4])
    assert value.tolist() == [0.75, 0.5]


def test_any_limit_counts_a_run_once():
    either = omuq.Probability.any(omuq.Probability("y", above=2), omuq.Probability("w", below=0))
    w = np.array([[1, -1], [1, 1], [-1, -1], [1, 1]])
    assert evaluate(either, [1, 2, 3, 4], w=w)[0] == 0.75


@quick
@given(
    st.sampled_from(IN_OUTPUT_UNITS),
    st.integers(10, 300),
    st.floats(-9, 9),
    st.floats(-1e6, 1e6),
)
def test_statistics_follow_the_scale_and_offset_of_the_output(statistic, count, power, offset):
    value, influence = evaluate(statistic, SCORES[:count])
    moved, scaled = evaluate(statistic, 10**power * (SCORES[:count] + offset))
    assert moved / 10**power - offset == pytest.approx(value, abs=1e-7)
    assert scaled / 10**power == pytest.approx(influence, abs=1e-5)


@quick
@given(st.sampled_from([*IN_OUTPUT_UNITS, omuq.Variance("y")]), st.integers(10, 300))
def test_arrays_are_taken_element_by_element(statistic, count):
    y = np.exp(SCORES[: 6 * count]).reshape(count, 2, 3)
    value, influence = evaluate(statistic, y)
    for i, j in np.ndindex(2, 3):
        alone = evaluate(statistic, y[:, i, j])
        assert value[i, j] == pytest.approx(alone[0])
        assert influence[:, i, j] == pytest.approx(alone[1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: omuq.Mean(3), "name of a model output"),
        (lambda: omuq.Std(omuq.Mean("y")), "name of a model output"),
        (lambda: omuq.CVaR("y", 95), "between 0 and 1"),
        (lambda: omuq.Quantile("y", 1), "between 0 and 1"),
        (lambda: omuq.CVaR("y", 0.9, tail="left"), "'upper' or 'lower'"),
        (lambda: omuq.Probability("y"), "one limit"),
        (lambda: omuq.Probability("y", above=1, below=0), "Probability.any"),
        (lambda: omuq.Probability("y", above=np.nan), "must be a number"),
        (lambda: omuq.Probability.any(omuq.Mean("y")), "Probability objects"),
        (lambda: omuq.Mean("y") + np.inf, "finite"),
        (lambda: omuq.Mean("y") + None, "unsupported operand"),
    ],
)
def test_mistakes_are_refused_as_the_statistic_is_built(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_cvar_has_an_error_when_the_worst_runs_only_just_fill_its_tail():
    value, influence = evaluate(omuq.CVaR("y", 0.9), np.arange(200) >= 178)
    assert value == 1
    assert influence.std() > 1


def test_margin_of_an_event_is_its_limit_state():
    sample = Sample({"stress": np.array([240.0, 250.0, 260.0]), "lift": np.array([0.5, 2.0, 2.0])})
    breaks, stalls = omuq.Probability("stress", above=250), omuq.Probability("lift", below=1)
    assert breaks.margin(sample).tolist() == [-10, 0, 10]
    assert omuq.Probability.any(breaks, stalls).margin(sample).tolist() == [0.5, 0, 10]
    assert breaks.margin(sample, standardized=True) == pytest.approx(
        np.array([-1, 0, 1]) * 1.5**0.5
    )
