"""A simulator that hands out runs of an extreme size divided by a power of two."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..statistics.scaling import LARGEST_SIZE, Exponents, divided, exponent_for, shifted
from .batch import Batch, chain
from .jobs import Order
from .refunds import Refunds
from .run_monitor import RunMonitor
from .simulator import Simulator

T = TypeVar("T")


class OutOfScale(Exception):
    """Runs have shown that the work in hand needs other exponents."""


class ScaledSimulator(Simulator):
    """Outside ``at_safe_scale``, and in the store, runs are in the model's units."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.monitor = RunMonitor()
        #: The outputs whose size is not known yet. None outside ``at_safe_scale``.
        self._unsized: set[str] | None = None
        self._refunds = Refunds(self.runs)

    def at_safe_scale(self, work: Callable[[bool], T], exponents: Exponents, sized: bool) -> T:
        """Do work on rescaled runs. Unless they are ``sized``, the first runs choose the exponents.

        If those change, the work starts again, is told so, and gets the same runs for nothing.
        """
        self.exponents, self._unsized = exponents, set(() if sized else self.outputs)
        again, self._refunds = False, Refunds(self.runs)
        try:
            while True:
                try:
                    return work(again)
                except OutOfScale:
                    self._refunds.refund()
                    again = True
        finally:
            self._refunds.settle()
            self.exponents, self._unsized, self._refunds = {}, None, Refunds(self.runs)

    def run(self, orders: Iterable[Order], advance: Callable[[], None]) -> list[Batch]:
        run = functools.partial(super().run, advance=advance)
        if self._unsized is None or not (self._unsized or self.exponents or self._refunds.are_due):
            return self.monitor.watching(run, orders)
        asked: list[tuple[Order, list[Batch], bool]] = []

        def unpaid() -> Iterator[Order]:
            for order in orders:
                served, rest = self._refunds.serve(order)
                asked.append((self._refunds.to_hold(order), served, rest is not None))
                if rest is not None:
                    yield rest

        new, batches, own = iter(self.monitor.watching(run, unpaid())), [], []
        for order, served, has_rest in asked:
            batches.append(batch := chain([*served, next(new)] if has_rest else served))
            self._refunds.hold(order, batch)
            if order.model == 0 and not order.elsewhere:
                own.append(batch)
        self._check_sizes(own)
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
