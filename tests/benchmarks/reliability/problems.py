"""Limit states with known probabilities of failure, which is g < 0.

The first ten are from Rozsas and Slobbe (2019) and Waarts (2000), with probabilities from a fine
grid, a quadrature or 2 million importance samples. The others have closed forms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

import omuq

ROOT2 = np.sqrt(2)


class Problem(NamedTuple):
    limit_state: Callable
    marginals: list
    truth: float
    correlation: np.ndarray | None = None

    def estimate(self, estimator, statistic=None, **options):
        model = omuq.FunctionModel(lambda x: {"g": self.limit_state(*x.T)}, vectorized=True)
        correlation = np.eye(len(self.marginals)) if self.correlation is None else self.correlation
        inputs = {"x": omuq.GaussianCopula(self.marginals, correlation)}
        if self.correlation is None:
            names = [f"x{number}" for number in range(len(self.marginals))]
            inputs = dict(zip(names, self.marginals, strict=True))
            model = omuq.FunctionModel(
                lambda **x: {"g": self.limit_state(*map(x.get, names))}, vectorized=True
            )
        statistics = {"p": statistic or omuq.Probability("g", below=0)}
        return omuq.estimate(model, inputs, statistics, estimator=estimator, **options)


def lognormal(mean, std):
    shape = np.sqrt(np.log1p((std / mean) ** 2))
    return stats.lognorm(shape, scale=mean * np.exp(-(shape**2) / 2))


def normals(count):
    return [stats.norm()] * count


def rp57(a, b):
    return np.minimum(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def rp110(a, b):
    return np.minimum(
        np.where(a <= 3.5, 0.85 - a / 10, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - b / 10)
    )


def four_branches(a, b):
    return np.minimum(3 + 0.1 * (a - b) ** 2 - abs(a + b) / ROOT2, 7 / ROOT2 - abs(a - b))


def gumbel_truth():
    def density(r):
        return lognormal(300, 30).pdf(r) * stats.gumbel_r(100, 15).sf(r)

    return integrate.quad(density, 100, 600, epsabs=0)[0]


PUBLISHED = {
    "RP8": Problem(
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        7.894e-4,
    ),
    "RP22": Problem(lambda a, b: 2.5 - (a + b) / ROOT2 + 0.1 * (a - b) ** 2, normals(2), 4.207e-3),
    "RP28": Problem(
        lambda a, b: a * b - 146.14,
        [stats.norm(78064, 11710), stats.norm(0.0104, 0.00156)],
        1.453e-7,
    ),
    "RP54": Problem(lambda *x: sum(x) - 8.951, [stats.expon()] * 20, 9.906e-4),
    "RP57": Problem(rp57, normals(2), 2.824e-2),
    "RP63": Problem(lambda a, *x: 0.1 * sum(np.square(x)) - 4.5 - a, normals(100), 3.769e-4),
    "RP77": Problem(
        lambda a, b, c: np.where(c <= 5, a - c - b, c - b),
        [stats.norm(10, 0.5), stats.norm(), stats.norm(4, 1)],
        2.691e-7,
    ),
    "RP107": Problem(lambda *x: 5 * np.sqrt(10) - sum(x), normals(10), 2.867e-7),
    "RP110": Problem(rp110, normals(2), 3.196e-5),
    "four_branches": Problem(four_branches, normals(2), 2.224e-3),
}
PROBLEMS = PUBLISHED | {
    "gumbel_load": Problem(
        lambda r, s: r - s, [lognormal(300, 30), stats.gumbel_r(100, 15)], gumbel_truth()
    ),
    "correlated": Problem(
        lambda *x: 12 - sum(x), normals(4), stats.norm.sf(12 / np.sqrt(10)), 0.5 + 0.5 * np.eye(4)
    ),
    "sphere": Problem(lambda *x: 25 - sum(np.square(x)), normals(5), stats.chi2(5).sf(25)),
    "corner": Problem(
        lambda a, b: np.maximum(2 - a, 2.5 - b), normals(2), stats.norm.sf([2, 2.5]).prod()
    ),
    "uniform_sum": Problem(lambda *x: sum(x) - 0.3, [stats.uniform()] * 4, 0.3**4 / 24),
}
#: With ``BAND`` as the statistic.
THIN_BAND = Problem(
    lambda u, v: (u + v) / ROOT2, normals(2), -np.diff(stats.norm.sf([3.999, 4.001]))[0]
)
BAND = omuq.Probability("g", between=(3.999, 4.001))
