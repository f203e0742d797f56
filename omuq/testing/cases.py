"""Problems with exact answers, drawn from a seed."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.stats import qmc

from ..inputs.distributions.marginals import inside_unit_interval
from ..models.function_model import FunctionModel
from ..statistics.base import Expression
from ..statistics.moments import Mean, Std, Variance
from ..statistics.probability import Probability
from ..statistics.sample import Sample
from ..statistics.tails import CVaR, Quantile
from .families import FAMILIES, FIXED_OUTPUTS, Output

STATISTICS = "mean", "variance", "std", "mean+3std", "probability", "quantile", "cvar"
FIXED_CASES = len(STATISTICS) * len(FIXED_OUTPUTS)
DIMENSIONS = 1, 2, 3, 5, 10, 30
BUDGETS = 100, 200, 500
#: The range of the runs of plain sampling that a tolerance stands for.
PLAIN_RUNS = 200, 3000
#: The costs of the low-fidelity models, and the angles by which they turn the inputs.
LOW_FIDELITY = (1 / 40, 0.12), (1 / 1000, 0.35)
#: Where the models fail, if they are to: the high-fidelity one at the low end of its output, in a
#: sixth of its runs, and the others elsewhere.
FAILING_Z, FAILING_W = -1.0, 2.0


@dataclass(frozen=True)
class KnownProblem:
    """A model ``y(x, ...)`` whose output has a known distribution at the design x = 0.

    Other designs shift and stretch the output and turn its inputs, so that they are correlated with
    that one without being equal.
    """

    output: Output
    dimension: int = 2
    #: The weight of each input, over that of the one before.
    decay: float = 1.0
    #: Whether the inputs are lognormal, and the model takes their logarithms.
    lognormal: bool = False
    failing: bool = False
    #: The first output has the known distribution. Any others are random multiples of it.
    names: tuple[str, ...] = ("y",)

    def __str__(self) -> str:
        kind = "lognormal " * self.lognormal
        return f"{self.output.name} in {self.dimension} {kind}inputs, decay {self.decay:g}"

    @functools.cached_property
    def exact(self) -> Output:
        """The output's distribution, given that the model succeeds."""
        return replace(self.output, least=FAILING_Z) if self.failing else self.output

    @functools.cached_property
    def inputs(self) -> dict[str, Any]:
        """The random inputs: ``own`` if the output has one, and an array ``u`` of the others."""
        own = {} if self.output.input is None else {"own": self.output.input}
        if not (ones := np.ones(self._others)).size:
            return own
        return own | {"u": stats.lognorm(0.2 * ones) if self.lognormal else stats.norm(3, 2 * ones)}

    @functools.cached_property
    def models(self) -> list[FunctionModel]:
        """The high-fidelity model, then cheaper ones that are biased and misplace any step."""
        cheaper = (self._model(angle, cost=cost) for cost, angle in LOW_FIDELITY)
        return [self._model(0.0), *cheaper]

    def sample(self, power: int) -> Sample:
        """The outputs at x = 0, on the successes among 2 ** ``power`` Sobol' points."""
        levels = inside_unit_interval(qmc.Sobol(self.dimension, rng=0).random_base2(power))
        own = self.inputs["own"].ppf(levels[:, -1]) if "own" in self.inputs else None
        u = self.inputs["u"].ppf(levels[:, : self._others]) if "u" in self.inputs else None
        outputs = self._response(0.0, np.zeros(()), own, u)
        return Sample({name: values[~np.isnan(values)] for name, values in outputs.items()})

    @property
    def _others(self) -> int:
        return self.dimension - (self.output.input is not None)

    def _model(self, angle: float, **options: Any) -> FunctionModel:
        def model(x: NDArray, **inputs: NDArray) -> dict[str, NDArray]:
            return self._response(angle, x, inputs.get("own"), inputs.get("u"))

        return FunctionModel(model, vectorized=True, name=f"turned by {angle:g}", **options)

    def _response(self, angle: float, x: NDArray, own: Any, u: Any) -> dict[str, NDArray]:
        output, (first, second) = self.output, self._scores(u, len(own if u is None else u))
        if own is None:
            turn = (x + angle) * (self.dimension > 1)
            z = first * np.cos(turn) + second * np.sin(turn)
            w = second * np.cos(turn) - first * np.sin(turn)
            y = output.function(z - angle / 3)
        else:
            z, w, y = np.zeros_like(first), first, own + angle * math.sqrt(output.variance) * first
        y = x + angle + (1 + x / 2 - angle / 2) * (y + output.noise * w)
        fails = w > FAILING_W if angle else z < FAILING_Z
        y = np.where(fails, np.nan, y) if self.failing else y
        return {name: y * np.exp(0.2 * n * w) for n, name in enumerate(self.names)}

    def _scores(self, u: Any, count: int) -> tuple[NDArray, NDArray]:
        """Two independent standard normal sums of the inputs, or zeros for those that lack."""
        if u is None:
            return np.zeros(count), np.zeros(count)
        u = np.reshape(u, (count, -1))
        scores = np.log(u) / 0.2 if self.lognormal else (u - 3) / 2
        weights = self.decay ** np.arange(scores.shape[1])
        axes = np.linalg.qr(np.column_stack([weights, weights * (-1) ** np.arange(len(weights))])).Q
        sums = scores @ axes
        return sums[:, 0], sums[:, 1] if sums.shape[1] > 1 else np.zeros(count)


