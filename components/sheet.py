"""A bracket in plane stress, with one thickness for each finite element, in mm and kN.

This is the variable-thickness sheet: the stiffness is linear in the thicknesses, so the compliance
is convex in them. The bracket is clamped along one short edge, and pulled at the middle of the
other.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike, NDArray
from scipy import linalg, sparse, stats

try:
    import skfem
    from skfem.models.elasticity import linear_elasticity
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "The sheet needs scikit-fem. Run pip install scikit-fem", name=error.name
    ) from error

__all__ = [
    "BOUNDS",
    "DISTRIBUTIONS",
    "MAX_VOLUME",
    "MEANS",
    "START",
    "TOLERANCE",
    "Sheet",
    "SheetVolume",
    "flexibility",
    "grid",
]

Array = NDArray[np.float64]

LENGTH, HEIGHT = 300.0, 100.0
#: The load is spread evenly over this much of the free end, so that the compliance converges.
LOADED_HEIGHT = 20.0
#: Aluminium, in kN/mm².
MODULUS, POISSON_RATIO = 70.0, 0.3

#: Lower and upper bound on the nominal thickness of every element, in mm.
BOUNDS = {"thickness": (1.0, 10.0)}
#: The starting thickness of every element, which uses all of `MAX_VOLUME`.
START = {"thickness": 1.5}
#: The limit on the nominal volume, in cm³.
MAX_VOLUME = START["thickness"] * LENGTH * HEIGHT / 1000
#: The error added to each element's thickness, independently, in mm. It leaves at least 0.1 mm.
TOLERANCE = stats.uniform(-0.9, 1.8)
#: The mean load along the sheet and across it, in kN.
MEANS = {"load": (10.0, -0.5)}
#: SciPy's distribution of the load, whose two components are independent.
DISTRIBUTIONS = {"load": stats.norm(MEANS["load"], (0.5, 0.6))}


def grid(elements: int) -> tuple[int, int]:
    """Split a number of elements into the columns and rows that make them most nearly square.

    Parameters
    ----------
    elements : int
        The number of elements. A prime gives a single row.

    Returns
    -------
    columns, rows : int
        ``thickness.reshape(columns, rows)`` runs from the clamped edge, and from the bottom.

    Examples
    --------
    >>> grid(100), grid(1000)
    ((20, 5), (50, 20))
    """
    if elements < 1:
        raise ValueError(f"The sheet needs at least one element, not {elements}.")
    square = math.sqrt(elements * HEIGHT / LENGTH)
    divisors = (rows for rows in range(1, math.isqrt(elements) + 1) if elements % rows == 0)
    rows = min(divisors, key=lambda rows: abs(math.log(rows / square)))
    return elements // rows, rows


@dataclass(frozen=True)
class _Mesh:
    """All that depends on neither the thickness nor the load."""

    #: (8, 8): the stiffness of any element, at unit thickness.
    stiffness: Array
    #: (elements, 8): the unknowns of each element. Clamped ones point past the last unknown.
    unknowns: NDArray[np.intp]
    #: From the thicknesses to the lower band of the stiffness matrix, column after column.
    assembly: sparse.csc_array
    #: (unknowns, 2): the nodal forces of a unit load along the sheet, and of one across it.
    unit_loads: Array

    def solve(self, thickness: Array, forces: Array) -> Array:
        """The displacements under nodal forces, by a banded Cholesky factorization."""
        faulty = np.flatnonzero(~(np.isfinite(thickness) & (thickness > 0)))
        if faulty.size:
            raise om.AnalysisError(
                f"thickness must be positive and finite, not {thickness[faulty[0]]} "
                f"in element {faulty[0]}."
            )
        band = (self.assembly @ thickness).reshape(len(forces), -1).T
        return linalg.solveh_banded(band, forces, lower=True, overwrite_ab=True, check_finite=False)

    def by_element(self, displacement: Array) -> Array:
        """From (unknowns, ...) to (elements, 8, ...)."""
        return np.concatenate([displacement, np.zeros_like(displacement[:1])])[self.unknowns]


@cache
def _mesh(elements: int) -> _Mesh:
    columns, rows = grid(elements)
    cell = skfem.MeshQuad.init_tensor([0.0, LENGTH / columns], [0.0, HEIGHT / rows])
    basis = skfem.Basis(cell, skfem.ElementVector(skfem.ElementQuad1()))
    # Plane stress has its own first Lamé parameter.
    lame = MODULUS * POISSON_RATIO / (1 - POISSON_RATIO**2)
    shear = MODULUS / (2 * (1 + POISSON_RATIO))
    order = basis.nodal_dofs.T.ravel()
    stiffness = linear_elasticity(lame, shear).assemble(basis).toarray()[np.ix_(order, order)]

    # Numbering the nodes up each column keeps the band narrow. The clamped ones are negative.
    column, row = np.divmod(np.arange(elements)[:, None], rows)
    right, top = cell.p > 0
    nodes = (column + right - 1) * (rows + 1) + row + top
    unknowns = (2 * nodes[:, :, None] + np.arange(2)).reshape(elements, 8)
    size, width = 2 * columns * (rows + 1), 2 * (rows + 3)

    i, j = unknowns[:, :, None], unknowns[:, None, :]
    element, a, b = np.nonzero((i >= j) & (j >= 0))
    place = unknowns[element, b] * (width - 1) + unknowns[element, a]
    assembly = sparse.csc_array((stiffness[a, b], (place, element)), (size * width, elements))

    unit_loads = np.zeros((size, 2))
    unit_loads[-2 * (rows + 1) :] = np.kron(_load_shares(rows)[:, None], np.eye(2))
    return _Mesh(stiffness, np.where(unknowns < 0, size, unknowns), assembly, unit_loads)


def _load_shares(rows: int) -> Array:
    """The mean of each end node's shape function over the loaded part of the edge."""
    ends = (HEIGHT + np.array([[-1], [1]]) * LOADED_HEIGHT) / 2
    offset = np.clip(ends * rows / HEIGHT - np.arange(rows + 1), -1, 1)
    below, above = offset - offset * np.abs(offset) / 2
    return (above - below) * HEIGHT / (rows * LOADED_HEIGHT)


