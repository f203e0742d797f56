"""One of OpenMDAO's drivers, as the solver of a gradient-based search's subproblems."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver
from openmdao.drivers.pyoptsparse_driver import UserRequestedException

from ...optimizers.gradient_based.sqp import SQP, Ending, Iterate, Subproblem
from ...optimizers.problem import Problem
from ..wrapping.inner_problem import new_problem

#: It is stopped after so many evaluations that found nothing better.
PATIENCE = 25


class _Enough(UserRequestedException):
    """Further steps would be lost in the errors of the statistics, or cannot be paid for.

    pyOptSparse takes any other exception for a failed design, and IPOPT then tries thousands more.
    """


class _Responses(om.ExplicitComponent):
    """The ``objective`` and any constraints at a ``point``, from a function of it."""

    def __init__(self, start: np.ndarray, at: Callable[[np.ndarray], Iterate]) -> None:
        super().__init__()
        self._start, self._at = start, at
        #: The rows of each output, and their sign.
        self.parts = {"objective": (np.zeros(1, int), 1.0)}

    def setup(self) -> None:
        self.add_input("point", self._start)
        for name, (rows, _) in self.parts.items():
            self.add_output(name, shape=len(rows))
        self.declare_partials("*", "point")

    def compute(self, inputs: Any, outputs: Any) -> None:
        for name, (rows, sign) in self.parts.items():
            outputs[name] = sign * self._at(inputs["point"]).values[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        for name, (rows, sign) in self.parts.items():
            partials[name, "point"] = sign * self._at(inputs["point"]).jacobian[rows]


class InnerDriver:
    """Refuses a driver that does not suit the problem, before any run."""

    #: It starts anew in each cycle, so it is seldom interrupted.
    evaluations = 200

    def __init__(self, driver: Driver, problem: Problem, owner: str) -> None:
        self._driver, name = driver, type(driver).__name__
        self._method = dict(driver.options.items()).get("optimizer")
        name += f" with {self._method}" if self._method else ""
        # Some drivers tell what they support only once they are set up.
        point = np.zeros(1)
        self._problem(_Responses(point, lambda _: Iterate(point, point, point)), point, point + 1)
        is_equal = problem.constraint_lower == problem.constraint_upper
        needs = {"optimization": True, "gradients": True}
        needs |= {
            "equality_constraints": is_equal.any(),
            "inequality_constraints": not all(is_equal),
        }
        for need, is_needed in needs.items():
            if is_needed and not driver.supports[need]:
                raise ValueError(
                    f"{owner}: its optimizer, {name}, does not support {need.replace('_', ' ')}. "
                    "Leave `optimizer` out, or pass one such as om.ScipyOptimizeDriver(optimizer="
                    "'SLSQP')."
                )

    def solve(
        self, sqp: SQP, problem: Subproblem, start: Iterate, most: int
    ) -> tuple[Iterate, Ending]:
        """Run the driver until it ends, or until the quadratic model sees no gain worth having."""
        watch = _Watch(sqp, problem, start, most)
        if not watch.is_solved:
            inner = self._problem(
                _Responses(start.point, watch.at),
                problem.lower,
                problem.upper,
                (problem.limits.lower - start.values)[1:] / watch.scales[1:],
                (problem.limits.upper - start.values)[1:] / watch.scales[1:],
            )
            with contextlib.suppress(_Enough, om.AnalysisError):
                inner.run_driver()
            inner.cleanup()
        if watch.error:
            raise watch.error
        if watch.is_solved or sqp.is_solved(problem, watch.best):
            return watch.best, Ending.CONVERGED
        if watch.left <= 0:
            return watch.best, Ending.UNFINISHED
        # It has ended short of the precision, as a barrier method does inside a limit.
        return sqp.solve(problem, watch.best, watch.left)

    def _problem(self, responses: _Responses, *bounds: np.ndarray) -> om.Problem:
        """``bounds`` are the lower and upper ones of the point, then those of any constraints."""
        inner, (lower, upper, *limits) = new_problem(responses), bounds
        inner.driver = self._driver
        inner.model.add_design_var("point", lower=lower, upper=upper)
        inner.model.add_objective("objective")
        low, high = limits or (np.empty(0), np.empty(0))
        # OpenMDAO gives trust-constr the wrong slope at an upper limit, and only the last element
        # of an array.
        singly = self._method == "trust-constr"
        for kind, limit, sign in ("equals", low, 1.0), ("lower", low, 1.0), ("lower", high, -1.0):
            rows = np.flatnonzero(np.isfinite(limit) & ((low == high) == (kind == "equals")))
            for own in rows[:, None] if singly or not rows.size else [rows]:
                responses.parts[name := f"limit_{len(responses.parts)}"] = own + 1, sign
                inner.model.add_constraint(name, **{kind: sign * limit[own]})
        inner.setup().final_setup()
        return inner


class _Watch:
    """Evaluates a subproblem for a driver, with slopes of about 1, and lets SQP learn from that."""

    def __init__(self, sqp: SQP, problem: Subproblem, start: Iterate, most: int) -> None:
        self._sqp, self._problem, self._start = sqp, problem, start
        self.best = self._latest = start
        self.left, self._idle = most, 0
        #: What has stopped an evaluation. Some drivers would swallow it.
        self.error: Exception | None = None
        slopes = np.abs(start.jacobian).max(axis=1)
        self.scales = np.where(slopes > 0, slopes, 1.0)
        self.is_solved = bool(sqp.secants) and sqp.is_solved(problem, start, strictly=True)

    def at(self, point: np.ndarray) -> Iterate:
        problem = self._problem
        point = np.clip(point, problem.lower, problem.upper)
        if not np.array_equal(point, self._latest.point):
            self._evaluate(point)
        values, jacobian = self._latest.values - self._start.values, self._latest.jacobian.copy()
        jacobian[0] += (pull := problem.damping * (point - problem.centre))
        values[0] += pull @ (point - problem.centre) / 2
        return Iterate(point, values / self.scales, jacobian / self.scales[:, None])

    def _evaluate(self, point: np.ndarray) -> None:
        sqp, problem = self._sqp, self._problem
        if self.is_solved or self.error or self.left <= 0 or self._idle >= PATIENCE:
            raise _Enough
        self.left, self._idle = self.left - 1, self._idle + 1
        try:
            found = problem.evaluate(point) if np.isfinite(point).all() else None
        except Exception as error:
            self.error = error
            raise _Enough from None
        if found is None:
            raise om.AnalysisError("the design has failed.")
        sqp.learn(self._latest, found)
        sqp.adopt(sqp.propose(problem, found, 1.0))
        self._latest = found
        if sqp.merit(problem, found) < sqp.merit(problem, self.best):
            self.best, self._idle = found, 0
            self.is_solved = sqp.is_solved(problem, found, strictly=True)
