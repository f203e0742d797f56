"""Intervals and earlier runs: ``python -m tests.benchmarks.models.knowledge PART [SEEDS]``."""

import sys

import numpy as np
from scipy import optimize, stats

import omuq
from omuq.testing.scoring import score
from omuq_components.cantilever import cantilever
from tests.benchmarks.estimators import horn_estimator, our_designs
from tests.benchmarks.trust_region import spread
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.components.horn.horn_reference import true_risk
from tests.mdao.drivers.driver_studies import (
    CANTILEVER_INPUTS,
    OPTIMAL_AREA,
    cantilever_study,
    true_cantilever_margins,
)

FIRST_SEED, TOLERANCE = 1000, 0.01
SLOW = omuq.Auto(run_seconds=60)
RISK = omuq.Mean("y") + 2 * omuq.Std("y")
NORMALS = {"u": stats.norm(), "v": stats.norm()}
BOX = {"a": (0.0, 3.0), "b": (0.5, 1.5)}


def response(a, b, u, v):
    return {"y": np.sin(a) * b + 0.2 * b * u + 0.3 * np.exp(0.3 * v) * (1 + 0.1 * a)}


def risk(a, b):
    """Its mean + 2 std, from the moments of a lognormal."""
    size, lognormal = 0.3 * (1 + 0.1 * a), stats.lognorm(0.3)
    return np.sin(a) * b + size * lognormal.mean() + 2 * np.hypot(0.2 * b, size * lognormal.std())


def worst_risk():
    """It lies inside one interval, and at an end of the other."""
    return -optimize.minimize(lambda x: -risk(*x), [1.5, 1.0], bounds=[*BOX.values()]).fun


def estimate(inputs, statistic, seed, **options):
    model = omuq.FunctionModel(response, vectorized=True)
    options |= {"estimator": SLOW, "rmse": TOLERANCE, "seed": seed}
    return omuq.estimate(model, inputs, {"risk": statistic}, **options)


def bound(seed):
    intervals = {name: omuq.Interval(*ends) for name, ends in BOX.items()}
    return estimate(NORMALS | intervals, omuq.UpperBound(RISK), seed)


def nested_loop(seed):
    """The costs of a global search over the box, with an estimate at each point."""
    results = []

    def lowered(point):
        design = dict(zip(BOX, point, strict=True))
        results.append(estimate(NORMALS, RISK, seed, design=design))
        return -results[-1]["risk"].value

    optimize.direct(lowered, [*BOX.values()], f_min=-worst_risk(), f_min_rtol=TOLERANCE / 2.5)
    return [result.cost for result in results]


def bounds(seeds):
    results, costs = [*map(bound, seeds)], nested_loop(seeds[0])
    print(f"Bound: cost {spread([own.cost for own in results])}")
    print(score([own["risk"] for own in results], worst_risk()))
    print(f"One estimate: {spread(costs)}; nested loop of {len(costs)}: {sum(costs):.0f}")


def cantilever_runs(count, seed, stiffening=1.0):
    """A Latin hypercube over the bounds, and 3 deviations each way."""
    levels = stats.qmc.LatinHypercube(6, rng=seed).random(count).T
    table = {"width": 1.5 + 2.5 * levels[0], "thickness": 1.5 + 2.5 * levels[1]}
    for (name, own), level in zip(CANTILEVER_INPUTS.items(), levels[2:], strict=True):
        table[name] = own.mean() + own.std() * (6 * level - 3)
    return table | cantilever(**table | {"thickness": stiffening * table["thickness"]})


def cantilever_estimate(prior_runs, seed):
    model = omuq.FunctionModel(cantilever, vectorized=True, prior_runs=prior_runs)
    margin = omuq.Mean("stress_margin") + 3 * omuq.Std("stress_margin")
    options = {"design": {"width": 2.5, "thickness": 3.8}, "estimator": SLOW, "seed": seed}
    return omuq.estimate(model, CANTILEVER_INPUTS, {"m": margin}, rmse=0.005, **options)


def cantilever_search(prior_runs, seed):
    prob = cantilever_study(omuq.TrustRegionDriver(), seed)
    model = omuq.FunctionModel(cantilever, vectorized=True, prior_runs=prior_runs)
    prob.model.uq.options["model"] = model
    success = prob.setup().run_driver().success
    return success, 100 * (prob["area"].item() / OPTIMAL_AREA - 1), prob.model.uq.total_cost


def valley_runs(count, seed, shift=0.0):
    x = stats.qmc.LatinHypercube(2, rng=seed).random(count) * 4.4 - 2.2
    return {"x": x} | PROBLEMS["valley"].function(x + shift)


def valley_search(prior_runs, seed):
    problem = PROBLEMS["valley"]
    model = omuq.FunctionModel(problem.function, vectorized=True, prior_runs=prior_runs)
    prob = problem.study(omuq.TrustRegionDriver(), seed, model=model)
    return prob.run_driver().success, problem.shortfall(prob["x"])[0], prob.model.uq.total_cost


def priors(seeds):
    tables = {"None": None, "200 runs": 1.0, "200 of an outdated model": 1.1}
    for name, stiffening in tables.items():
        given = [stiffening and cantilever_runs(200, seed, stiffening) for seed in seeds]
        results = [*map(cantilever_estimate, given, seeds)]
        errors = score([own["m"] for own in results], true_cantilever_margins(2.5, 3.8)[0])
        print(f"{name}: estimate {spread([own.cost for own in results])}, {errors}")
        valleys = [stiffening and valley_runs(200, seed, stiffening - 1) for seed in seeds[:5]]
        for search, own in (valley_search, valleys), (cantilever_search, given[:5]):
            successes, gaps, costs = np.transpose([*map(search, own, seeds)])
            summary = f"{successes.sum():.0f} succeed, gap {spread(gaps, '.2f')}, {spread(costs)}"
            print(f"  {search.__name__}: {summary}", flush=True)


def designs(seeds):
    """Along one search of the horn."""
    visited = np.array(list(dict.fromkeys(map(tuple, our_designs(seeds[0])))))
    truths = np.array([true_risk(design) for design in visited])
    for count in 1, 20:
        estimator = omuq.InformationReuse(designs=count)
        results = list(map(horn_estimator(estimator, "transpose", seeds[0] + 1), visited))
        cost, errors = sum(r.cost for r in results), score([r["risk"] for r in results], truths)
        print(f"{len(visited)} designs, reusing {count}: {cost:,.0f}, {errors}", flush=True)


if __name__ == "__main__":
    part, *count = sys.argv[1:]
    parts = {own.__name__: own for own in (bounds, priors, designs)}
    parts[part](range(FIRST_SEED, FIRST_SEED + int(*count or [40])))
