"""How much of a surrogate's shape, beyond a quadratic in the design, the runs contradict.

A surrogate of a jump or a scatter oscillates between its runs. A smooth correction cannot remove
that, and every dip is a false optimum.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...surrogates.jackknifed.ensemble import closeness
from .correction import Quadratic, Residuals
from .response import Placed

#: That of the false share, a priori. An estimate counts once its error is well under it.
PRIOR_DEVIATION = 0.5


class ResidualShrinkage:
    """Regresses the residuals at each design on what a quadratic leaves of the surrogate's terms.

    Parameters
    ----------
    terms : ndarray, shape (designs, terms)
        The surrogate's own.
    levels : sequence
        For each model, the residuals at each design.

    Attributes
    ----------
    false_share : ndarray, shape (terms,)
        From 0, if the runs follow the oscillation or cannot tell, to 1.
    """

    def __init__(
        self,
        placed: Sequence[Placed],
        terms: NDArray,
        levels: Sequence[Sequence[Residuals]],
        quadratic: Quadratic,
    ) -> None:
        self._quadratic = quadratic
        features = np.array([quadratic.features(p.point) for p in placed])
        near = closeness([p.distance for p in placed])
        self.false_share = np.zeros(terms.shape[1])
        self._trend = np.zeros((features.shape[1], terms.shape[1]))
        for level in levels:
            counts = np.array([len(each.rows) for each in level])
            root = np.sqrt(near * counts)[:, None]
            if np.count_nonzero(near * counts > 0.5) < 3 * features.shape[1]:
                continue
            sums = np.array([each.rows.sum(axis=0) for each in level])
            both = root * np.hstack([terms, sums / np.maximum(counts, 1)[:, None]])
            trends = np.linalg.lstsq(root * features, both)[0]
            self._trend = trends[:, : terms.shape[1]]
            self.false_share += _share(*np.hsplit(both - (root * features) @ trends, 2))
        self.false_share = self.false_share.clip(0, 1)

    def removal(self, point: NDArray, terms: NDArray) -> NDArray:
        """The shift that takes the false oscillation off the surrogate's terms at a design."""
        return self.false_share * (self._quadratic.features(point) @ self._trend - terms)


def _share(oscillation: NDArray, residuals: NDArray) -> NDArray:
    unit = np.abs(oscillation).max(axis=0) + 1e-300
    oscillation, residuals = oscillation / unit, (residuals / unit).clip(-1e50, 1e50)
    size = np.square(oscillation).sum(axis=0) + 1e-50
    share = -(oscillation * residuals).sum(axis=0) / size
    variance = np.square(oscillation * (residuals + share * oscillation)).sum(axis=0) / size**2
    return share / (1 + variance / PRIOR_DEVIATION**2)
