"""Design points that take no run: those of a surrogate that has learned an event's surroundings."""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...statistics.limit_states import LimitStates, has_limit_states
from ...surrogates.layout import Layout
from ..request import Request
from ..results.result import DesignPoint
from ..visit import Task, Visit
from .events import described, likeliest
from .failure_modes import find_modes
from .score_model import Differenced

#: With more limit states or variables, the search would take longer than the estimate.
MOST_STATES, MOST_VARIABLES = 20, 200
#: No run has been further out.
FURTHEST = 6.5


class _Predicted(Differenced):
    step = 1e-3

    def __init__(self, task: Task, predict: Callable[[NDArray], NDArray]) -> None:
        self._variables, self._predict = task.variables, predict
        self.dimension = task.variables.dimension

    def values(self, scores: NDArray) -> NDArray:
        return self._predict(self._variables.at_scores(scores))


def on_surrogate(
    task: Task,
    visit: Visit,
    layout: Layout,
    predict: Callable[[NDArray], NDArray],
    request: Request,
) -> tuple[DesignPoint, ...]:
    """Those of a request that is a probability."""
    event, *others = request.statistic.terms
    if others or not has_limit_states(event) or task.variables.dimension > MOST_VARIABLES:
        return ()
    states, model, points = LimitStates(event, layout.shapes), _Predicted(task, predict), []
    for element in range(len(states.cut_sets) if len(states.columns) <= MOST_STATES else 0):
        # A search that breaks down on a wild surrogate must not cost the estimate its runs.
        with np.errstate(all="ignore"), contextlib.suppress(ValueError, RuntimeError):
            found = find_modes(model, states, element, curved=False).points
            near = (own for own in found if abs(own[1]) < FURTHEST)
            points += [described(task, visit.entry.design, *own, element) for own in near]
    return likeliest(points)
