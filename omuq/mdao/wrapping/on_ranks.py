"""A wrapped model that runs each sample on several MPI ranks.

All of them see the whole of each variable, and a failure on one becomes a failure on all before
any other can wait for it.
"""

import collections
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from openmdao.core.system import System

from ...models.workers.teams import kept_with
from .. import compat
from .inner_derivatives import Rows

#: What a component may call on its communicator, and wait in for ever if a rank has failed.
COLLECTIVES = (
    "barrier",
    "bcast",
    "gather",
    "scatter",
    "allgather",
    "alltoall",
    "reduce",
    "allreduce",
)
BUFFERED = *map(str.title, COLLECTIVES), "Gatherv", "Scatterv", "Allgatherv", "Alltoallv"


class OnRanks:
    """Every rank of the model calls each method.

    Attributes
    ----------
    option_names : dict
        Those of each part on any rank, by its path.
    """

    def __init__(self, model: om.Group) -> None:
        self._model, self._comm = model, model.comm
        self._sources: dict[str, str] = {}
        for system in model.system_iter(recurse=True, include_self=True):
            if system.comm.size > 1 and (
                not isinstance(system, om.Group) or compat.is_parallel(system)
            ):
                _Agreement(system)
        parts = (part for part in model.system_iter(recurse=True) if part.name != compat.AUTO_IVC)
        self.option_names = self.merged({part.pathname: list(part.options) for part in parts})

    def merged(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """The entries of all ranks, each from the first that has it."""
        return dict(collections.ChainMap(*self._comm.allgather(own)))

    def value(self, problem: om.Problem, name: str) -> Any:
        """That of a variable. OpenMDAO's ``get_val`` finds a discrete one on its own ranks only."""
        if (source := self._model.get_source(name)) in compat.output_metadata(self._model):
            return problem.get_val(name, get_remote=True)
        path, _, variable = source.rpartition(".")
        parts = self._model.system_iter(recurse=True)
        held = (compat.discrete_variables(part)[1] for part in parts if part.pathname == path)
        values = [own[variable] for own in held if own and variable in own]
        return next(own[0] for own in self._comm.allgather(values) if own)

    def copies(self, sources: Mapping[str, str]) -> dict[str, NDArray]:
        """Of each continuous source, by its name in the study: whole, and flat."""
        known = compat.output_metadata(self._model)
        self._sources = {ours: source for ours, source in sources.items() if source in known}
        return self._gathered()

    def solving(
        self, solve: Callable[[], None], copies: Mapping[str, NDArray], inputs: Collection[str]
    ) -> Callable[[], None]:
        """What takes the inputs from the copies, solves, and brings the outputs to them."""
        vector, known = compat.outputs_of(self._model), compat.output_metadata(self._model)
        writes = []
        for name in (name for name in inputs if name in copies):
            source, own = self._sources[name], self._local(self._sources[name])
            before = self._comm.allgather(len(own))[: self._comm.rank]
            start = sum(before) if known[source]["distributed"] else 0
            if compat.holds(vector, source):
                writes.append((own, copies[name][start : start + len(own)]))

        def together() -> None:
            for own, part in writes:
                own[:] = part
            _raise_on_all(self._comm, _error_of(solve))
            for name, values in self._gathered().items():
                copies[name][:] = values

        return together

    def totals(
        self, problem: om.Problem, of: Sequence[Rows], tangents: Mapping[str, Any]
    ) -> list[NDArray]:
        """As ``directional_derivatives`` gives them, by OpenMDAO's own parallel solves."""
        named = functools.partial(compat.promoted_name, self._model, kind="output")
        outputs, inputs = sorted({named(rows.source) for rows in of}), [*map(named, tangents)]
        found = problem.compute_totals(outputs, inputs, driver_scaling=False, get_remote=True)
        return [
            np.asarray(sum(found[named(source), named(k)] @ v for k, v in tangents.items()))[places]
            for source, places in of
        ]

    def _local(self, source: str) -> NDArray:
        vector = compat.outputs_of(self._model)
        return compat.view(vector, source) if compat.holds(vector, source) else np.empty(0)

    def _gathered(self) -> dict[str, NDArray]:
        known, found = compat.output_metadata(self._model), {}
        ranks = self._comm.allgather({k: self._local(v) for k, v in self._sources.items()})
        for name, source in self._sources.items():
            parts = [own[name] for own in ranks if len(own[name])]
            found[name] = np.concatenate(parts if known[source]["distributed"] else parts[:1])
        return found


class FailedOnRank(om.AnalysisError):
    """The ranks have agreed that one of them has failed."""


class _Agreement:
    """Makes the ranks of a component, or of a parallel group, fail together.

    They compare notes at the end of its work. Those of a component also do so before each of its
    collective calls, which a rank that has failed would never make.
    """

    def __init__(self, system: System) -> None:
        self._system, self._notes = system, kept_with(system.comm, "notes", system.comm.Dup)
        self._errors: list[Exception] = []
        self._is_agreed = self._is_working = False
        is_group = isinstance(system, om.Group)
        self._comm = system.comm if is_group else _watched(system.comm, self._compare)
        for method in compat.WORKING:
            setattr(system, method, functools.partial(self._work, getattr(system, method)))
            for child in system.system_iter(recurse=False):
                setattr(child, method, functools.partial(self._hold, getattr(child, method)))

    def _work(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if self._is_working:
            return method(*args, **kwargs)
        plain, self._system.comm = self._system.comm, self._comm
        self._errors, self._is_agreed, self._is_working = [], False, True
        try:
            found = self._hold(method, *args, **kwargs)
        finally:
            self._system.comm, self._is_working = plain, False
        self._compare()
        return found

    def _hold(self, method: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        try:
            return method(*args, **kwargs)
        except Exception as error:
            if not self._is_working:
                raise
            self._errors.append(error)
            return None

    def _compare(self) -> None:
        if self._is_agreed:
            raise self._errors[0]
        try:
            _raise_on_all(self._notes, next(iter(self._errors), None))
        except Exception as error:
            self._errors, self._is_agreed = [error], True
            raise


def _error_of(action: Callable[[], None]) -> Exception | None:
    try:
        action()
    except Exception as error:
        return error
    return None


def _raise_on_all(comm: Any, error: Exception | None) -> None:
    """If any rank has an error, raise the same words on all."""
    is_told = isinstance(error, FailedOnRank)
    said = error and (str(error) if is_told else f"{type(error).__name__}: {error}")
    if reasons := [reason for reason in comm.allgather(said) if reason]:
        raise FailedOnRank(reasons[0]) from error


def _watched(comm: Any, before: Callable[[], None]) -> Any:
    """The same communicator, which calls a function before each collective call."""

    def watching(name: str) -> Callable[..., Any]:
        def call(_: Any, *args: Any, **kwargs: Any) -> Any:
            before()
            return getattr(comm, name)(*args, **kwargs)

        return call

    methods = {name: watching(name) for name in (*COLLECTIVES, *BUFFERED)}
    return type("WatchedComm", (type(comm),), methods)(comm)
