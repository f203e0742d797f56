"""A bundle method on differences, for responses with kinks in any direction.

Where the responses are convex, the level method proves how much gain can be left. A ridge that is
bent defeats that proof. It is followed by quasi-Newton steps along it, each with a return to it, as
in the VU method (Mifflin and Sagastizábal 2005).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..bfgs import bfgs_update
from ..merit import PENALTY
from .cutting_planes import Box, Cut, CuttingPlanes, Lowest, Unproven, Visit, merit
from .differences import Differences, Rows

#: The claim is that no point this near is better by more than this share of the tolerance.
REACH, ALLOWED = 2.0, 0.5
#: Cuts from further off may hide a bend, so a proof that needs them is made again, so many times.
LOCAL, RENEWALS = 0.25, 3
#: A change of the merit by this share of the tolerance is of no account.
NEGLIGIBLE = 0.02
#: The cuts that may be taken, and so many more for each variable. A point alone counts a tenth.
CUTS, CUTS_PER_VARIABLE = 60, 30
HIGHEST_PRICE = 1e7


class Bundle:
    """Minimizes the first row with the others at most 0, for variables in first radii.

    The rows have largest slopes of about 1, and ``tolerances`` are the errors that they may have.

    Attributes
    ----------
    best : Visit
        The point of least merit so far.
    tolerance : float
        That of the merit.
    """

    def __init__(
        self, rows: Rows, bounds: Box, tolerances: np.ndarray, generator: np.random.Generator
    ) -> None:
        self._differences, self._bounds = Differences(rows, bounds, generator), bounds
        self._tolerances, self.tolerance = tolerances, float(np.linalg.norm(tolerances))
        self._price, self._cuts_left = PENALTY, float(CUTS + CUTS_PER_VARIABLE * len(bounds[0]))
        self._cuts: list[Cut] = []
        self._visits: list[Visit] = []

    def begin(self, start: np.ndarray) -> None:
        """Raises Unproven if the model fails there."""
        if (visit := self._visit(start)) is None:
            raise Unproven
        self.best = visit
        self._differences.measure_noise(start)
        self._cuts.append(self._cut(start))

    @property
    def steepness(self) -> float:
        """The largest slope of the merit."""
        weights = np.append(1.0, np.full(len(self._tolerances) - 1, self._price))
        weights[1:] *= self._cuts[-1].rows[1:] > -LOCAL if self._cuts else 0
        slopes = [(weights * np.linalg.norm(cut.slopes, axis=1)).max() for cut in self._cuts]
        return float(max(slopes, default=1.0)) or 1.0

    def gain_since(self, earlier: Visit) -> float:
        """In tolerances."""
        return (self._merit(earlier) - self._merit(self.best)) / self.tolerance

    def minimize(self) -> None:
        """Go on until no gain is left nearby. Raises Unproven if that cannot be shown."""
        if not self._descend():
            self._follow()

    def correct(self, truer: Rows) -> None:
        """Add to the rows a plane through the best point, for the slope that others have there."""
        differences, pivot = self._differences, self.best.point
        ours, rows = self._cut(pivot), differences.rows
        differences.rows = truer
        tilt = differences.cut(ours.point, 0.0, self._lengths()[1]).slopes - ours.slopes
        proving = self._lowest(self._cuts).multipliers.any(axis=1)
        turns = np.array([cut.slopes - ours.slopes for cut in [*self._cuts, ours]])
        for row, slope in enumerate(tilt):
            # The two also differ a little in how steep the kinks are, which moves no optimum.
            _, sizes, axes = np.linalg.svd(turns[np.append(proving, True), row])
            across = axes[: np.count_nonzero(sizes > 0.1 * np.linalg.norm(ours.slopes[row]))]
            slope -= across.T @ (across @ slope)

        def tilted(point: np.ndarray, own: np.ndarray) -> np.ndarray:
            return own + tilt @ (point - pivot)

        differences.rows = lambda points: [
            None if own is None else tilted(at, own)
            for at, own in zip(points, rows(points), strict=True)
        ]
        self._cuts = [Cut(at, tilted(at, own), s + tilt) for at, own, s in [*self._cuts, ours]]
        self._visits = [Visit(at, tilted(at, own)) for at, own in self._visits]

    def _descend(self) -> bool:
        """The level method. Tells whether the responses have been convex enough for its proof."""
        cuts, radius, share, renewals = self._cuts, REACH, 0.5, RENEWALS
        while radius > LOCAL / 4:
            lowest = self._lowest(cuts, radius)
            if (gap := self._merit(self.best) - lowest.merit) <= ALLOWED * self.tolerance:
                is_far = [np.abs(cut.point - self.best.point).max() > LOCAL for cut in cuts]
                if not (lowest.multipliers[is_far].any() and renewals):
                    return radius == REACH and self._is_convex(lowest)
                near = [cut for cut, far in zip(cuts, is_far, strict=True) if not far]
                cuts[:], renewals = near or [self._cut(self.best.point)], renewals - 1
                continue
            planes = self._planes(cuts, self.best)
            move = planes.nearest(lowest.merit + share * gap, self._box(self.best, radius))
            if (visit := self._visit(self.best.point + move)) is None:
                radius = np.abs(move).max() / 2
                continue
            error = self._merit(visit) - planes.merit(move)
            if error > 0.2 * (1 - share) * gap:
                cuts.append(self._cut(visit.point))
                raised = self._planes(cuts, self.best).merit(move) - planes.merit(move)
                if raised < error / 2 and self._merit(visit) >= self._merit(self.best):
                    radius = np.abs(move).max() / 2
                share = 0.3
            else:
                share = max(share**2, 0.01)
            self.best = min(self.best, visit, key=self._merit)
        return False

    def _is_convex(self, lowest: Lowest) -> bool:
        """Whether the planes of a proof pass under all points, and under one out on each's side."""
        pairs = [p for p in zip(self._cuts, lowest.multipliers, strict=True) if p[1].any()]
        for cut, own in pairs:
            uphill = cut.slopes[(own * np.linalg.norm(cut.slopes, axis=1)).argmax()]
            move = 1.5 * LOCAL * uphill / (np.linalg.norm(uphill) + 1e-300)
            self._visit(cut.point + move + self._differences.inwards(cut.point, 2 * LOCAL))
        points, rows = map(np.array, zip(*self._visits, strict=True))
        above = sum(
            np.maximum(cut.rows + (points - cut.point) @ cut.slopes.T - rows, 0).max(axis=0) @ own
            for cut, own in pairs
        )
        return bool(above <= ALLOWED * self.tolerance)

    def _follow(self) -> None:
        """Minimize along the ridges, on cuts that all lie beside the point."""
        here, cuts = self._settle(self.best, self._near)
        hessian, length = np.eye(len(here.point)) * 4 * self.tolerance, LOCAL
        while True:
            self.best, self._cuts = here, cuts
            if self._merit(here) - self._lowest(cuts).merit <= ALLOWED * self.tolerance:
                return
            planes, most = self._planes(cuts, here), 1e3 * self.tolerance
            move, gradient = planes.proximal(hessian, self._box(here), most)
            move *= min(1.0, length / (np.abs(move).max() + 1e-300))
            if (visit := self._visit(here.point + move)) is None:
                length /= 3
                continue
            above = max(self._merit(visit) - planes.merit(move), 0) / self.steepness
            if above > self._near:
                visit, _ = self._settle(visit, 2 * above)
            there, found = self._settle(visit, self._near)
            _, later = self._planes(found, there).proximal(hessian, self._box(there), most)
            hessian = bfgs_update(hessian, there.point - here.point, later - gradient)
            if self._merit(there) < self._merit(here) + 2 * NEGLIGIBLE * self.tolerance:
                here, cuts, length = there, found, max(length, 2 * np.abs(move).max())
            else:
                length = np.abs(move).max() / 3

    def _settle(self, best: Visit, reach: float) -> tuple[Visit, list[Cut]]:
        """Go down to the ridges, about ``reach`` away, by the proximal bundle method."""
        cuts, steepness = [self._cut(best.point)], self.steepness
        while True:
            planes, hessian = self._planes(cuts, best), np.eye(len(best.point)) * steepness / reach
            move, _ = planes.proximal(hessian, self._box(best), 1e2 * steepness * reach)
            gain = self._merit(best) - planes.merit(move)
            if (visit := self._visit(best.point + move)) is None:
                return best, cuts
            error = self._merit(visit) - planes.merit(move)
            best = min(best, visit, key=self._merit)
            small = max(NEGLIGIBLE * self.tolerance, 1e-3 * steepness * reach)
            if error > 0.3 * gain and error > small / 4:
                cuts.append(self._cut(visit.point))
            elif gain <= small:
                return best, cuts
            elif np.linalg.norm(move) > reach / 2:
                reach *= 2

    def _lowest(self, cuts: Sequence[Cut], radius: float = REACH) -> Lowest:
        """The price rises above the limits' multipliers, and the tolerance follows those."""
        box = self._box(self.best, radius)
        lowest = self._planes(cuts, self.best).lowest(box)
        while PENALTY * lowest.multipliers[:, 1:].sum() > self._price < HIGHEST_PRICE:
            least = CuttingPlanes(cuts, self.best, HIGHEST_PRICE).lowest(box).violation
            if least > 0 and lowest.violation <= 1.1 * least:
                break
            self._price *= 2
            lowest = self._planes(cuts, self.best).lowest(box)
        allowed = np.linalg.norm(lowest.multipliers.sum(axis=0) * self._tolerances)
        self.tolerance = float(allowed) or self.tolerance
        return lowest

    @property
    def _near(self) -> float:
        """The distance within which the slope along a bent ridge is as good as constant."""
        return max(10 * NEGLIGIBLE * self.tolerance / self.steepness, 5 * self._lengths()[0])

    def _lengths(self) -> tuple[float, float]:
        tolerance = self.tolerance / self.steepness
        return self._differences.lengths(tolerance, NEGLIGIBLE * tolerance)

    def _cut(self, point: np.ndarray) -> Cut:
        self._spend(1)
        return self._differences.cut(point, *self._lengths())

    def _visit(self, point: np.ndarray) -> Visit | None:
        self._spend(0.1)
        if visit := self._differences.visit(point):
            self._visits.append(visit)
        return visit

    def _planes(self, cuts: Sequence[Cut], centre: Visit) -> CuttingPlanes:
        return CuttingPlanes(cuts, centre, self._price)

    def _box(self, centre: Visit, radius: float = 1e3) -> Box:
        low, high = (end - centre.point for end in self._bounds)
        return low.clip(-radius, 0), high.clip(0, radius)

    def _merit(self, visit: Visit) -> float:
        return merit(visit.rows, self._price)

    def _spend(self, cuts: float) -> None:
        self._cuts_left -= cuts
        if self._cuts_left < 0:
            raise Unproven
