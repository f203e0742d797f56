"""Proper orthogonal decomposition of finite-element fields, over designs and random inputs."""

import hashlib
from functools import cache

import numpy as np
from scipy import stats

from .disk_cache import cached_array
from .finite_element import solve_field
from .geometry import (
    FLARE_LENGTH,
    IMPEDANCE_RANGE,
    LOWER,
    STRAIGHT_FLARE,
    UPPER,
    WAVE_NUMBER_RANGE,
    Complexes,
    Floats,
)
from .helmholtz import helmholtz, operator_factors

# The cache key covers every number that goes in. Raise this when `_decompose` itself changes.
FORMAT_VERSION = 1
MASS_WEIGHT = 1 / FLARE_LENGTH**2


@cache
def snapshot_modes(count: int, refinement: int) -> Complexes:
    """Modes of `count` snapshots, strongest first, with shape (unknowns, count).

    Every basis size and both projections use these, so the snapshots are paid for once.
    """
    points = _snapshot_points(count)
    name = f"horn-{_fingerprint(points, refinement)}"
    shape = len(helmholtz(refinement).inlet), count
    return cached_array(name, shape, lambda: _decompose(points, refinement))


def _snapshot_points(count: int) -> Floats:
    """Rows of six half-widths, a wave number and two impedances."""
    ranges = np.array([WAVE_NUMBER_RANGE, IMPEDANCE_RANGE, IMPEDANCE_RANGE])
    lower, upper = np.r_[LOWER, ranges[:, 0]], np.r_[UPPER, ranges[:, 1]]
    uniform = stats.qmc.Sobol(len(lower), rng=0).random_base2((count - 1).bit_length())[:count]
    # A basis is at its worst in the corners of the box, and optima lie on its faces.
    crowding = np.r_[np.full(len(LOWER), 0.25), np.full(len(ranges), 0.5)]
    return lower + (upper - lower) * stats.beta.ppf(uniform, crowding, crowding)


def _decompose(points: Floats, refinement: int) -> Complexes:
    equations = helmholtz(refinement)
    fields = [solve_field(tuple(row[:6]), row[6], row[7], row[8], refinement) for row in points]
    span, coordinates = np.linalg.qr(np.column_stack(fields))

    # An energy norm favours the inside of the horn, which sets the reflection, over the open air.
    weights = equations.term_weights(STRAIGHT_FLARE)[0]
    stiffness = sum(w * term for w, term in zip(weights, equations.terms[0], strict=True))
    energy = stiffness + MASS_WEIGHT * equations.terms[1][0]
    root = np.linalg.cholesky(span.conj().T @ (energy @ span), upper=True)
    return span @ np.linalg.solve(root, np.linalg.svd(root @ coordinates)[0])


def _fingerprint(points: Floats, refinement: int) -> str:
    equations = helmholtz(refinement)
    arrays = [np.array([FORMAT_VERSION, MASS_WEIGHT]), points, equations.inlet]
    arrays += [operator_factors(*points[:, 6:].T), *equations.term_weights(points[0, :6])]
    arrays += [a for group in equations.terms for term in group for a in (term.data, term.indices)]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:20]
