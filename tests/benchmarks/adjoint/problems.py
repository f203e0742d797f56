"""Robust design problems whose models have derivatives, with references that owe nothing to omuq.

A statistic is a function of a namespace, as in ``lambda s: s.Mean("y")``. A study passes it `omuq`,
and a reference passes it a `Sample`. Tolerances are 0.05 to 0.1 standard deviations of the output
at the optimum, or a tenth of a probability's limit. The cantilever keeps those of its example.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from numpy.polynomial.hermite_e import hermegauss
from scipy import optimize, special, stats

import omuq
from omuq_components import cantilever as beam
from tests.benchmarks.adjoint import models

#: What counts as one tolerance for a constraint that no statistic enters.
EXACT_TOLERANCE = 1e-4
#: Not smaller, since SciPy's complex special functions round their imaginary parts.
COMPLEX_STEP = 1e-9


class Variable(NamedTuple):
    start: object
    lower: float
    upper: float


class Statistic(NamedTuple):
    formula: Callable
    rmse: float | None
    #: For a probability: a formula that has slopes on a sample, and meets the limit with it.
    equivalent: Callable | None = None


class Reference(NamedTuple):
    design: np.ndarray
    objective: float
    #: The gap that counts as one tolerance.
    unit: float


class Random(NamedTuple):
    distribution: object
    apply: str = "set"
    #: Pearson's, between any two elements, which must be lognormal and alike.
    correlation: float = 0.0

    @property
    def mean(self):
        return np.atleast_1d(self.distribution.mean())

    def at(self, scores):
        """Values for independent standard normal scores, one row a sample."""
        if self.correlation:
            spread = self.distribution.var() / self.mean**2
            of_scores = np.log1p(self.correlation * spread) / np.log1p(spread)
            matrix = np.tile(of_scores, (len(spread), 1))
            np.fill_diagonal(matrix, 1)
            scores = scores @ np.linalg.cholesky(matrix).T
        tail = special.ndtr(-np.abs(scores))
        return np.where(scores < 0, self.distribution.ppf(tail), self.distribution.isf(tail))

    def declare(self, uq, name):
        joint = self.distribution
        if self.correlation:
            joint = omuq.GaussianCopula(joint, self.correlation)
        uq.add_random_input(name, joint, apply=self.apply)


@dataclass
class Sample:
    """Statistics of weighted outputs, under omuq's names. Those of tails need equal weights."""

    outputs: dict
    weights: np.ndarray

    def Mean(self, name):
        return self.weights @ self.outputs[name]

    def Variance(self, name):
        return self.weights @ (self.outputs[name] - self.Mean(name)) ** 2

    def Std(self, name):
        return np.sqrt(self.Variance(name))

    def Quantile(self, name, level):
        """Harrell and Davis's (1982), whose slope rests on several samples."""
        return harrell_davis(len(self.weights), level) @ self.ordered(name)

    def CVaR(self, name, level):
        shares = np.diff(np.linspace(0, 1, len(self.weights) + 1).clip(level)) / (1 - level)
        return shares @ self.ordered(name)

    def ordered(self, name):
        values = self.outputs[name]
        return np.take_along_axis(values, np.argsort(values.real, axis=0), axis=0)


@functools.cache
def harrell_davis(count, level):
    edges = np.linspace(0, 1, count + 1)
    return np.diff(special.betainc((count + 1) * level, (count + 1) * (1 - level), edges))


def gauss(*nodes):
    """Scores and weights of a tensor Gauss-Hermite rule, with so many nodes on each axis."""
    points, weights = zip(*map(hermegauss, nodes), strict=True)
    weights = np.prod(np.meshgrid(*weights), axis=0).ravel()
    return np.reshape(np.meshgrid(*points), (len(nodes), -1)).T, weights / weights.sum()


