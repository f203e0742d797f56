"""What a driver may change in an EstimatorComp between two runs of the model."""

import contextlib
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ...estimators.visit import Method


@dataclass
class Steering:
    """The defaults leave the component as the user declared it."""

    #: Multiplies every tolerance. Convergence is still judged by the user's own.
    tolerance_factor: float = 1.0
    #: Whether each design not in ``checked`` is estimated anew, from no earlier run.
    fresh: bool = False
    checked: set[Hashable] = field(default_factory=set)
    #: Whether a driver is trying designs, and whether the user has been told of failed samples.
    searching: bool = False
    told_of_failures: bool = False
    #: Designs that are tried under the same number have the same samples.
    draw: int | None = None
    #: If a list, it takes the errors of derivatives, which OpenMDAO would raise on one rank alone.
    held_errors: list[Exception] | None = None
    #: Added to the outputs of these statistics, to see how their errors travel downstream.
    offsets: dict[str, NDArray] = field(default_factory=dict)
    #: Gives a component's statistics at a design in place of its estimator, from a surrogate.
    predict: Callable[[Any, Mapping[str, Any]], Mapping[str, NDArray]] | None = None
    #: Gives their partials there, by statistic and design input.
    partials: Callable[[Any, Mapping[str, Any]], Mapping[tuple[str, str], NDArray]] | None = None
    #: Gives what is to spend the runs of a component's fresh estimate, in place of its estimator.
    check: Callable[[Any, Mapping[str, Any]], Method | None] | None = None


@contextlib.contextmanager
def steer(components: Collection[Any], **fields: Any) -> Iterator[None]:
    """Set these fields of the components' steering for a block, and then back to the defaults."""
    for component in components:
        vars(component._steering).update(fields)
    try:
        yield
    finally:
        for component in components:
            vars(component._steering).update({name: getattr(Steering, name) for name in fields})
