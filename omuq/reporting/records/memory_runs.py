"""The runs that a study has in memory, as a plot needs them."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...estimators.core.groups import TARGET, Group
from ...estimators.importance_sampling.stages import LABEL
from ...estimators.results.result import Result
from ...estimators.storage.cache import Entry, design_key
from ...estimators.study import Study
from ...inputs.samplers import Stream
from ...inputs.space import Draws, InputSpace
from ...models.batch import join
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from .outline import Outline
from .record import MOST_PAIRS, MOST_RUNS, Outputs, Sampled

#: A result of ``estimate`` keeps its runs alive, so those of long arrays are fewer.
MOST_VALUES, FEWEST_RUNS = 2**18, 200


class StreamRuns(NamedTuple):
    """The leading runs of the high-fidelity model in one stream."""

    draws: Callable[[], Draws]
    #: Empty if they are in a store.
    outputs: Outputs
    weights: NDArray | None = None


class Shared(NamedTuple):
    """By model, its outputs on the leading ones of the same samples."""

    design: Mapping[str, Any]
    outputs: Mapping[int, Outputs]


class MemoryRunSource:
    """A ``RunSource``. It refers to no model."""

    def __init__(
        self,
        outline: Outline,
        design: Mapping[str, Any],
        by_stream: Sequence[StreamRuns],
        shared: Iterable[Shared],
    ) -> None:
        self._outline, self._design = outline, design
        self._by_stream, self._shared = by_stream, list(shared)

    def sampled(self) -> Sampled | None:
        if not self._by_stream:
            return None
        inputs = join([self._outline.assembled(self._design, s.draws()) for s in self._by_stream])
        return Sampled(
            inputs, join([s.outputs for s in self._by_stream]), self._by_stream[0].weights
        )

    def pairs(self, model: int, everywhere: bool) -> tuple[Outputs, Outputs] | None:
        here, found, room = design_key(self._design), [], MOST_PAIRS
        for design, outputs in reversed(self._shared):
            both = outputs.get(0), outputs.get(model)
            if room and all(both) and (everywhere or design_key(design) == here):
                count = min(room, _count(outputs[0]), _count(outputs[model]))
                found.append([_leading(outputs[own], count) for own in (0, model)])
                room -= count
        return (join([p[0] for p in found]), join([p[1] for p in found])) if found else None


def stream_runs(study: Study, result: Result, common: Sequence[Group]) -> list[StreamRuns]:
    """The runs at a result's design that follow the distribution, by chance or by their weights."""
    entry = study.study_cache.find(result.design)
    space, stored = study.simulator.space, study.simulator.stored
    if entry and entry.answer and entry.answer.result.method == "MFIS":
        return _weighted(study, entry)
    groups = (entry.groups if entry else ()) or common
    streams = [(g.stream, g.outputs[TARGET]) for g in groups if TARGET in g.outputs]
    if entry and stored and not streams:
        streams = [(stream, {}) for stream, sources in entry.layout if TARGET in sources]
    by_stream, room = [], _room(study, MOST_RUNS)
    for stream, outputs in streams:
        if count := min(stream.count, room):
            draws = functools.partial(_draws, stream, space, count)
            by_stream.append(StreamRuns(draws, {} if stored else _leading(outputs, count)))
            room -= count
    return by_stream


def shared_at(study: Study, design: Mapping[str, Any], common: Sequence[Group]) -> list[Shared]:
    """The samples of a design's estimate that several models have run."""
    if len(study.simulator.models) == 1:
        return []
    entry, found, count = study.study_cache.find(design), [], _room(study, MOST_PAIRS)
    for group in (entry.groups if entry else ()) or common:
        own = {s.model: outputs for s, outputs in group.outputs.items() if not s.at_neighbour}
        if 0 in own and len(own) > 1:
            found.append(Shared(design, {m: _leading(values, count) for m, values in own.items()}))
    layout = Layout(study.simulator.shapes or {}, entry.exponents if entry else None)
    for runs, *_ in entry.stages.get(LABEL, ()) if entry else ():
        for model, (points, values) in runs.items():
            rows = min(len(points), len(runs[0][0]))
            if model and np.array_equal(points[:rows], runs[0][0][:rows]):
                both = {0: layout.restored(runs[0][1]), model: layout.restored(values)}
                found.append(Shared(design, {m: layout.outputs(v) for m, v in both.items()}))
    return found


def shared_elsewhere(study: Study, design: Mapping[str, Any]) -> Iterator[Shared]:
    """The same for the runs of a trust region, and for the latest other designs."""
    layout, here = Layout(study.simulator.shapes or {}), study.study_cache.find(design)
    for block in study.study_cache.scattered:
        yield Shared(block.design, {m: layout.outputs(v) for m, v in block.values.items()})
    for entry in list(study.study_cache)[-100:]:
        if entry is not here:
            yield from shared_at(study, entry.design, ())


def _weighted(study: Study, entry: Entry) -> list[StreamRuns]:
    """Each stage is unbiased, and counts by its runs. Those that only trained weigh nothing."""
    stages = [(*runs[0], weights) for runs, weights, _ in entry.stages.get(LABEL, ())]
    if not (total := sum(len(own) for *_, own in stages if own is not None)):
        return []
    shares = [np.zeros(len(p)) if own is None else own * len(own) / total for p, _, own in stages]
    points, values = (np.concatenate([stage[column] for stage in stages]) for column in (0, 1))
    draws = functools.partial(_unfolded, study.simulator.space, points)
    layout = Layout(study.simulator.shapes or {}, entry.exponents)
    return [StreamRuns(draws, layout.outputs(layout.restored(values)), np.concatenate(shares))]


def _room(study: Study, most: int) -> int:
    width = Layout(study.simulator.shapes or {}).width
    return min(most, max(MOST_VALUES // max(width, 1), FEWEST_RUNS))


def _unfolded(space: InputSpace, points: NDArray) -> Draws:
    return Variables(space).draws(points)


def _draws(stream: Stream, space: InputSpace, count: int) -> Draws:
    blocks, drawn = [], 0
    for block in stream.draws(space, 0):
        blocks.append(block)
        if (drawn := drawn + len(block[0])) >= count:
            break
    return [np.concatenate(parts)[:count] for parts in zip(*blocks, strict=True)]


def _count(outputs: Outputs) -> int:
    return len(next(iter(outputs.values())))


def _leading(outputs: Outputs, count: int) -> dict[str, NDArray]:
    return {name: values[:count].copy() for name, values in outputs.items()}
