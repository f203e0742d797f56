"""The studies of the aircraft and the wing: ``python -m tests.benchmarks.applications [PART]``."""

import argparse
import contextlib
import importlib
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import openmdao.api as om

import omuq
from omuq_components.aircraft import CONFIGURATIONS
from omuq_components.wing import START

sys.path.insert(0, str(Path(__file__).parents[2] / "examples"))
aircraft_example, wing_example = map(importlib.import_module, ["aircraft", "wing"])


class Spent(Exception):
    pass


def stop_at(uq, cost):
    """Ends a search that has no budget of its own."""
    compute = uq.compute

    def metered(*variables):
        if uq.total_cost >= cost:
            raise Spent
        compute(*variables)

    uq.compute = metered


def describe_wing(result):
    worst = result["stress"].value.argmax()
    return (
        f"drag {result['drag'].value:,.0f} +/- {result['drag'].rmse:.0f}, worst stress margin "
        f"{result['stress'].value[worst]:+.3f} +/- {result['stress'].rmse[worst]:.3f}"
    )


def fresh_wing(design):
    prob = wing_example.robust_wing(None, seed=1, low_fidelity=[], estimator=omuq.SurrogateCV())
    for name in START:
        prob[name] = design[name]
    prob.run_model()
    return describe_wing(prob.model.uq.result)


def wing(cost):
    """The example's study, on two workers."""
    print("Start:", fresh_wing(START), flush=True)
    prob = wing_example.robust_wing(omuq.TrustRegionDriver(budget=cost), workers=2)
    start = time.perf_counter()
    outcome, uq = prob.run_driver(), prob.model.uq
    minutes = (time.perf_counter() - start) / 60
    print(f"{outcome.exit_status}, cost {uq.total_cost:,.0f}, {minutes:.0f} minutes")
    print("Its check:", describe_wing(uq.result))
    print("Another seed:", fresh_wing(prob), flush=True)


def wing_by_cobyla(cost):
    """The thesis's recipes for the same cost: the best design that each took to be feasible."""
    recipes = {"low_fidelity": [], "estimator": omuq.InformationReuse()}, {}
    for options in recipes:
        options = {"estimator": omuq.Combined()} | options
        prob = wing_example.robust_wing(omuq.COBYLADriver(), **options)
        stop_at(uq := prob.model.uq, cost)
        with contextlib.suppress(Spent):
            prob.run_driver()
        print(f"{options['estimator']}: {len(uq.history)} designs, cost {uq.total_cost:,.0f}")
        feasible = [result for result in uq.history if is_feasible_wing(result)]
        best = min(feasible, key=lambda result: result["drag"].value)
        print("  Its best:", describe_wing(best))
        print("  On fresh samples:", fresh_wing(best.design), flush=True)


def is_feasible_wing(result):
    changes = [np.diff(result.design[f"{part}_thickness"]) for part in ("spar", "skin")]
    return result["stress"].value.max() <= 0 and np.abs(changes).max() <= 2 + 1e-6


def aircraft(_):
    """The D8 with a deviation to spare, by the trust region and by the thesis's recipe."""
    aircraft_example.main(quick=False)


def sweeps(_):
    """Seven points from 0 to 3 deviations, as a sweep and each alone, with no extra statistics."""
    values = np.linspace(0, 3, 7)
    for name in CONFIGURATIONS:

        def build(deviations, cache, name=name):
            driver = omuq.TrustRegionDriver()
            return aircraft_example.robust_aircraft(name, driver, deviations, cache=cache)

        alone = []
        for value in values:
            (prob := build(value, omuq.DesignCache())).run_driver()
            alone.append(prob.model.uq.total_cost)
        front = omuq.pareto_sweep(build, values)
        print(f"{name}: alone {alone}, the sweep {front.total_cost:,.0f}")
        print(f"{front.total_cost / np.mean(alone):.2f} times their mean")
        print(front, flush=True)


def main():
    parts = {part.__name__: part for part in (wing, wing_by_cobyla, aircraft, sweeps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--cost", type=float, default=3000, help="of the wing")
    given = parser.parse_args()
    warnings.simplefilter("ignore", om.DriverWarning)
    for name in given.parts or parts:
        parts[name](given.cost)


if __name__ == "__main__":
    main()
