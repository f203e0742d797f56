"""The horn solved by finite elements."""

from functools import cache, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .component import Horn
from .geometry import Complexes, Floats
from .helmholtz import helmholtz, operator_factors


class FiniteElementHorn(Horn):
    """Reflection of a two-dimensional acoustic horn, by finite elements (Ng 2013, sec. 2.4.2).

    The inputs are ``half_widths`` (6), ``wave_number``, ``upper_impedance`` and
    ``lower_impedance``. The output is ``reflection``.

    Parameters
    ----------
    refinement : int, default 0
        Times every edge of the mesh is halved.
    """

    def setup(self) -> None:
        super().setup()
        # Built now, so that whoever times the first run sees only a solve.
        _layout(self.options["refinement"])

    def _inlet_field(
        self, design: tuple[float, ...], wave_number: float, upper: float, lower: float
    ) -> complex:
        refinement = self.options["refinement"]
        field = solve_field(design, wave_number, upper, lower, refinement)
        return complex(helmholtz(refinement).inlet @ field)


def solve_field(
    design: tuple[float, ...], wave_number: float, upper: float, lower: float, refinement: int
) -> Complexes:
    """The finite-element field, one value an unknown."""
    layout = _layout(refinement)
    factors = operator_factors(wave_number, upper, lower)
    operators = _operators(design, refinement)
    values = factors.real @ operators + 1j * (factors.imag @ operators)
    matrix = sparse.csc_array((values, layout.indices, layout.indptr))
    load = np.empty(matrix.shape[0], dtype=complex)
    load[layout.position] = 2j * wave_number * helmholtz(refinement).inlet
    return _factorize(matrix, "NATURAL").solve(load)[layout.position]


class _Layout:
    """One sparsity pattern for all the terms, ordered once so that the factors stay sparse."""

    def __init__(self, refinement: int) -> None:
        terms = helmholtz(refinement).terms
        mass = terms[1][0]
        size = mass.shape[0]
        self.position = _factorize(mass.tocsc(), "MMD_AT_PLUS_A").perm_c.astype(np.int64)

        def keys(matrix: sparse.coo_array) -> np.ndarray:
            return self.position[matrix.col] * size + self.position[matrix.row]

        pattern = np.sort(keys(mass.tocoo()))
        self.indices = (pattern % size).astype(np.int32)
        self.indptr = np.searchsorted(pattern, size * np.arange(size + 1)).astype(np.int32)

        def column(term: sparse.coo_array) -> sparse.csc_array:
            entries = term.data, np.searchsorted(pattern, keys(term)), [0, term.nnz]
            return sparse.csc_array(entries, shape=(len(pattern), 1))

        self.terms = [sparse.hstack([column(t.tocoo()) for t in group]) for group in terms]


_layout = cache(_Layout)


@lru_cache(maxsize=8)
def _operators(design: tuple[float, ...], refinement: int) -> Floats:
    """Entries of the five operators at a design, one row each."""
    weights = helmholtz(refinement).term_weights(design)
    return np.array([t @ w for t, w in zip(_layout(refinement).terms, weights, strict=True)])


def _factorize(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    # Full partial pivoting would undo the ordering; this still avoids a near-zero pivot.
    # The supernodes are small, so SuperLU's default padding of them only costs time.
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, ordering, diag_pivot_thresh=1e-3, relax=1, panel_size=2, options=options)
