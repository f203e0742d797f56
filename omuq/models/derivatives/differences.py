"""Finite differences of runs by the design, on the same samples.

*Values* have the shape (samples, outputs), with the outputs flat and sorted by name.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...statistics.scaling import divided
from ..failures import SampleError, Tally
from ..jobs import Order
from ..simulator import Simulator


def as_values(simulator: Simulator, outputs: Mapping[str, NDArray]) -> NDArray:
    """The outputs of runs, with NaN for the samples that were skipped or given substitutes."""
    count, substitutes = len(next(iter(outputs.values()))), simulator.policy.values
    values = np.hstack([outputs[name].reshape(count, -1) for name in sorted(outputs)])
    if substitutes and simulator.failures:
        substitutes = divided(substitutes, simulator.exponents)
        same = [(outputs[k] == v).reshape(count, -1) for k, v in substitutes.items()]
        values[np.hstack(same).all(axis=1)] = np.nan
    return values


def run_nearby(
    simulator: Simulator, orders: Sequence[Order], advance: Callable[[], None]
) -> dict[int, NDArray]:
    """Each model's values, where a failure stops no estimate. Empty if too many runs fail."""
    tallies: dict[int, Tally] = defaultdict(Tally)
    lenient = (replace(order, tally=tallies[order.model], elsewhere=True) for order in orders)
    try:
        batches = simulator.run(lenient, advance)
    except SampleError:
        return {}
    parts = defaultdict(list)
    for order, batch in zip(orders, batches, strict=True):
        parts[order.model].append(as_values(simulator, batch.outputs))
    return {model: np.vstack(own) for model, own in parts.items()}


def differences(
    simulator: Simulator,
    orders: Sequence[Order],
    values: Mapping[int, NDArray],
    variable: tuple[str, int],
    step: float,
    advance: Callable[[], None],
) -> dict[int, NDArray]:
    """The slopes of these models' values by one element of a design input.

    The step is forward, and back in the samples that fail there. NaN values have slope 0.
    """
    slopes = {model: np.where(np.isnan(own), 0.0, np.nan) for model, own in values.items()}
    (name, element), design = variable, orders[0].design
    for signed in step, -step:
        value = np.array(design[name], dtype=float)
        start = value.flat[element]
        value.flat[element] += signed
        moved = {**design, name: value if value.ndim else value.item()}
        missing = {model: np.isnan(own) for model, own in slopes.items() if np.isnan(own).any()}
        wanted = [replace(order, design=moved) for order in orders if order.model in missing]
        for model, found in run_nearby(simulator, wanted, advance).items():
            changes = (found - values[model])[missing[model]]
            slopes[model][missing[model]] = changes / (value.flat[element] - start)
        if not any(np.isnan(own).any() for own in slopes.values()):
            return slopes
    raise SampleError(
        f"there is no derivative by {name!r}, as samples that run at this design fail on both "
        f"sides of it. The last failure: {simulator.failures[-1]}",
        simulator.failures[-1],
    )
