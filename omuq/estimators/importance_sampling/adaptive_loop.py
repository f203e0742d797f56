"""Importance sampling at one design: the pilot, the size of each stage, and when to stop."""

import math
from dataclasses import dataclass

import numpy as np

from ...statistics.probability import Event
from ...statistics.sample import Sample
from ...surrogates.base import Surrogate
from ...surrogates.gp.chosen_kriging import ChosenKriging
from ..request import Request
from ..scores import generator, sobol_normals
from ..stopping import PATIENCE
from ..visit import Task, Visit
from .acquisition import Acquisition, Proposal, reach
from .anticipated import AnticipatedVariance
from .assessment import StageEstimator, StageFit, largest_ratio
from .candidates import BiasingDensity, exploring
from .stages import LABEL, StageHistory
from .surrogate_fits import CoKriging, Corrected
from .training_schedule import TrainingSchedule

# These are design choices, each with what it trades.
#: The pilot has so many runs and so many more an input, within a share of the budget. It only
#: trains, so a larger one gives a better first surrogate and leaves fewer runs for the estimate.
PILOT, PILOT_AN_INPUT, PILOT_SHARE = 20, 2, 0.4
#: Fewer runs than these could neither train a surrogate, nor show the variance of a stage.
FEWEST_SUCCESSES, SMALLEST_STAGE = 4, 4
#: A stage multiplies the runs by a factor between these. Small stages overshoot a tolerance less,
#: and large ones need fewer trainings and rounds.
LEAST_GROWTH, MOST_GROWTH = 1.3, 1.7
#: The least factor of a stage that is only to reach the fewest runs.
LAST_GROWTH = 1.15
#: The runs before a tolerance is taken as met. They are the price of looking for a second failure
#: mode. A tail beyond the normal score takes more, as there is more room for one to hide.
FEWEST_RUNS, USUAL_REACH = 100, 2.6
#: In more inputs, those further runs would seldom meet a mode of which no run so far has given a
#: sign. They are spared if the surrogate has predicted every run of a stage.
FEW_INPUTS = 6
#: The most runs without a budget, and the runs after which that is seen to be too few. Judging
#: sooner would waste less on a hopeless tolerance, and give up on some that can be met.
MOST_RUNS, FORESIGHT = 200_000, 2000
#: The runs after which an event that none has met is left with a bound.
IN_VAIN = 600
#: Left to itself, a low-fidelity model gets this share of a stage's cost, up to so many runs for
#: each high-fidelity one and in all. That bounds the loss if it turns out to be of no use.
LOW_SHARE, LOW_RATIO, MOST_LOW_RUNS = 0.25, 2.0, 320
#: The most of a surrogate's points that may be low-fidelity runs, which crowd out the others.
LOW_ROOM = 0.625
#: The points of the reference samples: at first, and at most within a budget or for a tolerance;
#: and the most values in them. More take time and memory, and add less to the error.
FIRST_POINTS, BUDGET_POINTS, MOST_POINTS, MOST_HELD = 2**12, 2**15, 2**22, 2**23


@dataclass(frozen=True)
class ImportanceSettings(Task):
    """A task, with the settings of ``MFIS``."""

    surrogate: Surrogate | None
    pilot: int | None
    low_fidelity_runs: int | None


