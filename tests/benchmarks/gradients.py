"""Common samples and stochastic approximation: ``python -m tests.benchmarks.gradients``."""

import argparse
import warnings

import openmdao.api as om

import omuq
from tests.benchmarks.drivers import horn, run
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.mdao.drivers.driver_studies import (
    OPTIMAL_AREA,
    cantilever_study,
    horn_study,
    true_cantilever_margins,
)


def with_common_samples(prob):
    prob.model.uq.options["common_samples"] = True
    return prob.setup()


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)


def describe_cantilever(prob, ending):
    stress, displacement = true_cantilever_margins(prob["width"], prob["thickness"])
    return (
        f"area {prob['area'].item() / OPTIMAL_AREA - 1:+.2%}, "
        f"true margins {stress:+.4f} and {displacement:+.4f}, "
        f"reported RMSE {prob['stress_margin_rmse'].item():.4f}, {ending}"
    )


def cantilever(seeds):
    print(f"Cantilever, SLSQP on common random numbers: area against the optimum of {OPTIMAL_AREA}")
    for seed in range(seeds):
        prob = with_common_samples(cantilever_study(slsqp(), seed))
        print(f"  seed {seed}: {describe_cantilever(prob, run(prob))}")
        prob.model.uq.renew_samples()
        print(f"    again, on renewed samples: {describe_cantilever(prob, run(prob))}")
        print(f"    fresh: {prob.model.uq.estimate_fresh()}", flush=True)


def cantilever_by_cobyla(seeds):
    print("Cantilever, COBYLADriver on common random numbers")
    for seed in range(seeds):
        prob = with_common_samples(cantilever_study(omuq.COBYLADriver(), seed))
        print(f"  seed {seed}: {describe_cantilever(prob, run(prob))}", flush=True)


def horn_on_common_samples(seeds):
    for driver in slsqp, omuq.BOBYQADriver:
        print(f"Horn, {driver.__name__} on common random numbers")
        for seed in range(seeds):
            prob = with_common_samples(horn_study(driver(), seed))
            ending = run(prob)
            gap = true_risk(prob["half_widths"]) - OPTIMAL_RISK
            print(f"  seed {seed}: gap {gap:.4f}, {ending}", flush=True)


def main():
    studies = {
        "cantilever": cantilever,
        "spsa": lambda seeds: horn(omuq.SPSADriver, seeds, finite_elements=False),
        "cobyla": cantilever_by_cobyla,
        "horn": horn_on_common_samples,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", omuq.AccuracyWarning)
    for study in [arguments.only] if arguments.only else studies:
        studies[study](arguments.seeds)


if __name__ == "__main__":
    main()
