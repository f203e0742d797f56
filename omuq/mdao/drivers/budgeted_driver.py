"""What the drivers share that spend their estimators' runs themselves."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.core.driver import RecordingDebugging

from ...optimizers.minimize import Search, minimize
from ...optimizers.problem import Outcome, Problem, Response
from .driver_base import DriverBase
from .steered_model import SteeredModel

SMALLEST_BUDGET = 30


class BudgetedDriver(DriverBase):
    """It has a ``budget``, records rounds, and checks a design with what it has learned."""

    _takes_constraints = True

    def _declare_options(self) -> None:
        super()._declare_options()
        self.options.declare(
            "budget",
            default=None,
            types=(int, float, np.integer, np.floating),
            lower=SMALLEST_BUDGET,
            allow_none=True,
            desc="The most that all the estimators together may spend, the final check included, "
            "in runs of their high-fidelity models.",
        )

    def _budget(self) -> float:
        """That of all the estimators, of which there must be some."""
        budget = math.inf if self.options["budget"] is None else float(self.options["budget"])
        if not (estimators := len(self._sources.outputs)):
            raise RuntimeError(
                f"{self.msginfo}: no EstimatorComp lies between the design variables and the "
                "responses, so there is nothing to learn. Use COBYLADriver or BOBYQADriver."
            )
        if not budget >= SMALLEST_BUDGET * estimators:
            raise ValueError(
                f"{self.msginfo}: budget must be at least {SMALLEST_BUDGET} for each "
                f"EstimatorComp, not {budget:g}."
            )
        return budget

    def _minimize(
        self, problem: Problem, model: SteeredModel[Any], search_of: Callable[[Problem], Search]
    ) -> Outcome:
        """The search gets each check on its own scale, and the outcome has the last as it is."""
        latest = None

        def check(design: np.ndarray, *, tolerance_factor: float, fresh: bool) -> Response | None:
            nonlocal latest
            model.close_account()
            self._first_failure = self._first_failure or model.first_failure
            with model.checking():
                latest = self._evaluate(design, tolerance_factor=tolerance_factor, fresh=fresh)
            return model.as_seen(latest)

        return replace(minimize(search_of(replace(problem, evaluate=check))), response=latest)

    def _record(self, model: SteeredModel[Any], settle: Callable[[], None]) -> None:
        self._failure = ""
        with RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1
            settle()
        if self.options["disp"]:
            values = self._variables.values()
            text = self._describe(Response(values, np.zeros_like(values)))
            self._print(f"{self.iter_count:>6}  {text}, cost {model.spent:,.0f}")
