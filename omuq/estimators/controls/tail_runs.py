"""Makes the runs of a design's tail stratum, and keeps them in its entry."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...models.failures import SampleError, Tally
from ...models.jobs import Order
from ...models.run_table import RunTable
from ...statistics.sample import Sample
from ...surrogates.layout import Layout
from ..core.groups import TARGET, Group, target_outputs
from ..evaluator import points_digest
from ..storage.cache import Entry
from ..visit import Task
from .control import Control
from .tail_stratum import TailStratum

#: Its name among an entry's stages, and what stands for a group's number in its seed.
LABEL, GROUP = "tail stratum", 2**20 + 1
#: The fewest runs of a first draw.
FEWEST_RUNS = 12
#: The most that it is rounded up to, for workers.
MOST_FIRST_RUNS = 256
MOST_DIMENSIONS = 500


class TailRuns:
    """The tail stratum of one design, for the terms whose influence has no bound.

    Attributes
    ----------
    stratum : TailStratum or None
        None until it has runs.
    notes : list of str
        What went wrong out there.
    discarded : int
        The runs that count in no statistic, as those of a draw in which most failed.
    """

    def __init__(self, task: Task, entry: Entry, advance: Callable[[], None]) -> None:
        self._simulator, self._variables, self._entry = task.simulator, task.variables, entry
        terms = {term.key: term for request in task.requests for term in request.statistic.terms}
        self._terms, self._advance = [t for t in terms.values() if not t._is_bounded], advance
        self._is_open = bool(self._terms) and task.variables.dimension <= MOST_DIMENSIONS
        self._round_size = task.round_size
        self.stratum: TailStratum | None = None
        self.notes: list[str] = []
        self.discarded = 0
        for metric, border, draws in entry.stages.get(LABEL, ()) if entry.groups else ():
            tables = tuple(RunTable(points, values, weights) for points, weights, values in draws)
            self.stratum = TailStratum(task.variables, metric, border, tables)

    @property
    def count(self) -> int:
        """The runs so far."""
        return self.stratum.runs if self.stratum else 0

    def due(self, runs: float, remaining: float) -> int:
        """The size of the first draw, if that is still to come, in an estimate of so many runs."""
        if self.stratum or not self._is_open or remaining < FEWEST_RUNS:
            return 0
        count = math.floor(min(max(2 * math.sqrt(runs), FEWEST_RUNS), remaining))
        whole = math.ceil(count / self._round_size) * self._round_size
        return whole if whole <= min(remaining / 2, MOST_FIRST_RUNS) else count

    def draw(self, count: int, control: Control, pilot: Group, runs: int) -> bool:
        """Make so many more, where a control may err. Tells whether that could be done."""
        layout, (seed, *visit) = Layout(self._simulator.known_shapes), self._entry.seed
        if not self._is_open:
            return False
        rng = np.random.default_rng([seed, *visit, GROUP, self.count])

        def trends(points: NDArray) -> NDArray:
            """The surrogate's outputs, and how its folds differ."""
            each = np.stack([member.predict(points) for member in control.mixture.members])
            return np.hstack([each[0], each[::2].sum(axis=0) - each[1::2].sum(axis=0)])

        stratum = self.stratum or TailStratum.beyond(runs, self._variables, trends, rng)
        sample = Sample(target_outputs([pilot]))

        def error_guesses(points: NDArray) -> list[NDArray]:
            """How far the folds' surrogates differ, and how much influence they predict."""
            apart, sizes = [], []
            for term in self._terms:
                usual = term._influence_at(sample, sample).mean(axis=0)
                members = control.for_term(term).mixture.members
                predicted = (Sample(layout.outputs(member.predict(points))) for member in members)
                each = np.stack([term._influence_at(sample, p) - usual for p in predicted])
                apart.append(each.std(axis=0).reshape(len(points), -1))
                sizes.append(np.abs(each).mean(axis=0).reshape(len(points), -1))
            return [np.hstack(apart), np.hstack(sizes)]

        with np.errstate(all="ignore"):
            chosen = stratum.choose(count, layout.width, error_guesses, rng)
        values = self._run(chosen[0], layout) if chosen else None
        if chosen is None or values is None:
            self._is_open = False
            return False
        draw = RunTable(chosen[0], values, chosen[1])
        self.stratum = replace(stratum, draws=(*stratum.draws, draw))
        return True

    def run_apart(self, points: NDArray) -> NDArray | None:
        """The outputs at other far points, which count in no statistic. They are paid for once."""
        key, placed = f"far {points_digest(points)}", self._entry.placed
        if key not in placed:
            if (values := self._run(points, Layout(self._simulator.known_shapes))) is None:
                return None
            placed[key], self.discarded = values, self.discarded + len(points)
        return placed[key]

    def keep(self) -> None:
        """Leave the runs with the entry, for a later visit."""
        if stratum := self.stratum:
            draws = [(draw.points, draw.weights, draw.values) for draw in stratum.draws]
            kept = stratum.metric, stratum.border, draws
            self._entry.stages = {**self._entry.stages, LABEL: [kept]}

    def _run(self, points: NDArray, layout: Layout) -> NDArray | None:
        """The outputs, or None if most runs fail. Plain sampling might never have met a failure."""
        simulator, known = self._simulator, len(self._simulator.failures)
        points, places = np.unique(points, axis=0, return_inverse=True)
        name = f"{LABEL} {points_digest(points)}"
        draws = self._variables.draws(points)
        order = Order(TARGET.model, self._entry.design, draws, name, 0, Tally(), elsewhere=True)
        try:
            values = layout.values(simulator.run([order], self._advance)[0].outputs)[places.ravel()]
        except SampleError:
            values, self.discarded = None, self.discarded + order.tally.runs
        if (failures := simulator.failures[known:]) and simulator.policy.action == "raise":
            del simulator.failures[known:]
            self.notes.append(
                f"{len(failures)} of {len(points)} runs far out in the tails of the inputs failed, "
                f"and the statistics leave such inputs out. The first: {failures[0]}"
            )
        return values
