"""A progress bar for long estimates, shown only to a person who is watching."""

import sys
import time
from types import TracebackType
from typing import Any, Self

#: Seconds before the bar appears.
DELAY = 2.0


class ProgressBar:
    """Call it with the cost spent and the cost expected. It clears itself on exit."""

    def __init__(self, label: str, enabled: bool) -> None:
        self._label = label
        self._enabled = enabled and _is_watched()
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __call__(self, spent: float, expected: float) -> None:
        if not self._enabled or time.monotonic() - self._started < DELAY:
            return
        total = max(expected, spent, 1)
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc=self._label,
                initial=spent,
                total=total,
                leave=False,
                bar_format="{l_bar}{bar}| cost {n:.0f} of about {total:.0f} [{remaining} left]",
            )
        self._bar.total = total
        self._bar.update(spent - self._bar.n)

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
