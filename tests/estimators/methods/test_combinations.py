"""Features of the surrogate estimators, used together."""

import pickle
import warnings

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

MODEL = omuq.FunctionModel(lambda a, b: {"y": a**3 + a * b + b}, vectorized=True, name="cubic")
INPUTS = {"a": stats.norm(), "b": stats.uniform()}
MEAN = {"mean": omuq.Mean("y")}


def test_a_mistake_in_an_unnamed_surrogate_is_not_laid_to_the_model():
    estimator = omuq.SurrogateCV(lambda a: {"y": a})
    with pytest.raises(ValueError, match="'b' is not an input of surrogate"):
        omuq.estimate(MODEL, INPUTS, MEAN, estimator=estimator, budget=50)


def test_the_derivatives_of_an_exec_comp_give_no_warning():
    model = om.ExecComp("y = x * sum(x)", x=np.ones(2), y=np.ones(2))
    inputs = {"x": stats.norm([1.0, 2.0], 0.1)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        trained = omuq.train_surrogate(model, inputs, "y", surrogate=omuq.Taylor())
    assert not caught
    assert trained.details["derivatives"] != "finite differences"


@pytest.mark.parametrize(
    ("estimator", "advice"),
    [
        (omuq.Collocation(), "made. Raise the budget, or use"),
        (omuq.Collocation(None, points=9), "made. Use fewer points, or raise the budget, or use"),
    ],
)
def test_a_rule_that_is_over_the_budget_names_the_remedy(estimator, advice):
    with pytest.raises(ValueError, match=advice):
        omuq.estimate(MODEL, INPUTS, MEAN, estimator=estimator, budget=3)


def test_a_mean_that_has_not_settled_names_the_limit():
    model = omuq.FunctionModel(lambda x: {"y": np.exp(x.sum(axis=1))}, vectorized=True)
    inputs = {"x": stats.norm(np.zeros(6))}
    with pytest.warns(omuq.AccuracyWarning, match="the 10 runs .* larger `budget`"):
        omuq.estimate(model, inputs, MEAN, estimator=omuq.Collocation(), budget=10)


def test_the_collocation_polynomial_can_be_trained_by_itself():
    trained = omuq.train_surrogate(MODEL, INPUTS, "y", surrogate=omuq.Collocation(2))
    assert trained.cost == 4
    assert trained.mean["y"] == pytest.approx(0.5)


def test_a_trained_surrogate_survives_plain_pickle():
    trained = pickle.loads(pickle.dumps(omuq.train_surrogate(MODEL, INPUTS, "y", runs=40, seed=0)))
    assert trained.predict(a=1.0, b=0.5)["y"] == pytest.approx(2.0)
    estimator = omuq.SurrogateCV(trained)
    result = omuq.estimate(MODEL, INPUTS, MEAN, estimator=estimator, budget=30, seed=0)
    assert result["mean"].value == pytest.approx(0.5, abs=1e-9)
