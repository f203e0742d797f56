"""Which groups to grow, and by how much, to reach a variance at the least cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .fitting.weights import Relations
from .groups import Scheme, Source, linked_counts

#: A scheme must save this share of the cost to be preferred to a simpler one.
WORTHWHILE = 0.05
#: What a unit of variance is worth, over its present price. Each step doubles the cost, roughly.
WORTH = np.append(0, 4.0 ** np.arange(-3, 20))
ITERATIONS = 8
#: For a scheme of more groups than sources, most of which must dwindle to nothing.
MANY_ITERATIONS = 60


@dataclass(frozen=True)
class Plan:
    """Samples to add."""

    scheme: Scheme
    #: For each group of the scheme, the samples to add, not yet whole, and the cost of one.
    extra: NDArray
    costs: NDArray

    @property
    def cost(self) -> float:
        """The cost of all the samples."""
        return float(self.extra @ self.costs)


@dataclass(frozen=True)
class Position:
    """Where an estimate stands."""

    sources: Sequence[Source]
    #: The cost of one run of each source.
    costs: NDArray
    #: The sources of each group, (G, S), and its samples, (G,).
    member: NDArray
    counts: NDArray


def allocate(
    relations: Relations,
    position: Position,
    schemes: Sequence[Scheme],
    variance: float,
    target_runs: float,
    budget: float,
) -> Plan:
    """The cheapest way to reach ``variance`` or, if ``budget`` is too small, the closest.

    ``relations`` is that of one element, and ``variance`` is in its units. The plan adds at least
    ``target_runs`` runs of the target. ``schemes`` go from simple to elaborate.
    """
    present = np.zeros((len(schemes), max(map(len, schemes)), len(position.sources)), dtype=bool)
    for k, scheme in enumerate(schemes):
        for j, sources in enumerate(scheme):
            present[k, j] = [source in sources for source in position.sources]
    costs = present @ position.costs
    least = np.zeros(costs.shape)
    least[:, 0] = np.minimum(target_runs, budget / costs[:, 0])
    extras, precisions = _frontiers(relations, position, present, costs, least)

    best, best_score = None, (np.inf, np.inf)
    for k, scheme in enumerate(schemes):
        spending = np.maximum.accumulate(extras[k] @ costs[k])
        precision = np.maximum.accumulate(precisions[k])
        # Precision is concave in the counts, so a mix of two plans is no worse than it seems.
        wanted = 1 / variance if variance > 0 else np.inf
        if not target_runs:
            # More is being asked for, even if this scheme thinks better of the runs already made.
            wanted = max(wanted, 1.01 * precision[0])
        needed = spending[0] if precision[0] >= wanted else np.interp(wanted, precision, spending)
        if needed <= budget and precision[-1] >= wanted:
            score = 0.0, needed
        else:
            score = 1.0, 1 / np.interp(budget, spending, precision)
        if best is None or score < (best_score[0], (1 - WORTHWHILE) * best_score[1]):
            spent = min(needed, budget)
            extra = [np.interp(spent, spending, column) for column in extras[k].T[: len(scheme)]]
            best, best_score = Plan(scheme, np.array(extra), costs[k, : len(scheme)]), score
    assert best is not None
    return best


def _frontiers(
    relations: Relations, position: Position, present: NDArray, costs: NDArray, least: NDArray
) -> tuple[NDArray, NDArray]:
    """For each scheme and worth of variance, the best samples to add and the precision they give.

    For fixed weights the best counts go with the root of variance over cost, and for fixed counts
    the best weights are known. Alternating between the two lowers the variance plus the cost.
    """
    member, counts = position.member, position.counts
    abandoned = linked_counts(present, np.ones(present.shape[1]))[:, None] == 0
    start = relations.prior + np.einsum(
        "g,kgsr->ksr", counts, relations.information(member, abandoned)
    )
    each = relations.information(present, abandoned)
    schemes, groups, sources = present.shape
    flat = each.reshape(schemes, groups, -1)
    had = ((present[:, :, None] == member).all(axis=-1) @ counts)[:, None]
    used = (costs > 0)[:, None]

    spent = counts @ (member @ position.costs)
    price = np.linalg.inv(start)[:, 0, 0].min() / spent
    reward = WORTH[:, None] / (price * np.where(used, costs[:, None], np.inf))
    unit = np.eye(sources)[:, :1]
    extra = np.sqrt(WORTH)[:, None] * counts[0] * used + least[:, None]
    for _ in range(ITERATIONS if groups <= sources else MANY_ITERATIONS):
        information = start[:, None] + (extra @ flat).reshape(schemes, -1, sources, sources)
        solution = np.linalg.solve(information, unit)
        last = extra, 1 / solution[..., 0, 0]
        gain = (solution * solution.mT).reshape(schemes, len(WORTH), -1) @ flat.mT
        extra = np.maximum((had + extra) * np.sqrt(gain.clip(min=0) * reward) - had, least[:, None])
        # A group at zero could never come back.
        extra = np.maximum(extra, 1e-3 * used * (reward > 0))
    return last
