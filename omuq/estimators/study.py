"""A study: models, statistics and an estimator, checked together and ready for any design."""

import copy
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.samplers import SAMPLERS, SOBOL_DIMENSIONS
from ..models.failures import SampleError
from ..models.simulator import Simulator
from ..statistics.base import Shape
from .account import Account
from .auto import Auto
from .base import SamplingEstimator
from .cache import DesignCache, Entry
from .core.fit import Summary, fit, summary_key
from .core.groups import TARGET, Scheme, Source, sources_of
from .core.ledger import Ledger
from .core.loop import Goal, Loop
from .core.readings import Evaluations
from .request import Request
from .result import Result
from .settings import Settings

DEFAULT_PILOT = 24
#: Added for each low-fidelity model after the first, whose weight must also be fitted.
PILOT_PER_MODEL = 8

#: Told the cost spent on an estimate, and the cost that it is expected to reach.
Progress = Callable[[float, float], None]


class Study:
    """Estimates the same statistics at one design after another."""

    def __init__(
        self, simulator: Simulator, requests: Sequence[Request], settings: Settings
    ) -> None:
        self.simulator, self.requests = simulator, list(requests)
        self._estimator: SamplingEstimator = settings.estimator or Auto()
        self._budget = math.inf if settings.budget is None else float(settings.budget)
        self._entropy: Any = np.random.SeedSequence(settings.seed).entropy
        sampler = self._estimator._sampler
        if sampler == "sobol" and simulator.space.dimension > SOBOL_DIMENSIONS:
            raise ValueError(
                f"Sobol' points exist for at most {SOBOL_DIMENSIONS:,} random numbers, not "
                f"{simulator.space.dimension:,}. Use sampler='lhs'."
            )
        shared = settings.cache is not None
        cache = settings.cache if shared else DesignCache()
        self._shelf = cache._shelf((simulator.fingerprint(), sampler) if shared else None)
        for model, cost in enumerate(self._shelf.costs or []):
            simulator.costs[model] = simulator.costs[model] or cost
        self._charged = simulator.runs
        self._known_schemes: dict[Hashable, Sequence[Scheme]] = {}
        self._reuses = any(source.at_neighbour for source in self._wanted(True))
        extra_models = max(sum(not source.at_neighbour for source in self._wanted(False)) - 2, 0)
        pilot = getattr(self._estimator, "_pilot", None)
        self._pilot = pilot or DEFAULT_PILOT + PILOT_PER_MODEL * extra_models
        self._question = (
            tuple(request.key for request in self.requests),
            type(self._estimator),
            self._budget,
        )

    @property
    def total_cost(self) -> float:
        """The cost of every run so far, those of failed estimates too."""
        return float(self.simulator.cost_of(self.simulator.runs))

    @functools.cached_property
    def shapes(self) -> list[Shape]:
        """The shape of each statistic. A function's are known only once it has run."""
        assert self.simulator.shapes is not None
        return [request.shape(self.simulator.shapes) for request in self.requests]

    def find_shapes(self, design: Mapping[str, Any]) -> None:
        """Learn the shapes of a function's outputs, from the cache or else from one run."""
        simulator = self.simulator
        simulator.adopt_shapes(self._shelf.shapes)
        if simulator.shapes is None:
            try:
                simulator.run(0, design, simulator.space.medians())
            except SampleError:
                # The initial design may be one that the user never means to run.
                simulator.adopt_shapes(dict.fromkeys(simulator.outputs, ()))

    def estimate(
        self,
        design: Mapping[str, Any],
        *,
        factor: float = 1.0,
        fresh: bool = False,
        progress: Progress = lambda spent, expected: None,
    ) -> tuple[Result, str]:
        """The result at a design, and a sentence on any accuracy that it lacks.

        ``factor`` multiplies the tolerances. With ``fresh``, nothing already known is used.
        """
        self.simulator.adopt_shapes(self._shelf.shapes)
        entry = None if fresh else self._shelf.find(design)
        if entry and entry.answer and entry.answer[0][:-1] == self._question:
            question, result, shortfall = entry.answer
            if question[-1] <= factor:
                return replace(result, monte_carlo_cost=0.0, **self._charge()), shortfall
        first_visit = entry is None or not entry.groups
        if entry is None or not entry.groups:
            entry = self._new_entry(copy.deepcopy(dict(design)), fresh)
        try:
            answer = self._sample(entry, factor, fresh, progress)
        except SampleError:
            self._shelf.visits += first_visit
            self._charge()
            raise
        self._shelf.visits += first_visit
        self._shelf.costs, self._shelf.shapes = list(self.simulator.costs), self.simulator.shapes
        entry.answer = (*self._question, factor), *answer
        self._shelf.keep(entry)
        return answer

    def _new_entry(self, design: Mapping[str, Any], fresh: bool) -> Entry:
        entry = Entry(design, (self._entropy, self._shelf.visits))
        neighbour = self._shelf.nearest(design) if self._reuses and not fresh else None
        if neighbour is not None and (earlier := self._summaries(neighbour)):
            entry.neighbour, entry.earlier = neighbour.design, earlier
        return entry

    def _summaries(self, entry: Entry) -> dict[Hashable, Summary]:
        """Our statistics at an earlier design, from its runs if it was asked for others."""
        summaries = {}
        for request, shape in zip(self.requests, self.shapes, strict=True):
            key = summary_key(request.statistic, shape)
            if key in entry.summaries:
                summaries[key] = entry.summaries[key]
            elif entry.groups and entry.groups[0].count >= request.minimum_samples:
                evaluations = Evaluations(entry.groups)
                summaries[key] = fit(evaluations, request, shape, None).summary
        return summaries

    def _sample(
        self, entry: Entry, factor: float, fresh: bool, progress: Progress
    ) -> tuple[Result, str]:
        simulator, has_neighbour = self.simulator, entry.neighbour is not None
        expected = 0.0

        def spent() -> float:
            return simulator.cost_of(self._uncharged())

        def forecast(remaining: float) -> None:
            nonlocal expected
            expected = spent() + remaining

        ledger = Ledger(
            simulator,
            entry.groups,
            [entry.design, entry.neighbour],
            lambda number: SAMPLERS[self._estimator._sampler]((*entry.seed, number)),
            lambda: self._budget - entry.cost - spent(),
            lambda: progress(spent(), expected),
        )
        schemes = functools.partial(self._schemes, has_neighbour)
        loop = Loop(
            ledger, Goal(self.requests, factor, self._pilot, schemes, entry.earlier, forecast)
        )
        fits = loop.run()

        account = Account(self.requests, self.shapes, fits, ledger.groups, simulator.names)
        fallbacks = account.fallbacks(self._wanted(has_neighbour))
        if self._reuses and not has_neighbour and not fresh and type(self._estimator) is not Auto:
            fallbacks.append("There was no earlier design to reuse.")
        shortfall = account.shortfall()
        if shortfall and loop.out_of_reach:
            shortfall += (
                f". That would take about {loop.out_of_reach:.1g} runs, more than can be held"
            )
        elif shortfall and ledger.remaining() < ledger.cost(ledger.groups[0].sources) * 16:
            shortfall += f". The budget of {self._budget:g} is spent"
        plain_cost = max(account.monte_carlo_cost(factor, self._pilot), entry.monte_carlo_cost)
        reused = any(source.at_neighbour for source in ledger.groups[0].sources)
        result = Result(
            account.estimates(),
            design=copy.deepcopy(entry.design),
            converged=not shortfall,
            monte_carlo_cost=plain_cost - entry.monte_carlo_cost,
            method=account.method(),
            neighbour=copy.deepcopy(entry.neighbour) if reused else None,
            fallbacks=tuple(fallbacks),
            **self._charge(),
        )
        entry.groups, entry.monte_carlo_cost = ledger.groups, plain_cost
        entry.cost += result.cost
        for request, shape, fitted in zip(self.requests, self.shapes, fits, strict=True):
            entry.summaries[summary_key(request.statistic, shape)] = fitted.summary
        return result, shortfall and shortfall + "."

    def _uncharged(self) -> list[int]:
        return [now - then for now, then in zip(self.simulator.runs, self._charged, strict=True)]

    def _charge(self) -> dict[str, Any]:
        """The fields of a result that tell the runs made since the last one."""
        runs = dict(zip(self.simulator.names, self._uncharged(), strict=True))
        costs = {name: n * self.simulator.cost(m) for m, (name, n) in enumerate(runs.items())}
        self._charged = self.simulator.runs
        return {"cost": sum(costs.values()), "cost_by_model": costs, "runs_by_model": runs}

    def _schemes(self, has_neighbour: bool) -> Sequence[Scheme]:
        cheaper = range(1, len(self.simulator.models))
        order = 0, *sorted(cheaper, key=lambda model: -self.simulator.cost(model))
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

    def _wanted(self, has_neighbour: bool) -> list[Source]:
        return sources_of(self._schemes(has_neighbour))
