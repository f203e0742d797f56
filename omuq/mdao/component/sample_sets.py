"""Which common random numbers an EstimatorComp is on: its own, a driver's, or none."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...estimators.common_samples.sample_path import SamplePath
from ...estimators.common_samples.suitability import can_be_replaced, check_suitable
from ...estimators.core.groups import Group
from ...estimators.storage.cache import design_key
from ...estimators.study import Study
from ...models.derivatives.jacobians import Jacobians
from .steering import Steering

OWN, DRIVERS = range(2)


class SampleSets:
    """``common`` tells whether the component has common random numbers of its own."""

    def __init__(self, study: Study, common: bool) -> None:
        self._study, self._common = study, common
        if common and study.simulator.space.box:
            raise ValueError(
                "intervals cannot work with common_samples=True: a bound jumps from one extreme to "
                "another, and must be searched for at each design. Use omuq.GradientDriver or "
                "omuq.TrustRegionDriver."
            )
        if common:
            check_suitable(study.estimator)
        #: Whether the user has been told that the component's own samples miss a tolerance.
        self.told_of_shortfall = False
        self._renewals = 0
        self._own: dict[float, SamplePath] = {}
        self._drawn: dict[tuple[int, float], SamplePath] = {}

    @property
    def can_draw(self) -> bool:
        """Whether a driver can put the component on samples of its choice."""
        return can_be_replaced(self._study.estimator) and not self._study.simulator.space.box

    @property
    def are_analytic(self) -> bool:
        """Whether derivatives take no differences."""
        simulator = self._study.simulator
        models = (Jacobians(simulator, n, design=True) for n in range(len(simulator.models)))
        return all(own.are_own(announce=False) or not own.columns for own in models)

    def present(self, steering: Steering) -> SamplePath | None:
        """None if the estimator is to draw its samples as usual."""
        factor = steering.tolerance_factor
        if steering.fresh or steering.predict:
            return None
        if steering.draw is not None and self.can_draw:
            if (key := (steering.draw, factor)) not in self._drawn:
                self._drawn = {key: SamplePath(self._study, (DRIVERS, steering.draw), factor)}
            return self._drawn[key]
        if self._common and factor not in self._own:
            self._own[factor] = SamplePath(self._study, (OWN, self._renewals), factor)
        return self._own.get(factor)

    def renew(self) -> None:
        """Have the component's own samples chosen again."""
        self._renewals += 1
        self._own, self.told_of_shortfall = {}, False

    def own_runs(self, design: Mapping[str, Any]) -> Sequence[Group]:
        """Those on its own samples at a design, if still kept. The design cache has none."""
        path = self.present(Steering())
        runs = path and path.runs.get(design_key(design))
        return runs.groups if runs else ()
