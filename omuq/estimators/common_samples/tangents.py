"""The derivatives of each run's outputs by the design: the model's own, or differences."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.derivative_check import ROUNDING
from ...models.derivatives.differences import as_values, differences
from ...models.derivatives.jacobians import Jacobians
from ...models.simulator import Simulator
from ...surrogates.layout import Layout
from ..core.additions import Addition, Round
from ..core.groups import Group, Source

#: For each group, source and output, the derivatives along one direction, one row a sample.
Tangent = list[dict[Source, dict[str, NDArray]]]


class Tangents:
    """Differentiates the runs of one design. A run that was skipped or substituted has slope 0.

    ``known`` keeps a model's own derivatives once they are paid for, or None if it gave none.
    """

    def __init__(
        self,
        simulator: Simulator,
        groups: Sequence[Group],
        designs: tuple[Mapping[str, Any], Mapping[str, Any]],
        advance: Callable[[], None],
        known: dict[int, NDArray | None],
    ) -> None:
        self._groups, self._known, self._layout = groups, known, Layout(simulator.shapes or {})
        (self._design, self._first), self._simulator, self._advance = designs, simulator, advance
        together = Round([Addition(group.stream, 0, group.sources) for group in groups])
        self._orders = list(together.orders(simulator.space, [self._design, None]))
        self._step = max(runner.step for runner in simulator.wiring.runners)
        self._values, self._jacobians = {}, {}
        for source in groups[0].sources:
            outputs = (group.outputs[source] for group in groups if source in group.outputs)
            self._values[source.model] = np.vstack([as_values(simulator, own) for own in outputs])
            self._jacobians[source.model] = Jacobians(simulator, source.model, advance, design=True)

    def along(self, name: str) -> Iterator[Tangent]:
        """The tangent along each element of a design input."""
        columns = {
            m: own.columns[name] for m, own in self._jacobians.items() if name in own.columns
        }
        analytic = {model: own for model in columns if (own := self._own(model)) is not None}
        values = {model: self._values[model] for model in columns if model not in analytic}
        for element, size in enumerate(sizes(self._design[name], self._first[name])):
            slopes = {model: np.zeros_like(own) for model, own in self._values.items()}
            slopes |= {model: own[..., columns[model][element]] for model, own in analytic.items()}
            for step in (self._step * size, self._step) if values else ():
                slopes |= differences(
                    self._simulator, self._orders, values, (name, element), step, self._advance
                )
                moved = (abs(slopes[m]) * step > ROUNDING * abs(own) for m, own in values.items())
                # A variable that happens to be near zero tells nothing of its size.
                if size >= 0.01 or any(map(np.any, moved)):
                    break
            tangent: Tangent = [{} for _ in self._groups]
            for group, named in zip(self._groups, tangent, strict=True):
                for source in group.sources:
                    rows, slopes[source.model] = np.split(slopes[source.model], [group.count])
                    named[source] = self._layout.outputs(rows)
            yield tangent

    def _own(self, model: int) -> NDArray | None:
        if model not in self._known:
            jacobians = self._jacobians[model]
            orders = [o for o in self._orders if o.model == model]
            # Towards the first design lies the inside of any bounds.
            pairs = [(self._design[name], self._first[name]) for name in jacobians.columns]
            inward = np.hstack([np.copysign(sizes(x, x0), np.ravel(x0 - x)) for x, x0 in pairs])
            self._known[model] = jacobians.checked(orders, self._values[model], inward)
        return self._known[model]


def sizes(value: Any, first: Any) -> NDArray:
    """How large each element of a design input is: now or at first, or else as the others are."""
    sizes = np.maximum(np.abs(value), np.abs(first)).ravel()
    return np.where(np.ravel(first) != 0, sizes, np.maximum(sizes, np.abs(first).max() or 1.0))
