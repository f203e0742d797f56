"""A polynomial that is fitted to a few runs and their gradients, in any number of inputs.

It is linear and separably quadratic in all the inputs, and of a higher degree along a few active
directions (Constantine 2015). Its inputs have mean 0 and variance 1.
"""

import functools
import heapq
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import NDArray
from scipy.special import factorial

HIGHEST_DEGREE, MOST_TERMS = 4, 210
#: The priors that the marginal likelihood chooses from: the size of a coefficient over that of one
#: of a degree less, and the variance of the misfit over the largest that the prior explains.
DECAYS, RIDGES = (0.02, 0.1, 0.5), np.geomspace(1e-13, 1e-1, 13)


class ActiveBasis:
    """Hermite polynomials along orthonormal ``directions``, (inputs, active).

    ``importances``, which are at most 1, say along which of them terms are likely to be large.
    """

    def __init__(self, directions: NDArray, importances: NDArray, most: int = MOST_TERMS) -> None:
        self.directions = directions
        self._powers = _likeliest_terms(tuple(importances.round(2)), most)
        self.degrees = self._powers.sum(axis=1)
        self._sizes = np.prod(importances**self._powers, axis=1)

    def prior(self, decay: float) -> NDArray:
        """The size of each term's coefficient, over that of the largest slope."""
        return self._sizes * decay ** np.maximum(self.degrees - 1, 0)

    def values(self, points: NDArray) -> NDArray:
        """Of shape (points, terms)."""
        tables, found = self._tables(points), np.ones((len(self._powers), len(points)))
        for table, powers in zip(tables, self._powers.T, strict=True):
            used = np.flatnonzero(powers)
            found[used] *= table[powers[used]]
        return found.T

    def slopes(self, points: NDArray) -> NDArray:
        """Along each direction, of shape (points, active, terms)."""
        tables, axes = self._tables(points), np.arange(self.directions.shape[1])[:, None]
        found = []
        for axis, powers in enumerate(self._powers.T):
            lowered = np.maximum(self._powers.T - (axes == axis), 0)
            found.append(tables[axes, lowered].prod(axis=0).T * np.sqrt(powers))
        return np.stack(found, axis=1)

    def _tables(self, points: NDArray) -> NDArray:
        norms = np.sqrt(factorial(np.arange(HIGHEST_DEGREE + 1)))
        tables = hermevander((points @ self.directions).T, HIGHEST_DEGREE) / norms
        return np.ascontiguousarray(tables.transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class GradientEnhanced:
    """The fit of all the outputs. Each array has one column an output."""

    basis: ActiveBasis
    coefficients: NDArray
    #: Of each input, or None if all directions are active.
    slopes: NDArray | None
    curvatures: NDArray | None
    #: How the slopes change along each active direction, (active, inputs, outputs).
    twists: NDArray | None
    #: What each run differs by from a fit that has not seen its fold.
    held_out: NDArray

    def predict(self, points: NDArray, terms: NDArray | None = None) -> NDArray:
        """The outputs, one row a point. ``terms`` are the basis's values there, if known."""
        values = (self.basis.values(points) if terms is None else terms) @ self.coefficients
        if self.slopes is None or self.curvatures is None or self.twists is None:
            return values
        values += _twisted(points, self.basis.directions, self.twists)
        return values + points @ self.slopes + np.square(points) @ self.curvatures / 2

    def gradients(self, points: NDArray, outputs: NDArray) -> NDArray:
        """At each point that of one output, by its number."""
        along = np.einsum("nak,kn->na", self.basis.slopes(points), self.coefficients[:, outputs])
        found = along @ self.basis.directions.T
        if self.slopes is None or self.curvatures is None or self.twists is None:
            return found
        found += np.einsum("na,ain->ni", points @ self.basis.directions, self.twists[..., outputs])
        return found + self.slopes[:, outputs].T + points * self.curvatures[:, outputs].T


def fit_with_gradients(
    basis: ActiveBasis,
    points: NDArray,
    values: NDArray,
    gradients: NDArray,
    known: NDArray,
    groups: NDArray,
) -> GradientEnhanced:
    """Fit runs, whose ``gradients`` are (runs, outputs, inputs) and hold for the ``known`` inputs.

    Runs of one group are held out together. Two of them differ only off the active directions.
    """
    slopes = curvatures = twists = None
    if basis.directions.shape[1] < points.shape[1]:
        curvatures = _curvatures(points, gradients, groups)
        gradients = gradients - points[:, None] * curvatures.T
        directions = basis.directions
        twists = _twists(
            points @ directions, gradients - gradients @ directions @ directions.T, groups
        )
        gradients = gradients - np.einsum("na,aio->noi", points @ directions, twists)
        gradients -= np.einsum("ni,aio->noa", points, twists) @ directions.T
        slopes = gradients.mean(axis=0).T
        values = values - _twisted(points, directions, twists)
        values -= points @ slopes + np.square(points) @ curvatures / 2
        gradients -= slopes.T
    usable = ~basis.directions[~known].any(axis=0)
    terms = basis.values(points)
    rows = np.concatenate([terms[:, None], basis.slopes(points)[:, usable]], axis=1)
    along = (gradients @ basis.directions[:, usable]).transpose(0, 2, 1)
    targets = np.concatenate([(values - values[0])[:, None], along], axis=1)
    coefficients, held_out = _ridge_fit(basis, rows, targets, groups)
    coefficients[0] += values[0]
    return GradientEnhanced(basis, coefficients, slopes, curvatures, twists, held_out)


def _ridge_fit(
    basis: ActiveBasis, rows: NDArray, targets: NDArray, groups: NDArray
) -> tuple[NDArray, NDArray]:
    """Each run has one of the ``rows`` for its value, then one for each slope."""
    matrix, wanted = rows.reshape(-1, rows.shape[2]), targets.reshape(-1, targets.shape[2])
    sizes = np.where(wanted.any(axis=0), np.abs(wanted).max(axis=0), 1.0)
    wanted, count = wanted / sizes, len(matrix)
    fits, scores = [], []
    for decay in DECAYS:
        prior = basis.prior(decay) * np.where(basis.degrees, 1.0, 10.0)
        left, singular, right = np.linalg.svd(matrix * prior, full_matrices=False)
        seen = left.T @ wanted
        rest = np.square(wanted - left @ seen).sum(axis=0)
        for ridge in RIDGES * singular[0] ** 2:
            spread = 1 + singular**2 / ridge
            misfit = (1 / spread) @ np.square(seen) + rest
            scores.append(count * np.log(misfit + 1e-300) + np.log(spread).sum())
            fits.append((prior[:, None] * right.T, left, singular, seen, ridge))
    chosen, coefficients = np.argmin(scores, axis=0), np.zeros((rows.shape[2], len(sizes)))
    held_out = np.zeros((len(rows), len(sizes)))
    for number in np.unique(chosen):
        own, (back, left, singular, seen, ridge) = chosen == number, fits[number]
        kept = singular**2 / (singular**2 + ridge)
        coefficients[:, own] = back @ (seen[:, own] * (singular / (singular**2 + ridge))[:, None])
        misses = wanted[:, own] - left @ (kept[:, None] * seen[:, own])
        for group in np.unique(groups):
            block = np.repeat(groups == group, rows.shape[1])
            spare = np.eye(block.sum()) * (1 + 1e-14) - (left[block] * kept) @ left[block].T
            found = np.linalg.solve(spare, misses[block])[:: rows.shape[1]]
            held_out[np.ix_(groups == group, own)] = found
    return coefficients * sizes, held_out * sizes


def _twisted(points: NDArray, directions: NDArray, twists: NDArray) -> NDArray:
    active = (points @ directions).T
    return np.asarray(
        sum(a[:, None] * (points @ own) for a, own in zip(active, twists, strict=True))
    )


def _twists(active: NDArray, gradients: NDArray, groups: NDArray) -> NDArray:
    """The regression of the groups' gradients on where they lie, shrunk as those held out say."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes = np.diff(starts, append=len(groups))
    places = np.c_[np.add.reduceat(active, starts) / sizes[:, None], np.full(len(starts), 1e3)]
    means = np.add.reduceat(gradients, starts) / sizes[:, None, None]
    means -= means.mean(axis=0)
    solving = np.linalg.solve(places.T @ places + 0.1 * np.eye(places.shape[1]), places.T)
    hat = places @ solving
    others = (hat - np.diag(hat.diagonal())) / (1 - hat.diagonal())[:, None]
    # Both are measured from the mean of the other groups.
    guesses = np.tensordot(others, means, axes=1) + means / (len(means) - 1)
    shrinkage = _shrinkage(guesses, means * len(means) / (len(means) - 1))
    return np.tensordot(solving[:-1], means, axes=1).transpose(0, 2, 1) * shrinkage


def _shrinkage(guesses: NDArray, found: NDArray) -> NDArray:
    """The share of each output's guesses, (groups, outputs, inputs), that comes true."""
    fitted, size = (np.einsum("goi,goi->o", guesses, own) for own in (found, guesses))
    return np.asarray(np.clip(fitted / np.where(size > 0, size, np.inf), 0, 1))


def _curvatures(points: NDArray, gradients: NDArray, groups: NDArray) -> NDArray:
    """By each input alone, from pairs, and shrunk as far as pairs that are held out call for."""
    first = np.flatnonzero(groups[1:] == groups[:-1])
    moves, changes = (own[first + 1] - own[first] for own in (points[:, None], gradients))
    # A pair barely differs along an active direction. One more of the usual size is imagined.
    products, squares = moves * changes, np.square(moves)
    total = squares.sum(axis=0) + 1
    guesses = moves * (products.sum(axis=0) - products) / (total - squares)
    return (products.sum(axis=0) / total).T * _shrinkage(guesses, changes)


@functools.lru_cache(maxsize=32)
def _likeliest_terms(importances: tuple[float, ...], most: int) -> NDArray:
    """The powers of the constant, of every linear term, and of the likeliest others."""
    costs, size = -np.log(np.array(importances) * DECAYS[1]), len(importances)
    found: list[tuple[int, ...]] = []
    waiting = [(0.0, 0.0, 0, (0,) * size)]
    while waiting and len(found) < max(most, size + 1):
        _, cost, last, powers = heapq.heappop(waiting)
        found.append(powers)
        for axis in range(last, size) if sum(powers) < HIGHEST_DEGREE else ():
            raised = tuple(power + (place == axis) for place, power in enumerate(powers))
            own = cost + costs[axis]
            heapq.heappush(waiting, (own * any(powers), own, axis, raised))
    return np.array(found)
