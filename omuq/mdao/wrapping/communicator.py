"""The MPI communicator of a wrapped system, which has one rank unless it is given more."""

import importlib.util
import sys
from typing import Any

from openmdao.utils.mpi import MPI, FakeComm


class LazyComm(FakeComm):
    """Acts as ``COMM_SELF``, but starts MPI only if more than its rank and size is asked for."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(importlib.import_module("mpi4py.MPI").COMM_SELF, name)


def one_rank() -> Any:
    """A communicator that can do all that the one of a user's serial Problem can."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        # Compiled solvers take nothing but the real thing.
        return mpi.COMM_SELF
    return LazyComm() if importlib.util.find_spec("mpi4py") else FakeComm()


def all_ranks() -> Any:
    """The communicator of a Problem that is given none."""
    return MPI.COMM_WORLD if MPI else one_rank()
