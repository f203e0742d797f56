"""``sobol_indices`` to an RMSE of 0.01, beside SciPy's: ``python -m`` this module ``[SEEDS]``."""

import sys

import numpy as np
from scipy import stats

import omuq

WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


def ishigami(x):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def ishigami_indices():
    first = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * 8 / 225
    return np.r_[first, first + joint * np.array([1, 0, 1])] / (first.sum() + joint)


def g_function(x):
    return np.prod((abs(4 * x.T - 2) + WEIGHTS) / (1 + WEIGHTS), axis=-1)


def g_indices():
    parts = 1 / 3 / (1 + WEIGHTS) ** 2
    return np.r_[parts, parts * np.prod(1 + parts) / (1 + parts)] / (np.prod(1 + parts) - 1)


CASES = {
    "Ishigami": (ishigami, [stats.uniform(-np.pi, 2 * np.pi)] * 3, ishigami_indices()),
    "g-function": (g_function, [stats.uniform()] * 8, g_indices()),
}


def estimated(function, marginals, **options):
    """The values and the errors of the first indices and then the total ones, and the cost."""
    inputs = {f"x{number}": own for number, own in enumerate(marginals)}
    model = omuq.FunctionModel(
        lambda **x: {"y": function(np.array([*map(x.get, inputs)]))}, vectorized=True
    )
    found = omuq.sobol_indices(model, inputs, "y", **options)
    pairs = [(own.value, own.rmse) for own in (*found.first.values(), *found.total.values())]
    return *np.transpose(pairs), found.cost


def scipy_runs(function, marginals, truth):
    """The fewest, as a power of two, at which every index has a real RMSE of 0.01 over 30 seeds."""
    for count in 2 ** np.arange(5, 20):
        found = (
            stats.sobol_indices(func=function, n=count, dists=marginals, rng=seed)
            for seed in range(30)
        )
        errors = [np.r_[own.first_order, own.total_order] - truth for own in found]
        if np.sqrt(np.mean(np.square(errors), axis=0)).max() <= 0.01:
            return count * (len(marginals) + 2)


def main(seeds=20):
    for name, (function, marginals, truth) in CASES.items():
        found = [estimated(function, marginals, rmse=0.01, seed=100 + n) for n in range(seeds)]
        values, rmses, costs = map(np.array, zip(*found, strict=True))
        errors = abs(values - truth)
        print(
            f"{name}: runs {np.median(costs):,.0f}, "
            f"SciPy {scipy_runs(function, marginals, truth):,}, "
            f"worst real RMSE {np.sqrt(np.mean(errors**2, axis=0)).max():.4f}, real over reported "
            f"{np.linalg.norm(errors) / np.linalg.norm(rmses):.2f}, within 2 RMSE "
            f"{np.mean(errors <= 2 * rmses):.2f}, beyond 4 {np.mean(errors > 4 * rmses):.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
