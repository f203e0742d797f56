"""A convex quadratic program in a box, by an interior-point method (Mehrotra 1992).

Its constraints are elastic: one that cannot be met is violated as little as possible. With few
constraints, the work grows only in proportion to the number of variables.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import linalg

from .quasi_newton import Hessian

#: The price of a violation, where the objective and each constraint have a slope of about 1.
ELASTICITY = 1e4
#: The duality gap to reach, on that scale.
GAP = 1e-11
MOST_ITERATIONS = 60
#: The share of the way to the boundary that a step may go.
TO_BOUNDARY = 0.995
#: A variable that a multiplier holds this near to a bound, as a share of its range, is put on it.
ON_BOUND = 1e-6


def solve_quadratic(
    gradient: np.ndarray,
    hessian: Hessian,
    jacobian: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    box: tuple[np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The best move within a finite ``box``, with ``jacobian @ move`` within the ``limits``.

    Also gives each constraint's multiplier, which is positive at an upper limit.
    """
    half = (box[1] - box[0]) / 2
    size = half.max()
    # Only a limit that can be reached within the box counts.
    middle, reach = jacobian @ (box[0] + half), np.abs(jacobian) @ half
    binds = np.array([middle - reach <= limits[0], middle + reach >= limits[1]]) & (reach > 0)
    kept = np.flatnonzero(binds.any(axis=0))
    # How far one lies out of reach makes no difference to the move.
    reachable = np.clip(limits, middle - 2 * reach, middle + 2 * reach)
    norms = size * np.hypot.reduce(jacobian[kept], axis=1, initial=0.0)
    sides, owners = np.nonzero(binds[:, kept])
    signs = 2.0 * sides - 1
    scale = size * np.linalg.norm(gradient) + size**2 * np.median(hessian.diagonal)
    factor = size**2 / scale
    program = _Program(
        gradient * size / scale,
        Hessian(hessian.diagonal * factor, hessian.columns * np.sqrt(factor), hessian.signs),
        jacobian[kept] * size / norms[:, None],
        owners,
        signs,
        signs * reachable[sides, kept[owners]] / norms[owners],
    )
    move, prices, held = program.solve(box[0] / size, box[1] / size)
    multipliers = np.zeros(len(jacobian))
    multipliers[kept] = prices * scale / norms
    return np.select(list(held), list(box), move * size), multipliers


