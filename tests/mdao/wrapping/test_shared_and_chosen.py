"""Values with units, one draw for many elements, and statistics of some elements."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

LOAD = {"u": stats.norm(1, 0.5)}


def exact(model, inputs, statistic, **options):
    options = {"estimator": omuq.Collocation()} | options
    return omuq.estimate(model, inputs, {"s": statistic}, seed=0, **options)["s"].value


def fall(**values):
    speed = om.ExecComp("v = g * u", g={"units": "m/s**2"})
    return omuq.SystemModel(speed, name="fall", values=values)


def test_a_value_is_converted_from_its_units():
    assert exact(fall(g=(32.2, "ft/s**2")), LOAD, omuq.Mean("v")) == pytest.approx(9.81456)


@pytest.mark.parametrize("units", ["kg", "furlongs"])
def test_a_value_in_wrong_units_is_refused_by_name(units):
    with pytest.raises(ValueError, match="`values` of fall cannot set 'g'"):
        exact(fall(g=(1, units)), LOAD, omuq.Mean("v"))


def average():
    return om.ExecComp("y = sum(rho) / 50", rho=np.full(50, 2.0))


@pytest.mark.parametrize("estimator", [omuq.Collocation(), omuq.SurrogateCV(omuq.Taylor())])
@pytest.mark.parametrize(
    ("keywords", "std"),
    [({}, 0.05), ({"indices": slice(25), "apply": "add"}, 0.025), ({"apply": "scale"}, 0.1)],
)
def test_a_shared_draw_does_not_average_out(estimator, keywords, std):
    inputs = {"rho": omuq.RandomInput(stats.norm(1, 0.05), shared=True, **keywords)}
    found = exact(average, inputs, omuq.Std("y"), estimator=estimator, budget=40)
    assert found == pytest.approx(std)


def test_a_store_keeps_shared_draws_apart_from_independent_ones():
    options = {"estimator": omuq.MonteCarlo(), "budget": 200, "store": "runs.db"}
    for shared, std in (True, 0.05), (False, 0.05 / 50**0.5), (True, 0.05):
        inputs = {"rho": omuq.RandomInput(stats.norm(1, 0.05), shared=shared)}
        assert exact(average, inputs, omuq.Std("y"), **options) == pytest.approx(std, rel=0.2)


def ramp(u):
    return {"x": u * np.arange(1.0, 4.0)}


def renamed_ramp(**keywords):
    system = om.ExecComp("q = a * arange(1, 4)", q={"shape": 3})
    return omuq.SystemModel(system, names={"u": "a", "x": "q"}, **keywords)


@pytest.mark.parametrize("model", [omuq.FunctionModel(ramp), renamed_ramp()])
@pytest.mark.parametrize("index", [-1, slice(1, None), [2, 0]], ids=str)
def test_chosen_elements_are_those_of_the_whole_statistic(model, index):
    mean, std = omuq.Mean("x"), omuq.Std("x")
    whole = [mean, mean + 2 * std, omuq.Quantile("x", 0.7), omuq.CVaR("x", 0.7)]
    whole += [omuq.Variance("x"), omuq.Probability("x", above=1.5)]
    options = {"estimator": omuq.MonteCarlo(), "budget": 100}
    for statistic in whole:
        expected = exact(model, LOAD, statistic, **options)[index]
        assert exact(model, LOAD, statistic[index], **options) == pytest.approx(expected)


def test_a_low_fidelity_model_gives_its_elements_under_its_own_names():
    options = {"estimator": omuq.Auto(), "budget": 40, "low_fidelity": [renamed_ramp(cost=0.01)]}
    found = exact(omuq.FunctionModel(ramp), LOAD, omuq.Mean("x")[-1], store="runs.db", **options)
    assert found == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("name", ["x", "x[-1]"])
def test_a_substitute_for_a_failure_goes_by_either_name(name):
    model = omuq.FunctionModel(lambda u: {"x": [0.0, 7.0 if u < 1.5 else np.nan]})
    options = {"estimator": omuq.MonteCarlo(), "budget": 40, "on_failure": {name: 7.0}}
    with pytest.warns(omuq.FailureWarning):
        assert exact(model, LOAD, omuq.Mean("x")[-1], **options) == 7
