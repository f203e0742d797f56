"""A sampling estimator at work: its schemes, its pilot, and the core's loop at each design."""

import functools
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import replace

from ..inputs.samplers import SAMPLERS
from ..surrogates.base import Surrogate
from ..surrogates.layout import Layout
from ..surrogates.prior import Prior
from .account import Account
from .base import SamplingEstimator
from .controls.control_builder import FEWEST_RUNS, ControlBuilder
from .controls.control_spec import ControlSpec
from .controls.failure_survey import FailureSurvey
from .controls.tail_runs import FEWEST_RUNS as TAIL_RUNS
from .core.fitting.fit import summary_key
from .core.goal import Goal
from .core.groups import TARGET, Group, Scheme, Source, sources_of
from .core.loop import Loop
from .core.pilot import run_pilot
from .core.sample_budget import SampleBudget
from .core.stopping_rule import EXACT_PATIENCE, FEW_INPUTS
from .earlier_designs import of_entries
from .prior_runs import OUTDATED, PRIOR_PATIENCE, prior_of
from .visit import Findings, Task, Visit

DEFAULT_PILOT = 24
#: Added for each low-fidelity model after the first, whose weight must also be fitted.
PILOT_PER_MODEL, MOST_PILOT_MODELS = 8, 7


class Sampling:
    """Estimates by sampling, to the tolerances or within a budget."""

    def __init__(self, estimator: SamplingEstimator, task: Task) -> None:
        self._estimator, self.task = estimator, task
        self.spec = spec = estimator._estimator_spec
        simulator, variables, budget = task.simulator, task.variables, task.budget
        self._known_schemes: dict[Hashable, Sequence[Scheme]] = {}
        self.reuses = any(source.at_neighbour for source in sources_of(self.schemes(True)))
        low_fidelity = len(sources_of(self.schemes(False))) - 1
        many = low_fidelity and len(simulator.models) - 1 > spec.most_low_fidelity
        self.candidates = [Source(False, m) for m in range(1, len(simulator.models)) if many]
        extra_models = min(max(low_fidelity - 1, 0), MOST_PILOT_MODELS)
        usual = max(
            min(DEFAULT_PILOT, spec.patience - TAIL_RUNS) + PILOT_PER_MODEL * extra_models,
            estimator._own_pilot(budget, task.by_tolerance),
        )
        spare = budget - sum(surrogate._placed_cost(variables) for surrogate in spec.surrogates)
        # The pilot leaves room for surrogates that the budget can afford.
        self.pilot = spec.pilot or int(min(usual, spare) if spare >= FEWEST_RUNS else usual)

    def estimate(self, visit: Visit) -> Findings:
        """Sample a design, going on from its earlier runs if there are any."""
        sampling_run = SamplingRun(self, visit)
        if self.spec.controls and not self.task.is_check:
            sampling_run.use_prior_runs()
        if self.spec.designs > 1 and not visit.fresh:
            sampling_run.use_earlier_designs()
        return sampling_run.finish()

    def schemes(self, has_neighbour: bool, kept: Collection[int] | None = None) -> Sequence[Scheme]:
        """The schemes of the ``kept`` low-fidelity models, or of as many as can be kept."""
        cheaper = range(1, len(self.task.simulator.models)) if kept is None else sorted(kept)
        order = 0, *sorted(cheaper, key=lambda model: -self.task.simulator.cost(model))
        order = order[: self.spec.most_low_fidelity + 1]
        if (order, has_neighbour) not in self._known_schemes:
            models = [Source(False, model) for model in order]
            neighbours = [Source(True, model) for model in order if has_neighbour]
            schemes = self._estimator.schemes(models, neighbours)
            for scheme in schemes:
                valid = all(group and set(group) <= {*models, *neighbours} for group in scheme)
                if not (scheme and valid and TARGET in scheme[0]):
                    raise ValueError(
                        f"{self._estimator!r} gave the scheme {scheme!r}. A scheme is a list of "
                        "lists of the tokens passed in, with the high-fidelity model in the first."
                    )
            self._known_schemes[order, has_neighbour] = schemes
        return self._known_schemes[order, has_neighbour]


