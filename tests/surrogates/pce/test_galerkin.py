import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import linalg, stats

import omuq
from omuq.surrogates.orthogonal.sparse_grid import sparse_rule, sparse_size
from omuq.surrogates.pce.galerkin import Galerkin
from omuq_components import lorenz
from tests.surrogates.evaluators import FunctionEvaluator, placed
from tests.surrogates.spaces import random_points, variables_of

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.array([0.0, 0.5, 2.0])


def first_state(times, states):
    return {"y": states[0]}


DECAY = omuq.ODE(lambda t, state, rate: -rate * state, lambda: [1.0], TIMES, first_state)


def decay_evaluator(distribution=None):
    variables = variables_of(rate=distribution or stats.uniform(1, 2))
    return FunctionEvaluator(variables, lambda rate: {"y": np.exp(-np.outer(rate, TIMES))})


def shaped_evaluator(times, design=None, **distributions):
    """A bench for tests that never look at the model's values."""

    def model(**inputs):
        return {"y": np.zeros((len(inputs[next(iter(distributions))]), len(times)))}

    return FunctionEvaluator(variables_of(**distributions), model, design)


def uniform_decay_moment(order):
    exponent = order * TIMES[1:]
    return np.r_[1.0, (np.exp(-exponent) - np.exp(-3 * exponent)) / (2 * exponent)]


@pytest.mark.parametrize("stiff", [False, True])
def test_decay_at_a_random_rate_has_its_exact_moments(stiff):
    evaluator = decay_evaluator()
    expansion = placed(Galerkin(replace(DECAY, stiff=stiff), 7), evaluator)
    mean, variance = expansion.moments()
    np.testing.assert_allclose(mean, uniform_decay_moment(1), rtol=1e-4)
    np.testing.assert_allclose(variance, uniform_decay_moment(2) - mean**2, rtol=1e-3)
    points = random_points(evaluator.variables, 20)
    np.testing.assert_allclose(expansion.predict(points), evaluator.values(points), atol=1e-5)
    assert (expansion.details["degree"], expansion.details["terms"]) == (7, 8)


@pytest.mark.parametrize(("rhs_degree", "nodes"), [(1, 3), (2, 4)])
def test_coefficients_follow_the_galerkin_system_of_hermite_polynomials(rhs_degree, nodes):
    evaluator = decay_evaluator(stats.norm(1, 0.5))
    ode = replace(DECAY, rhs_degree=rhs_degree, cost=0.5)
    coupling = np.diag(np.sqrt([1, 2]), 1)
    system = np.eye(3) + 0.5 * (coupling + coupling.T)
    expected = np.transpose([linalg.expm(-t * system)[0] for t in TIMES])
    np.testing.assert_allclose(
        placed(Galerkin(ode, 2), evaluator).coefficients, expected, atol=1e-7
    )
    assert evaluator.cost == 0.5 * nodes


def test_a_quadratic_equation_is_projected_and_not_solved_at_the_nodes():
    # With y = a + bξ, the projection of y' = -y² is (a ± b)' = -(a ± b)².
    ode = omuq.ODE(lambda t, state: -(state**2), lambda start: [start], TIMES, first_state)
    expansion = placed(Galerkin(ode, 1), shaped_evaluator(TIMES, start=stats.uniform(1, 12**0.5)))
    high, low = (1 / (TIMES + 1 / (1 + 3**0.5 + sign)) for sign in (1, -1))
    np.testing.assert_allclose(expansion.coefficients, [(high + low) / 2, (high - low) / 2], 1e-5)


@pytest.mark.parametrize(("kind", "terms", "nodes"), [("total", 6, 11), ("tensor", 32, 32)])
def test_many_inputs_take_a_sparse_rule_if_the_basis_allows(kind, terms, nodes):
    ode = omuq.ODE(lambda t, state, push: [push.sum(axis=1)], lambda: [0], TIMES, first_state)
    evaluator = shaped_evaluator(TIMES, push=stats.norm(np.ones(5)))
    expansion = placed(Galerkin(ode, 1, kind), evaluator)
    np.testing.assert_allclose(expansion.moments(), [5 * TIMES, 5 * TIMES**2], atol=1e-9)
    assert (expansion.details["terms"], evaluator.cost) == (terms, nodes)


