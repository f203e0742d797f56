"""Tells a kink from a smooth bend, by second differences along a line."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

#: Gives a function's values at some places on a line, on the sample with a number. NaN if it fails.
Along = Callable[[np.ndarray, int], np.ndarray]

#: A bend is a kink if it lies within this share of a first radius, on every sample.
SHARP = 0.02
#: So many other samples must turn there, by at least this share of the first one's turn.
CONFIRMATIONS, LEAST_TURN = 3, 0.15
#: A kink's second difference falls threefold with a third of the spacing, that of a smooth bend
#: ninefold, and that of a jump not at all.
FALLS = 0.2, 0.6
#: The least that is of account, in tolerances and beside the smooth curvature.
LEAST_BEND, LEAST_SHARE = 0.1, 0.3


def has_kink(along: Along, length: float, tolerance: float) -> bool:
    """Whether the function has one from 0 to 1, a line of that ``length`` in first radii.

    A kink that moves with the random inputs is none: the statistics average it away.
    """
    places = np.linspace(0, 1, 7)
    values = along(places, 0)
    middle, bend, smooth = _sharpest(values)
    # A quartic follows a smooth bend, and not a kink.
    is_abrupt = np.abs(np.diff(values, 5)).max() > abs(bend) / 2
    if not (is_abrupt and abs(bend) > max(LEAST_BEND * tolerance, LEAST_SHARE * smooth)):
        return False
    while True:
        places = np.linspace(places[middle - 1], places[middle + 1], 7)
        values, before = np.repeat(values[middle - 1 : middle + 2], [3, 3, 1]), bend
        values[[1, 2, 4, 5]] = along(places[[1, 2, 4, 5]], 0)
        middle, bend, _ = _sharpest(values)
        if not FALLS[0] < bend / before < FALLS[1]:
            return False
        if (spacing := places[1] - places[0]) * length <= SHARP:
            break
    around = (places[middle] + max(1.5 * spacing, SHARP / length) * np.arange(-1, 2)).clip(0, 1)
    turns = (np.diff(np.diff(along(around, n + 1)) / np.diff(around)) for n in range(CONFIRMATIONS))
    return not any(abs(turn[0]) < LEAST_TURN * abs(bend) / spacing for turn in turns)


def _sharpest(values: np.ndarray) -> tuple[int, float, float]:
    """Where the values bend most; by how much more than elsewhere; and how much elsewhere."""
    bends = np.diff(values, 2)
    if np.isnan(bends).any():
        return 1, np.nan, np.nan
    # A kink between two points bends both.
    first = int(np.argmax(np.abs(bends[1:] + bends[:-1] - 2 * np.median(bends))))
    own, smooth = bends[first : first + 2], np.median(np.delete(bends, [first, first + 1]))
    return (
        first + 1 + int(np.abs(own - smooth).argmax()),
        float(own.sum() - 2 * smooth),
        float(abs(smooth)),
    )
