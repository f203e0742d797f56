"""A driver's model whose estimators give what they have learned, and then check it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from ...estimators.gradient_based.tracker import Tracker
from ...estimators.links import Uses
from ...estimators.local.learner import Learner
from ...estimators.results.result import Result
from ...estimators.visit import Method
from ...models.failures import FailureWarning, SampleError
from ...optimizers.problem import Response
from .. import compat
from ..component.estimator_comp import FailedDesign
from ..component.steering import steer
from ..nesting import path_of
from ..ranks import Returned
from .driver_variables import Checkpoint, DriverVariables
from .noise_propagation import NoiseSources
from .outer_derivatives import uses_of

#: The most of a budget that is kept back for the final check.
LARGEST_RESERVE = 0.5
#: What an estimator may spend on the check of a design that is of no use.
TOKEN_CHECK = 100

Own = TypeVar("Own", Learner, Tracker)
#: Is given the model, and a function that brings that to the end of a round.
OnRound = Callable[[Any, Callable[[], None]], None]


@contextlib.contextmanager
def failing_design(component: Any) -> Iterator[None]:
    """Errors in the block name the component, and a failed sample fails the design."""
    try:
        with component._naming_errors():
            yield
    except SampleError as error:
        raise FailedDesign(f"{component.msginfo}: {error}", error.failure) from None


class SteeredModel(Generic[Own]):
    """Under MPI a learner lives where its component works, and all ranks get the same answers.

    Attributes
    ----------
    first_failure : str
        Why the first design that failed did.
    """

    def __init__(
        self,
        variables: DriverVariables,
        sources: NoiseSources,
        budget: float,
        on_round: OnRound,
        learner_of: Callable[[Any, Uses], Own],
    ) -> None:
        self._variables, self._sources = variables, sources
        self._budget, self._on_round = budget, on_round
        self._learners: dict[Any, Own] = {}
        self._uses = uses_of(variables, sources)

        def begin(component: Any) -> None:
            with component._naming_errors():
                self._learners[component] = learner_of(component, self._uses(component))

        sources.gather(begin)
        self._designs: dict[Any, Mapping[str, Any]] = {}
        self._checks: dict[Any, Result] = {}
        self._warned: set[Any] = set()
        # A run that a component made at setup counts, if it has estimated nothing since.
        self._spent_before = sum(sources.gather(lambda c: c.total_cost * bool(c._history)).values())
        self.first_failure = ""

    @property
    def spent(self) -> float:
        """The cost of all estimators since the driver began."""
        return sum(self._sources.gather(lambda c: c.total_cost).values()) - self._spent_before

    def check_cost(self) -> float:
        """About what the final check would cost."""
        return sum(self._each(lambda learner: learner.check_cost()))

    def left(self) -> float:
        """What may yet be spent before that."""
        return self._budget - self.spent - min(self.check_cost(), LARGEST_RESERVE * self._budget)

    def give_up(self) -> None:
        self._budget = min(self._budget, self.spent + TOKEN_CHECK * len(self._sources.outputs))

    def close_account(self) -> None:
        """Before a check, book any runs that no round has."""

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """Inside the block, fresh estimates have the surrogates' help and keep to the budget."""
        costs = self._sources.gather(lambda component: self._learners[component].check_cost())
        waiting = {component: costs[path_of(component)] for component in self._learners}
        # Ranks check at the same time, so each has its part of what is left from the outset.
        part = sum(waiting.values()) / (sum(costs.values()) or 1.0) or 1.0
        left, before = part * (self._budget - self.spent), self._cost_here()

        def checker(component: Any, design: Mapping[str, Any]) -> Method:
            others = sum(waiting.values()) or 1.0
            share = waiting.pop(component, others) / others
            budget = share * (left - (self._cost_here() - before))
            component._study.rescaling.limits = self._uses(component).limits
            return self._learners[component].checker(design, budget)

        try:
            with steer(self._learners, check=checker):
                yield
        finally:
            for component, learner in self._learners.items():
                component._study.rescaling.limits = {}
                learner.skip_failures()

    def as_seen(self, checked: Response | None) -> Response | None:
        """The check that has just been made, with probabilities as the search sees them."""
        self._checks = {}
        if checked is None or not all(self._each(lambda learner: learner.started)):
            return checked
        if not any(self._each(lambda learner: learner.is_linked)):
            return checked
        self._checks = {component: component.result for component in self._learners}
        seen = {c: learner.as_seen(self._checks[c]) for c, learner in self._learners.items()}
        checkpoint, scales = Checkpoint(self._variables.model), self._variables.scales
        try:
            with steer(self._learners, predict=lambda c, _: seen[c][0]), np.errstate(all="ignore"):
                self._sources.run_unrecorded()
                values = self._variables.values()
                errors = self._sources.propagated(
                    values, self._sources.gather(lambda c: seen[c][1])
                )
        finally:
            checkpoint.restore()
        return Response(scales.divided(values), scales.divided(errors), checked.accurate)

    def believe_check(self) -> None:
        """Move the statistics to those of the latest check."""

        def believe(component: Any) -> None:
            if component in self._checks:
                self._learners[component].believe(self._checks[component])

        self._sources.gather(believe)

    def _each(self, action: Callable[[Own], Returned]) -> list[Returned]:
        return list(self._sources.gather(lambda c: action(self._learners[c])).values())

    def _account(self, component: Any) -> None:
        component._result = result = self._learners[component].account(self._designs[component])
        component._book(result)
        self._warn_of_failures(component, result)
        for name, estimate in result.items():
            compat.outputs_of(component)[f"{name}_rmse"] = estimate.rmse

    def _warn_of_failures(self, component: Any, result: Result) -> None:
        """Once in a search. Under "raise", the driver tells of the designs that failed."""
        simulator = component._study.simulator
        if result.failures and simulator.policy.action != "raise" and component not in self._warned:
            self._warned.add(component)
            runs = sum(result.runs_by_model.values())
            note = simulator.policy.describe(result.failures, runs, simulator.names[0])
            component._tell(note, FailureWarning)

    def _cost_here(self) -> float:
        return sum(component.total_cost for component in self._learners)
