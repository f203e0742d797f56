"""The probability that an output passes a limit."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import INDEX, Constant, Operation, Shape, Statistic
from .sample import Sample
from .tags import Tag
from .weighted import WeightedSample, WeightedTerm


class Event(Statistic):
    """The probability of anything that either happens in a run or does not."""

    unit_power = 0
    shifts_with_output = False
    bounds = (0.0, 1.0)
    jump = 1.0
    # An event has no tail but its jump.
    _open_tail = 0.0
    _is_bounded = True

    @abstractmethod
    def margin(self, sample: Sample, *, standardized: bool = False) -> NDArray:
        """How far each run is past the limit: the limit state, positive where the event happens.

        If ``standardized``, it is in standard deviations of the runs, and infinite if all are
        equal. Otherwise it is in the output's units.
        """

    def happens(self, sample: Sample) -> NDArray:
        """Booleans, one row a run."""
        return self.margin(sample) > 0

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        hits = self.happens(sample).astype(float)
        return hits.mean(axis=0), hits

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        chance = np.clip(sample.mean(self.happens(Sample(sample.outputs)).astype(float)), 0, 1)
        return WeightedTerm(chance, lambda at: self.happens(Sample(at)) - chance, chance=chance)


class Probability(Event):
    """The probability that an output is above or below a limit, or in a band, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.
    above, below : float or array
        The limit, in the output's units. The comparison is strict.
    between : (float or array, float or array)
        The ends of a band. Give one of the three.

    Examples
    --------
    The probability of failure of the limit state ``2 - u`` is Φ(-2) = 0.02275.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 - u}, vectorized=True)
    >>> statistics = {"failure": omuq.Probability("y", below=0)}
    >>> result = omuq.estimate(model, {"u": stats.norm()}, statistics, rtol=0.1, seed=0)
    >>> abs(result["failure"].value - 0.02275) < 4 * result["failure"].rmse
    True
    """

    _tag = Tag("Probability", outputs="outputs", side="side", limit="limit")

    #: The upper end of a band, whose lower end is the ``limit``.
    top: Any = None

    def __init__(
        self,
        output: str,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
        between: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        super().__init__(output)
        sides = {"above": above, "below": below, "between": between}
        if len(given := [side for side, own in sides.items() if own is not None]) != 1:
            raise ValueError(
                f"Probability({output!r}) takes one limit, `above` or `below`, or a band `between` "
                "two. For the chance of passing either of two limits, use Probability.any."
            )
        (self.side,) = given
        if between is None:
            self.limit = self._read(sides[self.side])
            return
        if not (isinstance(between, tuple | list | np.ndarray) and len(between) == 2):
            raise ValueError(f"Probability({output!r}): `between` must be a pair (low, high).")
        self.limit, self.top = (
            own.copy() for own in np.broadcast_arrays(*map(self._read, between))
        )
        if (self.limit >= self.top).any():
            raise ValueError(f"Probability({output!r}): `between` must have its lower end first.")

    @staticmethod
    def any(*limits: Statistic) -> Statistic:
        """The probability that at least one element of one of these happens: a series system.

        Parameters
        ----------
        *limits : Probability, or a system of them
            For example ``Probability("stress", above=250), Probability("lift", below=1)``.
        """
        return AnyLimit(limits)

    @staticmethod
    def all(*limits: Statistic) -> Statistic:
        """The probability that every element of every one of these happens: a parallel system.

        Parameters
        ----------
        *limits : Probability, or a system of them
            As for ``any``.
        """
        return AllLimits(limits)

    @property
    def _is_elementwise(self) -> bool:  # type: ignore[override]
        return self.limit.size == 1

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return np.broadcast_shapes(shapes[self.outputs[0]], self.limit.shape)

    def margin(self, sample: Sample, *, standardized: bool = False) -> NDArray:
        values = sample[self.outputs[0]]
        # New axes go after the runs, so that one output can be held against several limits.
        missing = max(self.limit.ndim + 1 - values.ndim, 0)
        values = values.reshape(len(values), *[1] * missing, *values.shape[1:])
        past = self.limit - values if self.side == "below" else values - self.limit
        if self.top is not None:
            past = np.minimum(past, self.top - values)
        if not standardized:
            return past
        deviation, constant = (values - values[0]).std(axis=0), np.where(past > 0, np.inf, -np.inf)
        return np.divide(past, deviation, out=constant, where=deviation > 0)

    def __repr__(self) -> str:
        limit = (
            self.limit.tolist() if self.top is None else (self.limit.tolist(), self.top.tolist())
        )
        return f"Probability({self.outputs[0]!r}, {self.side}={limit})"

    def _read(self, given: Any) -> NDArray:
        limit = np.array(given)
        if limit.dtype.kind not in "biuf" or np.isnan(limit).any():
            raise ValueError(
                f"Probability({self.outputs[0]!r}): `{self.side}` must be a number or numbers."
            )
        return limit.astype(float)


class System(Event):
    """The probability of a union or an intersection of events."""

    _word: str
    _joined: np.ufunc

    def __init__(self, limits: tuple[Any, ...]) -> None:
        if not limits or not all(isinstance(limit, Probability | System) for limit in limits):
            raise TypeError(f"Probability.{self._word} takes one or more Probability objects.")
        super().__init__(*dict.fromkeys(name for limit in limits for name in limit.outputs))
        self.limits: tuple[Probability | System, ...] = limits

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        for limit in self.limits:
            limit.shape(shapes)
        return ()

    def margin(self, sample: Sample, *, standardized: bool = False) -> NDArray:
        each = (limit.margin(sample, standardized=standardized) for limit in self.limits)
        margins = np.hstack([own.reshape(len(sample), -1) for own in each])
        return np.asarray(self._joined.reduce(margins, axis=1))

    def __repr__(self) -> str:
        return f"Probability.{self._word}({', '.join(map(repr, self.limits))})"


class AnyLimit(System):
    """A series system."""

    _tag = Tag("AnyLimit", outputs="outputs", limits="limits")
    _word, _joined = "any", np.fmax


class AllLimits(System):
    """A parallel system."""

    _tag = Tag("AllLimits", outputs="outputs", limits="limits")
    _word, _joined = "all", np.minimum


class ReliabilityIndex(Operation):
    """The generalized reliability index: -Φ⁻¹ of a probability, element by element.

    Parameters
    ----------
    output : str or Probability
        The name of the model's output. Or, without a limit, a band or a system.
    above, below : float or array
        The limit beyond which it fails, as for ``Probability``.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda load: {"margin": 16 - load})
    >>> statistics = {"index": omuq.ReliabilityIndex("margin", below=0)}
    >>> inputs = {"load": stats.norm(10, 2)}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.FORM())
    >>> print(round(result["index"].value, 3))
    3.0
    """

    def __init__(
        self,
        output: str | Statistic,
        *,
        above: ArrayLike | None = None,
        below: ArrayLike | None = None,
    ) -> None:
        limits = sum(limit is not None for limit in (above, below))
        if not (isinstance(output, Event) if limits == 0 else limits == 1):
            raise ValueError(
                "ReliabilityIndex takes the name of an output and one limit, `above` or `below`; "
                "or else a Probability alone."
            )
        event: Any = output
        event = Probability(event, above=above, below=below) if limits else event
        super().__init__(INDEX, event, Constant(np.zeros(())))
