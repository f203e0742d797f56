"""One study under a gradient-based search: its statistics and their Jacobian, design by design."""

import collections
import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...models.copying import faithful_copy
from ..choosing.auto import Auto
from ..choosing.tails import RARE_SHARE, can_be_guided
from ..links import Uses
from ..local.validation import check_method, patience
from ..results.result import Estimate, Result
from ..study import Study
from ..visit import Method, Progress
from .adjoint_runs import AdjointRuns, Design
from .anchor import Anchor
from .batches import Batches
from .corrected_model import CorrectedModel

#: Tells a tracker's random stream from those of the estimates.
STREAM = 2**21 + 1
#: A check moves a value that it differs from by so many of its errors.
TELLING_ERRORS = 2.0
#: The fewest runs whose errors are believed: if the surrogate predicts those that it has not seen
#: to this share of their scatter, and if not. A few runs of a bell curve look like a parabola.
SMOOTH, TRUSTED_RUNS = 0.03, (8, 24)
#: If it misses this share, having fitted the same samples at another design, they have passed a
#: kink. A search sees a curvature there that the statistic lacks, so the errors of so many latest
#: batches must be within so many tolerances.
ROUGH, REMEMBERED, ROUGH_ERRORS = 0.2, 4, 3.0
#: In place of a fold: the Jacobian of the equivalent points, without its correction.
UNCORRECTED = -1
#: A batch and its gradients spare the check no more runs than so many held-out ones would.
MOST_TRIED = 15

#: From a batch that becomes the anchor, from a batch alone, or from the equivalent points.
Source = Literal["anchor", "batch", "points"]


