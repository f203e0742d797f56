"""Probabilistic collocation, on all the Gauss points or a fraction of them (Xie et al. 2019)."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from ...models.protocol import suggestion
from ...statistics.tags import Tag
from ..arguments import is_whole
from ..base import ModelEvaluator, Surrogate
from ..orthogonal.basis import available_degrees, basis, check_size, written
from ..orthogonal.expansion import Expansion
from ..orthogonal.power_basis import PowerBasis, power_family, power_rule
from ..orthogonal.quadrature import Rule, product
from ..orthogonal.recurrences import MOST_DEGREE
from ..variables import Variables
from .factorial import MOST_RUNS, Factorial, nested_designs, smallest_design
from .reduced_polynomial import described, in_levels, rewritten

#: A mean that moves by less than this share of itself has moved by rounding.
ROUNDING = 1e-13
#: The most runs that ``"auto"`` makes unless it is told.
AUTO_RUNS = 4096
#: The most of an estimate's cost that it takes as a control.
CONTROL_SHARE = 0.3


class CollocationRule(Surrogate):
    """The reduced polynomial through runs at Gauss points: M-PCM, or M-PCM-OFFD.

    Its mean is the model's if that is a polynomial of degree up to ``2 * points - 1`` in each
    input, with no term in more than ``interactions`` inputs.

    Parameters
    ----------
    interactions : int, "auto" or None
        The most inputs in one term, τ, for which a design of resolution 2τ + 1 is run. None runs
        every combination of the points. ``"auto"`` raises τ from 1 until the mean settles.
    points : int or dict
        The Gauss points of each input, or of those that are named. Any number but two needs
        ``interactions=None``.
    settle : float
        For ``"auto"``: the share of an output's standard deviation by which its mean may move.
    most_runs : float, optional
        A rule that needs more is refused, and ``"auto"`` stops short of it (by default of 4,096).
    """

    _learns = False
    _tag = Tag(
        "CollocationRule",
        interactions="interactions",
        points="points",
        settle="settle",
        most_runs="most_runs",
    )

    def __init__(
        self,
        interactions: int | Literal["auto"] | None = "auto",
        *,
        points: int | Mapping[str, int] = 2,
        settle: float = 0.01,
        most_runs: float | None = None,
    ) -> None:
        if not (_is_count(interactions) or interactions is None or interactions == "auto"):
            raise ValueError(
                "Collocation: interactions must be a whole number from 1 on, 'auto' or None, "
                f"not {interactions!r}."
            )
        counts = list(points.values()) if isinstance(points, Mapping) else [points]
        if not all(_is_count(count) and count <= MOST_DEGREE for count in counts):
            raise ValueError(
                f"Collocation: points must be a whole number from 1 to {MOST_DEGREE}, or a dict of "
                f"them by input, not {points!r}."
            )
        if set(counts) - {2} and interactions is not None:
            raise ValueError(
                f"Collocation: a fractional design has two points an input. For points={points}, "
                "run every combination with interactions=None."
            )
        if not (isinstance(settle, int | float) and 0 <= settle < math.inf):
            raise ValueError(f"Collocation: settle must be a number, 0 or more, not {settle!r}.")
        if not (most_runs is None or (isinstance(most_runs, Real) and most_runs > 0)):
            raise ValueError(f"Collocation: most_runs must be positive or None, not {most_runs!r}.")
        self.interactions = interactions
        self.points: Any = dict(points) if isinstance(points, Mapping) else int(points)
        self.settle, self.most_runs = float(settle), most_runs

    def __repr__(self) -> str:
        points = f", points={self.points}" if self.points != 2 else ""
        return f"Collocation(interactions={self.interactions!r}{points})"

    @property
    def _key(self) -> Hashable:
        kind, settings = cast(tuple, super()._key)
        return kind, tuple((k, (*v.items(),) if isinstance(v, dict) else v) for k, v in settings)

    @property
    def run_limit(self) -> float:
        default = AUTO_RUNS if self.interactions == "auto" else MOST_RUNS
        return min(self.most_runs or default, MOST_RUNS)

    def _check(self, variables: Variables) -> None:
        variables.require_independent(repr(self), "Use SurrogateCV or another sampling estimator.")
        factors = _factors(variables)
        counts = self._counts(variables)
        for column, count in zip(variables.columns, counts, strict=True):
            own = power_family(column, count - 1)
            if own.degree + 1 < min(count, len(own.atoms.values) if own.atoms else math.inf):
                fewer = f"points={own.degree + 1}" if own.degree else "a sampling estimator"
                raise ValueError(
                    f"{self!r}: the tails of random input {column.label!r} are too heavy for "
                    f"{count} Gauss points. Truncate its distribution, or use {fewer}."
                )
            if self.interactions is not None and len(power_rule(column, 2)[0]) > 2:
                raise ValueError(
                    f"{self!r}: random input {column.label!r} takes whole numbers only, and its "
                    "two Gauss points lie between them. With interactions=None it is run at a few "
                    "more values, all whole."
                )
        if self.interactions is None:
            advice = "Use fewer points" if max(counts) > 2 else "Limit the interactions"
            self._check_runs(_combinations(variables, counts), factors, [advice])
            return
        order = 1 if self.interactions == "auto" else self.interactions
        design = smallest_design(factors, order)
        remedies = ["Lower the interactions"] if order > 1 else []
        self._check_runs(design.runs if design else None, factors, remedies)
        check_size(variables, 1, "tensor", order)

    def _counts(self, variables: Variables) -> list[int]:
        """The points of each column. An element's own name goes before that of its array."""
        if not isinstance(self.points, dict):
            return [self.points] * variables.dimension
        labels = variables.labels
        names = [label.partition("[")[0] for label in labels]
        for name in self.points.keys() - {*labels, *names}:
            raise ValueError(
                f"{self!r}: {name!r} is no random input. {suggestion(str(name), labels)}"
            )
        pairs = zip(labels, names, strict=True)
        return [int(self.points.get(label) or self.points.get(name, 2)) for label, name in pairs]

    def _check_runs(self, runs: int | None, factors: int, remedies: list[str]) -> None:
        if runs is None or runs > self.run_limit:
            needed = f"over {MOST_RUNS:,}" if runs is None else written(runs)
            if runs is not None and runs <= MOST_RUNS:
                remedies = [*remedies, "raise the budget"]
            advice = ", or ".join([*remedies, "use a sampling estimator"]).capitalize()
            raise ValueError(
                f"{self!r} needs {needed} runs for {factors} random variables, and at most "
                f"{int(self.run_limit):,} may be made. {advice}."
            )

    def _placed_cost(self, variables: Variables) -> float:
        if self.interactions is None:
            return float(_combinations(variables, self._counts(variables)))
        return float(next(iter(self._designs(variables, self.run_limit).values())).runs)

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Expansion:
        details: dict[str, Any]
        if self.interactions is None:
            expansion = _on_all_points(variables, evaluator, self._counts(variables))
            details = {"interactions": _factors(variables)}
        else:
            limit = self.run_limit
            if pilot := evaluator.pilot:
                share = CONTROL_SHARE * min(pilot.remaining, pilot.plain_runs)
                limit = max(min(limit, share), self._placed_cost(variables))
            means: list[NDArray] = []
            for order, design in self._designs(variables, limit).items():
                expansion = _on_design(variables, evaluator, design, order)
                mean, variance = expansion.best_moments()
                settled = bool(means) and self._has_settled(means[-1], mean, variance)
                means.append(mean)
                if settled:
                    break
            details = {"interactions": order}
            if self.interactions == "auto":
                details["settled"] = settled or design.full
                details["means"] = evaluator.layout.outputs(np.array(means))
        details |= described(expansion, evaluator.layout)
        return Expansion(expansion.basis, expansion.coefficients, details)

    def _designs(self, variables: Variables, limit: float) -> dict[int, Factorial]:
        """The designs to run in turn, by their τ."""
        factors = _factors(variables)
        if self.interactions == "auto":
            return nested_designs(factors, limit)
        assert self.interactions is not None
        design = smallest_design(factors, self.interactions)
        assert design is not None
        return {min(int(self.interactions), factors): design}

    def _has_settled(self, old: NDArray, new: NDArray, variance: NDArray) -> bool:
        allowed = self.settle * np.sqrt(variance) + ROUNDING * np.abs(new)
        return bool(np.all(np.abs(new - old) <= allowed))


