"""Importance sampling at work in a study: what it refuses, and what it reports."""

import math
from dataclasses import replace

from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.tails import TAIL_RUNS
from ..account import estimate_of
from ..reliability.on_surrogate import on_surrogate
from ..visit import Findings, Visit
from .acquisition import tail_level
from .adaptive_loop import SMALLEST_STAGE, AdaptiveLoop, ImportanceSettings
from .linearization import MOST_ROWS

# These are design choices. Each refuses or warns of some studies that might have gone well.
#: Less would not pay for a pilot and two stages.
SMALLEST_BUDGET = 20
#: The fewest high-fidelity runs from which the error of a tail is trusted.
TRUSTED_RUNS = 50
#: With more, the Gaussian process has more length scales than runs to fit them to.
MOST_DIMENSIONS = 1000
#: A level nearer than this to 0 or 1 lies beyond the reach of a biasing density.
RAREST = 1e-9


class Importance:
    """Estimates by importance sampling, to the tolerances or within a budget."""

    reuses = False

    def __init__(self, settings: ImportanceSettings) -> None:
        self._settings, surrogate, variables = settings, settings.surrogate, settings.variables
        for request in settings.requests:
            for term in request.statistic.terms:
                # The tail of a user's statistic must show in an equally weighted resample.
                is_own = type(term)._weighted is Statistic._weighted
                rarest = TAIL_RUNS / MOST_ROWS if is_own else RAREST
                if not rarest <= tail_level(term) <= 1 - rarest:
                    raise ValueError(
                        f"MFIS reaches tails down to {rarest:g}, not that of {term!r} in statistic "
                        f"{request.name!r}. Choose a less extreme level."
                    )
        if variables.dimension > MOST_DIMENSIONS:
            raise ValueError(
                f"MFIS learns a surrogate of at most {MOST_DIMENSIONS:,} random numbers, not "
                f"{variables.dimension:,}. Use omuq.Multifidelity() or omuq.MonteCarlo()."
            )
        least = max(SMALLEST_BUDGET, (settings.pilot or 0) + 2 * SMALLEST_STAGE)
        if surrogate:
            surrogate._check(variables)
            least += 0 if surrogate._learns else math.ceil(surrogate._placed_cost(variables))
        if settings.budget < least:
            raise ValueError(
                f"MFIS needs a budget of at least {least} to train its surrogate and then sample, "
                f"not {settings.budget:g}. Raise it, or use omuq.MonteCarlo()."
            )
        if settings.low_fidelity_runs and len(settings.simulator.models) == 1:
            raise ValueError(
                f"MFIS has low_fidelity_runs={settings.low_fidelity_runs}, but there is no model "
                "in `low_fidelity`."
            )
        if settings.low_fidelity_runs and surrogate and not surrogate._learns:
            raise ValueError(
                f"MFIS cannot train {surrogate!r} on low-fidelity runs. Leave out "
                "`low_fidelity_runs`, or use a surrogate that learns, such as omuq.Kriging()."
            )

    def estimate(self, visit: Visit) -> Findings:
        """Sample a design, going on from its earlier stages if there are any."""
        loop = AdaptiveLoop(self._settings, visit)
        fits, history, schedule = loop.run(), loop.history, loop.schedule
        history.close()
        last = schedule.model(len(history.stages) - 1)

        def predict(points: NDArray) -> NDArray:
            return last.predictor(points)[0]

        estimates, problems, runs, plain_cost = {}, [], history.count(0), 0.0
        for request, fit in zip(self._settings.requests, fits, strict=True):
            shape = request.shape(history.layout.shapes)
            own = estimate_of(request, shape, fit, {}, {})
            points = on_surrogate(self._settings, visit, history.layout, predict, request)
            estimates[request.name] = replace(own, design_points=points)
            needed = fit.plain_runs(request, shape, visit.factor * self._settings.by_tolerance)
            plain_cost = max(plain_cost, needed, request.minimum_samples)
            if missed := fit.shortfall(request, shape, runs, visit.factor):
                bound = 3 * math.sqrt(fit.variance.max())
                never = f"{request.statistic!r} never happened in {runs} runs: "
                never += f"its probability is under {bound:.1g}"
                problems.append(never if loop.is_unmet(request, fit) else missed)
            elif runs < min(TRUSTED_RUNS, request.minimum_samples):
                problems.append(
                    f"{request.name!r} has {runs} runs, and its error is not to be trusted under "
                    f"{TRUSTED_RUNS}"
                )
        shortfall = "; ".join(problems)
        if shortfall and loop.out_of_reach:
            shortfall += f". That would take about {loop.out_of_reach:.1g} runs"
        elif shortfall and loop.remaining < SMALLEST_STAGE:
            shortfall += f". The budget of {self._settings.budget:g} is spent"
        details = dict(last.details)
        details["stages"] = [len(stage.runs[0].points) for stage in history.stages]
        made, notes = history.total_runs, schedule.notes
        return Findings(estimates, "MFIS", shortfall, made, plain_cost, False, notes, details)
