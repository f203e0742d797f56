"""What the runs at the steps themselves say that the corrected surrogate is off by.

In many variables the scattered designs all lie far from the middle of the region. At a kink, such
as the largest of many stresses, a fit to them is then wrong just where the steps are.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...surrogates.shepard import Shepard
from .correction import Residuals
from .response import Placed

#: A design counts as an iterate if it has so many runs, and twice as many as most others.
FEWEST_RUNS = 6
#: An offset counts once it is so many times its error.
SIGNIFICANT = 3.0
#: Iterates nearer than this, in a region of about 1, are blended.
BLUR = 0.05


class IterateCorrection:
    """Offsets of the terms that are met at the iterates, and interpolated by inverse distance.

    ``corrected`` gives the correction that has been made already, at a design's point.
    """

    def __init__(
        self,
        placed: Sequence[Placed],
        found: Sequence[Residuals],
        corrected: Callable[[NDArray], NDArray],
    ) -> None:
        counts = np.array([len(each.rows) for each in found])
        least = max(FEWEST_RUNS, 2 * np.median(counts[counts > 0]) if counts.any() else 0)
        chosen = [n for n, count in enumerate(counts) if count >= least]
        self._offsets: Shepard | None = None
        if not chosen:
            return
        points = np.array([placed[n].point for n in chosen])
        moving = max(int(np.any([p.point for p in placed], axis=0).sum()), 1)
        left = np.array([found[n].rows.mean(axis=0) - corrected(placed[n].point) for n in chosen])
        scatter = np.array([found[n].rows.var(axis=0, ddof=1) for n in chosen])
        # A few runs may agree by chance, so none is taken to scatter less than is usual.
        variances = np.maximum(scatter, np.median(scatter, axis=0)) / counts[chosen, None]
        sizes = np.square(left) + 1e-300
        offsets = left * (1 - np.minimum(SIGNIFICANT**2 * variances, sizes) / sizes)
        if offsets.any():
            self._offsets = Shepard(points, offsets, np.sqrt(moving), 2, BLUR**2)

    def offset(self, point: NDArray) -> NDArray | float:
        """The shift of the terms at a design's point."""
        return self._offsets(point[None])[0] if self._offsets else 0.0
