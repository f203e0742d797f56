"""What ``Auto`` achieves: ``python -m tests.benchmarks.auto [heat] [unlike]``.

A cost is in runs of the high-fidelity model, and counts every run. A missed target makes the exit
status 1.
"""

import argparse
import collections
import sys
import time
import warnings

import numpy as np

import omuq
from omuq.testing.scoring import score
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.estimators.methods.paper_studies import HEAT_MEAN, heat_estimate

HEAT_BUDGET, HEAT_RMSE, HEAT_SEEDS = 1000, 0.15, 50
MOST_COST, UNLIKE_SEEDS = 1.3, 20
#: The models all take microseconds. The second Auto is told that they take a minute.
AUTOS = {"quick": omuq.Auto(), "dear": omuq.Auto(run_seconds=60)}


def timed(estimate, seeds):
    """The result of each seed, and the CPU seconds of one."""
    started = time.process_time()
    results = [estimate(seed) for seed in range(seeds)]
    return results, (time.process_time() - started) / seeds


def root_mean_square(values):
    return float(np.sqrt(np.mean(np.square(values))))


def heat(seeds):
    """The mean of the heat problem, with default options."""
    results, seconds = timed(
        lambda seed: heat_estimate(None, seed, budget=HEAT_BUDGET), seeds or HEAT_SEEDS
    )
    estimates = [result["mean"] for result in results]
    error = root_mean_square([estimate.value - HEAT_MEAN for estimate in estimates])
    print(
        f"Heat, {len(results)} seeds: RMSE {error:.3f}, "
        f"reported {root_mean_square([estimate.rmse for estimate in estimates]):.3f}, "
        f"coverage {score(estimates, HEAT_MEAN).coverage:.2f}, "
        f"largest cost {max(result.cost for result in results):g}, {seconds:.1f} s an estimate"
    )
    print(results[0].reason, flush=True)
    return error <= HEAT_RMSE


def at_optimum(problem, estimator, seeds):
    """The mean cost, the real RMSE over the tolerance, the commonest method, and the seconds."""
    design = problem.optimum()
    options = {"design": {"x": design}, "rmse": problem.rmse, "estimator": estimator}
    study = problem.model, problem.inputs, {"s": problem.statistic}
    results, seconds = timed(
        lambda seed: omuq.estimate(*study, seed=seed, **options, **problem.options), seeds
    )
    errors = np.array([result["s"].value - problem.truth(design) for result in results])
    worst = np.sqrt(np.square(errors).mean(axis=0)).max() / problem.rmse
    ((method, _),) = collections.Counter(result.method for result in results).most_common(1)
    return np.mean([result.cost for result in results]), worst, method, seconds


def unlike(seeds):
    """Each problem at its optimum, to its tolerance."""
    columns = [
        f"{name}: {what}" for name in AUTOS for what in ("cost ratio", "error", "method", "s")
    ]
    print("| Problem | Monte Carlo: cost | error |", " | ".join(columns), "|")
    seeds, met = seeds or UNLIKE_SEEDS, True
    for name, problem in PROBLEMS.items():
        plain, error, *_ = at_optimum(problem, omuq.MonteCarlo(), seeds)
        cells = [name, f"{plain:,.0f}", f"{error:.2f}"]
        for estimator in AUTOS.values():
            cost, error, method, seconds = at_optimum(problem, estimator, seeds)
            cells += [f"{cost / plain:.3f}", f"{error:.2f}", method, f"{seconds:.2f}"]
            met &= cost <= MOST_COST * plain
        print("|", " | ".join(cells), "|", flush=True)
    return met


def main():
    parts = {"heat": heat, "unlike": unlike}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--seeds", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore", omuq.FailureWarning)
    met = [parts[name](given.seeds) for name in given.parts or parts]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
