import chaospy as cp
import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq import RandomInput
from tests.inputs.observed import assert_moments, samples


def echo(default, units=None):
    """A component whose output is its input."""
    meta = {"val": np.array(default, dtype=float), "units": units}
    return om.ExecComp("y = x", x=meta, y=meta)


def moments(model, random, **options):
    statistics = {"mean": omuq.Mean("y"), "std": omuq.Std("y")}
    sobol = omuq.MonteCarlo("sobol")
    result = omuq.estimate(
        model, {"x": random}, statistics, estimator=sobol, budget=512, seed=0, **options
    )
    return result["mean"].value, result["std"].value


@pytest.mark.parametrize(
    "distribution",
    [stats.norm(5, 2), stats.Normal(mu=5, sigma=2)],
    ids=lambda given: type(given).__name__,
)
def test_scalar_distribution_draws_each_element_of_an_array_independently(distribution):
    declared = RandomInput(distribution, apply="add")
    values = samples({"x": declared}, design={"x": np.zeros((2, 3))})["x"]
    assert_moments(values, np.full((2, 3), 5), 2)
    correlations = np.corrcoef(values.reshape(-1, 6).T)
    np.testing.assert_allclose(correlations, np.eye(6), atol=4 / 64)


@pytest.mark.parametrize("normal", [stats.norm, lambda mu: stats.Normal(mu=mu, sigma=1)])
@pytest.mark.parametrize("means", [[1, 2, 3], [[10], [20]], [[1, 2, 3], [4, 5, 6]]])
def test_array_parameters_broadcast_onto_the_input(normal, means):
    declared = RandomInput(normal(np.array(means, dtype=float)), apply="add")
    values = samples({"x": declared}, design={"x": np.zeros((2, 3))})["x"]
    assert_moments(values, np.broadcast_to(means, (2, 3)), 1)
    assert len(np.unique(values)) == values.size


def test_flat_distribution_fills_a_matrix_row_by_row():
    joint = cp.J(*(cp.Normal(mean, 0.1) for mean in range(6)))
    mean, _ = moments(echo(np.zeros((2, 3))), joint)
    np.testing.assert_allclose(mean, [[0, 1, 2], [3, 4, 5]], atol=0.01)


@pytest.mark.parametrize(
    "indices", [1, -1, [0, 2], slice(1, None), np.array([True, False, True])], ids=str
)
def test_only_the_indexed_elements_are_random(indices):
    expected_mean, expected_std = np.array([1.0, 2.0, 3.0]), np.zeros(3)
    expected_mean[indices], expected_std[indices] = 10, 2
    mean, std = moments(echo([1, 2, 3]), RandomInput(stats.norm(10, 2), indices=indices))
    np.testing.assert_allclose(mean, expected_mean, rtol=0.01)
    np.testing.assert_allclose(std, expected_std, rtol=0.05)


def test_indices_keep_their_order_and_leave_the_design_elsewhere():
    declared = RandomInput(stats.norm([10, 20], 0.1), indices=([1, 0], [0, 1]))
    mean, _ = moments(echo(np.zeros((2, 2))), declared, design={"x": [[1, 2], [3, 4]]})
    np.testing.assert_allclose(mean, [[1, 20], [10, 4]], atol=0.01)


@pytest.mark.parametrize(
    ("units", "declared", "mean", "std"),
    [
        ("m", RandomInput(stats.norm(300, 10), units="cm"), 3, 0.1),
        ("degC", RandomInput(stats.norm(300, 2), units="K"), 26.85, 2),
        ("degC", RandomInput(stats.norm(212, 9), units="degF"), 100, 5),
        ("m", RandomInput(stats.norm(0, 10), units="mm", apply="add"), 4, 0.01),
        ("degC", RandomInput(stats.norm(9, 9), units="degF", apply="add"), 9, 5),
        ("m", RandomInput(stats.norm(1.5, 0.1), apply="scale"), 6, 0.4),
    ],
)
def test_draws_are_converted_and_act_on_the_default_value(units, declared, mean, std):
    found = moments(echo(4, units), declared)
    assert found[0] == pytest.approx(mean, abs=0.02 * std)
    assert found[1] == pytest.approx(std, rel=0.05)


