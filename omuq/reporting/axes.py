"""What all the plots share: their axes, their colours, and names that stay text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..estimators.results.table import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
BLUE, ORANGE, GREEN, RED, *_, SKY = COLOURS
GREY = "#777777"
LONGEST_LINE = 56


def given_or_new(ax: Axes | None) -> Axes:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return ax


def check_axes(ax: Any) -> None:
    """Refuse what is not one set of axes."""
    if ax is not None and not hasattr(ax, "set_xlabel"):
        raise TypeError(f"`ax` must be one Matplotlib Axes, not a {type(ax).__name__}.")


def literal(text: str, width: int = LONGEST_LINE) -> str:
    """Text that Matplotlib neither reads as mathematics nor, for an underscore, leaves out."""
    lines = textwrap.wrap(printable(text), width, max_lines=3, placeholder=" ...")
    text = "\n".join(lines).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def label(ax: Axes, title: str, x: str, y: str) -> None:
    """Name the plot and its axes."""
    ax.set_title(literal(title), fontsize="medium")
    ax.set_xlabel(literal(x))
    ax.set_ylabel(literal(y, 38))


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """Label the artists, and show them beside any that the axes had."""
    for artist, text in entries:
        artist.set_label(literal(text))
    ax.legend(fontsize="small", **options)
