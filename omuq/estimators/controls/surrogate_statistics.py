"""The statistics of a surrogate itself: exact where they can be, and else from a large sample."""

import functools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from ...inputs.samplers import (
    REPLICATES,
    SOBOL_DIMENSIONS,
    LatinHypercubeStream,
    SobolStream,
    Stream,
)
from ...statistics.base import Statistic
from ...statistics.moments import Mean, Variance
from ...statistics.sample import Sample, replicate_means
from ...surrogates.base import Fitted
from ...surrogates.layout import Layout
from ...surrogates.orthogonal.quadrature import tensor_rule, tensor_size
from ...surrogates.success_region import SuccessRegion
from ..core.fitting.fit import TAIL_SHARE
from ..core.fitting.small_sample import stratified_tail
from ..core.fitting.term_estimates import widest_step
from .samples import FOLDS, Points
from .tail_stratum import TailStratum

#: Stands for the group's number in the seed of the reference sample.
REFERENCE_GROUP = 2**20
SMALLEST_REFERENCE, LARGEST_REFERENCE = 2**11, 2**18
LARGEST_OUTER_RULE = 2**15
#: The predictions that are held at once.
MOST_PREDICTED = 2**24
#: The points at which outputs too wide for that are predicted at once.
WIDE_POINTS = 256
#: The nodes of the Gauss rules that are tried, and how closely two must agree to be believed.
GAUSS_NODES, GAUSS_POINTS, GAUSS_AGREEMENT = 4096, 12, 1e-11


class SurrogateStatistic(NamedTuple):
    """A term on an even mixture of functions. The axes after the first are the term's."""

    #: One row a function: what its influence values, taken about the mixture, average to.
    values: NDArray
    #: Independent errors of their mean, one a row.
    errors: NDArray


class OuterRule(NamedTuple):
    """Integrates the outer share of a function, in independent replicates."""

    points: NDArray
    #: (REPLICATES, points)
    weights: NDArray
    #: The outer share at each point of the reference sample.
    shares: NDArray


class Reference:
    """Sobol' points on which surrogates are sampled. No model is run on them.

    Given a tail ``stratum``, weighted points take the place of the few that fall far out.
    """

    def __init__(self, points: Points, seed: tuple[int, ...], least: int) -> None:
        self.points = points
        self.stratum: TailStratum | None = None
        #: Where the model is expected to run. The statistics are conditional on that.
        self.region: SuccessRegion | None = None
        self._outer: dict[int, OuterRule] = {}
        wide = points.variables.dimension > SOBOL_DIMENSIONS
        empty = (LatinHypercubeStream if wide else SobolStream)((*seed, REFERENCE_GROUP))
        self.stream: Stream = empty.grown(max(SMALLEST_REFERENCE, 8 * least), 2**62)

    @functools.cached_property
    def first_points(self) -> NDArray:
        """The points that it has at its smallest."""
        return self.points.first(self.stream)[:SMALLEST_REFERENCE]

    @functools.cached_property
    def tied(self) -> NDArray:
        """Whether each column mostly repeats its values, as a discrete input does."""
        return (np.diff(np.sort(self.first_points, axis=0), axis=0) == 0).mean(axis=0) > 0.5

    def outer_rule(self) -> OuterRule | None:
        """The weighted points, if there is a stratum."""
        stratum, count = self.stratum, self.stream.count
        if stratum and count not in self._outer:
            rng = np.random.default_rng([*self.stream.seed, count])
            size = min(count, LARGEST_OUTER_RULE) // REPLICATES
            points, weights = zip(
                *(stratum.quadrature(size, rng) for _ in range(REPLICATES)), strict=True
            )
            shares = np.concatenate([*map(stratum.outer_share, self.points.blocks(self.stream, 0))])
            self._outer[count] = OuterRule(np.concatenate(points), block_diag(*weights), shares)
        return self._outer.get(count)

    def grow(self, width: int, runs: int = 0) -> bool:
        """Take four times the points, if ``width`` values at each can be held and are worth it."""
        count = 4 * self.stream.count
        if count > max(LARGEST_REFERENCE, 16 * runs) or count * width > MOST_PREDICTED:
            return False
        self.stream = self.stream.grown(count, count)
        return True


