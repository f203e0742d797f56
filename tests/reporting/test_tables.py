import csv
import io
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.estimators.results.digits import with_error
from tests.reporting.pages import Page

NAMES = ["<script>alert(1)</script>", "=HYPERLINK(1)", "-2+3", "@x", " +1", 'a,"b"\nc']


def estimated(statistics, **options):
    model = omuq.FunctionModel(lambda u, x: {"y": u - x, "z": np.outer(u, [1, 1000])}, **VECTOR)
    options = {"budget": 400, "estimator": omuq.MonteCarlo(), "seed": 0} | options
    return omuq.estimate(model, {"u": stats.norm()}, statistics, design={"x": 5.0}, **options)


VECTOR = {"vectorized": True, "name": "<b>lever</b>"}


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1.23456, 0.0996, "1.23 ± 0.10"),
        (-0.0004, 0.21, "0.00 ± 0.21"),
        (123456.7, 2345, "123500 ± 2300"),
        (3, 2345, "0 ± 2300"),
        (1.23456e-9, 1.2e-12, "1.2346e-09 ± 1.2e-12"),
        (9.99999e9, 1.2e7, "1.0000e+10 ± 1.2e+07"),
        (1e9 + 0.123, 0.5, "1000000000.12 ± 0.50"),
        (1 / 3, 1e-300, "0.333333333333333 ± 1.0e-300"),
        (2.5, 0, "2.5 ± 0"),
        (1 / 3, math.nan, "0.333333 (error unknown)"),
        (math.inf, math.inf, "inf ± inf"),
    ],
)
def test_digits_end_at_the_second_of_the_error(value, error, text):
    assert with_error(value, error) == text


def test_terminal_and_notebook_show_each_element_to_its_own_error():
    result = estimated({"mean": omuq.Mean("z")})
    printed = [line.split() for line in str(result).splitlines()[2:4]]
    assert printed == Page(result._repr_html_()).tables[0][1:]
    assert [row[0] for row in printed] == ["mean[0]", "mean[1]"]
    # The errors are near 1 / 20 and 1000 / 20.
    value = result["mean"].value
    assert [row[1] for row in printed] == [f"{value[0]:.3f}", f"{value[1]:.0f}"]
    assert "400 of <b>lever</b>" in str(result)


def test_missed_tolerance_is_printed():
    with pytest.warns(omuq.AccuracyWarning):
        result = estimated({"mean": omuq.Mean("y")}, rmse=1e-6)
    assert "NOT converged" in str(result)


def test_dict_and_json_hold_every_digit():
    result = estimated({"mean": omuq.Mean("z"), "std": omuq.Std("y")})
    data = json.loads(result.to_json("result.json"))
    assert data == result.to_dict() == json.loads(Path("result.json").read_text("utf-8"))
    assert data["statistics"]["mean"]["value"] == result["mean"].value.tolist()
    assert data["statistics"]["std"]["interval"] == list(result["std"].interval())
    assert (data["design"], data["cost"], data["converged"]) == ({"x": 5.0}, 400, True)
    assert pickle.loads(pickle.dumps(result)).to_dict() == data


def test_unknown_error_is_null_in_json_and_never_zero():
    result = estimated({"mean": omuq.Mean("y")}, estimator=omuq.Collocation())
    assert json.loads(result.to_json())["statistics"]["mean"]["rmse"] is None
    assert str(result).splitlines()[2].split() == ["mean", "-5", "unknown"]


def test_names_stay_text_in_html_and_csv():
    result = estimated(dict.fromkeys(NAMES, omuq.Mean("y")))
    page = Page(result._repr_html_())
    assert "script" not in page.tags
    assert [row[0] for row in page.tables[0][1:-1]] == NAMES[:-1]
    rows = list(csv.reader(io.StringIO(result.to_csv())))[1:]
    assert [row[0] for row in rows] == [NAMES[0], *(f"'{n}" for n in NAMES[1:-1]), NAMES[-1]]
    assert float(rows[0][1]) == result[NAMES[0]].value < 0
