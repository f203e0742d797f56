"""The final check of a trust region: fresh runs, with its surrogate as a control variate."""

from collections.abc import Hashable, Sequence

from ...surrogates.base import Fitted, FittedFunction, ModelEvaluator, Surrogate
from ...surrogates.variables import Variables
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..controls.control_spec import ControlSpec
from ..core.groups import Scheme, Source
from ..core.stopping_rule import SURROGATE_PATIENCE
from ..methods.multifidelity import multifidelity_schemes

#: The least patience with a surrogate, however many runs nearby it has predicted.
LEAST_PATIENCE = 40


class Learned(Surrogate, FittedFunction):
    """A function that owes nothing to the runs that it is to control."""

    _learns = False

    @property
    def _key(self) -> Hashable:
        return id(self)

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        return self

    def __repr__(self) -> str:
        return "the trust region's surrogate"


def patience(tried: float) -> int:
    """The runs that a surrogate must fit in the check, after it was tried on so many nearby."""
    return int(max(SURROGATE_PATIENCE - 2 * tried, LEAST_PATIENCE))


class Validation(SamplingEstimator):
    """Samples what the surrogate fails to predict, with the cheaper model that has served it."""

    _estimator_spec = EstimatorSpec(method="SurrogateCV", most_low_fidelity=10**6)

    def __init__(
        self, surrogate: Learned, sampler: Sampler, cheap_model: int | None, tried: float
    ) -> None:
        super().__init__(sampler)
        self._specify(controls=ControlSpec((surrogate,)), patience=patience(tried))
        self._cheap_model = cheap_model

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return multifidelity_schemes([s for s in models if s.model in (0, self._cheap_model)])
