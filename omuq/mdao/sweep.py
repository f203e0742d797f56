"""A series of optimizations that trade risk against performance."""

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray

from ..estimators.storage.cache import DesignCache
from ..models.protocol import suggestion
from ..models.store.file import StoreError
from ..optimizers.dominance import dominated, rises
from ..reporting.front import SWEPT, Front, positions
from ..statistics.base import Expression
from .assembly import declared_requests
from .sweep_point import Extras, Optimization, SweepPoint

MOST_POINTS = 1000


def pareto_sweep(
    build: Callable[[Any, DesignCache], om.Problem],
    values: Iterable[Any],
    *,
    statistics: Mapping[str, Expression] | None = None,
    rmse: Any = None,
    rtol: Any = None,
    budget: float | None = None,
    component: str | None = None,
    minimize: str | Sequence[str] = (),
    maximize: str | Sequence[str] = (),
    cache: DesignCache | None = None,
) -> Front:
    """Optimize for each value in turn, from the last optimum and with all the runs so far.

    A point that fails is marked and warned of, and the sweep goes on (Ng 2013, sec. 4.1.3).

    Parameters
    ----------
    build : callable
        ``build(value, cache)`` returns a Problem with its driver, set up or not. Give the cache
        to each ``EstimatorComp`` in it.
    values : sequence
        Such as weights of a standard deviation, or limits on a risk.
    statistics : dict, optional
        Further statistics of the wrapped model, by name, to estimate at the optima alone.
    rmse, rtol, budget : optional
        Their accuracy at each optimum, as in ``estimate``.
    component : str, optional
        The path of the ``EstimatorComp`` whose model they are of, if there are several.
    minimize, maximize : str or list of str, optional
        The responses and statistics by which points are compared. By default a point is dominated
        if one with a more demanding value has a better objective.
    cache : DesignCache, optional
        One that already has runs, or is to serve a later study.

    Returns
    -------
    Front

    Examples
    --------
    The least area of a bar, for two limits on its mean stress.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> bar = omuq.FunctionModel(lambda area, load: {"stress": load / area}, vectorized=True)
    >>> def build(limit, cache):
    ...     uq = omuq.EstimatorComp(model=bar, cache=cache, seed=0)
    ...     uq.add_design_input("area", 3.0)
    ...     uq.add_random_input("load", stats.norm(2, 0.1))
    ...     uq.add_statistic("mean", omuq.Mean("stress"), rmse=0.03)
    ...     prob = om.Problem(driver=omuq.COBYLADriver(), reports=False)
    ...     prob.model.add_subsystem("uq", uq, promotes=["*"])
    ...     prob.model.add_design_var("area", lower=0.5, upper=4)
    ...     prob.model.add_objective("area")
    ...     prob.model.add_constraint("mean", upper=limit)
    ...     return prob
    >>> front = omuq.pareto_sweep(build, [1.0, 2.0])
    >>> print(front.designs["area"].round().ravel())
    [2. 1.]
    """
    _check_build(build)
    if not (cache is None or isinstance(cache, DesignCache)):
        raise TypeError(f"cache must be an omuq.DesignCache(), not {cache!r}.")
    swept, cache = _listed(values), DesignCache() if cache is None else cache
    extras = Extras(declared_requests(statistics or {}, rmse, rtol), budget, component)
    senses = dict.fromkeys(_names(minimize), 1.0) | dict.fromkeys(_names(maximize), -1.0)
    points: list[SweepPoint] = []
    mistakes: list[Exception] = []
    start: Mapping[str, NDArray] = {}
    objective: dict[str, float] = {}
    for value in swept:
        points.append(point := SweepPoint())
        problem = optimization = None
        try:
            optimization = Optimization(problem := build(value, cache), extras)
            with contextlib.closing(optimization):
                _check_criteria(senses, optimization)
                objective = {optimization.objective: optimization.sense}
                optimization.start_at(start)
                optimization.run(point)
        except StoreError:
            raise
        except Exception as error:
            # Other MPI ranks may not have met this error, and would wait for ever.
            ranks = problem.comm.size if isinstance(problem, om.Problem) else 1
            if ranks > 1 and not isinstance(error, om.AnalysisError):
                raise
            point.message = f"{type(error).__name__}: {error}"
            mistakes += [] if objective else [error]
        point.cost = optimization.cost if optimization else 0.0
        start = start if point.failed else point.design
        if len(mistakes) == len(swept):
            raise mistakes[0]
    for value, point in zip(swept, points, strict=True):
        if point.failed:
            text = f"the sweep's point at {value!r} failed: {point.message}"
            warnings.warn(text, om.DriverWarning, stacklevel=2)
    return _front(swept, points, senses or objective, by_value=not senses)


def _check_build(build: Any) -> None:
    try:
        inspect.signature(build).bind("value", "cache")
    except TypeError:
        raise TypeError(
            f"build must be a function of a value and a cache, not {build!r}. Write "
            "`def build(value, cache)`, pass `cache=cache` to the EstimatorComp, and return the "
            "Problem."
        ) from None


def _listed(values: Any) -> tuple[Any, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"values must be a list or an array, not {values!r}.")
    swept = tuple(value for value, _ in zip(values, range(MOST_POINTS + 1), strict=False))
    if not 0 < len(swept) <= MOST_POINTS:
        raise ValueError(f"a sweep takes from 1 to {MOST_POINTS:,} values.")
    return tuple(value.item() if isinstance(value, np.generic) else value for value in swept)


def _names(given: str | Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given


def _check_criteria(senses: Mapping[str, float], optimization: Optimization) -> None:
    for name in senses:
        if name not in optimization.names:
            raise ValueError(
                f"{name!r} is no response or statistic of the Problem, so points cannot be "
                f"compared by it. {suggestion(str(name), optimization.names)}"
            )


def _front(
    values: tuple[Any, ...],
    points: Sequence[SweepPoint],
    senses: Mapping[str, float],
    by_value: bool,
) -> Front:
    responses, errors = (
        _stacked([{name: pair[side] for name, pair in p.responses.items()} for p in points])
        for side in (0, 1)
    )
    for name in senses:
        for table in responses, errors:
            table.setdefault(name, np.full(len(points), np.nan))
    failed = np.array([point.failed for point in points])
    scores = np.hstack([senses[name] * responses[name].reshape(len(points), -1) for name in senses])
    standard_errors = np.hstack([errors[name].reshape(len(points), -1) for name in senses])
    scores[failed] = np.nan
    if by_value:
        # The more demanding end is the one at which the objective is mostly worse.
        ease = positions(values) * (-1 if rises(positions(values), scores[:, 0]) else 1)
        scores = np.column_stack([scores, ease])
        standard_errors = np.column_stack([standard_errors, 0 * ease])
    return Front(
        values=values,
        designs=_stacked([point.design for point in points]),
        responses=responses,
        errors=errors,
        costs=np.array([point.cost for point in points]),
        failed=failed,
        dominated=dominated(scores, standard_errors),
        messages=tuple(point.message for point in points),
        criteria=(*senses, *[SWEPT] * by_value),
    )


def _stacked(rows: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """One array for each name, padded with NaN to the largest that any point has."""
    stacked = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        own = [row.get(name, np.empty(0)) for row in rows]
        shape = max(own, key=np.size).shape
        stacked[name] = table = np.full((len(rows), *shape), np.nan)
        for number, value in enumerate(own):
            table.reshape(len(rows), -1)[number, : value.size] = value.ravel()
    return stacked