def sobol(dimension, count=2**17, seed=20_130):
    """Scores and weights of scrambled Sobol' points."""
    points = stats.qmc.Sobol(dimension, bits=52, seed=seed).random(count)
    return special.ndtri(points), np.full(count, 1 / count)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What one EstimatorComp does."""

    function: Callable
    design: list
    inputs: dict
    statistics: dict
    #: Gives the scores and weights on which the statistics are as good as true.
    rule: Callable | None = None
    #: The true statistics from the design inputs, where there is no rule.
    closed_form: Callable | None = None
    #: Builds the model, if that is not a `Formula` of the function.
    system: Callable | None = None

    @property
    def dimension(self):
        return sum(random.mean.size for random in self.inputs.values())

    @property
    def means(self):
        """The inputs' means, as a sample of one."""
        return {name: random.mean[None] for name, random in self.inputs.items()}, np.ones(1)

    @functools.cached_property
    def converged(self):
        return self.points(*self.rule())

    def points(self, scores, weights):
        ends = np.cumsum([random.mean.size for random in self.inputs.values()])
        parts = zip(self.inputs.items(), np.split(scores, ends[:-1], axis=1), strict=True)
        return {name: random.at(part) for (name, random), part in parts}, weights

    def arguments(self, design, draws):
        values = {name: design[name] for name in self.design}
        for name, draw in draws.items():
            values[name] = values[name] + draw if self.inputs[name].apply == "add" else draw
        return values

    def sampled(self, design, draws, weights):
        sample = Sample(self.function(**self.arguments(design, draws)), weights)
        return {name: (s.equivalent or s.formula)(sample) for name, s in self.statistics.items()}

    def truth(self, design):
        if self.closed_form:
            return self.closed_form(*(design[name] for name in self.design))
        return self.sampled(design, *self.converged)

    def model(self, design):
        if self.system:
            return self.system()
        means = {name: random.mean for name, random in self.inputs.items()}
        return models.Formula(self.function, self.arguments(design, means))

    def component(self, design, **options):
        uq = omuq.EstimatorComp(**{"model": self.system or self.model(design), **options})
        for name in self.design:
            uq.add_design_input(name, design[name].copy())
        for name, random in self.inputs.items():
            random.declare(uq, name)
        for name, statistic in self.statistics.items():
            uq.add_statistic(name, statistic.formula(omuq), rmse=statistic.rmse)
        return uq


