"""The two ways to make a predictive model: the default Kriging, and a surrogate of the user's."""

import functools

import numpy as np
from numpy.typing import NDArray

from ...models.run_table import RunTable
from ...surrogates.base import Fitted, Surrogate
from ...surrogates.correlation import regression
from ...surrogates.cross_validation import cross_validation
from ...surrogates.gp.chosen_kriging import ChosenProcess
from ...surrogates.gp.gaussian_process import GaussianProcess
from ...surrogates.gp.kriging import FittedKriging
from ...surrogates.variables import Variables
from .predictive_model import Calibration, PredictiveModel

#: The runs that tune the length scales, and the folds that measure a user's surrogate. Both are
#: design choices, as are the ``most_points`` below: more give a better fit, and take longer.
TUNING_POINTS, FOLDS = 200, 4


class CoKriging:
    """One process through the runs of both models, with the fidelity as one more input.

    The length scale of that input is fitted like any other, so runs that mislead lose their say.
    """

    most_points = 640

    def __init__(self, variables: Variables) -> None:
        self._labels, self._optima = variables.labels, dict[str, NDArray]()
        self._width = 0
        #: The correlation of the two models' departures from the trend, in the last fit.
        self.agreement = 1.0

    def fit(self, high: RunTable, low: RunTable | None) -> PredictiveModel:
        """Learn from runs. The low-fidelity values are on the scale of the others."""
        points, values = high.points, high.values
        if low:
            points = np.vstack([_marked(points, 0), _marked(low.points, 1)])
            values = np.vstack([values, low.values])
        starts = self._optima if points.shape[1] == self._width else None
        process = ChosenProcess(
            points, values, starts, marked=bool(low), tuning_points=TUNING_POINTS
        )
        self._optima, self._width = process.optima, points.shape[1]
        details = process.describe(self._labels)
        if not low:
            return PredictiveModel(process.predict_with_variance, _calibration(process), details)
        self.agreement = process.agreement
        calibration = _calibration(process, marked=True)
        return PredictiveModel(
            lambda at: process.predict_with_variance(_marked(at, 0)), calibration, details
        )


class Corrected:
    """A surrogate of what a multiple of a cheaper function leaves unexplained.

    That function is ``base``, or else the same kind of surrogate of the low-fidelity runs.
    """

    agreement = 1.0

    def __init__(self, variables: Variables, surrogate: Surrogate, base: Fitted | None) -> None:
        self._train, self._base = functools.partial(surrogate._train, variables), base
        self.most_points = min(surrogate._most_points, 2048)

    def fit(self, high: RunTable, low: RunTable | None) -> PredictiveModel:
        """Learn from runs."""
        points, values, base = high.points, high.values, self._base
        if low and base is None:
            base = self._train(low.points, low.values)
        slope = np.zeros(values.shape[1])
        if base:
            cheap = base.predict(points)
            slope = regression(cheap, values)[0]
            values = values - slope * cheap
        fitted = self._train(points, values)
        process = fitted.process if isinstance(fitted, FittedKriging) else None
        if process and not np.isfinite(process.predict_with_variance(points[:1])[1]).all():
            process = None

        def predictor(at: NDArray) -> tuple[NDArray, NDArray]:
            mean, variance = process.predict_with_variance(at) if process else (None, np.ones(1))
            mean = fitted.predict(at) if mean is None else mean
            mean = mean + slope * base.predict(at) if base else mean
            # A surrogate that breaks down somewhere is a poor control there, and no more.
            return np.where(np.isfinite(mean), mean, high.values[0]), variance

        calibration = _calibration(process) if process else self._by_folds(points, values)
        return PredictiveModel(
            predictor, calibration, {**(base.details if base else {}), **fitted.details}
        )

    def _by_folds(self, points: NDArray, values: NDArray) -> Calibration:
        errors = cross_validation(self._train, RunTable(points, values), FOLDS)[1] - values
        return Calibration(points, np.where(np.isfinite(errors), errors, values.std(axis=0)) ** 2)


def _marked(points: NDArray, fidelity: int) -> NDArray:
    return np.column_stack([points, np.full(len(points), fidelity)])


def _calibration(process: GaussianProcess, *, marked: bool = False) -> Calibration:
    sites, ratios, lengths = process.points, process.leave_one_out() ** 2, process.lengths
    if marked:
        high = sites[:, -1] == 0
        sites, ratios, lengths = sites[high, :-1], ratios[high], lengths[:-1]
    return Calibration(sites, ratios, lengths)
