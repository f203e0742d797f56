"""Kriging, as a user asks for it."""

from typing import Any, Literal

from numpy.typing import NDArray

from ...statistics.tags import Tag
from ..arguments import as_call, check_interactions, is_whole
from ..base import Fitted, Surrogate
from ..orthogonal.basis import basis, count_terms
from ..orthogonal.recurrences import MOST_DEGREE
from ..variables import Variables
from .gaussian_process import GaussianProcess, Trend, constant
from .kernels import KERNELS
from .length_scales import CRITERIA


class Kriging(Surrogate):
    """A Gaussian process about a polynomial trend, with a length scale for each variable.

    A nugget is fitted too, so that a rough or noisy output is smoothed instead of interpolated.
    Several outputs share their length scales. The inputs may be dependent: ``Kriging(trend=m,
    interactions=S)`` is the DD-GPCE-Kriging of Lee and Kramer (2023).

    Parameters
    ----------
    kernel : {"matern52", "matern32", "gaussian", "exponential"}
        The correlation, as a function of the scaled Euclidean distance. ``"gaussian"`` suits the
        smoothest outputs, and ``"exponential"`` those with kinks or jumps.
    fit : {"likelihood", "loo"}
        What chooses the length scales: the restricted likelihood, or the leave-one-out error, as
        in Lee and Kramer (2023).
    trend : int
        The total degree of the trend. It stays lower while there are under two runs a term.
    interactions : int, optional
        The most inputs that one term of the trend may depend on.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.sin(u)})
    >>> inputs, kriging = {"u": stats.uniform(0, 3)}, omuq.Kriging(kernel="gaussian")
    >>> trained = omuq.train_surrogate(model, inputs, "y", surrogate=kriging, runs=20, seed=0)
    >>> print(f"{trained.predict(u=np.pi / 2)['y']:.2f}")
    1.00
    """

    _tag = Tag("Kriging", kernel="kernel", fit="fit", trend="trend", interactions="interactions")
    _most_points = 1024

    def __init__(
        self,
        kernel: Literal["matern52", "matern32", "gaussian", "exponential"] = "matern52",
        *,
        fit: Literal["likelihood", "loo"] = "likelihood",
        trend: int = 0,
        interactions: int | None = None,
    ) -> None:
        for option, given, known in ("kernel", kernel, tuple(KERNELS)), ("fit", fit, CRITERIA):
            if given not in known:
                raise ValueError(f"Kriging: {option} must be one of {known}, not {given!r}.")
        if not (is_whole(trend) and 0 <= trend <= MOST_DEGREE):
            raise ValueError(
                f"Kriging: trend must be a polynomial degree from 0 to {MOST_DEGREE}, "
                f"not {trend!r}."
            )
        check_interactions("Kriging", interactions)
        self.kernel, self.fit, self.trend = kernel, fit, int(trend)
        self.interactions = None if interactions is None else int(interactions)

    def __repr__(self) -> str:
        names = "kernel", "fit", "trend", "interactions"
        return as_call(self, {name: getattr(self, name) for name in names})

    def _train(self, variables: Variables, points: NDArray, values: NDArray) -> "FittedKriging":
        degree = self.trend
        while degree and 2 * count_terms(variables, degree, "total", self.interactions) > len(
            points
        ):
            degree -= 1
        trend: Trend = constant
        if degree:
            # Only the span of the terms counts, so dependent inputs need no whitening here.
            trend = basis(variables, degree, "total", self.interactions).evaluate
        process = GaussianProcess(points, values, self.kernel, self.fit, trend)
        lengths = dict(zip(variables.labels, process.lengths.tolist(), strict=True))
        details = {"length_scales": lengths, "nugget": process.nugget, "trend": degree}
        return FittedKriging(process, details)


class FittedKriging(Fitted):
    """The mean of a Gaussian process."""

    def __init__(self, process: GaussianProcess, details: dict[str, Any]) -> None:
        self.process, self.details = process, details

    def predict(self, points: NDArray) -> NDArray:
        """The values at the points, in bounded memory however many there are."""
        return self.process.predict(points)
