"""The runs of a component's own common random numbers, which the design cache does not have."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...estimators.core.groups import Group
from ...estimators.storage.cache import design_key
from .sample_sets import SampleSets
from .steering import Steering


@dataclass(frozen=True)
class CommonRuns:
    """Gives those at a design, if they are still kept."""

    sets: SampleSets

    def __call__(self, design: Mapping[str, Any]) -> Sequence[Group]:
        path = self.sets.present(Steering())
        runs = path and path.runs.get(design_key(design))
        return runs.groups if runs else ()
