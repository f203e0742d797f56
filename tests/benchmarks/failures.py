"""Models whose runs fail, and are skipped: ``python -m tests.benchmarks.failures``."""

import argparse
import warnings

import numpy as np
from scipy import stats

import omuq
from omuq_components.cantilever import cantilever
from tests.benchmarks.trust_region import spread
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.mdao.drivers.driver_studies import OPTIMAL_AREA, cantilever_study

INPUTS = {"u": stats.norm(np.zeros(3), 1)}
TOLERANCE = 0.04


def whim(u):
    """A number from 0 to 1 that owes nothing to where the inputs lie."""
    return (u[:, 0] + np.pi * u[:, 1]) * 1e6 % 1


#: The samples that fail.
FAILURES = {
    "none": lambda u: whim(u) > 1,
    "3% at random": lambda u: whim(u) < 0.03,
    "20% at random": lambda u: whim(u) < 0.2,
    "the highest 3%": lambda u: output(u) > 2.62,
    "3% by one input": lambda u: u[:, 0] > 1.88,
    "20% by one input": lambda u: u[:, 0] > 0.84,
    "both kinds": lambda u: (u[:, 0] > 1.3) | (whim(u) < 0.05),
    "half of the highest 16%": lambda u: (u[:, 0] > 1) & (whim(u) < 0.5),
}


def output(u):
    return u[:, 0] + 0.6 * u[:, 1] + 0.2 * u[:, 2] ** 2 + 0.2 * np.sin(u[:, 0] * u[:, 1])


def true_mean(fails):
    u = stats.norm.ppf(stats.qmc.Sobol(3, rng=0).random(2**20).clip(1e-12))
    return output(u)[~fails(u)].mean()


def estimate(fails, method, seed):
    """The mean over the samples that succeed, with a surrogate or a cheap model as the control."""
    model = omuq.FunctionModel(
        lambda u: {"y": np.where(fails(u), np.nan, output(u))}, vectorized=True
    )
    cheap = omuq.FunctionModel(
        lambda u: {"y": output(u) + 0.1 * np.cos(3 * u[:, 1])}, vectorized=True, cost=0.01
    )
    options = {"low_fidelity": [cheap]} if method == "Multifidelity" else {}
    options |= {"estimator": getattr(omuq, method)(), "on_failure": "skip"}
    return omuq.estimate(model, INPUTS, {"m": omuq.Mean("y")}, rmse=TOLERANCE, seed=seed, **options)


def errors(seeds, methods=("SurrogateCV", "Multifidelity")):
    print("Real over reported RMSE, coverage, share off by 4 RMSE, and cost")
    for method in methods:
        for name, fails in FAILURES.items():
            results, truth = [estimate(fails, method, seed) for seed in seeds], true_mean(fails)
            real, told = np.transpose([(r["m"].value - truth, r["m"].rmse) for r in results])
            ends = np.array([r["m"].interval() for r in results])
            print(
                f"{method:14} {name:24} {np.hypot.reduce(real) / np.hypot.reduce(told):.2f} "
                f"{np.mean((ends[:, 0] < truth) & (truth < ends[:, 1])):.2f} "
                f"{np.mean(abs(real) > 4 * told):.0%} {spread([r.cost for r in results])}",
                flush=True,
            )


def flaky_cantilever_study(seed):
    """Each run fails with a chance of 3%."""
    rng = np.random.default_rng(seed)

    def flaky(width, thickness, yield_stress, modulus, horizontal_load, vertical_load):
        own = cantilever(width, thickness, yield_stress, modulus, horizontal_load, vertical_load)
        lost = rng.random(len(modulus)) < 0.03
        return {name: np.where(lost, np.nan, values) for name, values in own.items()}

    prob = cantilever_study(omuq.TrustRegionDriver(), seed)
    model = omuq.FunctionModel(flaky, vectorized=True)
    prob.model.uq.options.update({"model": model, "on_failure": "skip"})
    return prob.setup()


def searches(seeds):
    problem = PROBLEMS["failing_samples"]
    cases = {
        "Cantilever": (flaky_cantilever_study, lambda p: 100 * (p["area"][0] / OPTIMAL_AREA - 1)),
        "failing_samples": (
            lambda seed: problem.study(omuq.TrustRegionDriver(), seed),
            lambda prob: problem.shortfall(prob["x"])[0],
        ),
    }
    print("Successes, gap in percent or in tolerances, and cost")
    for name, (study, gap) in cases.items():
        rows = [(p.run_driver().success, gap(p), p.model.uq.total_cost) for p in map(study, seeds)]
        successes, gaps, costs = np.transpose(rows)
        print(f"{name:16} {successes.sum():.0f} {spread(gaps, '.2f')} {spread(costs)}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["errors", "searches"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=10)
    given = parser.parse_args()
    warnings.simplefilter("ignore", omuq.FailureWarning)
    globals()[given.part](range(given.first, given.first + given.seeds))


if __name__ == "__main__":
    main()
