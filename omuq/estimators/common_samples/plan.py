"""The samples and the weights that every design shares, and the statistics that they give."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.simulator import Simulator
from ...statistics.base import Shape
from ..core.additions import Addition, Round
from ..core.fitting.evaluations import Evaluations
from ..core.fitting.fit import Fit, fit
from ..core.groups import TARGET, Group
from ..request import Request
from .smoothing import RampedProbability, smoothed


class SamplePlan:
    """Takes the streams, the allocation and the control weights from the runs of one design."""

    def __init__(
        self, groups: Sequence[Group], requests: Sequence[Request], shapes: Sequence[Shape]
    ) -> None:
        self.sources = groups[0].sources
        self._layout = [(group.stream, group.sources) for group in groups]
        self.requests, self._shapes = [smoothed(request) for request in requests], shapes
        self._blurred = [
            smoothed(request, widening=2.0)
            if any(isinstance(term, RampedProbability) for term in own.statistic.terms)
            else None
            for request, own in zip(requests, self.requests, strict=True)
        ]
        # Not from the ramps: where no run is near the limit, those would set the weights by chance.
        evaluations = Evaluations(groups)
        self._weightings = [
            fit(evaluations, request, shape, None).weighting
            for request, shape in zip(requests, shapes, strict=True)
        ]

    def cost(self, simulator: Simulator) -> float:
        """The cost of one design."""
        runs = ((stream.count, source) for stream, sources in self._layout for source in sources)
        return sum(count * simulator.cost(source.model) for count, source in runs)

    def run(
        self, simulator: Simulator, design: Mapping[str, Any], advance: Callable[[], None]
    ) -> list[Group]:
        """Run all the sources at a design."""
        together = Round([Addition(stream, 0, sources) for stream, sources in self._layout])
        batches = simulator.run(together.orders(simulator.space, [design, None]), advance)
        return together.groups(batches)

    def fit(self, evaluations: Evaluations, number: int) -> Fit:
        """The statistic of this number. Its error includes the bias of any ramp."""
        shape, weighting = self._shapes[number], self._weightings[number]
        found = fit(evaluations, self.requests[number], shape, None, fixed=weighting)
        if (blurred := self._blurred[number]) is None:
            return found
        # The bias grows with the square of the width.
        wider = fit(evaluations, blurred, shape, None, fixed=weighting).value
        with np.errstate(invalid="ignore"):
            bias = np.nan_to_num((wider - found.value) / 3, posinf=0.0, neginf=0.0)
        return replace(found, variance=found.variance + np.square(bias))


def without_idle_models(groups: Sequence[Group]) -> list[Group]:
    """The groups without the models that only the pilot has, which carry no weight."""
    in_use = {TARGET}.union(*(group.outputs for group in groups[1:]))
    return [groups[0].only(in_use), *groups[1:]]
