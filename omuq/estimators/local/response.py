"""The outputs of the high-fidelity model in a region, from the runs of it and of a cheaper one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...surrogates.jackknifed.choice import Chosen, Trainer
from ...surrogates.jackknifed.ensemble import Sheet, TrainingRuns, closeness, held_out, misfit
from ...surrogates.jackknifed.kriging import MOST_RUNS
from .blocks import Block
from .region_scaling import RegionScaling

#: The runs that surrogates learn from, if there are more within the region.
RUNS_PER_COORDINATE, MOST_TAUGHT = 25, 3000
#: A cheaper model helps if its difference is predicted with less than this share of the variance
#: that the high-fidelity model alone is.
HELPFUL = 0.5


class Placed(NamedTuple):
    """A block in the coordinates of a region."""

    block: Block
    point: NDArray
    distance: float


class Predictions(NamedTuple):
    """For the samples of a block, by the members that have not seen them."""

    alone: NDArray
    #: With the cheaper model's own runs, where it has them, in place of its surrogate.
    with_cheap_runs: NDArray


class ResponseSurface:
    """A surrogate of the cheaper model, times a slope, plus one of the difference.

    ``trainers`` are those of the model alone, of the cheaper one and of the difference.

    Attributes
    ----------
    helps : bool
        Whether the cheaper model is in use.
    difference_share : float
        The share of the surrogate's error that more runs of the cheaper model would not remove.
    taught_share : float
        The share of the runs in the region that the surrogate has learned from.
    """

    def __init__(
        self,
        scaling: RegionScaling,
        placed: Sequence[Placed],
        cheap_model: int | None,
        trainers: Sequence[Trainer],
        tune: bool,
    ) -> None:
        self._scaling, self._cheap_model = scaling, cheap_model
        self._taught = {p.block: np.zeros(len(p.block.points), bool) for p in placed}
        most = min(max(RUNS_PER_COORDINATE * len(scaling.units), MOST_RUNS), MOST_TAUGHT)

        def fit(number: int, runs: TrainingRuns) -> Chosen:
            return trainers[number].fit(runs, scaling.design_columns, scaling.units, tune)

        runs, cheaper, self.taught_share = _training_runs(
            scaling, placed, 0, cheap_model, most, self._taught
        )
        self._rest, self._cheap = fit(0, runs), None
        self.helps, self.difference_share = False, 1.0
        if cheap_model is None or np.isfinite(cheaper[:, 0]).sum() < 4:
            return
        cheap_runs, _, share = _training_runs(
            scaling, placed, cheap_model, None, most, self._taught
        )
        cheap = fit(1, cheap_runs)
        guessed = held_out(cheap, runs.points, runs.folds)
        cheaper = np.where(np.isnan(cheaper), guessed, cheaper)
        self._slope = _slope(cheaper, runs)
        gaps = replace(runs, values=runs.values - self._slope * cheaper)
        difference = fit(2, gaps)
        alone, left = misfit(self._rest, runs), misfit(difference, gaps)
        varies = alone > 1e-20 * np.square(runs.values).mean(axis=0)
        if varies.any() and np.mean(np.minimum(left[varies] / alone[varies], 2)) < HELPFUL:
            whole = left + self._slope**2 * misfit(cheap, cheap_runs)
            self.difference_share = float(np.sqrt(np.max(left[varies] / (whole[varies] + 1e-300))))
            self._rest, self._cheap, self.helps, self.taught_share = difference, cheap, True, share

    def predict(self, points: NDArray, cheaper: NDArray | None = None) -> NDArray:
        """The values at points of the region, given the cheaper model's there if they are known."""
        values = self._rest.predict(points)
        if self._cheap is None:
            return values
        return values + self._slope * (self._cheap.predict(points) if cheaper is None else cheaper)

    def sheet(self, offsets: NDArray) -> Sheet:
        """Predicts at a design's point plus each offset."""
        rest = self._rest.sheet(offsets)
        if self._cheap is None:
            return rest
        cheap = self._cheap.sheet(offsets)
        return lambda point, mix: rest(point, mix) + self._slope * cheap(point, mix)

    def held_out(self, placed: Sequence[Placed]) -> list[Predictions]:
        """The predictions for each block, by all the members where none has seen the run."""
        points = np.vstack([p.point + self._scaling.offsets(p.block.points) for p in placed])
        folds = np.concatenate([p.block.folds for p in placed])
        taught = np.concatenate([self._taught[p.block] for p in placed])

        def unseen(ensemble: Chosen) -> NDArray:
            parts = (
                held_out(ensemble, points[taught], folds[taught]),
                ensemble.predict(points[~taught]),
            )
            return np.vstack(parts)[np.argsort(np.argsort(~taught, kind="stable"))]

        alone = with_cheap_runs = unseen(self._rest)
        if self._cheap:
            guessed, width = unseen(self._cheap), alone.shape[1]
            known = np.vstack([_padded(p.block, self._cheap_model, width) for p in placed])
            with_cheap_runs = alone + self._slope * np.where(np.isnan(known), guessed, known)
            alone = alone + self._slope * guessed
        edges = np.cumsum([len(p.block.points) for p in placed])[:-1]
        return list(map(Predictions, np.split(alone, edges), np.split(with_cheap_runs, edges)))


def _padded(block: Block, model: int | None, width: int) -> NDArray:
    values = np.full((len(block.points), width), np.nan)
    if model is not None and model in block.values:
        values[: len(block.values[model])] = block.values[model]
    return values


def _training_runs(
    scaling: RegionScaling,
    placed: Sequence[Placed],
    model: int,
    other: int | None,
    most: int,
    taught: Mapping[Block, NDArray],
) -> tuple[TrainingRuns, NDArray, float]:
    """The runs of a model to learn from, another's on them, and their share of the region's.

    If the region has too many, its designs take turns, each starting at another of its samples.
    The runs are marked in ``taught``.
    """
    having = [p for p in placed if model in p.block.values]
    good = [np.flatnonzero(~np.isnan(p.block.values[model][:, 0])) for p in having]
    near = np.array([len(rows) * (p.distance < 1.6) for p, rows in zip(having, good, strict=True)])
    limits = np.arange(1, most + 1)
    totals = np.minimum(near[:, None], limits).sum(axis=0)
    limit = limits[max(int(np.searchsorted(totals, most)) - 1, 0)]
    tables, others, count = [], [], 0
    for (block, point, distance), rows in zip(having, good, strict=True):
        rows = np.roll(rows, -count)[:limit]
        taught[block][rows] = True
        values, count = block.values[model][rows], count + len(rows)
        points = point + scaling.offsets(block.points[rows])
        distances = np.full(len(rows), distance)
        tables.append(TrainingRuns(points, values, folds=block.folds[rows], distances=distances))
        others.append(_padded(block, other, values.shape[1])[rows])
        if count >= most:
            break
    return TrainingRuns.joined(tables), np.vstack(others), min(count / max(near.sum(), 1), 1.0)


def _slope(cheaper: NDArray, runs: TrainingRuns) -> NDArray:
    weights = closeness(runs.distances) + 1e-3
    x, y = (v - np.average(v, axis=0, weights=weights) for v in (cheaper, runs.values))
    deviation = weights @ (x * x)
    return weights @ (x * y) / np.where(deviation > 0, deviation, np.inf)
