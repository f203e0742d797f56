"""How far a cheap model is believed: by what it was off at the end of each cycle."""

import math
from typing import NamedTuple

import numpy as np

from .sqp import Iterate

#: The share of a cycle's gain that the noise, or the cheap model's error, may lose.
LOSS = 0.25
#: The first radius, times the relative error of the first gradients.
FIRST_RADIUS = 0.4
#: A linear correction holds only so far. It gets the curvature that it would have in reciprocal
#: variables (Fleury and Braibant 1986) times a factor, which follows the secants within limits.
RECIPROCAL, DAMPING = 2.0, (0.5, 8.0)


class Cycle(NamedTuple):
    """A cheap model's step, beside the batch at its end. Gains are in the objective's units."""

    move: np.ndarray
    #: The batch's Jacobian there, less the model's.
    misfit: np.ndarray
    #: What the step has gained by the trapezoid rule, which is free of the errors of the values.
    gain: float
    #: What steering by the model would lose there, and what the batches' noise would.
    loss: float
    noise: float
    #: Whether the values have surely become worse.
    is_worse: bool

    @property
    def is_poor(self) -> bool:
        """Whether the model has lost more than the noise explains."""
        return self.loss > LOSS * self.gain + 2 * self.noise


class Trust:
    """Of the cheap model, from a first anchor and the ``replicates`` of its Jacobian's error.

    Attributes
    ----------
    radius, evaluations : float, int
        The most that a cycle may move each variable, and the most that it may evaluate.
    """

    def __init__(self, first: Iterate, replicates: list[np.ndarray], evaluations: int) -> None:
        slopes = np.linalg.norm(first.jacobian, axis=1)
        noise = np.sqrt(np.square(replicates).sum(axis=2).mean(axis=0))
        relative = np.max(noise / np.where(slopes > 0, slopes, np.inf))
        self.radius = max(FIRST_RADIUS / relative, 0.5) if relative else math.inf
        self.evaluations, self._factor, self._was_poor = evaluations, RECIPROCAL, False
        self._shape, self._last = np.zeros(len(first.point)), list[Cycle]()

    def damping(self, correction: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The curvature that goes with a correction of the Lagrangian's gradient."""
        self._shape = np.abs(correction) / sizes
        return self._factor * self._shape

    def learn(self, cycle: Cycle, multipliers: np.ndarray, was_cheap: bool) -> bool:
        """Hear of a cycle. Tells whether the model should be refined.

        That is so at once if the cycle ``was_cheap`` beside a batch, and else if it is poor twice.
        """
        move, length = cycle.move, float(np.abs(cycle.move).max())
        secant = multipliers @ cycle.misfit @ move / (move @ (self._shape * move) or math.inf)
        factor = np.clip(self._factor + secant, self._factor / 2, self._factor * 2)
        self._factor = float(np.clip(factor, *DAMPING))
        if cycle.is_poor or cycle.is_worse:
            self.radius = length * (0.3 if cycle.is_poor and cycle.is_worse else 0.7)
        else:
            self.radius, self.evaluations = max(self.radius, 4 * length), 2 * self.evaluations
        refine = cycle.is_poor and (was_cheap or self._was_poor)
        self._was_poor, self._last = cycle.is_poor and not refine, [cycle]
        return refine

    def forget(self, radius: float) -> None:
        """Start anew within a radius, as a design has failed."""
        self.radius, self._last = radius, []

    def forecast(self, move: np.ndarray, gain: float) -> tuple[np.ndarray | float, float]:
        """What the model will be off by in each response after a move, and the gain it misses."""
        if not move.any():
            return 0.0, 0.0
        if not self._last:
            return math.inf, math.inf
        (last,) = self._last
        drift = np.abs(last.misfit @ last.move) / 2 * (move @ move) / (last.move @ last.move)
        share = (last.loss - last.noise) / last.gain if last.gain else 1.0
        return drift, gain * float(np.clip(share, LOSS / 2, 1.0))
