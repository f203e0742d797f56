"""The information reuse estimator."""

from collections.abc import Sequence

from ...statistics.tags import Tag
from ..base import Sampler, SamplingEstimator
from ..core.groups import Scheme, Source
from ..earlier_designs import read_designs


class InformationReuse(SamplingEstimator):
    """Estimates the change from the nearest design already estimated (Ng 2013, algorithm 3.1).

    Each sample is run at both designs. Where that does not pay, the estimator goes on with plain
    sampling and keeps what the pilot taught it: the safeguard of Ng's section 3.2.2.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.
    designs : int
        The nearest designs to reuse at once. With more than one, a surrogate of all their runs is
        a control variate too. About 20 serve well.

    Examples
    --------
    The second design takes the first as its control variate.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"y": np.exp(x * u)}, vectorized=True)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"estimator": omuq.InformationReuse(), "cache": omuq.DesignCache(), "seed": 0}
    >>> first = omuq.estimate(model, inputs, statistics, design={"x": 0.99}, rmse=0.01, **options)
    >>> result = omuq.estimate(model, inputs, statistics, design={"x": 1.0}, rmse=0.012, **options)
    >>> abs(result["mean"].value - (np.e - 1)) < 4 * result["mean"].rmse
    True
    >>> result.cost < first.cost / 2
    True
    """

    _tag = Tag("InformationReuse")

    def __init__(
        self, sampler: Sampler = "random", *, pilot: int | None = None, designs: int = 1
    ) -> None:
        super().__init__(sampler, pilot=pilot)
        self._specify(designs=read_designs("InformationReuse", designs))
        self._shown = {"designs": designs}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return reuse_schemes(models, neighbours)


def reuse_schemes(models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
    """The high-fidelity model at both designs, if there is a neighbour."""
    return [[[models[0], neighbours[0]]]] if neighbours else []
