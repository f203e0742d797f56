"""Random fields, and the seed of a model that is itself random."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import omuq

PLACES = np.random.default_rng(0).random((12, 2)) * [4, 1]
DISTANCES = cdist(PLACES / [2, 0.5], PLACES / [2, 0.5])
CORRELATIONS = {
    "exponential": np.exp(-DISTANCES),
    "matern32": (1 + 3**0.5 * DISTANCES) * np.exp(-(3**0.5) * DISTANCES),
    "gaussian": np.exp(-(DISTANCES**2) / 2),
}


@pytest.mark.parametrize("kernel", CORRELATIONS)
@pytest.mark.parametrize("estimator", [omuq.MonteCarlo("sobol"), omuq.SurrogateCV()], ids=repr)
def test_the_sum_of_a_lognormal_field_has_its_closed_form(kernel, estimator):
    field = omuq.RandomField(PLACES, stats.lognorm(0.3), length=[2, 0.5], kernel=kernel)
    model = omuq.FunctionModel(lambda t: {"y": t.sum(axis=1)}, vectorized=True)
    options = {"estimator": estimator, "rtol": 0.03, "seed": 0}
    found = omuq.estimate(model, {"t": field}, {"v": omuq.Variance("y")}, **options)["v"]
    truth = np.exp(0.09) * np.expm1(0.09 * CORRELATIONS[kernel]).sum()
    assert found.value == pytest.approx(truth, abs=4 * found.rmse + 1e-6)


def test_form_finds_the_index_of_a_fields_mean():
    field = omuq.RandomField(PLACES, stats.norm(), length=[2, 0.5])
    model, index = (
        omuq.FunctionModel(lambda t: {"y": t.mean()}),
        omuq.ReliabilityIndex("y", above=2),
    )
    found = omuq.estimate(model, {"t": field}, {"i": index}, estimator=omuq.FORM())["i"]
    assert found.value == pytest.approx(2 / np.sqrt(CORRELATIONS["exponential"].mean()), rel=1e-4)


def test_a_field_on_more_points_than_modes_keeps_its_correlation():
    field = omuq.RandomField(np.linspace(0, 1, 3000), stats.norm(), length=0.2, kernel="gaussian")
    model = omuq.FunctionModel(lambda t: {"y": t[:, 1] * t[:, 601]}, vectorized=True)
    options = {"estimator": omuq.MonteCarlo(), "budget": 1000, "seed": 0}
    found = omuq.estimate(model, {"t": field}, {"m": omuq.Mean("y")}, **options)["m"]
    assert found.value == pytest.approx(np.exp(-0.5), abs=4 * found.rmse)
    assert field.modes < 20
    assert field.truncation < 1e-6


def test_two_inputs_with_one_field_are_independent():
    field = omuq.RandomField([0, 1], stats.norm(), length=1)
    model = omuq.FunctionModel(lambda a, b: {"y": a[0] * b[0]})
    found = omuq.estimate(model, {"a": field, "b": field}, {"m": omuq.Mean("y")}, rmse=0.1, seed=0)
    assert found["m"].value == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize("driver", [omuq.GradientDriver, omuq.TrustRegionDriver])
def test_a_field_as_the_tolerance_of_a_design(driver):
    def build():
        prob = om.Problem()
        part = om.ExecComp("y = x + sum(t) / 12", t=np.zeros(12))
        prob.model.add_subsystem("part", part, promotes=["*"])
        prob.model.add_design_var("x", lower=-5, upper=5)
        prob.model.add_objective("x", alias="f")
        prob.model.add_constraint("y", lower=0)
        return prob

    field = omuq.RandomField(PLACES, stats.norm(), length=[2, 0.5], kernel="gaussian")
    prob = omuq.robust_problem(build, {"t": field}, reliability=0.9, driver=driver(), seed=0)
    assert prob.run_driver().success
    expected = stats.norm.ppf(0.9) * np.sqrt(CORRELATIONS["gaussian"].mean())
    assert prob["x"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("changed", "told"),
    [
        ({"points": np.zeros((5, 4))}, "1 to 3"),
        ({"points": [0, np.nan]}, "finite"),
        ({"length": 0}, "positive"),
        ({"length": [1, 2]}, "each coordinate"),
        ({"kernel": "cubic"}, "matern32"),
        ({"marginal": stats.poisson(2)}, "continuous"),
        ({"marginal": stats.norm}, "family"),
    ],
)
def test_a_wrong_field_is_refused(changed, told):
    with pytest.raises((TypeError, ValueError), match=told):
        omuq.RandomField(**{"points": [0, 1], "marginal": stats.norm(), "length": 1} | changed)


@pytest.mark.parametrize(
    "estimator",
    [omuq.Auto(run_seconds=60), omuq.MonteCarlo("sobol"), omuq.SurrogateCV(), omuq.MFIS()],
    ids=repr,
)
def test_each_sample_gets_a_seed_of_its_own(estimator):
    seeds = []

    def noisy(seed, u):
        seeds.append(seed)
        return {"y": u + np.random.default_rng(seed).normal()}

    inputs, options = {"seed": omuq.Seed(), "u": stats.norm()}, {"estimator": estimator, "seed": 0}
    found = omuq.estimate(
        omuq.FunctionModel(noisy), inputs, {"v": omuq.Variance("y")}, rmse=0.2, **options
    )["v"]
    assert found.value == pytest.approx(2, abs=4 * found.rmse)
    assert len(set(seeds)) == len(seeds)


def test_what_the_modes_leave_out_keeps_the_marginals_and_the_variance_of_a_mean(monkeypatch):
    monkeypatch.setattr("omuq.inputs.distributions.field.MOST_MODES", 25)
    places = np.linspace(0, 1, 100)
    with pytest.warns(UserWarning, match="so rough"):
        field = omuq.RandomField(places, stats.norm(), length=0.1)
    model = omuq.FunctionModel(lambda t: {"y": np.c_[t.mean(axis=1), t[:, 2]]}, vectorized=True)
    options = {"estimator": omuq.MonteCarlo("sobol"), "rtol": 0.01, "seed": 0}
    found = omuq.estimate(model, {"t": field}, {"v": omuq.Variance("y")}, **options)["v"]
    assert field.truncation > 0.1
    truth = np.exp(-abs(places - places[:, None]) / 0.1).mean()
    assert found.value == pytest.approx([truth, 1], rel=0.04)
