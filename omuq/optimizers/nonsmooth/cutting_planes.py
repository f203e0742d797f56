"""A piecewise linear model of responses that need not be smooth (Kelley 1960).

Its *rows* are the objective, and then each limit's excess. Its *merit* is the objective plus a
price times the worst violation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

Box = tuple[np.ndarray, np.ndarray]

#: A larger program keeps only the planes of the limits that come nearest to binding.
MOST_LIMIT_PLANES = 600
PRECISION = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Unproven(Exception):
    """The model fails, is too noisy for differences, or has had all the cuts that it may."""


class Visit(NamedTuple):
    """The rows at a point."""

    point: np.ndarray
    rows: np.ndarray


class Cut(NamedTuple):
    """The rows at a point, and their slopes, of shape (rows, variables)."""

    point: np.ndarray
    rows: np.ndarray
    slopes: np.ndarray


class Lowest(NamedTuple):
    """The model's minimum in a box."""

    merit: float
    violation: float
    #: Of each plane, of shape (cuts, rows).
    multipliers: np.ndarray


def merit(rows: np.ndarray, price: float) -> float:
    """The objective, plus the price of the worst violation."""
    return float(rows[0] + price * rows[1:].max(initial=0.0))


class CuttingPlanes:
    """The largest of the cuts' planes, for moves from a centre.

    A plane that passes above the centre, as only a function that is not convex allows, is lowered
    to as far beneath it (Kiwiel 1985).
    """

    def __init__(self, cuts: Sequence[Cut], centre: Visit, price: float) -> None:
        self._price, self._origin = price, centre.rows[0]
        self._slopes = np.array([cut.slopes for cut in cuts])
        heights = np.array([cut.rows + cut.slopes @ (centre.point - cut.point) for cut in cuts])
        self._heights = centre.rows - np.abs(heights - centre.rows)
        self._heights[:, 0] -= self._origin

    def merit(self, move: np.ndarray) -> float:
        """What it predicts after a move."""
        return self._origin + merit((self._heights + self._slopes @ move).max(axis=0), self._price)

    def lowest(self, box: Box) -> Lowest:
        """By linear programming."""
        slopes, heights, is_limit, kept = self._planes(box)
        size = max(np.abs(box).max(), 1e-300)
        for options in PRECISION, {}:
            found = optimize.linprog(
                np.append(np.zeros(len(box[0])), [1, self._price]),
                np.column_stack([slopes, is_limit - 1.0, -1.0 * is_limit]),
                -heights / size,
                bounds=[*np.transpose(box) / size, (None, None), (0, None)],
                options=options,
            )
            if found.success:
                break
        else:
            raise Unproven
        multipliers = np.zeros(self._heights.shape)
        multipliers[kept] = -found.ineqlin.marginals
        return Lowest(self._origin + size * found.fun, size * found.x[-1], multipliers)

    def nearest(self, level: float, box: Box) -> np.ndarray:
        """The shortest move to a merit of ``level`` (Lemaréchal, Nemirovskii and Nesterov 1995)."""
        slopes, heights, is_limit, _ = self._planes(box)
        size, count = np.abs(box).max(), len(box[0])
        # The last variable is the violation, in a unit so large that its length does not count.
        by_violation = 1e2 * np.where(is_limit, -1.0, self._price)
        edges = np.eye(count + 1)
        matrix = np.vstack([np.column_stack([slopes, by_violation]), edges[:count], -edges])
        room = np.concatenate([(level - self._origin) * ~is_limit - heights, box[1], -box[0], [0]])
        return (size * _least_distance(matrix, room / size)[0][:count]).clip(*box)

    def proximal(self, hessian: np.ndarray, box: Box, most: float) -> tuple[np.ndarray, np.ndarray]:
        """The move of least merit plus a quadratic, and the planes' aggregate gradient there.

        It gains no more than ``most``, and is exact for gains far under that.
        """
        slopes, heights, is_limit, _ = self._planes(box)
        count = len(hessian)
        to_move = np.sqrt(most) * np.linalg.inv(np.linalg.cholesky(hessian)).T
        # The last two variables are 1 plus the objective and the violation's price, over most.
        weights = np.where(is_limit, self._price, 1.0) / most
        planes = np.column_stack(
            [weights[:, None] * slopes @ to_move, is_limit - 1, -1.0 * is_limit]
        )
        edges = np.pad(np.vstack([to_move, -to_move]), [(0, 0), (0, 2)])
        matrix = np.vstack([planes, edges, -np.eye(count + 2)[-1]])
        room = np.concatenate([-1 - weights * heights, box[1], -box[0], [-1]])
        solution, prices = _least_distance(matrix, room)
        shares = prices[: len(planes)] / max(prices[: len(planes)][~is_limit].sum(), 1e-300)
        return (to_move @ solution[:count]).clip(*box), most * (shares * weights) @ slopes

    def _planes(self, box: Box) -> tuple[np.ndarray, ...]:
        """The slopes and heights of those that may bind, whether of a limit, and their mask."""
        highest = self._heights + np.maximum(self._slopes * box[0], self._slopes * box[1]).sum(-1)
        is_limit = np.broadcast_to(np.arange(highest.shape[1]) > 0, highest.shape)
        kept = ~is_limit | (highest >= 0)
        if (heights := self._heights[kept & is_limit]).size > MOST_LIMIT_PLANES:
            kept &= ~is_limit | (self._heights >= np.sort(heights)[-MOST_LIMIT_PLANES])
        return self._slopes[kept], self._heights[kept], is_limit[kept], kept


def _least_distance(matrix: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest x with ``matrix @ x <= room``, and its multipliers (Lawson and Hanson 1974)."""
    norms = np.hypot(np.linalg.norm(matrix, axis=1), room) + 1e-300
    columns, target = -np.vstack([matrix.T, room]) / norms, np.eye(matrix.shape[1] + 1)[-1]
    try:
        shares = optimize.nnls(columns, target, maxiter=30 * len(room))[0]
    except RuntimeError:
        shares = np.zeros(len(room))
    residual = columns @ shares - target
    scale = max(-residual[-1], 1e-300)
    return residual[:-1] / scale, shares / norms / scale
