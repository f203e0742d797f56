"""One study under a trust region: it runs the designs it is given, and learns from all its runs."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...models.copying import faithful_copy
from ...models.failures import SampleError
from ...models.scaled_simulator import exponent_of_runs, run_sizes
from ...statistics.moments import Mean, Variance
from ...statistics.scaling import Exponents, shifted
from ...surrogates.jackknifed.choice import Trainer
from ...surrogates.jackknifed.ensemble import FOLDS
from ...surrogates.layout import Layout
from ..choosing.auto import Auto
from ..choosing.enumeration import remember_rows
from ..choosing.tails import can_be_guided, may_be_rare
from ..core.stopping_rule import OUTLIER
from ..importance_sampling.adaptive_loop import FEWEST_RUNS
from ..links import Uses
from ..output_quantiles import output_quantiles
from ..prior_runs import prior_of
from ..rescaling import restored
from ..results.result import Estimate, Result
from ..study import Study
from ..visit import Method, Progress
from .blocks import Block, gathered, run_blocks
from .common_runs import CommonRuns, Samples
from .low_fidelity import PRIOR, LowFidelityChoice
from .rare_events import RareEvents, rare_events, stand_in
from .region_scaling import Design, RegionScaling, flattened
from .response import Placed, ResponseSurface
from .sample_design import SampleDesign
from .skipped import FailureKind
from .statistic_model import StatisticModel
from .terms import Terms
from .validation import check_method, patience

#: Tells a learner's random stream from those of the estimates.
STREAM = 2**21
PILOT = 4
#: The first runs fill the workers, if the budget pays for so many such waves.
FIRST_WAVES = 8
#: The runs that may be spent on the failures of one design, to tell what kind they are.
SPARE_RUNS = 12
#: The runs that place an edge of failures, for each tolerance in a statistic's deviation.
EDGE_RUNS = 2.0
#: A tail is rare if plain sampling needs so many runs to see it: about 1% or less.
RARE_SAMPLES = 1000
#: The share of a round that is run at the first design.
FIRST_SHARE = 0.35
#: With so many runs at each design, the scattered ones share their samples.
SHARING_RUNS = 8
#: The points on which the surrogate is sampled: at every design, and in the middle of the region.
SAMPLED, LEVELLED = (2**10, 2**14), (2**12, 2**15)
MOST_SAMPLED_VALUES = 2**23
#: For moments of many outputs: the values that are quick to sample, and the fewest points.
QUICK_VALUES, FEWEST_SAMPLED = 2**15, 32


class Learner:
    """Keeps its runs in the study's cache, where later optimizations find them.

    ``free_variables`` is the number of variables that the designs are computed from.
    """

    def __init__(self, study: Study, free_variables: int, uses: Uses) -> None:
        self._study, self._free_variables, self._uses = study, free_variables, uses
        self._variables = study.task.variables
        self._blocks: list[Block] = study.study_cache.scattered
        key = STREAM, len(self._blocks), study.study_cache.visits
        self.generator = np.random.default_rng(np.random.SeedSequence(study.entropy, spawn_key=key))
        self._sample_design = SampleDesign(self._variables, self.generator)
        remember_rows(study.simulator)
        self._low_fidelity = LowFidelityChoice(study.simulator)
        self._failures = FailureKind(study.simulator, self._variables)
        self._trainers = Trainer(), Trainer(), Trainer()
        self._located: dict[Block, tuple[Hashable, NDArray]] = {}
        self._gathered: dict[Hashable, list[Block]] = {}
        self._common: dict[Samples, CommonRuns] = {}
        self._by_tolerance = study.task.by_tolerance
        self._least = study.task.minimum_samples
        self._events: RareEvents | None = None
        self.plain_runs, self._contradictions, self._samples = 0.0, 0, 0
        self._known_failures = len(study.simulator.failures)
        self._model: StatisticModel | None = None
        #: Blocks are kept in the model's units. The statistic model and requests are rescaled.
        self._exponents: Exponents = {}
        self._requests = list(study.requests)

    @property
    def dimension(self) -> int:
        """The number of random variables."""
        return self._variables.dimension

    @property
    def runs_nearby(self) -> float:
        """The high-fidelity runs in and about the region."""
        return self._model.runs if self._model else 0.0

    @property
    def residual_runs(self) -> float:
        """The runs that would meet the tolerances at one design, with the surrogate's help."""
        if self._model is None:
            return 0.0
        # An edge of failures lies anywhere between two runs, so its error falls as their number.
        at_edge = math.sqrt(self.plain_runs) * EDGE_RUNS * self._model.meets_failures
        return max(self._runs_for(self._model.residual_deviations), at_edge)

    @property
    def started(self) -> bool:
        """Whether it has statistics to give."""
        return self._model is not None

    @property
    def is_linked(self) -> bool:
        """Whether a search sees any statistic on another scale than its own."""
        return self._events is not None

    def forget(self) -> None:
        """Be as before the start, but for the runs."""
        self._model = None

    def skip_failures(self) -> None:
        """Leave the failures so far out of the next account, as an estimate has reported them."""
        self._known_failures = len(self._study.simulator.failures)

    def start(self, design: Design, budget: float) -> None:
        """Make a few runs, so that there are statistics. Raises SampleError if the design fails."""
        simulator, count = self._study.simulator, PILOT
        simulator.adopt(self._study.study_cache.shapes)
        if simulator.policy.action == "skip":
            count = FOLDS
        count = max(count, int(min(self._study.round_size, budget / FIRST_WAVES)))
        block = self._block(design, self._sample_design.plain(count))
        failed = self._run([(block, {0: count} | dict.fromkeys(self._low_fidelity.untimed, PILOT))])
        simulator.measure_costs()
        self._study.study_cache.costs = list(simulator.costs)
        if failed[0]:
            raise SampleError(str(simulator.failures[-1]), simulator.failures[-1])
        if 0 in simulator.priors:
            self._low_fidelity.take_prior()
            self._run([(block, {PRIOR: count})])
        self._events = rare_events(self._study, self._uses, block.values[0], self.generator)
        self.focus(design, [])

    def designs_wanted(self, runs: int) -> int:
        """Over how many designs a round of so many runs is best divided."""
        return min(
            round(self._low_fidelity.most_runs(runs) * (1 - FIRST_SHARE)),
            8 * self._free_variables + 24,
        )

    def round_cost(self, runs: int) -> float:
        """What such a round costs."""
        simulator = self._study.simulator
        split = self._low_fidelity.split(runs).items()
        return sum(n * simulator.cost(model) for model, n in split if model != PRIOR)

    def run(
        self, designs: Sequence[Design], runs: int, favoured: bool, progress: Progress
    ) -> list[bool | None]:
        """Spend a round on the designs in turn, and more on the first if it is ``favoured``.

        Tells whether each has failed, or None if no run was left for it.
        """
        before, expected = self._study.total_cost, self.round_cost(runs)
        split = self._low_fidelity.split(runs)
        counts = {model: _allotted(total, len(designs), favoured) for model, total in split.items()}
        sizes = np.max(list(counts.values()), axis=0)
        if len(designs) > 1 and sizes[-1] >= SHARING_RUNS:
            own, shared = self._sample_design.plain(sizes[0]), self._sample_design.plain(sizes[1])
            blocks = [self._block(designs[0], own), self._block(designs[1], shared)]
            for design, size in zip(designs[2:], sizes[2:], strict=True):
                folds = blocks[1].folds[:size]
                blocks.append(Block(design, shared[:size], folds, np.ones(size)))
        else:
            points, weights = self._tilted(designs[0], sizes.sum())
            # The leading samples of all designs, which the dearest model runs, follow each other.
            ranks = np.concatenate([np.arange(size) for size in sizes])
            rows = np.argsort(np.argsort(ranks, kind="stable"))
            folds, self._samples = (self._samples + rows) % FOLDS, self._samples + len(rows)
            edges = np.cumsum(sizes)[:-1]
            parts = (np.split(column, edges) for column in (points[rows], folds, weights[rows]))
            blocks = list(map(Block, designs, *parts))
        orders = [(b, {m: int(own[n]) for m, own in counts.items()}) for n, b in enumerate(blocks)]
        failed = self._run(orders, lambda: progress(self._study.total_cost - before, expected))
        self._low_fidelity.choose(list(map(self._rescaled, blocks)))
        return [lost if size else None for lost, size in zip(failed, sizes, strict=True)]

    def focus(self, centre: Design, scatter: Sequence[Design], tune: bool = True) -> None:
        """Learn the region about a design, over which the others are scattered."""
        layout = Layout(self._study.simulator.known_shapes)
        sample = self._sample_design.reference(SAMPLED[0])
        scaling = RegionScaling(self._variables, centre, scatter, sample, self._free_variables)
        placed = []
        for block in self._blocks + self._estimated(layout):
            if block not in self._located:
                self._located[block] = flattened(block.design)
            kind, numbers = self._located[block]
            if (distance := scaling.distance(kind, numbers)) < math.inf:
                placed.append(Placed(block, scaling.point(numbers), distance))
        placed.sort(key=lambda each: each.distance)
        if all(np.isnan(p.block.values.get(0, np.nan)).all() for p in placed):
            return
        self._choose_exponents([each.block for each in placed], layout)
        placed = [each._replace(block=self._rescaled(each.block)) for each in placed]
        response = ResponseSurface(scaling, placed, self._low_fidelity.chosen, self._trainers, tune)
        if tune and scatter:
            self._low_fidelity.judge(response)
        terms = Terms(self._requests, layout)
        most = 2 ** int(math.log2(MOST_SAMPLED_VALUES / max(layout.width, len(scaling.units), 1)))
        count = _power(max(8 * self._least, 16 * math.sqrt(self.plain_runs)), SAMPLED)
        level = max(_power(16 * self.plain_runs, LEVELLED), 4 * count)
        if all(type(term) in (Mean, Variance) for term in terms.terms):
            # These are so smooth that few points give their changes, where many would be slow.
            fewest = FEWEST_SAMPLED * 2 ** math.ceil(math.log2(self.dimension) / 2)
            is_idle = self._events and len(self._events.names) == len(self._requests)
            quick = 1 if is_idle else QUICK_VALUES / layout.width
            count = min(count, _power(quick, (fewest, count)))
        level *= 4 ** min(self._contradictions, 2)
        reference = self._sample_design.reference(min(level, most))
        cheap_model = self._low_fidelity.chosen if response.helps else None
        self._model = StatisticModel(
            scaling,
            response,
            terms,
            placed,
            reference,
            min(count, most),
            cheap_model,
            self._failures.is_accidental,
        )
        if self._events:
            self._events.focus(self._model, Layout(layout.shapes, self._exponents), self._exponents)
        self._centre, self._common = centre, {}
        self.plain_runs = self._runs_for(self._model.deviations)

    def run_common(self, designs: Sequence[Design], samples: Samples) -> None:
        """Make at once the runs that ``statistics`` would make at each design."""
        self._common_runs(samples).run(designs)

    def common_cost(self, samples: Samples) -> float:
        """That of each such design."""
        return samples.runs

    def statistics(self, design: Design, member: int | Samples | None) -> dict[str, NDArray]:
        """The best guess at a design, one of ``FOLDS`` jackknife replicates, or by common runs."""
        assert self._model is not None
        if isinstance(member, Samples):
            change = self._common_runs(member).change(design)
            found = self._restored(self._model.changed(self._centre, change))
            return found | self._events.shown(self._centre, None, change) if self._events else found
        found = self._restored(self._model.statistics(design, member))
        return found | self._events.shown(design, member) if self._events else found

    def natural(self, design: Design, member: int | None = None) -> dict[str, NDArray]:
        """The same, with probabilities as they are."""
        assert self._model is not None
        found = self._restored(self._model.statistics(design, member))
        return found | self._events.natural(design, member) if self._events else found

    def sampling_errors(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """At most what the ``natural`` values err by, since the surrogate is only sampled."""
        assert self._model is not None
        root = math.sqrt(self._model.count)
        deviations = self._restored(self._model.deviations)
        found = {
            name: own.reshape(np.shape(values[name])) / root for name, own in deviations.items()
        }
        return found | self._events.sampling_errors(values) if self._events else found

    def quantiles(self, design: Design) -> dict[str, NDArray]:
        """Those of the surrogate's outputs, as a result keeps them."""
        assert self._model is not None
        layout = Layout(self._study.simulator.known_shapes, self._exponents)
        return output_quantiles(self._model.sampled(design), layout)

    def as_seen(self, result: Result) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
        """The values and the errors of a check, on the scale of ``statistics``."""
        values, errors = self._events.as_seen(result) if self._events else ({}, {})
        plain = ({k: getattr(own, name) for k, own in result.items()} for name in ("value", "rmse"))
        return next(plain) | values, next(plain) | errors

    def believe(self, result: Result) -> None:
        """Move the probabilities to those of a check."""
        if self._events:
            self._events.believe(result)

    def tolerances(self, design: Design) -> dict[str, NDArray]:
        """The error that each statistic may have. Without a tolerance, what sampling would give."""
        found = self._restored(self._tolerances(design))
        return found | self._events.tolerances(design) if self._events else found

    def _tolerances(self, design: Design) -> dict[str, NDArray]:
        assert self._model is not None
        values, found = self._model.statistics(design, None), {}
        runs = self.plain_runs if self._by_tolerance else self._study.budget
        for request, shape in zip(self._requests, self._study.shapes, strict=True):
            allowed = self._model.deviations[request.name] / math.sqrt(max(runs, 100))
            if request.has_tolerance:
                allowed = request.tolerance(np.abs(values[request.name]).ravel(), shape)
            found[request.name] = allowed.reshape(shape)
        return found

    def misfit(self) -> float:
        """What the surrogate misses of one run in the region, at most, in tolerances."""
        assert self._model is not None
        allowed = {name: np.ravel(a) for name, a in self._tolerances(self._centre).items()}
        missed = self._model.region_deviations
        names = [own.name for own in self._requests if own.has_tolerance or not self._by_tolerance]
        names += self._events.names if self._events else []
        ratios = (missed[k][allowed[k] > 0] / allowed[k][allowed[k] > 0] for k in names)
        return max(own.max(initial=0.0) for own in ratios)

    def chance_share(self) -> float:
        """The share of the surrogate's misfit that would remain in the smallest region."""
        assert self._model is not None
        allowed = {name: np.ravel(a) for name, a in self._tolerances(self._centre).items()}
        within, whole = (
            sum(np.square(deviations[name][a > 0] / a[a > 0]).sum() for name, a in allowed.items())
            for deviations in (self._model.residual_deviations, self._model.region_deviations)
        )
        return float(within / whole) if whole > 0 else 0.0

    def check_cost(self) -> float:
        """About what the final check would cost."""
        if not (self._by_tolerance and self._model):
            return self._study.budget if self._study.budget < math.inf else 100.0
        left = self.residual_runs
        runs = max(1.5 * left, min(OUTLIER * math.sqrt(left), 200), patience(self.runs_nearby))
        return min(
            max(runs, FEWEST_RUNS if self._seeks_tails else self._least) * 1.1, self._study.budget
        )

    def checker(self, design: Design, budget: float, study: Study | None = None) -> Method:
        """What estimates a design on fresh runs, for at most ``budget``, in any study."""
        study = study or self._study
        if (model := self._model) is None:
            return check_method(study, budget, None, None, 0)
        cheap_model, tried = self._low_fidelity.chosen if model.response.helps else None, model.runs
        learned = Layout(self._study.simulator.shapes or {}, self._exponents)
        if has_prior := cheap_model == PRIOR:
            cheap_model, tried = None, tried + len(self._study.simulator.priors[0])

        def predict(points: NDArray) -> NDArray:
            cheaper = learned.rescaled(self._by_prior(design, points)) if has_prior else None
            return learned.restored(model.predict(design, points, cheaper))

        seeks_tails = self._seeks_tails and any(map(may_be_rare, study.task.requests))
        return check_method(study, budget, predict, cheap_model, tried, seeks_tails)

    def note_contradiction(self) -> None:
        """Hear that a check has contradicted the statistics."""
        self._contradictions += 1

    def account(self, design: Design) -> Result:
        """The statistics at a design with the jackknife's errors, charged with the latest runs."""
        assert self._model is not None
        simulator, estimates = self._study.simulator, {}
        values, *others = (
            self._model.statistics(design, m)
            | (self._events.natural(design, m) if self._events else {})
            for m in (None, *range(FOLDS))
        )
        for name, value in values.items():
            error = np.sqrt(np.mean([np.square(other[name] - value) for other in others], axis=0))
            guess, rmse = (each if np.ndim(each) else float(each) for each in (value, error))
            estimates[name] = Estimate(guess, rmse, {}, {}, FOLDS - 1)
        failures = tuple(simulator.failures[self._known_failures :])
        self._known_failures = len(simulator.failures)
        return Result(
            restored(self._requests, estimates, "")[0],
            design=faithful_copy(dict(design)),
            converged=False,
            monte_carlo_cost=self.plain_runs if self._by_tolerance else self._study.budget,
            method="TrustRegion",
            neighbour=None,
            fallbacks=tuple(self._low_fidelity.notes),
            failures=failures,
            **self._study.charge(),
        )

    def _common_runs(self, samples: Samples) -> CommonRuns:
        assert self._model is not None
        if samples not in self._common:
            simulator = self._study.simulator
            self._common[samples] = CommonRuns(
                simulator,
                self._variables,
                functools.partial(self._model.predict, self._centre),
                Layout(simulator.known_shapes, self._exponents),
                samples,
                self.generator,
            )
        return self._common[samples]

    def _runs_for(self, deviations: Mapping[str, NDArray]) -> float:
        """The runs that meet the tolerances, if each contributes with such a deviation."""
        assert self._model is not None
        values, runs = self._model.statistics(self._centre, None), 0.0
        for request, shape in zip(self._requests, self._study.shapes, strict=True):
            allowed = request.tolerance(np.abs(values[request.name]).ravel(), shape)
            ratios = deviations[request.name][allowed > 0] / allowed[allowed > 0]
            runs = max(runs, min(np.nan_to_num(ratios).max(initial=0), 1e6) ** 2)
        return runs

    def _choose_exponents(self, blocks: Sequence[Block], layout: Layout) -> None:
        runs = layout.outputs(np.vstack([block.values[0] for block in blocks if 0 in block.values]))
        found = {k: exponent_of_runs(run_sizes([runs[k]]), self._exponents.get(k, 0)) for k in runs}
        self._exponents = {name: exponent for name, exponent in found.items() if exponent}
        self._requests = [
            stand_in(own)
            if self._events and own.name in self._events.names
            else own.rescaled(self._exponents)
            for own in self._study.requests
        ]

    def _rescaled(self, block: Block) -> Block:
        if not self._exponents:
            return block
        layout = Layout(self._study.simulator.shapes or {}, self._exponents)
        return replace(block, values={m: layout.rescaled(own) for m, own in block.values.items()})

    def _restored(self, by_name: Mapping[str, NDArray]) -> dict[str, NDArray]:
        return {r.name: shifted(by_name[r.name], r.exponent) for r in self._requests}

    def _tilted(self, design: Design, count: int) -> tuple[NDArray, NDArray]:
        assert self._model is not None
        importance = functools.partial(self._model.importance, design)
        pool = _power(4 * max(self._least, count), SAMPLED)
        points, weights = self._sample_design.tilted(count, importance, pool)
        return self._events.with_own(points, weights) if self._events else (points, weights)

    @functools.cached_property
    def _seeks_tails(self) -> bool:
        """Whether the default estimator is to check a rare tail, by importance sampling."""
        is_rare = self._events is not None or self._least >= RARE_SAMPLES
        return is_rare and type(self._study.estimator) is Auto and can_be_guided(self._variables)

    def _block(self, design: Design, points: NDArray) -> Block:
        folds = (self._samples + np.arange(len(points))) % FOLDS
        self._samples += len(points)
        return Block(design, points, folds, np.ones(len(points)))

    def _run(
        self,
        orders: Sequence[tuple[Block, Mapping[int, int]]],
        advance: Callable[[], None] = lambda: None,
    ) -> list[bool]:
        simulator = self._study.simulator
        paid = [(block, {m: n for m, n in own.items() if m != PRIOR}) for block, own in orders]
        failed = run_blocks(simulator, self._variables, paid, advance)
        self._study.study_cache.shapes = simulator.seen_shapes
        for (block, counts), lost in zip(orders, failed, strict=True):
            if counts.get(PRIOR) and not lost:
                block.values[PRIOR] = self._by_prior(block.design, block.points[: counts[PRIOR]])
            if block.values and not lost and not any(block is own for own in self._blocks[-1:]):
                self._blocks.append(block)
                self._failures.hear(block, SPARE_RUNS)
        return failed

    def _by_prior(self, design: Design, points: NDArray) -> NDArray:
        """The outputs by the surrogate of the earlier runs."""
        simulator, prior = self._study.simulator, prior_of(self._study.task, 0, design)
        prior.check_width(Layout(simulator.known_shapes).width)
        return prior.predict(design, simulator.assembled(design, self._variables.draws(points)))

    def _estimated(self, layout: Layout) -> list[Block]:
        """The runs of the estimates in the cache."""
        for entry in list(self._study.study_cache):
            if (key := (flattened(entry.design)[1].tobytes(), entry.seed)) not in self._gathered:
                self._study.loaded(entry, with_runs=True)
                key = key[0], entry.seed
                self._gathered[key] = gathered(entry, self._variables, layout)
        return [block for blocks in self._gathered.values() for block in blocks]


def _allotted(total: int, designs: int, favoured: bool) -> NDArray:
    """Runs for each design: a share for the first if it is favoured, and the rest evenly."""
    first = math.floor(FIRST_SHARE * total) * favoured
    each, spare = divmod(total - first, designs)
    return each + (np.arange(designs) < spare) + first * (np.arange(designs) == 0)


def _power(count: float, limits: tuple[int, int]) -> int:
    return 2 ** math.ceil(math.log2(min(max(count, limits[0]), limits[1])))
