"""Kriging with the Gaussian kernel, which factors into a part for the design and one for chance."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..gp.gaussian_process import CHUNK_VALUES, ROUNDING, orthonormal
from ..gp.kernels import KERNELS
from ..gp.length_scales import LENGTHS, Criterion, cholesky, first_starts, tuned, untuned
from .ensemble import EVEN, FOLDS, Sheet, TrainingRuns

MOST_RUNS, TUNING_RUNS, TUNING_COLUMNS = 400, 240, 16
ROUGH_NUGGET = 0.1
KERNEL = KERNELS["gaussian"]
#: A larger exponent could lift a correlation that has been rounded to nothing.
LARGEST_EXPONENT = 40.0

#: Length scales and a nugget.
Scales = tuple[NDArray, float]


class LocalKriging:
    """A linear trend plus a Gaussian process, through the nearest runs.

    The search for the length scales goes on from ``earlier`` ones; without ``tune`` it keeps them.
    """

    def __init__(self, runs: TrainingRuns, earlier: Scales | None, tune: bool) -> None:
        runs = runs.nearest(MOST_RUNS)
        points, level = runs.points, runs.values[0]
        self._linear = len(runs) >= 3 * (points.shape[1] + 1)
        values = runs.values - level
        self.scales = earlier if earlier and not tune else self._tuned(runs, earlier)
        self._lengths, nugget = self.scales
        self._sites = points / self._lengths

        terms, to_terms = orthonormal(self._trend(points))
        factor = cholesky(KERNEL.between(self._sites, self._sites), nugget)
        inverse = linalg.lapack.dtrtri(factor, lower=True)[0]
        orthogonal, triangle = np.linalg.qr(inverse @ terms)
        to_coefficients = to_terms @ linalg.solve_triangular(triangle, orthogonal.T @ inverse)
        root = inverse - orthogonal @ (orthogonal.T @ inverse)
        # Leaving a fold out is the same as replacing its values by their predictions.
        taught = np.tile(values, (FOLDS, 1, 1))
        for fold in np.unique(runs.folds):
            rows = runs.folds == fold
            taught[fold, rows] -= linalg.lstsq(root[:, rows], root @ values, 1e-9)[0]
        self._weights, self._coefficients = root.T @ (root @ taught), to_coefficients @ taught
        self._coefficients[:, 0] += level

    def held_out(self, points: NDArray, folds: NDArray) -> NDArray:
        values = np.empty((len(points), self._weights.shape[-1]))
        for fold in np.unique(folds):
            values[folds == fold] = self._mixed(points[folds == fold], np.eye(FOLDS)[fold])
        return values

    def predict(self, points: NDArray) -> NDArray:
        return self._mixed(points, EVEN)

    def sheet(self, offsets: NDArray) -> Sheet:
        random, scaled = offsets.any(axis=0), offsets / self._lengths
        by_chance = _correlations(scaled[:, random], self._sites[:, random])
        slopes = self._trend(offsets)[:, 1:]

        def at(point: NDArray, mix: NDArray) -> NDArray:
            # Under a tolerance on the design, a column is both a design's and a random one.
            here = point / self._lengths
            shift = here[random]
            lifts, drops = self._sites[:, random] @ shift, scaled[:, random] @ shift
            if max(lifts.max(), -drops.min()) > LARGEST_EXPONENT:
                return self._mixed(point + offsets, mix)
            gaps = np.square(self._sites[:, ~random] - here[~random]).sum(axis=1) + shift @ shift
            by_design = np.exp(np.maximum(lifts - gaps / 2, -200))[:, None]
            weights, coefficients = self._weights.T @ mix, (self._coefficients.T @ mix).T
            process = np.exp(-drops)[:, None] * (by_chance @ (by_design * weights.T))
            return process + slopes @ coefficients[1:] + self._trend(point[None]) @ coefficients

        return at

    def _mixed(self, points: NDArray, mix: NDArray) -> NDArray:
        weights, coefficients = (self._weights.T @ mix).T, (self._coefficients.T @ mix).T
        parts = [
            _correlations(part / self._lengths, self._sites) @ weights
            + self._trend(part) @ coefficients
            for part in _chunks(points, len(self._sites))
        ]
        return np.concatenate(parts)

    def _trend(self, points: NDArray) -> NDArray:
        return np.hstack([np.ones((len(points), 1)), points if self._linear else points[:, :0]])

    def _tuned(self, runs: TrainingRuns, earlier: Scales | None) -> Scales:
        rows = np.linspace(0, len(runs) - 1, min(len(runs), TUNING_RUNS)).astype(int)
        points, values = runs.points[rows], runs.values[rows]
        terms, _ = orthonormal(self._trend(points))
        residuals = values - terms @ (terms.T @ values)
        sizes = residuals.std(axis=0)
        rough = np.flatnonzero(sizes > ROUNDING * np.abs(values).max(axis=0))
        if len(rows) < terms.shape[1] + 3 or not len(rough):
            return untuned(points.shape[1])
        rough = rough[:: -(-len(rough) // TUNING_COLUMNS)]
        values = residuals[:, rough] / sizes[rough]
        criterion = Criterion("likelihood", KERNEL, points, terms, values)
        starts = list(first_starts(points.shape[1])[2:])
        # From a small nugget, the search would not find that a jump or a scatter needs a large one.
        starts.append(np.append(starts[0][:-1], np.log(ROUGH_NUGGET)))
        if earlier:
            starts.append(np.log(np.append(earlier[0].clip(*LENGTHS), earlier[1])))
        return tuned(criterion, min(starts, key=criterion.value))


def _correlations(first: NDArray, second: NDArray) -> NDArray:
    exponent = first @ second.T
    exponent -= np.square(first).sum(axis=1)[:, None] / 2
    exponent -= np.square(second).sum(axis=1) / 2
    return np.exp(np.maximum(exponent, -200, out=exponent), out=exponent)


def _chunks(points: NDArray, sites: int) -> Iterator[NDArray]:
    step = max(CHUNK_VALUES // sites, 128)
    return (points[start : start + step] for start in range(0, max(len(points), 1), step))