class Tracker:
    """It holds a *present* design, with values and a Jacobian from which it can extrapolate."""

    #: Whether a search may see a statistic on another scale than its own.
    is_linked = True

    def __init__(self, study: Study, uses: Uses) -> None:
        self._study, self._runs = study, AdjointRuns(study, uses)
        key = STREAM, study.study_cache.visits
        rng = np.random.default_rng(np.random.SeedSequence(study.entropy, spawn_key=key))
        self.batches = Batches(study, self._runs, uses, rng)
        self.corrected = CorrectedModel(study.simulator, self._runs, self.batches.design.is_paired)
        self._known_failures = len(study.simulator.failures)
        self._anchor: Anchor | None = None
        self._was_smooth, self._rough_runs = False, collections.deque([0.0], REMEMBERED)
        #: What checks have shown the values to be off by, and their errors.
        self._offsets: NDArray | float = 0.0
        self._checked: NDArray | float = np.inf

    @property
    def started(self) -> bool:
        """Whether it has statistics to give."""
        return self._anchor is not None

    @property
    def folds(self) -> int:
        """How many replicates of its Jacobian's error it has."""
        return len(self._anchor.replicates) if self._anchor else 0

    @property
    def shortfall(self) -> float:
        """The factor by which the batch is too small for its errors to be believed."""
        is_smooth = self._anchor is not None and self._anchor.unexplained <= SMOOTH
        wanted = max(TRUSTED_RUNS[not is_smooth], *self._rough_runs)
        return min(wanted, self.batches.most) / self.batches.count

    def move(self, design: Design, source: Source, progress: Progress) -> None:
        """Make a design the present one. Raises SampleError if it fails."""
        before = self._study.total_cost
        expected = self.corrected.cost if source == "points" else self.batches.cost

        def advance() -> None:
            progress(self._study.total_cost - before, expected)

        design = faithful_copy(dict(design))
        if source == "points":
            self._values, self._jacobian = self.corrected.at(design, advance)
            self._turn = self.corrected.turn(design)
        else:
            self._turn = None
            lead = self.corrected.runs_at(design)
            anchor = self._anchor = self.batches.anchor(design, lead, advance, source == "anchor")
            self._values, self._jacobian, self._centre = anchor.values, anchor.jacobian, design
            self._links = self.batches.setting.links
            if source == "anchor":
                self.corrected.centre(design, anchor, self.batches.setting.layout)
        self._point = self._runs.flat(design)
        if source != "points":
            self._was_smooth |= anchor.unexplained <= SMOOTH
            if self._was_smooth and anchor.unexplained > ROUGH:
                excess = _largest_square(anchor.errors, ROUGH_ERRORS * self._allowed(design))
                self._rough_runs.append(self.batches.count * excess)

    def statistics(self, design: Design, fold: int | None = None) -> dict[str, NDArray]:
        """As the search sees them, extrapolated along the Jacobian or a replicate of it."""
        return self._links.shaped(self._links.shown(self._linked(design, fold))[0])

    def natural(self, design: Design) -> dict[str, NDArray]:
        """The statistics themselves."""
        return self._links.shaped(self._natural(design)[0])

    def partials(self, design: Design, fold: int | None) -> dict[tuple[str, str], NDArray]:
        """Those of ``statistics``, by statistic and design input."""
        jacobian = self._links.shown(self._linked(design, fold))[1][:, None] * self._slopes(fold)
        return {
            (statistic, name): rows[:, columns]
            for statistic, rows in self._links.named(jacobian).items()
            for name, columns in self._runs.columns.items()
        }

    def errors(self, design: Design) -> dict[str, NDArray]:
        """Those of ``statistics``."""
        return self._shown_changes(design, self._errors(design))

    def tolerances(self, design: Design) -> dict[str, NDArray]:
        """The errors that they may have. Without a tolerance, what sampling would give."""
        assert self._anchor is not None
        allowed = self._allowed(design)
        runs = self._plain_runs(design) if self._study.task.by_tolerance else self._study.budget
        usual = self._anchor.deviations / math.sqrt(max(runs, 100))
        return self._shown_changes(design, np.where(np.isinf(allowed), usual, allowed))

    def as_seen(self, result: Result) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
        """The values and the errors of a check, on the scale of ``statistics``."""
        values, errors = self._read(result)
        shown, slopes = self._links.shown(values)
        return self._links.shaped(shown), self._links.shaped(np.abs(slopes) * errors)

    def believe(self, result: Result) -> None:
        """Move the values to those of a check, where that surely differs or is more accurate."""
        values, errors = self._read(result)
        missed = values - self._linked(result.design, None)
        is_sure = np.abs(missed) > TELLING_ERRORS * errors
        is_sure |= (errors > 0) & (errors < self._errors(result.design))
        self._offsets = self._offsets + np.where(is_sure, missed, 0.0)
        self._checked = np.where(is_sure, errors, self._checked)

    def check_cost(self) -> float:
        """About what the final check would cost."""
        study, anchor = self._study, self._anchor
        if not (study.task.by_tolerance and anchor):
            return study.budget if study.budget < math.inf else 100.0
        left = self.batches.count * _largest_square(anchor.errors, self._allowed(self._centre))
        least = 0 if self._seeks_tails() else study.task.minimum_samples
        return min(
            1.5 * max(min(left, self._plain_runs(self._centre)), least, patience(MOST_TRIED)),
            study.budget,
        )

    def checker(self, design: Design, budget: float) -> Method:
        """What estimates a design on fresh runs, for at most ``budget``."""
        # The runs of designs that failed would otherwise count against that a second time.
        self._study.charge()
        cheap_model = min(
            range(1, len(self._study.simulator.models)),
            key=self._study.simulator.cost,
            default=None,
        )
        if (anchor := self._anchor) is None:
            return check_method(self._study, budget, None, cheap_model, 0)
        move = self._runs.flat(design) - self._runs.flat(self._centre)
        shift, tilt = self._turn or (anchor.mean_gradients @ move, None)
        layout = self.batches.setting.layout

        def predict(points: NDArray) -> NDArray:
            coordinates = anchor.coordinates.of(points)
            values = anchor.surrogate.predict(coordinates) + shift
            return layout.restored(values if tilt is None else values + coordinates @ tilt)

        # A gradient tries a surrogate as a run does, in each of its directions. As it is blind to
        # a jump, each counts for half.
        directions = anchor.surrogate.basis.directions.shape[1]
        tried = min(self.batches.count * (1 + directions) / 2, MOST_TRIED)
        return check_method(self._study, budget, predict, None, tried, self._seeks_tails())

    def skip_failures(self) -> None:
        """Leave the failures so far out of the next account, as an estimate has reported them."""
        self._known_failures = len(self._study.simulator.failures)

    def account(self, design: Design) -> Result:
        """The statistics at a design with the anchor's errors, charged with the latest runs."""
        study, (values, rates) = self._study, self._natural(design)
        errors, estimates = self._links.shaped(rates * self._errors(design)), {}
        for name, value in self._links.shaped(values).items():
            both = (own if np.ndim(own) else float(own) for own in (value, errors[name]))
            estimates[name] = Estimate(next(both), next(both), {}, {}, max(self.folds - 1, 1))
        failures = tuple(study.simulator.failures[self._known_failures :])
        self.skip_failures()
        return Result(
            estimates,
            design=faithful_copy(dict(design)),
            converged=False,
            monte_carlo_cost=self._plain_runs(design) if study.task.by_tolerance else study.budget,
            method="Gradient",
            neighbour=None,
            fallbacks=tuple(self._runs.notes),
            failures=failures,
            **study.charge(),
        )

    def _slopes(self, fold: int | None) -> NDArray:
        assert self._anchor is not None
        if fold == UNCORRECTED:
            return self._jacobian - self.corrected.correction
        return self._jacobian + (0 if fold is None else self._anchor.replicates[fold % self.folds])

    def _linked(self, design: Design, fold: int | None) -> NDArray:
        move = self._runs.flat(design) - self._point
        return self._values + self._offsets + (self._slopes(fold) @ move if move.any() else 0.0)

    def _natural(self, design: Design) -> tuple[NDArray, NDArray]:
        assert self._anchor is not None
        return self._links.natural(self._linked(design, None), self._anchor.slopes)

    def _errors(self, design: Design) -> NDArray:
        """Those at the anchor, and what its Jacobian's error adds on the way from there."""
        assert self._anchor is not None
        drifts = self._anchor.replicates @ (self._runs.flat(design) - self._runs.flat(self._centre))
        there = np.minimum(self._anchor.errors, self._checked)
        return np.sqrt(there**2 + np.square(drifts).mean(axis=0))

    def _allowed(self, design: Design) -> NDArray:
        assert self._anchor is not None
        return self._links.tolerances(self._linked(design, None), self._anchor.slopes)

    def _plain_runs(self, design: Design) -> float:
        assert self._anchor is not None
        return _largest_square(self._anchor.deviations, self._allowed(design))

    def _shown_changes(self, design: Design, changes: NDArray) -> dict[str, NDArray]:
        return self._links.shaped(abs(self._links.shown(self._linked(design, None))[1]) * changes)

    def _read(self, result: Result) -> tuple[NDArray, NDArray]:
        assert self._anchor is not None
        pairs = [(np.ravel(own.value), np.ravel(own.rmse)) for own in result.values()]
        values, errors = map(np.concatenate, zip(*pairs, strict=True))
        expected = self._linked(result.design, None)
        return self._links.linked(values, errors, expected, self._anchor.slopes)

    def _seeks_tails(self) -> bool:
        """Whether the default estimator is to check a rare tail, by importance sampling."""
        study, anchor = self._study, self._anchor
        if anchor is None or type(study.estimator) is not Auto:
            return False
        is_rare = np.linalg.norm(anchor.shifts, axis=1).max(initial=0) > -ndtri(RARE_SHARE) - 1e-6
        return bool(is_rare) and can_be_guided(study.task.variables)


def _largest_square(sizes: NDArray, allowed: NDArray) -> float:
    ratios = np.divide(sizes, allowed, out=np.zeros(len(sizes)), where=allowed > 0)
    return float(min(ratios.max(), 1e6)) ** 2
