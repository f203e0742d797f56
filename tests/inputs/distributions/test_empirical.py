import copy
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import omuq
from omuq.inputs.distributions.marginals import as_marginal
from tests.inputs.observed import samples

LOADS = [3.5, 1.0, 2.0, 2.0, 9.0]


class Series:
    """What NumPy sees of a pandas Series."""

    def __init__(self, entries, dtype=None):
        self.entries = np.array(entries, dtype)

    def __array__(self, dtype=None, copy=None):
        return self.entries.astype(dtype or self.entries.dtype)


def fingerprint(rows):
    return as_marginal(omuq.Empirical(rows)).fingerprint()


def test_each_observation_is_drawn_equally_often():
    drawn = as_marginal(omuq.Empirical(LOADS)).draw(np.random.default_rng(0), (20_000, 2))
    values, counts = np.unique(drawn, return_counts=True)
    assert values.tolist() == [1.0, 2.0, 3.5, 9.0]
    np.testing.assert_allclose(counts / drawn.size, [0.2, 0.4, 0.2, 0.2], atol=0.01)
    assert abs(np.corrcoef(drawn.T)[0, 1]) < 0.03


def test_quantile_inverts_the_distribution_function():
    rows = np.random.default_rng(1).normal(size=49)
    data, levels = omuq.Empirical(rows), np.r_[0, np.random.default_rng(2).random(200), 1]
    assert np.array_equal(data.ppf(levels), np.quantile(rows, levels, method="inverted_cdf"))
    assert np.array_equal(data.ppf(data.cdf(rows)), rows)
    assert data.cdf([rows.min() - 1, rows.max()]).tolist() == [0, 1]


@pytest.mark.parametrize("sampler", ["random", "sobol"])
def test_estimate_takes_data_as_a_distribution(sampler):
    result = omuq.estimate(
        omuq.FunctionModel(lambda load: {"y": load**2}, vectorized=True),
        {"load": omuq.Empirical(LOADS)},
        {"mean": omuq.Mean("y")},
        estimator=omuq.MonteCarlo(sampler=sampler),
        budget=4000,
        seed=0,
    )
    assert abs(result["mean"].value - np.mean(np.square(LOADS))) < 4 * result["mean"].rmse


@pytest.mark.parametrize(
    "rows",
    [tuple(LOADS), LOADS[::-1], np.array(LOADS)[:, None], Series(LOADS), Series(LOADS, object)],
)
def test_the_same_observations_have_the_same_fingerprint(rows):
    assert fingerprint(rows) == fingerprint(LOADS)


def test_one_changed_observation_among_many_changes_the_fingerprint():
    rows = np.arange(10_000.0)
    assert fingerprint(rows) != fingerprint(np.where(rows == 4321, 4321.5, rows))


def test_data_are_copied_and_survive_pickling():
    rows = np.array(LOADS)
    data = omuq.Empirical(rows)
    rows[:] = 0
    for twin in data, pickle.loads(pickle.dumps(data)), copy.deepcopy(data):
        assert twin.rows.tolist() == sorted(LOADS)
        assert not twin.rows.flags.writeable


