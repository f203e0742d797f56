import itertools

import numpy as np
import pytest

from omuq.surrogates.pce.factorial import (
    distinct_runs,
    fraction_of,
    nested_designs,
    smallest_design,
)


def terms_up_to(factors, order):
    subsets = (s for size in range(order + 1) for s in itertools.combinations(range(factors), size))
    return [list(subset) for subset in subsets]


def products(design, order):
    levels = np.where(design.high(), 1.0, -1.0)
    terms = terms_up_to(len(design.masks), order)
    return np.column_stack([levels[:, term].prod(axis=1) for term in terms])


def is_orthogonal(design, order):
    columns = products(design, order)
    return np.array_equal(columns.T @ columns, design.runs * np.eye(columns.shape[1]))


@pytest.mark.parametrize("interactions", [1, 2, 3, 4])
@pytest.mark.parametrize("factors", [1, 2, 3, 5, 6, 8, 9, 11])
def test_no_two_terms_are_aliased_and_no_run_is_repeated(factors, interactions):
    design = smallest_design(factors, interactions)
    assert is_orthogonal(design, interactions)
    assert len(np.unique(design.high(), axis=0)) == design.runs


# The longest binary linear codes of distance 3, 5 and 7 with a given number of checks.
@pytest.mark.parametrize(
    ("interactions", "most_factors"),
    [
        (1, {4: 3, 8: 7, 64: 63, 1024: 1023}),
        (2, {16: 5, 32: 6, 64: 8, 128: 11, 256: 17, 512: 23, 1024: 33, 2048: 47, 4096: 65}),
        (3, {64: 7, 128: 8, 256: 9, 512: 11, 1024: 15, 2048: 23, 4096: 24}),
    ],
)
def test_designs_are_as_small_as_the_best_known(interactions, most_factors):
    for runs, factors in most_factors.items():
        assert smallest_design(factors, interactions).runs == runs
        assert smallest_design(factors + 1, interactions).runs == 2 * runs


@pytest.mark.parametrize("factors", [18, 23, 24, 33, 34, 47, 48, 65, 66, 70, 127, 128, 257])
def test_large_designs_have_resolution_five(factors):
    design = smallest_design(factors, 2)
    aliases = {a ^ b for a, b in itertools.combinations((0, *design.masks), 2)}
    assert len(aliases - {0}) == factors * (factors + 1) // 2
    assert max(design.masks) < design.runs


@pytest.mark.parametrize(("factors", "interactions"), [(4, 1), (8, 1), (6, 2), (9, 2), (8, 3)])
def test_a_higher_resolution_is_taken_where_it_costs_nothing(factors, interactions):
    means = products(smallest_design(factors, interactions), 2 * interactions + 1).mean(axis=0)
    assert not means[1:].any()


@pytest.mark.parametrize(("factors", "interactions"), [(258, 2), (40, 3), (17, 17), (5000, 5000)])
def test_a_design_that_is_too_large_is_not_built(factors, interactions):
    assert smallest_design(factors, interactions) is None


@pytest.mark.parametrize(("factors", "interactions", "runs"), [(8, 1, 16), (12, 2, 256)])
def test_a_fraction_lies_inside_its_design(factors, interactions, runs):
    whole = smallest_design(factors, interactions + 1)
    part = fraction_of(whole, interactions)
    assert part.runs == runs
    assert is_orthogonal(part, interactions)
    assert set(map(bytes, part.high())) < set(map(bytes, whole.high()))


@pytest.mark.parametrize(("factors", "most_runs"), [(3, 8), (7, 100), (12, 1100), (20, 4096)])
def test_nested_designs_grow_within_their_budget_and_share_runs(factors, most_runs):
    designs = nested_designs(factors, most_runs)
    sizes = [design.runs for design in designs.values()]
    assert sizes == sorted(set(sizes))
    assert distinct_runs(designs.values()) == sizes[-1] <= most_runs
    assert all(is_orthogonal(design, order) for order, design in designs.items())


def test_contrasts_are_the_least_squares_fit():
    design = smallest_design(7, 2)
    values = np.random.default_rng(0).normal(size=(design.runs, 3))
    terms = np.array([np.isin(np.arange(7), term) for term in terms_up_to(7, 2)], dtype=int)
    expected = np.linalg.lstsq(products(design, 2), values)[0]
    np.testing.assert_allclose(design.contrasts(values, terms), expected, atol=1e-13)
