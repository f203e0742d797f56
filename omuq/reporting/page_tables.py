"""The tables of a report."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..estimators.results.digits import amount
from ..estimators.results.presentation import design_points_table, short, statistics_table
from ..estimators.results.table import Number, Table, elements
from .records.record import EXACT_SLACK, Part, Record, SearchRecord, margin_of


def design_variables(search: SearchRecord) -> Table:
    """Each with its bounds."""
    rows = []
    for (label, lower, upper, units), value in zip(search.variables, search.design, strict=True):
        slack = EXACT_SLACK * (upper - lower if math.isfinite(upper - lower) else abs(value))
        place = "lower" if value - lower <= slack else "upper" if upper - value <= slack else ""
        rows.append([label, float(value), units, _limit(lower), _limit(upper), place])
    return _trimmed(["design variable", "value", "units", "lower", "upper", "at bound"], rows)


def margins(search: SearchRecord) -> Table:
    """How far each constraint is inside its nearer limit. Of many, the tightest come first."""
    rows = []
    numbers = zip(search.responses, search.values.tolist(), search.errors.tolist(), strict=True)
    for (label, lower, upper, units), value, error in list(numbers)[1:]:
        margin, slack = margin_of(value, error, lower, upper)
        if search.checked and search.status == "SUCCESS":
            # The driver's check knows the scale of an exact constraint, and has passed it.
            slack = max(slack, -margin)
        verdict = "met" if margin > slack else "VIOLATED" if margin < -slack else "at the limit"
        if math.isnan(error):
            verdict = (
                "inside, by an unknown error" if margin >= 0 else "outside, by an unknown error"
            )
        elif lower == upper and margin >= -slack:
            verdict = "met"
        shown = Number.to_error(value, error), Number.to_error(margin, error)
        rmse = Number.error(error) if error else Number(0.0, "exact")
        rows.append([label, _limit(lower), shown[0], _limit(upper), shown[1], rmse, units, verdict])
    if len(rows) > 20:
        rows.sort(key=lambda row: (row[-1] != "VIOLATED", row[-1] == "met"))
    header = ["constraint", "lower", "value", "upper", "margin", "RMSE", "units", "verdict"]
    return _trimmed(header, rows)


def iterations(search: SearchRecord) -> Table:
    """The objective at each."""
    rows, spent = [], 0.0
    for number, step in enumerate(search.steps, 1):
        spent += sum(step["costs"].values())
        shown = [Number.to_error(step["value"], step["error"]), Number.error(step["error"])]
        failed = step["kind"] == "failure"
        note = "violates a constraint" if step.get("violates") else ""
        rows.append([number, step["kind"], _cost(spent), *(["", ""] if failed else shown), note])
    header = ["iteration", "kind", "cost so far", search.responses[0][0], "RMSE", "note"]
    return _trimmed(header, rows)


def statistics(part: Part) -> Table:
    """Those of the result, with their formulas."""
    assert part.result is not None
    table, declared = statistics_table(part.result), part.outline["statistics"]
    owners = [declared[k] for k, own in part.result.items() for _ in range(np.size(own.value))]
    rows = [
        [*row, own["units"] or "", own["formula"], own["tolerance"]]
        for row, own in zip(table.rows, owners, strict=True)
    ]
    return _trimmed([*table.header, "units", "formula", "tolerance"], rows)


def design_points(part: Part) -> Table:
    """Those of the result."""
    assert part.result is not None
    return design_points_table(part.result)


def comparison(part: Part) -> Table:
    """That of ``compare_designs``. It has no rows if none was made."""
    return Table(*part.totals.get("comparison") or ([], []))


def design_inputs(part: Part) -> Table:
    """Those of the result."""
    rows = []
    for name, value in part.result.design.items() if part.result is not None else ():
        numeric = isinstance(value, np.ndarray | float) and np.asarray(value).dtype.kind == "f"
        own = elements(name, value) if numeric else [(name, short(value))]
        rows += [[*pair, part.outline["inputs"].get(name) or ""] for pair in own]
    return _trimmed(["design input", "value", "units"], rows)


def random_inputs(part: Part) -> Table:
    """Each with its distribution and its usual range."""
    rows = []
    for label, text, units, *quantiles in part.outline["random"]:
        if quantiles[0] is None or math.isnan(quantiles[0]):
            rows.append([label, text, units, *[""] * len(quantiles)])
            continue
        # Enough digits to tell the quantiles apart.
        step = (quantiles[-1] - quantiles[0]) / 10
        rows.append([label, text, units, *(Number.to_error(own, step) for own in quantiles)])
    return _trimmed(["random input", "distribution", "units", "5%", "median", "95%"], rows)


def costs(part: Part) -> Table:
    """By model."""
    runs = part.totals["runs"]
    rows = [[name, runs.get(name, ""), _cost(cost)] for name, cost in part.totals["costs"].items()]
    return Table(["model", "runs", "cost"], rows)


def failures(part: Part) -> Table:
    """The first failed runs."""
    return Table(["failed model", "kind", "reason", "inputs"], part.totals["failures"])


def stored_runs(record: Record) -> Table:
    """All that the store has, of any script."""
    return _trimmed(["stored model", "version", "runs", "failed"], record.stored)


def _cost(cost: float) -> Number:
    return Number(cost, amount(cost))


def _limit(limit: float) -> float | str:
    return limit if math.isfinite(limit) else ""


def _trimmed(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    """Without the columns that are empty."""
    kept = [column for column in range(len(header)) if any(row[column] != "" for row in rows)]
    return Table([header[c] for c in kept], [[row[c] for c in kept] for row in rows])
