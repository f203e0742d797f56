"""Measure the chaos expansions: ``OMP_NUM_THREADS=1 python -m tests.benchmarks.polynomials``.

Times are processor times. chaospy builds the same basis in a child process, which is stopped at
its limit of time or memory; the ratio is then a lower bound. The exit status is 1 if a target is
missed.
"""

import contextlib
import math
import multiprocessing
import resource
import sys
import time
import tracemalloc

import numpy as np
from scipy import stats

from omuq import ChaosExpansion
from omuq.surrogates.orthogonal.basis import basis
from omuq_components.heat import BOUNDS, heat
from tests.surrogates.spaces import random_points, variables_of

DIMENSION, DEGREE, POINTS = 28, 3, 1000
CHAOSPY_SECONDS = 20
CHAOSPY_BYTES = 3 * 2**30


def seconds(job, *arguments):
    started = time.process_time()
    result = job(*arguments)
    return time.process_time() - started, result


def our_basis(points):
    return basis(variables_of(stats.norm(np.zeros(DIMENSION))), DEGREE).evaluate(points)


def chaospy_basis(points, started):
    import chaospy

    started.value = time.process_time()
    limit = math.ceil(started.value) + CHAOSPY_SECONDS
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    resource.setrlimit(resource.RLIMIT_AS, (CHAOSPY_BYTES, CHAOSPY_BYTES))
    with contextlib.suppress(MemoryError):
        distribution = chaospy.Iid(chaospy.Normal(), DIMENSION)
        chaospy.generate_expansion(DEGREE, distribution, normed=True)(*points.T)


def chaospy_seconds(points):
    context = multiprocessing.get_context("spawn")
    started = context.Value("d")
    child = context.Process(target=chaospy_basis, args=(points, started))
    child.start()
    child.join()
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime - started.value


def report(label, figures, met):
    print(f"{label:<48}{figures}, {'met' if met else 'MISSED'}", flush=True)
    return met


def compare_bases():
    points = np.random.default_rng(0).normal(size=(POINTS, DIMENSION))
    ours = min(seconds(our_basis, points)[0] for _ in range(3))
    tracemalloc.start()
    our_basis(points)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    theirs = chaospy_seconds(points)
    label = f"Degree {DEGREE} in {DIMENSION} inputs at {POINTS:,} points"
    speed = f"{theirs:.3g} / {ours:.3g} s = at least {theirs / ours:.0f} times chaospy's speed"
    return [
        report(f"{label}: time", f"{speed}, target 100", theirs >= 100 * ours),
        report(f"{label}: memory", f"{megabytes:.0f} MB, target 500", megabytes < 500),
    ]


def measure_fit(label, variables, function, count, seeds=5):
    """Medians over training sets, with Q² on 20,000 other points."""
    fresh = random_points(variables, 20_000, seed=seeds)
    truth, rows = function(*fresh.T), []
    for seed in range(seeds):
        points = random_points(variables, count, seed)
        values = function(*points.T)[:, None]
        taken, expansion = seconds(ChaosExpansion()._train, variables, points, values)
        missed = np.mean((expansion.predict(fresh)[:, 0] - truth) ** 2) / truth.var()
        rows.append([taken, missed, len(expansion.basis)])
    taken, missed, terms = np.median(rows, axis=0)
    figures = f"{1000 * taken:.3g} ms, {terms:.0f} terms, 1 - Q² = {missed:.2g}, target 0.01"
    return report(f"{label}, {count:,} points", figures, missed <= 0.01)


def coarsest(*x):
    return heat(*x, level=0)["temperature"]


def correction(*x):
    return heat(*x, level=1)["temperature"] - coarsest(*x)


def smooth(a, b):
    return np.exp(a / 2) * np.sin(2 * b) + a**2


def main():
    rod = variables_of(*(stats.uniform(low, high - low) for low, high in BOUNDS.values()))
    plane = variables_of(stats.norm(), stats.uniform())
    met = [
        measure_fit("Heat, level 0", rod, coarsest, 2000),
        measure_fit("Heat, level 1 less level 0", rod, correction, 700),
        measure_fit("Smooth in 2 inputs", plane, smooth, 20, seeds=25),
        measure_fit("Smooth in 2 inputs", plane, smooth, 200, seeds=25),
        *compare_bases(),
    ]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
