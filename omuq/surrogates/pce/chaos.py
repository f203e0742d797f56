"""Polynomial chaos expansions, as a user asks for them."""

from typing import Literal

from numpy.typing import NDArray

from ...statistics.tags import Tag
from ..arguments import as_call, check_interactions, is_whole
from ..base import ModelEvaluator, Surrogate
from ..orthogonal.basis import KINDS, basis, check_size, count_terms, written
from ..orthogonal.expansion import Expansion, project
from ..orthogonal.quadrature import check_nodes, tensor_rule, tensor_size
from ..orthogonal.recurrences import MOST_DEGREE
from ..orthogonal.sparse_grid import SparseGrid
from ..variables import Variables
from .regression import MOST_FITTED, fit_full, fit_sparse

FITS = ("lars", "regression", "quadrature")


class ChaosExpansion(Surrogate):
    """A sum of polynomials that are orthonormal under the random inputs.

    Its mean and variance follow from its coefficients. Under dependent inputs,
    ``ChaosExpansion(m, interactions=S, fit="regression")`` is the S-variate DD-GPCE of degree m
    (Lee and Kramer 2023).

    Parameters
    ----------
    degree : int, optional
        The highest degree, up to 30. Left out, it is chosen by the corrected leave-one-out error.
        A fit to random runs stays lower while it has too few for this degree.
    basis : {"total", "tensor"}
        Whether ``degree`` limits the sum of a term's degrees, or its degree in each input.
    interactions : int, optional
        The most inputs that one term may depend on.
    fit : {"lars", "regression", "quadrature"}
        ``"lars"`` picks the few terms that matter from random runs, by basis-adaptive least angle
        regression (Blatman and Sudret 2011). ``"regression"`` fits all the terms to random runs by
        least squares. ``"quadrature"`` runs the model at Gauss points, on a tensor grid or, if that
        is smaller, a sparse one. It needs a ``degree``, and independent inputs.

    Examples
    --------
    For standard normal inputs, ``a + b**2`` has the mean 1 and the variance 3.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda a, b: {"y": a + b**2})
    >>> inputs, chaos = {"a": stats.norm(), "b": stats.norm()}, omuq.ChaosExpansion(degree=2)
    >>> trained = omuq.train_surrogate(model, inputs, "y", surrogate=chaos, runs=30, seed=0)
    >>> print(f"{trained.mean['y']:.3f} {trained.variance['y']:.3f}")
    1.000 3.000
    """

    _tag = Tag(
        "ChaosExpansion", degree="degree", basis="basis", interactions="interactions", fit="fit"
    )

    def __init__(
        self,
        degree: int | None = None,
        *,
        basis: Literal["total", "tensor"] = "total",
        interactions: int | None = None,
        fit: Literal["lars", "regression", "quadrature"] = "lars",
    ) -> None:
        if not (degree is None or (is_whole(degree) and 0 <= degree <= MOST_DEGREE)):
            raise ValueError(
                f"ChaosExpansion: degree must be a whole number from 0 to {MOST_DEGREE}, or None, "
                f"not {degree!r}."
            )
        if basis not in KINDS:
            raise ValueError(f"ChaosExpansion: basis must be 'total' or 'tensor', not {basis!r}.")
        check_interactions("ChaosExpansion", interactions)
        if fit not in FITS:
            raise ValueError(
                f"ChaosExpansion: fit must be 'lars', 'regression' or 'quadrature', not {fit!r}."
            )
        if fit == "quadrature" and degree is None:
            raise ValueError(
                "ChaosExpansion: fit='quadrature' needs a degree, as in "
                "ChaosExpansion(3, fit='quadrature')."
            )
        self.degree = None if degree is None else int(degree)
        self.interactions = None if interactions is None else int(interactions)
        self.basis, self.fit = basis, fit

    def __repr__(self) -> str:
        names = "degree", "basis", "interactions", "fit"
        return as_call(self, {name: getattr(self, name) for name in names})

    @property
    def _learns(self) -> bool:
        return self.fit != "quadrature"

    def _check(self, variables: Variables) -> None:
        if self.degree is None:
            return
        if self.fit == "quadrature":
            variables.require_independent(repr(self), "Use fit='regression' or fit='lars'.")
        shape = self.degree, self.basis, self.interactions
        try:
            check_size(variables, *shape)
            if self.fit == "quadrature":
                self._sparse_grid(variables)
        except ValueError as error:
            raise ValueError(f"{self!r}: {error}") from None
        if self.fit == "regression" and (size := count_terms(variables, *shape)) > MOST_FITTED:
            raise ValueError(
                f"{self!r}: the basis has {written(size)} terms in {variables.dimension} inputs, "
                f"and regression fits at most {MOST_FITTED:,}. Lower the degree, limit the "
                "interactions, or use fit='lars'."
            )

    def _placed_cost(self, variables: Variables) -> float:
        if self._learns:
            return 0.0
        assert self.degree is not None
        grid = self._sparse_grid(variables)
        return float(len(grid.nodes()[0]) if grid else tensor_size(variables, self.degree + 1))

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Expansion:
        assert self.degree is not None
        if grid := self._sparse_grid(variables):
            nodes, places = grid.nodes()
            return grid.project(evaluator.run(nodes)[places.ravel()])
        terms = basis(variables, self.degree, self.basis, self.interactions)
        nodes, weights = tensor_rule(variables, self.degree + 1)
        return project(terms, nodes, weights, evaluator.run(nodes))

    def _sparse_grid(self, variables: Variables) -> SparseGrid | None:
        """A sparse grid, if it is smaller than the tensor rule. Refuses if both are too large."""
        assert self.degree is not None
        size, grid = tensor_size(variables, self.degree + 1), None
        terms = basis(variables, self.degree, self.basis, self.interactions)
        # A sparse grid has some nodes for each term.
        if 2 * len(terms) < size:
            sparse = SparseGrid(terms)
            if sparse.most_nodes < size:
                size, grid = sparse.most_nodes, sparse
        check_nodes(size, variables.dimension)
        return grid

    def _train(self, variables: Variables, points: NDArray, values: NDArray) -> Expansion:
        fit = fit_sparse if self.fit == "lars" else fit_full
        return fit(variables, points, values, self.degree, self.basis, self.interactions)