class _Program:
    """Each inequality is ``sign * rows[owner] @ move <= limit + violation``."""

    def __init__(
        self,
        gradient: np.ndarray,
        hessian: Hessian,
        rows: np.ndarray,
        owners: np.ndarray,
        signs: np.ndarray,
        limits: np.ndarray,
    ) -> None:
        self._gradient, self._hessian, self._rows = gradient, hessian, rows
        self._owners, self._signs, self._limits = owners, signs, limits
        self._edges = np.cumsum([len(signs), len(signs), len(gradient)])
        self._columns = np.hstack([hessian.columns, rows.T])
        self._dense = None
        if 2 * self._columns.shape[1] > len(gradient):
            self._dense = (hessian.columns * hessian.signs) @ hessian.columns.T

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """The move, the multiplier of each row, and which variables are on either bound."""
        move = (lower + upper) / 2
        excess = self._sides(move) - self._limits
        violations, ones = np.maximum(excess, 0) + 1, np.ones(len(excess))
        # Each slack, violation and distance from a bound, and then the multiplier of each.
        primal = np.concatenate([violations - excess, violations, move - lower, upper - move])
        dual = np.concatenate([ones, (ELASTICITY - 1) * ones, np.ones(2 * len(move))])
        left = 1.0
        with contextlib.suppress(linalg.LinAlgError):
            for _ in range(MOST_ITERATIONS):
                if (gap := primal @ dual) < GAP and left < GAP:
                    break
                newton = self._newton(move, primal, dual)
                _, by_primal, by_dual = newton(-primal * dual)
                length = _longest(primal, dual, by_primal, by_dual)
                share = ((primal + length * by_primal) @ (dual + length * by_dual) / gap) ** 3
                target = share * gap / len(primal) - length * by_primal * by_dual
                by_move, by_primal, by_dual = newton(target - primal * dual)
                if not np.isfinite(by_move).all():
                    break
                length = TO_BOUNDARY * _longest(primal, dual, by_primal, by_dual)
                move, primal = move + length * by_move, primal + length * by_primal
                dual, left = dual + length * by_dual, left * (1 - length)
        held = (primal < dual)[self._edges[1] :].reshape(2, -1)
        held &= primal[self._edges[1] :].reshape(2, -1) < ON_BOUND * (upper - lower)
        return move, self._summed(self._signs * dual[: self._edges[0]]), held

    def _newton(
        self, move: np.ndarray, primal: np.ndarray, dual: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Gives the steps that change the products of slacks and multipliers by so much."""
        slack, violation, below, above = np.split(primal, self._edges)
        price, spare, lifts, presses = np.split(dual, self._edges)
        weights = 1 / (slack / price + violation / spare)
        solve = self._factored(lifts / below + presses / above, self._summed(weights))
        residual = self._hessian @ move + self._gradient + self._forces(price) - lifts + presses

        def step(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            first, second, third, fourth = np.split(wanted, self._edges)
            pull = first / price - second / spare
            by_move, by_rows = solve(
                third / below - fourth / above - residual - self._forces(weights * pull)
            )
            by_sides = self._signs * by_rows[self._owners]
            by_price = weights * (by_sides + pull)
            by_violation = (second + violation * by_price) / spare
            by_bounds = (third - lifts * by_move) / below, (fourth + presses * by_move) / above
            by_primal = np.concatenate([by_violation - by_sides, by_violation, by_move, -by_move])
            return by_move, by_primal, np.concatenate([by_price, -by_price, *by_bounds])

        return step

    def _factored(
        self, added: np.ndarray, weights: np.ndarray
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """Solves with the Hessian, a diagonal ``added`` to it, and each row times its weight.

        That gives a move, and what it changes each row by.
        """
        diagonal = self._hessian.diagonal + added
        if self._dense is None:
            columns, signs = self._columns, self._hessian.signs

            def inverse(right: np.ndarray) -> np.ndarray:
                return (right.T / diagonal).T
        else:
            columns, signs, matrix = self._rows.T, np.empty(0), self._dense + np.diag(diagonal)
            if are_many := len(weights) > len(diagonal):
                matrix += (columns * weights) @ self._rows
            factor = linalg.cho_factor(matrix)

            def inverse(right: np.ndarray) -> np.ndarray:
                return np.asarray(linalg.cho_solve(factor, right, check_finite=False))

            if are_many:
                return lambda right: (move := inverse(right), self._rows @ move)
        # The identity of Sherman, Morrison and Woodbury.
        divided = inverse(columns)
        inner = columns.T @ divided + np.diag(np.r_[signs, 1 / weights])

        def solve(right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            forces = np.linalg.solve(inner, right @ divided)
            # A row's product with the move is mostly rounding, which its weight would magnify.
            return inverse(right) - divided @ forces, forces[len(signs) :] / weights

        return solve

    def _sides(self, move: np.ndarray) -> np.ndarray:
        return self._signs * (self._rows @ move)[self._owners]

    def _forces(self, prices: np.ndarray) -> np.ndarray:
        return self._summed(self._signs * prices) @ self._rows

    def _summed(self, by_side: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners, by_side, len(self._rows))


def _longest(
    primal: np.ndarray, dual: np.ndarray, by_primal: np.ndarray, by_dual: np.ndarray
) -> float:
    """The share of a step, at most all of it, that leaves nothing negative."""
    return 1 / max(1.0, np.max(-by_primal / primal), np.max(-by_dual / dual))
