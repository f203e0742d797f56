"""Which statistics are of a rare tail, and how a pilot is handed to importance sampling."""

from collections.abc import Sequence

import numpy as np

from ...models.run_table import RunTable
from ...statistics.base import Shape
from ...statistics.probability import Event
from ...statistics.sample import Sample
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from ..core.fitting.evaluations import Evaluations
from ..core.fitting.fit import fit
from ..core.groups import Group, target_outputs, target_successes
from ..importance_sampling.candidates import BiasingDensity
from ..importance_sampling.stages import Stage
from ..request import Request

#: A level is in a tail if plain sampling needs so many runs to see it: 5% or less.
TAIL_SAMPLES = 300
#: An event is rare if it, or its absence, was met in at most this share of the pilot; and if plain
#: sampling would take so many runs.
RARE_SHARE, MANY_RUNS = 0.05, 1000
#: An event that has not been met is taken to be rarer than its error, by this factor.
UNMET = 4.0
#: The range between such levels, over the interquartile range, beyond which a trend explodes. It is
#: 6 for a normal, 63 for Student's t with 3 degrees of freedom, and 32,000 for a Cauchy.
FAR, WILD = 1e-5, 200.0
#: The most samples of a pilot that are handed over.
MOST_HANDED = 256


def may_be_rare(request: Request) -> bool:
    """Whether the statistic has an extreme level, or an event."""
    has_event = any(isinstance(term, Event) for term in request.statistic.terms)
    return has_event or request.minimum_samples >= TAIL_SAMPLES


def can_be_guided(variables: Variables) -> bool:
    """Whether the inputs suit a surrogate of the tail: they vary, and none reaches wildly far."""
    whole, middle = variables.ranges(FAR)
    return bool(middle.any() and ((whole <= WILD * middle) | (middle == 0)).all())


def tail_runs(
    requests: Sequence[Request], shapes: Sequence[Shape], groups: Sequence[Group], factor: float
) -> float:
    """The runs that plain sampling needs for a rare tail. 0 unless that takes the most."""
    by_tolerance = any(request.has_tolerance for request in requests)
    evaluations, runs = Evaluations(groups), target_successes(groups)
    for_tails = for_others = 0.0
    for request, shape in zip(requests, shapes, strict=True):
        least = request.minimum_samples
        needed = 0.0 if by_tolerance else np.inf
        if request.has_tolerance:
            found = fit(evaluations, request, shape, None)
            variance = np.nan_to_num(found.variance, posinf=0.0)
            magnitude = np.fmax(np.abs(found.value), np.sqrt(variance) / UNMET)
            allowed = (factor * request.tolerance(magnitude, shape)) ** 2
            needed = float((runs * variance / np.where(allowed > 0, allowed, np.inf)).max())
        is_unseen = least >= max(TAIL_SAMPLES, runs + 1)
        if is_unseen or (needed >= MANY_RUNS and _has_rare_event(request, groups[0])):
            for_tails = max(for_tails, needed, least)
        else:
            for_others = max(for_others, needed)
    return for_tails if for_tails >= for_others else 0.0


def as_stage(pilot: Group, variables: Variables, layout: Layout) -> tuple:
    """The runs of a pilot as the plain data of a stage that only trains."""
    points = variables.points(next(pilot.stream.draws(variables.space, 0)))[:MOST_HANDED]
    runs = {}
    for source, outputs in pilot.outputs.items():
        if not source.at_neighbour:
            values = np.where(pilot.succeeded(source)[:, None], layout.values(outputs), np.nan)
            runs[source.model] = RunTable(points, values[: len(points)])
    return Stage(runs, None, BiasingDensity.none(variables.dimension)).record()


def _has_rare_event(request: Request, pilot: Group) -> bool:
    sample = Sample(target_outputs([pilot]))
    events = (term for term in request.statistic.terms if isinstance(term, Event))
    shares = (event.happens(sample).mean(axis=0) for event in events)
    return any((np.minimum(share, 1 - share) <= RARE_SHARE).all() for share in shares)
