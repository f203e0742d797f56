"""What a method is given to estimate one design, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..models.simulator import Simulator
from ..surrogates.variables import Variables
from .request import Request
from .results.result import Estimate
from .storage.cache import Entry

#: Told the cost spent on an estimate, and the cost that it is expected to reach.
Progress = Callable[[float, float], None]


@dataclass(frozen=True)
class Task:
    """What a method is bound to. It is the same at every design of a study."""

    simulator: Simulator
    variables: Variables
    requests: Sequence[Request]
    budget: float
    round_size: int
    #: Whether it is a final check, of a design about which a search has run the model already.
    is_check: bool = field(default=False, kw_only=True)

    @property
    def by_tolerance(self) -> bool:
        """Whether any statistic has a tolerance."""
        return any(request.has_tolerance for request in self.requests)

    @property
    def minimum_samples(self) -> int:
        """The fewest plain samples that the statistics need."""
        return max(request.minimum_samples for request in self.requests)


@dataclass(frozen=True)
class Visit:
    """One call for an estimate."""

    #: What is known at the design. The method adds its runs and summaries when it succeeds.
    entry: Entry
    #: Multiplies the tolerances.
    factor: float
    #: Whether nothing already known is to be used.
    fresh: bool
    #: Gives the cost of this call so far.
    spent: Callable[[], float]
    progress: Progress
    #: Gives up to so many of the nearest other designs, with their runs.
    nearest: Callable[[int], Sequence[Entry]] = lambda count: ()


@dataclass(frozen=True)
class Findings:
    """A result, before it is charged."""

    estimates: Mapping[str, Estimate]
    method: str
    #: What keeps it from having converged, or nothing.
    shortfall: str
    #: The runs that it rests on, of all models.
    runs: int
    monte_carlo_cost: float
    reused: bool = False
    fallbacks: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    reason: str = ""
    #: As ``Result._quantiles``.
    quantiles: Mapping[str, Any] = field(default_factory=dict)


class Method(Protocol):
    """An estimator, bound to the models and the statistics of a study."""

    #: Whether it may use a neighbour.
    reuses: bool

    def estimate(self, visit: Visit) -> Findings:
        """Spend runs at a design."""
