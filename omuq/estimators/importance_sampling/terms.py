"""A requested statistic of a weighted sample, from its terms."""

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Expression, Shape
from ...statistics.chain_rule import flat_terms, linearize, propagate
from ...statistics.weighted import Outputs, WeightedSample
from .linearization import Linearization


class WeightedStatistic:
    """Its elements are flat, along the last axis."""

    def __init__(self, statistic: Expression, shape: Shape, sample: WeightedSample) -> None:
        self._shape, self._terms = shape, statistic.terms
        self._weighted = [
            t._weighted(sample) or Linearization(t, sample).term() for t in self._terms
        ]
        values = flat_terms((own.value for own in self._weighted), shape)
        self.value, self._gradient = linearize(statistic, shape, values)
        #: The probabilities of its events, and of the tails on which a user's terms rest.
        self.chances = np.concatenate([np.ravel(own.chance) for own in self._weighted])

    def influence(self, outputs: Outputs) -> NDArray:
        """What a run with these outputs adds to the error, one row a run."""
        changes = (own.influence(outputs) for own in self._weighted)
        return propagate(self._gradient, changes, self._shape)

    def unseen_variance(self, seen: Outputs, missed: float) -> NDArray:
        """That of jumps which none of the ``seen`` runs met, at the probability ``missed``.

        No hits is not a probability of 0 ± 0, whatever the surrogate says.
        """
        jumps = (
            term.jump and term.jump * (np.ptp(own.influence(seen), axis=0) == 0)
            for term, own in zip(self._terms, self._weighted, strict=True)
        )
        return self._variance(missed * flat_terms(jumps, self._shape))

    def remainder_variance(self) -> NDArray:
        """The squared error of terms that were only linearized."""
        return self._variance(flat_terms((t.remainder for t in self._weighted), self._shape))

    def _variance(self, errors: NDArray) -> NDArray:
        """From independent errors of the terms, (E, P)."""
        return np.square(np.where(np.isfinite(self._gradient), self._gradient, 0) * errors).sum(1)
