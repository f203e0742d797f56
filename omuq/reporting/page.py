"""A study as one HTML page that needs no other file, no network and no script."""

import base64
import datetime
import functools
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..estimators.results.digits import amount, with_error
from ..estimators.results.presentation import SEARCH_METHODS, remarks
from ..estimators.results.result import Result
from ..estimators.results.table import Table, elements
from . import page_tables as tables
from .importance_plot import draw_importance
from .progress_plots import draw_cost, draw_history
from .records.record import NothingToShowError, Part, Record, exact_or_with_error
from .run_plots import draw_distribution, draw_fidelity, draw_fitted_indices
from .version import __version__

#: Each takes about a second to draw.
MOST_OUTPUTS = 6
MOST_HEADLINE_STATISTICS = 3
#: The browser sets the text, so it has every script. The salt makes a picture repeatable.
STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "omuq", "font.size": 10}


class Picture(NamedTuple):
    """A plot as a data URI and its title, or no URI and the reason."""

    source: str
    text: str


def render(record: Record, title: str, diagrams: Mapping[str, str] | None = None) -> str:
    """The page. It links to the files of ``diagrams``, which has them by the label of a part."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"amount": amount, "csv_uri": _csv_uri}
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    search, course = record.search, []
    if search and search.steps:
        course = _course(record)
    return environment.from_string(template).render(
        title=title,
        version=__version__,
        written=datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        record=record,
        search=search,
        tables=tables,
        diagrams=diagrams or {},
        headlines=_headlines(record),
        warnings=_warnings(record),
        course=course,
        sections=[_section(record, part, not course) for part in record.parts],
    )


def _headlines(record: Record) -> list[tuple[str, str]]:
    found = []
    if (search := record.search) and math.isfinite(search.values[0]):
        name, *_, units = search.responses[0]
        value, error = search.values[0], search.errors[0]
        found.append((f"{exact_or_with_error(value, error)} {units}", f"objective: {name}"))
    elif len(own := _statistics(record)) <= MOST_HEADLINE_STATISTICS:
        found += own
    cost = sum(sum(part.totals["costs"].values()) for part in record.parts)
    found.append((amount(cost), "cost, in high-fidelity runs"))
    plain = sum(_plain_cost(part.history) for part in record.parts)
    if 1.05 * cost < plain < math.inf:
        # It is judged from the runs, and is no more exact than this.
        saved, whole = (amount(float(f"{runs:.2g}")) for runs in (plain - cost, plain))
        found.append((f"about {saved}", f"runs saved, of the {whole} that Monte Carlo would take"))
    failed = sum(part.totals["failed"] for part in record.parts)
    return [*found, (f"{failed:,}", "failed run" if failed == 1 else "failed runs")]


def _plain_cost(results: Sequence[Result]) -> float:
    """What Monte Carlo would spend. A search's early surrogates can be wild about that."""
    rounds = [r.monte_carlo_cost for r in results if r.method in SEARCH_METHODS]
    others = sum(r.monte_carlo_cost for r in results if r.method not in SEARCH_METHODS)
    return others + len(rounds) * sorted(rounds or [0.0])[(len(rounds) - 1) // 2]


def _statistics(record: Record) -> list[tuple[str, str]]:
    return [
        (f"{with_error(value, error)} {part.outline['statistics'][name]['units'] or ''}", label)
        for part in record.parts
        for name, estimate in (part.result or {}).items()
        for label, value, error in elements(name, estimate.value, estimate.rmse)
    ]


def _warnings(record: Record) -> list[str]:
    found, search = [], record.search
    if search and not search.status:
        found.append("The driver has not ended: it is still running, or was stopped.")
    elif search and search.status != "SUCCESS":
        found.append(f"{search.driver}: {search.verdict}")
    for part in record.parts:
        for text, count in part.totals["warnings"].items():
            found.append(f"{part.label}: {text}" + (f" ({count:,} times)" if count > 1 else ""))
        if part.totals["failed"] and not part.totals["warnings"]:
            found.append(f"{part.label}: not every run succeeded. See its failures below.")
    return found


def _section(record: Record, part: Part, with_course: bool) -> dict[str, Any]:
    has_course, outputs = with_course and len(part.history) > 1, list(part.outline["outputs"])
    lines = [] if part.result is None else remarks(part.result)
    events = [name for name, own in (part.result or {}).items() if own.design_points][:MOST_OUTPUTS]
    return {
        "part": part,
        "importance": [_picture(functools.partial(draw_importance, part, name)) for name in events],
        "remarks": [line for line in lines if line[0] in ("method", "extreme", "accuracy", "note")],
        "course": _course(Record([part], record.search)) if has_course else [],
        "pictures": {output: _of_output(part, output) for output in outputs[:MOST_OUTPUTS]},
        "left_out": outputs[MOST_OUTPUTS:],
    }


def _of_output(part: Part, output: str) -> list[Picture]:
    pictures = [
        _picture(functools.partial(draw_distribution, part, output, None, None)),
        _picture(functools.partial(draw_fitted_indices, part, output)),
    ]
    if len(part.outline["models"]) > 1:
        pictures.append(_picture(functools.partial(draw_fidelity, part, output, None)))
    # Two plots may be missing for the same reason.
    return list(dict.fromkeys(pictures))


def _course(record: Record) -> list[Picture]:
    return [
        _picture(functools.partial(draw_history, record, None, None)),
        _picture(functools.partial(draw_cost, record, None)),
    ]


def _picture(draw: Callable[[Axes], Axes]) -> Picture:
    buffer = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5.2, 3.8), layout="constrained")
        try:
            ax = draw(figure.subplots())
        except NothingToShowError as error:
            return Picture("", str(error))
        # A long name may reach past the figure's edge.
        figure.savefig(buffer, format="svg", dpi=150, bbox_inches="tight", metadata={"Date": None})
    return Picture(_uri("image/svg+xml", buffer.getvalue()), ax.get_title().replace(r"\$", "$"))


def _csv_uri(table: Table) -> str:
    return _uri("text/csv;charset=utf-8", table.csv().encode("utf-8-sig", "backslashreplace"))


def _uri(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
