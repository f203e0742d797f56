"""The sheet's optima, and what it costs to find them without omuq.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.sheet [PART ...]``. The parts are
``speed``, ``optima``, ``deterministic`` and ``sobol``. A cost is a number of runs plus gradients.
"""

import sys
import time
from dataclasses import dataclass, field
from functools import cache

import nlopt
import numpy as np
import openmdao.api as om
from scipy import optimize, stats

from omuq_components.sheet import (
    BOUNDS,
    DISTRIBUTIONS,
    MEANS,
    START,
    TOLERANCE,
    Sheet,
    flexibility,
)

#: ``truth(elements, reference_design(elements))``, in J.
ROBUST_OPTIMUM = {100: 5.11517, 1000: 4.90524}
#: ``nominal_compliance(reference_design(elements, tolerance=False, load=False))[0]``, in J.
DETERMINISTIC_OPTIMUM = {100: 3.09328, 1000: 3.10564}

LOWER, UPPER = BOUNDS["thickness"]
#: The limit on the volume, which the start meets exactly.
MEAN_THICKNESS = START["thickness"]
MEAN_LOAD = np.array(MEANS["load"])


def load_rule(random=True):
    """Gauss points and weights, which are exact for the compliance and for its square."""
    if not random:
        return MEAN_LOAD[None], np.ones(1)
    points, weights = np.polynomial.hermite_e.hermegauss(3)
    normal = np.array([(along, across) for along in points for across in points])
    weights = np.outer(weights, weights).ravel()
    return MEAN_LOAD + DISTRIBUTIONS["load"].std() * normal, weights / weights.sum()


def moments(thickness, errors, loads, weights):
    """Mean and std of the compliance, and the gradient of mean + 2 std.

    ``errors`` is (samples, elements). Each sample meets the loads in its row of ``loads``, which
    broadcasts to (samples, points, 2), with ``weights`` of shape (points,).
    """
    matrices, derivatives = zip(*(flexibility(thickness + error) for error in errors), strict=True)
    loads = np.broadcast_to(loads, (len(errors), len(weights), 2))
    values = np.einsum("spi,sij,spj->sp", loads, matrices, loads)
    weights = weights / len(errors)
    mean = np.sum(weights * values)
    std = np.sqrt(np.sum(weights * (values - mean) ** 2))
    influence = weights * (1 + 2 * (values - mean) / (std or 1))
    factors = np.einsum("sp,spi,spj->sij", influence, loads, loads)
    gradient = sum(d.reshape(-1, 4) @ f.ravel() for d, f in zip(derivatives, factors, strict=True))
    return mean, std, gradient


def antithetic_errors(elements, pairs, seed):
    errors = TOLERANCE.rvs((pairs, elements), random_state=np.random.default_rng(seed))
    return np.concatenate([errors, -errors])


