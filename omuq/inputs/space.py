"""The random inputs of a study, checked against the variables that they act on."""

import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .box import Box, Side
from .distributions.interval import Interval
from .distributions.joint import Joint
from .distributions.marginals import Marginal, as_marginal, inside_unit_interval
from .input_checks import warn_of_likely_mistakes
from .laws import Law, OfFamily, WithinBounds
from .random_input import RandomInput

#: One array for each factor of the space, each with one row a sample.
Draws = list[NDArray]
#: Gives the (factor, offset) for which ``new = (old + offset) * factor``, from two units.
Converter = Callable[[str | None, str | None], tuple[float, float]]


@dataclass(frozen=True)
class Variable:
    """An input or output of a model. What the model cannot tell is None."""

    shape: tuple[int, ...] | None = None
    units: str | None = None
    default: Any = None
    discrete: bool = False


@dataclass(frozen=True, eq=False)
class Factor:
    """One distribution acting on one input."""

    name: str
    marginal: Marginal
    apply: str
    #: The shape of one draw.
    shape: tuple[int, ...]
    #: The shape of the whole input.
    input_shape: tuple[int, ...]
    #: Flat positions in the input, or None for all of it.
    positions: NDArray | None
    conversion: tuple[float, float]
    #: The distribution that it shares with other inputs, or among its elements.
    joint: Joint | None = None
    #: The variables of the joint distribution that are its elements.
    members: range = range(0)
    #: What turns the draws into values, unless they are those.
    law: Law | None = None
    #: Its label, if it is a parameter of the input's law. It then acts through that alone.
    parameter: str = ""

    @property
    def replaces_input(self) -> bool:
        """Whether the input's design or default value plays no part."""
        return self.apply == "set" and self.positions is None

    @property
    def is_whole(self) -> bool:
        """Whether its values are whole numbers."""
        return (self.law or self.marginal).integer

    @property
    def is_shared(self) -> bool:
        """Whether one draw goes to several elements."""
        elements = math.prod(self.input_shape) if self.positions is None else self.positions.size
        return elements > math.prod(self.shape)

    @property
    def places(self) -> NDArray:
        """The flat positions in the input that it acts on."""
        if self.positions is None:
            return np.arange(math.prod(self.input_shape))
        return self.positions.ravel()


def bind_factor(name: str, random: RandomInput, variable: Variable, convert: Converter) -> Factor:
    """Check a random input against its variable."""
    owner = f"random input {name!r}"
    if random.apply not in ("set", "add", "scale"):
        raise ValueError(f"{owner}: apply must be 'set', 'add' or 'scale', not {random.apply!r}.")
    try:
        marginal = as_marginal(random.distribution)
    except (TypeError, ValueError) as error:
        raise type(error)(f"the distribution of {owner} {error}") from None

    partial = random.apply != "set" or random.indices is not None
    if partial and variable.default is None:
        raise ValueError(f"{owner} changes a value that it does not have. Make it a design input.")
    if partial and np.asarray(variable.default).dtype.kind not in "iuf":
        raise TypeError(f"{owner} changes a value that is not a number: {variable.default!r}.")
    input_shape = variable.shape
    if input_shape is None:
        default_shape = np.shape(variable.default)
        input_shape = default_shape if partial else marginal.shape or default_shape

    shape, positions = input_shape, None
    if random.indices is not None:
        positions = _positions(owner, random.indices, input_shape)
        shape = positions.shape
    if random.shared not in (True, False):
        raise TypeError(f"{owner}: shared must be True or False, not {random.shared!r}.")
    if random.shared:
        if math.prod(marginal.shape) > 1:
            raise ValueError(
                f"{owner} shares one draw, but its distribution has shape {marginal.shape}. For "
                "one factor on values that differ, pass apply='scale'."
            )
        shape = marginal.shape
    elif fills(marginal.shape, shape):
        shape = marginal.shape
    elif not _broadcasts(marginal.shape, shape):
        raise ValueError(
            f"{owner} has shape {shape}, but its distribution has shape {marginal.shape}."
        )
    conversion = _conversion(owner, random, variable, convert)
    nominal = variable.default if conversion == (1.0, 0.0) else None
    warn_of_likely_mistakes(owner, random.distribution, marginal, str(random.apply), nominal)
    return Factor(name, marginal, str(random.apply), shape, input_shape, positions, conversion)