def test_sparse_rule_is_exact_to_its_total_degree():
    distributions = [stats.expon(), stats.norm(1, 2), stats.uniform(), stats.poisson(2)]
    variables = variables_of(*distributions)
    nodes, weights = sparse_rule(variables, 3)
    moments = np.array([[own.moment(order) for order in range(6)] for own in distributions])
    for powers in itertools.product(range(6), repeat=4):
        if sum(powers) <= 5:
            expected = moments[range(4), powers].prod()
            assert weights @ np.prod(nodes**powers, axis=1) == pytest.approx(expected, rel=1e-6)
    assert len(weights) <= sparse_size(variables, 3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("stiff", [False, True])
def test_accuracy_does_not_depend_on_the_scale_of_a_state_that_starts_at_rest(scale, stiff):
    def rhs(t, state, rate, load):
        return [30 * (load * rate * (t > 0.1) - state[0])]

    ode = omuq.ODE(rhs, lambda: [0.0], [0.2, 5.0], first_state, stiff=stiff)
    evaluator = shaped_evaluator(
        ode.times, {"load": scale, "unused": "text"}, rate=stats.uniform(1, 2)
    )
    mean, _ = placed(Galerkin(ode, 1), evaluator).moments()
    np.testing.assert_allclose(mean / scale, [2 - 2 * math.exp(-3), 2], rtol=1e-4)


def test_an_expansion_is_paid_for_once_and_another_equation_again():
    evaluator = decay_evaluator()
    first = placed(Galerkin(DECAY, 2), evaluator)
    placed(Galerkin(DECAY, 2), evaluator)
    assert evaluator.cost == Galerkin(DECAY, 2)._placed_cost(evaluator.variables) == 4
    doubled = placed(Galerkin(replace(DECAY, initial=lambda: [2.0]), 2), evaluator)
    np.testing.assert_allclose(doubled.coefficients, 2 * first.coefficients, atol=1e-6)
    assert evaluator.cost == 8


@pytest.mark.parametrize(
    ("rate", "stiff"),
    [
        (lambda t, y: y**2, False),
        (lambda t, y: y**2, True),
        (lambda t, y: np.exp(y), False),
        (lambda t, y: y * np.sqrt(0.5 - t), False),
        (lambda t, y: y * np.sqrt(0.5 - t), True),
        (lambda t, y: y * math.exp(1e4 * (t > 0.5)), False),
        (lambda t, y: 300 * y, False),
        (lambda t, y: -1e7 * (t > 0.5) * (y - 1), False),
        (lambda t, y: -2 * np.sign(y), False),
    ],
)
def test_a_diverging_system_ends_soon_and_is_constant_from_then_on(rate, stiff):
    calls = []

    def rhs(t, state):
        calls.append(t)
        return rate(t, state)

    ode = omuq.ODE(rhs, lambda start: [start], [0.1, 2.0], first_state, stiff=stiff)
    expansion = placed(Galerkin(ode, 2), shaped_evaluator(ode.times, start=stats.uniform(1, 0.5)))
    _, variance = expansion.moments()
    assert np.isfinite(expansion.coefficients).all()
    assert variance[0] > 0 == variance[1]
    assert 0.1 < expansion.details["diverged_at"] < 1
    assert len(calls) < 12_000


def test_a_stiff_equation_is_followed_if_it_is_declared():
    def rhs(t, state, target):
        return [1e7 * (target - state[0])]

    ode = omuq.ODE(rhs, lambda: [0.0], [1.0], first_state, stiff=True)
    expansion = placed(Galerkin(ode, 1), shaped_evaluator([1.0], target=stats.norm(3, 2)))
    np.testing.assert_allclose(expansion.moments(), [[3], [4]], rtol=1e-5)


def test_outputs_that_are_not_finite_become_constants():
    ode = replace(DECAY, outputs=lambda times, states: {"y": states[0] / times})
    coefficients = placed(Galerkin(ode, 2), decay_evaluator()).coefficients
    assert not coefficients[:, 0].any()
    assert coefficients[:, 1:].all()


def lorenz_gains(case, times, seed):
    """How many times less the RMSE is than Monte Carlo's at a cost of 700, and the cost."""
    ode = omuq.ODE(
        partial(lorenz.lorenz_rhs, case=case), lorenz.lorenz_initial, times, lorenz.lorenz_outputs
    )
    inputs = {name: stats.norm(*own) for name, own in lorenz.LORENZ_INPUTS[case].items()}
    evaluator = FunctionEvaluator(
        variables_of(**inputs), partial(lorenz.lorenz, case=case, times=times)
    )
    expansion = placed(Galerkin(ode), evaluator.with_pilot(128, remaining=572, seed=seed))
    points = random_points(evaluator.variables, 3000, seed=99)
    correlation = stats.pearsonr(evaluator.values(points), expansion.predict(points)).statistic
    return np.sqrt((1 - evaluator.cost / 700) / (1 - correlation**2)), evaluator.cost


@pytest.mark.parametrize(
    ("times", "least"), [((1,), [100]), ((2,), [10]), ((1, 2, 3), [100, 10, 1])]
)
def test_split_gives_the_gains_of_the_lorenz_system_with_fixed_points(times, least):
    gains, cost = lorenz_gains("fixed_points", times, seed=0)
    assert np.all(gains > least)
    assert cost <= 572


def test_split_spends_next_to_nothing_on_the_chaotic_lorenz_system():
    assert np.median([lorenz_gains("chaotic", (3,), seed)[1] for seed in range(3)]) == 7


def test_split_spends_more_for_a_tighter_tolerance_and_no_more_than_it_saves():
    degrees = []
    for plain_runs in 1e3, 1e6, 1e9:
        evaluator = decay_evaluator().with_pilot(32, plain_runs=plain_runs)
        expansion = placed(Galerkin(DECAY), evaluator)
        points = random_points(evaluator.variables, 2000, seed=1)
        values = evaluator.values(points)
        left = np.var(values - expansion.predict(points), axis=0).max() / values.var(axis=0).max()
        assert evaluator.cost + left * plain_runs < 100
        degrees.append(expansion.details["degree"])
    assert degrees == sorted(set(degrees))


@pytest.mark.parametrize("remaining", [0, 1, 8, 12, 20, 50])
def test_split_stays_within_the_remaining_budget(remaining):
    evaluator = decay_evaluator().with_pilot(32, remaining=remaining)
    expansion = placed(Galerkin(DECAY), evaluator)
    assert sum(tried["cost"] for tried in expansion.details["tried"]) == evaluator.cost <= remaining
    assert (expansion.details["degree"] > 0) == (remaining >= 8)


def test_split_looks_past_a_useless_first_degree_if_that_is_cheap():
    ode = omuq.ODE(lambda t, state, x: [x**2], lambda: [0], [1.0], first_state)
    evaluator = FunctionEvaluator(variables_of(x=stats.norm()), lambda x: {"y": x**2})
    assert placed(Galerkin(ode), evaluator.with_pilot(32, remaining=1000)).details["degree"] == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rhs": lambda t, state, rat: state}, "'rate' is not an input .* Did you mean 'rat'"),
        ({"rhs": lambda t, state, rate: -rate * state[0]}, "`rhs` .* 1 in all, and gave 5 rows"),
        ({"rhs": lambda t, state, rate: [state]}, r"row 0 from `rhs` .* shape \(1, 5\)"),
        ({"rhs": lambda t, state, rate: None}, "`rhs` .* gave None"),
        ({"initial": lambda rate: rate}, "`initial` .* A single state is a list of one row"),
        ({"initial": lambda: 1.0}, "`initial` .* gave 1.0"),
        ({"outputs": lambda times, states: states[0]}, "must return a dict"),
    ],
)
def test_mistakes_that_the_inputs_show_are_refused_before_any_run(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Galerkin(replace(DECAY, **changes))._check(variables_of(rate=stats.uniform()))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": lambda strat: [strat]}, "`initial` .* needs 'strat'.* Did you mean 'start'"),
        ({"outputs": lambda times, states: {"Y": states[0]}}, "'y' is not an output"),
        ({"outputs": lambda times, states: {"y": states[0].T}}, r"shape \(3, 5\) for 5 samples"),
    ],
)
def test_mistakes_that_the_design_and_outputs_show_are_refused_at_no_cost(changes, message):
    evaluator = shaped_evaluator(TIMES, {"start": 1.0}, rate=stats.uniform())
    with pytest.raises(ValueError, match=message):
        placed(Galerkin(replace(DECAY, **changes), 2), evaluator)
    assert evaluator.cost == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"times": [1, 1]}, "`times` must"),
        ({"times": [-1]}, "`times` must"),
        ({"times": "soon"}, "`times` must"),
        ({"cost": -1}, "`cost` must"),
        ({"rhs_degree": 0}, "`rhs_degree` must"),
        ({"rhs": lambda state: state}, r"rhs\(t, state, \*\*inputs\)"),
        ({"initial": [1.0]}, "`initial` must be a function"),
    ],
)
def test_an_unusable_equation_is_refused_at_once(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(DECAY, **changes)


def test_a_system_that_is_too_large_is_refused_with_its_size():
    with pytest.raises(ValueError, match="degree 3 in 28 inputs has 4,495 terms"):
        Galerkin(DECAY, 3)._check(variables_of(rate=stats.norm(np.zeros(28))))
