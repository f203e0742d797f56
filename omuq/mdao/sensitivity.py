"""Sobol' indices of a model at one design, each with its error."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..estimators.account import shaped
from ..estimators.request import Request
from ..estimators.results.result import AccuracyWarning, Estimate
from ..estimators.results.table import Table
from ..estimators.sensitivity.groups import read_groups
from ..estimators.sensitivity.pick_freeze import Indices, PickFreeze
from ..estimators.settings import Settings
from ..estimators.study import Study
from ..models.failures import FailureWarning
from ..models.protocol import suggestion
from ..reporting.progress import ProgressBar
from ..statistics.bounds import UpperBound
from ..statistics.moments import Mean
from .assembly import assemble, declared_inputs
from .single_design import with_study

DEFAULT_RMSE = 0.02


@dataclasses.dataclass(frozen=True, repr=False)
class SobolIndices:
    """Shares of an output's variance, each an ``Estimate`` of the output's shape."""

    first: Mapping[str, Estimate]
    total: Mapping[str, Estimate]
    cost: float
    converged: bool
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        rows = [[name, str(own), str(self.total[name])] for name, own in self.first.items()]
        lines = [f"cost: {self.cost:,.0f}", *(f"note: {note}" for note in self.notes)]
        return "\n".join([Table(["input", "first", "total"], rows).text(), "", *lines])


def sobol_indices(
    model: Any,
    inputs: Mapping[Any, Any],
    output: str,
    *,
    groups: Mapping[str, Any] | None = None,
    rmse: float | None = None,
    design: Mapping[str, Any] | None = None,
    low_fidelity: Any = (),
    progress: bool = True,
    **options: Any,
) -> SobolIndices:
    """Estimate the share of an output's variance that each random input causes.

    Parameters
    ----------
    model, inputs, design, low_fidelity, progress
        As in ``estimate``.
    output : str
        The name of the model's output. An array has indices for each element.
    groups : dict, optional
        Lists of inputs that get one index together, by its name. Any other input gets its own, and
        dependent ones share one.
    rmse : float, optional
        The RMSE to reach for every index. Without it a ``budget`` is spent, or else it is 0.02.
    **options
        The other keywords of ``estimate``, such as ``budget``, ``seed``, ``store`` and ``workers``.

    Returns
    -------
    SobolIndices
        ``first[name]`` is the share of an input alone, and ``total[name]`` that with its
        interactions. It also has ``cost``, ``converged``, and ``notes`` on what saved runs.

    Examples
    --------
    Of the variance 6, ``a`` causes 1 alone, and 1 more together with ``b``.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, b: {"y": a + 2 * b + a * b})
    >>> indices = omuq.sobol_indices(model, {"a": stats.norm(), "b": stats.norm()}, "y", seed=0)
    >>> print(round(indices.first["a"].value, 1), round(indices.total["a"].value, 1))
    0.2 0.3
    """
    known = [field.name for field in dataclasses.fields(Settings)]
    for name in options.keys() - known:
        raise TypeError(
            f"sobol_indices has no option {name!r}. {suggestion(name, [*known, 'rmse'])}"
        )
    if not (rmse is None or (isinstance(rmse, Real) and 0 < float(rmse) < 1)):
        raise ValueError(f"`rmse` must be a number between 0 and 1, not {rmse!r}.")
    settings = Settings(**options)
    if settings.estimator or settings.cache is not None:
        text = "sobol_indices makes no use of `estimator` or `cache`."
        warnings.warn(text, stacklevel=2)
    rmse = rmse or (DEFAULT_RMSE if settings.budget is None else None)
    fixed, random = declared_inputs(design, inputs)

    def work(study: Study, _: Any) -> tuple[SobolIndices, str]:
        simulator, masks = study.simulator, read_groups(study.simulator.space, groups)
        if simulator.space.box:
            raise ValueError(
                "Sobol' indices are shares of a variance, which an Interval does not have. Give it "
                "a uniform distribution, or a value in `design`."
            )
        settled, notes = {name: simulator.inputs[name].default for name in fixed}, list[str]()

        def sample(again: bool) -> Indices:
            method = PickFreeze(study, settled, np.array([*masks.values()]), rmse, bar)
            found, notes[:] = method.run(), method.notes
            return found

        with ProgressBar("Sobol' indices", progress) as bar:
            found = simulator.at_safe_scale(sample, {}, sized=False)
        shape = simulator.known_shapes[output]
        numbers = ([shaped(row, shape) for row in own] for own in zip(*found[:3], strict=True))
        estimates = (Estimate(value, error, {}, {}, dof) for value, error, dof in numbers)
        first, total = ({name: next(estimates) for name in masks} for _ in range(2))
        converged = bool((found.errors <= (rmse or np.inf)).all())
        note = simulator.policy.describe(
            tuple(simulator.failures), simulator.runs[0], simulator.names[0]
        )
        return SobolIndices(first, total, study.total_cost, converged, tuple(notes)), note

    requests = [Request("mean", UpperBound(Mean(output)), rmse=1.0)]
    assembled = functools.partial(assemble, model, low_fidelity, fixed, random, requests)
    indices, note = with_study(
        assembled, dataclasses.replace(settings, estimator=None, cache=None), work
    )
    if note:
        warnings.warn(note, FailureWarning, stacklevel=2)
    if not indices.converged:
        errors = [own.rmse for own in (*indices.first.values(), *indices.total.values())]
        fault = f"an index has an RMSE of {np.max(errors):.2g}, above the tolerance"
        fault = (
            f"{output!r} does not vary, and so has no indices" if np.isnan(errors).any() else fault
        )
        warnings.warn(f"{fault}.", AccuracyWarning, stacklevel=2)
    return indices
