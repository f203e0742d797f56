"""Learns the parts of a study all over the box of its intervals, and finds their extremes."""

import functools
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ...inputs.support import finite_support
from ...models.derivatives.differences import run_nearby
from ...models.failures import Tally
from ...models.jobs import Order
from ...surrogates.jackknifed.ensemble import FOLDS
from ...surrogates.layout import Layout
from ..links import Uses
from ..local.learner import Learner
from ..local.region_scaling import Design
from ..study import Study
from ..visit import Progress
from .extremes import Table, grid
from .parts import Parts, Values

#: Two elements are checked at one location if that costs neither more of its tolerance.
SLACK = 0.05
STARTS = 3
#: An output that differs by this share of its size has moved.
ROUNDING = 1e-9


class Extremes(NamedTuple):
    """The locations, one row each; and by part, 1 in the row of each element's extreme."""

    locations: NDArray
    shares: dict[str, NDArray]
    #: Other summits, which are lower.
    rivals: list[NDArray]


class BoxLearner:
    """To its ``learner``, a location in the box is a part of the design.

    Attributes
    ----------
    likely : list
        The locations at which every other run is made.
    failed : bool
        Whether the latest round met a design that fails.
    """

    def __init__(self, study: Study, parts: Parts, free_variables: int, uses: Uses) -> None:
        self.study, self.parts, self.box = study, parts, study.simulator.space.box
        self.learner = Learner(study, free_variables + self.box.dimension, uses)
        self._sequence = qmc.Sobol(self.box.dimension, rng=self.learner.generator)
        self._grid = grid(self.box.dimension, self.learner.generator)
        self._probes = self._scattered(max(16, self.box.dimension + 8))
        self.likely: list[NDArray] = []
        self._turn, self.failed = 0, False
        self._region: tuple[Design, Sequence[Design]] | None = None
        #: Whether a run at a location tells all that there is to know of it.
        support = finite_support(study.simulator.space, 2)
        self.is_certain = support is not None and len(support[1]) == 1

    def at(self, design: Design, location: NDArray | None = None) -> Design:
        """The design with a location, by default the middle."""
        middle = np.full(self.box.dimension, 0.5)
        return {**design, **self.box.at(middle if location is None else location)}

    def start(self, design: Design, budget: float = 0.0) -> None:
        """Make a few runs. Raises SampleError if the design fails."""
        self.learner.start(self.at(design), budget)
        if self.parts.unvarying_outputs:
            self._check_unvarying(design)

    def run(
        self, designs: Sequence[Design], runs: int, favoured: bool, progress: Progress
    ) -> list[bool | None]:
        """As ``Learner.run``, with the designs in turn at likely locations and all over the box."""
        located = []
        scattered = iter(self._scattered(len(designs)))
        for number, design in enumerate(designs):
            is_likely = self.likely and number % 2 == 0
            self._turn += bool(is_likely)
            own = self.likely[self._turn % len(self.likely)] if is_likely else next(scattered)
            located.append(self.at(design, own))
        failed = self.learner.run(located, runs, favoured and not self.is_certain, progress)
        self.failed = any(failed)
        return failed

    def focus(self, centre: Design, scatter: Sequence[Design], tune: bool) -> None:
        """Learn the whole box, at a design or in the region over which others are scattered."""
        self._region, around = (centre, scatter), scatter or [centre]
        count = max(len(around), len(self._probes))
        pairs = zip(itertools.cycle(around), itertools.cycle(self._probes), strict=False)
        located = [self.at(*pair) for pair in itertools.islice(pairs, count)]
        self.learner.focus(self.at(centre), located, tune)

    def refocus(self, design: Design) -> None:
        """Learn from the latest runs, which are at this design."""
        self.focus(*self._region or (design, ()), tune=True)

    def extremes(self, design: Design, rough: bool = False) -> Extremes:
        """Those of the best guess. A ``rough`` search starts from the corners and the likely."""
        slack = SLACK * np.abs(self._flat(self.learner.tolerances(self.at(design))))
        starts = self._grid[: 2 ** min(self.box.dimension, 4) if rough else None]
        table = Table(functools.partial(self._signed, design, None), [*self.likely, *starts])
        summits = table.polish(slack, 1 if rough else STARTS)
        locations, owners = table.cover(slack)
        shares, start = {}, 0
        for (name, sign), shape in zip(self.parts.signs.items(), self.study.shapes, strict=True):
            own = owners[start : (start := start + math.prod(shape))] if sign else np.zeros(shape)
            shares[name] = 1.0 * np.equal.outer(np.arange(len(locations)), own.reshape(shape))
        return Extremes(locations, shares, distinct([*locations, *summits])[len(locations) :])

    def regrets(self, design: Design, found: Extremes) -> tuple[Values, list[NDArray]]:
        """By how much each extreme may be missed, in root mean square; and where it may lie.

        Each jackknife replicate has its own extremes, and tells what it gains by them.
        """
        slack = SLACK * np.abs(self._flat(self.learner.tolerances(self.at(design))))
        gains, rivals = [], []
        for member in None, *range(FOLDS):
            starts = [*found.locations, *found.rivals, *self._grid]
            table = Table(functools.partial(self._signed, design, member), starts)
            table.polish(slack, 1)
            own = table.points[np.unique(table.values.argmax(axis=0))]
            rivals += [*table.cover(slack)[0]]
            natural = [self.learner.natural(self.at(design, at), member) for at in own]
            chosen = [self.learner.natural(self.at(design, at), member) for at in found.locations]
            best = self.parts.envelope([*natural, *chosen])[0]
            gains.append(
                {
                    name: (best[name] - (shares * [own[name] for own in chosen]).sum(axis=0))
                    * self.parts.signs[name]
                    for name, shares in found.shares.items()
                }
            )
        regrets = {
            name: np.maximum(own, np.hypot.reduce([g[name] for g in gains[1:]]) / math.sqrt(FOLDS))
            for name, own in gains[0].items()
        }
        return regrets, distinct(rivals)

    def band(self, design: Design, found: Extremes) -> dict[str, NDArray]:
        """By output, its least and its greatest quantiles over the box."""
        locations = [*found.locations, *self._grid[:64]]
        rows = [self.learner.quantiles(self.at(design, at)) for at in locations]
        return {
            name: np.array([f([own[name][0] for own in rows], axis=0) for f in (np.min, np.max)])
            for name in rows[0]
        }

    def _signed(self, design: Design, member: int | None, location: NDArray) -> NDArray:
        return self._flat(self.learner.statistics(self.at(design, location), member))

    def _flat(self, values: Values) -> NDArray:
        signs = self.parts.signs.items()
        return np.concatenate([sign * np.ravel(values[name]) for name, sign in signs if sign])

    def _scattered(self, count: int) -> NDArray:
        """Locations that crowd towards the faces, where most extremes lie."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return np.sin(np.pi / 2 * self._sequence.random(count)) ** 2

    def _check_unvarying(self, design: Design) -> None:
        simulator, rng = self.study.simulator, np.random.default_rng(0)
        levels = rng.uniform(0.1, 0.9, (1, simulator.space.dimension))
        draws, low = simulator.space.transform(levels), rng.uniform(0, 0.2, self.box.dimension)
        orders = [
            Order(0, self.at(design, at), draws, "intervals", 0, Tally())
            for at in (low, 1 - low**2)
        ]
        values = run_nearby(simulator, orders, lambda: None).get(0)
        if values is not None:
            outputs = Layout(simulator.known_shapes).outputs(values).items()
            moving = {k for k, v in outputs if np.ptp(v, axis=0).max() > ROUNDING * abs(v).max()}
            self.parts.refuse_unbounded(moving)


def distinct(locations: Sequence[NDArray], apart: float = 0.02) -> list[NDArray]:
    """Without those that are close to an earlier one."""
    kept: list[NDArray] = []
    for location in locations:
        if all(np.abs(location - other).max() > apart for other in kept):
            kept.append(location)
    return kept
