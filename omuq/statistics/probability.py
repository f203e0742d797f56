"""The probability that an output passes a limit."""

from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import Shape, Statistic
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
    """The probability that an output is above or below a limit, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.
    above, below : float or array
        The limit, in the output's units. Give one of the two. The comparison is strict.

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

    def __init__(
        self, output: str, *, above: ArrayLike | None = None, below: ArrayLike | None = None
    ) -> None:
        super().__init__(output)
        if (above is None) == (below is None):
            raise ValueError(
                f"Probability({output!r}) takes one limit, `above` or `below`. For the chance of "
                "passing either of two limits, use Probability.any."
            )
        self.side = "below" if above is None else "above"
        limit = np.array(below if above is None else above)
        if limit.dtype.kind not in "biuf" or np.isnan(limit).any():
            raise ValueError(f"Probability({output!r}): `{self.side}` must be a number or numbers.")
        self.limit = limit.astype(float)

    @staticmethod
    def any(*limits: "Probability") -> Statistic:
        """The probability that at least one element of at least one output passes its limit.

        Parameters
        ----------
        *limits : Probability
            For example ``Probability("stress", above=250), Probability("lift", below=1)``.
        """
        return AnyLimit(limits)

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
        past = values - self.limit if self.side == "above" else self.limit - values
        if not standardized:
            return past
        deviation, constant = (values - values[0]).std(axis=0), np.where(past > 0, np.inf, -np.inf)
        return np.divide(past, deviation, out=constant, where=deviation > 0)

    def __repr__(self) -> str:
        return f"Probability({self.outputs[0]!r}, {self.side}={self.limit.tolist()})"


class AnyLimit(Event):
    """The probability of a union of limits."""

    _tag = Tag("AnyLimit", outputs="outputs", limits="limits")

    def __init__(self, limits: tuple[Probability, ...]) -> None:
        if not limits or not all(isinstance(limit, Probability) for limit in limits):
            raise TypeError("Probability.any takes one or more Probability objects.")
        super().__init__(*dict.fromkeys(limit.outputs[0] for limit in limits))
        self.limits = limits

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        for limit in self.limits:
            limit.shape(shapes)
        return ()

    def margin(self, sample: Sample, *, standardized: bool = False) -> NDArray:
        each = (limit.margin(sample, standardized=standardized) for limit in self.limits)
        return np.fmax.reduce(np.hstack([own.reshape(len(sample), -1) for own in each]), axis=1)

    def __repr__(self) -> str:
        return f"Probability.any({', '.join(map(repr, self.limits))})"
