"""Speed, masses and optima of the aircraft, and the wing's meshes and optima.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.aircraft``.
"""

import time

import numpy as np
import openmdao.api as om
from scipy.stats import qmc

from omuq_components.aircraft import CONFIGURATIONS, CURRENT_TECHNOLOGY
from omuq_components.wing import DISTRIBUTIONS, START
from tests.components import wing_reference
from tests.components.aircraft import aircraft_reference
from tests.components.aircraft.aircraft_reference import MARGINS, PUBLISHED

MESHES = ("coarse", "medium", "fine")


def samples(distributions, count):
    points = qmc.Sobol(len(distributions), rng=0).random(count)
    columns = [law.ppf(u) for law, u in zip(distributions.values(), points.T, strict=True)]
    return [dict(zip(distributions, row, strict=True)) for row in np.transpose(columns)]


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def compare_with_published():
    for name, published in PUBLISHED.items():
        results = aircraft_reference.fly(aircraft_reference.aircraft(name), **CURRENT_TECHNOLOGY)
        for output, value in published.items():
            print(f"{name} {output}: {results[output]:.0f}, {results[output] / value - 1:+.1%}")
        print(f"{name} span {results['span']:.1f}, area {results['wing_area']:.1f}")


def survey_aircraft(name):
    configuration, prob = CONFIGURATIONS[name], aircraft_reference.aircraft(name)
    start = aircraft_reference.fly(prob)
    seconds = [timed(prob.model.run_solve_nonlinear)[1] for _ in range(500)]
    print(
        f"{name}: {1000 * np.median(seconds):.2f} ms a run, PFEI {start['pfei']:.3f} at the start"
    )

    optimum = aircraft_reference.optimized_aircraft(configuration)
    for output in ["pfei", *configuration.bounds, *MARGINS]:
        print(f"  {output} {optimum[output].item():.5g}")
    design = {variable: optimum[variable].item() for variable in configuration.bounds}
    runs = [
        aircraft_reference.fly(prob, **design, **sample)
        for sample in samples(configuration.distributions, 1024)
    ]
    pfei, met = [run["pfei"] for run in runs], [run["worst_margin"] <= 0 for run in runs]
    print(f"  PFEI {np.mean(pfei):.3f}, std {np.std(pfei):.3f}; all met {np.mean(met):.0%}")

    rng, failures = np.random.default_rng(0), 0
    for sample in samples(configuration.distributions, 2048):
        design = {variable: rng.uniform(*ends) for variable, ends in configuration.bounds.items()}
        try:
            aircraft_reference.fly(prob, **design, **sample)
        except om.AnalysisError:
            failures += 1
    print(f"  no aircraft in {failures / 2048:.1%} of the box")


def compare_meshes():
    problems = {mesh: wing_reference.wing(mesh) for mesh in MESHES}
    rows = {mesh: [] for mesh in MESHES}
    # The meshes take turns, so that other work on the machine slows all alike.
    for sample in samples(DISTRIBUTIONS, 32):
        for mesh, prob in problems.items():
            run, seconds = timed(wing_reference.fly, prob, **sample)
            rows[mesh].append([seconds, run["drag"], run["stress_margin"][0]])
    medium = np.transpose(rows["medium"])
    for mesh in MESHES:
        columns = np.transpose(rows[mesh])
        _, seconds = timed(problems[mesh].compute_totals, ["drag", "stress_margin"], list(START))
        print(f"{mesh}: {np.median(columns[0]):.3f} s a run, {seconds:.2f} s for derivatives")
        print(f"  cost {np.median(columns[0] / medium[0]):.2f}")
        for name, ours, theirs in zip(("drag", "upper skin"), columns[1:], medium[1:], strict=True):
            print(f"  {name}: mean {ours.mean():.4g}, std {ours.std():.3g}", end="")
            print(f", correlation with medium {np.corrcoef(ours, theirs)[0, 1]:.5f}")


def optimize_wing(mesh):
    prob, seconds = timed(wing_reference.optimized_wing, mesh)
    design = {name: prob[name] for name in START}
    print(f"{mesh} optimum in {seconds:.0f} s, success {prob.driver.result.success}")
    print(f"  twist {prob['twist'].round(1)}")
    for judge in ("coarse", "medium"):
        model = wing_reference.wing(judge)
        start, run = wing_reference.fly(model), wing_reference.fly(model, **design)
        print(f"  on {judge}: drag {start['drag']:.0f} to {run['drag']:.0f}", end="")
        print(f", mass {run['wing_mass']:.0f}, margins {run['stress_margin'].round(3)}")


def main():
    compare_with_published()
    for name in CONFIGURATIONS:
        survey_aircraft(name)
    compare_meshes()
    optimize_wing("coarse")
    optimize_wing("medium")


if __name__ == "__main__":
    main()
