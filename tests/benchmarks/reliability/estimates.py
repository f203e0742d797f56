"""Probabilities of failure to 10%, with all runs counted.

python -m tests.benchmarks.reliability.estimates auto|mfis|subset SEEDS [FIRST [PROBLEM ...]]
python -m tests.benchmarks.reliability.estimates form
python -m tests.benchmarks.reliability.estimates openturns    # needs OpenTURNS
"""

import importlib
import sys
import time
import warnings

import numpy as np

import omuq
from tests.benchmarks.reliability.problems import BAND, PROBLEMS, PUBLISHED, THIN_BAND

ESTIMATORS = {
    "auto": lambda: omuq.Auto(run_seconds=60),
    "mfis": omuq.MFIS,
    "subset": omuq.SubsetSimulation,
}
CASES = {name: (own, None) for name, own in PROBLEMS.items()} | {"thin_band": (THIN_BAND, BAND)}


def sampled(method, seeds, names):
    for name in names or CASES:
        (problem, statistic), rows, began = CASES[name], [], time.process_time()
        for seed in seeds:
            result = problem.estimate(ESTIMATORS[method](), statistic, rtol=0.1, seed=seed)
            own, (low, high) = result["p"], result["p"].interval()
            covers = low <= problem.truth <= high
            rows.append(
                (own.value - problem.truth, own.rmse, covers, result.cost, result.converged)
            )
        errors, rmses, covers, costs, converged = np.transpose(rows)
        print(
            f"{name:14} runs {np.median(costs):,.0f} ({costs.min():,.0f} to {costs.max():,.0f}), "
            f"real over reported {np.linalg.norm(errors) / np.linalg.norm(rmses):.2f}, "
            f"coverage {covers.mean():.2f}, beyond 4 RMSE {np.sum(abs(errors) > 4 * rmses)}, "
            f"converged {converged.sum():.0f}, RMSE {np.median(rmses) / problem.truth:.1%}, "
            f"{(time.process_time() - began) / len(rows):.1f} s",
            flush=True,
        )


def approximations():
    for name, (problem, statistic) in CASES.items():
        form, sorm = (problem.estimate(own(), statistic) for own in (omuq.FORM, omuq.SORM))
        found = (f"{r['p'].value / problem.truth:.3g} ({r.cost:,.0f})" for r in (form, sorm))
        print(f"{name:14}", *found, [round(point.index, 4) for point in form["p"].design_points])


def openturns():
    """Abdo-Rackwitz with differences from the means, and subset simulation with 5,000 a level."""
    # It is no dependency, even of the tests.
    ot = importlib.import_module("openturns")

    def marginal(own):
        kind, mean, std = own.dist.name, own.mean(), own.std()
        if kind == "lognorm":
            return ot.LogNormalMuSigma(mean, std).getDistribution()
        return ot.Normal(mean, std) if kind == "norm" else ot.Exponential(1 / mean)

    for name, problem in PUBLISHED.items():
        inputs = ot.JointDistribution([*map(marginal, problem.marginals)])
        runs = set()

        def limit_state(x, problem=problem, runs=runs):
            runs.update(map(tuple, x := np.array(x)))
            return problem.limit_state(*x.T)[:, None]

        model = ot.PythonFunction(inputs.getDimension(), 1, func_sample=limit_state)
        steps = 1e-5 * np.array(inputs.getStandardDeviation())
        model.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, model.getEvaluation()))
        vector = ot.CompositeRandomVector(model, ot.RandomVector(inputs))
        event, solver = ot.ThresholdEvent(vector, ot.Less(), 0.0), ot.AbdoRackwitz()
        solver.setStartingPoint(inputs.getMean())
        try:
            (form := ot.FORM(solver, event)).run()
            found = f"{form.getResult().getGeneralisedReliabilityIndex():.4f} ({len(runs)})"
        except (RuntimeError, TypeError):
            found = "fails"
        subset = ot.SubsetSampling(event)
        subset.setMaximumOuterSampling(1)
        subset.setBlockSize(5000)
        subset.run()
        spread = subset.getResult().getCoefficientOfVariation()
        print(f"{name:14} FORM {found}, subset {5000 * subset.getStepsNumber():,} to {spread:.0%}")


def main(part, count=30, first=100, *names):
    if part in ESTIMATORS:
        return sampled(part, range(int(first), int(first) + int(count)), names)
    return {"form": approximations, "openturns": openturns}[part]()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
