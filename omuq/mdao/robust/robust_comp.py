"""The EstimatorComp of a robust Problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...estimators.results.result import AccuracyWarning, Result
from ...statistics.base import Expression
from ...statistics.moments import Mean, Std
from ..component.estimator_comp import EstimatorComp
from ..exposed import exposed
from ..wrapping.declarations import Declared
from .pilot import ROUNDING, Pilot
from .side_study import SideStudies
from .tolerances import OF_EVENTS, SHARE, has_events, tolerance

#: A tolerance follows the scatter once that has changed by this factor, and as far as the second.
STEP, FARTHEST = 2.0, 100.0


class RobustComp(EstimatorComp):
    """Its tolerances follow the scatter as the design moves, and it watches what stood still."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        #: The responses that statistics of their scatter stand for.
        self.moving: list[Declared] = []
        self._shares: dict[str, float] = {}
        self._scatters: dict[str, str] = {}
        self._still: dict[str, Declared] = {}

    def begin(self, studies: SideStudies, pilot: Pilot) -> None:
        """Hear of the Problem that it stands for."""
        self.side_studies, self.pilot = studies, pilot

    def add_moving(self, name: str, statistic: Expression, rtol: float | None) -> None:
        """Add a statistic with a tolerance, and the standard deviation of each of its outputs."""
        pilot, share = self.pilot, rtol or SHARE
        rmse = tolerance(statistic, pilot.means, pilot.deviations, share)
        if has_events(statistic) or not rmse.all():
            self.add_statistic(
                name, statistic, rmse=OF_EVENTS["rmse"], rtol=rtol or OF_EVENTS["rtol"]
            )
            return
        self.add_statistic(name, statistic, rmse=rmse, rtol=rtol)
        if self.side_studies.plan.has_intervals:
            return
        self._shares[name] = share
        for output in {output for term in statistic.terms for output in term.outputs}:
            self._scatters[output] = f"{exposed(output)}:std"

    def add_still(self, name: str, response: Declared) -> None:
        """Add a response that the random inputs reach, and have not moved."""
        self.add_statistic(name, Mean(response.output))
        self._still[name] = response

    def setup(self) -> None:
        for output, name in sorted(self._scatters.items()):
            self.add_statistic(name, Std(output))
        super().setup()
        assert self._study is not None
        if self.pilot.cost:
            self._study.simulator.surcharge("pilot", self.pilot.cost)
        self._unmoved = dict(self._still)

    def _book(self, result: Result) -> None:
        super()._book(result)
        self._follow({k: np.asarray(result[name].value) for k, name in self._scatters.items()})
        if result.converged:
            self._watch(result)

    def _follow(self, deviations: Mapping[str, Any]) -> None:
        assert self._study is not None
        first = self.pilot.deviations
        limited = {
            name: np.clip(np.nan_to_num(own), first[name] / FARTHEST, first[name].max() * FARTHEST)
            for name, own in deviations.items()
        }
        for request in self._study.requests:
            if share := self._shares.get(request.name):
                wanted = tolerance(request.statistic, self.pilot.means, limited, share)
                is_far = (wanted > STEP * request.rmse) | (wanted < request.rmse / STEP)
                request.rmse[...] = np.where(is_far & (wanted > 0), wanted, request.rmse)

    def _watch(self, result: Result) -> None:
        for name, response in list(self._unmoved.items()):
            size = max(self.pilot.sizes[response.output], np.abs(result[name].value).max())
            if np.max(result[name].rmse) > 100 * ROUNDING * size:
                del self._unmoved[name]
                remedy = "Start from a design at which it moves"
                if response is not self.side_studies.plan.objective:
                    remedy = f"Name it in `{'in_mean' if response.is_equality else 'reliability'}`"
                self._tell(
                    f"{response.name!r} did not move with the random inputs at the start, and does "
                    f"now, so only its mean is held. {remedy}.",
                    AccuracyWarning,
                )