def bind_law(
    name: str,
    random: RandomInput,
    variables: Mapping[str, Variable],
    design: Collection[str],
    convert: Converter,
) -> list[Factor]:
    """The factors of an ``Interval`` or a ``Parametric``: the input's, then its parameters'."""
    declared, owner = random.distribution, f"random input {name!r}"

    def shaped(shape: tuple[int, ...]) -> Factor:
        unknown = Marginal(np.asarray, np.asarray, np.full(shape, np.nan), False)
        return bind_factor(name, replace(random, distribution=unknown), variables[name], convert)

    if isinstance(declared, Interval):
        factor = shaped(declared.low.shape)
        ends = (np.broadcast_to(end, factor.shape) for end in (declared.low, declared.high))
        single = math.prod(factor.shape) == 1
        law: Law = WithinBounds(Side(name, *(end.reshape(()) if single else end for end in ends)))
        return [replace(factor, marginal=law.marginal, shape=(), law=law)]
    try:
        law = OfFamily(name, declared, {own: variables[own].default for own in design})
    except (TypeError, ValueError) as error:
        raise type(error)(f"the distribution of {owner} {error}") from None
    factor = replace(shaped(law.shape), marginal=law.marginal, law=law)
    factors = [factor]
    for label, own in law.drawn.items():
        if own.shape not in ((), factor.shape):
            raise ValueError(f"{label} must be one random number, or one for each element.")
        kept = {"input_shape": factor.input_shape, "positions": factor.positions}
        factors.append(
            Factor(name, own, "parameter", own.shape, conversion=(1, 0), parameter=label, **kept)  # type: ignore[arg-type]
        )
    return factors


def random_elements(name: str, random: RandomInput, variable: Variable) -> int | None:
    """How many elements of an input are random, or None if its distribution is to say."""
    if random.shared:
        return 1
    shape = variable.shape
    if shape is None:
        if variable.default is None or (random.apply == "set" and random.indices is None):
            return None
        shape = np.shape(variable.default)
    if random.indices is None:
        return math.prod(shape)
    return _positions(f"random input {name!r}", random.indices, shape).size


def fills(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    """Whether each element of one shape has a plain place in the other. A transpose has not."""
    ours, theirs = ([size for size in sizes if size != 1] for sizes in (shape, onto))
    return ours == theirs or (math.prod(shape) == math.prod(onto) and 1 in (len(ours), len(theirs)))


def _broadcasts(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], onto[::-1], strict=False)
    return len(shape) <= len(onto) and all(size in (1, full) for size, full in pairs)


def _positions(owner: str, indices: Any, shape: tuple[int, ...]) -> NDArray:
    try:
        positions = np.asarray(np.arange(math.prod(shape)).reshape(shape or 1)[indices])
    except (IndexError, TypeError) as error:
        raise ValueError(f"the indices of {owner} do not fit its shape {shape}: {error}.") from None
    if positions.size == 0 or len(np.unique(positions)) < positions.size:
        raise ValueError(f"the indices of {owner} must name at least one element, each once.")
    return positions


def _conversion(
    owner: str, random: RandomInput, variable: Variable, convert: Converter
) -> tuple[float, float]:
    if random.units is None:
        return 1.0, 0.0
    if random.apply == "scale":
        raise ValueError(f"{owner} multiplies its input, so it has no units. Leave `units` out.")
    try:
        factor, offset = convert(str(random.units), variable.units)
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None
    return factor, offset if random.apply == "set" else 0.0


