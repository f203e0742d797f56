import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import lars_path

from omuq import ChaosExpansion
from omuq.surrogates.orthogonal.basis import basis
from omuq.surrogates.orthogonal.least_squares import NestedFits, centered, independent
from omuq.surrogates.pce.lars import lars_order
from omuq_components.heat import BOUNDS, heat
from tests.surrogates.spaces import random_points, variables_of

LEARNERS = ["lars", "regression"]
PLANE = variables_of(stats.norm(), stats.uniform())
MIXED = variables_of(stats.norm(2, 0.5), stats.gamma(3), stats.binom(9, 0.4), stats.triang(0.2))


class CountingEvaluator:
    def __init__(self, function):
        self.function, self.runs = function, 0

    def run(self, points):
        self.runs += len(points)
        return table(self.function, points)


def table(function, points):
    return np.reshape(np.transpose(function(*points.T)), (len(points), -1))


def fitted(surrogate, variables, function, count, seed=0):
    surrogate._check(variables)
    if not surrogate._learns:
        return surrogate._place(variables, CountingEvaluator(function))
    points = random_points(variables, count, seed)
    return surrogate._train(variables, points, table(function, points))


def unexplained(expansion, function):
    """The share of each output's variance that is missed at fresh points."""
    points = random_points(expansion.basis.variables, 4000, seed=99)
    values = table(function, points)
    return np.mean((expansion.predict(points) - values) ** 2, axis=0) / values.var(axis=0)


def cubic(a, b, c, d):
    return 3 + a**3 - 2 * a * b * c + 5 * d**2


def smooth(a, b):
    return np.exp(a / 2) * np.sin(2 * b)


def ishigami(a, b, c):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def test_terms_enter_in_the_order_of_scikit_learn():
    rng = np.random.default_rng(0)
    terms, target = rng.normal(size=(40, 100)), rng.normal(size=100)
    order, triangle = lars_order(terms @ terms.T, terms @ target, np.ones(40), 15)
    assert order.tolist() == lars_path(terms.T, target, max_iter=15)[1]
    assert_allclose(triangle.T @ triangle, terms[order] @ terms[order].T, atol=1e-10)


