"""The first-order and second-order reliability methods."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import EstimatorSpec, SamplingEstimator
from ..core.groups import Scheme, Source
from ..visit import Method, Task


class FORM(SamplingEstimator):
    """Takes a limit state as its tangent plane at each design point (Hasofer and Lind 1974).

    It is for probabilities and reliability indices, of continuous inputs. It needs no tolerance or
    budget, and uses the model's derivatives if it has any. The result is an approximation, whose
    RMSE is NaN: check it with ``MFIS`` or ``SubsetSimulation``.

    Examples
    --------
    The margin has the mean 15 and the standard deviation 5.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda strength, load: {"margin": strength - load})
    >>> inputs = {"strength": stats.norm(30, 3), "load": stats.norm(15, 4)}
    >>> statistics = {"index": omuq.ReliabilityIndex("margin", below=0)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.FORM())
    >>> print(round(result["index"].value, 3), result["index"].rmse)
    3.0 nan
    """

    _tag = Tag("FORM")
    _estimator_spec = EstimatorSpec(samples=False, seeks_tails=True)
    _is_curved = False

    def __init__(self) -> None:
        super().__init__()

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []

    def _own_method(self, task: Task) -> Method:
        from ..reliability.approximation import Approximation

        return Approximation(task, self._is_curved)


class SORM(FORM):
    """As ``FORM``, with the exact probability beyond a paraboloid at each point (Tvedt 1990).

    In d random variables, the curvatures take d (d + 1) / 2 runs, or d with derivatives.

    Examples
    --------
    This limit state is a paraboloid, and fails with the probability 0.00421. FORM gives 0.00621.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, b: {"margin": 2.5 - a + 0.2 * b**2})
    >>> inputs = {"a": stats.norm(), "b": stats.norm()}
    >>> statistics = {"failure": omuq.Probability("margin", below=0)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.SORM())
    >>> print(round(result["failure"].value, 5))
    0.00421
    """

    _tag = Tag("SORM")
    _is_curved = True
