"""Runs on the user's executor: one of ``concurrent.futures``, of Dask or of ``mpi4py.futures``.

A task does not run the model in the executor's own process, where a crash would break the pool or
end the MPI job, and a run could not be ended. It hands the samples to a worker process of ours,
which it keeps for the next task. Only threads of the script's process run the model themselves.
"""

import contextlib
import functools
import multiprocessing.connection
import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from ..batch import Batch, chain
from ..jobs import Samples
from ..protocol import Runner
from .backend import TICK, Report, Task, run_stepwise
from .blueprint import Blueprint
from .parallel import ParallelBackend
from .process import thread_limit
from .reserve import EXECUTOR_LINGER, LINGER, RESERVE
from .shipping import pack
from .withdrawal import Permit

#: Tasks in the executor's queue. It is also the most workers that can be kept busy.
MOST_TASKS = 4096
#: A pickled model with more bytes than this is sent only to the workers that ask for it.
SMALL_MODEL = 2**16

_SCRIPT = uuid.uuid4().hex
_building = threading.Lock()


class Parcel:
    """One task as the executor sees it. Dask would look into a dataclass or a tuple."""

    def __init__(
        self, blueprint: Blueprint, samples: Samples, timeout: float | None, permit: Permit
    ) -> None:
        self.blueprint, self.timeout, self.permit = blueprint, timeout, permit
        self.samples, self.count = pack(samples), samples.count
        self.kept, self.sender = list(RESERVE.owners), (_SCRIPT, os.getpid())
        # Dask may take two equal tasks for one.
        self.name = uuid.uuid4().hex


class OnExecutor(ParallelBackend):
    """Submits tasks to an executor, which it neither starts nor shuts down."""

    def __init__(
        self, blueprints: Sequence[Blueprint], timeout: float | None, executor: Any
    ) -> None:
        super().__init__(blueprints, timeout)
        is_dask = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask else executor
        self.capacity = _capacity(executor)
        self._pending: dict[Future, Task] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._permit = Permit()
        self._runners: dict[str, list[Runner]] = {}
        self._limits = contextlib.ExitStack()
        self._limited = False

    def has_room(self) -> bool:
        return len(self._pending) < MOST_TASKS

    def submit(self, task: Task, whole: bool = False) -> None:
        blueprint = self._claim(task.job)
        if not whole and isinstance(blueprint.spec, bytes) and len(blueprint.spec) > SMALL_MODEL:
            blueprint = replace(blueprint, spec=None)
        parcel = Parcel(blueprint, task.job.samples.part(task.rows), self._timeout, self._permit)
        try:
            future = self._executor.submit(run_parcel, parcel)
        except Exception as error:
            raise _broken(error) from error
        self._pending[future] = task
        future.add_done_callback(self._finished.put)

    def collect(self) -> list[Report]:
        reports: list[Report] = []
        with contextlib.suppress(queue.Empty):
            future = self._finished.get(timeout=TICK)
            if future in self._pending:
                reports = self._unpack(future)
        if not self._pending:
            self._lift_thread_limit()
        return reports

    def abandon(self, patience: float) -> list[Report]:
        reports, deadline = [], time.monotonic() + patience
        try:
            self._pending = {f: task for f, task in self._pending.items() if not f.cancel()}
            while self._pending and time.monotonic() < deadline:
                # What goes wrong in a needless task must not hide the failure that made it so.
                with contextlib.suppress(Exception):
                    reports += self.collect()
        finally:
            self._permit.withdraw()
            self._permit, self._pending = Permit(), {}
            self._lift_thread_limit()
            if not patience:
                RESERVE.dismiss((_SCRIPT, os.getpid()))
        return reports

    def close(self) -> None:
        super().close()
        self._runners.clear()

    def run_here(self, parcel: Parcel) -> list[Batch]:
        """Carry out a task that has come to a thread of this process."""
        token = parcel.blueprint.token
        blueprint = next(own for own in self._blueprints if own.token == token)
        if parcel.timeout is not None or blueprint.files is not None:
            return _run_on_worker(parcel, blueprint, LINGER) or []
        with _building:
            idle = self._runners.setdefault(token, [])
            runner = idle.pop() if idle else blueprint.build()
            if not self._limited and parcel.permit.is_valid():
                self._limits.enter_context(_thread_pools().limit(limits=thread_limit(None)))
                self._limited = True
        batches = list(run_stepwise(runner, pickle.loads(parcel.samples)))
        idle.append(runner)
        return batches

    def _unpack(self, future: Future) -> list[Report]:
        task = self._pending.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            raise _broken(error) from error
        if isinstance(outcome, tuple):
            raise outcome[0] from outcome[1]
        if outcome is None:
            self.submit(task, whole=True)
            return []
        return [(task, batch) for batch in (*outcome, None)]

    def _lift_thread_limit(self) -> None:
        with _building:
            self._limits.close()
            self._limited = False


def run_parcel(parcel: Parcel) -> list[Batch] | tuple[Exception, Any] | None:
    """The batches of a task; or an error with its cause; or None if the model must be sent."""
    if not parcel.permit.is_valid():
        return []
    try:
        if backend := RESERVE.owners.get(parcel.blueprint.token):
            batches = backend.run_here(parcel)
        else:
            batches = _run_on_worker(parcel, parcel.blueprint, EXECUTOR_LINGER)
        return batches and _merged(batches)
    except Exception as error:
        return error, error.__cause__


def _run_on_worker(parcel: Parcel, blueprint: Blueprint, linger: float) -> list[Batch] | None:
    worker = RESERVE.borrow(parcel.sender, thread_limit(None), blueprint.token)
    batches: list[Batch] = []
    try:
        if blueprint.spec is None and blueprint.token not in worker.models:
            return None
        worker.assign(blueprint, parcel.samples, parcel.count, parcel.timeout, parcel.kept)
        while worker.busy and parcel.permit.is_valid():
            multiprocessing.connection.wait([worker.connection], TICK)
            batches += worker.read()
        return batches
    finally:
        if worker.busy:
            worker.kill()
        RESERVE.give_back(worker, linger)


def _merged(batches: list[Batch]) -> list[Batch]:
    """As one batch, which travels faster; unless a function's outputs changed shape."""
    shapes = {tuple(v.shape[1:] for v in b.outputs.values()) for b in batches if b.outputs}
    return [chain(batches)] if len(shapes) < 2 else batches


@functools.cache
def _thread_pools() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def _broken(error: Exception) -> RuntimeError:
    return RuntimeError(
        f"the executor could not run a task ({type(error).__name__}: {error}). It must be running, "
        "with omuq installed for its workers. With a store, starting again loses no finished run."
    )


def _capacity(executor: Any) -> int | None:
    """That of a pool of the standard library. A cluster's may change, and asking it may block."""
    is_pool = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
    return getattr(executor, "_max_workers", None) if is_pool else None