@dataclass(frozen=True, eq=False)
class Problem:
    variables: dict
    #: By the name of the EstimatorComp.
    analyses: dict
    objective: str
    #: The keywords of ``add_constraint``, with one of ``upper``, ``lower`` and ``equals``.
    constraints: dict = field(default_factory=dict)
    #: Deterministic functions, each with the design variables and statistics that it takes.
    downstream: dict = field(default_factory=dict)
    #: Where the search for the reference begins, if the truth is flat at the start.
    guess: tuple | None = None
    #: What `solve` gives, if that is slow.
    recorded: Reference | None = None

    @property
    def start(self):
        return np.hstack([variable.start for variable in self.variables.values()]).astype(float)

    @property
    def bounds(self):
        """The lower and the upper ones, flat."""
        sizes = [np.size(variable.start) for variable in self.variables.values()]
        return np.repeat([variable[1:] for variable in self.variables.values()], sizes, axis=0).T

    def named(self, x):
        ends = np.cumsum([np.size(variable.start) for variable in self.variables.values()])
        return dict(zip(self.variables, np.split(np.asarray(x), ends[:-1]), strict=True))

    def study(self, driver, seed, **options):
        """An OpenMDAO problem, set up. The options go to every EstimatorComp."""
        prob, values = om.Problem(driver=driver, reports=False), self.named(self.start)
        for index, (name, analysis) in enumerate(self.analyses.items()):
            uq = analysis.component(values, seed=seed + 1000 * index, **options)
            prob.model.add_subsystem(name, uq, promotes=["*"])
        for function, names in self.downstream.items():
            formula = models.Formula(function, {name: values.get(name, 1.0) for name in names})
            prob.model.add_subsystem(function.__name__, formula, promotes=["*"])
        for name, variable in self.variables.items():
            prob.model.add_design_var(name, lower=variable.lower, upper=variable.upper)
        prob.model.add_objective(self.objective)
        for name, keywords in self.constraints.items():
            prob.model.add_constraint(name, **keywords)
        return prob.setup()

    def design(self, prob):
        return np.concatenate([prob.get_val(name).ravel() for name in self.variables])

    def cost(self, prob):
        return sum(getattr(prob.model, name).total_cost for name in self.analyses)

    def responses(self, x, statistics):
        """The objective and the constraints by name, from the statistics of all analyses."""
        values = self.named(x) | statistics
        for function, names in self.downstream.items():
            values |= function(**{name: values[name] for name in names})
        return {name: np.atleast_1d(values[name]) for name in [self.objective, *self.constraints]}

    def true_statistics(self, x):
        parts = [analysis.truth(self.named(x)) for analysis in self.analyses.values()]
        return {name: value for part in parts for name, value in part.items()}

    def truth(self, x):
        """The true objective and constraints, as arrays by name."""
        return self.responses(x, self.true_statistics(x))

    def tolerances(self, x):
        """The tolerance of each response. Downstream, those of the statistics add in quadrature."""
        statistics = self.true_statistics(x)
        base = self.responses(x, statistics)
        squares = {name: np.zeros(len(value)) for name, value in base.items()}
        for analysis in self.analyses.values():
            for name, statistic in analysis.statistics.items():
                moved = statistics | {name: statistics[name] + (statistic.rmse or 0)}
                for response, value in self.responses(x, moved).items():
                    squares[response] += (value - base[response]) ** 2
        floors = {self.objective: 0} | dict.fromkeys(self.constraints, EXACT_TOLERANCE)
        return {name: np.where(s > 0, np.sqrt(s), floors[name]) for name, s in squares.items()}

    def excess(self, name, value):
        """How far a constraint is beyond its limit. That of an equality keeps its sign."""
        limits = self.constraints[name]
        if "lower" in limits:
            return limits["lower"] - value
        return value - limits.get("upper", limits.get("equals"))

    def minimize(self, responses, start, precision, tolerances):
        """SLSQP on the unit box, until the objective changes by less than ``precision``.

        The constraints then hold to a hundredth of their tolerances. The result has the design
        ``x``, the ``multipliers`` by name, and ``nfev`` and ``njev``, which count distinct designs.
        """
        lower, upper = self.bounds
        size = abs(responses(start)[self.objective].item()) or 1.0
        scales = {name: 100 * precision / size / tolerances[name] for name in self.constraints}

        def scaled(unit):
            values = responses(lower + (upper - lower) * unit)
            margins = {name: -self.excess(name, values[name]) * s for name, s in scales.items()}
            return margins | {self.objective: values[self.objective] / size}

        @functools.cache
        def values(unit):
            return scaled(np.array(unit))

        @functools.cache
        def slopes(unit):
            steps = [scaled(unit + step) for step in 1j * COMPLEX_STEP * np.eye(len(unit))]
            return {n: np.array([s[n].imag for s in steps]).T / COMPLEX_STEP for n in steps[0]}

        # SLSQP lists the multipliers of the equalities first.
        names = sorted(self.constraints, key=lambda name: "equals" not in self.constraints[name])
        result = optimize.minimize(
            lambda unit: values(tuple(unit))[self.objective].item(),
            (start - lower) / (upper - lower),
            jac=lambda unit: slopes(tuple(unit))[self.objective][0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[
                {
                    "type": "eq" if "equals" in self.constraints[name] else "ineq",
                    "fun": lambda unit, name=name: values(tuple(unit))[name],
                    "jac": lambda unit, name=name: slopes(tuple(unit))[name],
                }
                for name in names
            ],
            options={"ftol": precision / size, "maxiter": 300},
        )
        parts = np.split(result.multipliers, np.cumsum([len(scales[name]) for name in names]))
        result.multipliers = {n: size * scales[n] * m for n, m in zip(names, parts, strict=False)}
        result.x = lower + (upper - lower) * result.x
        result.nfev, result.njev = values.cache_info().currsize, slopes.cache_info().currsize
        return result

    def solve(self):
        """The true optimum, by SLSQP on `truth`."""
        start = np.array(self.guess or self.start)
        precision = 1e-9 * abs(self.truth(start)[self.objective].item())
        result = self.minimize(self.truth, start, precision, self.tolerances(start))
        if not result.success:
            raise RuntimeError(f"no reference for {self.objective!r}: {result.message}")
        tolerances = self.tolerances(result.x)
        # The entries of one constraint share their samples and err together, so their worths add.
        worths = [np.abs(m) @ tolerances[name] for name, m in result.multipliers.items()]
        unit = np.linalg.norm([tolerances[self.objective].item(), *worths])
        return Reference(result.x, self.truth(result.x)[self.objective].item(), float(unit))

    @functools.cached_property
    def reference(self):
        return self.recorded or self.solve()

    @functools.cached_property
    def final_tolerances(self):
        return self.tolerances(self.optimum())

    def optimum(self):
        """The best design, flat."""
        return np.array(self.reference.design)

    def shortfall(self, x):
        """How far a design is from optimal, and from feasible, in units of the tolerance.

        The gap may be negative at an infeasible design, and the violation is so inside all limits.
        """
        truth, violations = self.truth(x), []
        for name, limits in self.constraints.items():
            excess = self.excess(name, truth[name]) / self.final_tolerances[name]
            violations.extend(np.abs(excess) if "equals" in limits else excess)
        gap = (truth[self.objective].item() - self.reference.objective) / self.reference.unit
        return gap, float(max(violations, default=0.0))


def mean(name, rmse):
    return Statistic(lambda s: s.Mean(name), rmse)


def spread(name, deviations, rmse):
    return Statistic(lambda s: s.Mean(name) + deviations * s.Std(name), rmse)


def normal(center, deviation, apply="set"):
    return Random(stats.norm(center, deviation), apply)


def lognormal(deviation, median=1.0):
    return Random(stats.lognorm(deviation, scale=median))


def cantilever():
    """An exact area under two limits on mean + 3 std, of which one is nearly active."""
    inputs = {
        "yield_stress": normal(40_000, 2000),
        "modulus": normal(2.9e7, 1.45e6),
        "horizontal_load": normal(500, 100),
        "vertical_load": normal(1000, 100),
    }
    margins = {name: spread(name, 3, 1e-3) for name in ("stress_margin", "displacement_margin")}
    statistics = {"area": mean("area", None), **margins}
    variables = dict.fromkeys(["width", "thickness"], Variable(4.0, 1, 4))
    uq = Analysis(
        beam.cantilever,
        list(variables),
        inputs,
        statistics,
        lambda: gauss(7, 7, 7, 7),
        system=beam.Cantilever,
    )
    return Problem(variables, {"uq": uq}, "area", {name: {"upper": 0} for name in margins})


def sellar():
    """OpenMDAO's coupled group, with a tolerance on each design variable."""
    inputs = {"x": normal(0, 0.2, "add"), "z": normal(0, np.array([0.05, 0.1]), "add")}
    statistics = {
        "risk": spread("obj", 2, 0.025),
        "first": spread("con1", 3, 0.02),
        "second": spread("con2", 3, 0.015),
    }
    uq = Analysis(
        models.sellar,
        ["x", "z"],
        inputs,
        statistics,
        lambda: gauss(7, 7, 7),
        system=models.sellar_group,
    )
    variables = {"x": Variable(1.0, 0, 10), "z": Variable([5.0, 2.0], 0, 10)}
    return Problem(variables, {"uq": uq}, "risk", {"first": {"upper": 0}, "second": {"upper": 0}})


def openaerostruct():
    """Five twists for the least drag at a safe lift, in random flight conditions."""
    inputs = {"alpha": normal(5, 0.3), "Mach_number": normal(0.84, 0.01), "re": lognormal(0.1, 1e6)}
    statistics = {"drag": spread("CD", 2, 2e-4), "lift": spread("CL", -2, 0.002)}
    uq = Analysis(
        models.crm, ["twist_cp"], inputs, statistics, lambda: gauss(4, 4, 2), system=models.crm_wing
    )
    variables = {"twist_cp": Variable(np.linspace(-3.0, 6.0, 5), -10, 15)}
    recorded = Reference([2.330196, 1.504547, 5.800674, -0.908599, 2.521343], 0.04942552, 2.958e-4)
    return Problem(variables, {"uq": uq}, "drag", {"lift": {"lower": 0.5}}, recorded=recorded)


def cvar_cooler():
    """The cheapest cooler whose hottest 5% of cases average 85 degrees, under a Gumbel load."""
    inputs = {
        "power": Random(stats.gumbel_r(80, 10)),
        "ambient": normal(25, 5),
        "fouling": lognormal(0.5, 0.1),
    }
    statistics = {"hottest": Statistic(lambda s: s.CVaR("temperature", 0.95), 0.7)}
    uq = Analysis(models.cooler, ["sizes"], inputs, statistics, lambda: sobol(3))
    variables, limits = {"sizes": Variable([3.0] * 3, 0.3, 4)}, {"hottest": {"upper": 85}}
    return Problem(variables, {"uq": uq}, "price", limits, {models.cooler_price: ["sizes"]})


def chance_youn_choi():
    """Three limit states that may each fail 1% of the time. At the start, two never do."""
    scores, weights = gauss(48)
    scores = scores.ravel()

    def closed_form(d):
        # Given one normal variable, each event is an interval of a second.
        a, along = d[0] + 0.3 * scores, d.sum() - 5 + 0.3 * np.sqrt(2) * scores
        room = 120 - 4 * along**2
        half, across = np.sqrt(np.where(room.real > 0, room, 0)), d[0] - d[1] - 12
        ends = special.ndtr((np.array([half, -half]) - across) / (0.3 * np.sqrt(2)))
        first, third = (20 / a**2 - d[1]) / 0.3, (d[1] - (75 - a**2) / 8) / 0.3
        first = np.where(first.real < 20, first, 20)
        return {"fails": [special.ndtr(first), ends[0] - ends[1], special.ndtr(third)] @ weights}

    def sizes(d):
        return {"size": models.total(d)}

    fails = Statistic(
        lambda s: s.Probability("g", below=1),
        0.001,
        equivalent=lambda s: 0.01 + 0.2 * (1 - s.Quantile("g", 0.01)),
    )
    inputs = {"d": normal(np.zeros(2), 0.3, "add")}
    uq = Analysis(models.youn_choi, ["d"], inputs, {"fails": fails}, closed_form=closed_form)
    variables, limits = {"d": Variable([5.0, 5.0], 0, 10)}, {"fails": {"upper": 0.01}}
    return Problem(variables, {"uq": uq}, "size", limits, {sizes: ["d"]}, guess=(3.4, 3.0))


def quantile_voyage():
    """Four speeds for the least expense that holds 19 times in 20, with bounded skewed currents."""
    currents = stats.beta(1.5, 3, loc=-2, scale=np.array([3.0, 10.0, 4.0, 9.0]))
    inputs = {"currents": Random(currents), "roughness": Random(stats.weibull_min(20, scale=0.9))}
    statistics = {"budget": Statistic(lambda s: s.Quantile("expense", 0.95), 1.5)}
    uq = Analysis(models.voyage, ["speeds"], inputs, statistics, lambda: sobol(5))
    return Problem({"speeds": Variable([18.0] * 4, 8.5, 20)}, {"uq": uq}, "budget")


def equality_reactors():
    """The least waste at a mean conversion of exactly 90%, within a linear limit on the time."""

    def schedule(times):
        return {"duration": models.total(times)}

    inputs = {
        "main_rate": lognormal(0.25),
        "side_rate": lognormal(0.25, 0.06),
        "offset": normal(0, 2),
    }
    statistics = {"risk": spread("waste", 2, 0.003), "unreacted": mean("feed", 0.002)}
    variables = {
        "times": Variable([0.5, 1.0, 2.0], 0.2, 4),
        "temperatures": Variable([365.0] * 3, 320, 380),
    }
    uq = Analysis(models.reactors, list(variables), inputs, statistics, lambda: gauss(9, 9, 9))
    limits = {"unreacted": {"equals": 0.1}, "duration": {"upper": 4.5, "linear": True}}
    return Problem(variables, {"uq": uq}, "risk", limits, {schedule: ["times"]})


def two_estimators():
    """A cruise and a gust, whose statistics meet in the objective and in the constraint."""
    shape = ["aspect_ratio", "thickness"]
    cruise = Analysis(
        models.cruise,
        [*shape, "lift"],
        {"friction": lognormal(0.08, 0.014), "mach": normal(0.78, 0.02)},
        {"mean_glide": mean("glide", 3e-4)},
        lambda: gauss(11, 11),
    )
    gust = Analysis(
        models.gust,
        shape,
        {"gust_speed": Random(stats.weibull_min(2, scale=8)), "strength": lognormal(0.06)},
        {"safe_spar": spread("spar", 3, 0.05)},
        lambda: gauss(21, 11),
    )
    variables = {
        "aspect_ratio": Variable(12.0, 4, 14),
        "thickness": Variable(0.08, 0.06, 0.18),
        "lift": Variable(0.35, 0.3, 0.8),
    }
    downstream = {models.mission: [*shape, "mean_glide", "safe_spar"]}
    analyses = {"cruise": cruise, "gust": gust}
    return Problem(variables, analyses, "takeoff", {"overflow": {"upper": 0}}, downstream)


def tolerance_chain():
    """Rosenbrock's chain with a tolerance on each of 30 variables. That moves its optimum far."""
    variance = 0.1**2

    def closed_form(x):
        head, tail = x[:-1], x[1:]
        valley = (tail - head**2 - variance) ** 2 + variance * (1 + 4 * head**2 + 2 * variance)
        return {"level": np.sum(100 * valley + (1 - head) ** 2 + variance)}

    inputs = {"x": normal(np.zeros(30), np.sqrt(variance), "add")}
    statistics = {"level": mean("f", 0.5)}
    uq = Analysis(models.rosenbrock, ["x"], inputs, statistics, closed_form=closed_form)
    return Problem({"x": Variable([1.2] * 30, -2, 2)}, {"uq": uq}, "level")


def stepped_beam():
    """24 heights, each with a limit on its stress, and one limit on the deflection of the tip."""
    means, deviations = np.array([1.0, 4.0]), np.array([0.2, 0.4])
    scatter = 0.05

    def risk(influences):
        """Mean + 3 std of a sum of the loads times an independent lognormal factor."""
        center, variance = means @ influences, deviations**2 @ influences**2
        first, second = center * np.exp(scatter**2 / 2), np.exp(2 * scatter**2)
        return first + 3 * np.sqrt(second * (center**2 + variance) - first**2)

    def closed_form(heights):
        stress, deflection = models.beam_influences(heights)
        return {"stresses": risk(stress), "sag": risk(deflection)}

    def material(heights):
        return {"volume": models.total(heights) / models.STEPS}

    inputs = {
        "tip_load": normal(means[0], deviations[0]),
        "spread_load": normal(means[1], deviations[1]),
        "weakness": lognormal(np.full(models.STEPS, scatter)),
        "compliance": lognormal(scatter),
    }
    statistics = {"stresses": spread("stress", 3, 0.007), "sag": spread("deflection", 3, 0.002)}
    uq = Analysis(models.stepped_beam, ["heights"], inputs, statistics, closed_form=closed_form)
    variables = {"heights": Variable([2.5] * models.STEPS, 0.1, 3)}
    limits = {"stresses": {"upper": 1}, "sag": {"upper": 0.32}}
    return Problem(variables, {"uq": uq}, "volume", limits, {material: ["heights"]})


def skewed_levees():
    """Five correlated lognormal floods. The damage behind each levee has a kurtosis of 18."""
    deviation, correlation = 0.45, 0.6

    def closed_form(heights):
        logs = np.full((5, 5), np.log1p(correlation * np.expm1(deviation**2)))
        np.fill_diagonal(logs, deviation**2)
        damages = models.LEVEE_ASSETS / heights**1.5 * np.exp((1.5 * deviation) ** 2 / 2)
        std = np.sqrt(damages @ np.expm1(1.5**2 * logs) @ damages)
        return {"risk": models.LEVEE_PRICES @ heights + damages.sum() + 2 * std}

    inputs = {"floods": Random(stats.lognorm(np.full(5, deviation)), correlation=correlation)}
    statistics = {"risk": spread("loss", 2, 0.25)}
    uq = Analysis(models.levees, ["heights"], inputs, statistics, closed_form=closed_form)
    return Problem({"heights": Variable([1.5] * 5, 0.5, 8)}, {"uq": uq}, "risk")


def variance_antenna():
    """The steadiest gain of a given mean. At the mean pointing, its slope is zero at any design."""
    deviations = np.array([0.08, 0.2])

    def closed_form(sides):
        first, second = (
            np.prod(sides**k / np.sqrt(1 + 2 * k * (sides * deviations) ** 2)) for k in (1, 2)
        )
        return {"flicker": second - first**2, "level": first}

    statistics = {
        "flicker": Statistic(lambda s: s.Variance("gain"), 0.03),
        "level": mean("gain", 0.03),
    }
    inputs = {"pointing": normal(0, deviations)}
    uq = Analysis(models.antenna, ["sides"], inputs, statistics, closed_form=closed_form)
    variables = {"sides": Variable([2.0, 3.0], 0.5, 6)}
    return Problem(variables, {"uq": uq}, "flicker", {"level": {"lower": 4}})


PROBLEMS = {
    build.__name__: build()
    for build in (
        cantilever,
        sellar,
        openaerostruct,
        cvar_cooler,
        chance_youn_choi,
        quantile_voyage,
        equality_reactors,
        two_estimators,
        tolerance_chain,
        stepped_beam,
        skewed_levees,
        variance_antenna,
    )
}
