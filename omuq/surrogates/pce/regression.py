"""Expansions fitted to runs at random points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..orthogonal.basis import Basis, basis, count_terms
from ..orthogonal.expansion import Expansion, union
from ..orthogonal.least_squares import NestedFits, centered, independent, ladder
from ..orthogonal.recurrences import MOST_DEGREE
from ..orthogonal.whitening import WhitenedBasis
from ..variables import Variables
from .candidates import Candidates, Limits
from .term_search import select_terms

#: The most terms of a full basis that are fitted.
MOST_FITTED = 3000
#: Up to this many outputs get a search each. More share the terms of their principal components.
MOST_SEARCHES = 6
#: A degree that was asked for is kept unless its error is this many times a lower one's.
LENIENCE = 4.0

#: From standardized targets (width, samples), and the error of each that rounding explains, to
#: indices and coefficients.
Fit = Callable[[NDArray, NDArray], tuple[NDArray, NDArray]]


def fit_sparse(
    variables: Variables,
    points: NDArray,
    values: NDArray,
    degree: int | None = None,
    kind: str = "total",
    interactions: int | None = None,
) -> Expansion:
    """The few terms of a basis that predict the values best."""

    def fit(targets: NDArray, exact: NDArray) -> tuple[NDArray, NDArray]:
        each = degree or min(MOST_DEGREE, max(300 // variables.dimension, 8))
        total = degree if kind == "total" else None
        limits = Limits(min(each, len(points) - 2), total, interactions)
        candidates = Candidates(variables, points, limits)
        if len(targets) > MOST_SEARCHES:
            return _shared_terms(candidates, targets, exact)
        found = [select_terms(candidates, *pair) for pair in zip(targets, exact, strict=True)]
        indices, places = union([selection.indices for selection in found])
        coefficients = np.zeros((len(indices), len(targets)))
        for column, (rows, selection) in enumerate(zip(places, found, strict=True)):
            coefficients[rows, column] = selection.coefficients
        return indices, coefficients

    return _standardized(variables, values if degree != 0 else values.mean(axis=0)[None], fit)


def _shared_terms(
    candidates: Candidates, targets: NDArray, exact: NDArray
) -> tuple[NDArray, NDArray]:
    count = targets.shape[1]
    mixes, strengths, components = np.linalg.svd(targets, full_matrices=False)
    found: list[NDArray] = []
    weights = []
    # The share of each target that lies in each component, and the share that is missed so far.
    shares, missed = (mixes * strengths) ** 2 / count, exact.copy()
    for rank, strength in enumerate(strengths[:MOST_SEARCHES]):
        if found and np.all(shares[:, rank:].sum(axis=1) < missed):
            break
        rounding = exact @ mixes[:, rank] ** 2 * count / strength**2
        selection = select_terms(candidates, components[rank] * np.sqrt(count), rounding)
        missed += shares[:, rank] * selection.error
        found.append(selection.indices)
        weights.append((strength * selection.coefficients) ** 2)
    indices, places = union(found)
    importance = np.bincount(np.concatenate(places), np.concatenate(weights))
    ranked = 1 + np.argsort(-importance[1:], kind="stable")[: count - 2]
    terms, means = centered(candidates.terms(indices[ranked]))
    kept, triangle = independent(terms @ terms.T)
    fits = NestedFits(terms[kept], means[kept], triangle, targets)
    sizes = ladder(len(kept), 12)
    coefficients = fits.coefficients(sizes[np.maximum(fits.errors(sizes), exact).argmin(axis=0)])
    return indices[np.r_[0, ranked[kept]][: len(coefficients)]], coefficients


def fit_full(
    variables: Variables,
    points: NDArray,
    values: NDArray,
    degree: int | None = None,
    kind: str = "total",
    interactions: int | None = None,
) -> Expansion:
    """Least squares on all the terms up to a degree: the one given, if the points support it."""
    grade: Callable[..., NDArray] = np.sum if kind == "total" else np.max

    def fit(targets: NDArray, exact: NDArray) -> tuple[NDArray, NDArray]:
        most = min(len(points) - 1, MOST_FITTED)
        counts = [1]
        for own in range(1, (MOST_DEGREE if degree is None else degree) + 1):
            count = count_terms(variables, own, kind, interactions)
            if count > most:
                break
            counts.append(count)
        # Without a degree, a larger basis is tried only while the best lies near the last.
        room = 64 if degree is None else most
        while True:
            top = int(np.searchsorted(counts, room, side="right")) - 1
            indices = basis(variables, top, kind, interactions).indices
            indices = indices[np.argsort(grade(indices, axis=1), kind="stable")]
            whitened = WhitenedBasis(Basis(variables, indices))
            grades = grade(whitened.indices, axis=1)
            terms, means = centered(whitened.evaluate(points).T[1:])
            kept, triangle = independent(terms @ terms.T)
            fits = NestedFits(terms[kept], means[kept], triangle, targets)
            sizes = np.searchsorted(grades[1:][kept], np.arange(top + 1), side="right")
            errors = np.maximum(fits.errors(sizes), exact)
            best = errors.argmin(axis=0)
            if degree is not None:
                best[errors[top] <= LENIENCE * errors.min(axis=0)] = top
            unsettled = (best > top - 3) & (errors.min(axis=0) > exact)
            if top == len(counts) - 1 or not unsettled.any():
                coefficients = fits.coefficients(sizes[best])
                return whitened.in_products(np.r_[0, kept + 1][: len(coefficients)], coefficients)
            room = max(2 * room, counts[top + 1])

    return _standardized(variables, values, fit)


def _standardized(variables: Variables, values: NDArray, fit: Fit) -> Expansion:
    """Fit the columns that vary, free of their scale and offset."""
    mean = values[0] + (values - values[0]).mean(axis=0)
    reach = np.abs(values - mean).max(axis=0)
    varying = np.flatnonzero(reach > 0)
    if len(values) < 3 or not len(varying):
        return Expansion(Basis(variables, np.zeros((1, variables.dimension))), mean[None])
    targets = ((values - mean)[:, varying] / reach[varying]).T
    targets -= targets.mean(axis=1, keepdims=True)
    deviation = np.sqrt((targets**2).mean(axis=1))
    scale = deviation * reach[varying]
    exact = (1e-13 + 1e-15 * np.abs(mean[varying]) / scale) ** 2
    indices, standard = fit(np.ascontiguousarray(targets / deviation[:, None]), exact)
    coefficients = np.zeros((len(indices), len(mean)))
    coefficients[:, varying] = standard * scale
    coefficients[0] += mean
    return Expansion(Basis(variables, indices), coefficients)
