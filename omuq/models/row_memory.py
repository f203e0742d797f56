"""The runs of inputs that have only so many values, so that none is made twice."""

import itertools
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .batch import Batch, FailedRun
from .jobs import Order
from .protocol import digest

#: The designs of each model whose runs are kept.
MOST_DESIGNS = 512

Outcome = dict[str, NDArray] | FailedRun


class RowMemory:
    """A sample that repeats an earlier one gets its outputs. One that failed is tried again later.

    Attributes
    ----------
    saved : list
        For each model, the samples that took no run.
    """

    def __init__(self, models: int) -> None:
        self.saved = [0] * models
        self._known: OrderedDict[Hashable, dict[bytes, Outcome]] = OrderedDict()

    def run(
        self, orders: Iterable[Order], run: Callable[[Sequence[Order]], list[Batch] | None]
    ) -> list[Batch] | None:
        """One batch an order. ``run`` gets the stretches of new samples, under their own places."""
        planned, stretches, met = [], [], set()
        for order in orders:
            design, known = self._at(order)
            table = np.hstack([drawn.reshape(len(drawn), -1) for drawn in order.draws], dtype=float)
            rows, firsts, owners = np.unique(table + 0.0, True, True, axis=0)
            keys = [row.tobytes() for row in rows]
            new = {int(n): key for n, key in zip(firsts, keys, strict=True) if key not in known}
            new = {n: key for n, key in sorted(new.items()) if (design, key) not in met}
            met |= {(design, key) for key in new.values()}
            for _, pairs in itertools.groupby(enumerate(new), lambda pair: pair[1] - pair[0]):
                own = [row for _, row in pairs]
                draws = [drawn[own[0] : own[-1] + 1] for drawn in order.draws]
                part = replace(order, draws=draws, first=order.first + own[0])
                stretches.append((part, known, [new[row] for row in own]))
            planned.append((order, known, keys, owners.ravel(), set(new)))
        if (batches := run([part for part, *_ in stretches])) is None:
            return None
        for (_, known, keys), batch in zip(stretches, batches, strict=True):
            for row, key in enumerate(keys):
                known[key] = batch.failures.get(row) or {
                    k: v[row] for k, v in batch.outputs.items()
                }
        found = [self._batch(*plan) for plan in planned]
        for _, known, keys in stretches:
            for key in (key for key in keys if isinstance(known[key], FailedRun)):
                del known[key]
        return found

    def _at(self, order: Order) -> tuple[Hashable, dict[bytes, Outcome]]:
        numbers = [(name, np.asarray(own).tolist()) for name, own in sorted(order.design.items())]
        known = self._known.setdefault(key := (order.model, digest(numbers)), {})
        self._known.move_to_end(key)
        if len(self._known) > MOST_DESIGNS * len(self.saved):
            self._known.popitem(last=False)
        return key, known

    def _batch(
        self,
        order: Order,
        known: dict[bytes, Outcome],
        keys: list[bytes],
        owners: NDArray,
        run: set[int],
    ) -> Batch:
        outcomes = [known[key] for key in keys]
        failed = {n: own for n, own in enumerate(outcomes) if isinstance(own, FailedRun)}
        rows = np.flatnonzero(np.isin(owners, list(failed))).tolist()
        failures, outputs = {row: failed[owners[row]] for row in rows}, {}
        good = next((own for own in outcomes if isinstance(own, dict)), {})
        for name, first in good.items():
            column = [own[name] if isinstance(own, dict) else first * np.nan for own in outcomes]
            outputs[name] = np.array(column)[owners]
        self.saved[order.model] += len(owners) - len(run)
        order.tally.runs += len(owners) - len(run)
        order.tally.failed += len(failures.keys() - run)
        return Batch(len(owners), outputs, failures)
