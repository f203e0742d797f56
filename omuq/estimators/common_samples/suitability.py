"""Which estimators can keep their samples from one design to the next, and in what form."""

from collections.abc import Sequence

from ...inputs.samplers import REPLICATES, SOBOL_DIMENSIONS
from ..base import SamplingEstimator
from ..choosing.auto import Auto
from ..core.groups import Scheme, Source
from ..methods.information_reuse import InformationReuse
from ..methods.multifidelity import multifidelity_schemes

INSTEAD = "Use omuq.MonteCarlo('sobol'), omuq.Multifidelity() or the default estimator"


def check_suitable(estimator: SamplingEstimator) -> None:
    """Refuse an estimator whose method is lost on common random numbers."""
    if isinstance(estimator, Auto):
        return
    if estimator._estimator_spec.seeks_tails:
        reason = "it chooses its runs anew for the tail of each design"
    elif estimator._estimator_spec.controls:
        reason = "it makes a new surrogate at each design, so its statistics would not be smooth"
    elif isinstance(estimator, InformationReuse):
        reason = "an earlier design has the same samples, and so nothing to add"
    else:
        return
    raise ValueError(
        f"{estimator!r} cannot work with common_samples=True: {reason}. {INSTEAD}, or leave "
        "common_samples out and choose one of omuq's drivers."
    )


def can_be_replaced(estimator: SamplingEstimator) -> bool:
    """Whether a few plain samples can stand in for it, as they cannot for a rule or a rare tail."""
    spec = estimator._estimator_spec
    return spec.samples and not spec.seeks_tails


class WithinDesign(SamplingEstimator):
    """The schemes of an estimator that need no neighbour, without any surrogates.

    A ``rough`` estimate, one of many that are averaged, takes a smaller pilot.
    """

    def __init__(self, estimator: SamplingEstimator, dimension: int, rough: bool) -> None:
        self._estimator = None if isinstance(estimator, Auto) else estimator
        spec = estimator._estimator_spec
        self._specify(sampler=spec.sampler, pilot=spec.pilot or (REPLICATES if rough else None))
        if self._estimator:
            method = None if spec.controls else spec.method
            self._specify(most_low_fidelity=spec.most_low_fidelity, method=method)
        elif spec.sampler not in ("sobol", "lhs"):
            self._specify(sampler="sobol" if dimension <= SOBOL_DIMENSIONS else "lhs")

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> Sequence[Scheme]:
        if self._estimator is None:
            return multifidelity_schemes(models)
        return self._estimator.schemes(models, [])

    def __repr__(self) -> str:
        return repr(self._estimator or Auto())
