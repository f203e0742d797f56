"""From the derivatives of the runs to those of a statistic and of its error.

The runs are moved a little along their tangents, both ways, and the statistic is computed again.
That runs no model, and serves any statistic, a user's too.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.sample import Sample
from ..core.fitting.evaluations import Evaluations
from ..core.groups import TARGET, Group, target_outputs
from .plan import SamplePlan
from .smoothing import RampedProbability
from .tangents import Tangent

EPSILON = np.finfo(float).eps
#: The bounds on the move, over the size of the design variable.
SHORTEST_MOVE, LONGEST_MOVE = 1e-10, 1e-5
#: A move that changes no output by this share is lost in rounding.
VISIBLE_CHANGE = 1e-11
#: An output is taken to range over at least this share of its size.
LEAST_RANGE = 1e-7
#: A run that moves by this share of the range of the influence values has jumped.
JUMP_SHARE = 0.1


class NoDerivativeError(RuntimeError):
    """A statistic has no derivative that its samples can show."""


def differentiate(
    plan: SamplePlan, groups: Sequence[Group], tangent: Tangent, number: int, size: float
) -> tuple[NDArray, list[Evaluations]]:
    """The slopes of a statistic's value and RMSE, (2, E), and the runs as moved to find them."""
    outputs = {name for term in plan.requests[number].statistic.terms for name in term.outputs}
    move = _move(groups[0], tangent[0][TARGET], outputs, size)
    sides = [Evaluations(_moved(groups, tangent, outputs, sign * move)) for sign in (1, -1)]
    ahead, behind = (plan.fit(side, number) for side in sides)
    with np.errstate(invalid="ignore"):
        changes = ahead.value - behind.value, np.sqrt(ahead.variance) - np.sqrt(behind.variance)
    return np.array(changes) / (2 * move), sides


class Staircase:
    """Watches a term that has few distinct influence values, as a count of events has.

    With continuous inputs, such a term changes mostly by runs that jump from one value to another.
    The slopes of the runs cannot show that.
    """

    def __init__(self, term: Statistic, groups: Sequence[Group], continuous: bool) -> None:
        self.term, pilot = term, groups[0]
        self._ran = pilot.succeeded(TARGET)
        runs = Evaluations(groups).of(term, TARGET).runs[: pilot.count][self._ran]
        runs = runs.reshape(len(runs), -1)
        self._range = np.ptp(runs, axis=0)
        self._suspect = _has_few_values(runs) & continuous
        self._slid = np.zeros_like(self._suspect)
        self._certain = bool(term.jump)
        if isinstance(term, RampedProbability):
            margins = term.term.margin(Sample(target_outputs([pilot])), standardized=True)
            self._certain = bool(((margins == 0).sum(axis=0) > 1).any())

    def watch(self, sides: Sequence[Evaluations]) -> None:
        """Note the elements that moved smoothly between two sets of runs."""
        if self._suspect.any():
            ahead, behind = (side.of(self.term, TARGET) for side in sides)
            change = (ahead.runs - behind.runs)[: len(self._ran)][self._ran]
            jumped = np.abs(change).reshape(len(change), -1).max(axis=0) > JUMP_SHARE * self._range
            self._slid |= (ahead.pooled != behind.pooled).ravel() & ~jumped

    def check(self, name: str) -> None:
        """Refuse, unless the term has shown a slope."""
        if self._certain or (self._suspect & ~self._slid).any():
            raise NoDerivativeError(
                f"statistic {name!r} has no derivative here: {self.term!r} changes in steps, as "
                "runs jump from one value to another. Ask for the Probability that a continuous, "
                "unclipped output passes a limit, or use a driver that needs no derivatives, such "
                "as omuq.BOBYQADriver or omuq.COBYLADriver."
            )


def _has_few_values(runs: NDArray) -> NDArray:
    """Whether each column varies, with no more lone values than repeated ones."""
    differs = np.diff(np.sort(runs, axis=0), axis=0, prepend=-np.inf, append=np.inf) != 0
    distinct, lone = differs[:-1].sum(axis=0), (differs[:-1] & differs[1:]).sum(axis=0)
    return (distinct > 1) & (2 * lone <= distinct)


def _move(pilot: Group, slopes: dict[str, NDArray], outputs: Collection[str], size: float) -> float:
    """Short beside the range of every output, and long beside their rounding."""
    move, ran, visible = np.inf, pilot.succeeded(TARGET), False
    for name in outputs:
        values, speed = pilot.outputs[TARGET][name][ran], np.abs(slopes[name]).max(axis=0)
        magnitude = np.abs(values).max(axis=0)
        extent = np.maximum(np.ptp(values, axis=0), LEAST_RANGE * magnitude)
        distance = np.cbrt(extent) ** 2 * np.cbrt(EPSILON * magnitude)
        moves = (speed > 0) & (distance > 0)
        move = np.min(distance / np.where(moves, speed, 1), where=moves, initial=move)
        visible |= bool((LONGEST_MOVE * size * speed > VISIBLE_CHANGE * magnitude).any())
    # A variable that happens to be near zero tells nothing of its size.
    size = size if visible else max(size, 1.0)
    return float(np.clip(move, SHORTEST_MOVE * size, LONGEST_MOVE * size))


def _moved(
    groups: Sequence[Group], tangent: Tangent, outputs: Collection[str], move: float
) -> list[Group]:
    return [
        replace(
            group,
            outputs={
                source: {name: own[name] + move * slopes[source][name] for name in outputs}
                for source, own in group.outputs.items()
            },
        )
        for group, slopes in zip(groups, tangent, strict=True)
    ]
