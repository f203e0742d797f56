"""The design points of one element of an event, and the regions that stand for it there."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ...statistics.limit_states import LimitStates
from .design_point import ASIDE, Ending, Point, nearest, search
from .events import FURTHEST
from .score_model import Differenced, OutOfRuns
from .tangent_regions import Region, paraboloid_index

#: A cut set is left at its planes through the medians if those put it so much further out than the
#: nearest design point, or if so many have been searched. Of the rest, so many count.
NEGLIGIBLE, MOST_SEARCHED, MOST_REGIONS = 2.0, 20, 200
#: Runs look for further design points at this multiple of the first one's distance: opposite it,
#: and with so few variables on every side.
LOOKOUT, FEW_VARIABLES = 1.25, 3
MOST_FURTHER = 6
#: A design point that curves towards the medians by more than the sphere about them is a saddle.
SADDLE = -1.0
#: A limit that curves more than this has a kink.
SHARPEST = 5.0


@dataclass(frozen=True)
class CutSet:
    """Some limit states of a model. With the ``sign`` -1, their safe side is what is sought."""

    model: Differenced
    states: LimitStates
    members: NDArray
    #: What the outputs are divided by.
    scales: NDArray
    sign: int = 1

    def at(self, scores: NDArray, alone: bool = False) -> NDArray:
        """Their margins at a point."""
        return self.at_each(scores[None])[0] if alone else self._of(self.model.value(scores))

    def at_each(self, scores: NDArray) -> NDArray:
        """The same at each row."""
        return self._of(self.model.values(scores))

    def gradients(self, scores: NDArray) -> NDArray:
        """One row each."""
        signs, columns = self.states.signs[self.members], self.states.columns[self.members]
        return np.asarray(
            self.sign
            * (signs / self.scales[columns])[:, None]
            * self.model.gradients(scores)[columns]
        )

    def _of(self, values: NDArray) -> NDArray:
        return self.sign * self.states.margins(values, self.scales)[..., self.members]


@dataclass
class Modes:
    """What has been found."""

    regions: list[Region] = field(default_factory=list)
    #: The scores and the index of each design point.
    points: list[tuple[NDArray, float]] = field(default_factory=list)
    #: How the other searches have ended.
    endings: list[Ending] = field(default_factory=list)
    #: Whether a corner was left at the first order, and whether the budget cut a look-out short.
    has_corner: bool = False
    is_hasty: bool = False
    #: Whether a limit keeps about the same distance from the medians, far from its design point.
    is_diffuse: bool = False


def find_modes(model: Differenced, states: LimitStates, element: int, curved: bool) -> Modes:
    """Search the cut sets that matter, the nearest first. Raises OutOfRuns."""
    origin, modes = np.zeros(model.dimension), Modes()
    if not np.isfinite(model.value(origin)).all():
        return Modes(endings=["failing"])
    model.verify(origin, states.columns)
    sizes = np.abs(np.nan_to_num(np.c_[model.gradients(origin), model.value(origin)])).max(axis=1)
    scales = np.where(sizes > 0, sizes, 1.0)
    sets = [CutSet(model, states, np.unique(own), scales) for own in states.cut_sets[element]]
    planes = [(origin, own.at(origin), np.nan_to_num(own.gradients(origin))) for own in sets]
    # One that has no slope at the medians may yet be near.
    distances = [float(np.linalg.norm(own[0])) if (own := nearest(*p)) else 0.0 for p in planes]
    for rank, number in enumerate(np.argsort(distances, kind="stable")[:MOST_REGIONS]):
        least = min((max(index, 0) for _, index in modes.points), default=np.inf)
        if rank >= MOST_SEARCHED or distances[number] > 2 * least + NEGLIGIBLE:
            modes.regions.append(Region.tangent(*planes[number]))
        elif (planes[number][1] > 0).all():
            _add_surrounding(sets[number], modes, curved)
        else:
            for point in _design_points(sets[number], modes):
                modes.regions.append(_region(sets[number], point, modes, curved))
                modes.points.append((point.scores, float(np.linalg.norm(point.scores))))
    return modes


def _add_surrounding(cut_set: CutSet, modes: Modes, curved: bool) -> None:
    """A cut set that holds the medians is bounded by the safe side of each of its limit states."""
    normals, distances = [np.zeros((1, cut_set.model.dimension))], [np.array([-40.0])]
    for member in cut_set.members:
        safe = replace(cut_set, members=np.array([member]), sign=-1)
        for point in _design_points(safe, modes):
            region = _region(safe, point, modes, curved)
            normals.append(-region.normals)
            distances.append(-region.distances)
            modes.points.append((point.scores, -float(np.linalg.norm(point.scores))))
    modes.regions.append(Region(np.vstack(normals), np.concatenate(distances)))


def _design_points(cut_set: CutSet, modes: Modes) -> list[Point]:
    dimension, rng = cut_set.model.dimension, np.random.default_rng(0)
    first = _verified(cut_set, np.zeros(dimension), [])
    assert first is not None
    found = [first] if first.ending == "found" else []
    if not found:
        # At the medians of a symmetric limit state, the slope vanishes or says nothing.
        start = rng.standard_normal(dimension)
        start *= 2 / np.linalg.norm(start)
        for again in (_verified(cut_set, sign * start, []) for sign in (1, -1)):
            if again and again.ending == "found":
                found = [again]
                break
            first = again if again and first.ending == "flat" else first
        else:
            modes.endings.append(first.ending)
            return []
    hasty, modes.is_hasty = modes.is_hasty, True
    with contextlib.suppress(OutOfRuns):
        _look_further(cut_set, found, modes)
        modes.is_hasty = hasty
    return found


def _verified(cut_set: CutSet, start: NDArray, known: list[NDArray]) -> Point | None:
    point = search(cut_set, start, known)
    if point and point.ending != "found" and np.isfinite(point.gradients).all():
        is_right = cut_set.model.verify(point.scores, cut_set.states.columns[cut_set.members])
        return point if is_right else search(cut_set, start, known)
    return point


def _look_further(cut_set: CutSet, found: list[Point], modes: Modes) -> None:
    """Search on from any look-out that fails, and that no design point so far accounts for."""
    scores, dimension = found[0].scores, cut_set.model.dimension
    if not (radius := float(np.linalg.norm(scores))):
        return
    sides = (
        linalg.null_space(scores[None]).T
        if dimension <= FEW_VARIABLES
        else np.empty((0, dimension))
    )
    reach = min(max(LOOKOUT * radius, radius + 0.75), FURTHEST)
    starts = reach * np.vstack([-scores / radius, sides, -sides])
    starts = starts[(cut_set.at_each(starts) > 0).all(axis=1)].tolist()
    if 1 < dimension <= FEW_VARIABLES and len(cut_set.members) == 1:
        starts += _beside_saddle(cut_set, found, sides)
    for start in map(np.array, starts[:MOST_FURTHER]):
        if any((p.margins + p.gradients @ (start - p.scores) > 0).all() for p in found):
            continue
        point = _verified(cut_set, start, [own.scores for own in found])
        if point and point.ending == "found":
            apart = (np.linalg.norm(point.scores - own.scores) > 0.1 * radius for own in found)
            found += [point] * all(apart)
        elif point:
            modes.endings.append("lost")
    if not found:
        modes.endings.append("lost")


def _beside_saddle(cut_set: CutSet, found: list[Point], sides: NDArray) -> list[NDArray]:
    """Starts on both sides of the first point, in its place, if it is no nearest one."""
    point = found[0]
    radius, slope = np.linalg.norm(point.scores), np.linalg.norm(point.gradients)
    beside = cut_set.at_each(point.scores + ASIDE * sides)[:, 0] - point.margins[0]
    curvatures = -2 * (beside - ASIDE * sides @ point.gradients[0]) / ASIDE**2 / slope
    if not np.nan_to_num(curvatures).min() * radius < 1.02 * SADDLE:
        return []
    del found[0]
    side = radius * sides[np.nanargmin(curvatures)]
    return [0.85 * point.scores + 0.5 * sign * side for sign in (1, -1)]


def _region(cut_set: CutSet, point: Point, modes: Modes, curved: bool) -> Region:
    """With ``curved``, its plane is moved to have the probability of the osculating paraboloid."""
    region = Region.tangent(point.scores, point.margins, point.gradients)
    if not curved or cut_set.model.dimension == 1:
        return region
    leader = int(np.argmax(region.distances - region.normals @ point.scores))
    alignments = region.normals @ region.normals[leader]
    if (abs(alignments) < 1 - 1e-6).any():
        modes.has_corner = True
        return region
    if not np.isfinite(hessian := _along_limit(cut_set, point, leader)).all():
        modes.endings.append("failing")
        return region
    curvatures = -np.linalg.eigvalsh(hessian) / np.linalg.norm(point.gradients[leader])
    if np.abs(curvatures).max() > SHARPEST:
        modes.has_corner = True
        return region
    modes.is_diffuse |= bool(
        curvatures.min() * region.distances[leader] < 0.95 * SADDLE < 0 < region.distances[leader]
    )
    moved = [
        paraboloid_index(*pair)
        for pair in zip(region.distances, np.outer(alignments, curvatures), strict=True)
    ]
    return region._replace(distances=np.array(moved))


def _along_limit(cut_set: CutSet, point: Point, member: int) -> NDArray:
    """The second derivatives of a margin, within its tangent plane."""
    scores, sides = point.scores, linalg.null_space(point.gradients[[member]]).T
    if cut_set.model.has_derivatives:
        here = cut_set.gradients(scores)[member]
        rows = np.array([cut_set.gradients(scores + ASIDE * own)[member] - here for own in sides])
        return np.asarray(rows @ sides.T + sides @ rows.T) / (2 * ASIDE)
    rows, columns = np.triu_indices(count := len(sides), 1)
    moves = np.vstack([0 * sides[:1], sides, -sides, sides[rows] + sides[columns]])
    here, *rest = cut_set.at_each(scores + ASIDE * moves)[:, member]
    ahead, behind, both = np.split(np.array(rest) - here, [count, 2 * count])
    hessian = np.diag(ahead + behind)
    hessian[rows, columns] = hessian[columns, rows] = both - ahead[rows] - ahead[columns]
    return hessian / ASIDE**2
