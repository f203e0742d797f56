"""Runs that work made before it had to start again, and that it may ask for in other rounds."""

from dataclasses import replace

import numpy as np

from .batch import Batch
from .jobs import Order

#: The most input and output values that are held.
MOST_HELD_VALUES = 2**22


class Refunds:
    """A budget counts each run once, when the work that goes on asks for it.

    ``runs`` is the simulator's own count for each model.
    """

    def __init__(self, runs: list[int]) -> None:
        self._runs, self._values = runs, 0
        self._held: list[tuple[Order, Batch]] = []
        self._refunded: list[tuple[Order, Batch]] = []

    @property
    def are_due(self) -> bool:
        """Whether any runs are waiting to be asked for again."""
        return bool(self._refunded)

    def to_hold(self, order: Order) -> Order:
        """The order, without its draws if there is no room for them."""
        self._values += sum(rows.size for rows in order.draws)
        return order if self._values < MOST_HELD_VALUES else replace(order, draws=[])

    def hold(self, order: Order, batch: Batch) -> None:
        """Keep runs that have been charged, if there is room."""
        if order.draws and self._values < MOST_HELD_VALUES and not order.elsewhere:
            self._held.append((order, batch))
            self._values += sum(rows.size for rows in batch.outputs.values())

    def refund(self) -> None:
        """Take back the charge for the runs that are held."""
        for order, batch in self._held:
            self._runs[order.model] -= batch.count
        self._refunded, self._held, self._values = self._held + self._refunded, [], 0

    def serve(self, order: Order) -> tuple[list[Batch], Order | None]:
        """Charge and give the leading runs of an order, as far as they go, and the rest of it."""
        served = []
        while place := None if order.elsewhere else self._find(order):
            (earlier, batch), count = self._refunded.pop(place[0]), place[1]
            self._runs[order.model] += count
            served.append(_rows(batch, 0, count))
            if count < batch.count:
                self._refunded.append((_after(earlier, count), _rows(batch, count, batch.count)))
            if count == len(order.draws[0]):
                return served, None
            order = _after(order, count)
        return served, order

    def settle(self) -> None:
        """Charge the runs that were not asked for again."""
        for order, batch in self._refunded:
            self._runs[order.model] += batch.count
        self._refunded = []

    def _find(self, order: Order) -> tuple[int, int] | None:
        """The place of refunded runs with which an order starts, and how many they share."""
        for place, (earlier, batch) in enumerate(self._refunded):
            if all(getattr(earlier, k) == getattr(order, k) for k in ("model", "stream", "first")):
                count = min(batch.count, len(order.draws[0]))
                pairs = zip(earlier.draws, order.draws, strict=True)
                if all(np.array_equal(ours[:count], theirs[:count]) for ours, theirs in pairs):
                    return place, count
        return None


def _after(order: Order, count: int) -> Order:
    return replace(order, draws=[rows[count:] for rows in order.draws], first=order.first + count)


def _rows(batch: Batch, start: int, end: int) -> Batch:
    failures = {row - start: own for row, own in batch.failures.items() if start <= row < end}
    return Batch(end - start, {k: rows[start:end] for k, rows in batch.outputs.items()}, failures)
