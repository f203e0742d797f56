"""``Auto`` at work: what it does at each design, and the sentence that says so."""

import functools
import math
from dataclasses import replace

from ...inputs.samplers import RandomStream
from ...models.failures import SampleError
from ...surrogates.layout import Layout
from ..base import SamplingEstimator
from ..controls.control_spec import ControlSpec, read_surrogates
from ..core.groups import Group
from ..core.pilot_sobol import PilotSobolStream, can_root
from ..core.sample_budget import MOST_VALUES, SampleBudget
from ..core.stopping_rule import SURROGATE_PATIENCE
from ..importance_sampling.importance import MOST_DIMENSIONS
from ..importance_sampling.stages import LABEL
from ..methods.mfis import MFIS
from ..methods.subset_simulation import SubsetSimulation
from ..request import check_reach
from ..sampling import Sampling, SamplingRun
from ..visit import Findings, Method, Task, Visit
from .cost_model import CostModel
from .enumeration import LABEL as EVERY_POINT
from .enumeration import MOST_POINTS, MOST_ROWS, Enumeration, remember_rows
from .reasons import FEW_RUNS, sampled, sought
from .strata import LABEL as STRATA
from .strata import Strata
from .tails import TAIL_SAMPLES, as_stage, can_be_guided, may_be_rare, tail_runs

#: A surrogate is trusted only after many runs, so it cannot help a tolerance that takes fewer.
FEWEST_TO_SAVE = 1.3 * SURROGATE_PATIENCE
#: The smallest budget that a surrogate is learned from.
SMALLEST_BUDGET = 20
#: Sobol' points pay with few replicates, and runs enough for many points in each.
MOST_ROOTS, SOBOL_BUDGET = 48, 500
#: With a smaller budget, a pilot that is not aimed at the tail would take too much of it.
SURVEYED_BUDGET = 120


