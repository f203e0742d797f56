"""What an estimate makes of a model's earlier runs, and what it says of them."""

import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..models.simulator import Simulator
from ..surrogates.prior import Prior
from .visit import Findings, Task

#: The new runs that must agree with a close surrogate of earlier ones. One draw in the tails and
#: the fewest that a weight is fitted on come to no less.
PRIOR_PATIENCE = 26
OUTDATED = (
    "The model disagrees with its prior_runs, so they saved fewer runs or none. They may be of an "
    "earlier version of it."
)

_trained: weakref.WeakKeyDictionary[Simulator, dict[int, Prior]] = weakref.WeakKeyDictionary()


def prior_of(task: Task, model: int, design: Mapping[str, Any]) -> Prior:
    """The surrogate of a model's earlier runs, which is made at the first design."""
    simulator = task.simulator
    if model not in (known := _trained.setdefault(simulator, {})):
        fixed = simulator.wiring.design - {factor.name for factor in simulator.space.factors}
        known[model] = Prior(simulator.priors[model], set(fixed), design)
    return known[model]


def with_prior_runs(found: Findings, simulator: Simulator) -> Findings:
    """The findings, with the count of those runs."""
    notes, counts = list(found.fallbacks), {}
    for model, runs in simulator.priors.items():
        name, used = simulator.names[model], len(runs) * (model in _trained.get(simulator, ()))
        counts[name] = {"used": used, "failed": runs.failed, "repeated": runs.repeated}
        if not used:
            notes.append(f"{found.method} made no use of the prior_runs of {name}.")
        elif runs.failed or runs.repeated:
            notes.append(
                f"Of the prior_runs of {name}, {used:,} were used, and {runs.failed:,} failed and "
                f"{runs.repeated:,} repeated rows were left out."
            )
    details = {**found.details, "prior_runs": counts} if counts else found.details
    return replace(found, fallbacks=notes, details=details)
