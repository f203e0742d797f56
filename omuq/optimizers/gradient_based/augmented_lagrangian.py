"""Stochastic approximation under constraints, by the method of multipliers (Rockafellar 1973).

Each round minimizes an augmented Lagrangian by stochastic approximation. The multipliers then move
by an accurate estimate of the constraints, so the noise of the steps does not bias them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..minimize import PredictedOptimum, Search
from ..problem import Problem, Response, Status
from ..trials import Diverged, OutOfEvaluations, Trial
from .stochastic_approximation import FIRST_FACTOR, Draws, Stochastic, StochasticApproximation

MOST_ROUNDS, RESTORATIONS = 12, 3
#: The length of differences, and the violation at which the first penalty balances the objective,
#: in first steps.
DIFFERENCE, BALANCE = 0.02, 0.3
#: A penalty grows so many times if its violation has not fallen to this share.
GROWTH, PROGRESS = 4.0, 0.4
#: The rounds end once a move this short, in first steps, meets the limits.
SHORT_MOVE = 0.03
#: Without noise, the slack of a limit as a share of its change over a first step.
EXACT = 1e-6


class AugmentedLagrangian(Search):
    """Its *rows* are the excess over each finite limit. An equality has two."""

    trials: Draws

    def __init__(self, problem: Problem, model: Stochastic, max_evaluations: int | None) -> None:
        super().__init__(Draws(problem, max_evaluations, model))
        self._model, self._caution = model, 0.5
        ends = np.append(self.limits.upper, -self.limits.lower)
        self._ends, count = ends[np.isfinite(ends)], len(self.limits.upper)
        self._rows = np.vstack([np.eye(count), -np.eye(count)])[np.isfinite(ends)]
        self._multipliers = np.zeros(len(self._ends))
        self.trials.redraw(FIRST_FACTOR)

    def converge(self) -> Status:
        self._point = self._start.point
        try:
            return self._iterate()
        except OutOfEvaluations:
            return Status.MAX_EVALUATIONS
        except Diverged:
            return Status.UNBOUNDED

    def predict(self) -> PredictedOptimum:
        return PredictedOptimum(self._point)

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        if (
            last
            or self.status is not Status.SUCCESS
            or self.fault(checked) is not Status.INFEASIBLE
        ):
            return False
        self._caution += 1
        try:
            self._restore()
        except (OutOfEvaluations, Diverged):
            return False
        return True

    def _iterate(self) -> Status:
        if not (found := self._linearized(FIRST_FACTOR)):
            return Status.MODEL_FAILED
        sizes = np.linalg.norm(found[1], axis=1)
        self.limits = replace(self.limits, slack=EXACT * sizes)
        slopes = np.abs(self._rows) @ np.where(sizes > 0, sizes, 1.0)
        worth = (sizes[0] or 1.0) / slopes
        self._penalties, before = worth / (BALANCE * slopes), np.inf
        self._margins = self._margins_of(found[0].errors / FIRST_FACTOR)
        for _ in range(MOST_ROUNDS):
            if (status := self._descend()) is not Status.SUCCESS:
                return status
            if not (found := self._linearized(1.0)):
                return Status.MODEL_FAILED
            self._margins = self._margins_of(found[0].errors)
            excess = self._excess(found[0].values)
            missed = np.abs(np.maximum(excess, -self._multipliers / self._penalties))
            self._multipliers = self._prices(found[0].values)
            if np.abs(self._restoring_move(*found)).max() <= SHORT_MOVE:
                self._restore(found)
                return Status.SUCCESS
            noise = 2 * np.abs(self._rows) @ found[0].errors
            self._penalties *= np.where(missed > np.maximum(PROGRESS * before, noise), GROWTH, 1)
            before = missed
        return Status.STALLED

    def _descend(self) -> Status:
        """Minimize the augmented Lagrangian from the present point."""
        trials, weights = self.trials, np.zeros(len(self.limits.upper))

        def evaluate(
            design: np.ndarray, *, tolerance_factor: float, fresh: bool
        ) -> Response | None:
            own = trials.problem.evaluate(design, tolerance_factor=tolerance_factor, fresh=fresh)
            if own is None:
                return None
            prices = self._prices(own.values)
            weights[:] = np.eye(len(weights))[0] + prices @ self._rows
            added = (prices**2 - self._multipliers**2) @ (0.5 / self._penalties)
            error = np.linalg.norm(weights * np.nan_to_num(own.errors))
            return Response(own.values[:1] + added, np.array([error]))

        def jacobian() -> np.ndarray | None:
            found = self._model.jacobian() if self._model.jacobian else None
            return None if found is None else (weights @ found)[None]

        bounds, size = (trials.problem.lower, trials.problem.upper), trials.problem.typical_size
        problem = Problem(evaluate, trials.design(self._point), *bounds, typical_size=size)
        model = replace(self._model, jacobian=self._model.jacobian and jacobian)
        inner = StochasticApproximation(problem, model, max(trials.remaining, 1))
        inner.steps = self.steps
        try:
            status = inner.converge() if inner.start(self._point) else Status.MODEL_FAILED
        finally:
            trials.count += inner.trials.count
            trials.failed += inner.trials.failed
        if status is not Status.MODEL_FAILED:
            self._point = inner.leaders[-1]
        return status

    def _restore(self, found: tuple[Trial, np.ndarray] | None = None) -> None:
        """Newton's steps onto the limits that bind, until they are met to their errors."""
        for _ in range(RESTORATIONS):
            if not (found := found or self._linearized(1.0)):
                return
            trial, trials = found[0], self.trials
            self._margins = self._margins_of(trial.errors)
            move = np.nan_to_num(self._restoring_move(*found), posinf=0.0)
            point = (self._point + self.steps * move).clip(trials.lower, trials.upper)
            excess, found = self._excess(trial.values), None
            missed = np.where(self._multipliers > 0, np.abs(excess), excess)
            if trials.at(point):
                self._point = point
            if (missed <= np.abs(self._rows) @ (3 * trial.errors + self.limits.slack)).all():
                return

    def _restoring_move(self, trial: Trial, slopes: np.ndarray) -> np.ndarray:
        """The shortest onto the limits that have a multiplier or are violated, in first steps."""
        trials, excess = self.trials, self._excess(trial.values)
        binds, move = (self._multipliers > 0) | (excess > 0), np.zeros(len(self.steps))
        room = np.minimum(trial.point - trials.lower, trials.upper - trial.point) / self.steps
        free = room > 1e-3 if (room > 1e-3).any() else room >= 0
        matrix = (self._rows @ slopes)[binds][:, free]
        move[free] = -np.linalg.lstsq(matrix, excess[binds], rcond=1e-6)[0]
        unmet = np.abs(matrix @ move[free] + excess[binds]) > 0.5 * np.abs(excess[binds]).max(
            initial=0
        )
        return move + np.inf if (unmet & (excess[binds] > self._margins[binds])).any() else move

    def _linearized(self, factor: float) -> tuple[Trial, np.ndarray] | None:
        """The responses on new samples, and their slopes by first steps on the same ones."""
        trials, point = self.trials, self._point
        trials.redraw(factor)
        if (here := trials.at(point)) is None:
            return None
        if self._model.redraw and factor < FIRST_FACTOR:
            trials.redraw(FIRST_FACTOR / 2)
        base, slopes = trials.at(point) or here, np.zeros((len(here.values), len(point)))
        length = DIFFERENCE if self._model.redraw or not here.errors.any() else 10 * DIFFERENCE
        for axis, move in enumerate(np.diag(length * self.steps)):
            for side in 1, -1:
                moved = point + side * move
                is_inside = trials.lower[axis] <= moved[axis] <= trials.upper[axis]
                if is_inside and (there := trials.at(moved)):
                    slopes[:, axis] = side * (there.values - base.values) / length
                    break
        return here, slopes

    def _margins_of(self, errors: np.ndarray) -> np.ndarray:
        """How far inside each limit the search aims."""
        room = (self.limits.upper - self.limits.lower) / 2
        return np.abs(self._rows) @ np.minimum(self._caution * errors, room)

    def _excess(self, values: np.ndarray) -> np.ndarray:
        return self._rows @ values - self._ends + self._margins

    def _prices(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(self._multipliers + self._penalties * self._excess(values), 0)
