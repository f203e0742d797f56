"""Runs of a model that were made before the study, as a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Variable
from .protocol import suggestion
from .wiring import Wiring, is_numeric

MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class PriorRuns:
    """By the study's names and in its units, one flat row a run."""

    inputs: Mapping[str, NDArray]
    outputs: Mapping[str, NDArray]
    #: The rows that were left out.
    failed: int
    repeated: int

    def __len__(self) -> int:
        return len(next(iter(self.outputs.values())))


def wanted_variables(wiring: Wiring, model: int) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The inputs and the outputs that a table must have, as the model describes them."""
    runner = wiring.runners[model]
    inputs = {
        name: Variable(wiring.inputs[name].shape, own.units)
        for name, own in runner.inputs.items()
        if wiring.inputs[name].shape is not None or is_numeric(wiring.inputs[name].default)
    }
    return inputs, runner.outputs


def read_table(table: Any, wiring: Wiring, model: int, own_names: Mapping[str, Any]) -> PriorRuns:
    """From columns in the model's units. They go by the study's names or by ``own_names``."""
    owner = f"`prior_runs` of {wiring.models[model].name}"
    inputs, outputs = (
        {k: _column(table, owner, [k, own_names.get(k) or k], v) for k, v in kind.items()}
        for kind in wanted_variables(wiring, model)
    )
    lengths = {name: len(own) for name, own in (inputs | outputs).items()}
    if len(set(lengths.values())) > 1 or not 0 < max(lengths.values()) <= MOST_ROWS:
        raise ValueError(
            f"the columns of {owner} must be equally long, from 1 to {MOST_ROWS:,}, not {lengths}."
        )
    for name, (factor, offset) in wiring.to_model[model].items():
        inputs |= {name: inputs[name] / factor - offset} if name in inputs else {}
    for name, (factor, offset) in wiring.from_model[model].items():
        outputs[name] = (outputs[name] + offset) * factor
    ran = np.flatnonzero(np.isfinite(np.hstack([*inputs.values(), *outputs.values()])).all(axis=1))
    _, firsts = np.unique(np.hstack([*inputs.values()])[ran] + 0.0, axis=0, return_index=True)
    rows = ran[np.sort(firsts)]
    if not len(rows):
        raise ValueError(f"every row of {owner} has failed, or has a gap.")
    kept = ({name: own[rows] for name, own in kind.items()} for kind in (inputs, outputs))
    return PriorRuns(next(kept), next(kept), max(lengths.values()) - len(ran), len(ran) - len(rows))


def _column(table: Any, owner: str, names: list[str], variable: Variable) -> NDArray:
    """An array is one column of arrays, or has one for each element, such as ``"x[2]"``."""
    have = list(getattr(table, "columns", table))
    for name in names:
        if name in have:
            found = _numbers(table[name], owner, name)
            size = found.shape[1] if variable.shape is None else math.prod(variable.shape)
            if found.shape[1] not in (1, size):
                raise ValueError(
                    f"column {name!r} of {owner} has {found.shape[1]} numbers in a row, not {size}."
                )
            return np.broadcast_to(found, (len(found), size))
        parts = {str(own).replace(" ", ""): own for own in have if str(own).startswith(f"{name}[")}
        shape = variable.shape or (len(parts),)
        labels = [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]
        if parts and parts.keys() >= set(labels):
            return np.hstack([_numbers(table[parts[own]], owner, own) for own in labels])
    raise ValueError(
        f"{owner} has no column {names[-1]!r}. It needs one for each design input, random input "
        f"and output, even if that is constant. {suggestion(names[-1], have)}"
    )


def _numbers(column: Any, owner: str, name: str) -> NDArray:
    """A missing value becomes NaN."""
    try:
        if is_numeric(column):
            return np.ma.filled(np.ma.asarray(column, float), np.nan).reshape(len(column), -1)
        gaps = (None if own is None or type(own).__name__ == "NAType" else own for own in column)
        rows = [np.ravel(np.asarray(own, dtype=float)) for own in gaps]
        return np.array(np.broadcast_arrays(*rows)).reshape(len(rows), -1)
    except (TypeError, ValueError):
        raise TypeError(
            f"column {name!r} of {owner} must have numbers of one shape in each of its rows."
        ) from None