def flexibility(thickness: ArrayLike) -> tuple[Array, Array]:
    """The matrix F that gives the compliance under any load, as ``load @ F @ load``.

    Parameters
    ----------
    thickness : array_like of shape (elements,)
        The thickness of each element, in mm.

    Returns
    -------
    matrix : ndarray of shape (2, 2)
        The mean displacement of the loaded edge for a unit load, in mm/kN.
    derivatives : ndarray of shape (elements, 2, 2)
        Its derivative by each thickness.
    """
    thickness = np.asarray(thickness, dtype=float)
    if thickness.ndim != 1:
        raise ValueError(f"thickness must have shape (elements,), not {thickness.shape}.")
    mesh = _mesh(len(thickness))
    displacements = mesh.solve(thickness, mesh.unit_loads)
    local = mesh.by_element(displacements)
    return mesh.unit_loads.T @ displacements, -local.transpose(0, 2, 1) @ (mesh.stiffness @ local)


class _SheetComponent(om.ExplicitComponent):
    def initialize(self) -> None:
        self.options.declare(
            "elements", default=100, types=int, lower=1, desc="Elements, each with a thickness."
        )

    def setup(self) -> None:
        start = np.full(self.options["elements"], START["thickness"])
        self.add_input("thickness", start, units="mm", desc="Up each column, from the clamped edge")


class Sheet(_SheetComponent):
    """The ``compliance`` of the sheet, from the ``thickness`` of each element and the ``load``.

    The partials are by the adjoint method. The compliance is self-adjoint, so the displacement of
    the last run is the adjoint too, and they take no further solve.

    Examples
    --------
    >>> prob = om.Problem(reports=False)
    >>> _ = prob.model.add_subsystem("sheet", Sheet(elements=1000), promotes=["*"])
    >>> prob.setup().run_model()
    >>> prob.compute_totals("compliance", "thickness", return_format="array").shape
    (1, 1000)
    """

    def setup(self) -> None:
        super().setup()
        self.add_input("load", MEANS["load"], units="kN", desc="Along the sheet, and across it")
        self.add_output("compliance", units="J", desc="The load times its displacement")
        self.declare_partials("compliance", ["thickness", "load"])
        self._state: tuple[bytes, Array] | None = None

    def compute(self, inputs: Any, outputs: Any) -> None:
        if self.under_complex_step:
            raise RuntimeError("The sheet's solver is real. Use its own partials, or differences.")
        mesh = _mesh(self.options["elements"])
        outputs["compliance"] = self._displacement(mesh, inputs) @ mesh.unit_loads @ inputs["load"]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        mesh = _mesh(self.options["elements"])
        adjoint = self._displacement(mesh, inputs)
        local = mesh.by_element(adjoint)
        partials["compliance", "thickness"] = -np.sum(local @ mesh.stiffness * local, axis=1)
        partials["compliance", "load"] = 2 * adjoint @ mesh.unit_loads

    def _displacement(self, mesh: _Mesh, inputs: Any) -> Array:
        thickness, load = inputs["thickness"], inputs["load"]
        key = thickness.tobytes() + load.tobytes()
        if self._state is None or self._state[0] != key:
            if not np.isfinite(load).all():
                raise om.AnalysisError(f"load must be finite, not {load}.")
            self._state = key, mesh.solve(thickness, mesh.unit_loads @ load)
        return self._state[1]


class SheetVolume(_SheetComponent):
    """The nominal ``volume`` of the sheet, which is linear in ``thickness``.

    It should be at most `MAX_VOLUME`. Nothing here is random, so the component belongs beside an
    estimate of the sheet, and not inside it.
    """

    def setup(self) -> None:
        super().setup()
        elements = self.options["elements"]
        self.add_output("volume", units="cm**3", desc="Of the nominal sheet")
        slope = np.full((1, elements), LENGTH * HEIGHT / 1000 / elements)
        self.declare_partials("volume", "thickness", val=slope)

    def compute(self, inputs: Any, outputs: Any) -> None:
        outputs["volume"] = inputs["thickness"].mean() * LENGTH * HEIGHT / 1000
