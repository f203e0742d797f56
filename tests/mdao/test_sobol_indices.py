"""Sobol' indices with errors, against closed forms."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.benchmarks.models.sobol_indices import CASES, estimated

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")
NORMALS = {name: stats.norm() for name in "abc"}


def test_ishigami_takes_a_few_hundred_runs():
    function, marginals, truth = CASES["Ishigami"]
    values, rmses, cost = estimated(function, marginals, rmse=0.01, seed=0)
    assert np.all(abs(values - truth) < 4 * rmses)
    assert rmses.max() <= 0.01
    assert cost <= 512


@pytest.mark.slow
def test_the_error_is_true_in_too_many_inputs_for_a_surrogate():
    model = omuq.FunctionModel(lambda a, u: {"y": 1e6 + a + u.sum(axis=1) / 10}, vectorized=True)
    inputs = {"a": stats.norm(), "u": stats.norm(np.zeros(200))}
    found = [
        omuq.sobol_indices(model, inputs, "y", rmse=0.08, seed=n).first["a"] for n in range(25)
    ]
    errors, rmses = np.transpose([(own.value - 1 / 3, own.rmse) for own in found])
    assert 0.7 < np.linalg.norm(errors) / np.linalg.norm(rmses) < 1.25


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_groups_dependent_inputs_and_array_outputs(scale, tmp_path):
    model = om.ExecComp(
        "y = k * (a + b) + 2 * s * (c + d)",
        y=np.zeros(2),
        k=scale * np.array([1.0, 0]),
        s=scale * 1.0,
    )
    inputs = {
        ("a", "b"): omuq.GaussianCopula([stats.norm()] * 2, 0.5),
        "c": stats.norm(),
        "d": stats.norm(),
    }
    options = {"groups": {"rest": ["c", "d"]}, "seed": 0, "store": tmp_path / "runs.db"}
    found = omuq.sobol_indices(model, inputs, "y", **options)
    assert found.first["a, b"].value == pytest.approx([3 / 11, 0], abs=0.03)
    assert found.total["rest"].value == pytest.approx([8 / 11, 1], abs=0.03)
    assert "a, b" in str(found)
    with omuq.Store(tmp_path / "runs.db") as store:
        assert len(store.runs().outputs["y"]) == found.cost


def test_a_budget_is_kept_and_a_missed_tolerance_told():
    model = omuq.FunctionModel(lambda a, b, c: {"y": np.sign(a * b) + c}, vectorized=True)
    with pytest.warns(omuq.AccuracyWarning, match="above the tolerance"):
        found = omuq.sobol_indices(model, NORMALS, "y", rmse=0.001, budget=400, seed=0)
    assert found.cost <= 400
    assert not found.converged


def test_a_constant_has_no_indices():
    model = omuq.FunctionModel(lambda a, b, c: {"y": 2 + 0 * a}, vectorized=True)
    with pytest.warns(omuq.AccuracyWarning, match="does not vary"):
        assert omuq.sobol_indices(model, NORMALS, "y", seed=0).cost < 300


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"groups": {"g": ["a", "c"]}}, "splits the dependent"),
        ({"groups": {"g": ["cc"]}}, "no random input"),
        ({"groups": ["a"]}, "must be a dict"),
        ({"budget": 20}, "at least 128"),
        ({"rmse": 2}, "between 0 and 1"),
        ({"sed": 0}, "seed"),
    ],
)
def test_a_mistake_is_named_before_any_run(options, told):
    model = omuq.FunctionModel(lambda a, b, c: pytest.fail("it ran"))
    inputs = {("a", "b"): omuq.GaussianCopula([stats.norm()] * 2, 0.5), "c": stats.norm()}
    with pytest.raises((TypeError, ValueError), match=told):
        omuq.sobol_indices(model, inputs, "y", **options)


def test_a_cheap_model_saves_runs_where_no_surrogate_can():
    def rough(a, b, c):
        return {"y": np.sin(300 * a) + 2 * np.sin(300 * b) + 0 * c}

    fine = omuq.FunctionModel(rough, vectorized=True, name="fine")
    cheap = [omuq.FunctionModel(rough, vectorized=True, name="cheap", cost=0.01)]
    alone, helped = (
        omuq.sobol_indices(fine, NORMALS, "y", rmse=0.04, seed=0, low_fidelity=own)
        for own in ((), cheap)
    )
    assert helped.total["b"].value == pytest.approx(0.8, abs=4 * helped.total["b"].rmse)
    assert helped.cost < alone.cost / 2


def test_gradients_screen_many_inputs():
    weights = {f"u{n}": 1.0 if n < 2 else 0.01 for n in range(30)}
    model = om.ExecComp("y = " + " + ".join(f"{w} * sin({name})" for name, w in weights.items()))
    found = omuq.sobol_indices(model, dict.fromkeys(weights, stats.norm(0, 0.5)), "y", seed=0)
    values = [own.value for own in found.total.values()]
    assert values == pytest.approx([0.5] * 2 + [0] * 28, abs=0.05)
    assert found.cost < 32 * 32
