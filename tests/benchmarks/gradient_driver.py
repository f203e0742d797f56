"""``GradientDriver`` on the unlike problems, the sheet and the wing, judged without omuq.

    python -m tests.benchmarks.gradient_driver unlike|sheet|size|wing|wing-coarse-help [seeds]
    python -m tests.benchmarks.gradient_driver wing-baseline POINTS [seed]
    python -m tests.benchmarks.gradient_driver optimizers    # needs pyOptSparse

A cost counts runs and gradients alike, the final check included.
"""

import itertools
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import openmdao.api as om
from scipy import optimize, stats

import omuq
from omuq_components import wing
from omuq_examples.sheet import robust_sheet
from omuq_examples.wing import robust_wing
from tests.benchmarks.adjoint.problems import PROBLEMS
from tests.benchmarks.models import sheet

WING_OUTPUTS = ["drag", "stress_margin"]


def summary(costs):
    return f"cost {np.median(costs):,.0f} ({min(costs):,.0f} to {max(costs):,.0f})"


def unlike(seeds, optimizer=lambda: None, names=PROBLEMS):
    for name in names:
        problem, rows = PROBLEMS[name], []
        for seed in seeds:
            prob = problem.study(omuq.GradientDriver(optimizer=optimizer()), seed)
            success = prob.run_driver().success
            rows.append((success, problem.cost(prob), *problem.shortfall(problem.design(prob))))
        success, costs, gaps, violations = np.transpose(rows)
        false = (success > 0) & (np.maximum(gaps, violations) > 2)
        print(
            f"{name:18} {success.sum():.0f}/{len(rows)} succeed, {false.sum()} falsely, "
            f"{summary(costs)}, gap {np.median(gaps):.1f} (worst {gaps.max():.1f}), "
            f"worst violation {violations.max():.1f}",
            flush=True,
        )


def optimizers(seeds):
    choices = {
        "SciPy's SLSQP": lambda: om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False),
        "pyOptSparse's SLSQP": lambda: om.pyOptSparseDriver(optimizer="SLSQP", print_results=False),
        "IPOPT": lambda: om.pyOptSparseDriver(optimizer="IPOPT", print_results=False),
    }
    for label, optimizer in choices.items():
        print(label)
        unlike(seeds, optimizer, ["cantilever", "sellar", "equality_reactors", "stepped_beam"])


def sheets(seeds):
    for elements in 100, 1000:
        costs, gaps, statuses = [], [], []
        for seed in seeds:
            prob = robust_sheet(omuq.GradientDriver(), elements, seed=seed)
            statuses.append(prob.run_driver().exit_status)
            costs.append(prob.model.uq.total_cost)
            gaps.append(
                sheet.truth(elements, prob["thickness"]) / sheet.ROBUST_OPTIMUM[elements] - 1
            )
        listed = " ".join(f"{gap:.2%}" for gap in sorted(gaps))
        print(f"{elements} elements: {set(statuses)}, {summary(costs)}, gaps {listed}", flush=True)


def size(seeds):
    """Each size in a process of its own. The model's time is part of the figure."""
    for elements, seed in itertools.product((100, 300, 1000, 3000), seeds):
        command = [sys.executable, "-m", __spec__.name, "one-size", str(elements), str(seed)]
        subprocess.run(command, check=True)


def one_size(elements, seed):
    began, prob = time.process_time(), robust_sheet(omuq.GradientDriver(), elements, seed=seed)
    status, seconds = prob.run_driver().exit_status, time.process_time() - began
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    cost = prob.model.uq.total_cost
    print(f"{elements} elements: {status}, cost {cost:,.0f}, {seconds:.1f} s, {memory:,.0f} MB")


def wing_problem():
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("wing", wing.Wing(mesh="medium"), promotes=["*"])
    return prob.setup()


def wing_points(count, seed):
    levels = stats.qmc.Sobol(len(wing.DISTRIBUTIONS), rng=seed).random(count).T
    return np.array(
        [d.ppf(own) for d, own in zip(wing.DISTRIBUTIONS.values(), levels, strict=True)]
    ).T


def wing_run(prob, design, point):
    for name, value in [*design.items(), *zip(wing.DISTRIBUTIONS, point, strict=True)]:
        prob[name] = value
    prob.run_model()
    return np.concatenate([prob[name].ravel() for name in WING_OUTPUTS])


