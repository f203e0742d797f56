"""A study's statistics on one set of samples: a deterministic function of the design."""

import contextlib
import itertools
import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...models.copying import faithful_copy
from ...models.derivatives.jacobians import Jacobians
from ...models.failures import Failure
from ...statistics.scaling import Exponents, divided, shifted
from ..account import Account
from ..choosing.auto import Auto
from ..choosing.reasons import on_common_samples
from ..core.additions import Round, tally
from ..core.fitting.evaluations import Evaluations
from ..core.groups import Group
from ..core.sample_budget import MOST_VALUES
from ..request import check_reach
from ..rescaling import divided_groups, out_of_scale, restored
from ..results.result import Result
from ..sampling import DEFAULT_PILOT, Sampling
from ..storage.cache import MOST_KEPT_VALUES, Answer, Entry, design_key
from ..study import Study
from ..visit import Progress, Visit
from .chain_rule import NoDerivativeError, Staircase, differentiate
from .earlier_path import EarlierPath
from .plan import SamplePlan, without_idle_models
from .suitability import WithinDesign
from .tangents import Tangents, sizes

#: Keeps these streams apart from a study's own, which have the number of a visit in its place.
STREAMS = 0xC0FFEE00
#: If the smoothed statistics just miss a tolerance that the plain ones met, it is tightened so.
TIGHTENINGS = 1.0, 0.85, 0.7
#: The runs are kept, for derivatives, of the latest designs that have so many values together.
KEPT_VALUES = MOST_KEPT_VALUES // 4

#: By statistic and design input, the derivatives of the value and the RMSE: (2, elements, inputs).
Jacobian = dict[tuple[str, str], NDArray]


@dataclass(eq=False)
class PathPoint:
    """What has been paid for at one design."""

    answer: Answer
    jacobian: Jacobian = field(default_factory=dict)


@dataclass(eq=False)
class PathRuns:
    """The runs of one design, and the models' own derivatives of them."""

    groups: list[Group]
    derivatives: dict = field(default_factory=dict)


