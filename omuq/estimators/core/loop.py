"""The loop that samples until the tolerances are met or the budget is spent.

With the schemes of each method it is algorithm 2.1 or 3.1 of Ng (2013), or his combined estimator.
His safeguards are the choice, made again in every round, of the scheme that would finish cheapest.
"""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...statistics.base import Shape
from .allocation import Plan, allocate
from .fitting.evaluations import Evaluations
from .fitting.fit import Fit, fit, summary_key
from .goal import Controls, Goal, Offer
from .groups import TARGET, Scheme, Source, sources_of
from .pilot import SMALLEST_PAIRED_PILOT, keep_best, run_pilot
from .sample_budget import SampleBudget
from .stopping_rule import Need, find_need

#: Bounds on what a round adds, as a share of the cost so far.
SMALLEST_STEP, LARGEST_STEP = 0.05, 2.0
#: The largest towards a tolerance, while surrogates learn and the error may fall at any rate.
LEARNING_STEP = 0.7
#: The pilot goes on, while it has too few events, if its auxiliaries add at most this to its cost.
CHEAP_AUXILIARIES = 0.3
#: The growth of its runs after which a surrogate learns anew: for an answer, and for a plan only.
ANSWER_GROWTH, PLAN_GROWTH = 1.25, 4.0
#: The most of the variance that the sampling of surrogates should make.
REFERENCE_SHARE = 0.15
#: The least budget that can spare runs for the tail stratum, and the fewest that it gains at once.
TAIL_BUDGET, SMALLEST_DRAW = 60, 8
#: Surrogates that leave this share of the variance are of no use, and an error with so many
#: degrees of freedom rests on no long tail.
IDLE_SHARE, IDLE_DOF = 0.9, 20.0
#: The correlation from which a low-fidelity model's runs teach the surrogates of dearer ones.
LIKENESS = 0.8
#: A surrogate that misses a far run by the first share of a deviation gets the usual patience. At
#: the second the model has a regime that no other run has met, and it gets so many times that.
FAR_MISSES, BELIED_PATIENCE = (0.1, 1.0), 4
#: The time after which an estimate that may never end says so.
QUIET_SECONDS = 60.0


