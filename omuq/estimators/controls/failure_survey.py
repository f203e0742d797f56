"""What skipped runs of the high-fidelity model mean for the control variates of one design."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...surrogates.layout import Layout
from ..core.groups import TARGET, Group, paired_count
from ..core.sample_budget import SampleBudget
from ..storage.cache import Entry
from ..visit import Task
from .accidents import Accidents

#: The model is tried at so many of the highest and of the lowest runs of a cheaper one, once that
#: has so many times as many. With enough runs of its own, it has met what matters.
SENTINELS, OUTNUMBERED, ENOUGH_RUNS = 3, 3, 300
#: The samples of a group that are looked at.
MOST_SAMPLES = 2**15


class FailureSurvey:
    """It makes no run unless failures are skipped."""

    def __init__(self, task: Task, entry: Entry, advance: Callable[[], None]) -> None:
        self._task, self._design = task, entry.design
        self._accidents = Accidents(task.simulator, task.variables, entry.placed, advance)
        self._is_suspect: bool | None = None
        self._failed_points: dict[str, NDArray] = {}
        self._share, self._dropped, self._is_random = 0.0, 0, True

    @property
    def runs(self) -> int:
        """Those that it has made."""
        return self._accidents.runs

    @property
    def notes(self) -> list[str]:
        """What it has assumed or found."""
        notes = [
            f"{self._dropped} failed runs were taken for accidents that owe nothing to the inputs, "
            "since the model ran at points beside them."
        ]
        suspect = [
            "The model fails at an extreme of its cheaper control, and the error allows for that."
        ]
        return notes * bool(self._dropped) + suspect * bool(self._is_suspect)

    def groups(self, budget: SampleBudget, has_surrogates: bool) -> list[Group]:
        """The groups, with accidents told from the failures that last."""
        groups = budget.groups
        is_plain = len(groups[0].outputs) == 1 and not has_surrogates
        if self._task.simulator.policy.action != "skip" or is_plain:
            return groups
        failing = [g for g in groups if TARGET in g.failed and g.count <= MOST_SAMPLES]
        self._share = 1 - budget.target_runs / paired_count(groups, TARGET)
        found = [self.sort(self._failed(group), budget) for group in failing]
        points = [self._failed(group)[own] for group, own in zip(failing, found, strict=True)]
        if points:
            self._is_random = self._accidents.seem_random(np.vstack(points), self._share)
        self._dropped = sum(map(len, points)) * self._is_random
        if self._dropped:
            sorted_out = dict(zip(failing, found, strict=True))
            groups = [_with_accidents(g, sorted_out[g]) if g in sorted_out else g for g in groups]
        if any(TARGET in group.failed for group in groups):
            return groups
        if self._is_suspect is None:
            self._is_suspect = self._sentinels_fail(groups, budget)
        return [replace(groups[0], is_suspect=True), *groups[1:]] if self._is_suspect else groups

    def sort(self, points: NDArray, budget: SampleBudget) -> NDArray:
        """Whether each failed point is an accident."""
        return self._accidents.sort(self._design, points, self._share, budget.remaining())

    def accidents_among(self, points: NDArray, budget: SampleBudget) -> NDArray:
        """The same for points that were not drawn at random."""
        is_asked = self._task.simulator.policy.action == "skip" and self._is_random
        return self.sort(points, budget) if is_asked else np.zeros(len(points), dtype=bool)

    def _sentinels_fail(self, groups: Sequence[Group], budget: SampleBudget) -> bool | None:
        """Whether the model fails where that would matter most. None if it is too soon to ask."""
        largest, runs = max(groups, key=lambda group: group.count), budget.target_runs
        if runs >= ENOUGH_RUNS or largest.count < OUTNUMBERED * runs:
            return None
        if TARGET in largest.outputs or budget.remaining() < 2 * SENTINELS:
            return None
        points, layout = self._points(largest), Layout(self._task.simulator.known_shapes)
        values = layout.values(largest.outputs[largest.sources[0]])[: len(points)]
        scale = np.nanstd(values, axis=0)
        scores = (values - np.nanmean(values, axis=0)) / np.where(scale > 0, scale, math.inf)
        scores = np.nan_to_num(scores)
        ends = [np.argsort(-own.max(axis=1))[:SENTINELS] for own in (scores, -scores)]
        chosen = points[np.unique(ends)]
        failed = chosen[~self._accidents.succeeds(self._design, chosen)]
        is_accidental = self.sort(failed[:2], budget).all()
        return not is_accidental or self._accidents.recur(max(self._share, 1 / runs))

    def _failed(self, group: Group) -> NDArray:
        rows, known = group.failed[TARGET], self._failed_points.get(group.stream.name, ())
        if len(known) != len(rows):
            self._failed_points[group.stream.name] = self._points(group)[rows]
        return self._failed_points[group.stream.name]

    def _points(self, group: Group) -> NDArray:
        variables, blocks = self._task.variables, []
        for draws in group.stream.draws(variables.space, 0):
            blocks.append(variables.points(draws))
            if sum(map(len, blocks)) >= MOST_SAMPLES:
                break
        return np.vstack(blocks)


def _with_accidents(group: Group, is_accident: NDArray) -> Group:
    rows = np.asarray(group.failed[TARGET])
    failed = {s: np.setdiff1d(own, rows[is_accident]) for s, own in group.failed.items()}
    lasting = {source: own for source, own in failed.items() if len(own)}
    return replace(group, failed=lasting, accidents=rows[is_accident])
