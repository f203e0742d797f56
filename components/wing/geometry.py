"""The wing of Ng 2013, table 4.3, and its meshes.

Design variables run from the root to the tip. OpenAeroStruct's arrays cover the left half of the
wing, and run from the tip to the root.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

AREA = 68.44
SPAN = 28.4
TAPER = 0.54
TAPER_BREAK = 0.4
SPARS = (0.15, 0.5)
THICKNESS_RATIO = 0.12

#: Positions of the 20 ribs over the half-span. The ninth is at the taper break.
RIBS = np.concatenate([np.linspace(0, TAPER_BREAK, 9), np.linspace(TAPER_BREAK, 1, 12)[1:]])
BAYS = len(RIBS) - 1
#: Distance from the root to the middle of each bay, in m: where its thicknesses belong.
BAY_CENTRES = (RIBS[:-1] + RIBS[1:]) / 2 * SPAN / 2
BAY_CENTRES.flags.writeable = False
#: Where the twist is given. The root has none, since trim would only undo it.
TWIST_STATIONS = np.linspace(0, 1, 9)[1:]

#: Panels along the chord, and the edges of the strips and beam elements, counted in ribs.
MESHES = {
    "coarse": (1, np.array([0, 2, 5, 8, 12, 16, 19])),
    "medium": (2, np.arange(BAYS + 1)),
    "fine": (4, np.arange(2 * BAYS + 1) / 2),
}

#: The material that OpenAeroStruct is given. The inputs act as ratios to it.
REFERENCE_MODULUS = 70e9
REFERENCE_POISSON_RATIO = 0.33
#: Mass of the wing over that of its spars and skins: ribs, edges, flaps and fittings.
MASS_OVER_BOX = 1.75


def chord(position: Floats) -> Floats:
    """Chord at fractions of the half-span: constant up to the break, then tapering."""
    root = AREA / (SPAN * (TAPER_BREAK + (1 - TAPER_BREAK) * (1 + TAPER) / 2))
    return root * np.interp(position, (0, TAPER_BREAK, 1), (1, 1, TAPER))


def airfoil(x: Floats) -> tuple[Floats, Floats]:
    """Camber and half-thickness of the NACA 2412, over the chord."""
    camber = 0.02 * (1 - ((x - 0.4) / np.where(x < 0.4, 0.4, 0.6)) ** 2)
    shape = 0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1015 * x**4
    return camber, 5 * THICKNESS_RATIO * shape


def beam_axis() -> float:
    """Where OpenAeroStruct puts the beam along the chord: the spars' mean, weighted by height."""
    return float(np.average(SPARS, weights=airfoil(np.array(SPARS))[1]))


def node_positions(mesh: str) -> Floats:
    """Fractions of the half-span, from the tip to the root."""
    return np.interp(MESHES[mesh][1], np.arange(BAYS + 1), RIBS)[::-1]


def twist_map(mesh: str) -> Floats:
    """The matrix that interpolates the twists linearly to the nodes."""
    stations = np.append(0, TWIST_STATIONS)
    units = np.eye(len(stations))[1:]
    return np.column_stack([np.interp(node_positions(mesh), stations, unit) for unit in units])


def thickness_map(mesh: str) -> Floats:
    """The matrix that gives each element the mean thickness of the bays that it covers."""
    nodes = node_positions(mesh)[:, None]
    overlap = np.maximum(np.minimum(nodes[:-1], RIBS[1:]) - np.maximum(nodes[1:], RIBS[:-1]), 0)
    return overlap / overlap.sum(axis=1, keepdims=True)


def surface(mesh: str) -> dict[str, Any]:
    """OpenAeroStruct's description of the untwisted wing. Its beam is straight and unswept."""
    position = node_positions(mesh)
    along = np.linspace(0, 1, MESHES[mesh][0] + 1)
    points = np.empty((len(along), len(position), 3))
    points[..., 0] = np.outer(along - beam_axis(), chord(position))
    points[..., 1] = -position * SPAN / 2
    points[..., 2] = np.outer(airfoil(along)[0], chord(position))
    box = np.linspace(*SPARS, 15)
    camber, half_thickness = airfoil(box)
    return {
        "name": "wing",
        "mesh": points,
        "symmetry": True,
        "S_ref_type": "projected",
        "with_viscous": True,
        "k_lam": 0.05,
        "c_max_t": 0.3,
        "fem_model_type": "wingbox",
        "data_x_upper": box,
        "data_x_lower": box,
        "data_y_upper": camber + half_thickness,
        "data_y_lower": camber - half_thickness,
        "original_wingbox_airfoil_t_over_c": THICKNESS_RATIO,
        "strength_factor_for_upper_skin": 1.0,
        "E": REFERENCE_MODULUS,
        "G": REFERENCE_MODULUS / (2 * (1 + REFERENCE_POISSON_RATIO)),
        "mrho": 1.0,
        "wing_weight_ratio": MASS_OVER_BOX,
        "struct_weight_relief": True,
        "distributed_fuel_weight": False,
    }
