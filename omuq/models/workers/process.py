"""A worker process, seen from outside: its runs, their time limit, and its death.

loky starts the process, without running the script again. Its executor is not used: there one dead
worker fails every task, and nothing comes back from a batch until the end of it.
"""

import contextlib
import multiprocessing
import multiprocessing.util
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Collection, Hashable
from typing import Any

import psutil

from ..batch import Batch, FailedRun
from .backend import TICK
from .blueprint import Blueprint
from .child import ENDED, HALT, STARTED, Assignment, serve
from .process_tree import descendants, kill_all

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)

_starting = threading.Lock()


class Worker:
    """One process, which keeps the models that it has built.

    Attributes
    ----------
    kind : hashable
        Equal for workers that can stand in for each other.
    busy : bool
        Whether an assignment is under way.
    """

    def __init__(self, kind: Hashable, threads: int) -> None:
        import loky.backend

        self.kind, self.busy = kind, False
        self.idle_since = self._heard = self._checked = time.monotonic()
        #: For each model that it holds, the folder to remove with it.
        self.models: dict[str, str | None] = {}
        self._served = False
        self._offspring: list[psutil.Process] = []
        self._surveyed = 0.0
        context = loky.backend.get_context("loky")
        self.connection, theirs = context.Pipe()
        environment = dict.fromkeys(THREAD_VARIABLES, str(threads)) | {"OPENMDAO_USE_MPI": "0"}
        self._process = context.Process(target=serve, args=(theirs, os.getpid()), env=environment)
        with _starting, theirs:
            # A Dask worker is a daemon, whose children would be left behind. Ours are not.
            parent = multiprocessing.current_process()
            daemon, parent.daemon = parent.daemon, False
            try:
                self._process.start()
            finally:
                parent.daemon = daemon
        # Unlike atexit, this also runs at the end of another pool's worker, before it joins ours.
        self.kill = multiprocessing.util.Finalize(
            self, _kill, (self._process, self.connection, self.models), exitpriority=10
        )

    def is_alive(self) -> bool:
        """Whether the process still runs."""
        return self.kill.still_active() and self._process.is_alive()

    def assign(
        self,
        blueprint: Blueprint,
        samples: bytes,
        count: int,
        timeout: float | None,
        kept: Collection[str],
    ) -> None:
        """Start ``count`` pickled samples, and drop the models whose tokens are not ``kept``."""
        self.busy, self._started, self._heard = True, False, time.monotonic()
        self._name, self._timeout, self._left = blueprint.name, timeout, count
        self._step = count if blueprint.vectorized else 1
        for token in self.models.keys() - {*kept, blueprint.token}:
            _remove(self.models.pop(token))
        new, folder = blueprint.token not in self.models, None
        if new:
            folder = blueprint.make_folder()
            self.models[blueprint.token] = None if blueprint.workdir else folder
        self._send(
            Assignment(blueprint.token, samples, [*self.models], blueprint if new else None, folder)
        )

    def halt(self) -> None:
        """Ask for no more runs after the present one."""
        self._send(HALT)

    def is_due(self) -> bool:
        """Whether it is time to see if a silent worker has died or run out of time."""
        return time.monotonic() - self._checked >= TICK

    def read(self) -> list[Batch]:
        """The runs that have finished or failed since the last call. It does not wait."""
        batches, alive, self._checked = [], self.is_alive(), time.monotonic()
        try:
            while self.busy and self.connection.poll():
                message, self._heard = self.connection.recv(), time.monotonic()
                if isinstance(message, Batch):
                    self._left -= message.count
                    batches.append(message)
                elif message == STARTED:
                    self._started = True
                elif message == ENDED:
                    self.busy, self._served = False, True
                else:
                    raise message[0] from message[1]
        except (EOFError, OSError):
            alive = False
        if self.busy and not alive:
            return batches + self._lose(self._crash())
        self._survey()
        limit = self._timeout
        if self.busy and self._started and limit and time.monotonic() - self._heard > limit:
            reason = f"it timed out, and was ended after {limit:g} s."
            return batches + self._lose(FailedRun("timeout", reason, timeout=limit))
        return batches

    def hang_up(self) -> None:
        """Let an idle process end by itself."""
        self.connection.close()

    def wait(self, seconds: float) -> None:
        """Wait for the process to end."""
        self._process.join(seconds)

    def _send(self, message: Any) -> None:
        # If the process has died, the next read finds that.
        with contextlib.suppress(OSError):
            self.connection.send(message)

    def _survey(self) -> None:
        """Note what a long run has started, ever less often, in case the worker dies before it."""
        silence = self._checked - self._heard
        if silence > 0.5 and self._checked - self._surveyed > min(silence / 2, 10):
            self._offspring, self._surveyed = descendants(self._process.pid), self._checked

    def _crash(self) -> FailedRun:
        self._process.join(1)
        code = self._process.exitcode or 0
        how = f"with exit code {code}"
        if code < 0:
            how = f"of signal {-code}, {signal.strsignal(-code)}"
            # If the whole job is being killed, this process goes too before it blames the sample.
            time.sleep(2 * TICK if -code in (signal.SIGTERM, signal.SIGKILL) else 0)
        if not self._started and not self._served:
            raise RuntimeError(f"a worker died {how}, before it could run {self._name}.")
        return FailedRun("crash", f"its worker process died {how}.")

    def _lose(self, failed: FailedRun) -> list[Batch]:
        """End the process. The failure is a sample's only if that one alone was running."""
        self.kill()
        kill_all(self._offspring)
        self.busy = False
        certain = self._started and self._left > 0 and self._step == 1
        return [Batch(1, failures={0: failed})] if certain else []


def thread_limit(workers: int | None) -> int:
    """The threads of each of so many workers on this machine, or of one of an unknown number."""
    import loky

    asked = os.environ.get("OMP_NUM_THREADS", "")
    most = int(asked) if asked.isdecimal() and int(asked) else None
    if workers is None:
        return most or 1
    share = max(loky.cpu_count() // workers, 1)
    return min(share, most or share)


def _kill(process: Any, connection: Any, models: dict[str, str | None]) -> None:
    with contextlib.suppress(psutil.Error):
        if process.is_alive():
            running = psutil.Process(process.pid)
            # Stopped first, so that it starts nothing new and reports no failure of a child.
            running.suspend()
            kill_all(descendants(process.pid))
            running.kill()
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.join()
    connection.close()
    for folder in models.values():
        _remove(folder)


def _remove(folder: str | None) -> None:
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)
