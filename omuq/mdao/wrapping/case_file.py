"""An OpenMDAO case file as a table of runs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import openmdao.api as om

from ...inputs.space import Variable


def read_cases(
    source: Any, owner: str, wanted: Mapping[str, Variable], own_names: Mapping[str, Any]
) -> dict[str, list]:
    """The columns that it has of these variables, in their units. A failed case has NaN."""
    cases = _cases(source, owner)
    table: dict[str, list] = {}
    for name, variable in wanted.items():
        found = (_recorded(cases[0], own) for own in (own_names.get(name) or name, name))
        if (recorded := next(filter(None, found), None)) is None:
            raise ValueError(
                f"{owner} has no variable {own_names.get(name) or name!r}. Record every input and "
                "output of the study, as with driver.recording_options['includes'] = ['*']."
            )
        table[name] = [
            _value(case, recorded, variable.units, owner) * (1 if case.success else np.nan)
            for case in cases
        ]
    return table


def _cases(source: Any, owner: str) -> list[Any]:
    """Those of the driver, or else of the Problem or the model."""
    if isinstance(source, str | os.PathLike):
        if not Path(source).is_file():
            raise ValueError(f"{owner}: there is no file {os.fspath(source)!r}.")
        try:
            source = om.CaseReader(os.fspath(source))
        except Exception as error:
            raise ValueError(
                f"{owner}: {os.fspath(source)!r} is no case file of OpenMDAO ({error}). Read a CSV "
                "file or a spreadsheet with pandas, and pass the DataFrame."
            ) from None
    sources = source.list_sources(out_stream=None)
    for name in (name for name in ("driver", "problem", "root", *sources) if name in sources):
        if cases := source.get_cases(name, recurse=False):
            return list(cases)
    raise ValueError(f"{owner} has no cases.")


def _recorded(case: Any, name: str) -> str | None:
    """The name itself, or the only one that ends in it: the model may have been a subsystem."""
    try:
        case[name]
    except KeyError:
        names = {own for kind in (case.inputs, case.outputs) if kind for own in kind}
        names = {own for own in names if own.endswith(f".{name}")}
        return names.pop() if len(names) == 1 else None
    return name


def _value(case: Any, name: str, units: str | None, owner: str) -> np.ndarray:
    try:
        return np.asarray(case.get_val(name, units=units), dtype=float)
    except TypeError as error:
        raise ValueError(f"{owner}: the units of {name!r} are not the model's. {error}") from None
