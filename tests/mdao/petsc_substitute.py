"""The little of petsc4py that OpenMDAO's transfers use, on mpi4py. petsc4py has no wheel."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import SimpleNamespace
from unittest import mock

import numpy as np


class Vec:
    def createWithArray(self, array, comm):
        self._array, self.comm = array, comm
        self.start = sum(comm.allgather(len(array))[: comm.rank])
        return self

    @property
    def array(self):
        return self._array

    @array.setter
    def array(self, values):
        self._array[:] = values


class IS:
    def createGeneral(self, indices, comm):
        return np.concatenate(comm.allgather(np.asarray(indices, dtype=int)))


class Scatter:
    def create(self, source, source_indices, target, target_indices):
        self._indices = source_indices, target_indices
        return self

    def scatter(self, source, target, addv=False, mode=False):
        taken, given = self._indices[:: -1 if mode else 1]
        values = np.concatenate(source.comm.allgather(source.array))[taken]
        places = given - target.start
        own = (places >= 0) & (places < len(target.array))
        if addv:
            np.add.at(target.array, places[own], values[own])
        else:
            target.array[places[own]] = values[own]


def install():
    spec = ModuleSpec("petsc4py", None)
    sys.modules["petsc4py"] = SimpleNamespace(PETSc=sys.modules[__name__], __spec__=spec)
    importlib.import_module("openmdao.core.problem")
    with mock.patch("importlib.metadata.version", return_value="3.20.0"):
        importlib.import_module("openmdao.solvers.linear.petsc_ksp")
