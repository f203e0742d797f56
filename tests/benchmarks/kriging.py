"""Measure Kriging against scikit-learn: ``OMP_NUM_THREADS=1 python -m tests.benchmarks.kriging``.

Both fit 400 points in 28 inputs by likelihood, with a Matérn 5/2 kernel, a length scale for each
input and a nugget, from one start. Both then predict 100,000 points with variances. Times are
processor times. The exit status is 1 if a target is missed.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from omuq.surrogates.gp.gaussian_process import GaussianProcess

DIMENSION, TRAINING, PREDICTIONS = 28, 400, 100_000
MOST_MEGABYTES = 1000


def function(points):
    return np.sin(points @ 0.8 ** np.arange(DIMENSION) / 2) + 0.3 * points[:, 0] * points[:, 1]


def with_omuq(points):
    process = GaussianProcess(points, function(points)[:, None])
    return lambda new: [table[:, 0] for table in process.predict_with_variance(new)]


def with_scikit_learn(points):
    matern = Matern(np.full(DIMENSION, DIMENSION**0.5), (1e-2, 1e3), nu=2.5)
    kernel = ConstantKernel() * matern + WhiteKernel(1e-4, (1e-10, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit(points, function(points))

    def predict(new):
        means, deviations = process.predict(new, return_std=True)
        return means, deviations**2

    return predict


def measure(fit, points, new):
    tracemalloc.start()
    started = time.process_time()
    predict = fit(points)
    fitted = time.process_time()
    means, variances = predict(new)
    ended = time.process_time()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    squares = (means - function(new)) ** 2
    return {
        "Fit, s": fitted - started,
        "Prediction, s": ended - fitted,
        "Both, s": ended - started,
        "Peak of allocated memory, MB": peak / 1e6,
        "Unexplained share of the variance": squares.mean() / function(new).var(),
        "Coverage of 95% intervals": np.mean(squares < 1.96**2 * variances),
    }


def main():
    rng = np.random.default_rng(0)
    points, new = (rng.normal(size=(count, DIMENSION)) for count in (TRAINING, PREDICTIONS))
    ours, theirs = (measure(fit, points, new) for fit in (with_omuq, with_scikit_learn))
    print(f"{'':<36}{'omuq':>10}{'scikit-learn':>14}{'ratio':>8}")
    for label, own in ours.items():
        print(f"{label:<36}{own:>10.3g}{theirs[label]:>14.4g}{own / theirs[label]:>8.3f}")
    fast = ours["Both, s"] <= theirs["Both, s"]
    met = fast and ours["Peak of allocated memory, MB"] < MOST_MEGABYTES
    print(f"No slower, and under {MOST_MEGABYTES} MB: {'met' if met else 'MISSED'}")
    return not met


if __name__ == "__main__":
    sys.exit(main())
