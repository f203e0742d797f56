"""Where a model runs, by logistic regression on the samples that did and did not."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import expit

#: So weak a ridge leaves the boundary where it has the widest margin (Rosset, Zhu and Hastie 2003).
RIDGE, NEWTON_STEPS = 1e-4, 30
FEWEST_FAILURES, MOST_RUNS = 3, 4000
#: The coordinates in which all products are tried, and the most in which anything is.
FEW_COORDINATES, MOST_COORDINATES = 6, 200
#: A boundary is of use if it mistakes less than this share of the failures' number.
USEFUL = 0.7


class SuccessRegion:
    """A plane or a quadric for each fold, fitted to the runs of the others.

    Attributes
    ----------
    mistakes : int
        The runs that the boundary of their own fold puts on the wrong side.
    """

    def __init__(
        self, points: NDArray, succeeded: NDArray, folds: NDArray, count: int, is_curved: bool
    ) -> None:
        self._middle, scale, self._is_curved = points.mean(axis=0), points.std(axis=0), is_curved
        self._scale = np.where(scale > 0, scale, np.inf)
        features = self._features(points)
        own = np.array(
            [_logistic(features[folds != k], succeeded[folds != k]) for k in range(count)]
        )
        sizes = (features @ own.T).std(axis=0)
        self._coefficients = own / np.where(sizes > 1e-6, sizes, 1.0)[:, None]
        self.mistakes = int(np.count_nonzero((self.held_out(points, folds) > 0) != succeeded))

    def margins(self, points: NDArray) -> NDArray:
        """Of shape (folds, points): positive inside, and with a deviation of 1 over the runs."""
        return self._coefficients @ self._features(points).T

    def held_out(self, points: NDArray, folds: NDArray) -> NDArray:
        """The margin of each point by the boundary of its fold."""
        return (self._coefficients[folds] * self._features(points)).sum(axis=1)

    def _features(self, points: NDArray) -> NDArray:
        own = (points - self._middle) / self._scale
        parts, count = [np.ones((len(own), 1)), own], own.shape[1]
        if self._is_curved:
            few = count <= FEW_COORDINATES
            left, right = np.triu_indices(count) if few else np.diag_indices(count)
            parts.append(own[:, left] * own[:, right] / 2)
        return np.hstack(parts)


def success_region(
    points: NDArray, succeeded: NDArray, folds: NDArray, count: int
) -> SuccessRegion | None:
    """That of the first runs, in ``count`` folds, if any predicts their failures."""
    points, succeeded, folds = points[:MOST_RUNS], succeeded[:MOST_RUNS], folds[:MOST_RUNS]
    failures = np.count_nonzero(~succeeded)
    if not FEWEST_FAILURES <= failures < len(points) or points.shape[1] > MOST_COORDINATES:
        return None
    best = SuccessRegion(points, succeeded, folds, count, is_curved=False)
    if best.mistakes > 2:
        curved = SuccessRegion(points, succeeded, folds, count, is_curved=True)
        best = curved if curved.mistakes < USEFUL * best.mistakes else best
    return best if best.mistakes < USEFUL * failures else None


def _logistic(features: NDArray, succeeded: NDArray) -> NDArray:
    """The coefficients, by Newton's method with halved steps."""
    signed, coefficients = features * (2.0 * succeeded - 1)[:, None], np.zeros(features.shape[1])
    ridge = np.diag(np.append(RIDGE**2, np.full(len(coefficients) - 1, RIDGE)))

    def loss(own: NDArray) -> float:
        return float(np.logaddexp(0, -signed @ own).sum() + own @ ridge @ own / 2)

    for _ in range(NEWTON_STEPS):
        wrong, before = expit(-signed @ coefficients), loss(coefficients)
        hessian = (signed.T * (wrong * (1 - wrong))) @ signed + ridge
        step = linalg.cho_solve(linalg.cho_factor(hessian), wrong @ signed - ridge @ coefficients)
        while (after := loss(coefficients + step)) > before:
            step /= 2
        coefficients += step
        if before - after <= 1e-3 * before:
            break
    return coefficients