def true_moments(elements, thickness, *, tolerance=True, load=True, seed=2024):
    """Mean and std of a design's compliance, with either source of scatter or both."""
    # The elements' errors average out, so a finer sheet needs fewer samples.
    pairs = max(1024, 800_000 // elements)
    errors = antithetic_errors(elements, pairs, seed) if tolerance else np.zeros((1, elements))
    return moments(thickness, errors, *load_rule(load))[:2]


def truth(elements, thickness, **keywords):
    """Mean + 2 std of a design's compliance: exact in the load, and sampled in the tolerance."""
    mean, std = true_moments(elements, thickness, **keywords)
    return float(mean + 2 * std)


def nominal_compliance(thickness):
    """The compliance at the inputs' means, and its gradient."""
    matrix, derivatives = flexibility(thickness)
    return MEAN_LOAD @ matrix @ MEAN_LOAD, derivatives @ MEAN_LOAD @ MEAN_LOAD


def optimality_criteria_step(thickness, gradient):
    """Scale each thickness by a power of its slope, and all of them to fill the volume."""
    # The usual power of 1/2 is for a mean alone. With the std, 0.6 oscillates.
    shape = thickness * np.maximum(-gradient / np.abs(gradient).mean(), 0) ** 0.3
    scale = optimize.brentq(
        lambda s: np.clip(s * shape, LOWER, UPPER).mean() - MEAN_THICKNESS, 0, 99
    )
    return np.clip(scale * shape, LOWER, UPPER)


@cache
def reference_design(elements, *, tolerance=True, load=True):
    """The least mean + 2 std, by optimality criteria on samples that `truth` does not use."""
    stages = [(np.zeros((1, elements)), 200 if tolerance else 2000)]
    if tolerance:
        stages += [
            (antithetic_errors(elements, 32, 0), 100),
            (antithetic_errors(elements, max(512, 200_000 // elements), 1), 30),
        ]
    thickness, rule = np.full(elements, MEAN_THICKNESS), load_rule(load)
    for errors, steps in stages:
        for _ in range(steps):
            thickness = optimality_criteria_step(thickness, moments(thickness, errors, *rule)[2])
    thickness.flags.writeable = False
    return thickness


@dataclass
class Search:
    """An optimization's calls of its objective, and where it ended."""

    values: int = 0
    gradients: int = 0
    #: The cost so far and the objective, at each design that meets the limit on the volume.
    history: list = field(default_factory=list)
    design: np.ndarray | None = None

    @property
    def cost(self):
        return self.values + self.gradients

    def cost_to_reach(self, target):
        return next((cost for cost, value in self.history if value <= target), None)


def minimize(function, elements, method, rtol):
    """Minimize from the start by "SLSQP" or "MMA", until a step gains less than ``rtol``.

    SLSQP's ``ftol`` is ``rtol`` times the first value, and MMA's ``ftol_rel`` is ``rtol``. The
    objective is scaled to start at ``elements``, which brings its curvatures near the 1 that SLSQP
    first assumes. A gradient is counted only when the optimizer asks for it.
    """
    search, start = Search(), np.full(elements, MEAN_THICKNESS)
    scale, last = elements / function(start)[0], {}

    def excess(thickness):
        return thickness.sum() - MEAN_THICKNESS * elements

    def at(thickness):
        if (key := thickness.tobytes()) not in last:
            last.clear()
            last[key] = function(thickness)
            search.values += 1
            if excess(thickness) <= 1e-6 * elements:
                search.history.append((search.cost, last[key][0]))
        return last[key]

    def value(thickness):
        return scale * at(thickness)[0]

    def gradient(thickness):
        slope = scale * at(thickness)[1]
        search.gradients += 1
        return slope

    if method == "SLSQP":
        result = optimize.minimize(
            value,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=[(LOWER, UPPER)] * elements,
            constraints=optimize.LinearConstraint(np.ones(elements), ub=start.sum()),
            options={"ftol": rtol * elements, "maxiter": 1000},
        )
        if not result.success:
            raise RuntimeError(result.message)
        search.design = result.x
        return search

    def objective(thickness, slope):
        result = value(thickness)
        if slope.size:
            slope[:] = gradient(thickness)
        return result

    def constraint(thickness, slope):
        slope[:] = 1
        return excess(thickness)

    mma = nlopt.opt(nlopt.LD_MMA, elements)
    mma.set_min_objective(objective)
    mma.add_inequality_constraint(constraint, 1e-6 * elements)
    mma.set_lower_bounds(LOWER)
    mma.set_upper_bounds(UPPER)
    mma.set_ftol_rel(rtol)
    search.design = mma.optimize(start)
    return search


def deterministic_cost(elements, method, rtol=1e-6):
    """The cost to stop, and to first come within 1% and 0.1% of the deterministic optimum."""
    search, best = minimize(nominal_compliance, elements, method, rtol), DETERMINISTIC_OPTIMUM
    return {
        "runs": search.values,
        "gradients": search.gradients,
        "gap": float(nominal_compliance(search.design)[0] / best[elements] - 1),
        "to 1%": search.cost_to_reach(1.01 * best[elements]),
        "to 0.1%": search.cost_to_reach(1.001 * best[elements]),
    }


def sobol_search(elements, method, points, seed, rtol=1e-4):
    """The true gap and the cost of an optimization on fixed scrambled Sobol' points."""
    # The load matters most, so it takes the first and best two dimensions.
    uniform = stats.qmc.Sobol(2 + elements, rng=seed).random(points)
    loads, errors = DISTRIBUTIONS["load"].ppf(uniform[:, :2]), TOLERANCE.ppf(uniform[:, 2:])

    def objective(thickness):
        mean, std, gradient = moments(thickness, errors, loads[:, None], np.ones(1))
        return mean + 2 * std, gradient

    search = minimize(objective, elements, method, rtol)
    return truth(elements, search.design) / ROBUST_OPTIMUM[elements] - 1, points * search.cost


def fewest_sobol_points(elements, method, seeds=5):
    """The fewest points, from 16, that end within 1% of the optimum, and the cost: as medians."""
    for points in (2**power for power in range(4, 11)):
        searches = [sobol_search(elements, method, points, seed) for seed in range(seeds)]
        gaps, costs = np.transpose(searches)
        listed = ", ".join(f"{gap:.2%}" for gap in sorted(gaps))
        print(f"{elements} {method}, {points} points: cost {np.median(costs):.0f}, gaps {listed}")
        if np.median(gaps) <= 0.01:
            return points, int(np.median(costs))
    raise RuntimeError(f"{points} points are too few.")


def print_speed():
    for elements in 100, 300, 1000, 3000:
        problem = om.Problem(reports=False)
        problem.model.add_subsystem("sheet", Sheet(elements=elements), promotes=["*"])
        problem.setup(mode="rev")
        times = []
        for thickness in np.linspace(1, 2, 51):
            problem["thickness"] = thickness
            start = time.process_time()
            problem.run_model()
            middle = time.process_time()
            problem.compute_totals("compliance", ["thickness", "load"])
            times.append((middle - start, time.process_time() - middle))
        run, totals = 1000 * np.median(times, axis=0)
        print(f"{elements}: a run {run:.2f} ms, compute_totals {totals:.2f} ms")


def print_optima():
    for elements in ROBUST_OPTIMUM:
        robust = reference_design(elements)
        others = {
            "start": np.full(elements, MEAN_THICKNESS),
            "deterministic optimum": reference_design(elements, tolerance=False, load=False),
            "optimum for the load alone": reference_design(elements, tolerance=False),
            "optimum for the tolerance alone": reference_design(elements, load=False),
        }
        best, least = truth(elements, robust), nominal_compliance(others["deterministic optimum"])
        print(f"{elements}: robust optimum {best:.5f}, deterministic optimum {least[0]:.5f}")
        print(f"  on the bounds: {np.mean(robust == LOWER):.0%}, {np.mean(robust == UPPER):.0%}")
        for name, design in others.items():
            value = truth(elements, design)
            print(f"  {name}: {value:.4f}, {value / best - 1:+.2%}")
        for tolerance, load in (False, False), (True, False), (False, True), (True, True):
            mean, std = true_moments(elements, robust, tolerance=tolerance, load=load)
            print(f"  {tolerance=}, {load=}: {mean:.4f} + 2 * {std:.4f} = {mean + 2 * std:.4f}")
        pair = robust, others["deterministic optimum"]
        again = np.array([[truth(elements, x, seed=seed) for x in pair] for seed in range(2, 7)])
        value, gap = again[:, 0].std(ddof=1) / best, np.std(again[:, 1] / again[:, 0], ddof=1)
        print(f"  std of truth over seeds: {value:.3%} of a value, {gap:.3%} in a gap")


def print_deterministic():
    for elements in ROBUST_OPTIMUM:
        for method in "MMA", "SLSQP":
            for rtol in 1e-4, 1e-6:
                print(elements, method, rtol, deterministic_cost(elements, method, rtol))


def print_sobol():
    for elements in ROBUST_OPTIMUM:
        for method in "SLSQP", "MMA":
            fewest_sobol_points(elements, method)


PARTS = {
    "speed": print_speed,
    "optima": print_optima,
    "deterministic": print_deterministic,
    "sobol": print_sobol,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
