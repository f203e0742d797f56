"""Where the runs of a batch go. Every design gets the same random numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .coordinates import sobol_scores

LARGEST_BATCH = 2**10
#: With more random variables than this, only some directions are active.
ALL_ACTIVE = 12
#: Those are at most so many single inputs, and so many slopes of the outputs by the others.
MOST_AXES, MOST_SLOPES = 8, 3
#: An input is active if it has this share of the scatter of an output's gradient, and if that
#: scatter is more than this share of the whole gradient's square. A slope needs the first share.
ACTIVE_SHARE, VISIBLE_SHARE = 0.1, 1e-3
#: The importance of a direction is the fourth root of its share of a gradient, and at least this.
LEAST_IMPORTANCE = 0.1


@dataclass(frozen=True, eq=False)
class Scores:
    """Those of some samples, the mean of the density of each, and the group that it is in."""

    scores: NDArray
    shifts: NDArray
    groups: NDArray


class BatchDesign:
    """Sobol' points. With many inputs they come in pairs, which agree along the active directions
    and are antithetic in all others: what is linear in those then cancels, whatever the statistic.
    """

    def __init__(self, known: NDArray, rng: np.random.Generator) -> None:
        self.dimension = dimension = len(known)
        self.is_paired = dimension > ALL_ACTIVE
        #: The samples in a group.
        self.unit = 1 + self.is_paired
        # The runs' values alone must tell of an input that has no derivative.
        self._unknown = np.flatnonzero(~known)[: ALL_ACTIVE * self.is_paired]
        self._axes = self._unknown.tolist() if self.is_paired else list(range(dimension))
        self._spare = (len(self._unknown) + MOST_AXES + MOST_SLOPES) * self.is_paired
        self._scores = sobol_scores(LARGEST_BATCH // self.unit, self._spare + dimension, rng)
        self._frame = rng.standard_normal((dimension, MOST_SLOPES))

    def notice(self, gradients: NDArray) -> None:
        """Make active the inputs by which these gradients, (runs, outputs, inputs), differ most."""
        if not self.is_paired:
            return
        scatter, squares = gradients.var(axis=0), np.square(gradients).mean(axis=0)
        whole = np.maximum(ACTIVE_SHARE * scatter.sum(axis=1), VISIBLE_SHARE * squares.sum(axis=1))[
            :, None
        ]
        shares = (scatter / np.where(whole > 0, whole, np.inf)).max(axis=0)
        for axis in np.argsort(-shares)[: np.count_nonzero(shares > 1)]:
            if axis not in self._axes and len(self._axes) < len(self._unknown) + MOST_AXES:
                self._axes.append(int(axis))

    def directions(self, slopes: NDArray) -> NDArray:
        """The active ones, (inputs, active), given a gradient of each output."""
        axes = np.zeros((self.dimension, len(self._axes)))
        axes[self._axes, range(len(self._axes))] = 1.0
        rest = _normalized(slopes) * ~axes.any(axis=1)
        if not rest.any():
            return axes if len(self._axes) else np.eye(self.dimension, 1)
        _, sizes, others = np.linalg.svd(rest, full_matrices=False)
        others = others[:MOST_SLOPES][sizes[:MOST_SLOPES] >= ACTIVE_SHARE * sizes[0]].T
        others[self._axes], others[~rest.any(axis=0)] = 0.0, 0.0
        # Turned towards a fixed frame, they change smoothly with the design.
        turn = linalg.polar(others.T @ self._frame[:, : others.shape[1]])[0]
        return np.hstack([axes, others @ turn])

    def scores(self, rows: range, directions: NDArray, shifts: NDArray) -> Scores:
        """These samples. If there are ``shifts`` into tails, three groups in four take them."""
        groups = np.arange(rows.start // self.unit, rows.stop // self.unit)
        centres = np.zeros((len(groups), self.dimension))
        if len(shifts):
            moved = groups % 4 > 0
            centres[moved] = shifts[(groups - groups // 4 - 1)[moved] % len(shifts)]
        others = self._scores[groups, self._spare :]
        if not self.is_paired:
            return Scores(centres + others, centres, groups)
        middle = centres + self._scores[groups, : directions.shape[1]] @ directions.T
        others = others - others @ directions @ directions.T
        scores = np.stack([middle + others, middle - others], axis=1).reshape(-1, self.dimension)
        return Scores(scores, centres.repeat(2, axis=0), groups.repeat(2))


def importances(gradients: NDArray, directions: NDArray, known: NDArray) -> NDArray:
    """How much the outputs move along each direction. One that has no derivative counts fully."""
    sizes = _normalized(np.sqrt(np.square(gradients @ directions).mean(axis=0))).max(axis=0)
    found = np.sqrt(sizes / (sizes.max() or 1.0)).clip(LEAST_IMPORTANCE)
    return np.where(directions[~known].any(axis=0), 1.0, found)


def _normalized(rows: NDArray) -> NDArray:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(norms > 0, norms, 1.0)
