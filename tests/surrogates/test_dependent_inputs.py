import math

import chaospy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import omuq
from omuq import ChaosExpansion, GaussianCopula, Kriging
from omuq.surrogates.gp.gaussian_process import GaussianProcess
from omuq.surrogates.orthogonal.basis import basis
from omuq.surrogates.orthogonal.quadrature import tensor_rule, tensor_size
from omuq.surrogates.orthogonal.whitening import WhitenedBasis
from tests.surrogates.spaces import random_points, variables_of

PRODUCT = omuq.FunctionModel(lambda a, b: {"y": a * b}, vectorized=True)
DRIFT = omuq.ODE(
    lambda t, x, a, b: [a * b], lambda a, b: [0.0], [1.0], lambda t, x, a, b: {"y": x[0, :, 0]}
)
TABLE = np.random.default_rng(0).gamma(3, size=(200, 2)).cumsum(axis=1)


def normal_pair(correlation, means=(0, 0), deviations=(1, 1)):
    return GaussianCopula(stats.norm(means, deviations), correlation)


def independent_sample(variables, power=16):
    levels = stats.qmc.Sobol(variables.dimension, rng=123).random_base2(power)
    return variables.points(variables.space.transform(levels))


def normal_rule(correlation):
    """Exact to degree 19 for two standard normals."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(10)
    first, free = (grid.ravel() for grid in np.meshgrid(nodes, nodes))
    second = correlation * first + math.sqrt(1 - correlation**2) * free
    return np.column_stack([first, second]), np.outer(weights, weights).ravel() / (2 * math.pi)


def fitted(variables, function, surrogate, runs=60):
    points = random_points(variables, runs)
    return surrogate._train(variables, points, function(*points.T)[:, None])


def test_only_columns_with_a_partner_are_dependent():
    matrix = [[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]]
    joint = GaussianCopula(stats.norm(np.zeros(3)), matrix)
    assert variables_of(a=stats.norm(), x=joint).dependent == ["x[0]", "x[2]"]
    assert not variables_of(stats.multivariate_normal([0, 0], np.diag([1, 2]))).dependent


def test_whitened_terms_of_a_bivariate_normal_are_hermite_polynomials_of_its_innovations():
    variables = variables_of(normal_pair(0.8))
    points = random_points(variables, 20)
    first, free = points[:, 0], (points[:, 1] - 0.8 * points[:, 0]) / 0.6
    exact = [first**0, first, free, (first**2 - 1) / 2**0.5, first * free, (free**2 - 1) / 2**0.5]
    assert_allclose(WhitenedBasis(basis(variables, 2)).evaluate(points).T, exact, atol=1e-10)


@pytest.mark.parametrize("interactions", [1, 2])
@pytest.mark.parametrize(
    ("correlation", "means", "deviations", "accuracy"),
    [
        (-0.9, (0, 0), (1, 1), 1e-8),
        (0.9, (0, 0), (1e-9, 1e9), 1e-8),
        (0.9, (1e6, -1e-3), (1, 1e-9), 1e-6),
        (1 - 1e-6, (0, 0), (1, 1), 1e-3),
        (1, (0, 0), (1, 1), 1e-8),
    ],
)
def test_terms_are_orthonormal_at_any_scale_and_correlation(
    correlation, means, deviations, accuracy, interactions
):
    variables = variables_of(normal_pair(correlation, means, deviations))
    nodes, weights = normal_rule(correlation)
    whitened = WhitenedBasis(basis(variables, 3, "total", interactions))
    terms = whitened.evaluate(means + deviations * nodes)
    assert_allclose(terms.T * weights @ terms, np.eye(terms.shape[1]), atol=accuracy)
    if abs(correlation) in (0.9, 1):
        assert terms.shape[1] == (4 if correlation == 1 else 4 + 3 * interactions)


@pytest.mark.parametrize("interactions", [1, 2])
@pytest.mark.parametrize(
    "joint",
    [
        GaussianCopula([stats.uniform(), stats.beta(2, 5), stats.binom(6, 0.3)], 0.6),
        GaussianCopula(stats.lognorm(np.full(10, 0.06)), 0.5),
        cp.Clayton(cp.Iid(cp.Uniform(), 2), 2.0),
        cp.Nataf(cp.Iid(cp.Uniform(), 2), [[1, 0.7], [0.7, 1]]),
        omuq.Empirical(TABLE),
    ],
    ids=["mixed", "lognormal", "clayton", "nataf", "table"],
)
def test_terms_are_orthonormal_on_an_independent_sample(joint, interactions):
    variables = variables_of(stats.uniform(), joint)
    whitened = WhitenedBasis(basis(variables, 2, "total", interactions))
    terms = whitened.evaluate(independent_sample(variables))
    assert_allclose(terms.T @ terms / len(terms), np.eye(terms.shape[1]), atol=0.03)


@pytest.mark.parametrize("correlation", [-0.5, 0.9, 0.999])
@pytest.mark.parametrize("fit", ["regression", "lars"])
def test_product_of_correlated_normals_has_its_exact_moments(fit, correlation):
    variables = variables_of(normal_pair(correlation), stats.uniform())
    expansion = fitted(variables, lambda a, b, c: a * b + c, ChaosExpansion(2, fit=fit))
    exact = [[correlation + 0.5], [13 / 12 + correlation**2]]
    assert_allclose(expansion.moments(), exact, atol=1e-9)


def test_sum_of_many_lognormals_has_its_exact_moments():
    marginal = stats.lognorm(0.06, scale=1e-9)
    variables = variables_of(GaussianCopula([marginal] * 19, 0.5))
    surrogate = ChaosExpansion(3, interactions=1, fit="regression")
    expansion = fitted(variables, lambda *x: sum(x), surrogate, 150)
    assert len(expansion.basis) == 1 + 19 * 3
    assert_allclose(expansion.moments(), [[19 * marginal.mean()], [190 * marginal.var()]], 1e-9)


def test_moments_under_a_table_are_sums_over_its_rows():
    expansion = fitted(variables_of(omuq.Empirical(TABLE)), np.hypot, ChaosExpansion(3))
    values = expansion.predict(TABLE)
    assert_allclose(expansion.moments(), [values.mean(axis=0), values.var(axis=0)], 1e-12)


@pytest.mark.parametrize(
    ("joint", "variance"),
    [
        (GaussianCopula([stats.bernoulli(0.5)] * 2, 0.6), 0.8),
        (cp.Nataf(cp.Iid(cp.Normal(), 5), (np.eye(5) + 1) / 2), 15),
    ],
    ids=["jumps", "no marginals"],
)
def test_moments_that_cannot_be_integrated_are_never_passed_off_as_exact(joint, variance):
    expansion = fitted(variables_of(joint), lambda *x: sum(x), ChaosExpansion(1, fit="regression"))
    assert expansion.moments() is None
    assert expansion.best_moments()[1] == pytest.approx(variance, rel=2e-3)


def test_whitening_the_trend_of_kriging_would_change_no_prediction():
    variables = variables_of(GaussianCopula([stats.lognorm(0.2)] * 3, 0.9))
    points, others = random_points(variables, 50), random_points(variables, 20, seed=1)
    values = np.sin(points.prod(axis=1, keepdims=True))
    ours = Kriging("exponential", trend=3, interactions=1)._train(variables, points, values)
    whitened = WhitenedBasis(basis(variables, 3, "total", 1))
    papers = GaussianProcess(points, values, "exponential", trend=whitened.evaluate)
    assert_allclose(ours.predict(others), papers.predict(others), atol=1e-5)


@pytest.mark.parametrize(
    ("surrogate", "runs"),
    [(ChaosExpansion(2, interactions=2, fit="regression"), 30), (None, 30), (omuq.Taylor(2), None)],
)
def test_trained_polynomial_gives_its_mean_and_variance_but_no_sobol_indices(surrogate, runs):
    inputs = {("a", "b"): stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 1]])}
    trained = omuq.train_surrogate(PRODUCT, inputs, "y", surrogate=surrogate, runs=runs, seed=0)
    assert trained.predict(a=3, b=4)["y"] == pytest.approx(12)
    assert (trained.mean["y"], trained.variance["y"]) == pytest.approx((2.5, 8.25))
    with pytest.raises(AttributeError, match=r"Sobol' indices needs independent .* 'a', 'b'"):
        _ = trained.sobol_indices


@pytest.mark.parametrize(
    "estimator",
    [
        omuq.SurrogateCV(),
        omuq.SurrogateCV(Kriging(trend=1, interactions=1)),
        omuq.SurrogateCV(omuq.Taylor()),
        omuq.SurrogateCV(PRODUCT),
        omuq.CVPC(),
    ],
    ids=repr,
)
def test_control_variates_are_unbiased_under_dependent_inputs(estimator):
    inputs = {("a", "b"): GaussianCopula([stats.uniform(0, 6), stats.expon()], 0.7)}
    mean = {"m": omuq.Mean("y")}
    found = omuq.estimate(PRODUCT, inputs, mean, estimator=estimator, budget=100, seed=0)["m"]
    assert abs(found.value - (3 + 0.7 * math.sqrt(3))) < 4 * found.rmse + 1e-7
    assert found.rmse < 0.3


@pytest.mark.parametrize(
    ("estimator", "alternative"),
    [
        (omuq.Collocation(), "SurrogateCV"),
        (omuq.Collocation(control=True), "SurrogateCV"),
        (omuq.SurrogateCV(ChaosExpansion(2, fit="quadrature")), "fit='regression'"),
        (omuq.CVPC(DRIFT), "leave"),
    ],
    ids=["collocation", "collocation control", "quadrature", "galerkin"],
)
def test_methods_of_gauss_points_refuse_dependent_inputs_before_any_run(estimator, alternative):
    model = omuq.FunctionModel(lambda a, b: pytest.fail("the model ran"))
    inputs = {("a", "b"): normal_pair(0.5)}
    with pytest.raises(ValueError, match=f"(?i)needs independent .* 'a', 'b' .*{alternative}"):
        omuq.estimate(model, inputs, {"m": omuq.Mean("y")}, estimator=estimator, budget=100)


@pytest.mark.parametrize("function", [tensor_rule, tensor_size])
def test_no_product_rule_is_made_for_dependent_inputs(function):
    with pytest.raises(ValueError, match="needs independent"):
        function(variables_of(normal_pair(0.5)), 3)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(np.arange(6.0).reshape(2, 3), scale=[1, 2, 3]),
        stats.Normal(mu=np.arange(6.0).reshape(2, 3), sigma=[1, 2, 3]),
        cp.J(*(cp.Normal(mean, 1 + mean % 3) for mean in range(6))),
    ],
    ids=["frozen", "new", "chaospy"],
)
def test_each_column_of_an_array_has_its_own_marginal(distribution):
    levels = stats.norm.cdf([-1.0, 2.0])
    for place, column in enumerate(variables_of(distribution).columns):
        values = place + (1 + place % 3) * np.array([-1.0, 2.0])
        assert_allclose(column.quantile(levels), values, atol=1e-12)
        assert_allclose(column.cdf(values), levels)
