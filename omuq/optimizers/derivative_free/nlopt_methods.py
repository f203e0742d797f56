"""COBYLA (Powell 1994) and BOBYQA (Powell 2009), by nlopt."""

from __future__ import annotations

import contextlib

import nlopt
import numpy as np

from ..trials import Trial
from .descent import Descent

# nlopt's arithmetic loses all meaning on numbers much larger than this.
LARGE = 1e15
# A run that lasts this many evaluations a variable is crawling, and better restarted.
COBYLA_PATIENCE = 15
BOBYQA_PATIENCE = 150


def cobyla(descent: Descent) -> tuple[Trial, bool]:
    """Descend by linear models of the objective and the constraints."""
    return _Run(descent, nlopt.LN_COBYLA, COBYLA_PATIENCE).finish()


def bobyqa(descent: Descent) -> tuple[Trial, bool]:
    """Descend by quadratic models of the objective, within bounds."""
    return _Run(descent, nlopt.LN_BOBYQA, BOBYQA_PATIENCE).finish()


class _Run:
    """One nlopt run, in which the start is 0, each first step is 1 and responses change by 1."""

    def __init__(self, descent: Descent, algorithm: int, patience: int) -> None:
        self.descent = descent
        trials, merit, stencil = descent.trials, descent.merit, descent.stencil
        self.center, self.steps, self.units = stencil.center, stencil.steps, stencil.units
        self.lower = (trials.lower - self.center.point) / self.steps
        self.upper = (trials.upper - self.center.point) / self.steps
        self.has_lower, self.has_upper = np.isfinite(merit.lower), np.isfinite(merit.upper)
        self.seen = [self.center]
        self.error: BaseException | None = None
        self.latest = self._scaled(self.center)

        size = len(self.steps)
        self.optimizer = nlopt.opt(algorithm, size)
        self.optimizer.set_lower_bounds(np.where(self.lower < -LARGE, -np.inf, self.lower))
        self.optimizer.set_upper_bounds(np.where(self.upper > LARGE, np.inf, self.upper))
        self.optimizer.set_initial_step(1.0)
        self.optimizer.set_xtol_abs(descent.last_step)
        self.optimizer.set_maxeval(patience * (size + 1))

    def finish(self) -> tuple[Trial, bool]:
        self.optimizer.set_min_objective(self._objective)
        if len(self.latest) > 1:
            self.optimizer.add_inequality_mconstraint(
                self._constraints, np.zeros(len(self.latest) - 1)
            )
        with contextlib.suppress(nlopt.ForcedStop, nlopt.RoundoffLimited, nlopt.runtime_error):
            self.optimizer.optimize(np.zeros(len(self.steps)))
        ended = self.optimizer.last_optimize_result() != nlopt.MAXEVAL_REACHED
        # The callbacks tie this object and nlopt's in a cycle that Python cannot see.
        del self.optimizer
        if self.error is not None:
            raise self.error
        return self.seen[-1], ended

    def _objective(self, move: np.ndarray, _gradient: np.ndarray) -> float:
        try:
            if self.error is None:
                self._visit(move)
        except BaseException as error:
            # Raised again once nlopt has returned, so that it cannot be taken for one of its own.
            self.error = error
            self.optimizer.force_stop()
        return float(self.latest[0])

    def _constraints(self, result: np.ndarray, _move: np.ndarray, _gradient: np.ndarray) -> None:
        # COBYLA asks for the constraints right after the objective, at the same point.
        result[:] = self.latest[1:]

    def _visit(self, move: np.ndarray) -> None:
        if not np.isfinite(move).all():
            self.optimizer.force_stop()
            return
        trials = self.descent.trials
        point = self.center.point + move * self.steps
        point = np.where(move <= self.lower, trials.lower, point)
        point = np.where(move >= self.upper, trials.upper, point)
        trial = trials.at(point)
        if trial is None:
            # Only just worse than anything seen of late: a huge penalty would wreck the models.
            recent = [*self.descent.stencil.neighbours, *self.seen][-2 * len(move) - 1 :]
            scaled = np.array([self._scaled(trial) for trial in recent])
            self.latest = scaled.max(axis=0) + np.ptp(scaled, axis=0)
            return
        self.latest = self._scaled(trial)
        if trial not in self.seen[-2:]:
            self.seen.append(trial)
        window = len(move) + 2
        if len(self.seen) > 2 * window and self.descent.lost_in_noise(self.seen[-window:]):
            self.optimizer.force_stop()

    def _scaled(self, trial: Trial) -> np.ndarray:
        """The objective, then every limit as a constraint that must not be positive."""
        merit, values = self.descent.merit, trial.values
        with np.errstate(over="ignore"):
            scaled = [
                (values - self.center.values)[:1] / self.units[0],
                ((merit.lower - values) / self.units)[self.has_lower],
                ((values - merit.upper) / self.units)[self.has_upper],
            ]
        return np.clip(np.concatenate(scaled), -LARGE, LARGE)
