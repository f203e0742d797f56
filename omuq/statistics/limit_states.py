"""An event as limit states: margins that are linear in the outputs, and their cut sets."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .base import Shape, Statistic
from .probability import AllLimits, AnyLimit, Probability, System

MOST_CUT_SETS = 100_000
#: Stands for an infinite limit.
HUGE = 1e100


def has_limit_states(term: Statistic) -> bool:
    """Whether a term is a probability, and not a user's variation of one."""
    if type(term) in (AnyLimit, AllLimits):
        assert isinstance(term, System)
        return all(map(has_limit_states, term.limits))
    return type(term) is Probability


class LimitStates:
    """The outputs are the columns of a table, in the order of ``shapes``.

    An element of the event happens if any of its *cut sets* does, and that if all its margins are
    positive.

    Attributes
    ----------
    columns, signs, limits : ndarray
        For each limit state, whose margin is ``sign * (output - limit)``.
    cut_sets : ndarray
        Their numbers, of shape (elements, cut sets, members). A small set repeats a member.
    """

    def __init__(self, event: Statistic, shapes: Mapping[str, Shape]) -> None:
        starts = itertools.accumulate(map(math.prod, shapes.values()), initial=0)
        self._shapes, self._starts = shapes, dict(zip(shapes, starts, strict=False))
        self._states: list[tuple[int, int, float]] = []
        elements = self._expand(event)
        width = max(len(members) for sets in elements for members in sets)
        self.cut_sets = np.array([[np.resize(own, width) for own in sets] for sets in elements])
        self.columns, self.signs, limits = map(np.array, zip(*self._states, strict=True))
        self.limits = np.clip(limits, -HUGE, HUGE)

    def margins(self, values: NDArray, scales: NDArray | None = None) -> NDArray:
        """Those of the limit states, in the last axis, over the ``scales`` of their outputs."""
        margins = (values[..., self.columns] - self.limits) * self.signs
        return margins if scales is None else margins / scales[self.columns]

    def joined(self, margins: NDArray) -> NDArray:
        """The margin of each element, from those of the limit states."""
        return np.asarray(margins[..., self.cut_sets].min(axis=-1).max(axis=-1))

    def leaders(self, margins: NDArray) -> NDArray:
        """The limit state that gives each element its margin, for each row of margins."""
        table = margins[:, self.cut_sets]
        sets = table.min(axis=-1).argmax(axis=-1)
        rows, elements = np.indices(sets.shape, sparse=True)
        return np.asarray(self.cut_sets[elements, sets, table[rows, elements, sets].argmin(-1)])

    def _expand(self, event: Statistic) -> list[list[list[int]]]:
        """The cut sets of each element."""
        if isinstance(event, System):
            parts = [sets for limit in event.limits for sets in self._expand(limit)]
            if isinstance(event, AnyLimit):
                return [[members for sets in parts for members in sets]]
            if math.prod(map(len, parts)) > MOST_CUT_SETS:
                raise ValueError(f"{event!r} has more than {MOST_CUT_SETS:,} ways to happen.")
            return [[[*itertools.chain(*chosen)] for chosen in itertools.product(*parts)]]
        assert isinstance(event, Probability)
        shape = self._shapes[name := event.outputs[0]]
        columns = self._starts[name] + np.arange(math.prod(shape)).reshape(shape)
        ends = [(-1 if event.side == "below" else 1, event.limit)]
        ends += [] if event.top is None else [(-1, event.top)]
        numbers = []
        for sign, limit in ends:
            first, own = len(self._states), np.broadcast(columns, limit)
            self._states += [(column, sign, float(at)) for column, at in own]
            numbers.append(range(first, len(self._states)))
        return [[list(members)] for members in zip(*numbers, strict=True)]
