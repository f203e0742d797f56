"""The short column of Ng (2013), section 2.4.1, for the tests and the benchmark."""

import numpy as np
from scipy import stats

import omuq
from omuq_components.short_column import low_fidelity_short_column, short_column

INPUTS = {
    "width": stats.uniform(5, 10),
    "depth": stats.uniform(15, 10),
    "axial_force": stats.norm(500, 100),
    "moment": stats.norm(2000, 400),
    "yield_stress": stats.lognorm(np.sqrt(np.log(1.01)), scale=5 / np.sqrt(1.01)),
}
MEAN = omuq.Mean("limit_state")
#: From 2^16 and more scrambled Sobol' points.
REFERENCES = {
    "mean": (MEAN, 0.14559),
    "variance": (omuq.Variance("limit_state"), 0.31290),
    "mean+3std": (MEAN + 3 * omuq.Std("limit_state"), 1.8237),
}


def optimal_cost(plain_runs, correlation, speedup):
    """The cost of the accuracy of so many plain runs, by eq. 2.3 of Ng (2013)."""
    explained = correlation**2
    ratio = np.sqrt(speedup * explained / (1 - explained))
    return (1 + ratio / speedup) * (1 - (1 - 1 / ratio) * explained) * plain_runs


def estimate_column(statistic, estimator, speedup, rmse, seed=0):
    high = omuq.FunctionModel(short_column, vectorized=True)
    low = omuq.FunctionModel(low_fidelity_short_column, cost=1 / speedup, vectorized=True)
    options = {"low_fidelity": [low], "estimator": estimator, "rmse": rmse, "seed": seed}
    return omuq.estimate(high, INPUTS, {"s": statistic}, **options)


def mean_cost(estimator, speedup, seeds):
    """The cost of an RMSE of 0.01 in the mean, averaged over seeds."""
    results = (estimate_column(MEAN, estimator, speedup, 0.01, seed) for seed in range(seeds))
    return np.mean([result.cost for result in results])
