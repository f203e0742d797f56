"""Stochastic approximation within bounds: stages of steps, their averages, and when to stop."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..minimize import PredictedOptimum, Search
from ..problem import Problem, Response, Status
from ..roughness import measure_roughness, seems_rough
from ..stencil import FIRST_STEP, balanced_stencil
from ..trials import ROUNDING, Diverged, OutOfEvaluations, Trial, Trials
from .stochastic_steps import Gradients, Perturbations, Stepper, has_scale

#: The factors on the tolerances: of the first steps, and of the comparison that ends a stage.
FIRST_FACTOR, JUDGING_FACTOR = 8.0, 2.0
#: A first stage has this many sweeps, and one that gains nothing makes the next so much longer.
SWEEPS, LENGTHENING = 4, 1.3
#: Bounds on a stage: in steps, and in first stages.
FEWEST_STEPS, LONGEST_STAGE = 8, 8
#: The gain falls by this after a stage that gains nothing, and the search ends after so many.
COOLING, STALLS = 0.6, 3
LEAST_GAIN = 0.1
#: A stage gains if it lowers the objective by this share of its error: on the same samples, a much
#: smaller difference than the error can be trusted.
GAIN_ERRORS = 0.25
#: Noise that two designs do not share may make them differ by this many times its size.
ROUGH_ERRORS = 2.0
#: Without noise, it gains if it adds this share to all that has been gained.
EXACT_GAIN = 1e-10
#: A variable that ends within this share of a first step from a bound is tried on it.
NEAR_BOUND = 0.02


@dataclass(frozen=True)
class Stochastic:
    """What stochastic approximation needs of a model, beyond its values.

    Attributes
    ----------
    redraw : callable, optional
        Makes the evaluations that follow use new samples, the same for them all.
    jacobian : callable, optional
        Gives that of the responses at the design that was evaluated last, or None if it fails.
    gain : float
        The share of Newton's step that the first steps take.
    perturbation : float, optional
        A fixed size for the perturbations, as a share of each variable's range.
    """

    redraw: Callable[[], None] | None = None
    jacobian: Callable[[], np.ndarray | None] | None = None
    gain: float = 1.0
    perturbation: float | None = None


class Draws(Trials):
    """Trials that are remembered only for as long as their samples are the present ones."""

    def __init__(self, problem: Problem, limit: int | None, model: Stochastic) -> None:
        super().__init__(problem, limit)
        self._model = model
        self.exact = False
        self._latest, self._failed_gradients = b"", 0
        self._gradients: dict[bytes, np.ndarray | None] = {}

    @property
    def setbacks(self) -> int:
        """The designs and the gradients that have failed."""
        return len(self.failed) + self._failed_gradients

    def redraw(self, tolerance_factor: float) -> None:
        """Go on to new samples, as many as these tolerances take."""
        self.tolerance_factor = tolerance_factor
        self._unreported.clear()
        if not self.exact:
            self._by_point.clear()
            self._gradients.clear()
        if self._model.redraw:
            self._model.redraw()

    def at(self, point: np.ndarray) -> Trial | None:
        count, trial = self.count, super().at(point)
        if self.count > count:
            self._latest = point.tobytes()
        return trial

    def gradient(self, point: np.ndarray) -> np.ndarray | None:
        """The gradient by the free variables, at a design that runs."""
        assert self._model.jacobian is not None
        if (key := point.tobytes()) not in self._gradients:
            if key != self._latest:
                self._by_point.pop(key, None)
            found = self._model.jacobian() if self.at(point) else None
            usable = found is not None and np.isfinite(found[0, self.free]).all()
            self._gradients[key] = found[0, self.free] if found is not None and usable else None
            self._failed_gradients += not usable
        return self._gradients[key]


class StochasticApproximation(Search):
    """Stages of steps within bounds. The average of each is held against the best design so far.

    Attributes
    ----------
    leaders : list of ndarray
        The designs that have been the best, in order.
    """

    trials: Draws

    def __init__(self, problem: Problem, model: Stochastic, max_evaluations: int | None) -> None:
        super().__init__(Draws(problem, max_evaluations, model))
        self._model, self._gained = model, 0.0
        self.trials.redraw(FIRST_FACTOR)

    def converge(self) -> Status:
        self.leaders = [self._start.point]
        try:
            self._calibrate()
            if not self._follow_gradients():
                self._converge(self._perturbations())
        except OutOfEvaluations:
            if self.trials.exact or len(self.leaders) == 1:
                self._take_lowest()
            return Status.MAX_EVALUATIONS
        except Diverged:
            self._take_lowest()
            return Status.UNBOUNDED
        with contextlib.suppress(OutOfEvaluations):
            self._try_bounds()
        return Status.SUCCESS

    def predict(self) -> PredictedOptimum:
        return PredictedOptimum(self.leaders[-1])

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        self.leaders.pop()
        return checked is None and not last and bool(self.leaders)

    def _calibrate(self) -> None:
        """Find the noise that common random numbers leave."""
        trials, start = self.trials, self._start
        if seems_rough(trials, start, self.steps):
            measure_roughness(trials, start, self.steps)
        trials.exact = not (self._model.redraw or start.errors.any() or trials.roughness.any())

    def _follow_gradients(self) -> bool:
        """False if there are none, or if they met a failing region, which they cannot skirt."""
        trials, start = self.trials, self._start.point
        if not self._model.jacobian or trials.gradient(start) is None:
            return False
        return not self._converge(Gradients(trials, start, self.steps, trials.gradient))

    def _perturbations(self) -> Stepper:
        trials, start = self.trials, self.leaders[-1]
        width = self._model.perturbation and self._model.perturbation / FIRST_STEP
        # Bounds tell the scale of a variable. Without them it is measured.
        if not (width or has_scale(trials, self.steps).all()) and (centre := trials.at(start)):
            stencil = balanced_stencil(trials, centre, self.steps, self.limits, may_grow=True)
            self.steps = stencil.steps
        return Perturbations(trials, start, self.steps, width, trials.exact)

    def _converge(self, stepper: Stepper) -> bool:
        """Tells whether any design or gradient failed on the way."""
        trials, best = self.trials, stepper.position
        length = shortest = max(SWEEPS * stepper.sweep, FEWEST_STEPS)
        gain, factor, stalls, setbacks = self._model.gain, FIRST_FACTOR, 0, trials.setbacks
        while stalls < STALLS:
            average = self._stage(stepper, length, gain, factor)
            point = stepper.point(average)
            if trials.roughness.any() and (centre := trials.at(point)):
                measure_roughness(trials, centre, self.steps)
            change, least = self._compare(point)
            if change <= ROUGH_ERRORS * trials.roughness[0]:
                best = average
                self.leaders.append(point)
            elif change > least and not trials.exact:
                stepper.return_to(best)
            if change < -least:
                stalls, self._gained = 0, self._gained - np.nan_to_num(change, neginf=0.0)
                continue
            stalls += 1
            length = min(math.ceil(LENGTHENING * length), LONGEST_STAGE * shortest)
            if not trials.exact:
                gain = max(gain * COOLING, LEAST_GAIN * self._model.gain)
                factor = max(factor / math.sqrt(2), 1.0)
        return trials.setbacks > setbacks

    def _stage(self, stepper: Stepper, length: int, gain: float, factor: float) -> np.ndarray:
        """The mean of the later positions (Polyak and Juditsky 1992); without noise, the last."""
        trials, positions = self.trials, []
        try:
            for _ in range(length):
                trials.redraw(factor)
                stepper.step(gain)
                positions.append(stepper.position)
        except OutOfEvaluations:
            if len(positions) > 1:
                average = np.mean(positions[len(positions) // 2 :], axis=0)
                self.leaders.append(stepper.point(average))
            raise
        return positions[-1] if trials.exact else np.mean(positions[length // 2 :], axis=0)

    def _compare(self, point: np.ndarray) -> tuple[float, float]:
        """How much higher a design is than the best, and the least difference that counts."""
        trials = self.trials
        trials.redraw(JUDGING_FACTOR)
        old, new = trials.at(self.leaders[-1]), trials.at(point)
        if new is None or old is None:
            return np.inf if new is None else -np.inf, 0.0
        least = GAIN_ERRORS * new.errors[0] + ROUGH_ERRORS * trials.roughness[0]
        least += EXACT_GAIN * self._gained + ROUNDING * abs(new.values[0])
        return float(new.values[0] - old.values[0]), float(least)

    def _try_bounds(self) -> None:
        """An average of designs within a bound is never quite on it."""
        trials, point, near = self.trials, self.leaders[-1], NEAR_BOUND * self.steps
        for distance in near, near / 1000:
            moved = np.where(point - trials.lower < distance, trials.lower, point)
            moved = np.where(trials.upper - point < distance, trials.upper, moved)
            if (moved != point).any() and self._compare(moved)[0] <= trials.roughness[0]:
                self.leaders.append(moved)
                return

    def _take_lowest(self) -> None:
        if trials := self.trials.successful:
            self.leaders.append(min(trials, key=lambda trial: trial.values[0]).point)