class AdaptiveLoop:
    """Adds stages to those that a design has, until the tolerances are met or the budget spent."""

    def __init__(self, settings: ImportanceSettings, visit: Visit) -> None:
        self._settings, self._visit, self._by_tolerance = settings, visit, settings.by_tolerance
        self.history = StageHistory(settings, visit, LABEL)
        self._budget = settings.budget - self.history.cost
        learner, asked = self._learner(), settings.low_fidelity_runs
        self.schedule = TrainingSchedule(self.history.stages, learner, settings.simulator.names)
        self._low_runs = asked and min(asked, int(LOW_ROOM * learner.most_points))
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
        history = self.history
        if len(history.stages) == 1:
            # Another method's pilot has not looked as far out as the tail.
            self._add_pilot()
        while history.successes() < FEWEST_SUCCESSES:
            self._add_pilot()
        estimator = StageEstimator(history, self.schedule, self._anticipate)
        while True:
            runs, excess = history.count(0), math.inf
            has_estimate = history.stages[-1].weights is not None
            is_spent = self.remaining < SMALLEST_STAGE
            if has_estimate and (is_spent or (self._by_tolerance and runs >= self._fewest_runs())):
                fits, excess = self._assess(estimator, is_spent)
                if self.remaining == math.inf and runs >= FORESIGHT and runs * excess > MOST_RUNS:
                    self.out_of_reach = runs * excess
                if is_spent or excess <= 1 or self.out_of_reach or self._is_futile(fits):
                    return fits
            elif is_spent and history.successes() < runs:
                raise history.too_few()
            self._add_stage(excess)

    def is_unmet(self, request: Request, fit: StageFit) -> bool:
        """Whether a statistic is the probability of what neither runs nor surrogate have met."""
        if not isinstance(event := request.statistic, Event):
            return False
        runs = self.history.runs(0)
        met = event.happens(Sample(self.history.layout.outputs(runs.values[runs.succeeded])))
        is_short = np.sqrt(fit.variance) > fit.goal(request, met.shape[1:], self._visit.factor)
        is_unmet = ~met.any(axis=0).ravel() & (fit.value**2 < fit.variance)
        return bool(is_short.any() and is_unmet[is_short].all())

    def _is_futile(self, fits: list[StageFit]) -> bool:
        """Whether only such statistics still want runs, and a share of 0 at that."""
        runs, shapes = self.history.count(0), self.history.layout.shapes
        return (
            runs >= IN_VAIN
            and all(
                (self.is_unmet(own, fit) and (own.rmse is None or own.of_index))
                or not fit.shortfall(own, own.shape(shapes), runs, self._visit.factor)
                for own, fit in zip(self._settings.requests, fits, strict=True)
            )
            and any(map(self.is_unmet, self._settings.requests, fits))
        )

    def _fewest_runs(self) -> float:
        is_learned = (
            self._settings.variables.dimension > FEW_INPUTS and not self.schedule.is_learning
        )
        if is_learned or self._settings.is_check:
            return FEWEST_RUNS
        return FEWEST_RUNS * max(self.history.stages[-1].density.reach / USUAL_REACH, 1) ** 2

    def _assess(self, estimator: StageEstimator, is_last: bool) -> tuple[list[StageFit], float]:
        """The statistics, and the factor by which the runs must grow."""
        shares, runs = estimator.shares(FIRST_POINTS), self.history.count(0)
        most = MOST_POINTS if self._by_tolerance else max(BUDGET_POINTS, min(16 * runs, 2**20))
        most = min(most, max(MOST_HELD // self.history.layout.width, FIRST_POINTS))
        while True:
            fits = estimator.fits(shares, self._points)
            of_runs, of_reference, bounds, _, goals = np.hstack(
                [
                    [*fit.parts, self._goal(request, fit)]
                    for request, fit in zip(self._settings.requests, fits, strict=True)
                    if request.has_tolerance or not self._by_tolerance
                ]
            )
            shortage = largest_ratio(of_reference, np.maximum(of_runs / 10, goals / 4))
            excess = largest_ratio(bounds, goals)
            if shortage <= 1 or self._points >= most or (excess > 1 and not is_last):
                break
            self._points = min(self._points * 2 ** math.ceil(math.log2(min(shortage, 8))), most)
        # More runs do nothing for the error of reference samples that can grow no further.
        excess = largest_ratio(bounds + np.minimum(of_reference, goals / 4), goals)
        has_varied = np.nanmax(values := self.history.runs(0).values, 0) > np.nanmin(values, 0)
        if not has_varied.any() or not all(np.isfinite(fit.value).all() for fit in fits):
            excess = max(excess, PATIENCE / runs)
        return fits, excess

    def _goal(self, request: Request, fit: StageFit) -> np.ndarray:
        """The variance to reach."""
        goal = fit.goal(request, request.shape(self.history.layout.shapes), self._visit.factor)
        return goal**2 if request.has_tolerance else np.zeros(len(goal))

    def _add_pilot(self) -> None:
        """Run Sobol' points. The first time, the low-fidelity models are run on them too."""
        settings, stages, simulator = self._settings, self.history.stages, self._settings.simulator
        dimension, room = settings.variables.dimension, self.remaining - SMALLEST_STAGE
        usual = min(PILOT + PILOT_AN_INPUT * dimension, PILOT_SHARE * settings.budget)
        if len(stages) == 1 and self.history.successes() >= FEWEST_SUCCESSES:
            usual = max(usual - self.history.cost, PILOT / 2)
        counts = {0: self._in_rounds(settings.pilot or usual, min(room, max(room / 2, usual)))}
        counts[0] = math.floor(min(max(counts[0], settings.pilot or 0), room))
        if counts[0] < 1:
            raise self.history.too_few()
        learns = settings.surrogate is None or settings.surrogate._learns
        wants_low = learns and not stages and self._low_runs != 0
        low_models = range(1, len(simulator.models)) if wants_low else ()
        for model in low_models:
            wanted = max(counts[0], (self._low_runs or 0) // 3)
            affordable = (room - counts[0]) / 2 / len(low_models) / simulator.cost(model)
            count = math.floor(min(wanted, self._low_runs or wanted, affordable))
            counts[model] = count if count >= FEWEST_SUCCESSES else 0
        rng = generator(self._visit.entry.seed, 0, len(stages))
        normal = sobol_normals(rng, 1, 2 ** max(max(counts.values()).bit_length(), 2), dimension)
        density = BiasingDensity.none(dimension)
        points = settings.variables.at_scores(exploring(normal[0], reach(settings.requests)))
        if self._by_tolerance:
            self.history.expected = max(FEWEST_RUNS, 2 * counts[0])
        self.history.add({model: points[:count] for model, count in counts.items()}, None, density)
        simulator.measure_costs()

    def _add_stage(self, excess: float) -> None:
        history, number = self.history, len(self.history.stages)
        # Training may drop the low-fidelity model, so it comes before the sizes.
        self.schedule.model(number)
        count, low_count = self._sizes(excess)
        proposal, rng = self._propose(number, max(count, low_count))
        chosen, weights = proposal.choose(rng, count)
        points = {0: chosen}
        if low_count:
            points[self.schedule.low_model] = proposal.choose(rng, low_count)[0]
        if self._by_tolerance:
            more = max(history.count(0) * (excess - 1) if excess < math.inf else 0, count)
            history.expected = self._visit.spent() + min(more, self.remaining, MOST_RUNS)
        history.add(points, weights, proposal.density)
        self._anticipate(number, proposal)

    def _propose(self, number: int, runs: int) -> tuple[Proposal, np.random.Generator]:
        """The candidates of a stage, and the random numbers that go on to choose among them."""
        rng, before = generator(self._visit.entry.seed, 0, number), self.history.stages[number - 1]
        acquisition = Acquisition(self._settings, self.history.layout, self._visit.factor)
        return acquisition.propose(self.schedule.model(number), before.density, rng, runs), rng

    def _anticipate(self, number: int, drawn: Proposal | None = None) -> AnticipatedVariance:
        """That of a stage. An entry keeps no candidates, so an earlier visit's are drawn again."""
        if number not in self._anticipated:
            stage, model = self.history.stages[number], self.schedule.model(number)
            layout = self.history.layout
            drawn = drawn or self._propose(number, max(map(len, stage.runs.values())))[0]
            self._anticipated[number] = AnticipatedVariance(stage, drawn, model, layout)
        return self._anticipated[number]

    def _sizes(self, excess: float) -> tuple[int, int]:
        """The runs of the next stage, of the high-fidelity model and of the low-fidelity one."""
        settings, low_model, runs = self._settings, self.schedule.low_model, self.history.count(0)
        cost, asked = settings.simulator.cost(low_model), self._low_runs
        left = max((asked or MOST_LOW_RUNS) - self.history.count(low_model), 0) if low_model else 0
        reserved = min(left * cost, self.remaining / 2) if asked else 0.0
        growth, steps = min(max(1.1 * excess, LEAST_GROWTH), MOST_GROWTH), math.inf
        # The long-tailed errors of a CVaR or a quantile are judged better with the runs to spare.
        is_tight = settings.is_check or all(
            isinstance(r.statistic, Event) for r in settings.requests
        )
        if self._by_tolerance and is_tight and runs < (fewest := self._fewest_runs()):
            growth = min(growth, max((fewest + 1) / runs, LAST_GROWTH))
        if self.remaining < math.inf:
            # With equal steps to the end of the budget, the best surrogate has the largest stage.
            whole = 1 + max(self.remaining - reserved, 0) / runs
            steps = math.ceil(math.log(whole) / math.log(growth) - 0.1)
            growth = whole ** (1 / max(steps, 1))
        count = self._in_rounds(max(runs * (growth - 1), SMALLEST_STAGE), self.remaining - reserved)
        if steps <= 1 or self.remaining - reserved - count < SMALLEST_STAGE:
            # Low-fidelity runs would come too late to train anything.
            return max(math.floor(self.remaining), SMALLEST_STAGE), 0
        if asked:
            wanted = left if steps <= 2 else math.ceil(asked / 3)
        else:
            wanted = self.schedule.is_learning * int(count * min(LOW_SHARE / cost, LOW_RATIO))
        affordable = min(
            self.remaining - count - SMALLEST_STAGE, reserved + 1e-9 if asked else math.inf
        )
        return count, math.floor(min(wanted, left, affordable / cost))

    def _in_rounds(self, runs: float, most: float) -> int:
        size = self._settings.round_size
        rounded = math.ceil(math.floor(runs) / size) * size
        return rounded if rounded <= most else math.floor(runs)

    def _learner(self) -> CoKriging | Corrected:
        variables, surrogate = self._settings.variables, self._settings.surrogate
        if surrogate is None:
            return CoKriging(variables)
        if surrogate._learns:
            return Corrected(variables, surrogate, None)
        if self.history.stages:
            self._budget -= surrogate._placed_cost(variables)
        return Corrected(variables, ChosenKriging(), self.history.place(surrogate))
