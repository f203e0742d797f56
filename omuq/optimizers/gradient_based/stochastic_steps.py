"""The steps of stochastic approximation (Ng 2013, sec. 2.3.1), each on samples of its own.

Both kinds learn the curvature as they go, and so take a share of Newton's step. That share, the
gain, has no units, and needs no tuning.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear

from ..bfgs import bfgs_update
from ..trials import ROUNDING, Trials

#: The longest step, in perturbations.
LONGEST_STEP = 2.0
#: A perturbation bends the objective by at least this many times its unshared noise.
SIGNAL_TO_NOISE = 10.0
#: The weight of the latest step in the running means.
MEMORY = 0.25
#: The powers of a ratio of bends by which the perturbations change in shape, and in size.
RESHAPING, RESIZING = 0.35, 0.15
#: After so many of the longest steps in a row, a variable without bounds may take longer ones.
STRIDES = 3

#: The slopes of the objective by the free variables at a design that has run; None if they fail.
Gradient = Callable[[np.ndarray], np.ndarray | None]


class Stepper(Protocol):
    """Moves a position, in coordinates of its own, in which it is also averaged."""

    position: np.ndarray
    #: The steps in which it learns about as much as from one whole gradient.
    sweep: int

    def point(self, position: np.ndarray) -> np.ndarray:
        """The free variables at a position."""

    def step(self, gain: float) -> None:
        """Take one step, on the present samples."""

    def return_to(self, position: np.ndarray) -> None:
        """Go back after a setback, and go on with more care."""


class Fold:
    """Maps all of space onto the bounds: straight inside them, and turned back by a parabola.

    An optimum on a bound becomes a smooth one, and both sides of a perturbation can always be run.
    Positions are in units of ``steps``, from ``origin``.
    """

    def __init__(self, trials: Trials, origin: np.ndarray, steps: np.ndarray) -> None:
        self._trials, self._origin, self._steps = trials, origin, steps
        self._margin = 0.5
        self._low = (trials.lower - origin) / steps - self._margin
        self._high = (trials.upper - origin) / steps + self._margin

    def start(self) -> np.ndarray:
        """The position of the origin, or beside it if that is a turning point."""
        inside = np.array([-self._low, self._high]) - self._margin
        depth = np.sqrt(4 * self._margin * inside.clip(self._margin / 100, self._margin))
        shifts = np.where(inside < self._margin, depth - inside - self._margin, 0.0)
        return shifts[0] - shifts[1]

    def point(self, position: np.ndarray) -> np.ndarray:
        low, high, margin, steps = self._low, self._high, self._margin, self._steps
        while ((position < low) | (position > high)).any():
            position = np.where(position < low, 2 * low - position, position)
            position = np.where(position > high, 2 * high - position, position)
        point = self._origin + steps * position
        for depth, bound, sign in (
            (position - low, self._trials.lower, 1),
            (high - position, self._trials.upper, -1),
        ):
            near = depth < 2 * margin
            point[near] = bound[near] + sign * steps[near] * depth[near] ** 2 / (4 * margin)
        return np.clip(point, self._trials.lower, self._trials.upper)


class Perturbations:
    """Simultaneous perturbation (Spall 1992): a design and one on each side, on the same samples.

    The three give the slope and the bend along one random direction. The directions are stretched
    until all bend alike (Glasmachers and Krause 2020), and sized to the steps that they suggest.
    With a ``width``, in units of ``steps``, they keep that size instead.
    """

    def __init__(
        self, trials: Trials, start: np.ndarray, steps: np.ndarray, width: float | None, exact: bool
    ) -> None:
        self._trials, self._width, self._exact = trials, width, exact
        fold = Fold(trials, start, steps)
        self.point, self.position, self.sweep = fold.point, fold.start(), len(steps)
        self._shape = np.eye(len(steps)) * (width or 0.5)
        self._bounded = has_scale(trials, steps)
        self._reach, self._strides = 1.0, 0
        self._slope = self._bend = 0.0
        #: Where to go if the next design fails or, without noise, turns out worse; and its value.
        self._refuge = self.position, np.inf
        self._generator = np.random.default_rng(0)
        self._directions: list[np.ndarray] = []

    def step(self, gain: float) -> None:
        centre = self._value(self.position)
        refuge, its_value = self._refuge
        if centre == np.inf or (self._exact and centre > its_value):
            self.position = refuge
            if centre == np.inf:
                self._resize(0.7)
            centre = self._value(refuge)
        direction = self._direction()
        offset = self._shape @ direction
        ahead, behind = self._value(self.position + offset), self._value(self.position - offset)
        best, side = min((centre, 0), (ahead, 1), (behind, -1))
        if best < np.inf:
            kept = side if self._exact or centre == np.inf else 0
            self._refuge = self.position + kept * offset, best
        if max(centre, ahead, behind) == np.inf:
            self.position = self.position + side * offset * (1 if centre == np.inf else gain)
            self._stretch(direction, 0.6)
            self._resize(1.0)
            return
        slope, bend = (ahead - behind) / 2, (ahead - centre) + (behind - centre)
        noise = max(self._trials.roughness[0], ROUNDING * abs(centre))
        # A bend that is small by chance must not send the step far.
        resistance = max(bend, min(self._bend / 2, 3 * noise if self._exact else np.inf))
        longest = LONGEST_STEP * max(1.0, 1 / (self._width or 1.0))
        length = -slope / max(resistance, abs(slope) / longest) if slope else 0.0
        self.position = self.position + gain * length * offset
        self._strides = self._strides + 1 if abs(length) > 0.99 * longest else 0
        self._learn(direction, abs(slope), abs(bend), noise)

    def return_to(self, position: np.ndarray) -> None:
        self.position, self._refuge = position, (position, np.inf)
        self._resize(0.5)

    def _value(self, position: np.ndarray) -> float:
        trial = self._trials.at(self.point(position))
        return np.inf if trial is None else float(trial.values[0])

    def _direction(self) -> np.ndarray:
        """A random unit vector, at right angles to the others of its sweep."""
        if not self._directions:
            draws = self._generator.standard_normal(self._shape.shape)
            self._directions = list(np.linalg.qr(draws)[0].T)
        return self._directions.pop()

    def _learn(self, direction: np.ndarray, slope: float, bend: float, noise: float) -> None:
        memory = MEMORY if self._slope or self._bend else 1.0
        self._slope += memory * (slope - self._slope)
        self._bend += memory * (bend - self._bend)
        self._stretch(direction, _ratio(self._bend + noise, bend + noise) ** RESHAPING)
        if self._strides >= STRIDES:
            self._reach *= 2
        wanted = max(self._slope, SIGNAL_TO_NOISE * noise)
        self._resize(_ratio(wanted, self._bend) ** RESIZING)

    def _stretch(self, direction: np.ndarray, factor: float) -> None:
        self._shape += (factor - 1) * np.outer(self._shape @ direction, direction)

    def _resize(self, factor: float) -> None:
        """Scale all perturbations, and keep each variable's within its reach."""
        lengths = np.linalg.norm(self._shape, axis=1)
        if self._width:
            self._shape *= self._width / lengths.max()
            return
        reach = np.where(self._bounded, 1.0, self._reach)
        factors = np.clip(factor, ROUNDING / lengths, reach / lengths)
        self._shape *= factors[:, None]
        self._slope *= factors.max() if factor > 1 else factor
        self._bend *= (factors.max() if factor > 1 else factor) ** 2


