"""All the intervals of a study, as one box."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST_INTERVALS = 100


@dataclass(frozen=True, eq=False)
class Side:
    """One interval, or an array of them. A design holds its value under ``key``."""

    label: str
    low: NDArray
    high: NDArray

    @property
    def key(self) -> str:
        """No model has an input of this name."""
        return f"{self.label} [interval]"

    def at(self, levels: Any) -> Any:
        """The value at levels from 0 to 1, which is exactly a bound at either."""
        found = np.where(levels == 1, self.high, self.low + levels * (self.high - self.low))
        return found if found.ndim else float(found)


class Box:
    """A *location* is a vector of levels from 0 to 1, one for each element of each side."""

    def __init__(self, sides: Sequence[Side]) -> None:
        self.sides = sides
        self.dimension = sum(side.low.size for side in sides)
        if self.dimension > MOST_INTERVALS:
            raise ValueError(
                f"at most {MOST_INTERVALS} intervals can be searched, not {self.dimension:,}. If "
                "the elements of an array move together, pass shared=True."
            )
        labels = [side.label for side in sides]
        for label in (label for label in labels if labels.count(label) > 1):
            raise ValueError(f"{label!r} has two intervals. Give it one, with arrays as bounds.")

    def __bool__(self) -> bool:
        return bool(self.sides)

    def at(self, location: NDArray) -> dict[str, Any]:
        """What a design holds, to put the inputs there."""
        return dict(zip((side.key for side in self.sides), self._values(location), strict=True))

    def labelled(self, locations: NDArray) -> dict[str, Any]:
        """The values for the user. Any axes may stand before that of the levels."""
        return dict(zip((side.label for side in self.sides), self._values(locations), strict=True))

    def _values(self, locations: NDArray) -> list[Any]:
        values, start = [], 0
        for side in self.sides:
            own = locations[..., start : (start := start + math.prod(side.low.shape))]
            values.append(side.at(own.reshape((*locations.shape[:-1], *side.low.shape))))
        return values
