import math

import chaospy
import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre
from numpy.testing import assert_allclose
from scipy import special, stats

from omuq.surrogates.orthogonal.polynomials import family
from omuq.surrogates.orthogonal.quadrature import column_rule, tensor_rule, tensor_size
from tests.surrogates.spaces import variables_of


def column_of(distribution):
    return variables_of(distribution).columns[0]


def assert_orthonormal(own, nodes, weights, tolerance=1e-9):
    values = own.evaluate(nodes)
    gram = values.T * (weights / weights.sum()) @ values
    assert_allclose(gram, np.eye(own.degree + 1), atol=tolerance)
    # The means, which a control variate relies on.
    assert_allclose(gram[0, 1:], 0, atol=tolerance / 100)


def by_density(distribution, *edges):
    """A Gauss-Legendre rule between each two edges, weighted by the density."""
    nodes, weights = legendre.leggauss(60)
    starts, widths = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    nodes = (starts + widths * (nodes + 1) / 2).ravel()
    return nodes, (widths * weights).ravel() * distribution.pdf(nodes)


def mapped(rule, offset, scale):
    return offset + scale * rule[0], rule[1]


TRIANGLE = stats.triang(0.3, 1, 2)
TRUNCATED = stats.truncnorm(-2, 3)
HISTOGRAM = stats.rv_histogram(([3, 0, 1, 5], [0, 1, 1.5, 3, 4]), density=False)()
HERMITE = hermite_e.hermegauss(30)
CONTINUOUS = {
    "badly scaled normal": (stats.norm(2.9e7, 1.45e6), mapped(HERMITE, 2.9e7, 1.45e6)),
    "tiny normal": (stats.Normal(mu=0, sigma=1e-20), mapped(HERMITE, 0, 1e-20)),
    "chaospy normal": (chaospy.Normal(10, 0.1), mapped(HERMITE, 10, 0.1)),
    "uniform": (stats.uniform(1, 4), mapped(legendre.leggauss(30), 3, 2)),
    "beta": (stats.beta(2, 5), mapped(special.roots_jacobi(30, 4, 1), 0.5, 0.5)),
    "arcsine": (stats.beta(0.5, 0.5), mapped(special.roots_jacobi(30, -0.5, -0.5), 0.5, 0.5)),
    "gamma": (stats.gamma(2.5, 1, 3), mapped(special.roots_genlaguerre(30, 1.5), 1, 3)),
    "exponential": (stats.expon(), special.roots_laguerre(30)),
    "mirrored exponential": (stats.weibull_max(1), mapped(special.roots_laguerre(30), 0, -1)),
    "triangular": (TRIANGLE, by_density(TRIANGLE, 1, 1.6, 3)),
    "truncated normal": (TRUNCATED, by_density(TRUNCATED, -2, 3)),
    "histogram with a gap": (HISTOGRAM, by_density(HISTOGRAM, 0, 1, 1.5, 3, 4)),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_polynomials_are_orthonormal_under_an_independent_rule(name):
    distribution, rule = CONTINUOUS[name]
    own = family(column_of(distribution), 12)
    assert own.degree == 12
    assert_orthonormal(own, *rule)


def test_a_normal_gets_hermite_polynomials():
    x = np.linspace(-4, 4, 9)
    expected = hermite_e.hermevander(x, 8) / np.sqrt(special.factorial(np.arange(9)))
    assert_allclose(family(column_of(stats.norm()), 8).evaluate(x), expected, atol=1e-10)


def test_recurrence_agrees_with_chaospy():
    shifts, squares = chaospy.Beta(2, 3).ttr(np.arange(10))
    own = family(column_of(stats.beta(2, 3)), 9).recurrence
    assert_allclose(own.mean + own.deviation * own.shifts[:10], shifts, rtol=1e-12)
    assert_allclose((own.deviation * own.norms[1:10]) ** 2, squares[1:], rtol=1e-12)


@pytest.mark.parametrize("sigma", [0.1, 0.25])
def test_a_narrow_lognormal_stops_at_the_degree_that_its_quantiles_resolve(sigma):
    own = family(column_of(stats.lognorm(sigma)), 20)
    assert 3 <= own.degree < 20
    nodes, weights = hermite_e.hermegauss(80)
    assert_orthonormal(own, np.exp(sigma * nodes), weights, 1e-5)
    assert_allclose(weights @ own.evaluate(np.exp(sigma * nodes))[:, 1:], 0, atol=1e-9)


@pytest.mark.parametrize(
    "distribution", [stats.t(3), stats.cauchy(), stats.pareto(1.5), stats.lognorm(2)]
)
def test_heavy_tails_get_polynomials_in_the_normal_score(distribution):
    own = family(column_of(distribution), 6)
    nodes, weights = hermite_e.hermegauss(7)
    assert own.degree == 6
    assert_orthonormal(own, distribution.ppf(special.ndtr(nodes)), weights, 1e-9)
    assert own.gauss(1)[0] == pytest.approx(distribution.median(), abs=1e-12)


DATA = np.sort(np.random.default_rng(0).normal(5, 2, 300))
DISCRETE = {
    "constant": (stats.randint(3, 4), [3], [1], 0),
    "rare event": (stats.bernoulli(1e-4), [0, 1], [1 - 1e-4, 1e-4], 1),
    "binomial": (stats.binom(4, 0.5), range(5), [1, 4, 6, 4, 1], 4),
    "chaospy die": (chaospy.DiscreteUniform(1, 6), range(1, 7), [1] * 6, 5),
    "many integers": (stats.randint(0, 5000), range(5000), [1] * 5000, 8),
    "data": (stats.rv_discrete(values=(DATA, np.full(300, 1 / 300)))(), DATA, [1] * 300, 8),
    "table with a rare value": (
        stats.rv_discrete(values=([0.5, 0.7, 40], [0.3, 1e-5, 0.7 - 1e-5]))(),
        [0.5, 0.7, 40],
        [0.3, 1e-5, 0.7 - 1e-5],
        2,
    ),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_marginal_has_one_polynomial_a_value(name):
    distribution, values, weights, degree = DISCRETE[name]
    own = family(column_of(distribution), 8)
    assert own.degree == degree
    assert_orthonormal(own, np.array(values, float), np.array(weights, float))


def test_polynomials_of_unbounded_counts_have_mean_zero():
    counts = np.arange(200_000)
    for distribution in (stats.poisson(4), stats.geom(0.1), stats.zipf(4)):
        own = family(column_of(distribution), 8)
        assert own.degree >= 1
        assert_allclose(distribution.pmf(counts) @ own.evaluate(counts)[:, 1:], 0, atol=1e-8)


def test_each_element_of_an_array_input_gets_its_own_polynomials():
    columns = variables_of(stats.norm([1, 100], [2, 3])).columns
    linear = [family(column, 1).evaluate([7.0])[0, 1] for column in columns]
    assert linear == pytest.approx([3, -31])


def test_equal_marginals_share_their_recurrence():
    first, second, other = (family(column_of(stats.beta(2, b)), 3) for b in (4, 4, 4.000001))
    assert first.recurrence is second.recurrence
    assert first.recurrence is not other.recurrence


def test_gauss_rule_is_exact_to_twice_its_nodes_less_one():
    nodes, weights = family(column_of(stats.expon()), 1).gauss(5)
    assert_allclose([weights @ nodes**k for k in range(10)], special.factorial(range(10)), 1e-10)


def test_gauss_rule_of_few_values_is_those_values():
    nodes, weights = family(column_of(stats.binom(2, 0.5)), 5).gauss(6)
    assert nodes.tolist() == [0, 1, 2]
    assert_allclose(weights, [0.25, 0.5, 0.25])


@pytest.mark.parametrize("distribution", [stats.poisson(4), stats.randint(0, 100)])
@pytest.mark.parametrize("count", [1, 2, 5])
def test_rule_for_whole_numbers_stays_on_whole_numbers(distribution, count):
    nodes, weights = column_rule(column_of(distribution), count)
    assert len(nodes) <= 2 * count
    assert np.all(nodes == np.round(nodes))
    values = np.arange(100.0)
    for power in range(2 * count):
        assert weights @ nodes**power == pytest.approx(distribution.pmf(values) @ values**power)


def test_tensor_rule_integrates_a_product():
    variables = variables_of(stats.norm(), stats.uniform(), stats.bernoulli(0.25))
    nodes, weights = tensor_rule(variables, [3, 2, 4])
    assert nodes.shape == (12, 3)
    assert tensor_size(variables, [3, 2, 4]) == 12
    assert weights @ np.prod(nodes ** [4, 3, 7], axis=1) == pytest.approx(3 / 16)


def test_oversize_tensor_rule_is_refused_with_its_size():
    with pytest.raises(ValueError, match=f"{math.prod([4] * 20):,} nodes"):
        tensor_rule(variables_of(stats.norm(np.zeros(20))), 4)
