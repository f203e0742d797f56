"""Which of some noisy points are beaten by another."""

import numpy as np

#: A difference counts once it is this many of its errors.
DECISIVE_ERRORS = 2.0


def dominated(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Whether another row is surely no higher in any column, and lower in one.

    Both arrays have the shape (points, criteria). A row with a NaN value is never compared.
    """
    known = np.nan_to_num(errors)
    leads = values[:, None] - values - DECISIVE_ERRORS * np.hypot(known[:, None], known)
    return np.asarray(((leads >= 0).all(axis=2) & (leads > 0).any(axis=2)).any(axis=1))


def rises(positions: np.ndarray, values: np.ndarray) -> bool:
    """Whether most pairs of points have the higher value at the higher position."""
    signs = np.sign(positions[:, None] - positions) * np.sign(values[:, None] - values)
    return bool(np.nansum(signs) > 0)
