"""The derivatives of each run's outputs by the design: the model's own, or differences."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.derivative_check import ROUNDING
from ...models.failures import SampleError
from ...models.jacobians import Jacobians
from ...models.simulator import Simulator
from ...surrogates.layout import Layout
from ..core.additions import Addition, Round
from ..core.groups import Group, Source

#: The step of a difference, over the size of its variable.
STEP = 1e-7

#: For each group, source and output, the derivatives along one direction, one row a sample.
Tangent = list[dict[Source, dict[str, NDArray]]]


class Tangents:
    """Differentiates one source at a design. A run that was skipped or substituted has slope 0.

    ``known`` keeps the model's own derivatives once they are paid for, or None if it gave none.
    """

    def __init__(
        self,
        simulator: Simulator,
        source: Source,
        groups: Sequence[Group],
        designs: tuple[Mapping[str, Any], Mapping[str, Any]],
        advance: Callable[[], None],
        known: dict[Source, NDArray | None],
    ) -> None:
        self._simulator, self._source, self._groups, self._known = simulator, source, groups, known
        self._design, self._first = designs
        self._jacobians = jacobians = Jacobians(simulator, source.model, advance, design=True)
        having = [group for group in groups if source in group.outputs]
        together = Round([Addition(group.stream, 0, [source]) for group in having])
        self._orders = list(together.orders(simulator.space, [self._design, None]))
        self._values = np.vstack([jacobians.values(group.outputs[source]) for group in having])

    def along(self, name: str) -> Iterator[list[dict[str, NDArray]]]:
        """For each element of a design input, the slopes of each group's outputs."""
        source, columns = self._source, self._jacobians.columns
        if name in columns and source not in self._known:
            # Towards the first design lies the inside of any bounds.
            pairs = [(self._design[each], self._first[each]) for each in columns]
            inward = np.hstack([np.copysign(sizes(x, x0), np.ravel(x0 - x)) for x, x0 in pairs])
            self._known[source] = self._jacobians.checked(self._orders, self._values, inward)
        layout = Layout(self._simulator.shapes or {})
        edges = np.cumsum([group.count * (source in group.outputs) for group in self._groups])
        for element, size in enumerate(sizes(self._design[name], self._first[name])):
            if name not in columns:
                slopes = np.zeros_like(self._values)
            elif (own := self._known[source]) is not None:
                slopes = own[..., columns[name][element]]
            else:
                slopes = self._differences(name, element, STEP * size)
                moved = np.abs(slopes) * STEP * size > ROUNDING * np.abs(self._values)
                # A variable that happens to be near zero tells nothing of its size.
                if size < 0.01 and not moved.any():
                    slopes = self._differences(name, element, STEP)
            yield [layout.outputs(rows) for rows in np.split(slopes, edges[:-1])]

    def _differences(self, name: str, element: int, step: float) -> NDArray:
        columns, start = self._jacobians.columns, np.ravel(self._design[name])[element]
        move = np.zeros(sum(map(len, columns.values())))
        move[columns[name][element]] = step
        if (changes := self._jacobians.differences(self._orders, self._values, move)) is None:
            failure = self._simulator.failures[-1]
            raise SampleError(
                f"there is no derivative by {name!r}, as samples that run at this design fail on "
                f"both sides of it. The last failure: {failure}",
                failure,
            )
        return changes / (start + step - start)


def joined(tangents: Mapping[Source, Tangents], name: str) -> Iterator[Tangent]:
    """The tangent of all the sources along each element of a design input."""
    for slopes in zip(*(own.along(name) for own in tangents.values()), strict=True):
        yield [dict(zip(tangents, group, strict=True)) for group in zip(*slopes, strict=True)]


def sizes(value: Any, first: Any) -> NDArray:
    """How large each element of a design input is: now or at first, or else as the others are."""
    sizes = np.maximum(np.abs(value), np.abs(first)).ravel()
    return np.where(np.ravel(first) != 0, sizes, np.maximum(sizes, np.abs(first).max() or 1.0))
