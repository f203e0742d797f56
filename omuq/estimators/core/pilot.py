"""The first samples of a design, on which every model is run, and the models that they leave."""

from collections.abc import Sequence

from .goal import Goal
from .groups import TARGET, Source, sources_of
from .sample_budget import SampleBudget
from .screening import screen

#: The fewest samples that weights are fitted on.
SMALLEST_PAIRED_PILOT = 10
TIMING_RUNS = 5


def run_pilot(ledger: SampleBudget, goal: Goal, least: int) -> None:
    """Take the pilot, or bring that of an earlier visit up to the goal and to ``least`` runs."""
    wanted = sources_of(goal.schemes(None))
    sources = sorted({*goal.candidates, *(s for s in wanted if not s.at_neighbour)})
    if ledger.groups:
        _extend(ledger, goal, sources, least)
    else:
        _start(ledger, goal, sources, least, has_helpers=len(wanted) > 1)
    ledger.make_up(max(least, min(goal.pilot, ledger.groups[0].count)), SMALLEST_PAIRED_PILOT)


def keep_best(ledger: SampleBudget, goal: Goal) -> list[int] | None:
    """The low-fidelity models to go on with, or None for all."""
    if not goal.candidates:
        return None
    pilot = ledger.groups[0]
    kept = helpers = [source for source in goal.candidates if source in pilot.outputs]
    if len(helpers) > goal.most_helpers:
        terms = [term for request in goal.requests for term in request.statistic.terms]
        kept = screen(pilot, terms, {s: ledger.cost([s]) for s in helpers}, goal.most_helpers)
        in_use = {source for group in ledger.groups[1:] for source in group.outputs}
        ledger.drop({*helpers} - {*kept} - in_use)
    return [source.model for source in kept] or None


def _extend(ledger: SampleBudget, goal: Goal, sources: Sequence[Source], least: int) -> None:
    pilot = ledger.groups[0]
    screened = any(source in pilot.outputs for source in goal.candidates)
    absent = [source for source in sources if source not in pilot.outputs and not screened]
    if absent and ledger.affordable(absent) >= pilot.count >= SMALLEST_PAIRED_PILOT:
        ledger.probe(absent)
        ledger.simulator.measure_costs()
    ledger.grow(ledger.groups[0].sources, max(least, goal.asked_pilot) - pilot.count)


def _start(
    ledger: SampleBudget, goal: Goal, sources: Sequence[Source], least: int, has_helpers: bool
) -> None:
    untimed = any(ledger.simulator.costs[source.model] is None for source in sources)
    if ledger.affordable(sources) < max(SMALLEST_PAIRED_PILOT, 0 if untimed else least):
        sources = [TARGET]
    elif untimed:
        ledger.grow(sources, TIMING_RUNS)
        ledger.simulator.measure_costs()
    size = goal.pilot
    if has_helpers:
        # A pilot that ate the whole budget would leave nothing to use its findings on.
        size = min(size, max(ledger.affordable(sources) // 2, SMALLEST_PAIRED_PILOT))
    goal.forecast(max(size, least) * ledger.cost(sources))
    ledger.grow(sources, max(size, least) - ledger.target_runs)
