"""The runs that a store has, as a plot needs them."""

import contextlib
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...models.store.catalogue import RunFormat
from ...models.store.encoding import design_text, from_rows, to_rows
from ...models.store.file import StoreFile
from ...models.store.runs import checked
from .memory_runs import StreamRuns
from .outline import Outline
from .record import MOST_PAIRS, Outputs, Sampled

AT_DESIGN = """SELECT runs.* FROM series JOIN runs ON series = series.id
WHERE model = ? AND design = ? AND sample < ?"""
PAIRS = """SELECT high.*, low.* FROM series AS ours
CROSS JOIN series AS theirs ON theirs.model = ?2 AND theirs.design = ours.design
CROSS JOIN runs AS high ON high.series = ours.id
CROSS JOIN runs AS low
    ON low.series = theirs.id AND low.sample = high.sample AND low.inputs = high.inputs
WHERE ours.model = ?1 AND (?3 OR ours.design = ?4)
    AND (ours.stream = theirs.stream
        OR ours.stream LIKE 'scattered %' AND theirs.stream LIKE 'scattered %')
    AND high.failure IS NULL AND low.failure IS NULL
ORDER BY ours.design DESC LIMIT ?5"""


def selection(
    outline: Outline, design: Mapping[str, Any], by_stream: Sequence[StreamRuns]
) -> dict[str, Any]:
    """Names the streams' runs by the checksums of their inputs.

    The stream would not do: after a change of distribution, a store has both samples under it.
    """
    rows = (to_rows(outline.assembled(design, own.draws())) for own in by_stream)
    checksums = [np.array([*map(zlib.crc32, own)], "<u4").tobytes().hex() for own in rows]
    return {"checksums": checksums, "weights": by_stream[0].weights if by_stream else None}


class StoredRunSource:
    """A ``RunSource``. ``models`` are rows of the store, and ``chosen`` is a ``selection``."""

    def __init__(
        self,
        path: Path,
        models: Sequence[int],
        design: Mapping[str, Any],
        chosen: Mapping[str, Any],
        substitutes: Mapping[str, Any],
    ) -> None:
        self._path, self._models, self._design = path, models, design
        self._chosen, self._substitutes = chosen, substitutes

    def sampled(self) -> Sampled | None:
        streams = [np.frombuffer(bytes.fromhex(own), "<u4") for own in self._chosen["checksums"]]
        wanted = [key for own in streams for key in enumerate(own.tolist())]
        if not wanted:
            return None
        with contextlib.closing(StoreFile(self._path, create=False)) as file:
            place = self._models[0], self._design_row(file), max(map(len, streams))
            rows = checked(file, file.read(AT_DESIGN, *place))
            layout = RunFormat.read(file, self._models[0])
        # Runs of the same inputs in two streams are told apart only by their order.
        found: dict[tuple[int, int], list[Any]] = {}
        for run in rows:
            found.setdefault((run.sample, zlib.crc32(run.inputs)), []).append(run)
        present = [found[key].pop() if found.get(key) else None for key in wanted]
        if not (runs := [run for run in present if run]) or not layout.outputs:
            return None
        outputs = from_rows((run.outputs for run in runs), layout.outputs)
        for name, value in self._substitutes.items():
            outputs[name][[run.outputs is None for run in runs]] = value
        if (weights := self._chosen["weights"]) is not None:
            weights = weights[[run is not None for run in present]]
        return Sampled(from_rows((run.inputs for run in runs), layout.random), outputs, weights)

    def pairs(self, model: int, everywhere: bool) -> tuple[Outputs, Outputs] | None:
        with contextlib.closing(StoreFile(self._path, create=False)) as file:
            models = self._models[0], self._models[model]
            rows = file.read(PAIRS, *models, everywhere, self._design_row(file), MOST_PAIRS)
            if not rows:
                return None
            half, shapes = len(rows[0]) // 2, RunFormat.read(file, models[0]).outputs
            high, low = (
                from_rows((run.outputs for run in checked(file, [r[side] for r in rows])), shapes)
                for side in (slice(half), slice(half, None))
            )
        return high, low

    def _design_row(self, file: StoreFile) -> int | None:
        return file.find("designs", {"inputs": design_text(self._design)})
