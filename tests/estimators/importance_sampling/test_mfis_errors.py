"""The errors of importance sampling hold for hidden modes, steps, gaps and hinges."""

import numpy as np
import pytest

import omuq
from omuq.statistics.quantiles import WeightedQuantile
from omuq.testing.scoring import score
from tests.estimators.importance_sampling.tail_problems import FORMS, LIMIT_STATES

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")


@pytest.mark.parametrize("seed", [4, 34, 35])
def test_failure_mode_behind_a_kink_is_found_and_counted(seed):
    case = LIMIT_STATES["RP110"]
    result = case.estimate(seed)
    assert abs(result["s"].value - case.truth) <= 3 * result["s"].rmse
    assert result.cost < 1000


@pytest.mark.slow
def test_error_is_true_with_three_regions_of_failure():
    case = LIMIT_STATES["RP57"]
    found = score([case.estimate(seed)["s"] for seed in range(20)], case.truth)
    assert found.passes, found


@pytest.mark.parametrize("name", ["Poisson input, quantile 0.9", "counts, quantile 0.99"])
def test_quantile_of_counts_is_the_right_count(name):
    assert {FORMS[name].estimate(seed)["s"].value for seed in range(4)} == {FORMS[name].truth}


@pytest.mark.parametrize("name", ["Poisson input, CVaR", "counts, CVaR"])
def test_auto_gives_the_cvar_of_counts_without_bias(name):
    case = FORMS[name]
    for seed in range(3):
        result = case.estimate(seed, estimator=omuq.Auto(run_seconds=60))
        assert result.method == "MFIS"
        assert abs(result["s"].value - case.truth) <= 3.5 * result["s"].rmse


def test_gap_counts_in_the_error_of_a_quantile_only_if_it_is_within_reach():
    values = np.append(np.linspace(0, 0.45, 4500), 10 + np.linspace(0.45, 1, 5500))
    weights = np.full(10_000, 1e-4)

    def error(of_level):
        level = WeightedQuantile(values, weights, 0.5, lambda function: np.array(of_level**2))
        return np.ptp(level.influence(level.quantile)(values)) * of_level

    assert error(0.01) == pytest.approx(0.01, rel=0.03)
    # Two standard errors away, the quantile falls by 10 with a chance of 2.3%.
    assert error(0.025) == pytest.approx(10 * np.sqrt(0.02275), rel=0.03)