def test_error_is_that_of_refitting_without_each_point_times_the_correction():
    points = random_points(PLANE, 40)
    target, matrix = stats.zscore(smooth(*points.T)), basis(PLANE, 2).evaluate(points)
    terms, means = centered(matrix.T[1:].copy())
    fits = NestedFits(terms, means, independent(terms @ terms.T)[1], target[None])
    for size in (0, 2, 5):
        own = matrix[:, : size + 1]
        misses = [
            target[row] - own[row] @ np.linalg.lstsq(own[rest], target[rest])[0]
            for row, rest in enumerate(~np.eye(40, dtype=bool))
        ]
        correction = 40 / (39 - size) * (1 + np.trace(np.linalg.inv(own.T @ own)))
        expected = correction * np.mean(np.square(misses))
        assert fits.errors(np.array([size]))[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("fit", [*LEARNERS, "quadrature"])
def test_high_degree_far_from_the_origin_keeps_the_moments(fit):
    expansion = fitted(ChaosExpansion(6, fit=fit), variables_of(stats.norm(10, 0.1)), np.copy, 50)
    assert_allclose(expansion.moments(), [[10], [0.01]], rtol=1e-9)


@pytest.mark.parametrize(
    "surrogate",
    [
        ChaosExpansion(),
        ChaosExpansion(3),
        ChaosExpansion(fit="regression"),
        ChaosExpansion(3, fit="regression"),
        ChaosExpansion(3, fit="quadrature"),
        ChaosExpansion(3, basis="tensor", fit="quadrature"),
    ],
    ids=repr,
)
def test_polynomial_is_recovered_to_rounding(surrogate):
    expansion = fitted(surrogate, MIXED, cubic, 100)
    assert unexplained(expansion, cubic) < 1e-22
    assert expansion.moments()[0] == pytest.approx(3 + 9.5 - 43.2 + 5 * 1.24 / 6, rel=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_polynomial_with_every_term_is_recovered(seed):
    def dense(*x):
        return (1 + np.arange(1, 6) @ x / 5) ** 3

    expansion = fitted(ChaosExpansion(), variables_of(stats.norm(np.zeros(5))), dense, 90, seed)
    assert unexplained(expansion, dense) < 1e-22


def test_lone_interaction_is_found_and_nothing_else():
    variables = variables_of(stats.uniform([-1] * 20, 2))
    expansion = fitted(ChaosExpansion(), variables, lambda *x: x[0] + 3 * x[4] * x[9] * x[17], 150)
    assert expansion.details == {"degree": 3, "terms": 3}
    assert_allclose(expansion.moments(), [[0], [2 / 3]], atol=1e-12)


def test_few_terms_in_a_hundred_inputs_are_found_from_few_points():
    def sparse(*x):
        return x[3] + x[70] ** 3 + 2 * x[10] * x[55] + x[3] * x[10] * x[55]

    expansion = fitted(ChaosExpansion(), variables_of(stats.uniform([-1] * 100, 2)), sparse, 150)
    assert unexplained(expansion, sparse) < 1e-22


@pytest.mark.parametrize(
    "surrogate", [ChaosExpansion(), ChaosExpansion(14, fit="quadrature")], ids=repr
)
def test_sobol_indices_of_the_ishigami_function(surrogate):
    variables = variables_of(*[stats.uniform(-np.pi, 2 * np.pi)] * 3)
    a, b, ac = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    first, total = fitted(surrogate, variables, ishigami, 150).sobol()
    assert_allclose(first[:, 0], np.array([a, b, 0]) / (a + b + ac), atol=1e-5)
    assert_allclose(total[:, 0], np.array([a + ac, b, ac]) / (a + b + ac), atol=1e-5)


def test_heat_problem_and_its_first_correction_are_learned():
    variables = variables_of(*(stats.uniform(low, high - low) for low, high in BOUNDS.values()))

    def coarsest(*x):
        return heat(*x, level=0)["temperature"]

    def correction(*x):
        return heat(*x, level=1)["temperature"] - coarsest(*x)

    assert unexplained(fitted(ChaosExpansion(), variables, coarsest, 2000), coarsest) < 0.005
    assert unexplained(fitted(ChaosExpansion(), variables, correction, 700), correction) < 3e-4


@pytest.mark.parametrize("fit", LEARNERS)
@pytest.mark.parametrize("degree", [None, 0, 5])
@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 21])
def test_any_number_of_points_gives_an_expansion(fit, degree, count):
    expansion = fitted(ChaosExpansion(degree, fit=fit), PLANE, smooth, count)
    assert expansion.details["terms"] <= max(count - 1, 1)
    assert unexplained(expansion, smooth) < 10


@pytest.mark.parametrize("fit", LEARNERS)
@pytest.mark.parametrize(
    "distribution", [stats.randint(2, 3), stats.bernoulli(1e-6), stats.bernoulli(0.5)]
)
@pytest.mark.parametrize("width", [1, 10])
def test_repeated_points_give_the_mean_of_their_values(fit, distribution, width):
    variables = variables_of(distribution, distribution)
    values = np.random.default_rng(0).normal(size=(60, width))
    expansion = ChaosExpansion(fit=fit)._train(variables, random_points(variables, 60), values)
    assert_allclose(expansion.moments()[0], values.mean(axis=0), atol=0.1)


@pytest.mark.parametrize("fit", LEARNERS)
def test_fit_is_repeatable_and_free_of_scale_and_offset(fit):
    def scaled(a, b):
        y = smooth(a, b)
        return [y, 1e-200 * y, 1e6 - y, 0 * y + 0.1]

    first, second = (fitted(ChaosExpansion(fit=fit), PLANE, scaled, 30) for _ in range(2))
    assert_array_equal(first.coefficients, second.coefficients)
    y, tiny, shifted, constant = first.predict(random_points(PLANE, 10, seed=1)).T
    assert_allclose([1e200 * tiny, 1e6 - shifted], [y, y], atol=1e-6)
    assert np.all(constant == 0.1)


