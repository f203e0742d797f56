"""Importance sampling at work in a study: what it refuses, and what it reports."""

import math

from ...statistics.tails import Tail
from ..account import estimate_of
from ..visit import Findings, Visit
from .adaptive_loop import SMALLEST_STAGE, AdaptiveLoop, ImportanceSettings

SMALLEST_BUDGET = 20
#: The fewest high-fidelity runs from which the error of a tail is trusted.
TRUSTED_RUNS = 50
MOST_DIMENSIONS = 1000
#: A level nearer than this to 0 or 1 lies beyond the reach of a tilt.
RAREST = 1e-9


class Importance:
    """Estimates by importance sampling, to the tolerances or within a budget."""

    reuses = False

    def __init__(self, brief: ImportanceSettings) -> None:
        self._brief, surrogate, variables = brief, brief.surrogate, brief.variables
        for request in brief.requests:
            for term in request.statistic.terms:
                if isinstance(term, Tail) and not RAREST <= term.level <= 1 - RAREST:
                    raise ValueError(
                        f"MFIS reaches tails down to {RAREST:g}, not that of {term!r} in statistic "
                        f"{request.name!r}. Choose a less extreme level."
                    )
        if variables.dimension > MOST_DIMENSIONS:
            raise ValueError(
                f"MFIS learns a surrogate of at most {MOST_DIMENSIONS:,} random numbers, not "
                f"{variables.dimension:,}. Use omuq.Multifidelity() or omuq.MonteCarlo()."
            )
        least = max(SMALLEST_BUDGET, (brief.pilot or 0) + 2 * SMALLEST_STAGE)
        if surrogate:
            surrogate._check(variables)
            least += 0 if surrogate._learns else math.ceil(surrogate._placed_cost(variables))
        if brief.budget < least:
            raise ValueError(
                f"MFIS needs a budget of at least {least} to train its surrogate and then sample, "
                f"not {brief.budget:g}. Raise it, or use omuq.MonteCarlo()."
            )
        if brief.low_fidelity_runs and len(brief.simulator.models) == 1:
            raise ValueError(
                f"MFIS has low_fidelity_runs={brief.low_fidelity_runs}, but there is no model in "
                "`low_fidelity`."
            )
        if brief.low_fidelity_runs and surrogate and not surrogate._learns:
            raise ValueError(
                f"MFIS cannot train {surrogate!r} on low-fidelity runs. Leave out "
                "`low_fidelity_runs`, or use a surrogate that learns, such as omuq.Kriging()."
            )

    def estimate(self, visit: Visit) -> Findings:
        """Sample a design, going on from its earlier stages if there are any."""
        campaign = AdaptiveLoop(self._brief, visit)
        fits, logbook, teacher = campaign.run(), campaign.logbook, campaign.teacher
        logbook.close()
        estimates, problems, runs, plain_cost = {}, [], logbook.count(0), 0.0
        for request, fit in zip(self._brief.requests, fits, strict=True):
            shape = request.shape(logbook.layout.shapes)
            estimates[request.name] = estimate_of(request, shape, fit, {}, {})
            needed = fit.plain_runs(request, shape, visit.factor * self._brief.by_tolerance)
            plain_cost = max(plain_cost, needed, request.minimum_samples)
            if missed := fit.shortfall(request, shape, runs, visit.factor):
                problems.append(missed)
            elif runs < min(TRUSTED_RUNS, request.minimum_samples):
                problems.append(
                    f"{request.name!r} has {runs} runs, and its error is not to be trusted under "
                    f"{TRUSTED_RUNS}"
                )
        shortfall = "; ".join(problems)
        if shortfall and campaign.out_of_reach:
            shortfall += f". That would take about {campaign.out_of_reach:.1g} runs"
        elif shortfall and campaign.remaining < SMALLEST_STAGE:
            shortfall += f". The budget of {self._brief.budget:g} is spent"
        details = dict(teacher.guide(len(logbook.stages) - 1).details)
        details["stages"] = [len(stage.runs[0].points) for stage in logbook.stages]
        return Findings(
            estimates,
            "MFIS",
            shortfall,
            logbook.total_runs,
            plain_cost,
            False,
            teacher.notes,
            details,
        )
