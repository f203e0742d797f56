"""The inside of a worker process.

For each assignment it sends ``STARTED``, a ``Batch`` for each run, and ``ENDED``. An exception
that is not a sample's failure is sent in place of ``ENDED``.
"""

import contextlib
import multiprocessing
import os
import pickle
import re
import shutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import psutil

from ..batch import Batch
from ..protocol import Runner
from .backend import TICK, run_stepwise
from .blueprint import Blueprint
from .process_tree import descendants, kill_all

STARTED, ENDED, HALT = "started", "ended", "halt"

#: How launchers tell a process that it is a rank: through PMI or PMIx, and in the ways of MPICH,
#: Intel MPI, Open MPI, MVAPICH, Cray and Slurm. Settings and the allocation are left alone.
RANK_VARIABLES = re.compile(
    r"PMI_|PMIX_(?!MCA_|INSTALL_)|HYDI_|MPI_LOCAL(NRANKS|RANKID)|I_MPI_INFO_"
    r"|OMPI_(COMM_WORLD_|UNIVERSE_SIZE|APP_CTX_|MCA_(ess|orte_|pmix$))|PRTE_LAUNCHED"
    r"|MV2_COMM_WORLD_|MPIRUN_(RANK|NPROCS|ID|RSH_LAUNCH)|PALS_|ALPS_APP_"
    r"|SLURM_(STEP_?ID|PROCID|LOCALID)"
)

#: By token, each model with the folder that it runs in.
Models = dict[str, tuple[Runner, str]]


@dataclass(frozen=True)
class Assignment:
    """Samples for a worker to run."""

    token: str
    #: Pickled ``Samples``.
    samples: bytes
    #: The models that the worker is to keep.
    kept: Collection[str]
    #: Only the first time.
    blueprint: Blueprint | None
    folder: str | None


class WorkerTraceback(Exception):
    """The text of a traceback in a worker, to show as the cause of an error here."""

    @classmethod
    def of(cls, error: BaseException) -> "WorkerTraceback":
        """The traceback of an error."""
        return cls("\n" + "".join(traceback.format_exception(error)).rstrip())


def serve(connection: Any, supervisor: int) -> None:
    """Run assignments until the supervising process hangs up or dies."""
    if sys.platform != "win32":
        # Ctrl-C is for the script to answer. Here it would look like a crash of the model.
        os.setsid()
        os.set_inheritable(connection.fileno(), False)
    # A worker is no rank of the MPI job that may have started it, nor is any program that it runs.
    for name in list(filter(RANK_VARIABLES.match, os.environ)):
        del os.environ[name]
    # A model's own use of multiprocessing is to be as it is in the script.
    multiprocessing.set_start_method(None, force=True)
    temporary: list[str] = []
    threading.Thread(target=_watch, args=(supervisor, temporary), daemon=True).start()
    models: Models = {}
    with contextlib.suppress(EOFError, OSError):
        while True:
            if (assignment := connection.recv()) == HALT:
                continue
            for token in models.keys() - assignment.kept:
                del models[token]
            if assignment.blueprint and assignment.folder and not assignment.blueprint.workdir:
                temporary.append(assignment.folder)
            connection.send(_carry_out(assignment, models, connection))
    _remove(temporary)


def _carry_out(
    assignment: Assignment, models: Models, connection: Any
) -> str | tuple[Exception, WorkerTraceback]:
    try:
        if assignment.blueprint:
            models[assignment.token] = _build(assignment.blueprint, assignment.folder)
        runner, folder = models[assignment.token]
        os.chdir(folder)
        samples = pickle.loads(assignment.samples)
        connection.send(STARTED)
        for batch in run_stepwise(runner, samples):
            sys.stdout.flush()
            connection.send(_portable(batch))
            if connection.poll():
                break
    except Exception as error:
        return _portable_error(error), WorkerTraceback.of(error)
    return ENDED


def _build(blueprint: Blueprint, own_folder: str | None) -> tuple[Runner, str]:
    # Another machine may not have the script's directory.
    folder = own_folder or (blueprint.home if os.path.isdir(blueprint.home) else os.getcwd())
    try:
        if own_folder:
            blueprint.fill(own_folder)
        os.chdir(folder)
        return blueprint.build(), folder
    except Exception as error:
        advice = (
            " Its `files` must list all that it reads by a relative path." if own_folder else ""
        )
        raise RuntimeError(
            f"a worker could not build {blueprint.name} ({type(error).__name__}: {error}). Workers "
            f"need the same packages and modules as the script.{advice}"
        ) from error


def _portable(batch: Batch) -> Batch:
    """The batch with tracebacks in place of exceptions, which need not pickle."""
    failures = {
        row: replace(failed, cause=WorkerTraceback.of(failed.cause)) if failed.cause else failed
        for row, failed in batch.failures.items()
    }
    return replace(batch, failures=failures) if failures else batch


def _portable_error(error: Exception) -> Exception:
    plain = type(error) in (TypeError, ValueError, RuntimeError)
    return type(error)(str(error)) if plain else RuntimeError(f"{type(error).__name__}: {error}")


def _watch(supervisor: int, temporary: list[str]) -> None:
    """End this process and all under it once the supervisor is gone, even in the midst of a run."""
    while os.getppid() == supervisor and psutil.pid_exists(supervisor):
        time.sleep(2 * TICK)
    kill_all(descendants(os.getpid()))
    _remove(temporary)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


def _remove(folders: list[str]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
