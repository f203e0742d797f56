"""The models of a store. Runs are served only to a model that has the same row."""

import json
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from ..wiring import Wiring
from .encoding import Shapes, setting_text
from .file import StoreFile
from .notes import OUTLINE, read_notes


class StoreWarning(UserWarning):
    """A store has runs of a model of the same name that are not used, or cannot be checked.

    Examples
    --------
    A fixed input has changed, so the stored runs are not used.

    >>> import warnings
    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> def study(arm):
    ...     model = omuq.SystemModel(om.ExecComp("y = arm * u"), values={"arm": arm})
    ...     inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    ...     return omuq.estimate(model, inputs, statistics, rmse=0.2, seed=0, store="arms.db")
    >>> first = study(2.0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     second = study(3.0)
    >>> omuq.StoreWarning in [warning.category for warning in caught]
    True
    """


@dataclass(frozen=True)
class StoreUser:
    """A component or a call of ``estimate``, and the store that it was given."""

    path: Any
    #: The component's name in its Problem.
    label: str = ""
    #: Shared by the components of a Problem: for each row, the models that would have it.
    namesakes: dict[Hashable, list[Hashable]] = field(default_factory=dict)
    #: Whether it works on an MPI rank that does not hear of the other components' models.
    is_apart: bool = False


@dataclass(frozen=True)
class RunFormat:
    """What the bytes of a model's runs mean."""

    random: Shapes
    #: The random inputs that the model gets as integers.
    whole: frozenset[str]
    #: Empty until a run has succeeded.
    outputs: Shapes
    #: Of every variable.
    units: Mapping[str, str | None]

    @classmethod
    def read(cls, file: StoreFile, model: int) -> Self:
        """The layout of a row of the table of models."""
        ((variables, shapes),) = file.read(
            "SELECT variables, shapes FROM models WHERE id = ?", model
        )
        try:
            kinds, outputs = json.loads(variables), json.loads(shapes or "{}")
            return cls(
                {name: tuple(v["shape"]) for name, v in kinds["random"].items()},
                frozenset(name for name, v in kinds["random"].items() if v["integer"]),
                {name: tuple(shape) for name, shape in outputs.items()},
                {name: v["units"] for kind in kinds.values() for name, v in kind.items()},
            )
        except (ValueError, KeyError, TypeError) as error:
            raise file.corrupt(f"model {model} cannot be read") from error


def register(file: StoreFile, wiring: Wiring, names: list[str], user: StoreUser) -> list[int]:
    """The row of each model, added if it is new."""
    variables = _variables(wiring)
    rows: list[int] = []
    for model, runner, name in zip(wiring.models, wiring.runners, names, strict=True):
        settings = {label: setting_text(value) for label, value in runner.settings().items()}
        row = {
            "name": name,
            "version": model.version or "",
            "settings": json.dumps(settings, sort_keys=True),
            "variables": variables,
        }
        # Two closures of one function look alike here, and might pass each other's probe.
        alike = user.namesakes.setdefault((file.path, *row.values()), [])
        if (fingerprint := model.fingerprint()) not in alike:
            alike.append(fingerprint)
        if number := alike.index(fingerprint):
            row["name"] = f"{name} ({number + 1})"
        if user.is_apart:
            row["name"] = _own_name(file, user.label, name, len(rows))
        if file.find("models", row) is None:
            _warn_of_namesake(file, row)
        rows.append(file.add("models", row))
    return rows


def _own_name(file: StoreFile, label: str, name: str, place: int) -> str:
    """One that no other component gives its model: that of an earlier script, or else a new one."""
    for outline in read_notes(file).get(label, {}).get(OUTLINE, ()):
        for row in outline["rows"][place : place + 1]:
            earlier = file.value("SELECT name FROM models WHERE id = ?", row)
            if earlier == name or earlier.startswith(f"{name} ("):
                return earlier
    return f"{name} ({label})"


def _variables(wiring: Wiring) -> str:
    nominal = {name: variable.default for name, variable in wiring.inputs.items()}
    sample = wiring.space.assemble(nominal, wiring.space.medians())
    kinds: dict[str, dict[str, Any]] = {"design": {}, "random": {}, "outputs": {}}
    for name, variable in wiring.inputs.items():
        entry: dict[str, Any] = {"units": variable.units}
        if name in sample:
            entry |= {"shape": sample[name].shape[1:], "integer": sample[name].dtype.kind == "i"}
        kinds["random" if name in sample else "design"][name] = entry
    for name, variable in wiring.runners[0].outputs.items():
        kinds["outputs"][name] = {"units": variable.units}
    return json.dumps(kinds, sort_keys=True)


def _warn_of_namesake(file: StoreFile, row: dict[str, str]) -> None:
    """Say why the runs of a model are about to be made again, unless its version says so."""
    found = file.read(
        """SELECT settings, variables FROM models WHERE name = ? AND version = ?
        AND id IN (SELECT model FROM series) ORDER BY id DESC LIMIT 1""",
        row["name"],
        row["version"],
    )
    for settings, variables in found:
        old, new = json.loads(settings), json.loads(row["settings"])
        changes = [
            f"{label} was {old.get(label, 'absent')} and is {new.get(label, 'absent')}"
            for label in sorted(old.keys() | new.keys())
            if old.get(label) != new.get(label)
        ]
        if variables != row["variables"]:
            changes.insert(0, "the study has other inputs, outputs or units")
        warnings.warn(
            f"the store {str(file.path)!r} has runs of {row['name']} that are kept but not used, "
            f"because {'; '.join(changes[:3])}.",
            StoreWarning,
            stacklevel=2,
        )
