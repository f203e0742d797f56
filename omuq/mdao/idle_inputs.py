"""Random inputs that no requested output moves with, and outputs that move with none."""

import itertools
import math

import numpy as np

from ..estimators.study import Study
from ..statistics.moments import Variance
from ..statistics.probability import Event
from ..surrogates.exact_fit import SPARE_RUNS, needless_inputs
from .model_code import reach


def idle_notes(study: Study, designs: int = 1) -> list[str]:
    """What to warn of, once a study has enough runs at so many designs, and after that nothing."""
    simulator = study.simulator
    monitor, (runner, *cheaper) = simulator.monitor, simulator.wiring.runners
    runs = sum(own.count for own in monitor.designs)
    if len(monitor.designs) < designs or runs < SPARE_RUNS * len(monitor.designs):
        return []
    names = sorted({factor.name for factor in simulator.space.factors} & runner.inputs.keys())
    reaches = {name: reach(runner, name) for name in names}
    notes, model = [], simulator.names[0]
    still = _still_outputs(study, may_branch="past a limit" in reaches.values())
    # Substitutes for failed runs are constant too, and have a warning of their own.
    if still and not simulator.failures:
        notes.append(
            f"{_listed('output', still)} of {model} did not change in {runs} runs, whatever the "
            f"{_listed('random input', names)}. Check that the model computes it from them. If "
            "they act only in rarer cases, an error of 0 is not to be trusted: give the estimator "
            "a larger `pilot`."
        )
    # An input may be there for the sake of a low-fidelity model.
    for other in cheaper:
        names = [name for name in names if name not in other.inputs or reach(other, name) == "none"]
    if monitor.moved:
        idle = [name for name in names if reaches[name] == "none"]
        idle += _needless(study, [name for name in names if reaches[name] == "unknown"] + idle)
        if idle:
            notes.append(
                f"no output that a statistic uses moved with the "
                f"{_listed('random input', sorted(set(idle)))} in {runs} runs of {model}. Check "
                f"the way from there to the {_listed('output', sorted(runner.outputs))}. An input "
                "that has no effect can be left out."
            )
    monitor.close()
    return notes


def _still_outputs(study: Study, may_branch: bool) -> list[str]:
    """Beside outputs that move, the mean of a constant, such as a mass, is no sign of a mistake."""
    monitor, still = study.simulator.monitor, set[str]()
    for term in (term for request in study.requests for term in request.statistic.terms):
        # The error of a probability allows for events that no run has met.
        if monitor.moved.isdisjoint(term.outputs) and not (may_branch and isinstance(term, Event)):
            values = (own.first[name] for own in monitor.designs for name in term.outputs)
            if not monitor.moved or isinstance(term, Variance) or not any(map(np.any, values)):
                still.update(term.outputs)
    return sorted(still)


def _needless(study: Study, names: list[str]) -> list[str]:
    """Those of the inputs that the sampled runs do without, at every design."""
    space = study.simulator.space
    columns: dict[str, list[int]] = {name: [] for name in names}
    places = itertools.count()
    for factor in space.factors:
        own = list(itertools.islice(places, math.prod(factor.shape)))
        if factor.joint is not None or (factor.law and factor.law.sides):
            # The other inputs of a joint distribution may tell its value. An interval has no draws.
            columns.pop(factor.name, None)
        elif factor.name in columns:
            columns[factor.name] += own
    for at_design in study.simulator.monitor.designs:
        if not (columns and at_design.blocks):
            return []
        points, values = np.hsplit(np.vstack(at_design.blocks), [space.dimension])
        columns = {name: columns[name] for name in needless_inputs(points, values, columns)}
    return list(columns)


def _listed(kind: str, names: list[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(map(repr, names[:8]))}{more}"
