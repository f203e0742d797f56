"""The runs at several earlier designs, as one control variate for the next (Ng 2013, ch. 5).

To run each sample at each of those designs again would cost more than it saves. A surrogate of
their runs, over the design and the random inputs, costs none.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.prior_runs import PriorRuns
from ..models.wiring import is_numeric
from ..surrogates.prior import Prior
from .core.groups import TARGET
from .storage.cache import Entry
from .visit import Task

#: The runs that it learns from, in all.
MOST_RUNS = 240
MOST_DESIGNS = 100


class EarlierDesigns(Prior):
    """It is called by what it has learned from."""

    def __repr__(self) -> str:
        return "earlier designs"


def read_designs(owner: str, designs: Any) -> int:
    """The user's number of designs to reuse."""
    is_whole = isinstance(designs, int | np.integer) and not isinstance(designs, bool)
    if not (is_whole and 1 <= designs <= MOST_DESIGNS):
        raise ValueError(
            f"{owner}: designs must be a whole number from 1 to {MOST_DESIGNS}, not {designs!r}."
        )
    return int(designs)


def of_entries(task: Task, entries: Sequence[Entry], design: Mapping[str, Any]) -> Prior | None:
    """The surrogate of the entries' first runs, if at least two have any."""
    entries = [entry for entry in entries if entry.groups and not any(entry.exponents.values())]
    if len(entries) < 2:
        return None
    inputs, outputs = zip(
        *(_runs(task, own, MOST_RUNS // len(entries)) for own in entries), strict=True
    )
    tables = (
        {k: np.vstack([own[k] for own in rows]) for k in rows[0]} for rows in (inputs, outputs)
    )
    fixed = design.keys() - {factor.name for factor in task.simulator.space.factors}
    return EarlierDesigns(PriorRuns(next(tables), next(tables), 0, 0), fixed, design)


def _runs(task: Task, entry: Entry, most: int) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
    """The inputs as the model got them and its outputs, one flat row a run."""
    pilot = entry.groups[0]
    draws = next(pilot.stream.draws(task.simulator.space, 0))
    rows = np.flatnonzero(pilot.succeeded(TARGET)[: len(draws[0])])[:most]
    random = task.simulator.assembled(entry.design, [own[rows] for own in draws])
    fixed = {k: v for k, v in entry.design.items() if is_numeric(v) and np.isfinite(v).all()}
    inputs = {name: np.tile(np.ravel(value), (len(rows), 1)) for name, value in fixed.items()}
    inputs |= {name: np.reshape(values, (len(rows), -1)) for name, values in random.items()}
    outputs = {k: v[rows].reshape(len(rows), -1) for k, v in pilot.outputs[TARGET].items()}
    return {name: values.astype(float) for name, values in inputs.items()}, outputs
