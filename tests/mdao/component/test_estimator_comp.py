import copy
import warnings

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import cycle, group_of, nearly, problem_of, square


def run_at(prob, x):
    prob.set_val("x", x)
    prob.run_model()
    return prob["mean"].item()


def test_outputs_result_history_and_cost_agree():
    uq = square(estimator=omuq.MonteCarlo())
    prob = problem_of(uq).setup()
    assert (uq.result, uq.history, uq.total_cost) == (None, [], 0)
    for x in 1, 3:
        value = run_at(prob, x)
        assert (value, prob["mean_rmse"]) == (uq.result["mean"].value, uq.result["mean"].rmse)
        assert abs(value - (x**2 + 1)) < 4 * prob["mean_rmse"]
        assert prob["mean_rmse"] == pytest.approx(np.sqrt((4 * x**2 + 2) / 200), rel=0.3)
    assert [result.design for result in uq.history] == [{"x": 1}, {"x": 3}]
    assert uq.total_cost == sum(result.cost for result in uq.history) == 400


def test_design_met_again_costs_nothing():
    uq = square(estimator=omuq.MonteCarlo())
    prob = problem_of(uq).setup()
    first, _, again = (run_at(prob, x) for x in (1, 2, 1))
    assert first == again
    assert (uq.result.cost, uq.total_cost, len(uq.history)) == (0, 400, 2)


def test_component_and_estimate_give_the_same_numbers():
    result = omuq.estimate(
        om.ExecComp("y = (x + u)**2"),
        {"u": stats.norm()},
        {"mean": omuq.Mean("y")},
        design={"x": 2},
        budget=200,
        seed=0,
    )
    assert run_at(problem_of(square()).setup(), 2) == result["mean"].value
    assert type(result.design["x"]) is float


def test_design_input_takes_shape_units_and_default_from_the_model():
    model = om.ExecComp(
        "y = x * u + t",
        x={"val": np.arange(6.0).reshape(2, 3), "units": "m"},
        t={"val": 20.0, "units": "degC"},
        y={"shape": (2, 3)},
    )
    uq = omuq.EstimatorComp(model=model, budget=100, seed=0)
    uq.add_design_input("x")
    uq.add_design_input("t", units="degF")
    uq.add_random_input("u", stats.norm(1, 0.1))
    uq.add_statistic("mean", omuq.Mean("y"))
    uq.add_statistic("std", omuq.Std("y"))
    prob = problem_of(uq).setup()
    prob.run_model()
    x = np.arange(6.0).reshape(2, 3)
    np.testing.assert_allclose(prob.get_val("x", "cm"), 100 * x)
    assert prob["t"] == pytest.approx(68)
    assert np.all(np.abs(prob["mean"] - x - 20) <= 4 * prob["mean_rmse"] + 1e-12)
    np.testing.assert_allclose(prob["std"], 0.1 * x, rtol=0.3)
    assert prob["std_rmse"].shape == (2, 3)


def test_each_element_of_an_array_statistic_meets_its_own_tolerance():
    model = omuq.FunctionModel(lambda u, x: {"y": u[:, None] * x}, vectorized=True)
    uq = omuq.EstimatorComp(model=model, seed=0)
    uq.add_design_input("x", [1.0, 10.0])
    uq.add_random_input("u", stats.norm(1, 1))
    uq.add_statistic("mean", omuq.Mean("y"), rmse=[0.1, 0.2])
    prob = problem_of(uq).setup()
    prob.run_model()
    assert np.all(prob["mean_rmse"] <= [0.1, 0.2])
    assert np.all(np.abs(prob["mean"] - [1, 10]) < 4 * prob["mean_rmse"])
    assert uq.total_cost == uq.result.cost


