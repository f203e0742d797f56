"""Drivers at a steep kink across a gentle slope."""

import numpy as np
import openmdao.api as om
import pytest

import omuq
from tests.benchmarks.ridges import drawn, shortfall, study
from tests.mdao.drivers.learning_studies import estimator, problem


@pytest.mark.parametrize("kind", ["sloping", "scatter", "limit"])
def test_the_trust_region_follows_a_ridge_in_three_variables(kind):
    prob = study(ridge := drawn(7, kind, 3), omuq.TrustRegionDriver())
    assert prob.run_driver().success
    assert shortfall(ridge, prob["x"]) < 2
    assert prob.model.uq.total_cost <= 1000
    assert prob.model.uq.total_cost == sum(result.cost for result in prob.model.uq.history)


def test_a_budget_that_ends_on_a_ridge_is_no_success():
    prob = study(drawn(7, "straight", 3), omuq.TrustRegionDriver(budget=200))
    with pytest.warns(om.DriverWarning):
        assert prob.run_driver().exit_status == "BUDGET_SPENT"
    assert prob.model.uq.total_cost <= 200


def test_a_kink_in_the_model_around_the_estimator_is_followed():
    uq = estimator(lambda x, u: {"y": 0.05 * (x.sum() + 2) ** 2 + 0.1 * u}, start=(1.5, 0.2))
    total = om.ExecComp("total = f + 50 * abs(x[0] - 2 * x[1])", x=np.array([1.5, 0.2]))
    prob = problem({"uq": uq, "outer": total}, objective="total").setup()
    assert prob.run_driver().success
    x = prob["x"]
    assert 0.05 * (x.sum() + 2) ** 2 + 50 * abs(x[0] - 2 * x[1]) < 0.02


def test_a_driver_that_estimates_each_design_follows_a_ridge():
    prob = study(ridge := drawn(3, "straight", 2), omuq.BOBYQADriver())
    assert prob.run_driver().success
    assert shortfall(ridge, prob["x"]) < 2


@pytest.mark.parametrize("seed", [4, 28])
def test_the_search_with_derivatives_follows_a_bent_ridge(seed):
    prob = study(ridge := drawn(seed, "bent"), omuq.GradientDriver(), seed)
    assert prob.run_driver().success
    assert shortfall(ridge, prob["x"]) < 1
