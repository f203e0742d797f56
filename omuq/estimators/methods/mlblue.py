"""The multilevel best linear unbiased estimator."""

import itertools
from collections.abc import Sequence
from typing import Any

from ...statistics.tags import Tag
from ..base import EstimatorSpec, Sampler, SamplingEstimator, low_fidelity_subsets
from ..controls.control_spec import ControlSpec, read_surrogates
from ..core.groups import Scheme, Source
from .multifidelity import multifidelity_schemes


class MLBLUE(SamplingEstimator):
    """Runs any set of the models on shared samples (Schaden and Ullmann 2020).

    It suits low-fidelity models with no natural order, such as several that each have a part of the
    physics. Of more than four, the four that do best on the pilot are kept.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.
    surrogate : surrogate or list of surrogates, optional
        As for ``SurrogateCV``. One is learned of each model, and all of them control every group.

    Examples
    --------
    Each low-fidelity model has one part of exp(u), whose mean on [0, 1] is e - 1.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> fine = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, name="fine")
    >>> even = omuq.FunctionModel(lambda u: {"y": np.cosh(u)}, name="even", cost=0.05)
    >>> odd = omuq.FunctionModel(lambda u: {"y": np.sinh(u)}, name="odd", cost=0.05)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"low_fidelity": [even, odd], "estimator": omuq.MLBLUE()}
    >>> result = omuq.estimate(fine, inputs, statistics, **options, budget=100, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("MLBLUE")
    _estimator_spec = EstimatorSpec(needs_low_fidelity=True, most_low_fidelity=4, method="MLBLUE")

    def __init__(
        self, sampler: Sampler = "random", *, pilot: int | None = None, surrogate: Any = None
    ) -> None:
        super().__init__(sampler, pilot=pilot)
        if surrogate is not None:
            self._specify(controls=ControlSpec(read_surrogates("MLBLUE", surrogate)))
        self._shown = {"surrogate": surrogate}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        schemes = multifidelity_schemes(models)
        for subset in low_fidelity_subsets(models):
            if len(subset) > 1:
                used = [models[i] for i in (0, *subset)]
                sizes = range(len(used), 0, -1)
                schemes.append([g for size in sizes for g in itertools.combinations(used, size)])
        return schemes