class Chooser:
    """Starts as ``Combined`` does, and turns to learning where that is worth its time."""

    reuses = True

    def __init__(
        self,
        estimator: SamplingEstimator,
        task: Task,
        chooses_sampler: bool,
        run_seconds: float | None,
    ) -> None:
        self._task, self._chooses_sampler = task, chooses_sampler
        self._budget, self._least = task.budget, task.minimum_samples
        remember_rows(task.simulator)
        self._enumeration = every = Enumeration.of(task, MOST_ROWS)
        self._samples_first = every is None or (every.size > MOST_POINTS and task.by_tolerance)
        self._sampling = Sampling(estimator, replace(task, budget=every.size) if every else task)
        self._cost_model = CostModel(task.simulator, task.budget, run_seconds)
        self._is_wide = (
            task.variables.dimension > MOST_DIMENSIONS and len(task.simulator.models) == 1
        )
        self._seeker = self._tail_method() if any(map(may_be_rare, task.requests)) else None
        if self._seeker is None and self._enumeration is None:
            check_reach(task.requests, task.budget, MOST_VALUES)
        is_alone = len(task.simulator.models) == 1 and not task.simulator.priors
        self._strata = Strata.of(task) if is_alone and chooses_sampler else None
        task.simulator.wants_pace = run_seconds is None

    def estimate(self, visit: Visit) -> Findings:
        """Estimate a design, going on from its earlier runs if there are any."""
        simulator, every = self._task.simulator, self._enumeration
        if every and (not self._samples_first or EVERY_POINT in visit.entry.placed):
            return every.estimate(visit)
        if (rows := simulator.rows) is None:
            return self._sample(visit)
        saved = simulator.cost_of(rows.saved)

        def spent() -> float:
            # A budget must end the sampling, however many of its samples are free.
            return visit.spent() + simulator.cost_of(rows.saved) - saved

        found = self._sample(replace(visit, spent=spent))
        return every.estimate(visit) if every and found.shortfall else found

    def _sample(self, visit: Visit) -> Findings:
        entry = visit.entry
        if self._strata and STRATA in entry.stages:
            return self._strata.estimate(visit)
        if LABEL in entry.stages and (found := self._go_on_seeking(visit)):
            return found
        if not entry.groups:
            # What another method spent here is of no use, and so does not count.
            entry.cost = 0.0
            is_cramped = min(self._budget, MOST_VALUES) < max(self._least, SURVEYED_BUDGET)
            # Where learning is slow, a pilot first tells whether the model is slower still.
            is_worthwhile = not SURVEYED_BUDGET <= self._budget < math.inf
            is_worthwhile |= self._is_wide or self._cost_model.is_quick(self._budget, of_tail=True)
            if self._seeker and self._least >= TAIL_SAMPLES and is_cramped and is_worthwhile:
                because = f"plain sampling would need {self._least:,} runs to see it"
                return sought(self._seeker.estimate(visit), because)
        sampling_run = SamplingRun(self._sampling, visit)
        if self._seeker and (found := self._seek(visit, sampling_run)):
            return found
        if self._strata and not entry.groups and self._pays_to_stratify(visit, sampling_run):
            return self._strata.estimate(visit)
        because = FEW_RUNS

        def choose(runs: float) -> ControlSpec | None:
            nonlocal because
            runs = min(runs, self._enumeration.size if self._enumeration else runs)
            fewest = FEWEST_TO_SAVE if runs < self._budget else SMALLEST_BUDGET
            if min(runs, self._budget) < fewest:
                return None
            learns, because = self._cost_model.weigh(runs, of_tail=self._least >= TAIL_SAMPLES)
            # Sobol' points grow by leaps and have a rough error, so they overshoot a tolerance.
            if learns and runs >= self._budget:
                self._stratify(sampling_run.sample_budget)
            return ControlSpec(read_surrogates("Auto", None)) if learns else None

        sampling_run.use_prior_runs()
        found = sampling_run.finish(choose)
        return sampled(found, sampling_run, because)

    def _pays_to_stratify(self, visit: Visit, sampling_run: SamplingRun) -> bool:
        """Whether strata do better than a surrogate would, or a rare one must not be missed."""
        assert self._strata is not None
        pilot, *_ = sampling_run.survey()
        if not isinstance(pilot.stream, RandomStream) or pilot.count > self._budget / 2:
            return False
        if (found := self._strata.survey(visit, pilot)) is None:
            return False
        runs, rare_row_matters = found
        return rare_row_matters or runs < FEWEST_TO_SAVE or not self._cost_model.weigh(runs).learns

    def _tail_method(self) -> Method | None:
        try:
            if self._is_wide:
                return SubsetSimulation()._own_method(self._task)
            method = MFIS()._own_method(self._task)
        except ValueError:
            return None
        return method if can_be_guided(self._task.variables) else None

    def _go_on_seeking(self, visit: Visit) -> Findings | None:
        """Add to the stages that a design has, unless plain sampling is now the quicker way."""
        runs = self._least if self._task.by_tolerance else self._budget
        is_costly = self._cost_model.weigh(runs).learns
        seeker = self._seeker or (self._tail_method() if is_costly else None)
        if seeker is None or (visit.entry.groups and not self._seeker):
            return None
        return sought(seeker.estimate(visit), "this design already had such runs")

    def _seek(self, visit: Visit, sampling_run: SamplingRun) -> Findings | None:
        """Take a small pilot, and hand it to importance sampling if a rare tail calls for that."""
        assert self._seeker is not None
        simulator, entry = self._task.simulator, visit.entry
        groups = sampling_run.survey()
        shapes = [request.shape(simulator.known_shapes) for request in self._task.requests]
        runs = tail_runs(self._task.requests, shapes, groups, visit.factor)
        if not runs or sampling_run.sample_budget.remaining() < SURVEYED_BUDGET / 2:
            return None
        learns, because = self._cost_model.weigh(runs, of_tail=True)
        if self._is_wide:
            because = "plain sampling would be dear, and the inputs are too many for a surrogate"
        elif not learns:
            return None
        before, spent, failures = entry.stages, visit.spent(), len(simulator.failures)
        stage = as_stage(groups[0], self._task.variables, Layout(simulator.known_shapes))
        entry.stages = {**before, LABEL: [stage]}
        try:
            # The stage is charged as an earlier one.
            found = self._seeker.estimate(replace(visit, spent=lambda: visit.spent() - spent))
        except SampleError as error:
            # It runs the model further out than sampling would, which may never meet a failure.
            entry.stages = before
            del simulator.failures[failures:]
            sampling_run.notes.append(f"Importance sampling was given up: {error.failure}")
            return None
        except BaseException:
            entry.stages = before
            raise
        return sought(found, because)

    def _stratify(self, sample_budget: SampleBudget) -> None:
        """Go on from a random pilot on Sobol' points, if there is room for them to pay."""
        pilot, *others = sample_budget.groups
        if not (self._chooses_sampler and isinstance(pilot.stream, RandomStream)) or others:
            return
        if pilot.count <= MOST_ROOTS and self._budget >= SOBOL_BUDGET and self._can_root:
            stream = PilotSobolStream.of(pilot.stream)
            sample_budget.groups[0] = Group(stream, pilot.outputs, pilot.failed)

    @functools.cached_property
    def _can_root(self) -> bool:
        return can_root(self._task.simulator.space)
