"""The search for the few terms that explain an output.

Each round is a hybrid LARS fit (Blatman and Sudret 2011): LARS orders the candidates, least
squares fits them, and the corrected leave-one-out error says how many to keep. The next round's
candidates are the terms kept, and those of their neighbours that best match what is left over.
The first round also fits a full basis of low degree, which LARS is slow to assemble term by term.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..orthogonal.least_squares import NestedFits, centered, independent, ladder
from .candidates import Candidates, log_choices
from .lars import lars_order

MOST_ROUNDS = 12
MOST_ACTIVE = 500
#: A search that stalls with fewer terms goes on without its preference for simple ones.
FEW_TERMS = 100
#: The share of the error that a round must remove for another to follow: with few terms, and with
#: the most, when a round takes far longer.
LEAST_PROGRESS = (0.02, 0.45)
#: Under this error, fitted coefficients rank the terms better than their order of entry does.
SHARP = 1e-3


@dataclass(frozen=True)
class Selection:
    """Some terms, the constant first, and their fit to a target."""

    indices: NDArray
    coefficients: NDArray
    residual: NDArray
    error: float


def select_terms(candidates: Candidates, target: NDArray, exact: float) -> Selection:
    """The best terms for a standardized target. An error of ``exact`` ends the search."""
    best = _Round(candidates, candidates.dense, len(candidates.dense), target, exact).by_degree()
    if best.error > exact:
        first = _Round(candidates, candidates.first, len(candidates.first), target, exact)
        best = min(best, first.by_lars(handicap=True), key=lambda selection: selection.error)
    handicap = True
    for _ in range(MOST_ROUNDS):
        if best.error <= exact:
            break
        count = max(len(best.indices), 16, len(target) // 16)
        fresh, examined = candidates.neighbours(best.indices, best.residual, count, handicap)
        if not len(fresh):
            break
        pool = np.concatenate([best.indices, fresh])
        latest = _Round(candidates, pool, examined, target, exact).by_lars(handicap)
        progress = 1 - latest.error / best.error
        best = latest if progress > 0 else best
        if progress < np.interp(len(best.indices), (0, MOST_ACTIVE), LEAST_PROGRESS):
            if not (handicap and pool.shape[1] > 2 and len(best.indices) < FEW_TERMS):
                break
            # Among many inputs, a lone intricate term can hide behind the luck of simple ones.
            handicap = False
    return best


class _Round:
    """The fits on one pool of terms, the constant first, which was drawn from ``examined``."""

    def __init__(
        self, candidates: Candidates, pool: NDArray, examined: int, target: NDArray, exact: float
    ) -> None:
        self._candidates, self._pool, self._examined = candidates, pool, examined
        self._target, self._exact = target, exact
        self._terms, self._means = centered(candidates.terms(pool[1:]))
        self._gram = self._terms @ self._terms.T
        self._degrees, self._orders = pool[1:].sum(axis=1), (pool[1:] > 0).sum(axis=1)
        self._priority = candidates.priority(self._degrees, self._orders)
        self._most = min(MOST_ACTIVE, len(target) - 2, 3 * len(target) // 4)

    def by_degree(self) -> Selection:
        """The fit that takes the terms as they come, and if it is exact, only those it needs."""
        return self._pruned(*independent(self._gram[: self._most, : self._most]), self._exact)

    def by_lars(self, handicap: bool) -> Selection:
        """The fit that takes the terms as LARS does, with or without a lead for simple ones."""
        count = len(self._target)
        # A term that is small at the points is not scaled up: its weight lies where none fell.
        weights = np.sqrt(count / np.maximum(self._gram.diagonal(), count))
        if handicap:
            weights *= self._priority
        correlations = self._terms @ self._target
        return self._pruned(*lars_order(self._gram, correlations, weights, self._most), SHARP)

    def _pruned(self, order: NDArray, triangle: NDArray, sharp: float) -> Selection:
        entered, fits = self._best_start(order, triangle)
        if entered.error > sharp:
            return entered
        order = order[: 3 * len(entered.indices) // 2 + 4]
        order = order[np.argsort(-fits.significance(len(order)) * self._priority[order])]
        kept, triangle = independent(self._gram[np.ix_(order, order)])
        ranked, _ = self._best_start(order[kept], triangle)
        return ranked if ranked.error <= entered.error else entered

    def _best_start(self, order: NDArray, triangle: NDArray) -> tuple[Selection, NestedFits]:
        """The first few terms of an order that predict best."""
        fits = NestedFits(self._terms[order], self._means[order], triangle, self._target[None])
        sizes = ladder(len(order))
        # The best of many sets fits the points by luck, which leaving one out does not undo. The
        # charge for that follows the extended BIC (Chen and Chen 2008).
        choices = np.minimum(
            log_choices(self._examined, sizes),
            self._candidates.choices(self._degrees[order], self._orders[order])[sizes],
        )
        errors = fits.errors(sizes)[:, 0]
        errors = np.where(
            errors > self._exact, errors * np.exp(choices / len(self._target)), self._exact
        )
        rung = errors.argmin()
        size = sizes[rung]
        indices = self._pool[np.concatenate([[0], order[:size] + 1])]
        coefficients = fits.coefficients(sizes[rung, None])[:, 0]
        return Selection(indices, coefficients, fits.residual(size), errors[rung]), fits
