"""Checks the user's variables against every model, and settles their shapes and units.

A study has one name, shape and unit for each variable: the user's where given, and otherwise the
high-fidelity model's. Each model gets its own conversions to and from those.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..inputs.declaration import Declaration
from ..inputs.space import Converter, InputSpace, Variable, fills
from .protocol import Model, Runner

Conversion = tuple[float, float]


@dataclass(frozen=True)
class Wiring:
    """The variables of a study, and its models ready to run."""

    models: list[Model]
    runners: list[Runner]
    #: For each model, the arguments that its runner was opened with.
    opened_with: list[tuple[dict[str, Any], Sequence[str]]]
    space: InputSpace
    declarations: Sequence[Declaration]
    #: The names of the design inputs.
    design: frozenset[str]
    #: Every input, with the value that a random input acts on when it is no design input.
    inputs: dict[str, Variable]
    #: For each model, the conversions that are not the identity.
    to_model: list[dict[str, Conversion]]
    from_model: list[dict[str, Conversion]]
    #: By model, its ``PriorRuns``.
    priors: Mapping[int, Any] = field(default_factory=dict)


def wire(
    models: Sequence[Model],
    design: Mapping[str, Variable],
    declarations: Sequence[Declaration],
    outputs: Sequence[str],
    convert: Converter,
    unset_design: float | None = None,
) -> Wiring:
    """Open the models.

    ``design`` holds what the user said of each design input, and ``unset_design`` is the value of
    one that has none.
    """
    typical = {name: value for own in declarations for name, value in own.typical_values().items()}
    typical |= {name: declared.default for name, declared in design.items()}
    drawn = {name for own in declarations for name in own.names}
    read = {name for own in declarations for name in own.reads(design)}
    opened = [_open(models[0], typical, outputs, read - drawn)]
    # A cheaper model whose inputs have no shapes of their own takes the high-fidelity model's.
    typical |= {name: v.default for name, v in opened[0][0].inputs.items() if v.shape is not None}
    opened += [_open(model, typical, outputs, read - drawn) for model in models[1:]]
    runners, opened_with = [own for own, _ in opened], [(given, outputs) for _, given in opened]

    inputs = {}
    for name in typical:
        takers = [
            (m, r.inputs[name]) for m, r in zip(models, runners, strict=True) if name in r.inputs
        ]
        if not (takers or name in read):
            raise ValueError(f"no model takes the input {name!r}.")
        own = takers[0][1] if takers else Variable()
        if name in design and own.default is None and not own.discrete:
            own = replace(own, default=unset_design)
        inputs[name] = _settle(name, design.get(name), own, convert)
    factors = []
    for declaration in declarations:
        for name, part in declaration.parts.items():
            if inputs[name].shape is None and inputs[name].units is None and name not in design:
                inputs[name] = replace(inputs[name], units=cast(str | None, part.units))
        for factor in declaration.bind(inputs, convert, design):
            if factor.replaces_input and factor.name in design and factor.name not in read:
                raise ValueError(
                    f"{factor.name!r} is both a design input and a random input, so the design "
                    "would have no effect. For a tolerance on it, pass apply='add' or "
                    "apply='scale'."
                )
            inputs[factor.name] = replace(inputs[factor.name], shape=factor.input_shape)
            factors.append(factor)

    to_model, from_model = [], []
    for model, runner in zip(models, runners, strict=True):
        to_model.append(_conversions("input", model, inputs, runner.inputs, convert))
        from_model.append(
            _conversions("output", model, runners[0].outputs, runner.outputs, convert)
        )
    space, names = InputSpace(factors), frozenset(design)
    return Wiring(
        list(models), runners, opened_with, space, declarations, names, inputs, to_model, from_model
    )


def _open(
    model: Model, typical: Mapping[str, Any], outputs: Sequence[str], optional: Collection[str]
) -> tuple[Runner, dict[str, Any]]:
    """A runner, and the inputs that it was opened with: all but the ``optional`` that it lacks."""
    given = dict(typical)
    while True:
        try:
            return model.open(given, outputs), given
        except ValueError as error:
            named = (name for name in optional if name in given and repr(name) in str(error))
            if (lacking := min(named, key=str(error).find, default=None)) is None:
                raise
            del given[lacking]


def _settle(name: str, declared: Variable | None, own: Variable, convert: Converter) -> Variable:
    """Complete what the user said of a design input from the model's own variable."""
    if declared is None:
        return own
    value, units = declared.default, declared.units or own.units
    if own.shape is not None and not own.discrete and hasattr(value, "cdf"):
        raise TypeError(f"design input {name!r} is given a distribution. Make it a random input.")
    if declared.units is not None and own.shape is not None:
        try:
            factor, offset = convert(declared.units, own.units)
        except ValueError as error:
            raise ValueError(f"design input {name!r}: {error}") from None
        if value is None:
            value = own.default / factor - offset
    if value is None:
        value = own.default
    if own.discrete or not is_numeric(value):
        if value is not None and own.shape is not None and not own.discrete:
            raise TypeError(f"design input {name!r} must be real numbers, not {value!r}.")
        return Variable(None, units, value, discrete=value is not None)
    if own.shape is None:
        value = np.array(value) if np.ndim(value) else value
        return Variable(np.shape(value), units, value)
    value = np.array(value, dtype=float)
    if value.size != 1 and not fills(value.shape, own.shape):
        raise ValueError(
            f"design input {name!r} has shape {own.shape}, but its value has shape {value.shape}."
        )
    value = np.full(own.shape, value.item()) if value.size == 1 else value.reshape(own.shape)
    return Variable(own.shape, units, value if own.shape else value.item())


def is_numeric(value: Any) -> bool:
    """Whether a value is a real number or an array of them."""
    try:
        return np.asarray(value).dtype.kind in "iuf"
    except ValueError:
        return False


def _conversions(
    kind: str,
    model: Model,
    ours: Mapping[str, Variable],
    theirs: Mapping[str, Variable],
    convert: Converter,
) -> dict[str, Conversion]:
    conversions = {}
    for name, own in theirs.items():
        check_shape(kind, name, model.name, own.shape, ours[name].shape)
        if own.units is None or ours[name].units is None:
            continue
        units = (ours[name].units, own.units) if kind == "input" else (own.units, ours[name].units)
        try:
            conversion = convert(*units)
        except ValueError as error:
            raise ValueError(f"{kind} {name!r} of {model.name}: {error}") from None
        if conversion != (1.0, 0.0):
            conversions[name] = conversion
    return conversions


def check_shape(
    kind: str, name: str, model: str, own: tuple[int, ...] | None, ours: tuple[int, ...] | None
) -> None:
    """Refuse a variable whose shape differs between models."""
    if own is not None and ours is not None and not fills(own, ours):
        raise ValueError(f"{kind} {name!r} has shape {ours}, but in {model} it has shape {own}.")
