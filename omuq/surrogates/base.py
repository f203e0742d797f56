"""What the estimators need of a surrogate.

*Points* have the shape (samples, dimension), as ``Variables`` lays them out. *Values* have the
shape (samples, width): the elements of all the outputs, side by side, as ``Layout`` lays them out.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from ..models.derivatives.jacobians import Jacobians
from ..models.run_table import RunTable
from ..statistics.tags import kind_of, settings_of
from .layout import Layout
from .variables import Variables


class Fitted(ABC):
    """A function of the random variables that is cheap to evaluate."""

    #: What was chosen in making it, such as a degree, for ``Result.details``. Plain data.
    details: Mapping[str, Any] = {}

    @abstractmethod
    def predict(self, points: NDArray) -> NDArray:
        """The values at the points, in bounded memory however many there are."""

    def moments(self) -> tuple[NDArray, NDArray] | None:
        """The exact mean and variance of each column of the values, if they are known."""
        return None


class FittedFunction(Fitted):
    """One of which nothing is known but its values. The function must bound its own memory."""

    def __init__(self, function: Callable[[NDArray], NDArray]) -> None:
        self._function = function

    def predict(self, points: NDArray) -> NDArray:
        return self._function(points)


@dataclass(frozen=True)
class Pilot:
    """The random runs that an estimate has made before it places a surrogate."""

    runs: RunTable
    #: The cost that may still be spent; infinite without a budget.
    remaining: float
    #: The runs that plain sampling would need for the tolerances; infinite without any.
    plain_runs: float
    #: Whether only work that an earlier visit has paid for may be used.
    paid_only: bool = False


class ModelEvaluator(Protocol):
    """One model at one design, for a surrogate that is not trained on random samples."""

    #: The non-random inputs.
    design: Mapping[str, Any]
    #: None unless the surrogate is to serve as a control.
    pilot: Pilot | None

    @property
    def layout(self) -> Layout:
        """The outputs."""

    @property
    def jacobians(self) -> Jacobians:
        """The model's derivatives by the random variables."""

    def inputs(self, points: NDArray) -> dict[str, NDArray]:
        """What the model would be given for each random input, one row a point."""

    def run(self, points: NDArray) -> NDArray:
        """The values at the points. A point that has been run before is not paid for again."""

    def gradients(self, points: NDArray) -> NDArray | None:
        """The model's own derivatives, (samples, width, dimension), or None if any fails."""

    def has_paid(self, label: str, key: str) -> bool:
        """Whether ``paid`` would be free."""

    def paid(self, label: str, key: str, cost: float, compute: Callable[[], NDArray]) -> NDArray:
        """The result of other work, which is done, and charged under ``label``, once a key."""


class Surrogate:
    """The settings of a kind of surrogate. It holds no state, and can serve several studies."""

    #: The most runs that are worth training on. More would take long and teach little.
    _most_points = 4096

    @property
    def _learns(self) -> bool:
        """Whether it is made by ``_train``, or else by ``_place``."""
        return True

    @property
    def _key(self) -> Hashable:
        """Equal for two surrogates that come to the same."""
        return kind_of(self), tuple(sorted(settings_of(self).items()))

    def _check(self, variables: Variables) -> None:
        """Refuse, before any run, what cannot work for these variables."""

    def _check_evaluator(self, variables: Variables, evaluator: ModelEvaluator) -> None:
        """Refuse the mistakes that only the design and the outputs show. It charges nothing."""
        if not (self._learns or self._placed_cost(variables)):
            self._place(variables, evaluator).predict(variables.points(variables.space.medians()))

    def _placed_cost(self, variables: Variables) -> float:
        """What ``_place`` may cost whatever the pilot says, in runs of its model."""
        return 0.0

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        """Build the surrogate from runs at points of its own choosing, or from none."""
        raise NotImplementedError

    def _train(self, variables: Variables, points: NDArray, values: NDArray) -> Fitted:
        """Learn from runs at random points: one or more, however few for the dimension."""
        raise NotImplementedError
