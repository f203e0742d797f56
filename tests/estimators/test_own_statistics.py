"""A statistic that has only ``evaluate`` works with weighted runs and with bare surrogates too."""

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.estimators.importance_sampling.linearization import Linearization
from omuq.statistics.weighted import WeightedSample
from omuq.testing.scoring import score

NORMAL = stats.norm()
INPUTS = {"u": NORMAL, "v": NORMAL}


class MeanAbsoluteDeviation(omuq.Statistic):
    def evaluate(self, sample):
        deviations = sample[self.outputs[0]] - sample[self.outputs[0]].mean(axis=0)
        influence = np.abs(deviations) - np.sign(deviations).mean(axis=0) * deviations
        return np.abs(deviations).mean(axis=0), influence


class Semivariance(omuq.Statistic):
    def evaluate(self, sample):
        deviations = sample[self.outputs[0]] - sample[self.outputs[0]].mean(axis=0)
        above = np.maximum(deviations, 0)
        return (above**2).mean(axis=0), above**2 - 2 * above.mean(axis=0) * deviations


class Covariance(omuq.Statistic):
    def evaluate(self, sample):
        first, second = (sample[name] - sample[name].mean(axis=0) for name in self.outputs)
        return (first * second).mean(axis=0), first * second


class TailMean(omuq.Statistic):
    minimum_samples = 1500

    def evaluate(self, sample):
        values = sample[self.outputs[0]]
        worst = np.sort(values, axis=0)[-max(len(values) // 100, 1) :]
        return worst.mean(axis=0), 100 * np.maximum(values - worst[0], 0)


#: Of a standard normal y, and of z = u, whose correlation with it is 0.6.
TRUTHS = {
    "deviation": (MeanAbsoluteDeviation("y"), np.sqrt(2 / np.pi)),
    "semivariance": (Semivariance("y"), 0.5),
    "covariance": (Covariance("y", "z"), 0.6),
    "tail": (TailMean("y"), 100 * NORMAL.pdf(NORMAL.ppf(0.99))),
}


def plane(u, v):
    return {"y": 0.6 * u + 0.8 * v, "z": u}


def rough(u, v):
    """Has the distribution of ``plane``, but no surrogate can follow a sixth of the variance."""
    noise = NORMAL.ppf(np.clip(1e4 * v % 1, 1e-15, 1 - 1e-15))
    return {"y": 0.6 * u + np.sqrt(0.48) * v + 0.4 * noise, "z": u}


def run(function, statistics, estimator, seed=0, **options):
    model = omuq.FunctionModel(function, vectorized=True)
    return omuq.estimate(model, INPUTS, statistics, estimator=estimator, seed=seed, **options)


@pytest.mark.parametrize("name", TRUTHS)
def test_importance_sampling_meets_a_tolerance_that_few_plain_runs_could_not(name):
    statistic, truth = TRUTHS[name]
    result = run(plane, {name: statistic}, omuq.MFIS(), rtol=0.005)
    assert result.converged
    assert result.cost < 300
    assert result[name].value == pytest.approx(truth, abs=4 * result[name].rmse)


@pytest.mark.slow
def test_error_is_true_where_the_surrogate_is_poor():
    statistic, truth = TRUTHS["deviation"]
    results = [run(rough, {"s": statistic}, omuq.MFIS(), seed, budget=50) for seed in range(20)]
    assert score([result["s"] for result in results], truth).passes


@pytest.mark.parametrize("estimator", [omuq.Collocation(), omuq.SurrogateSampling()])
def test_bare_surrogate_gives_the_value_and_no_error(estimator):
    result = run(plane, {name: pair[0] for name, pair in TRUTHS.items()}, estimator, budget=20)
    for name, (_, truth) in TRUTHS.items():
        assert result[name].value == pytest.approx(truth, rel=2e-3)
        assert np.isnan(result[name].rmse)


def test_negative_weights_take_their_share_from_each_element_of_an_array():
    # A standard normal, less its lower half, plus its upper half again: a half-normal.
    scores = NORMAL.ppf((np.arange(4000) + 0.5) / 4000)
    weights = np.concatenate([np.ones(4000), np.sign(scores)]) / 4000
    sample = WeightedSample({"y": np.outer(np.tile(scores, 2), [1, 3])}, weights)
    value, influence, _, chance = Linearization(TailMean("y"), sample).term()
    assert chance == pytest.approx([0.01, 0.01], rel=0.15)
    threshold = NORMAL.isf(0.005)
    assert value == pytest.approx(200 * NORMAL.pdf(threshold) * np.array([1, 3]), rel=2e-3)
    inside, beyond = influence({"y": np.array([[1.0, 1.0], [3.5, 1.0]])})
    assert beyond - inside == pytest.approx([100 * (3.5 - threshold), 0], rel=0.05, abs=1e-6)


def test_subclass_of_a_mean_is_not_taken_for_a_mean():
    class MeanSquare(omuq.Mean):
        def evaluate(self, sample):
            squares = sample[self.outputs[0]] ** 2
            return squares.mean(axis=0), squares

    found = run(plane, {"s": MeanSquare("y")}, omuq.MFIS(), budget=50)["s"]
    assert found.value == pytest.approx(1, abs=0.01)


def test_surrogate_that_leaves_the_domain_of_the_statistic_does_no_harm():
    class GeometricMean(omuq.Statistic):
        def evaluate(self, sample):
            logs = np.log(sample[self.outputs[0]])
            return np.exp(logs.mean()), np.exp(logs.mean()) * logs

    def skewed(u, v):
        return {"y": np.exp(rough(u, v)["y"])}

    found = run(skewed, {"s": GeometricMean("y")}, omuq.MFIS(), budget=100)["s"]
    assert abs(found.value - 1) < 4 * found.rmse < 1


def test_jump_that_no_run_meets_is_not_zero_with_no_error():
    class Share(omuq.Statistic):
        jump = 1.0

        def evaluate(self, sample):
            hits = 1.0 * (sample[self.outputs[0]] > 50)
            return hits.mean(axis=0), hits

    found = run(plane, {"s": Share("y")}, omuq.MFIS(), budget=50)["s"]
    assert found.value == 0 < found.rmse


def test_tail_too_rare_for_a_resample_is_refused_before_any_run():
    class Rare(TailMean):
        minimum_samples = 10**8

    with pytest.raises(ValueError, match=r"MFIS reaches tails down to 7\.5e-06, not that of Rare"):
        run(lambda u, v: 1 / 0, {"s": Rare("y")}, omuq.MFIS(), budget=100)
