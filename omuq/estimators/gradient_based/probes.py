"""The few *equivalent points* whose runs stand for all the samples while the design moves.

They and their weights are a kernel quadrature (Huszár and Duvenaud 2012) of the statistics'
gradients. For a mean plus k deviations, the first lies k deviations along the output's slope.
"""

import numpy as np
from numpy.typing import NDArray

from .anchor import Anchor
from .calibration import features

#: The decay of the features' prior, and the variance that they leave.
DECAY, RIDGE = 0.5, 1e-3
#: The channels that have a say in the choice.
MOST_CHANNELS = 24
#: Points to either side of the middle lie so many deviations from it.
ASIDE = 1.1
#: Points that have been run already are kept, unless they misfit this many times as much.
STALE = 1.5


def choose_points(anchor: Anchor, count: int, present: NDArray | None) -> NDArray:
    """The scores of so many, or else the ``present`` ones if they are nearly as good."""
    directions = anchor.surrogate.basis.directions
    if present is not None and len(present) != count:
        present = None
    if count == 1 or directions.shape[1] == len(directions):
        return _active_points(anchor, count, present)
    middles = None if present is None else (present[::2] + present[1::2]) / 2
    chosen = _active_points(anchor, count // 2, middles)
    if present is not None and middles is not None and np.array_equal(chosen, middles):
        return present
    # Each other input is one deviation off in a pair, which is a Gauss rule for its curvature.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], chosen.shape)
    signs -= signs @ directions @ directions.T
    return np.stack([chosen + signs, chosen - signs], axis=1).reshape(count, -1)


def _active_points(anchor: Anchor, count: int, present: NDArray | None) -> NDArray:
    channels = np.flatnonzero(anchor.calibration.varies[anchor.columns] & anchor.totals.any(axis=0))
    if not len(channels):
        return np.zeros((count, anchor.coordinates.dimension)) if present is None else present
    channels = channels[np.unique(np.linspace(0, len(channels) - 1, MOST_CHANNELS).astype(int))]
    candidates = _candidates(anchor, channels, count)
    kept = [] if present is None else list(range(count))
    candidates = candidates if present is None else np.vstack([present, candidates])
    rule = _Rule(anchor, candidates, channels)
    # Each statistic has the same say, however many elements it has.
    owners = anchor.owners[anchor.elements[channels]]
    says = 1 / np.bincount(owners)[owners] / (rule.sizes + np.square(rule.sums))

    def misfit(points: list[int]) -> float:
        return float(says @ rule.misfits(points))

    chosen: list[int] = []
    for place in [*range(count), *range(count if count > 1 else 0)]:
        others = chosen[:place] + chosen[place + 1 :]
        free = [new for new in range(len(candidates)) if new not in others]
        if free:
            chosen[place : place + 1] = [min(free, key=lambda new: misfit([*others, new]))]
    return candidates[kept if kept and misfit(kept) <= STALE * misfit(chosen) + 0.01 else chosen]


def point_weights(anchor: Anchor, scores: NDArray) -> NDArray:
    """Of shape (points, channels)."""
    directions, channels = anchor.surrogate.basis.directions, np.arange(len(anchor.columns))
    if len(scores) == 1 or directions.shape[1] == len(directions):
        return _Rule(anchor, scores, channels).weights(list(range(len(scores))))
    middles = (scores[::2] + scores[1::2]) / 2
    return _Rule(anchor, middles, channels).weights(list(range(len(middles)))).repeat(2, axis=0) / 2


class _Rule:
    """Weights on some of the candidates, for some of an anchor's channels."""

    def __init__(self, anchor: Anchor, scores: NDArray, channels: NDArray) -> None:
        scales = anchor.calibration.scales(DECAY, 0.0)
        own = np.hstack(features(anchor.surrogate.basis, anchor.coordinates.at(scores))) * scales
        totals = anchor.totals[:, channels] * scales[:, None]
        self._kernel, self._means = own @ own.T + RIDGE * np.eye(len(own)), own @ totals
        self.sums, self.sizes = anchor.totals[0, channels], np.square(totals).sum(axis=0)

    def weights(self, points: list[int]) -> NDArray:
        bordered = np.pad(self._kernel[np.ix_(points, points)], (0, 1), constant_values=1.0)
        bordered[-1, -1] = 0.0
        return np.linalg.solve(bordered, np.vstack([self._means[points], self.sums]))[:-1]

    def misfits(self, points: list[int]) -> NDArray:
        weights = self.weights(points)
        spread = self._kernel[np.ix_(points, points)] @ weights - 2 * self._means[points]
        return self.sizes + (weights * spread).sum(axis=0)


def _candidates(anchor: Anchor, channels: NDArray, count: int) -> NDArray:
    """The middle, each channel's centre of weight, and points to either side of those."""
    basis, centres = anchor.surrogate.basis, anchor.centres()[channels]
    middle, axes = centres.mean(axis=0), ASIDE * np.eye(centres.shape[1])
    aside = [centre + sign * axes for centre in (0 * middle, middle) for sign in (1, -1)]
    active = np.vstack([0 * middle, middle, centres, -centres[:2], *aside])
    active = np.unique(active.round(2), axis=0)
    # Along a single direction, those may be too few.
    if len(active) < count:
        active = np.unique(
            np.vstack([active, np.linspace(-2, 2, count)[:, None] * axes[0]]), axis=0
        )
    return active @ basis.directions.T
