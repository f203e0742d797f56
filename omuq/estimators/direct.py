"""Statistics read off a collocation or Galerkin polynomial, with no samples and so no error."""

import math

from ..surrogates.base import Fitted, Surrogate
from ..surrogates.pce.collocation import CollocationRule
from ..surrogates.pce.factorial import MOST_RUNS
from ..surrogates.pce.galerkin import Galerkin
from .account import without_errors
from .controls.samples import Points
from .controls.surrogate_statistics import Mixture, Reference
from .evaluator import SimulatorEvaluator
from .visit import Findings, Task, Visit


class Direct:
    """Estimates by a rule of chosen points."""

    reuses = False

    def __init__(self, rule: Surrogate, task: Task) -> None:
        self._task, self._variables, self._rule = task, task.variables, rule
        if isinstance(rule, CollocationRule):
            most = task.budget if task.budget < math.inf else None
            self._rule = CollocationRule(
                rule.interactions, points=rule.points, settle=rule.settle, most_runs=most
            )
        self._rule._check(task.variables)
        if isinstance(rule, Galerkin) and (cost := rule._placed_cost(task.variables)) > task.budget:
            raise ValueError(f"{rule!r} costs {cost:g} runs. Raise the budget of {task.budget:g}.")

    def estimate(self, visit: Visit) -> Findings:
        """Run the rule at a design."""
        entry, rule = visit.entry, self._rule
        expected = rule._placed_cost(self._variables)

        def advance() -> None:
            visit.progress(visit.spent(), expected)

        evaluator = SimulatorEvaluator(
            self._task.simulator, self._variables, 0, entry.design, entry.placed, advance
        )
        fitted, layout = rule._place(self._variables, evaluator), evaluator.layout
        # The same points at every design keep the statistics a smooth function of it.
        reference = Reference(Points(self._variables), (0,), self._task.minimum_samples)
        while reference.stream.count < 2**16 and reference.grow(layout.width):
            pass
        mixture = Mixture([fitted], layout, reference)
        is_rule = isinstance(rule, CollocationRule)
        method = "Collocation" if is_rule else "Galerkin"
        remedy = "Collocation(control=True)" if is_rule else "CVPC"
        estimates, problems = without_errors(
            self._task.requests,
            layout.shapes,
            lambda term: mixture.statistic(term).values[0],
            f"{method.lower() if is_rule else 'a Galerkin expansion'} alone gives no error. "
            f"Use {remedy}",
        )
        shortfall, runs = "; ".join(problems + self._faults(fitted)), len(entry.placed)
        notes = [
            f"no run checks the polynomial, which has {self._degree}. For statistics with an "
            f"error, use {remedy}."
        ]
        return Findings(estimates, method, shortfall, runs, math.nan, False, notes, fitted.details)

    @property
    def _degree(self) -> str:
        if isinstance(rule := self._rule, Galerkin):
            return f"degree {rule.degree}"
        assert isinstance(rule, CollocationRule)
        degree = "a low degree" if isinstance(rule.points, dict) else f"degree {rule.points - 1}"
        return f"{degree} in each input"

    def _faults(self, fitted: Fitted) -> list[str]:
        if "diverged_at" in fitted.details:
            return [
                f"the Galerkin system diverged at t = {fitted.details['diverged_at']:g}, and the "
                "statistics of later times mean nothing. Use CVPC"
            ]
        if fitted.details.get("settled", True):
            return []
        assert isinstance(self._rule, CollocationRule)
        most = int(self._rule.run_limit)
        return [
            f"the mean had not settled at interactions={fitted.details['interactions']}, and "
            f"a larger design would take more than the {most:,} runs that may be made"
            + (". A larger `budget` allows more" if most < MOST_RUNS else "")
        ]
