"""The importance factors at an event's design points."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..estimators.results.result import Estimate
from ..estimators.results.table import elements
from .axes import COLOURS, given_or_new, label, legend, literal
from .records.record import NothingToShowError, Part

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_INPUTS, MOST_POINTS = 12, 4


def draw_importance(part: Part, statistic: str | None, ax: Axes | None) -> Axes:
    """Those of a statistic, or of the first that has any."""
    result: Mapping[str, Estimate] = part.result or {}
    having = [name for name in result if result[name].design_points]
    if statistic not in having and (statistic is not None or not having):
        raise NothingToShowError(
            f"{repr(statistic) if statistic else 'the result'} has no design point. FORM, SORM, "
            "MFIS and SubsetSimulation give those of a probability or a reliability index."
        )
    name = statistic or having[0]
    points = result[name].design_points[:MOST_POINTS]
    owners = [own for own, _ in elements(name, result[name].value)]
    shares = np.array([list(point.importance_factors.values()) for point in points])
    order, names = np.argsort(-shares.max(axis=0))[:MOST_INPUTS], [*points[0].importance_factors]
    ax, entries, height = given_or_new(ax), [], 0.8 / len(points)
    for row, point in enumerate(points):
        places = np.arange(len(order)) - 0.4 + (row + 0.5) * height
        bars = ax.barh(places, shares[row, order], 0.95 * height, color=COLOURS[row])
        entries.append((bars, f"{owners[point.element]}, at the index {point.index:.2f}"))
    ax.set_yticks(np.arange(len(order)), [literal(names[place], 28) for place in order])
    ax.set(xlim=(0, 1.02), ylim=(len(order) - 0.5 + 0.1 * len(points) * len(order), -0.6))
    label(ax, f"Importance factors of {name}", "share of the squared index", "")
    legend(ax, entries, loc="lower right")
    return ax
