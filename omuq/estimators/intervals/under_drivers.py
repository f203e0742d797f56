"""A study with intervals as a driver sees it: the extreme of a few scenarios, which it renews.

This is the method of outer approximations (Blankenship and Falk 1976). The final check searches the
whole box again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..account import shaped
from ..gradient_based.tracker import Source, Tracker
from ..links import Uses
from ..local.common_runs import Samples
from ..local.learner import Learner
from ..local.region_scaling import Design
from ..results.result import Estimate, Result
from ..storage.cache import Entry
from ..visit import Method, Progress, Visit
from .bound_search import BoundSearch
from .bounded_study import BoundedStudy
from .box_learner import BoxLearner, distinct
from .parts import Values, mixed

#: Tells the random stream of a driver's scenarios from those of the estimates.
STREAM = 2**21 + 2
#: The scenarios beyond those that are extreme at the centre, and the designs that propose them.
MOST_SPARE, PROPOSERS = 4, 4


class Scenarios:
    """Each is a location in the box, and something that knows the parts there."""

    def __init__(self, study: BoundedStudy, uses: Uses) -> None:
        self._study, self._parts, self._uses = study, study.parts, study.parts.uses(uses)
        self._inner = study.beside(
            study.parts.requests, study.budget, (study.entropy, STREAM, study.study_cache.visits)
        )
        self._locations: list[NDArray] = []
        self._widths: Values | None = None
        self._search: BoundSearch | None = None

    def natural(self, design: Design) -> dict[str, NDArray]:
        """The statistics themselves."""
        rows = self._each(design, lambda own, at: own.natural(at))
        return self._parts.combined(self._parts.envelope(rows)[0])

    def statistics(self, design: Design, member: int | Samples | None = None) -> dict[str, NDArray]:
        """As the search sees them, by the best guess or by a replicate."""
        return self._parts.combined(self._smooth(design, member)[0])

    def tolerances(self, design: Design) -> dict[str, NDArray]:
        """The errors that they may have."""
        values, shares = self._smooth(design, None)
        own = mixed(self._each(design, lambda own, at: own.tolerances(at)), shares)
        found, whole = self._parts.propagated(values, own), self._parts.combined(values)
        for request in self._parts.asked:
            if request.has_tolerance and request.name not in own:
                size, shape = np.abs(whole[request.name]), found[request.name].shape
                found[request.name] = request.tolerance(size.ravel(), shape).reshape(shape)
        return found

    def as_seen(self, result: Result) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
        """The values and the errors of a check, on the scale of ``statistics``."""
        values, errors = ({k: getattr(v, f) for k, v in result.items()} for f in ("value", "rmse"))
        if self._search and self._search.checked:
            found, results = self._search.checked
            pairs = zip(found.locations, results, strict=True)
            seen = zip(*(self._nearest(at).as_seen(own) for at, own in pairs), strict=True)
            for whole, rows in zip((values, errors), seen, strict=True):
                whole |= {k: v for k, v in mixed(rows, found.shares).items() if k in whole}
        return values, errors

    def account(self, design: Design) -> Result:
        """The statistics at a design with the search's errors, charged with the latest runs."""
        results = self._each(design, lambda own, at: own.account(at))
        rows, others = (
            [{k: getattr(v, field) for k, v in result.items()} for result in results]
            for field in ("value", "rmse")
        )
        values, shares = self._parts.envelope(rows)
        errors, estimates = self._parts.propagated(values, mixed(others, shares)), {}
        for name, value in self._parts.combined(values).items():
            both = (shaped(np.ravel(own), np.shape(value)) for own in (value, errors[name]))
            estimates[name] = Estimate(next(both), next(both), {}, {})
        return replace(results[0], _estimates=estimates, design=design, **self._study.charge())

    def _knower(self, number: int) -> Any:
        raise NotImplementedError

    def _nearest(self, location: NDArray) -> Any:
        return self._knower(int(np.abs(self._locations - location).max(axis=1).argmin()))

    def _each(self, design: Design, read: Callable[[Any, Design], Any]) -> list[Any]:
        box = self._study.simulator.space.box
        pairs = enumerate(self._locations)
        return [read(self._knower(number), {**design, **box.at(at)}) for number, at in pairs]

    def _smooth(self, design: Design, member: int | Samples | None) -> tuple[Values, Values]:
        rows = self._each(design, lambda own, at: own.statistics(at, member))
        return self._parts.envelope(rows, self._widths)

    def _set_widths(self, design: Design) -> None:
        self._widths = None
        rows = self._each(design, lambda own, at: own.tolerances(at))
        self._widths = mixed(rows, self._smooth(design, None)[1])

    def _checker(self, budget: float, learner: BoxLearner | None) -> Method:
        self._search = BoundSearch(
            self._study, self._parts, min(budget, self._study.budget), learner
        )
        self._search.limits = self._uses.limits
        return self._search