class Loop:
    """Samples one design. Until it has ``controls`` that learn, it asks ``offer`` at each step.

    Attributes
    ----------
    shapes : list
        The shape of each statistic.
    screened_out : list
        The low-fidelity models that the pilot did not pick, of more than can be kept.
    out_of_reach : float
        If the loop gave up, about how many runs the tolerances would have taken.
    """

    def __init__(
        self, budget: SampleBudget, goal: Goal, controls: Controls | None, offer: Offer | None
    ) -> None:
        self._budget, self._goal, self._controls, self._offer = budget, goal, controls, offer
        self._by_tolerance = any(request.has_tolerance for request in goal.requests)
        self._learning = False
        self._kept: list[int] | None = None
        self._trainer: Source | None = None
        self.shapes: list[Shape] = []
        self.screened_out: list[Source] = []
        self.out_of_reach = 0.0
        self._warning_time = time.monotonic() + QUIET_SECONDS

    def run(self) -> list[Fit]:
        """Sample, and return the fit of each request."""
        budget, goal = self._budget, self._goal
        run_pilot(budget, goal, max(request.minimum_samples for request in goal.requests))
        self._kept = kept = keep_best(budget, goal)
        self.screened_out = [s for s in goal.candidates if kept and s.model not in kept]
        self.shapes = [request.shape(budget.simulator.known_shapes) for request in goal.requests]
        if self._controls:
            self._prepare(self._controls)
        last_round = False
        while True:
            answering = self._by_tolerance or last_round
            fits, need = self._controlled_fit(answering)
            missing = max(need.target_runs - self._runs(), 0)
            finished = last_round or (need.excess <= 1 and not missing)
            is_due = last_round or (self._by_tolerance and not missing)
            if is_due and self._sample_tail(fits, need, finished):
                last_round = budget.remaining() < 1
                continue
            if finished and not last_round and need.is_lenient and self._is_belied():
                continue
            if finished:
                return fits
            plan = self._plan(need, missing)
            goal.forecast(plan.cost)
            if self._take_offer(fits, plan):
                continue
            if self._extend_thin_pilot(need, plan) or self._extend_overfitted(need, plan):
                continue
            if self._probe(need, plan, missing):
                budget.make_up(0, SMALLEST_PAIRED_PILOT)
                continue
            if self._is_out_of_reach(need, plan):
                return fits
            self._warn_if_endless(fits)
            added, last_round = self._step(need, plan)
            if not added and (answering or not self._controls) and not budget.reserved:
                return fits
            last_round |= not added

    def wanted(self) -> list[Source]:
        """The sources that the method would run."""
        return sources_of(self._schemes())

    def _is_belied(self) -> bool:
        """Whether a surrogate that has fitted all its runs misses some far out. If so, ask more."""
        assert self._controls is not None
        if (miss := self._controls.far_miss(self._budget)) > FAR_MISSES[0]:
            more = self._goal.patience * (1 if miss < FAR_MISSES[1] else BELIED_PATIENCE)
            self._goal = replace(self._goal, least_patience=more)
        return miss > FAR_MISSES[0]

    def _take_offer(self, fits: Sequence[Fit], plan: Plan) -> bool:
        if (self._controls and self._controls.learns) or not self._offer:
            return False
        is_limited = plan.cost >= 0.99 * self._budget.remaining() or not self._by_tolerance
        if offered := self._offer(math.inf if is_limited else self._spent() + plan.cost):
            self._controls, self._trainer = offered, self._cheapest_likeness(fits)
            self._prepare(offered)
        return offered is not None

    def _cheapest_likeness(self, fits: Sequence[Fit]) -> Source | None:
        correlations = np.vstack([each.correlations for each in fits])
        pairs = zip(self._budget.groups[0].sources, np.abs(correlations).min(axis=0), strict=True)
        alike = [s for s, own in pairs if s.model and not s.at_neighbour and own >= LIKENESS]
        return min(alike, key=lambda source: self._budget.cost([source]), default=None)

    def _spent(self) -> float:
        return sum(group.count * self._budget.cost(group.sources) for group in self._budget.groups)

    def _prepare(self, controls: Controls) -> None:
        self._learning = controls.learns and self._by_tolerance
        budget, need = self._budget, self._need(self._fit(None))
        controls.place(budget, max(budget.target_runs * need.excess, need.target_runs))
        sources, remaining = budget.groups[0].sources, budget.remaining()
        total = self._spent() + remaining
        # A budget that cheaper models share leaves the high-fidelity one too few runs to spare.
        if total >= TAIL_BUDGET and (self._by_tolerance or len(sources) == 1):
            runs = min(self._goal.patience, total) if self._by_tolerance else total
            budget.reserved = controls.tail_runs_due(runs, remaining)
        if self._learning and budget.cost(sources) <= 1 + CHEAP_AUXILIARIES:
            # These runs are due whatever the surrogates show, so nothing is learned before them.
            due = min(need.target_runs, self._goal.least_patience) - self._runs()
            budget.grow(sources, min(due, budget.affordable(sources) // 2))

    def _runs(self) -> int:
        """The runs of the target, with those of the tail stratum that are made or due."""
        made = self._controls.tail_runs if self._controls else 0
        return self._budget.target_runs + self._budget.reserved + made

    def _sample_tail(self, fits: Sequence[Fit], need: Need, finished: bool) -> bool:
        """Make the tail stratum's first runs, or more if they do more than plain ones would.

        Tells whether anything has changed.
        """
        budget, controls = self._budget, self._controls
        if controls is None:
            return False
        if first := budget.reserved:
            # Where surrogates add nothing and the tail is short, plain runs do better.
            is_idle = all(
                ((f.run_variance > IDLE_SHARE * f.plain_variance) & (f.dof > IDLE_DOF)).all()
                for f in fits
            )
            if is_idle and not finished:
                return False
            budget.reserved = 0
            if not is_idle:
                controls.sample_tail(budget, first)
            return True
        made, share = controls.tail_runs, need.tail_share
        if need.excess <= 1 or share * budget.target_runs <= (1 - share) * made:
            return False
        count = int(min(max(made * min(need.excess - 1, 1), SMALLEST_DRAW), budget.remaining()))
        return count >= SMALLEST_DRAW and controls.sample_tail(budget, count)

    def _schemes(self) -> Sequence[Scheme]:
        return self._goal.schemes(self._kept)

    def _fit(self, controls: Controls | None, growth: float = 1.0) -> list[Fit]:
        groups = self._goal.surveyed(self._budget, controls is not None)
        corrector = controls.corrector(self._budget, groups, growth) if controls else None
        evaluations = Evaluations(groups, corrector)
        fits = []
        for request, shape in zip(self._goal.requests, self.shapes, strict=True):
            earlier = self._goal.earlier.get(summary_key(request.statistic, shape))
            fits.append(fit(evaluations, request, shape, earlier))
        return fits

    def _need(self, fits: Sequence[Fit]) -> Need:
        return find_need(self._goal, self.shapes, fits, self._budget.target_runs, self._learning)

    def _controlled_fit(self, answering: bool) -> tuple[list[Fit], Need]:
        """Fit, with the surrogates sampled so finely that no model run is spent on their noise."""
        controls, growth = self._controls, ANSWER_GROWTH if answering else PLAN_GROWTH
        while True:
            fits = self._fit(controls, growth)
            need = self._need(fits)
            rough = answering and any((each.referenced > REFERENCE_SHARE).any() for each in fits)
            if not (controls and rough and need.excess > 1 and controls.sharpen(self._budget)):
                return fits, need

    def _plan(self, need: Need, missing: float) -> Plan:
        budget = self._budget
        position, left = budget.position(), max(budget.remaining(), 0)
        schemes: list[Scheme] = [[[TARGET]]]
        schemes += [
            scheme
            for scheme in self._schemes()
            if all(source in position.sources for group in scheme for source in group)
            and self._trains(scheme)
        ]
        if len(schemes) == 1:
            extra = max(budget.target_runs * (need.excess - 1), missing)
            return Plan(schemes[0], np.array([min(extra, left)]), np.ones(1))
        if not self._by_tolerance:
            missing = min(missing, left / 2)
        return allocate(need.relations, position, schemes, need.variance, missing, left)

    def _trains(self, scheme: Scheme) -> bool:
        """Whether it keeps the cheapest good model. A plan cannot see that its runs also train."""
        sources = sources_of([scheme])
        return self._trainer in (None, *sources) or not any(source.model for source in sources)

    def _extend_thin_pilot(self, need: Need, plan: Plan) -> bool:
        """Keep cheap auxiliaries on until there are events to judge them by."""
        budget = self._budget
        pilot = budget.groups[0]
        if not need.thin or len(budget.groups) > 1 or len(self.wanted()) == 1:
            return False
        if budget.cost(pilot.sources) > 1 + CHEAP_AUXILIARIES or need.least_excess > 1e6:
            return False
        extra = min(pilot.count, max(plan.cost, SMALLEST_STEP * pilot.count))
        return budget.grow(pilot.sources, math.ceil(extra)) > 0

    def _extend_overfitted(self, need: Need, plan: Plan) -> bool:
        """Double a group whose error is far above the plan's idea of it. Other runs cannot help."""
        if not need.overfitted or need.excess <= 1:
            return False
        budget = self._budget
        count = next(group.count for group in budget.groups if group.sources == need.overfitted)
        worthwhile = count * budget.cost(need.overfitted) < plan.cost
        return worthwhile and budget.grow(need.overfitted, count) > 0

    def _probe(self, need: Need, plan: Plan, missing: float) -> bool:
        """Run the neighbour on the pilot, cheap models first, if that may pay twice over."""
        budget = self._budget
        pilot = budget.groups[0]
        absent = [s for s in self.wanted() if s.at_neighbour and s not in pilot.outputs]
        if need.thin or pilot.count < SMALLEST_PAIRED_PILOT:
            return False
        on_target = plan.extra[0] * plan.costs[0]
        cheap = [source for source in absent if source.model != TARGET.model]
        for sources, at_stake in (
            (cheap, plan.cost - on_target),
            (absent, (plan.extra[0] - missing) * plan.costs[0]),
        ):
            cost = pilot.count * budget.cost(sources)
            if sources and 2 * cost < at_stake and budget.affordable(sources) >= pilot.count:
                budget.probe(sources)
                return True
        return False

    def _is_out_of_reach(self, need: Need, plan: Plan) -> bool:
        """Whether, with no budget to stop at, even a hopeful forecast would not fit in memory."""
        budget = self._budget
        if budget.remaining() < math.inf or need.excess <= 1:
            return False
        pilot = budget.groups[0]
        if pilot.stream.replicates() is None:
            runs = plan.extra @ [len(group) for group in plan.scheme]
            hopeful = min(runs * need.least_excess / need.excess, need.least_plain_runs)
        else:
            # The variance of a stratified sample falls at best with the cube of its size.
            runs = hopeful = pilot.count * need.least_excess ** (1 / 3)
        if hopeful > budget.room:
            self.out_of_reach = float(runs)
        return bool(self.out_of_reach)

    def _warn_if_endless(self, fits: Sequence[Fit]) -> None:
        """A share of a value that may be 0 may never be reached, and the user should hear of it."""
        if time.monotonic() < self._warning_time or self._budget.remaining() < math.inf:
            return
        for request, each in zip(self._goal.requests, fits, strict=True):
            near_zero = (np.square(each.value) < 4 * each.variance).any()
            if near_zero and request.rmse is None and request.rtol is not None:
                self._warning_time = math.inf
                warnings.warn(
                    f"{request.name!r} cannot be told from 0 after {self._budget.target_runs:,} "
                    "runs, so its rtol may never be met. Sampling goes on. To end it, give the "
                    "statistic an rmse too, or give a budget.",
                    stacklevel=1,
                )

    def _step(self, need: Need, plan: Plan) -> tuple[int, bool]:
        """Carry out part of a plan. Returns the samples added, and whether the budget is spent."""
        budget = self._budget
        if plan.cost <= 0:
            return 0, True
        spent, step = self._spent(), plan.cost
        if self._by_tolerance:
            # A rough forecast is approached from below; a sharp one is passed, to save a round.
            whole = spent + plan.cost
            step += whole * (need.noise if need.noise < 0.02 else -min(need.noise, 0.6) / 2)
        if self._by_tolerance or len(self.wanted()) > 1:
            # The edge of any failures is learned too.
            learns = self._learning or (self._controls and budget.groups[0].failed)
            largest = LEARNING_STEP if learns and need.excess > 1 else LARGEST_STEP
            step = min(max(step, SMALLEST_STEP * spent), largest * spent)
        last_round = step >= budget.remaining() * (1 - 1e-9)
        extra = plan.extra * min(step, budget.remaining()) / plan.cost
        whole_samples = np.floor(extra + (1e-6 if last_round else 0.5)).astype(int)
        if last_round:
            # What rounding leaves over goes to the last, cheapest group in use.
            whole_samples[np.flatnonzero(extra >= min(extra.max(), 0.5))[-1]] += 10**9
        elif not whole_samples.any():
            whole_samples[np.argmax(extra * plan.costs)] = 1
        added = budget.grow_together(plan.scheme, whole_samples.tolist(), last=last_round)
        return added, last_round
