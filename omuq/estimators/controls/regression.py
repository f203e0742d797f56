"""The weights of controls, fitted for each fold on the samples of the other folds."""

import numpy as np
from numpy.typing import NDArray

from .samples import FOLDS

#: A weight counts only as far as its square exceeds this many times its own variance.
SHRINKAGE = 2.0
#: A regressor with less than this share of its variance left by those before it adds nothing.
COLLINEAR = 1e-10
FEWEST_SPARE_RUNS = 4


def fold_weights(
    regressors: NDArray, target: NDArray, folds: NDArray, free: int, whole: bool
) -> NDArray:
    """Regress ``target``, (n, E), on ``regressors``, (J, n, E). Gives the weights, (FOLDS, J, E).

    Each regressor is fitted to what those before it leave, and its weight is shrunk to zero in the
    manner of James and Stein (1961), so that a useless control costs next to nothing. The first
    ``free`` are not shrunk. The others have the mean zero, if the rows are a ``whole`` sample.
    """
    count = len(regressors)
    columns = np.concatenate([regressors, target[None]]).T
    grams = np.zeros((FOLDS, len(columns), count + 1, count + 1))
    offsets, sizes = np.zeros((FOLDS, len(columns), count)), np.bincount(folds, minlength=FOLDS)
    for fold in np.flatnonzero(sizes):
        # Each fold has its own surrogate, and a bad mean in one must not spoil the others' weights.
        rows = columns[:, folds == fold]
        mean = rows.mean(axis=1, keepdims=True)
        rows -= mean
        grams[fold], offsets[fold] = rows.mT @ rows, mean[:, 0, :count] * whole
    others = 1 - np.eye(FOLDS)
    gram = np.einsum("kf,feij->keij", others, grams)
    dof = (others @ np.maximum(sizes - 1, 0))[:, None]
    squares = np.diagonal(gram, axis1=2, axis2=3).copy()
    # A control that is far from its mean has a tail that the sample lacks, and is read out there.
    strays = np.einsum("kf,fej->kej", others * sizes, np.square(offsets)) / (FOLDS - 1)
    strays *= dof[..., None] / np.where(squares > 0, squares, np.inf)[..., :count]

    mix = np.tile(np.eye(count + 1), (*gram.shape[:2], 1, 1))
    slopes, gains = np.zeros((2, *gram.shape[:2], count))
    # The combination of the columns that is left of each, once those before it are taken out.
    directions = np.zeros((*gram.shape[:2], count, count + 1))
    for j in range(count):
        pivot = gram[..., j, j]
        usable = (pivot > COLLINEAR * squares[..., j]) & (dof > j + FEWEST_SPARE_RUNS)
        ratios = gram[..., j] / np.where(usable, pivot, np.inf)[..., None]
        slopes[..., j], gains[..., j] = ratios[..., -1], ratios[..., -1] * gram[..., j, -1]
        directions[..., j, :] = mix[..., j, :]
        gram = gram - ratios[..., None] * gram[..., None, j, :]
        mix = mix - ratios[..., None] * mix[..., None, j, :]
    noise = np.maximum(gram[..., -1, -1], 0) / np.maximum(dof - (gains > 0).sum(axis=-1), 1)
    uncertainty = np.maximum(noise[..., None], _disagreement(grams, directions, mix[..., -1, :]))
    uncertainty *= SHRINKAGE * np.maximum(strays, 1)
    uncertainty[..., :free] = 0
    slopes *= np.maximum(gains - uncertainty, 0) / np.where(gains > 0, gains, 1)
    return np.einsum("kej,keji->kie", slopes, directions[..., :count])


def weights_near_one(
    regressors: NDArray, target: NDArray, folds: NDArray, deviation: NDArray
) -> NDArray:
    """The same for part of a sample, whose whole has the deviation ``deviation``.

    The weights will serve beyond these rows, which may say little of them. So that of the first
    regressor is shrunk to 1, unless at 1 it would leave more than it takes.
    """
    members = folds == np.arange(FOLDS)[:, None]
    means = members @ regressors / np.maximum(members.sum(axis=1), 1)[:, None]
    regressors = regressors - means[:, folds]
    regressors *= regressors.var(axis=1, keepdims=True) > COLLINEAR * np.square(deviation)
    is_flat = target.var(axis=0) <= COLLINEAR * np.square(deviation)
    start = (target - regressors[0]).var(axis=0) < target.var(axis=0)
    start |= is_flat & ~regressors[0].any(axis=0)
    weights = fold_weights(regressors, target - start * regressors[0], folds, 0, whole=False)
    weights[:, 0] += start
    return weights


def unvarying(regressors: NDArray, folds: NDArray) -> NDArray:
    """Whether each regressor is constant within every other fold: (FOLDS, J, E)."""
    varies = np.zeros((FOLDS, len(regressors), regressors.shape[-1]))
    for fold in np.unique(folds):
        own = regressors[:, folds == fold]
        varies[fold] = np.ptp(own, axis=1) > 1e-9 * np.abs(own).max(axis=1)
    return varies.sum(axis=0) == varies


def _disagreement(grams: NDArray, directions: NDArray, residual: NDArray) -> NDArray:
    """The noise that each weight's moving, as one fold is left out, stands for: (FOLDS, E, J).

    It is large for a weight that a single extreme run has made, however small its residual.
    """
    own = (
        np.einsum("keji,feil->kfejl", directions, grams)
        * (1 - np.eye(FOLDS))[..., None, None, None]
    )
    squares = np.einsum("kfejl,kejl->kfej", own, directions)
    pulls = np.einsum("kfejl,kel->kfej", own, residual)
    whole = squares.sum(axis=1, keepdims=True)
    moves = pulls / np.where(whole > squares, whole - squares, np.inf)
    return np.square(moves).sum(axis=1) * whole[:, 0] * (FOLDS - 2) / (FOLDS - 1)
