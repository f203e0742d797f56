"""Reliability-based design, judged by line sampling without omuq.

    python -m tests.benchmarks.reliability.designs trust|gradient probability|index|quantile \\
        SEEDS [FIRST [PROBLEM ...]]
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq

LIMIT = stats.norm.sf(3)


class Design(NamedTuple):
    """``margins`` takes the design plus normal noise, or beside it. Failure is above 0."""

    margins: Callable
    cost: Callable
    lower: list
    upper: list
    start: list
    deviations: list
    optimum: float
    means: tuple = ()


def youn_choi(a, b):
    ratios = a**2 * b / 20, (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120, 80 / (a**2 + 8 * b + 5)
    return [1 - ratio for ratio in ratios]


def welded_beam(h, weld, t, b):
    force, length, modulus, shear = 26_688, 355.6, 206_850, 82_740
    radius, direct = np.sqrt(weld**2 + (h + t) ** 2) / 2, force / (np.sqrt(2) * h * weld)
    twist = direct * (length + weld / 2) * radius / (weld**2 / 12 + (h + t) ** 2 / 4)
    buckling = 4.013 * t * b**3 * np.sqrt(modulus * shear) / (6 * length**2)
    buckling *= 1 - t * np.sqrt(modulus / shear) / (4 * length)
    return [
        np.sqrt(direct**2 + direct * twist * weld / radius + twist**2) / 93.77 - 1,
        6 * force * length / (t**2 * b) / 206.85 - 1,
        h / b - 1,
        4 * force * length**3 / (modulus * t**3 * b) / 6.35 - 1,
        1 - buckling / force,
    ]


DESIGNS = {
    "youn_choi": Design(youn_choi, sum, [0, 0], [10, 10], [5, 5], [0.3, 0.3], 6.7289),
    "welded_beam": Design(
        welded_beam,
        lambda d: 6.74135e-5 * d[0] ** 2 * d[1] + 2.93585e-6 * d[2] * d[3] * (355.6 + d[1]),
        [3.175, 1, 1, 1],
        [50.8, 254, 254, 50.8],
        [6.208, 157.82, 210.62, 6.208],
        [0.1693, 0.1693, 0.0107, 0.0107],
        2.5913,
    ),
    # Its objective is the probability, its optimum an index, and its cost must not pass 11.5.
    "least_failure": Design(
        lambda w, t, a, b, r: [6 * a / (w * t**2) + 6 * b / (w**2 * t) - r],
        np.prod,
        [1, 1],
        [6, 6],
        [3, 3],
        [1, 1, 0.15],
        4.573,
        (8, 4, 3),
    ),
}


def margins_of(problem, design, noise):
    if problem.means:
        return np.array(problem.margins(*design, *np.add(problem.means, noise).T))
    return np.array(problem.margins(*(design + noise).T))


class Differentiated(om.ExplicitComponent):
    """A function of ``design`` and maybe ``noise``, with partials by complex step."""

    def __init__(self, function, **inputs):
        super().__init__()
        self.function, self.given = function, inputs

    def setup(self):
        for name, value in self.given.items():
            self.add_input(name, value)
        self.add_output("y", self.function(**self.given))
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        outputs["y"] = self.function(**inputs)


def study(problem, driver, form, seed, start=None):
    start, count = np.array(start or problem.start, float), len(problem.deviations)
    model = Differentiated(
        lambda design, noise: margins_of(problem, design, noise),
        design=start,
        noise=np.zeros(count),
    )
    uq = omuq.EstimatorComp(model=model, seed=seed)
    uq.add_design_input("design", start)
    uq.add_random_input("noise", stats.norm(0, problem.deviations))
    statistic, tolerance, limit = {
        "probability": (omuq.Probability("y", above=0), {"rtol": 0.1}, {"upper": LIMIT}),
        "index": (omuq.ReliabilityIndex("y", above=0), {"rmse": 0.03}, {"lower": 3}),
        "quantile": (omuq.Quantile("y", 1 - LIMIT), {"rmse": 0.002}, {"upper": 0}),
    }[form]
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    cost = Differentiated(lambda design: problem.cost(design), design=start)
    prob.model.add_subsystem("cost", cost, promotes_inputs=["*"])
    prob.model.add_design_var(
        "design", lower=np.array(problem.lower), upper=np.array(problem.upper)
    )
    if problem.means:
        prob.model.add_objective("risk", scaler=-1 if form == "index" else 1)
        prob.model.add_constraint("cost.y", upper=11.5)
    else:
        prob.model.add_objective("cost.y")
        prob.model.add_constraint("risk", **limit)
    uq.add_statistic("risk", statistic, **tolerance)
    return prob.setup()


def chances(problem, design):
    """Each limit state's, along 256 lines in the direction of its slope, out to 6 deviations."""
    deviations = np.array(problem.deviations)
    normal = stats.norm.ppf(stats.qmc.Sobol(len(deviations), rng=0).random(256))
    steps, along, found = np.diag(1e-3 * deviations), np.linspace(-6, 6, 601), []
    for row, slope in enumerate(
        margins_of(problem, design, steps) - margins_of(problem, design, -steps)
    ):
        direction = slope / np.linalg.norm(slope)
        feet = normal - np.outer(normal @ direction, direction)
        scores = (feet[:, None] + along[:, None] * direction).reshape(-1, len(direction))
        values = margins_of(problem, design, scores * deviations)[row].reshape(len(feet), -1)
        roots = [np.interp(0, np.maximum.accumulate(own), along) for own in values]
        found.append(stats.norm.sf(roots).mean())
    return np.array(found)


def main(method, form, count=10, first=100, *names):
    driver = {"trust": omuq.TrustRegionDriver, "gradient": omuq.GradientDriver}[method]
    for name in names or DESIGNS:
        problem, rows, began = DESIGNS[name], [], time.process_time()
        for seed in range(int(first), int(first) + int(count)):
            prob = study(
                problem, driver(max_evaluations=60 if method == "trust" else None), form, seed
            )
            success, design = prob.run_driver().success, prob["design"]
            worst = chances(problem, design).max()
            gap = problem.cost(design) / problem.optimum - 1
            judged = (
                (problem.optimum - stats.norm.isf(worst), 0)
                if problem.means
                else (gap, worst / LIMIT)
            )
            rows.append((success, prob.model.uq.total_cost, prob.model.uq.result.cost, *judged))
        success, costs, checks, gaps, ratios = np.transpose(rows)
        print(
            f"{name:14} {success.sum():.0f}/{len(rows)} succeed, cost {np.median(costs):,.0f} "
            f"({costs.min():,.0f} to {costs.max():,.0f}), check {np.median(checks):,.0f}, gaps "
            f"{gaps.min():.4f} to {gaps.max():.4f}, worst probability over the limit "
            f"{ratios.max():.2f}, {(time.process_time() - began) / len(rows):.1f} s",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
