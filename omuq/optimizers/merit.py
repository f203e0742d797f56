"""How designs are compared when there are constraints and noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .trials import ROUNDING

# A violation must cost more than the objective gains by it.
PENALTY = 2.0
# A constraint this many errors from its limit, or nearer, passes its noise on to the optimum.
ACTIVE_ERRORS = 4.0


@dataclass(frozen=True)
class Limits:
    """The limits of the responses. Those of the first, the objective, are infinite."""

    lower: np.ndarray
    upper: np.ndarray

    def backed_off(self, margins: np.ndarray) -> Self:
        """Move the limits inwards, no further than to where they meet."""
        margins = np.minimum(margins, (self.upper - self.lower) / 2)
        lower = self.lower + margins
        return replace(self, lower=lower, upper=np.maximum(self.upper - margins, lower))


@dataclass(frozen=True)
class Merit(Limits):
    """The limits of the responses, and the rates at which they trade against the objective.

    Each array has one entry a response, the objective first. Methods take values and errors of
    shape (..., responses).

    Attributes
    ----------
    weights : ndarray
        The change of the objective that one unit of each response is worth.
    slack : ndarray
        The violation that is forgiven even without noise.
    """

    weights: np.ndarray
    slack: np.ndarray

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Return how far each response is beyond its nearer limit; negative within them."""
        return np.maximum(self.lower - values, values - self.upper)

    def violation(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the violations, in units of the objective."""
        return np.maximum(self.excess(values), 0.0) @ self.weights

    def penalized(self, values: np.ndarray) -> np.ndarray:
        """Return the objective plus a penalty on the violations."""
        return values[..., 0] + PENALTY * self.violation(values)

    def feasible(self, values: np.ndarray, allowance: np.ndarray) -> np.ndarray:
        """Tell whether no constraint is violated by more than its allowance."""
        forgiven = allowance + self.slack + ROUNDING * np.abs(values)
        return np.all(self.excess(values) <= forgiven, axis=-1)

    def active(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Mark the objective, and the constraints that are at or beyond a limit."""
        active = self.excess(values) >= -ACTIVE_ERRORS * errors - self.slack
        active[..., 0] = True
        return active

    def noise(self, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Return the error of the objective and the active constraints, in its units."""
        return np.hypot.reduce(self.weights * errors * self.active(values, errors), axis=-1)
