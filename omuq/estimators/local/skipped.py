"""The skipped samples of a search: accidents, or those beyond an edge that is learned."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...models.simulator import Simulator
from ...surrogates.jackknifed.ensemble import FOLDS
from ...surrogates.success_region import success_region
from ...surrogates.variables import Variables
from ..controls.accidents import Accidents
from .blocks import Block
from .region_scaling import RegionScaling
from .response import Placed

#: After so many accidents and no failure that lasts, the rest are taken for accidents untried.
ENOUGH_ACCIDENTS = 4
#: The edge fades over this share of the margins' deviation, and always keeps this share inside.
FADE, LEAST_INSIDE = 0.05, 0.05


class FailureKind:
    """Tries the first failures of a search, to tell whether they are accidents."""

    def __init__(self, simulator: Simulator, variables: Variables) -> None:
        self._accidents = Accidents(simulator, variables, {})
        self._skips, self._runs, self._failed = simulator.policy.action == "skip", 0, 0

    @property
    def is_accidental(self) -> bool:
        """Whether all but a few have been."""
        own, share = self._accidents, self._failed / max(self._runs, 1)
        return own.found > 2 * own.lasting and not own.recur(share)

    def hear(self, block: Block, allowed: float) -> None:
        """Of new runs. It makes at most ``allowed`` more."""
        if not self._skips or 0 not in block.values:
            return
        rows = np.flatnonzero(np.isnan(block.values[0][:, 0]))
        self._runs, self._failed = self._runs + len(block.values[0]), self._failed + len(rows)
        wanted = ENOUGH_ACCIDENTS - self._accidents.found - self._accidents.lasting
        if wanted > 0:
            points, share = block.points[rows[:wanted]], self._failed / self._runs
            self._accidents.sort(block.design, points, share, allowed)


class Skipped:
    """Which samples of a surrogate count in a region, given the blocks near it."""

    def __init__(self, scaling: RegionScaling, near: Sequence[Placed], is_accidental: bool) -> None:
        self._scaling, self._is_accidental, self._region = scaling, is_accidental, None
        having = [(p, len(p.block.values[0])) for p in near if 0 in p.block.values]
        ran = [~np.isnan(p.block.values[0][:, 0]) for p, _ in having]
        self.has_lasting = not is_accidental and not all(own.all() for own in ran)
        if self.has_lasting:
            points = np.vstack([self._points(p)[:count] for p, count in having])
            folds = np.concatenate([p.block.folds[:count] for p, count in having])
            self._region = success_region(points, np.concatenate(ran), folds, FOLDS)

    def shares(self, point: NDArray, offsets: NDArray, mix: NDArray) -> NDArray | None:
        """How much each sample counts at a design's point, for a mix of the folds. None for all."""
        if self._region is None:
            return None
        margins = mix @ self._region.margins(point + offsets)
        if np.mean(margins > FADE) < LEAST_INSIDE:
            margins += FADE - np.quantile(margins, 1 - LEAST_INSIDE)
        return (0.5 + margins / (2 * FADE)).clip(0, 1)

    def expected(self, placed: Placed) -> NDArray | None:
        """The runs of a block that were to succeed, by what has not seen them. None if unknown."""
        block = placed.block
        if self._region:
            return self._region.held_out(self._points(placed), block.folds) > 0
        return (
            ~np.isnan(block.values[0][:, 0]) if self._is_accidental and 0 in block.values else None
        )

    def _points(self, placed: Placed) -> NDArray:
        return placed.point + self._scaling.offsets(placed.block.points)
