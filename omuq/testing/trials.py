"""Runs a case on many seeds, and on more while the verdict may be chance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..estimators.base import SamplingEstimator
from ..estimators.results.result import Result
from ..estimators.storage.cache import DesignCache
from ..mdao.single_design import estimate
from .cases import Case
from .scoring import Score, score

#: The distance between the designs of a chain.
STEP = 0.02
#: On a fixed case, a ratio above this is no chance.
CLEAR_MISS = 2.5

#: Estimates a case's statistic, under the name "s", from a seed.
Method = Callable[[Case, int], Result]


@dataclass(frozen=True)
class Trial:
    """How a method did on one case."""

    case: Case
    seeds: int
    #: Of all the estimates, and with those that warned not held to their errors.
    score: Score
    unwarned: Score
    #: The share of estimates that gave an ``AccuracyWarning``.
    warned: float
    #: The mean cost, over the case's runs.
    cost: float

    def __str__(self) -> str:
        summary = f"{self.score}, warned {self.warned:.0%}, cost {self.cost:.2f}"
        return f"{summary}, {self.seeds} seeds: {self.case}"

    @property
    def passes(self) -> bool:
        """Whether the errors are true, or else those that are not came with a warning."""
        return self.score.passes or (
            self.warned > 0 and self.unwarned.is_safe and not self.score.is_safe
        )


def by_estimator(estimator: SamplingEstimator, low_fidelity: int = 0, designs: int = 1) -> Method:
    """Estimates with so many cheaper models, at the last of a chain of designs."""

    def method(case: Case, seed: int) -> Result:
        problem, cache = case.problem, DesignCache()
        for x in STEP * np.arange(1 - designs, 1):
            result = estimate(
                problem.models[0],
                problem.inputs,
                {"s": case.statistic},
                design={"x": x},
                low_fidelity=problem.models[1 : 1 + low_fidelity],
                estimator=estimator,
                seed=seed,
                cache=cache,
                on_failure="skip" if problem.failing else "raise",
                **case.goal,
            )
        return result

    return method


def trial(method: Method, case: Case, seeds: int, first: int = 0, most: int | None = None) -> Trial:
    """Score so many seeds from the ``first`` on. After a miss they are doubled, up to ``most``.

    On few seeds, a method with true errors can miss the standard by chance.
    """
    results: list[Result] = []
    while True:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            results += [method(case, first + seed) for seed in range(len(results), seeds)]
        estimates, warned = [r["s"] for r in results], [not r.converged for r in results]
        if np.isnan(estimates[0].rmse).all():
            raise ValueError(f"{results[0].method} gives no error, so there is none to check.")
        scores = (score(estimates, case.truth, case.spread, each) for each in (False, warned))
        cost = float(np.mean([result.cost for result in results])) / case.runs
        found = Trial(case, seeds, next(scores), next(scores), float(np.mean(warned)), cost)
        is_clear = not found.warned and found.score.ratio > CLEAR_MISS
        if found.passes or (is_clear and not case.family) or 2 * seeds > (most or seeds):
            return found
        seeds *= 2
