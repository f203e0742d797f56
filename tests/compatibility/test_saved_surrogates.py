"""Surrogates that the first release pickled load, and give what they gave."""

import io
import pickle
import pickletools

import pytest

import omuq
from tests.compatibility.files import RELEASED, assert_close, read_table, unpacked
from tests.compatibility.surrogates import KINDS, POINTS, answers, outputs

ANSWERS = read_table(RELEASED / "surrogates.json")


def load(kind):
    return pickle.loads(unpacked("surrogates", f"{kind}.pickle"))


@pytest.mark.parametrize("kind", ANSWERS)
def test_pickled_surrogate_gives_the_same_answers(kind):
    trained = load(kind)
    assert type(trained) is omuq.TrainedSurrogate
    found = answers(trained)
    assert_close({name: found[name] for name in ANSWERS[kind]}, ANSWERS[kind], 1e-7)


@pytest.mark.parametrize("kind", ANSWERS)
def test_every_class_of_an_old_pickle_is_found_wherever_it_has_moved(kind):
    operations = pickletools.genops(unpacked("surrogates", f"{kind}.pickle"))
    (state,) = (argument for _, argument, _ in operations if isinstance(argument, bytes))
    # Of the same length, so that the pickle stays sound.
    for package in b"omuq.surrogates.", b"omuq.inputs.", b"omuq.models.":
        state = state.replace(package, package.replace(b"s.", b"z."))
    trained = object.__new__(omuq.TrainedSurrogate)
    trained.__setstate__(state)
    assert_close(trained.predict(POINTS), ANSWERS[kind]["predictions"], 1e-7)


@pytest.mark.parametrize("kind", ANSWERS)
def test_surrogate_is_saved_again_without_any_private_name(kind):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or name == "TrainedSurrogate"
            return super().find_class(module, name)

    saved = pickle.dumps(pickle.loads(pickle.dumps(load(kind))))
    found = answers(Strict(io.BytesIO(saved)).load())
    assert_close({name: found[name] for name in ANSWERS[kind]}, ANSWERS[kind], 1e-7)


@pytest.mark.parametrize("kind", ["chaos", "kriging_trend", "copula_regression"])
def test_pickled_surrogate_serves_as_a_control(kind):
    again = pickle.loads(pickle.dumps(load(kind)))
    study = omuq.FunctionModel(outputs), KINDS[kind][1], {"mean": omuq.Mean("y")}
    plain, controlled = (
        omuq.estimate(*study, estimator=estimator, budget=100, seed=0)["mean"]
        for estimator in (omuq.MonteCarlo(), omuq.SurrogateCV(again))
    )
    assert controlled.rmse < plain.rmse / 5
    assert controlled.value == pytest.approx(plain.value, abs=4 * plain.rmse)
