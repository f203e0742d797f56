"""Variables that depend on each other through their normal scores."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from .joint import Joint
from .marginals import Marginal, as_marginal, inside_unit_interval, normal
from .nataf import score_correlation

#: What rounding may do to a correlation matrix.
ROUNDING = 1e-9


class GaussianCopula:
    """Dependent variables with given marginals and a given Pearson correlation.

    Each variable is a function of its normal score, and the scores are jointly normal, with the
    correlation that gives the variables theirs (the Nataf model; Der Kiureghian and Liu 1986).
    With lognormal marginals this is the multivariate lognormal distribution.

    The arguments are checked when a study is set up, so that an error can name the inputs.

    Parameters
    ----------
    marginals : list of distributions
        SciPy, chaospy or ``Empirical`` distributions, in the order of the inputs' names. One with
        array parameters stands for its elements.
    correlation : matrix or float
        The Pearson correlation of the variables themselves, not of their scores. A number is the
        correlation of every pair.

    Examples
    --------
    The mean of a product is the product of the means plus the covariance: 1/4 + 0.6/12.

    >>> from scipy import stats
    >>> import omuq
    >>> joint = omuq.GaussianCopula([stats.uniform(), stats.uniform()], 0.6)
    >>> model = omuq.FunctionModel(lambda a, b: {"y": a * b}, vectorized=True)
    >>> statistics = {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, {("a", "b"): joint}, statistics, rmse=0.005, seed=0)
    >>> abs(result["mean"].value - 0.3) < 4 * result["mean"].rmse
    True
    """

    def __init__(self, marginals: Sequence[Any], correlation: ArrayLike) -> None:
        self._marginals, self._correlation = marginals, correlation
        if isinstance(marginals, list):
            self._marginals = tuple(marginals)
        if isinstance(correlation, np.ndarray):
            self._correlation = correlation.copy()

    def __repr__(self) -> str:
        return f"GaussianCopula({self._marginals!r}, {self._correlation!r})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "GaussianCopula":
        # A copy of scipy.stats.Normal(mu=10, sigma=2) is a standard normal.
        return self


class NormalScores(Joint):
    """Variables whose normal scores are jointly normal, with the matrix ``correlation``."""

    def __init__(self, marginals: Sequence[Marginal], correlation: NDArray, given: NDArray) -> None:
        self.marginals, self.correlation, self._given = marginals, correlation, given
        self.coupled = np.count_nonzero(correlation, axis=0) > 1
        self._root = symmetric_root(correlation[np.ix_(self.coupled, self.coupled)])

    def transform(self, levels: NDArray) -> NDArray:
        mixed = np.array(levels.T, order="C")
        scores = np.ascontiguousarray(ndtri(inside_unit_interval(levels[:, self.coupled])))
        # Not a matrix product, whose rounding depends on the number of rows.
        scores = np.einsum("ij,kj->ik", scores, self._root)
        mixed[self.coupled] = inside_unit_interval(ndtr(scores)).T
        values = [own.quantile(row) for own, row in zip(self.marginals, mixed, strict=True)]
        return np.array(values, dtype=float).T

    def _content(self) -> bytes:
        # What the user gave, which does not depend on the rounding of this machine.
        return b"".join([*(own.fingerprint() for own in self.marginals), self._given.tobytes()])


def symmetric_root(correlation: NDArray) -> NDArray:
    """The square root that favours no variable. A singular matrix has one too."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.where(values > 1e-15 * len(values), values, 0.0))) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def from_copula(copula: GaussianCopula, names: Sequence[str]) -> NormalScores:
    """Check a copula, or raise an error that completes "the distribution ..."."""
    given = copula._marginals
    if isinstance(given, Mapping):
        raise TypeError("takes its marginals as a list, in the order of the inputs, not as a dict.")
    given = given if isinstance(given, tuple) else [given]
    marginals: list[Marginal] = []
    for distribution, label in zip(given, _labels(names, len(given)), strict=True):
        try:
            own = as_marginal(distribution)
        except (TypeError, ValueError) as error:
            raise type(error)(f"has a marginal for {label} that {error}") from None
        marginals += [own.element(index) for index in np.ndindex(own.shape)]
    if not marginals:
        raise ValueError("has no marginals.")
    labels = _labels(names, len(marginals))
    pearson = _checked(copula._correlation, labels)
    correlation = score_correlation(marginals, pearson, labels)
    if clash := _contradiction(correlation, labels, 1e-7):
        raise ValueError(
            f"has correlations among {clash} that a Gaussian copula cannot give to their "
            "marginals all at once, though it can pair by pair. Weaken them."
        )
    return NormalScores(marginals, correlation, pearson)


