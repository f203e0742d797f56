"""The predictive model of each stage, and what becomes of the low-fidelity models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...models.run_table import RunTable
from ...statistics.atoms import Atoms
from ...surrogates.correlation import regression
from ...surrogates.shepard import Shepard
from .plateaus import Plateaus
from .predictive_model import USUAL_SIZES, PredictiveModel, error_sizes
from .stages import Stage
from .surrogate_fits import CoKriging, Corrected

# These are design choices, each with what it trades.
#: A run is not trained on if it was predicted within this share of the outputs' interquartile
#: range. That saves time, and gives up digits beyond it.
LEARNED = 1e-4
#: So many runs are kept even then, as they would mark the edge of a feature that turns up later.
ALWAYS_KEPT = 100
#: The least correlation at which a low-fidelity model is kept, and the runs that it takes to judge
#: that beyond the trend. Stricter values lose useful models, and looser ones pay for poor ones.
LEAST_CORRELATION, JUDGING_RUNS = 0.75, 48
#: The latest runs from which failures and plateaus are foreseen. More would slow each prediction.
MOST_SITES = 1024


class TrainingSchedule:
    """Makes the predictive model of each stage from the stages before it, and from nothing else."""

    def __init__(
        self, stages: Sequence[Stage], learner: CoKriging | Corrected, names: Sequence[str]
    ) -> None:
        self._stages, self._learner, self._names = stages, learner, names
        self._models: dict[int, PredictiveModel] = {}
        self._training_runs: dict[int, RunTable] = {}
        self._trained = 0
        self._latest: PredictiveModel | None = None
        #: The low-fidelity model that is in use, or 0.
        self.low_model = 0
        #: Whether the last stage had anything new to train on.
        self.is_learning = True
        self.notes: list[str] = []

    def model(self, number: int) -> PredictiveModel:
        """The predictive model of a stage after the pilot."""
        while number not in self._models:
            first = next((n for n, s in enumerate(self._stages) if s.weights is not None), number)
            self._train(self._trained + 1 if self._trained else first)
        return self._models[number]

    def _train(self, number: int) -> None:
        new, self._trained = self._stages[self._trained : number], number
        if self._latest is None:
            self._choose_low_model(new)
            known = RunTable.joined([stage.runs[0] for stage in new])
            quartiles = np.quantile(known.values[known.succeeded], [0.25, 0.75], axis=0)
            self._negligible = LEARNED * (quartiles[1] - quartiles[0])
        self.is_learning = self._latest is None
        for model in dict.fromkeys([0, self.low_model]):
            if parts := [stage.runs[model] for stage in new if model in stage.runs]:
                self._take(model, RunTable.joined(parts))
        if self.is_learning or not self._latest:
            self._latest = self._learn()
        tried = RunTable.joined([stage.runs[0] for stage in self._stages[:number]])
        good = tried.take(tried.succeeded)
        latest = good.take(slice(-MOST_SITES, None))
        atoms, plateaus = Atoms(good.values), Plateaus(latest.points, latest.values)
        tried = tried.take(slice(-MOST_SITES, None))
        success = None if tried.succeeded.all() else Shepard.sharp(tried.points, tried.succeeded)
        sizes = self._held_out(number - 1)
        self._models[number] = replace(
            self._latest, success=success, atoms=atoms, plateaus=plateaus, sizes=sizes
        )

    def _held_out(self, number: int) -> NDArray:
        """The sizes of the errors that the predictive model of a stage made on it."""
        runs = self._stages[number].runs[0]
        if number not in self._models or not (runs := runs.take(runs.succeeded)):
            return USUAL_SIZES
        mean, deviation, *_ = self._models[number].predict(runs.points)
        return error_sizes((runs.values - mean) / np.where(deviation > 0, deviation, np.inf))

    def _take(self, model: int, runs: RunTable) -> None:
        runs = runs.take(runs.succeeded)
        if model:
            runs = RunTable(runs.points, self._to_high(runs.values))
        held = sum(map(len, self._training_runs.values()))
        if (room := self._learner.most_points - held) <= 0:
            return
        if self._latest:
            errors = np.abs(self._latest.predictor(runs.points)[0] - runs.values)
            is_news = (errors > self._negligible).any(axis=1)
            self.is_learning |= bool(is_news.any())
            runs = runs.take(is_news | (held + np.arange(len(is_news)) < ALWAYS_KEPT))
        if runs := runs.take(slice(room)):
            earlier = self._training_runs.get(model)
            self._training_runs[model] = RunTable.joined([earlier, runs]) if earlier else runs

    def _learn(self) -> PredictiveModel:
        high, low = self._training_runs[0], self._training_runs.get(self.low_model)
        predictive = self._learner.fit(high, low if self.low_model else None)
        agreement = self._learner.agreement
        if not self.low_model or len(high) < JUDGING_RUNS or agreement >= LEAST_CORRELATION:
            return predictive
        self.notes.append(
            f"{self._names[self.low_model]} was dropped after {len(high)} high-fidelity runs: "
            f"beyond the trend its correlation is only {agreement:.2f}."
        )
        self._training_runs, self.low_model = {0: high}, 0
        return self._learner.fit(high, None)

    def _choose_low_model(self, pilot: Sequence[Stage]) -> None:
        """Keep the model that agrees best with the high-fidelity one, where both were run."""
        high, scores, maps = pilot[0].runs[0], {}, {}
        for model, low in pilot[0].runs.items():
            count = min(len(low), len(high))
            (both,) = np.nonzero(low.succeeded[:count] & high.succeeded[:count])
            if model and len(both) > 2:
                cheap, dear = low.values[both], high.values[both]
                slope, correlation = regression(cheap, dear)
                varies = np.ptp(dear, axis=0) > 0
                scores[model] = float(np.abs(correlation[varies]).mean()) if varies.any() else 0.0
                maps[model] = cheap.mean(axis=0), slope, dear.mean(axis=0)
        best = max(scores, key=scores.__getitem__, default=0)
        if best and scores[best] >= LEAST_CORRELATION:
            self.low_model, self._map = best, maps[best]
        for model in sorted(pilot[0].runs.keys() - {0, self.low_model}):
            reason = f"at a correlation of {scores.get(model, 0):.2f}, it would mislead"
            reason = "another did better" if self.low_model else reason
            self.notes.append(f"{self._names[model]} was dropped after the pilot: {reason}.")

    def _to_high(self, values: NDArray) -> NDArray:
        centre, slope, level = self._map
        return level + slope * (values - centre)
