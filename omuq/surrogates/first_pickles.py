"""Reads what the first release pickled of a trained surrogate: its objects, by their class names.

Files may move and classes may be renamed. The names on the left of ``CLASSES`` never change.
"""

import functools
import io
import pickle
from typing import Any

from ..inputs.distributions.chaospy_joints import Clayton, Rosenblatt
from ..inputs.distributions.copula import NormalScores
from ..inputs.distributions.empirical import Empirical
from ..inputs.distributions.joint import Independent, Rows
from ..inputs.distributions.marginals import Marginal
from ..inputs.space import Factor, InputSpace
from ..models.failures import Failure
from .differences import Series
from .gp.gaussian_process import GaussianProcess, constant
from .gp.kernels import KERNELS, Kernel
from .gp.kriging import FittedKriging
from .layout import Layout
from .orthogonal.basis import Basis
from .orthogonal.expansion import Expansion
from .orthogonal.measures import Measure
from .orthogonal.polynomials import Family
from .orthogonal.power_basis import PowerBasis
from .orthogonal.recurrences import Recurrence
from .regressor import _Copies
from .variables import Column, Variables

CLASSES: dict[str, Any] = {
    "Basis": Basis,
    "Clayton": Clayton,
    "Column": Column,
    "Empirical": Empirical,
    "Expansion": Expansion,
    "Factor": Factor,
    "Failure": Failure,
    "Family": Family,
    "FittedKriging": FittedKriging,
    "GaussianProcess": GaussianProcess,
    "Independent": Independent,
    "InputSpace": InputSpace,
    "Kernel": Kernel,
    "Layout": Layout,
    "Marginal": Marginal,
    "Measure": Measure,
    "NormalScores": NormalScores,
    "PowerBasis": PowerBasis,
    "Recurrence": Recurrence,
    "Rosenblatt": Rosenblatt,
    "Rows": Rows,
    "Series": Series,
    "Variables": Variables,
    "_Copies": _Copies,
}
FUNCTIONS: dict[str, Any] = {
    "constant": constant,
    **{f"_{name}": kernel.correlation for name, kernel in KERNELS.items()},
    **{f"_{name}_slope": kernel.slope for name, kernel in KERNELS.items()},
}


def read_first_pickle(state: bytes) -> dict[str, Any]:
    """The attributes that a ``TrainedSurrogate`` had then."""
    return dict(_Unpickler(io.BytesIO(state)).load())


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        owner, *members = name.split(".")
        if module.startswith("omuq.") and (known := (CLASSES | FUNCTIONS).get(owner)):
            return functools.reduce(getattr, members, known)
        found = super().find_class(module, name)
        if name == "Normal" and module.startswith("scipy.stats"):
            # Its own __new__, called without arguments, would make it a standard normal.
            return type(name, (), {"__new__": lambda cls: object.__new__(found)})
        return found
