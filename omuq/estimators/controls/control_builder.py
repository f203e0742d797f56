"""Makes the surrogates of one estimate, and trains them again as its runs grow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import RandomStream
from ...models.run_table import RunTable
from ...surrogates.base import Fitted, Pilot
from ...surrogates.layout import Layout
from ...surrogates.success_region import success_region
from ..core.groups import TARGET, Group, Source, shared_count, target_outputs
from ..core.loop import FAR_MISSES
from ..core.sample_budget import SampleBudget
from ..evaluator import MissingRunError, SimulatorEvaluator, UnpaidError
from ..output_quantiles import output_quantiles
from ..storage.cache import Entry
from ..visit import Task
from .control import Control
from .control_spec import ControlSpec, Slot
from .corrector import SurrogateCorrector
from .failure_survey import FailureSurvey
from .masks import Masks
from .samples import FOLDS, Points, folds_of
from .surrogate_statistics import Reference
from .tail_residuals import TailResiduals
from .tail_runs import TailRuns
from .training import LevelDifference, cross_fit, tamed, training_runs

#: With fewer runs there is nothing to fit a weight on.
FEWEST_RUNS = 10
#: The random points at which a surrogate is looked at beyond its runs.
PROBES_A_RUN, MOST_PROBES, MOST_PROBED = 32, 2**15, 2**22
#: The normal score at which a surrogate that seems exact is tried along each input.
FAR_SCORE = 3.5
#: The growth of the runs after which the edge of the failures is learned anew.
REGION_GROWTH = 1.1
#: A surrogate shows the distribution if it misses the runs by at most this share of their scatter,
#: and they are too few to show it themselves.
SHOWN_ERROR, ENOUGH_TO_SHOW = 0.15, 2000


@dataclass(frozen=True)
class _Learned:
    parent: Source | None
    runs: int
    table: RunTable
    steps: list[LevelDifference]
    #: The control that the steps were added to.
    base: Control | None


class ControlBuilder:
    """The controls of one design.

    Attributes
    ----------
    notes : list of str
        Why any surrogate was not made.
    """

    def __init__(
        self,
        spec: ControlSpec,
        task: Task,
        entry: Entry,
        advance: Callable[[], None],
        survey: FailureSurvey,
    ) -> None:
        self._survey, self._region_runs = survey, 0
        self._control_spec, self._task, self._entry, self._advance = spec, task, entry, advance
        self.tail, self._points = TailRuns(task, entry, advance), Points(task.variables)
        self._reference = Reference(self._points, entry.seed, task.minimum_samples)
        self._controls: dict[Slot, Control] = {}
        self._learned: dict[Slot, _Learned] = {}
        self.notes: list[str] = []
        self.learns = any(surrogate._learns for surrogate in spec.surrogates)
        for surrogate in spec.surrogates:
            surrogate._check_evaluator(task.variables, self._evaluator(TARGET.model))

    @property
    def names(self) -> list[str]:
        """A name for each control."""
        names, models = [], self._task.simulator.names
        for slot in self._controls:
            several = sum(other.series == slot.series for other in self._controls) > 1
            name = f"{slot.surrogate!r}" + (f" of {models[slot.model]}" if several else "")
            names.append(name if name not in names else f"{name} #{slot.series + 1}")
        return names

    @property
    def details(self) -> dict[str, Any]:
        """What the first surrogate of the high-fidelity model chose."""
        for slot, control in self._controls.items():
            if slot.model == TARGET.model:
                return dict(control.mixture.members[0].details)
        return {}

    def quantiles(self, budget: SampleBudget) -> dict[str, NDArray]:
        """Those of the outputs, if a surrogate of the high-fidelity model predicts its runs."""
        layout = Layout(self._layout.shapes, self._task.simulator.exponents)
        groups = [group for group in budget.groups if TARGET in group.outputs]
        runs = np.vstack([layout.values(group.outputs[TARGET]) for group in groups])
        is_wide = layout.width > MOST_PROBED // len(self._reference.first_points)
        if budget.target_runs > ENOUGH_TO_SHOW or is_wide or np.isnan(runs).any():
            return {}
        for control in self._controls.values():
            misses = np.vstack([layout.values(control.outputs(g.stream)) for g in groups]) - runs
            with np.errstate(all="ignore"):
                is_close = np.sqrt(np.square(misses).mean(axis=0)) <= SHOWN_ERROR * runs.std(axis=0)
            close = [name for name, own in layout.outputs(is_close).items() if own.all()]
            if close and control.slot.model == TARGET.model:
                values = control.mixture.members[0].predict(self._reference.first_points)
                return {k: v for k, v in output_quantiles(values, layout).items() if k in close}
        return {}

    def place(self, budget: SampleBudget, plain_runs: float) -> None:
        """Make the surrogates that do not learn from random runs, given the pilot."""
        if budget.target_runs < FEWEST_RUNS:
            self.notes.append("No surrogate was made: the budget is low.")
            return
        for slot in self._control_spec.slots([source.model for source in _by_cost(budget)]):
            if not slot.surrogate._learns and (reason := self._place(budget, slot, plain_runs)):
                self.notes.append(f"{slot.surrogate!r} was not made: {reason}")

    def corrector(
        self, budget: SampleBudget, groups: Sequence[Group], growth: float
    ) -> SurrogateCorrector | None:
        """The controls for the runs so far. One whose runs have grown by ``growth`` learns anew."""
        sources = _by_cost(budget)
        parents = _parents(budget.groups, sources)
        slots = self._control_spec.slots([source.model for source in sources])
        for slot in slots if budget.target_runs >= FEWEST_RUNS else ():
            if slot.surrogate._learns:
                self._learn(budget, slot, parents.get(Source(False, slot.model)), growth)
        controls = list(self._controls.values())
        if not controls:
            return None
        stratum = self._reference.stratum = self.tail.stratum
        self._learn_region(groups, growth)
        masks, residuals = Masks(self._points, self._reference.region), None
        if stratum:
            draw = stratum.joined()
            accidents = np.isnan(draw.values).any(axis=1)
            accidents[accidents] = self._survey.accidents_among(draw.points[accidents], budget)
            residuals = TailResiduals(stratum, masks, self._layout, accidents)
        streams = [group.stream for group in budget.groups if TARGET in group.outputs]
        unmet = self._points.unmet(streams, self._reference.stream, stratum)
        shared, skips = self._control_spec.shared, self._task.simulator.policy.action == "skip"
        return SurrogateCorrector(controls, parents, shared, unmet, residuals, masks, skips)

    @property
    def tail_runs(self) -> int:
        """The runs of the tail stratum."""
        return self.tail.count

    def tail_runs_due(self, runs: float, remaining: float) -> int:
        """The first of those, if they are still to come, in an estimate of so many runs."""
        return self.tail.due(runs, remaining) if self.learns or self._controls else 0

    def sample_tail(self, budget: SampleBudget, count: int) -> bool:
        """Make so many more of them, guided by the surrogate of the dearest model that has one."""
        order = [source.model for source in _by_cost(budget)]
        best = max(self._controls.values(), key=lambda c: order.index(c.slot.model), default=None)
        return best is not None and self.tail.draw(
            count, best, budget.groups[0], budget.target_runs
        )

    def far_miss(self, budget: SampleBudget) -> float:
        """The most that they miss of runs far out along each input, in the outputs' deviations."""
        variables, layout = self._points.variables, self._layout
        own = [c for slot, c in self._controls.items() if slot.model == TARGET.model]
        if not own or budget.remaining() < 2 * variables.dimension:
            return FAR_MISSES[1] / 2
        axes = FAR_SCORE * np.eye(variables.dimension)
        points = variables.at_scores(np.vstack([axes, -axes]))
        if (values := self.tail.run_apart(points)) is None or np.isnan(values).any():
            return FAR_MISSES[1] / 2
        scatter = layout.values(target_outputs(budget.groups[:1])).std(axis=0)
        misses = np.min(
            [np.abs(c.mixture.members[0].predict(points) - values) for c in own], axis=0
        )
        allowed = scatter + 1e-12 * np.abs(values).max(axis=0)
        return float((misses / np.where(allowed > 0, allowed, np.inf)).max())

    def sharpen(self, budget: SampleBudget) -> bool:
        """Sample the surrogates more finely, if that can be done."""
        members = sum(len(control.mixture.members) for control in self._controls.values())
        return self._reference.grow(members * self._layout.width, budget.target_runs)

    @property
    def _layout(self) -> Layout:
        return Layout(self._task.simulator.known_shapes)

    def _evaluator(self, model: int, pilot: Pilot | None = None) -> SimulatorEvaluator:
        task, entry = self._task, self._entry
        return SimulatorEvaluator(
            task.simulator, task.variables, model, entry.design, entry.placed, self._advance, pilot
        )

    def _place(self, budget: SampleBudget, slot: Slot, plain_runs: float) -> str:
        """Make one surrogate, or give the reason not to. What has been paid for is always used."""
        variables, layout = self._points.variables, self._layout
        unit, remaining = budget.simulator.cost(slot.model), max(budget.remaining(), 0)
        cost, reason = slot.surrogate._placed_cost(variables) * unit, ""
        if cost > remaining:
            reason = f"it costs {cost:g}, and the budget is low."
        elif cost > max(plain_runs - budget.target_runs, 0):
            reason = f"it costs {cost:g}, more than plain sampling still needed."
        (runs,) = training_runs(budget.groups, [Source(False, slot.model)], self._points, layout)
        pilot = Pilot(runs, remaining / unit, plain_runs, bool(reason))
        try:
            made = slot.surrogate._place(variables, self._evaluator(slot.model, pilot))
        except UnpaidError:
            return reason
        except MissingRunError as error:
            return str(error)
        self._controls[slot] = Control(slot, [made], layout, self._reference)
        return ""

    def _learn(
        self, budget: SampleBudget, slot: Slot, parent: Source | None, growth: float
    ) -> None:
        base = parent and self._controls.get(slot._replace(model=parent.model))
        parent = parent if base else None
        sources = [Source(False, slot.model), *([parent] if parent else [])]
        runs = min(shared_count(budget.groups, sources), slot.surrogate._most_points * FOLDS // 3)
        before = self._learned.get(slot)
        if before is None or before.parent != parent or runs >= growth * before.runs:
            taught, *below = training_runs(budget.groups, sources, self._points, self._layout)
            steps = cross_fit(slot.surrogate, self._points.variables, taught, *below)
        elif before.base is not base:
            runs, taught, steps = before.runs, before.table, before.steps
        else:
            return
        self._learned[slot] = _Learned(parent, runs, taught, steps, base)
        cheaper: Sequence[Fitted | None] = base.mixture.members if base else [None]
        members = [step.on(cheaper[fold % len(cheaper)]) for fold, step in enumerate(steps)]
        self._controls[slot] = Control(
            slot,
            members,
            self._layout,
            self._reference,
            lambda: None if self._points.bounded else tamed(members, taught, self._probes(runs)),
        )

    def _learn_region(self, groups: Sequence[Group], growth: float) -> None:
        """Where the high-fidelity model runs, if it is the only one."""
        group, *others = groups
        if others or len(group.outputs) > 1 or TARGET not in group.failed:
            self._reference.region, self._region_runs = None, 0
        elif group.count >= min(growth, REGION_GROWTH) * self._region_runs:
            points = self._points.first(group.stream)
            rows = np.setdiff1d(np.arange(len(points)), group.accidents)
            labels, folds = group.succeeded(TARGET)[rows], folds_of(group.stream)[rows]
            self._reference.region = success_region(points[rows], labels, folds, FOLDS)
            self._region_runs = group.count

    def _probes(self, runs: int) -> NDArray:
        count = min(PROBES_A_RUN * runs, MOST_PROBES, max(MOST_PROBED // self._layout.width, 256))
        return self._points.first(RandomStream((*self._reference.stream.seed, 0), count))


def _by_cost(budget: SampleBudget) -> list[Source]:
    """The models at the design, from the cheapest to the high-fidelity one."""
    auxiliaries = [source for source in budget.groups[0].sources[1:] if not source.at_neighbour]
    return [*sorted(auxiliaries, key=lambda source: -budget.cost([source]))[::-1], TARGET]


def _parents(groups: Sequence[Group], sources: Sequence[Source]) -> dict[Source, Source]:
    """For each source, the dearest cheaper one that is in use and shares a third of its samples."""
    parents = {}
    for place, source in enumerate(sources):
        own = shared_count(groups, [source])
        for other in sources[:place]:
            is_in_use = shared_count(groups, [other]) >= own
            if is_in_use and 3 * shared_count(groups, [source, other]) >= own:
                parents[source] = other
    return parents
