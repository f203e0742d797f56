"""Restarting a method until a whole run gains nothing that can be told from the noise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..merit import Merit
from ..minimize import FEASIBLE_ERRORS, PredictedOptimum, Search
from ..problem import Problem, Response, Status
from ..roughness import measure_roughness, seems_rough
from ..stencil import Stencil, balanced_stencil
from ..trials import ROUNDING, Diverged, OutOfEvaluations, Trial, Trials
from .descent import Descent, Method
from .refinement import Choice, choose, refine, restore_feasibility

# A restart's steps are so long that curvature alone moves the objective by this many errors.
SIGNAL_TO_NOISE = 30.0
# A run counts as progress if it gains this many errors.
GAIN_ERRORS = 1.0
NOISY_STALLS = 2
# Without noise, a run counts as progress if it gains this share of all that has been gained.
EXACT_GAIN = 1e-11
# An infeasible run counts as progress if it removes this share of the violation.
VIOLATION_GAIN = 0.01
# An exact constraint may be violated by this share of what a first step changes it by.
SLACK = 1e-7
# Without noise, a run ends when its steps have shrunk by this much.
FIRST_RUN_SHRINKAGE = 1e-6
RESTART_SHRINKAGE = 1e-3
SMALLEST_STEP = 1e-12
# The search aims this many errors inside a noisy limit.
FIRST_CAUTION = 0.5
MIN_TOLERANCE_FACTOR = 0.5
# An objective this many errors worse than the search believed sends the search on.
SURPRISE_ERRORS = 4.0


class Restarts(Search):
    """A search by `bobyqa`, `implicit_filtering`, or `cobyla`, which alone takes constraints.

    Once it stalls, it tightens the tolerances by ``min_tolerance_factor``.
    """

    def __init__(
        self,
        problem: Problem,
        method: Method,
        max_evaluations: int | None = None,
        min_tolerance_factor: float = MIN_TOLERANCE_FACTOR,
    ) -> None:
        super().__init__(Trials(problem, max_evaluations))
        self.caution = FIRST_CAUTION
        #: Whether the last finished run gained nothing, so that only a confirmation is missing.
        self.settled = False
        self._method = method
        self._first: Stencil | None = None
        self._min_tolerance_factor = min_tolerance_factor

    @property
    def merit(self) -> Merit:
        """The constraints that the search aims at: a little inside the noisy limits."""
        return self.limits.backed_off(self.caution * self.choice.trial.errors)

    def converge(self) -> Status:
        self.choice = Choice(self._start, None)
        return self._advance(self._restart)

    def predict(self) -> PredictedOptimum:
        best = self.choice.trial
        return PredictedOptimum(best.point, self.choice.smooth(best).values, best.errors)

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        if last or not self.trials.successful:
            return False
        if checked is None:
            self.choose()
        elif self.fault(checked) is Status.INFEASIBLE:
            if not self.limits.feasible(predicted.values, FEASIBLE_ERRORS * predicted.errors):
                return False
            self.caution += 1 / self.trials.tolerance_factor
            self.choose()
            self._advance(self.refine)
        else:
            error = max(predicted.errors[0], checked.errors[0])
            surprise = checked.values[0] - predicted.values[0] > SURPRISE_ERRORS * error > 0
            if not surprise or self.status is not Status.SUCCESS:
                return False
            self.choose()
            self.status = self._advance(self._restart)
        return True

    def _advance(self, stage: Callable[[], None]) -> Status:
        try:
            stage()
        except OutOfEvaluations:
            self.choose()
            return Status.SUCCESS if self.settled else Status.MAX_EVALUATIONS
        except Diverged:
            self.choose()
            return Status.UNBOUNDED
        return Status.SUCCESS

    def _restart(self) -> None:
        """Run the method again and again, until it stalls."""
        stalls = 0
        while True:
            before, is_first = self.choice.trial, self._first is None
            ended = self._descend()
            self.settled = not self._gained_since(before)
            stalls = stalls + 1 if self.settled else 0
            if self._noise() > 0:
                if stalls >= NOISY_STALLS:
                    return
                self._size_steps_to_noise(stalls)
            elif self.settled and (self.choice.trial is not self._start or self._exhausted()):
                return
            else:
                moved = np.abs((self.choice.trial.point - before.point) / self.steps).max()
                factor = 1e-3 if is_first and ended else np.clip(moved / 4, 1e-3, 1e3)
                self.steps = self.steps * factor

    def choose(self) -> None:
        """Choose the best design again, from all that is now known."""
        self.choice = choose(self.trials, self.merit, self.steps)

    def refine(self) -> None:
        """Improve the best design by a fit to its neighbours."""
        self.choice = refine(self.trials, self.merit, self.steps, self.choice)

    def _descend(self) -> bool:
        is_first, center = self._first is None, self.choice.trial
        if self.trials.roughness.any() or (
            is_first and not center.errors.any() and seems_rough(self.trials, center, self.steps)
        ):
            measure_roughness(self.trials, center, self.steps)
        stencil = balanced_stencil(self.trials, center, self.steps, self.limits, may_grow=is_first)
        self.steps = stencil.steps
        self._first = self._first or stencil
        units, first_units = stencil.units, self._first.units
        # First steps may have been far too long, and later ones are short by design.
        slack = SLACK * np.clip(1e3 * units, 1e-5 * first_units, first_units)
        self.limits = Merit(self.limits.lower, self.limits.upper, units[0] / units, slack)

        last_step = FIRST_RUN_SHRINKAGE if is_first else RESTART_SHRINKAGE
        last, ended = self._method(Descent(self.trials, self.merit, stencil, last_step))
        restore_feasibility(self.trials, self.merit, self.steps, last)
        self.choose()
        self.refine()
        return ended

    def _noise(self) -> float:
        best = self.choice.trial
        return float(self.limits.noise(self.choice.smooth(best).values, best.errors))

    def _gained_since(self, before: Trial) -> bool:
        merit, best = self.merit, self.choice.trial
        old, new = self.choice.smooth(before).values, self.choice.smooth(best).values
        least = GAIN_ERRORS * self._noise() / self.trials.tolerance_factor
        if not merit.feasible(new, best.errors):
            least += VIOLATION_GAIN * merit.violation(old)
            return bool(merit.violation(old) - merit.violation(new) > least)
        if not merit.feasible(old, 2 * before.errors):
            return True
        least += EXACT_GAIN * abs(self._start.values[0] - new[0]) + ROUNDING * abs(new[0])
        return bool(merit.penalized(old) - merit.penalized(new) > least)

    def _exhausted(self) -> bool:
        """Whether steps so short have been tried that the start must be an optimum."""
        assert self._first is not None
        return bool(np.all(self.steps * RESTART_SHRINKAGE <= SMALLEST_STEP * self._first.steps))

    def _size_steps_to_noise(self, stalls: int) -> None:
        assert self._first is not None
        best, fit = self.choice.trial, self.choice.fit
        noise = self._noise()
        if stalls and not self.trials.roughness.any():
            noise *= self._min_tolerance_factor / self.trials.tolerance_factor
            self.trials.tolerance_factor = self._min_tolerance_factor
        if fit is None:
            return
        weights = self.limits.weights * self.limits.active(fit.constants, best.errors)
        curvatures = weights @ np.abs(np.diagonal(fit.hessians, axis1=1, axis2=2)) / 2
        signal = SIGNAL_TO_NOISE * noise
        factors = np.sqrt(signal / np.maximum(curvatures, signal / 16))
        self.steps = np.minimum(self.steps * factors, 2 * self._first.steps)
