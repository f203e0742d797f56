"""The derivative of the mean of (x + u)² at x = 1 is 2. No route may give 0 or noise."""

import openmdao.api as om
import pytest

from tests.mdao.wrapping.wrapped_models import group_of, square, use_solver

pytestmark = pytest.mark.filterwarnings("ignore:Inefficient choice of derivative mode")

REFUSAL = r"'uq' <class EstimatorComp>.*no derivative.*omuq\.BOBYQADriver"


def problem(**systems):
    prob = om.Problem(group_of(uq=square(), **systems))
    prob.model.add_design_var("x", lower=-3, upper=3)
    return prob


@pytest.mark.parametrize("mode", ["fwd", "rev"])
@pytest.mark.parametrize("of", ["mean", "mean_rmse", "cost"])
def test_total_derivative_is_refused(mode, of):
    prob = problem(after=om.ExecComp("cost = mean + x")).setup(mode=mode)
    prob.run_model()
    with pytest.raises(RuntimeError, match=REFUSAL):
        prob.compute_totals(of, "x")


@pytest.mark.parametrize("method", ["fd", "cs"])
@pytest.mark.parametrize("check", ["check_partials", "check_totals"])
def test_check_of_derivatives_is_refused(check, method):
    prob = problem()
    prob.model.add_objective("mean")
    prob.setup(force_alloc_complex=True).run_model()
    with pytest.raises(RuntimeError, match=REFUSAL):
        getattr(prob, check)(method=method, out_stream=None)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    "options", [{"method": "fd"}, {"method": "fd", "form": "central"}, {"method": "cs"}], ids=str
)
def test_approximated_derivative_is_refused_and_costs_no_run(options, nested):
    uq = square()
    group = group_of(uq=uq)
    group.approx_totals(**options)
    prob = om.Problem(group_of(outer=group) if nested else group).setup(force_alloc_complex=True)
    prob.run_model()
    with pytest.raises(RuntimeError, match=r"uq' <class EstimatorComp>.*no derivative"):
        prob.compute_totals("mean", "x")
    assert uq.total_cost == 200


@pytest.mark.parametrize("method", ["fd", "cs"])
def test_partials_that_the_user_declares_are_refused_too(method):
    prob = problem()
    prob.model.uq.declare_partials("*", "*", method=method)
    prob.setup(force_alloc_complex=True).run_model()
    with pytest.raises(RuntimeError, match=REFUSAL):
        prob.compute_totals("mean", "x")


def test_jacobian_vector_product_is_refused():
    prob = problem().setup(mode="fwd")
    prob.run_model()
    with pytest.raises(RuntimeError, match=REFUSAL):
        prob.compute_jacvec_product(["mean"], ["x"], "fwd", {"x": [1.0]}, linearize=True)


@pytest.mark.parametrize("coloring", [False, True])
@pytest.mark.parametrize("optimizer", ["SLSQP", "trust-constr"])
def test_gradient_driver_is_refused(optimizer, coloring):
    prob = problem()
    prob.model.add_objective("mean")
    prob.driver = om.ScipyOptimizeDriver(optimizer=optimizer, disp=False)
    if coloring:
        prob.driver.declare_coloring()
    with pytest.raises(RuntimeError, match=REFUSAL):
        prob.setup().run_driver()
    assert prob.model.uq.total_cost == 0


def test_run_at_one_design_is_allowed_beside_a_gradient_driver():
    prob = problem()
    prob.model.add_objective("mean")
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP")
    prob.setup().run_model()
    assert prob["mean"] == pytest.approx(2, abs=0.5)


def test_newton_solver_around_the_component_is_refused():
    group = use_solver(group_of(uq=square(), back=om.ExecComp("x = mean / 9")), "newton", iprint=-1)
    with pytest.raises(RuntimeError, match=REFUSAL):
        om.Problem(group).setup().run_model()


@pytest.mark.parametrize("method", [None, "fd", "cs"])
def test_gradient_driver_works_on_variables_that_do_not_reach_the_component(method):
    uq = square()
    prob = om.Problem(group_of(uq=uq, after=om.ExecComp("cost = (z - mean)**2")))
    prob.model.add_design_var("z")
    prob.model.add_objective("cost")
    if method:
        prob.model.approx_totals(method=method)
    prob.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    assert prob.setup(force_alloc_complex=True).run_driver().success
    assert prob["z"] == pytest.approx(prob["mean"], abs=1e-3)
    assert uq.total_cost == 200
