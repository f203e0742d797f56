"""Cross-fitting: for each fold of the samples, a surrogate that was trained on the others."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.run_table import RunTable
from ...surrogates.base import Fitted, FittedFunction, Surrogate
from ...surrogates.correlation import regression
from ...surrogates.layout import Layout
from ...surrogates.orthogonal.expansion import Expansion
from ...surrogates.variables import Variables
from ..core.groups import Group, Source
from .samples import FOLDS, Points, folds_of

#: A surrogate that leaves less of its own runs' variance than this is let beyond their range.
CLOSE_FIT = 2e-3
CHECKED_RUNS = 256
#: Unless it strays beyond them by so many times the span of their outermost share. One that leaves
#: less than the last share of the variance is exact, and is let anywhere.
STRAYING, OUTERMOST, EXACT_FIT = 4.0, 0.05, 1e-16
LARGEST_VALUE = 1e70


def training_runs(
    groups: Sequence[Group], sources: Sequence[Source], points: Points, layout: Layout
) -> list[RunTable]:
    """The runs of each source, on the samples where all have succeeded."""
    parts = []
    for group in groups:
        if all(source in group.outputs for source in sources):
            first = points.first(group.stream)
            good = np.logical_and.reduce([group.succeeded(source) for source in sources])
            rows = np.flatnonzero(good[: len(first)])
            where, folds = first[rows], folds_of(group.stream)[rows]
            values = (layout.values(group.outputs[source])[rows] for source in sources)
            parts.append([RunTable(where, own, folds=folds) for own in values])
    return list(map(RunTable.joined, zip(*parts, strict=True)))


class LevelDifference(NamedTuple):
    """What a source adds to the multiple ``slope`` of a cheaper one, or to nothing."""

    fitted: Fitted
    slope: NDArray | None

    def on(self, cheaper: Fitted | None) -> Fitted:
        """The surrogate of the source, given that of the cheaper one."""
        rest, slope = self
        if cheaper is None or slope is None:
            return rest
        if isinstance(cheaper, Expansion) and isinstance(rest, Expansion):
            return Expansion(cheaper.basis, cheaper.coefficients * slope) + rest
        return FittedFunction(lambda at: slope * cheaper.predict(at) + rest.predict(at))


def cross_fit(
    surrogate: Surrogate, variables: Variables, runs: RunTable, cheaper: RunTable | None = None
) -> list[LevelDifference]:
    """One a fold, which has seen no sample of that fold. ``cheaper`` is on the same samples."""
    steps: list[LevelDifference] = []
    for fold in range(FOLDS):
        rows = np.flatnonzero(runs.folds != fold)[: surrogate._most_points]
        values, slope = runs.values[rows], None
        if not len(rows):
            nothing = FittedFunction(lambda at: np.zeros((len(at), runs.values.shape[1])))
            steps.append(LevelDifference(nothing, None))
            continue
        if cheaper:
            slope, correlation = regression(cheaper.values[rows], values)
            # A slope that may be chance is taken as 0.
            slope = np.where(correlation**2 > 0.5, slope, 0)
            values = values - slope * cheaper.values[rows]
        steps.append(LevelDifference(surrogate._train(variables, runs.points[rows], values), slope))
    return steps


def tamed(members: Sequence[Fitted], runs: RunTable, probes: NDArray) -> list[Fitted] | None:
    """Each fold's surrogate held to the range of its runs, or None if all fit closely.

    A polynomial through a step or a kink swings widely in the tails of its inputs. Its exact
    variance then has a part that no sample shows, and that the model does not have. So has one
    that closely follows an output which levels off. The ``probes``, many more than the runs, show
    that.
    """
    held: list[Fitted] = []
    for fold, member in enumerate(members):
        rows = np.flatnonzero(runs.folds != fold)
        if not len(rows):
            return None
        values = runs.values[rows]
        misses = values[:CHECKED_RUNS] - member.predict(runs.points[rows[:CHECKED_RUNS]])
        loose = misses.var(axis=0) > CLOSE_FIT * values.var(axis=0)
        suspect = ~loose & (misses.var(axis=0) > EXACT_FIT * values.var(axis=0))
        if suspect.any():
            suspect &= _strays(member, probes, values) > misses.var(axis=0)
        # Held to its runs, a close fit would hide the tails that they lack, with no residual.
        low, high = np.where(loose, [values.min(axis=0), values.max(axis=0)], _likely(values))
        room = np.where(loose | suspect, 3 * misses.std(axis=0), np.inf)
        is_held = (loose | suspect).any()
        held.append(_clipped(member, low - room, high + room) if is_held else member)
    return held if any(map(operator.is_not, held, members)) else None


def _likely(values: NDArray) -> tuple[NDArray, NDArray]:
    """The range that the tails of the values make likely."""
    least, low, high, most = np.quantile(values, [0, OUTERMOST, 1 - OUTERMOST, 1], axis=0)
    return least - STRAYING * (low - least), most + STRAYING * (most - high)


def _strays(member: Fitted, probes: NDArray, values: NDArray) -> NDArray:
    """The variance that a surrogate has beyond what the tails of the values make likely."""
    predicted = member.predict(probes).clip(-LARGEST_VALUE, LARGEST_VALUE)
    beyond = np.square(predicted - predicted.clip(*_likely(values))).mean(axis=0)
    if (moments := member.moments()) is None:
        return beyond
    squares = np.square(predicted - predicted.mean(axis=0))
    shown = squares.mean(axis=0) + STRAYING * squares.std(axis=0) / np.sqrt(len(probes))
    return np.maximum(beyond, moments[1] - shown)


def _clipped(fitted: Fitted, low: NDArray, high: NDArray) -> Fitted:
    return FittedFunction(lambda points: fitted.predict(points).clip(low, high))
