"""A trust region on predictions that come with their own standard errors.

Each round optimizes the predictions within the region, and runs the model at that step, at the
optima of the predictions' jackknife replicates, and about the region. Their variance is the
noise: it decides whether a disappointment shrinks the region or calls for more runs, and how much
gain may be left.
"""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import qmc

from ..failure_walls import walls_between
from ..minimize import PredictedOptimum, Search
from ..problem import Problem, Response, Status
from ..trials import RUNAWAY, OutOfEvaluations, Trials
from .edges import on_edge, widening
from .learning import Learning
from .subproblem import Region, Scales, Step, solve

ROUNDS, ROUNDS_PER_VARIABLE = 100, 4
#: The search has settled if the gain that may be left is under this share of the tolerance.
SETTLED = 0.25
#: What a gain within the region is taken to hint at, if it comes from the region's edge.
BEYOND = 2.0
#: The slope at the edge is taken over this share of the radius.
INSIDE = 0.1
#: The jackknife replicates that are optimized in a round.
FEWEST_RIVALS, RIVALS = 2, 4
#: A noisy limit is aimed inside by its error, and by this share of its tolerance.
CAUTION = 0.2
#: The error that a limit near the optimum may have, as a share of its tolerance.
LIMIT_ERROR = 0.6
FIRST_RADIUS, SHRINK, FASTEST_SHRINK, GROW, MORE_RUNS = 0.6, 0.6, 0.4, 2.0, 1.5
#: Until noise makes the rounds larger, their runs keep within these shares of the region. Those of
#: so many rounds may pile up in it before that.
SPREADS, PILED = (0.25, 0.6), 10
#: The region shrinks onto its optimum only while the responses vary by so many errors across it.
VISIBLE = 6.0
#: Without any noise, the tolerance is this share of a response's range over the first region.
EXACT = 1e-6
#: A region is known once it has the runs that would measure one design, or so many.
MOST_WANTED = 20_000
#: The first round is so many times as large as the next.
FIRST_ROUNDS = 2
#: After earlier studies, the search starts in the smallest region that has so many rounds' runs.
CHARTED_ROUNDS, SMALLEST_WARM_RADIUS = 4, 0.1
SMALLEST_RADIUS = 1e-7
#: A search that settles in a region of less than this share of the first may have met a kink.
COLLAPSED, MOST_WIDENINGS = 0.05, 4
#: Above this share, the misfit is due to chance: a smaller region would not cure it.
CHANCY = 0.4


