"""A trend for Kriging with as many terms as the points allow."""

import numpy as np
from numpy.typing import NDArray

#: The points that a term needs, for each degree.
POINTS_A_TERM = {2: 4.0, 1: 1.5}
#: In fewer inputs than this, the process itself learns a curved ridge soon enough.
FEWEST_RIDGE_INPUTS = 4
MOST_RIDGES, RIDGE_STEPS = 3, 6
#: A ridge is kept if it leaves less than this share of what a plane leaves.
RIDGE_GAIN = 0.6
#: In so many inputs, squares need only so many spare points if they leave this share of what a
#: plane leaves.
MANY_INPUTS, SPARE_POINTS, SQUARES_GAIN = 20, 20, 0.1


class ChosenTrend:
    """Powers of each input alone, and powers of the weighted sum of inputs that an output follows.

    The first span the univariate DD-GPCE of Lee and Kramer (2023), whatever the dependence. The
    second hold the many small interactions of a product or a power law in two terms.
    """

    def __init__(self, points: NDArray, values: NDArray) -> None:
        count, dimension = points.shape
        fitting = (k for k, each in POINTS_A_TERM.items() if count >= each * (k * dimension + 1))
        self.degree = next(fitting, 0)
        self._centre, self._extent = points.mean(axis=0), np.ptp(points, axis=0)
        self._extent[self._extent == 0] = np.inf
        standard, directions = (points - self._centre) / self._extent, []
        if self.degree == 1 and dimension >= MANY_INPUTS and _is_quadratic(standard, values):
            self.degree = 2
        if dimension >= FEWEST_RIDGE_INPUTS and count >= 2 * (dimension + 3):
            varying = values.T[np.ptp(values, axis=0) > 0]
            step = max(len(varying) // MOST_RIDGES, 1)
            found = [_ridge(standard, column) for column in varying[::step][:MOST_RIDGES]]
            directions = [direction for direction in found if direction is not None]
        self._directions = np.reshape(directions, (-1, dimension)).T

    def __call__(self, points: NDArray) -> NDArray:
        """The terms, of shape (samples, terms)."""
        standard = (points - self._centre) / self._extent
        powers, sums = [standard, standard * standard][: self.degree], standard @ self._directions
        return np.hstack([np.ones((len(points), 1)), *powers, sums * sums, sums * sums * sums])


def _is_quadratic(points: NDArray, values: NDArray) -> bool:
    def left(terms: NDArray) -> NDArray:
        residuals = values - terms @ np.linalg.lstsq(terms, values)[0]
        return np.square(residuals).sum(axis=0) / (len(terms) - terms.shape[1])

    plane = np.column_stack([np.ones(len(points)), points])
    if len(points) < 2 * plane.shape[1] + SPARE_POINTS:
        return False
    return bool((left(np.hstack([plane, points**2])) < SQUARES_GAIN * left(plane)).any())


def _ridge(points: NDArray, column: NDArray) -> NDArray | None:
    """The direction along which a cubic fits best, by Gauss-Newton steps, if that beats a plane."""
    column = (column - column[0]) / np.ptp(column)
    plane = np.column_stack([np.ones(len(points)), points])
    coefficients = np.linalg.lstsq(plane, column)[0]
    least = RIDGE_GAIN * np.linalg.norm(column - plane @ coefficients) ** 2
    direction, best = coefficients[1:], None
    for _ in range(RIDGE_STEPS):
        if not (size := (points @ direction).std()) > 1e-12 or least < 1e-20:
            break
        direction = direction / size
        powers = np.vander(points @ direction, 4, increasing=True)
        cubic = np.linalg.lstsq(powers, column)[0]
        residuals = column - powers @ cubic
        if residuals @ residuals < least:
            least, best = residuals @ residuals, direction
        slopes = powers[:, :3] @ (cubic[1:] * [1, 2, 3])
        jacobian = np.hstack([slopes[:, None] * points, powers])
        direction = direction + np.linalg.lstsq(jacobian, residuals, 1e-10)[0][: len(direction)]
    return best
