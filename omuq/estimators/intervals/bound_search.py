"""The bounds at one design: a search of the box on shared runs, and a check on fresh ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.failures import SampleError
from ..account import shaped
from ..choosing.auto import Auto
from ..links import Uses
from ..local.region_scaling import Design
from ..request import Request
from ..results.result import Estimate, Result
from ..storage.cache import Answer
from ..study import Study
from ..visit import Findings, Visit
from .box_learner import BoxLearner, Extremes, distinct
from .parts import Parts, Values, mixed

METHOD = "BoundSearch"
#: The shares of a tolerance that a missed extreme and the check may take.
REGRET, CHECKED = 0.3, 0.95
#: The runs of the first round: some, and more for each interval and each random variable.
FIRST_RUNS, RUNS_AN_INTERVAL, RUNS_A_VARIABLE = 12, 10, 2
MOST_ROUNDS, MOST_CHECKS, MORE_RUNS = 25, 3, 1.3
#: The share of a budget that the search may take, and the least budget for each bound.
SEARCH_SHARE, SMALLEST_BUDGET = 0.5, 30
#: A check contradicts the surrogate if it differs by the tolerance, and by so many errors.
CONTRADICTING_ERRORS = 3.0
#: The runs of a check that no tolerance stops.
USUAL_CHECK = 100
#: An error that says nothing.
ANY = 1e100


class Checked(NamedTuple):
    """The extremes, and the estimate of all the parts at each of their locations."""

    extremes: Extremes
    results: Sequence[Result]


class BoundSearch:
    """With a ``learner``, it goes on from the runs of a driver.

    Attributes
    ----------
    checked : Checked or None
        The latest.
    """

    reuses = False

    def __init__(
        self, study: Study, parts: Parts, budget: float, learner: BoxLearner | None = None
    ) -> None:
        self._study, self._parts, self._budget, self._given = study, parts, budget, learner
        self.checked: Checked | None = None
        #: The limits that a driver holds the statistics to.
        self.limits: Mapping[str, NDArray] = {}

    def estimate(self, visit: Visit) -> Findings:
        """Search and check, and again if the check contradicts the search."""
        design, simulator = visit.entry.design, self._study.simulator
        runs = sum(simulator.runs)
        learner = self._given or self.new_learner(design, visit.entry.seed)
        for attempt in range(MOST_CHECKS):
            found, regrets = self.search(learner, visit, bool(self._given) and not attempt)
            natural = [learner.learner.natural(learner.at(design, at)) for at in found.locations]
            predicted = mixed(natural, found.shares)
            allowed = {k: visit.factor * v for k, v in self._parts.allowed(predicted).items()}
            answers = [
                self._check(learner, visit, found, number, allowed)
                for number in range(len(found.locations))
            ]
            results = list(map(_completed, answers, natural))
            values, errors = (_read(results, found, field) for field in ("value", "rmse"))
            misses = {name: np.abs(values[name] - predicted[name]) for name in values}
            rough = learner.learner.sampling_errors(predicted)
            least = {
                k: np.maximum(allowed[k], CONTRADICTING_ERRORS * np.hypot(errors[k], rough[k]))
                for k in values
            }
            is_wrong = any((misses[k] > least[k]).any() for k in values if self._parts.signs[k])
            if not is_wrong or self._left(visit) < SMALLEST_BUDGET * len(answers):
                break
            learner.learner.note_contradiction()
        self.checked = Checked(found, results)
        if is_wrong:
            regrets = {name: np.maximum(own, misses[name]) for name, own in regrets.items()}
        problems = [answer.shortfall.removesuffix(".") for answer in answers if answer.shortfall]
        problems += self._doubts(regrets, allowed, is_wrong)
        errors = {name: np.hypot(own, regrets[name]) for name, own in errors.items()}
        count, box = len(results), learner.box
        methods = " and ".join(dict.fromkeys(own.method for own in results))
        return Findings(
            self._estimates(learner, values, errors),
            METHOD,
            "; ".join(dict.fromkeys(problems)),
            sum(simulator.runs) - runs,
            math.nan,
            fallbacks=list(dict.fromkeys(note for own in results for note in own.fallbacks)),
            details={"locations": {k: _location(learner, found, k) for k in self._parts.signs}},
            reason=f"Searched {box.dimension} interval{'s' * (box.dimension > 1)} on a surrogate, "
            f"and checked {count} location{'s' * (count > 1)} by {methods}.",
            quantiles=learner.band(design, found),
        )

    def new_learner(self, design: Design, seed: tuple[int, ...]) -> BoxLearner:
        """One that has made its first few runs at a design."""
        study = self._study.beside(self._parts.requests, self._budget, seed)
        # As objectives, probabilities are searched as normal scores, however small.
        learner = BoxLearner(study, self._parts, 0, Uses((), (), list(self._parts.signs), {}))
        learner.start(design)
        return learner

    def search(
        self, learner: BoxLearner, visit: Visit, is_warm: bool = False
    ) -> tuple[Extremes, Values]:
        """Run rounds until two agree that no extreme is missed by much. Also gives by how much."""
        design, parts, box = visit.entry.design, self._parts, learner.box
        random = learner.learner.dimension - len(box.sides)
        first = FIRST_RUNS + RUNS_AN_INTERVAL * box.dimension + RUNS_A_VARIABLE * min(random, 30)
        runs, calm = max(first / 4, self._study.round_size), int(is_warm)
        reserve = self._left(visit) * (1 - SEARCH_SHARE) if self._budget < math.inf else 0.0
        if learner.is_certain:
            reserve = min(reserve, 2.0 * len(parts.signs))
        for number in range(MOST_ROUNDS):
            wanted = runs if number or learner.likely else max(first, runs)
            room = (self._left(visit) - reserve) / learner.learner.round_cost(100) * 100
            if (count := int(min(wanted, room))) >= 4 and (number or not is_warm):
                spread = count if learner.is_certain else learner.learner.designs_wanted(count)
                learner.run([design] * spread, count, False, lambda *_: self._advance(visit))
                self._refuse_failures(learner)
            learner.refocus(design)
            found = learner.extremes(design)
            regrets, rivals = learner.regrets(design, found)
            learner.likely = distinct([*found.locations, *rivals, *found.rivals])
            natural = [learner.learner.natural(learner.at(design, at)) for at in found.locations]
            allowed = parts.allowed(mixed(natural, found.shares))
            is_settled = self._study.task.by_tolerance and all(
                (own <= REGRET * visit.factor * allowed[name]).all()
                for name, own in regrets.items()
            )
            calm = calm + 1 if is_settled else 0
            if calm >= 2 or count < 4:
                break
            runs *= 1 if is_settled else MORE_RUNS
        return found, regrets

    def _refuse_failures(self, learner: BoxLearner) -> None:
        """A bound is over the whole box, so no part of that may be given up."""
        if learner.failed:
            simulator = self._study.simulator
            failure = simulator.last_failure(0)
            raise SampleError(
                f"the bounds need every part of the intervals, and {failure}", failure
            )

    def _check(
        self, learner: BoxLearner, visit: Visit, found: Extremes, number: int, allowed: Values
    ) -> Answer:
        """Estimate the parts that are extreme at one location."""
        requests, parts = [], self._parts
        for part in parts.requests:
            is_here, owner = found.shares[part.name][number] > 0, parts.owners[part.name]
            if not is_here.any():
                continue
            if part.has_tolerance and owner.name != part.name:
                rmse = np.where(is_here, allowed[part.name] / visit.factor, np.inf)
                part = Request(part.name, part.statistic, rmse.clip(1 / ANY, ANY))
            elif part.has_tolerance and not is_here.all():
                rmse = np.where(is_here, 1 / ANY if part.rmse is None else part.rmse, ANY)
                part = replace(part, rmse=rmse)
            requests.append(part)
        budget = max(self._left(visit) / (len(found.locations) - number), 2)
        if not any(own.has_tolerance for own in requests) and self._study.task.by_tolerance:
            budget = min(budget, max(USUAL_CHECK, *(own.minimum_samples for own in requests)))
        study = learner.study.beside(requests, budget)
        study.rescaling.limits = self.limits
        design = learner.at(visit.entry.design, found.locations[number])
        is_chosen = type(study.estimator) is Auto or self._given
        method = learner.learner.checker(design, budget, study) if is_chosen else None
        return study.estimate(
            design,
            factor=CHECKED * visit.factor,
            fresh=True,
            progress=lambda *_: self._advance(visit),
            method=method,
        )

    def _doubts(self, regrets: Values, allowed: Values, is_wrong: bool) -> list[str]:
        if is_wrong:
            return ["the check contradicts the surrogate, so an extreme may lie elsewhere"]
        return [
            f"the search may have missed the extreme of {self._parts.owners[name].name!r} by "
            f"{own.max():.2g}, which is too much for its tolerance"
            for name, own in regrets.items()
            if (own > REGRET * allowed[name]).any()
        ]

    def _estimates(
        self, learner: BoxLearner, values: Values, errors: Values
    ) -> dict[str, Estimate]:
        assert self.checked is not None
        (found, results), parts, estimates = self.checked, self._parts, {}
        whole, rmse = parts.combined(values), parts.propagated(values, errors)
        for request in parts.asked:
            name = request.name
            own = [part for part, owner in parts.owners.items() if owner is request]
            signed, shape = [part for part in own if parts.signs[part]], np.shape(whole[name])
            checked = [result[part] for result in results for part in own]
            estimates[name] = Estimate(
                shaped(np.ravel(whole[name]), shape),
                shaped(np.ravel(rmse[name]), shape),
                {},
                {},
                min(float(np.min(each._dof)) for each in checked),
                max(each._bounds for each in checked) if own == [name] else (-math.inf, math.inf),
                location=_location(learner, found, signed[0]) if len(signed) == 1 else {},
            )
        return estimates

    def _left(self, visit: Visit) -> float:
        return self._budget - visit.spent()

    def _advance(self, visit: Visit) -> None:
        visit.progress(visit.spent(), self._budget if self._budget < math.inf else 0.0)


def _completed(answer: Answer, predicted: Values) -> Result:
    """With the surrogate's value for each part that was not checked."""
    guesses = {name: Estimate(own, ANY + 0 * own, {}, {}) for name, own in predicted.items()}
    return replace(answer.result, _estimates=guesses | dict(answer.result))


def _read(results: Sequence[Result], found: Extremes, field: str) -> dict[str, NDArray]:
    rows = [{name: getattr(own, field) for name, own in result.items()} for result in results]
    return mixed(rows, found.shares)


def _location(learner: BoxLearner, found: Extremes, part: str) -> dict:
    return learner.box.labelled(found.locations[found.shares[part].argmax(axis=0)])
