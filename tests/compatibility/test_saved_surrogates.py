"""Surrogates that the first release pickled load, and give what they gave."""

import pickle

import pytest

import omuq
from tests.compatibility.files import RELEASED, assert_close, read_table, unpacked
from tests.compatibility.surrogates import KINDS, answers, outputs

ANSWERS = read_table(RELEASED / "surrogates.json")


def load(kind):
    return pickle.loads(unpacked("surrogates", f"{kind}.pickle"))


@pytest.mark.parametrize("kind", ANSWERS)
def test_pickled_surrogate_gives_the_same_answers(kind):
    trained = load(kind)
    assert type(trained) is omuq.TrainedSurrogate
    found = answers(trained)
    assert_close({name: found[name] for name in ANSWERS[kind]}, ANSWERS[kind], 1e-7)


@pytest.mark.parametrize("kind", ["chaos", "kriging_trend", "copula_regression"])
def test_pickled_surrogate_serves_as_a_control(kind):
    study = omuq.FunctionModel(outputs), KINDS[kind][1], {"mean": omuq.Mean("y")}
    plain, controlled = (
        omuq.estimate(*study, estimator=estimator, budget=100, seed=0)["mean"]
        for estimator in (omuq.MonteCarlo(), omuq.SurrogateCV(load(kind)))
    )
    assert controlled.rmse < plain.rmse / 5
    assert controlled.value == pytest.approx(plain.value, abs=4 * plain.rmse)
