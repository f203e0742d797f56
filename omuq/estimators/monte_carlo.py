"""Plain sampling of the high-fidelity model."""

from collections.abc import Sequence
from typing import Literal

from ..inputs.samplers import SAMPLERS
from .base import SamplingEstimator
from .core.groups import Scheme, Source


class MonteCarlo(SamplingEstimator):
    """Samples the high-fidelity model alone. Low-fidelity models and other designs are not used.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        Independent samples, scrambled Sobol' points or Latin hypercubes. The last two take their
        error from at least 16 independent replicates.
    pilot : int, optional
        The samples taken before anything is judged.
    """

    def __init__(
        self, sampler: Literal["random", "sobol", "lhs"] = "random", *, pilot: int | None = None
    ) -> None:
        super().__init__(pilot=pilot)
        if not isinstance(sampler, str) or sampler not in SAMPLERS:
            raise ValueError(
                f"MonteCarlo: sampler must be 'random', 'sobol' or 'lhs', not {sampler!r}."
            )
        self._sampler = sampler

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
