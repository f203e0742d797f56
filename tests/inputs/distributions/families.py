"""Every family of SciPy and of chaospy, and whether all samplers give the same distribution."""

import functools
import inspect
import math

import chaospy as cp
import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

from omuq.inputs.declaration import Declaration
from omuq.inputs.random_input import RandomInput
from omuq.inputs.samplers import SAMPLERS
from omuq.inputs.space import InputSpace, Variable
from omuq.surrogates.orthogonal.measures import atoms
from omuq.surrogates.variables import Variables

#: The parameters of SciPy's own tests.
SHAPES = {name: shapes for name, shapes in [*distcont, *distdiscrete] if isinstance(name, str)}
#: chaospy's families take 2.5 for a parameter without a default, but for these.
CHAOSPY_SHAPES = {
    "Binomial": {"size": 9, "prob": 0.3},
    "DiscreteUniform": {"lower": 2, "upper": 7},
    "FoldedNormal": {"mu": 1},
    "PERT": {"lower": 1, "mode": 2, "upper": 5},
    "Reciprocal": {"lower": 1, "upper": 3},
    "Triangle": {"lower": 1, "midpoint": 2, "upper": 5},
    "TruncExponential": {"upper": 14},
    "TruncNormal": {"lower": -1, "upper": 2},
    "WrappedCauchy": {"shape": 0.5},
}
LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def frozen(name):
    family = getattr(stats, name)
    scale = {"scale": 20} if isinstance(family, stats.rv_continuous) else {}
    return family(*SHAPES[name], loc=270, **scale)


def new_style(name):
    family = getattr(stats, name)
    names = (family.shapes or "").replace(",", " ").split()
    made = stats.make_distribution(family)(**dict(zip(names, SHAPES[name], strict=True)))
    # SciPy cannot shift its discrete ones.
    return 20 * made + 270 if isinstance(family, stats.rv_continuous) else made


def of_chaospy(name):
    parameters = inspect.signature(getattr(cp, name)).parameters
    given = {key: 2.5 for key, own in parameters.items() if own.default is own.empty}
    given |= {key: value for key, value in (("scale", 3), ("shift", 10)) if key in parameters}
    return getattr(cp, name)(**given | CHAOSPY_SHAPES.get(name, {}))


#: What ``make_distribution`` does not take.
ONLY_FROZEN = {"levy_stable", "vonmises", "hypergeom", "poisson_binom"}
ONLY_FROZEN |= {"nchypergeom_fisher", "nchypergeom_wallenius"}
CHAOSPY = [
    name
    for name, kind in vars(cp).items()
    if isinstance(kind, type) and ".collection." in kind.__module__ and not name.startswith("Mv")
]
#: Each makes a distribution.
FAMILIES = {
    **{f"frozen {name}": functools.partial(frozen, name) for name in SHAPES},
    **{f"new {n}": functools.partial(new_style, n) for n in SHAPES if n not in ONLY_FROZEN},
    "new Normal": lambda: stats.Normal(mu=270, sigma=20),
    "new Uniform": lambda: stats.Uniform(a=270, b=290),
    "new Logistic": lambda: 20 * stats.Logistic() + 270,
    "new Binomial": lambda: stats.Binomial(n=9, p=0.3),
    "new truncate": lambda: stats.truncate(stats.Normal(mu=10, sigma=1), 9.5, 10.5),
    "new Mixture": lambda: stats.Mixture([stats.Normal(), stats.Normal(mu=4, sigma=1)]),
    **{f"chaospy {name}": functools.partial(of_chaospy, name) for name in CHAOSPY},
    "chaospy Trunc": lambda: cp.Trunc(cp.Normal(10, 1), lower=9.5),
    "chaospy GaussianKDE": lambda: cp.GaussianKDE([0, 1, 1.5, 4]),
}


#: SciPy 1.17 and chaospy 4.3 cannot compute the quantiles of these, once shifted and scaled.
REFUSED = {"new genhyperbolic", "new geninvgauss", "new invgauss", "new wald"}
REFUSED |= {"chaospy FoldedNormal"}


def space_of(distribution):
    declared = Declaration("x", RandomInput(distribution))
    return InputSpace(declared.bind({"x": Variable()}, lambda old, new: (1.0, 0.0)))


def disagreement(distribution, random_count, strata):
    """How far any sampler is from the distribution function, over what chance allows once in 1e6.

    The bound is that of Dvoretzky, Kiefer and Wolfowitz. Copulas, importance sampling and
    quadrature take the quantiles of a column, which must be at their levels, or the weights of its
    values.
    """
    space = space_of(distribution)
    (column,) = Variables(space).columns
    marks = column.quantile(LEVELS)
    shares = np.ravel(distribution.cdf(marks))
    misses = [np.max(LEVELS - shares) if column.integer else np.abs(shares - LEVELS).max()]
    misses[0] /= 1e-5
    if column.integer and (measure := atoms(column)):
        misses.append(np.abs(measure.weights @ (measure.values[:, None] <= marks) - shares).max())
        misses[-1] /= 1e-9
    for name, kind in SAMPLERS.items():
        if name == "random":
            count = random_count
            drawn = space.draw(np.random.default_rng(1), count)[0]
        else:
            count = strata
            drawn = next(kind((1,), ((0, 0), (1, count))).draws(space, 0))[0]
        # One point lies in each of `count` equally likely strata.
        allowed = math.sqrt(math.log(2e6) / (2 * count)) if name == "random" else 1.01 / count
        misses.append(np.abs((drawn[:, None] <= marks).mean(axis=0) - shares).max() / allowed)
    return max(misses)


def has_quick_sampler(distribution):
    """Whether a frozen family draws otherwise than by its quantile, which may be slow."""
    kind = type(getattr(distribution, "dist", None))
    return "_rvs" in vars(kind) or "rvs" in vars(kind)
