"""The suite's own answers are right, and its checks tell true errors from false ones."""

import math

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.testing import check_estimator, check_statistic
from omuq.testing.cases import STATISTICS, draw_case, evaluated, fixed_case
from omuq.testing.families import FAMILIES
from omuq.testing.scoring import score
from tests.conformance.hard_cases import HARD_CASES

PLAIN = [omuq.MonteCarlo()]


@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("lognormal", math.sqrt(math.e * (math.e - 1))),
        ("student", math.sqrt(5 / 3)),
        ("poisson-quantile", 5),
        ("humps", 2 + stats.norm.ppf(0.05 / 0.55) / 2),
        ("hinge", stats.norm.pdf(2) - 2 * stats.norm.sf(2)),
        ("poisson-cvar", 5 + stats.poisson(3).expect(lambda k: k - 5, lb=5) / 0.1),
    ],
)
def test_true_value_is_the_closed_form(name, exact):
    assert HARD_CASES[name][1].truth == pytest.approx(exact, rel=1e-9)


def test_true_values_of_drawn_cases_are_those_of_their_models():
    cases = [draw_case(seed) for seed in range(1000, 1049)]
    assert len({(case.family, repr(case.statistic)[:5]) for case in cases}) == 49
    assert len(FAMILIES) == len(STATISTICS) == 7
    for case in [*cases, fixed_case(5, failing=True)]:
        value, _ = evaluated(case.statistic, case.problem.sample(14))
        assert value == pytest.approx(case.truth, abs=4 * case.spread / 2**7), str(case)


def test_score_finds_gross_misses_that_the_ratio_hides():
    errors = np.random.default_rng(0).standard_normal(200) * 0.5
    errors[:5] = 5
    estimates = [omuq.Estimate(error, 1.0, {}, {}) for error in errors]
    found = score(estimates, 0.0)
    assert 0.7 < found.ratio < 1.25
    assert (found.coverage, found.gross, found.passes) == (0.975, 0.025, False)
    assert score(estimates, 0.0, warned=np.arange(200) < 5).gross == 0


class Covariance(omuq.Statistic):
    def __init__(self, first, second, factor=1.0):
        super().__init__(first, second)
        self.factor = factor

    def evaluate(self, sample):
        a, b = (sample[name] - sample[name].mean(axis=0) for name in self.outputs)
        return (a * b).sum(axis=0) / (len(sample) - 1), self.factor * a * b


def test_statistic_with_right_influence_values_passes():
    assert len(check_statistic(Covariance("lift", "drag"), estimators=PLAIN).splitlines()) == 3


def test_statistic_with_wrong_influence_values_fails():
    with pytest.raises(AssertionError, match="3 of 3 cases miss the standard"):
        check_statistic(Covariance("lift", "drag", 0.3), estimators=PLAIN, seeds=20)


def test_own_estimator_passes():
    class Cheapest(omuq.SamplingEstimator):
        def schemes(self, models, neighbours):
            return [[[models[0], models[-1]], [models[-1]]]]

    assert "Mean('y')" in check_estimator(Cheapest(), cases=1)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: check_estimator(omuq.MonteCarlo), TypeError, "an instance"),
        (lambda: check_statistic("y"), TypeError, "an instance"),
        (lambda: check_estimator(omuq.MonteCarlo(), seeds=3), ValueError, "at least 20"),
        (lambda: check_estimator(omuq.Collocation(), cases=1, seeds=20), ValueError, "no error"),
        (lambda: check_statistic(omuq.Probability("y", above=250)), ValueError, "limits"),
    ],
)
def test_what_cannot_be_checked_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_suite_is_an_attribute_of_the_package():
    assert omuq.testing.check_estimator is check_estimator
