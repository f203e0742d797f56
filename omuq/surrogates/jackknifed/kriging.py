"""Kriging with the Gaussian kernel, which factors into a part for the design and one for chance."""

import functools

import numpy as np
from numpy.typing import NDArray

from ..gp.gaussian_process import GaussianProcess, constant
from ..gp.length_scales import LENGTHS, Criterion, first_starts, tuned
from .ensemble import EVEN, FOLDS, Sheet, TrainingRuns

MOST_RUNS, TUNING_RUNS, TUNING_COLUMNS = 400, 240, 16
ROUGH_NUGGET = 0.1
#: A larger exponent could lift a correlation that has been rounded to nothing.
LARGEST_EXPONENT = 40.0

#: Length scales and a nugget.
Scales = tuple[NDArray, float]


class LocalKriging(GaussianProcess):
    """A linear trend plus a Gaussian process, through the nearest runs.

    The search for the length scales goes on from ``earlier`` ones; without ``tune`` it keeps them.
    """

    def __init__(self, runs: TrainingRuns, earlier: Scales | None, tune: bool) -> None:
        runs, self._earlier, self._keeps = runs.take(slice(MOST_RUNS)), earlier, not tune
        trend = _linear if len(runs) >= 3 * (runs.points.shape[1] + 1) else constant
        super().__init__(runs.points, runs.values, "gaussian", trend=trend)
        self._member_weights, self._member_terms = self.without_folds(runs.folds, FOLDS)

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        return self._means(points, self._member_weights @ mix, self._member_terms @ mix)

    def sheet(self, offsets: NDArray) -> Sheet:
        random, scaled = offsets.any(axis=0), offsets / self.lengths
        sites = self.points / self.lengths
        chance_offsets, chance_sites = scaled[:, random], sites[:, random]
        design_sites, by_chance = sites[:, ~random], _correlations(chance_offsets, chance_sites)
        slopes = self._trend(offsets)[:, 1:]
        weights = self._member_weights * self._scale[:, None]
        terms = np.tensordot(self._to_terms, self._member_terms, 1) * self._scale[:, None]
        terms[0] += self._level[:, None]

        @functools.lru_cache(maxsize=FOLDS + 1)
        def mixed(mix: bytes) -> tuple[NDArray, NDArray, NDArray]:
            coefficients = terms @ np.frombuffer(mix)
            return weights @ np.frombuffer(mix), coefficients, slopes @ coefficients[1:]

        def at(point: NDArray, mix: NDArray) -> NDArray:
            # Under a tolerance on the design, a column is both a design's and a random one.
            here = point / self.lengths
            shift = here[random]
            lifts, drops = chance_sites @ shift, chance_offsets @ shift
            if max(lifts.max(), -drops.min()) > LARGEST_EXPONENT:
                return self.predict(point + offsets, mix)
            own, coefficients, by_slopes = mixed(mix.tobytes())
            gaps = np.square(design_sites - here[~random]).sum(axis=1) + shift @ shift
            by_design = np.exp(np.maximum(lifts - gaps / 2, -200))
            if own.shape[1] > len(offsets):
                process = (by_chance * by_design) @ own
            else:
                process = by_chance @ (by_design[:, None] * own)
            process *= np.exp(-drops)[:, None]
            process += by_slopes
            return process + (coefficients[0] + point[: slopes.shape[1]] @ coefficients[1:])

        return at

    def _prepared(self, points: NDArray, values: NDArray) -> tuple[NDArray, ...]:
        """The coordinates are scaled already, and a repeated point may be in two folds."""
        return points, values, np.zeros(points.shape[1]), np.ones(points.shape[1])

    def _tuning_rows(self, count: int, terms: int) -> NDArray:
        return np.linspace(0, count - 1, min(count, TUNING_RUNS)).astype(int)

    def _tuning_columns(self, columns: NDArray) -> NDArray:
        return columns[:: -(-len(columns) // TUNING_COLUMNS)]

    def _tune(self, criterion: str, points: NDArray, terms: NDArray, values: NDArray) -> Scales:
        if self._earlier and self._keeps:
            return self._earlier
        return super()._tune(criterion, points, terms, values)

    def _optimum(
        self, criterion: str, points: NDArray, terms: NDArray, residuals: NDArray
    ) -> Scales:
        judge = Criterion(criterion, self._kernel, points, terms, residuals)
        starts = list(first_starts(points.shape[1])[2:])
        # From a small nugget, the search would not find that a jump or a scatter needs a large one.
        starts.append(np.append(starts[0][:-1], np.log(ROUGH_NUGGET)))
        if self._earlier:
            starts.append(np.log(np.append(self._earlier[0].clip(*LENGTHS), self._earlier[1])))
        return tuned(judge, min(starts, key=judge.value))


def _correlations(first: NDArray, second: NDArray) -> NDArray:
    """Those of the kernel, with a floor so low that no other factor can lift it."""
    exponent = first @ second.T
    exponent -= np.square(first).sum(axis=1)[:, None] / 2
    exponent -= np.square(second).sum(axis=1) / 2
    return np.exp(np.maximum(exponent, -200, out=exponent), out=exponent)


def _linear(points: NDArray) -> NDArray:
    return np.column_stack([np.ones(len(points)), points])
