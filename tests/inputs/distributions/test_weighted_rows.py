"""Rows with weights, and the enumeration of inputs that have few values."""

import pickle

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.testing.scoring import score

ROSE = {"s": [5, 8, 11, 14, 20], "d": [0, 90, 180, 270, 45]}
HOURS = np.array([40, 30, 20, 8, 2])


def power(s, d):
    return {"y": s**3 * (1 + 0.2 * np.cos(np.radians(d)))}


POWERS = power(*np.array([*ROSE.values()]))["y"]
MEAN = np.average(POWERS, weights=HOURS)


def estimated(table, statistics, function=power, **options):
    model = omuq.FunctionModel(function, vectorized=True)
    return omuq.estimate(
        model, {("d", "s"): table}, statistics, **{"rtol": 0.02, "seed": 0} | options
    )


@pytest.mark.parametrize(
    "table",
    [
        omuq.Empirical(ROSE, weights=HOURS),
        omuq.Empirical(ROSE | {"hours": HOURS}, weights="hours"),
        pickle.loads(pickle.dumps(omuq.Empirical(ROSE, weights=HOURS / 7))),
        omuq.Empirical({name: np.repeat(own, HOURS) for name, own in ROSE.items()}),
    ],
)
def test_a_wind_rose_takes_one_run_of_each_row(table):
    statistics = {"mean": omuq.Mean("y"), "std": omuq.Std("y"), "tail": omuq.CVaR("y", 0.9)}
    result = estimated(table, statistics | {"step": omuq.Quantile("y", 0.7)})
    std = np.sqrt(np.average((POWERS - MEAN) ** 2, weights=HOURS))
    expected = [828.707, std, 0.8 * POWERS[3] + 0.2 * POWERS[4], POWERS[1]]
    assert [own.value for own in result.values()] == pytest.approx(expected, rel=1e-6)
    assert (result.cost, result["mean"].rmse, result.converged) == (5, 0, True)


@pytest.mark.parametrize(
    "estimator", [omuq.MonteCarlo(), omuq.MonteCarlo("sobol"), omuq.SurrogateCV()]
)
def test_sampling_follows_the_weights(estimator):
    table = omuq.Empirical(ROSE, weights=HOURS)
    mean = estimated(table, {"mean": omuq.Mean("y")}, estimator=estimator)["mean"]
    assert mean.value == pytest.approx(MEAN, abs=4 * mean.rmse + 1e-6)


def test_tables_and_whole_numbers_are_enumerated_together():
    model = omuq.FunctionModel(lambda a, n: {"y": a * n.sum()})
    inputs = {"a": omuq.Empirical([1, 3, 9], weights=[3, 1, 0]), "n": stats.binom([2, 3], 0.25)}
    result = omuq.estimate(model, inputs, {"mean": omuq.Mean("y")}, rmse=1e-3)
    assert (result["mean"].value, result.cost) == pytest.approx((1.5 * 1.25, 2 * 3 * 4))


def test_a_skipped_row_counts_by_its_probability():
    def failing(limit):
        return lambda s, d: {"y": np.where(s == limit, np.nan, s)}

    table, asked = omuq.Empirical(ROSE, weights=HOURS), {"mean": omuq.Mean("y")}
    with pytest.warns(omuq.FailureWarning):
        found = estimated(table, asked, failing(20), on_failure="skip")["mean"]
    assert found.value == pytest.approx(np.average(ROSE["s"][:4], weights=HOURS[:4]))
    with pytest.raises(omuq.SampleError):
        estimated(table, asked, failing(5), on_failure="skip", max_failure_share=0.3)


def test_other_weights_share_no_stored_answer(tmp_path):
    for weights in HOURS, HOURS[::-1]:
        table = omuq.Empirical(ROSE, weights=weights)
        mean = estimated(table, {"mean": omuq.Mean("y")}, store=tmp_path / "runs.db")["mean"]
        assert mean.value == pytest.approx(np.average(POWERS, weights=weights))


@pytest.mark.parametrize(
    ("weights", "told"),
    [
        ([1, -1], "negative in row 1"),
        ([1, np.nan], "gaps"),
        ([0, 0], "0 in every"),
        ([1], "1 weights for 2"),
        ("w", "name one"),
    ],
)
def test_wrong_weights_are_refused(weights, told):
    with pytest.raises(ValueError, match=told):
        omuq.Empirical([1, 2], weights=weights)


def test_rows_beside_a_continuous_input_are_strata_with_a_true_error():
    model = omuq.FunctionModel(lambda s, d, u: {"y": power(s, d)["y"] + 30 * u}, vectorized=True)
    inputs = {("d", "s"): omuq.Empirical(ROSE, weights=HOURS), "u": stats.norm()}
    results = [
        omuq.estimate(model, inputs, {"m": omuq.Mean("y")}, rmse=2, seed=n) for n in range(50)
    ]
    assert {own.method for own in results} == {"Strata"}
    assert np.median([own.cost for own in results]) < 600
    assert score([own["m"] for own in results], MEAN).passes
