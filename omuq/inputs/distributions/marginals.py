"""One face for SciPy's two styles of distribution, for chaospy's, and for data."""

import functools
import hashlib
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from .agreement import Sampler, check_inverse, follows, in_steps, is_wrapped
from .chaospy_faults import check_variable, has_odd_power, mended, repeatable
from .empirical import Empirical
from .interval import Interval
from .parametric import Parametric
from .seed import Seed, level_of, seed_at

PROBE_LEVELS = np.array([1e-4, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-4])
FINGERPRINT_LEVELS = np.r_[1e-9, 1e-6, PROBE_LEVELS, (np.arange(64) + 0.5) / 64, 1 - 1e-6, 1 - 1e-9]
# The fourth power of a variance, which error estimates need, overflows soon after this.
LARGEST_VALUE = 1e100
#: How many results for all the elements of an array are kept, and the most numbers in one.
REMEMBERED_CALLS, REMEMBERED_VALUES = 16, 2**21

#: Maps an array with a leading sample axis to one of the same shape.
Elementwise = Callable[[NDArray], NDArray]


@dataclass(frozen=True, eq=False)
class Marginal:
    """Independent random variables, one or an array of them.

    The user's distribution is held by reference: some of SciPy's lose their parameters when copied.
    """

    #: From levels in (0, 1) to values.
    quantile: Elementwise
    #: From values to levels.
    cdf: Elementwise
    #: The median of each element.
    median: NDArray
    #: Whether every value is a whole number.
    integer: bool
    #: The distribution's own way to draw, which may be far faster than its quantile.
    sampler: Sampler | None = None
    #: The values, if the distribution is a set of data.
    data: NDArray | None = None
    #: Gives one element of an array, if that can be evaluated without the others.
    alone: Callable[[tuple[int, ...]], "Marginal"] | None = None
    #: Whether the distribution's own sampler or ``cdf`` is replaced, as it is of another.
    corrected: bool = False
    #: The probabilities of the ``data``, unless they are equal.
    weights: NDArray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the distribution's parameters."""
        return self.median.shape

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        """Draw an array, sample axis first, onto whose shape the parameters broadcast."""
        if self.sampler is None or shape[len(shape) - len(self.shape) :] != self.shape:
            return self.quantile(inside_unit_interval(rng.random(shape)))
        return self.sampler(rng, shape)

    def element(self, index: tuple[int, ...]) -> "Marginal":
        """The distribution of one element, whose functions map a vector to a vector."""
        if not self.shape:
            return self
        if self.alone is not None:
            return self.alone(index)
        quantile, cdf = (functools.partial(own, index) for own in self._by_element)
        return Marginal(quantile, cdf, np.asarray(self.median[index]), self.integer)

    @functools.cached_property
    def _by_element(self) -> list[Callable[..., NDArray]]:
        return [_by_element(function, self.shape) for function in (self.quantile, self.cdf)]

    def fingerprint(self) -> bytes:
        """Tells two distributions apart."""
        if self.data is not None:
            weights = b"" if self.weights is None else self.weights.tobytes()
            return hashlib.sha256(self.data.tobytes() + weights).digest()
        with np.errstate(all="ignore"):
            values = self.quantile(_for_each_element(FINGERPRINT_LEVELS, self.shape))
            # Two discrete distributions may differ only in the weights of the same values.
            table = np.array([values, self.cdf(values)], dtype=float)
        # A store may have answers that rest on what was replaced.
        return hashlib.sha256(table.tobytes() + b"corrected" * self.corrected).digest()


def as_marginal(distribution: Any) -> Marginal:
    """Adapt a distribution, or raise an error that completes "the distribution ..."."""
    if isinstance(distribution, Marginal):
        return distribution
    if isinstance(distribution, type):
        raise TypeError(
            f"is the class {distribution.__name__}, not one distribution. "
            f"Call it with its parameters: {distribution.__name__}(...)."
        )
    if isinstance(distribution, Empirical):
        return _from_data(distribution)
    if isinstance(distribution, Interval | Parametric):
        raise TypeError(
            f"is {distribution!r}, which stands only by itself: not in a copula, a field or "
            "another's parameter."
        )
    if isinstance(distribution, Seed):
        return Marginal(seed_at, level_of, seed_at(0.5), True)
    if hasattr(distribution, "inv") and hasattr(distribution, "stochastic_dependent"):
        return _from_chaospy(distribution)
    if hasattr(distribution, "cdf") and (
        hasattr(distribution, "icdf") or hasattr(distribution, "ppf")
    ):
        return _from_scipy(distribution)
    advice = " A fixed value is a design input." if isinstance(distribution, Real) else ""
    if isinstance(distribution, list | np.ndarray) or hasattr(distribution, "to_numpy"):
        advice = " Data go in as omuq.Empirical(rows)."
    if hasattr(distribution, "resample"):
        advice = " Its data, or a large resample, go in as omuq.Empirical(rows)."
    if hasattr(distribution, "rvs"):
        advice = (
            " Of SciPy's joint distributions only multivariate_normal(mean, cov) is taken. Use "
            "omuq.GaussianCopula, or a large sample in omuq.Empirical(rows)."
        )
    raise TypeError(
        f"must be a SciPy or chaospy distribution, such as scipy.stats.norm(0, 1), not "
        f"{textwrap.shorten(repr(distribution), 80, placeholder=' ...')}.{advice}"
    )


