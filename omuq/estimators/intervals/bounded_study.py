"""A study that has intervals."""

from collections.abc import Sequence

from ...models.scaled_simulator import ScaledSimulator
from ..portable import portable
from ..request import Request
from ..settings import Settings
from ..study import Study
from ..visit import Findings, Method, Visit
from .bound_search import SMALLEST_BUDGET, BoundSearch
from .parts import Parts


class BoundedStudy(Study):
    """Its estimator and its task are those of its ``parts``, and serve to check each extreme."""

    def __init__(
        self, simulator: ScaledSimulator, requests: Sequence[Request], settings: Settings
    ) -> None:
        self.parts = Parts(requests, [side.label for side in simulator.space.box.sides])
        super().__init__(simulator, self.parts.requests, settings)
        if self.budget < SMALLEST_BUDGET:
            raise ValueError(
                f"a search of intervals needs a budget of at least {SMALLEST_BUDGET}, not "
                f"{self.budget:g}."
            )
        self.requests = list(requests)
        self._question = portable((*(request.key for request in requests), self._question))
        self._method = BoundSearch(self, self.parts, self.budget)

    def _findings(self, method: Method, visit: Visit) -> Findings:
        return method.estimate(visit)