class SamplingRun:
    """The sampling of one design, in one visit.

    Attributes
    ----------
    builder : ControlBuilder or None
        The surrogates, if there are any.
    kept_controls : list of str
        Once it is finished, what has helped of the models and the earlier designs.
    notes : list of str
        Fallbacks that happened before the sampling, for the result.
    """

    def __init__(self, sampling: Sampling, visit: Visit) -> None:
        self._sampling, self._visit, self._expected = sampling, visit, 0.0
        entry, spec, task = visit.entry, sampling.spec, sampling.task
        self.sample_budget = SampleBudget(
            task.simulator,
            entry.groups,
            [entry.design, entry.neighbour],
            lambda number: SAMPLERS[spec.sampler]((*entry.seed, number)),
            lambda: task.budget - entry.cost - visit.spent(),
            self._advance,
            task.round_size,
        )
        self._survey = FailureSurvey(task, entry, self._advance)
        self._goal = Goal(
            task.requests,
            visit.factor,
            sampling.pilot,
            spec.pilot or 0,
            functools.partial(sampling.schemes, entry.neighbour is not None),
            sampling.candidates,
            spec.most_low_fidelity,
            entry.earlier,
            self._forecast,
            spec.patience,
            min(spec.patience, EXACT_PATIENCE) if _is_surveyable(task) else spec.patience,
            self._survey.groups,
        )
        self.builder: ControlBuilder | None = None
        self.kept_controls: list[str] = []
        self.notes: list[str] = []
        self._priors: dict[int, Surrogate] = {}
        self._equip(spec.controls)

    def use_prior_runs(self) -> None:
        """Make controls of the models' earlier runs, and trust those that the pilot bears out."""
        task, design = self._sampling.task, self._visit.entry.design
        if not task.simulator.priors:
            return
        self._priors = {model: prior_of(task, model, design) for model in task.simulator.priors}
        if isinstance(prior := self._priors.get(0), Prior):
            is_own = self._goal.asked_pilot or len(task.simulator.models) > 1
            fewer = (
                self._goal.pilot if is_own else min(self._goal.pilot, PRIOR_PATIENCE - TAIL_RUNS)
            )
            run_pilot(self.sample_budget, replace(self._goal, pilot=fewer), 0)
            pilot, *_ = self.sample_budget.groups
            draws = next(pilot.stream.draws(task.simulator.space, 0))
            layout = Layout(task.simulator.known_shapes, task.simulator.exponents)
            values = layout.restored(layout.values(pilot.outputs[TARGET]))[: len(draws[0])]
            if not prior.is_borne_out(design, task.simulator.assembled(design, draws), values):
                self.notes.append(OUTDATED)
            elif prior.is_close and not (self.builder and self.builder.learns):
                self._goal = replace(
                    self._goal, pilot=fewer, patience=PRIOR_PATIENCE, least_patience=PRIOR_PATIENCE
                )
            self.sample_budget.grow(pilot.sources, self._goal.pilot - pilot.count)
        self._equip(self._sampling.spec.controls or ControlSpec(()))

    def use_earlier_designs(self) -> None:
        """Make a control of the runs at the nearest designs."""
        sampling, visit = self._sampling, self._visit
        entries = visit.nearest(sampling.spec.designs)
        if surrogate := of_entries(sampling.task, entries, visit.entry.design):
            self._priors = {0: surrogate}
            self._equip(ControlSpec(()))

    def survey(self) -> list[Group]:
        """Take the pilot, without the further runs that a tail needs."""
        run_pilot(self.sample_budget, self._goal, 0)
        return self.sample_budget.groups

    def finish(self, choose: Callable[[float], ControlSpec | None] | None = None) -> Findings:
        """Sample to the end. ``choose`` may give surrogates, told the cost without them."""
        sampling, visit, budget = self._sampling, self._visit, self.sample_budget
        entry, simulator, spec = visit.entry, sampling.task.simulator, sampling.spec
        offer = (lambda runs: self._equip(choose(runs))) if choose else None
        loop = Loop(budget, self._goal, self.builder, offer)
        fits, builder = loop.run(), self.builder
        budget.check_failure_shares()

        surrogates = builder.names if builder else []
        asked = list(zip(sampling.task.requests, loop.shapes, fits, strict=True))
        account = Account(asked, budget.groups, simulator.names, surrogates)
        self.kept_controls = account.kept_controls()
        fallbacks = self.notes + account.fallbacks(loop.wanted(), loop.screened_out)
        fallbacks += self._survey.notes
        if builder and len(simulator.models) > 1 and not sampling.schemes(False):
            fallbacks.append("This estimate has no use for the low-fidelity models.")
        fallbacks += builder.notes + builder.tail.notes if builder else []
        if sampling.reuses and entry.neighbour is None and not (visit.fresh or choose):
            fallbacks.append("There was no earlier design to reuse.")
        shortfall = account.shortfall()
        if shortfall and loop.out_of_reach:
            shortfall += (
                f". That would take about {loop.out_of_reach:.1g} runs, more than can be held"
            )
        elif shortfall and budget.remaining() < budget.cost(budget.groups[0].sources) * 16:
            shortfall += f". The budget of {sampling.task.budget:g} is spent"
        entry.groups = budget.groups
        runs = sum(group.count * len(group.outputs) for group in budget.groups) + self._survey.runs
        if builder:
            builder.tail.keep()
            runs += builder.tail.count + builder.tail.discarded
        for request, shape, fitted in asked:
            entry.summaries[summary_key(request.statistic, shape)] = fitted.summary
        own = "SurrogateCV" if choose and builder else spec.method
        own = "InformationReuse" if spec.designs > 1 and builder else own
        return Findings(
            account.estimates(),
            account.method(own, has_surrogates=builder is not None),
            shortfall,
            runs,
            account.monte_carlo_cost(visit.factor, sampling.pilot),
            any(source.at_neighbour for source in budget.groups[0].sources),
            fallbacks,
            builder.details if builder else {},
            quantiles=builder.quantiles(budget) if builder else {},
        )

    def _equip(self, spec: ControlSpec | None) -> ControlBuilder | None:
        if spec is None:
            return None
        task, entry = self._sampling.task, self._visit.entry
        spec = replace(spec, priors=tuple(self._priors.items()))
        self.builder = ControlBuilder(spec, task, entry, self._advance, self._survey)
        return self.builder

    def _forecast(self, remaining: float) -> None:
        self._expected = self._visit.spent() + remaining

    def _advance(self) -> None:
        self._visit.progress(self._visit.spent(), self._expected)


def _is_surveyable(task: Task) -> bool:
    """Whether the model will be tried far out, by a tail stratum and along every input."""
    terms = [term for request in task.requests for term in request.statistic.terms]
    return task.variables.dimension <= FEW_INPUTS and not any(term._is_bounded for term in terms)
