"""Takes up a search that an earlier release finished, at its end.

A search is usually resumed by computing it again on the stored runs. New methods would leave that
path and pay for new runs, so the notes for the report are followed instead. They do not hold the
outer model or the driver's options, and are believed only as far as they can be checked.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openmdao.api as om

from ...estimators.results.result import Result
from ...estimators.storage.cache import same_design
from ...estimators.storage.records import read_result
from ...models.failures import SampleError
from ...models.store.encoding import to_json
from ...models.store.notes import USED_UP, earlier_notes
from ...optimizers.problem import Outcome, Status
from .. import compat
from ..component.steering import steer
from .driver_variables import Checkpoint

#: The share by which the outer model may round otherwise.
ROUNDING = 1e-9
#: A trust region's first step may rest on a newer fit than its noted result. The two may differ by
#: this share of what the search has gained.
REFITTED = 0.01
#: Two steps differ in their objective if they do by so many errors.
SURE_ERRORS = 3.0


def replay_search(driver: Any) -> Outcome | None:
    """The end of the driver's search, if the stores have it. Otherwise nothing is changed."""
    components = driver._sources.components
    if not components or compat.problem_of(driver).comm.size > 1:
        return None
    histories = {component: _History.read(component) for component in components}
    parts = {component: history for component, history in histories.items() if history}
    notes = parts[components[0]].search if len(parts) == len(components) else None
    if notes is None or notes["limits"] != [driver._log.limits]:
        return None
    (search,) = notes["search"]
    steps, status = notes["step"][: search["steps"]], Status.__members__.get(search["status"])
    if not (status and search["checked"] and _is_same_search(driver, parts, search, steps)):
        return None
    for part in parts.values():
        part.restore()
    driver._log.resume(steps[:-1])
    driver.iter_count += len(steps) - 1
    response = driver._evaluate(search["design"], tolerance_factor=1.0, fresh=True)
    driver._first_failure = search["verdict"].partition("the first with: ")[2]
    failures = sum(step["kind"] == "failure" for step in steps)
    return Outcome(search["design"], response, status, len(steps), failures)


class _History:
    """What one component found in the search: its ``results`` from ``first`` to the ``check``."""

    def __init__(self, component: Any, owners: Mapping[str, Any], check: int) -> None:
        self._component, self._study = component, component._study
        notes = owners[component.pathname]
        (self._totals,), self.results = notes["totals"], list(map(read_result, notes["result"]))
        self.first, self.check = len(component._history), check
        self.search = next((own for own in [*owners.values()][::-1] if "search" in own), None)
        self.questions = self._study.questions_to_check(self.results[check])

    @classmethod
    def read(cls, component: Any) -> _History | None:
        """None unless the same study, asked for the same statistics, has that check."""
        stored = component._study.simulator.stored
        owners = earlier_notes(stored.file) if stored else {}
        notes = owners.get(component.pathname, {})
        (chosen,), first = notes.get("chosen", [None]), len(component._history)
        # The chosen result may be a copy of the check that cost nothing.
        found = [to_json(result["estimates"]) for result in notes.get("result", ())]
        if not chosen or (checked := to_json(chosen["result"]["estimates"])) not in found[first:]:
            return None
        if notes["totals"][0]["failed"] and not _has_failures(stored):
            return None
        history = cls(component, owners, found.index(checked, first))
        return history if history.questions else None

    @property
    def cost(self) -> float:
        """That of its results in the search."""
        return sum(result.cost for result in self.results[self.first : self.check + 1])

    def restore(self) -> None:
        """Bring the component to where it was before the check."""
        study, simulator, later = self._study, self._study.simulator, self.results[self.check :]
        for design, factor, fresh in self.questions[:-1]:
            with contextlib.suppress(SampleError):
                study.estimate(design, factor=factor, fresh=fresh)
        for model, name in enumerate(simulator.names):
            runs = sum(result.runs_by_model[name] for result in later)
            simulator.runs[model] = self._totals["runs"][name] - runs
        for label in self._totals["costs"].keys() - simulator.names:
            cost = sum(result.cost_by_model.get(label, 0.0) for result in later)
            simulator.surcharges[label] = self._totals["costs"][label] - cost
        study.charge()
        self._component._history.extend(self.results[self.first : self.check])


def _has_failures(stored: Any) -> bool:
    """Whether any still stands: it is not discarded, nor a timeout that is now to be retried."""
    sql = "SELECT 1 FROM runs WHERE failure IS NOT NULL AND coalesce(timeout >= ?, 1) LIMIT 1"
    return bool(stored.file.read(sql, stored.timeout))


def _is_same_search(
    driver: Any, parts: Mapping[Any, _History], search: Mapping[str, Any], steps: Sequence[Any]
) -> bool:
    spent = sum(sum(step["costs"].values()) for step in steps)
    budget = ("budget" in driver.options and driver.options["budget"]) or math.inf
    most_steps = driver.options["max_evaluations"] or math.inf
    # A search that fell short goes on, if it has been given more room.
    is_over = search["status"] == "SUCCESS" or len(steps) == most_steps or spent > USED_UP * budget
    if not is_over or spent > budget or len(steps) > most_steps:
        return False
    # The results of an earlier search of the same script would cost more than this one did.
    if sum(part.cost for part in parts.values()) > (1 + ROUNDING) * spent:
        return False
    if _has_gone_uphill(steps, driver._variables.objective_scaler):
        return False
    # The first step may have been known beforehand, or may follow a pilot.
    starts = (
        {c: part.results[np.clip(part.first + shift, 0, part.check)] for c, part in parts.items()}
        for shift in (0, 1, -1)
    )
    start, ends = driver._variables.design(), {c: p.results[p.check] for c, p in parts.items()}
    first, last = steps[0]["value"], search["values"]
    slack = ROUNDING * np.abs(last).max()
    if not np.allclose(_responses(driver, search["design"], ends), last, ROUNDING, slack):
        return False
    slack += REFITTED * abs(first - last[0])
    return any(abs(_responses(driver, start, results)[0] - first) <= slack for results in starts)


def _has_gone_uphill(steps: Sequence[Any], sense: float) -> bool:
    """Whether most feasible steps beat the last: the sign of the objective's scaler has changed."""
    feasible = [step for step in steps if not step["violates"] and step["kind"] != "failure"]
    values, errors = (np.array([step[name] for step in feasible]) for name in ("value", "error"))
    gains = np.sign(sense) * (values - steps[-1]["value"])
    sure = np.abs(gains) > SURE_ERRORS * np.nan_to_num(np.hypot(errors, steps[-1]["error"]))
    return bool(gains[sure].sum() < 0)


def _responses(driver: Any, design: np.ndarray, results: Mapping[Any, Result]) -> np.ndarray:
    """What the outer model makes of these results at a design. NaN if it asks for others."""
    variables, checkpoint = driver._variables, Checkpoint(driver._variables.model)
    start, asked = variables.design(), {}

    def statistics(component: Any, own: Mapping[str, Any]) -> dict[str, Any]:
        asked[component] = same_design(own, results[component].design, ROUNDING)
        return {name: estimate.value for name, estimate in results[component].items()}

    try:
        variables.set_design(design)
        with steer(results, predict=statistics):
            driver._sources.run_unrecorded()
        found = variables.values()
        (objective,) = driver.get_objective_values(driver_scaling=False).values()
        found[0] = objective.item()
    except om.AnalysisError:
        return np.array([np.nan])
    finally:
        variables.set_design(start)
        checkpoint.restore()
    return found if all(asked.values()) else np.array([np.nan])
