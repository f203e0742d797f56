"""The bundle method and the test for a kink, on functions with known optima."""

import numpy as np
import pytest
from scipy import stats

from omuq.optimizers.nonsmooth.bundle import Bundle
from omuq.optimizers.nonsmooth.cutting_planes import Unproven
from omuq.optimizers.nonsmooth.kink_test import has_kink

STEEP, TOLERANCE = 100.0, 0.01
KINKS = {
    "straight": lambda z: abs(z[0]),
    "several": lambda z: abs(z[:-1]).sum(),
    "largest": lambda z: max(z[0], z[1] - z[0], -z[1] - z[0]),
    "bent": lambda z: abs(z[0] - 0.4 * z[1] ** 2),
}


def minimized(function, size):
    def rows(points):
        return [None if (own := function(at)) is None else own / STEEP for at in points]

    bounds, start = (np.full(size, -2.0), np.full(size, 2.0)), np.linspace(-1.5, 1.5, size)
    tolerances = np.full(len(function(start)), TOLERANCE / STEEP)
    bundle = Bundle(rows, bounds, tolerances, np.random.default_rng(0))
    bundle.begin(start)
    bundle.minimize()
    return function(bundle.best.point)


@pytest.mark.parametrize("size", [3, 8])
@pytest.mark.parametrize("kink", KINKS)
def test_a_ridge_in_any_direction_is_followed_to_its_end(kink, size):
    axes = stats.ortho_group.rvs(size, random_state=size)

    def function(x):
        z = axes @ (x - 0.3)
        return np.array([STEEP * KINKS[kink](z) + 0.03 * z @ z])

    assert minimized(function, size)[0] < TOLERANCE


def test_a_kink_in_a_limit_is_followed_too():
    def function(x):
        return np.array([x[0] + x[1], STEEP * abs(x[0] - x[1]) + x @ x - 2])

    price, excess = minimized(function, 2)
    assert price == pytest.approx(-2, abs=TOLERANCE)
    assert excess < TOLERANCE


def test_noise_that_drowns_the_differences_proves_nothing():
    with pytest.raises(Unproven):
        minimized(lambda x: np.array([abs(x.sum()) + 0.01 * np.sin(1e12 * x[0])]), 2)


@pytest.mark.parametrize(
    ("function", "is_kink"),
    [
        (lambda t, draw: 5 * abs(t - 0.37) + t**2, True),
        (lambda t, draw: 5 * abs(t - 0.5), True),
        (lambda t, draw: np.cosh(6 * t), False),
        (lambda t, draw: 1.0 * (t > 0.37), False),
        (lambda t, draw: 5 * abs(t - 0.37 - 0.2 * draw), False),
    ],
)
def test_only_a_kink_that_stays_in_place_counts(function, is_kink):
    assert has_kink(function, 0.5, TOLERANCE) == is_kink
