"""The samples on which a surrogate counts: those on which the model is expected to run."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...surrogates.success_region import SuccessRegion
from ..core.groups import TARGET, Group
from .samples import FOLDS, Points, folds_of

#: The runs nearest the edge of the failures that tell what a run there weighs.
AT_EDGE = 4


class Masks:
    """Leave out the accidents, and what lies outside the ``region`` of a sample's fold."""

    def __init__(self, points: Points, region: SuccessRegion | None) -> None:
        self.points, self.region = points, region

    def of(self, groups: Sequence[Group]) -> NDArray:
        """One entry a sample."""
        masks = [np.ones(group.count, dtype=bool) for group in groups]
        for group, mask in zip(groups, masks, strict=True):
            if self.region:
                mask &= self._margins(self.region, group) > 0
            mask[group.accidents] = False
        return np.concatenate(masks)

    def at(self, points: NDArray) -> NDArray:
        """Of shape (FOLDS, points)."""
        return (
            self.region.margins(points) > 0 if self.region else np.ones((FOLDS, len(points)), bool)
        )

    def edge_error(self, groups: Sequence[Group], runs: NDArray) -> NDArray:
        """What one more run on the wrong side of the edge would do to these influence values.

        The edge lies somewhere between the runs, and those may all agree with it by chance.
        """
        if not self.region:
            return np.abs(runs).max(axis=0) / len(runs)
        margins = np.concatenate([self._margins(self.region, group) for group in groups])
        good = np.concatenate([group.succeeded(TARGET) for group in groups])
        nearest = runs[good][np.argsort(np.abs(margins[good]))[:AT_EDGE]]
        return np.sqrt(np.square(nearest).mean(axis=0)) / len(runs)

    def _margins(self, region: SuccessRegion, group: Group) -> NDArray:
        points = np.vstack([*self.points.blocks(group.stream, 0)])
        return region.held_out(points, folds_of(group.stream))
