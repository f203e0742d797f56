"""Where cheap functions on the unit cube are greatest: a grid, and then local searches."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import optimize
from scipy.stats import qmc

#: The corners that are tried, and the fewest and the most points between them.
MOST_CORNERS, INSIDE = 32, (16, 128)
#: The elements that get local searches, and the distance between two starts of one.
MOST_POLISHED, APART = 12, 0.3
#: The steps of a local search, and that of its differences, which passes a sample's ripples.
STEPS, DIFFERENCE = 15, 1e-4

#: Gives a vector, each of whose elements is to be maximized.
Function = Callable[[NDArray], NDArray]


def grid(dimension: int, rng: np.random.Generator) -> NDArray:
    """Corners, and Sobol' points."""
    if 2**dimension <= MOST_CORNERS:
        corners = np.array([*itertools.product([0.0, 1.0], repeat=dimension)])
    else:
        corners = rng.integers(2, size=(MOST_CORNERS, dimension)).astype(float)
    power = math.ceil(math.log2(np.clip(16 * dimension, *INSIDE)))
    return np.vstack([corners, qmc.Sobol(dimension, rng=rng).random_base2(power)])


class Table:
    """The values of a function wherever it has been called."""

    def __init__(self, function: Function, points: Sequence[NDArray] | NDArray) -> None:
        self._function = function
        self._rows: dict[bytes, NDArray] = {}
        for point in points:
            self.at(point)

    @property
    def points(self) -> NDArray:
        """One row each."""
        return np.array([np.frombuffer(key) for key in self._rows])

    @property
    def values(self) -> NDArray:
        """One row a point, and one column an element."""
        return np.array([*self._rows.values()])

    def at(self, point: NDArray) -> NDArray:
        """The function's values."""
        if (key := np.asarray(point, dtype=float).tobytes()) not in self._rows:
            self._rows[key] = np.nan_to_num(self._function(point), nan=-1e300)
        return self._rows[key]

    def polish(self, slack: NDArray, starts: int) -> list[NDArray]:
        """Climb from the best points of the elements that vary by most, and give the summits."""
        points, values, summits = self.points, self.values, []
        ranges = np.ptp(values, axis=0)
        order = np.argsort(-ranges / np.maximum(slack, 1e-12 * ranges + 1e-300), kind="stable")
        for element in (own for own in order[:MOST_POLISHED] if ranges[own] > 0):
            left = np.argsort(-values[:, element], kind="stable")
            for _ in range(starts if len(order) <= starts + 1 else 1):
                if len(left):
                    summits.append(self._climb(element, points[left[0]], ranges[element]))
                    left = left[np.abs(points[left] - points[left[0]]).max(axis=1) > APART]
        return summits

    def cover(self, slack: NDArray) -> tuple[NDArray, NDArray]:
        """Few points that bring each element within its slack of its best, and that of each."""
        values = self.values
        gaps = (values.max(axis=0) - values) / np.maximum(slack, 1e-300)
        owners, chosen = np.full(values.shape[1], -1), list[int]()
        while (open_ := owners < 0).any():
            near = gaps[:, open_] <= 1
            best = np.lexsort([np.where(near, gaps[:, open_], 0).sum(axis=1), -near.sum(axis=1)])[0]
            owners[open_ & (gaps[best] <= 1)] = len(chosen)
            chosen.append(best)
        return self.points[chosen], values[chosen].argmax(axis=0)

    def _climb(self, element: int, start: NDArray, scale: float) -> NDArray:
        level = self.at(start)[element]
        found = optimize.minimize(
            lambda point: (level - self.at(point)[element]) / scale,
            start,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(start),
            options={"eps": DIFFERENCE, "maxfun": STEPS * (len(start) + 1), "ftol": 1e-9},
        )
        return np.asarray(found.x)
