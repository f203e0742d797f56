"""What plots and reports are drawn from. It is the same for a study in memory and in a store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ...estimators.results.digits import with_error
from ...estimators.results.result import Result
from ...estimators.results.table import elements
from ...models.protocol import suggestion

Outputs = Mapping[str, NDArray]
#: The most runs that a distribution is drawn from, and the most pairs of runs of two models.
MOST_RUNS, MOST_PAIRS = 10_000, 2_000
#: A margin within so many errors of zero cannot be told from it. The drivers' check allows as many.
DECISIVE_ERRORS = 2
#: The same for an exact constraint, as a share of its limit.
EXACT_SLACK = 1e-6


class NothingToShowError(ValueError):
    """The study has not made the runs that a plot needs."""


class Sampled(NamedTuple):
    """Runs of the high-fidelity model at one design. Those that were skipped have NaN outputs."""

    inputs: Mapping[str, NDArray]
    outputs: Outputs
    #: The probability that each stands for, or None if all are equally likely.
    weights: NDArray | None


class RunSource(Protocol):
    """The runs behind a result."""

    def sampled(self) -> Sampled | None:
        """Those that follow the distribution of the inputs, if there are any."""

    def pairs(self, model: int, everywhere: bool) -> tuple[Outputs, Outputs] | None:
        """Of the high-fidelity model and another on the same inputs: here, or at any design."""


@dataclass(frozen=True)
class Part:
    """One ``EstimatorComp``, or one call of ``estimate``."""

    label: str
    #: As ``Outline.data`` gives it.
    outline: Mapping[str, Any]
    #: ``"runs"`` and ``"costs"`` by model, ``"failed"``, the first ``"failures"``, ``"warnings"``.
    totals: Mapping[str, Any]
    history: Sequence[Result]
    #: The result to show, and a sample of the random inputs at its design if they are few enough.
    result: Result | None
    reference: Mapping[str, NDArray] | None
    runs: RunSource

    def titled(self, label: str) -> str:
        """The name of an output or of one of its elements, with its units."""
        units = self.outline["outputs"]
        own = units.get(label) or units.get(label.rpartition("[")[0])
        return f"{label} ({own})" if own else label


@dataclass(frozen=True)
class SearchRecord:
    """A driver's run. Its variables are single elements, each with its limits and units."""

    driver: str
    #: Each is (label, lower, upper, units). The first response is the objective.
    variables: Sequence[Sequence[Any]]
    responses: Sequence[Sequence[Any]]
    #: At the latest design. An error is 0 for an exact response, and NaN if it is not known.
    design: NDArray
    values: NDArray
    errors: NDArray
    #: Empty until the driver has ended.
    status: str = ""
    verdict: str = ""
    #: Whether the values were estimated on samples that the search has not seen.
    checked: bool = False
    #: Each has the objective's ``"value"`` and ``"error"``, its ``"costs"``, its ``"kind"``, and
    #: whether it ``"violates"`` a constraint.
    steps: Sequence[Mapping[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Record:
    """A whole study."""

    parts: Sequence[Part]
    search: SearchRecord | None = None
    #: For a study that is read from a store, the runs and failures of each model in it.
    stored: Sequence[Sequence[Any]] = ()

    def part(self, component: str | None, kind: str = "", name: str | None = None) -> Part:
        """The named component, or else the only one that has a ``name`` of this ``kind``."""
        parts = {part.label: part for part in self.parts}
        if component is not None:
            if component not in parts:
                raise ValueError(
                    f"{component!r} is not an EstimatorComp of this study. "
                    + suggestion(str(component), parts)
                )
            return parts[component]
        wanted = {name, str(name).rpartition("[")[0]}
        having = [p for p in self.parts if name is None or wanted & p.outline[kind].keys()]
        if len(having) > 1:
            labels = [part.label for part in having]
            raise ValueError(f"the study has the components {labels}. Name one as `component`.")
        if not having:
            known = [own for part in self.parts for own in part.outline[kind]]
            raise ValueError(
                f"{name!r} is not one of the study's {kind}. {suggestion(str(name), known)}"
            )
        return having[0]


def margin_of(value: float, error: float, lower: float, upper: float) -> tuple[float, float]:
    """How far a response is inside its nearer limit, and the most that cannot be told from 0."""
    margin, limit = min((value - lower, lower), (upper - value, upper))
    return margin, max(DECISIVE_ERRORS * np.nan_to_num(error), EXACT_SLACK * (abs(limit) or 1.0))


def exact_or_with_error(value: float, error: float) -> str:
    """A response, which has no error if no statistic reaches it."""
    return with_error(value, error).removesuffix(" ± 0")


class Element(NamedTuple):
    """One number of an output or a statistic."""

    label: str
    name: str
    position: int

    def column(self, arrays: Mapping[str, Any]) -> NDArray:
        """Its value in each row."""
        rows = np.asarray(arrays[self.name], dtype=float)
        return rows.reshape(len(rows), -1)[:, self.position]


def choose_element(arrays: Mapping[str, NDArray], wanted: str | None, kind: str) -> Element:
    """The element of a label such as ``"y[2]"``. Of a whole array, that of the largest variance."""
    wanted = next(iter(arrays)) if wanted is None else wanted
    name = wanted if wanted in arrays else str(wanted).rpartition("[")[0]
    if name not in arrays:
        raise ValueError(
            f"{wanted!r} is not one of the study's {kind}. {suggestion(str(wanted), arrays)}"
        )
    rows = np.asarray(arrays[name], dtype=float)
    labels = [label for label, _ in elements(name, rows[0])]
    if wanted == name:
        table = np.ma.masked_invalid(rows.reshape(len(rows), -1))
        position = int(np.ma.argmax((table / (np.abs(table).max() or 1.0)).std(axis=0)))
        return Element(labels[position], name, position)
    for position, label in enumerate(labels):
        if label.replace(" ", "") == wanted.replace(" ", ""):
            return Element(label, name, position)
    raise ValueError(
        f"{name!r} has shape {rows.shape[1:]}, and so no element {wanted!r}. Its last is "
        f"{labels[-1]!r}."
    )
