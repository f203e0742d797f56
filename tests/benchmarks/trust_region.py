"""TrustRegionDriver with its default options: ``python -m tests.benchmarks.trust_region``."""

import argparse
import functools
import time
import warnings
from dataclasses import replace

import numpy as np
from scipy import optimize, stats

import omuq
from omuq_components.horn import LOWER, STRAIGHT_FLARE, UPPER
from tests.benchmarks.reliability import designs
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


def horn(seeds, names=None):
    cheap = {"none": [], "reduced basis": [coarse_horn], "misleading": [misleading_horn]}
    for name in names or cheap:
        functions, rows = cheap[name], []
        for seed in seeds:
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
    for seed in seeds:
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
    for seed in seeds:
        success, cost, _ = run(prob := cantilever_study(omuq.TrustRegionDriver(), seed))
        margin = max(true_cantilever_margins(prob["width"], prob["thickness"]))
        rows.append((success, prob["area"].item() / OPTIMAL_AREA - 1, margin, cost))
    successes, areas, margins, costs = np.transpose(rows)
    print(
        f"Cantilever: {successes.sum():.0f} succeed, area {spread(areas, '+.3%')}, "
        f"worse true margin {spread(margins, '+.5f')}, cost {spread(costs)}"
    )


def unlike(seeds, names=PROBLEMS):
    print("Successes, gap and violation in tolerances, cost, and seconds")
    for name in names:
        problem, rows = PROBLEMS[name], []
        for seed in seeds:
            ending = run(prob := problem.study(omuq.TrustRegionDriver(), seed))
            rows.append((*ending, *problem.shortfall(prob["x"])))
        successes, costs, seconds, gaps, violations = np.transpose(rows)
        print(
            f"{name:16} {successes.sum():.0f} {spread(gaps, '.2f')} {violations.max():.2f} "
            f"{spread(costs)} {np.median(seconds):.0f}",
            flush=True,
        )


def own_time(seeds):
    """Of a constraint with 1,000 entries, on five variables."""
    arms, owners = np.linspace(1, 0.1, 1000), np.arange(1000) // 200

    def stresses(x, u):
        return {
            "y": (arms * (1 + 0.1 * u[:, :1]) + arms**2 * (0.5 + 0.1 * u[:, 1:])) / x[owners] ** 2
        }

    wide = replace(
        PROBLEMS["stepped_beam"], function=stresses, start=np.full(5, 1.8), price=np.ones(5)
    )
    beam = functools.partial(designs.study, designs.DESIGNS["welded_beam"], form="probability")
    for name, build in {"1,000 entries": wide.study, "Welded beam": beam}.items():
        rows = []
        for seed in seeds:
            success, cost, seconds = run(prob := build(driver=omuq.TrustRegionDriver(), seed=seed))
            rows.append((success, cost, seconds / prob.driver.iter_count))
        successes, costs, seconds = np.transpose(rows)
        print(f"{name}: {successes.sum():.0f} succeed, {spread(costs)}, s {spread(seconds, '.2f')}")


def main():
    every = horn, fixed_points, cantilever, unlike, own_time
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=100, help="omuq was tuned on those under 100")
    parser.add_argument("--only", nargs="*", help="the names of some problems, or of cheap horns")
    given = parser.parse_args()
    warnings.simplefilter("ignore", omuq.FailureWarning)
    for name in given.parts or parts:
        parts[name](range(given.first, given.first + given.seeds), *[given.only] * bool(given.only))


if __name__ == "__main__":
    main()
