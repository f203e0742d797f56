"""Inputs whose values follow from more than their draws: intervals, and parametric families.

Their draws have a distribution that never changes, so every sampler and surrogate takes them as it
does any others.
"""

import hashlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .box import Side
from .distributions.empirical import Empirical
from .distributions.joint import sobol_levels
from .distributions.marginals import Marginal, as_marginal, inside_unit_interval, normal
from .distributions.parametric import Parametric, arguments_of, kind_of

#: A parameter that is drawn must be valid from this level to its complement.
FARTHEST = 1e-9
#: The designs at which a function is called, to tell it from another.
PROBES = 0.0137, 0.371, 2.29, 41.3, 1.7e3, -1.73


class Law(ABC):
    """From the draws of an input to its values."""

    #: The distribution of the draws.
    marginal: Marginal
    #: Whether the values are whole numbers.
    integer = False
    sides: Sequence[Side] = ()
    #: The design inputs that it depends on.
    reads: Set[str] = frozenset()
    #: The distribution of each parameter that is drawn, by its label.
    drawn: Mapping[str, Marginal] = {}

    @abstractmethod
    def values(self, draws: NDArray, known: Mapping[str, Any]) -> NDArray:
        """``known`` has the design, the drawn parameters and any place in the intervals."""

    @abstractmethod
    def fingerprint(self) -> tuple:
        """Tells two laws apart."""


class WithinBounds(Law):
    """An interval. Its draw is a constant that only holds its place."""

    def __init__(self, side: Side) -> None:
        self.sides, self.marginal = [side], as_marginal(Empirical([0.0]))

    def values(self, draws: NDArray, known: Mapping[str, Any]) -> NDArray:
        (side,) = self.sides
        return np.broadcast_to(known.get(side.key, side.at(0.5)), (len(draws), *side.low.shape))

    def fingerprint(self) -> tuple:
        return "interval", self.sides[0].low.tobytes(), self.sides[0].high.tobytes()


