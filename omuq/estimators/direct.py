"""Statistics read off a collocation polynomial, with no sampling of the model and so no error."""

import math

from ..surrogates.base import Surrogate
from ..surrogates.pce.collocation import CollocationRule
from ..surrogates.pce.factorial import MOST_RUNS
from .account import without_errors
from .controls.samples import Points
from .controls.surrogate_statistics import Mixture, Reference
from .evaluator import SimulatorEvaluator
from .visit import Findings, Task, Visit


class Direct:
    """Estimates by a rule of chosen points."""

    reuses = False

    def __init__(self, rule: Surrogate, task: Task) -> None:
        assert isinstance(rule, CollocationRule)
        self._task, self._variables = task, task.variables
        self._rule = CollocationRule(
            rule.interactions,
            points=rule.points,
            settle=rule.settle,
            most_runs=task.budget if task.budget < math.inf else None,
        )
        self._rule._check(task.variables)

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
        estimates, problems = without_errors(
            self._task.requests,
            layout.shapes,
            lambda term: mixture.statistic(term).values[0],
            "collocation alone gives no error. Use Collocation(control=True)",
        )
        if not fitted.details.get("settled", True):
            most = int(rule.run_limit)
            problems.append(
                f"the mean had not settled at interactions={fitted.details['interactions']}, and "
                f"a larger design would take more than the {most:,} runs that may be made"
                + (". A larger `budget` allows more" if most < MOST_RUNS else "")
            )
        shortfall, runs = "; ".join(problems), len(entry.placed)
        degree = "a low degree" if isinstance(rule.points, dict) else f"degree {rule.points - 1}"
        notes = [
            f"no run checks the polynomial, which has {degree} in each input. For "
            "statistics with an error, use Collocation(control=True)."
        ]
        return Findings(
            estimates, "Collocation", shortfall, runs, math.nan, False, notes, fitted.details
        )