@pytest.mark.parametrize("fit", LEARNERS)
@pytest.mark.parametrize("degree", [None, 8])
@pytest.mark.parametrize("distribution", [stats.norm(1), stats.lognorm(0.3), stats.expon()])
def test_steps_and_noise_do_not_blow_up_in_the_tails(fit, degree, distribution):
    variables, rng = variables_of(distribution, distribution), np.random.default_rng(0)

    def rough(a, b):
        return [2.0 * (a + b > 2), rng.normal(size=len(a))]

    for seed, count in enumerate([12, 50, 50, 100, 300]):
        expansion = fitted(ChaosExpansion(degree, fit=fit), variables, rough, count, seed)
        # Neither output has a variance above 1.
        assert np.all(expansion.moments()[1] < 4)


def test_noise_in_many_inputs_is_not_mistaken_for_terms():
    variables, rng = variables_of(stats.norm(np.zeros(50))), np.random.default_rng(0)
    expansion = fitted(ChaosExpansion(), variables, lambda *x: x[0] + rng.normal(size=100), 100)
    assert expansion.details["terms"] <= 4
    assert unexplained(expansion, lambda *x: x[0]) < 0.2


@pytest.mark.parametrize("fit", LEARNERS)
def test_each_of_many_time_steps_is_fitted(fit):
    def history(a, b):
        return [np.exp(-t * b) * np.cos(t * (2 + a / 5)) for t in np.linspace(0.01, 3, 200)]

    assert unexplained(fitted(ChaosExpansion(fit=fit), PLANE, history, 200), history).max() < 1e-4


def test_many_unrelated_outputs_are_each_recovered():
    def squares(*x):
        return np.square(x)

    variables = variables_of(stats.uniform(np.zeros(12)))
    assert unexplained(fitted(ChaosExpansion(), variables, squares, 80), squares).max() < 1e-22


@pytest.mark.parametrize("fit", [*LEARNERS, "quadrature"])
def test_limits_on_the_terms_are_kept(fit):
    def terms(**options):
        return fitted(ChaosExpansion(2, fit=fit, **options), PLANE, smooth, 100).basis.indices

    assert terms().sum(axis=1).max() == 2
    assert terms(basis="tensor").max() == 2
    assert terms(basis="tensor").sum(axis=1).max() == 4
    assert np.count_nonzero(terms(interactions=1), axis=1).max() == 1


def test_quadrature_in_many_inputs_is_sparse_and_costs_what_it_said():
    def quadratic(*x):
        return np.sum(x, axis=0) ** 2

    variables, evaluator = variables_of(stats.norm(np.zeros(20))), CountingEvaluator(quadratic)
    surrogate = ChaosExpansion(2, fit="quadrature")
    assert_allclose(surrogate._place(variables, evaluator).moments(), [[20], [800]])
    # The center, four more nodes on each axis, and four in each plane.
    assert evaluator.runs == surrogate._placed_cost(variables) == 1 + 4 * 20 + 4 * 190


@pytest.mark.parametrize(
    ("surrogate", "message"),
    [
        (ChaosExpansion(6), "1,344,904 terms"),
        (ChaosExpansion(3, fit="regression"), "4,495 terms"),
        (ChaosExpansion(20, basis="tensor", interactions=2, fit="regression"), "151,761 terms"),
        (ChaosExpansion(20, interactions=2, fit="quadrature"), "nodes"),
    ],
    ids=["lars", "regression", "tensor", "quadrature"],
)
def test_oversize_expansion_is_refused_before_any_run(surrogate, message):
    with pytest.raises(ValueError, match=rf"ChaosExpansion\(degree=.*{message}"):
        surrogate._check(variables_of(stats.norm(np.zeros(28))))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"degree": -1}, "degree must be"),
        ({"degree": 2.5}, "degree must be"),
        ({"degree": True}, "degree must be"),
        ({"degree": 31}, "from 0 to 30"),
        ({"basis": "sparse"}, "basis must be"),
        ({"interactions": 0}, "interactions must be"),
        ({"fit": "lasso"}, "fit must be"),
        ({"fit": "quadrature"}, "needs a degree"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ChaosExpansion(**arguments)


def test_repr_shows_what_was_chosen():
    assert repr(ChaosExpansion()) == "ChaosExpansion()"
    assert repr(ChaosExpansion(0, basis="tensor")) == "ChaosExpansion(degree=0, basis='tensor')"
