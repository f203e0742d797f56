"""What all of omuq's drivers share: setup checks, one evaluation, and the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import openmdao.api as om
from openmdao.core.driver import Driver, RecordingDebugging

from ...optimizers.minimize import Search, minimize
from ...optimizers.nonsmooth.kink_tested import KinkTested
from ...optimizers.problem import Outcome, Problem, Response, Status
from ...statistics.scaling import shifted
from .. import compat
from ..component.setup_checks import warn_of_dropped_constraints
from ..component.steering import steer
from ..keywords import checking_options
from ..response_scales import ScalesChanged
from .driver_variables import Checkpoint, DriverVariables
from .noise_propagation import NoiseSources
from .search_log import SearchLog
from .search_replay import replay_search

INTERRUPTED = "the run was interrupted"


class DriverBase(Driver):
    """An OpenMDAO driver around an optimizer that works on plain arrays.

    A subclass writes `_optimize`, and sets `_takes_constraints` if its method does.

    Parameters
    ----------
    **kwargs
        The driver's options.
    """

    _takes_constraints: ClassVar[bool] = False

    def __init__(self, **kwargs: Any) -> None:
        with checking_options(self, kwargs):
            super().__init__(**kwargs)
        self.supports["optimization"] = True
        self.supports["integer_design_vars"] = False
        self.supports["distributed_design_vars"] = False
        for kind in ("inequality", "equality", "two_sided", "linear"):
            self.supports[f"{kind}_constraints"] = self._takes_constraints
        compat.freeze(self.supports)
        self._status: Status | None = None
        self._response: Response | None = None
        self._failure = ""
        self._first_failure = ""
        self._log: SearchLog | None = None
        #: The kind and the response of the evaluation that is about to be recorded.
        self._evaluation: tuple[str, Response | None] | None = None

    def _optimize(self, problem: Problem) -> Outcome:
        """Minimize, and end by evaluating the chosen design on fresh samples."""
        raise NotImplementedError

    def _declare_options(self) -> None:
        self.options.declare(
            "max_evaluations",
            default=None,
            types=(int, np.integer),
            lower=1,
            allow_none=True,
            desc="The most designs to evaluate, the final check included. "
            "By default 1000 times one more than the number of design variables.",
        )
        self.options.declare(
            "disp",
            default=False,
            types=bool,
            desc="Print a line for each evaluation, and a summary at the end.",
        )

    def _get_name(self) -> str:
        return type(self).__name__

    def _setup_driver(self, problem: om.Problem) -> None:
        super()._setup_driver(problem)
        self._log = None
        if (constraints := compat.constraints(self)) and not self._takes_constraints:
            raise RuntimeError(
                f"{self.msginfo}: this driver takes bounds only, but the model has constraints on "
                f"{list(constraints)}. Use COBYLADriver or TrustRegionDriver, or add a penalty to "
                "the objective."
            )
        sizes = {name: int(meta["global_size"]) for name, meta in compat.objectives(self).items()}
        if sum(sizes.values()) > 1:
            raise RuntimeError(
                f"{self.msginfo}: this driver minimizes one number, but the objectives have sizes "
                f"{sizes}. Combine them into one output, or choose an element with 'index'."
            )
        responses = compat.own_responses(self)
        if discrete := [name for name, meta in responses.items() if meta["discrete"]]:
            raise RuntimeError(
                f"{self.msginfo}: the responses {discrete} are discrete. "
                "Declare them with add_output."
            )

    def _run(self) -> Any:
        # Checked here because components outside the loop run before `run` does.
        compat.check_objective(self)
        if not compat.design_vars(self):
            raise RuntimeError(f"{self.msginfo}: there is nothing to vary. Call add_design_var.")
        self._variables = DriverVariables(self)
        for name, start in self.get_design_var_values(driver_scaling=False).items():
            if not np.isfinite(start).all():
                raise ValueError(
                    f"{self.msginfo}: design variable '{name}' starts at {start}. "
                    "Set it to a finite value."
                )
        return super()._run()

    def run(self) -> bool:
        """Optimize, and leave the model at the chosen design.

        Returns
        -------
        bool
            True if the optimization failed, as OpenMDAO expects.
        """
        self.result.reset()
        self._status, self._first_failure = None, ""
        compat.check_start(self)
        variables = self._variables
        self._sources = NoiseSources(variables)
        # An estimator in a submodel cannot see what drives it.
        self._sources.gather(lambda c: warn_of_dropped_constraints(c, variables.model))
        start = variables.design()
        try:
            outcome = self._search(start)
        except ScalesChanged:
            outcome = self._search(start)
        outcome = replace(outcome, response=variables.scales.converted(outcome.response, 1))
        self._status, self._response = outcome.status, outcome.response
        self._report(outcome)
        return outcome.status is not Status.SUCCESS

    def _search(self, start: np.ndarray) -> Outcome:
        variables, scales = self._variables, self._variables.scales
        self._log = SearchLog(self, variables, self._sources)
        self._log.begin()
        lower, upper = shifted(scales.limits, -scales.exponents[1:])
        bounds, size = (variables.lower, variables.upper), variables.typical_size()
        problem = Problem(self._evaluate, start, *bounds, lower, upper, size)
        return replay_search(self) or self._optimize(problem)

    def _minimize_tested(self, search: Callable[[], Search]) -> Outcome:
        """Make a search, which may draw samples at once, and test its success for a kink."""
        can_draw = all(self._sources.gather(lambda c: c._sample_sets.can_draw).values())
        with steer(self._sources.components, draw=None):
            return minimize(KinkTested(search(), self._draw if can_draw else None))

    def _draw(self, number: int | None) -> None:
        """Put the evaluations that follow on the samples of a number, or for None on any."""
        for component in self._sources.components:
            component._steering.draw = number

    def get_exit_status(self) -> str:
        """Return ``"SUCCESS"``, or the name of what went wrong; ``"FAIL"`` after an exception."""
        return "FAIL" if self._status is None else self._status.name

    def record_iteration(self) -> None:
        """Record the iteration that has just ended, for the recorders and for the report."""
        super().record_iteration()
        (kind, response), self._evaluation = self._evaluation or ("round", None), None
        # An exception that is under way leaves nothing to note.
        if self._log and self._failure != INTERRUPTED:
            self._log.step("failure" if self._failure else kind, response)

    def _evaluate(
        self, design: np.ndarray, *, tolerance_factor: float, fresh: bool
    ) -> Response | None:
        self._variables.set_design(design)
        checkpoint = Checkpoint(self._variables.model)
        with (
            self._sources.steered(tolerance_factor, fresh=fresh),
            RecordingDebugging(self._get_name(), self.iter_count, self),
        ):
            self.iter_count += 1
            response = self._respond()
            self._evaluation = "check" if fresh else "estimate", response
        if response is None:
            checkpoint.restore()
            self._first_failure = self._first_failure or self._failure
        if self.options["disp"]:
            self._print(f"{'check' if fresh else self.iter_count:>6}  {self._describe(response)}")
        if response is not None:
            self._variables.scales.notice(response.values)
        return self._variables.scales.converted(response, -1)

    def _respond(self) -> Response | None:
        """Run the model. If it fails, keep the reason and return None."""
        self._failure = INTERRUPTED
        try:
            compat.run_model(self)
            values = self._variables.values()
            if not np.isfinite(values).all():
                self._failure = "the objective or a constraint is not finite"
                return None
            response = Response(values, self._sources.errors(values), self._sources.accurate())
        except om.AnalysisError as error:
            self._failure = str(error) or type(error).__name__
            return None
        self._failure = ""
        return response

    def _get_recorder_metadata(self, case_name: str) -> dict[str, Any]:
        metadata = super()._get_recorder_metadata(case_name)
        return {**metadata, "success": int(not self._failure), "msg": self._failure}

    def _describe(self, response: Response | None) -> str:
        if response is None:
            return f"failed: {self._failure}"
        ((name, value),) = self.get_objective_values(driver_scaling=False).items()
        text = f"{name} = {value.item():.8g}"
        if response.errors[0]:
            text += f" +/- {response.errors[0] / self._variables.objective_gain:.2g}"
        if len(constraints := response.values[1:]):
            below = self._variables.constraint_lower - constraints
            above = constraints - self._variables.constraint_upper
            text += f", largest violation {max(0.0, *below, *above):.2g}"
        return text

    def _report(self, outcome: Outcome) -> None:
        verdict = f"{outcome.status.name} after {outcome.evaluations} evaluations"
        verdict += f": {outcome.status.value}."
        if outcome.failures:
            verdict += f" {outcome.failures} failed, the first with: {self._first_failure}"
        if self._log:
            self._log.end(outcome, verdict)
        if self.options["disp"]:
            self._print(f"{self._get_name()}: {verdict}")
        if outcome.status is not Status.SUCCESS:
            om.issue_warning(verdict, prefix=self.msginfo, category=om.DriverWarning)

    def _print(self, line: str) -> None:
        if compat.problem_of(self).comm.rank == 0:
            print(line, flush=True)
