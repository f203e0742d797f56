"""Whether the high-fidelity model is slow: judged once, and coarsely."""

from collections import deque

from .store.runs import StoredRuns

#: A run of so many seconds is slow. Functions and small OpenMDAO models take far less, and models
#: with a mesh or an external program far more.
SLOW_SECONDS = 3e-3
TIMINGS_KEPT = 9


class Pace:
    """The times of a model's runs, until they have been judged. Studies of one cache share it."""

    def __init__(self) -> None:
        self._timings: deque[float] = deque(maxlen=TIMINGS_KEPT)
        self._is_slow: bool | None = None

    @property
    def lacks_timings(self) -> bool:
        """Whether one slow call, such as the first, would decide."""
        return self._is_slow is None and len(self._timings) < 2

    def note(self, seconds: float) -> None:
        """Hear the time of one run of a batch."""
        self._timings.append(seconds)

    def is_slow(self, stored: StoredRuns | None) -> bool:
        """The first verdict, which a store keeps for later scripts too."""
        if self._is_slow is None:
            # A busy machine and a cold start only ever add time.
            timings = sorted(self._timings) or [0.0]
            measured = timings[len(timings) // 4] >= SLOW_SECONDS
            self._is_slow = stored.first_pace(measured) if stored else measured
        return self._is_slow
