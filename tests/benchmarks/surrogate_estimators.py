"""Multilevel and surrogate estimators on their papers' problems.

``python -m tests.benchmarks.surrogate_estimators [heat] [lorenz] [drivetrains]``
"""

import argparse
import time

import numpy as np

import omuq
from omuq.testing.scoring import score
from tests.estimators.methods.paper_studies import (
    HEAT_MEAN,
    HEAT_VARIANCE,
    drivetrain_study,
    heat_estimate,
    lorenz_study,
)

HEAT_BUDGET, ODE_BUDGET = 1000, 700


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def heat(seeds):
    print("Heat: real RMSE, reported RMSE, coverage, variance removed, seconds (median, most)")
    plain = [omuq.MonteCarlo(), omuq.Multifidelity(), omuq.MLBLUE(), omuq.MLMC()]
    controlled = [omuq.MLMC(name) for name in ("cv[0]", "mlcv[0]", "cv", "mlcv")]
    for estimator in [*plain, omuq.SurrogateCV(), *controlled]:
        estimates, seconds = [], []
        for seed in range(10 * seeds if estimator in plain else seeds):
            start = time.process_time()
            estimates.append(heat_estimate(estimator, seed, budget=HEAT_BUDGET)["mean"])
            seconds.append(time.process_time() - start)
        real = rms([estimate.value - HEAT_MEAN for estimate in estimates])
        print(
            f"{estimator!r:26} {real:.3f} {rms([estimate.rmse for estimate in estimates]):.3f} "
            f"{score(estimates, HEAT_MEAN).coverage:.2f} "
            f"{1 - real**2 * HEAT_BUDGET / HEAT_VARIANCE:.2%} "
            f"{np.median(seconds):.2f} {max(seconds):.2f}",
            flush=True,
        )


def gains(name, study, seeds, reference_runs):
    """Monte Carlo's RMSE over CVPC's, on the same seeds, against a far longer estimate."""
    model, inputs, ode, output = study
    statistics = {"mean": omuq.Mean(output), "variance": omuq.Variance(output)}

    def run(estimator, seed, budget=ODE_BUDGET):
        options = {"estimator": estimator, "seed": seed, "budget": budget}
        return omuq.estimate(model, inputs, statistics, **options)

    truth = run(omuq.CVPC(ode, degree=3, sampler="sobol"), 10**6, reference_runs)
    plain = [run(omuq.MonteCarlo(), seed) for seed in range(seeds)]
    for label, estimator in ("Galerkin", omuq.CVPC(ode)), ("regression", omuq.CVPC()):
        results = [run(estimator, seed) for seed in range(seeds)]
        degrees = [result.details.get("degree", 0) for result in results]
        share = np.mean([result.cost_by_model.get("Galerkin", 0) for result in results])
        print(f"{name}, {label}: median degree {np.median(degrees):g}, built for {share:.0f}")
        for key in statistics:
            theirs, ours = (
                np.atleast_1d(rms([result[key].value - truth[key].value for result in side]))
                for side in (plain, results)
            )
            reported = np.atleast_1d(rms([result[key].rmse for result in results]))
            varies = theirs > 0
            for what, ratio in ("gain", theirs), ("reported over real", reported):
                ratio = ratio[varies] / ours[varies]
                shown = ratio if len(ratio) <= 3 else np.quantile(ratio, [0, 0.5, 1])
                print(f"    {key} {what}:", *(f"{number:.3g}" for number in shown), flush=True)


def lorenz(seeds):
    print("Lorenz, at t = 1, 2 and 3")
    for case in "fixed_points", "chaotic":
        gains(case, lorenz_study(case), seeds, 2**18)
    gains("chaotic, t = 3 alone", lorenz_study("chaotic", [3.0]), seeds, 2**18)


def drivetrains(seeds):
    print("Drivetrains: the least, the median and the most over time")
    for name in "launch", "engine_start":
        gains(name, drivetrain_study(name), max(seeds // 2, 2), 2**15)


def main():
    parts = {part.__name__: part for part in (heat, lorenz, drivetrains)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=50)
    given = parser.parse_args()
    for name in given.parts or parts:
        parts[name](given.seeds)


if __name__ == "__main__":
    main()
