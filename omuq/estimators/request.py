"""A statistic that the user asked for, with its tolerance."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..statistics.base import INDEX, Expression, Operation, Shape
from ..statistics.normal import normal_density
from ..statistics.probability import Event
from ..statistics.scaling import LARGEST_SIZE, Exponents, rescaled, shifted

#: A budget under this share of a statistic's ``minimum_samples`` could say nothing about it.
HOPELESS_SHARE = 0.13
#: A probability with a larger relative error does not tell the error of its index.
LOOSEST_CHANCE = 0.3


@dataclass(frozen=True, eq=False)
class Request:
    """A named statistic. Where both tolerances are given, meeting either is enough."""

    name: str
    statistic: Expression
    rmse: Any = None
    rtol: Any = None
    #: The power of two by which the statistic and its ``rmse`` have been divided.
    exponent: int = 0
    #: Whether the statistic is a probability, and the tolerances are those of its index.
    of_index: bool = False
    #: In a driver's check, the probability at which each element is constrained, flat.
    limit: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"the name of a statistic must be a string, not {self.name!r}.")
        if not isinstance(self.statistic, Expression):
            raise TypeError(
                f"statistic {self.name!r} must be one of omuq's, such as omuq.Mean('y'), "
                f"not {self.statistic!r}."
            )
        for option, limit, allowed in (
            ("rmse", np.inf, "a positive number"),
            ("rtol", 1, "a number between 0 and 1"),
        ):
            if (given := getattr(self, option)) is not None:
                value = np.array(given)
                if value.dtype.kind not in "iuf" or not np.all((value > 0) & (value < limit)):
                    raise ValueError(
                        f"the {option} of statistic {self.name!r} must be {allowed}, not {given!r}."
                    )
                object.__setattr__(self, option, value.astype(float))

    @property
    def key(self) -> Hashable:
        """Equal for two requests that have the same answer."""
        terms = tuple(term.key for term in self.statistic.terms)
        tolerances = (None if t is None else t.tobytes() for t in (self.rmse, self.rtol))
        return self.name, terms, repr(self.statistic), *tolerances

    @property
    def has_tolerance(self) -> bool:
        """Whether the statistic has a say in when sampling stops."""
        return self.rmse is not None or self.rtol is not None

    @property
    def minimum_samples(self) -> int:
        """The fewest runs from which the error can be trusted."""
        return max(term.minimum_samples for term in self.statistic.terms)

    def as_probability(self) -> "Request":
        """The request for the probability of a reliability index. Any other stays as it is."""
        own = self.statistic
        if isinstance(own, Operation) and own.symbol == INDEX and isinstance(own.left, Event):
            return replace(self, statistic=own.left, of_index=True)
        return self

    def rescaled(self, exponents: Exponents) -> "Request":
        """The same request, of outputs that are divided by these powers of two."""
        statistic, exponent = rescaled(self.statistic, exponents)
        if statistic is self.statistic and not exponent:
            return self
        rmse = self.rmse
        if rmse is not None and exponent:
            rmse = np.clip(shifted(rmse, -exponent), LARGEST_SIZE**-2, LARGEST_SIZE**2)
        return replace(self, statistic=statistic, rmse=rmse, exponent=exponent)

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        """The shape of the statistic, checked against its tolerances."""
        try:
            shape = self.statistic.shape(shapes)
        except ValueError:
            used = {name: shapes[name] for term in self.statistic.terms for name in term.outputs}
            raise ValueError(
                f"the parts of statistic {self.name!r}, {self.statistic!r}, have shapes that do "
                f"not fit together. Its outputs have the shapes {used}."
            ) from None
        for option, value in ("rmse", self.rmse), ("rtol", self.rtol):
            try:
                np.broadcast_to(0 if value is None else value, shape or (1,))
            except ValueError:
                raise ValueError(
                    f"statistic {self.name!r} has shape {shape}, but its {option} has shape "
                    f"{value.shape}."
                ) from None
        return shape

    def tolerance(self, magnitude: NDArray, shape: Shape) -> NDArray:
        """The RMSE allowed to each element, flat, given its flat magnitude."""
        allowed_at = self._by_index if self.of_index and self.has_tolerance else self._allowed
        allowed = allowed_at(magnitude, shape)
        if self.limit is None:
            return allowed
        # A probability far under its limit need only be known to be under it.
        spare = (self.limit - magnitude) / 2 * (self.limit < 0.5) * (magnitude < self.limit / 2)
        return np.maximum(np.maximum(allowed, allowed_at(self.limit, shape)), spare)

    def _allowed(self, magnitude: NDArray, shape: Shape) -> NDArray:
        allowed = np.full(shape or (1,), 0.0 if self.has_tolerance else np.inf)
        if self.rtol is not None:
            allowed = self.rtol * np.nan_to_num(magnitude, posinf=0).reshape(allowed.shape)
        if self.rmse is not None:
            allowed = np.maximum(allowed, self.rmse)
        return allowed.ravel()

    def _by_index(self, chances: NDArray, shape: Shape) -> NDArray:
        """The errors of probabilities that the tolerances of their indices allow."""
        chances = np.clip(np.nan_to_num(np.ravel(chances)), 1e-300, 1 - 1e-16)
        indices, loosest = np.abs(ndtri(chances)), LOOSEST_CHANCE * np.minimum(chances, 1 - chances)
        allowed = self._allowed(indices, shape) * normal_density(indices)
        return np.asarray(np.minimum(allowed, loosest))


def check_reach(requests: Sequence[Request], budget: float, most_runs: int) -> None:
    """Refuse a tail that plain sampling could not see within the budget, or in ``most_runs``."""
    for request in requests:
        least = request.minimum_samples
        if least > most_runs or budget < HOPELESS_SHARE * least:
            raise ValueError(
                f"statistic {request.name!r}, {request.statistic!r}, needs {least:,} runs to "
                "see enough of its tail. Choose a less extreme level"
                + ("." if least > most_runs else f", or raise the budget of {budget:g}.")
            )
