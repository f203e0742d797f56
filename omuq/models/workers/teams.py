"""MPI ranks in teams, each of which has the study's models and runs a sample together.

The first rank hands out the tasks, and works in the first team. The others serve while they wait
for it. Models are built at setup, by all ranks at once, and only samples are sent.
"""

import functools
import io
import itertools
import pickle
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

from ..batch import Batch, chain
from ..jobs import Job, Samples
from ..protocol import Runner
from ..wiring import Wiring
from .backend import BATCH_SECONDS, Backend, Report, Task, run_stepwise

#: The MPI standard promises no more.
TAGS = 32767


def kept_with(comm: Any, name: Hashable, make: Callable[[], Any]) -> Any:
    """What is made once for a communicator. MPICH has room for only 2,048 communicators."""
    if (kept := comm.Get_attr(key := _attribute(comm.__class__))) is None:
        comm.Set_attr(key, kept := {})
    if name not in kept:
        kept[name] = make()
    return kept[name]


@functools.cache
def _attribute(kind: Any) -> int:
    return int(kind.Create_keyval())


class Teams:
    """Every rank of ``comm`` makes one, at the same time.

    Attributes
    ----------
    comm : communicator
        That of this rank's team.
    """

    def __init__(self, comm: Any, size: int) -> None:
        self._size, self.count = size, comm.size // size
        self._all = kept_with(comm, "tasks", comm.Dup)
        self._tag = next(kept_with(comm, "tags", itertools.count)) % TAGS
        self.comm = kept_with(comm, size, lambda: comm.Split(comm.rank // size, comm.rank))
        self._models: list[Any] = []
        self._runners: dict[Any, Runner] = {}

    def backend(self, wiring: Wiring) -> Backend:
        """That of the study's models, or later of one that is derived from them."""
        if not self._models:
            self._models, self._runners = wiring.models, dict(enumerate(wiring.runners))
            self._warn_of_files(wiring)
            return _OnTeams(self, wiring, list(self._runners))
        # The study's own models go by their numbers, since every rank has them.
        packer = pickle.Pickler(buffer := io.BytesIO())
        numbers = {id(model): number for number, model in enumerate(self._models)}
        packer.persistent_id = lambda part: numbers.get(id(part))  # type: ignore[method-assign]
        packer.dump((wiring.models[0], *wiring.opened_with[0]))
        return _OnTeams(self, wiring, [buffer.getvalue()])

    def serve(self) -> bool:
        """Carry out a task, if the first rank has sent one."""
        if not (self._all.rank and self._all.Iprobe(0, self._tag)):
            return False
        outcome = self._run(*self._all.recv(source=0, tag=self._tag))
        if self.comm.rank == 0:
            self._all.send(outcome, 0, self._tag)
        return True

    def run(self, tasks: Sequence[tuple[Any, Samples]]) -> list[Batch]:
        """On the first rank: what comes of a task for each team, or for the first few."""
        for rank in range(1, len(tasks) * self._size):
            self._all.send(tasks[rank // self._size], rank, self._tag)
        outcomes = [self._run(*tasks[0])]
        leaders = range(self._size, len(tasks) * self._size, self._size)
        outcomes += [self._all.recv(source=rank, tag=self._tag) for rank in leaders]
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes  # type: ignore[return-value]

    def _warn_of_files(self, wiring: Wiring) -> None:
        if self.count == 1 or self._all.rank >= self._size:
            return
        for model, runner in zip(wiring.models, wiring.runners, strict=True):
            if runner.external_files() is not None:
                warnings.warn(
                    f"{model.name} runs an external program, and {self.count} groups of ranks run "
                    "it at once in the same folder. Name its files by the rank in COMM_WORLD, or "
                    "use `workers` in place of procs_per_model, which gives each a folder.",
                    stacklevel=1,
                )

    def _run(self, model: Any, samples: Samples) -> Batch | Exception:
        try:
            if model not in self._runners:
                unpacker = pickle.Unpickler(io.BytesIO(model))
                unpacker.persistent_load = self._models.__getitem__  # type: ignore[method-assign]
                derived, *opened_with = unpacker.load()
                self._runners[model] = derived.open(*opened_with)
            batch = chain(list(run_stepwise(self._runners[model], samples)))
        except Exception as error:
            is_plain = type(error) in (TypeError, ValueError)
            return error if is_plain else RuntimeError(f"{type(error).__name__}: {error}")
        # An exception of the user's may not pickle.
        failures = {row: replace(failed, cause=None) for row, failed in batch.failures.items()}
        return replace(batch, failures=failures)


class _OnTeams(Backend):
    """Runs tasks in waves, one for each team."""

    def __init__(self, teams: Teams, wiring: Wiring, models: list[Any]) -> None:
        self._teams, self._runners, self._models = teams, wiring.runners, models
        self._tasks: list[Task] = []

    def has_room(self) -> bool:
        return len(self._tasks) < self._teams.count

    def batch_size(self, job: Job, timings: Sequence[float]) -> int:
        share = -(-job.unsent // (self._teams.count - len(self._tasks)))
        if self._runners[job.order.model].vectorized:
            return share
        return max(min(share, int(BATCH_SECONDS / timings[-1])), 1) if timings else 1

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self) -> list[Report]:
        tasks, self._tasks = self._tasks, []
        sent = [(self._models[t.job.order.model], t.job.samples.part(t.rows)) for t in tasks]
        done = zip(tasks, self._teams.run(sent), strict=True)
        return [report for task, batch in done for report in ((task, batch), (task, None))]

    def abandon(self, patience: float) -> list[Report]:
        self._tasks = []
        return []

    def close(self) -> None:
        pass
