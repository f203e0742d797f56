"""TrustRegionDriver reaches known optima, in few runs."""

import numpy as np
import pytest

import omuq
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.mdao.drivers.driver_studies import (
    OPTIMAL_AREA,
    cantilever_study,
    horn_study,
    true_cantilever_margins,
)
from tests.mdao.drivers.learning_studies import bowl, study


def test_horn_is_within_its_tolerance_for_a_few_hundred_runs():
    prob = horn_study(omuq.TrustRegionDriver(), seed=0)
    assert prob.run_driver().success
    truth = true_risk(prob["half_widths"])
    assert truth - OPTIMAL_RISK < 1e-3
    assert prob["risk"] == pytest.approx(truth, abs=4 * prob["risk_rmse"].item())
    assert prob["risk_rmse"] <= 1e-3
    assert prob.model.uq.total_cost <= 600


def test_cantilever_meets_its_noisy_limits_within_200_runs():
    prob = cantilever_study(omuq.TrustRegionDriver(), seed=0)
    assert prob.run_driver().success
    assert prob["area"] == pytest.approx(OPTIMAL_AREA, rel=1e-3)
    assert max(true_cantilever_margins(prob["width"], prob["thickness"])) <= 1e-3
    uq = prob.model.uq
    assert uq.total_cost <= 200
    assert uq.total_cost == sum(result.cost for result in uq.history)


@pytest.mark.parametrize(
    "name", ["jump", "rough", "failing_designs", "failing_samples", "chance_limit", "many_inputs"]
)
@pytest.mark.filterwarnings("ignore::omuq.FailureWarning")
def test_awkward_problem_is_solved_to_its_tolerance(name):
    problem = PROBLEMS[name]
    prob = problem.study(omuq.TrustRegionDriver(), seed=0)
    assert prob.run_driver().success
    assert max(problem.shortfall(prob["x"])) < 1
    assert prob.model.uq.total_cost < 10_000


def test_poor_low_fidelity_model_does_not_move_the_optimum():
    def misleading(x, u):
        return {"y": np.sum((x + 1) ** 2) - u + np.sin(30 * u)}

    low = omuq.FunctionModel(misleading, vectorized=True, cost=0.01)
    prob = study(low_fidelity=[low])
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.05)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_scale_and_offset_of_the_output_do_not_matter(scale, offset):
    prob = study(lambda x, u: {"y": offset + scale * bowl(x, u)["y"]}, rmse=0.01 * scale)
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.05)
    assert prob.model.uq.total_cost < 300
