import math

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import omuq
from omuq.estimators.evaluator import SimulatorEvaluator
from omuq.estimators.request import Request
from omuq.estimators.settings import Settings
from omuq.mdao.assembly import assemble, declared_inputs
from omuq.surrogates.ready import as_surrogate
from omuq.surrogates.variables import Variables
from tests.surrogates.spaces import random_points, variables_of

PLANE = variables_of(stats.norm(), stats.norm())
INPUTS = {"u": stats.norm(), "x": omuq.RandomInput(stats.norm(), apply="add")}
DESIGN = {"x": 10.0, "c": 3.0}
POINTS = np.array([[1.0, 2.0], [-4.0, 0.5]])


def model(u, x, c):
    return {"y": c * u + x, "z": u * x, "other": u}


def placed(source, inputs=INPUTS, outputs="yz"):
    """The surrogate in a study of the model, at the design."""
    requests = [Request(name, omuq.Mean(name)) for name in outputs]
    declared = declared_inputs(DESIGN, inputs)
    study, _ = assemble(omuq.FunctionModel(model), (), *declared, requests, Settings(budget=9))
    surrogate, variables = as_surrogate(source), Variables(study.simulator.space)
    surrogate._check(variables)
    assert not surrogate._learns
    return surrogate._place(
        variables, SimulatorEvaluator(study.simulator, variables, 0, DESIGN, {})
    )


class Linear:
    def __init__(self, weights):
        self.weights = weights

    def predict(self, table):
        return table @ self.weights


def test_each_output_trains_its_own_copy_and_the_original_stays_untrained():
    template, points = LinearRegression(), random_points(PLANE, 10)
    weights = np.array([[1.0, 2.0, 0.0], [3.0, -4.0, 0.0]])
    fitted = as_surrogate(template)._train(PLANE, points, points @ weights + 1)
    new = random_points(PLANE, 5000, seed=1)
    assert np.allclose(fitted.predict(new), new @ weights + 1)
    assert not hasattr(template, "coef_")


def test_too_few_points_for_the_object_give_a_constant():
    surrogate = as_surrogate(KNeighborsRegressor(60))
    surrogate._check(PLANE)
    fitted = surrogate._train(PLANE, POINTS, np.array([[1.0], [3.0]]))
    assert fitted.predict(POINTS).tolist() == [[2.0], [2.0]]
    assert "could not fit 2 runs" in fitted.details["constant"]


def test_broken_object_is_refused_before_any_run():
    with pytest.raises(ValueError, match=r"KNeighborsRegressor fails on a trial table.*weights"):
        as_surrogate(KNeighborsRegressor(weights="heavy"))._check(PLANE)


def test_unseeded_object_gives_the_same_answer_twice():
    surrogate, points = (
        as_surrogate(make_pipeline(ExtraTreesRegressor(2))),
        random_points(PLANE, 20),
    )
    first, second = (surrogate._train(PLANE, points, points).predict(POINTS) for _ in range(2))
    assert np.array_equal(first, second)


def test_keys_tell_objects_apart_by_identity():
    one, other = LinearRegression(), LinearRegression()
    assert len({as_surrogate(each)._key for each in (one, one, other, model, model)}) == 3


@pytest.mark.parametrize("source", [model, omuq.FunctionModel(model, vectorized=True)])
def test_function_is_given_the_design_and_the_perturbed_inputs(source):
    assert placed(source).predict(POINTS).tolist() == [[15, 12], [-1.5, -42]]


def test_function_may_ignore_the_design():
    assert placed(lambda u, x: {"y": u}, outputs="y").predict(POINTS).tolist() == [[1], [-4]]


def test_function_outside_its_domain_predicts_nothing():
    fitted = placed(lambda u, x: {"y": math.sqrt(u)}, outputs="y")
    assert np.isnan(fitted.predict(POINTS)).any()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda v, x: {}, "'u' is not an input"),
        (lambda u, x, d: {}, "needs 'd'"),
        (lambda u, x: {"y": u}, "'z' is not an output"),
        (lambda u, x: {"y": u, "z": [u, x]}, "has shape"),
        (lambda u, x: u.length, "raises AttributeError"),
        (omuq.Pretrained(Linear(np.ones(2))), r"fails to predict \['y', 'z'\] from \['u', 'x'\]"),
        (omuq.Pretrained(Linear(np.ones(2)), inputs=["uu", "x"]), "Did you mean 'u'"),
        (omuq.Pretrained(Linear(np.ones(2)), outputs="yy"), "Did you mean 'y'"),
    ],
)
def test_mistake_in_a_ready_surrogate_is_named(source, message):
    with pytest.raises(ValueError, match=message):
        placed(source).predict(POINTS)


def test_pretrained_object_gets_the_columns_that_it_names():
    weights = np.array([[7.0, 1.0], [7.0, 100.0], [7.0, 0.0]])
    source = omuq.Pretrained(Linear(weights), inputs=["x", "c", "u"], outputs=["other", "z"])
    assert placed(source).predict(POINTS).tolist() == [[0, 312], [0, 310.5]]
    plain = placed(omuq.Pretrained(Linear(np.eye(2))))
    assert plain.predict(POINTS).tolist() == [[1, 12], [-4, 10.5]]


def test_trained_surrogate_keeps_its_moments_only_under_its_own_distributions():
    options = {"surrogate": omuq.Taylor(), "design": DESIGN}
    trained = omuq.train_surrogate(omuq.FunctionModel(model), INPUTS, ["other", "y"], **options)
    assert np.allclose(placed(trained).moments(), [[10, 0], [10, 0]])
    wider = placed(trained, INPUTS | {"u": stats.norm(0, 2)}, "y")
    assert wider.moments() is None
    assert np.allclose(wider.predict(POINTS), [[15], [-1.5]])
    with pytest.raises(ValueError, match="was trained on the random inputs"):
        placed(trained, {"u": stats.norm()})
    with pytest.raises(ValueError, match=r"but the statistics use \['z'\]"):
        placed(trained, outputs="z")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("kriging", "must be one of omuq's"),
        (omuq.Kriging, "Call it"),
        (Linear(1), "omuq.Pretrained"),
        (om.ExecComp("y = u"), "low_fidelity"),
        (om.ExplicitComponent, "low_fidelity"),
    ],
)
def test_what_is_no_surrogate_is_refused_with_advice(source, message):
    with pytest.raises(TypeError, match=message):
        as_surrogate(source)
