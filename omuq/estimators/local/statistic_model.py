"""The statistics of a study as functions of the design, within one region."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...surrogates.jackknifed.ensemble import EVEN, FOLDS, closeness, jackknife_replicate
from .correction import Quadratic, ResidualCorrection, Residuals, residuals, unexplained
from .iterate_correction import IterateCorrection
from .region_scaling import Design, RegionScaling, flattened
from .residual_shrinkage import ResidualShrinkage
from .response import Placed, ResponseSurface
from .skipped import Skipped
from .terms import Terms, kept_samples

#: The designs that correct the surrogate: those this near, and at most so many and of so many runs.
CORRECTING_DISTANCE, CORRECTING_DESIGNS, CORRECTING_RUNS = 2.2, 160, 100_000
#: A surrogate is not believed beyond so many units from the middle of the region.
REACH = 1e3
#: Scales the jackknife of the surrogate. It steers the search, and not the final check's error.
#: On five of tests/benchmarks/unlike_problems.py, 489 differences between designs of a region had
#: real errors of 1.4 times the jackknife's, judged by their median, and of 2.4 times in root mean
#: square. A scale of 1 gives 1.2 and 2.1.
CALIBRATION = 0.8
#: The share of the correction's error that is kept if the surrogate has learned from every run.
#: In the same measurement, a share of 0 gives 1.6 and 3.4, and one of 1 gives 0.9 and 1.6.
SHARED_ERROR = 0.3


class StatisticModel:
    """Samples the surrogate on fixed points, and corrects it by the runs.

    Parameters
    ----------
    placed : sequence
        The blocks, the nearest first.
    reference : ndarray
        Points of the random variables. The first ``count`` serve every design, and all of them set
        the level in the middle of the region.
    cheap_model : int or None
        The cheaper model, if the response uses one.
    is_accidental : bool
        Whether skipped samples are accidents.

    Attributes
    ----------
    deviations, residual_deviations, region_deviations : dict
        For each statistic, flat, the deviation of what one run contributes to it; of what the
        surrogate leaves of that in the middle of the region; and of what it leaves all over it.
    runs : float
        The high-fidelity runs that it has been tried on nearby.
    meets_failures : bool
        Whether any of those failed, and not by accident.
    """

    def __init__(
        self,
        scaling: RegionScaling,
        response: ResponseSurface,
        terms: Terms,
        placed: Sequence[Placed],
        reference: NDArray,
        count: int,
        cheap_model: int | None,
        is_accidental: bool,
    ) -> None:
        self.scaling, self.response, self._terms, self.count = scaling, response, terms, count
        offsets = scaling.offsets(reference)
        self._sheet, middle = response.sheet(offsets[:count]), np.zeros(len(scaling.units))
        near, self._offsets = _correcting(placed, len(middle)), offsets[:count]
        self._skipped = Skipped(scaling, near, is_accidental)
        self.meets_failures = self._skipped.has_lasting
        shares = self._skipped.shares(middle, offsets, EVEN)
        self._middle = terms.exact(kept_samples(response.predict(offsets), shares))
        self._context, _, own_middle = self._sample(middle, EVEN)
        self._level = self._middle - own_middle

        found, own, held_out = [], [], response.held_out(near)
        errors = unexplained(near, held_out, self._context)
        for p, predicted in zip(near, held_out, strict=True):
            context, share, own_terms = self._sample(p.point, EVEN)
            theirs = None if errors is None else np.resize(errors, context.shape)
            expected = self._skipped.expected(p)
            found.append(
                residuals(terms, p.block, predicted, context, theirs, cheap_model, expected, share)
            )
            own.append(own_terms)
        quadratic = Quadratic(np.any([p.point for p in near], axis=0))
        by_model = list(zip(*found, strict=True))
        corrections = [ResidualCorrection(near, level, quadratic) for level in by_model]
        self._shrinkage = ResidualShrinkage(near, np.array(own), by_model, quadratic)
        self.runs = corrections[0].runs
        shift = sum(correction.mixed(EVEN, 0.0)(middle) for correction in corrections)
        shift += self._shrinkage.removal(middle, self._middle)
        self._at_iterates = [
            IterateCorrection(near, level, correction.mixed(EVEN, 0.0))
            for level, correction in zip(by_model, corrections, strict=True)
        ]
        shift += sum(each.offset(middle) for each in self._at_iterates)
        self._middle = terms.shifted(self._middle, shift)
        sample = self._context if errors is None else self._context + errors
        influences = terms.changes(self._middle, terms.influences(sample))
        self.deviations = {name: rows.std(axis=0) for name, rows in influences.items()}
        levels = [_variances(terms, self._middle, near, level) for level in by_model]
        self.residual_deviations, self.region_deviations = {}, {}
        for name, deviation in self.deviations.items():
            within, whole = np.sqrt(np.sum([level[name] for level in levels if level], axis=0))
            self.residual_deviations[name], self.region_deviations[name] = within, whole
            self.deviations[name] = np.maximum(deviation, within)

        # The members already show the error that their own training runs leave. Runs that they
        # had no room for correct their errors, and bring errors of their own.
        share = response.taught_share
        counted = share * (1 - self._shrinkage.false_share) ** 2 * (1 - SHARED_ERROR**2)
        kept = np.sqrt(1 - counted)
        self._mixes: dict[int | None, tuple[NDArray, list[Callable[[NDArray], NDArray]]]] = {
            member: (
                jackknife_replicate(member, CALIBRATION * math.sqrt(share)),
                [correction.mixed(jackknife_replicate(member), kept) for correction in corrections],
            )
            for member in range(FOLDS)
        }
        self._mixes[None] = EVEN, [correction.mixed(EVEN, kept) for correction in corrections]

    def statistics(self, design: Design, member: int | None) -> dict[str, NDArray]:
        """The best guess at a design, or one of ``FOLDS`` jackknife replicates of it."""
        point = self._point(design)
        terms = self._sample(point, self._mixes[member][0])[2]
        return self._terms.statistics(self._terms.shifted(terms, self._shift(point, terms, member)))

    def changed(self, design: Design, change: Callable[[NDArray], NDArray]) -> dict[str, NDArray]:
        """The best guess at a design, if its sample of the outputs were changed."""
        sample, _, terms = self._sample(point := self._point(design), EVEN)
        shift = self._shift(point, terms, None) + terms - self._terms.smooth(sample)
        terms = self._terms.smooth(change(sample))
        return self._terms.statistics(self._terms.shifted(terms, shift))

    def sampled(self, design: Design) -> NDArray:
        """The outputs at a design, on the points that serve every design."""
        return self._sample(self._point(design), EVEN)[0]

    def place(self, design: Design, member: int | None) -> tuple[NDArray, NDArray]:
        """What a sheet of its response takes, for a design and a replicate."""
        return self._point(design), self._mixes[member][0]

    def predict(self, design: Design, points: NDArray, cheaper: NDArray | None = None) -> NDArray:
        """The outputs at a design, for points of the random variables."""
        return self.response.predict(self._point(design) + self.scaling.offsets(points), cheaper)

    def importance(self, design: Design, points: NDArray) -> NDArray:
        """How much each point tells of the statistics at a design, against a mean of 1."""
        influences = self._terms.influences(self.predict(design, points))
        rows = np.hstack(list(self._terms.changes(self._middle, influences).values()))
        sizes = np.square(rows - np.median(rows, axis=0))
        sizes = sizes[:, sizes.any(axis=0)]
        return (sizes / sizes.mean(axis=0)).mean(axis=1) if sizes.size else np.ones(len(points))

    def _sample(self, point: NDArray, mix: NDArray) -> tuple[NDArray, float, NDArray]:
        """The outputs of the samples that are expected to run, their share, and their terms."""
        values, shares = self._sheet(point, mix), self._skipped.shares(point, self._offsets, mix)
        counted = kept_samples(values, shares)
        return counted, len(counted) / len(values), self._terms.smooth(values, shares)

    def _shift(self, point: NDArray, terms: NDArray, member: int | None) -> NDArray:
        """What the runs add to the surrogate's own ``terms`` at a design's point."""
        shift = self._level + sum(correction(point) for correction in self._mixes[member][1])
        shift += self._shrinkage.removal(point, terms)
        return shift + sum(each.offset(point) for each in self._at_iterates)

    def _point(self, design: Design) -> NDArray:
        kind, numbers = flattened(design)
        if kind != self.scaling.kind:
            return np.zeros(len(self.scaling.units))
        return self.scaling.point(numbers).clip(-REACH, REACH)


def _correcting(placed: Sequence[Placed], dimension: int) -> list[Placed]:
    """The blocks with the most weight, of those near the region."""
    near = [p for p in placed if p.distance < CORRECTING_DISTANCE] or list(placed[:1])
    sizes = {p.block: len(p.block.points) + 4 * len(p.block.values.get(0, ())) for p in near}
    near.sort(key=lambda p: -closeness(p.distance) * sizes[p.block])
    runs = np.cumsum([len(p.block.points) for p in near])
    enough = int(np.searchsorted(runs, CORRECTING_RUNS)) + 1
    return near[: min(CORRECTING_DESIGNS + 4 * dimension, enough)]


def _variances(
    terms: Terms, middle: NDArray, near: Sequence[Placed], found: Sequence[Residuals]
) -> dict[str, NDArray]:
    """Of each statistic's residuals, in two rows: at one design near the middle, and all about."""
    counts = np.array([len(each.rows) for each in found])
    if not counts.any():
        return {}
    owners = np.repeat(np.arange(len(near)), counts)
    distances = np.array([p.distance for p in near])
    central, everywhere = closeness(3 * distances)[owners], closeness(distances)[owners]
    dof, variances = central @ (1 - 1 / counts[owners]), {}
    for name, rows in terms.changes(middle, np.vstack([each.rows for each in found])).items():
        means = np.zeros((len(near), rows.shape[1]))
        np.add.at(means, owners, rows / counts[owners, None])
        level = np.average(rows, axis=0, weights=everywhere)
        whole = np.average(np.square(rows - level), axis=0, weights=everywhere)
        within = central @ np.square(rows - means[owners]) / dof if dof > 0 else whole
        variances[name] = np.array([within, whole])
    return variances
