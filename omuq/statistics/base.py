"""The base of all statistics, and arithmetic on them."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .elements import indexed_name
from .sample import Sample
from .tags import kind_of, settings_of
from .weighted import WeightedSample, WeightedTerm

Shape = tuple[int, ...]
#: A value, and its derivative by each term, keyed by ``Statistic.key``.
Linearized = tuple[NDArray, dict[Hashable, NDArray]]
#: The values among which other runs are hidden, to find their influence.
DILUTED_VALUES = 2**16
#: The operation that takes a probability to its reliability index.
INDEX = "index"


class Expression(ABC):
    """A statistic, or arithmetic on statistics and numbers."""

    # Makes NumPy hand `array * statistic` to us, instead of building an array of statistics.
    __array_ufunc__ = None

    @property
    @abstractmethod
    def terms(self) -> tuple[Statistic, ...]:
        """The distinct statistics that the expression is made of."""

    @abstractmethod
    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        """The shape of the value, given the shape of each output."""

    @abstractmethod
    def linearize(self, values: Mapping[Hashable, NDArray]) -> Linearized:
        """The value and the gradient, given the value of each term."""

    def __add__(self, other: Expression | ArrayLike) -> Expression:
        return _operation("+", self, other)

    def __radd__(self, other: ArrayLike) -> Expression:
        return _operation("+", other, self)

    def __sub__(self, other: Expression | ArrayLike) -> Expression:
        return _operation("-", self, other)

    def __rsub__(self, other: ArrayLike) -> Expression:
        return _operation("-", other, self)

    def __mul__(self, other: Expression | ArrayLike) -> Expression:
        return _operation("*", self, other)

    def __rmul__(self, other: ArrayLike) -> Expression:
        return _operation("*", other, self)

    def __truediv__(self, other: Expression | ArrayLike) -> Expression:
        return _operation("/", self, other)

    def __rtruediv__(self, other: ArrayLike) -> Expression:
        return _operation("/", other, self)

    def __pow__(self, other: Expression | ArrayLike) -> Expression:
        return _operation("**", self, other)

    def __rpow__(self, other: ArrayLike) -> Expression:
        return _operation("**", other, self)

    def __neg__(self) -> Expression:
        return _operation("*", -1, self)

    def __pos__(self) -> Expression:
        return self

    def __lt__(self, other: object) -> NoReturn:
        raise TypeError(
            f"{self!r} has no value yet, so it cannot be compared. For a limit on it, use "
            "add_statistic and add_constraint. For the chance that an output passes a limit, use "
            "omuq.Probability(name, above=limit)."
        )

    __le__ = __gt__ = __ge__ = __lt__

    def __getitem__(self, index: Any) -> Expression:
        """The statistic of some elements of its output, which alone are then estimated."""
        if len({term.outputs for term in self.terms}) > 1:
            raise TypeError(f"{self!r} reads several outputs. Choose the elements of each apart.")
        return self._of_elements(index)

    def __iter__(self) -> NoReturn:
        raise TypeError(f"{self!r} has no elements yet to go through. Index it, or its result.")

    def _of_elements(self, index: Any) -> Expression:
        raise TypeError(
            f"{self!r} cannot be indexed. Choose the elements in the name of its output, as in "
            f"{indexed_name(self.terms[0].outputs[0], index)!r}."
        )

    def __abs__(self) -> NoReturn:
        raise TypeError(
            f"statistics combine only by + - * / **. For the size of {self!r}, square it, or "
            "compute it from the component's output in an ExecComp."
        )


class Statistic(Expression):
    """Base class of statistics. A subclass writes ``evaluate``.

    Its error, its control variates and arithmetic on it then work with every estimator.

    Parameters
    ----------
    *outputs : str
        The model outputs that the statistic reads.

    Attributes
    ----------
    unit_power : int
        The statistic has the units of its first output to this power.
    shifts_with_output : bool
        Whether adding a constant to the output adds it to the statistic, as for a mean.
    bounds : (float, float)
        The range of the statistic. A controlled estimate outside it gives way to the plain one.
    minimum_samples : int
        The fewest runs from which the error can be trusted.
    jump : float
        The size of a step in the influence values that a small sample may not have met.

    Examples
    --------
    The mean absolute value, which is 1/2 for a uniform variable on [-1, 1].

    >>> from scipy import stats
    >>> import omuq
    >>> class MeanAbsolute(omuq.Statistic):
    ...     shifts_with_output = False
    ...     def evaluate(self, sample):
    ...         sizes = abs(sample[self.outputs[0]])
    ...         return sizes.mean(axis=0), sizes
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u - 1}, vectorized=True)
    >>> statistics = {"size": MeanAbsolute("y")}
    >>> result = omuq.estimate(model, {"u": stats.uniform()}, statistics, rmse=0.02, seed=0)
    >>> abs(result["size"].value - 0.5) < 4 * result["size"].rmse
    True
    """

    unit_power: int = 1
    shifts_with_output: bool = True
    bounds: tuple[float, float] = (-math.inf, math.inf)
    minimum_samples: int = 0
    jump: float = 0.0
    # How much of the skew of the influence values hints at a tail not yet seen.
    _open_tail: float = 1.0
    # Whether the influence of a run has a bound, however extreme the run.
    _is_bounded: bool = False
    # Whether each element of its value is of the same element of its one output, and of no other.
    _is_elementwise: bool = False

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A shortcut that was written for a parent's `evaluate` does not hold for another.
        for name in "_influence_at", "_weighted":
            owner: Any = next(base for base in cls.__mro__ if name in vars(base))
            if owner.evaluate is not cls.evaluate:
                setattr(cls, name, getattr(Statistic, name))
        if "evaluate" in vars(cls) and "_is_elementwise" not in vars(cls):
            cls._is_elementwise = False

    def __init__(self, *outputs: str) -> None:
        for name in outputs or [None]:
            if not isinstance(name, str):
                raise TypeError(
                    f"{type(self).__name__} takes the name of a model output, not {name!r}."
                )
        self.outputs = outputs

    @abstractmethod
    def evaluate(self, sample: Sample) -> tuple[ArrayLike, NDArray]:
        """The value, and what each run contributes to it.

        Parameters
        ----------
        sample : Sample
            The runs.

        Returns
        -------
        value : array
            The statistic of these runs.
        influence : array
            One row a run: to first order, the error of ``value`` is the error of the mean of these
            rows. A constant added to all rows makes no difference.
        """

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        """The influence that other runs would have on the sample's value, up to a constant."""
        # Among many copies of the sample, they barely move what the influence is measured from.
        size = sum(sample[name].size for name in self.outputs)
        rows = np.tile(np.arange(len(sample)), max(DILUTED_VALUES // size, 1))
        joined = {name: np.concatenate([sample[name][rows], other[name]]) for name in self.outputs}
        return np.asarray(self.evaluate(Sample(joined))[1], dtype=float)[len(rows) :]

    def _weighted(self, sample: WeightedSample) -> WeightedTerm | None:
        """The value on outputs with weights, and the influence of any other outputs on it.

        None if it has no such form, and is to be linearized.
        """
        return None

    def _unseen_variance(self, sample: Sample) -> NDArray | None:
        """What runs beyond the sample add to the variance of the influence, if that is modelled."""
        return None

    def _of_elements(self, index: Any) -> Expression:
        if not self._is_elementwise:
            return super()._of_elements(index)
        chosen = copy.copy(self)
        chosen.outputs = (indexed_name(self.outputs[0], index),)
        return chosen

    def degrees_of_freedom(self, count: int) -> float:
        """How well the scale of the influence values is known from ``count`` runs."""
        return math.inf

    @property
    def key(self) -> Hashable:
        """Equal for two statistics that compute the same thing: the class and the attributes."""
        return kind_of(self), _hashable(sorted(settings_of(self).items()))

    @property
    def terms(self) -> tuple[Statistic, ...]:
        return (self,)

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return np.broadcast_shapes(*(shapes[name] for name in self.outputs))

    def linearize(self, values: Mapping[Hashable, NDArray]) -> Linearized:
        key = self.key
        return values[key], {key: np.ones(())}

    def __repr__(self) -> str:
        # This text is part of a stored key.
        kind = kind_of(self)
        settings = [f"{k}={value!r}" for k, value in settings_of(self).items() if k != "outputs"]
        shown = ", ".join([*map(repr, self.outputs), *settings])
        return f"{getattr(kind, '__name__', kind)}({shown})"


class WrappedTerm(Statistic):
    """Another way to compute a term, which keeps all that is declared of that term."""

    def __init__(self, term: Statistic) -> None:
        super().__init__(*term.outputs)
        self.term, self.minimum_samples = term, term.minimum_samples
        self.unit_power, self.shifts_with_output = term.unit_power, term.shifts_with_output
        self.bounds, self.jump = term.bounds, term.jump
        self._open_tail, self._is_bounded = term._open_tail, term._is_bounded

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return self.term.shape(shapes)

    def degrees_of_freedom(self, count: int) -> float:
        return self.term.degrees_of_freedom(count)

    def __repr__(self) -> str:
        return repr(self.term)


def _hashable(value: Any) -> Hashable:
    if isinstance(value, Statistic):
        return value.key
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, dict):
        return _hashable(list(value.items()))
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    return value if isinstance(value, Hashable) else repr(value)


@dataclass(frozen=True, eq=False, repr=False)
class Constant(Expression):
    """A number or an array in an expression."""

    value: NDArray

    @property
    def terms(self) -> tuple[Statistic, ...]:
        return ()

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return self.value.shape

    def linearize(self, values: Mapping[Hashable, NDArray]) -> Linearized:
        return self.value, {}

    def _of_elements(self, index: Any) -> Expression:
        if self.value.size > 1:
            raise TypeError(f"choose the elements of a statistic before it meets the array {self}.")
        return self

    def __repr__(self) -> str:
        return repr(self.value.tolist()).removesuffix(".0")


@dataclass(frozen=True, eq=False, repr=False)
class Operation(Expression):
    """Two expressions joined by one of ``+ - * / **``, or the ``INDEX`` of the left one."""

    symbol: str
    left: Expression
    right: Expression

    @property
    def terms(self) -> tuple[Statistic, ...]:
        return tuple({term.key: term for term in self.left.terms + self.right.terms}.values())

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return np.broadcast_shapes(self.left.shape(shapes), self.right.shape(shapes))

    def linearize(self, values: Mapping[Hashable, NDArray]) -> Linearized:
        (a, by_left), (b, by_right) = self.left.linearize(values), self.right.linearize(values)
        with np.errstate(all="ignore"):
            value, left_slope, right_slope = _RULES[self.symbol](a, b)
            gradient = {key: left_slope * slope for key, slope in by_left.items()}
            for key, slope in by_right.items():
                gradient[key] = gradient.get(key, 0.0) + right_slope * slope
        return value, gradient

    def _of_elements(self, index: Any) -> Expression:
        return Operation(self.symbol, *(own._of_elements(index) for own in (self.left, self.right)))

    def __repr__(self) -> str:
        if self.symbol == INDEX:
            return f"ReliabilityIndex({self.left!r})"
        return f"({self.left!r} {self.symbol} {self.right!r})"


def _index(chance: NDArray, _: NDArray) -> tuple[NDArray, NDArray, float]:
    from scipy.special import ndtri

    index = -ndtri(chance)
    return index, -math.sqrt(2 * math.pi) * np.exp(index**2 / 2), 0.0


#: The value, and its derivatives by the left and the right operand.
_RULES = {
    "+": lambda a, b: (a + b, 1.0, 1.0),
    "-": lambda a, b: (a - b, 1.0, -1.0),
    "*": lambda a, b: (a * b, b, a),
    "/": lambda a, b: (a / b, 1 / b, -a / b**2),
    INDEX: _index,
    "**": lambda a, b: (a**b, b * a ** (b - 1), a**b * np.log(a)),
}


def _operation(symbol: str, *operands: Any) -> Expression:
    expressions = []
    for operand in operands:
        if not isinstance(operand, Expression):
            if np.asarray(operand).dtype.kind not in "biuf":
                return NotImplemented
            if not np.all(np.isfinite(operand)):
                raise ValueError(f"arithmetic on a statistic needs finite numbers, not {operand}.")
            operand = Constant(np.array(operand, dtype=float))
        expressions.append(operand)
    return Operation(symbol, *expressions)
