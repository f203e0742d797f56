"""Importance sampling at one design: the pilot, the size of each stage, and when to stop."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ...surrogates.base import Surrogate
from ...surrogates.gp.chosen_kriging import ChosenKriging
from ..evaluator import SimulatorEvaluator
from ..request import Request
from ..stopping import PATIENCE
from ..visit import Task, Visit
from .acquisition import Acquisition, reach
from .anticipated import AnticipatedVariance
from .assessment import StageEstimator, StageFit, largest_ratio
from .candidates import BiasingDensity, exploring, generator, sobol_normals
from .stages import LABEL, StageHistory
from .surrogate_fits import CoKriging, Corrected
from .training_schedule import TrainingSchedule

#: The pilot has so many runs and so many more an input, within a share of the budget.
PILOT, PILOT_AN_INPUT, PILOT_SHARE = 20, 2, 0.4
FEWEST_SUCCESSES, SMALLEST_STAGE = 4, 4
#: A stage multiplies the runs by a factor between these.
LEAST_GROWTH, MOST_GROWTH = 1.3, 1.7
#: The runs before a tolerance is taken as met.
FEWEST_RUNS = 100
#: A tail beyond this normal score takes more, since there is more room for a second one to hide.
USUAL_REACH = 2.6
#: The most runs without a budget, and the runs after which that is seen to be too few.
MOST_RUNS, FORESIGHT = 200_000, 2000
#: Left to itself, a low-fidelity model gets this share of a stage's cost, within these limits.
HELPER_SHARE, HELPER_RATIO, MOST_HELPER_RUNS = 0.25, 2.0, 320
#: The most of a surrogate's points that may be low-fidelity runs.
HELPER_ROOM = 0.625
#: The points of the reference pools: at first, and at most within a budget or for a tolerance.
FIRST_POINTS, BUDGET_POINTS, MOST_POINTS = 2**12, 2**15, 2**22
MOST_HELD = 2**23


@dataclass(frozen=True)
class ImportanceSettings(Task):
    """A task, with the settings of ``MFIS``."""

    surrogate: Surrogate | None
    pilot: int | None
    low_fidelity_runs: int | None


class AdaptiveLoop:
    """Adds stages to those that a design has, until the tolerances are met or the budget spent."""

    def __init__(self, brief: ImportanceSettings, visit: Visit) -> None:
        self._brief, self._visit, self._expected = brief, visit, brief.budget
        self._by_tolerance = brief.by_tolerance
        simulator, variables, entry = brief.simulator, brief.variables, visit.entry
        self.logbook = StageHistory(simulator, variables, entry, LABEL, self._advance)
        self._budget = brief.budget - self.logbook.cost
        learner, asked = self._learner(), brief.low_fidelity_runs
        self.teacher = TrainingSchedule(self.logbook.stages, learner, simulator.names)
        self._helper_runs = asked and min(asked, int(HELPER_ROOM * learner.most_points))
        #: The runs that the tolerances would take, if that is more than can be made.
        self.out_of_reach = 0.0
        self._points = FIRST_POINTS
        self._anticipated: dict[int, AnticipatedVariance] = {}

    @property
    def remaining(self) -> float:
        """The cost that may still be spent."""
        return self._budget - self._visit.spent() + 1e-9

    def run(self) -> list[StageFit]:
        """The statistics, after as many stages as they need."""
        brief, logbook, seed = self._brief, self.logbook, self._visit.entry.seed
        if len(logbook.stages) == 1:
            # Another method's pilot has not looked as far out as the tail.
            self._add_pilot()
        while logbook.successes() < FEWEST_SUCCESSES:
            self._add_pilot()
        sights = Acquisition(brief.variables, logbook.layout, brief.requests, self._visit.factor)
        anticipated = functools.partial(self._anticipated_variance, sights)
        assessor = StageEstimator(
            logbook, self.teacher, brief.variables, brief.requests, seed, anticipated
        )
        while True:
            runs, excess = logbook.count(0), math.inf
            has_estimate = logbook.stages[-1].weights is not None
            is_spent = self.remaining < SMALLEST_STAGE
            if has_estimate and (is_spent or (self._by_tolerance and runs >= self._fewest_runs())):
                fits, excess = self._assess(assessor, is_spent)
                if self.remaining == math.inf and runs >= FORESIGHT and runs * excess > MOST_RUNS:
                    self.out_of_reach = runs * excess
                if is_spent or excess <= 1 or self.out_of_reach:
                    return fits
            elif is_spent and logbook.successes() < runs:
                raise logbook.too_few()
            self._add_stage(sights, excess)

    def _fewest_runs(self) -> float:
        return FEWEST_RUNS * max(self.logbook.stages[-1].tilt.reach / USUAL_REACH, 1) ** 2

    def _assess(self, assessor: StageEstimator, is_last: bool) -> tuple[list[StageFit], float]:
        """The statistics, and the factor by which the runs must grow."""
        shares, runs = assessor.shares(FIRST_POINTS), self.logbook.count(0)
        most = MOST_POINTS if self._by_tolerance else max(BUDGET_POINTS, min(16 * runs, 2**20))
        most = min(most, max(MOST_HELD // self.logbook.layout.width, FIRST_POINTS))
        while True:
            fits = assessor.fits(shares, self._points)
            of_runs, of_pools, bounds, _, goals = np.hstack(
                [
                    [*fit.parts, self._goal(request, fit)]
                    for request, fit in zip(self._brief.requests, fits, strict=True)
                    if request.has_tolerance or not self._by_tolerance
                ]
            )
            shortage = largest_ratio(of_pools, np.maximum(of_runs / 10, goals / 4))
            excess = largest_ratio(bounds, goals)
            if shortage <= 1 or self._points >= most or (excess > 1 and not is_last):
                break
            self._points = min(self._points * 2 ** math.ceil(math.log2(min(shortage, 8))), most)
        # More runs do nothing for the error of pools that can grow no further.
        excess = largest_ratio(bounds + np.minimum(of_pools, goals / 4), goals)
        has_varied = np.nanmax(values := self.logbook.runs(0).values, 0) > np.nanmin(values, 0)
        if not has_varied.any() or not all(np.isfinite(fit.value).all() for fit in fits):
            excess = max(excess, PATIENCE / runs)
        return fits, excess

    def _goal(self, request: Request, fit: StageFit) -> np.ndarray:
        """The variance to reach."""
        goal = fit.goal(request, request.shape(self.logbook.layout.shapes), self._visit.factor)
        return goal**2 if request.has_tolerance else np.zeros(len(goal))

    def _add_pilot(self) -> None:
        """Run Sobol' points. The first time, the low-fidelity models are run on them too."""
        brief, stages, simulator = self._brief, self.logbook.stages, self._brief.simulator
        dimension, room = brief.variables.dimension, self.remaining - SMALLEST_STAGE
        usual = min(PILOT + PILOT_AN_INPUT * dimension, PILOT_SHARE * brief.budget)
        if len(stages) == 1 and self.logbook.successes() >= FEWEST_SUCCESSES:
            usual = max(usual - self.logbook.cost, PILOT / 2)
        counts = {0: self._in_rounds(brief.pilot or usual, min(room, max(room / 2, usual)))}
        counts[0] = math.floor(min(max(counts[0], brief.pilot or 0), room))
        if counts[0] < 1:
            raise self.logbook.too_few()
        learns = brief.surrogate is None or brief.surrogate._learns
        wants_help = learns and not stages and self._helper_runs != 0
        helpers = range(1, len(simulator.models)) if wants_help else ()
        for model in helpers:
            wanted = max(counts[0], (self._helper_runs or 0) // 3)
            affordable = (room - counts[0]) / 2 / len(helpers) / simulator.cost(model)
            count = math.floor(min(wanted, self._helper_runs or wanted, affordable))
            counts[model] = count if count >= FEWEST_SUCCESSES else 0
        rng = generator(self._visit.entry.seed, 0, len(stages))
        normal = sobol_normals(rng, 1, 2 ** max(max(counts.values()).bit_length(), 2), dimension)
        tilt = BiasingDensity.none(dimension)
        points = brief.variables.at_scores(exploring(normal[0], reach(brief.requests)))
        if self._by_tolerance:
            self._expected = max(FEWEST_RUNS, 2 * counts[0])
        self.logbook.add({model: points[:count] for model, count in counts.items()}, None, tilt)
        simulator.measure_costs()

    def _add_stage(self, sights: Acquisition, excess: float) -> None:
        stages = self.logbook.stages
        guide = self.teacher.guide(len(stages))
        count, helper_count = self._sizes(excess)
        rng = generator(self._visit.entry.seed, 0, len(stages))
        aim = sights.aim(guide, stages[-1].tilt, rng, max(count, helper_count))
        chosen, weights = aim.choose(rng, count)
        points = {0: chosen}
        if helper_count:
            points[self.teacher.helper] = aim.choose(rng, helper_count)[0]
        if self._by_tolerance:
            more = self.logbook.count(0) * (excess - 1) if excess < math.inf else 0
            self._expected = self._visit.spent() + min(max(more, count), self.remaining, MOST_RUNS)
        self.logbook.add(points, weights, aim.tilt)
        layout = self.logbook.layout
        self._anticipated[len(stages) - 1] = AnticipatedVariance(stages[-1], aim, guide, layout)

    def _anticipated_variance(self, sights: Acquisition, number: int) -> AnticipatedVariance:
        """That of a stage. An entry keeps no candidates, so an earlier visit's are drawn again."""
        if number not in self._anticipated:
            stages, rng = self.logbook.stages, generator(self._visit.entry.seed, 0, number)
            stage, guide, layout = stages[number], self.teacher.guide(number), self.logbook.layout
            most = max(len(runs.points) for runs in stage.runs.values())
            aim = sights.aim(guide, stages[number - 1].tilt, rng, most)
            self._anticipated[number] = AnticipatedVariance(stage, aim, guide, layout)
        return self._anticipated[number]

    def _sizes(self, excess: float) -> tuple[int, int]:
        """The runs of the next stage, of the high-fidelity model and of the helper."""
        brief, helper, runs = self._brief, self.teacher.helper, self.logbook.count(0)
        cost, asked = brief.simulator.cost(helper), self._helper_runs
        left = max((asked or MOST_HELPER_RUNS) - self.logbook.count(helper), 0) if helper else 0
        reserved = min(left * cost, self.remaining / 2) if asked else 0.0
        growth, steps = min(max(1.1 * excess, LEAST_GROWTH), MOST_GROWTH), math.inf
        if self.remaining < math.inf:
            # With equal steps to the end of the budget, the best guided stage is the largest.
            whole = 1 + max(self.remaining - reserved, 0) / runs
            steps = math.ceil(math.log(whole) / math.log(growth) - 0.1)
            growth = whole ** (1 / max(steps, 1))
        count = self._in_rounds(max(runs * (growth - 1), SMALLEST_STAGE), self.remaining - reserved)
        if steps <= 1 or self.remaining - reserved - count < SMALLEST_STAGE:
            # Runs of the helper would come too late to teach anything.
            return max(math.floor(self.remaining), SMALLEST_STAGE), 0
        if asked:
            wanted = left if steps <= 2 else math.ceil(asked / 3)
        else:
            wanted = self.teacher.is_learning * int(count * min(HELPER_SHARE / cost, HELPER_RATIO))
        affordable = min(
            self.remaining - count - SMALLEST_STAGE, reserved + 1e-9 if asked else math.inf
        )
        return count, math.floor(min(wanted, left, affordable / cost))

    def _in_rounds(self, runs: float, most: float) -> int:
        size = self._brief.round_size
        rounded = math.ceil(math.floor(runs) / size) * size
        return rounded if rounded <= most else math.floor(runs)

    def _learner(self) -> CoKriging | Corrected:
        brief, entry, surrogate = self._brief, self._visit.entry, self._brief.surrogate
        if surrogate is None:
            return CoKriging(brief.variables)
        if surrogate._learns:
            return Corrected(brief.variables, surrogate, None)
        if self.logbook.stages:
            self._budget -= surrogate._placed_cost(brief.variables)
        evaluator = SimulatorEvaluator(
            brief.simulator, brief.variables, 0, entry.design, entry.placed, self._advance
        )
        return Corrected(
            brief.variables, ChosenKriging(), surrogate._place(brief.variables, evaluator)
        )

    def _advance(self) -> None:
        self._visit.progress(self._visit.spent(), self._expected)
