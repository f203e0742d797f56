"""SLSQP alone on the adjoint problems: ``python -m tests.benchmarks.adjoint.baselines``.

A run is one model at one point, and a gradient is all its total derivatives there. SLSQP stops when
the objective changes by a hundredth of a tolerance. The number of Sobol' points is chosen with
hindsight, and nothing is charged for that choice or for a check of the result.
"""

import argparse
from typing import NamedTuple

import numpy as np

from tests.benchmarks.adjoint.problems import PROBLEMS, sobol

SEEDS, MISSES_ALLOWED, TOLERANCES_ALLOWED = 5, 1, 2
MOST_POINTS = 8192
#: OpenAeroStruct has no vectorized twin.
MOST_WING_POINTS = 64


class Outcome(NamedTuple):
    points: int
    runs: int
    gradients: int
    gap: float
    violation: float

    @property
    def missed(self):
        return not (self.gap <= TOLERANCES_ALLOWED and self.violation <= TOLERANCES_ALLOWED)

    def __str__(self):
        return (
            f"{self.runs:,} runs + {self.gradients:,} gradients, "
            f"gap {self.gap:+.1f}, violation {self.violation:+.1f}"
        )


def on_fixed_points(problem, samples):
    """SLSQP on the statistics of one fixed sample for each analysis."""

    def responses(x):
        statistics = {}
        for analysis, sample in zip(problem.analyses.values(), samples, strict=True):
            statistics |= analysis.sampled(problem.named(x), *sample)
        return problem.responses(x, statistics)

    precision = problem.reference.unit / 100
    result = problem.minimize(responses, problem.start, precision, problem.final_tolerances)
    count = len(samples[0][1])
    runs, gradients = (count * len(samples) * calls for calls in (result.nfev, result.njev))
    return Outcome(count, runs, gradients, *problem.shortfall(result.x))


def at_the_means(problem):
    """The deterministic optimization. A chance constraint becomes its limit state."""
    return on_fixed_points(problem, [analysis.means for analysis in problem.analyses.values()])


def on_sobol_points(problem, count, seed):
    samples = [
        analysis.points(*sobol(analysis.dimension, count, seed + 1000 * index))
        for index, analysis in enumerate(problem.analyses.values())
    ]
    return on_fixed_points(problem, samples)


def fewest_sobol_points(problem, most=MOST_POINTS):
    """Each seed's outcome at the first power of 2 that is enough, or None if ``most`` is not."""
    for power in range(1, most.bit_length()):
        outcomes = []
        for seed in range(SEEDS):
            outcomes.append(on_sobol_points(problem, 2**power, seed))
            if sum(outcome.missed for outcome in outcomes) > MISSES_ALLOWED:
                break
        else:
            return outcomes
    return None


def main(names):
    for name in names:
        problem = PROBLEMS[name]
        _, objective, unit = problem.reference
        print(f"{name}: optimum {objective:.6g}, one tolerance {unit:.3g}")
        print(f"  at the means: {at_the_means(problem)}")
        most = MOST_WING_POINTS if name == "openaerostruct" else MOST_POINTS
        outcomes = fewest_sobol_points(problem, most)
        if outcomes is None:
            print(f"  {most:,} Sobol' points are not enough", flush=True)
            continue
        *counts, gap, violation = np.median(outcomes, axis=0)
        median = Outcome(*map(int, counts), gap, violation)
        hits = sum(not outcome.missed for outcome in outcomes)
        print(
            f"  {median.points:,} Sobol' points, {hits} of {SEEDS}, medians: {median}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS), help="all, if none is named")
    main(parser.parse_args().names)
