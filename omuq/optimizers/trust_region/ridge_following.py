"""A trust region that looks for kinks, which its surrogates would round off, and follows them."""

from __future__ import annotations

import math

import numpy as np

from ..nonsmooth.ridges import RidgeEnd, Ridges
from ..problem import Status
from ..trials import OutOfEvaluations
from .search import CHANCY, COLLAPSED, SMALLEST_RADIUS, VISIBLE, TrustRegion
from .subproblem import Region, Step

#: A kink is looked for in a region under this share of the first, if the misfit is still such a
#: share of the rise across it; and again each time that it has shrunk so many times.
SUSPECT_RADIUS, SUSPECT_MISFIT, RETEST = 0.1, 0.1, 4.0
#: So it is after so many rounds in a row in a region that has collapsed.
CRAMPED_ROUNDS = 5
#: The runs that learn a region on a ridge, in all and in rounds; and how often one is followed.
RIDGE_RUNS, RIDGE_ROUNDS, MOST_RIDGES = 36, 3, 4
#: A step is still at a ridge's end within so many radii of it.
NEAR = 5.0


class RidgeFollowing(TrustRegion):
    """At a ridge's end it goes on in a region so small that the kink is of no account."""

    def start(self, point: np.ndarray) -> bool:
        if started := super().start(point):
            learning = self._learning
            self._ridges = Ridges(self.trials, learning.measure, self.steps, learning.generator())
            self._ridge_ends, self._tested_radius = list[RidgeEnd](), RETEST * SUSPECT_RADIUS
            self._cramped = 0
        return started

    def _conclude(self, step: Step, runs: int) -> Status | None:
        if self._is_at_ridge_end(step):
            return self._ridge_ends[-1].status
        self.centre = step.point
        try:
            steepness = self._kink(step, on_runs=self._hidden_slope() > 1)
        except OutOfEvaluations:
            return self._short()
        return super()._conclude(step, runs) if steepness is None else self._follow(step, steepness)

    def _review(self, step: Step) -> Status | None:
        has_shrunk = RETEST * self._radius <= self._tested_radius and self._is_rough(step)
        self._cramped = self._cramped + 1 if self._radius < COLLAPSED else 0
        is_stuck = self._cramped >= CRAMPED_ROUNDS and self._hidden_slope() > 1
        if not self._ridge_ends and (has_shrunk or is_stuck):
            self._tested_radius, self._cramped = self._radius, 0
            try:
                if (steepness := self._kink(step, on_runs=True)) is not None:
                    return self._follow(step, steepness)
            except OutOfEvaluations:
                pass
        return super()._review(step)

    def _is_doubtful(self, step: Step) -> bool:
        return bool(self._ridge_ends) or self._hidden_slope() > 1

    def _ahead(self, region: Region, step: Step) -> float:
        """Along a ridge the bundle method has shown that there is none."""
        return 0.0 if self._is_near_ridge_end(step) else super()._ahead(region, step)

    def _settling_share(self, step: Step) -> float:
        """At a ridge's end the surrogates still round the kink off, and cannot resolve as much."""
        return (3 if self._is_near_ridge_end(step) else 1) * super()._settling_share(step)

    def _is_rough(self, step: Step) -> bool:
        """Whether the misfit has stayed a share of the rise in a small region, as at a kink."""
        rise = float(np.std(self._around @ step.multipliers)) / self._tolerance
        is_small = self._radius < SUSPECT_RADIUS and self._learning.chance_share() <= CHANCY
        return (
            is_small and self._learning.misfit() > SUSPECT_MISFIT * rise > SUSPECT_MISFIT * VISIBLE
        )

    def _hidden_slope(self) -> float:
        """The error of a slope that is fitted to runs with the misfit, in tolerances a radius."""
        learning = self._learning
        error = learning.misfit() / self._radius / math.sqrt(max(learning.runs_nearby(), 1))
        chance = learning.chance_share() if self._radius >= COLLAPSED else 0.0
        return error * math.sqrt(max(1 - chance, 0))

    def _kink(self, step: Step, on_runs: bool) -> np.ndarray | None:
        """The responses' steepness across a kink, on the line where the predictions bend most.

        If the surrogates are beyond doubt, only the model around them can have one.
        """
        region = self._region(self.centre)

        def bend(move: np.ndarray) -> float:
            ends = [self._predict(region.at((side * move).clip(*region.box))) for side in (1, -1)]
            return sum(-np.inf if end is None else end @ step.multipliers for end in ends)

        move = max(np.where(self._probes[:16] < 0.5, -1.0, 1.0), key=bend) * region.radii
        predict = None if on_runs else self._predict
        return self._ridges.steepness(self.centre, move, step.multipliers, self._tolerance, predict)

    def _follow(self, step: Step, steepness: np.ndarray) -> Status | None:
        """Gives the ending, if the search cannot go on from where the ridge leads."""
        if len(self._ridge_ends) >= MOST_RIDGES:
            return Status.STALLED
        if not self._narrow(self._tolerance / float(np.abs(step.multipliers) @ steepness)):
            return self._short()
        tolerances, limits = self._tolerances(self.centre), self._aims(self._around)
        steepness = np.maximum(steepness, 1e-3 * limits.ranges)
        end = self._ridges.follow(self.centre, limits, tolerances + self.slack, steepness)
        self._ridge_ends.append(end)
        self._path.append(self.centre)
        self.centre, self._calm = end.point, 1
        if end.status is Status.BUDGET_SPENT or not self._narrow(end.width):
            self._focus(self.centre, tune=False)
            self._end_round()
            return self._short()
        return None

    def _narrow(self, radius: float) -> bool:
        """Learn a region so small that a kink is of no account in it, if that can be paid for."""
        runs = self._learning.affordable(max(RIDGE_RUNS, RIDGE_ROUNDS * self._learning.least_runs))
        if not runs or self.trials.remaining <= 1:
            return False
        self._radius = max(min(radius, self._radius), 2 * SMALLEST_RADIUS)
        self._stretch = np.ones(len(self.centre))
        self._run([], runs, self._region(self.centre))
        self._focus(self.centre, tune=True)
        self._end_round()
        return True

    def _is_at_ridge_end(self, step: Step) -> bool:
        """Whether the end of the latest ridge is as good as a step. If so it becomes the centre."""
        if not self._is_near_ridge_end(step):
            return False
        end = self._ridge_ends[-1]
        values = self._predict(end.point)
        is_good = values is not None and bool(self.limits.feasible(values, self.slack))
        is_good &= step.merit(values) - step.merit(step.values) <= self._tolerance
        self.centre = end.point if is_good else step.point
        return True

    def _is_near_ridge_end(self, step: Step) -> bool:
        return any(
            np.abs((step.point - end.point) / self.steps).max()
            <= NEAR * max(end.width, self._radius)
            and self._radius < COLLAPSED
            for end in self._ridge_ends[-1:]
        )
