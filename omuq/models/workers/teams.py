"""MPI ranks in teams, each of which has the study's models and runs a sample together.

The first rank hands out the tasks, and works in the first team. The others serve while they wait
for it. Models are built at setup, by all ranks at once, and only samples are sent.
"""

import io
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..batch import Batch, chain
from ..jobs import Job, Samples
from ..protocol import Runner
from ..wiring import Wiring
from .backend import BATCH_SECONDS, Backend, Report, Task, run_stepwise


class Teams:
    """Every rank of ``comm`` makes one, at the same time.

    Attributes
    ----------
    comm : communicator
        That of this rank's team.
    """

    def __init__(self, comm: Any, size: int) -> None:
        self._all, self._size, self.count = comm.Dup(), size, comm.size // size
        self.comm = comm.Split(comm.rank // size, comm.rank)
        self._models: list[Any] = []
        self._runners: dict[Any, Runner] = {}

    def backend(self, wiring: Wiring) -> Backend:
        """That of the study's models, or later of one that is derived from them."""
        if not self._models:
            self._models, self._runners = wiring.models, dict(enumerate(wiring.runners))
            return _OnTeams(self, wiring, list(self._runners))
        # The study's own models go by their numbers, since every rank has them.
        packer = pickle.Pickler(buffer := io.BytesIO())
        numbers = {id(model): number for number, model in enumerate(self._models)}
        packer.persistent_id = lambda part: numbers.get(id(part))  # type: ignore[method-assign,assignment,misc]
        packer.dump((wiring.models[0], *wiring.opened_with[0]))
        return _OnTeams(self, wiring, [buffer.getvalue()])

    def serve(self) -> bool:
        """Carry out a task, if the first rank has sent one."""
        if not (self._all.rank and self._all.Iprobe(source=0)):
            return False
        outcome = self._run(*self._all.recv(source=0))
        if self.comm.rank == 0:
            self._all.send(outcome, dest=0)
        return True

    def run(self, tasks: Sequence[tuple[Any, Samples]]) -> list[Batch]:
        """On the first rank: what comes of a task for each team, or for the first few."""
        for rank in range(1, len(tasks) * self._size):
            self._all.send(tasks[rank // self._size], dest=rank)
        outcomes = [self._run(*tasks[0])]
        outcomes += [self._all.recv(source=team * self._size) for team in range(1, len(tasks))]
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes  # type: ignore[return-value]

    def _run(self, model: Any, samples: Samples) -> Batch | Exception:
        try:
            if model not in self._runners:
                unpacker = pickle.Unpickler(io.BytesIO(model))
                unpacker.persistent_load = self._models.__getitem__  # type: ignore[method-assign,assignment]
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
