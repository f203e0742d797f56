"""Samples that one model is to run at one design, and how far they have got."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Draws
from .batch import Batch, FailedRun
from .failures import Failure, Tally


@dataclass(frozen=True, eq=False)
class Order:
    """What an estimator asks for."""

    model: int
    design: Mapping[str, Any]
    draws: Draws
    #: The name of the stream that the draws come from, and the place in it of the first.
    stream: str
    first: int
    #: Shared by the orders whose failures count towards one share.
    tally: Tally
    #: Whether the design is not the one asked for, so that a failure says nothing about that.
    elsewhere: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    """Inputs in a model's own units, ready to be sent to it."""

    fixed: Mapping[str, Any]
    #: One row a sample.
    varying: Mapping[str, NDArray]
    count: int
    #: Whether the samples after a failed one are wanted.
    go_on: bool
    #: What NumPy is to do about floating-point errors, which is to be the same on every worker.
    float_errors: Mapping[str, Any] = field(default_factory=np.geterr)

    def part(self, rows: range) -> "Samples":
        """Some of the samples."""
        varying = {name: values[rows.start : rows.stop] for name, values in self.varying.items()}
        return Samples(self.fixed, varying, len(rows), self.go_on, self.float_errors)


class Job:
    """An order under way. Its batches come back in any order.

    Attributes
    ----------
    random : dict
        The random inputs in the study's units, one row a sample.
    outputs : dict
        In the study's units. Empty while no sample has succeeded.
    evaluated : int
        The samples that have come back, and the repeats that it took to find failures among them.
    settled : int
        The leading samples that have been charged, and judged if they failed.
    """

    def __init__(self, order: Order, random: Mapping[str, NDArray], samples: Samples) -> None:
        self.order, self.random, self.samples = order, random, samples
        self.count = samples.count
        self.outputs: dict[str, NDArray] = {}
        self.failures: dict[int, FailedRun] = {}
        self.size = sum(values.size for values in random.values())
        self.evaluated = self.settled = self.unsent = 0
        self._unjudged: list[int] = []
        self._waiting: list[tuple[int, int]] = []
        self._arrived: dict[int, int] = {}
        self._complete = 0

    @property
    def is_doomed(self) -> bool:
        """Whether a sample has failed that will stop the estimate."""
        return bool(self.failures) and not self.samples.go_on

    def queue(self, rows: range) -> None:
        """Mark samples as still to be run, unless a failure before them makes them needless."""
        if rows and not (self.is_doomed and rows.start > min(self.failures)):
            heapq.heappush(self._waiting, (rows.start, rows.stop))
            self.unsent += len(rows)

    def next_rows(self, most: int) -> range:
        """Take the first consecutive samples that are still to be run."""
        rows = range(*heapq.heappop(self._waiting))
        self.unsent -= len(rows)
        self.queue(rows[most:])
        return rows[:most]

    def take(self, start: int, batch: Batch) -> None:
        """Keep the outcome of the samples from ``start`` on."""
        if batch.count == self.count:
            self.outputs = dict(batch.outputs)
        else:
            for name, values in batch.outputs.items():
                if name not in self.outputs:
                    self.outputs[name] = np.empty((self.count, *values.shape[1:]))
                self.outputs[name][start : start + batch.count] = values
        for row, failed in batch.failures.items():
            self.failures[start + row] = failed
            heapq.heappush(self._unjudged, start + row)
        self.evaluated += batch.count + batch.repeats
        self._arrived[start] = start + batch.count
        if self.is_doomed:
            waiting, self._waiting, self.unsent = self._waiting, [], 0
            for ends in waiting:
                self.queue(range(*ends))

    def complete_rows(self) -> int:
        """How many samples from the first on have all come back."""
        while self._complete in self._arrived:
            self._complete = self._arrived.pop(self._complete)
        return self._complete

    def take_failed_rows(self, end: int) -> Iterator[int]:
        """The failed samples before ``end`` that have not been given yet, in order."""
        while self._unjudged and self._unjudged[0] < end:
            yield heapq.heappop(self._unjudged)

    def part(self, rows: range) -> tuple[Order, Batch]:
        """The order and the outcome of some samples that have come back."""
        own = slice(rows.start, rows.stop)
        failures = {row - rows.start: self.failures[row] for row in rows if row in self.failures}
        order = replace(self.order, draws=[drawn[own] for drawn in self.order.draws])
        return order, Batch(len(rows), {k: v[own] for k, v in self.outputs.items()}, failures)

    def failure(self, row: int, model: str) -> Failure:
        """A failed sample, as the user sees it."""
        sample = {name: values[row].copy() for name, values in self.random.items()}
        failed = self.failures[row]
        return Failure(model, {**self.order.design, **sample}, failed.reason, failed.kind)
