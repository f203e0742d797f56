"""Baselines and extensions of the papers' methods, against closed forms."""

import pickle

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import omuq
from omuq.testing.scoring import score

RATE, MEAN = {"rate": stats.uniform()}, {"mean": omuq.Mean("y")}
DECAY = omuq.FunctionModel(lambda rate: {"y": np.exp(-rate)}, vectorized=True)


def equation(rhs=lambda t, state, rate: -rate * state, end=1.0):
    return omuq.ODE(rhs, lambda: [1.0], [end], lambda times, states: {"y": states[0, :, -1]})


def test_galerkin_converges_with_its_degree_and_gives_no_error():
    asked, errors = MEAN | {"variance": omuq.Variance("y")}, []
    for degree in 1, 2, 4:
        result = omuq.estimate(DECAY, RATE, asked, estimator=omuq.Galerkin(equation(), degree))
        errors.append(abs(result["variance"].value - (1 - np.exp(-2)) / 2 + (1 - 1 / np.e) ** 2))
        assert np.isnan(result["mean"].rmse)
        assert result.runs_by_model[DECAY.name] <= 1
    assert errors[0] > 10 * errors[1] > 100 * errors[2]
    assert result["mean"].value == pytest.approx(1 - 1 / np.e, abs=1e-6)


def test_galerkin_tells_of_divergence_and_of_mistakes():
    blowing_up = equation(lambda t, state, rate: (1 + rate) * state**2, end=3.0)
    with pytest.warns(omuq.AccuracyWarning, match="diverged"):
        omuq.estimate(DECAY, RATE, MEAN, estimator=omuq.Galerkin(blowing_up, 2))
    with pytest.raises(ValueError, match="Galerkin: degree"):
        omuq.Galerkin(equation(), 0)
    with pytest.raises(ValueError, match="Raise the budget"):
        omuq.estimate(DECAY, RATE, MEAN, estimator=omuq.Galerkin(equation(), 4), budget=2)


def test_krigings_deviation_is_that_of_its_process_also_after_a_pickle():
    seen = []

    def wave(u):
        seen.append(u)
        return {"y": np.sin(3 * u)}

    model, inputs = omuq.FunctionModel(wave), {"u": stats.uniform(0, 4)}
    trained = omuq.train_surrogate(model, inputs, "y", surrogate=omuq.Kriging(), runs=12, seed=0)
    sites, grid = np.reshape(seen[-12:], (-1, 1)), np.linspace(-1, 5, 13)
    # A constant of a huge variance stands for the trend.
    kernel = kernels.Matern(trained.details["length_scales"]["u"], nu=2.5) + 1e5
    other = GaussianProcessRegressor(kernel, alpha=trained.details["nugget"], optimizer=None)
    other.fit(sites, values := np.sin(3 * sites[:, 0]))
    shares = other.predict(grid[:, None], return_std=True)[1] ** 2 + trained.details["nugget"]
    expected = np.sqrt(shares * (values @ other.alpha_) / 11)
    assert trained.predict_std(u=grid)["y"] == pytest.approx(expected, rel=0.01)
    loaded = pickle.loads(pickle.dumps(trained))
    assert loaded.predict_std(u=grid)["y"] == pytest.approx(expected, rel=0.01)
    with pytest.raises(TypeError, match="no predictive deviation"):
        omuq.train_surrogate(model, inputs, "y", runs=12, seed=0).predict_std(u=1.0)


def test_a_surrogate_of_the_cheap_model_alone_has_its_bias_until_runs_correct_it():
    fine = omuq.FunctionModel(lambda u: {"y": u}, vectorized=True, name="fine")
    coarse = omuq.FunctionModel(lambda u: {"y": 1.1 * u}, vectorized=True, cost=0.1, name="coarse")
    inputs, tail = {"u": stats.norm()}, {"cvar": omuq.CVaR("y", 0.99)}
    truth = stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    alone = omuq.SurrogateSampling(omuq.ChaosExpansion(2), train_on="low_fidelity")
    result = omuq.estimate(fine, inputs, tail, estimator=alone, low_fidelity=[coarse], budget=3)
    assert result["cvar"].value == pytest.approx(1.1 * truth, rel=0.01)
    assert result.runs_by_model == {"fine": 0, "coarse": 30}
    with pytest.raises(ValueError, match="needs a model in `low_fidelity`"):
        omuq.estimate(fine, inputs, tail, estimator=alone, budget=30)
    guide = omuq.MFIS(omuq.train_surrogate(coarse, inputs, "y", runs=30, seed=0))
    result = omuq.estimate(fine, inputs, tail, estimator=guide, budget=60, seed=0)
    assert result["cvar"].value == pytest.approx(truth, rel=0.02)


def test_mlblue_with_surrogates_has_a_smaller_error_that_is_true():
    def model(function, **options):
        return omuq.FunctionModel(lambda u: {"y": function(u)}, vectorized=True, **options)

    fine = model(lambda u: np.exp(u) + 0.05 * np.sin(200 * u))
    cheap = [model(np.cosh, cost=0.1), model(lambda u: u + 0.05 * np.sin(200 * u), cost=0.1)]

    def estimates(estimator):
        options = {"low_fidelity": cheap, "estimator": estimator, "budget": 150}
        inputs = {"u": stats.uniform(-2, 4)}
        return [omuq.estimate(fine, inputs, MEAN, **options, seed=n)["mean"] for n in range(12)]

    plain, learned = map(estimates, [omuq.MLBLUE(), omuq.MLBLUE(surrogate=omuq.ChaosExpansion(6))])
    assert np.median([own.rmse for own in learned]) < np.median([own.rmse for own in plain]) / 3
    assert score(learned, np.sinh(2) / 2).ratio < 1.5


def test_several_designs_save_more_than_one(tmp_path):
    model = omuq.FunctionModel(lambda x, u: {"y": np.exp(x * u)}, vectorized=True)

    def costs(designs):
        options = {"estimator": omuq.InformationReuse(designs=designs), "seed": 0}
        options |= {"cache": omuq.DesignCache(), "store": tmp_path / f"{designs}.db"}
        for x in 1.0, 2.0, 1.5, 1.2, 1.8:
            inputs = {"u": stats.uniform()}
            result = omuq.estimate(model, inputs, MEAN, design={"x": x}, rmse=0.03, **options)
            assert result["mean"].value == pytest.approx(
                np.expm1(x) / x, abs=4 * result["mean"].rmse
            )
            yield result.cost

    assert sum([*costs(4)][2:]) < 0.5 * sum([*costs(1)][2:])
    with pytest.raises(ValueError, match="designs must be a whole number"):
        omuq.Combined(designs=0)


def test_a_quick_model_of_many_inputs_is_not_learned():
    model = omuq.FunctionModel(lambda u: {"y": u.sum(axis=1)}, vectorized=True)
    inputs, tail = {"u": stats.norm(np.zeros(400))}, {"cvar": omuq.CVaR("y", 0.99)}
    with pytest.warns(omuq.AccuracyWarning, match="not to be trusted"):
        assert omuq.estimate(model, inputs, tail, budget=1000, seed=0).method == "MonteCarlo"
