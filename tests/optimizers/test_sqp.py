"""The deterministic solvers of a gradient-based search."""

import numpy as np
import pytest
from scipy import optimize

from omuq.optimizers.gradient_based.quadratic_program import solve_quadratic
from omuq.optimizers.gradient_based.quasi_newton import Hessian, Secants
from omuq.optimizers.gradient_based.sqp import SQP, Ending, Iterate, Subproblem
from omuq.optimizers.merit import Limits

UNIT = Hessian(np.ones(2), np.zeros((2, 0)), np.zeros(0))
BOX = -np.ones(2), np.ones(2)


def dense(hessian):
    return np.diag(hessian.diagonal) + (hessian.columns * hessian.signs) @ hessian.columns.T


@pytest.mark.parametrize("size", [4, 30])
@pytest.mark.parametrize("seed", range(8))
def test_quadratic_program_agrees_with_scipy(size, seed):
    rng = np.random.default_rng(seed)
    hessian = Hessian(rng.uniform(0.1, 3, size), rng.normal(size=(size, 2)), np.ones(2))
    gradient, rows, matrix = 3 * rng.normal(size=size), rng.normal(size=(3, size)), dense(hessian)
    box = -rng.uniform(0.5, 1, size), rng.uniform(0.5, 1, size)
    inside = rows @ rng.uniform(-0.4, 0.4, size)
    limits = inside - [0, 0.1, np.inf], inside + np.array([0, 0.2, 0.1])
    move, multipliers = solve_quadratic(gradient, hessian, rows, limits, box)
    expected = optimize.minimize(
        lambda x: (x @ (gradient + matrix @ x / 2), gradient + matrix @ x),
        np.zeros(size),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(*box),
        constraints=[
            optimize.LinearConstraint(rows[own], limits[0][own], limits[1][own])
            for own in (slice(1), slice(1, None))
        ],
        options={"ftol": 1e-13, "maxiter": 300},
    )
    assert move == pytest.approx(expected.x, abs=1e-4)
    free = (box[0] < move) & (move < box[1])
    assert (gradient + matrix @ move + multipliers @ rows)[free] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("slope", [1.0, 1e-200])
def test_limit_out_of_reach_is_violated_as_little_as_possible(slope):
    limits = np.array([5.0]), np.array([np.inf])
    move, _ = solve_quadratic(np.array([1.0, 0.5]), UNIT, np.array([[slope, 0]]), limits, BOX)
    assert move == pytest.approx([1, -0.5], abs=1e-6)


def test_hessian_meets_the_latest_secant_and_is_positive_definite():
    rng, secants, matrix = np.random.default_rng(0), Secants(), np.diag([1.0, 2, 3, 4])
    for move in rng.normal(size=(10, 4)):
        secants.add(move, matrix @ move)
    hessian = secants.hessian(1.0, 4)
    assert hessian @ move == pytest.approx(matrix @ move)
    assert np.linalg.eigvalsh(dense(hessian)).min() > 0


def hock_schittkowski_71(x):
    def values(x):
        return np.array([x[0] * x[3] * x[:3].sum() + x[2], x.prod(), x @ x])

    return Iterate(x, values(x), np.imag([values(x + h) for h in 1e-30j * np.eye(4)]).T / 1e-30)


def test_sqp_solves_problem_71_of_hock_and_schittkowski():
    limits = Limits(np.array([-np.inf, 25, 40]), np.array([np.inf, np.inf, 40]))
    bounds, start = (np.ones(4), np.full(4, 5.0)), hock_schittkowski_71(np.array([1.0, 5, 5, 1]))
    problem = Subproblem(hock_schittkowski_71, *bounds, limits, np.full(3, 1e-7), 0.2)
    end, ending = (sqp := SQP(start)).solve(problem, start, 20)
    assert ending is Ending.CONVERGED
    assert end.point == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-4)
    assert end.values[0] == pytest.approx(17.0140173, abs=1e-6)
    assert sqp.multipliers == pytest.approx([1, -0.55229, 0.16147], abs=1e-3)
