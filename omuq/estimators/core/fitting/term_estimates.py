"""The terms of a statistic, evaluated on every source and group.

Axes are named G (group), E (element of the statistic), S (source) and P (term) across the core.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ....statistics.base import Shape, Statistic
from ....statistics.chain_rule import flat_rows
from ....statistics.sample import replicate_means
from ..groups import TARGET, Group, paired_count, target_successes
from .evaluations import Correction, Evaluations

#: Runs searched for a step, for ties or for a lone run in the influence values.
JUMP_RUNS = 2048
#: A lone run has more than this share of the variance.
LONE_SHARE = 0.8


class TermEstimates:
    """What the runs say about the terms of one statistic.

    Attributes
    ----------
    pooled : ndarray, shape (E, S, P)
        Each term on all the runs of a source.
    deviations : ndarray, shape (G, E, S, P)
        Each group's own estimate of the term, less ``pooled``. For a nonlinear term this is a
        pseudo-value, so that weights in proportion to the counts give ``pooled`` back.
    runs, rows : list of ndarray, shape (E, sources of the group, P, count)
        For each group, the influence of each run, and of each independent unit: a run, or a
        replicate of a stratified sampler.
    counts, units : ndarray, shape (G,)
        The runs, and the independent units, of each group.
    here : ndarray, shape (S,)
        Whether each source is at the design.
    worth : ndarray, shape (G,)
        The runs of the pilot that each group is taken to be worth.
    successes : int
        The runs of the target that were not skipped.
    corrections : list of list of Correction
        By source and term, flat, if there are controls. All the above is then what they leave,
        except in the elements marked ``bare``.
    plain_variances : ndarray, shape (E, S, P)
        If there are controls: those of the pilot's influence values without them.
    """

    def __init__(
        self,
        evaluations: Evaluations,
        terms: Sequence[Statistic],
        shape: Shape,
        bare: NDArray | None = None,
    ) -> None:
        groups, self.member = evaluations.groups, evaluations.member
        self.counts = np.array([group.count for group in groups])
        size, sources = math.prod(shape), groups[0].sources
        self.here = np.array([not source.at_neighbour for source in sources])
        self.pooled = np.empty((size, len(sources), len(terms)))
        self.deviations = np.zeros((len(groups), *self.pooled.shape))
        self.runs = [np.empty((size, len(g.outputs), len(terms), g.count)) for g in groups]
        for s, source in enumerate(sources):
            for p, term in enumerate(terms):
                estimate = evaluations.of(term, source)
                pooled, deviations, runs = (flat_rows(part, shape) for part in estimate)
                self.pooled[:, s, p] = pooled[0]
                self.deviations[self.member[:, s], :, s, p] = deviations
                for _, own, part in self._parts(s, p, runs):
                    own[...] = part
        self._plain = [runs[:, 0] for runs in self.runs[: self.member[:, 0].sum()]]
        self.corrections: list[list[Correction]] = []
        if evaluations.corrector:
            self._plain = [runs.copy() for runs in self._plain]
            self.plain_variances = self.runs[0].var(axis=-1)
            for source in sources:
                found = (evaluations.corrector(evaluations, term, source) for term in terms)
                on = 1 if bare is None else ~bare
                self.corrections.append(
                    [Correction(*(flat_rows(part, shape) * on for part in each)) for each in found]
                )
            self._correct()
        self.rows = [_units(runs, group) for runs, group in zip(self.runs, groups, strict=True)]
        self.units = np.array([rows.shape[-1] for rows in self.rows])
        self.stratified = bool((self.units < self.counts).any())
        points = self.counts / self.units
        self.equivalent_runs = self.counts * (points / points[0]) ** (groups[0].stream.rate - 1)

        width = len(sources) * len(terms)
        self._sums = np.zeros((len(groups), size, width))
        self._products = np.zeros((len(groups), size, width, width))
        for g, rows in enumerate(self.rows):
            flat = rows.reshape(size, -1, rows.shape[-1])
            if self.stratified:
                scale = math.sqrt(self.equivalent_runs[g] / self.units[g])
                flat = (flat - flat.mean(axis=-1, keepdims=True)) * scale
            columns = np.flatnonzero(np.repeat(self.member[g], len(terms)))
            self._sums[g][:, columns] = flat.sum(axis=-1)
            self._products[g][:, columns[:, None], columns] = flat @ flat.mT

        self.successes = target_successes(groups)
        self._first_runs = [
            (runs[..., group.succeeded(TARGET)] if group.failed or len(group.accidents) else runs)
            for runs, group in zip(self._plain, groups, strict=False)
            if group.successes(TARGET)
        ]
        self._first_runs = [runs[..., :JUMP_RUNS] for runs in self._first_runs]
        weight = paired_count(groups, TARGET) / self.successes
        self.jumps = np.tile([term.jump * weight for term in terms], (size, 1))
        if len(sources) > 1 or self.stratified or self.corrections:
            steps = widest_step(self._first_runs[0])
            if self.corrections and len(self._first_runs) > 1 and steps.any():
                # A chance gap in the pilot would outweigh what controls leave. Later runs fill it.
                steps = np.minimum(steps, widest_step(np.concatenate(self._first_runs, axis=-1)))
            self.jumps = np.maximum(self.jumps, steps)
        if evaluations.corrector and bare is None:
            for p in np.flatnonzero(self.jumps.any(axis=0)).tolist():
                largest = evaluations.corrector.largest_jump(evaluations, terms[p])
                self.jumps[:, p] = np.minimum(self.jumps[:, p], flat_rows(largest, shape)[0])
        if len(sources) > 1 and any(group.failed or group.is_suspect for group in groups):
            self.jumps = np.maximum(self.jumps, self._lone_failure(groups))

    def _parts(self, s: int, p: int, runs: NDArray) -> Iterator[tuple[int, NDArray, NDArray]]:
        """Each group of a source, its influence values for a term, and its share of ``runs``."""
        start = 0
        for g in np.flatnonzero(self.member[:, s]).tolist():
            own = self.runs[g][:, self.member[g, :s].sum(), p]
            yield g, own, runs[start : start + own.shape[-1]].T
            start += own.shape[-1]

    def _correct(self) -> None:
        for s, corrections in enumerate(self.corrections):
            for p, correction in enumerate(corrections):
                shift = correction.runs.mean(axis=0)
                self.pooled[:, s, p] -= shift
                for g, own, part in self._parts(s, p, correction.runs - shift):
                    own -= part
                    self.deviations[g, :, s, p] -= part.mean(axis=-1)

    def run_variances(self, gradient: NDArray) -> tuple[NDArray, NDArray]:
        """The variance of one run of the target, with the controls and without: each (E,)."""

        def run_variance(parts: Iterable[NDArray]) -> NDArray:
            sums = [np.einsum("ep,epn->en", gradient, runs) for runs in parts]
            return (sums[0] if len(sums) == 1 else np.hstack(sums)).var(axis=1, ddof=1)

        left = run_variance(runs[:, 0] for runs in self.runs[: len(self._plain)])
        return left, run_variance(self._plain) if self.corrections else left

    def _lone_failure(self, groups: Sequence[Group]) -> NDArray:
        """The step between two sources when one fails and the other does not: (E, P).

        Models tend to fail at the extremes, so it is the largest influence that any source shows.
        It counts in full while a failure is due among the paired samples, and less with each seen.
        """
        sources, chance = groups[0].sources, float(any(group.is_suspect for group in groups))
        for source in sources:
            having = [group for group in groups if source in group.outputs]
            failed = [len(group.failed.get(source, ())) for group in having]
            seen = sum(f for f, g in zip(failed, having, strict=True) if TARGET in g.outputs)
            due = sum(failed) * paired_count(groups, source) / sum(g.count for g in having)
            chance = max(chance, min(due, 1) / (1 + seen))
        deviations = self.runs[0].std(axis=-1)
        scales = deviations[:, :1] / np.where(deviations > 0, deviations, np.inf)
        largest = [
            (np.abs(runs).max(axis=-1) * scales[:, present]).max(axis=1)
            for runs, present in zip(self.runs, self.member, strict=True)
        ]
        return math.sqrt(chance) * np.max(largest, axis=0)

    def varied(self) -> NDArray:
        """How many of the target's first runs differ from the median of their group: (E,)."""
        count = np.zeros(len(self.pooled), dtype=int)
        for runs in self._first_runs:
            ordered = np.sort(runs, axis=-1)
            count += (ordered != ordered[..., [ordered.shape[-1] // 2]]).sum(axis=-1).max(axis=1)
        return count

    def has_lone_run(self, gradient: NDArray) -> NDArray:
        """Whether one run is most of the pilot's variance. Any source that moves there fits it."""
        squares = np.square(np.einsum("ep,epn->en", gradient, self._plain[0][..., :JUMP_RUNS]))
        return squares.max(axis=1) > LONE_SHARE * squares.sum(axis=1)

    def pools(self, wanted: NDArray) -> NDArray:
        """For each row of a (K, S) mask of sources, the groups that have them all: (K, G)."""
        return np.logical_and.reduce(self.member >= wanted[:, None], axis=-1)

    def error_pools(self) -> NDArray:
        """For each group, those whose units are distributed as its own are: (G, G)."""
        return np.eye(len(self.units), dtype=bool) if self.stratified else self.pools(self.member)

    def covariance(self, pools: NDArray) -> NDArray:
        """The covariance of one run's influence values over each pool: (K, E, S·P, S·P).

        For a stratified sampler it is that of the independent runs that the replicates are worth.
        """
        count = (pools @ self.units)[:, None, None, None]
        sums = np.einsum("kg,gei->kei", pools, self._sums)
        products = np.einsum("kg,geij->keij", pools, self._products)
        return (products - sums[..., :, None] * sums[..., None, :] / count) / (count - 1)


def _units(runs: NDArray, group: Group) -> NDArray:
    replicates = group.stream.replicates()
    return runs if replicates is None else replicate_means(runs.T, replicates).T


def widest_step(influence: NDArray) -> NDArray:
    """The widest gap that splits the influence values in two, or 0 if they look continuous.

    Two models with a step seldom put it in quite the same place. A small sample may hold no run
    between the two places, and then shows them in better agreement than they are.
    """
    if influence.shape[-1] < 6:
        return np.zeros(influence.shape[:-1])
    ordered = np.sort(influence, axis=-1)
    gaps = ordered[..., 3:-2] - ordered[..., 2:-3]
    around = ordered[..., 5:] - ordered[..., :-5] - gaps
    widest = np.where(gaps > 2 * around, gaps, 0).max(axis=-1)
    return np.where(widest > 0.5 * influence.std(axis=-1), widest, 0)
