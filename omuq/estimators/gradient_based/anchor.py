"""The statistics and their gradients at one design, from a batch of runs with derivatives."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtr

from ...statistics.base import Statistic
from ...statistics.chain_rule import flat_terms, linearize
from ...statistics.normal import normal_density
from ...statistics.probability import Event
from ...statistics.quantile_function import REACH
from ...surrogates.gradient_enhanced import MOST_TERMS, ActiveBasis, fit_with_gradients
from ...surrogates.layout import Layout
from ..links import Links
from .batch_design import importances
from .calibration import Calibration, features
from .coordinates import Coordinates, Reference
from .sensitivities import Evidence, Sensitivity, smooth_sensitivity
from .tail_sensitivities import TailSensitivity, is_tail, tail_sensitivity

#: A level is sampled apart beyond this score, about a point that is this far from any other.
TAIL_SCORE, APART, MOST_SHIFTS = 1.25, 0.75, 32
#: An output of a union counts as a failure mode with this share of the weight.
MODE_SHARE = 0.02
#: The runs whose gradients tell how a statistic bends.
MOST_BENDS = 64


@dataclass(frozen=True, eq=False)
class BatchRuns:
    """The runs at a design, one row each. Those that failed have NaN values, or substitutes."""

    coordinates: NDArray
    groups: NDArray
    #: The density of the inputs over that of the batch.
    weights: NDArray
    succeeded: NDArray
    values: NDArray
    #: Of shape (runs, outputs, design variables), and (runs, outputs, coordinates).
    by_design: NDArray
    by_coordinates: NDArray


@dataclass(frozen=True, eq=False)
class Setting:
    """What all the anchors of a search share."""

    coordinates: Coordinates
    layout: Layout
    links: Links
    #: The coordinates by which there are derivatives, and a typical scatter of each output.
    known: NDArray
    scales: NDArray


class Anchor:
    """A surrogate of the runs is read on a large sample, and the runs correct it.

    Attributes
    ----------
    values, errors, deviations, slopes : ndarray, shape (elements,)
        The linked values, their errors, the deviation of one plain sample, and see ``Links``.
    jacobian, replicates : ndarray, shape (elements, variables) and (folds, elements, variables)
        The derivatives by the design, and typical errors of those.
    elements, columns, totals : ndarray
        Each channel's element and output, and its weighted sums of the features.
    shifts : ndarray, shape (tails, random variables)
        The scores about which its tails lie.
    """

    def __init__(self, setting: Setting, runs: BatchRuns, directions: NDArray) -> None:
        self._setting, self.coordinates = setting, setting.coordinates
        self.owners, good = setting.links.owners, runs.succeeded
        points, gradients = runs.coordinates[good], runs.by_coordinates[good]
        weights = importances(gradients, directions, setting.known)
        basis = ActiveBasis(directions, weights, min(3 * gradients[:, 0].size, MOST_TERMS))
        self.surrogate = fit_with_gradients(
            basis, points, runs.values[good], gradients, setting.known, runs.groups[good]
        )
        counted = ~np.isnan(runs.values[:, 0])
        self._is_random = scatters(runs.values[counted], gradients)
        self._runs, self._counted = runs, counted
        self._observe(self.coordinates.reference())
        tails = self._tails()
        self.shifts = self._shifts(tails)
        if len(self.shifts):
            self._observe(self.coordinates.reference(self.shifts))
            tails = self._tails()
        plain = self._chain(tails)
        by_design, groups = runs.by_design[counted], runs.groups[counted]
        self.calibration = Calibration(basis, runs.coordinates[counted], by_design, groups)
        weights, replicates = self.calibration.weights(self.columns, self.totals, plain)
        self.jacobian = self.combine(weights, by_design)
        self.replicates = np.array([self.combine(own, by_design) for own in replicates])
        held_out = self._evidence.runs - self._evidence.fitted
        held_out[good[counted]] = self.surrogate.held_out
        scatter = np.where(self._is_random, self._evidence.runs.std(axis=0), np.inf)
        misses = held_out.std(axis=0) / scatter
        #: The largest share of an output's scatter that the surrogate misses in unseen runs.
        self.unexplained = float(misses.max())
        shares = self._summing @ (weights * held_out[:, self.columns]).T
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        self.errors = np.linalg.norm(np.add.reduceat(shares, starts, axis=1), axis=1)
        #: The mean gradient of each output.
        self.mean_gradients = np.tensordot(self._evidence.chances, by_design, axes=1)
        self._bends, self._scatter = self._curvature(by_design)
        del self._evidence, self._features, self._runs

    def combine(self, weights: NDArray, by_run: NDArray) -> NDArray:
        """Each element's sum of values or gradients of runs, by weights (runs, channels)."""
        return self._summing @ np.einsum("nc,nc...->c...", weights, by_run[:, self.columns])

    def centres(self) -> NDArray:
        """Each channel's centre of weight, along the active directions."""
        basis = self.surrogate.basis
        linear = basis.slopes(np.zeros((1, len(basis.directions))))[0] * (basis.degrees == 1)
        moments, sums = (linear @ self.totals[: len(basis.degrees)]).T, self.totals[0]
        least = np.linalg.norm(moments, axis=1) / REACH
        # The weights of a variance sum to nothing. Its points lie one deviation to either side.
        return moments / np.where(np.abs(sums) > least, sums, REACH * least + 1e-300)[:, None]

    def bend(self, move: NDArray) -> tuple[NDArray, NDArray]:
        """What the statistics gain as a move turns the outputs' scatter, and its Jacobian.

        Fixed weights miss this, as the worst samples become other ones.
        """
        along = (self._scatter @ move)[:, self.columns] * self._bends
        return self.combine(along, self._scatter @ move) / 2, self.combine(along, self._scatter)

    def _curvature(self, by_design: NDArray) -> tuple[NDArray, NDArray]:
        """The two factors of a statistic's Hessian, as they are for a normal output.

        They are the slope of its weights by the output, and the gradients' scatter at one output.
        """
        chances, runs = self._evidence.chances[:MOST_BENDS], self._evidence.runs[:MOST_BENDS]
        chances, gradients = chances / chances.sum(), by_design[:MOST_BENDS]
        runs, gradients = runs - chances @ runs, gradients - np.tensordot(chances, gradients, 1)
        variances = chances @ runs**2
        trends = np.einsum("n,no,nov->ov", chances, runs, gradients)
        gradients -= runs[..., None] * trends / np.where(variances > 0, variances, np.inf)[:, None]
        return self._leanings, gradients * np.sqrt(chances)[:, None, None]

    def _observe(self, reference: Reference) -> None:
        """Read the surrogate on a reference sample."""
        runs, counted, basis = self._runs, self._counted, self.surrogate.basis
        reference = _where_it_runs(reference, runs.coordinates, counted, basis.directions)
        terms = basis.values(reference.coordinates)
        self._features = features(basis, reference.coordinates, terms)
        self._evidence = Evidence(
            self._setting.layout,
            reference,
            self.surrogate.predict(reference.coordinates, terms),
            runs.values[counted],
            self.surrogate.predict(runs.coordinates[counted]),
            runs.weights[counted] / runs.weights[counted].sum(),
        )

    def _tails(self) -> dict[tuple[int, Hashable], TailSensitivity]:
        """Those of each statistic, by its number and the term's key."""
        links, found = self._setting.links, {}
        for number, request in enumerate(links.requests):
            levels = links.levels[links.owners == number]
            for term in filter(is_tail, request.statistic.terms):
                given = None if np.isnan(levels).any() else levels
                own = tail_sensitivity(term, self._evidence, self._setting.scales, given)
                found[number, term.key] = own
        return found

    def _shifts(self, tails: dict[tuple[int, Hashable], TailSensitivity]) -> NDArray:
        """Each tail's design point on the surrogate, by the advanced mean value method."""
        rows = [np.empty((0, 2))]
        for own, signs, scores, _ in tails.values():
            sizes = np.abs(own.by_reference).sum(axis=0)
            is_mode = sizes > MODE_SHARE * np.bincount(own.elements, sizes)[own.elements]
            distances = signs * scores[own.elements].clip(-REACH, REACH)
            rows.append(np.c_[own.columns, distances][is_mode & (abs(distances) > TAIL_SCORE)])
        columns, distances = np.vstack(rows).T
        points, at = np.zeros((len(columns), self.coordinates.dimension)), self.coordinates.at
        for _ in range(4 if len(columns) else 0):
            slopes = self.surrogate.gradients(at(points), columns.astype(int))
            slopes *= np.abs(at(points + 0.25) - at(points - 0.25))
            aims = points + _to_length(slopes, distances)
            points = _to_length(aims, np.abs(distances))
        kept: list[NDArray] = []
        for point in points:
            if len(kept) < MOST_SHIFTS and all(np.linalg.norm(point - k) > APART for k in kept):
                kept.append(point)
        return np.reshape(kept, (len(kept), points.shape[1]))

    def _chain(self, tails: dict[tuple[int, Hashable], TailSensitivity]) -> NDArray:
        """From the terms to the statistics. Gives the plain weights of the runs in each channel."""
        links, channels, summaries = self._setting.links, [], []
        self.slopes = np.ones(len(links.owners))
        plain = self._evidence.predicted[: self._evidence.reference.plain]
        variances = np.maximum(
            plain.var(axis=0),
            self._evidence.chances @ (self._evidence.runs - self._evidence.fitted) ** 2,
        )
        is_random = self._is_random & (variances > 0)
        scores = (self._evidence.predicted - plain.mean(axis=0)) / np.where(
            is_random, variances, np.inf
        )
        for number, (request, shape) in enumerate(zip(links.requests, links.shapes, strict=True)):
            elements, terms = np.flatnonzero(links.owners == number), request.statistic.terms
            is_event = bool(links.is_event[elements[0]])
            parts = [self._term(term, tails.get((number, term.key)), is_event) for term in terms]
            if not np.isnan(links.levels[elements[0]]):
                self.slopes[elements] = tails[number, terms[0].key].slopes.clip(1e-9)
            shapes = [term.shape(self._setting.layout.shapes) for term in terms]
            places = flat_terms(
                (np.arange(np.prod(s, dtype=int)).reshape(s) for s in shapes), shape
            )
            values = np.column_stack([p.value[at] for p, at in zip(parts, places.T, strict=True)])
            value, slopes = linearize(request.statistic, shape, values)
            # The root of a variance of zero has no slope.
            slopes, variance = np.where(np.isfinite(slopes), slopes, 0.0), 0.0
            for part, at, slope in zip(parts, places.T, slopes.T, strict=True):
                rows, own = np.nonzero(at[:, None] == part.elements)
                sums = [
                    each[: len(part.by_reference)].T @ part.by_reference for each in self._features
                ]
                leanings = (part.by_reference * scores[: len(part.by_reference), part.columns]).sum(
                    0
                )
                weights = np.vstack([leanings, *sums, part.by_runs])[:, own] * slope[rows]
                channels.append((elements[rows], part.columns[own], weights))
                variance += np.square(slope * part.deviation[at])
            summaries.append((value, np.sqrt(variance)))
        self.values, self.deviations = map(np.concatenate, zip(*summaries, strict=True))
        elements, columns, weights = map(np.hstack, zip(*channels, strict=True))
        (self.elements, self.columns), merged = np.unique([elements, columns], True, True, axis=1)[
            ::2
        ]
        weights = (_summing(merged.ravel(), len(self.elements)) @ weights.T).T
        self._summing = _summing(self.elements, len(self.values))
        (self._leanings,), self.totals, plain = np.split(weights, [1, -len(self._evidence.runs)])
        return plain

    def _term(self, term: Statistic, tail: TailSensitivity | None, linked: bool) -> Sensitivity:
        if tail is None:
            return smooth_sensitivity(term, self._evidence)
        own = tail.sensitivity
        if linked or not isinstance(term, Event):
            return own
        density = normal_density(own.value)
        return own._replace(
            value=ndtr(own.value),
            deviation=own.deviation * density,
            by_reference=own.by_reference * density[own.elements],
            by_runs=own.by_runs * density[own.elements],
        )


