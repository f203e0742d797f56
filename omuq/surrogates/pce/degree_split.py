"""The split of a budget between an expansion's degree and samples (Yang et al., algorithm 2).

The share of the variance that an expansion leaves unexplained, 1 - ρ², is measured on the pilot
runs and taken to fall as k₁·exp(-k₂·degree). Each expansion that is tried is paid for, so they are
built one at a time, and only while the fit promises that another will repay its cost.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base import Fitted, Pilot
from ..layout import Layout

#: An unexplained share below this is the error of the solvers, or as good as none.
LEAST_UNEXPLAINED = 1e-12
#: The share of the stake that the first expansion may cost, when nothing is known of its worth.
FIRST_SHARE = 0.25
#: The share of the stake that may go on the second degree even if the first explains nothing.
EXPLORING_SHARE = 0.02
#: The share of the fitted decay k₂ that is relied on, since the decay tends to slow.
TRUST = 0.7
#: A further degree must promise to leave no more than this share of the loss.
WORTHWHILE = 0.8
#: Or this share, if it would make some element of the outputs worse, while the last degree leaves
#: more than a poor share unexplained.
WORTH_A_SACRIFICE, POOR = 0.2, 0.3
#: Standard errors by which a measured correlation is lowered, in Fisher's transform.
CAUTION = 1.0
FEWEST_RUNS = 5

Built = TypeVar("Built", bound=Fitted)


def best_expansion(
    pilot: Pilot,
    layout: Layout,
    cost: Callable[[int], float],
    build: Callable[[int], Built],
    paid: Sequence[int] = (),
) -> tuple[Built | None, list[dict[str, Any]]]:
    """Build the degrees that are worth trying, within ``pilot.remaining``.

    ``cost`` gives what ``build`` charges for a degree, and is infinite from some degree on. The
    degrees in ``paid`` have been built before.

    Returns
    -------
    best : Fitted or None
        The expansion that explains the most, or None if none could be afforded.
    tried : list of dict
        The ``degree``, ``cost`` and ``unexplained`` share of each one that was built.
    """
    goal = _Goal(pilot, layout)
    built: dict[int, Built] = {}
    shares: dict[int, NDArray] = {}
    costs: dict[int, float] = {}
    paid = list(paid)
    degree = paid.pop(0) if paid else 1 if cost(1) <= FIRST_SHARE * goal.stake else None
    while degree is not None:
        costs[degree] = cost(degree)
        built[degree] = build(degree)
        shares[degree] = unexplained(pilot.runs.values, built[degree].predict(pilot.runs.points))
        degree = paid.pop(0) if paid else _next_degree(goal, shares, sum(costs.values()), cost)
    summary = {degree: goal.summary(share) for degree, share in shares.items()}
    tried = [{"degree": k, "cost": costs[k], "unexplained": share} for k, share in summary.items()]
    return built[min(summary, key=summary.__getitem__)] if built else None, tried


def unexplained(values: NDArray, predictions: NDArray) -> NDArray:
    """A cautious 1 - ρ² for each column of two tables of shape (samples, width)."""
    count = len(values)
    if count < FEWEST_RUNS:
        return np.ones(values.shape[1])
    first, second = _standardized(values), _standardized(predictions)

    def left_out(a: NDArray, b: NDArray) -> NDArray:
        return np.sum(a * b, axis=0) - a * b * count / (count - 1)

    # One outlier can make up a correlation, so take the least with any one run left out.
    variance_products = left_out(first, first) * left_out(second, second)
    squares = left_out(first, second) ** 2 / np.where(
        variance_products > 1e-20, variance_products, np.inf
    )
    correlation = np.sqrt(np.minimum(squares.min(axis=0), 1 - LEAST_UNEXPLAINED))
    lowered = np.maximum(np.arctanh(correlation) - CAUTION / math.sqrt(count - 3), 0.0)
    return 1 / np.cosh(lowered) ** 2


def decay(shares: dict[int, NDArray]) -> NDArray:
    """The k₂ of each column, fitted to the logarithms of the shares of the last three degrees."""
    degrees = sorted(shares)[-3:]
    if len(degrees) == 1:
        return -np.log(shares[degrees[0]]) / degrees[0]
    return np.maximum(-np.polyfit(degrees, np.log([shares[k] for k in degrees]), 1)[0], 0.0)


class _Goal:
    """What the estimate is after: the least cost at a tolerance, or else the least variance."""

    def __init__(self, pilot: Pilot, layout: Layout) -> None:
        self._pilot, self._runs = pilot, len(pilot.runs)
        #: The most that can be saved or lost.
        self.stake = min(pilot.remaining, pilot.plain_runs - self._runs)
        values = pilot.runs.values
        variances = np.var(values - values[:1], axis=0) if self._runs else None
        self._weights = np.zeros(layout.width)
        for columns in layout.columns.values():
            if variances is not None and variances[columns].any():
                self._weights[columns] = variances[columns] / variances[columns].max()

    def summary(self, shares: NDArray) -> float:
        """One unexplained share for all the columns."""
        if not self._weights.any():
            return 1.0
        if math.isfinite(self._pilot.plain_runs):
            # A tolerance waits for the element of an output that has the most variance left.
            return float(np.max(shares * self._weights))
        return float(np.exp(np.mean(np.log(shares[self._weights > 0]))))

    def sacrifices(self, now: NDArray, then: NDArray, spent: float, cost: float) -> bool:
        """Whether, for a poor expansion, an element would lose more samples than it repays."""
        left = self._pilot.remaining - spent + self._runs
        losing = (then / now > 1 - cost / left) & (self._weights > 0)
        poor = self.summary(now) > POOR and not math.isfinite(self._pilot.plain_runs)
        return poor and bool(losing.any())

    def loss(self, shares: NDArray, spent: float) -> float:
        """The cost to reach the tolerance; beyond the budget, a multiple of the variance."""
        share, remaining = self.summary(shares), self._pilot.remaining
        # The pilot runs count towards the estimate.
        variance = share / (remaining - spent + self._runs)
        if not math.isfinite(self._pilot.plain_runs):
            return variance
        cost = spent + max(share * self._pilot.plain_runs, self._runs)
        whole = remaining + self._runs
        return cost if cost <= whole else whole * variance * self._pilot.plain_runs


def _next_degree(
    goal: _Goal, shares: dict[int, NDArray], spent: float, cost: Callable[[int], float]
) -> int | None:
    last = max(shares)
    rate = TRUST * decay(shares)
    best, least = None, WORTHWHILE * min(goal.loss(share, spent) for share in shares.values())
    for degree in itertools.count(last + 1):
        if not spent + cost(degree) < goal.stake:
            break
        expected = np.maximum(shares[last] * np.exp(-rate * (degree - last)), LEAST_UNEXPLAINED)
        loss = goal.loss(expected, spent + cost(degree))
        if goal.sacrifices(shares[last], expected, spent, cost(degree)):
            loss *= WORTHWHILE / WORTH_A_SACRIFICE
        if loss < least:
            best, least = degree, loss
    if last > 1:
        # A higher degree is also likelier to diverge, so the fit is followed only so far.
        return best and min(best, 2 * last - 1)
    # One degree cannot fix two constants. And an even function has nothing in the first.
    unsolved = goal.summary(shares[last]) > 1e3 * LEAST_UNEXPLAINED
    return 2 if best or (unsolved and cost(2) < EXPLORING_SHARE * goal.stake) else None


def _standardized(table: NDArray) -> NDArray:
    table = table - table[0]
    table = table - table.mean(axis=0)
    largest = np.abs(table).max(axis=0)
    return table / np.where(largest > 0, largest, 1.0)