class TrustRegion(Search):
    """A search on predictions. It evaluates its problem in checks alone, each counted as a round.

    Attributes
    ----------
    centre : ndarray
        The free variables of the best design so far.
    caution : float
        How far inside a noisy limit it aims, in tolerances, besides the limit's error.
    """

    shares_budget = True

    def __init__(self, problem: Problem, learning: Learning, most_rounds: int | None) -> None:
        size = int(np.count_nonzero(problem.lower < problem.upper))
        super().__init__(Trials(problem, most_rounds or ROUNDS + ROUNDS_PER_VARIABLE * size))
        self._learning, self.status = learning, Status.MODEL_FAILED
        self._radius, self.caution = FIRST_RADIUS, CAUTION
        self._runs, self._rounds, self._calm = learning.least_runs, 0, 0
        self._stretch, self._widenings = np.ones(size), 0
        self._path: list[np.ndarray] = []
        self._warm, self._borne_out = False, True
        #: What has been asked of the learning since it last learned.
        self._known: dict[tuple, Any] = {}
        #: The objective and the radius at the centres that met the limits, by the runs there.
        self._feasible: dict[tuple[float, ...], tuple[float, float]] = {}

    @property
    def slack(self) -> np.ndarray:
        """The violation of each limit that is forgiven even without noise."""
        return self.limits.slack

    def start(self, point: np.ndarray) -> bool:
        if not self._learning.affordable(1):
            raise OutOfEvaluations
        if not self._learning.start(self.trials.design(point)):
            self.trials.failed.append(point)
            return False
        self.centre, self._ran = point, [point]
        self._sequence = qmc.Sobol(len(point), rng=self._learning.generator())
        self._probes = self._levels(max(16, len(point) + 8))
        return True

    def converge(self) -> Status:
        if not self._rounds and not self._explore():
            return self._short()
        self._calm, first = 0, self._rounds
        while True:
            if not (plan := self._plan()):
                if not self._path:
                    return Status.MODEL_FAILED
                self._retreat()
                continue
            step, rivals, settled, noisy = plan
            self._calm = self._calm + 1 if settled else 0
            # One round that agrees is enough where earlier studies have been, or noise is small.
            is_plain = self._learning.runs_wanted() <= self._learning.runs_nearby() / 2
            confirmed = (self._warm or is_plain) and self._borne_out and self._rounds > first
            runs = self._learning.affordable(self._runs)
            if self._calm >= 2 - confirmed or self._radius < SMALLEST_RADIUS:
                if status := self._conclude(step, runs):
                    return status
                continue
            if self.trials.remaining <= 1 or not runs:
                near = self._region(self.centre).reach(step.point) < 0.3
                if settled or (near and self._borne_out):
                    self.centre = step.point
                else:
                    self._return_to_feasible()
                return Status.SUCCESS if settled and not self._is_doubtful(step) else self._short()
            self._try(step, rivals, runs, noisy)
            if status := self._review(step):
                return status

    def predict(self) -> PredictedOptimum:
        if (values := self._predict(self.centre)) is None:
            self._allowed = self.slack
            return PredictedOptimum(self.centre, self.slack + np.nan, self.slack)
        errors, self._allowed = _rms(self._deviations(self.centre)), self._tolerances(self.centre)
        return PredictedOptimum(self.centre, values, errors)

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        last = last or not self._learning.affordable(1)
        if checked is None:
            if last:
                return False
            self._retreat()
        else:
            contradicted, surprised = self.contradicts(predicted, checked, self._allowed)
            if self.status is not Status.SUCCESS or not (contradicted or surprised):
                return False
            if last:
                self.status = Status.CONTRADICTED if contradicted else self.status
                return False
            self.caution += 0.3 * surprised
            self._learning.note_contradiction()
            self._warm = False
            self._grow_rounds()
            self._focus(self.centre, tune=True)
        self.status = self.converge()
        return True

    def _short(self) -> Status:
        return Status.BUDGET_SPENT if self.trials.remaining > 1 else Status.MAX_EVALUATIONS

    def _conclude(self, step: Step, runs: int) -> Status | None:
        """The ending of a search that has settled on a step, or None if it goes on."""
        self.centre = step.point
        return (
            None
            if runs and self.trials.remaining > 1 and self._widen(step, runs)
            else Status.SUCCESS
        )

    def _review(self, step: Step) -> Status | None:
        """The same, after a round."""
        if np.any(np.abs(self.centre) > RUNAWAY * np.maximum(np.abs(self.trials.start), 1)):
            self._learning.give_up()
            return Status.UNBOUNDED
        return None

    def _settling_share(self, step: Step) -> float:
        """That of the tolerance which may be left to gain."""
        return SETTLED

    def _is_doubtful(self, step: Step) -> bool:
        """Whether a settled step needs more runs before it can be called the optimum."""
        return False

    def _aims(self, around: np.ndarray) -> Scales:
        """The limits, moved inwards for their noise."""
        tolerances, errors = self._tolerances(self.centre), _rms(self._deviations(self.centre))
        margins = self.caution * tolerances + np.minimum(errors, tolerances)
        return self._scales(around).backed_off(margins + 1e-3 * self.slack)

    def _retreat(self) -> None:
        """Go back to the last other centre, since this one has failed."""
        failed = self.centre
        self._ran = [point for point in self._ran if not np.array_equal(point, failed)]
        self._feasible.pop(tuple(failed), None)
        while self._path and self._region(failed).reach(self.centre) < 0.05:
            self.centre = self._path.pop()
        self._radius *= SHRINK
        self._focus(self.centre, tune=False)

    def _explore(self) -> bool:
        """The first round, about the start. Earlier studies may have made its runs already."""
        self._focus(self.centre, tune=False)
        if self.trials.remaining <= 1:
            return False
        made = min(int(self._learning.runs_nearby()), (FIRST_ROUNDS - 1) * self._runs)
        self._warm = self._is_charted()
        if self._warm:
            while self._radius > SMALLEST_WARM_RADIUS and self._is_charted():
                self._radius *= SHRINK
                self._focus(self.centre, tune=False)
            self._radius /= SHRINK
        elif runs := self._learning.affordable(FIRST_ROUNDS * self._runs - made):
            self._run([], runs, self._near(self.centre, 1.0))
        else:
            return False
        self._focus(self.centre, tune=True)
        self._end_round()
        self.limits = replace(self.limits, slack=EXACT * self._scales(self._probed()).ranges)
        return True

    def _is_charted(self) -> bool:
        return self._learning.runs_nearby() >= CHARTED_ROUNDS * self._runs

    def _plan(self) -> tuple[Step, list[np.ndarray], bool, bool] | None:
        """The step, other designs that may be best, and whether it is settled or lost in noise."""
        region, here = self._region(self.centre), self._predict(self.centre)
        if here is None:
            return None
        self._around = self._probed()
        scales = self._aims(self._around)
        if not (step := solve(self._predict, region, scales, self.centre)):
            return None
        tolerances, deviations = self._tolerances(step.point), self._deviations(step.point)
        self._tolerance = float(np.linalg.norm(step.multipliers * (tolerances + self.slack)))
        self._gain = gain = step.merit(here) - step.merit(step.values)
        noise = self._noise(step)
        if gain > 4 * max(noise, self._tolerance):
            return step, [], False, False

        rivals: list[np.ndarray] = []
        regrets: list[float] = []
        for number in range(RIVALS):
            if number >= FEWEST_RIVALS and sum(regrets) > RIVALS * SETTLED * self._tolerance:
                break
            member = (RIVALS * self._rounds + number) % self._learning.members
            predict = functools.partial(self._predict, member=member)
            rival = solve(predict, region, scales, step.point, rough=True)
            if rival and (at_step := self._predict(step.point, member)) is not None:
                regret = max(step.multipliers @ (at_step - rival.values), 0)
                regrets.append(regret * self._beyond(region, rival.point))
                rivals.append(rival.point)
        regret, errors = float(np.mean(regrets or 0)), _rms(deviations)
        near = scales.excess(step.values) * scales.ranges > -2 * errors
        sharp = (errors <= LIMIT_ERROR * tolerances + self.slack)[near].all()
        wanted = max(2 * (len(self.centre) + 1), min(self._learning.runs_wanted(), MOST_WANTED))
        known = self._learning.runs_nearby() >= wanted
        small = self._settling_share(step) * self._tolerance
        left = gain * self._beyond(region, step.point)
        settled = sharp and known and regret <= small and left <= 2 * small + noise
        settled = settled and self._ahead(region, step) <= 2 * small
        return step, rivals, settled, not settled and gain < 2 * noise + 2 * small

    def _try(self, step: Step, rivals: list[np.ndarray], runs: int, noisy: bool) -> None:
        """Run a round, and accept or reject the step by what it shows."""
        region, radius = self._region(self.centre), self._radius
        reach = region.reach(step.point)
        if self._run([step.point, *rivals], runs, self._near(step.point, reach)):
            self._radius *= SHRINK if reach > 0.05 else SHRINK**2
            self._focus(self.centre, tune=True)
            return self._end_round()
        self._focus(step.point, tune=True)
        gain = step.merit(self._predict(self.centre)) - step.merit(self._predict(step.point))
        noise = self._noise(step)
        self._borne_out = self._gain - gain <= max(0.75 * self._gain, 2 * noise, self._tolerance)
        rise = float(np.std(self._around @ step.multipliers)) / self._tolerance
        chancy = self._learning.chance_share() > CHANCY
        if reach > 0.99 and gain > max(0.5 * self._gain, 3 * noise):
            growth = GROW if abs(gain - self._gain) < 0.2 * gain else math.sqrt(GROW)
            self._radius = min(growth * radius, self._largest_radius())
        elif chancy and rise < VISIBLE:
            # A smaller region would have as much noise, and less to see.
            if rise < VISIBLE / 2 or reach > 0.99:
                widest = self._largest_radius() if reach > 0.99 else max(radius, 1.0)
                self._radius = min(math.sqrt(GROW) * radius, widest)
            self._run_more()
        elif not self._borne_out:
            self._radius *= SHRINK
        elif reach < 0.99 or gain < 0.5 * self._gain:
            if rise > VISIBLE and (not chancy or self._is_visible(step)):
                self._radius *= min(max(1.5 * reach, FASTEST_SHRINK), 0.8)
            elif noisy:
                self._run_more()
        elif noisy and (chancy or rise < VISIBLE):
            self._radius = min(math.sqrt(GROW) * radius, self._largest_radius())
            self._run_more()
        if gain > 0:
            self._path.append(self.centre)
            self.centre = step.point
        else:
            self._focus(self.centre, tune=False)
        self._end_round()

    def _widen(self, step: Step, runs: int) -> bool:
        """Look further along the variables that are flat across a region that others keep small."""
        if self._radius >= COLLAPSED or self._widenings >= MOST_WIDENINGS:
            return False
        sizes = self._radius * self._stretch
        factors = widening(self._predict, self._region(self.centre), step, sizes)
        if (factors == 1).all():
            return False
        self._stretch *= factors
        self._widenings, self._calm = self._widenings + 1, 0
        self._focus(self.centre, tune=False)
        self._run([], runs, self._region(self.centre))
        self._focus(self.centre, tune=True)
        self._end_round()
        return True

    def _run(self, chosen: list[np.ndarray], runs: int, region: Region) -> bool:
        """Run some designs and a scatter over the region. Tells whether the first has failed."""
        scatter = list(region.scatter(self._levels(self._learning.designs_wanted(runs))))
        # The leading designs get the dearest runs, so the chosen ones take turns with the others.
        points = scatter[: len(chosen) + 1]
        for place, point in enumerate(chosen):
            points.insert(2 * place, point)
        points += scatter[len(chosen) + 1 : max(len(scatter) + 1 - len(chosen), 0)]
        failed = self._learning.run([self.trials.design(p) for p in points], runs, bool(chosen))
        for point, lost in zip(points, failed, strict=True):
            if lost is not None:
                (self.trials.failed if lost else self._ran).append(point)
        return bool(failed[0])

    def _run_more(self) -> None:
        """While much is to gain, or chance matters little, several small rounds do as well."""
        is_needless = self._gain > self._tolerance or self._learning.runs_wanted() < self._runs
        if is_needless and self._learning.runs_nearby() < PILED * self._runs:
            return
        self._grow_rounds()

    def _grow_rounds(self) -> None:
        self._runs = min(math.ceil(MORE_RUNS * self._runs), self._learning.most_runs())

    def _end_round(self) -> None:
        self._rounds += 1
        self.trials.count += 1
        self._learning.record(self.trials.design(self.centre))
        values = self._predict(self.centre)
        self._feasible.pop(tuple(self.centre), None)
        if values is not None and (self.limits.excess(values) <= self.slack).all():
            self._feasible[tuple(self.centre)] = values[0], self._radius

    def _return_to_feasible(self) -> None:
        """End a search that is cut short at the best design that met the limits, if any did."""
        if self._feasible and tuple(self.centre) not in self._feasible:
            best = min(self._feasible, key=self._feasible.__getitem__)
            self.centre, self._radius = np.array(best), self._feasible[best][1]
            self._focus(self.centre, tune=False)

    def _is_visible(self, step: Step) -> bool:
        """Whether the Lagrangian would still rise above its errors in a smaller region."""
        probes = self._region(step.point).scatter(self._probes[:6])
        here = self._deviations(step.point)
        errors = [(self._deviations(probe) - here) @ step.multipliers for probe in probes]
        rise = float(np.std(self._around @ step.multipliers))
        return rise > max(VISIBLE * float(_rms(np.ravel(errors))), VISIBLE * self._tolerance)

    def _noise(self, step: Step) -> float:
        """The error of the gain from the centre to the step."""
        changes = self._deviations(step.point) - self._deviations(self.centre)
        return float(_rms(changes @ step.multipliers))

    def _beyond(self, region: Region, point: np.ndarray) -> float:
        return BEYOND if on_edge(region, point).any() else 1.0

    def _ahead(self, region: Region, step: Step) -> float:
        """The gain past the edge, if the slope that is sure there dies out over a first radius.

        A few sharp variables can keep the region small, while another still has far to go.
        """
        edge = on_edge(region, step.point)
        inner = step.point - INSIDE * edge * (step.point - region.centre)
        if not edge.any() or (values := self._predict(inner)) is None:
            return 0.0
        changes = (self._deviations(inner) - self._deviations(step.point)) @ step.multipliers
        sure = step.multipliers @ (values - step.values) - 3 * _rms(changes)
        return float(sure / INSIDE / min(self._radius * self._stretch[edge].min(), 1.0) / 2)

    def _deviations(self, point: np.ndarray) -> np.ndarray:
        """How each jackknife replicate differs from the prediction, one row a member."""
        best = self._predict(point)
        others = (self._predict(point, member) for member in range(self._learning.members))
        nothing = np.zeros(len(self.slack))
        return np.array([nothing if best is None or o is None else o - best for o in others])

    def _probed(self) -> np.ndarray:
        """The responses at the centre and about the region, one row a point."""
        points = [self.centre, *self._region(self.centre).scatter(self._probes[:16])]
        rows = [values for point in points if (values := self._predict(point)) is not None]
        return np.array(rows or [self.slack])

    def _scales(self, around: np.ndarray) -> Scales:
        ranges = np.maximum(np.ptp(around, axis=0) / 2, 1e-12 * np.abs(around).max(axis=0))
        return Scales(self.limits.lower, self.limits.upper, np.where(ranges > 1e-150, ranges, 1.0))

    def _region(self, centre: np.ndarray) -> Region:
        trials = self.trials
        radii = np.minimum(self._radius * self._stretch * self.steps, trials.upper - trials.lower)
        walls = walls_between(trials.failed, self._ran, centre, radii)
        return Region(centre, radii, trials.lower, trials.upper, walls)

    def _near(self, point: np.ndarray, reach: float) -> Region:
        """Where the runs about a step go. Near ones tell most, unless noise calls for leverage."""
        region = self._region(point)
        share = np.clip(1.5 * reach, *SPREADS) if self._runs == self._learning.least_runs else 1.0
        return replace(region, radii=share * region.radii, walls=share * region.walls)

    def _largest_radius(self) -> float:
        return float(np.max((self.trials.upper - self.trials.lower) / self.steps) / 2)

    def _focus(self, centre: np.ndarray, tune: bool) -> None:
        scatter = map(self.trials.design, self._region(centre).scatter(self._probes))
        self._learning.focus(self.trials.design(centre), list(scatter), tune)
        self._known.clear()

    def _predict(self, point: np.ndarray, member: int | None = None) -> np.ndarray | None:
        if (key := (point.tobytes(), member)) not in self._known:
            self._known[key] = self._learning.predict(self.trials.design(point), member)
        return self._known[key]

    def _tolerances(self, point: np.ndarray) -> np.ndarray:
        if (key := (point.tobytes(), "tolerances")) not in self._known:
            self._known[key] = self._learning.tolerances(self.trials.design(point))
        return self._known[key]

    def _levels(self, count: int) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return self._sequence.random(count)


def _rms(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(rows).mean(axis=0))
