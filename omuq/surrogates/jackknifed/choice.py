"""For each output, the local surrogate that best predicts the runs that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .ensemble import EVEN, FOLDS, Ensemble, Sheet, TrainingRuns, misfit
from .kriging import LocalKriging, Scales
from .powers import POWERS, Power, fitted_origin
from .quadratic import LocalQuadratic

#: Kriging is tried in up to so many coordinates.
KRIGING_DIMENSIONS = 30
#: More columns of values than this share their surrogates' settings with their neighbours.
MOST_GROUPS = 12
#: Beyond so many columns there are fewer groups, down to so many, each with one factorization.
MANY_COLUMNS, FEWEST_GROUPS = 120, 2
#: The distances within which the runs of a quadratic may be taken.
WINDOWS = 1.6, 4.0, np.inf
#: Kriging takes the runs within this distance, or else so many for each coordinate.
KRIGING_WINDOW, KRIGING_RUNS = 10.0, 20
#: The groups in which another power is tried after a round.
CHALLENGED = 3
FEWEST_RUNS = 6


class Chosen:
    """An ensemble for each group of columns, side by side."""

    def __init__(self, parts: Sequence[Ensemble]) -> None:
        self.parts = parts

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        return np.hstack([part.predict(points, mix) for part in self.parts])

    def sheet(self, offsets: NDArray) -> Sheet:
        sheets = [part.sheet(offsets) for part in self.parts]
        if len(sheets) == 1:
            return sheets[0]
        return lambda point, mix: np.hstack([sheet(point, mix) for sheet in sheets])


class Level:
    """The same values everywhere: those of a constant, or the mean of too few runs."""

    def __init__(self, runs: TrainingRuns) -> None:
        self._level = runs.values[0] + (runs.values - runs.values[0]).mean(axis=0)

    def predict(self, points: NDArray, mix: NDArray = EVEN) -> NDArray:
        return np.tile(self._level, (len(points), 1))

    def sheet(self, offsets: NDArray) -> Sheet:
        return lambda point, mix: self.predict(offsets)


class Trainer:
    """Fits one function in region after region, and starts each fit from the last."""

    def __init__(self) -> None:
        self._scales: dict[tuple[int, int], Scales] = {}
        self._pairs: dict[tuple[int, int], NDArray] = {}
        self._powers: dict[int, int] = {}
        self._units, self._turn = np.empty(0), 0

    def fit(self, runs: TrainingRuns, design: NDArray, units: NDArray, tune: bool) -> Chosen:
        """``units`` are those of the coordinates, and ``design`` marks the design's own."""
        if len(units) != len(self._units):
            self._scales, self._pairs = {}, {}
        for key, (lengths, nugget) in self._scales.items():
            self._scales[key] = lengths * self._units / units, nugget
        self._units, self._turn, width = units, self._turn + tune, runs.values.shape[1]
        count = min(width, MOST_GROUPS, max(MOST_GROUPS * MANY_COLUMNS // width, FEWEST_GROUPS))
        groups, parts = np.array_split(np.arange(width), count), []
        turn, place = divmod(self._turn, -(-len(groups) // CHALLENGED))
        for group, columns in enumerate(groups):
            own = replace(runs, values=runs.values[:, columns])
            is_challenged = tune and group // CHALLENGED == place
            powers = self._candidates(group, own, turn if is_challenged else None)
            parts.append(self._best(group, own, powers, design, tune))
        return Chosen(parts)

    def _candidates(self, group: int, runs: TrainingRuns, turn: int | None) -> list[Power]:
        """The power that served last, and at a ``turn`` another."""
        values, last = runs.values, self._powers.get(group, 1)
        if Power.suits(values):
            others = [] if turn is None else [[p for p in POWERS if p != last][turn % 2]]
            return [Power(power, values) for power in (last, *others)]
        origin = fitted_origin(runs) if last == 0 or turn is not None else None
        if origin is None:
            return [Power(1, values)]
        return [Power(0, values, origin), Power(1, values)][: 1 + (turn is not None)]

    def _best(
        self, group: int, runs: TrainingRuns, powers: Sequence[Power], design: NDArray, tune: bool
    ) -> Ensemble:
        dimension = runs.points.shape[1]
        if len(runs) < FEWEST_RUNS or not dimension or not np.ptp(runs.values, axis=0).any():
            return Level(runs)
        least = max(3 * dimension, 4 * FOLDS)
        counts = np.maximum(np.searchsorted(runs.distances, WINDOWS), least).clip(max=len(runs))
        wide = max(int(np.searchsorted(runs.distances, KRIGING_WINDOW)), KRIGING_RUNS * dimension)
        near = runs.take(slice(min(counts[0], 1000)))
        variance, tried = near.values.var(axis=0), []

        def enter(power: Power, ensemble: Ensemble) -> float:
            ensemble = power.restored(ensemble)
            score = float(misfit(ensemble, near) @ (1 / np.where(variance > 0, variance, np.inf)))
            tried.append((score, power.power, ensemble))
            return score

        for power in powers:
            key, raised = (group, power.power), power.raised(runs)
            earlier = self._pairs.get(key)
            fits = [LocalQuadratic(raised.take(slice(n)), design, earlier) for n in _apart(counts)]
            scores = [enter(power, quadratic) for quadratic in fits]
            self._pairs[key] = fits[np.argmin(scores)].pairs
            if min(scores) < 1e-14:
                break
            if dimension <= KRIGING_DIMENSIONS:
                kriging = LocalKriging(raised.take(slice(wide)), self._scales.get(key), tune)
                self._scales[key] = kriging.lengths, kriging.nugget
                enter(power, kriging)
        _, self._powers[group], best = min(tried, key=lambda entry: entry[0])
        return best


def _apart(counts: NDArray) -> list[int]:
    """The largest count, and those that are well under the next."""
    kept = [int(counts[-1])]
    for count in counts[-2::-1]:
        if count < 0.75 * kept[-1]:
            kept.append(int(count))
    return kept
