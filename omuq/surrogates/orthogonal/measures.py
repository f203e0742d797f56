"""A marginal as weighted values, whose sums are its expectations to rounding."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import ndtr

from ...inputs.distributions.marginals import inside_unit_interval
from ..variables import Column

#: Normal scores. Past the outer two, a level cannot be told from 1 in floating point.
PANEL_EDGES = np.linspace(-8.25, 8.25, 67)
PANEL_NODES = 16
MOST_PANELS = 8192
MOST_ATOMS = 2**19
#: So many whole numbers are listed outright, which is faster than finding those with weight.
LISTED_RANGE = 2**13
#: The error allowed in a mean, in units of the range from the 1% to the 99% quantile.
ACCURACY = 1e-14
#: Evenly spread, and clear of the round levels at which discrete distributions jump.
BODY_LEVELS = (np.arange(64) + 0.5**0.5) / 64


@dataclass(frozen=True, eq=False)
class Measure:
    """Values in rising order, and their probabilities."""

    values: NDArray
    weights: NDArray
    #: The normal score of each value; None if the values are all that a discrete marginal takes.
    scores: NDArray | None = None


def quantiles(column: Column, levels: NDArray) -> NDArray:
    """The finite values at levels of any shape, 0 and 1 included."""
    with np.errstate(all="ignore"):
        values = column.quantile(inside_unit_interval(levels).ravel())
    # Some quantile functions give up in the far tails. The last value reached stands in.
    finite = np.abs(values) < 1e150
    if not finite.all() and finite.any():
        ends = np.where(levels.ravel() < 0.5, values[finite].min(), values[finite].max())
        values = np.where(finite, values, ends)
    return values.reshape(levels.shape)


def atoms(column: Column) -> Measure | None:
    """Each value of a discrete marginal; None if it is continuous or has too many to list.

    The outermost values carry the weight of whatever lies beyond them.
    """
    body, shifted = quantiles(column, np.array([BODY_LEVELS, BODY_LEVELS + 1e-8]))
    if np.mean(body == shifted) < 0.9:
        return None
    values = np.unique(np.r_[body, _ends(column)])
    if column.integer and np.ptp(values) < LISTED_RANGE:
        values = np.arange(values[0], values[-1] + 1)
    while len(values) <= MOST_ATOMS:
        # Halfway, because chaospy spreads a whole number over the values that round to it.
        steps = column.cdf((values[1:] + values[:-1]) / 2) if len(values) > 1 else np.empty(0)
        sides = np.clip(np.r_[0.5, steps - 1e-13, steps + 1e-13], 1e-13, 1 - 1e-13)
        if column.integer:
            sides = sides[np.r_[True, np.tile(np.diff(values) > 1, 2)]]
        found = np.union1d(values, np.clip(quantiles(column, sides), values[0], values[-1]))
        if len(found) == len(values):
            if len(values) > 1 and not column.integer and _has_continuous_part(column, steps):
                return None
            weights = np.diff(np.r_[0.0, steps, 1.0])
            return Measure(values[weights > 0], weights[weights > 0])
        values = found
    return None


def _has_continuous_part(column: Column, steps: NDArray) -> bool:
    edges = np.r_[0.0, steps, 1.0]
    wide = np.diff(edges) > 1e-6
    low, high = quantiles(column, edges[:-1][wide] + np.outer([0.1, 0.9], np.diff(edges)[wide]))
    return bool(np.any(low != high))


def _ends(column: Column) -> NDArray:
    """The extreme values, short of a tail so heavy that SciPy would sum it for hours."""
    ends = quantiles(column, np.array([1e-3, 1 - 1e-3]))
    limit = 30 * max(np.ptp(ends), 1.0) if column.integer else np.inf
    for tail in (1e-6, 1e-9, 1e-12, 1e-15):
        try:
            ends = quantiles(column, np.array([tail, 1 - tail]))
        except RuntimeError:
            # SciPy's search for a discrete quantile gives up where its sums stop growing.
            break
        if np.ptp(ends) > limit:
            break
    return ends


def panels(column: Column) -> Measure:
    """A composite Lobatto rule in the normal score, refined at the quantile's kinks and jumps."""
    nodes, weights, roughness = _lobatto()
    starts, widths = PANEL_EDGES[:-1], np.diff(PANEL_EDGES)
    width = np.ptp(quantiles(column, np.array([0.01, 0.99])))
    done: list[NDArray] = []
    errors = [np.inf] * 3
    while len(starts):
        scores = starts[:, None] + widths[:, None] * nodes
        values = quantiles(column, ndtr(scores))
        masses = widths[:, None] * weights * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
        mass = masses.sum(axis=1)
        error = mass * np.abs((values - values[:, :1]) @ roughness).sum(axis=1)
        # What the rounding of values and of levels explains.
        noise = 1e-15 * (mass * np.abs(values).max(axis=1) + np.ptp(values, axis=1))
        rough = error > ACCURACY * width + noise
        errors.append(error[rough].sum())
        # Halving a panel at least halves its error, unless the quantile itself is inexact.
        if errors[-1] > errors[-4] / 2 or rough.sum() > MOST_PANELS / 2 or len(errors) > 50:
            rough[:] = False
        done.append(np.array([values, masses, scores])[:, ~rough].reshape(3, -1))
        halves = widths[rough] / 2
        starts, widths = np.r_[starts[rough], starts[rough] + halves], np.r_[halves, halves]
    table = np.hstack(done)
    values, masses, scores = table[:, np.argsort(table[2], kind="stable")]
    return Measure(values, masses / masses.sum(), scores)


@cache
def _lobatto() -> tuple[NDArray, NDArray, NDArray]:
    """Nodes and weights on [0, 1], and the map from values to the last Legendre coefficients."""
    last = legendre.Legendre.basis(PANEL_NODES - 1)
    nodes = np.r_[-1.0, np.sort(last.deriv().roots().real), 1.0]
    weights = 1 / last(nodes) ** 2
    roughness = np.linalg.inv(legendre.legvander(nodes, PANEL_NODES - 1))[-2:].T
    return (nodes + 1) / 2, weights / weights.sum(), roughness