def wing_truth(design):
    """Mean + 2 std of the drag and of the worst margin, by a quadratic through 64 other runs."""
    prob, points, many = wing_problem(), wing_points(64, 2013), wing_points(2**15, 2014)
    values = np.array([wing_run(prob, design, point) for point in points])

    def terms(rows):
        rows = np.c_[np.ones(len(rows)), (rows - many.mean(axis=0)) / many.std(axis=0)]
        return np.column_stack(
            [a * b for a, b in itertools.combinations_with_replacement(rows.T, 2)]
        )

    predicted = terms(many) @ np.linalg.lstsq(terms(points), values)[0]
    risk = predicted.mean(axis=0) + 2 * predicted.std(axis=0)
    return f"true drag {risk[0]:,.0f} N, worst margin {risk[1:].max():+.4f}"


def wings(seeds, **options):
    for seed in seeds:
        prob = robust_wing(omuq.GradientDriver(), seed=seed, **options)
        status, uq = prob.run_driver().exit_status, prob.model.uq
        truth = wing_truth({name: prob[name] for name in wing.BOUNDS})
        print(
            f"seed {seed}: {status}, cost {uq.total_cost:.0f}, {uq.result['drag']}, {truth}",
            flush=True,
        )


def wing_baseline(count, seed):
    """SLSQP on so many fixed Sobol' points, or with 1 at the inputs' means."""
    prob, counts, known = wing_problem(), [0, 0], {}
    points = (
        wing_points(count, seed) if count > 1 else np.array([list(wing.problem.MODES.values())])
    )
    sizes = [len(wing.START[name]) for name in wing.BOUNDS]
    lower, upper = np.repeat(list(wing.BOUNDS.values()), sizes, axis=0).T
    start = np.concatenate([wing.START[name] for name in wing.BOUNDS])

    def named(x):
        return dict(zip(wing.BOUNDS, np.split(x, np.cumsum(sizes)[:-1]), strict=True))

    def responses(x, slopes):
        """The drag in hundreds of N, and the margins in hundredths."""
        if (key := (x.tobytes(), slopes)) not in known:
            values, totals = [], []
            for point in points:
                values.append(wing_run(prob, named(x), point))
                if slopes:
                    totals.append(prob.compute_totals(WING_OUTPUTS, [*wing.BOUNDS], "array").copy())
            counts[slopes] += count
            mean, std = np.mean(values, axis=0), np.std(values, axis=0, ddof=count > 1)
            weights = 1 / count + 2 * (values - mean) / max(count - 1, 1) / np.maximum(std, 1e-300)
            found = np.einsum("no,nov->ov", weights, totals) if slopes else mean + 2 * std
            known[key] = (found.T * np.r_[0.01, np.full(len(mean) - 1, 100.0)]).T
        return known[key]

    changes = np.diff(np.eye(len(start)), axis=0)[sizes[0] :]
    limit = wing.MAX_THICKNESS_CHANGE
    found = optimize.minimize(
        lambda x: responses(x, False)[0],
        start,
        jac=lambda x: responses(x, True)[0].copy(),
        method="SLSQP",
        bounds=optimize.Bounds(lower, upper),
        constraints=[
            optimize.LinearConstraint(np.delete(changes, sizes[1] - 1, axis=0), -limit, limit),
            optimize.NonlinearConstraint(
                lambda x: responses(x, False)[1:], -np.inf, 0, lambda x: responses(x, True)[1:]
            ),
        ],
        options={"ftol": 1e-3, "maxiter": 60},
    )
    truth = wing_truth(named(found.x))
    print(f"{count} points: {counts} runs and gradients, {100 * found.fun:,.0f} N, {truth}")


def main(part, count=5, first=100):
    seeds = range(first, first + count)
    parts = {
        "unlike": lambda: unlike(seeds),
        "optimizers": lambda: optimizers(seeds),
        "sheet": lambda: sheets(seeds),
        "size": lambda: size(seeds),
        "one-size": lambda: one_size(count, first),
        "wing": lambda: wings(seeds, low_fidelity=[]),
        "wing-coarse-help": lambda: wings(seeds),
        "wing-baseline": lambda: wing_baseline(count, first),
    }
    parts[part]()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1], *map(int, sys.argv[2:]))
