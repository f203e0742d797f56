"""The update of a quasi-Newton method's Hessian."""

import numpy as np

#: One step leaves at least this share of the curvature along it.
LEAST_SHARE = 0.2


def bfgs_update(hessian: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The update for a ``change`` of the gradient."""
    expected = hessian @ move
    if not (curvature := move @ expected) > 0:
        return hessian
    change = damped(expected, move, change)
    gained = np.outer(change, change) / (move @ change)
    return hessian + gained - np.outer(expected, expected) / curvature


def damped(expected: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The change, moved towards the expected one until the update stays positive (Powell 1978)."""
    curvature, found = move @ expected, move @ change
    if found < LEAST_SHARE * curvature:
        share = (1 - LEAST_SHARE) * curvature / (curvature - found)
        change = share * change + (1 - share) * expected
    return change
