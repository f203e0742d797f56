"""The first samples of a design, on which every model is run, and the models that they leave."""

from collections.abc import Sequence

from .goal import Goal
from .groups import TARGET, Source, sources_of
from .sample_budget import SampleBudget
from .screening import screen

#: The fewest samples that weights are fitted on.
SMALLEST_PAIRED_PILOT = 10
TIMING_RUNS = 5


def run_pilot(budget: SampleBudget, goal: Goal, least: int) -> None:
    """Take the pilot, or bring that of an earlier visit up to the goal and to ``least`` runs."""
    wanted = sources_of(goal.schemes(None))
    sources = sorted({*goal.candidates, *(s for s in wanted if not s.at_neighbour)})
    if budget.groups:
        _extend(budget, goal, sources, least)
    else:
        _start(budget, goal, sources, least, has_auxiliaries=len(wanted) > 1)
    budget.make_up(max(least, min(goal.pilot, budget.groups[0].count)), SMALLEST_PAIRED_PILOT)


def keep_best(budget: SampleBudget, goal: Goal) -> list[int] | None:
    """The low-fidelity models to go on with, or None for all."""
    if not goal.candidates:
        return None
    pilot = budget.groups[0]
    kept = auxiliaries = [source for source in goal.candidates if source in pilot.outputs]
    if len(auxiliaries) > goal.most_low_fidelity:
        terms = [term for request in goal.requests for term in request.statistic.terms]
        kept = screen(
            pilot, terms, {s: budget.cost([s]) for s in auxiliaries}, goal.most_low_fidelity
        )
        in_use = {source for group in budget.groups[1:] for source in group.outputs}
        dropped = {*auxiliaries} - {*kept} - in_use
        budget.groups[0] = pilot.only(pilot.outputs.keys() - dropped)
    return [source.model for source in kept] or None


def _extend(budget: SampleBudget, goal: Goal, sources: Sequence[Source], least: int) -> None:
    pilot = budget.groups[0]
    screened = any(source in pilot.outputs for source in goal.candidates)
    absent = [source for source in sources if source not in pilot.outputs and not screened]
    if absent and budget.affordable(absent) >= pilot.count >= SMALLEST_PAIRED_PILOT:
        budget.probe(absent)
        budget.simulator.measure_costs()
    budget.grow(budget.groups[0].sources, max(least, goal.asked_pilot) - pilot.count)


def _start(
    budget: SampleBudget, goal: Goal, sources: Sequence[Source], least: int, has_auxiliaries: bool
) -> None:
    untimed = any(budget.simulator.costs[source.model] is None for source in sources)
    if budget.affordable(sources) < max(SMALLEST_PAIRED_PILOT, 0 if untimed else least):
        sources = [TARGET]
    elif untimed:
        budget.grow(sources, TIMING_RUNS)
        budget.simulator.measure_costs()
    size = goal.pilot
    if has_auxiliaries:
        # A pilot that ate the whole budget would leave nothing to use its findings on.
        size = min(size, max(budget.affordable(sources) // 2, SMALLEST_PAIRED_PILOT))
    goal.forecast(max(size, least) * budget.cost(sources))
    budget.grow(sources, max(size, least) - budget.target_runs)
