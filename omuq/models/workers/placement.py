"""The user's choice of where runs are made."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..wiring import Wiring
from .backend import Backend, InProcess

MOST_WORKERS = 1024


@dataclass(frozen=True)
class Placement:
    """The options as given, of any type until ``check`` has passed."""

    workers: Any = None
    executor: Any = None
    timeout: Any = None
    workdir: Any = None
    #: The MPI ranks that run the samples, in place of all the others.
    teams: Any = None

    def check(self) -> None:
        """Refuse what cannot work."""
        workers, executor, timeout = self.workers, self.executor, self.timeout
        whole = isinstance(workers, Integral) and not isinstance(workers, bool)
        if not (workers is None or (whole and 1 <= workers <= MOST_WORKERS)):
            raise ValueError(
                f"workers must be a number of processes from 1 to {MOST_WORKERS}, such as "
                f"os.cpu_count(), not {workers!r}. A cluster or a pool goes in `executor`."
            )
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                "executor must be a concurrent.futures or mpi4py.futures executor, or a Dask "
                f"Client, not {executor!r}."
            )
        if workers is not None and executor is not None:
            raise ValueError("give `workers` or `executor`, not both. An executor has its own.")
        if not (timeout is None or (isinstance(timeout, Real) and float(timeout) > 0)):
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout!r}.")
        if self.workdir is not None:
            if not isinstance(self.workdir, str | os.PathLike):
                raise TypeError(f"workdir must be the path of a folder, not {self.workdir!r}.")
            path = Path(self.workdir).absolute()
            if not (nearest := next(p for p in (path, *path.parents) if p.exists())).is_dir():
                raise ValueError(f"workdir must be a folder, and {str(nearest)!r} is a file.")

    @property
    def time_limit(self) -> float | None:
        """The seconds that a run may take."""
        return None if self.timeout in (None, math.inf) else float(self.timeout)

    def open(self, wiring: Wiring, stored: bool) -> Backend:
        """The backend, with no process started yet. ``stored`` tells whether there is a store."""
        if self.teams is not None:
            return self.teams.backend(wiring)
        workers, executor, timeout = self.workers, self.executor, self.time_limit
        if workers is None and executor is None and timeout is None and self.workdir is None:
            return InProcess(wiring.runners, singly=stored)
        # Imported here, so that a serial study does not wait for them.
        from .blueprint import draw_up
        from .executor import OnExecutor
        from .pool import Pool

        workdir = None if self.workdir is None else os.path.abspath(self.workdir)
        alone = executor is None and workers in (None, 1)
        threads = isinstance(executor, ThreadPoolExecutor) and timeout is None
        blueprints = [
            draw_up(*opened, workdir, alone=alone, threads=threads)
            for opened in zip(wiring.models, wiring.runners, wiring.opened_with, strict=True)
        ]
        if executor is None:
            return Pool(blueprints, timeout, int(workers or 1))
        return OnExecutor(blueprints, timeout, executor)
