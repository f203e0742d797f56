"""The only way from an optimizer to the model: it clips, counts and remembers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .problem import Problem, Response

EVALUATIONS_PER_VARIABLE = 1000
ROUNDING = 4 * np.finfo(float).eps
# A variable without a bound has run away at this many times its start, or this many units.
RUNAWAY = 1e13


class OutOfEvaluations(Exception):
    """Only the evaluation kept for the final check is left."""


class Diverged(Exception):
    """The search has run off towards infinity."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A design at which the model ran: its free variables, and its responses."""

    point: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class Trials:
    """Evaluates a problem in its free variables, and keeps every result.

    Parameters
    ----------
    problem : Problem
        What to evaluate.
    limit : int, optional
        The most evaluations, of which the last is kept for `check`. By default, by the variables.
    """

    def __init__(self, problem: Problem, limit: int | None) -> None:
        self.problem = problem
        self._design = np.clip(problem.start, problem.lower, problem.upper).astype(float)
        self.free = problem.lower < problem.upper
        self.start = self._design[self.free]
        self.lower = problem.lower[self.free]
        self.upper = problem.upper[self.free]
        self._horizon = RUNAWAY * np.maximum(np.abs(self.start), 1.0)
        self.limit = limit or EVALUATIONS_PER_VARIABLE * (len(self.start) + 1)
        self.tolerance_factor = 1.0
        self.count = 0
        #: The free variables of each evaluation that failed.
        self.failed: list[np.ndarray] = []
        #: The measured noise of each response, for trials that report none.
        self.roughness = np.zeros(1 + len(problem.constraint_lower))
        self._unreported: list[Trial] = []
        self._by_point: dict[bytes, Trial | None] = {}

    @property
    def remaining(self) -> int:
        """How many evaluations are left, checks included."""
        return self.limit - self.count

    @property
    def successful(self) -> list[Trial]:
        """The latest trial of each design at which the model ran, oldest first."""
        return [trial for trial in self._by_point.values() if trial is not None]

    def design(self, point: np.ndarray) -> np.ndarray:
        """Return the whole design, fixed variables included."""
        design = self._design.copy()
        design[self.free] = point
        return design

    def at(self, point: np.ndarray) -> Trial | None:
        """Evaluate the nearest design within the bounds, unless it is known. None if it fails."""
        if np.isnan(point).any():
            return None
        point = np.clip(point, self.lower, self.upper)
        bound = np.where(point > 0, self.upper, self.lower)
        if np.any(np.isinf(bound) & (np.abs(point) > self._horizon)):
            raise Diverged
        if point.tobytes() not in self._by_point:
            if self.remaining <= 1:
                raise OutOfEvaluations
            self._run(point, self.tolerance_factor, fresh=False)
        return self._by_point[point.tobytes()]

    def check(self, point: np.ndarray) -> Response | None:
        """Evaluate a design on fresh samples at the user's tolerance, replacing its trial."""
        return self._run(point, 1.0, fresh=True)

    def set_roughness(self, roughness: np.ndarray) -> None:
        """Give these errors to every trial that reports none, past or to come."""
        self.roughness = roughness
        for trial in self._unreported:
            trial.errors[:] = roughness

    def _run(self, point: np.ndarray, tolerance_factor: float, *, fresh: bool) -> Response | None:
        self.count += 1
        response = self.problem.evaluate(
            self.design(point), tolerance_factor=tolerance_factor, fresh=fresh
        )
        if response is None or not np.isfinite(response.values).all():
            self.failed.append(point)
            self._by_point[point.tobytes()] = None
            return None
        # An estimator without a statistical error reports NaN, and has no noise either.
        errors = np.where(np.isfinite(response.errors), response.errors, 0.0)
        trial = self._by_point[point.tobytes()] = Trial(point, response.values, errors)
        if not errors.any():
            errors[:] = self.roughness
            self._unreported.append(trial)
        return Response(response.values, errors, response.accurate)
