"""A search that assumes smooth responses, whose claim of success is tested for a kink."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..minimize import PredictedOptimum, Search
from ..problem import Response, Status
from ..trials import OutOfEvaluations
from .ridges import CORRECTING, EXACT, RidgeEnd, Ridges

#: The factor on the tolerances for the few samples that find and follow a ridge.
LOOSE = 16.0
#: A noisy limit is aimed inside by this share of its error.
CAUTION = 0.5
MOST_RIDGES = 4


class KinkTested(Search):
    """``draw`` puts the evaluations that follow on the samples of a number, or for None on any.

    Without it, a search with noise is left untested.
    """

    def __init__(self, search: Search, draw: Callable[[int | None], None] | None) -> None:
        super().__init__(search.trials)
        self._search, self._draw, self.shares_budget = search, draw, search.shares_budget
        self._ridges = Ridges(self.trials, self._measure, self.steps, np.random.default_rng(0))
        self._end: RidgeEnd | None = None
        #: A design with its accurate responses, and what each set of samples is off by there.
        self._anchor: tuple[np.ndarray, np.ndarray] | None = None
        self._offsets: dict[int, np.ndarray | float] = {}

    def start(self, point: np.ndarray) -> bool:
        return self._search.start(point)

    def converge(self) -> Status:
        search = self._search
        search.status = search.converge()
        if search.status is not Status.SUCCESS or len(self.steps) < 2:
            return search.status
        try:
            self._test(search.predict().point)
        except OutOfEvaluations:
            return Status.MAX_EVALUATIONS if self._end else search.status
        finally:
            self._set_draw(None)
        return self._end.status if self._end else search.status

    def predict(self) -> PredictedOptimum:
        return PredictedOptimum(self._end.point) if self._end else self._search.predict()

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        if self._end:
            return False
        resumed = self._search.resume(predicted, checked, last)
        self.status = self._search.status
        return resumed

    def fault(self, checked: Response | None) -> Status | None:
        return self._search.fault(checked)

    def _test(self, point: np.ndarray) -> None:
        limits, trials = self._search.limits, self.trials
        known = min(
            trials.successful, key=lambda own: np.abs(own.point - point).max(), default=None
        )
        if known is None or (known.errors.any() and not self._draw):
            return
        errors = known.errors / trials.tolerance_factor
        sides = np.where(known.values - limits.lower < limits.upper - known.values, -1.0, 1.0)
        multipliers = sides * limits.weights * limits.active(known.values, errors)
        move = self._ridges.random_move()
        tolerance = float(np.linalg.norm(multipliers * errors))
        tolerance = tolerance or 1e-9 * float(np.abs(multipliers) @ np.abs(known.values))
        if (steepness := self._ridges.steepness(point, move, multipliers, tolerance)) is None:
            return
        for _ in range(MOST_RIDGES):
            self._set_draw(None)
            if (here := self._evaluate(trials.design(point), 1.0)) is None:
                break
            self._anchor, self._offsets = (trials.design(point), here.values), {}
            errors = np.nan_to_num(here.errors)
            tolerances = np.where(errors > 0, errors, EXACT * steepness)
            aims = limits.backed_off(CAUTION * tolerances)
            end = self._ridges.follow(point, aims, tolerances, steepness)
            if end.status is Status.BUDGET_SPENT:
                end = end._replace(status=Status.MAX_EVALUATIONS)
            if end.status is Status.SUCCESS and end.gain <= 1:
                self._end = self._end and end
                return
            self._end, point = end, end.point
            if end.status is not Status.SUCCESS:
                return
            self._end = end._replace(status=Status.STALLED)

    def _measure(
        self, designs: Sequence[np.ndarray], samples: int, draw: int
    ) -> list[np.ndarray | None]:
        factor = LOOSE if samples < CORRECTING[0] else LOOSE / math.sqrt(samples)
        self._set_draw(draw := 2**20 + draw * 2 * CORRECTING[-1] + samples)
        if self._anchor and draw not in self._offsets:
            there = self._evaluate(self._anchor[0], factor)
            self._offsets[draw] = self._anchor[1] - there.values if there else 0.0
        found = (self._evaluate(design, factor) for design in designs)
        return [own.values + self._offsets.get(draw, 0.0) if own else None for own in found]

    def _evaluate(self, design: np.ndarray, factor: float) -> Response | None:
        """Apart from the trials, which the search would take for its own."""
        if self.trials.remaining <= 1:
            raise OutOfEvaluations
        self.trials.count += 1
        return self.trials.problem.evaluate(design, tolerance_factor=factor, fresh=False)

    def _set_draw(self, draw: int | None) -> None:
        if self._draw:
            self._draw(draw)
