"""The terms of a study's statistics as one vector, smooth enough to be optimized."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.chain_rule import flat_terms, linearize, propagate
from ...statistics.probability import Event
from ...statistics.sample import Sample
from ...surrogates.layout import Layout
from ..request import Request

#: The width over which an event fades in, in deviations of its output, times the cube root of the
#: number of samples.
FADE = 0.5
#: Where no sample or every one passes a limit, this much tells how far away the limit is.
BEACON = 1e-7
#: The margin of an output that does not vary, in the same deviations.
FURTHEST = 1e6


class Terms:
    """Lays the elements of all the terms side by side."""

    def __init__(self, requests: Sequence[Request], layout: Layout) -> None:
        self._requests, self._layout = requests, layout
        distinct = {term.key: term for request in requests for term in request.statistic.terms}
        self._keys, self.terms = list(distinct), list(distinct.values())
        self._shapes = [term.shape(layout.shapes) for term in self.terms]
        sizes = list(map(math.prod, self._shapes))
        edges = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        self._places = [slice(*ends) for ends in edges]
        self._low, self._high = np.repeat([term.bounds for term in self.terms], sizes, axis=0).T

    def exact(self, values: NDArray) -> NDArray:
        """The terms of a sample of the outputs."""
        sample = Sample(self._layout.outputs(values))
        return np.concatenate([np.ravel(term.evaluate(sample)[0]) for term in self.terms])

    def smooth(self, values: NDArray, shares: NDArray | None = None) -> NDArray:
        """The same, with probabilities that move with every change of the outputs.

        With ``shares``, only so much of each sample counts.
        """
        kept = kept_samples(values, shares)
        sample = Sample(self._layout.outputs(kept))
        terms = np.concatenate([np.ravel(_smooth(term, sample)) for term in self.terms])
        if shares is None:
            return terms
        rows, other = shares > 0, Sample(self._layout.outputs(values[shares > 0]))
        parts = [t._influence_at(sample, other).reshape(len(other), -1) for t in self.terms]
        is_kept = shares[rows] > 0.5
        return terms + (shares[rows] / shares.sum() - is_kept / is_kept.sum()) @ np.hstack(parts)

    def influences(self, values: NDArray) -> NDArray:
        """What each sample contributes to each term, one row a sample."""
        sample = Sample(self._layout.outputs(values))
        return np.hstack([np.reshape(t.evaluate(sample)[1], (len(values), -1)) for t in self.terms])

    def shifted(self, terms: NDArray, shift: NDArray) -> NDArray:
        """The terms plus a correction, which may take them near their bounds but not past."""
        with np.errstate(invalid="ignore"):
            low, high = (end + 1e-3 * (terms - end) for end in (self._low, self._high))
        return np.fmin(np.fmax(terms + shift, low), high)

    def statistics(self, terms: NDArray) -> dict[str, NDArray]:
        """Each statistic, by name."""
        known = self._by_key(terms)
        return {r.name: r.statistic.linearize(known)[0] for r in self._requests}

    def changes(self, terms: NDArray, moves: NDArray) -> dict[str, NDArray]:
        """How each statistic, flat, follows each row of small moves of the terms."""
        known, moved, changes = self._by_key(terms), self._by_key(moves), {}
        for request in self._requests:
            statistic, shape = request.statistic, request.statistic.shape(self._layout.shapes)
            keys = [term.key for term in statistic.terms]
            _, gradient = linearize(statistic, shape, flat_terms([known[k] for k in keys], shape))
            changes[request.name] = propagate(gradient, (moved[key] for key in keys), shape)
        return changes

    def _by_key(self, terms: NDArray) -> dict:
        parts = zip(self._keys, self._places, self._shapes, strict=True)
        return {key: terms[..., own].reshape(terms.shape[:-1] + shape) for key, own, shape in parts}


def kept_samples(values: NDArray, shares: NDArray | None) -> NDArray:
    """Those that count for more than half."""
    return values if shares is None else values[shares > 0.5]


def _smooth(term: Statistic, sample: Sample) -> NDArray:
    if not isinstance(term, Event) or type(term).evaluate is not Event.evaluate:
        return np.asarray(term.evaluate(sample)[0])
    margins = term.margin(sample, standardized=True).clip(-FURTHEST, FURTHEST)
    faded = (0.5 + margins * len(sample) ** (1 / 3) / (2 * FADE)).clip(0, 1).mean(axis=0)
    beacon = 0.5 + np.arctan(margins.mean(axis=0) / 10) / np.pi
    return faded + BEACON * (beacon - faded)
