"""Runs the models of a study, and keeps the account of their cost and their failures."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..inputs.space import Draws, fills
from .batch import Batch
from .derivative_check import DerivativeCheck
from .dispatch import Arrival, Dispatcher
from .failures import Failure, FailurePolicy, SampleError, Tally, changed_shape, sample_at
from .function_runner import FEWEST_TO_SPLIT
from .jobs import Job, Order, Samples
from .pace import TIMINGS_KEPT, Pace
from .protocol import Model
from .row_memory import RowMemory
from .store.catalogue import StoreUser
from .store.probe import MEDIANS, probe
from .store.runs import StoredRuns
from .wiring import Conversion, Wiring, check_shape
from .workers.occupancy import Occupancy
from .workers.placement import Placement

#: The quantiles of the random inputs at which a function is run to find its shapes.
SHAPE_LEVELS = 0.5, 0.3, 0.7
GUESSED = (
    " The first shape was a guess, since the first runs all failed. Start at a design where the "
    "model runs, or give on_failure values of the right shape."
)

Shapes = dict[str, tuple[int, ...]]


class Simulator:
    """The models of a study, the high-fidelity one first.

    ``check_shapes`` is called with the shapes of the outputs as soon as they are known: at once, or
    after the first run of a function.
    """

    def __init__(
        self,
        wiring: Wiring,
        check_shapes: Callable[[Shapes], None],
        policy: FailurePolicy,
        placement: Placement,
        store: StoreUser | None,
    ) -> None:
        self.models, self.policy = wiring.models, policy
        self.names = _distinct_names([model.name for model in self.models])
        self.space, self.inputs = wiring.space, wiring.inputs
        self.outputs = wiring.runners[0].outputs
        #: The cost of a run of each model; None until it has been measured.
        self.costs: list[float | None] = [1.0] + [model.cost for model in self.models[1:]]
        #: The runs of each model so far, failed and replayed ones too.
        self.runs = [0] * len(self.models)
        #: The cost of work other than runs, such as derivatives, by its label.
        self.surcharges: dict[str, float] = {}
        self.failures: list[Failure] = []
        #: The power of two by which ``run`` divides an output at present. See ``ScaledSimulator``.
        self.exponents: Mapping[str, int] = {}
        self.shapes: Shapes | None = None
        #: By name, the simulators of the models' derivatives, and what checks of those have found.
        self.beside_by_name: dict[str, Simulator] = {}
        self.derivative_checks: dict[str, DerivativeCheck] = {}
        #: Whether the high-fidelity model is slow, and whether an estimator will ask that.
        self.pace, self.wants_pace = Pace(), False
        #: Told of each order of the high-fidelity model that has been carried out, and its runs.
        self.on_runs: Callable[[Order, Batch], None] | None = None
        #: By model, the runs that were made before the study.
        self.priors = wiring.priors
        #: Set if the inputs have so few values that a sample may repeat another.
        self.rows: RowMemory | None = None
        self.is_vectorized = wiring.runners[0].vectorized
        self.has_variable = wiring.runners[0].has_variable
        self._guessed = False
        #: Each model and output that has once had the right shape.
        self._fitting: set[tuple[str, str]] = set()
        self.wiring, self._check_shapes = wiring, check_shapes
        self._placement, self._store = placement, store
        self._timings: list[list[float]] = [[] for _ in self.models]
        known = {name: v.shape for name, v in self.outputs.items() if v.shape is not None}
        if len(known) == len(self.outputs):
            self._learn(known)
        self._backend = placement.open(wiring, stored=store is not None)
        self.occupancy = Occupancy(None if self.is_vectorized else self._backend.capacity)
        self.stored: StoredRuns | None = None
        if store is not None:
            self.stored = StoredRuns(store, wiring, self.names, placement.time_limit)
        self._unprobed, self._probed_at_setup = list(range(len(self.models))), False

    @property
    def known_shapes(self) -> Shapes:
        """The shapes of the outputs, once a run has been made."""
        assert self.shapes is not None
        return self.shapes

    @property
    def seen_shapes(self) -> Shapes | None:
        """The shapes of the outputs, unless they are a guess made because every run failed."""
        return None if self._guessed else self.shapes

    def cost(self, model: int) -> float:
        """The cost of one run. A model not yet timed counts as dear as the high-fidelity one."""
        return self.costs[model] or 1.0

    def cost_of(self, runs: Iterable[int]) -> float:
        """The cost of so many runs of each model."""
        return sum(count * self.cost(model) for model, count in enumerate(runs))

    def last_failure(self, model: int) -> Failure:
        """That of a model which has failed."""
        return next(f for f in reversed(self.failures) if f.model == self.names[model])

    def surcharge(self, label: str, cost: float) -> None:
        """Count the cost of work other than runs."""
        self.surcharges[label] = self.surcharges.get(label, 0.0) + cost

    def surcharges_since(self, earlier: Mapping[str, float]) -> dict[str, float]:
        """What has been added to the surcharges since they were ``earlier``."""
        added = {label: cost - earlier.get(label, 0.0) for label, cost in self.surcharges.items()}
        return {label: cost for label, cost in added.items() if cost}

    def assembled(self, design: Mapping[str, Any], draws: Draws) -> dict[str, NDArray]:
        """The value of each random input in each sample, in the study's units."""
        nominal = {name: variable.default for name, variable in self.inputs.items()}
        return self.space.assemble(nominal | dict(design), draws)

    def beside(self, model: int, derived: Model) -> "Simulator":
        """The simulator of a model that takes the inputs of one of ours. No failure stops it."""
        if derived.name not in self.beside_by_name:
            opened_with = self.wiring.opened_with[model]
            alone = replace(
                self.wiring,
                models=[derived],
                runners=[derived.open(*opened_with)],
                opened_with=[opened_with],
                to_model=[self.wiring.to_model[model]],
                from_model=[{}],
                priors={},
            )
            self.beside_by_name[derived.name] = Simulator(
                alone, lambda shapes: None, FailurePolicy("skip", 1.0), self._placement, self._store
            )
        return self.beside_by_name[derived.name]

    def measure_costs(self) -> None:
        """Fix the undeclared costs, as powers of two so that timing noise seldom changes them."""
        for model, timings in enumerate(self._timings):
            if self.costs[model] is None and timings and self._timings[0]:
                ratio = statistics.median_low(timings) / statistics.median_low(self._timings[0])
                cost = 2.0 ** round(math.log2(ratio))
                self.costs[model] = self.stored.first_cost(model, cost) if self.stored else cost

    def adopt(self, shapes: Shapes | None, costs: Sequence[float | None] | None = None) -> None:
        """Take the shapes of the outputs, and measured costs, from earlier runs of these models."""
        if self.shapes is None and shapes is not None:
            self._learn(shapes)
        for model, cost in enumerate(costs or ()):
            self.costs[model] = self.costs[model] or cost

    def fingerprint(self) -> Hashable:
        """Equal for two simulators whose runs can stand in for each other."""
        return (
            tuple(model.fingerprint() for model in self.models),
            self.space.fingerprint(),
            tuple(sorted((name, variable.units) for name, variable in self.inputs.items())),
            tuple(sorted(self.outputs)),
            self.policy.key,
            self.stored and self.stored.identity,
        )

    def nominal_values(self) -> dict[str, Any]:
        """The model's own values that random inputs add to, scale, or replace in part."""
        names = {factor.name for factor in self.space.factors if not factor.replaces_input}
        return {name: self.inputs[name].default for name in names - self.wiring.design}

    def run(self, orders: Iterable[Order], advance: Callable[[], None]) -> list[Batch]:
        """Carry out the orders, all at once if there are workers. Gives one batch an order.

        The failures left in a batch are those to be skipped. ``advance`` is called now and then.
        """
        self.check_store()

        def run(own: Iterable[Order]) -> list[Batch]:
            return self._run(own, self.policy, advance)

        batches = self.rows.run(orders, run) if self.rows else run(orders)
        return list(map(self._mended, batches or ()))

    def find_shapes(self, design: Mapping[str, Any]) -> None:
        """Learn the shapes of a function's outputs from one run, or a few if that fails.

        Nothing is run if they are known.
        """
        if self.shapes is not None:
            return
        self.check_store(at_setup=True)
        for number, level in enumerate(SHAPE_LEVELS):
            draws = self.space.transform(np.full((1, self.space.dimension), level))
            with contextlib.suppress(SampleError):
                self._run([Order(0, design, draws, MEDIANS, number, Tally())], FailurePolicy())
                return
        # The initial design may be one that the user never means to run.
        self._guess_shapes()

    def recall(self, orders: Iterable[Order]) -> list[Batch] | None:
        """What ``run`` gave for the orders, from the store and free. None if a run is missing."""
        orders = list(orders)

        def stored(own: Iterable[Order]) -> list[Batch] | None:
            batches = []
            for order in own:
                job = self._job(order, self.assembled(order.design, order.draws), go_on=True)
                self._recall(job, all_failures=True)
                if job.unsent:
                    return None
                batches.append(Batch(job.count, job.outputs, job.failures))
            return batches

        found = stored(orders) or (self.rows and self.rows.run(orders, stored))
        return list(map(self._mended, found)) if found else None if orders else []

    def check_store(self, at_setup: bool = False) -> None:
        """Before anything stored is first used, see that each model still gives the same."""
        for model in list(self._unprobed):
            with_medians = not self._probed_at_setup
            sure = not self.stored or probe(self.stored, model, self._run_apart, with_medians)
            if sure or not at_setup:
                self._unprobed.remove(model)
        self._probed_at_setup |= at_setup

    def close(self) -> None:
        """Let go of the workers and the store. A later run takes them up again."""
        for simulator in self.beside_by_name.values():
            simulator.close()
        self._backend.close()
        if self.stored:
            self.stored.file.close()

    def _run(
        self,
        orders: Iterable[Order],
        policy: FailurePolicy,
        advance: Callable[[], None] = lambda: None,
    ) -> list[Batch]:
        batches, sent = [], 0

        def jobs() -> Iterator[Job]:
            nonlocal sent
            for order in orders:
                go_on = policy.action != "raise" or order.elsewhere
                job = self._job(order, self.assembled(order.design, order.draws), go_on)
                self._recall(job, all_failures=False)
                sent += job.unsent
                yield job

        def settle(job: Job) -> None:
            first = job.settled
            try:
                self._settle(job, policy.lenient if job.order.elsewhere else policy)
            finally:
                if self.on_runs and job.order.model == 0 and job.settled > first:
                    self.on_runs(*job.part(range(first, min(job.settled, job.complete_rows()))))
            advance()
            if job.settled == job.count:
                batches.append(Batch(job.count, job.outputs, job.failures))

        self._dispatch(jobs(), settle, save=True)
        self.occupancy.note(sent)
        return batches

    def _run_apart(self, model: int, design: Mapping[str, Any], random: dict[str, Any]) -> Batch:
        """One run that is neither stored nor charged."""
        job = self._job(Order(model, design, [], "", 0, Tally()), random, go_on=True)
        job.queue(range(1))

        def settle(job: Job) -> None:
            job.settled = job.complete_rows()

        self._dispatch(iter([job]), settle, save=False)
        self._timings[model].clear()
        return Batch(1, job.outputs, job.failures)

    def _job(self, order: Order, random: Mapping[str, NDArray], go_on: bool) -> Job:
        taken = self.wiring.runners[order.model].inputs
        fixed = {name: value for name, value in order.design.items() if name not in random}
        conversions = self.wiring.to_model[order.model]
        fixed, varying = (
            _converted({k: v for k, v in values.items() if k in taken}, conversions)
            for values in (fixed, random)
        )
        return Job(order, random, Samples(fixed, varying, len(next(iter(random.values()))), go_on))

    def _recall(self, job: Job, all_failures: bool) -> None:
        """Give a job the runs that the store has, and queue the others."""
        done = 0
        for start, batch in self.stored.find(job, all_failures) if self.stored else ():
            job.queue(range(done, start))
            self._keep(job, start, replace(batch, outputs=self._shaped(job, start, batch)))
            done = start + batch.count
        timed = self.wants_pace and self.is_vectorized and job.order.model == 0
        if timed and self.pace.lacks_timings and job.count - done >= 2 * FEWEST_TO_SPLIT:
            job.queue(range(done, done := (done + job.count) // 2))
        job.queue(range(done, job.count))

    def _dispatch(self, jobs: Iterator[Job], settle: Callable[[Job], None], save: bool) -> None:
        def receive(arrivals: list[Arrival]) -> None:
            arrivals = [(job, at, self._standardized(job, at, b)) for job, at, b in arrivals]
            if save and self.stored and arrivals:
                self.stored.save(arrivals)
            for arrival in arrivals:
                self._keep(*arrival)

        Dispatcher(self._backend, self._timings, receive, settle).carry_out(jobs)

    def _keep(self, job: Job, start: int, batch: Batch) -> None:
        job.take(start, batch)
        if batch.seconds:
            timings = self._timings[job.order.model]
            timings.append(batch.seconds)
            del timings[:-TIMINGS_KEPT]
            # A run may fail at once, however slow the model.
            if job.order.model == 0 and len(batch.failures) < batch.count:
                self.pace.note(batch.seconds)

    def _settle(self, job: Job, policy: FailurePolicy) -> None:
        """Charge the leading runs that have come back, and judge their failures one by one."""
        model, tally, end = job.order.model, job.order.tally, job.complete_rows()

        def charge(rows: int) -> None:
            self.runs[model] += rows - job.settled
            tally.runs += rows - job.settled
            job.settled = rows

        for row in job.take_failed_rows(end):
            charge(row + 1)
            tally.failed += 1
            self.failures.append(job.failure(row, self.names[model]))
            if error := policy.judge(self.failures[-1], tally):
                if self.wiring.runners[model].vectorized:
                    charge(job.evaluated)
                raise error from job.failures[row].cause
        charge(end)

    def _mended(self, batch: Batch) -> Batch:
        """The batch with the substitutes in its failed rows, or else NaN."""
        if not batch.failures:
            return batch
        values = self.policy.values
        if values:
            self._guess_shapes()
        outputs = dict(batch.outputs)
        for name, shape in (self.shapes or {}).items():
            column = outputs.setdefault(name, np.empty((batch.count, *shape)))
            column[list(batch.failures)] = values.get(name, np.nan)
        return Batch(batch.count, outputs, {} if values else batch.failures)

    def _standardized(self, job: Job, start: int, batch: Batch) -> Batch:
        """The batch in the study's shapes and units."""
        outputs = self._shaped(job, start, batch)
        outputs = _converted(outputs, self.wiring.from_model[job.order.model])
        return Batch(batch.count, outputs, batch.failures, batch.seconds, batch.repeats)

    def _shaped(self, job: Job, start: int, batch: Batch) -> dict[str, NDArray]:
        if not (outputs := batch.outputs):
            return {}
        model = self.names[job.order.model]
        shapes = self.shapes or self._learn({k: v.shape[1:] for k, v in outputs.items()})
        for name, values in outputs.items():
            if fills(shape := values.shape[1:], shapes[name]):
                self._fitting.add((model, name))
                continue
            row = start + min(set(range(batch.count)) - batch.failures.keys(), default=0)
            inputs = sample_at(job.order.design, job.random, row)
            if (model, name) in self._fitting:
                raise changed_shape(name, model, shape, shapes[name], inputs)
            try:
                check_shape("output", name, model, shape, shapes[name])
            except ValueError as error:
                raise ValueError(f"{error}{GUESSED if self._guessed else ''}") from None
        self._guessed = False
        return {name: values.reshape(-1, *shapes[name]) for name, values in outputs.items()}

    def _guess_shapes(self) -> None:
        if self.shapes is None:
            self._learn({name: np.shape(self.policy.values.get(name, 0)) for name in self.outputs})
            self._guessed = True

    def _learn(self, shapes: Shapes) -> Shapes:
        shapes = {name: () if shape == (1,) else shape for name, shape in shapes.items()}
        self._check_shapes(shapes)
        self.policy.check_shapes(shapes)
        self.shapes = shapes
        return shapes


def _converted(values: dict[str, Any], conversions: Mapping[str, Conversion]) -> dict[str, Any]:
    for name in values.keys() & conversions.keys():
        factor, offset = conversions[name]
        values[name] = (values[name] + offset) * factor
    return values


def _distinct_names(names: list[str]) -> list[str]:
    distinct: list[str] = []
    for name in names:
        candidates = (name if number == 1 else f"{name} #{number}" for number in itertools.count(1))
        distinct.append(next(candidate for candidate in candidates if candidate not in distinct))
    return distinct
