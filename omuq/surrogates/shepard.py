"""Interpolation by inverse distance (Shepard 1968)."""

from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

#: The distances that are held at once.
CHUNK_VALUES = 2**17


class Shepard:
    """A mean of the ``values`` at the ``sites``, weighted by ``(distance² + blur) ** -power``.

    Distances are measured in ``lengths``. The power is a whole number, at least 2.
    """

    def __init__(
        self,
        sites: NDArray,
        values: NDArray,
        lengths: NDArray | float,
        power: int,
        blur: float,
        dtype: DTypeLike = float,
    ) -> None:
        self._centre, self._lengths, self._power = sites.mean(axis=0), lengths, power
        scaled = (sites - self._centre) / lengths
        terms = [-2 * scaled.T, (scaled**2).sum(axis=1) + blur, np.ones(len(sites))]
        self._sites = np.vstack(terms).astype(dtype)
        self._values = np.column_stack([values, np.ones(len(sites))]).astype(dtype)

    @classmethod
    def sharp(cls, sites: NDArray, values: NDArray, lengths: NDArray | None = None) -> Self:
        """One that follows the nearest site closely, in single precision for very many points."""
        extent = np.ptp(sites, axis=0)
        lengths = np.where(extent > 0, extent if lengths is None else lengths, np.inf)
        lengths = lengths * (np.linalg.norm(extent / lengths) or 1.0)
        # This blur outweighs the rounding.
        return cls(sites, values, lengths, 3, 2e-6, np.float32)

    def __call__(self, points: NDArray) -> NDArray:
        sums = np.empty((len(points), self._values.shape[1]))
        step = max(CHUNK_VALUES // len(self._values), 64)
        for start in range(0, len(points), step):
            squared = self._squared(points[start : start + step])
            raised = squared * squared
            for _ in range(self._power - 2):
                raised *= squared
            sums[start : start + step] = np.reciprocal(raised, out=raised) @ self._values
        return sums[:, :-1] / sums[:, -1:]

    def smooth(self, sites: NDArray, neighbours: int) -> None:
        """Replace each value by the mean of so many nearest, its own among them."""
        count = min(neighbours, len(sites))
        nearest = np.argpartition(self._squared(sites), count - 1, axis=1)[:, :count]
        self._values = self._values[nearest].mean(axis=1)

    def _squared(self, points: NDArray) -> NDArray:
        scaled = np.clip((points - self._centre) / self._lengths, -1e3, 1e3)
        extended = np.column_stack([scaled, np.ones(len(scaled)), (scaled**2).sum(axis=1)])
        return extended.astype(self._sites.dtype) @ self._sites
