"""The polynomial that collocation fits, written in coded levels and in the inputs themselves."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from ..layout import Layout
from ..orthogonal.expansion import Expansion
from ..orthogonal.polynomials import Family


def rewritten(indices: NDArray, coefficients: NDArray, changes: Sequence[NDArray]) -> NDArray:
    """The coefficients, (terms, width), of the same sum of products in other polynomials.

    ``changes[column][i, j]`` is the share of the new polynomial i in the old polynomial j, and is
    zero for i > j. With each term, ``indices`` must hold all those of lower degrees.
    """
    rows = {index.tobytes(): row for row, index in enumerate(indices)}
    for column, change in enumerate(changes):
        degrees = indices[:, column]
        changed = coefficients * np.diag(change)[degrees, None]
        for degree in range(1, len(change)):
            sources = np.flatnonzero(degrees == degree)
            lowered = indices[sources]
            for lower in range(degree):
                lowered[:, column] = lower
                targets = [rows[index.tobytes()] for index in lowered]
                changed[targets] += change[lower, degree] * coefficients[sources]
        coefficients = changed
    return coefficients


def in_levels(own: Family) -> NDArray:
    """The change to a constant and a level that is -1 and +1 at the two Gauss points."""
    change = np.eye(own.degree + 1)
    if own.degree:
        low, high = own.evaluate(own.gauss(2)[0])
        change[:2], change[2:] = [(high + low) / 2, (high - low) / 2], 0.0
    return change


def in_powers(own: Family) -> NDArray:
    """The change to the powers of the column's value."""
    change = np.eye(own.degree + 1)
    nodes, _ = own.gauss(own.degree + 1)
    for degree, values in enumerate(own.evaluate(nodes).T[1:], start=1):
        change[: degree + 1, degree] = Polynomial.fit(nodes, values, degree).convert().coef
    return change


def described(expansion: Expansion, layout: Layout) -> dict[str, Any]:
    """The effects and the coefficients of the powers, each by output and then by term.

    An effect is the average output where the product of a term's levels is +1, less that where it
    is -1, over the two Gauss points of each input (Xie et al. 2019, eq. 6).
    """
    basis, coefficients = expansion.basis, expansion.coefficients
    labels = _distinct(basis.variables.labels)
    names = np.array([_name(index, labels) for index in basis.indices], dtype=object)
    powers = rewritten(basis.indices, coefficients, list(map(in_powers, basis.families)))
    levels = rewritten(basis.indices, coefficients, list(map(in_levels, basis.families)))
    is_effect = basis.indices.max(axis=1) == 1

    def by_output(terms: NDArray, table: NDArray) -> dict[str, dict[str, Any]]:
        return {
            output: dict(zip(terms, rows.tolist() if rows.ndim == 1 else rows, strict=True))
            for output, rows in layout.outputs(table).items()
        }

    return {
        "effects": by_output(names[is_effect], 2 * levels[is_effect]),
        "polynomial": by_output(names, powers),
    }


def _name(index: NDArray, labels: Sequence[str]) -> str:
    columns = np.flatnonzero(index).tolist()
    factors = (labels[i] + (f"**{index[i]}" if index[i] > 1 else "") for i in columns)
    return "*".join(factors) or "1"


def _distinct(labels: Sequence[str]) -> list[str]:
    """Several random variables may act on one input. The second is ``load#2``."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return distinct
