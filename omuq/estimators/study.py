"""A study: models, statistics and an estimator, checked together and ready for any design."""

import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.samplers import SOBOL_DIMENSIONS
from ..models.copying import faithful_copy
from ..models.failures import SampleError
from ..models.scaled_simulator import ScaledSimulator
from ..statistics.base import Shape
from ..statistics.tags import kind_of
from ..surrogates.variables import Variables
from .base import SamplingEstimator
from .choosing.auto import Auto
from .core.fitting.evaluations import Evaluations
from .core.fitting.fit import Summary, fit, summary_key
from .core.groups import TARGET
from .direct import Direct
from .portable import portable
from .prior_runs import with_prior_runs
from .request import Request
from .rescaling import Rescaling, divided_groups
from .results.result import Result
from .sampling import Sampling
from .settings import Settings
from .storage.cache import Answer, DesignCache, Entry, StudyCache
from .storage.journal import Asked, Journal
from .visit import Findings, Method, Progress, Task, Visit


class Study:
    """Estimates the same statistics at one design after another.

    One that works for another has its cache given as ``within``, and keeps no journal.
    """

    def __init__(
        self,
        simulator: ScaledSimulator,
        requests: Sequence[Request],
        settings: Settings,
        within: StudyCache | None = None,
    ) -> None:
        self._settings = settings
        self.simulator, self.requests = simulator, (requests := list(requests))
        self.rescaling = Rescaling(simulator, requests)
        estimator: SamplingEstimator = settings.estimator or Auto()
        budget = math.inf if settings.budget is None else float(settings.budget)
        drawn = settings.seed is None and simulator.stored and simulator.stored.entropy()
        entropy: Any = np.random.SeedSequence(drawn or settings.seed).entropy
        self.entropy = int(entropy)
        self.estimator, self.budget, self.round_size = estimator, budget, int(settings.round_size)
        simulator.occupancy.round_size, spec = self.round_size, estimator._estimator_spec
        sampler = spec.sampler
        if sampler == "sobol" and simulator.space.dimension > SOBOL_DIMENSIONS:
            raise ValueError(
                f"Sobol' points exist for at most {SOBOL_DIMENSIONS:,} random variables, not "
                f"{simulator.space.dimension:,}. Use sampler='lhs'."
            )
        variables = Variables(simulator.space)
        self._method: Method
        self.task = task = Task(simulator, variables, requests, budget, self.round_size)
        own = estimator._own_method(task)
        self._staged = own is not None
        if own:
            self._method = own
        elif spec.controls and not spec.samples:
            self._method = Direct(spec.surrogates[0], task)
        else:
            for surrogate in spec.surrogates:
                surrogate._check(variables)
            self._method = Sampling(estimator, task)
        shared = settings.cache is not None
        cache = settings.cache if shared else DesignCache()
        if within is None:
            within = cache._study_cache((simulator.fingerprint(), sampler) if shared else None)
            stored = simulator.stored
        else:
            stored = None
        self.study_cache = within
        simulator.adopt(None, self.study_cache.costs)
        simulator.pace = self.study_cache.pace
        self._journal = stored and Journal(simulator, self.study_cache, sampler, self.entropy)
        self._settle()
        method = kind_of(estimator), spec.pilot or 0, budget, *estimator._controls_key
        asked = tuple(request.key for request in self.requests), *method
        self._question = portable(asked)

    @property
    def total_cost(self) -> float:
        """The cost of every run so far, those of failed estimates too."""
        simulator = self.simulator
        return float(simulator.cost_of(simulator.runs) + sum(simulator.surcharges.values()))

    @functools.cached_property
    def shapes(self) -> list[Shape]:
        """The shape of each statistic. A function's are known only once it has run."""
        return [request.shape(self.simulator.known_shapes) for request in self.requests]

    def beside(
        self, requests: Sequence[Request], budget: float, seed: tuple[int, ...] | None = None
    ) -> "Study":
        """A study of other statistics on the same simulator. With a ``seed``, it shares no runs."""
        cache, entropy = self.study_cache, self.entropy
        if seed is not None:
            cache, entropy = StudyCache(), int(np.random.default_rng(seed).integers(2**62))
            cache.pace = self.simulator.pace
        settings = replace(self._settings, seed=entropy, budget=budget)
        return Study(self.simulator, requests, settings, cache)

    def find_shapes(self, design: Mapping[str, Any]) -> None:
        """Learn the shapes of a function's outputs, from the cache or else from one run."""
        self.simulator.adopt(self.study_cache.shapes)
        self.simulator.find_shapes(design)

    def estimate(
        self,
        design: Mapping[str, Any],
        *,
        factor: float = 1.0,
        fresh: bool = False,
        progress: Progress = lambda spent, expected: None,
        method: Method | None = None,
    ) -> Answer:
        """The result at a design.

        ``factor`` multiplies the tolerances. With ``fresh``, nothing already known is used. Any
        runs are spent by ``method``, if one is given in place of the estimator's.
        """
        self.simulator.adopt(self.study_cache.shapes)
        journal = self._journal
        try:
            answer = None if fresh else self._known_answer(design, factor)
            if answer is None and journal:
                if entry := journal.ask(design, self._question, factor, fresh):
                    return self._keep(entry, **self.charge())
                answer = None if fresh else self._known_answer(design, factor)
            if answer is not None:
                result = replace(answer.result, monte_carlo_cost=0.0, **self.charge())
                return replace(answer, result=result)
            try:
                entry = self._visit(design, factor, fresh, progress, method or self._method)
            except SampleError as error:
                if journal:
                    journal.answer(error)
                raise
            if journal:
                journal.answer(entry)
            return self._keep(entry)
        finally:
            self._settle()

    def questions_to_check(self, check: Result) -> list[Asked]:
        """The stored estimates from here on to this fresh one, or none."""
        return self._journal.path_to_check(check, self._question) if self._journal else []

    def _known_answer(self, design: Mapping[str, Any], factor: float) -> Answer | None:
        entry = self.loaded(self.study_cache.find(design))
        answer = entry.answer if entry else None
        serves = answer and answer.question == self._question and answer.factor <= factor
        return answer if serves else None

    def loaded(self, entry: Entry | None, *, with_runs: bool = False) -> Entry | None:
        """The entry, with what the store has of it."""
        if entry and self._journal:
            self._journal.load(entry)
            if with_runs:
                self._journal.load_runs(entry)
        return entry

    def _keep(self, entry: Entry, **changes: Any) -> Answer:
        self.study_cache.costs = list(self.simulator.costs)
        self.study_cache.shapes = self.simulator.seen_shapes
        self.study_cache.keep(entry)
        assert entry.answer is not None
        return replace(entry.answer, result=replace(entry.answer.result, **changes))

    def _visit(
        self,
        design: Mapping[str, Any],
        factor: float,
        fresh: bool,
        progress: Progress,
        method: Method,
    ) -> Entry:
        """Estimate a design, going on from its earlier runs if there are any."""
        entry = earlier = self.loaded(self.study_cache.find(design), with_runs=not fresh)
        first_visit = 0
        if fresh or entry is None or not (entry.groups or (self._staged and entry.stages)):
            entry, first_visit = self._new_entry(faithful_copy(dict(design)), factor, fresh), 1
            # Runs at chosen points would come out the same, however fresh.
            entry.placed = earlier.placed if earlier else {}
            entry.stages = earlier.stages if earlier and not fresh else {}
            if earlier and (entry.placed or entry.stages) and earlier.exponents != entry.exponents:
                entry.exponents, entry.neighbour, entry.earlier = earlier.exponents, None, {}

        def nearest(count: int) -> list[Entry]:
            found = self.study_cache.several_nearest(design, count)
            return [own for own in found if self.loaded(own, with_runs=True)]

        try:
            visit = Visit(entry, factor, fresh, self._spent, progress, nearest)
            entry.answer = self._answer(method, visit)
        except SampleError:
            self.study_cache.visits += first_visit
            raise
        self.study_cache.visits += first_visit
        return entry

    def _new_entry(self, design: Mapping[str, Any], factor: float, fresh: bool) -> Entry:
        reuses = self._method.reuses and not fresh
        neighbour = self.loaded(self.study_cache.nearest(design, factor)) if reuses else None
        entry = Entry(design, (self.entropy, self.study_cache.visits))
        if neighbour is None or neighbour.answer is None:
            return entry
        # Failures that passed would not come again there, and their substitutes would carry over.
        bent = neighbour.failures and self.simulator.policy.action == "substitute"
        if not bent and (earlier := self._summaries(neighbour)):
            entry.neighbour, entry.earlier = neighbour.design, earlier
            entry.inherited, entry.exponents = neighbour.failure_kinds, neighbour.exponents
        return entry

    def _summaries(self, entry: Entry) -> dict[Hashable, Summary]:
        """Our statistics at an earlier design, from its runs if it was asked for others."""
        summaries: dict[Hashable, Summary] = {}
        requests = self.rescaling.requests(entry.exponents)
        for request, shape in zip(requests, self.shapes, strict=True):
            key = summary_key(request.statistic, shape)
            if key in entry.summaries:
                summaries[key] = entry.summaries[key]
                continue
            self.loaded(entry, with_runs=True)
            if entry.groups and entry.groups[0].successes(TARGET) >= request.minimum_samples:
                evaluations = Evaluations(divided_groups(entry.groups, entry.exponents))
                summaries[key] = fit(evaluations, request, shape, None).summary
        return summaries

    def _answer(self, method: Method, visit: Visit) -> Answer:
        simulator, entry = self.simulator, visit.entry
        known_failures = len(simulator.failures)
        found = with_prior_runs(self._findings(method, visit), simulator)
        plain_cost = max(found.monte_carlo_cost, entry.monte_carlo_cost)
        result = Result(
            found.estimates,
            design=faithful_copy(entry.design),
            converged=not found.shortfall,
            monte_carlo_cost=plain_cost - entry.monte_carlo_cost,
            method=found.method,
            neighbour=faithful_copy(entry.neighbour) if found.reused else None,
            fallbacks=tuple(found.fallbacks),
            failures=(*entry.failures, *simulator.failures[known_failures:]),
            details=found.details,
            reason=found.reason,
            _quantiles=found.quantiles,
            **self.charge(),
        )
        entry.monte_carlo_cost = max(entry.monte_carlo_cost, plain_cost)
        entry.cost += result.cost
        note = simulator.policy.describe(result.failures, found.runs, simulator.names[0])
        shortfall = found.shortfall and found.shortfall + "."
        return Answer(result, shortfall, note, self._question, visit.factor)

    def _findings(self, method: Method, visit: Visit) -> Findings:
        return self.rescaling.estimate(method, visit)

    def _settle(self) -> None:
        self._charged, self._surcharged = list(self.simulator.runs), dict(self.simulator.surcharges)

    def _uncharged(self) -> list[int]:
        return [now - then for now, then in zip(self.simulator.runs, self._charged, strict=True)]

    def _spent(self) -> float:
        others = self.simulator.surcharges_since(self._surcharged)
        return self.simulator.cost_of(self._uncharged()) + sum(others.values())

    def charge(self) -> dict[str, Any]:
        """The fields of a result that tell the work done since the last one."""
        runs = dict(zip(self.simulator.names, self._uncharged(), strict=True))
        costs = {name: n * self.simulator.cost(m) for m, (name, n) in enumerate(runs.items())}
        for label, cost in self.simulator.surcharges_since(self._surcharged).items():
            costs[label] = costs.get(label, 0.0) + cost
        self._settle()
        return {"cost": sum(costs.values()), "cost_by_model": costs, "runs_by_model": runs}
