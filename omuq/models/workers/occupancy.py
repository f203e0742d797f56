"""Notices when the rounds of a study are too small for its workers."""

import math
import warnings

#: With fewer workers little is lost, and fewer waves say little.
FEWEST_WORKERS, FEWEST_WAVES = 4, 3
LEAST_BUSY = 0.5


class Occupancy:
    """Counts the places that the waves of runs fill. It warns once.

    Attributes
    ----------
    round_size : int
        The study's. No more can be asked of one that is as large as the workers are many.
    """

    def __init__(self, workers: int | None) -> None:
        self._workers, self.round_size = workers or 1, 1
        self._runs = self._waves = 0

    def note(self, runs: int) -> None:
        """Hear of runs that were sent out together."""
        if self._workers < FEWEST_WORKERS or self.round_size >= self._workers:
            return
        self._runs, self._waves = self._runs + runs, self._waves + math.ceil(runs / self._workers)
        busy = self._runs / max(self._waves * self._workers, 1)
        if self._waves >= FEWEST_WAVES and busy < LEAST_BUSY:
            workers, self._workers = self._workers, 1
            warnings.warn(
                f"the {workers} workers stand idle {1 - busy:.0%} of the time, since the rounds of "
                f"runs are small. round_size={workers} fills them, at the price of more runs.",
                stacklevel=1,
            )
