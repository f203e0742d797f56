"""Measure the horn models: ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.horn``.

Name sections to run only those: mesh, timing, agreement, correlation, optimum.
"""

import argparse
import itertools
import time

import numpy as np
import openmdao.api as om
from scipy import stats

from omuq_components.horn import (
    ACCURATE_SIZE,
    LOWER,
    STRAIGHT_FLARE,
    UPPER,
    FiniteElementHorn,
    ReducedBasisHorn,
    reduced_basis_reflection,
)
from omuq_components.horn.helmholtz import helmholtz
from tests.components.horn.horn_reference import (
    OPTIMAL_HALF_WIDTHS,
    OPTIMAL_RISK,
    as_function,
    gauss_moments,
    local_minimum,
    random_inputs,
    true_moments,
    true_risk,
)

STARTS = 32


def describe(mean, std):
    return f"mean {mean:.6f}, std {std:.6f}, mean + 3 std {mean + 3 * std:.6f}"


def mesh():
    """Straight flare: the finite elements by Gauss quadrature"""
    for refinement, k_nodes, z_nodes in (0, 16, 2), (0, 32, 3), (1, 16, 2):
        horn = as_function(FiniteElementHorn(refinement=refinement))
        moments = gauss_moments(STRAIGHT_FLARE, horn, k_nodes, z_nodes)
        print(
            f"refinement {refinement}, {helmholtz(refinement).basis.N} unknowns, "
            f"{k_nodes} x {z_nodes} x {z_nodes} nodes: {describe(*moments)}"
        )


def median_seconds(run, designs):
    seconds = []
    for design in designs:
        start = time.perf_counter()
        run(design)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds)


def runner(component):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("horn", component, promotes=["*"])
    problem.setup()
    problem["lower_impedance"] = 47.0
    problem.run_model()
    _, outputs, _ = problem.model.get_nonlinear_vectors()
    half_widths = outputs[problem.model.get_source("half_widths")]

    def run(design):
        half_widths[:] = design
        problem.model.run_solve_nonlinear()

    return run


def timing():
    """Median time of a run through OpenMDAO, at a known design and at a new one"""
    rng = np.random.default_rng(0)
    known, new = [STRAIGHT_FLARE] * 100, rng.uniform(LOWER, UPPER, (100, 6))
    times = []
    for component in FiniteElementHorn(), ReducedBasisHorn():
        run = runner(component)
        times.append([median_seconds(run, designs) for designs in (known, new)])
        print(f"{type(component).__name__}: {1e3 * times[-1][0]:.3f}, {1e3 * times[-1][1]:.3f} ms")
    print("ratio: {:.0f}, {:.0f}".format(*np.divide(*times)))

    for count in 20, 500, 5000:
        samples = random_inputs(rng, count)

        def batch(design, samples=samples):
            reduced_basis_reflection(design, *samples)

        unseen = rng.uniform(LOWER, UPPER, (100, 6))
        warm, cold = (1e3 * median_seconds(batch, designs) for designs in (known, unseen))
        print(f"reduced_basis_reflection, {count} samples: {warm:.3f}, {cold:.3f} ms")


def agreement():
    """Error of the bases at 512 points inside the box, and 8 at each of its 64 corners"""
    rng = np.random.default_rng(1)
    corners = list(itertools.product(*zip(LOWER, UPPER, strict=True)))
    designs = np.vstack([rng.uniform(LOWER, UPPER, (512, 6)), np.repeat(corners, 8, axis=0)])
    points = list(zip(designs, *random_inputs(rng, len(designs)), strict=True))

    def values(horn):
        return np.array([horn(*point) for point in points])

    exact = values(as_function(FiniteElementHorn()))
    bases = [("conjugate", 30), *(("transpose", size) for size in (30, *range(60, 121, 10)))]
    models = {f"{p} {n}": as_function(ReducedBasisHorn(size=n, projection=p)) for p, n in bases}
    for name, horn in {**models, "reduced_basis_reflection": reduced_basis_reflection}.items():
        inside, corner = np.abs(values(horn) - exact).reshape(2, -1)
        print(
            f"{name}: inside, median {np.median(inside):.1e} and largest "
            f"{inside.max():.1e}; at the corners, largest {corner.max():.1e}"
        )


def correlation():
    """Correlation with the finite elements for the mean and for the variance, and bias"""
    samples = random_inputs(np.random.default_rng(2), 256)
    for name, design in ("straight flare", STRAIGHT_FLARE), ("optimum", OPTIMAL_HALF_WIDTHS):
        high = as_function(FiniteElementHorn())(design, *samples)
        for projection, size in ("transpose", 30), ("conjugate", 30), ("conjugate", 25):
            low = as_function(ReducedBasisHorn(size=size, projection=projection))(design, *samples)
            means = np.corrcoef(high, low)[0, 1]
            variances = np.corrcoef((high - high.mean()) ** 2, (low - low.mean()) ** 2)[0, 1]
            bias = np.mean(low - high)
            print(f"{name}, {projection} {size}: {means:.7f}, {variances:.7f}, {bias:+.1e}")


def optimum():
    """Local minima of mean + 3 std over the box"""
    starts = stats.qmc.scale(stats.qmc.Sobol(6, rng=3).random(STARTS), LOWER, UPPER)
    ends = sorted(map(local_minimum, [STRAIGHT_FLARE, *starts]), key=lambda end: end[1])
    minima = []
    for design, risk in ends:
        for known, _, hits in minima:
            if np.abs(design - known).max() < 0.01:
                hits.append(risk)
                break
        else:
            minima.append((design, risk, [risk]))
    for design, risk, hits in minima:
        print(f"{risk:.7f} at {design.round(5)}, from {len(hits)} of {len(ends)} starts")

    best = minima[0][0]
    print(f"basis of {ACCURATE_SIZE}: {describe(*true_moments(best))}")
    finer = gauss_moments(best, reduced_basis_reflection, 8, impedance_nodes=7, panels=128)
    print(f"  finer rule: {describe(*finer)}")
    for refinement, k_nodes, z_nodes in (0, 32, 3), (1, 16, 2):
        horn = as_function(FiniteElementHorn(refinement=refinement))
        moments = gauss_moments(best, horn, k_nodes, z_nodes)
        print(f"finite elements, refinement {refinement}: {describe(*moments)}")
    print(
        f"OPTIMAL_RISK {OPTIMAL_RISK}; at OPTIMAL_HALF_WIDTHS {true_risk(OPTIMAL_HALF_WIDTHS):.7f}"
    )


if __name__ == "__main__":
    sections = {f.__name__: f for f in (mesh, timing, agreement, correlation, optimum)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    names = parser.parse_args().sections
    if unknown := set(names) - set(sections):
        parser.error(f"no section named {', '.join(sorted(unknown))}")
    for name in names:
        print(f"\n{sections[name].__doc__}", flush=True)
        sections[name]()
