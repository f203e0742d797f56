"""FORM and SORM at work in a study: what they refuse, and what they report."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ...models.failures import SampleError
from ...statistics.base import Statistic
from ...statistics.limit_states import LimitStates
from ...surrogates.variables import Variables
from ..account import without_errors
from ..results.result import DesignPoint
from ..visit import Findings, Task, Visit
from .events import FURTHEST, described, events_of, likeliest, unused_models
from .failure_modes import Modes, find_modes
from .score_model import OutOfRuns, ScoreModel
from .tangent_regions import union_probability

MOST_VARIABLES = 5000
SAMPLING = "omuq.MFIS() or omuq.SubsetSimulation()"
FAULTS = {
    "flat": "its limit state has no slope",
    "failing": "the model fails on the way",
    "lost": "the search did not converge, as at a kink or in noise",
}


class Approximation:
    """Gives the probability beyond the design points' planes, or if ``curved`` paraboloids."""

    reuses = False

    def __init__(self, task: Task, curved: bool) -> None:
        self._task, self._curved, self._name = task, curved, "SORM" if curved else "FORM"
        events_of(task.requests, self._name)
        if (dimension := task.variables.dimension) > MOST_VARIABLES:
            raise ValueError(
                f"{self._name} takes at most {MOST_VARIABLES:,} random variables, not "
                f"{dimension:,}. Use omuq.SubsetSimulation()."
            )
        if discrete := _discrete(task.variables):
            raise ValueError(
                f"{self._name} needs continuous inputs, and {discrete[0]!r} is discrete. Use "
                f"{SAMPLING}, or fit a continuous distribution."
            )

    def estimate(self, visit: Visit) -> Findings:
        """Search a design for the design points of every event."""
        task, model, name = self._task, ScoreModel(self._task, visit), self._name
        self._problems: dict[str, None] = {}
        self._notes = dict.fromkeys(unused_models(task))
        known_failures = len(task.simulator.failures)
        found = {k: self._event(e, model, visit) for k, e in events_of(task.requests, name).items()}
        if (failures := task.simulator.failures[known_failures:]) and (
            task.simulator.policy.action == "raise"
        ):
            raise SampleError(str(failures[0]), failures[0])
        estimates, problems = without_errors(
            task.requests,
            model.layout.shapes,
            lambda term: found[term.key][0],
            f"{name} gives no error. Use {SAMPLING}",
        )
        for request in task.requests:
            points = [point for term in request.statistic.terms for point in found[term.key][1]]
            own = estimates[request.name]
            estimates[request.name] = replace(own, design_points=likeliest(points))
        surface = "paraboloids" if self._curved else "planes"
        notes = [
            f"{name} is an approximation by {surface} at the design points that it found, and can "
            f"be far off. Check it with {SAMPLING}, whose errors are true.",
            *self._notes,
        ]
        shortfall, runs = "; ".join([*self._problems, *problems]), len(visit.entry.placed)
        return Findings(estimates, name, shortfall, runs, math.nan, False, notes)

    def _event(
        self, event: Statistic, model: ScoreModel, visit: Visit
    ) -> tuple[NDArray, list[DesignPoint]]:
        states, chances, points = LimitStates(event, model.layout.shapes), [], []
        for element in range(len(states.cut_sets)):
            try:
                modes = find_modes(model, states, element, self._curved)
            except OutOfRuns:
                self._problems[f"the budget of {self._task.budget:g} is spent"] = None
                chances.append(math.nan)
                continue
            chances.append(self._chance(event, modes))
            points += [described(self._task, visit.entry.design, *p, element) for p in modes.points]
        return np.reshape(chances, event.shape(model.layout.shapes)), points

    def _chance(self, event: Statistic, modes: Modes) -> float:
        if modes.has_corner:
            self._notes[f"A corner of {event!r} is taken as made of planes."] = None
        if modes.is_diffuse:
            text = f"the limit of {event!r} curves around the medians, so no point stands for it"
            self._problems[f"{text}. Use {SAMPLING}"] = None
        if modes.is_hasty:
            self._problems["the budget ended the search for further design points"] = None
        if faults := [FAULTS[ending] for ending in modes.endings if ending in FAULTS]:
            missed = "may have missed a design point" if modes.points else "found no design point"
            self._problems[f"{self._name} {missed} of {event!r}: {faults[0]}. Use {SAMPLING}"] = (
                None
            )
        chance, least = union_probability(modes.regions), float(ndtr(-FURTHEST))
        if modes.points or faults:
            return chance if modes.points else math.nan
        side = "always happens" if chance > 0.5 else "does not happen"
        text = f"{event!r} {side} within {FURTHEST:g} standard deviations, so its value is a bound"
        self._problems[text] = None
        return 1 - least if chance > 0.5 else least


def _discrete(variables: Variables) -> list[str]:
    """The variables that stand still under any small move, and yet vary."""
    scores = np.outer([-2.9, -1.1, -0.3, 0.4, 1.3, 3.1], np.ones(variables.dimension))
    points = variables.at_scores(scores)
    is_still = (points == variables.at_scores(scores + 1e-7)).sum(axis=0) >= len(scores) - 1
    varies = variables.ranges(1e-9)[0] > 1e-8 * np.abs(points).max(axis=0)
    return [label for label, own in zip(variables.labels, is_still & varies, strict=True) if own]
