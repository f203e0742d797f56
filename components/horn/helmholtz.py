"""The horn's finite-element equations, as fixed matrices times functions of the inputs.

The system matrix is a sum of five operators, each times one of `operator_factors`. Each operator is
in turn a sum of fixed terms, each times one of `Helmholtz.term_weights`. The split is exact, so
the finite elements and the reduced basis share it.

A triangle whose vertices rise by ``shear * x + (stretch - 1) * y`` has, in the coordinates of the
straight flare, the mass ``stretch * u v`` and the stiffness
``stretch * u_x v_x - shear * (u_x v_y + u_y v_x) + (1 + shear**2) / stretch * u_y v_y``.
Shear and stretch are linear in the design, so only the last part needs a term for each patch.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skfem import Basis, BilinearForm, ElementTriP1, ElementTriP4, FacetBasis, LinearForm

from .geometry import FAR_RADIUS, STATIONS, STRAIGHT_FLARE, Complexes, Floats, flare_profile
from .mesh import Indices, design_change, horn_mesh


def operator_factors(wave_number: Any, upper_impedance: Any, lower_impedance: Any) -> Complexes:
    """Factors of the stiffness, the mass, the open boundaries, the upper wall and the lower wall.

    The inputs are all numbers, or all arrays of one shape, which then follows the first axis.
    """
    ik = 1j * wave_number
    return np.array([wave_number**0, ik * ik, ik, ik / upper_impedance, ik / lower_impedance])


class Helmholtz:
    """Quartic triangles on the horn's mesh.

    Attributes
    ----------
    mesh : HornMesh
        The mesh.
    basis : skfem.Basis
        The elements on the mesh of the straight flare.
    terms : list of list of sparse arrays
        The fixed, real, symmetric terms of each operator.
    inlet : ndarray, shape (unknowns,)
        Integrates a field over the inlet. Times 2ik, it is also the load.
    """

    def __init__(self, refinement: int) -> None:
        self.mesh = mesh = horn_mesh(refinement)
        self.basis = Basis(mesh.straight, ElementTriP4())
        inlet, far = self._facet_basis(mesh.inlet()), self._facet_basis(mesh.far_boundary())
        self.inlet: Floats = LinearForm(lambda v, _: v).assemble(inlet)

        linear = Basis(mesh.straight, ElementTriP1(), intorder=1)
        slopes = np.stack([linear.interpolate(m).grad[..., 0] for m in mesh.motion.T], axis=-1)
        slopes[np.abs(slopes) < 1e-9] = 0.0
        shear, stretch = slopes
        moving = slopes.any(axis=(0, 2))
        patches, first = np.unique(mesh.patch[moving], return_index=True)
        self._patch_slopes = slopes[:, moving][:, first]

        xx = _assembler(self.basis, lambda u, v: u.grad[0] * v.grad[0])
        xy = _assembler(self.basis, lambda u, v: u.grad[0] * v.grad[1] + u.grad[1] * v.grad[0])
        yy = _assembler(self.basis, lambda u, v: u.grad[1] * v.grad[1])
        mass, inlet_mass, far_mass = (_assembler(b, _product) for b in (self.basis, inlet, far))
        self.terms = [
            [
                xx(1.0) + yy(~moving) + far_mass(1 / (2 * FAR_RADIUS)),
                *(xx(t) - xy(s) for s, t in zip(shear.T, stretch.T, strict=True)),
                *(yy(mesh.patch == patch) for patch in patches),
            ],
            [mass(1.0), *(mass(t) for t in stretch.T)],
            [inlet_mass(1.0) + far_mass(1.0)],
            self._wall_terms(side=1),
            self._wall_terms(side=-1),
        ]

    def term_weights(self, half_widths: ArrayLike) -> list[Floats]:
        """The weights of `terms` at a design. One that tangles the mesh is an AnalysisError."""
        change = design_change(half_widths)
        shear, extra_stretch = self._patch_slopes @ change
        linear = np.r_[1.0, change]
        stiffness = np.r_[linear, (1 + shear**2) / (1 + extra_stretch)]
        wall = _segment_lengths(half_widths) / _segment_lengths(STRAIGHT_FLARE)
        return [stiffness, linear, np.ones(1), wall, wall]

    def _facet_basis(self, facets: Indices) -> FacetBasis:
        return FacetBasis(self.mesh.straight, self.basis.elem, facets=facets)

    def _wall_terms(self, side: int) -> list[sparse.csr_array]:
        facets, mesh = self.mesh.flare_wall(side), self.mesh.straight
        segment = np.searchsorted(STATIONS, mesh.p[0, mesh.facets[:, facets]].mean(axis=0))
        mass = _assembler(self._facet_basis(facets), _product)
        return [mass(segment == end) for end in range(1, len(STATIONS))]


@cache
def helmholtz(refinement: int) -> Helmholtz:
    """The equations on the mesh of that refinement, built once in a process."""
    return Helmholtz(refinement)


def _segment_lengths(half_widths: ArrayLike) -> Floats:
    return np.hypot(np.diff(STATIONS), np.diff(flare_profile(half_widths)))


def _product(u: Any, v: Any) -> Any:
    return u * v


def _assembler(
    basis: Any, integrand: Callable[[Any, Any], Any]
) -> Callable[[ArrayLike], sparse.csr_array]:
    """Integrate a symmetric form once; return a function that sums it with a weight an element."""
    local = BilinearForm(lambda u, v, _: integrand(u, v)).coo_data(basis).tolocal()
    dofs = basis.element_dofs.T

    def assemble(weight: ArrayLike) -> sparse.csr_array:
        weights = np.broadcast_to(weight, len(local))
        used = np.flatnonzero(weights)
        values = weights[used, None, None] * local[used]
        rows, columns = np.broadcast_arrays(dofs[used, :, None], dofs[used, None, :])
        entries = values.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(basis.N, basis.N))

    return assemble
