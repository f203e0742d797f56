"""A surrogate of a model's earlier runs, by its inputs as the model gets them."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.prior_runs import PriorRuns
from ..statistics.scaling import deviation
from .base import Fitted, ModelEvaluator, Surrogate
from .jackknifed.choice import Trainer
from .jackknifed.ensemble import FOLDS, TrainingRuns, misfit
from .layout import Layout
from .ready import Chunked
from .variables import Variables

#: New runs bear it out if they stray by at most so many of its held-out errors, and besides by this
#: share of the earlier runs' scatter.
STRAYING, NEGLIGIBLE = 4.0, 1e-3
#: It vouches for the model only if its held-out errors are under this share of the scatter.
CLOSE = 0.1
#: The runs that it learns from, which are those nearest the design.
MOST_RUNS = 3000


class Prior(Surrogate):
    """It owes nothing to the study's samples. ``design`` names the inputs that are not random."""

    _learns = False

    def __init__(self, runs: PriorRuns, design: set[str], first: Mapping[str, Any]) -> None:
        self.runs, self._first = runs, first
        table = np.hstack([*runs.inputs.values()])
        self._varies = np.ptp(table, axis=0) > 0
        self._middle, self._units = table.mean(axis=0)[self._varies], deviation(table)[self._varies]
        sizes = [own.shape[1] for own in runs.inputs.values()]
        self._is_design = np.repeat([name in design for name in runs.inputs], sizes)[self._varies]
        values = np.hstack([runs.outputs[name] for name in sorted(runs.outputs)])
        scatter = deviation(values)
        self._scatter = np.where(scatter > 0, scatter, 1.0)
        self._points, self._values = self._standard(table), values / self._scatter

    def __repr__(self) -> str:
        return "prior_runs"

    @property
    def _key(self) -> Hashable:
        return id(self)

    @property
    def is_close(self) -> bool:
        """Whether it predicts the earlier runs that it has not seen."""
        return bool((self._fit[1] <= CLOSE).all())

    def predict(self, design: Mapping[str, Any], random: Mapping[str, NDArray]) -> NDArray:
        """The outputs in the model's units, one row a sample."""
        return self._fit[0].predict(self._coordinates(design, random)) * self._scatter

    def is_borne_out(
        self, design: Mapping[str, Any], random: Mapping[str, NDArray], values: NDArray
    ) -> bool:
        """Whether new runs agree with it, as far as they lie among the earlier ones."""
        points = self._coordinates(design, random)
        inside = ((self._points.min(0) <= points) & (points <= self._points.max(0))).all(axis=1)
        rows = ~np.isnan(values[:, 0]) & (inside if inside.any() else True)
        if values.shape[1] != len(self._scatter) or not rows.any():
            return False
        misses = self._fit[0].predict(points[rows]) - values[rows] / self._scatter
        return bool((np.hypot.reduce(misses) / np.sqrt(rows.sum()) <= self._allowed).all())

    def check_width(self, width: int) -> None:
        """Refuse a table whose rows do not have as many outputs as the model gives."""
        if width != len(self._scatter):
            raise ValueError(
                f"`prior_runs` has {len(self._scatter)} output values in a row, and the model "
                f"gives {width}."
            )

    def _check_evaluator(self, variables: Variables, evaluator: ModelEvaluator) -> None:
        return

    def _place(self, variables: Variables, evaluator: ModelEvaluator) -> Fitted:
        layout: Layout = evaluator.layout
        self.check_width(layout.width)
        return Chunked(lambda at: self.predict(evaluator.design, evaluator.inputs(at)), layout)

    @property
    def _allowed(self) -> NDArray:
        return STRAYING * self._fit[1] + NEGLIGIBLE

    @functools.cached_property
    def _fit(self) -> tuple[Any, NDArray]:
        """The ensemble, and its held-out error over the scatter."""
        count, own = len(self._points), self._is_design
        here = self._coordinates(self._first, {}, 1)
        gaps = np.nan_to_num(self._points - here)[:, own]
        rows = np.argsort(np.square(gaps).sum(axis=1), kind="stable")[:MOST_RUNS]
        folds, distances = np.arange(min(count, MOST_RUNS)) % FOLDS, np.zeros(len(rows))
        runs = TrainingRuns(
            self._points[rows], self._values[rows], folds=folds, distances=distances
        )
        trainer = Trainer()
        # Each fit tries one more power of the outputs.
        for _ in range(2):
            ensemble = trainer.fit(runs, own, np.ones(len(own)), tune=True)
        return ensemble, np.sqrt(misfit(ensemble, runs))

    def _coordinates(
        self, design: Mapping[str, Any], random: Mapping[str, NDArray], count: int = 0
    ) -> NDArray:
        count, columns = count or len(next(iter(random.values()))), []
        for name, own in self.runs.inputs.items():
            rows = random[name] if name in random else [design.get(name, np.nan)]
            rows = np.asarray(rows, dtype=float).reshape(len(rows), -1)
            columns.append(np.broadcast_to(rows, (count, own.shape[1])))
        return self._standard(np.hstack(columns))

    def _standard(self, table: NDArray) -> NDArray:
        return np.asarray((table[:, self._varies] - self._middle) / self._units)
