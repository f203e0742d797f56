"""Runs on worker processes of this machine."""

import contextlib
import multiprocessing.connection
import os
import sys
import time
from collections.abc import Sequence
from typing import Any

from .backend import TICK, Report, Task
from .blueprint import Blueprint
from .parallel import ParallelBackend
from .process import Worker, thread_limit
from .reserve import LINGER, RESERVE
from .shipping import pack

#: Windows takes at most 63 handles in one wait.
PIPES_AT_ONCE = 60


class Pool(ParallelBackend):
    """At most ``workers`` processes, started as they are needed."""

    def __init__(
        self, blueprints: Sequence[Blueprint], timeout: float | None, workers: int
    ) -> None:
        super().__init__(blueprints, timeout, workers)
        self._threads = thread_limit(workers)
        self._kind = self._threads, tuple(sys.path), frozenset(os.environ.items()), _last_edit()
        self._busy: dict[Worker, Task] = {}

    def has_room(self) -> bool:
        return len(self._busy) != self._workers

    def submit(self, task: Task) -> None:
        blueprint = self._claim(task.job)
        samples = pack(task.job.samples.part(task.rows))
        worker = RESERVE.borrow(self._kind, self._threads, blueprint.token)
        self._busy[worker] = task
        worker.assign(blueprint, samples, len(task.rows), self._timeout, list(RESERVE.owners))

    def collect(self) -> list[Report]:
        ready = readable([worker.connection for worker in self._busy])
        reports: list[Report] = []
        for worker, task in list(self._busy.items()):
            if worker.connection in ready or worker.is_due():
                reports += [(task, batch) for batch in worker.read()]
            if not worker.busy:
                reports.append((task, None))
                del self._busy[worker]
                RESERVE.give_back(worker, LINGER)
        return reports

    def abandon(self, patience: float) -> list[Report]:
        reports, deadline = [], time.monotonic() + patience
        try:
            for worker in self._busy if patience else ():
                worker.halt()
            while self._busy and time.monotonic() < deadline:
                reports += self.collect()
        finally:
            while self._busy:
                self._busy.popitem()[0].kill()
            if not patience:
                RESERVE.dismiss(self._kind)
        return reports


def readable(pipes: Sequence[Any]) -> list[Any]:
    """The pipes that have something to read, after waiting a moment for any."""
    wait = multiprocessing.connection.wait
    if sys.platform != "win32" or len(pipes) <= PIPES_AT_ONCE:
        return wait(pipes, TICK)
    groups = [pipes[n : n + PIPES_AT_ONCE] for n in range(0, len(pipes), PIPES_AT_ONCE)]
    if ready := [pipe for group in groups for pipe in wait(group, 0)]:
        return ready
    return wait(groups[0], TICK / 10)


def _last_edit() -> float:
    """When a module of the user's was last saved. An older worker would have the code before."""
    latest = 0.0
    for module in list(sys.modules.values()):
        path = getattr(module, "__dict__", {}).get("__file__")
        if isinstance(path, str) and not path.startswith((sys.prefix, sys.base_prefix)):
            with contextlib.suppress(OSError):
                latest = max(latest, os.path.getmtime(path))
    return latest