def _is_count(number: Any) -> bool:
    return is_whole(number) and number >= 1


def _factors(variables: Variables) -> int:
    """The number of columns that take more than one value."""
    return sum(available_degrees(variables, 1))


def _rules(variables: Variables, counts: Sequence[int]) -> list[Rule]:
    return list(map(power_rule, variables.columns, counts))


def _combinations(variables: Variables, counts: Sequence[int]) -> int:
    return math.prod(len(nodes) for nodes, _ in _rules(variables, counts))


def _on_all_points(
    variables: Variables, evaluator: ModelEvaluator, counts: Sequence[int]
) -> Expansion:
    """Algorithm 1. Interpolation at Gauss points is Gauss quadrature, one column at a time."""
    rules = _rules(variables, counts)
    if len(set(counts)) == 1:
        indices = basis(variables, counts[0] - 1, "tensor").indices
    else:
        highest = np.minimum(available_degrees(variables, max(counts) - 1), np.subtract(counts, 1))
        indices = np.array(sorted(np.ndindex(*highest + 1), key=sum))
    terms = PowerBasis(variables, indices)
    values = evaluator.run(product(rules)[0])
    table = (values - values[0]).T
    for own, (nodes, weights) in zip(terms.families, rules, strict=True):
        table = table.reshape(values.shape[1], len(nodes), -1).swapaxes(1, 2)
        table = table @ (weights[:, None] * own.evaluate(nodes))
    places = np.zeros(len(terms), np.intp)
    for own, degrees in zip(terms.families, terms.indices.T, strict=True):
        places = places * (own.degree + 1) + degrees
    coefficients = table.reshape(values.shape[1], -1).T[places]
    coefficients[0] += values[0]
    return Expansion(terms, coefficients)


def _on_design(
    variables: Variables, evaluator: ModelEvaluator, design: Factorial, order: int
) -> Expansion:
    """Algorithm 3. The fit is made in coded levels, where the design is orthogonal."""
    if design.full:
        return _on_all_points(variables, evaluator, [2] * variables.dimension)
    terms = PowerBasis(variables, basis(variables, 1, "tensor", order).indices)
    levels = np.array([power_rule(column, 2)[0][[0, -1]] for column in variables.columns])
    varies = terms.indices.any(axis=0)
    high = np.zeros((design.runs, variables.dimension), bool)
    high[:, varies] = design.high()
    values = evaluator.run(np.where(high, levels[:, 1], levels[:, 0]))
    coded = design.contrasts(values - values[0], terms.indices[:, varies])
    changes = [np.linalg.inv(in_levels(own)) for own in terms.families]
    coefficients = rewritten(terms.indices, coded, changes)
    coefficients[0] += values[0]
    return Expansion(terms, coefficients)
