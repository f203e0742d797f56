"""A simulator that hands out runs of an extreme size divided by a power of two."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..statistics.scaling import LARGEST_SIZE, Exponents, divided, exponent_for, shifted
from .batch import Batch
from .jobs import Order
from .simulator import Simulator
from .witness import Witness

#: The most output values that are held in case the work must start again.
MOST_HELD_VALUES = 2**22

T = TypeVar("T")


class OutOfScale(Exception):
    """Runs have shown that the work in hand needs other exponents."""


class ScaledSimulator(Simulator):
    """Outside ``at_safe_scale``, and in the store, runs are in the model's units."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.witness = Witness()
        #: The outputs whose size is not known yet. None outside ``at_safe_scale``.
        self._unsized: set[str] | None = None
        #: Runs of this attempt, and those of the one before, which are not charged at present.
        self._held: dict[Hashable, tuple[int, Batch]] = {}
        self._refunded: dict[Hashable, tuple[int, Batch]] = {}
        self._held_values = 0

    def at_safe_scale(self, work: Callable[[bool], T], exponents: Exponents, sized: bool) -> T:
        """Do work on rescaled runs. Unless they are ``sized``, the first runs choose the exponents.

        If those change, the work starts again, is told so, and gets the same runs for nothing.
        """
        self.exponents, self._unsized = exponents, set(() if sized else self.outputs)
        again, self._held_values = False, 0
        try:
            while True:
                try:
                    return work(again)
                except OutOfScale:
                    self._charge(self._held.values(), -1)
                    self._refunded, self._held, again = self._refunded | self._held, {}, True
        finally:
            self._charge(self._refunded.values(), 1)
            self.exponents, self._unsized, self._held, self._refunded = {}, None, {}, {}

    def run(self, orders: Iterable[Order], advance: Callable[[], None]) -> list[Batch]:
        run = functools.partial(super().run, advance=advance)
        if self._unsized is None or not (self._unsized or self.exponents):
            return self.witness.watching(run, orders)
        places: list[tuple[int, Hashable]] = []

        def unpaid() -> Iterator[Order]:
            for order in orders:
                places.append((order.model, key := None if order.elsewhere else _key(order)))
                if key not in self._refunded:
                    yield order

        new, batches = iter(self.witness.watching(run, unpaid())), []
        for model, key in places:
            if key in self._refunded:
                self._charge([held := self._refunded.pop(key)], 1)
            else:
                held = model, next(new)
            batches.append(held[1])
            if key and self._held_values < MOST_HELD_VALUES:
                self._held[key] = held
                self._held_values += sum(values.size for values in held[1].outputs.values())
        pairs = zip(places, batches, strict=True)
        self._check_sizes([batch for (model, key), batch in pairs if key and model == 0])
        return [replace(batch, outputs=divided(batch.outputs, self.exponents)) for batch in batches]

    def _check_sizes(self, batches: Sequence[Batch]) -> None:
        assert self._unsized is not None
        exponents = dict(self.exponents)
        for name in self._unsized | exponents.keys():
            sizes = run_sizes(batch.outputs[name] for batch in batches if batch.outputs)
            own = exponents.get(name, 0)
            # Magnified runs may be followed by ordinary ones, as from the tail of a bell curve.
            has_grown = own < 0 and (shifted(sizes, -own) > LARGEST_SIZE).any()
            if len(sizes) and (has_grown or name in self._unsized):
                self._unsized.discard(name)
                exponents[name] = exponent_of_runs(sizes, own)
        exponents = {name: exponent for name, exponent in exponents.items() if exponent}
        if exponents != self.exponents:
            self.exponents = exponents
            raise OutOfScale

    def _charge(self, held: Iterable[tuple[int, Batch]], sign: int) -> None:
        for model, batch in held:
            self.runs[model] += sign * batch.count


def run_sizes(outputs: Iterable[NDArray]) -> NDArray:
    """The largest element of each run of one output, but for those that are zero or skipped."""
    sizes = [np.abs(rows).max(axis=tuple(range(1, rows.ndim)), initial=0) for rows in outputs]
    found = np.concatenate([np.empty(0), *sizes])
    return np.asarray(found[found > 0])


def exponent_of_runs(sizes: NDArray, present: int = 0) -> int:
    """The exponent for runs of these sizes: none if it can be, and else the present one.

    Some huge runs among ordinary ones, as a model may give for a failure, change nothing.
    """
    if not len(sizes):
        return present
    size = sizes.max() if sizes.max() < 1 else max(sizes.min(), 1.0)
    wanted = exponent_for(size)
    return present if wanted and 2.0**-10 < shifted(size, -present) < 2.0**10 else wanted


def _key(order: Order) -> Hashable:
    content = hashlib.sha256(b"".join(values.tobytes() for values in order.draws)).digest()
    return order.model, order.stream, order.first, content