def multivariate_normal(
    mean: ArrayLike, cov: ArrayLike, marginal: Callable[[float, float], Marginal] = normal
) -> NormalScores:
    """Jointly normal variables, or the functions of them that ``marginal`` gives."""
    covariance = np.array(cov, float)
    means = np.broadcast_to(np.array(mean, float), len(covariance))
    if not (np.isfinite(means).all() and np.isfinite(covariance).all()):
        raise ValueError("has a mean or a covariance that is not finite.")
    with np.errstate(invalid="ignore"):
        deviations = np.sqrt(covariance.diagonal())
    scales = np.where(deviations == 0, np.inf, deviations)
    correlation = covariance / scales / scales[:, None]
    np.fill_diagonal(correlation, 1.0)
    # SciPy reads one triangle only, and judges the matrix by its largest variance.
    if not np.abs(correlation - correlation.T).max() <= ROUNDING or np.isnan(deviations).any():
        raise ValueError("has a covariance matrix that is not symmetric, or a negative variance.")
    if np.linalg.eigvalsh(correlation)[0] < -ROUNDING:
        raise ValueError("has a covariance matrix that is not positive semi-definite.")
    marginals = [marginal(*pair) for pair in zip(means, deviations, strict=True)]
    return NormalScores(marginals, (correlation + correlation.T) / 2, covariance + 0.0)


def _labels(names: Sequence[str], count: int) -> list[str]:
    if len(names) == count:
        return [repr(name) for name in names]
    if len(names) == 1:
        return [repr(f"{names[0]}[{place}]") for place in range(count)]
    return [f"its variable {place}" for place in range(count)]


def _checked(given: Any, labels: Sequence[str]) -> NDArray:
    size = len(labels)
    try:
        matrix = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"needs a matrix or a number as its correlation, not {given!r}.") from None
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.shape != (size, size):
        raise ValueError(
            f"has {size} marginals, so its correlation must have shape {(size, size)}, not "
            f"{matrix.shape}."
        )
    for place in np.flatnonzero(~(np.abs(matrix.diagonal() - 1) <= ROUNDING)).tolist():
        raise ValueError(
            f"has {matrix[place, place]:g} as the correlation of {labels[place]} with itself, "
            "which must be 1. Divide a covariance matrix by the standard deviations."
        )
    for row, column in np.argwhere(~(np.abs(matrix) <= 1 + ROUNDING)):
        raise ValueError(
            f"has a correlation of {matrix[row, column]:g} between {labels[row]} and "
            f"{labels[column]}. It must lie from -1 to 1."
        )
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > ROUNDING):
        raise ValueError(
            f"has a correlation matrix that is not symmetric: {labels[row]} and {labels[column]} "
            f"have both {matrix[row, column]:g} and {matrix[column, row]:g}."
        )
    matrix = (matrix + matrix.T) / 2 + 0.0
    np.fill_diagonal(matrix, 1.0)
    if clash := _contradiction(matrix, labels, ROUNDING):
        raise ValueError(
            "has a correlation matrix that is not positive semi-definite: the correlations among "
            f"{clash} contradict each other."
        )
    return matrix


def _contradiction(matrix: NDArray, labels: Sequence[str], tolerance: float) -> str:
    """The variables that do most to give a matrix a negative eigenvalue, if it has one."""
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= -tolerance:
        return ""
    weights = np.abs(vectors[:, 0])
    involved = np.flatnonzero(weights > 0.1 * weights.max())
    more = f" and {len(involved) - 8} more" if len(involved) > 8 else ""
    return ", ".join(labels[place] for place in involved[:8]) + more