class OfFamily(Law):
    """Its draws are standard variates if only ``loc`` and ``scale`` vary, and else normal scores.

    Errors complete "the distribution ...". ``design`` has the first value of each design input.
    """

    def __init__(self, name: str, declared: Parametric, design: Mapping[str, Any]) -> None:
        self._name, self._declared, self._design = name, declared, design
        self._kinds = {key: kind_of(given) for key, given in declared.parameters.items()}
        self._arguments = arguments_by_parameter(declared, design)
        self.reads = {name for own in self._arguments.values() for name in own.values()}
        self._sides = {k: Side(f"{name}.{k}", v.low, v.high) for k, v in self._of("interval")}
        self.sides = list(self._sides.values())
        self.drawn = {f"{name}.{key}": as_marginal(given) for key, given in self._of("drawn")}
        fixed = dict(self._of("fixed"))
        self._is_affine = hasattr(declared.family, "ppf") and hasattr(declared.family, "pdf")
        self._is_affine &= self._kinds.keys() - fixed.keys() <= {"loc", "scale"}
        first = self._check()
        #: That of the parameters.
        self.shape, self.integer = first.shape, first.integer
        shapes = {key: value for key, value in fixed.items() if key not in ("loc", "scale")}
        self.marginal = as_marginal(declared.family(**shapes)) if self._is_affine else normal(0, 1)

    def values(self, draws: NDArray, known: Mapping[str, Any]) -> NDArray:
        parameters = self._parameters(known)
        for key in (key for key, kind in self._kinds.items() if kind == "drawn"):
            own = parameters[key]
            parameters[key] = own.reshape(-1, *[1] * (draws.ndim - own.ndim), *own.shape[1:])
        if self._is_affine:
            scale = parameters.get("scale", 1.0)
            # A difference may step just past a scale of 0.
            found = parameters.get("loc", 0.0) + np.where(scale > -1e-5, scale, np.nan) * draws
        else:
            frozen, levels = self._declared.family(**parameters), inside_unit_interval(ndtr(draws))
            found = frozen.icdf(levels) if hasattr(frozen, "icdf") else frozen.ppf(levels)
        if not np.isfinite(found).all():
            raise ValueError(
                f"random input {self._name!r}, {self._declared!r}, has invalid parameters at this "
                f"design: {_listed({key: parameters[key] for key in self._arguments})}. Bound the "
                "design variables that they depend on."
            )
        return np.asarray(found).reshape(draws.shape)

    def fingerprint(self) -> tuple:
        parts: list[Any] = [np.asarray(given, float) for _, given in self._of("fixed")]
        parts += [end for side in self.sides for end in (side.low, side.high)]
        for key, function in self._of("function"):
            constants = getattr(getattr(function, "__code__", None), "co_consts", ())
            parts.append(np.array([own for own in constants if type(own) in (int, float)], float))
            parts += [self._probed(key, value) for value in PROBES]
        digest = hashlib.sha256(b"|".join(part.tobytes() for part in parts)).digest()
        return (
            repr(self._declared).partition(",")[0],
            tuple(self._kinds.items()),
            tuple(sorted(self.reads)),
            digest,
        )

    def _of(self, kind: str) -> Iterator[tuple[str, Any]]:
        return ((k, v) for k, v in self._declared.parameters.items() if self._kinds[k] == kind)

    def _parameters(self, known: Mapping[str, Any]) -> dict[str, NDArray]:
        found = dict(self._of("fixed"))
        found |= {key: known.get(side.key, side.at(0.5)) for key, side in self._sides.items()}
        found |= {key: known[f"{self._name}.{key}"] for key, _ in self._of("drawn")}
        found |= {key: self._called(key, known) for key in self._arguments}
        return {key: np.asarray(value, dtype=float) for key, value in found.items()}

    def _called(self, key: str, design: Mapping[str, Any]) -> Any:
        given = {own: design[name] for own, name in self._arguments[key].items()}
        value = self._declared.parameters[key](**given)
        return np.reshape(value, ()) if np.size(value) == 1 else value

    def _probed(self, key: str, value: float) -> NDArray:
        design = dict(self._design)
        for number, name in enumerate(sorted(self.reads)):
            if isinstance(own := design[name], np.ndarray | int | float):
                steps = np.arange(np.size(own)).reshape(np.shape(own)) + number
                design[name] = value * (1 + np.sin(steps) / 7)
        try:
            with np.errstate(all="ignore"):
                return np.asarray(self._called(key, design), dtype=float).astype(np.float32)
        except Exception:
            return np.empty(0)

    def _check(self) -> Marginal:
        """The distribution in the middle of the box, once it is valid at and between its ends."""
        ends = {key: (side.low, side.high) for key, side in self._sides.items()}
        for key, _ in self._of("drawn"):
            own = self.drawn[f"{self._name}.{key}"]
            far = np.multiply.outer([FARTHEST, 1 - FARTHEST], np.ones(own.shape))
            ends[key] = tuple(own.quantile(far))
        medians = {label: own.median for label, own in self.drawn.items()}
        middle = self._parameters({**self._design, **medians})
        corners = itertools.product([0.0, 1.0], repeat=len(ends))
        inside = [*sobol_levels(8, len(ends))] if self._sides and not self.drawn else []
        for levels in (*corners, *inside) if ends else ():
            pairs = zip(ends.items(), levels, strict=True)
            self._frozen(middle | {k: low + at * (high - low) for (k, (low, high)), at in pairs})
        return self._frozen(middle)

    def _frozen(self, parameters: Mapping[str, NDArray]) -> Marginal:
        if self._is_affine and self._kinds.get("scale", "fixed") != "fixed":
            # No scatter is a limit that a design or an interval may reach.
            scale = parameters["scale"]
            parameters = {**parameters, "scale": np.where(scale == 0, 1.0, scale)}
        try:
            with np.errstate(all="ignore"):
                frozen = self._declared.family(**parameters)
                median = (frozen.icdf if hasattr(frozen, "icdf") else frozen.ppf)(0.5)
        except (TypeError, ValueError) as error:
            raise ValueError(f"has parameters that SciPy cannot use ({error}).") from None
        if not np.isfinite(median).all():
            raise ValueError(
                f"is {self._declared!r}, whose parameters are invalid at {_listed(parameters)}. "
                "They must be valid wherever they can lie: narrow an interval, or truncate a "
                "parameter's distribution."
            )
        is_whole = hasattr(frozen, "pmf") and bool(np.all(frozen.pmf(median) > 0))
        is_whole &= self._kinds.get("loc", "fixed") == "fixed" and not np.any(median % 1)
        return Marginal(np.asarray, np.asarray, np.asarray(median), is_whole)


def arguments_by_parameter(
    declared: Parametric, design: Collection[str]
) -> dict[str, dict[str, str]]:
    """For each parameter that is a function, the design input of each of its arguments."""
    spelled = {name.replace(".", "_").replace(":", "_"): name for name in design}
    spelled |= {name: name for name in design}
    found: dict[str, dict[str, str]] = {}
    for key, function in declared.parameters.items():
        for name, own in arguments_of(function).items() if kind_of(function) == "function" else ():
            if name in spelled:
                found.setdefault(key, {})[name] = spelled[name]
            elif own.default is own.empty:
                raise ValueError(
                    f"has a parameter {key} that takes {name!r}, which is no design input. Those "
                    f"are {sorted(spelled)}."
                )
        if kind_of(function) == "function":
            found.setdefault(key, {})
    return found


def _listed(parameters: Mapping[str, NDArray]) -> str:
    with np.printoptions(precision=6, threshold=6):
        return ", ".join(f"{key} = {value}" for key, value in parameters.items())