class LearnedScenarios(Scenarios):
    """Stands in for a ``Learner``. One surrogate spans the region and the box."""

    def __init__(self, study: BoundedStudy, free_variables: int, uses: Uses) -> None:
        super().__init__(study, uses)
        self._box_learner = BoxLearner(self._inner, self._parts, free_variables, self._uses)
        self._learner = self._box_learner.learner
        self._locations = [np.full(self._box_learner.box.dimension, 0.5)]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._learner, name)

    @property
    def dimension(self) -> int:
        """What a round must cover besides the design. An interval takes as many runs as that."""
        return self._learner.dimension + 3 * self._box_learner.box.dimension

    def start(self, design: Design, budget: float) -> None:
        """As ``Learner.start``."""
        self._box_learner.start(design, budget)

    def run(
        self, designs: Sequence[Design], runs: int, favoured: bool, progress: Progress
    ) -> list[bool | None]:
        """As ``Learner.run``."""
        return self._box_learner.run(designs, runs, favoured, progress)

    def run_common(self, designs: Sequence[Design], samples: Samples) -> None:
        """As ``Learner.run_common``, in each scenario."""
        located = [self._box_learner.at(own, at) for own in designs for at in self._locations]
        self._learner.run_common(located, samples)

    def common_cost(self, samples: Samples) -> float:
        """That of each such design."""
        return self._learner.common_cost(samples) * len(self._locations)

    def focus(self, centre: Design, scatter: Sequence[Design], tune: bool = True) -> None:
        """Learn the region, and take as scenarios the extremes at some of its designs."""
        learner = self._box_learner
        learner.focus(centre, scatter, tune)
        if not tune and not learner.likely:
            return
        found = learner.extremes(centre)
        learner.likely = distinct([*found.locations, *found.rivals, *self._locations])
        around = (at for own in scatter[:PROPOSERS] for at in learner.extremes(own, True).locations)
        spare = [*self._locations[:1], *around, *found.rivals]
        count = len(found.locations)
        self._locations = distinct([*found.locations, *spare], 0.05)[: count + MOST_SPARE]
        learner.likely = self._locations
        self._set_widths(centre)

    def believe(self, result: Result) -> None:
        """Move the probabilities to those of a check."""
        for own in self._search.checked.results if self._search and self._search.checked else ():
            self._learner.believe(own)

    def check_cost(self) -> float:
        """About what the final check would cost."""
        return self._learner.check_cost() * len(self._locations[: len(self._parts.signs)])

    def checker(self, design: Design, budget: float) -> Method:
        """What searches the box at a design, and checks its extremes on fresh runs."""
        return self._checker(budget, self._box_learner if self._learner.started else None)

    def _knower(self, number: int) -> Learner:
        return self._learner


class TrackedScenarios(Scenarios):
    """Stands in for a ``Tracker``. Each scenario has one, and a check may add more."""

    is_linked = True

    def __init__(self, study: BoundedStudy, uses: Uses) -> None:
        super().__init__(study, uses)
        # A model without derivatives is refused here, before any run.
        self._spare: Tracker | None = Tracker(self._inner, self._uses)
        self.trackers: list[Tracker] = []
        self._is_heard = True

    @property
    def started(self) -> bool:
        """Whether it has statistics to give."""
        return bool(self.trackers) and all(own.started for own in self.trackers)

    def move(self, design: Design, source: Source, progress: Progress) -> None:
        """As ``Tracker.move``. The first scenarios are the extremes at the first design."""
        if not self.trackers:
            study, before = self._study, self._study.total_cost
            search = BoundSearch(study, self._parts, study.budget)
            entry = Entry(design, (self._inner.entropy,))
            # The first design is seldom the last, so its extremes need only be found roughly.
            visit = Visit(entry, 10.0, True, lambda: study.total_cost - before, progress)
            found, _ = search.search(search.new_learner(design, entry.seed), visit)
            for location in found.locations:
                self._add(location)
        if source != "points" and self._search and self._search.checked and not self._is_heard:
            for location in self._search.checked.extremes.locations:
                if len(distinct([*self._locations, location])) > len(self._locations):
                    self._add(location)
            self._is_heard = True
        self._each(design, lambda own, at: own.move(at, source, progress))
        if source == "anchor" or self._widths is None:
            self._set_widths(design)

    def partials(self, design: Design, fold: int | None) -> dict[tuple[str, str], NDArray]:
        """Those of ``statistics``, by statistic and design input."""
        values, shares = self._smooth(design, fold)
        rows = self._each(design, lambda own, at: own.partials(at, fold))
        slopes: dict[tuple[str, str], NDArray] = {}
        chain = self._parts.slopes(values)
        for part, name in rows[0]:
            blocks = np.array([own[part, name] for own in rows])
            block = np.einsum("ke,ked->ed", shares[part].reshape(len(rows), -1), blocks)
            block = chain[part][..., None] * block.reshape(*np.shape(values[part]), -1)
            key = self._parts.owners[part].name, name
            slopes[key] = slopes.get(key, 0.0) + block.reshape(-1, blocks.shape[-1])
        return slopes

    def errors(self, design: Design) -> dict[str, NDArray]:
        """Those of ``statistics``."""
        values, shares = self._smooth(design, None)
        rows = self._each(design, lambda own, at: own.errors(at))
        return self._parts.propagated(values, mixed(rows, shares))

    def believe(self, result: Result) -> None:
        """Correct the scenarios that a check has met. Others are added with the next batch."""
        if not (self._search and self._search.checked):
            return
        found, results = self._search.checked
        for location, own in zip(found.locations, results, strict=True):
            if len(distinct([*self._locations, location])) == len(self._locations):
                self._nearest(location).believe(own)

    def check_cost(self) -> float:
        """About what the final check would cost, with its search."""
        return 2 * sum(own.check_cost() for own in self.trackers) or 100.0

    def checker(self, design: Design, budget: float) -> Method:
        """What searches the box at a design, and checks its extremes on fresh runs."""
        self._study.charge()
        self._is_heard = False
        return self._checker(budget, None)

    def skip_failures(self) -> None:
        """As ``Tracker.skip_failures``."""
        for tracker in self.trackers:
            tracker.skip_failures()

    def _add(self, location: NDArray) -> None:
        self.trackers.append(self._spare or Tracker(self._inner, self._uses))
        self._locations.append(location)
        self._spare = None

    def _knower(self, number: int) -> Tracker:
        return self.trackers[number]
