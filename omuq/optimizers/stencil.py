"""Differences along each axis, and the step sizes that they suggest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .merit import Merit
from .trials import ROUNDING, Trial, Trials

FIRST_STEP = 0.25
# Two steps then always fit on one side of a point, and BOBYQA accepts the step.
LARGEST_STEP = 1 / 3
# Bounds this many times wider than a variable only stand for "no bound".
WIDE_BOUNDS = 100.0
VISIBLE_ERRORS = 4.0
GROWTH = 30.0
MAX_GROWTH = 1e10
MAX_IMBALANCE = 1e3
RESIZE_PASSES = 8


@dataclass(frozen=True)
class Stencil:
    """Each response as a parabola along each axis: ``slope * t + curvature * t**2`` at t steps.

    Attributes
    ----------
    center : Trial
        The design in the middle.
    steps : ndarray, shape (variables,)
        The length of a step along each axis.
    slopes, curvatures : ndarray, shape (variables, responses)
        The coefficients; 0 along a blocked axis.
    blocked : ndarray of bool, shape (variables,)
        The axes on which the model failed on both sides.
    neighbours : list of Trial
        The other designs of the stencil.
    """

    center: Trial
    steps: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray
    blocked: np.ndarray
    neighbours: list[Trial]

    @property
    def effects(self) -> np.ndarray:
        """How much one step moves each response, shape (variables, responses)."""
        return np.abs(self.slopes) + np.abs(self.curvatures)

    @property
    def units(self) -> np.ndarray:
        """A typical change of each response over the stencil; never 0."""
        largest = self.effects.max(axis=0, initial=0.0)
        size = np.abs(self.center.values)
        return np.where(largest > ROUNDING * size, largest, np.where(size > 0, size, 1.0))


def measure_stencil(trials: Trials, center: Trial, steps: np.ndarray) -> Stencil:
    """Evaluate two designs on each axis: either side, or one side at a bound or a failure."""
    slopes = np.zeros((len(steps), len(center.values)))
    curvatures = np.zeros_like(slopes)
    blocked = np.zeros(len(steps), dtype=bool)
    neighbours: list[Trial] = []
    for axis, step in enumerate(steps):
        sides = {side: _along(trials, center, axis, side * step) for side in (1, -1)}
        found = {side: trial for side, trial in sides.items() if trial is not None}
        if len(found) == 1:
            (side,) = found
            if further := _along(trials, center, axis, 2 * side * step):
                found[2 * side] = further
        neighbours += found.values()
        secants = [(t, (trial.values - center.values) / t) for t, trial in found.items()]
        if not secants:
            blocked[axis] = True
            continue
        (near, near_secant), (far, far_secant) = secants[0], secants[-1]
        if far != near:
            curvatures[axis] = (far_secant - near_secant) / (far - near)
        slopes[axis] = near_secant - near * curvatures[axis]
    return Stencil(center, steps, slopes, curvatures, blocked, neighbours)


def _along(trials: Trials, center: Trial, axis: int, distance: float) -> Trial | None:
    point = center.point.copy()
    point[axis] += distance
    return trials.at(point) if trials.lower[axis] <= point[axis] <= trials.upper[axis] else None


def first_steps(trials: Trials, typical_size: np.ndarray | None) -> np.ndarray:
    """Guess the steps from the bounds, or else from the stated size, or else from the start."""
    size = np.where(trials.start != 0, np.abs(trials.start), 1.0)
    if typical_size is not None:
        stated = typical_size[trials.free]
        size = np.where(np.isnan(stated), size, stated)
    width = trials.upper - trials.lower
    return FIRST_STEP * np.where(width <= WIDE_BOUNDS * np.maximum(size, 1.0), width, size)


def allowed_steps(trials: Trials, center: Trial, steps: np.ndarray) -> np.ndarray:
    """Keep steps well above the rounding of the variables, and within their bounds."""
    steps = np.maximum(steps, 16 * ROUNDING * np.abs(center.point))
    return np.minimum(steps, LARGEST_STEP * (trials.upper - trials.lower))


def balanced_stencil(
    trials: Trials, center: Trial, steps: np.ndarray, merit: Merit, *, may_grow: bool
) -> Stencil:
    """Measure a stencil, resizing the steps that are grossly too short or too long.

    A step grows while nothing would happen within many of its kind. It shrinks if the model fails
    on both sides, or if it moves the responses far more than the other steps do.
    """
    steps = guess = allowed_steps(trials, center, steps)
    stencil = measure_stencil(trials, center, steps)
    # A quarter of the range is not worth measuring again at a third.
    growing = may_grow & (4 * steps < LARGEST_STEP * (trials.upper - trials.lower))
    for _ in range(RESIZE_PASSES):
        reach = _reach(stencil, merit)
        growing &= (reach > GROWTH) & (steps < MAX_GROWTH * guess) & ~stencil.blocked
        if not growing.any():
            break
        factors = np.where(growing, np.minimum(reach / 4, GROWTH), 1.0)
        steps = allowed_steps(trials, center, steps * factors)
        stencil = measure_stencil(trials, center, steps)
    idle = ~_visible(stencil, stencil.effects).any(axis=1) & ~stencil.blocked
    steps = np.where(idle, guess, steps)
    for _ in range(RESIZE_PASSES):
        stencil = measure_stencil(trials, center, steps)
        factors = np.where(stencil.blocked, 0.1, _shrinkage(stencil, merit))
        if np.all(factors == 1):
            break
        steps = allowed_steps(trials, center, steps * factors)
    return stencil


def _threshold(stencil: Stencil) -> np.ndarray:
    center = stencil.center
    return VISIBLE_ERRORS * (center.errors + ROUNDING * np.abs(center.values))


def _visible(stencil: Stencil, changes: np.ndarray) -> np.ndarray:
    return np.abs(changes) > _threshold(stencil)


def _reach(stencil: Stencil, merit: Merit) -> np.ndarray:
    """Steps along each axis to where some response turns round or meets a limit."""
    slopes = np.abs(stencil.slopes)
    curved = _visible(stencil, stencil.curvatures)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        to_turn = np.where(curved, slopes / np.abs(2 * stencil.curvatures), np.inf)
        to_limit = np.abs(merit.excess(stencil.center.values)) / slopes
    to_limit = np.where(_visible(stencil, slopes), to_limit, np.inf)
    return np.minimum(to_turn, to_limit).min(axis=1)


def _shrinkage(stencil: Stencil, merit: Merit) -> np.ndarray:
    """The factor on each step that brings its effects down to those of the other steps."""
    effects = stencil.effects
    visible = _visible(stencil, effects)
    log_imbalance = np.zeros_like(effects)
    for response in np.flatnonzero(visible.any(axis=0)):
        seen = visible[:, response]
        logs = np.log(effects[seen, response])
        log_imbalance[seen, response] = logs - np.quantile(logs, 0.5, method="lower")
    mean = log_imbalance.sum(axis=1) / np.maximum(visible.sum(axis=1), 1)
    factors = np.maximum(np.exp(-np.maximum(mean, 0.0) / 2), 1 / MAX_IMBALANCE)
    factors = np.maximum(factors, _reach(stencil, merit))
    return np.where((mean > np.log(MAX_IMBALANCE)) & (factors < 0.5), factors, 1.0)