class InputSpace:
    """Draws the random inputs, and puts the draws together with a design."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        # Sorted, so that the order of declaration does not change the samples.
        self.factors = sorted(factors, key=lambda factor: (factor.name, factor.apply != "set"))
        edges = [0, *itertools.accumulate(math.prod(factor.shape) for factor in self.factors)]
        self.dimension, self._spans = edges[-1], [slice(*e) for e in itertools.pairwise(edges)]
        #: For each joint distribution, the places of its variables among all ``dimension``.
        self.joints: dict[Joint, NDArray] = {}
        for factor, span in zip(self.factors, self._spans, strict=True):
            if factor.joint is not None:
                places = self.joints.setdefault(factor.joint, np.zeros(len(factor.joint), np.intp))
                places[factor.members] = range(span.start, span.stop)
        laws = [factor.law for factor in self.factors if factor.law]
        self.box = Box([side for law in laws for side in law.sides])
        #: The design inputs that some distribution depends on.
        self.reads = {name for law in laws for name in law.reads}
        self.has_laws = bool(laws)
        taken: dict[str, NDArray] = {}
        for factor in self.factors:
            if factor.apply == "set":
                used = taken.setdefault(factor.name, np.zeros(math.prod(factor.input_shape), bool))
                where = slice(None) if factor.positions is None else factor.positions
                if used[where].any():
                    raise ValueError(
                        f"random input {factor.name!r} is declared twice for the same elements."
                    )
                used[where] = True

    def draw(self, rng: np.random.Generator, count: int) -> Draws:
        """Draw independent samples."""
        shared = {
            joint: joint.transform(inside_unit_interval(rng.random((count, len(joint)))))
            for joint in self.joints
        }
        return [
            factor.marginal.draw(rng, (count, *factor.shape))
            if factor.joint is None
            else shared[factor.joint][:, factor.members].reshape(count, *factor.shape)
            for factor in self.factors
        ]

    def medians(self) -> Draws:
        """One sample in the middle: each independent random variable is at its median."""
        return self.transform(np.full((1, self.dimension), 0.5))

    def transform(self, levels: NDArray) -> Draws:
        """Map points of the unit cube, of shape (samples, dimension), to draws.

        Uniform points give draws from the distribution of the inputs, dependent or not.
        """
        shared = {joint: joint.transform(levels[:, own]) for joint, own in self.joints.items()}
        return [
            factor.marginal.quantile(levels[:, span].reshape(-1, *factor.shape))
            if factor.joint is None
            else shared[factor.joint][:, factor.members].reshape(-1, *factor.shape)
            for factor, span in zip(self.factors, self._spans, strict=True)
        ]

    def assemble(self, nominal: Mapping[str, Any], draws: Draws) -> dict[str, NDArray]:
        """The value of each random input in each sample, given the values that draws act on."""
        inputs: dict[str, NDArray] = {}
        pairs = list(zip(self.factors, draws, strict=True))
        parameters = {factor.parameter: drawn for factor, drawn in pairs if factor.parameter}
        for factor, drawn in pairs:
            if factor.parameter:
                continue
            count = len(drawn)
            if factor.law:
                drawn = factor.law.values(drawn, {**nominal, **parameters})
            scale, offset = factor.conversion
            converted = (scale, offset) != (1.0, 0.0)
            if converted:
                drawn = (drawn + offset) * scale
            if factor.replaces_input:
                kind = np.int64 if factor.is_whole and not converted else np.float64
                rows, size = (
                    np.asarray(drawn, kind).reshape(count, -1),
                    math.prod(factor.input_shape),
                )
                rows = rows if rows.shape[1] == size else rows.repeat(size, axis=1)
                inputs[factor.name] = rows.reshape(count, *factor.input_shape)
                continue
            before = np.asarray(inputs.get(factor.name, nominal.get(factor.name)))
            whole = before.dtype.kind in "iu" and factor.is_whole and not converted
            values = np.empty((count, *factor.input_shape), np.int64 if whole else np.float64)
            values[...] = before
            flat: NDArray = values.reshape(count, -1)
            where = slice(None) if factor.positions is None else factor.positions.ravel()
            drawn = np.asarray(drawn, values.dtype).reshape(count, -1)
            if factor.apply == "add":
                flat[:, where] += drawn
            elif factor.apply == "scale":
                flat[:, where] *= drawn
            else:
                flat[:, where] = drawn
            inputs[factor.name] = values
        return inputs

    def fingerprint(self) -> tuple:
        """Equal for two spaces that give the same distribution to the same inputs."""
        return tuple(
            (
                factor.name,
                factor.apply,
                factor.shape,
                factor.conversion,
                factor.marginal.fingerprint()
                if factor.joint is None
                else (factor.joint.fingerprint, tuple(self.joints[factor.joint].tolist())),
                None if factor.positions is None else factor.positions.tobytes(),
                *(factor.law.fingerprint() if factor.law else ()),
            )
            for factor in self.factors
        )
