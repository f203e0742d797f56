"""The update of a quasi-Newton method's Hessian."""

import numpy as np

#: One step leaves at least this share of the curvature along it.
LEAST_SHARE = 0.2


def bfgs_update(hessian: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The update for a ``change`` of the gradient, damped to stay positive (Powell 1978)."""
    expected = hessian @ move
    curvature, found = move @ expected, move @ change
    if not curvature > 0:
        return hessian
    if found < LEAST_SHARE * curvature:
        share = (1 - LEAST_SHARE) * curvature / (curvature - found)
        change = share * change + (1 - share) * expected
    gained = np.outer(change, change) / (move @ change)
    return hessian + gained - np.outer(expected, expected) / curvature
