"""Where a region holds a search back: variables on its edge, and those it is too narrow for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .subproblem import Region, Step

#: A variable is widened if its radius is under this share of the first, and it changes the
#: responses by less than this share of what another does.
NARROW, FLAT = 0.25, 0.4
LEAST_WIDENING = 5.0


def on_edge(region: Region, point: np.ndarray) -> np.ndarray:
    """Which variables the region holds back, and not their bounds."""
    free = (region.lower < point) & (point < region.upper)
    return free & (np.abs(point - region.centre) > 0.99 * region.radii)


def widening(
    predict: Callable[[np.ndarray], np.ndarray | None],
    region: Region,
    step: Step,
    sizes: np.ndarray,
) -> np.ndarray:
    """Factors on the radii of a region about a step. ``sizes`` are the radii over the first.

    A flat variable grows until it matters a third as much as the sharpest, or has its first radius.
    """
    rises, factors = np.zeros(len(sizes)), np.ones(len(sizes))
    for axis, move in enumerate(np.eye(len(sizes))):
        for end in region.box:
            if (values := predict(region.at(end * move))) is not None:
                change = np.abs(step.multipliers) @ np.abs(values - step.values)
                rises[axis] = max(rises[axis], change)
    flat = (sizes < NARROW) & (rises < FLAT * rises.max())
    shares = np.minimum(3 * rises[flat] / rises.max(), 1 / LEAST_WIDENING)
    factors[flat] = 1 / np.maximum(sizes[flat], shares)
    return factors
