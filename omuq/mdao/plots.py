"""The plots and the report, of whatever holds a study. None of them runs a model."""

from __future__ import annotations

import os
import pickle
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..estimators.results.result import Result
from ..reporting import progress_plots, run_plots
from ..reporting.axes import check_axes
from ..reporting.importance_plot import draw_importance
from ..reporting.records.record import Part, Record
from ..reporting.records.recorder import part_of
from ..reporting.records.stored_record import read_record
from ..surrogates.trained import TrainedSurrogate
from . import compat

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_history(
    source: Any,
    statistic: str | None = None,
    *,
    component: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the objective against the cost so far, with a band of two errors.

    Parameters
    ----------
    source : Problem, EstimatorComp, Result, Store or path of a store
        The study.
    statistic : str, optional
        A statistic to follow in place of the driver's objective, or an element: ``"risk[2]"``.
    component : str, optional
        The pathname of the ``EstimatorComp``, if several could be meant.
    ax : Axes, optional
        By default those of a new pyplot figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"loss": (x - u) ** 2}, vectorized=True)
    >>> uq = omuq.EstimatorComp(model=model, seed=0)
    >>> uq.add_design_input("x", 0.5)
    >>> uq.add_random_input("u", stats.norm(2, 0.2))
    >>> uq.add_statistic("risk", omuq.Mean("loss"), rmse=0.1)
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> _ = prob.setup()
    >>> for x in 0.5, 1.0, 2.0:
    ...     prob["x"] = x
    ...     prob.run_model()
    >>> ax = omuq.plot_history(uq, "risk")
    >>> ax.figure.savefig("history.png")
    """
    check_axes(ax)
    return progress_plots.draw_history(record_of(source), statistic, component, ax)


def plot_cost(source: Any, *, component: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the cost of each iteration, divided by model.

    Parameters
    ----------
    source, component, ax
        As in ``plot_history``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x, u: {"loss": (x - u) ** 2}, vectorized=True)
    >>> uq = omuq.EstimatorComp(model=model, seed=0)
    >>> uq.add_design_input("x", 0.5)
    >>> uq.add_random_input("u", stats.norm(2, 0.2))
    >>> uq.add_statistic("risk", omuq.Mean("loss"), rmse=0.1)
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("uq", uq, promotes=["*"])
    >>> _ = prob.setup()
    >>> for x in 0.5, 1.0, 2.0:
    ...     prob["x"] = x
    ...     prob.run_model()
    >>> ax = omuq.plot_cost(uq)
    >>> ax.figure.savefig("cost.png")
    """
    check_axes(ax)
    return progress_plots.draw_cost(record_of(source), component, ax)


def plot_distribution(
    source: Any,
    output: str | None = None,
    *,
    level: float | None = None,
    tail: Literal["upper", "lower"] | None = None,
    component: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the histogram of an output at one design, with its mean, VaR and CVaR.

    It is that of the surrogate, if the runs have checked one, and with intervals it is the band of
    all distribution functions. The design is the one that a driver chose, or for a component or a
    result, its own.

    Parameters
    ----------
    source, component, ax
        As in ``plot_history``.
    output : str, optional
        An output of the model, by default the first. Of an array, the element of the largest
        variance is shown, unless one is named: ``"stress[2]"``.
    level : float, optional
        The worst share ``1 - level`` lies beyond the VaR. By default the study's own, or 0.95.
    tail : {"upper", "lower"}, optional
        Which values are the worst. By default as in the study, or the upper.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, vectorized=True)
    >>> statistics = {"cvar": omuq.CVaR("y", 0.9)}
    >>> result = omuq.estimate(model, {"u": stats.norm(0, 0.3)}, statistics, rtol=0.03, seed=0)
    >>> ax = omuq.plot_distribution(result, "y")
    >>> ax.figure.savefig("distribution.png")
    """
    check_axes(ax)
    part = record_of(source).part(component, "outputs", output)
    return run_plots.draw_distribution(part, output, level, tail, ax)


def plot_fidelity(
    source: Any,
    output: str | None = None,
    *,
    model: str | None = None,
    component: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the low-fidelity models' outputs against the high-fidelity one's on the same inputs.

    Parameters
    ----------
    source, output, component, ax
        As in ``plot_distribution``.
    model : str, optional
        The name of one low-fidelity model. By default the six that share the most runs are shown.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> fine = omuq.FunctionModel(lambda u: {"y": np.exp(u)}, name="fine")
    >>> coarse = omuq.FunctionModel(lambda u: {"y": 1 + u}, name="coarse", cost=0.01)
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(fine, inputs, statistics, low_fidelity=[coarse], rmse=0.02, seed=0)
    >>> ax = omuq.plot_fidelity(result, "y")
    >>> ax.figure.savefig("fidelity.png")
    """
    check_axes(ax)
    part = record_of(source).part(component, "outputs", output)
    return run_plots.draw_fidelity(part, output, model, ax)