class Gradients:
    """Projected quasi-Newton steps on estimated gradients (Schraudolph, Yu and Günter 2007).

    The two ends of a step are differentiated on the same samples, so that the change of the
    gradient shows curvature and not noise. Positions are in units of ``steps``, from the start.
    """

    sweep = 1

    def __init__(
        self, trials: Trials, start: np.ndarray, steps: np.ndarray, gradient: Gradient
    ) -> None:
        self._trials, self._origin, self._steps = trials, start, steps
        self._gradient = gradient
        self._low, self._high = ((b - start) / steps for b in (trials.lower, trials.upper))
        self._refuge = self.position = np.zeros(len(steps))
        self._hessian: np.ndarray | None = None
        self._radius = 1.0

    def point(self, position: np.ndarray) -> np.ndarray:
        lower, upper = self._trials.lower, self._trials.upper
        point = np.clip(self._origin + self._steps * position, lower, upper)
        return np.where(
            position <= self._low, lower, np.where(position >= self._high, upper, point)
        )

    def step(self, gain: float) -> None:
        if (here := self._measure(self.position)) is None:
            self.return_to(self._refuge)
            return
        self._refuge, (value, slopes) = self.position, here
        if not slopes.any():
            return
        if self._hessian is None:
            self._hessian = np.eye(len(slopes)) * np.abs(slopes).max()
        move = self._newton_step(slopes, self._hessian)
        if not move.any():
            return
        length = np.abs(move).max()
        if (there := self._measure(self.position + move)) is None:
            self._radius = length / 2
            return
        change, bend = there[0] - value, there[1] - slopes
        self._hessian = bfgs_update(self._hessian, move, bend)
        noise = 3 * self._trials.roughness[0] + ROUNDING * abs(value)
        if change > noise:
            # To the least of the parabola that has the first slope and both values.
            descent = -(slopes @ move)
            share = max(descent / (2 * (change + descent)), 0.0)
            self._radius, move = length / 2, move * share * (share > 0.1)
        else:
            self._radius = max(self._radius, 2 * length)
        self.position = self.position + gain * move

    def return_to(self, position: np.ndarray) -> None:
        self._refuge = self.position = position
        self._radius /= 2

    def _measure(self, position: np.ndarray) -> tuple[float, np.ndarray] | None:
        point = self.point(position)
        trial = self._trials.at(point)
        slopes = None if trial is None else self._gradient(point)
        return None if trial is None or slopes is None else (trial.values[0], slopes * self._steps)

    def _newton_step(self, slopes: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """The least of the quadratic model, within the bounds and the radius."""
        radius = self._radius = max(self._radius, ROUNDING * (1 + np.abs(self.position).max()))
        low = np.maximum(self._low - self.position, -radius) / radius
        high = np.minimum(self._high - self.position, radius) / radius
        # In these units the solver's own tolerance is a relative one.
        unit = np.abs(slopes).max()
        curvatures, axes = np.linalg.eigh(hessian * (radius / unit))
        roots = np.sqrt(np.maximum(curvatures, 1e-14 * max(curvatures[-1], 1.0)))
        target = -(axes.T @ slopes) / (unit * roots)
        return radius * lsq_linear(roots[:, None] * axes.T, target, (low, high), "bvls").x


def has_scale(trials: Trials, steps: np.ndarray) -> np.ndarray:
    """Whether the bounds of each variable are only a few steps apart."""
    return trials.upper - trials.lower <= 8 * steps


def _ratio(above: float, below: float) -> float:
    """The ratio, kept from moving anything far at once."""
    return 1.0 if above == below else float(np.clip(above / max(below, above / 4), 1 / 4, 4))