def test_output_that_ignores_the_random_inputs_has_no_spread_and_no_error():
    uq = omuq.EstimatorComp(model=om.ExecComp(["y = 0.1 * x", "z = u"]), seed=0)
    uq.add_design_input("x", 3.0)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("variance", omuq.Variance("y"), rmse=1e-6)
    uq.add_statistic("risk", omuq.Mean("y") + 3 * omuq.Std("y"), rtol=1e-6)
    prob = problem_of(uq).setup()
    with pytest.warns(UserWarning, match="output 'y' .* did not change") as caught:
        prob.run_model()
    assert len(caught) == 1
    assert prob["risk"] == 0.1 * 3
    assert prob["variance"] == prob["variance_rmse"] == prob["risk_rmse"] == 0


def test_component_converts_units_between_its_neighbours_in_a_larger_group():
    class Study(om.Group):
        def setup(self):
            self.add_subsystem("before", om.ExecComp("x = 2 * a", x={"units": "cm"}))
            model = om.ExecComp("y = x * u", x={"units": "m"}, y={"units": "m"})
            uq = self.add_subsystem("uq", omuq.EstimatorComp(model=model, budget=8, seed=0))
            uq.add_design_input("x")
            uq.add_random_input("u", nearly(3))
            uq.add_statistic("mean", omuq.Mean("y"))
            self.add_subsystem("after", om.ExecComp("z = m + 1", m={"units": "mm"}))
            self.connect("before.x", "uq.x")
            self.connect("uq.mean", "after.m")

    prob = om.Problem(group_of(study=Study())).setup()
    prob.set_val("before.a", 50)
    prob.run_model()
    assert prob["after.z"] == pytest.approx(3001)


def test_component_can_be_the_model_of_another():
    inner = omuq.EstimatorComp(model=om.ExecComp("y = x + u"), budget=4, seed=0)
    inner.add_design_input("x")
    inner.add_random_input("u", stats.Normal(mu=10, sigma=1e-6))
    inner.add_statistic("mean", omuq.Mean("y"))
    result = omuq.estimate(inner, {"x": nearly(2)}, {"m": omuq.Mean("mean")}, budget=4, seed=0)
    assert result["m"].value == pytest.approx(12)


def test_second_setup_starts_afresh_and_takes_new_declarations():
    uq = square()
    prob = problem_of(uq).setup()
    first = run_at(prob, 2)
    prob.setup()
    assert (uq.result, uq.history, uq.total_cost) == (None, [], 0)
    assert run_at(prob, 2) == first
    uq.add_statistic("std", omuq.Std("y"))
    assert run_at(prob.setup(), 2) == first
    assert prob["std"] == pytest.approx(18**0.5, rel=0.3)


def test_subclass_may_declare_in_setup_and_be_set_up_again():
    class Square(omuq.EstimatorComp):
        def setup(self):
            self.options["model"] = om.ExecComp("y = (x + u)**2")
            self.add_design_input("x")
            self.add_random_input("u", nearly(1))
            self.add_statistic("mean", omuq.Mean("y"))
            super().setup()

    prob = problem_of(Square(budget=8))
    assert [run_at(prob.setup(), 2) for _ in range(2)] == pytest.approx([9, 9])


def test_subclass_that_skips_the_setup_of_its_base_is_told_so():
    class Forgetful(omuq.EstimatorComp):
        def setup(self):
            self.add_random_input("u", nearly(1))

    with pytest.raises(RuntimeError, match=r"super\(\)\.setup\(\)"):
        problem_of(Forgetful()).setup()


@pytest.mark.parametrize(
    "change",
    [
        lambda uq: uq.options.set(budget=50),
        lambda uq: uq.add_statistic("std", omuq.Std("y")),
        lambda uq: uq.add_random_input("x", stats.norm(), apply="add"),
    ],
)
def test_change_after_setup_is_not_ignored(change):
    uq = square()
    prob = problem_of(uq).setup()
    change(uq)
    with pytest.raises(RuntimeError, match=r"changed since it was set up.*setup\(\) again"):
        prob.run_model()


def test_copies_and_later_problems_share_a_cache():
    first = square(cache=omuq.DesignCache())
    second = copy.deepcopy(first)
    assert run_at(problem_of(first).setup(), 2) == run_at(problem_of(second).setup(), 2)
    assert (first.total_cost, second.total_cost) == (200, 0)


