import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from omuq.surrogates.orthogonal.basis import Basis, basis, basis_size, count_terms
from omuq.surrogates.orthogonal.expansion import Expansion, project
from omuq.surrogates.orthogonal.quadrature import tensor_rule
from tests.surrogates.spaces import random_points, variables_of

NORMALS = variables_of(*[stats.norm()] * 4)
MIXED = variables_of(stats.norm(3, 2), stats.bernoulli(0.3), stats.randint(1, 2), stats.beta(2, 3))


@pytest.mark.parametrize("interactions", [None, 1, 2])
@pytest.mark.parametrize("kind", ["total", "tensor"])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_basis_holds_each_allowed_term_once(degree, kind, interactions):
    for variables, ends in ((MIXED, [9, 1, 0, 9]), (NORMALS, [9] * 4)):
        expected = [
            list(index)
            for index in itertools.product(*(range(min(degree, end) + 1) for end in ends))
            if kind == "tensor" or sum(index) <= degree
            if np.count_nonzero(index) <= (interactions or 4)
        ]
        indices = basis(variables, degree, kind, interactions).indices
        assert sorted(indices.tolist()) == expected
        assert not indices[0].any()
        assert count_terms(variables, degree, kind, interactions) == len(expected)
    assert basis_size(4, degree, kind, interactions) == len(expected)


def test_terms_are_products_of_the_polynomials():
    x = random_points(NORMALS, 5)
    terms = Basis(NORMALS, np.array([[0, 0, 0, 0], [0, 1, 0, 0], [2, 0, 1, 1]])).evaluate(x)
    expected = [np.ones(5), x[:, 1], (x[:, 0] ** 2 - 1) / 2**0.5 * x[:, 2] * x[:, 3]]
    assert_allclose(terms.T, expected, atol=1e-12)


def test_basis_is_orthonormal():
    nodes, weights = tensor_rule(MIXED, 5)
    terms = basis(MIXED, 4).evaluate(nodes)
    assert_allclose(terms.T * weights @ terms, np.eye(terms.shape[1]), atol=1e-12)


@pytest.mark.parametrize(("kind", "size"), [("total", "96,560,646"), ("tensor", "about 1e78")])
def test_oversize_basis_is_refused_with_its_size(kind, size):
    with pytest.raises(ValueError, match=f"{size} terms"):
        basis(variables_of(stats.norm(np.zeros(100))), 5, kind)


def expansion_of(function, degree=2):
    nodes, weights = tensor_rule(NORMALS, degree + 1)
    return project(basis(NORMALS, degree), nodes, weights, np.column_stack(function(*nodes.T)))


def test_moments_and_sobol_indices_follow_from_the_coefficients():
    expansion = expansion_of(lambda a, b, c, d: [5 + a + 2 * a * b + c**2, 0 * a + 0.1, 0 * a])
    assert_allclose(expansion.moments(), [[6, 0.1, 0], [7, 0, 0]], atol=1e-12)
    first, total = expansion.sobol()
    assert_allclose(first.T, [[1 / 7, 0, 2 / 7, 0], [0] * 4, [0] * 4], atol=1e-12)
    assert_allclose(total.T, [[5 / 7, 4 / 7, 2 / 7, 0], [0] * 4, [0] * 4], atol=1e-12)


def test_sum_of_expansions_merges_their_terms():
    cubic = Basis(NORMALS, np.array([[0, 0, 0, 0], [1, 1, 1, 0], [1, 0, 0, 0]]))
    total = expansion_of(lambda a, b, c, d: [a + d], 1) + Expansion(cubic, np.c_[[1.0, 2, 3]])
    a, b, c, d = (x := random_points(NORMALS, 7)).T
    assert_allclose(total.predict(x)[:, 0], 1 + 4 * a + d + 2 * a * b * c, atol=1e-12)
    assert total.moments()[1] == pytest.approx(21)
    assert total.details == {"degree": 3, "terms": 6}


def test_expansions_in_different_inputs_are_not_added():
    ours, theirs = (Expansion(basis(own, 0), np.ones((1, 1))) for own in (NORMALS, MIXED))
    with pytest.raises(ValueError, match="different random inputs"):
        ours + theirs


def test_prediction_takes_bounded_memory():
    terms, points = basis(NORMALS, 8), random_points(NORMALS, 50_000)
    expansion = Expansion(terms, np.ones((len(terms), 1)))
    tracemalloc.start()
    values = expansion.predict(points)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(terms) * len(points) / 10
    assert_allclose(values[-3:, 0], terms.evaluate(points[-3:]).sum(axis=1))
    assert expansion.predict(points[:0]).shape == (0, 1)
