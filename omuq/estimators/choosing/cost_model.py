"""Weighs the time that learning takes against the runs that it may save."""

import math
from typing import NamedTuple

from ...models.simulator import Simulator

#: About the seconds that surrogates take to learn, and what each random variable adds to that.
LEARNING_SECONDS, SECONDS_AN_INPUT = 1.0, 0.02
#: What each adds to the time of importance sampling, up to so many.
TAIL_SECONDS_AN_INPUT, TAIL_INPUTS = 0.15, 300
#: The output values, and the samples, that each take as long again.
OUTPUTS_AT_ONCE, SAMPLES_AT_ONCE = 20, 50_000
#: The most that learning may take to make more of a quick model's budget, and the largest budget.
PATIENCE_SECONDS, LARGEST_BUDGET = 10.0, 10_000
#: What a quick model is taken to need for a run, unless it is vectorized.
CALL_SECONDS = 2e-5
MOST_DIMENSIONS = 1000


class CostDecision(NamedTuple):
    """Whether to learn, and a clause that says why."""

    learns: bool
    because: str


class CostModel:
    """Judges by counts, and by one coarse timing unless the ``run_seconds`` are declared."""

    def __init__(self, simulator: Simulator, budget: float, run_seconds: float | None) -> None:
        self._simulator, self._budget, self._declared = simulator, budget, run_seconds

    def is_quick(self, runs: float, of_tail: bool = False) -> bool:
        """Whether learning from so many runs keeps within the allowance of time."""
        return self._learning_seconds(runs, of_tail) <= PATIENCE_SECONDS

    def weigh(self, runs: float, of_tail: bool = False) -> CostDecision:
        """Judge an estimate that would cost so many ``runs`` without learning; perhaps infinite."""
        simulator = self._simulator
        if simulator.space.dimension > MOST_DIMENSIONS:
            return CostDecision(
                False, f"{simulator.space.dimension:,} inputs are too many to learn"
            )
        is_limited, runs = runs >= self._budget, min(runs, self._budget)
        learning = self._learning_seconds(runs, of_tail)
        if is_limited and runs <= LARGEST_BUDGET and learning <= PATIENCE_SECONDS:
            return CostDecision(True, f"the budget of {runs:g} limits the runs")
        if self._declared is not None:
            seconds, because = self._declared, f"a run takes {self._declared:g} s"
        elif simulator.pace.is_slow(simulator.stored):
            return CostDecision(True, "the model is slow")
        else:
            seconds = 0.0 if simulator.is_vectorized else CALL_SECONDS
            because = "plain sampling would take very many runs"
        if runs * seconds > learning:
            return CostDecision(True, because)
        return CostDecision(
            False, "the model is so quick that learning would take longer than its runs"
        )

    def _learning_seconds(self, runs: float, of_tail: bool) -> float:
        simulator = self._simulator
        width = sum(math.prod(shape) for shape in (simulator.shapes or {}).values())
        seconds = LEARNING_SECONDS + SECONDS_AN_INPUT * simulator.space.dimension
        seconds += of_tail * TAIL_SECONDS_AN_INPUT * min(simulator.space.dimension, TAIL_INPUTS)
        # Past some size the runs are only predicted, which is quick beside making them.
        return seconds * (1 + width / OUTPUTS_AT_ONCE) * (1 + min(runs / SAMPLES_AT_ONCE, 1))
