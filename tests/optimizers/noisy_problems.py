"""Plain functions with known optima, and a way to minimize them under seeded noise."""

import numpy as np
import pytest

from omuq.optimizers.derivative_free.implicit_filtering import implicit_filtering
from omuq.optimizers.derivative_free.nlopt_methods import bobyqa, cobyla
from omuq.optimizers.derivative_free.restarts import Restarts
from omuq.optimizers.minimize import minimize
from omuq.optimizers.problem import Problem, Response

each_method = pytest.mark.parametrize("method", [cobyla, bobyqa, implicit_filtering])


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def bowl(size):
    """A rotated quadratic of condition number 30, whose least value is 0, within [-1, 1]."""
    rng = np.random.default_rng(size)
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    hessian = rotation * np.geomspace(1, 30, size) @ rotation.T
    center = rng.uniform(-1, 1, size)
    return lambda x: (x - center) @ hessian @ (x - center)


class Noisy:
    """Adds normal noise to a function of the design, and keeps every call."""

    def __init__(self, function, noise=0.0, *, reported=True, seed=0):
        self.function, self.noise, self.reported = function, noise, reported
        self.rng = np.random.default_rng(seed)
        self.designs, self.factors, self.fresh = [], [], []

    def __call__(self, design, *, tolerance_factor, fresh):
        self.designs.append(design)
        self.factors.append(tolerance_factor)
        self.fresh.append(fresh)
        values = np.array(self.function(design), dtype=float, ndmin=1)
        errors = np.full(len(values), self.noise * (tolerance_factor if self.reported else 1))
        return Response(values + errors * self.rng.normal(size=len(values)), errors * self.reported)


def solve(method, model, start, lower=-np.inf, upper=np.inf, limits=((), ()), **options):
    """Minimize a `Noisy` model, or an exact function."""
    model = model if isinstance(model, Noisy) else Noisy(model)
    arrays = [*np.broadcast_arrays(start, lower, upper), *limits]
    problem = Problem(model, *(np.array(a, dtype=float) for a in arrays))
    return minimize(Restarts(problem, method, **options))
