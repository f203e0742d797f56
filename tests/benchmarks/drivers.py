"""The drivers on the horn and the cantilever: ``python -m tests.benchmarks.drivers``.

The horn's finite elements are replaced by the accurate reduced basis, which agrees with them to
1e-5, unless ``--finite-elements`` is given.
"""

import argparse
import time

import numpy as np

import omuq
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.mdao.drivers.driver_studies import (
    OPTIMAL_AREA,
    cantilever_study,
    horn_study,
    true_cantilever_margins,
)


def run(prob):
    """Run a study, and describe its ending and its cost."""
    start = time.perf_counter()
    result = prob.run_driver()
    return (
        f"{result.exit_status}, {result.iter_count} designs, "
        f"cost {prob.model.uq.total_cost:,.0f}, {time.perf_counter() - start:.0f} s"
    )


def horn(driver, seeds, finite_elements):
    print(f"Horn, {driver.__name__}: true mean + 3 std, less the optimum of {OPTIMAL_RISK:.4f}")
    gaps, costs = [], []
    for seed in range(seeds):
        prob = horn_study(driver(), seed, finite_elements=finite_elements)
        ending = run(prob)
        gaps.append(true_risk(prob["half_widths"]) - OPTIMAL_RISK)
        costs.append(prob.model.uq.total_cost)
        reported = f"{prob['risk'].item():.4f} +/- {prob['risk_rmse'].item():.4f}"
        print(f"  seed {seed}: gap {gaps[-1]:.4f}, reported {reported}, {ending}", flush=True)
    print(f"  median gap {np.median(gaps):.4f}, median cost {np.median(costs):,.0f}")


def cantilever(seeds):
    print(f"Cantilever, COBYLADriver: area against the optimum of {OPTIMAL_AREA}")
    for seed in range(seeds):
        prob = cantilever_study(omuq.COBYLADriver(), seed)
        ending = run(prob)
        stress, displacement = true_cantilever_margins(prob["width"], prob["thickness"])
        print(
            f"  seed {seed}: area {prob['area'].item() / OPTIMAL_AREA - 1:+.2%}, "
            f"true margins {stress:+.4f} and {displacement:+.4f}, {ending}",
            flush=True,
        )


def main():
    studies = ["bobyqa", "filtering", "cantilever"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--finite-elements", action="store_true")
    arguments = parser.parse_args()
    for study in [arguments.only] if arguments.only else studies:
        if study == "cantilever":
            cantilever(arguments.seeds)
        else:
            driver = omuq.BOBYQADriver if study == "bobyqa" else omuq.ImplicitFilteringDriver
            horn(driver, arguments.seeds, arguments.finite_elements)


if __name__ == "__main__":
    main()
