"""Takes from each source's influence values what the surrogates explain."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.batch import join
from ...statistics.base import Statistic
from ..core.fitting.evaluations import Correction, Evaluations, Pools
from ..core.groups import TARGET, Group, Source
from .control import Control
from .masks import Masks
from .mismatch import expected_mismatches
from .regression import fold_weights, unvarying, weights_near_one
from .samples import FOLDS, folds_of
from .tail_residuals import TailResiduals
from .untried import cross_fit_error, extrapolation_errors, missed_tail_error, unmet_error

#: A fold does without its controls if they would move it by so many of its own plain errors.
LARGEST_SHIFT = 6.0
LARGEST_VALUE = 1e100


class _Fitted(NamedTuple):
    #: (FOLDS, controls, E)
    weights: NDArray
    correction: Correction


class SurrogateCorrector:
    """The corrections of one round of sampling.

    A source inherits the weights of the cheaper source that it mostly runs with, its *parent*, and
    fits only what differs. Fitted alone on its few runs, its weights would add more noise than the
    difference between two close levels has.

    ``unmet`` is the chance of the values of discrete inputs that no run has had.
    """

    def __init__(
        self,
        controls: Sequence[Control],
        parents: Mapping[Source, Source],
        shared: bool,
        unmet: float,
        tail: TailResiduals | None,
        masks: Masks,
        skips: bool,
    ) -> None:
        self._masks, self._may_fail = masks, skips and tail is not None and tail.often_fails
        self._controls, self._parents, self._shared = controls, parents, shared
        self._unmet, self._tail = unmet, tail
        self._known: dict[Hashable, _Fitted] = {}
        self._pools: dict[Hashable, Pools] = {}

    def __call__(self, evaluations: Evaluations, term: Statistic, source: Source) -> Correction:
        """The correction of a term on a source."""
        return self._fitted(evaluations, term, source).correction

    def largest_jump(self, evaluations: Evaluations, term: Statistic) -> NDArray:
        """The most that the target's influence may step away from the controls', in one row.

        A smooth surrogate that follows the runs shows that a gap between them is no step.
        """
        correction, groups = self(evaluations, term, TARGET), evaluations.having(TARGET)
        controls = [control.for_term(term) for control in self._controls]
        with np.errstate(all="ignore"):
            fails = any(g.failed for g in groups) and (term.jump or not self._masks.region)
            if fails or any(c.mixture.has_steps for c in controls):
                return np.full(1, np.inf)
            if not term.jump and len(groups[0].outputs) == 1:
                # Any step that a smooth surrogate misses is in the residuals already.
                return np.zeros(1)
            left = evaluations.of(term, TARGET).runs - correction.runs
            largest = 2 * np.ptp(left, axis=0)
            if term.jump:
                mask = self._masks.of(groups)
                sets = [[group.outputs[TARGET] for group in groups]]
                sets += [[c.outputs(group.stream) for group in groups] for c in controls]
                runs, *predicted = ({k: v[mask] for k, v in join(own).items()} for own in sets)
                each = np.minimum([expected_mismatches(term, runs, p) for p in predicted], 1)
                weights = correction.weights
                expected = (np.abs(weights) * each).sum(axis=0) + np.abs(1 - weights.sum(axis=0))
                largest = np.maximum(largest, term.jump * expected)
        return largest[None]

    def _fitted(self, evaluations: Evaluations, term: Statistic, source: Source) -> _Fitted:
        if (key := (term.key, source)) not in self._known:
            with np.errstate(all="ignore"):
                self._known[key] = self._fit(evaluations, term, source)
        return self._known[key]

    def _fit(self, evaluations: Evaluations, term: Statistic, source: Source) -> _Fitted:
        groups, runs = evaluations.having(source), evaluations.of(term, source).runs
        shape, runs = runs.shape[1:], _flat(runs)
        folds = np.concatenate([folds_of(group.stream) for group in groups])
        tail = None if term._is_bounded or source.at_neighbour else self._tail
        controls = [control.for_term(term) for control in self._controls]
        gaps, offsets, statistics, errors = self._read(term, source, groups, controls, tail)
        weights = self._weights(evaluations, term, source, gaps, tail) * gaps.any(axis=1)

        taken, shares = np.empty_like(runs), np.bincount(folds, minlength=FOLDS) / len(folds)
        for fold in np.flatnonzero(shares):
            rows = folds == fold
            part = np.einsum("cne,ce->ne", gaps[:, rows], weights[fold])
            sane = np.square(part.mean(axis=0)) * len(part) <= LARGEST_SHIFT**2 * runs.var(axis=0)
            # A fit without residuals has been borne out by the runs, however far it moves them.
            sane |= (runs[rows] - part).var(axis=0) < 1e-12 * runs[rows].var(axis=0)
            taken[rows], weights[fold] = part * sane, weights[fold] * sane
        weighted = np.einsum("k,kce->ce", shares, weights)
        reference = np.einsum("cre,ce->re", errors, weighted)
        correlations, trust = _correlations(gaps, runs), np.ones(())
        if is_alone := len(evaluations.groups[0].outputs) == 1:
            # Runs that outnumber the reference sample know the controls' means better than it does.
            seen, known = taken.var(axis=0), len(runs) * np.square(reference).sum(axis=0)
            trust = np.where(known > 0, seen / (seen + known), 1)
            taken, reference = taken * trust, reference * trust
        untried, beyond = np.zeros((FOLDS + 2, runs.shape[1])), runs[:0]
        untried[0] = unmet_error(self._unmet, runs) * (taken != 0).any(axis=0)
        fails = self._may_fail or (is_alone and any(group.failed for group in groups))
        if source == TARGET and fails:
            untried[0] = np.hypot(
                untried[0], self._masks.edge_error(groups, runs) * taken.any(axis=0)
            )
        if tail and source == TARGET:
            measured = tail.at_runs(term, groups, controls, offsets, weights * trust)
            more, beyond, untried[2:] = tail.correction(groups, runs - taken, folds, measured)
            taken += more
        elif tail:
            more, beyond = tail.levelling(groups, runs - taken, folds)
            taken += more
        elif not term._is_bounded:
            untried[2:] = extrapolation_errors(statistics, weights, runs) * trust
        if is_alone and (tail or term._is_bounded):
            untried[1] = cross_fit_error(controls, weighted * trust, runs - taken)
        elif is_alone:
            untried[1] = missed_tail_error(term, self._controls, gaps, correlations, runs, taken)
        parts = taken, reference, untried, beyond, weighted, correlations
        return _Fitted(weights, Correction(*(part.reshape(len(part), *shape) for part in parts)))

    def _weights(
        self,
        evaluations: Evaluations,
        term: Statistic,
        source: Source,
        gaps: NDArray,
        tail: TailResiduals | None,
    ) -> NDArray:
        """Those of each fold, (FOLDS, controls, E), from the runs outside any tail stratum."""
        groups, runs = evaluations.having(source), _flat(evaluations.of(term, source).runs)
        folds = np.concatenate([folds_of(group.stream) for group in groups])
        combinations, parent = self._combinations(source), self._parents.get(source)

        def usable(of: Source, beside: Source) -> NDArray:
            having = evaluations.having(of)
            paired = np.concatenate([np.full(g.count, beside in g.outputs) for g in having])
            return paired & ~tail.is_beyond(having) if tail else paired

        ours = usable(source, parent or source)
        regressors, folds = np.tensordot(combinations, gaps[:, ours], axes=1), folds[ours]
        if parent is None:
            if tail:
                own = weights_near_one(regressors, runs[ours], folds, runs.std(axis=0))
            else:
                own = fold_weights(regressors, runs[ours], folds, free=0, whole=True)
            return np.einsum("kje,jc->kce", own, combinations)
        cheaper = _flat(evaluations.of(term, parent).runs)[None, usable(parent, source)]
        regressors = np.concatenate([cheaper, regressors])
        found = fold_weights(regressors, runs[ours], folds, free=1, whole=tail is None)
        weights = found[:, :1] * self._fitted(evaluations, term, parent).weights
        # Surrogates of two levels may agree on every run, as for an event. Trust the nearer.
        handed = np.einsum("jc,kce->kje", combinations < 0, weights)
        alike = unvarying(regressors[1:], folds) & self._is_own(combinations, source)[:, None]
        own = np.where(alike, handed, found[:, 1:])
        return weights + np.einsum("kje,jc->kce", own, combinations)

    def _read(
        self,
        term: Statistic,
        source: Source,
        groups: Sequence[Group],
        controls: Sequence[Control],
        tail: TailResiduals | None,
    ) -> tuple[NDArray, ...]:
        """Four arrays, each with one row a control.

        They are its influence values less their true means; what was added to each fold's to make
        them so; those means; and their errors.
        """
        folds, found = np.concatenate([folds_of(group.stream) for group in groups]), []
        for control in controls:
            if (key := (control, source, tail)) not in self._pools:
                outputs = [
                    tail.predicted(control, g, source) if tail else control.outputs(g.stream)
                    for g in groups
                ]
                mask = tail.counted(groups, source) if tail else self._masks.of(groups)
                self._pools[key] = Pools(groups, outputs, None if mask.all() else mask)
            pooled, _, runs = map(_flat, self._pools[key].read(term))
            values, errors = map(_flat, control.mixture.statistic(term))
            values = np.broadcast_to(values, (FOLDS, values.shape[1]))
            parts = runs + (pooled - values)[folds], pooled - values, values, errors
            finite = np.logical_and.reduce([(abs(p) < LARGEST_VALUE).all(axis=0) for p in parts])
            found.append([np.where(finite, part, 0) for part in parts])
        return tuple(map(np.stack, zip(*found, strict=True)))

    def _is_own(self, combinations: NDArray, source: Source) -> NDArray:
        return (combinations > 0) @ np.array([c.slot.model == source.model for c in self._controls])

    def _combinations(self, source: Source) -> NDArray:
        """The sums of controls that a source is regressed on, its own first: (J, controls)."""
        places = {(c.slot.series, c.slot.model): n for n, c in enumerate(self._controls)}
        steps = np.eye(len(places))
        for (series, model), n in places.items():
            parent = self._parents.get(Source(False, model))
            if parent is not None and (series, parent.model) in places:
                steps[n, places[series, parent.model]] = -1
        own = [n for (_, model), n in places.items() if model == source.model]
        # With no parent to inherit from, a source stands in for the coarsest level.
        shared = self._shared or source not in self._parents
        rest = [n for n in reversed(places.values()) if shared and n not in own]
        return steps[own + rest]


def _flat(rows: NDArray) -> NDArray:
    return rows.reshape(len(rows), -1)


def _correlations(gaps: NDArray, runs: NDArray) -> NDArray:
    gaps, runs = gaps - gaps.mean(axis=1, keepdims=True), runs - runs.mean(axis=0)
    scales = np.linalg.norm(gaps, axis=1) * np.linalg.norm(runs, axis=0)
    return (np.einsum("cne,ne->ce", gaps, runs) / np.where(scales > 0, scales, np.inf)).clip(-1, 1)
