"""Statistics at one design, without a Problem."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeVar

from ..estimators.base import SamplingEstimator
from ..estimators.results.result import Result
from ..estimators.settings import Settings
from ..estimators.storage.cache import DesignCache
from ..estimators.study import Study
from ..models.failures import DEFAULT_FAILURE_SHARE
from ..reporting.progress import ProgressBar
from ..reporting.records.outline import Outline
from ..reporting.records.recorder import StudyRecorder
from ..statistics.base import Expression
from .assembly import assemble, declared_inputs, declared_requests
from .idle_inputs import idle_notes
from .keywords import checking_keywords
from .units import Measured

Returned = TypeVar("Returned")


@checking_keywords
def estimate(
    model: Any,
    inputs: Mapping[Any, Any],
    statistics: Mapping[str, Expression],
    *,
    design: Mapping[str, Any] | None = None,
    low_fidelity: Any = (),
    estimator: SamplingEstimator | None = None,
    rmse: Any = None,
    rtol: Any = None,
    budget: float | None = None,
    seed: int | None = None,
    cache: DesignCache | None = None,
    on_failure: Literal["raise", "skip"] | Mapping[str, Any] = "raise",
    max_failure_share: float = DEFAULT_FAILURE_SHARE,
    store: str | os.PathLike | None = None,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    workdir: str | os.PathLike | None = None,
    round_size: int = 1,
    progress: bool = True,
    procs_per_model: int | None = None,
    sample_recorder: Any = None,
) -> Result:
    """Estimate statistics of a model's outputs at one design.

    Parameters
    ----------
    model : SystemModel, FunctionModel, or what SystemModel takes
        The high-fidelity model.
    inputs : dict
        A distribution, or a ``RandomInput``, for each random input. A tuple of names takes a
        joint distribution.
    statistics : dict
        The statistics, by the names that they are to have in the result.
    design : dict, optional
        Values of non-random inputs, in the model's units.
    low_fidelity : list of models, optional
        Cheaper models of the same outputs.
    estimator : SamplingEstimator, optional
        How runs are spent. By default ``Auto()``.
    rmse, rtol : float, array or dict, optional
        The RMSE to reach, absolute or as a share of the value: one for all statistics, or a dict by
        name. Where both are given, meeting either is enough.
    budget : float, optional
        The most that the estimate may cost, in high-fidelity runs. With no tolerance it is spent.
    seed : int, optional
        The same seed gives the same samples.
    cache : DesignCache, optional
        Keeps the runs for later calls, at this design or near it.
    on_failure : "raise", "skip" or dict
        What a failed sample does: stop the estimate, drop out of it, or give these outputs.
    max_failure_share : float
        The most of a model's runs that may be skipped.
    store : path, optional
        A SQLite file that keeps every run. The same call again replays it, and goes on from there.
    workers : int, optional
        The processes of this machine that run the models. By default they run in this one.
    executor : optional
        In place of ``workers``: a ``concurrent.futures`` or ``mpi4py.futures`` executor, or a Dask
        client.
    timeout : float, optional
        The seconds after which a run is ended, and fails.
    workdir : path, optional
        A folder in which each worker gets one of its own to run in.
    round_size : int
        Samples are added in multiples of this. Set it to the most workers that you expect.
    progress : bool
        Whether a long estimate shows a bar, on a terminal or in a notebook.
    procs_per_model : int, optional
        Under MPI, the ranks that run each sample together. Every rank must then make this call.
    sample_recorder : CaseRecorder, optional
        One of OpenMDAO's, which gets each sample of the high-fidelity model as a driver's case.

    Returns
    -------
    Result

    Raises
    ------
    SampleError
        If a model fails on a sample, or on more than may be skipped.
    StoreError
        If the store cannot be used.

    Warns
    -----
    AccuracyWarning
        If a tolerance is missed.
    FailureWarning
        If failed samples were skipped or given substitutes.
    UserWarning
        If no output moves with some random input.

    Examples
    --------
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> spring = om.ExecComp("stretch = force / stiffness")
    >>> result = omuq.estimate(
    ...     spring,
    ...     inputs={"force": stats.norm(10, 1)},
    ...     statistics={"mean": omuq.Mean("stretch")},
    ...     design={"stiffness": 2.0},
    ...     rmse=0.05,
    ...     seed=0,
    ... )
    >>> abs(result["mean"].value - 5) < 4 * result["mean"].rmse
    True
    """
    fixed, random = declared_inputs(design, inputs)
    requests = declared_requests(statistics, rmse, rtol)
    settings = Settings(
        estimator=estimator,
        seed=seed,
        budget=budget,
        cache=cache,
        on_failure=on_failure,
        max_failure_share=max_failure_share,
        store=store,
        workers=workers,
        executor=executor,
        timeout=timeout,
        workdir=workdir,
        round_size=round_size,
        procs_per_model=procs_per_model,
        sample_recorder=sample_recorder,
    )

    def work(study: Study, measured: list[Measured]) -> tuple[Result, list[tuple[str, Any]]]:
        outline, history = Outline(study, [each.units for each in measured]), list[Result]()
        label = f"estimate of {study.simulator.names[0]}"
        recorder = StudyRecorder(study, label, outline, history)
        with ProgressBar("estimate", progress) as bar:
            settled = {name: study.simulator.inputs[name].default for name in fixed}
            answer = study.estimate(settled, progress=bar)
            history.append(answer.result)
            recorder.note(answer.result)
            notes = [(text, UserWarning) for text in idle_notes(study)] + answer.warnings
            for text, _ in notes:
                recorder.warn(text)
            recorder.leave_with(answer.result)
        return answer.result, notes

    declared = model, low_fidelity, fixed, random, requests
    result, notes = with_study(functools.partial(assemble, *declared), settings, work)
    for text, category in notes:
        warnings.warn(text, category, stacklevel=3)
    return result


def with_study(
    assembled: Callable[..., tuple[Study, list[Measured]]],
    settings: Settings,
    work: Callable[[Study, list[Measured]], Returned],
    comm: Any = None,
) -> Returned:
    """What some work on a new study gives. The first rank does it, if there are several.

    Those are of ``comm``, or all if the settings have ``procs_per_model``.
    """
    if comm is None and settings.procs_per_model is None:
        study, measured = assembled(settings)
        with contextlib.closing(study.simulator):
            return work(study, measured)
    from .ranks import failing_together, led, teams_of
    from .wrapping.communicator import all_ranks

    comm = comm or all_ranks()
    if comm.rank:
        settings = replace(settings, store=None, sample_recorder=None)
    with failing_together(comm, builds_models=settings.procs_per_model is not None):
        study, measured = assembled(settings, team=(teams := teams_of(comm, settings)))
    with contextlib.closing(study.simulator):
        return led(comm, teams, lambda: work(study, measured))
