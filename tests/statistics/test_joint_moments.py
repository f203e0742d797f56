"""Skewness, kurtosis, covariance and correlation, against SciPy's closed forms."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

BETA = stats.beta(2, 5)
INPUTS = {"u": BETA, "v": stats.norm(0, BETA.std())}
TRUTHS = [
    (omuq.Skewness("y"), BETA.stats("s"), 0.1),
    (omuq.Kurtosis("y"), BETA.stats("k"), 0.2),
    (omuq.Covariance("y", "z"), BETA.var(), 0.003),
    (omuq.Correlation("y", "z"), np.sqrt(0.5), 0.04),
]


def estimated(statistic, scale=1.0, **options):
    model = omuq.FunctionModel(lambda u, v: {"y": scale * u, "z": u + v}, vectorized=True)
    return omuq.estimate(model, INPUTS, {"s": statistic}, **options)["s"]


@pytest.mark.parametrize(("statistic", "truth", "rmse"), TRUTHS, ids=repr)
def test_the_error_is_true(statistic, truth, rmse):
    found = [
        estimated(statistic, estimator=omuq.MonteCarlo(), rmse=rmse, seed=n) for n in range(80)
    ]
    errors, rmses = np.transpose([(own.value - truth, own.rmse) for own in found])
    assert 0.7 < np.linalg.norm(errors) / np.linalg.norm(rmses) < 1.25
    assert np.mean(abs(errors) < 2 * rmses) >= 0.9


@pytest.mark.parametrize(("statistic", "truth", "rmse"), TRUTHS, ids=repr)
@pytest.mark.parametrize("estimator", [omuq.SurrogateCV(), omuq.MFIS()], ids=repr)
def test_surrogates_take_them(statistic, truth, rmse, estimator):
    found = estimated(statistic, estimator=estimator, rmse=rmse, seed=0)
    assert found.value == pytest.approx(truth, abs=4 * found.rmse + 1e-9)


@pytest.mark.parametrize(("statistic", "truth", "rmse"), TRUTHS, ids=repr)
def test_the_scale_of_an_output_makes_no_difference(statistic, truth, rmse):
    factor = 1e150 if isinstance(statistic, omuq.Covariance) else 1
    plain, scaled = (
        estimated(statistic, own, estimator=omuq.MonteCarlo(), budget=300, seed=0)
        for own in (1, 1e150)
    )
    assert (scaled.value, scaled.rmse) == pytest.approx((factor * plain.value, factor * plain.rmse))


def test_a_covariance_has_the_units_of_both_outputs_and_broadcasts():
    model = om.ExecComp(
        ["y = u", "z = u * k"],
        y={"units": "m"},
        z={"units": "s", "shape": 2},
        k=np.array([1.0, -2.0]),
    )
    uq = omuq.EstimatorComp(model=model, seed=0)
    uq.add_random_input("u", omuq.Empirical([-1, 1]))
    uq.add_statistic("both", omuq.Covariance("y", "z"), rmse=0.1)
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup().run_model()
    assert prob.get_val("both", units="cm*s") == pytest.approx([100, -200])
