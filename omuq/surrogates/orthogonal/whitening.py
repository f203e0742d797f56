"""Polynomials that are orthonormal under dependent inputs (Lee and Kramer 2023, appendix B).

The paper whitens monomials. These are products of each column's own orthonormal polynomials, which
span the same functions, and whose moment matrix is free of the scale and offset of the inputs.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from .basis import Basis
from .least_squares import independent
from .moment_matrix import moment_matrix


class WhitenedBasis:
    """The terms of a basis, each made orthonormal to those before it.

    A term that the earlier ones all but span, as under a correlation near 1 or on a small table of
    data, is left out. Under independent inputs the terms stay as they are.

    Attributes
    ----------
    indices : (terms, dimension) array
        The products that are kept, the constant first.
    """

    def __init__(self, basis: Basis) -> None:
        self._matrix: NDArray | None = None
        if basis.variables.dependent:
            kept, triangle = independent(moment_matrix(basis))
            basis = Basis(basis.variables, basis.indices[kept])
            # The first entry is the mean square of the constant, which is 1 but for rounding.
            self._matrix = solve_triangular(triangle, np.eye(len(kept)) * triangle[0, 0])
        self._products, self.indices = basis, basis.indices

    def evaluate(self, points: NDArray) -> NDArray:
        """The terms at the points, with the shape (samples, terms)."""
        products = self._products.evaluate(points)
        return products if self._matrix is None else (self._matrix.T @ products.T).T

    def in_products(self, terms: NDArray, coefficients: NDArray) -> tuple[NDArray, NDArray]:
        """A sum of some of the terms, in rising order, as indices and coefficients of products."""
        if self._matrix is None:
            return self.indices[terms], coefficients
        end = terms[-1] + 1
        return self.indices[:end], self._matrix[:end, terms] @ coefficients
