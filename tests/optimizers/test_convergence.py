"""Each method finds known optima, to within the noise."""

import numpy as np
import pytest

from omuq.optimizers.derivative_free.implicit_filtering import implicit_filtering
from omuq.optimizers.derivative_free.nlopt_methods import bobyqa, cobyla
from omuq.optimizers.problem import Status
from tests.optimizers.noisy_problems import Noisy, bowl, each_method, rosenbrock, solve

INF = np.inf


@each_method
def test_exact_rosenbrock_is_solved(method):
    outcome = solve(method, rosenbrock, [-1.2, 1])
    assert outcome.status is Status.SUCCESS
    assert outcome.design == pytest.approx([1, 1], abs=1e-4)
    assert outcome.evaluations < 500


@each_method
@pytest.mark.parametrize("reported", [True, False])
def test_noisy_rosenbrock_is_solved_to_the_noise(method, reported):
    for seed in range(3):
        model = Noisy(rosenbrock, 1e-3, reported=reported, seed=seed)
        outcome = solve(method, model, [-1.2, 1], -2, 2)
        assert outcome.status is Status.SUCCESS
        assert rosenbrock(outcome.design) < 3e-3


@each_method
@pytest.mark.parametrize("size", [1, 4, 10])
def test_noisy_bowl_is_solved_to_the_noise_in_few_evaluations(method, size):
    outcome = solve(method, Noisy(bowl(size), 0.01), np.full(size, 2.0), -3, 3)
    assert bowl(size)(outcome.design) < 0.01
    assert outcome.evaluations < 60 * size


def test_twenty_noisy_variables():
    outcome = solve(implicit_filtering, Noisy(bowl(20), 0.01), np.full(20, 2.0))
    assert bowl(20)(outcome.design) < 0.02


@each_method
@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_scale_and_offset_of_the_objective_do_not_matter(method, scale, offset):
    model = Noisy(lambda x: offset + scale * bowl(3)(x), 0.01 * scale)
    assert bowl(3)(solve(method, model, [2, 2, 2], -3, 3).design) < 0.01


@each_method
@pytest.mark.parametrize("bound", [3, 1e20, INF])
def test_scale_of_the_variables_does_not_matter(method, bound):
    sizes = np.array([1e-6, 1, 1e6])
    model = Noisy(lambda x: bowl(3)(x / sizes), 0.01)
    outcome = solve(method, model, 2 * sizes, -bound * sizes, bound * sizes)
    assert bowl(3)(outcome.design / sizes) < 0.01


@each_method
@pytest.mark.parametrize("start", [0, 1e-9])
def test_a_start_that_tells_nothing_of_the_scale(method, start):
    optimum = np.array([1000, -2e-3])
    outcome = solve(method, lambda x: np.sum((x / optimum - 1) ** 2), [start, start])
    assert outcome.design == pytest.approx(optimum, rel=1e-4)


@each_method
def test_a_start_beside_a_bound_is_evaluated_and_left(method):
    model = Noisy(bowl(2))
    outcome = solve(method, model, [3 - 1e-9, -3], -3, 3)
    assert list(model.designs[0]) == [3 - 1e-9, -3]
    assert bowl(2)(outcome.design) < 1e-9
    assert np.abs(model.designs).max() <= 3


def test_implicit_filtering_steps_over_ripples():
    def rippled(x):
        return x @ x + 0.05 * np.sum(1 - np.cos(80 * x))

    assert rippled(solve(implicit_filtering, rippled, [1.7, -1.3], -2, 3).design) < 0.02


@pytest.mark.parametrize("noise", [0, 1e-2])
def test_hock_schittkowski_71(noise):
    def responses(x):
        return [x[0] * x[3] * x[:3].sum() + x[2], x.prod(), x @ x]

    outcome = solve(cobyla, Noisy(responses, noise), [1, 5, 5, 1], 1, 5, ([25, 40], [INF, 40]))
    objective, product, norm = responses(outcome.design)
    assert outcome.status is Status.SUCCESS
    assert [objective, norm] == pytest.approx([17.0140173, 40], abs=2 * noise + 1e-5)
    assert product > 25 - 2 * noise - 1e-5


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_scale_of_a_constraint_does_not_matter(scale):
    outcome = solve(
        cobyla, lambda x: [x.sum(), scale * x @ x], [3, 0], limits=([-INF], [2 * scale])
    )
    assert outcome.status is Status.SUCCESS
    assert outcome.design == pytest.approx([-1, -1], abs=1e-4)


def test_a_noisy_constraint_is_met_within_its_error():
    for seed in range(10):
        model = Noisy(lambda x: [x.sum(), x @ x], 0.01, seed=seed)
        outcome = solve(cobyla, model, [0, 0], limits=([-INF], [2]))
        assert outcome.status is Status.SUCCESS
        assert outcome.design @ outcome.design < 2 + 0.02
        assert outcome.design.sum() < -2 + 0.03


@each_method
def test_noise_that_shrinks_with_the_objective_is_followed_down(method):
    rng = np.random.default_rng(0)
    outcome = solve(method, lambda x: (1e-3 + bowl(2)(x)) * rng.normal(1, 0.01), [2, 2], -3, 3)
    assert bowl(2)(outcome.design) < 1e-4


@each_method
def test_scattered_failures_do_not_stop_the_search(method):
    rng = np.random.default_rng(0)
    model = Noisy(lambda x: np.nan if rng.random() < 0.15 else bowl(3)(x), 0.01)
    outcome = solve(method, model, [2, 2, 2], -3, 3)
    assert outcome.status is Status.SUCCESS
    assert bowl(3)(outcome.design) < 0.03


@pytest.mark.parametrize("method", [cobyla, bobyqa])
def test_the_search_slides_along_a_failing_region(method):
    model = Noisy(lambda x: np.nan if x.sum() < 1 else x @ x, 1e-2)
    design = solve(method, model, [2, 1], -3, 3).design
    assert 0.5 <= design @ design < 0.55
