"""The contract between the restarts and a method that they drive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..merit import Merit
from ..stencil import Stencil
from ..trials import ROUNDING, Trial, Trials

# Pure noise spreads a handful of values over about this many errors.
NOISE_RANGE = 4.0


@dataclass(frozen=True)
class Descent:
    """One run of a method, from a measured stencil down to the noise.

    Attributes
    ----------
    trials : Trials
        The model.
    merit : Merit
        The constraints.
    stencil : Stencil
        The start, and the first steps.
    last_step : float
        The fraction of the first steps at which to stop if no noise is met.
    """

    trials: Trials
    merit: Merit
    stencil: Stencil
    last_step: float

    def lost_in_noise(self, recent: list[Trial]) -> bool:
        """Tell whether some designs differ by no more than noise and rounding would make them."""
        values = np.array([trial.values for trial in recent])
        errors = np.array([trial.errors for trial in recent])
        noise = self.merit.noise(values, errors).max()
        if noise == 0 and not self.merit.feasible(values, errors).all():
            return False
        value_range = np.ptp(self.merit.penalized(values))
        return bool(value_range <= NOISE_RANGE * noise + ROUNDING * np.abs(values[:, 0]).max())


#: Carries out a descent. Returns the design it ended at, and whether it ended by itself.
Method = Callable[[Descent], tuple[Trial, bool]]
