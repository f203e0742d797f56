"""What an estimate gives back."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...models.failures import Failure
from ...models.protocol import suggestion
from ...statistics.accuracy import AccuracyWarning as AccuracyWarning
from . import presentation


@dataclass(frozen=True)
class DesignPoint:
    """The likeliest inputs at which an event begins, among those around them.

    Attributes
    ----------
    inputs : dict
        The value of each random input, as the model takes it.
    index : float
        Its distance from the medians, in standard normal numbers. Negative if those fail.
    importance_factors : dict
        The share of each random variable, by a label such as ``"load"`` or ``"thickness[2]"``.
    element : int
        The flat place in the statistic of the element that it belongs to.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda strength, load: {"margin": strength - load})
    >>> inputs = {"strength": stats.norm(30, 3), "load": stats.norm(15, 4)}
    >>> statistics = {"failure": omuq.Probability("margin", below=0)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.FORM())
    >>> (point,) = result["failure"].design_points
    >>> print(round(point.inputs["load"], 1), round(point.importance_factors["load"], 2))
    24.6 0.64
    """

    inputs: Mapping[str, Any]
    index: float
    importance_factors: Mapping[str, float]
    element: int = 0


@dataclass(frozen=True, eq=False)
class Estimate:
    """One statistic. Its numbers are floats, or arrays of the statistic's shape.

    Attributes
    ----------
    value : float or ndarray
        The estimate.
    rmse : float or ndarray
        Its root-mean-square error; NaN for a method that gives none.
    correlations : dict
        For each low-fidelity model, model at the neighbour and surrogate, the correlation with the
        high-fidelity model of what their runs contribute to this statistic.
    weights : dict
        For the same names, the control weight: Ng's alpha for a low-fidelity model, and his gamma,
        the weight of the earlier estimate, for a model at the neighbour.
    design_points : tuple of DesignPoint
        Those of a probability or a reliability index, the likeliest first, if the method has any.
    location : dict
        Where the extreme of a statistic with one bound lies: the value of each interval, by a label
        such as ``"friction"`` or ``"load.scale"``. That of an array has a row for each element.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> mean = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)["mean"]
    >>> low, high = mean.interval(0.9999)
    >>> print(mean.rmse <= 0.05, low < 1 < high)
    True True
    """

    value: Any
    rmse: Any
    correlations: Mapping[str, Any]
    weights: Mapping[str, Any]
    _dof: Any = field(default=math.inf, repr=False)
    _bounds: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False)
    design_points: tuple[DesignPoint, ...] = field(default=(), kw_only=True)
    location: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __str__(self) -> str:
        return presentation.in_a_line(self.value, self.rmse)

    def __float__(self) -> float:
        raise TypeError("an estimate is a value with its error. Take its .value or its .rmse.")

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of a confidence interval.

        It uses Student's t, with fewer degrees of freedom the less the error itself is known.

        Parameters
        ----------
        level : float
            The chance that the interval holds the true value.

        Returns
        -------
        low, high : float or ndarray
            NaN if the RMSE is.
        """
        from scipy.special import stdtrit

        if not isinstance(level, Real) or not 0 < level < 1:
            raise ValueError(f"the level must lie between 0 and 1, such as 0.95, not {level!r}.")
        half = stdtrit(self._dof, (1 + level) / 2) * self.rmse
        with np.errstate(invalid="ignore"):
            low, high = np.clip([self.value - half, self.value + half], *self._bounds)
        return (low, high) if np.ndim(low) else (float(low), float(high))


@dataclass(frozen=True, eq=False)
class Result(Mapping[str, Estimate]):
    """The statistics at one design, by name: ``result["risk"].value``.

    Costs are in runs of the high-fidelity model, and count what this call spent: 0 if the cache
    already had the answer. Runs that are replayed from a store count as they first did.

    Attributes
    ----------
    design : dict
        The non-random inputs.
    converged : bool
        Whether every tolerance was met, with enough runs to trust the errors.
    cost : float
        The cost of all runs.
    cost_by_model, runs_by_model : dict
        The cost and the runs, by the name of the model. Runs at the neighbour are included. The
        costs also list other work: ``"derivatives"`` and ``"Galerkin"``.
    monte_carlo_cost : float
        What plain sampling would have cost for the same accuracy, judged from these runs.
    method : str
        The estimator that the sampling came to, after any fallback.
    neighbour : dict or None
        The earlier design that was reused.
    fallbacks : tuple of str
        What was meant to help and was not used, and why.
    failures : tuple of Failure
        The failed runs that the estimate skipped or gave substitute outputs.
    details : dict
        What the surrogate of the high-fidelity model chose or found, such as its ``"degree"``.
    reason : str
        A sentence on what ``Auto`` chose, and why. Empty for an estimator that was named.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)
    >>> result.converged, list(result.cost_by_model), list(result.to_dict()["statistics"])
    (True, ['lever'], ['mean'])
    >>> abs(result["mean"].value - 1) < 4 * result["mean"].rmse
    True
    """

    _estimates: Mapping[str, Estimate]
    design: Mapping[str, Any]
    converged: bool
    cost: float
    cost_by_model: Mapping[str, float]
    runs_by_model: Mapping[str, int]
    monte_carlo_cost: float
    method: str
    neighbour: Mapping[str, Any] | None
    fallbacks: tuple[str, ...]
    failures: tuple[Failure, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    reason: str = ""
    #: By output, its quantiles at ``LEVELS`` on a checked surrogate: of shape (1, levels, ...), or
    #: (2, levels, ...) for their least and their greatest values over any intervals.
    _quantiles: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise KeyError(f"{name!r} is not a statistic. {suggestion(str(name), self._estimates)}")
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        values = [f"{name}={estimate}" for name, estimate in self.items()]
        failed = f", failures={len(self.failures)}" if self.failures else ""
        return (
            f"Result({', '.join(values)}, cost={self.cost:.6g}, method={self.method!r}, "
            f"converged={self.converged}{failed})"
        )

    def __str__(self) -> str:
        return presentation.as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return presentation.as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as dicts, lists, strings and numbers, with all their digits.

        ``"statistics"`` has the attributes of each estimate, and its 95% ``"interval"``.
        """
        return presentation.as_dict(self)

    def to_json(self, path: str | os.PathLike | None = None) -> str:
        """``to_dict`` as JSON, in which NaN and infinity become null.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        """
        text = json.dumps(presentation.plain(self.to_dict(), finite=True), indent=2)
        if path is not None:
            Path(path).write_text(text + "\n", "utf-8")
        return text

    def to_csv(self, path: str | os.PathLike | None = None) -> str:
        """The printed table as CSV, with all its digits.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        """
        return presentation.statistics_table(self).csv(path)