def test_missed_tolerance_warns_and_is_not_converged():
    uq = square(estimator=omuq.MonteCarlo())
    uq.add_statistic("sharp", omuq.Mean("y"), rmse=1e-4)
    with pytest.warns(omuq.AccuracyWarning, match="'uq'.*'sharp'.*budget"):
        problem_of(uq).setup().run_model()
    assert not uq.result.converged


def failing_below_zero():
    uq = omuq.EstimatorComp(model=cycle("newton"), estimator=omuq.MonteCarlo(), budget=8, seed=0)
    uq.add_design_input("x")
    uq.add_random_input("x", nearly(0), apply="add")
    uq.add_statistic("mean", omuq.Mean("y"))
    return uq


def test_failed_sample_is_an_analysis_error_that_is_paid_for_and_can_be_left_behind():
    uq = failing_below_zero()
    prob = problem_of(uq).setup()
    with pytest.raises(om.AnalysisError, match=r"'uq' <class EstimatorComp>.*at x=-") as caught:
        run_at(prob, -5)
    assert isinstance(caught.value, omuq.SampleError)
    assert caught.value.failure.inputs["x"] == pytest.approx(-5)
    assert str(caught.value).count("<class EstimatorComp>") == 1
    assert run_at(prob, 3) == pytest.approx(2)
    assert uq.total_cost == 1 + 8


def test_doe_driver_records_every_design_and_goes_on_after_a_failed_one():
    prob = problem_of(failing_below_zero())
    prob.model.add_design_var("x")
    prob.model.add_objective("mean")
    prob.driver = om.DOEDriver([[("x", x)] for x in (3, -5, 0.5)])
    prob.driver.recording_options["includes"] = ["*"]
    recorder = om.SqliteRecorder("cases.sql")
    for owner in prob.driver, prob.model.uq:
        owner.add_recorder(recorder)
    with warnings.catch_warnings(action="error"):
        prob.setup().run_driver()
    prob.cleanup()
    cases = om.CaseReader(prob.get_outputs_dir() / "cases.sql").get_cases("driver", recurse=False)
    np.testing.assert_allclose([case["mean"].item() for case in cases], [2, np.nan, 1])
    assert cases[0]["mean_rmse"] < 1e-8


@pytest.mark.parametrize("optimizer", ["COBYLA", "Nelder-Mead"])
def test_gradient_free_drivers_of_openmdao_find_the_minimum(optimizer):
    model = omuq.FunctionModel(lambda x, u: {"y": (x + u) ** 2}, vectorized=True)
    prob = problem_of(square(model=model, estimator=omuq.MonteCarlo("sobol"), budget=2049))
    prob.model.add_design_var("x", lower=-3, upper=3)
    prob.model.add_objective("mean")
    prob.driver = om.ScipyOptimizeDriver(optimizer=optimizer, tol=0.01, maxiter=20, disp=False)
    prob.setup().run_driver()
    assert prob["x"] == pytest.approx(0, abs=0.3)


def test_twenty_estimators_leave_no_files_and_no_warnings(tmp_path, monkeypatch, capfd):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    with warnings.catch_warnings(action="error"):
        for _ in range(20):
            problem_of(square(budget=4), reports=False).setup().run_model()
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_reports_of_the_user_are_written_and_survive(tmp_path, monkeypatch):
    monkeypatch.delenv("OPENMDAO_REPORTS")
    prob = problem_of(square(), name="with_reports", reports=["n2", "inputs"])
    with warnings.catch_warnings(action="error"):
        prob.setup().run_model()
    written = set(tmp_path.rglob("*"))
    assert {"n2.html", "inputs.html"} <= {path.name for path in written}
    problem_of(square(), reports=False).setup().run_model()
    assert set(tmp_path.rglob("*")) == written
    assert [path.name for path in tmp_path.iterdir()] == ["with_reports_out"]
