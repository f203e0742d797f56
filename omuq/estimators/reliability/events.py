"""What the methods for events share: what they refuse, and how they report."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.limit_states import has_limit_states
from ...surrogates.variables import Variables
from ..request import Request
from ..results.result import DesignPoint
from ..visit import Task

#: No input is taken further out, in standard normal numbers: its level would round to 1.
FURTHEST = 8.0
#: The most design points that an estimate keeps.
MOST_POINTS = 50


def events_of(requests: Sequence[Request], method: str) -> dict[Hashable, Statistic]:
    """The distinct terms by their keys, all of which must be probabilities."""
    for request in requests:
        if others := [term for term in request.statistic.terms if not has_limit_states(term)]:
            raise ValueError(
                f"{method} estimates probabilities and reliability indices, not the {others[0]!r} "
                f"of statistic {request.name!r}. Use omuq.MFIS(), which takes any statistic, or "
                "give that one an estimator of its own."
            )
    return {term.key: term for request in requests for term in request.statistic.terms}


def unused_models(task: Task) -> list[str]:
    """A note for each low-fidelity model."""
    return [f"{name} was not run: MFIS can learn from it." for name in task.simulator.names[1:]]


def described(
    task: Task, design: Mapping[str, Any], scores: NDArray, index: float, element: int
) -> DesignPoint:
    """A design point in the user's terms."""
    variables = task.variables
    inputs = task.simulator.assembled(design, variables.draws(variables.at_scores(scores[None])))
    plain = {name: own[0] if own[0].ndim else own[0].item() for name, own in inputs.items()}
    shares = np.square(_importance(variables, scores))
    shares = (shares / (shares.sum() or 1.0)).tolist()
    return DesignPoint(
        plain, float(index), dict(zip(variables.labels, shares, strict=True)), element
    )


def likeliest(points: Sequence[DesignPoint]) -> tuple[DesignPoint, ...]:
    """Those to keep, in order."""
    return tuple(sorted(points, key=lambda point: point.index)[:MOST_POINTS])


def _importance(variables: Variables, scores: NDArray) -> NDArray:
    """With dependence, that of Der Kiureghian (2005), which the inputs' order does not move."""
    if not variables.dependent:
        return scores
    steps = 1e-3 * np.eye(len(scores))
    jacobian = (variables.at_scores(scores + steps) - variables.at_scores(scores - steps)).T
    norms = np.linalg.norm(jacobian, axis=1, keepdims=True)
    return np.asarray(np.linalg.lstsq((jacobian / np.where(norms > 0, norms, 1)).T, scores)[0])