@pytest.mark.parametrize(
    ("apply", "mean", "std"), [("add", [3, 6], 0.1), ("scale", [2, 5], [0.2, 0.5])]
)
def test_tolerance_acts_on_the_design(apply, mean, std):
    declared = RandomInput(stats.norm(1, 0.1), apply=apply)
    assert_moments(samples({"x": declared}, design={"x": [2.0, 5.0]})["x"], mean, std)


def test_whole_number_with_a_whole_tolerance_stays_whole():
    declared = RandomInput(stats.randint(-1, 2), apply="add")
    values = samples({"blades": declared}, design={"blades": 5})["blades"]
    assert values.dtype.kind == "i"
    assert set(values) == {4, 5, 6}


def test_several_declarations_share_one_input_and_follow_the_design_in_its_units():
    uq = omuq.EstimatorComp(
        model=echo([0, 0, 0], "m"), estimator=omuq.MonteCarlo("sobol"), budget=512, seed=0
    )
    uq.add_design_input("x", units="cm")
    uq.add_random_input("x", stats.norm(0, 30), units="mm", apply="add")
    uq.add_random_input("x", stats.norm(5, 0.04), units="m", indices=0)
    uq.add_statistic("mean", omuq.Mean("y"))
    uq.add_statistic("std", omuq.Std("y"))
    prob = om.Problem()
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup()
    prob.set_val("x", [1, 2, 3], units="m")
    prob.run_model()
    np.testing.assert_allclose(prob["mean"], [5, 2, 3], atol=0.002)
    np.testing.assert_allclose(prob["std"], [0.05, 0.03, 0.03], rtol=0.05)


NORMAL = stats.norm(0, 1)


@pytest.mark.parametrize(
    ("model", "declared", "design", "message"),
    [
        (echo([0, 0, 0]), stats.norm([0, 0], 1), {}, r"shape \(3,\).*shape \(2,\)"),
        (echo(0), stats.norm([0, 0], 1), {}, r"shape \(\).*shape \(2,\)"),
        (echo(np.zeros((2, 3))), stats.norm(np.zeros((3, 2))), {}, r"\(2, 3\).*\(3, 2\)"),
        (echo([0, 0]), RandomInput(NORMAL, indices=2), {}, r"do not fit its shape \(2,\)"),
        (echo([0, 0]), RandomInput(NORMAL, indices=slice(0.5)), {}, "do not fit"),
        (echo([0, 0]), RandomInput(NORMAL, indices=[0, 0]), {}, "each once"),
        (echo(0), RandomInput(NORMAL, apply="multiply"), {}, "'set', 'add' or 'scale'"),
        (echo(0), RandomInput(NORMAL, units="m"), {}, "has no units"),
        (echo(0, "m"), RandomInput(NORMAL, units="kg"), {}, "'kg' cannot be converted to 'm'"),
        (echo(0, "m"), RandomInput(NORMAL, units="metres"), {}, "not a unit"),
        (echo(0, "m"), RandomInput(NORMAL, units="m", apply="scale"), {}, "Leave `units` out"),
        (echo(0), NORMAL, {"x": 1}, "apply='add'"),
        (omuq.FunctionModel(lambda x: {}), RandomInput(NORMAL, apply="add"), {}, "design input"),
        (
            omuq.FunctionModel(lambda x: {}),
            RandomInput(NORMAL, apply="add"),
            {"x": "steel"},
            "not a number",
        ),
    ],
)
def test_declaration_that_does_not_fit_the_input_is_refused(model, declared, design, message):
    with pytest.raises((TypeError, ValueError), match=f"'x'.*{message}"):
        moments(model, declared, design=design)
