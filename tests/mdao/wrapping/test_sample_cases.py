"""Samples as the cases of an OpenMDAO recorder."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

pytestmark = pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning", "error:All-NaN")


def recorded(function, **options):
    recorder = om.SqliteRecorder("./samples.sql")
    options |= {"estimator": omuq.MonteCarlo(), "budget": 30, "seed": 0, "on_failure": "skip"}
    model, statistics = omuq.FunctionModel(function), {"mean": omuq.Mean("x")}
    with pytest.warns(omuq.FailureWarning):
        result = omuq.estimate(
            model, {"u": stats.uniform()}, statistics, sample_recorder=recorder, **options
        )
    return result, om.CaseReader("samples.sql").get_cases()


def pair(u):
    if u > 0.8:
        raise om.AnalysisError("too large")
    return {"x": [u, 2 * u]}


@pytest.mark.parametrize("workers", [None, 2])
def test_each_sample_is_a_case_and_a_failed_one_says_why(workers):
    result, cases = recorded(pair, workers=workers)
    assert len(cases) == 30
    assert [case.success for case in cases] == [case["u"].item() <= 0.8 for case in cases]
    assert all("too large" in case.msg for case in cases if not case.success)
    assert np.nanmean([case["x"] for case in cases], axis=0) == pytest.approx(result["mean"].value)


def test_failures_before_a_function_has_shown_its_shapes_are_cases_too():
    calls = []

    def slow_to_start(u):
        calls.append(u)
        return pair(1.0 if len(calls) < 3 else u)

    _, cases = recorded(slow_to_start)
    assert [case["u"].item() for case in cases] == calls
