"""The final check of a search: fresh runs, with its surrogate as a control variate."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from numpy.typing import NDArray

from ...surrogates.base import Fitted, FittedFunction, ModelEvaluator, Surrogate
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..choosing.auto import Auto
from ..choosing.enumeration import Enumeration
from ..controls.control_spec import ControlSpec
from ..core.groups import Scheme, Source
from ..core.stopping_rule import SURROGATE_PATIENCE
from ..methods.mfis import MFIS
from ..methods.monte_carlo import MonteCarlo
from ..methods.multifidelity import multifidelity_schemes
from ..sampling import Sampling
from ..study import Study
from ..visit import Method

#: The least patience with a surrogate, however many runs nearby it has predicted.
LEAST_PATIENCE = 26
#: With more random variables, a search's surrogate finds a tail better than a new Kriging model.
MOST_KRIGED = 12


class Learned(Surrogate, FittedFunction):
    """A function that owes nothing to the runs that it is to control."""

    _learns = False

    @property
    def _key(self) -> Hashable:
        return id(self)

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        return self

    def __repr__(self) -> str:
        return "the search's surrogate"


def patience(tried: float) -> int:
    """The runs that a surrogate must fit in the check, after it was tried on so many nearby."""
    return int(max(SURROGATE_PATIENCE - 4 * tried, LEAST_PATIENCE))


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


def check_method(
    study: Study,
    budget: float,
    predict: Callable[[NDArray], NDArray] | None,
    cheap_model: int | None,
    tried: float,
    seeks_tails: bool = False,
) -> Method:
    """What estimates a design on fresh runs, for at most ``budget``.

    ``predict`` gives the outputs in the model's units, if a search has learned them.
    """
    task = replace(study.task, budget=max(min(budget, study.budget), 2), is_check=True)
    spec, simulator = study.estimator._estimator_spec, study.simulator
    if spec.seeks_tails and (own := study.estimator._own_method(task)):
        return own
    if type(study.estimator) is Auto and (exact := Enumeration.of(task)):
        return exact
    if predict is None:
        return Sampling(MonteCarlo(), task)

    def rescaled(points: NDArray) -> NDArray:
        return Layout(simulator.known_shapes, simulator.exponents).rescaled(predict(points))

    if seeks_tails:
        is_wide = task.variables.dimension > MOST_KRIGED
        # What importance sampling refuses is left to plain sampling.
        with contextlib.suppress(ValueError):
            return MFIS(Learned(rescaled) if is_wide else None)._own_method(task)
    sampler = "random" if type(study.estimator) is Auto else spec.sampler
    return Sampling(Validation(Learned(rescaled), sampler, cheap_model, tried), task)  # type: ignore[arg-type]
