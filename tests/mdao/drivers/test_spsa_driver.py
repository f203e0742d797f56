"""SPSADriver, with and without an estimator, by perturbations and by gradients."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of

both = pytest.mark.parametrize("use_gradients", [False, True])


class Objective(om.ExplicitComponent):
    """Any function of an array, without partials. It keeps the designs that it is given."""

    def __init__(self, f, start):
        super().__init__()
        self.f, self.start, self.seen = f, np.array(start, dtype=float), []

    def setup(self):
        self.add_input("x", self.start)
        self.add_output("f")

    def compute(self, inputs, outputs):
        self.seen.append(inputs["x"].copy())
        outputs["f"] = self.f(inputs["x"])


def solve(system, lower=None, upper=None, scaler=None, approximate=False, **options):
    prob = om.Problem(group_of(part=system), driver=omuq.SPSADriver(**options))
    prob.model.add_design_var("x", lower=lower, upper=upper)
    prob.model.add_objective("f", scaler=scaler)
    if approximate:
        prob.model.approx_totals()
    prob.setup().run_driver()
    return prob


def formula(text, start):
    return om.ExecComp(f"f = {text}", x=np.array(start, dtype=float))


def estimator(model, statistic, start=(2.0, -1.0), rmse=0.03, **options):
    uq = omuq.EstimatorComp(model=model, seed=0, **options)
    uq.add_design_input("x", np.array(start))
    uq.add_random_input("u", stats.norm(0, 0.5))
    uq.add_statistic("f", statistic, rmse=rmse)
    return uq


@both
def test_corner_is_met_exactly(use_gradients):
    prob = solve(formula("x[1] - x[0]", [-1.5, -1.5]), -3, 3, use_gradients=use_gradients)
    assert prob.driver.result.success
    assert prob["x"].tolist() == [3, -3]
    assert bool(prob.driver.result.deriv_evals) == use_gradients


@both
def test_start_at_an_unbounded_optimum_returns_promptly(use_gradients):
    prob = solve(formula("(2 - cos(x[0]) + x[1]**2)**2", [0, 0]), use_gradients=use_gradients)
    assert prob.driver.result.success
    assert prob["f"] == pytest.approx(1)
    assert prob.driver.result.iter_count < 200


@both
def test_units_scaling_and_a_maximum(use_gradients):
    model = om.ExecComp("f = -(x - 3)**2", x={"units": "m"}, f={"units": "km"})
    prob = om.Problem(group_of(part=model), driver=omuq.SPSADriver(use_gradients=use_gradients))
    prob.model.add_design_var("x", lower=10, upper=500, units="cm", ref=100, ref0=20)
    prob.model.add_objective("f", scaler=-1e-9, adder=4, units="m")
    assert prob.setup().run_driver().success
    assert prob["x"] == pytest.approx(3, abs=1e-5)
    assert prob.driver.result.iter_count < (30 if use_gradients else 300)


def test_bent_valley_with_unlike_scales_needs_no_tuning_and_stays_within_bounds():
    scales = np.array([1e-6, 1e5])
    valley = Objective(lambda x: 1e9 * rosenbrock(x / scales), [-1.2, 1] * scales)
    prob = solve(valley, -2 * scales, [0.5, 2] * scales)
    assert prob["x"] / scales == pytest.approx([0.5, 0.25], abs=1e-4)
    assert np.all((valley.seen >= -2 * scales) & (valley.seen <= [0.5, 2] * scales))


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_steps_away_from_failed_designs():
    cone = Objective(lambda x: np.nan if x[0] > 1.2 else np.hypot(*(x - 0.3)), [1, 1])
    assert solve(cone, -2, 2)["x"] == pytest.approx(0.3, abs=1e-5)
    assert np.isfinite(cone.seen).all()
    assert np.max(cone.seen, axis=0)[0] > 1.2


def test_gradients_that_end_at_a_failing_region_give_way_to_perturbations():
    bowl = Objective(lambda x: np.nan if x[0] > 0.5 else np.sum((x - 1) ** 2), [0, 0])
    prob = solve(bowl, -2, 2, approximate=True, use_gradients=True)
    assert prob["x"] == pytest.approx([0.5, 1], abs=0.02)


def test_noise_that_the_model_does_not_report():
    generator = np.random.default_rng(0)
    noisy = Objective(lambda x: np.sum((x - 0.3) ** 2) + 0.01 * generator.normal(), [1, -1, 1])
    prob = solve(noisy, -2, 2)
    assert prob.driver.result.success
    assert np.sum((prob["x"] - 0.3) ** 2) < 0.01


@pytest.mark.parametrize(
    ("f", "options", "status"),
    [
        (lambda x: np.nan, {}, "MODEL_FAILED"),
        (lambda x: x[0], {}, "UNBOUNDED"),
        (lambda x: np.cosh(x[0] - 3), {"max_evaluations": 12}, "MAX_EVALUATIONS"),
    ],
)
def test_failure_is_reported(f, options, status):
    with pytest.warns(om.DriverWarning, match=status):
        result = solve(Objective(f, [1]), **options).driver.result
    assert not result.success
    assert result.iter_count <= options.get("max_evaluations", 200)


def test_options_fix_the_perturbation_and_the_gain():
    bowl = Objective(lambda x: (x[0] - 0.1) ** 2, [0])
    prob = solve(bowl, -5, 5, perturbation=0.02, gain=0.5)
    # The first three designs look for noise.
    assert np.sort(np.ravel(bowl.seen[3:6])) == pytest.approx([-0.2, 0.05, 0.2])
    assert prob["x"] == pytest.approx(0.1, abs=1e-4)


def test_missing_gradients_are_refused_before_any_run():
    bowl = Objective(np.sum, [1])
    with pytest.raises(RuntimeError, match="not declared"):
        solve(bowl, -1, 1, use_gradients=True)
    assert not bowl.seen


def test_both_sides_of_a_perturbation_share_samples_that_no_other_step_has():
    samples = []

    def model(x, u):
        samples.append(u[0])
        return {"y": (x[0] - 1 - u) ** 2 + (x[1] * (1 + u) - 1) ** 2}

    function = omuq.FunctionModel(model, vectorized=True)
    uq = estimator(function, omuq.Mean("y"), estimator=omuq.MonteCarlo())
    prob = solve(uq, -3, 3)
    assert prob.driver.result.success
    # The mean is (x0 - 1)² + 1.25 (x1 - 0.8)² + 0.45.
    assert np.array([1, 1.25]) @ (prob["x"] - [1, 0.8]) ** 2 < 0.03
    assert prob["f_rmse"] <= 0.03
    repeats = np.unique(samples, return_counts=True)[1]
    assert (repeats == 3).sum() > prob.driver.result.iter_count / 4


def test_model_with_derivatives_is_stepped_by_gradients():
    model = om.ExecComp("y = (x[0] - 1 - u)**2 + (x[1] * (1 + u) - 1)**2", x=np.ones(2))
    uq = estimator(model, omuq.Mean("y"), rmse=0.1)
    prob = solve(uq, [-3, 1], 3)
    assert prob.driver.result.success
    assert prob["x"] == pytest.approx([1, 1], abs=0.1)
    assert any("derivatives" in result.cost_by_model for result in uq.history)
    with pytest.raises(RuntimeError, match="no derivative"):
        prob.compute_totals("f", "x")


def test_noisy_run_that_is_stopped_leaves_the_model_at_its_checked_design():
    function = omuq.FunctionModel(lambda x, u: {"y": np.sum(x**2) + u}, vectorized=True)
    uq = estimator(function, omuq.CVaR("y", 0.8), rmse=None, budget=200)
    with pytest.warns(om.DriverWarning, match="MAX_EVALUATIONS"):
        prob = solve(uq, -3, 3, max_evaluations=30)
    assert np.array_equal(uq.history[-1].design["x"], prob["x"])
    assert prob["f"] == uq.history[-1]["f"].value
    assert np.sum(prob["x"] ** 2) < 0.5


def test_collocation_is_used_as_it_is():
    function = omuq.FunctionModel(lambda x, u: {"y": (x[0] * (1 + u) - 1) ** 2}, vectorized=True)
    uq = estimator(function, omuq.Mean("y"), [2.0], rmse=None, estimator=omuq.Collocation())
    assert solve(uq, -3, 3)["x"] == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize("use_gradients", [False, True])
def test_noisy_and_exact_constraints_are_met_at_the_optimum(use_gradients):
    uq = omuq.EstimatorComp(model=om.ExecComp("y = u / (a * b)"), seed=0)
    prob = om.Problem(driver=omuq.SPSADriver(use_gradients=use_gradients), reports=False)
    for name in "ab":
        uq.add_design_input(name, 3.0)
        prob.model.add_design_var(name, lower=0.5, upper=5)
        prob.model.set_input_defaults(name, 3.0)
    uq.add_random_input("u", stats.norm(4, 0.2))
    uq.add_statistic("stress", omuq.Mean("y"), rmse=0.01)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("shop", om.ExecComp(["price = a + b", "gap = a - b"]), promotes=["*"])
    prob.model.add_objective("price")
    prob.model.add_constraint("stress", upper=1)
    prob.model.add_constraint("gap", equals=3)
    assert prob.setup().run_driver().success
    assert (prob["a"], prob["b"]) == pytest.approx((4, 1), abs=0.03)