class SamplePath:
    """Chooses samples and weights at the first design that runs, and keeps them for all others.

    Parameters
    ----------
    draw : tuple of int
        Paths with different draws share no samples, with each other or with the study.
    factor : float
        Multiplies the tolerances. Above 1, it also shrinks a budget that stands in for them.
    """

    def __init__(self, study: Study, draw: tuple[int, ...], factor: float = 1.0) -> None:
        if study.estimator._estimator_spec.defers_tails:
            check_reach(study.requests, study.budget, MOST_VALUES)
        self._study, self._simulator = study, study.simulator
        self._seed, self._factor = (study.entropy, STREAMS, *draw), factor
        self._estimator = WithinDesign(study.estimator, study.simulator.space.dimension, factor > 2)
        self._plan: SamplePlan | None = None
        #: Those of the first design. The plan is for rescaled runs, and they are kept as they came.
        self._exponents: Exponents = {}
        self._requests = list(study.requests)
        sampler = self._estimator._estimator_spec.sampler
        self._earlier = EarlierPath(study, sampler, self._seed) if factor == 1 else None
        self._first: Mapping[str, Any] = {}
        self._fallbacks: tuple[str, ...] = ()
        self._method = self._reason = ""
        self._points: dict[Hashable, PathPoint] = {}
        self.runs: dict[Hashable, PathRuns] = {}

    def estimate(self, design: Mapping[str, Any], progress: Progress) -> Answer:
        """The result at a design, which costs nothing the second time."""
        key = design_key(design := self._as_stored(design))
        if key in self._points:
            answer = self._points[key].answer
            return replace(answer, result=self._charged(answer.result))
        design, known = faithful_copy(dict(design)), len(self._simulator.failures)
        with self._uncharged_if_failed():
            groups = self._run(design, progress) if self._plan else self._choose(design, progress)
        answer = self._answer(design, groups, self._simulator.failures[known:])
        self._points[key] = PathPoint(answer)
        self._keep(key, groups)
        return answer

    def differentiate(
        self,
        design: Mapping[str, Any],
        statistics: Collection[str],
        inputs: Collection[str],
        progress: Progress,
    ) -> tuple[Jacobian, Result]:
        """The derivatives at a design that has been estimated, and its result with their cost."""
        design = self._as_stored(design)
        point = self._points[key := design_key(design)]
        missing = [x for x in inputs if any((s, x) not in point.jacobian for s in statistics)]
        if missing:
            with self._uncharged_if_failed():
                if key not in self.runs:
                    self._keep(key, self._run(design, progress))
                runs = self.runs[key]
                point.jacobian |= self._jacobian(design, runs, statistics, missing, progress)
        return point.jacobian, self._charged(point.answer.result)

    def _as_stored(self, design: Mapping[str, Any]) -> Mapping[str, Any]:
        return self._earlier.nearest(design) if self._earlier else design

    def _take_up(self, design: Mapping[str, Any]) -> list[Group] | None:
        """The samples that an earlier release chose at this design, if a store has them."""
        study, simulator = self._study, self._simulator
        if not (start := self._earlier and self._earlier.start(design)):
            return None
        together, result = Round(start[0]), start[1]
        batches = simulator.run(together.orders(simulator.space, [design, None]), lambda: None)
        simulator.measure_costs()
        groups = without_idle_models(together.groups(batches))
        self._plan, self._first = SamplePlan(groups, study.requests, study.shapes), design
        self._method, self._reason, self._fallbacks = result.method, result.reason, result.fallbacks
        return groups

    def _choose(self, design: Mapping[str, Any], progress: Progress) -> list[Group]:
        if stored := self._take_up(design):
            return stored
        study, budget = self._study, self._study.budget
        if self._factor > 1 and not study.task.by_tolerance:
            least = max(2 * DEFAULT_PILOT, study.task.minimum_samples)
            budget = max(budget / self._factor**2, min(budget, least))
        sampling = Sampling(self._estimator, replace(study.task, budget=budget))
        entry, before = Entry(design, self._seed), study.total_cost
        for tightening in TIGHTENINGS:
            factor = self._factor * tightening
            visit = Visit(entry, factor, True, lambda: study.total_cost - before, progress)
            found = study.rescaling.estimate(sampling, visit)
            self._exponents = entry.exponents
            self._requests = [request.rescaled(entry.exponents) for request in study.requests]
            groups = without_idle_models(entry.groups)
            plan = SamplePlan(divided_groups(groups, entry.exponents), self._requests, study.shapes)
            if found.shortfall or self._factor != 1 or not self._account(plan, groups).shortfall():
                break
        self._plan, self._first, self._fallbacks = plan, design, tuple(found.fallbacks)
        self._method = found.method
        if isinstance(study.estimator, Auto):
            self._reason = on_common_samples(groups, self._simulator.names)
        return groups

    def _run(self, design: Mapping[str, Any], progress: Progress) -> list[Group]:
        assert self._plan is not None
        simulator = self._simulator
        groups = self._plan.run(simulator, design, self._advance(progress, 1))
        for source in self._plan.sources:
            runs = tally(groups, source)
            has_too_few = runs.failed and groups[0].successes(source) < 2
            if has_too_few or simulator.policy.is_exceeded(runs):
                raise simulator.policy.too_many(simulator.last_failure(source.model), runs)
        return groups

    def _account(self, plan: SamplePlan, groups: Sequence[Group]) -> Account:
        study, evaluations = self._study, Evaluations(divided_groups(groups, self._exponents))
        fits = [plan.fit(evaluations, number) for number in range(len(study.requests))]
        asked = list(zip(self._requests, study.shapes, fits, strict=True))
        return Account(asked, groups, self._simulator.names, [])

    def _answer(
        self, design: Mapping[str, Any], groups: Sequence[Group], failures: Sequence[Failure]
    ) -> Answer:
        assert self._plan is not None
        simulator, account = self._simulator, self._account(self._plan, groups)
        estimates, shortfall = restored(self._requests, account.estimates(), account.shortfall())
        shortfall = out_of_scale(groups[0], self._exponents) or shortfall
        result = Result(
            estimates,
            design=faithful_copy(design),
            converged=not shortfall,
            monte_carlo_cost=account.monte_carlo_cost(self._factor, DEFAULT_PILOT),
            method=self._method,
            neighbour=None,
            fallbacks=self._fallbacks,
            failures=tuple(failures),
            reason=self._reason,
            **self._study.charge(),
        )
        if shortfall and design is not self._first:
            shortfall += (
                ". The common random numbers were chosen at another design; renew_samples() has "
                "them chosen again. Later misses show only in result.converged"
            )
        elif shortfall and self._study.budget < math.inf:
            shortfall += f". The budget is {self._study.budget:g}"
        runs = sum(group.count * len(group.outputs) for group in groups)
        note = simulator.policy.describe(failures, runs, simulator.names[0])
        return Answer(result, shortfall and shortfall + ".", note, None, self._factor)

    def _jacobian(
        self,
        design: Mapping[str, Any],
        runs: PathRuns,
        statistics: Collection[str],
        inputs: Sequence[str],
        progress: Progress,
    ) -> Jacobian:
        plan, groups = self._plan, runs.groups
        assert plan is not None
        scales = {name: sizes(design[name], self._first[name]) for name in inputs}
        own = Jacobians(self._simulator, 0, design=True).are_own(announce=False)
        advance = self._advance(progress, 2 if own else sum(map(len, scales.values())))
        designs = design, self._first
        tangents = Tangents(self._simulator, groups, designs, advance, runs.derivatives)
        groups = divided_groups(groups, self._exponents)
        asked = {n: r for n, r in enumerate(plan.requests) if r.name in statistics}
        continuous = self._has_continuous_inputs(groups[0])
        stairs = {
            number: [Staircase(term, groups, continuous) for term in request.statistic.terms]
            for number, request in asked.items()
        }
        columns: dict[tuple[str, str], list[NDArray]] = {}
        for name in inputs:
            for size, tangent in zip(scales[name], tangents.along(name), strict=True):
                moves = [{s: divided(v, self._exponents) for s, v in by.items()} for by in tangent]
                for number, request in asked.items():
                    slopes, sides = differentiate(plan, groups, moves, number, size)
                    slopes = shifted(slopes, self._requests[number].exponent)
                    if not np.isfinite(slopes).all():
                        raise NoDerivativeError(
                            f"statistic {request.name!r}, {request.statistic!r}, has no finite "
                            f"derivative by {name!r} at the design {dict(design)}."
                        )
                    columns.setdefault((request.name, name), []).append(slopes)
                    for staircase in stairs[number]:
                        staircase.watch(sides)
        for number, request in asked.items():
            for staircase in stairs[number]:
                staircase.check(request.name)
        return {pair: np.stack(own, axis=-1) for pair, own in columns.items()}

    def _has_continuous_inputs(self, pilot: Group) -> bool:
        """Whether no random variable repeats, so that equal outputs are the model's own doing."""
        draws = next(pilot.stream.draws(self._simulator.space, 0))
        return all(np.diff(np.sort(values, axis=0), axis=0).all() for values in draws)

    def _keep(self, key: Hashable, groups: list[Group]) -> None:
        self.runs[key] = PathRuns(groups)
        kept = max(KEPT_VALUES // sum(group.size for group in groups), 1)
        for old in list(itertools.islice(self.runs, max(len(self.runs) - kept, 0))):
            del self.runs[old]
        # These are large, and what was asked of them is kept.
        for earlier in itertools.islice(reversed(self.runs.values()), 1, 2):
            earlier.derivatives.clear()

    def _advance(self, progress: Progress, passes: int) -> Callable[[], None]:
        assert self._plan is not None
        study, before = self._study, self._study.total_cost
        expected = passes * self._plan.cost(self._simulator)
        return lambda: progress(study.total_cost - before, expected)

    def _charged(self, result: Result) -> Result:
        return replace(result, monte_carlo_cost=0.0, **self._study.charge())

    @contextlib.contextmanager
    def _uncharged_if_failed(self) -> Iterator[None]:
        """The runs of work that fails count in the total cost, and not in the next result."""
        try:
            yield
        except BaseException:
            self._study.charge()
            raise
