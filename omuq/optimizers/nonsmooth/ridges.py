"""Finds and follows kinks on common random numbers, whatever a search believes of the responses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..merit import Limits
from ..problem import Status
from ..trials import OutOfEvaluations, Trials
from .bundle import Bundle
from .cutting_planes import Unproven
from .differences import Rows
from .kink_test import has_kink

#: Gives the responses at whole designs, or None if that cannot be paid for. It is told on how many
#: samples, and a number under which those stay the same.
Measure = Callable[[Sequence[np.ndarray], int, int], list[np.ndarray | None] | None]

#: The line that is tested reaches at least so far each way, in first radii.
SHORTEST_LINE = 0.15
#: The samples that correct the slope along a ridge, in turn until one changes nothing.
CORRECTING = 16, 64, 256
#: What stands for the equivalent points among the numbers of samples.
EQUIVALENT = 0
#: Without noise, the tolerance is this share of a response's slope across the kink.
EXACT = 1e-5


class RidgeEnd(NamedTuple):
    """Where a ridge has led."""

    point: np.ndarray
    status: Status
    #: In tolerances.
    gain: float
    #: The distance across the ridge that costs one tolerance, in first radii.
    width: float


class Ridges:
    """``steps`` are the first radii."""

    def __init__(
        self, trials: Trials, measure: Measure, steps: np.ndarray, generator: np.random.Generator
    ) -> None:
        self._trials, self._measured, self._steps = trials, measure, steps
        self._generator, self._draws = generator, 0

    def random_move(self) -> np.ndarray:
        """A short one, in which every variable takes part."""
        shares = self._generator.uniform(0.5, 1, size := len(self._steps))
        return shares * self._generator.choice([-1, 1], size) * (1e-3 * self._steps)

    def steepness(
        self,
        centre: np.ndarray,
        move: np.ndarray,
        multipliers: np.ndarray,
        tolerance: float,
        predict: Callable[[np.ndarray], np.ndarray | None] | None = None,
    ) -> np.ndarray | None:
        """The slope of each response across a kink of the Lagrangian, if there is one.

        It is looked for within a ``move`` each way from a centre, on runs unless ``predict`` is to
        stand for those. Raises OutOfEvaluations if they cannot be paid for.
        """
        move = move * max(SHORTEST_LINE / np.linalg.norm(move / self._steps), 1)
        low, high = np.clip([centre - move, centre + move], self._trials.lower, self._trials.upper)
        length, first = float(np.linalg.norm((high - low) / self._steps)), self._draws
        slopes = np.zeros(len(multipliers))

        def along(places: np.ndarray, draw: int) -> np.ndarray:
            points, self._draws = low + np.outer(places, high - low), first + draw + 1
            found = [*map(predict, points)] if predict else self._measure(points, 1, first + draw)
            for row in [row for row, own in enumerate(found) if own is None and not predict]:
                beside = points[row] + 1e-6 * (points.mean(axis=0) - points[row] + move / 1e2)
                (found[row],) = self._measure([beside], 1, first + draw)
            rows = np.array([multipliers * np.nan if own is None else own for own in found])
            with np.errstate(all="ignore"):
                seen = np.abs(np.diff(rows, axis=0)) / np.diff(places)[:, None] / length
            np.fmax(slopes, np.fmax.reduce(seen), out=slopes)
            return rows @ multipliers

        return slopes if length and has_kink(along, length, tolerance) else None

    def follow(
        self, start: np.ndarray, limits: Limits, tolerances: np.ndarray, steepness: np.ndarray
    ) -> RidgeEnd:
        """Minimize on a few equivalent samples, whose slope more and more samples then correct."""
        trials, steps, self._draws = self._trials, self._steps, self._draws + 1
        ends = np.concatenate([[0.0], limits.upper, limits.lower])
        kept = np.isfinite(ends)
        owners = np.concatenate([[0], *[np.arange(len(tolerances))] * 2])[kept]
        units = np.where(steepness > 0, steepness, 1.0)[owners]
        signs = np.repeat([1, 1, -1], [1, len(tolerances), len(tolerances)])[kept]

        def point(move: np.ndarray) -> np.ndarray:
            return (start + move * steps).clip(trials.lower, trials.upper)

        def rows(samples: int) -> Rows:
            return lambda moves: [
                None if own is None else signs * (own[owners] - ends[kept]) / units
                for own in self._measure([*map(point, moves)], samples, self._draws)
            ]

        bounds = (trials.lower - start) / steps, (trials.upper - start) / steps
        bundle = Bundle(rows(EQUIVALENT), bounds, tolerances[owners] / units, self._generator)
        status, gain = Status.STALLED, 0.0
        try:
            bundle.begin(0 * start)
            for samples in None, *CORRECTING:
                if samples:
                    bundle.correct(rows(samples))
                before = bundle.best
                try:
                    bundle.minimize()
                finally:
                    gain += bundle.gain_since(before)
                if samples and bundle.gain_since(before) <= 1:
                    status = Status.SUCCESS
                    break
        except Unproven:
            pass
        except OutOfEvaluations:
            status = Status.BUDGET_SPENT
        if not gain:
            return RidgeEnd(start, status, 0.0, bundle.tolerance / bundle.steepness)
        return RidgeEnd(point(bundle.best.point), status, gain, bundle.tolerance / bundle.steepness)

    def _measure(
        self, points: Sequence[np.ndarray], samples: int, draw: int
    ) -> list[np.ndarray | None]:
        found = self._measured([*map(self._trials.design, points)], samples, draw)
        if found is None:
            raise OutOfEvaluations
        return found