def normal(mean: float, deviation: float, integer: bool = False) -> Marginal:
    """A normal distribution, whose deviation may be 0, and whose values may be rounded."""

    def quantile(levels: NDArray) -> NDArray:
        values = mean + deviation * ndtri(levels)
        return np.round(values) if integer else values

    def cdf(values: NDArray) -> NDArray:
        values = np.floor(values) + 0.5 if integer else values
        return ndtr((values - mean) / deviation) if deviation else 1.0 * (values >= mean)

    return Marginal(quantile, cdf, np.asarray(quantile(np.array(0.5))), integer)


def stacked(parts: Sequence[Marginal]) -> Marginal:
    """Single random variables as the elements of a vector. One alone stays as it is."""
    if len(parts) == 1:
        return parts[0]

    def each(functions: list[Elementwise]) -> Elementwise:
        if all(part is parts[0] for part in parts):
            return functions[0]
        return lambda rows: np.stack([f(rows[:, k]) for k, f in enumerate(functions)], axis=1)

    return Marginal(
        each([part.quantile for part in parts]),
        each([part.cdf for part in parts]),
        np.array([part.median for part in parts], dtype=float),
        all(part.integer for part in parts),
        alone=lambda index: parts[index[0]],
    )


def inside_unit_interval(levels: NDArray) -> NDArray:
    """Move levels off 0 and 1, so that every quantile is finite."""
    return np.clip(levels, 2.0**-54, 1 - 2.0**-53)


def _for_each_element(levels: NDArray, shape: tuple[int, ...]) -> NDArray:
    return np.multiply.outer(levels, np.ones(shape))


def _by_element(function: Elementwise, shape: tuple[int, ...]) -> Callable[..., NDArray]:
    """One element's share of a function of all. The elements mostly ask the same in turn."""

    def of_all(content: bytes) -> NDArray:
        return np.asarray(function(_for_each_element(np.frombuffer(content), shape)), dtype=float)

    remembered = functools.lru_cache(REMEMBERED_CALLS)(of_all)

    def of_one(index: tuple[int, ...], vector: NDArray) -> NDArray:
        vector = np.asarray(vector, dtype=float)
        small = vector.size * np.prod(shape) <= REMEMBERED_VALUES
        found = (remembered if small else of_all)(vector.tobytes())
        element: tuple = slice(None), *index
        return found[element].reshape(vector.shape).copy()

    return of_one


def _from_data(distribution: Empirical) -> Marginal:
    if distribution.rows.ndim > 1:
        raise ValueError("is a table, where the data of one variable are needed.")
    _check_probe(distribution.rows, distribution)
    median = np.asarray(distribution.ppf(0.5))
    return Marginal(
        distribution.ppf,
        distribution.cdf,
        median,
        False,
        data=distribution.rows,
        weights=distribution.weights,
    )