def plot_sobol_indices(
    source: Any,
    output: str | None = None,
    *,
    component: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of an output's variance that each random input causes.

    Parameters
    ----------
    source : TrainedSurrogate, or as in ``plot_distribution``
        For a study, a chaos expansion is fitted to the runs at its design.
    output, component, ax
        As in ``plot_distribution``.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, b: {"y": a + 2 * b + a * b})
    >>> inputs = {"a": stats.norm(), "b": stats.norm()}
    >>> trained = omuq.train_surrogate(model, inputs, "y", runs=30, seed=0)
    >>> ax = omuq.plot_sobol_indices(trained)
    >>> ax.figure.savefig("sobol_indices.png")
    """
    check_axes(ax)
    if isinstance(source, TrainedSurrogate):
        return run_plots.draw_exact_indices(source, output, ax)
    part = record_of(source).part(component, "outputs", output)
    return run_plots.draw_fitted_indices(part, output, ax)


def plot_importance_factors(
    source: Any,
    statistic: str | None = None,
    *,
    component: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of each random input at the design points of an event.

    Parameters
    ----------
    source, component, ax
        As in ``plot_distribution``.
    statistic : str, optional
        A probability or a reliability index. By default the first that has a design point.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda strength, load: {"margin": strength - load})
    >>> inputs = {"strength": stats.norm(30, 3), "load": stats.norm(15, 4)}
    >>> statistics = {"failure": omuq.Probability("margin", below=0)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.FORM())
    >>> omuq.plot_importance_factors(result).figure.savefig("importance.png")
    """
    check_axes(ax)
    return draw_importance(
        record_of(source).part(component, "statistics", statistic), statistic, ax
    )


def write_report(
    source: Any, path: str | os.PathLike = "omuq_report.html", *, title: str | None = None
) -> Path:
    """Write a study as one HTML page that needs no other file.

    Parameters
    ----------
    source : Problem, EstimatorComp, Result, Store or path of a store
        The study. A store may be in use by one that is running.
    path : str or path
        The page, whose name must end in ``.html`` or ``.htm``. It is replaced if it exists.
    title : str, optional
        The heading. By default the name of the page.

    Returns
    -------
    Path
        That of the page. Under MPI, the first rank of a Problem or a component alone writes it.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.1, seed=0)
    >>> omuq.write_report(result, "lever.html", title="A lever").name
    'lever.html'
    """
    page = Path(path).expanduser()
    # Arguments in the wrong order must not put the page in the place of a store.
    if page.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"the name of a report must end in .html, and {str(page)!r} does not.")
    if not page.parent.is_dir():
        raise FileNotFoundError(f"the folder of the report {str(page)!r} does not exist.")
    if not (hasattr(source, "comm") and source.comm and source.comm.rank):
        _write_page(record_of(source), page, page.stem if title is None else title, source)
    return page


def write_whole_report(problem: Any) -> None:
    """Write OpenMDAO's report, if there is an EstimatorComp. Under MPI, all ranks call this."""
    from .drivers.search_log import search_of
    from .nesting import estimators_within
    from .ranks import gather

    comm, components = problem.model.comm, estimators_within(problem.model)
    if comm.size == 1:
        parts = list(map(_part_of, components))
    else:
        parts = list(map(pickle.loads, gather(comm, components, _packed_part).values()))
    search = search_of(problem.driver, all_ranks_ask=True) if parts else None
    if parts and problem.comm.rank == 0:
        path = problem.get_reports_dir() / "omuq.html"
        _write_page(Record(parts, search), path, compat.problem_name(problem), problem)


def record_of(source: Any) -> Record:
    """What is known of a study."""
    if isinstance(source, str | os.PathLike):
        return read_record(source)
    if isinstance(source, Result):
        return Record([part_of(source)])
    if hasattr(source, "_study_recorder"):
        if source._study_recorder is None:
            raise ValueError("the EstimatorComp has not been set up. Run its Problem first.")
        return Record([source._study_recorder.part(source.result)])
    if not hasattr(source, "run_driver"):
        raise TypeError(
            "the source must be a Problem, an EstimatorComp, a Result, a Store or the path of a "
            f"store, not a {type(source).__name__}."
        )
    from .drivers.search_log import search_of
    from .nesting import estimators_within

    components = estimators_within(source.model)
    if elsewhere := _on_other_ranks(source.model):
        text = (
            f"{elsewhere} are on other ranks, and cannot be shown. Pass the path of the store, or "
            "turn on OpenMDAO's report 'omuq', which has them all."
        )
        if not components:
            raise ValueError(text)
        warnings.warn(text, stacklevel=3)
    if not components:
        raise ValueError("the Problem has no EstimatorComp, or has not been set up.")
    return Record(list(map(_part_of, components)), search_of(source.driver, all_ranks_ask=False))


def _write_page(record: Record, page: Path, title: str, source: Any) -> None:
    from ..reporting.page import render

    diagrams = {}
    if hasattr(source, "comm"):
        from .diagrams import write_diagrams

        diagrams = write_diagrams(source, page)
    page.write_bytes(render(record, title, diagrams).encode(errors="backslashreplace"))


def _part_of(component: Any) -> Part:
    return component._study_recorder.part(component._study_recorder.chosen or component.result)


def _packed_part(component: Any) -> bytes:
    from ..models.workers.shipping import pack

    return pack(_part_of(component))


def _on_other_ranks(model: Any) -> list[str]:
    """The EstimatorComps that this rank lacks, known by their outputs: no other rank is asked."""
    remote = compat.remote_outputs(model)
    return sorted({name.rpartition(".")[0] for name in remote if f"{name}_rmse" in remote})
