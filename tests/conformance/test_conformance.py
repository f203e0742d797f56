"""Reported errors are true: a slice of the suite, in which every estimator and statistic appears.

``python -m tests.benchmarks.conformance`` runs the whole of it.
"""

import pytest

import omuq
from omuq.testing.cases import draw_case, fixed_case
from omuq.testing.trials import by_estimator, trial
from tests.conformance.hard_cases import HARD_CASES, lognormal_searches
from tests.conformance.methods import ALONE, HELPED

#: These take ten times as long, and get the mean of the discontinuous output on fewer seeds.
LEARNING = ["SurrogateCV", "MLMC-MLCV", "CVPC", "Collocation", "check", "gradient-check"]
SAMPLING = [
    name for name in HELPED if name not in [*LEARNING, "Auto-slow", "MFIS"] and "chain" not in name
]


@pytest.mark.parametrize(("number", "name"), list(enumerate(SAMPLING)))
def test_error_is_true(number, name):
    found = trial(HELPED[name], fixed_case(number), 50, most=400)
    assert found.score.passes, str(found)


@pytest.mark.parametrize(
    "name", [*LEARNING[:-1], pytest.param(LEARNING[-1], marks=pytest.mark.slow)]
)
def test_error_is_true_with_surrogates(name):
    found = trial(HELPED[name], fixed_case(14, runs=300), 20, most=160)
    assert found.score.passes, str(found)


@pytest.mark.slow
def test_slow_model_with_every_kind_of_help_does_not_understate_its_error():
    # It overstates it here: the ratio is 0.63 over 160 seeds.
    found = trial(HELPED["Auto-slow"], fixed_case(14, runs=300), 12)
    assert found.score.is_safe, str(found)
    assert found.score.ratio > 0.4


@pytest.mark.slow
def test_error_is_true_at_the_end_of_a_chain_of_reuse():
    found = trial(by_estimator(omuq.Combined(), 1, designs=6), fixed_case(10), 25, most=200)
    assert found.score.passes, str(found)
    assert found.cost < 0.6


@pytest.mark.parametrize(("name", "number"), [("Sobol", 9), ("Combined", 7)])
@pytest.mark.slow
def test_error_is_true_when_the_models_fail_in_different_places(name, number):
    found = trial(HELPED[name], fixed_case(number, failing=True), 50, most=400)
    assert found.score.passes, str(found)


@pytest.mark.parametrize(
    ("name", "seed"), [("MonteCarlo", n) for n in range(7)] + [("SurrogateCV", n) for n in (0, 2)]
)
@pytest.mark.slow
def test_error_is_true_on_drawn_cases(name, seed):
    found = trial(ALONE[name], draw_case(seed), 25, most=400)
    assert found.passes, str(found)


@pytest.mark.parametrize("name", HARD_CASES)
def test_no_estimate_is_grossly_wrong_at_a_long_tail_a_step_a_gap_or_a_hinge(name):
    method, case = HARD_CASES[name]
    found = trial(ALONE[method], case, 50 if method == "MonteCarlo" else 6)
    assert found.score.gross == 0, str(found)
    assert found.score.coverage >= 0.8, str(found)
    assert found.warned == 0


def test_final_check_of_a_search_sees_a_long_tail():
    found = lognormal_searches(range(6))
    assert found.gross == 0
    assert found.coverage >= 0.8
