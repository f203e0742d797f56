"""Dimensions of the horn and the ranges of its inputs (Ng 2013, sec. 2.4.2 and 2.4.3)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

CHANNEL_LENGTH = 5.0
FLARE_LENGTH = 5.0
THROAT_HALF_WIDTH = 0.5
MOUTH_HALF_WIDTH = 3.0
WALL_THICKNESS = 0.03
FAR_RADIUS = 25.0

WAVE_NUMBER_RANGE = (1.3, 1.5)
NOMINAL_WAVE_NUMBER = 1.4
# Five standard deviations to each side of the mean.
IMPEDANCE_RANGE = (35.0, 65.0)
NOMINAL_IMPEDANCE = 50.0


def _frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


STATIONS = _frozen(np.linspace(0.0, FLARE_LENGTH, 8))
"""Where the flare bends: the throat, the six design half-widths and the mouth."""

STRAIGHT_FLARE = _frozen(np.linspace(THROAT_HALF_WIDTH, MOUTH_HALF_WIDTH, 8)[1:-1])
"""The half-widths of a flare with straight walls."""

_HALF_STEP = (MOUTH_HALF_WIDTH - THROAT_HALF_WIDTH) / 14

LOWER = _frozen(STRAIGHT_FLARE - _HALF_STEP)
"""Lower bounds on the half-widths."""

UPPER = _frozen(STRAIGHT_FLARE + _HALF_STEP)
"""Upper bounds on the half-widths."""


def flare_profile(half_widths: ArrayLike) -> Floats:
    """Half-width at each of the `STATIONS`."""
    return np.r_[THROAT_HALF_WIDTH, half_widths, MOUTH_HALF_WIDTH]


def design_key(half_widths: ArrayLike) -> tuple[float, ...]:
    """The half-widths of one design as a tuple, to key a cache."""
    array = np.asarray(half_widths, dtype=float)
    if array.shape != STRAIGHT_FLARE.shape:
        raise ValueError(f"half_widths must have shape {STRAIGHT_FLARE.shape}, not {array.shape}.")
    return tuple(array.tolist())
