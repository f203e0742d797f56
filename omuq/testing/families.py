"""Families of distributions for an output, with their exact statistics.

An output is ``function(z) + noise * w``, where the function rises, and z and w are independent and
standard normal. Every statistic is then an integral in z alone.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

#: The range of z that is integrated, and the Gauss-Legendre rule on each panel of it.
REACH, PANELS, NODES = 12.0, 1200, 8


@dataclass(frozen=True)
class Output:
    """The distribution of an output, given that z is above ``least``."""

    name: str
    function: Callable[[NDArray], NDArray]
    noise: float = 0.0
    #: The values of z at which the function has a step or a kink.
    breaks: tuple[float, ...] = ()
    #: If given, ``function(z)`` is itself a random input, with this distribution.
    input: Any = None
    least: float = -REACH

    @functools.cached_property
    def mean(self) -> float:
        """The mean."""
        return self._expect(lambda y: y)

    @functools.cached_property
    def variance(self) -> float:
        """The variance."""
        return self._expect(lambda y: (y - self.mean) ** 2) + self.noise**2

    def exceedance(self, limit: float) -> float:
        """The probability of a value strictly above a limit."""
        if self.noise:
            return self._expect(lambda y: ndtr((y - limit) / self.noise))
        return float(ndtr(-self._score(limit)) / ndtr(-self.least))

    def quantile(self, level: float) -> float:
        """The least value that has at least ``level`` of the probability at or under it."""
        if not self.noise:
            return float(self.function(-ndtri((1 - level) * ndtr(-self.least))))
        ends = self.mean + 20 * math.sqrt(self.variance) * np.array([-1, 1])
        return optimize.brentq(lambda y: self.exceedance(y) - (1 - level), *ends, xtol=1e-14)

    def cvar(self, level: float) -> float:
        """The mean of the highest share ``1 - level``."""
        limit = self.quantile(level)

        def excess(y: NDArray) -> NDArray:
            if not self.noise:
                return np.maximum(y - limit, 0)
            past = (y - limit) / self.noise
            return self.noise * (past * ndtr(past) + stats.norm.pdf(past))

        return limit + self._expect(excess, self._score(limit)) / (1 - level)

    def _score(self, limit: float) -> float:
        """The z from which the function is above a limit. Bisection is not misled by steps."""
        low, high = self.least, REACH
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (low, middle) if self.function(np.array(middle)) > limit else (middle, high)
        return high

    def _expect(self, of: Callable[[NDArray], NDArray], *breaks: float) -> float:
        weights, values = self._rule(*breaks) if breaks else self._plain_rule
        return float(weights @ of(values))

    @functools.cached_property
    def _plain_rule(self) -> tuple[NDArray, NDArray]:
        return self._rule()

    def _rule(self, *breaks: float) -> tuple[NDArray, NDArray]:
        inner = np.clip([*self.breaks, *breaks], self.least, REACH)
        edges = np.union1d(np.linspace(self.least, REACH, PANELS + 1), inner)
        nodes, weights = np.polynomial.legendre.leggauss(NODES)
        halves = np.diff(edges)[:, None] / 2
        scores = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        weights = (halves * weights).ravel() * np.exp(-(scores**2) / 2)
        return weights / weights.sum(), self.function(scores)


def of_input(name: str, distribution: Any, noise: float = 0.0) -> Output:
    """An output that is a random input with a frozen SciPy distribution, plus noise."""
    if not isinstance(distribution.dist, stats.rv_discrete):

        def quantile(z: NDArray) -> NDArray:
            return np.where(z > 0, distribution.isf(ndtr(-z)), distribution.ppf(ndtr(z)))

        return Output(name, quantile, noise, input=distribution)
    steps = -ndtri(distribution.sf(np.arange(distribution.isf(1e-15))))
    return Output(name, lambda z: 1.0 * np.searchsorted(steps, z), noise, (*steps,), distribution)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """A parameter with few digits, so that its output's name gives it in full."""
    return float(f"{rng.uniform(low, high):.3g}")


def _light(rng: np.random.Generator) -> Output:
    a = _between(rng, 0.2, 0.8)
    if rng.random() < 0.5:
        return Output(f"z + {a} sin z", lambda z: z + a * np.sin(z))
    return Output(f"z + {a} sqrt(1 + z²)", lambda z: z + a * np.hypot(1, z), noise=0.3)


def _long(rng: np.random.Generator) -> Output:
    kind = rng.integers(4)
    if kind == 0:
        freedom = _between(rng, 5, 12)
        return of_input(f"Student({freedom})", stats.t(freedom), noise=0.3)
    if kind == 1:
        shape = _between(rng, 0.6, 1.5)
        return of_input(f"Weibull({shape})", stats.weibull_min(shape), noise=0.2)
    a = _between(rng, 0.3, 1.0)
    return Output(f"exp({a} z)", lambda z: np.exp(a * z))


def _bounded(rng: np.random.Generator) -> Output:
    a, b = _between(rng, 0.6, 2.0), _between(rng, 0.0, 3.0)
    if rng.random() < 0.35:
        return of_input(f"Beta({a}, {a + b:.3g})", stats.beta(a, float(f"{a + b:.3g}")))
    return Output(f"tanh({a} z - {b} / 3)", lambda z: np.tanh(a * z - b / 3))


def _discrete(rng: np.random.Generator) -> Output:
    a = _between(rng, 1, 8)
    if rng.random() < 0.6:
        return of_input(f"Poisson({a})", stats.poisson(a))
    steps = np.arange(-math.floor(4 * a), math.floor(4 * a) + 1) / (a / 3)
    return Output(f"floor({a} z / 3)", lambda z: np.floor(a * z / 3), breaks=(*steps,))


def _two_humped(rng: np.random.Generator) -> Output:
    share, noise = _between(rng, 0.05, 0.6), _between(rng, 0.1, 0.3)
    if rng.random() < 0.4:
        return of_input(f"Bernoulli({share}) + {noise} w", stats.bernoulli(share), noise)
    step = float(-ndtri(share))
    return Output(f"(z > {step:.3g}) + {noise} w", lambda z: 1.0 * (z > step), noise, (step,))


def _hinged(rng: np.random.Generator) -> Output:
    start, slope = _between(rng, -0.5, 2.2), rng.choice([0.0, 0.2])
    name = f"max(0, z - {start}) + {slope} z"
    return Output(name, lambda z: np.maximum(z - start, 0) + slope * z, breaks=(start,))


def _nearly_exact(rng: np.random.Generator) -> Output:
    small = 10.0 ** -rng.integers(2, 5)
    if rng.random() < 0.5:
        return Output(f"z + {small:g} sin 4z", lambda z: z + small * np.sin(4 * z))
    return Output(f"z + {10 * small:g} exp(z / 2)", lambda z: z + 10 * small * np.exp(z / 2))


#: Each draws one output of its kind. The last kind is one that a polynomial all but fits.
FAMILIES: dict[str, Callable[[np.random.Generator], Output]] = {
    "light": _light,
    "long": _long,
    "bounded": _bounded,
    "discrete": _discrete,
    "two-humped": _two_humped,
    "hinged": _hinged,
    "nearly exact": _nearly_exact,
}
#: Three outputs on which every estimator should meet the standard.
FIXED_OUTPUTS = {
    "smooth": Output("z + 0.3 sin z", lambda z: z + 0.3 * np.sin(z)),
    "skewed": Output("exp(z / 2)", lambda z: np.exp(z / 2)),
    "discontinuous": Output("0.3 z + (z > 0.5)", lambda z: 0.3 * z + (z > 0.5), breaks=(0.5,)),
}
