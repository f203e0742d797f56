"""TrustRegionDriver with its default options: ``python -m tests.benchmarks.trust_region``."""

import argparse
import functools
import time
import warnings

import numpy as np
from scipy import optimize, stats

import omuq
from omuq_components.horn import LOWER, STRAIGHT_FLARE, UPPER
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.mdao.drivers.driver_studies import (
    HORN_INPUTS,
    OPTIMAL_AREA,
    accurate_horn,
    cantilever_study,
    coarse_horn,
    horn_study,
    true_cantilever_margins,
)
from tests.mdao.drivers.learning_studies import study


def spread(values, form=".0f"):
    """The median, and the range."""
    return "{:{f}} ({:{f}} to {:{f}})".format(*np.quantile(values, [0.5, 0, 1]), f=form)


def run(prob):
    """Whether it succeeded, its cost, and its seconds."""
    start = time.process_time()
    success = prob.run_driver().success
    return success, prob.model.uq.total_cost, time.process_time() - start


def timed(function, seconds):
    @functools.wraps(function)
    def wrapper(**inputs):
        start = time.process_time()
        outputs = function(**inputs)
        seconds.append(time.process_time() - start)
        return outputs

    return wrapper


def misleading_horn(half_widths, wave_number, upper_impedance, lower_impedance):
    """The coarse horn of another shape, so that its optimum is elsewhere."""
    shifted = np.clip(half_widths + 0.1 * np.cos(np.pi * np.arange(6)), LOWER, UPPER)
    return coarse_horn(shifted, wave_number, upper_impedance, lower_impedance)


def horn(seeds):
    cheap = {"none": [], "reduced basis": [coarse_horn], "misleading": [misleading_horn]}
    for name, functions in cheap.items():
        rows = []
        for seed in range(seeds):
            prob, seconds = horn_study(omuq.TrustRegionDriver(), seed), []
            high, *low = (
                omuq.FunctionModel(timed(f, seconds), vectorized=True, cost=1 / 40 if n else None)
                for n, f in enumerate([accurate_horn, *functions])
            )
            prob.model.uq.options.update({"model": high, "low_fidelity": low, "estimator": None})
            success, cost, total = run(prob.setup())
            gap = true_risk(prob["half_widths"]) - OPTIMAL_RISK
            rows.append((success, gap, cost, total - sum(seconds)))
        successes, gaps, costs, own = np.transpose(rows)
        print(
            f"Horn, low fidelity {name}: {successes.sum():.0f} succeed, gap {spread(gaps, '.5f')}, "
            f"cost {spread(costs)}, own seconds {spread(own)}",
            flush=True,
        )


def fixed_points(seeds):
    """SciPy's COBYQA on 16 Sobol' points."""
    rows = []
    for seed in range(seeds):
        levels = stats.qmc.Sobol(3, rng=seed).random(16).T
        samples = [d.ppf(level) for d, level in zip(HORN_INPUTS.values(), levels, strict=True)]

        def risk(half_widths, samples=samples):
            values = accurate_horn(half_widths, *samples)["reflection"]
            return values.mean() + 3 * values.std(ddof=1)

        bounds = optimize.Bounds(LOWER, UPPER)
        found = optimize.minimize(risk, STRAIGHT_FLARE, method="COBYQA", bounds=bounds)
        rows.append((true_risk(found.x) - OPTIMAL_RISK, 16 * found.nfev))
    gaps, costs = np.transpose(rows)
    print(f"Horn, COBYQA on 16 points: gap {spread(gaps, '.5f')}, cost {spread(costs)}")


def cantilever(seeds):
    rows = []
    for seed in range(seeds):
        success, cost, _ = run(prob := cantilever_study(omuq.TrustRegionDriver(), seed))
        margin = max(true_cantilever_margins(prob["width"], prob["thickness"]))
        rows.append((success, prob["area"].item() / OPTIMAL_AREA - 1, margin, cost))
    successes, areas, margins, costs = np.transpose(rows)
    print(
        f"Cantilever: {successes.sum():.0f} succeed, area {spread(areas, '+.3%')}, "
        f"worse true margin {spread(margins, '+.5f')}, cost {spread(costs)}"
    )


def unlike(seeds):
    print("Successes, gap and violation in tolerances, cost, and seconds")
    for name, problem in PROBLEMS.items():
        rows = []
        for seed in range(seeds):
            ending = run(prob := problem.study(omuq.TrustRegionDriver(), seed))
            rows.append((*ending, *problem.shortfall(prob["x"])))
        successes, costs, seconds, gaps, violations = np.transpose(rows)
        print(
            f"{name:16} {successes.sum():.0f} {spread(gaps, '.2f')} {violations.max():.2f} "
            f"{spread(costs)} {np.median(seconds):.0f}",
            flush=True,
        )


def creases(seeds):
    print("A sharp kink across a gentle slope: ending, gap in tolerances, and cost")
    shapes = {
        "30 |x|, linear": (30, lambda y: 0.02 * (y + 3), lambda x: 0.1),
        "300 |x|, linear": (300, lambda y: 0.02 * (y + 3), lambda x: 0.1),
        "30 |x|, curved": (30, lambda y: 0.03 * (y + 1) ** 2, lambda x: 0.1 * x),
    }
    for name, shape in shapes.items():

        def crease(x, u, shape=shape):
            across, along, scatter = shape
            return {"y": across * np.abs(x[0] - 0.3) + along(x[1]) + scatter(x[0]) * u}

        for seed in range(seeds):
            success, cost, _ = run(prob := study(crease, (-3, 3), seed=seed))
            print(f"{name:16} {success} {crease(prob['x'], 0)['y'] / 0.01:.1f} {cost:.0f}")


def main():
    every = horn, fixed_points, cantilever, unlike, creases
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=10, help="the check takes 20 times as many")
    given = parser.parse_args()
    warnings.simplefilter("ignore", omuq.FailureWarning)
    for name in given.parts or parts:
        parts[name](given.seeds)


if __name__ == "__main__":
    main()
