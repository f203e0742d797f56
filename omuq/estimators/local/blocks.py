"""Runs at many designs: making them, and gathering those that estimates have made."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.failures import Tally
from ...models.jobs import Order
from ...models.simulator import Simulator
from ...surrogates.jackknifed.ensemble import FOLDS
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from ..core.groups import TARGET
from ..storage.cache import Entry

#: The most runs that are taken from one estimate.
MOST_GATHERED = 4096


@dataclass(frozen=True, eq=False)
class Block:
    """Samples at one design."""

    design: Mapping[str, Any]
    #: The random variables, one row a sample.
    points: NDArray
    folds: NDArray
    #: The true density of each sample, over the density that it was drawn from.
    weights: NDArray
    #: By model, its outputs on the leading samples, side by side. A skipped run has NaN.
    values: dict[int, NDArray] = field(default_factory=dict)


def run_blocks(
    simulator: Simulator,
    variables: Variables,
    orders: Sequence[tuple[Block, Mapping[int, int]]],
    advance: Callable[[], None],
) -> list[bool]:
    """Run so many samples of each block on each model, all at once. Tells which designs failed."""
    asked = [
        (n, model, count)
        for n, (_, counts) in enumerate(orders)
        for model, count in counts.items()
        if count
    ]
    known = len(simulator.failures)

    def order(block: Block, model: int, count: int) -> Order:
        points = block.points[:count]
        name = f"scattered {hashlib.sha256(points.tobytes()).hexdigest()[:24]}"
        # A tally that starts in credit keeps one design's failures from stopping the others.
        tally = Tally(runs=2**40, failed=-(2**40))
        return Order(model, block.design, variables.draws(points), name, 0, tally, elsewhere=True)

    batches = simulator.run((order(orders[n][0], *rest) for n, *rest in asked), advance)
    failed = [False] * len(orders)
    layout, policy = Layout(simulator.shapes or {}), simulator.policy
    for (n, model, count), batch in zip(asked, batches, strict=True):
        orders[n][0].values[model] = layout.of_batch(batch)
        if batch.failures and (policy.action == "raise" or model == TARGET.model):
            tally = Tally(count, len(batch.failures))
            stops = policy.judge(simulator.failures[known], tally) is not None
            failed[n] |= stops or (count >= FOLDS and policy.is_exceeded(tally))
    return failed


def gathered(entry: Entry, variables: Variables, layout: Layout) -> list[Block]:
    """The runs of the high-fidelity model in an estimate, with any others on the same samples."""
    blocks = []
    for group in entry.groups:
        if TARGET in group.outputs and group.count:
            draws = next(group.stream.draws(variables.space, 0))
            points = variables.points(draws)[:MOST_GATHERED]
            folds = np.arange(len(points)) % FOLDS
            block = Block(entry.design, points, folds, np.ones(len(points)))
            for source, outputs in group.outputs.items():
                if not source.at_neighbour:
                    block.values[source.model] = layout.values(outputs)[: len(points)].astype(float)
            blocks.append(block)
    return blocks
