"""The common random numbers that an earlier release chose, found again from its runs.

This release's stopping rule would choose other counts, and so send a finished optimization down
another path. The estimates on common random numbers are not in the journal, only in the report's
notes.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ...inputs.samplers import SAMPLERS, RandomStream, Stream
from ...models.simulator import Simulator
from ...models.store.encoding import design_text, to_rows
from ...models.store.notes import USED_UP, earlier_notes
from ..core.additions import Addition, Round
from ..core.fitting.evaluations import Evaluations
from ..core.groups import Group, Source
from ..results.result import Result
from ..storage.cache import design_key, same_design
from ..storage.records import read_result
from ..study import Study
from .plan import SamplePlan, without_idle_models

#: Designs and statistics that agree to this share differ only by the rounding of their slopes.
ROUNDING = 1e-7

RUNS = """SELECT model, runs.inputs FROM runs JOIN series ON series.id = series
JOIN designs ON designs.id = design WHERE designs.inputs = ? AND stream = ? ORDER BY sample"""


class EarlierPath:
    """What an earlier release found with the same models, on the samples of this ``seed``."""

    def __init__(self, study: Study, sampler: str, seed: tuple[int, ...]) -> None:
        self._study, self._sampler, self._seed = study, sampler, seed
        stored = study.simulator.stored
        self._results = [
            read_result(record)
            for notes in (earlier_notes(stored.file).values() if stored else ())
            if stored and notes["outline"][0]["rows"] == stored.models
            for record in notes.get("result", ())
        ]
        self._unasked = {design_key(result.design): result.design for result in self._results}
        self._taken: dict[Hashable, Mapping[str, Any]] = {}

    def nearest(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        """The stored design that this is but for rounding, or else the design itself."""
        if (key := design_key(design)) not in self._taken:
            near = (k for k, own in self._unasked.items() if same_design(design, own, ROUNDING))
            # Each serves once, so that two designs that the driver tells apart stay apart.
            found = key if key in self._unasked else next(near, None)
            if found is None:
                return design
            self._taken[key] = self._unasked.pop(found)
        # A key does not tell -0.0 from 0.0, but the store does, and may have runs at either.
        return design if design_key(self._taken[key]) == key else self._taken[key]

    def start(self, design: Mapping[str, Any]) -> tuple[list[Addition], Result] | None:
        """The samples and the result at a first design, if they answer the present requests."""
        study, simulator = self._study, self._study.simulator
        known = [result for result in self._results if same_design(design, result.design, 0.0)]
        if not (known and (additions := self._additions(design))):
            return None
        simulator.check_store()
        together = Round(additions)
        if not (batches := simulator.recall(together.orders(simulator.space, [design, None]))):
            return None
        groups = without_idle_models(together.groups(batches))
        serving = (r for r in known if r.cost <= study.budget + 1 and self._serves(r, groups))
        return next(((additions, result) for result in serving), None)

    def _serves(self, result: Result, groups: Sequence[Group]) -> bool:
        study, evaluations = self._study, Evaluations(groups)
        if list(result) != [request.name for request in study.requests]:
            return False
        plan, met = SamplePlan(groups, study.requests, study.shapes), []
        for number, (request, shape) in enumerate(zip(study.requests, study.shapes, strict=True)):
            then, now = result[request.name], plan.fit(evaluations, number).value.ravel()
            value, rmse = np.ravel(then.value), np.ravel(then.rmse)
            if value.shape != now.shape or not np.allclose(now, value, ROUNDING, 0.0):
                return False
            if request.has_tolerance:
                met.append((rmse <= request.tolerance(np.abs(value), shape)).all())
        return bool(met and all(met)) or result.cost > USED_UP * study.budget

    def _additions(self, design: Mapping[str, Any]) -> list[Addition]:
        simulator = self._study.simulator
        assert simulator.stored is not None
        additions: list[Addition] = []
        while True:
            empty = SAMPLERS[self._sampler]((*self._seed, len(additions)))
            found = simulator.stored.file.read(RUNS, design_text(design), empty.name)
            runs = [[row for model, row in found if model == m] for m in simulator.stored.models]
            if not (longest := max(runs, key=len)):
                return additions
            if (stream := _grown_as(empty, longest, simulator, design)) is None:
                return []
            sources = [Source(False, model) for model, own in enumerate(runs) if own == longest]
            additions.append(Addition(stream, 0, sources))


def _grown_as(
    empty: Stream, rows: list[bytes], simulator: Simulator, design: Mapping[str, Any]
) -> Stream | None:
    """The stream that has these inputs in this order, which tells the steps that it grew by."""
    if isinstance(empty, RandomStream):
        return RandomStream(empty.seed, len(rows))
    kind: Any = type(empty)
    for points in (2**k for k in range(len(rows).bit_length()) if len(rows) % 2**k == 0):
        blocks = kind(empty.seed, ((0, 0), (len(rows) // points, points))).draws(simulator.space, 0)
        inputs = [row for draws in blocks for row in to_rows(simulator.assembled(design, draws))]
        if sorted(inputs) != sorted(rows):
            continue
        # Discrete inputs repeat, and any of their places will do.
        places: dict[bytes, list[int]] = {}
        for place, row in enumerate(inputs):
            places.setdefault(row, []).append(place)
        corners = np.maximum.accumulate([divmod(places[row].pop(0), points) for row in rows]) + 1
        whole = corners.prod(axis=1) == np.arange(1, len(rows) + 1)
        steps = [(r, p) for r, p in corners[whole].tolist() if p.bit_count() == 1]
        return kind(empty.seed, ((0, 0), *steps))
    return None
