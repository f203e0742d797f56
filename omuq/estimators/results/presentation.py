"""A result for people, and as plain data."""

import html
import math
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from ...models.failures import Failure
from .digits import amount, with_error
from .table import Number, Table, elements, printable

MOST_IN_A_LINE = 8
#: Beyond this, the runs that sampling would take say only that a surrogate is exact.
LARGEST_SHOWN = 1e12
#: The methods of the results that a driver notes on its way, which no fresh run has checked.
SEARCH_METHODS = "TrustRegion", "Gradient"


class ShownResult(Protocol):
    """What is shown of a result."""

    @property
    def design(self) -> Mapping[str, Any]: ...
    @property
    def converged(self) -> bool: ...
    @property
    def cost(self) -> float: ...
    @property
    def runs_by_model(self) -> Mapping[str, int]: ...
    @property
    def monte_carlo_cost(self) -> float: ...
    @property
    def method(self) -> str: ...
    @property
    def reason(self) -> str: ...
    @property
    def fallbacks(self) -> tuple[str, ...]: ...
    @property
    def failures(self) -> tuple[Failure, ...]: ...

    def items(self) -> Iterable[tuple[str, Any]]:
        """Each statistic's name and estimate."""


def statistics_table(result: ShownResult) -> Table:
    """One row for each element of each statistic."""
    rows = []
    for name, estimate in result.items():
        numbers = estimate.value, estimate.rmse, *estimate.interval(0.95)
        for label, value, error, *ends in elements(name, *numbers):
            shown = [Number.to_error(end, error) if math.isfinite(end) else "" for end in ends]
            rows.append([label, Number.to_error(value, error), Number.error(error), *shown])
    return Table(["statistic", "value", "RMSE", "95% from", "95% to"], rows)


def design_points_table(result: ShownResult) -> Table:
    """One row for each random variable that matters most at each design point."""
    rows = []
    for name, estimate in result.items():
        labels = [label for label, _ in elements(name, estimate.value)]
        for number, point in enumerate(estimate.design_points, 1):
            values = dict(pair for own in point.inputs.items() for pair in elements(*own))
            ranked = sorted(point.importance_factors.items(), key=lambda pair: -pair[1])
            head = [labels[point.element], number, Number(point.index, f"{point.index:.3f}")]
            rows += [
                [*head, label, values.get(label, ""), Number(share, f"{share:.1%}")]
                for label, share in ranked[:MOST_IN_A_LINE]
            ]
    return Table(["statistic", "design point", "index", "input", "value", "importance"], rows)


def remarks(result: ShownResult) -> list[tuple[str, str]]:
    """What stands under the table, each line with its label."""
    runs = [f"{n:,} of {name}" for name, n in result.runs_by_model.items() if n]
    cost = amount(result.cost) + (f" (runs: {_listed(runs)})" if runs else ", already paid for")
    if result.cost and LARGEST_SHOWN < result.monte_carlo_cost < math.inf:
        cost += f"; plain Monte Carlo: over {amount(LARGEST_SHOWN)}"
    elif result.cost and 0 < result.monte_carlo_cost < math.inf:
        cost += f"; plain Monte Carlo: about {amount(result.monte_carlo_cost)}"
    accuracy = "" if result.converged else "NOT converged: a tolerance is missed, or runs are few"
    if result.method in SEARCH_METHODS:
        accuracy = "not checked: the errors are those that the surrogates predict"
    failures = result.failures
    lines = [
        ("design", named_values(result.design)),
        ("method", result.method + (f". {result.reason}" if result.reason else "")),
        *(
            ("extreme", f"{k} at {named_values(v.location)}")
            for k, v in result.items()
            if v.location
        ),
        ("cost", cost),
        ("accuracy", accuracy),
        ("failed runs", f"{len(failures):,}. The first: {failures[0]}" if failures else ""),
        *(("note", note) for note in result.fallbacks),
    ]
    return [(label, printable(text)) for label, text in lines if text]


def as_text(result: ShownResult) -> str:
    """For a terminal."""
    lines = (f"{label}: {text}" for label, text in remarks(result))
    return "\n\n".join([*(table.text() for table in _tables(result)), "\n".join(lines)])


def as_html(result: ShownResult) -> str:
    """For a notebook. The classes keep its MathJax away from dollar signs in names."""
    lines = (f"<b>{label}:</b> {html.escape(text)}" for label, text in remarks(result))
    body = "".join(table.html() for table in _tables(result)) + f"<p>{'<br>'.join(lines)}</p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _tables(result: ShownResult) -> list[Table]:
    points = design_points_table(result)
    return [statistics_table(result), *[points] * bool(points.rows)]


def in_a_line(value: Any, rmse: Any) -> str:
    """Each element with its error."""
    parts = [with_error(*pair) for _, *pair in elements("", value, rmse)]
    return f"[{_listed(parts)}]" if np.ndim(value) else parts[0]


def named_values(values: Mapping[str, Any]) -> str:
    """Such as ``"x = 1.5, widths = [1, 2]"``."""
    return ", ".join(f"{name} = {short(value)}" for name, value in values.items())


def as_dict(result: ShownResult) -> dict[str, Any]:
    """Dicts, lists, strings and numbers."""
    statistics = {
        name: {
            "value": estimate.value,
            "rmse": estimate.rmse,
            "interval": estimate.interval(0.95),
            "correlations": estimate.correlations,
            "weights": estimate.weights,
        }
        | ({"design_points": [*map(vars, own)]} if (own := estimate.design_points) else {})
        | ({"location": estimate.location} if estimate.location else {})
        for name, estimate in result.items()
    }
    fields = {name: value for name, value in vars(result).items() if not name.startswith("_")}
    fields["failures"] = [vars(failure) for failure in result.failures]
    return plain({"statistics": statistics, **fields})


def plain(value: Any, *, finite: bool = False) -> Any:
    """Any value in the types of JSON. With ``finite``, None stands for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, finite=finite) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, finite=finite) for item in value]
    if isinstance(value, float) and finite and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, int | float | str) else repr(value)


def short(value: Any) -> str:
    """A value in a few words: six digits of a number, and the first elements of an array."""
    if isinstance(value, np.ndarray | np.generic | float) and np.asarray(value).dtype.kind == "f":
        parts = [f"{number:.6g}" for number in np.ravel(value)]
        return parts[0] if len(parts) == 1 else f"[{_listed(parts)}]"
    return repr(plain(value))


def _listed(parts: list[str]) -> str:
    if len(parts) > MOST_IN_A_LINE:
        parts = [*parts[: MOST_IN_A_LINE - 1], f"... {len(parts) - MOST_IN_A_LINE + 1:,} more"]
    return ", ".join(parts)