@pytest.mark.parametrize(
    ("rows", "error", "message"),
    [
        ([], ValueError, "is empty"),
        ([1.0, np.nan, np.inf], ValueError, "gaps .* 2 of its 3 rows, first in row 1"),
        ([1.0, 2.0, None], ValueError, "gaps .* first in row 2"),
        (np.ma.masked_equal([1, -99, 3], -99), ValueError, "gaps .* first in row 1"),
        ([1.0, "n/a"], TypeError, "row 1 is the text 'n/a'"),
        (Series(["1.5", "2.5"], object), TypeError, "row 0 is the text '1.5'"),
        ([1.0, 2j], TypeError, "row 1 .* not a real number"),
        (np.array([1], "datetime64[ns]"), TypeError, "row 0 .* not a real number"),
        (np.ones((5, 2, 2)), ValueError, r"shape \(5, 2, 2\)"),
        ([[1.0, 2.0], [3.0, np.nan]], ValueError, "column 1 has gaps .* first in row 1"),
        ([[1.0, 2.0], ["low", 4.0]], TypeError, "row 1 of column 0 is the text 'low'"),
        (np.ma.masked_equal([[1, 2], [3, -99]], -99), ValueError, "column 1 has gaps"),
        (pd.DataFrame({"a": [1, None], "b": "x"}), ValueError, "column 'a' has gaps"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), ValueError, "two columns are named 'a'"),
        ({"a": [1, 2], "b": [1]}, ValueError, "unequal lengths"),
        ([[1.0], [2.0, 3.0]], ValueError, "ragged"),
        ("loads.csv", TypeError, "must be an array, a list or a Series"),
        (3.0, TypeError, "must be an array, a list or a Series"),
    ],
)
def test_unusable_data_are_refused(rows, error, message):
    with pytest.raises(error, match=f"Empirical: .*{message}"):
        omuq.Empirical(rows)


WIND = {"speed": [5.0, 8.0, 11.0], "angle": [0.0, 90.0, 180.0]}
SPARE = {
    "site": ["north", "south", "north"],
    "day": pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03"]),
    "gust": [1.0, None, 2.0],
    "flag": pd.array([1, None, 0], dtype="Int64"),
}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, [4, 3, 1]) for name in ("weight", "Weights", "probability", "FREQ", "counts")),
        *((name, [4, 3, 1]) for name in ("sample_weight", "relativeFrequency", "prob (%)")),
        ("p", [0.5, 0.3, 0.2]),
    ],
)
def test_ignored_column_of_weights_is_named(name, values):
    with pytest.warns(UserWarning, match=f"column '{re.escape(name)}' that is ignored"):
        samples({("speed", "angle"): omuq.Empirical(WIND | {name: values})}, count=16)


@pytest.mark.filterwarnings("error", "ignore:output 'y' of record did not change")
@pytest.mark.parametrize("copied", [lambda data: data, copy.deepcopy])
@pytest.mark.parametrize("names", [("speed", "angle"), ("speed", "weight")])
def test_spare_columns_are_no_fault_and_an_input_may_be_a_weight(names, copied):
    table = dict(zip(names, WIND.values(), strict=True))
    spare = SPARE | {"country": [1, 2, 3], "count": [2, 2, 2]}
    drawn = samples({names: copied(omuq.Empirical(pd.DataFrame(table | spare)))}, count=64)
    plain = samples({names: omuq.Empirical(table)}, count=64)
    assert all(np.array_equal(drawn[name], plain[name]) for name in names)


def test_only_column_of_numbers_goes_to_the_input_of_its_name():
    data = omuq.Empirical({"speed": WIND["speed"]} | SPARE)
    assert set(samples({"speed": data}, count=64)["speed"]) == set(WIND["speed"])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("speed", "gust"), "column 'gust' has gaps"),
        (("speed", "flag"), "column 'flag' has gaps"),
        ("gust", "column 'gust' has gaps"),
        ("all_columns", "column 'site' is the text 'north'"),
    ],
)
def test_unusable_column_is_refused_if_an_input_takes_it(names, message):
    data = pickle.loads(pickle.dumps(omuq.Empirical(pd.DataFrame(WIND | SPARE))))
    with pytest.raises((TypeError, ValueError), match=f"random input.* {message}"):
        samples({names: data})


def test_bare_data_are_pointed_to_empirical():
    with pytest.raises(TypeError, match=r"random input 'load' .* omuq.Empirical\(rows\)"):
        omuq.estimate(
            omuq.FunctionModel(lambda load: {"y": load}),
            {"load": LOADS},
            {"mean": omuq.Mean("y")},
            budget=100,
        )
