"""A whole optimization: a design that runs, a search from it, and the check on fresh samples."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .merit import Merit
from .problem import Outcome, Response, Status
from .stencil import first_steps
from .trials import Diverged, OutOfEvaluations, Trials

MAX_CHECKS = 4
# The check accepts a constraint that is violated by this many of its errors.
FEASIBLE_ERRORS = 2.0
#: A check contradicts a prediction that is off by its tolerance and by so many errors.
CONTRADICTING_ERRORS = 3.0


class PredictedOptimum(NamedTuple):
    """The free variables of a search's best design, and the responses that it expects there."""

    point: np.ndarray
    values: Any = np.nan
    errors: Any = np.nan


class Search(ABC):
    """A method, as `minimize` drives it.

    It keeps its ``steps``, the slack of its ``limits`` and its ``status`` up to date.
    """

    #: Whether the check lives on what the search leaves, so that ending short explains its error.
    shares_budget = False

    def __init__(self, trials: Trials) -> None:
        problem, self.trials = trials.problem, trials
        lower = np.append(-np.inf, problem.constraint_lower)
        upper = np.append(np.inf, problem.constraint_upper)
        self.limits = Merit(lower, upper, np.ones(len(lower)), np.zeros(len(lower)))
        self.steps = first_steps(trials, problem.typical_size)
        self.status = Status.MAX_EVALUATIONS

    def start(self, point: np.ndarray) -> bool:
        """Begin at a design, or tell that the model fails there."""
        if len(point) and (trial := self.trials.at(point)):
            self._start = trial
            return True
        return not len(point)

    @abstractmethod
    def converge(self) -> Status:
        """Go on until no gain is left, or until only a check can be paid for."""

    @abstractmethod
    def predict(self) -> PredictedOptimum:
        """Choose the design to check."""

    @abstractmethod
    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        """Hear of a check, and search on if it calls for that and is not the last. True if so."""

    def contradicts(
        self, predicted: PredictedOptimum, checked: Response, tolerances: np.ndarray
    ) -> tuple[bool, bool]:
        """Whether a check is far from the prediction, and whether it is infeasible against it."""
        limits, (_, believed, errors) = self.limits, predicted
        allowed = CONTRADICTING_ERRORS * np.hypot(errors, checked.errors) + limits.slack
        missed = np.abs(checked.values - believed)
        matter = limits.active(checked.values, missed) | limits.active(believed, missed)
        surprised = self.fault(checked) is Status.INFEASIBLE and limits.feasible(believed, errors)
        return bool((missed > np.maximum(allowed, tolerances))[matter].any()), bool(surprised)

    def fault(self, checked: Response | None) -> Status | None:
        """What is wrong with a checked design, if anything."""
        if checked is None:
            return Status.MODEL_FAILED
        if not self.limits.feasible(checked.values, FEASIBLE_ERRORS * checked.errors):
            return Status.INFEASIBLE
        explained = self.shares_budget and self.status is not Status.SUCCESS
        return None if checked.accurate or explained else Status.INACCURATE


def minimize(search: Search) -> Outcome:
    """Minimize a noisy or exact objective. Gives the last design checked, and a verdict."""
    trials, started = search.trials, False
    with contextlib.suppress(OutOfEvaluations, Diverged):
        started = any(map(search.start, _scattered_starts(trials, search.steps)))
    if started and len(trials.start):
        search.status = search.converge()
        for checks in range(1, MAX_CHECKS + 1):
            predicted = search.predict()
            point, checked = predicted.point, trials.check(predicted.point)
            if not search.resume(predicted, checked, checks == MAX_CHECKS or trials.remaining <= 0):
                break
    else:
        point, checked = trials.start, trials.check(trials.start)
        search.status = Status.SUCCESS if started else search.status
    status = search.fault(checked) or search.status
    return Outcome(trials.design(point), checked, status, trials.count, len(trials.failed))


def _scattered_starts(trials: Trials, steps: np.ndarray) -> Iterator[np.ndarray]:
    """The start, and then ever wider scattered designs, for a model that fails there."""
    generator = np.random.default_rng(0)
    yield trials.start
    for reach in np.geomspace(0.5, 16, 30 + 5 * len(steps)) if len(steps) else ():
        lower = np.maximum(trials.start - reach * steps, trials.lower)
        upper = np.minimum(trials.start + reach * steps, trials.upper)
        yield generator.uniform(lower, upper)
