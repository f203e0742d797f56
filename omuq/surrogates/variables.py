"""The random variables of a study, as the columns of a table."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..inputs.distributions.marginals import inside_unit_interval
from ..inputs.space import Draws, Factor, InputSpace


@dataclass(frozen=True, eq=False)
class Column:
    """One random variable. Both functions map a vector to a vector."""

    label: str
    quantile: Callable[[NDArray], NDArray]
    cdf: Callable[[NDArray], NDArray]
    #: Whether every value is a whole number.
    integer: bool


class Variables:
    """Turns draws into *points*, of shape (samples, dimension), and back.

    A column holds values as they are drawn: in the distribution's units, and before they are added
    to or multiplied with anything. A ``Column`` describes its marginal distribution alone.
    """

    def __init__(self, space: InputSpace) -> None:
        self.space, self.dimension = space, space.dimension
        self.columns = [
            _column(factor, index) for factor in space.factors for index in np.ndindex(factor.shape)
        ]
        coupled = {
            int(place) for joint, places in space.joints.items() for place in places[joint.coupled]
        }
        #: The labels of the columns that depend on others. Empty if all are independent.
        self.dependent = [self.columns[place].label for place in sorted(coupled)]

    def require_independent(self, method: str, alternative: str) -> None:
        """Refuse a method that holds only for independent inputs."""
        if self.dependent:
            more = f" and {len(self.dependent) - 4} more" if len(self.dependent) > 4 else ""
            raise ValueError(
                f"{method} needs independent random inputs, but "
                f"{', '.join(map(repr, self.dependent[:4]))}{more} have a joint distribution. "
                + alternative
            )

    @property
    def labels(self) -> list[str]:
        """The name of each column, such as ``"load"`` or ``"thickness[2]"``."""
        return [column.label for column in self.columns]

    def points(self, draws: Draws) -> NDArray:
        """The draws as one table."""
        return np.hstack([np.reshape(drawn, (len(drawn), -1)) for drawn in draws], dtype=float)

    def at_scores(self, scores: NDArray) -> NDArray:
        """The points of independent standard normal numbers."""
        return self.points(self.space.transform(inside_unit_interval(ndtr(scores))))

    def ranges(self, level: float) -> tuple[NDArray, NDArray]:
        """That of each column from a small level to its complement, and between the quartiles."""
        levels = np.outer([level, 0.25, 0.75, 1 - level], np.ones(self.dimension))
        points = self.points(self.space.transform(levels))
        return np.ptp(points, axis=0), np.ptp(points[1:3], axis=0)

    def draws(self, points: NDArray) -> Draws:
        """The inverse of ``points``."""
        shapes = [factor.shape for factor in self.space.factors]
        edges = itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0))
        parts = zip(shapes, edges, strict=True)
        return [points[:, slice(*ends)].reshape(len(points), *shape) for shape, ends in parts]


def _column(factor: Factor, index: tuple[int, ...]) -> Column:
    marginal = factor.marginal
    # The parameters broadcast onto the factor's shape.
    aligned = zip(index[len(index) - len(marginal.shape) :], marginal.shape, strict=True)
    own = marginal.element(tuple(place if size > 1 else 0 for place, size in aligned))

    def in_floats(function: Callable[[NDArray], NDArray]) -> Callable[[NDArray], NDArray]:
        return lambda values: np.asarray(function(np.asarray(values, dtype=float)), dtype=float)

    label = factor.parameter or factor.name
    if factor.input_shape and not factor.is_shared:
        flat = np.ravel_multi_index(index, factor.shape) if index else 0
        flat = flat if factor.positions is None else factor.positions.flat[flat]
        label += f"[{', '.join(map(str, np.unravel_index(flat, factor.input_shape)))}]"
    return Column(label, in_floats(own.quantile), in_floats(own.cdf), marginal.integer)
