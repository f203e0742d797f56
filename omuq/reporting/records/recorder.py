"""Follows a study for its plots and its report, and copies what they need into its store."""

import functools
import pickle
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ...estimators.core.groups import Group
from ...estimators.results.presentation import named_values
from ...estimators.results.result import Result
from ...estimators.results.table import Table
from ...estimators.storage.cache import Answer, Entry, design_key
from ...estimators.storage.records import entry_record
from ...estimators.study import Study
from ...models.store.notes import Note, NoteWriter
from .memory_runs import MemoryRunSource, shared_at, shared_elsewhere, stream_runs
from .outline import Outline
from .record import Part, RunSource
from .stored_runs import StoredRunSource, selection

MOST_FAILURES, MOST_WARNINGS = 20, 30

_open: "weakref.WeakSet[StudyRecorder]" = weakref.WeakSet()
_kept: "weakref.WeakKeyDictionary[Result, Callable[[Result], Part]]" = weakref.WeakKeyDictionary()


class StudyRecorder:
    """``history`` is its owner's own list. ``common`` gives the runs on common random numbers.

    Attributes
    ----------
    chosen : Result or None
        The result at the design that a driver has ended at.
    """

    def __init__(
        self,
        study: Study,
        label: str,
        outline: Outline,
        history: list[Result],
        common: Callable[[Mapping[str, Any]], Sequence[Group]] | None = None,
    ) -> None:
        self._study, self.label, self._outline = study, label, outline
        self.history, self._common = history, common
        self.chosen: Result | None = None
        self.latest: Result | None = None
        self._warnings: dict[str, int] = {}
        self._failures: list[list[str]] = []
        self._comparison: list[Any] = []
        self._writer: NoteWriter | None = None
        self._written, self._has_reference = 0, False
        self._waiting: dict[tuple[str, int], Note] = {}
        self._borrowed: dict[Result | None, bytes | None] = {}
        _open.add(self)
        if stored := study.simulator.stored:
            stored.on_save = self._begin

    @property
    def store(self) -> Hashable:
        """The path of its store, or None."""
        stored = self._study.simulator.stored
        return stored and stored.file.path

    def note(self, result: Result) -> None:
        """Hear of the latest result."""
        before, self.latest = self.latest, result
        if self.store and result is not before:
            moved = before is None or design_key(before.design) != design_key(result.design)
            if moved or result.cost:
                self._begin()
                self.write(("latest", 0, self._focus(result)), *self._reference_note(result))

    def choose(self, result: Result | None) -> None:
        """Hear of the result that a driver has ended at, or with None that one is starting."""
        self.chosen = result
        if self.store:
            self.write(("chosen", 0, None if result is None else self._focus(result)))

    def warn(self, text: str) -> None:
        """Hear of a warning."""
        if text not in self._warnings and len(self._warnings) >= MOST_WARNINGS:
            # The first ones stay, and the last place goes to the newest.
            self._warnings.popitem()
        self._warnings[text] = self._warnings.get(text, 0) + 1
        self.write()

    def compare(self, table: Table) -> None:
        """Hear of a comparison of designs, whose cells are text."""
        self._comparison = [table.header, table.rows]
        self.write()

    def write(self, *notes: Note) -> None:
        """Bring the store up to date, and add the notes to it. Before the first run, they wait."""
        self._waiting |= {note[:2]: note for note in notes}
        if self._writer:
            new = enumerate(self.history[self._written :], self._written)
            results = [("result", number, _result_record(result)) for number, result in new]
            self._writer.write([*results, ("totals", 0, self._totals()), *self._waiting.values()])
            self._written, self._waiting = len(self.history), {}

    def costs(self) -> dict[str, float]:
        """So far, by model and by kind of other work."""
        simulator = self._study.simulator
        runs = enumerate(zip(simulator.names, simulator.runs, strict=True))
        costs = {name: count * simulator.cost(model) for model, (name, count) in runs}
        for label, cost in simulator.surcharges.items():
            costs[label] = costs.get(label, 0.0) + cost
        return costs

    def part(self, result: Result | None) -> Part:
        """The study so far, about one of its results."""
        runs = self._runs(result, everywhere=True)
        return _part(self.label, self._outline, self._totals(), runs, list(self.history), result)

    def leave_with(self, result: Result) -> None:
        """Have a result keep some of its runs, for as long as it lives, without the study."""
        runs = self._runs(result, everywhere=False)
        known = self.label, self._outline, self._totals(), runs, None
        _kept[result] = functools.partial(_part, *known)

    def lend(self, result: Result) -> bytes | None:
        """A result's runs, for the plots of the other MPI ranks. None if they do not pickle."""
        from ...models.workers.shipping import pack

        try:
            return pack(self._runs(result, everywhere=False))
        except Exception:
            return None

    def borrow(self, result: Result, runs: bytes | None) -> None:
        """Hear of the latest result of the rank that does the work, with what that has lent."""
        self.latest = result
        self._borrowed = {self.chosen: self._borrowed.get(self.chosen), result: runs}

    def _begin(self) -> None:
        """Replace an earlier script's notes. Any sooner, a refused store would lose them."""
        if (stored := self._study.simulator.stored) and self._writer is None:
            stored.on_save, outline = None, self._outline.data | {"rows": stored.models}
            self._writer = NoteWriter(stored.file, self.label, outline)
            self.write()

    def _runs(self, result: Result | None, everywhere: bool) -> RunSource:
        if borrowed := self._borrowed.get(result):
            return pickle.loads(borrowed)
        study, design = self._study, {} if result is None else result.design
        common = self._common_groups(result)
        by_stream = [] if result is None else stream_runs(study, result, common)
        if stored := study.simulator.stored:
            chosen = selection(self._outline, design, by_stream)
            values = study.simulator.policy.values
            return StoredRunSource(stored.file.path, stored.models, design, chosen, values)
        others = shared_elsewhere(study, design) if everywhere else ()
        return MemoryRunSource(
            self._outline, design, by_stream, [*others, *shared_at(study, design, common)]
        )

    def _common_groups(self, result: Result | None) -> Sequence[Group]:
        return self._common(result.design) if self._common and result is not None else ()

    def _focus(self, result: Result) -> dict[str, Any]:
        design = result.design
        by_stream = stream_runs(self._study, result, self._common_groups(result))
        focus: dict[str, Any] = {"result": _result_record(result)}
        focus["runs"] = selection(self._outline, design, by_stream)
        if by_stream and self._outline.acts_on(design):
            focus["reference"] = self._outline.reference(design)
        return focus

    def _reference_note(self, result: Result) -> list[Note]:
        """The sample of the inputs, once, if it serves for every design."""
        if self._has_reference or self._outline.acts_on(result.design):
            return []
        self._has_reference = True
        return [("reference", 0, self._outline.reference(result.design))]

    def _totals(self) -> dict[str, Any]:
        simulator = self._study.simulator
        for failure in simulator.failures[len(self._failures) : MOST_FAILURES]:
            inputs = named_values(failure.inputs)
            self._failures.append([failure.model, failure.kind, failure.reason, inputs])
        return {
            "runs": dict(zip(simulator.names, simulator.runs, strict=True)),
            "costs": self.costs(),
            "failed": len(simulator.failures),
            "failures": list(self._failures),
            "warnings": dict(self._warnings),
            "comparison": self._comparison,
        }


def part_of(result: Result) -> Part:
    """The study that gave a result."""
    if result in _kept:
        return _kept[result](result)
    for recorder in _open:
        if result is recorder.latest or result in recorder.history:
            return recorder.part(result)
    raise ValueError(
        "this result has no runs with it: it is a copy, is read from a store, or its component "
        "has run on or is gone. Pass the EstimatorComp, the Problem or the path of the store."
    )


def _part(
    label: str,
    outline: Outline,
    totals: Mapping[str, Any],
    runs: RunSource,
    history: list[Result] | None,
    result: Result | None,
) -> Part:
    reference = None if result is None else outline.reference(result.design)
    if history is None:
        history = [] if result is None else [result]
    return Part(label, outline.data, totals, history, result, reference, runs)


def _result_record(result: Result) -> dict[str, Any]:
    answer = Answer(replace(result, failures=(), details={}), "", "", None, 1.0)
    return entry_record(Entry(result.design, (), answer=answer))["result"]
