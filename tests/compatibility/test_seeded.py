"""A change that is meant to move no number moves none."""

import math

import pytest

from tests.compatibility.files import assert_close, read_table
from tests.compatibility.seeded import CASES, FILE, outcome, rounding

RECORDED = read_table(FILE)
NOTE = (
    "A seeded result has moved. If the change is meant to move it, record the results again with "
    "`python -m tests.compatibility.seeded`, and commit seeded.json."
)


@pytest.mark.parametrize("name", CASES)
def test_seeded_result_is_the_recorded_one(name):
    found, recorded = outcome(name), RECORDED[name]
    if rounding() == RECORDED["rounding"]:
        assert_close(found, recorded, 1e-6, NOTE)
    for statistic, (value, rmse) in recorded["estimates"].items():
        new_value, new_rmse = found["estimates"][statistic]
        assert new_value == pytest.approx(value, abs=4 * math.hypot(rmse, new_rmse)), NOTE
