"""The best design within a trust region, for responses that are cheap to compute."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..merit import PENALTY, Limits

#: Gives the objective and the constraints at a point, or None if that fails.
Responses = Callable[[np.ndarray], np.ndarray | None]

#: Differences are taken over this share of the region, which steps over the ripples of a sample.
DIFFERENCE = 0.01
#: With more variables than this, differences are one-sided.
CENTRAL_VARIABLES = 12
#: What a violation may cost, with every response in units of its range over the region.
ELASTICITIES = 30.0, 3000.0
#: For a fine solution, and for a rough one.
ITERATIONS, PRECISIONS = (25, 8), (1e-5, 1e-4)
ATTEMPTS, POLISHES = 3, 4
FAILED = 1e6


@dataclass(frozen=True)
class Region:
    """A box about a centre, within the bounds and on the near side of some planes."""

    centre: np.ndarray
    radii: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: A move, in radii, keeps to ``walls @ move <= 1``.
    walls: np.ndarray

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest move, in radii."""
        low, high = ((end - self.centre) / self.radii for end in (self.lower, self.upper))
        return np.maximum(low, -1), np.minimum(high, 1)

    def at(self, move: np.ndarray) -> np.ndarray:
        """The point after a move. One that comes to a bound is exactly on it."""
        point = self.centre + move * self.radii
        point = np.where(point < self.lower + 1e-9 * self.radii, self.lower, point)
        return np.where(point > self.upper - 1e-9 * self.radii, self.upper, point)

    def scatter(self, levels: np.ndarray) -> np.ndarray:
        """Points over the region, more of them near its edges, from points of the unit cube."""
        low, high = self.box
        moves = low + (high - low) * np.sin(np.pi / 2 * levels) ** 2
        past = (moves @ self.walls.T).max(axis=1, initial=1.0, keepdims=True)
        return self.at(moves / past**1.5)

    def reach(self, point: np.ndarray) -> float:
        """How far out a point is: 1 on the edge."""
        return float(np.abs((point - self.centre) / self.radii).max())


@dataclass(frozen=True)
class Scales(Limits):
    """The limits of the responses, the objective first, and their ranges over the region."""

    ranges: np.ndarray

    def excess(self, values: np.ndarray) -> np.ndarray:
        """How far each response is beyond its nearer limit, in ranges."""
        return np.maximum(self.lower - values, values - self.upper) / self.ranges

    def violation(self, values: np.ndarray) -> float:
        """The worst of those, if any is positive."""
        return float(self.excess(values).max(initial=0.0))


@dataclass(frozen=True)
class Step:
    """A solution. ``multipliers`` turn the responses into the Lagrangian: 1 for the objective."""

    point: np.ndarray
    values: np.ndarray
    multipliers: np.ndarray
    scales: Scales

    def merit(self, values: np.ndarray | None) -> float:
        """The objective, plus more for a violation than it could gain."""
        if values is None:
            return np.inf
        ranges = self.scales.ranges
        price = max(PENALTY * np.abs(self.multipliers[1:]) @ ranges[1:], ranges[0])
        return float(values[0] + price * self.scales.violation(values))


def solve(
    responses: Responses, region: Region, scales: Scales, start: np.ndarray, rough: bool = False
) -> Step | None:
    """Minimize the objective within the limits, or else the violation. None if the start fails.

    A ``rough`` solution takes a fraction of the time, and has most of the gain.
    """
    if (first := responses(start)) is None:
        return None
    program = _Program(responses, region, scales, first, rough)
    move = (start - region.centre) / region.radii
    move = program.descend(move, ELASTICITIES[0])
    if program.violation(move) > 1e-3:
        other = program.descend(move, ELASTICITIES[1])
        move = other if program.violation(other) < 0.9 * program.violation(move) else move
    move = program.polish(move)
    values = program.values(move) * scales.ranges + program.origin
    return Step(region.at(move), values, program.multipliers(move), scales)


