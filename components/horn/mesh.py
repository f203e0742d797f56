"""One mesh of the air in and around the horn, and how it moves with the design.

Two structured blocks, one inside the horn and one above its wall, fill a box. A Delaunay
triangulation fills the rest of the half disc. That coarse mesh is refined, then mirrored in the
axis. Vertices move only vertically, and each coarse triangle moves as a whole, by an affine map.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import openmdao.api as om
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import Delaunay
from skfem import MeshTri

from .geometry import (
    CHANNEL_LENGTH,
    FAR_RADIUS,
    FLARE_LENGTH,
    MOUTH_HALF_WIDTH,
    STATIONS,
    STRAIGHT_FLARE,
    WALL_THICKNESS,
    Floats,
    flare_profile,
)

Indices = NDArray[np.intp]

BOX_HEIGHT = 4.5
BOX_BACK = -CHANNEL_LENGTH - WALL_THICKNESS
FAR_RINGS = 9
LIP_REFINEMENTS = 3


@dataclass(frozen=True)
class HornMesh:
    """The mesh of the straight flare, with its motion.

    Attributes
    ----------
    straight : MeshTri
        The mesh of the straight flare.
    motion : ndarray, shape (vertices, 6)
        How far each vertex rises for a unit change in each half-width.
    patch : ndarray, shape (triangles,)
        The coarse triangle that each triangle, or its mirror image, was cut from.
    """

    straight: MeshTri
    motion: Floats
    patch: Indices

    def morphed(self, half_widths: ArrayLike) -> MeshTri:
        """The mesh of a design."""
        x, y = self.straight.p
        return MeshTri(np.array([x, y + self.motion @ design_change(half_widths)]), self.straight.t)

    def inlet(self) -> Indices:
        """Facets across the closed end of the channel."""
        facets, (x, _) = self._boundary()
        return facets[np.isclose(x, -CHANNEL_LENGTH).all(axis=0)]

    def far_boundary(self) -> Indices:
        """Facets on the absorbing circle."""
        facets, (x, y) = self._boundary()
        return facets[np.isclose(np.hypot(x - FLARE_LENGTH, y), FAR_RADIUS).all(axis=0)]

    def flare_wall(self, side: int) -> Indices:
        """Facets on the inner face of the upper (``side=1``) or lower (``-1``) flare wall."""
        facets, (x, y) = self._boundary()
        on_wall = np.isclose(side * y, np.interp(x, STATIONS, flare_profile(STRAIGHT_FLARE)))
        return facets[on_wall.all(axis=0) & (x.mean(axis=0) > 0)]

    def _boundary(self) -> tuple[Indices, Floats]:
        facets = self.straight.boundary_facets()
        return facets, self.straight.p[:, self.straight.facets[:, facets]]


def design_change(half_widths: ArrayLike) -> Floats:
    """The half-widths less the straight flare's, once it is sure that the mesh can follow them."""
    widths = np.asarray(half_widths, dtype=float)
    widest = BOX_HEIGHT - WALL_THICKNESS
    if not np.all((widths > 0) & (widths < widest)):
        raise om.AnalysisError(
            f"half_widths {widths.tolist()} would tangle the horn's mesh. "
            f"Keep each above 0 and below {widest:g}."
        )
    return widths - STRAIGHT_FLARE


@cache
def horn_mesh(refinement: int) -> HornMesh:
    """The horn's mesh, with every edge halved `refinement` times."""
    coarse = _coarse_half()
    half = _refine(coarse, refinement)
    patch = coarse.element_finder()(*half.p[:, half.t].mean(axis=1))
    motion = _interpolate(coarse, _coarse_motion(coarse), half, patch)

    points = _snap_to_circle(half)
    mesh, kept = _weld([(points, half.t), (points * [[1], [-1]], half.t)])
    return HornMesh(mesh, np.vstack([motion, -motion])[kept], np.tile(patch, 2))


def _coarse_half() -> MeshTri:
    x = np.r_[np.linspace(-CHANNEL_LENGTH, 0, 4)[:-1], STATIONS]
    wall = np.asarray(np.interp(x, STATIONS, flare_profile(STRAIGHT_FLARE)))
    inside = _block(x, np.zeros_like(x), wall)
    above = _block(np.r_[BOX_BACK, x[1:]], wall + WALL_THICKNESS, np.full_like(x, BOX_HEIGHT))

    points = np.hstack([inside[0], above[0], [[BOX_BACK], [0.0]]])
    on_box = np.isin(points[0], [BOX_BACK, FLARE_LENGTH]) | (points[1] == BOX_HEIGHT)
    return _weld([inside, above, _far_field(points[:, on_box])])[0]