def _from_scipy(distribution: Any) -> Marginal:
    new_style = hasattr(distribution, "icdf")
    if not new_style and _is_scipy_family(distribution):
        raise TypeError(
            f"is SciPy's family {distribution.name!r}, not one distribution. "
            f"Call it with its parameters: stats.{distribution.name}(...)."
        )
    quantile = distribution.icdf if new_style else distribution.ppf
    with np.errstate(all="ignore"):
        try:
            median = np.asarray(quantile(0.5), dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"has parameters that SciPy cannot use ({error}).") from None
        levels = _for_each_element(PROBE_LEVELS, median.shape)
        probe = np.asarray(quantile(levels), dtype=float)
    _check_probe(probe, distribution)
    stepped = in_steps(distribution, probe)
    check_inverse(levels, probe, cdf := stepped or distribution.cdf)
    integer = hasattr(distribution, "pmf") and _is_on_whole_numbers(distribution, probe)
    wrapped = is_wrapped(distribution)

    def sampler(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        if new_style:
            return distribution.sample(shape[: len(shape) - median.ndim], rng=rng)
        if wrapped:
            from scipy.stats import rv_continuous

            family, args, kwds = distribution.dist, distribution.args, distribution.kwds
            return rv_continuous.rvs(family, *args, **kwds, size=shape, random_state=rng)
        return distribution.rvs(size=shape, random_state=rng)

    # The rvs of a discrete distribution cuts off a fractional shift.
    has_sampler = hasattr(distribution, "sample" if new_style else "rvs") and (
        new_style or integer or not hasattr(distribution, "pmf")
    )
    strays = has_sampler and _has_own_sampler(distribution) and not follows(sampler, levels, probe)

    def alone(index: tuple[int, ...]) -> Marginal:
        family = distribution.dist
        args = [np.broadcast_to(value, median.shape)[index] for value in distribution.args]
        kwds = {k: np.broadcast_to(v, median.shape)[index] for k, v in distribution.kwds.items()}
        return Marginal(
            lambda levels: family.ppf(levels, *args, **kwds),
            lambda values: family.cdf(values, *args, **kwds),
            np.asarray(median[index]),
            integer,
        )

    # The last axis of poisson_binom's parameter is not one of elements.
    frozen = hasattr(distribution, "kwds") and distribution.dist.name != "poisson_binom"
    return Marginal(
        quantile,
        cdf,
        median,
        integer,
        sampler if has_sampler and not strays else None,
        alone=alone if frozen and not stepped else None,
        corrected=bool(wrapped or strays or stepped),
    )


def _has_own_sampler(distribution: Any) -> bool:
    """Without one SciPy draws by the quantile, which can take milliseconds a value."""
    from scipy.stats import rv_continuous, rv_discrete

    family = type(getattr(distribution, "dist", distribution))
    return not any(
        issubclass(family, base) and (family.rvs, family._rvs) == (base.rvs, base._rvs)
        for base in (rv_continuous, rv_discrete)
    )


def _is_scipy_family(distribution: Any) -> bool:
    from scipy import stats

    name = getattr(distribution, "name", None)
    listed = isinstance(name, str) and getattr(stats, name, None) is distribution
    return listed or getattr(distribution, "numargs", 0) > 0


def _is_on_whole_numbers(distribution: Any, probe: NDArray) -> bool:
    # New-style continuous distributions also have a pmf, which is zero.
    if np.any(probe != np.round(probe)) or not np.all(distribution.pmf(probe) > 0):
        return False
    # A table of values may hold fractions that the probe did not meet.
    table = getattr(getattr(distribution, "dist", distribution), "xk", probe)
    return bool(np.all(table == np.round(table)))


def _from_chaospy(distribution: Any) -> Marginal:
    if distribution.stochastic_dependent:
        raise ValueError("has dependent variables, where independent ones are needed.")
    distribution = mended(distribution)
    length = len(distribution)
    parts = [distribution] if length == 1 else list(distribution)
    shape = () if length == 1 else (length,)
    whole = np.array([distribution.interpret_as_integer or p.interpret_as_integer for p in parts])

    def through(function: Elementwise, rows: NDArray) -> NDArray:
        # chaospy wants one row a variable.
        return np.asarray(function(rows.reshape(-1, length).T), dtype=float).T.reshape(rows.shape)

    def quantile(levels: NDArray) -> NDArray:
        with repeatable():
            values = through(distribution.inv, levels)
        # chaospy spreads the weight of a whole number over the values that round to it.
        return np.where(whole, np.round(values), values) if whole.any() else values

    def cdf(values: NDArray) -> NDArray:
        return through(distribution.fwd, values)

    levels = _for_each_element(PROBE_LEVELS, shape)
    with np.errstate(all="ignore"):
        try:
            width, probe = distribution.upper - distribution.lower, quantile(levels)
            # A negative deviation turns the bounds round, or puts every value on one of them.
            collapsed = (probe[0] == probe[-1]) & ~whole & (width > 1e-12 * np.abs(probe[0]))
            valid = np.all(width >= 0) and not collapsed.any()
        except AssertionError:
            valid = False
        except AttributeError as error:
            raise ValueError(
                f"cannot be sampled by chaospy (AttributeError: {error}). Give its shift and "
                "scale as parameters, or compute it in the model."
            ) from None
    _check_probe(probe if valid else np.full(levels.shape, np.nan), distribution)
    if not has_odd_power(distribution):
        for part, is_whole in zip(parts, whole, strict=True):
            check_variable(part, is_whole)
        check_inverse(levels, probe, cdf, step=whole.reshape(shape))
    return Marginal(quantile, cdf, quantile(np.full((1, *shape), 0.5))[0], bool(whole.all()))


def _check_probe(probe: NDArray, distribution: Any) -> None:
    if np.all(np.abs(probe) < LARGEST_VALUE) and np.all(np.diff(probe, axis=0) >= 0):
        return
    family = getattr(getattr(distribution, "dist", None), "name", type(distribution).__name__)
    if "lognorm" in family.lower():
        raise ValueError(
            "gives no usable values. A lognormal's parameters are the mean and the positive "
            "standard deviation of the logarithm, not of the variable itself. For a mean m and a "
            "deviation s, use sigma = sqrt(log(1 + (s / m)**2)) and mu = log(m) - sigma**2 / 2"
            + (", as in lognorm(sigma, scale=exp(mu))." if family == "lognorm" else ".")
        )
    if np.any(np.abs(probe) >= LARGEST_VALUE):
        raise ValueError(f"gives values beyond {LARGEST_VALUE:g}. Check its parameters.")
    raise ValueError(
        "has invalid parameters, such as a standard deviation or a width that is not positive. "
        "An input that does not scatter is a design input."
    )
