"""CVaR as an objective and as a constraint, beside other statistics in one component."""

import runpy
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq_components.horn import STRAIGHT_FLARE, reduced_basis_reflection
from tests.components.horn.horn_reference import random_inputs

#: The 90% CVaR of a standard normal.
NORMAL_CVAR = stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1


def problem(estimator, driver):
    """The loss is normal, with the mean (x - 2)² and the deviation x / 2."""
    model = omuq.FunctionModel(lambda x, u: {"loss": (x - 2) ** 2 + x * u / 2}, vectorized=True)
    uq = omuq.EstimatorComp(model=model, estimator=estimator, seed=0)
    uq.add_design_input("x", 3.0)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("cvar", omuq.CVaR("loss", 0.9), rmse=0.01)
    uq.add_statistic("mean", omuq.Mean("loss"), rmse=0.01)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0.2, upper=4)
    return prob


@pytest.mark.parametrize("driver", [omuq.BOBYQADriver, omuq.ImplicitFilteringDriver])
def test_cvar_is_minimized_for_a_part_of_the_plain_cost_by_reuse(driver):
    prob = problem(omuq.InformationReuse(), driver())
    prob.model.add_objective("cvar")
    prob.setup()
    assert prob.run_driver().success
    x, best, uq = prob["x"].item(), 2 - NORMAL_CVAR / 4, prob.model.uq
    assert (x - best) ** 2 < 0.02
    assert prob["cvar"] == pytest.approx((x - 2) ** 2 + x * NORMAL_CVAR / 2, abs=0.04)
    assert uq.total_cost < 0.5 * sum(result.monte_carlo_cost for result in uq.history)


@pytest.mark.parametrize("estimator", [omuq.InformationReuse(), omuq.SurrogateCV()], ids=repr)
@pytest.mark.slow
def test_cvar_constrains_the_least_mean(estimator):
    prob = problem(estimator, omuq.COBYLADriver())
    prob.model.add_objective("mean")
    prob.model.add_constraint("cvar", upper=1.6)
    prob.setup()
    assert prob.run_driver().success
    limit = np.roots([1, NORMAL_CVAR / 2 - 4, 4 - 1.6]).max()
    assert prob["x"] == pytest.approx(limit, abs=0.08)


@pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DriverWarning")
def test_first_steps_of_the_horn_example_lower_the_true_cvar():
    example = runpy.run_path(Path(__file__).parents[3] / "examples" / "horn_cvar.py")
    result = example["design_for"]("cvar", max_evaluations=16)
    conditions = random_inputs(np.random.default_rng(0), 100_000)
    before, after = (
        np.sort(reduced_basis_reflection(design, *conditions))[-5000:].mean()
        for design in (STRAIGHT_FLARE, result.design["half_widths"])
    )
    assert result["cvar"].value == pytest.approx(after, abs=4 * result["cvar"].rmse)
    assert after < before - 0.01
