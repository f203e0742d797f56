"""The distribution functions that an output may have, as its intervals vary."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..estimators.output_quantiles import LEVELS
from .axes import BLUE, ORANGE, SKY, given_or_new, label, legend
from .records.record import Element, Part

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_band(part: Part, element: Element, ax: Axes | None) -> Axes:
    """A probability box. Each distribution function lies between its two edges."""
    assert part.result is not None
    least, most = (
        element.column({element.name: own}) for own in part.result._quantiles[element.name]
    )
    ax = given_or_new(ax)
    band = ax.fill_betweenx(LEVELS, least, most, color=SKY, alpha=0.5, linewidth=0)
    (left,), (right,) = (
        ax.plot(least, LEVELS, color=BLUE),
        ax.plot(most, LEVELS, "--", color=ORANGE),
    )
    ax.set_ylim(0, 1)
    title = f"Distribution functions of {element.label}, from the surrogate"
    label(ax, title, part.titled(element.label), "probability of a lower value")
    entries = [(left, "lowest values"), (right, "highest values"), (band, "over the intervals")]
    legend(ax, entries, loc="lower right")
    return ax