class _Program:
    """The problem in radii and ranges, with one slack for all its constraints."""

    def __init__(
        self, responses: Responses, region: Region, scales: Scales, origin: np.ndarray, rough: bool
    ) -> None:
        self._rough = rough
        self._responses, self._region, self._scales, self.origin = responses, region, scales, origin
        self._low, self._high = region.box
        ends = np.append(scales.upper - origin, origin - scales.lower) / np.tile(scales.ranges, 2)
        limited = np.isfinite(ends)
        self._rows = np.tile(np.arange(len(origin)), 2)[limited]
        self._signs, self._ends = np.repeat([1.0, -1.0], len(origin))[limited], ends[limited]
        self._values: dict[bytes, np.ndarray] = {}
        self._slopes: dict[bytes, np.ndarray] = {}

    def values(self, move: np.ndarray) -> np.ndarray:
        if (key := move.tobytes()) not in self._values:
            found = self._responses(self._region.at(move))
            failed = np.full(len(self.origin), FAILED)
            self._values[key] = (
                failed if found is None else (found - self.origin) / self._scales.ranges
            )
        return self._values[key]

    def slopes(self, move: np.ndarray) -> np.ndarray:
        """Of shape (responses, variables)."""
        if (key := move.tobytes()) not in self._slopes:
            self._slopes[key] = np.column_stack([self._slope(move, n) for n in range(len(move))])
        return self._slopes[key]

    def excess(self, move: np.ndarray) -> np.ndarray:
        return self._signs * self.values(move)[self._rows] - self._ends

    def violation(self, move: np.ndarray) -> float:
        return float(self.excess(move).max(initial=0.0))

    def descend(self, move: np.ndarray, elasticity: float) -> np.ndarray:
        """The best move that SLSQP meets. If it loses its way, it starts again in a smaller box."""
        walls, best = self._region.walls, move

        def move_of(extended: np.ndarray) -> np.ndarray:
            return extended[:-1].clip(self._low, self._high)

        def cost(move: np.ndarray) -> float:
            blocked = (walls @ move).max(initial=0.0) > 1 + 1e-6
            return np.inf if blocked else self.values(move)[0] + elasticity * self.violation(move)

        def objective(extended: np.ndarray) -> float:
            nonlocal best
            best = min(best, move_of(extended), key=cost)
            return self.values(move_of(extended))[0] + elasticity * extended[-1]

        def margins(extended: np.ndarray) -> np.ndarray:
            move = move_of(extended)
            return np.append(extended[-1] - self.excess(move), 1 - walls @ move)

        def by_margins(extended: np.ndarray) -> np.ndarray:
            slopes = np.vstack([self._by_excess(move_of(extended)), walls])
            return np.column_stack([-slopes, np.arange(len(slopes)) < len(self._rows)])

        width = 2.0
        for _ in range(ATTEMPTS):
            low, high = np.maximum(self._low, best - width), np.minimum(self._high, best + width)
            limits = {"type": "ineq", "fun": margins, "jac": by_margins}
            found = optimize.minimize(
                objective,
                np.append(best, self.violation(best)),
                jac=lambda z: np.append(self.slopes(move_of(z))[0], elasticity),
                method="SLSQP",
                bounds=optimize.Bounds(np.append(low, 0), np.append(high, np.inf)),
                constraints=[limits] if len(self._rows) + len(walls) else [],
                options={"maxiter": ITERATIONS[self._rough], "ftol": PRECISIONS[self._rough]},
            )
            last = self.polish(move_of(found.x))
            best = min(best, last, key=cost)
            if cost(last) < cost(best) + 1e-3:
                break
            width /= 5
        return best

    def polish(self, move: np.ndarray) -> np.ndarray:
        """Remove a small violation by Newton steps."""
        if not 0 < self.violation(move) < 0.05:
            return move
        slopes = self._by_excess(move)
        for _ in range(POLISHES):
            excess, free = self.excess(move), (self._low < move) & (move < self._high)
            tight, moved = excess > -self.violation(move), move.copy()
            if not (free.any() and self.violation(move) > 1e-13):
                break
            moved[free] -= np.linalg.lstsq(slopes[tight][:, free], excess[tight], rcond=1e-6)[0]
            moved = moved.clip(self._low, self._high)
            if self.violation(moved) >= self.violation(move):
                break
            move = moved
        return move

    def multipliers(self, move: np.ndarray) -> np.ndarray:
        """Those that come closest to balancing the objective's gradient."""
        multipliers, identity = np.zeros(len(self.origin)), np.eye(len(move))
        active = self.excess(move) > self.violation(move) - 1e-3
        if active.any():
            edges = identity[move >= self._high - 1e-6], -identity[move <= self._low + 1e-6]
            normals = np.vstack([self._by_excess(move)[active], *edges])
            shares = optimize.nnls(normals.T, -self.slopes(move)[0])[0][: active.sum()]
            if self.violation(move) > 1e-3:
                shares = np.full(active.sum(), ELASTICITIES[0] / active.sum())
            shares = np.minimum(shares, ELASTICITIES[1]) * self._signs[active]
            np.add.at(multipliers, self._rows[active], shares)
        multipliers[0] = 1
        return multipliers * self._scales.ranges[0] / self._scales.ranges

    def _by_excess(self, move: np.ndarray) -> np.ndarray:
        return self._signs[:, None] * self.slopes(move)[self._rows]

    def _slope(self, move: np.ndarray, variable: int) -> np.ndarray:
        central = len(move) <= CENTRAL_VARIABLES and not self._rough
        ends = [(0.0, self.values(move))]
        for length in np.array([1, -1]) * (DIFFERENCE if central else DIFFERENCE / 10):
            moved = move.copy()
            moved[variable] += length
            region = self._region
            inside = region.lower <= region.centre + moved * region.radii
            inside &= region.centre + moved * region.radii <= region.upper
            if inside[variable] and (central or len(ends) < 2) and self.values(moved)[0] != FAILED:
                ends.append((length, self.values(moved)))
        (first, here), (second, there) = ends[-2:] if len(ends) > 1 else [*ends, (1.0, ends[0][1])]
        return (there - here) / (second - first)
