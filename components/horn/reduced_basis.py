"""The horn's finite-element equations, projected on a few modes of their own solutions."""

from functools import cache, lru_cache

import numpy as np
import openmdao.api as om
from scipy import sparse
from scipy.linalg.lapack import zgesv

from .component import Horn
from .geometry import Complexes
from .helmholtz import helmholtz, operator_factors
from .snapshots import snapshot_modes

PROJECTIONS = ("transpose", "conjugate")
DEFAULT_SNAPSHOTS = 128


class ReducedBasisHorn(Horn):
    """A Galerkin reduced-basis model of `FiniteElementHorn`, with the same variables.

    The first setup on a machine runs the snapshots, and keeps their modes on disk.

    Parameters
    ----------
    size : int, default 30
        Vectors in the basis.
    snapshots : int, default 128
        Finite-element runs that the basis is drawn from.
    projection : {"transpose", "conjugate"}
        The plain transpose keeps the complex symmetry of the equations, which squares the error.
        The conjugate one gives a poorer model, like that of Ng 2013.
    refinement : int, default 0
        Refinement of the finite-element mesh.
    """

    def initialize(self) -> None:
        super().initialize()
        declare = self.options.declare
        declare("size", default=30, types=int, lower=1, desc="Vectors in the basis.")
        declare("snapshots", DEFAULT_SNAPSHOTS, types=int, lower=1, desc="Finite-element runs.")
        declare("projection", "transpose", values=PROJECTIONS, desc="How test vectors are formed.")

    @property
    def snapshot_cost(self) -> int:
        """Finite-element runs behind the basis, whether made now or read from the cache."""
        return int(self.options["snapshots"])

    def setup(self) -> None:
        super().setup()
        settings = [
            self.options[name] for name in ("size", "snapshots", "projection", "refinement")
        ]
        try:
            self._reduced = reduced_system(*settings)
        except ValueError as error:
            raise ValueError(f"{self.msginfo}: {error}") from error

    def _inlet_field(
        self, design: tuple[float, ...], wave_number: float, upper: float, lower: float
    ) -> complex:
        return self._reduced.inlet_field(design, wave_number, upper, lower)


class ReducedSystem:
    """Every term of the equations, projected once, so that no run touches the mesh.

    Attributes
    ----------
    load, output : ndarray, shape (size,)
        The right-hand side over 2ik, and the integral over the inlet.
    """

    def __init__(self, size: int, snapshots: int, projection: str, refinement: int) -> None:
        if not 1 <= size <= snapshots:
            raise ValueError(f"size must be from 1 to snapshots ({snapshots}), not {size}.")
        if projection not in PROJECTIONS:
            raise ValueError(f"projection must be one of {PROJECTIONS}, not {projection!r}.")
        self.equations = helmholtz(refinement)
        trial = np.ascontiguousarray(snapshot_modes(snapshots, refinement)[:, :size])
        test = trial if projection == "transpose" else trial.conj()

        def project(term: sparse.csr_array) -> Complexes:
            rows = np.flatnonzero(np.diff(term.indptr))
            return (test[rows].T @ (term[rows] @ trial)).ravel()

        # Real views: the weights are real, and NumPy would otherwise multiply them as complex.
        self.terms = [np.array([project(t) for t in g]).view(float) for g in self.equations.terms]
        self.load = self.equations.inlet @ test
        self.output = self.equations.inlet @ trial

    def inlet_field(
        self, design: tuple[float, ...], wave_number: float, upper: float, lower: float
    ) -> complex:
        """The mean field across the inlet."""
        size = len(self.load)
        entries = operator_factors(wave_number, upper, lower) @ reduced_operators(self, design)
        *_, solution, singular = zgesv(entries.reshape(size, size), self.load)
        if singular:
            raise om.AnalysisError("The horn's reduced equations are singular at these inputs.")
        return complex(2j * wave_number * (self.output @ solution))


reduced_system = cache(ReducedSystem)


@lru_cache(maxsize=16)
def reduced_operators(system: ReducedSystem, design: tuple[float, ...]) -> Complexes:
    """Entries of the five projected operators at a design, with shape (5, size**2)."""
    weights = system.equations.term_weights(design)
    return np.array([w @ t for w, t in zip(weights, system.terms, strict=True)]).view(complex)
