"""The examples of tail risk find the references of ``tests.benchmarks.tail_risk``."""

import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")


def test_rastrigin_by_both_methods_and_with_a_misleading_model():
    names = runpy.run_path(EXAMPLES / "rastrigin.py")
    assert names["bare"]["risk"].value == pytest.approx(18.879, rel=0.003)
    assert np.isnan(names["bare"]["risk"].rmse)
    for result in names["sampled"], names["result"]:
        assert result["risk"].value == pytest.approx(18.879, abs=4 * result["risk"].rmse)
    assert "was dropped" in names["result"].fallbacks[0]


@pytest.mark.parametrize(
    ("name", "truth", "share"),
    [("cross_in_tray", -9.998, 0.1), ("composite_plate", 5472, 0.012), ("t_joint", 245.4, 0.01)],
)
def test_example_finds_its_cvar(name, truth, share):
    result = runpy.run_path(EXAMPLES / f"{name}.py")["result"]
    assert result["risk"].value == pytest.approx(truth, rel=share)