def _block(x: Floats, bottom: Floats, top: Floats) -> tuple[Floats, Indices]:
    """Two rows of cells between two polylines, each cell cut along its falling diagonal."""
    y = np.linspace(bottom, top, 3)
    index = np.arange(y.size).reshape(y.shape)
    sw, se, nw, ne = index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]
    triangles = np.hstack(
        [np.reshape(corners, (3, -1)) for corners in ([sw, se, nw], [se, ne, nw])]
    )
    return np.array([np.tile(x, len(y)), y.ravel()]), triangles


def _far_field(box_outline: Floats) -> tuple[Floats, Indices]:
    spacing = FAR_RADIUS / FAR_RINGS
    rings = []
    for ring in range(1, FAR_RINGS + 1):
        # With two odd counts, four points would share a circle and rounding would pick the edge.
        angle = np.linspace(0, np.pi, 2 * round(1.4 * ring) + 1)
        rings.append(ring * spacing * np.array([np.cos(angle), np.sin(angle).round(15)]))
    points = np.hstack(rings) + np.array([[FLARE_LENGTH], [0.0]])
    points = np.hstack([box_outline, points[:, ~_in_box(points, margin=0.4 * spacing)]])
    triangles = Delaunay(points.T).simplices.T
    return points, triangles[:, ~_in_box(points[:, triangles].mean(axis=1), margin=1e-9)]


def _in_box(points: Floats, margin: float) -> NDArray[np.bool_]:
    x, y = points
    return (x > BOX_BACK - margin) & (x < FLARE_LENGTH + margin) & (y < BOX_HEIGHT + margin)


def _weld(parts: list[tuple[Floats, Indices]]) -> tuple[MeshTri, Indices]:
    """Join meshes where their vertices coincide; also say which of the vertices were kept."""
    points = np.hstack([points for points, _ in parts])
    offsets = np.cumsum([0] + [points.shape[1] for points, _ in parts])
    triangles = np.hstack([part[1] + offset for part, offset in zip(parts, offsets, strict=False)])
    _, kept, index = np.unique(points.T + 0.0, axis=0, return_index=True, return_inverse=True)
    renumbered = index.ravel()[triangles]
    return MeshTri(np.ascontiguousarray(points[:, kept]), np.ascontiguousarray(renumbered)), kept


def _refine(mesh: MeshTri, refinement: int) -> MeshTri:
    # The gradient of the field is singular at the lip, which would otherwise dominate the error.
    for _ in range(LIP_REFINEMENTS):
        x, y = mesh.p[:, mesh.t]
        at_lip = np.hypot(x - FLARE_LENGTH, y - MOUTH_HALF_WIDTH) < 1.01 * WALL_THICKNESS
        mesh = mesh.refined(np.flatnonzero(at_lip.any(axis=0)))
    return mesh.refined(refinement)


def _coarse_motion(coarse: MeshTri) -> Floats:
    """Each column of vertices in the flare stretches evenly on both sides of the wall."""
    x, y = coarse.p
    columns = []
    for station, wall in zip(STATIONS[1:-1], STRAIGHT_FLARE, strict=True):
        rise = np.interp(y, [0, wall, wall + WALL_THICKNESS, BOX_HEIGHT], [0, 1, 1, 0])
        columns.append(rise * (x == station))
    return np.column_stack(columns)


def _interpolate(coarse: MeshTri, values: Floats, fine: MeshTri, patch: Indices) -> Floats:
    """Carry values at the coarse vertices linearly to the fine ones."""
    owner = np.empty(fine.nvertices, dtype=int)
    owner[fine.t] = patch
    xi, eta = coarse.mapping().invF(fine.p[:, :, None], tind=owner)
    first, second, third = values[coarse.t[:, owner]]
    # Rounding keeps the vertices on the edge of the moving region exactly still.
    return (first + xi * (second - first) + eta * (third - first)).round(13)


def _snap_to_circle(mesh: MeshTri) -> Floats:
    """Vertices, with those that refinement put on chords of the far circle moved out to it."""
    points = mesh.p.copy()
    ends = mesh.facets[:, mesh.boundary_facets()]
    x, y = points[:, ends].mean(axis=1)
    far = np.unique(ends[:, (y > 0) & (np.hypot(x - FLARE_LENGTH, y) > 0.9 * FAR_RADIUS)])
    centre = np.array([[FLARE_LENGTH], [0.0]])
    ray = points[:, far] - centre
    points[:, far] = centre + FAR_RADIUS * ray / np.hypot(*ray)
    return points
