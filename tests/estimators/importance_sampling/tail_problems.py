"""Tails with known answers that are hard on a surrogate."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import omuq

NORMAL = stats.norm()
PAIR = {"a": NORMAL, "b": NORMAL}


@dataclass(frozen=True)
class Case:
    function: object
    inputs: dict
    statistic: object
    truth: float
    #: A tolerance that suits it.
    tolerance: dict

    def estimate(self, seed, **options):
        """By ``MFIS``, to the case's tolerance unless a budget is given."""
        model = omuq.FunctionModel(self.function, vectorized=True)
        options = {
            "estimator": omuq.MFIS(),
            **({} if "budget" in options else self.tolerance),
        } | options
        return omuq.estimate(model, self.inputs, {"s": self.statistic}, seed=seed, **options)


def rp110(a, b):
    """Two modes. The likelier one looks harmless up to a kink at 3.5 deviations."""
    first, second = (
        np.where(a <= 3.5, 0.85 - a / 10, 4 - a),
        np.where(b <= 2, 2.3 - b, 0.5 - b / 10),
    )
    return {"y": np.minimum(first, second)}


def rp57(a, b):
    """Three separate regions of failure, between ridges."""
    parallel = np.maximum(3 - a**2 + b**3, 2 - a - 8 * b)
    return {"y": np.minimum(parallel, (a + 3) ** 2 + (b + 3) ** 2 - 4)}


def four_branches(a, b):
    along, across = np.abs(a + b) / np.sqrt(2), np.abs(a - b)
    return {"y": np.minimum(3 + 0.1 * across**2 - along, 7 / np.sqrt(2) - across)}


def failure(function, truth, inputs=PAIR):
    return Case(function, inputs, omuq.Probability("y", below=0), truth, {"rtol": 0.1})


#: From Rozsas and Slobbe (2019) and Waarts (2000). Probabilities without a formula are from a grid.
LIMIT_STATES = {
    "RP110": failure(rp110, 1 - NORMAL.cdf(4) * NORMAL.cdf(5)),
    "RP57": failure(rp57, 2.824e-2),
    "four branches": failure(four_branches, 2.224e-3),
    "RP22": failure(lambda a, b: {"y": 2.5 - (a + b) / np.sqrt(2) + 0.1 * (a - b) ** 2}, 4.207e-3),
    "RP28": failure(
        lambda a, b: {"y": a * b - 146.14},
        1.453e-7,
        {"a": stats.norm(78064, 11710), "b": stats.norm(0.0104, 0.00156)},
    ),
    "RP54": failure(
        lambda x: {"y": x.sum(axis=1) - 8.951},
        stats.gamma(20).cdf(8.951),
        {"x": stats.expon(np.zeros(20))},
    ),
    "RP77": failure(
        lambda a, b, c: {"y": np.where(c <= 5, a - c - b, c - b)},
        2.691e-7,
        {"a": stats.norm(10, 0.5), "b": NORMAL, "c": stats.norm(4, 1)},
    ),
    "RP107": failure(
        lambda x: {"y": 5 * np.sqrt(10) - x.sum(axis=1)},
        NORMAL.sf(5),
        {"x": stats.norm(np.zeros(10))},
    ),
}


def through(shape, dimension, statistic, truth, **tolerance):
    """An output that is a function of one standard normal, which all the inputs share."""

    def function(x):
        return {"y": shape(x.reshape(len(x), -1).sum(axis=1) / np.sqrt(dimension))}

    return Case(function, {"x": stats.norm(np.zeros(dimension))}, statistic, truth, tolerance)


def itself(distribution, statistic, truth, **tolerance):
    return Case(lambda x: {"y": 1.0 * x}, {"x": distribution}, statistic, truth, tolerance)


def cvar(distribution, level):
    quantile = distribution.ppf(level)
    return quantile + distribution.expect(lambda y: y - quantile, lb=quantile) / (1 - level)


COUNTS, STUDENT, LOGNORMAL = stats.poisson(3), stats.t(5), stats.lognorm(1)
STEPS = NORMAL.isf(COUNTS.sf(np.arange(25)))
Q90, Q99, RISK = omuq.Quantile("y", 0.9), omuq.Quantile("y", 0.99), omuq.CVaR("y", 0.99)


def counts(z):
    return 1.0 * np.searchsorted(STEPS, z)


def humps(share, level):
    """Humps of deviation 1/2 at -2 and 2, with a share in the lower one."""

    def function(a, b):
        return {"y": np.where(NORMAL.cdf(b) < share, -2, 2) + a / 2}

    grid = np.linspace(-4, 4, 80001)
    under = share * NORMAL.cdf(2 * grid + 4) + (1 - share) * NORMAL.cdf(2 * grid - 4)
    truth = np.interp(level, under, grid)
    return Case(function, PAIR, omuq.Quantile("y", level), truth, {"rmse": 0.1})


FORMS = {
    "Poisson input, quantile 0.9": itself(COUNTS, Q90, 5, rmse=0.2),
    "Poisson input, CVaR": itself(COUNTS, RISK, cvar(COUNTS, 0.99), rmse=0.1),
    "counts, quantile 0.9": through(counts, 2, Q90, 5, rmse=0.2),
    "counts, quantile 0.99": through(counts, 2, Q99, 8, rmse=0.2),
    "counts, CVaR": through(counts, 2, RISK, cvar(COUNTS, 0.99), rmse=0.1),
    "humps, median": humps(0.45, 0.5),
    "humps, quantile 0.99": humps(0.988, 0.99),
    "lognormal, CVaR": through(np.exp, 1, RISK, cvar(LOGNORMAL, 0.99), rtol=0.02),
    "lognormal of 8, CVaR": through(np.exp, 8, RISK, cvar(LOGNORMAL, 0.99), rtol=0.03),
    "lognormal of 30, quantile": through(np.exp, 30, Q99, LOGNORMAL.ppf(0.99), rtol=0.03),
    "Student, CVaR": itself(STUDENT, RISK, cvar(STUDENT, 0.99), rtol=0.02),
    "Student, probability": itself(
        STUDENT, omuq.Probability("y", above=6), STUDENT.sf(6), rtol=0.1
    ),
    "bounded, CVaR": through(NORMAL.cdf, 3, RISK, 0.995, rmse=5e-4),
    "hinge, CVaR": through(
        lambda z: np.maximum(z - 3, 0),
        2,
        RISK,
        (NORMAL.pdf(3) - 3 * NORMAL.sf(3)) / 0.01,
        rtol=0.05,
    ),
    "plane of 5, quantile": through(lambda z: z, 5, Q99, NORMAL.ppf(0.99), rmse=0.02),
}
