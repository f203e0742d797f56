"""Subset simulation at work in a study: the runs of each event, when to stop, and the result."""

import contextlib
import copy
import functools
import math
from collections.abc import Hashable, Iterator
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...models.failures import Tally
from ...models.jobs import Order
from ...statistics.base import Statistic
from ...statistics.limit_states import LimitStates
from ...surrogates.layout import Layout
from ..account import estimate_of
from ..request import Request
from ..results.result import DesignPoint
from ..scores import generator
from ..stopping import Precision
from ..visit import Findings, Task, Visit
from .events import described, events_of, likeliest, unused_models
from .score_model import OutOfRuns
from .splitting import MOST_NUMBERS, Splitting

LABEL = "subsets"
#: The samples of each level of the pilot: by default, and at least. It takes this share of a
#: budget, if it has so many levels.
PILOT, SMALLEST_PILOT, PILOT_SHARE, USUAL_LEVELS = 200, 25, 0.25, 6
#: An error is trusted from so many families with hits, or as many samples without.
TRUSTED_FAMILIES = 30
#: The runs after which an event that never happens or always does is left, and the most for any.
PATIENCE, MOST_RUNS = 5000, 2_000_000
SMALLEST_BUDGET = 200


class Subsets:
    """Each element of each event has a simulation of its own."""

    reuses = False

    def __init__(self, task: Task, pilot: int | None) -> None:
        events_of(task.requests, "SubsetSimulation")
        if task.budget < SMALLEST_BUDGET:
            raise ValueError(
                f"SubsetSimulation needs a budget of at least {SMALLEST_BUDGET}, and usually of "
                f"thousands, not {task.budget:g}. Use omuq.MFIS() or omuq.FORM()."
            )
        self._task, self._pilot = task, pilot

    def estimate(self, visit: Visit) -> Findings:
        """Sample a design, going on from its earlier runs if there are any."""
        run = _Run(self._task, visit, self._pilot)
        with contextlib.suppress(OutOfRuns):
            run.sample()
        return run.findings()


