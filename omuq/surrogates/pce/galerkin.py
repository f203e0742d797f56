"""Intrusive stochastic Galerkin chaos for a differential equation (Yang et al., sec. 2)."""

import hashlib
import math
from collections.abc import Hashable
from typing import Any, Literal
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ...models.protocol import lasting_digest
from ..arguments import is_whole
from ..base import ModelEvaluator, Surrogate
from ..layout import Layout
from ..orthogonal.basis import Basis, basis, count_terms, written
from ..orthogonal.expansion import Expansion, project
from ..orthogonal.quadrature import Rule, tensor_rule, tensor_size
from ..orthogonal.sparse_grid import sparse_rule, sparse_size
from ..variables import Variables
from .degree_split import best_expansion
from .ode import ODE, SampledEquation
from .stepping import LARGEST_COEFFICIENT, integrate

MOST_DEGREE = 12
#: Terms times nodes: the size of the matrices that each right-hand side is multiplied with.
MOST_ENTRIES = 5_000_000

_rules: WeakKeyDictionary[Variables, dict[Hashable, Rule | None]] = WeakKeyDictionary()


class Galerkin(Surrogate):
    """Expands each state in polynomials, and integrates one coupled system for the coefficients.

    The right-hand side is projected onto the polynomials by a Gauss rule that is exact if it is a
    polynomial of ``ode.rhs_degree`` in the state, or a linear one whose coefficients are linear in
    the inputs. It is evaluated at each node at each step, so a system costs ``ode.cost`` a node.

    Parameters
    ----------
    ode : ODE
        The equation.
    degree : int, optional
        Left out, it is chosen from the pilot runs to make the most of the budget or tolerance.
    basis : {"total", "tensor"}
        Whether ``degree`` limits the sum of a term's degrees, or its degree in each input.
    owner : str
        The estimator that its errors name.
    """

    _learns = False

    def __init__(
        self,
        ode: ODE,
        degree: int | None = None,
        basis: Literal["total", "tensor"] = "total",
        owner: str = "CVPC",
    ) -> None:
        self._owner = owner
        if degree is not None and not (is_whole(degree) and 1 <= degree <= MOST_DEGREE):
            raise ValueError(
                f"{owner}: degree must be a whole number from 1 to {MOST_DEGREE}, or None, "
                f"not {degree!r}."
            )
        self.ode, self.degree, self.basis = ode, None if degree is None else int(degree), basis

    def __repr__(self) -> str:
        return f"Galerkin(degree={self.degree}, basis={self.basis!r})"

    @property
    def _key(self) -> Hashable:
        key: tuple = (type(self), self.ode._key, self.degree, self.basis)
        return key

    def _check(self, variables: Variables) -> None:
        variables.require_independent(
            f"the Galerkin system of {self._owner}",
            "Leave out the equation, to fit an expansion to runs.",
        )
        degree, factors = self.degree or 1, variables.space.factors
        if self._rule(variables, degree) is None:
            raise ValueError(
                f"{self._owner}: a {self.basis} basis of degree {degree} in {variables.dimension} "
                f"inputs has {written(count_terms(variables, degree, self.basis))} terms, and its "
                "Galerkin system is too large to integrate. Lower the degree, use basis='total', "
                "or leave out the equation to fit an expansion to runs."
            )
        whole = self.ode._check_names({factor.name for factor in factors})
        if whole and all(factor.replaces_input and not factor.law for factor in factors):
            self.ode._rehearse(variables.space.assemble({}, variables.space.medians()), {}, None)

    def _check_evaluator(self, variables: Variables, evaluator: ModelEvaluator) -> None:
        """Refuse the mistakes that only the design and the outputs show. It charges nothing."""
        middle = evaluator.inputs(variables.points(variables.space.medians()))
        self.ode._rehearse(middle, evaluator.design, evaluator.layout)

    def _placed_cost(self, variables: Variables) -> float:
        return self._cost(variables, self.degree or 1)

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Expansion:
        self._check_evaluator(variables, evaluator)
        if self.degree is not None or evaluator.pilot is None:
            return self._expansion(variables, evaluator, self.degree or 1)
        labels = {
            degree: self._label(degree, evaluator.layout) for degree in range(1, MOST_DEGREE + 1)
        }
        paid = [degree for degree, label in labels.items() if evaluator.has_paid("Galerkin", label)]

        def cost(degree: int) -> float:
            if degree in paid:
                return 0.0
            return self._cost(variables, degree) if degree <= MOST_DEGREE else math.inf

        best, tried = best_expansion(
            evaluator.pilot,
            evaluator.layout,
            cost,
            lambda degree: self._expansion(variables, evaluator, degree),
            paid,
        )
        best = best or Expansion(basis(variables, 0), np.zeros((1, evaluator.layout.width)))
        return Expansion(best.basis, best.coefficients, {**best.details, "tried": tried})

    def _cost(self, variables: Variables, degree: int) -> float:
        rule = self._rule(variables, degree)
        return math.inf if rule is None else len(rule[1]) * float(self.ode.cost)

    def _rule(self, variables: Variables, degree: int) -> Rule | None:
        """The smaller of the two exact rules, or None if the system is too large."""
        key = degree, self.basis, self.ode.rhs_degree
        rules = _rules.setdefault(variables, {})
        if key not in rules:
            exact_to = max((self.ode.rhs_degree + 1) * degree, 2 * degree + 1)
            count = exact_to // 2 + 1
            most = MOST_ENTRIES // count_terms(variables, degree, self.basis)
            full, rules[key] = tensor_size(variables, count), None
            # Shared nodes make a sparse rule smaller than its bound, though not by half.
            if self.basis == "total" and sparse_size(variables, count) <= min(most, 2 * full):
                sparse = sparse_rule(variables, count)
                rules[key] = sparse if len(sparse[1]) < full else None
            if rules[key] is None and full <= most:
                rules[key] = tensor_rule(variables, count)
        return rules[key]

    def _label(self, degree: int, layout: Layout) -> str:
        content = [lasting_digest(part) if callable(part) else part for part in self.ode._key]
        digest = hashlib.sha256(repr((content, layout.shapes)).encode()).hexdigest()[:24]
        return f"{self.basis} {degree} {digest}"

    def _expansion(self, variables: Variables, evaluator: ModelEvaluator, degree: int) -> Expansion:
        terms, rule = basis(variables, degree, self.basis), self._rule(variables, degree)
        assert rule is not None
        layout = evaluator.layout

        def compute() -> NDArray:
            ensemble = SampledEquation(self.ode, evaluator.inputs(rule[0]), evaluator.design)
            with np.errstate(all="ignore"):
                return _solve(self.ode, ensemble, terms, rule, layout)

        cost = self._cost(variables, degree)
        solved = evaluator.paid("Galerkin", self._label(degree, layout), cost, compute)
        details: dict[str, Any] = {"degree": degree, "nodes": len(rule[1])}
        if (reached := float(solved[-1, 0])) < self.ode.times[-1]:
            details["diverged_at"] = reached
        return Expansion(terms, solved[:-1], details)


def _solve(
    ode: ODE, ensemble: SampledEquation, terms: Basis, rule: Rule, layout: Layout
) -> NDArray:
    """The coefficients of the outputs, (terms, width), over a last row with the time reached."""
    nodes, weights = rule
    polynomials = terms.evaluate(nodes)
    weighted = weights[:, None] * polynomials

    def projected(table: NDArray) -> NDArray:
        # Differences keep a row that is certain free of round-off in the higher terms.
        coefficients = (table - table[:, :1]) @ weighted
        coefficients[:, 0] += table[:, 0]
        return coefficients

    def rates(t: float, coefficients: NDArray) -> NDArray:
        return projected(ensemble.rates(t, coefficients @ polynomials.T))

    history, reached = integrate(rates, projected(ensemble.initial()), ode)
    values = layout.rescaled(ensemble.values(polynomials @ history, layout))
    outputs = project(terms, nodes, weights, values).coefficients
    outputs[:, ~(np.abs(outputs).max(axis=0) < LARGEST_COEFFICIENT)] = 0.0
    return np.vstack([outputs, np.full(layout.width, reached)])