def scatters(values: NDArray, by_coordinates: NDArray) -> NDArray:
    """Whether each output is random. Beside a large offset, its slopes tell that from rounding."""
    scatter, sizes = values.std(axis=0), np.abs(values).max(axis=0)
    has_slopes = np.linalg.norm(by_coordinates, axis=2).max(axis=0) > scatter / 10
    return np.asarray(scatter > np.where(has_slopes, 1e-14, 1e-9) * sizes)


def _summing(owners: NDArray, count: int) -> sparse.csr_array:
    """The matrix that adds up rows by their owners."""
    places = owners, np.arange(len(owners))
    return sparse.csr_array((np.ones(len(owners)), places), (count, len(owners)))


def _to_length(rows: NDArray, lengths: NDArray) -> NDArray:
    norms = np.linalg.norm(rows, axis=1)
    return rows * (lengths / np.where(norms > 0, norms, np.inf))[:, None]


def _where_it_runs(
    reference: Reference, coordinates: NDArray, ran: NDArray, directions: NDArray
) -> Reference:
    """Without the points whose nearest run was skipped, if skipped runs lie together."""
    if ran.all():
        return reference
    tree = KDTree(coordinates @ directions)
    neighbours = tree.query(tree.data[~ran], k=2)[1][:, 1]
    if ran[neighbours].mean() > ran.mean() / 2:
        return reference
    kept = ran[tree.query(reference.coordinates @ directions)[1]]
    weights = reference.weights[kept] / reference.weights[kept].sum()
    return Reference(reference.coordinates[kept], weights, int(kept[: reference.plain].sum()))
