import pickle
import warnings

import chaospy
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from sklearn.linear_model import LinearRegression

import omuq

INPUTS = {"x": stats.uniform(np.full(3, -np.pi), 2 * np.pi)}
FIRST, SECOND, JOINT = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
TOTALS = np.array([FIRST + JOINT, SECOND, JOINT]) / (FIRST + SECOND + JOINT)


def ishigami(x):
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    return {"y": y, "plain": x * [0, 1, 1e-20] + [1e9, 0, 0]}


def train(outputs="y", seed=0, **options):
    model = omuq.FunctionModel(ishigami, vectorized=True)
    return omuq.train_surrogate(model, INPUTS, outputs, seed=seed, progress=False, **options)


@pytest.mark.parametrize("runs", [30, 60])
@pytest.mark.parametrize("seed", range(4))
def test_indices_are_right_or_warn(runs, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        totals = train(runs=runs, seed=seed).total_sobol_indices["y"]["x"]
    is_warned = omuq.AccuracyWarning in [warning.category for warning in caught]
    assert is_warned or totals == pytest.approx(TOTALS, abs=0.03)


@pytest.mark.parametrize("name", ["mean", "variance", "sobol_indices", "total_sobol_indices"])
def test_poor_surrogate_names_its_poor_output_and_the_remedy(name):
    trained = pickle.loads(pickle.dumps(train(["y", "plain"], runs=20)))
    with pytest.warns(omuq.AccuracyWarning, match=r"is [\d.]+ in 'y'\. Train it on more") as caught:
        getattr(trained, name)
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
def test_good_surrogate_raises_no_alarm_at_any_scale():
    trained = train(["y", "plain"], runs=120)
    assert trained.total_sobol_indices["y"]["x"] == pytest.approx(TOTALS, abs=0.01)
    assert trained.held_out_error["plain"] == pytest.approx([0, 0, 0], abs=1e-6)
    assert f"held-out error {trained.held_out_error['plain'].max():.2g} in 'plain'" in str(trained)


@pytest.mark.parametrize(
    "options",
    [
        {"surrogate": omuq.Kriging(), "runs": 40},
        {"surrogate": LinearRegression(), "runs": 100},
        {"surrogate": omuq.Taylor(), "test_runs": 100},
        {"surrogate": omuq.Collocation(), "test_runs": 100},
    ],
    ids=lambda options: type(options["surrogate"]).__name__,
)
def test_stated_error_is_that_on_new_points(options):
    trained, x = train(**options), np.random.default_rng(0).uniform(-np.pi, np.pi, (4000, 3))
    true = ishigami(x)["y"]
    error = np.sqrt(np.mean((trained.predict(x=x)["y"] - true) ** 2)) / true.std()
    assert 0.7 < trained.held_out_error["y"] / error < 1.4


def test_quadrature_pays_a_few_runs_for_its_check():
    rule = omuq.ChaosExpansion(3, fit="quadrature")
    checked, unchecked = train(surrogate=rule), train(surrogate=rule, test_runs=0)
    assert unchecked.cost < checked.cost <= 1.15 * unchecked.cost
    assert np.isnan(unchecked.held_out_error["y"])
    assert "not measured" in str(unchecked)
    with pytest.warns(omuq.AccuracyWarning):
        ax = omuq.plot_sobol_indices(checked, ax=Figure().subplots())
    assert "held-out" in ax.get_title("left") + ax.get_title()


@pytest.mark.parametrize("test_runs", [0, None])
def test_stored_training_replays_with_the_check_that_it_had(test_runs):
    options = {"surrogate": omuq.ChaosExpansion(3, fit="quadrature"), "store": "runs.db"}
    assert str(train(test_runs=test_runs, **options)) == str(train(**options))


def test_failed_test_runs_do_not_stop_a_training():
    model = omuq.FunctionModel(lambda a: {"y": a if abs(a) < 1 else np.nan})
    options = {"surrogate": omuq.Taylor(), "test_runs": 20, "seed": 0}
    with pytest.warns(omuq.FailureWarning):
        trained = omuq.train_surrogate(model, {"a": stats.norm()}, "y", **options)
    assert trained.held_out_error["y"] < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 30, "test_runs": 8}, "Leave `test_runs` out"),
        ({"surrogate": omuq.Taylor(), "test_runs": 1}, "from 2 on"),
    ],
)
def test_wrong_test_runs_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        train(**options)


def test_surrogate_under_a_chaospy_copula_can_be_pickled():
    joint = chaospy.Clayton(chaospy.J(chaospy.Uniform(), chaospy.Uniform(1, 2)), 2)
    model = omuq.FunctionModel(lambda a, b: {"y": a + b})
    trained = omuq.train_surrogate(model, {("a", "b"): joint}, "y", runs=12, seed=0)
    assert pickle.loads(pickle.dumps(trained)).mean["y"] == pytest.approx(2, abs=1e-4)


def test_sampling_a_poor_surrogate_warns():
    study = omuq.FunctionModel(ishigami, vectorized=True), INPUTS, {"std": omuq.Std("y")}
    with pytest.warns(omuq.AccuracyWarning, match="held-out error is .* Raise the budget"):
        result = omuq.estimate(*study, estimator=omuq.SurrogateSampling(), budget=30, seed=0)
    assert result.details["held_out_error"] > 0.5
