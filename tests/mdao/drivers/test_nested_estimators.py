import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of


def estimator(centre):
    """The mean of (x - centre + u)², which is least at the centre."""
    model = omuq.FunctionModel(lambda x, u: {"y": (x - centre + u) ** 2}, vectorized=True)
    uq = omuq.EstimatorComp(model=model, seed=0, estimator=omuq.MonteCarlo())
    uq.add_design_input("x", 2.0)
    uq.add_random_input("u", stats.norm(0, 0.3))
    uq.add_statistic("m", omuq.Mean("y"), rmse=0.05)
    return uq


def submodel(system, output="m"):
    prob = om.Problem(group_of(uq=system), reports=False)
    return om.SubmodelComp(problem=prob, inputs=["x"], outputs=[("m", output)])


def optimized(model, driver):
    prob = om.Problem(model, driver, reports=False)
    model.add_design_var("x", lower=-2, upper=3)
    model.add_objective("m")
    prob.setup().run_driver()
    return prob


@pytest.mark.parametrize("driver", [omuq.BOBYQADriver, omuq.SPSADriver])
def test_driver_treats_an_estimator_in_a_submodel_as_one_outside(driver):
    outside, inside = estimator(1), estimator(1)
    plain = optimized(group_of(uq=outside), driver())
    nested = optimized(group_of(holder=submodel(submodel(inside))), driver())
    assert nested["x"] == pytest.approx(plain["x"], abs=1e-6)
    assert inside.total_cost == outside.total_cost
    assert nested.driver._response.errors == pytest.approx([inside.result["m"].rmse])


def test_trust_region_learns_two_estimators_that_have_one_path_in_their_submodels():
    parts = {"left": submodel(estimator(0), "a"), "right": submodel(estimator(1), "b")}
    prob = optimized(group_of(**parts, total=om.ExecComp("m = a + b")), omuq.TrustRegionDriver())
    assert prob.driver.get_exit_status() == "SUCCESS"
    assert [prob["x"].item(), prob["m"].item()] == pytest.approx([0.5, 0.68], abs=0.02)
