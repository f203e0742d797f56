"""A study's course: the objective against cost, and the cost of each iteration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..estimators.results.digits import amount
from ..estimators.results.presentation import SEARCH_METHODS
from .axes import BLUE, COLOURS, GREY, RED, given_or_new, label, legend
from .records.record import NothingToShowError, Record, choose_element, exact_or_with_error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Step = Mapping[str, Any]
MOST_BARS = 120
COST = "cost, in high-fidelity runs"


def draw_history(
    record: Record, statistic: str | None, component: str | None, ax: Axes | None
) -> Axes:
    """The objective of a search, or a statistic, with a band of two errors."""
    name, units, steps = _course(record, statistic, component)
    costs = np.cumsum([sum(step["costs"].values()) for step in steps])
    kinds, values, errors = (np.array([s[k] for s in steps]) for k in ("kind", "value", "error"))
    tried, checks = np.isin(kinds, ["estimate", "round"]), kinds == "check"
    ax, entries = given_or_new(ax), list[tuple[Any, str]]()
    if tried.any():
        x, y, half = costs[tried], values[tried], 2 * errors[tried]
        guessed = "round" in kinds
        (line,) = ax.plot(x, y, color=BLUE, marker="." if len(x) < 200 else "", linewidth=1)
        entries.append((line, "predicted by the surrogates" if guessed else "estimate"))
        if (half > 0).any():
            band: Any = ax.fill_between(x, y - half, y + half, color=BLUE, alpha=0.25, linewidth=0)
            if len(x) == 1:
                band = ax.errorbar(x, y, half, color=BLUE, capsize=4)
            entries.append((band, "± 2 of their own errors" if guessed else "± 2 RMSE"))
    if (outside := tried & [bool(step.get("violates")) for step in steps]).any():
        hollow: dict[str, Any] = {"color": GREY, "markerfacecolor": "white", "markersize": 5}
        (rings,) = ax.plot(costs[outside], values[outside], "o", **hollow)
        entries.append((rings, "violates a constraint"))
    if checks.any():
        x, y, half = costs[checks], values[checks], 2 * errors[checks]
        bars = ax.errorbar(x, y, half, fmt="D", color=RED, capsize=4, markersize=5, zorder=3)
        last = exact_or_with_error(y[-1], half[-1] / 2)
        entries.append((bars, f"check on fresh runs: {last}"))
    if (failed := costs[kinds == "failure"]).size:
        on_top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "color": GREY}
        entries.append((ax.plot(failed, [0.98] * failed.size, "x", **on_top)[0], "failed design"))
    label(ax, f"{name} against cost", COST, f"{name} ({units})" if units else name)
    legend(ax, entries)
    return ax


def draw_cost(record: Record, component: str | None, ax: Axes | None) -> Axes:
    """One bar an iteration, divided by model."""
    if component is None and record.search and record.search.steps:
        spent, x_label = [step["costs"] for step in record.search.steps], "iteration"
    else:
        history = record.part(component).history
        spent, x_label = [result.cost_by_model for result in history], "estimate"
    names = list(dict.fromkeys(name for own in spent for name, cost in own.items() if cost))
    if not names:
        raise NothingToShowError("the study has spent nothing on an estimate yet.")
    layers = {name: np.array([own.get(name, 0.0) for own in spent]) for name in names}
    if len(names) > len(COLOURS):
        least = sorted(names, key=lambda name: layers[name].sum())[: len(names) - len(COLOURS) + 1]
        layers[f"{len(least)} others"] = np.sum([layers.pop(name) for name in least], axis=0)

    ax, entries = given_or_new(ax), []
    x, bottom = np.arange(1, len(spent) + 1), np.zeros(len(spent))
    for (name, costs), colour in zip(layers.items(), COLOURS, strict=False):
        layer: Any
        if len(x) <= MOST_BARS:
            layer = ax.bar(x, costs, bottom=bottom, color=colour)
        else:
            edges = np.arange(len(x) + 1) + 0.5
            layer = ax.stairs(bottom + costs, edges, baseline=bottom, fill=True, color=colour)
        entries.append((layer, f"{name}: {amount(costs.sum())}"))
        bottom = bottom + costs
    ax.set_ylim(0, bottom.max() * (1.1 + 0.09 * len(layers)))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    label(ax, f"Cost by {x_label} and model: {amount(bottom.sum())} in all", x_label, COST)
    legend(ax, entries, loc="upper left")
    return ax


def _course(
    record: Record, statistic: str | None, component: str | None
) -> tuple[str, str | None, Sequence[Step]]:
    search = record.search
    if search and statistic is None and component is None:
        objective, *_, units = search.responses[0]
        if search.steps:
            return objective, units, search.steps
        # Another driver's objective can be followed if it is a statistic.
        for part in record.parts:
            for name in part.outline["statistics"]:
                if objective in (name, f"{part.label}.{name}"):
                    statistic, component = name, part.label
    part = record.part(component, "statistics", statistic)
    if not (history := part.history):
        raise NothingToShowError(f"{part.label!r} has no estimate yet.")
    values, errors = (
        {
            name: np.array([getattr(result[name], field) for result in history])
            for name in history[0]
        }
        for field in ("value", "rmse")
    )
    element = choose_element(values, statistic, "statistics")
    steps = [
        {
            "kind": "round" if result.method in SEARCH_METHODS else "estimate",
            "value": value,
            "error": error,
            "costs": result.cost_by_model,
        }
        for result, value, error in zip(
            history, element.column(values), element.column(errors), strict=True
        )
    ]
    if any(step["kind"] == "round" for step in steps):
        steps = [step if step["kind"] == "round" else step | {"kind": "check"} for step in steps]
    return element.label, part.outline["statistics"][element.name]["units"], steps
