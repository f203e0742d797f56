"""Saves the runs of a study's models, and finds them again.

A run is filed under its model, its design, its stream of samples and its place in that stream. It
is served only if its random inputs are the same too, bit for bit.
"""

import itertools
import json
import math
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..batch import Batch, FailedRun
from ..jobs import Job, Order
from ..wiring import Wiring
from .catalogue import RunFormat, StoreUser, register
from .encoding import design_text, from_rows, run_checksum, storable, to_rows
from .file import StoreFile

SAVE = """INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (series, sample, inputs) DO UPDATE SET
    outputs = excluded.outputs, failure = excluded.failure, reason = excluded.reason,
    timeout = excluded.timeout, seconds = excluded.seconds, checksum = excluded.checksum
WHERE failure IS NOT NULL"""


class Row(NamedTuple):
    """A row of the table of runs."""

    series: int
    sample: int
    inputs: bytes
    outputs: bytes | None
    failure: Any
    reason: Any
    timeout: float | None
    seconds: float
    checksum: int


def checked(file: StoreFile, rows: Sequence[Any]) -> list[Row]:
    """The rows, once their checksums have been found right."""
    runs = list(map(Row._make, rows))
    for run in runs:
        try:
            sound = run_checksum(run.inputs, run.outputs, run.reason) == run.checksum
        except (TypeError, AttributeError):
            sound = False
        if not sound:
            raise file.corrupt(f"run {run.sample} of series {run.series} fails its checksum")
    return runs


class StoredRuns:
    """A store, as the models of one study see it. ``timeout`` is the study's limit on a run."""

    def __init__(
        self, user: StoreUser, wiring: Wiring, names: list[str], timeout: float | None
    ) -> None:
        self.file, self.names = StoreFile(user.path), names
        self.timeout = timeout or math.inf
        #: The row of each model.
        self.models = register(self.file, wiring, names, user)
        #: Tells this store from another, even one that was at the same path before.
        self.identity = self.file.path, self._drawn_once("identity")
        latest = self.file.value("SELECT coalesce(max(id), 0) FROM series")
        self._unchecked = int(self._first_setting("last unchecked series", latest))
        self._label = user.label or names[0]
        #: Whether the present estimate is one that too many failures stopped before.
        self.is_retry = False
        #: Whether the study has made any run that the store did not have.
        self.has_saved = False
        #: Called after runs have been saved.
        self.on_save: Callable[[], None] | None = None
        self._layouts: dict[int, RunFormat] = {}
        self._series: weakref.WeakKeyDictionary[Job, int] = weakref.WeakKeyDictionary()

    def layout(self, model: int) -> RunFormat:
        """The layout of a model's runs."""
        if model not in self._layouts or not self._layouts[model].outputs:
            self._layouts[model] = RunFormat.read(self.file, self.models[model])
        return self._layouts[model]

    def design(self, design: Mapping[str, Any]) -> int:
        """The row of a design."""
        return self.file.add("designs", {"inputs": design_text(design)})

    def entropy(self) -> int:
        """The seed of a study that is given none."""
        return self._drawn_once(f"seed of {self._label}")

    def first_cost(self, model: int, measured: float) -> float:
        """The cost that was first measured for a model, so that every replay plans alike."""
        key = {"model": self.models[model], "reference": self.models[0]}
        row = self.file.add("costs", key, cost=measured)
        return self.file.value("SELECT cost FROM costs WHERE rowid = ?", row)

    def first_pace(self, is_slow: bool) -> bool:
        """Whether the first model was first found slow, so that every replay chooses alike."""
        pace = "slow" if is_slow else "quick"
        return self._first_setting(f"pace of model {self.models[0]}", pace) == "slow"

    def predates_checks(self, model: int, order: Order | None = None) -> bool:
        """Whether an omuq that checked no derivatives stored runs of a model, or of this order."""
        sql = "SELECT 1 FROM series WHERE id <= ? AND model = ?"
        key: list[Any] = [self._unchecked, self.models[model]]
        if order:
            sql += " AND design = ? AND stream = ?"
            key += self.design(order.design), order.stream
        return bool(self.file.read(sql + " LIMIT 1", *key))

    def find(self, job: Job, all_failures: bool) -> Iterator[tuple[int, Batch]]:
        """The stored stretches of a job, in order, each with its first row.

        Without ``all_failures``, those are left to be tried again that stopped the estimate or
        would stop it, and timeouts under a shorter limit than the present one.
        """
        order = job.order
        key = {"model": self.models[order.model], "design": self.design(order.design)}
        self._series[job] = series = self.file.add("series", key | {"stream": order.stream})
        rows = self.file.read(
            "SELECT * FROM runs WHERE series = ? AND sample >= ? AND sample < ? ORDER BY sample",
            series,
            order.first,
            order.first + job.count,
        )
        inputs = to_rows(job.random) if rows else []
        stands = job.samples.go_on and not self.is_retry
        runs = [
            run
            for run in checked(self.file, rows)
            if run.inputs == inputs[run.sample - order.first]
            and (
                run.outputs
                or all_failures
                or (stands and (run.timeout or math.inf) >= self.timeout)
            )
        ]
        for _, numbered in itertools.groupby(enumerate(runs), lambda n: n[1].sample - n[0]):
            stretch = [run for _, run in numbered]
            yield stretch[0].sample - order.first, self._as_batch(order.model, stretch)

    def save(self, arrivals: Sequence[tuple[Job, int, Batch]]) -> None:
        """Keep batches, each given with its job and its first row in that, in one transaction."""
        rows, layouts = [], []
        for job, start, batch in arrivals:
            inputs = to_rows(job.random, slice(start, start + batch.count))
            outputs = to_rows(batch.outputs) if batch.outputs else []
            if outputs and not self.layout(job.order.model).outputs:
                shapes = {name: values.shape[1:] for name, values in batch.outputs.items()}
                layouts.append((json.dumps(shapes, sort_keys=True), self.models[job.order.model]))
            series, first = self._series[job], job.order.first + start
            for row, given in enumerate(inputs):
                if failed := batch.failures.get(row):
                    reason = storable(failed.reason)
                    outcome: tuple = None, failed.kind, reason, failed.timeout
                    checksum = run_checksum(given, None, reason)
                else:
                    outcome = outputs[row], None, None, None
                    checksum = run_checksum(given, outputs[row], None)
                rows.append((series, first + row, given, *outcome, batch.seconds, checksum))
        describe = "UPDATE models SET shapes = ? WHERE id = ? AND shapes IS NULL", layouts
        self.file.write((SAVE, rows), *([describe] if layouts else []))
        self.has_saved = True
        if self.on_save:
            self.on_save()

    def _drawn_once(self, name: str) -> int:
        return int(self._first_setting(name, np.random.SeedSequence().entropy))

    def _first_setting(self, name: str, value: Any) -> str:
        """The text of the value, unless the store has an earlier one."""
        row = self.file.add("settings", {"name": name}, value=str(value))
        return self.file.value("SELECT value FROM settings WHERE rowid = ?", row)

    def _as_batch(self, model: int, runs: list[Row]) -> Batch:
        failures = {
            row: FailedRun(run.failure, run.reason, timeout=run.timeout)
            for row, run in enumerate(runs)
            if run.outputs is None
        }
        outputs = {}
        if len(failures) < len(runs):
            outputs = from_rows((run.outputs for run in runs), self.layout(model).outputs)
        return Batch(len(runs), outputs, failures, sorted(r.seconds for r in runs)[len(runs) // 2])