class _Run:
    def __init__(self, task: Task, visit: Visit, pilot: int | None) -> None:
        self._task, self._visit, self._entry = task, visit, (entry := visit.entry)
        task.simulator.find_shapes(entry.design)
        self._layout, self._tally = Layout(task.simulator.known_shapes), Tally()
        self._events = events_of(task.requests, "SubsetSimulation")
        self._states = {k: LimitStates(e, self._layout.shapes) for k, e in self._events.items()}
        self._made, self._scales, kept = copy.deepcopy(entry.stages.get(LABEL, [0, None, {}]))
        self._kept = {name: Splitting(**fields) for name, fields in kept.items()}
        self._budget, self._expected = task.budget - self._made, 0.0
        each = PILOT_SHARE * task.budget / USUAL_LEVELS / len(list(self._elements()))
        self._pilot = pilot or int(min(max(each, SMALLEST_PILOT), PILOT))

    def sample(self) -> None:
        for key, element in self._elements():
            if (name := self._name(key, element)) not in self._kept:
                own, rng = Splitting(), generator(self._entry.seed, 4, self._made)
                self._kept[name] = own
                margin_of = functools.partial(self._margins, key, element)
                own.choose_levels(margin_of, self._normal(rng, self._pilot), rng, self._enough(key))
        while wanted := {at: roots for at in self._elements() if (roots := self._wanted(*at))}:
            runs = sum(roots * self._of(*at).runs_a_root for at, roots in wanted.items())
            left = self._budget - self._visit.spent()
            self._expected = self._visit.spent() + min(runs, left)
            # A family's size is a matter of chance, and a round that overdraws the budget is lost.
            if (share := min(1.0, left / 3 / runs)) * min(wanted.values()) < 3 and share < 1:
                return
            for (key, element), roots in wanted.items():
                rng = generator(self._entry.seed, 4, self._made)
                most = max(MOST_NUMBERS // self._task.variables.dimension, 100)
                normal = self._normal(rng, min(math.ceil(share * roots), most))
                self._of(key, element).add(
                    functools.partial(self._margins, key, element), normal, rng
                )

    def findings(self) -> Findings:
        task, entry, simulator = self._task, self._entry, self._task.simulator
        if self._tally.failed and simulator.policy.is_exceeded(self._tally):
            raise simulator.policy.too_many(simulator.failures[-1], self._tally)
        kept = {name: asdict(own) for name, own in self._kept.items() if own.roots}
        entry.stages = {**entry.stages, LABEL: [self._made, self._scales, kept]}
        estimates, problems, plain_cost = {}, [], 0.0
        for request in task.requests:
            shape, fit = request.shape(self._layout.shapes), self._fit(request)
            points = [point for term in request.statistic.terms for point in self._points(term)]
            own = estimate_of(request, shape, fit, {}, {})
            estimates[request.name] = replace(own, design_points=likeliest(points))
            factor = self._visit.factor
            plain_cost = max(plain_cost, fit.plain_runs(request, shape, factor * task.by_tolerance))
            if missed := fit.shortfall(request, shape, self._made, factor):
                problems.append(missed)
            if (missed or not request.has_tolerance) or fit.value.all():
                problems += self._doubts(request)
        levels = {name: len(own.levels) + 1 for name, own in self._kept.items()}
        shortfall, notes = "; ".join(dict.fromkeys(problems)), unused_models(task)
        return Findings(
            estimates,
            "SubsetSimulation",
            shortfall,
            self._made,
            plain_cost,
            False,
            notes,
            {"levels": levels},
        )

    def _elements(self) -> Iterator[tuple[Hashable, int]]:
        return ((k, n) for k, own in self._states.items() for n in range(len(own.cut_sets)))

    def _name(self, key: Hashable, element: int) -> str:
        return f"{self._events[key]!r}" + f"[{element}]" * (len(self._states[key].cut_sets) > 1)

    def _of(self, key: Hashable, element: int) -> Splitting:
        return self._kept.get(self._name(key, element)) or Splitting()

    def _all_of(self, term: Statistic) -> list[Splitting]:
        return [self._of(term.key, n) for n in range(len(self._states[term.key].cut_sets))]

    def _askers(self, key: Hashable) -> list[Request]:
        return [r for r in self._task.requests if any(t.key == key for t in r.statistic.terms)]

    def _normal(self, rng: np.random.Generator, count: int) -> NDArray:
        size = self._task.round_size
        return rng.standard_normal((math.ceil(count / size) * size, self._task.variables.dimension))

    def _enough(self, key: Hashable) -> float:
        """The probability under which the tolerances do not care what it is."""
        askers = [own for own in self._askers(key) if own.has_tolerance]
        if askers and all(own.limit is not None for own in askers):
            return min(float(own.limit.min()) for own in askers) / 100
        if not askers or any(r.of_index or r.statistic.terms != (r.statistic,) for r in askers):
            return 0.0
        return (
            min(0.0 if r.rmse is None else float(r.rmse.min()) for r in askers) * self._visit.factor
        )

    def _margins(self, key: Hashable, element: int, scores: NDArray) -> NDArray:
        if self._visit.spent() + len(scores) > self._budget:
            raise OutOfRuns
        variables, stream = self._task.variables, " ".join([LABEL, *map(str, self._entry.seed)])
        draws = variables.draws(variables.at_scores(scores))
        order = Order(0, self._entry.design, draws, stream, self._made, self._tally)
        (batch,) = self._task.simulator.run([order], self._advance)
        self._made += len(scores)
        values = self._layout.of_batch(batch)
        if self._scales is None:
            deviations = np.ma.masked_invalid(values).std(axis=0).filled(0)
            self._scales = np.where(deviations > 0, deviations, 1.0)
        states = self._states[key]
        margins = states.margins(values, self._scales)[:, states.cut_sets[element]]
        return np.asarray(margins.min(axis=-1).max(axis=-1))

    def _advance(self) -> None:
        spent = self._visit.spent()
        self._visit.progress(spent, max(self._expected, spent))

    def _wanted(self, key: Hashable, element: int) -> int:
        """The first samples of the next round, which at most triples those so far."""
        own = self._of(key, element)
        if not own.roots:
            return 2 * self._pilot
        if not self._task.by_tolerance and own.is_met and own.chance < 1:
            return 2 * own.roots
        excess = 0.0
        for request in (request for request in self._askers(key) if request.has_tolerance):
            fit, shape = self._fit(request), request.shape(self._layout.shapes)
            goal = fit.goal(request, shape, self._visit.factor)
            ratios = np.nan_to_num(fit.variance / np.maximum(goal**2, 1e-300), nan=4)
            is_own = len(ratios) == len(self._states[key].cut_sets)
            excess = max(excess, ratios[element] if is_own else ratios.max())
        if own.chance in (0, 1):
            is_patient = own.runs < PATIENCE * (1 + 9 * (own.is_met and not own.chance))
            return 2 * own.roots * (is_patient and (excess > 1 or not self._task.by_tolerance))
        # The error of an estimate that is too low by chance is too low as well.
        excess = max(excess * (1 + 2 / math.sqrt(own.dof)), TRUSTED_FAMILIES / self._families(own))
        if excess <= 1 or (self._budget == math.inf and own.runs >= MOST_RUNS):
            return 0
        return math.ceil(own.roots * min(max(excess - 1, 0.1), 2))

    @staticmethod
    def _families(own: Splitting) -> int:
        families = sum(own.families.values())
        return max(min(families, own.roots - families), 1)

    def _fit(self, request: Request) -> Precision:
        shape, terms = request.shape(self._layout.shapes), request.statistic.terms

        def gathered(term: Statistic, name: str) -> NDArray:
            found = [getattr(own, name) for own in self._all_of(term)]
            return np.reshape(found, term.shape(self._layout.shapes))

        chances = {term.key: gathered(term, "chance") for term in terms}
        value, slopes = request.statistic.linearize(chances)
        variance = sum(slopes[t.key] ** 2 * gathered(t, "variance") for t in terms)
        plain = sum(slopes[key] ** 2 * own * (1 - own) for key, own in chances.items())
        dof = min(gathered(term, "dof").min() for term in terms)
        return Precision(
            *(np.broadcast_to(own, shape).ravel() for own in (value, variance, dof, plain))
        )

    def _doubts(self, request: Request) -> Iterator[str]:
        for term in request.statistic.terms:
            for own in self._all_of(term):
                bound = 3 * math.sqrt(own.variance)
                if not own.roots:
                    yield f"the budget of {self._task.budget:g} went on choosing the levels"
                elif not own.chance:
                    yield f"{term!r} never happened: its probability is under {bound:.1g}"
                elif own.chance == 1:
                    yield f"{term!r} always happened: its probability is within {bound:.1g} of 1"
                elif self._families(own) < TRUSTED_FAMILIES / 3:
                    yield f"too few chains met {term!r} for its error to be trusted"

    def _points(self, term: Statistic) -> Iterator[DesignPoint]:
        """The mean of the hits, if they lie to one side, at the distance of the index."""
        for element, own in enumerate(self._all_of(term)):
            if 0 < own.chance < 0.5:
                mean, index = np.asarray(own.total) / own.hits, -float(ndtri(own.chance))
                if (length := np.linalg.norm(mean)) > 0.9 * index:
                    yield described(
                        self._task, self._entry.design, mean * index / length, index, element
                    )
