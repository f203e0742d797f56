"""Subset simulation."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import EstimatorSpec, SamplingEstimator
from ..core.groups import Scheme, Source
from ..visit import Method, Task


class SubsetSimulation(SamplingEstimator):
    """Reaches a rare event through ever rarer ones, by Markov chains (Au and Beck 2001).

    It is for probabilities and reliability indices. It learns no surrogate, so its cost does not
    grow with the number of inputs or the roughness of the model, but that is tens of thousands of
    runs. Its RMSE counts the correlation within the chains and between the levels.

    Parameters
    ----------
    pilot : int, optional
        The samples of each level in the first pass, which only chooses the levels. By default 200,
        or fewer within a small budget.

    Examples
    --------
    The sum of 100 standard normal numbers passes 30 with the probability Φ(-3) = 0.00135.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": u.sum(axis=1)}, vectorized=True)
    >>> inputs = {"u": stats.norm(np.zeros(100))}
    >>> statistics = {"p": omuq.Probability("y", above=30)}
    >>> options = {"estimator": omuq.SubsetSimulation(), "rtol": 0.2, "seed": 0}
    >>> chance = omuq.estimate(model, inputs, statistics, **options)["p"]
    >>> abs(chance.value - 0.00135) < 4 * chance.rmse
    True
    """

    _tag = Tag("SubsetSimulation")
    _estimator_spec = EstimatorSpec(seeks_tails=True)

    def __init__(self, *, pilot: int | None = None) -> None:
        super().__init__(pilot=pilot)

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []

    def _own_method(self, task: Task) -> Method:
        from ..reliability.subsets import Subsets

        return Subsets(task, self._estimator_spec.pilot)
