"""EstimatorComps in a Problem that runs on several MPI ranks.

A component works on the first of its ranks alone, and the others are told what came of it. So a
run is made once, one process writes the store, and no seed, clock or crash can set the ranks apart.
With ``procs_per_model``, the ranks that wait for it run its samples meanwhile.
"""

import contextlib
import functools
import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeVar, cast

import openmdao.api as om

from ..estimators.settings import Settings
from ..models.workers.placement import Placement
from ..models.workers.teams import Teams
from . import compat
from .nesting import path_of

Returned = TypeVar("Returned")
Method = TypeVar("Method", bound=Callable[..., Any])

#: MPI spins as it waits, on a core that workers need. After so many seconds a rank naps as long.
NAP = 1e-3
#: The seconds for which a rank whose part of a model has failed at setup waits for the others.
SETUP_PATIENCE = 30.0


class _Outcome(NamedTuple):
    """What a call on one rank came to, and the news of the components that work there."""

    value: Any
    error: Exception | None
    news: dict[str, Any]


def together(comm: Any, action: Callable[[], Returned]) -> list[Returned]:
    """What an action gives on each rank. If it raises on any, it does on all."""
    return [action()] if comm.size == 1 else _exchange(comm, action, ())


def led(comm: Any, teams: Teams | None, action: Callable[[], Returned]) -> Returned:
    """What an action gives on the first rank. The others run its samples meanwhile, if asked to."""
    if comm.size == 1:
        return action()
    return _exchange(comm, lambda: None if comm.rank else action(), (), [teams] if teams else [])[0]


def teams_of(comm: Any, settings: Settings) -> Teams | None:
    """The ranks in groups of ``procs_per_model``, if that is given and there are several."""
    if (size := settings.procs_per_model) is None:
        return None
    if isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 1:
        raise ValueError(f"procs_per_model must be a number of MPI ranks, not {size!r}.")
    if settings.placement != Placement():
        raise ValueError(
            "with procs_per_model the MPI ranks run the samples, so `workers`, `executor`, "
            "`timeout` and `workdir` do not apply. Leave those out."
        )
    if comm.size == 1:
        if int(size) > 1:
            warnings.warn(
                f"procs_per_model={size} is ignored, as there is one MPI rank.", stacklevel=1
            )
        return None
    if comm.size % int(size):
        raise ValueError(
            f"its {comm.size} MPI ranks cannot be divided into groups of procs_per_model={size}."
        )
    return Teams(comm, int(size))


@contextlib.contextmanager
def failing_together(comm: Any, *, builds_models: bool = False) -> Iterator[None]:
    """If the block raises on any rank, it does on all.

    Where it ``builds_models`` on several ranks, the others may be waiting inside OpenMDAO for one
    that has failed. That one then raises alone, so that the error is seen and the job can end.
    """
    caught: list[Exception] = []

    def release() -> None:
        if caught:
            raise caught[0]

    try:
        yield
    except Exception as error:
        caught.append(error)
    if comm.size == 1:
        release()
    else:
        _exchange(comm, release, (), patience=SETUP_PATIENCE if builds_models else math.inf)


def gather(
    comm: Any, components: Sequence[Any], action: Callable[[Any], Returned]
) -> dict[str, Returned]:
    """What an action gives for each component, by pathname and in the order of a serial model.

    Every rank of ``comm`` calls this with the components that it has, and gets the same answer.
    """
    if comm.size == 1:
        return {path_of(component): action(component) for component in components}

    def act() -> list[tuple[list[int], str, Returned]]:
        return [(_position(c), path_of(c), action(c)) for c in components if c.comm.rank == 0]

    teams = [component._teams for component in components if component._teams]
    found = [row for rows in _exchange(comm, act, components, teams) for row in rows]
    return {path: value for _, path, value in sorted(found, key=lambda row: row[0])}


def on_first_rank(method: Method) -> Method:
    """Make a method of an EstimatorComp run on its first rank, and end alike on the others."""

    @functools.wraps(method)
    def shared(self: Any, *args: Any, **kwargs: Any) -> Any:
        return gather(self.comm, [self], lambda _: method(self, *args, **kwargs))[path_of(self)]

    return cast(Method, shared)


def is_apart(component: Any) -> bool:
    """Whether it works on another rank than the model's first, unseen by the components there."""
    model = compat.root_of(component)
    return model.comm.rank > component.comm.rank


def check_seed(component: Any) -> None:
    """Parallel differences make copies of a component, which cannot hear of each other's seed."""
    systems = [component, *(group for group, _ in compat.lineage(component))]
    if component.options["seed"] is None and any(map(compat.is_copied_for_differences, systems)):
        raise ValueError(
            "num_par_fd gives each rank a copy of it, and the copies would draw different "
            "samples. Give it a seed."
        )


def _exchange(
    comm: Any,
    action: Callable[[], Any],
    components: Sequence[Any],
    teams: Sequence[Teams] = (),
    patience: float = math.inf,
) -> list[Any]:
    watched = {path_of(c): _watch(c) for c in components if c.comm.rank == 0 < c.comm.size - 1}
    value, error = None, None
    try:
        value = action()
    except Exception as raised:
        error = raised
    try:
        own = _Outcome(value, error, {path: news() for path, news in watched.items()})
        message = pickle.dumps(own._replace(error=error and _portable(error)))
    except Exception as raised:
        own = _Outcome(None, RuntimeError(f"a result cannot be sent to other ranks: {raised}"), {})
        message = pickle.dumps(own)
    arrived, began = comm.Ibarrier(), time.monotonic()
    while not arrived.Test():
        if any([own.serve() for own in teams]):  # noqa: C419
            began = time.monotonic()
        if error and time.monotonic() - began > patience:
            raise error
        time.sleep(NAP if time.monotonic() - began > NAP else 0)
    messages = enumerate(comm.allgather(message))
    outcomes = [own if rank == comm.rank else pickle.loads(sent) for rank, sent in messages]
    told = {path: news for outcome in outcomes for path, news in outcome.news.items()}
    for component in components:
        if component.comm.rank and path_of(component) in told:
            _follow(component, *told[path_of(component)])
    for outcome in outcomes:
        if outcome.error:
            raise outcome.error
    return [outcome.value for outcome in outcomes]


def _watch(component: Any) -> Callable[[], tuple[Any, ...]]:
    """Gives what has changed in a component since now, as ``_follow`` takes it."""
    simulator, before = component._study.simulator, component._result
    results, failures = len(component._history), len(simulator.failures)

    def news() -> tuple[Any, ...]:
        result = None if component._result is before else component._result
        return (
            compat.outputs_of(component).asarray(),
            (simulator.runs, simulator.costs, simulator.surcharges),
            simulator.failures[failures:],
            component._history[results:],
            None if result is None else (result, component._study_recorder.lend(result)),
        )

    return news


def _follow(
    component: Any, outputs: Any, account: Any, failures: Any, history: Any, latest: Any
) -> None:
    simulator = component._study.simulator
    compat.outputs_of(component).set_val(outputs)
    simulator.runs, simulator.costs, simulator.surcharges = account
    simulator.failures += failures
    component._history += history
    if latest:
        component._result = latest[0]
        component._study_recorder.borrow(*latest)


def _portable(error: Exception) -> Exception:
    """The error if it comes through a pickle, or else its words."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        kind = om.AnalysisError if isinstance(error, om.AnalysisError) else RuntimeError
        return kind(f"{type(error).__name__}: {error}")


def _position(component: Any) -> list[int]:
    return [compat.child_names(group).index(name) for group, name in compat.lineage(component)]
