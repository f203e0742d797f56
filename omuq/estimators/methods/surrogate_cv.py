"""Surrogates as control variates."""

from collections.abc import Sequence
from typing import Any

from ...statistics.tags import Tag
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..controls.control_spec import ControlSpec, read_surrogates
from ..core.groups import Scheme, Source
from .multifidelity import multifidelity_schemes


class SurrogateCV(SamplingEstimator):
    """Samples only what surrogates fail to predict (El Amri et al. 2024, sections 2 and 3.2.1).

    The runs both train and estimate: each is compared with a surrogate that has not seen it. With
    low-fidelity models, a surrogate is learned of each, and all are controls: the paper's MLCV.

    Parameters
    ----------
    surrogate : surrogate or list of surrogates, optional
        By default ``ChaosExpansion()``. Also ``Kriging``, ``Taylor``, ``Pretrained``, a
        ``TrainedSurrogate``, any object with ``fit(X, y)`` and ``predict(X)``, or a function or
        ``FunctionModel`` that costs nothing to run.
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.

    Examples
    --------
    The mean of exp(u) on [0, 1], with a quadratic as the control variate.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.SurrogateCV(omuq.ChaosExpansion(2))
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("SurrogateCV")
    _estimator_spec = EstimatorSpec(method="SurrogateCV", most_low_fidelity=4)

    def __init__(
        self, surrogate: Any = None, *, sampler: Sampler = "random", pilot: int | None = None
    ) -> None:
        super().__init__(sampler=sampler, pilot=pilot)
        self._specify(controls=ControlSpec(read_surrogates("SurrogateCV", surrogate)))
        self._shown = {"surrogate": surrogate}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return multifidelity_schemes(models)