class Mixture:
    """Functions of which each sample takes one: the surrogates of the folds, or a single one."""

    def __init__(self, members: Sequence[Fitted], layout: Layout, reference: Reference) -> None:
        self.members, self._layout, self._reference = members, layout, reference
        self._predicted = np.empty((len(members), 0, layout.width))
        self._known: dict[Hashable, SurrogateStatistic] = {}
        self._run_variances: dict[Hashable, NDArray] = {}

    def statistic(self, term: Statistic) -> SurrogateStatistic:
        """The term under the true distribution of the inputs."""
        reference = self._reference
        key = term.key, reference.stream.count, reference.stratum is None, reference.region
        if key not in self._known:
            is_moment = type(term) in (Mean, Variance) and not reference.region
            if is_moment and self._moments:
                self._known[key] = self._exact(term)
            elif is_moment and self._is_wide:
                self._known[key] = self._summed(term)
            else:
                self._known[key] = self._sampled(term)
        return self._known[key]

    def run_variance(self, term: Statistic) -> NDArray:
        """The variance of the term's influence values, roughly."""
        if term.key not in self._run_variances:
            outputs = self._layout.outputs(self._first_predictions)
            self._run_variances[term.key] = np.var(term.evaluate(Sample(outputs))[1], axis=0)
        return self._run_variances[term.key]

    @functools.cached_property
    def has_steps(self) -> bool:
        """Whether any output jumps as a continuous input changes, and so may jump out of place."""
        predicted, tied = self._first_predictions, self._reference.tied
        points = self._reference.first_points[: len(predicted)]
        if tied.any():
            predicted = self.members[0].predict(np.where(tied, points[0], points))
        # The last few values of a long tail lie far apart without any step.
        sample = np.sort(predicted.T)[:, 20:-20]
        return bool(widest_step(sample).any() or not np.isfinite(sample).all())

    @property
    def _is_wide(self) -> bool:
        return len(self.members) * SMALLEST_REFERENCE * self._layout.width > MOST_PREDICTED

    @functools.cached_property
    def _first_predictions(self) -> NDArray:
        if self._is_wide:
            return self.members[0].predict(self._reference.first_points[:WIDE_POINTS])
        return self._predictions()[0, :SMALLEST_REFERENCE]

    def _summed(self, term: Statistic) -> SurrogateStatistic:
        """A mean or a variance from running sums, for outputs too wide to be held."""
        reference, labels = self._reference, self._reference.stream.replicates()
        assert labels is not None
        points = np.vstack([*reference.points.blocks(reference.stream, 0)])
        weights = (labels == np.arange(REPLICATES)[:, None]) / np.bincount(labels)[:, None]
        if rule := reference.outer_rule():
            points = np.vstack([points, rule.points])
            weights = np.hstack([weights * (1 - rule.shares), rule.weights])
        weights /= weights.sum(axis=1, keepdims=True)
        centre, columns = (
            self._first_predictions.mean(axis=0),
            self._layout.columns[term.outputs[0]],
        )
        first, second = np.zeros((2, len(self.members), REPLICATES, len(centre[columns])))
        for number, member in enumerate(self.members):
            for rows in np.array_split(np.arange(len(points)), -(-len(points) // WIDE_POINTS)):
                values = member.predict(points[rows])[:, columns] - centre[columns]
                first[number] += weights[:, rows] @ values
                second[number] += weights[:, rows] @ np.square(values, out=values)
        mean = first.mean(axis=(0, 1))
        own = first + centre[columns] if type(term) is Mean else second - mean * (2 * first - mean)
        errors = own.mean(axis=0) - own.mean(axis=(0, 1))
        errors *= math.sqrt((1 + TAIL_SHARE * term._open_tail) / (REPLICATES * (REPLICATES - 1)))
        parts = own.mean(axis=1), np.vstack([errors, 0 * errors[0]])
        shape = self._layout.shapes[term.outputs[0]]
        return SurrogateStatistic(*(rows.reshape(len(rows), *shape) for rows in parts))

    def _exact(self, term: Statistic) -> SurrogateStatistic:
        assert self._moments is not None
        means, variances = self._moments
        squares = variances + np.square(means - means.mean(axis=0))
        values = self._layout.outputs(means if type(term) is Mean else squares)[term.outputs[0]]
        return SurrogateStatistic(values, np.zeros((REPLICATES + 1, *values.shape[1:])))

    def _sampled(self, term: Statistic) -> SurrogateStatistic:
        predicted, labels = self._predictions(), self._reference.stream.replicates()
        assert labels is not None
        region, reference = self._reference.region, self._reference
        inside: NDArray | slice = slice(None)
        if region:
            predicted = np.broadcast_to(predicted, (FOLDS, *predicted.shape[1:]))
            blocks = reference.points.blocks(reference.stream, 0)
            inside = np.hstack([_inside(region, block) for block in blocks]).ravel()
        members, count, width = predicted.shape
        outputs = self._layout.outputs(predicted.reshape(-1, width)[inside])
        sample = Sample(outputs, [np.tile(labels, members)[inside]])
        value, own = term.evaluate(sample)
        own, share = np.reshape(own, (len(sample), -1)), len(sample) / (members * count)
        influence = np.zeros((members * count, own.shape[1]))
        influence[inside] = (own - own.mean(axis=0)) / share
        influence = influence.reshape(members, count, -1)
        outer = np.zeros((members, REPLICATES, 1))
        if rule := None if term._is_bounded else reference.outer_rule():
            far = np.concatenate([member.predict(rule.points) for member in self.members])
            far = term._influence_at(sample, Sample(self._layout.outputs(far)))
            far = far - term._influence_at(sample, sample).mean(axis=0)
            far = far.reshape(len(self.members), len(rule.points), -1)
            if region:
                far = np.where(_inside(region, rule.points)[..., None], far / share, 0)
            outer = rule.weights @ far
            influence *= 1 - rule.shares[:, None]
        runs = influence.mean(axis=0)
        errors = replicate_means(runs, labels) + outer.mean(axis=0)
        errors -= errors.mean(axis=0)
        tail = stratified_tail(runs.T, REPLICATES, np.square(errors).sum(axis=0))
        errors *= np.sqrt(
            (1 + TAIL_SHARE * term._open_tail * tail) / (REPLICATES * (REPLICATES - 1))
        )
        # Strata may all agree on a count of events, and yet one point in them may fall either way.
        errors = np.vstack([errors, np.full(errors.shape[1], term.jump / (2 * count))])
        values = np.ravel(value) + influence.mean(axis=1) + outer.mean(axis=1)
        return SurrogateStatistic(
            *(rows.reshape(len(rows), *np.shape(value)) for rows in (values, errors))
        )

    def _predictions(self) -> NDArray:
        reference, start = self._reference, self._predicted.shape[1]
        if start < reference.stream.count:
            new = [
                np.stack([member.predict(block) for member in self.members])
                for block in reference.points.blocks(reference.stream, start)
            ]
            self._predicted = np.concatenate([self._predicted, *new], axis=1)
        return self._predicted

    @functools.cached_property
    def _moments(self) -> tuple[NDArray, NDArray] | None:
        """The mean and the variance of each member, each (members, width), if they are exact."""
        found = []
        for number, member in enumerate(self.members):
            if (moments := member.moments() or self._by_quadrature(number)) is None:
                return None
            found.append(moments)
        means, variances = np.stack(found, axis=1)
        return means, variances

    def _by_quadrature(self, number: int) -> tuple[NDArray, NDArray] | None:
        """The moments of a function so smooth that two Gauss rules agree on them to rounding."""
        variables = self._reference.points.variables
        most = min(math.floor(GAUSS_NODES ** (1 / variables.dimension) + 1e-9), GAUSS_POINTS)
        if variables.dependent or most < 3 or tensor_size(variables, most) > 4 * GAUSS_NODES:
            return None
        found = []
        for count in most - 1, most:
            nodes, weights = tensor_rule(variables, count)
            values = self.members[number].predict(nodes)
            mean = values[0] + weights @ (values - values[0])
            found.append((mean, weights @ np.square(values - mean)))
        (rough_mean, rough_variance), (mean, variance) = found
        deviation = np.sqrt(variance)
        allowed = GAUSS_AGREEMENT * deviation + 1e-14 * np.abs(mean)
        gaps = np.maximum(np.abs(mean - rough_mean), np.abs(deviation - np.sqrt(rough_variance)))
        if not (gaps <= allowed).all():
            return None
        # Both rules miss a step that lies beyond their outermost nodes.
        sample = self._predictions()[number]
        close = np.abs(sample.mean(axis=0) - mean) <= allowed + deviation / math.sqrt(len(sample))
        return (mean, variance) if close.all() else None


def _inside(region: SuccessRegion, points: NDArray) -> NDArray:
    return region.margins(points) > 0
