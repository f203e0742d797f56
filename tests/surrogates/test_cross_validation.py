"""Fits that lack a fold, the jackknife, and interpolation by inverse distance."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from omuq.models.run_table import RunTable
from omuq.surrogates.base import Fitted
from omuq.surrogates.cross_validation import cross_validation, jackknife_variance
from omuq.surrogates.jackknifed.ensemble import FOLDS, TrainingRuns, held_out, jackknife_replicate
from omuq.surrogates.jackknifed.kriging import LocalKriging
from omuq.surrogates.shepard import Shepard

POINTS = np.random.default_rng(0).normal(size=(40, 2))
VALUES = np.column_stack([5 + np.sin(POINTS.sum(axis=1)), 100 * POINTS[:, 0] ** 2])
LENGTHS, NUGGET = np.array([0.8, 1.3]), 1e-3


class Average(Fitted):
    def __init__(self, points, values):
        self.mean = values.mean(axis=0)

    def predict(self, points):
        return np.tile(self.mean, (len(points), 1))


def local_kriging():
    folds = np.arange(len(POINTS)) % FOLDS
    runs = TrainingRuns(POINTS, VALUES, folds=folds, distances=np.zeros(len(folds)))
    return LocalKriging(runs, (LENGTHS, NUGGET), tune=False), folds


def universal_kriging(points, values, at):
    """By the bordered system of the textbooks, with a linear trend."""

    def rows(x):
        near = np.exp(-cdist(x / LENGTHS, points / LENGTHS, "sqeuclidean") / 2)
        return np.column_stack([near, np.ones(len(x)), x])

    top = rows(points) + NUGGET * np.eye(len(points), len(points) + 3)
    system = np.vstack([top, np.pad(top[:, -3:].T, [(0, 0), (0, 3)])])
    return rows(at) @ np.linalg.solve(system, np.pad(values, [(0, 3), (0, 0)]))


def test_jackknife_of_a_mean_is_its_usual_variance():
    fits, predicted = cross_validation(Average, RunTable(POINTS, VALUES), len(POINTS))
    assert predicted == pytest.approx((VALUES.sum(axis=0) - VALUES) / 39)
    variance = jackknife_variance([fit.mean for fit in fits])
    assert variance == pytest.approx(VALUES.var(axis=0, ddof=1) / 40)


def test_no_fold_is_fitted_once_enough_runs_are_held_out():
    fits, predicted = cross_validation(Average, RunTable(POINTS, VALUES), 10, enough=7)
    assert len(fits) == 2
    assert np.flatnonzero(np.isfinite(predicted[:, 0])).tolist() == [0, 1, 10, 11, 20, 21, 30, 31]


def test_kriging_without_a_fold_is_the_fit_to_the_other_folds():
    kriging, folds = local_kriging()
    predicted = held_out(kriging, POINTS, folds)
    for own in folds == np.arange(FOLDS)[:, None]:
        expected = universal_kriging(POINTS[~own], VALUES[~own], POINTS[own])
        assert predicted[own] == pytest.approx(expected, rel=1e-7)


def test_kriging_about_a_design_is_its_prediction_at_each_offset():
    kriging, _ = local_kriging()
    offsets, point, mix = POINTS * [0, 1], np.array([0.4, -0.2]), jackknife_replicate(3)
    assert kriging.sheet(offsets)(point, mix) == pytest.approx(
        kriging.predict(point + offsets, mix)
    )


@pytest.mark.parametrize("power", [2, 3])
def test_shepard_weighs_each_site_by_a_power_of_its_distance(power):
    at = POINTS[:5] + 0.3
    weights = (cdist(at / LENGTHS, POINTS / LENGTHS, "sqeuclidean") + 0.01) ** -power
    expected = weights @ VALUES / weights.sum(axis=1, keepdims=True)
    assert Shepard(POINTS, VALUES, LENGTHS, power, 0.01)(at) == pytest.approx(expected)
