"""The stochastic Galerkin method by itself."""

from collections.abc import Sequence
from typing import Literal

from ...statistics.tags import Tag
from ...surrogates.pce import galerkin
from ...surrogates.pce.ode import ODE
from ..base import EstimatorSpec, SamplingEstimator
from ..controls.control_spec import ControlSpec
from ..core.groups import Scheme, Source


class Galerkin(SamplingEstimator):
    """Reads the statistics off an intrusive polynomial chaos expansion (Yang et al. 2022, sec. 2).

    No run checks the expansion, so the RMSE is NaN. ``CVPC`` corrects it by runs, and gives one.

    Parameters
    ----------
    ode : ODE
        The equations that the model solves.
    degree : int
        Of the expansion.
    basis : {"total", "tensor"}
        Whether the degree limits the sum of a term's degrees, or its degree in each input.

    Examples
    --------
    A decay from 1, at a rate on [0, 1], has the mean 1 - 1/e at t = 1.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> decay = omuq.ODE(
    ...     rhs=lambda t, state, rate: -rate * state,
    ...     initial=lambda: [1.0],
    ...     times=[1.0],
    ...     outputs=lambda times, states: {"y": states[0, :, -1]},
    ... )
    >>> model = omuq.FunctionModel(lambda rate: {"y": np.exp(-rate)})
    >>> inputs, statistics = {"rate": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.Galerkin(decay, 3))
    >>> print(f"{result['mean'].value:.4f}", result["mean"].rmse)
    0.6321 nan
    """

    _tag = Tag("GalerkinEstimator")
    _estimator_spec = EstimatorSpec(method="Galerkin", samples=False)

    def __init__(
        self, ode: ODE, degree: int, *, basis: Literal["total", "tensor"] = "total"
    ) -> None:
        super().__init__()
        if not isinstance(ode, ODE):
            raise TypeError(f"Galerkin: ode must be an omuq.ODE, not {ode!r}.")
        if degree is None or basis not in ("total", "tensor"):
            raise ValueError(
                "Galerkin takes a whole degree, and the basis 'total' or 'tensor', not "
                f"{degree!r} and {basis!r}."
            )
        self._specify(controls=ControlSpec((galerkin.Galerkin(ode, degree, basis, "Galerkin"),)))
        self._shown = {"ode": ode, "degree": degree, "basis": basis}

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
