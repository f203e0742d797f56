"""Failures that are accidents, that fill a region, or that are too rare to be met."""

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.surrogates.success_region import success_region
from omuq.testing.scoring import score
from tests.benchmarks.failures import FAILURES, estimate, flaky_cantilever_study, true_mean
from tests.mdao.drivers.driver_studies import OPTIMAL_AREA

pytestmark = pytest.mark.filterwarnings("ignore::omuq.FailureWarning")


@pytest.mark.parametrize(
    ("name", "most"), [("20% at random", 250), ("20% by one input", 500), ("both kinds", 750)]
)
def test_a_surrogate_stays_a_control_beside_failures(name, most):
    result = estimate(FAILURES[name], "SurrogateCV", seed=1)
    assert result["m"].value == pytest.approx(true_mean(FAILURES[name]), abs=3 * result["m"].rmse)
    assert result.cost < most
    if name != "both kinds":
        assert any("accidents" in note for note in result.fallbacks) == (name == "20% at random")


@pytest.mark.parametrize("name", ["the highest 3%", "half of the highest 16%"])
def test_rare_failures_in_a_tail_are_in_the_error(name):
    results = [estimate(FAILURES[name], "Multifidelity", seed)["m"] for seed in range(20)]
    assert score(results, true_mean(FAILURES[name])).ratio < 1.5


def test_the_edge_of_the_failures_is_learned_and_accidents_have_none():
    rng = np.random.default_rng(0)
    points, others = rng.normal(size=(2, 400, 2))
    folds = np.arange(400) % 4
    region = success_region(points, np.hypot(*points.T) < 2, folds, 4)
    assert np.mean((region.margins(others) > 0) != (np.hypot(*others.T) < 2)) < 0.03
    assert success_region(points, rng.random(400) > 0.1, folds, 4) is None


def test_a_cantilever_that_fails_at_random_costs_few_more_runs():
    prob = flaky_cantilever_study(seed=0)
    assert prob.run_driver().success
    assert prob["area"] == pytest.approx(OPTIMAL_AREA, rel=2e-3)
    assert prob.model.uq.total_cost <= 250
    assert prob.model.uq.failures


def test_a_surrogate_that_seems_exact_is_tried_far_out():
    def hinged(height):
        function = lambda u: {"y": u[:, 0] + height * np.maximum(u[:, 1] - 3, 0)}  # noqa: E731
        inputs, mean = {"u": stats.norm(np.zeros(2))}, {"m": omuq.Mean("y")}
        model = omuq.FunctionModel(function, vectorized=True)
        return omuq.estimate(model, inputs, mean, estimator=omuq.SurrogateCV(), rmse=0.02, seed=0)

    assert hinged(0).cost <= 60
    assert hinged(10).cost > 100
