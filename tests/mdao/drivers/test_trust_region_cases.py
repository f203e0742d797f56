"""TrustRegionDriver with every kind of model, limit and ending."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.benchmarks.unlike_problems import PROBLEMS
from tests.mdao.drivers.learning_studies import bowl, estimator, problem, study

ONES = np.ones(2)


def ending(prob):
    with pytest.warns(om.DriverWarning):
        result = prob.run_driver()
    assert not result.success
    return result.exit_status


def test_exact_equality_and_noisy_limit_with_an_outer_objective():
    parts = {
        "uq": estimator(name="g"),
        "outer": om.ExecComp(["f = -x[0]", "h = x[0] - x[1]"], x=ONES),
    }
    prob = problem(parts)
    prob.model.add_constraint("g", upper=1.5)
    prob.model.add_constraint("h", equals=0)
    assert prob.setup().run_driver().success
    assert prob["x"] == pytest.approx([0.8, 0.8], abs=0.01)
    assert prob["h"] == pytest.approx(0, abs=1e-5)


def test_one_estimator_may_feed_another():
    second = omuq.EstimatorComp(model=om.ExecComp("z = (g - 1.5)**2 + g * v + v**2"), seed=1)
    second.add_design_input("g")
    second.add_random_input("v", stats.norm(0, 0.3))
    second.add_statistic("f", omuq.Mean("z"), rmse=1e-3)
    prob = problem({"first": estimator(name="g", start=(1.5, 1.5)), "second": second}).setup()
    assert prob.run_driver().success
    assert np.sum((prob["x"] - 0.3) ** 2) == pytest.approx(0.5, abs=0.05)
    assert prob["f"] == pytest.approx(0.09, abs=0.005)


def test_units_and_scaling_of_the_design_variable():
    model = om.ExecComp("y = (x - 3)**2 + u", x={"units": "m"})
    uq = omuq.EstimatorComp(model=model, seed=0)
    uq.add_design_input("x", 0.5)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("f", omuq.Mean("y"), rmse=0.01)
    prob = om.Problem(driver=omuq.TrustRegionDriver(), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", units="cm", lower=10, upper=500, ref=100, ref0=20)
    prob.model.add_constraint("x", units="m", upper=2)
    prob.model.add_objective("f")
    assert prob.setup().run_driver().success
    assert prob.get_val("x", units="m") == pytest.approx(2, abs=1e-5)


def test_search_that_is_cut_short_ends_at_a_feasible_design():
    limited = PROBLEMS["cvar_limit"]
    prob = limited.study(omuq.TrustRegionDriver(max_evaluations=6), 0)
    assert ending(prob) == "MAX_EVALUATIONS"
    _, violation = limited.shortfall(prob["x"])
    assert violation <= 2


def test_sharp_kink_does_not_hide_a_gentle_slope_beside_it():
    def crease(x, u):
        return {"y": 300 * np.abs(x[0] - 0.3) + 0.02 * x[1] + 0.1 * u}

    ends = []
    for seed in range(3):
        (prob := study(crease, (-3, 3), seed=seed)).run_driver()
        ends.append(prob["x"].copy())
    assert np.median(ends, axis=0) == pytest.approx([0.3, -3], abs=0.5)


def test_optimum_in_a_corner():
    prob = study(lambda x, u: {"y": x[1] - x[0] + u}, (-3, 3), start=(-1.5, -1.5))
    assert prob.run_driver().success
    assert list(prob["x"]) == [3, -3]


def test_far_optimum_without_bounds():
    prob = study(lambda x, u: bowl(x - 40, u), (None, None))
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx([40.3, 40.3], abs=0.1)


def test_output_that_is_not_random():
    def exact(x, u):
        return {"y": (2 - np.cos(x[0]) + x[1] ** 2) ** 2 + 0 * u}

    prob = study(exact, (None, None), start=(0.0, 0.0))
    assert prob.run_driver().success
    assert prob["f"] == pytest.approx(1, abs=0.01)
    assert prob["f_rmse"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("start", [(1.0, 1.0), (1.5, 1.0)])
def test_steps_away_from_designs_that_fail(start):
    def fragile(x, u):
        assert np.isfinite(x).all()
        return bowl(x, u if x[0] < 1.2 else u * np.nan)

    prob = study(fragile, start=start)
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.05)


def test_samples_skipped_in_the_search_are_warned_of():
    calls = []

    def fails_early(x, u):
        calls.append(x)
        return {"y": bowl(x, u)["y"] + (np.nan if len(calls) == 5 else 0)}

    prob = study(fails_early, on_failure="skip")
    with pytest.warns(omuq.FailureWarning, match="conditional on the success"):
        assert prob.run_driver().success
    assert not prob.model.uq.result.failures


def test_model_that_always_fails():
    def broken(x, u):
        return {"y": u * (1 if list(x) == [1, 1] and len(u) == 1 else np.nan)}

    assert ending(study(broken)) == "MODEL_FAILED"


def test_limit_that_cannot_be_met():
    prob = problem({"uq": estimator(name="g"), "outer": om.ExecComp("f = x[0]", x=ONES)})
    prob.model.add_constraint("g", upper=0.5)
    assert ending(prob.setup()) == "INFEASIBLE"


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
def test_objective_without_a_floor():
    assert ending(study(lambda x, u: {"y": x[0] + u}, (None, None))) == "UNBOUNDED"


def scatter(x, u):
    return {"y": np.sum((x - 0.3) ** 2) + np.sin(1e4 * u)}


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
@pytest.mark.parametrize("budget", [30, 200])
def test_budget_holds_for_the_search_and_the_check_together(budget):
    prob = study(scatter, driver={"budget": budget})
    assert ending(prob) == "BUDGET_SPENT"
    assert 0.8 * budget <= prob.model.uq.total_cost <= budget
    truth = np.sum((prob["x"] - 0.3) ** 2)
    assert prob["f"] == pytest.approx(truth, abs=4 * prob["f_rmse"].item())


@pytest.mark.parametrize("rounds", [1, 3])
def test_limit_on_the_rounds_leaves_the_model_at_the_checked_design(rounds):
    prob = study(scatter, rmse=0.05, driver={"max_evaluations": rounds})
    assert ending(prob) == "MAX_EVALUATIONS"
    assert prob.driver.result.iter_count == rounds
    assert list(prob.model.uq.result.design["x"]) == list(prob["x"])
    assert prob["f"] == prob.model.uq.result["f"].value


def test_budget_of_the_component_serves_without_a_tolerance():
    prob = study(rmse=None, budget=100)
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.1)


def test_second_study_learns_from_the_runs_in_a_shared_cache():
    cache, costs = omuq.DesignCache(), []
    model = omuq.FunctionModel(lambda x, u: {"y": np.exp(0.3 * bowl(x, u / 2)["y"])})
    for deviations, start in (1.0, ONES), (1.2, None):
        risk = omuq.Mean("y") + deviations * omuq.Std("y")
        start = start if start is not None else costs[0][1]
        prob = study(model=model, statistic=risk, rmse=1e-3, cache=cache, start=start)
        assert prob.run_driver().success
        uq = prob.model.uq
        costs.append((uq.total_cost - uq.result.cost, prob["x"].copy()))
    assert costs[1][0] < 0.6 * costs[0][0]


def test_interrupted_study_resumes_to_the_same_answer(tmp_path):
    runs = []

    def counted(x, u):
        runs.append(u)
        if len(runs) == 25:
            raise KeyboardInterrupt
        return bowl(x, u)

    def optimize(function, **options):
        prob = study(model=omuq.FunctionModel(function, name="bowl"), **options)
        prob.run_driver()
        prob.cleanup()
        return *prob["x"], *prob["f"], prob.model.uq.total_cost

    whole = optimize(bowl)
    with pytest.raises(KeyboardInterrupt):
        optimize(counted, store=tmp_path / "study.db")
    assert optimize(counted, store=tmp_path / "study.db") == whole
    assert len(runs) <= whole[-1] + 4
    assert optimize(bowl, workers=2) == whole


@pytest.mark.parametrize(
    "options",
    [{"common_samples": True}, {"estimator": omuq.MonteCarlo("sobol")}, {"estimator": omuq.MFIS()}],
)
def test_tail_is_minimized_whatever_the_estimator(options):
    def loss(x, u):
        return {"y": np.sum((x - 1) ** 2) + 0.5 * x[0] * u}

    prob = study(loss, (0.1, 2), statistic=omuq.CVaR("y", 0.95), **options)
    assert prob.run_driver().success
    best = 1 - 2.0627 / 4
    assert prob["x"] == pytest.approx([best, 1], abs=0.07)
    assert prob["f"] == pytest.approx((1 - best) ** 2 + 1.03135 * best, abs=0.04)


def test_mistakes_are_refused_before_any_run():
    with pytest.raises(RuntimeError, match="nothing to learn"):
        problem({"plain": om.ExecComp("f = x**2")}).setup().run_driver()
    with pytest.raises(ValueError, match="budget"):
        omuq.TrustRegionDriver(budget=5)
    prob = study(model=om.ExecComp("y = sum(x) + u", x=np.ones(201)), start=np.ones(201))
    with pytest.raises(ValueError, match="at most 200 design variables"):
        prob.run_driver()
    assert prob.model.uq.total_cost == 0
