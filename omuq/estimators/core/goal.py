"""What the loop is asked for, and the controls that it may be given."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from ..request import Request
from .fitting.evaluations import Corrector
from .fitting.fit import Summary
from .groups import Group, Scheme, Source
from .sample_budget import SampleBudget


@dataclass(frozen=True)
class Goal:
    """What one estimate is after."""

    requests: Sequence[Request]
    #: Multiplies the tolerances.
    factor: float
    pilot: int
    #: The user's own choice of that, or 0. It also holds for a design that has runs already.
    asked_pilot: int
    #: Gives the method's schemes, from the simplest on. They depend on the measured costs, and
    #: on the low-fidelity models that are kept, if not all are.
    schemes: Callable[[Collection[int] | None], Sequence[Scheme]]
    #: The low-fidelity models, if they are more than the ``most_low_fidelity`` that can be kept.
    candidates: Sequence[Source]
    most_low_fidelity: int
    #: The summaries at the neighbour, by ``summary_key``.
    earlier: Mapping[Hashable, Summary]
    #: Told the cost that is expected to remain.
    forecast: Callable[[float], None]
    #: The most runs that are asked for because the model might part from a surrogate that fits.
    patience: int
    #: The same for one that has learned the model all but exactly.
    least_patience: int
    #: Gives the groups with their accidents told apart, told whether there are surrogates.
    surveyed: Callable[[SampleBudget, bool], Sequence[Group]]


class Controls(Protocol):
    """Surrogates whose statistics are known."""

    #: Whether they improve with the runs.
    learns: bool

    def place(self, budget: SampleBudget, plain_runs: float) -> None:
        """Make those that choose their own points, given the runs that plain sampling needs."""

    def corrector(
        self, budget: SampleBudget, groups: Sequence[Group], growth: float
    ) -> Corrector | None:
        """Their corrections. One whose runs have grown by the factor ``growth`` learns anew."""

    def sharpen(self, budget: SampleBudget) -> bool:
        """Compute their statistics more finely, if that can be done."""

    @property
    def tail_runs(self) -> int:
        """The runs that have tried them beyond the plain runs, in the tail stratum."""

    def tail_runs_due(self, runs: float, remaining: float) -> int:
        """The first such runs, if they are still to come, in an estimate of so many runs."""

    def far_miss(self, budget: SampleBudget) -> float:
        """The most that they miss of runs far out along each input, in the outputs' deviations."""

    def sample_tail(self, budget: SampleBudget, count: int) -> bool:
        """Make so many more of them, if that can be done."""


#: Told what an estimate is expected to cost in all without controls, it may give some. The cost is
#: infinite if the budget will end the estimate.
Offer = Callable[[float], Controls | None]
