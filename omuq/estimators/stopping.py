"""An estimate against its tolerance: what the sampling core and importance sampling both judge."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..statistics.base import Shape
from ..statistics.scaling import shifted
from .request import Request

#: Runs before a statistic that has not varied is taken as constant, or an undefined one left.
#: A design choice: what happens in 1.5% of the runs is then met with a probability of 0.95.
PATIENCE = 200


@dataclass(frozen=True)
class Precision:
    """A statistic and its error. Each array has one row an element."""

    value: NDArray
    #: The squared error; not finite where the statistic is not defined.
    variance: NDArray
    #: The degrees of freedom of ``variance``.
    dof: NDArray
    #: The variance of a single run of the target: plain sampling needs this over ``variance`` runs.
    plain_variance: NDArray

    def goal(self, request: Request, shape: Shape, factor: float) -> NDArray:
        """The RMSE to sample for. A value within its error of 0 counts as that error."""
        error = np.sqrt(np.nan_to_num(self.variance, posinf=0))
        return factor * request.tolerance(np.maximum(np.abs(self.value), error), shape)

    def shortfall(self, request: Request, shape: Shape, runs: int, factor: float = 1.0) -> str:
        """What to say if there is no value or the tolerance is missed, and else nothing."""
        error, allowed = np.sqrt(self.variance), factor * request.tolerance(abs(self.value), shape)
        if not np.isfinite(error).all():
            return (
                f"{request.name!r}, {request.statistic!r}, has no finite value and error "
                f"after {runs} runs"
            )
        if not (error > allowed).any():
            return ""
        worst = np.argmax(error / np.maximum(allowed, 1e-100 * error.max()))
        error, allowed = shifted([error[worst], allowed[worst]], request.exponent)
        return f"{request.name!r} has an RMSE of {error:.3g}, above its tolerance of {allowed:.3g}"

    def plain_runs(self, request: Request, shape: Shape, factor: float) -> float:
        """The runs that plain sampling needs for the error or ``factor`` tolerances, if more."""
        allowed = factor * request.tolerance(np.abs(self.value), shape) if factor else 0.0
        variance = np.maximum(self.variance, allowed**2)
        needed = self.plain_variance / np.where(variance > 0, variance, np.inf)
        return float(np.nan_to_num(needed).max())
