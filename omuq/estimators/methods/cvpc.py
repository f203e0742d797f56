"""Control variate polynomial chaos."""

from collections.abc import Sequence
from typing import Literal

from ...statistics.tags import Tag
from ...surrogates.base import Surrogate
from ...surrogates.pce.chaos import ChaosExpansion
from ...surrogates.pce.galerkin import Galerkin
from ...surrogates.pce.ode import ODE
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..controls.control_spec import ControlSpec
from ..core.groups import Scheme, Source

#: The pilot of a split: its share of a budget that is to be spent, and its runs otherwise.
PILOT_SHARE, TOLERANCE_PILOT = 0.4, 100


class CVPC(SamplingEstimator):
    """Splits the cost between samples and a polynomial chaos control variate (Yang et al. 2022).

    Parameters
    ----------
    ode : ODE, optional
        The equations that the model solves. The expansion then comes from their Galerkin system,
        and otherwise from a regression on the runs.
    degree : int, optional
        Of the expansion. By default the one that gives the least error for the budget, or the
        least cost for the tolerance (algorithm 2). ``Result.details`` tells it.
    basis : {"total", "tensor"}
        Whether the degree limits the sum of a term's degrees, or its degree in each input.
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples that the degree is chosen from.

    Examples
    --------
    The mean of exp(-rate), for a rate on [0, 1], is 1 - 1/e. ``ODE`` shows the use of an equation.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda rate: {"y": np.exp(-rate)}, vectorized=True)
    >>> inputs, statistics = {"rate": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> estimator = omuq.CVPC(degree=2)
    >>> result = omuq.estimate(model, inputs, statistics, estimator=estimator, budget=60, seed=0)
    >>> abs(result["mean"].value - (1 - 1 / np.e)) < 4 * result["mean"].rmse
    True
    >>> result.cost < result.monte_carlo_cost
    True
    """

    _tag = Tag("CVPC")
    _estimator_spec = EstimatorSpec(method="CVPC")

    def __init__(
        self,
        ode: ODE | None = None,
        *,
        degree: int | None = None,
        basis: Literal["total", "tensor"] = "total",
        sampler: Sampler = "random",
        pilot: int | None = None,
    ) -> None:
        super().__init__(sampler=sampler, pilot=pilot)
        if not (ode is None or isinstance(ode, ODE)):
            raise TypeError(f"CVPC: ode must be an omuq.ODE, not {ode!r}.")
        try:
            expansion: Surrogate = ChaosExpansion(degree, basis=basis, fit="regression")
        except ValueError as error:
            raise ValueError(str(error).replace("ChaosExpansion", "CVPC", 1)) from None
        surrogate = expansion if ode is None else Galerkin(ode, degree, basis)
        self._specify(controls=ControlSpec((surrogate,)))
        self._splits = ode is not None and degree is None
        self._shown = {"ode": ode, "degree": degree, "basis": basis}

    def _own_pilot(self, budget: float, by_tolerance: bool) -> int:
        # Each degree that is tried costs, and a few runs can make a useless one look good.
        most = TOLERANCE_PILOT if by_tolerance else 10 * TOLERANCE_PILOT
        return int(min(PILOT_SHARE * budget, most)) if self._splits else 0

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
