"""Follows a driver for the plots and the report. It runs no model."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from openmdao.core.driver import Driver

from ...estimators.results.table import elements
from ...optimizers.problem import Outcome, Response
from ...reporting.records.record import SearchRecord, margin_of
from .. import compat
from ..nesting import estimators_within
from ..ranks import gather
from .driver_variables import DriverVariables
from .noise_propagation import NoiseSources


class SearchLog:
    """The steps of one run of a driver, with values in the units that the user declared."""

    def __init__(self, driver: Driver, variables: DriverVariables, sources: NoiseSources) -> None:
        self._driver, self._variables, self._sources = driver, variables, sources
        model = variables.model
        self._components = estimators_within(model)
        self._gather = functools.partial(gather, variables.comm, self._components)
        self._used = self._gather(lambda component: bool(component._history))
        outputs = [name for own in sources.outputs.values() for name in own]
        noisy = sources.downstream(outputs) | sources.outputs.keys()
        self._is_noisy = np.repeat(
            [meta["source"].rpartition(".")[0] in noisy for meta in variables.responses],
            [meta["global_size"] for meta in variables.responses],
        )
        lower = np.r_[-np.inf, variables.constraint_lower]
        upper = np.r_[np.inf, variables.constraint_upper]
        responses = [*compat.objectives(driver).items(), *compat.constraints(driver).items()]
        self.limits: dict[str, Any] = {
            "driver": type(driver).__name__,
            "variables": _rows(
                model, compat.design_vars(driver).items(), variables.lower, variables.upper
            ),
            "responses": _rows(model, responses, lower, upper),
        }
        unknown = np.full(len(lower), np.nan)
        self._state = {"design": variables.design(), "values": unknown, "errors": unknown}
        self._verdict = {"status": "", "verdict": "", "checked": False}
        self._steps: list[dict[str, Any]] = []
        # A run that a component made at setup counts, if it has estimated nothing since.
        self._costs = self._costs_so_far() if any(self._used.values()) else {}

    @property
    def search(self) -> SearchRecord:
        """The run so far."""
        fields: dict[str, Any] = {**self.limits, **self._state, **self._verdict}
        return SearchRecord(**fields, steps=list(self._steps))

    def begin(self) -> None:
        """Hear that the driver starts."""
        for component in self._components:
            component._study_recorder.choose(None)
        self._write(("limits", 0, self.limits))

    def resume(self, steps: list[dict[str, Any]]) -> None:
        """Hear of the steps that an earlier script made, whose runs have just been charged."""
        self._steps, self._costs = list(steps), self._costs_so_far()
        self._write(*(("step", number, step) for number, step in enumerate(steps)))

    def step(self, kind: str, response: Response | None) -> None:
        """Hear of a ``"failure"``, an ``"estimate"``, a ``"check"`` or a learned ``"round"``."""
        if not self._used:
            return
        value = error = np.nan
        if kind != "failure":
            self._state = self._read(response)
            value, error = self._state["values"][0], self._state["errors"][0]
            for component in self._sources.components:
                component._study_recorder.note(component.result)
        before, self._costs = self._costs, self._costs_so_far()
        costs = {name: cost - before.get(name, 0.0) for name, cost in self._costs.items()}
        violates = kind != "failure" and self._violates()
        self._steps.append(
            {"kind": kind, "value": value, "error": error, "costs": costs, "violates": violates}
        )
        self._write(("step", len(self._steps) - 1, self._steps[-1]))

    def end(self, outcome: Outcome, verdict: str) -> None:
        """Hear how the driver has ended."""
        checked = outcome.response is not None
        self._verdict = {"status": outcome.status.name, "verdict": verdict, "checked": checked}
        for component in self._sources.components if checked else ():
            component._study_recorder.choose(component.result)
        self._write()

    def as_it_stands(self) -> SearchRecord:
        """For a driver that is not ours: the model as it is now, with no steps."""
        result = self._driver.result
        status = "SUCCESS" if result.success else str(result.exit_status)
        verdict = f"{status} after {result.iter_count} evaluations."
        fields: dict[str, Any] = self._read(None)
        return replace(self.search, **fields, status=status, verdict=verdict)

    def _read(self, response: Response | None) -> dict[str, Any]:
        """Without a response, only the statistics themselves have known errors."""
        variables = self._variables
        rmses = {
            f"{path}.{name}": np.asarray(rmse, dtype=float)
            for path, own in self._sources.rmses().items()
            for name, rmse in own.items()
        }
        values = variables.values() if response is None else response.values.copy()
        errors = variables.errors(rmses) if response is None else response.errors.copy()
        if response is None or any(np.isnan(rmse).any() for rmse in rmses.values()):
            errors[self._is_noisy & (errors == 0)] = np.nan
        (objective,) = self._driver.get_objective_values(driver_scaling=False).values()
        values[0], errors[0] = objective.item(), errors[0] / variables.objective_gain
        return {"design": variables.design(), "values": values, "errors": errors}

    def _violates(self) -> bool:
        """Whether the latest design is outside a limit by more than its error can explain."""
        values, errors = self._state["values"].tolist(), self._state["errors"].tolist()
        rows = zip(self.limits["responses"], values, errors, strict=True)
        margins = [margin_of(value, error, low, high) for (_, low, high, _), value, error in rows]
        return any(margin < -slack for margin, slack in margins[1:])

    def _costs_so_far(self) -> dict[str, float]:
        costs = self._gather(lambda component: component._study_recorder.costs())
        return {
            f"{path}: {name}" if len(costs) > 1 else name: cost
            for path, own in costs.items()
            for name, cost in own.items()
        }

    def _write(self, *notes: Any) -> None:
        search = {**self._state, **self._verdict, "steps": len(self._steps)}
        by_store = {c._study_recorder.store: c._study_recorder for c in self._components}
        for store, recorder in by_store.items():
            if store:
                recorder.write(*notes, ("search", 0, search))


def search_of(driver: Driver, all_ranks_ask: bool) -> SearchRecord | None:
    """What a driver has done since setup, if it is an optimizer of one objective.

    Under MPI, it waits for other ranks only if ``all_ranks_ask``.
    """
    if hasattr(driver, "_log"):
        return driver._log and driver._log.search
    sizes = [meta["global_size"] for meta in compat.objectives(driver).values()]
    if not (driver.supports["optimization"] and driver.iter_count and sizes == [1]):
        return None
    if not all_ranks_ask and compat.has_remote_variables(driver):
        warnings.warn(
            "some of the driver's variables are on other ranks, so its result is left out. "
            "OpenMDAO's report 'omuq' has it.",
            stacklevel=4,
        )
        return None
    variables = DriverVariables(driver, alone=not all_ranks_ask)
    return SearchLog(driver, variables, NoiseSources(variables)).as_it_stands()


def _rows(model: Any, named: Any, lower: np.ndarray, upper: np.ndarray) -> list[list[Any]]:
    """The label, the limits and the units of each element."""
    labelled = [pair for name, meta in named for pair in _labels(model, name, meta)]
    limits = zip(labelled, lower.tolist(), upper.tolist(), strict=True)
    return [[label, low, high, units] for (label, units), low, high in limits]


def _labels(model: Any, name: str, meta: Mapping[str, Any]) -> list[tuple[str, str]]:
    source = compat.output_metadata(model)[meta["source"]]
    labels = np.array([label for label, _ in elements(name, np.zeros(source["global_shape"]))])
    if meta["indices"] is not None:
        labels = labels[meta["indices"].as_array()].ravel()
    return [(label, meta["units"] or source["units"] or "") for label in labels.tolist()]
