"""What the runs say that a surrogate's statistics are off by, as a polynomial in the design.

Each run is compared with a prediction that has not seen it, in what the two contribute to each
term. The mean of that difference is the error of the surrogate's term, however poor the surrogate.
So a scatter, a jump or a skipped sample that it cannot follow still moves the optimum.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...surrogates.cross_validation import jackknife_variance
from ...surrogates.jackknifed.ensemble import FOLDS, closeness
from .blocks import Block
from .response import Placed, Predictions
from .terms import Terms

#: In more coordinates than this, the polynomial has no products of two.
FULL_COORDINATES = 6
#: With so many runs, a design's terms are taken from the runs themselves.
OWN_RUNS = 32
#: Errors under this share of the surrogate's deviation do not change how the terms respond.
SMALL_ERROR = 0.3
#: A part of the polynomial counts once its square is this many times its variance.
SIGNIFICANT = 2.0


class Residuals(NamedTuple):
    """The differences at one design, one row a run."""

    rows: NDArray
    folds: NDArray


def unexplained(
    placed: Sequence[Placed], predicted: Sequence[Predictions], context: NDArray
) -> NDArray | None:
    """An error of the surrogate for each row of a sample of it, or None if they are small."""
    errors, weights = [], []
    for (block, _, distance), guess in zip(placed, predicted, strict=True):
        true = block.values.get(0, context[:0])
        errors.append(true - guess.alone[: len(true)])
        weights.append(closeness(distance) * block.weights[: len(true)])
    rows = np.vstack(errors)
    ran = ~np.isnan(rows[:, 0])
    if not ran.any():
        return None
    totals = np.cumsum(np.concatenate(weights)[ran])
    levels = np.random.default_rng(0).permutation(len(context)) + 0.5
    drawn = rows[ran][np.searchsorted(totals, totals[-1] * levels / len(context))]
    return drawn if (drawn.std(axis=0) > SMALL_ERROR * context.std(axis=0)).any() else None


def residuals(
    terms: Terms,
    block: Block,
    predicted: Predictions,
    context: NDArray,
    errors: NDArray | None,
    cheap_model: int | None,
    expected: NDArray | None,
    share: float,
) -> list[Residuals]:
    """Of the model from the predictions with cheap runs, and of those from the surrogate's.

    ``context`` is a large sample of the surrogate at the design. The terms are linearized about a
    sample that has its ``errors`` too, since a poor surrogate varies far less than the model.
    Only the runs that were ``expected`` to succeed have a prediction; they make that ``share``.
    """
    pairs = [(block.values.get(0, context[:0]), predicted.with_cheap_runs)]
    if cheap_model is not None:
        pairs.append(
            (predicted.with_cheap_runs[: len(block.values.get(cheap_model, ()))], predicted.alone)
        )
    pairs = [(true, guess[: len(true)]) for true, guess in pairs]
    filled = [(np.where(np.isnan(true), guess, true), guess) for true, guess in pairs]
    stacked = [context, *(part for pair in filled for part in pair)]
    if errors is not None:
        stacked.append(context + np.sqrt(2) * errors)
    influences = terms.influences(everything := np.vstack(stacked))
    level = influences[: len(context)].mean(axis=0)
    parts, found = np.split(influences - level, np.cumsum(list(map(len, stacked)))), []
    least = max(OWN_RUNS, *(term.minimum_samples // 2 for term in terms.terms))
    for number, (true, guess) in enumerate(pairs):
        ran, weights = ~np.isnan(true[:, 0]), block.weights[: len(true), None]
        counted, success, ours = np.ones(len(ran), bool), (ran.sum() + 4) / (len(ran) + 4), 1.0
        if expected is not None and (not number or share < 1):
            counted, success, ours = expected[: len(ran)], share, share
        theirs = parts[2 * number + 2] * counted[:, None] / ours
        ran &= counted if number else True
        rows = weights * (parts[2 * number + 1] * ran[:, None] / success - theirs)
        if min(ran.sum(), counted.sum()) >= least and (weights == 1).all():
            rows += terms.exact(true[ran]) - terms.exact(guess[counted]) - rows.mean(axis=0)
        elif errors is not None and not number:
            linear = terms.exact(everything) + level - influences.mean(axis=0)
            rows += linear - terms.exact(context)
        found.append(Residuals(np.nan_to_num(rows), block.folds[: len(true)]))
    return found


class Quadratic:
    """The features of a design's point: 1, the coordinates that are ``moving``, their products."""

    def __init__(self, moving: NDArray) -> None:
        self._moving, count = np.flatnonzero(moving), int(moving.sum())
        full = count <= FULL_COORDINATES
        self._products = np.triu_indices(count) if full else np.diag_indices(count)
        self.degrees = np.repeat([0, 1, 2], [1, count, len(self._products[0])])

    def features(self, point: NDArray) -> NDArray:
        """In the order of ``degrees``."""
        own, (left, right) = point[self._moving], self._products
        return np.concatenate([[1.0], own, own[left] * own[right]])


class ResidualCorrection:
    """A polynomial for each fold, fitted to the residuals of the others.

    Attributes
    ----------
    runs : float
        The runs that it rests on, each counted by its closeness.
    """

    def __init__(
        self, placed: Sequence[Placed], found: Sequence[Residuals], quadratic: Quadratic
    ) -> None:
        self._features, degrees = quadratic.features, quadratic.degrees
        features = np.array([self._features(p.point) for p in placed])
        weights = closeness(np.array([p.distance for p in placed]))
        counts = np.array([np.bincount(each.folds, minlength=FOLDS) for each in found])
        sums = np.array([np.eye(FOLDS)[each.folds].T @ each.rows for each in found])
        self.runs = float(weights @ counts.sum(axis=1))
        ridge = np.diag(
            np.array([0.1, 1.0 + np.sum(degrees == 1) / 4, 4.0 + len(degrees)])[degrees]
        )
        members = []
        for fold in range(FOLDS):
            others = weights * (counts.sum(axis=1) - counts[:, fold])
            gram = features.T @ (features * others[:, None]) + ridge
            totals = weights[:, None] * (sums.sum(axis=1) - sums[:, fold])
            members.append(np.linalg.solve(gram, features.T @ totals))
        mean = np.mean(members, axis=0)
        self._deviations, self._shrinkage = members - mean, np.zeros_like(mean)
        variances = jackknife_variance(members)
        for degree in range(3):
            own = degrees == degree
            size = np.square(mean[own]).sum(axis=0) + 1e-300
            needed = 1 + (SIGNIFICANT - 1) / np.sqrt(max(own.sum(), 1))
            noise = needed * variances[own].sum(axis=0)
            self._shrinkage[own] = 1 - np.minimum(noise, size) / size
        self._mean, self._is_curved = mean * self._shrinkage, degrees[:, None] == 2

    def mixed(self, mix: NDArray, error_share: NDArray | float) -> Callable[[NDArray], NDArray]:
        """The correction of the terms at a design's point, for a mix of the folds.

        A slope that does not count still has the share ``error_share`` of its error.
        """
        shares = np.maximum(self._shrinkage, error_share * ~self._is_curved)
        coefficients = self._mean + shares * np.tensordot(mix, self._deviations, axes=1)
        return lambda point: self._features(point) @ coefficients