@dataclass(frozen=True)
class Case:
    """A statistic of a problem, its true value, and when sampling stops."""

    problem: KnownProblem
    statistic: Expression
    truth: Any
    #: The budget, or else the runs of plain sampling that would meet the tolerance.
    runs: int
    by_budget: bool = False
    family: str = ""
    #: A tolerance in place of that one.
    rmse: float | None = None

    def __str__(self) -> str:
        goal = ", ".join(f"{name}={value:.3g}" for name, value in self.goal.items())
        return f"{self.statistic!r} of {self.problem}; {goal}"

    @functools.cached_property
    def goal(self) -> dict[str, Any]:
        """The keyword that stops the sampling."""
        if self.by_budget:
            return {"budget": self.runs}
        return {"rmse": self.rmse or self.spread / math.sqrt(self.runs)}

    @functools.cached_property
    def spread(self) -> float:
        """About the deviation of what one run contributes. n runs give an error of this over √n."""
        spread = float(np.max(evaluated(self.statistic, self.problem.sample(14))[1]))
        # A quantile in the middle of a tie has no influence values.
        return spread or math.sqrt(self.problem.exact.variance)


def evaluated(statistic: Expression, sample: Sample) -> tuple[NDArray, NDArray]:
    """A statistic of a sample, and the standard deviation of its influence values."""
    found = {term.key: term.evaluate(sample) for term in statistic.terms}
    value, slopes = statistic.linearize({key: np.asarray(v) for key, (v, _) in found.items()})
    influences = (np.moveaxis(found[key][1], 0, -1) * s[..., None] for key, s in slopes.items())
    return value, np.std(sum(influences), axis=-1)


def case_of(problem: KnownProblem, kind: str, runs: int, level: float = 0.9, **fields: Any) -> Case:
    """The case of one of ``STATISTICS``. A probability is of passing the quantile at ``level``."""
    exact = problem.exact
    statistic: Expression
    if kind == "probability":
        limit = exact.quantile(level)
        statistic, truth = Probability("y", above=limit), exact.exceedance(limit)
    elif kind == "quantile":
        statistic, truth = Quantile("y", level), exact.quantile(level)
    elif kind == "cvar":
        statistic, truth = CVaR("y", level), exact.cvar(level)
    else:
        mean, std = exact.mean, math.sqrt(exact.variance)
        statistic, truth = {
            "mean": (Mean("y"), mean),
            "variance": (Variance("y"), exact.variance),
            "std": (Std("y"), std),
            "mean+3std": (Mean("y") + 3 * Std("y"), mean + 3 * std),
        }[kind]
    return Case(problem, statistic, truth, runs, **fields)


def fixed_case(number: int, runs: int = 1000, failing: bool = False, **fields: Any) -> Case:
    """One of the 21 pairs of ``FIXED_OUTPUTS`` and ``STATISTICS``."""
    output = list(FIXED_OUTPUTS.values())[number % len(FIXED_OUTPUTS)]
    kind = STATISTICS[number % len(STATISTICS)]
    return case_of(KnownProblem(output, failing=failing), kind, runs, **fields)


def draw_problem(rng: np.random.Generator, family: str) -> KnownProblem:
    """A problem of one of the ``FAMILIES``, in 1 to 30 inputs."""
    output, dimension = FAMILIES[family](rng), int(rng.choice(DIMENSIONS))
    decay, lognormal = float(rng.choice([0.3, 0.6, 1.0])), bool(rng.random() < 0.25)
    return KnownProblem(output, max(dimension, 2) if output.noise else dimension, decay, lognormal)


def draw_case(seed: int) -> Case:
    """A case. Each 49 seeds in a row have every pair of a family and a statistic."""
    rng, family = np.random.default_rng(seed), list(FAMILIES)[seed % len(FAMILIES)]
    kind = STATISTICS[(seed + seed // len(FAMILIES)) % len(STATISTICS)]
    problem, by_budget = draw_problem(rng, family), bool(rng.random() < 0.4)
    runs = rng.choice(BUDGETS) if by_budget else math.exp(rng.uniform(*np.log(PLAIN_RUNS)))
    level = round(rng.uniform(0.75 if kind == "cvar" else 0.5, 0.85 if runs < 200 else 0.92), 3)
    return case_of(problem, kind, round(runs), level, by_budget=by_budget, family=family)
