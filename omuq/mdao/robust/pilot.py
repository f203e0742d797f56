"""The first runs of a finished Problem: what scatters, and whether its derivatives are right."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...estimators.common_samples.chain_rule import NoDerivativeError
from ...estimators.gradient_based.adjoint_runs import AdjointRuns
from ...estimators.links import Uses
from ...estimators.request import Request
from ...estimators.study import Study
from ...models.derivative_check import DerivativeWarning
from ...models.derivatives.differences import run_nearby
from ...models.failures import SampleError, Tally
from ...models.jobs import Order
from ...statistics.moments import Mean
from ...surrogates.layout import Layout
from .plan import Plan
from .side_study import SideStudies

#: The runs at the start. Two more are at a design beside it, so many times as far from the medians.
RUNS, WIDER = 4, 2.0
#: The other design differs by up to this share of each variable's size.
NUDGE = 0.05
#: An output that scatters by this share of its size, or less, stands still.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Pilot:
    """What they show of each output, element by element."""

    means: Mapping[str, NDArray]
    deviations: Mapping[str, NDArray]
    #: The largest magnitude that any run gave.
    sizes: Mapping[str, float]
    #: Why GradientDriver cannot be used, or nothing.
    lack: str
    cost: float

    def stands_still(self, output: str) -> bool:
        """Whether no element moved with the random inputs."""
        return bool((self.deviations[output] <= ROUNDING * self.sizes[output]).all())


def run_pilot(studies: SideStudies, outputs: Collection[str], with_derivatives: bool) -> Pilot:
    """Raises SampleError if the start fails."""

    def work(study: Study) -> Pilot:
        simulator, variables = study.simulator, study.task.variables
        # They are the same in every study, so that a store replays them even without a seed.
        rng = np.random.default_rng(0)
        scores = rng.standard_normal((RUNS + 1, variables.dimension))
        scores[:RUNS] = (scores[:RUNS] - scores[:RUNS].mean(axis=0)) / scores[:RUNS].std(0, ddof=1)
        points = variables.at_scores(
            np.vstack([scores[:RUNS], np.outer([1, -1], WIDER * scores[-1])])
        )
        start = {name: simulator.inputs[name].default for name in studies.plan.start}
        nudged = _nudged(studies.plan, start, rng)
        here, there = _values(study, start, points[:RUNS]), _values(study, nudged, points[RUNS:])
        if len(here) < 2:
            failure = simulator.last_failure(0)
            raise SampleError(f"most samples fail at the starting design. {failure}", failure)
        deviations, sizes = here.std(axis=0, ddof=1), np.abs(np.vstack([here, there])).max(axis=0)
        if len(there) == 2:
            is_still = deviations <= ROUNDING * sizes
            deviations = np.where(is_still, there.std(axis=0, ddof=1) / WIDER, deviations)
        design = nudged if len(there) == 2 else start
        with warnings.catch_warnings(action="ignore", category=DerivativeWarning):
            lack = _lack(study, design, points) if with_derivatives else ""
        named = Layout(simulator.known_shapes).outputs
        largest = {name: float(own.max()) for name, own in named(sizes).items()}
        return Pilot(named(here.mean(axis=0)), named(deviations), largest, lack, study.total_cost)

    requests = [Request(name, Mean(name)) for name in outputs]
    return studies.run("pilot", requests, 2 * RUNS, work)


def _values(study: Study, design: Mapping[str, Any], points: NDArray) -> NDArray:
    """Those of the samples that succeed, one row each."""
    layout = Layout(study.simulator.known_shapes)
    order = Order(0, design, study.task.variables.draws(points), "pilot", 0, Tally())
    values = run_nearby(study.simulator, [order], lambda: None).get(0, np.empty((0, layout.width)))
    return np.asarray(values[np.isfinite(values).all(axis=1)])


def _nudged(plan: Plan, start: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """A design inside the bounds at which nothing vanishes by chance, as it may at a start."""
    design = {}
    for own in plan.first_stage:
        flat, places = np.array(start[own.variable], dtype=float).ravel(), own.rows.places
        lower, upper, value = own.limit("lower"), own.limit("upper"), flat[places]
        size = np.minimum(upper - lower, np.abs(value).max() or 1.0)
        inward = np.where(upper - value >= value - lower, 1, -1)
        flat[places] += NUDGE * size * inward * rng.uniform(0.5, 1, len(places))
        design[own.variable] = flat.reshape(np.shape(start[own.variable]))[()]
    return design


def _lack(study: Study, design: Mapping[str, Any], points: NDArray) -> str:
    """Why the model's derivatives will not do, or nothing."""
    names = [request.name for request in study.requests]
    partials = study.simulator.wiring.runners[0].partials(tuple(design))
    if partials.lack or not partials.possible:
        return partials.lack or "it has no partials, or has discrete variables"
    try:
        runs = AdjointRuns(study, Uses(list(design), names, (), {}))
        linearized = runs.run(0, design, points[:1], lambda: None)
        if not linearized.succeeded.all():
            return f"its derivatives fail: {study.simulator.last_failure(0).reason.rstrip('.')}"
        # The search does without those that are missing by a random input, and warns of it.
        steps = points[:RUNS].std(axis=0) * linearized.by_random.any(axis=(0, 1))
        runs.verify(design, points[:1], linearized, steps)
    except (NoDerivativeError, ValueError) as error:
        return str(error).partition(". ")[0]
    return ""
