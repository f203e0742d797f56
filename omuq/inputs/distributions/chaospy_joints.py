"""chaospy's distributions of dependent variables.

Some are rebuilt from their parameters. In chaospy 4.3, ``MvLogNormal`` cuts its values off at
``mu + exp(7.1 sigma)``, which can lie below their median.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .chaospy_faults import mended, repeatable, with_parts
from .copula import multivariate_normal
from .joint import Joint, sobol_levels
from .marginals import LARGEST_VALUE, Marginal, as_marginal, inside_unit_interval, normal

#: In chaospy 4.3, the levels of these copulas are not uniform after the first variable.
FAULTY_COPULAS = "Gumbel", "Joe", "TCopula"
PROBE_POINTS = 2**11
#: chaospy's matrix products round the last few samples of a batch differently from the rest.
BATCH_MULTIPLE = 16


class Rosenblatt(Joint):
    """A distribution by its conditional quantiles.

    chaospy does not know its marginals. Normal ones of about the same mean and variance stand in.
    """

    def __init__(self, distribution: Any) -> None:
        self._distribution, size = distribution, len(distribution)
        self._whole = _whole_numbers(distribution)
        self.coupled = np.ones(size, bool)
        try:
            self._probe = probe = self.transform(sobol_levels(PROBE_POINTS, size))
        except (AssertionError, ValueError) as error:
            raise ValueError(
                f"cannot be sampled by chaospy ({type(error).__name__}: {error}). Check its "
                "parameters, and that it holds every variable that another depends on."
            ) from None
        if not np.all(np.abs(probe) < LARGEST_VALUE):
            raise ValueError(
                "gives values that are not finite, or too large. Check its parameters."
            )
        moments = zip(probe.mean(axis=0), probe.std(axis=0), self._whole.tolist(), strict=True)
        self.marginals = [normal(*own) for own in moments]

    def transform(self, levels: NDArray) -> NDArray:
        padding = np.full((-len(levels) % BATCH_MULTIPLE, levels.shape[1]), 0.5)
        with repeatable():
            values = self._distribution.inv(np.vstack([levels, padding]).T)
        values = np.asarray(values, dtype=float).T[: len(levels)]
        return np.where(self._whole, np.round(values), values)

    def _content(self) -> bytes:
        return self._probe.tobytes()


class Clayton(Joint):
    """Clayton's copula in closed form. chaospy's search is slow, and varies with the batch."""

    def __init__(self, whole: Marginal, theta: float) -> None:
        self.marginals = [whole.element(index) for index in np.ndindex(whole.shape)]
        self.coupled, self._whole, self._theta = np.ones(whole.shape, bool), whole, theta

    def transform(self, levels: NDArray) -> NDArray:
        logs, theta = np.log(inside_unit_interval(levels)), self._theta
        # The logarithm of one plus the sum of level**-theta - 1 over the variables so far.
        total, mixed = np.zeros(len(levels)), np.empty(levels.shape)
        for place in range(len(self)):
            step = -logs[:, place] * theta / (1 + place * theta)
            excess = total + step + np.log(-np.expm1(-step))
            mixed[:, place] = np.exp(-np.logaddexp(0.0, excess) / theta)
            total += step
        return self._whole.quantile(inside_unit_interval(mixed))

    def _content(self) -> bytes:
        return self._whole.fingerprint() + f"Clayton {self._theta!r}".encode()


def from_chaospy(distribution: Any) -> Joint:
    """Adapt a distribution, or raise an error that completes "the distribution ..."."""
    kind, given = type(distribution).__name__, distribution._parameters
    if not any(hasattr(value, "inv") for value in given.values()):
        if kind == "MvNormal":
            return multivariate_normal(given["mean"], distribution._covariance)
        if kind == "MvLogNormal":
            return multivariate_normal(given["mu"], given["sigma"], _lognormal)
    for part in with_parts(distribution):
        _check(part)
    if kind == "Clayton":
        theta = np.ravel(given["trans"]._parameters["theta"])[0]
        if isinstance(theta, np.number) and not given["dist"].stochastic_dependent:
            return Clayton(as_marginal(given["dist"]), float(theta))
    return Rosenblatt(mended(distribution))


def _check(part: Any) -> None:
    kind = type(part).__name__
    if kind in FAULTY_COPULAS:
        raise ValueError(
            f"uses chaospy's {kind}, whose samples do not have the marginals that it is given. "
            "Use omuq.GaussianCopula, or chaospy's Clayton or Nataf."
        )
    if kind == "MvLogNormal":
        raise ValueError(
            "has chaospy's MvLogNormal inside it, where chaospy may cut off its upper tail. Give "
            "the MvLogNormal its own tuple of names, or use omuq.GaussianCopula."
        )
    if kind in ("Clayton", "Nataf") and not part._parameters["dist"].stochastic_dependent:
        as_marginal(part._parameters["dist"])


def _lognormal(mu: float, sigma: float) -> Marginal:
    from scipy import stats

    with np.errstate(over="ignore"):
        return as_marginal(stats.lognorm(sigma, scale=np.exp(mu)))


def _whole_numbers(distribution: Any) -> NDArray:
    """Which variables chaospy means to be rounded."""
    kind, given = type(distribution).__name__, distribution._parameters
    if kind in ("Clayton", "Nataf"):
        return _whole_numbers(given["dist"])
    if kind == "J":
        owners = (distribution._owners[place] for place in range(len(distribution)))
        return np.array([_whole_numbers(part)[place] for place, part in owners])
    return np.full(len(distribution), bool(distribution.interpret_as_integer))
