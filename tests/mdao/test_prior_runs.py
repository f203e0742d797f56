"""Runs that were paid for before a study."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.benchmarks.models.knowledge import (
    SLOW,
    cantilever_estimate,
    cantilever_runs,
    valley_runs,
    valley_search,
)
from tests.mdao.drivers.driver_studies import true_cantilever_margins

TRUTH = true_cantilever_margins(2.5, 3.8)[0]


def test_they_halve_an_estimate_and_bad_rows_are_counted():
    table = {k: np.append(own, own[:5]) for k, own in cantilever_runs(200, 0).items()}
    table["stress_margin"][10:13] = np.nan
    result = cantilever_estimate(table, 0)
    assert result.cost <= cantilever_estimate(None, 0).cost / 2
    assert result["m"].value == pytest.approx(TRUTH, abs=4 * result["m"].rmse)
    assert result.details["prior_runs"] == {"cantilever": {"used": 197, "failed": 3, "repeated": 5}}


def test_those_of_an_outdated_model_bias_nothing():
    result = cantilever_estimate(cantilever_runs(200, 0, stiffening=1.2), 0)
    assert result["m"].value == pytest.approx(TRUTH, abs=4 * result["m"].rmse)
    assert any("disagrees with its prior_runs" in note for note in result.fallbacks)


def test_they_halve_a_search():
    (_, _, alone), (success, gap, cost) = (
        valley_search(own, 0) for own in (None, valley_runs(200, 0))
    )
    assert success
    assert gap < 1
    assert cost <= 0.6 * alone


def test_a_case_file_gives_its_units(tmp_path):
    def spring(units, factor):
        return om.ExecComp(f"y = {factor} * f**2", f={"units": units}, y={"units": "m"})

    cases = [[("f", value)] for value in np.linspace(0.5, 1.5, 40)]
    prob = om.Problem(driver=om.DOEDriver(cases), reports=False)
    prob.model.add_subsystem("spring", spring("kN", 1.0), promotes=["*"])
    prob.model.add_design_var("f")
    prob.model.add_objective("y")
    prob.driver.add_recorder(om.SqliteRecorder(path := tmp_path / "doe.sql"))
    prob.setup().run_driver()
    prob.cleanup()
    model = omuq.SystemModel(spring("N", 1e-6), prior_runs=path)
    inputs, mean = {"f": stats.uniform(600, 800)}, {"m": omuq.Mean("y")}
    result = omuq.estimate(model, inputs, mean, estimator=SLOW, rmse=0.005, seed=0)
    assert result["m"].value == pytest.approx(1 + 0.8**2 / 12, abs=1e-3)
    assert result.cost < 30


def test_a_missing_column_is_named_before_any_run():
    model = omuq.FunctionModel(lambda u: pytest.fail("it ran"), prior_runs={"u": [1.0], "z": [2.0]})
    with pytest.raises(ValueError, match="no column 'y'"):
        omuq.estimate(model, {"u": stats.norm()}, {"m": omuq.Mean("y")}, rmse=0.1)
