"""Values and slopes of responses near a kink, by differences that do not span it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .cutting_planes import Box, Cut, Unproven, Visit

#: Gives the rows at each of some points, or None where the model fails.
Rows = Callable[[Sequence[np.ndarray]], list[np.ndarray | None]]

#: A cut is taken beside its point, and its differences are so much shorter still that they seldom
#: span a kink through that point.
SHORTER = 1e-3
#: Noise calls for longer ones, up to these.
FURTHEST_BESIDE, LONGEST_STEP = 0.02, 4e-4
#: Over this, a response is a straight line but for its noise.
NOISE_SPACING = 1e-7
#: The error that noise may give a slope, in tolerances a unit of length.
SLOPE_ERROR = 0.025
ATTEMPTS = 4


class Differences:
    """Of ``rows`` whose largest slopes are about 1.

    Attributes
    ----------
    noise : float
        The scatter of the rows over the shortest distances (Moré and Wild 2011).
    """

    def __init__(self, rows: Rows, bounds: Box, generator: np.random.Generator) -> None:
        self.rows, self._bounds, self._generator = rows, bounds, generator
        self.noise = 1e-15

    def measure_noise(self, point: np.ndarray) -> None:
        """From four points in a line, all to one side of any kink through the point."""
        way = self.inwards(point, 8 * NOISE_SPACING) / 8
        line = [own for own in self.rows([point + k * way for k in range(4, 8)]) if own is not None]
        if len(line) == 4:
            self.noise += (
                np.spacing(np.abs(line).max()) + np.abs(np.diff(line, 2, axis=0)).max() / 2
            )

    def lengths(self, tolerance: float, nearest: float) -> tuple[float, float]:
        """How far beside its point a cut is taken, and the length of its differences."""
        beside = min(nearest, FURTHEST_BESIDE)
        step = max(SHORTER * beside, self.noise / (SLOPE_ERROR * tolerance))
        if step > LONGEST_STEP:
            raise Unproven
        return max(beside, min(step / SHORTER, FURTHEST_BESIDE)), step

    def visit(self, point: np.ndarray) -> Visit | None:
        """A failure may be an accident, so a point beside it is tried too."""
        for attempt in range(2):
            at = (point + attempt * self.inwards(point, NOISE_SPACING)).clip(*self._bounds)
            if (rows := self.rows([at])[0]) is not None:
                return Visit(at, rows)
        return None

    def cut(self, point: np.ndarray, beside: float, step: float) -> Cut:
        """Forward differences, all in one wave of runs unless some fail."""
        for attempt in range(ATTEMPTS):
            base = point + self.inwards(point, beside + attempt * step)
            steps = np.where(base + ATTEMPTS * step > self._bounds[1], -step, step)
            here, *others = self.rows([base, *(base + np.diag(steps))])
            for factor in range(2, ATTEMPTS) if here is not None else ():
                for axis in [axis for axis, own in enumerate(others) if own is None]:
                    steps[axis] = factor * np.sign(steps[axis]) * step
                    (others[axis],) = self.rows([base + np.diag(steps)[axis]])
            if here is not None and all(own is not None for own in others):
                return Cut(base, here, (np.array(others) - here).T / ((base + steps) - base))
        raise Unproven

    def inwards(self, point: np.ndarray, length: float) -> np.ndarray:
        """A random move of about that length, within the bounds."""
        shares = self._generator.uniform(0.5, 1, len(point)) / np.sqrt(len(point))
        move = length * shares * self._generator.choice([-1, 1], len(point))
        outside = (point + move < self._bounds[0]) | (point + move > self._bounds[1])
        return np.where(outside, -move, move)
