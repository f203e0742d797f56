"""The runs at a step correct the statistics there, but only by more than their own noise."""

import numpy as np
import pytest

from omuq.estimators.local.correction import Residuals
from omuq.estimators.local.iterate_correction import IterateCorrection
from omuq.estimators.local.response import Placed

STEPS = np.array([[0.0, 0.0], [1.0, 1.0]])


def corrected_at_steps(biases, noise, corrected=0.0):
    """Twelve runs at each step, and single runs with a wild residual about them."""
    random = np.random.default_rng(0)
    points = [*STEPS, *random.uniform(-1, 2, (10, 2))]
    rows = [random.normal(bias, noise, (12, 1)) for bias in biases] + 10 * [np.array([[50.0]])]
    placed = [Placed(None, point, 0.0) for point in points]
    found = [Residuals(each, np.zeros(len(each))) for each in rows]
    return IterateCorrection(placed, found, lambda point: np.array([corrected]))


def test_offsets_are_met_at_the_steps_and_blended_between():
    held = corrected_at_steps([1.0, -3.0], noise=0.01)
    offsets = [held.offset(point).item() for point in (*STEPS, STEPS.mean(axis=0))]
    assert offsets == pytest.approx([1, -3, -1], abs=0.01)


def test_correction_already_made_is_not_made_again():
    held = corrected_at_steps([1.0, -3.0], noise=0.01, corrected=0.5)
    assert held.offset(STEPS[0]) == pytest.approx(0.5, abs=0.01)


def test_noise_gives_no_offset():
    assert corrected_at_steps([0.0, 0.0], noise=1.0).offset(STEPS[0]) == 0
