"""The limits that a search keeps to, its final check, and what it says of its result."""

import numpy as np
import pytest

from omuq.optimizers.derivative_free.nlopt_methods import bobyqa, cobyla
from omuq.optimizers.problem import Status
from tests.optimizers.noisy_problems import Noisy, bowl, each_method, rosenbrock, solve


@each_method
@pytest.mark.parametrize("limit", [1, 2, 3, 7, 20])
def test_the_evaluation_limit_includes_the_check(method, limit):
    model = Noisy(rosenbrock, 1e-3)
    outcome = solve(method, model, [-1.2, 1], max_evaluations=limit)
    assert outcome.status is Status.MAX_EVALUATIONS
    assert len(model.designs) == outcome.evaluations == limit
    assert model.fresh == [False] * (limit - 1) + [True]
    assert list(model.designs[-1]) == list(outcome.design)


@each_method
def test_the_same_problem_gives_the_same_designs(method):
    first, second = Noisy(bowl(3), 0.01), Noisy(bowl(3), 0.01)
    for model in (first, second):
        solve(method, model, [2, 2, 2])
    assert np.array_equal(first.designs, second.designs)


@each_method
def test_only_the_check_repeats_a_design(method):
    model = Noisy(bowl(2), 0.01)
    solve(method, model, [2, 2], -3, 3)
    searched = np.array(model.designs)[~np.array(model.fresh)]
    assert len(np.unique(searched, axis=0)) == len(searched)


@pytest.mark.parametrize("least", [0.1, 1.0])
def test_tolerances_tighten_as_far_as_allowed_and_the_check_uses_the_users(least):
    model = Noisy(bowl(2), 0.01)
    solve(bobyqa, model, [2, 2], -3, 3, min_tolerance_factor=least)
    assert (min(model.factors), max(model.factors), model.factors[-1]) == (least, 1, 1)


def test_the_reported_value_is_not_the_luckiest():
    # On a flat objective, the least of 20 values lies 1.9 errors too low on average.
    reported = [
        solve(bobyqa, Noisy(lambda x: 0, 1.0, seed=seed), [0.5], 0, 1).response.values[0]
        for seed in range(60)
    ]
    assert abs(np.mean(reported)) < 3 / np.sqrt(60)


def test_feasibility_is_judged_by_the_check():
    class Flattering(Noisy):
        def __call__(self, design, **steering):
            response = super().__call__(design, **steering)
            response.values[1] += 10 * steering["fresh"]
            return response

    model = Flattering(lambda x: [-x[0], x[0]], 0.01)
    assert solve(cobyla, model, [0], -1, 1, ([-np.inf], [0.5])).status is Status.INFEASIBLE


@pytest.mark.parametrize("noise", [0, 0.01])
def test_constraints_that_cannot_be_met_end_at_the_least_violation(noise):
    model = Noisy(lambda x: [x.sum(), 1 + x @ x], noise)
    outcome = solve(cobyla, model, [2, 1], -3, 3, ([-np.inf], [0]))
    assert outcome.status is Status.INFEASIBLE
    assert outcome.design @ outcome.design < 0.05


@each_method
@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_objective_without_a_minimum_is_no_success(method, noise):
    model = Noisy(lambda x: x[0] - 2 * x[1], noise)
    assert solve(method, model, [1, 1]).status is Status.UNBOUNDED
    assert np.isfinite(model.designs).all()


@each_method
def test_a_constant_objective_leaves_the_start(method):
    outcome = solve(method, lambda x: 5.0, [1, 2])
    assert outcome.status is Status.SUCCESS
    assert list(outcome.design) == [1, 2]


@each_method
def test_fixed_variables_stay_fixed(method):
    outcome = solve(method, lambda x: (x[0] - x[1]) ** 2, [0, 0], [-3, 2], [3, 2])
    assert outcome.design == pytest.approx([2, 2], abs=1e-5)
    outcome = solve(method, lambda x: x.sum(), [0, 0], 2, 2)
    assert (outcome.status, outcome.evaluations) == (Status.SUCCESS, 1)


@each_method
def test_a_start_that_fails_is_left(method):
    outcome = solve(method, lambda x: np.inf if x[0] > 1.5 else bowl(2)(x), [2, 2], -3, 3)
    assert outcome.status is Status.SUCCESS
    assert bowl(2)(outcome.design) < 1e-8


@each_method
@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError, ValueError])
def test_other_exceptions_reach_the_caller(method, error):
    def breaks(x):
        if len(model.designs) == 12:
            raise error("from the model")
        return rosenbrock(x)

    model = Noisy(breaks)
    with pytest.raises(error, match="from the model"):
        solve(method, model, [-1.2, 1])
    assert len(model.designs) == 12
