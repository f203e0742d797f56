"""A picture of the horn and its sound field."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from skfem import Basis

from .component import check_conditions
from .finite_element import solve_field
from .geometry import (
    CHANNEL_LENGTH,
    NOMINAL_IMPEDANCE,
    NOMINAL_WAVE_NUMBER,
    STATIONS,
    THROAT_HALF_WIDTH,
    WALL_THICKNESS,
    design_key,
    flare_profile,
)
from .helmholtz import helmholtz

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection


def plot_horn(
    ax: "Axes",
    half_widths: ArrayLike,
    wave_number: float = NOMINAL_WAVE_NUMBER,
    *,
    upper_impedance: float = NOMINAL_IMPEDANCE,
    lower_impedance: float = NOMINAL_IMPEDANCE,
    vmin: float | None = 0.0,
    vmax: float | None = None,
    cmap: str = "magma",
) -> "Collection":
    """Draw the walls of the horn and the amplitude of its sound field, from one finite-element run.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
        Where to draw. The view is set close to the horn; widen it to see the whole field.
    half_widths : array_like, shape (6,)
        The design.
    wave_number, upper_impedance, lower_impedance : float
        The conditions.
    vmin, vmax : float or None
        The range of the colours; None takes it from the field. The incoming wave has amplitude 1.
        Give two plots the same range and they can share a colour bar.
    cmap : str
        Name of the colour map.

    Returns
    -------
    matplotlib.collections.Collection
        The field, to pass to ``Figure.colorbar``.
    """
    # Imported here, so that the workers that only run the model never load Matplotlib.
    from matplotlib.tri import Triangulation

    design = design_key(half_widths)
    check_conditions(wave_number, upper_impedance, lower_impedance)
    field = solve_field(design, wave_number, upper_impedance, lower_impedance, 0)
    equations = helmholtz(0)
    basis = Basis(equations.mesh.morphed(design), equations.basis.elem)
    fine, real = basis.refinterp(field.real, nrefs=3)
    _, imaginary = basis.refinterp(field.imag, nrefs=3)
    triangles = Triangulation(fine.p[0], fine.p[1], fine.t.T)
    mappable = ax.tripcolor(
        triangles, np.hypot(real, imaginary), shading="gouraud", cmap=cmap, rasterized=True
    )
    mappable.set_clim(vmin, vmax)

    x = np.r_[-CHANNEL_LENGTH, STATIONS]
    y = np.r_[THROAT_HALF_WIDTH, flare_profile(design)] + WALL_THICKNESS / 2
    ax.plot(np.r_[x[::-1], x], np.r_[y[::-1], -y], color="white", linewidth=2)
    ax.set(xlim=(-6, 10), ylim=(-5.5, 5.5), aspect="equal")
    return mappable
