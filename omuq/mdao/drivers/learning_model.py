"""A driver's model with a surrogate in each of its estimators."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

from ...estimators.intervals.bounded_study import BoundedStudy
from ...estimators.intervals.under_drivers import LearnedScenarios
from ...estimators.links import Uses
from ...estimators.local.common_runs import Samples
from ...estimators.local.learner import Learner
from ...estimators.study import Study
from ...reporting.progress import ProgressBar
from ...surrogates.jackknifed.ensemble import FOLDS
from ..component.steering import steer
from .driver_variables import Checkpoint, DriverVariables
from .noise_propagation import NoiseSources
from .steered_model import OnRound, SteeredModel, failing_design

FEWEST_RUNS, MOST_RUNS = 6, 200_000


class LearningModel(SteeredModel[Learner]):
    """The whole outer model, as a trust region sees it.

    ``on_round`` is called with it, and a function that brings it to the end of a round.
    """

    members = FOLDS

    def __init__(
        self, variables: DriverVariables, sources: NoiseSources, budget: float, on_round: OnRound
    ) -> None:
        free_variables = int(np.count_nonzero(variables.lower < variables.upper))
        super().__init__(
            variables,
            sources,
            budget,
            on_round,
            lambda c, uses: _learner(c._study, free_variables, uses),
        )
        self._member: int | Samples | None = None
        #: Whether probabilities are given as they are, for a record.
        self._is_natural = False
        dimension = max(self._each(lambda learner: learner.dimension))
        sizes = sources.gather(lambda component: component._study.round_size).values()
        self._wave = max(sizes)
        self.least_runs = max(free_variables + math.ceil(dimension / 2) + 1, FEWEST_RUNS, *sizes)

    def start(self, design: np.ndarray) -> bool:
        self._each(lambda learner: learner.forget())
        started = self.predict(design, None) is not None
        if started:
            self._sources.gather(self._account)
        return started

    def generator(self) -> np.random.Generator:
        return self._each(lambda learner: learner.generator)[0]

    def predict(self, design: np.ndarray, member: int | Samples | None) -> np.ndarray | None:
        self._variables.set_design(design)
        checkpoint, self._member = Checkpoint(self._variables.model), member
        try:
            with steer(self._learners, predict=self._statistics), np.errstate(all="ignore"):
                self._sources.run_unrecorded()
            if np.isfinite(values := self._variables.values()).all():
                self._variables.scales.notice(values)
                return self._variables.scales.divided(values)
            reason = "the objective or a constraint is not finite"
        except om.AnalysisError as error:
            reason = str(error) or type(error).__name__
        checkpoint.restore()
        self._reason = reason
        if not all(self._each(lambda learner: learner.started)):
            self.first_failure = self.first_failure or reason
        return None

    def measure(
        self, designs: Sequence[np.ndarray], samples: int, draw: int
    ) -> list[np.ndarray | None] | None:
        common = Samples(samples, draw)
        if len(designs) * sum(self._each(lambda own: own.common_cost(common))) > self.left():
            return None
        inputs = [given for given in map(self._inputs, designs) if given is not None]
        self._sources.gather(lambda c: self._learners[c].run_common([i[c] for i in inputs], common))
        return [self.predict(design, common) for design in designs]

    def tolerances(self, design: np.ndarray) -> np.ndarray:
        if self.predict(design, None) is None:
            return np.zeros(1 + len(self._variables.constraint_lower))
        allowed = self._sources.gather(lambda c: self._learners[c].tolerances(self._designs[c]))
        with steer(self._learners, predict=self._statistics):
            errors = self._sources.propagated(self._variables.values(), allowed)
        return self._variables.scales.divided(errors)

    def runs_nearby(self) -> float:
        return min(self._each(lambda learner: learner.runs_nearby))

    def runs_wanted(self) -> float:
        return max(self._each(lambda learner: learner.residual_runs))

    def misfit(self) -> float:
        return max(self._each(lambda learner: learner.misfit()))

    def chance_share(self) -> float:
        return max(self._each(lambda learner: learner.chance_share()))

    def affordable(self, runs: int) -> int:
        left, wanted, runs = self.left(), runs, math.ceil(runs / self._wave) * self._wave
        runs = runs if wanted > 1 else wanted
        while runs and (cost := self._round_cost(runs)) > left:
            runs = max(min(int(runs * left / cost), runs - 1), 0)
        return runs if runs >= min(wanted, FEWEST_RUNS // 2) else 0

    def most_runs(self) -> int:
        plain = max(self._each(lambda learner: learner.plain_runs))
        return int(min(max(4 * self.least_runs, 4 * plain), max(MOST_RUNS, self.least_runs)))

    def designs_wanted(self, runs: int) -> int:
        return max(self._each(lambda learner: learner.designs_wanted(runs)))

    def run(self, designs: Sequence[np.ndarray], runs: int, favoured: bool) -> list[bool | None]:
        found = enumerate(map(self._inputs, designs))
        inputs = {number: given for number, given in found if given is not None}
        failed: list[bool | None] = [None if n in inputs else True for n in range(len(designs))]
        if len(inputs) < len(designs):
            self.first_failure = self.first_failure or self._reason

        def spend(component: Any) -> tuple[list[bool | None], str]:
            own, known = [given[component] for given in inputs.values()], len(component.failures)
            with ProgressBar(component.pathname, component.options["progress"]) as bar:
                lost = self._learners[component].run(own, runs, favoured, bar)
            return lost, str(component.failures[known]) if any(lost) else ""

        for lost, reason in self._sources.gather(spend).values() if inputs else ():
            for number, outcome in zip(inputs, lost, strict=True):
                failed[number] = failed[number] or (failed[number] if outcome is None else outcome)
            self.first_failure = self.first_failure or reason
        return failed

    def focus(self, centre: np.ndarray, scatter: Sequence[np.ndarray], tune: bool) -> None:
        around = [given for given in map(self._inputs, scatter) if given is not None]
        if (middle := self._inputs(centre)) is not None:
            self._sources.gather(
                lambda c: self._learners[c].focus(middle[c], [given[c] for given in around], tune)
            )

    def note_contradiction(self) -> None:
        self._each(lambda learner: learner.note_contradiction())
        self.believe_check()

    def record(self, design: np.ndarray) -> None:
        def settle() -> None:
            self._is_natural = True
            try:
                self.predict(design, None)
            finally:
                self._is_natural = False
            self._sources.gather(self._account)

        self._on_round(self, settle)

    def _round_cost(self, runs: int) -> float:
        return sum(self._each(lambda learner: learner.round_cost(runs)))

    def _statistics(self, component: Any, design: Mapping[str, Any]) -> dict[str, NDArray]:
        learner, self._designs[component] = self._learners[component], design
        if not learner.started or isinstance(self._member, Samples):
            with failing_design(component):
                if learner.started:
                    return learner.statistics(design, self._member)
                learner.start(design, self._budget)
        if self._is_natural:
            return learner.natural(design)
        return learner.statistics(design, self._member)

    def _inputs(self, design: np.ndarray) -> dict[Any, Mapping[str, Any]] | None:
        """What each learner of this rank is given at a design."""
        return None if self.predict(design, None) is None else dict(self._designs)


def _learner(study: Study, free_variables: int, uses: Uses) -> Learner:
    if isinstance(study, BoundedStudy):
        return cast(Learner, LearnedScenarios(study, free_variables, uses))
    return Learner(study, free_variables, uses)
