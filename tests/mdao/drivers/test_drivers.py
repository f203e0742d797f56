"""The drivers on ordinary OpenMDAO models."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar_feature import SellarMDA

from omuq.mdao.drivers.derivative_free import BOBYQADriver, COBYLADriver, ImplicitFilteringDriver

each_driver = pytest.mark.parametrize(
    "driver", [COBYLADriver, BOBYQADriver, ImplicitFilteringDriver]
)


class Function(om.ExplicitComponent):
    """f and g as functions of x. Keeps every x that it sees."""

    def __init__(self, start, f, g=lambda x: x):
        super().__init__()
        self.start, self.f, self.g, self.seen = np.array(start, dtype=float), f, g, []

    def setup(self):
        self.add_input("x", self.start)
        self.add_output("f")
        self.add_output("g", shape=np.shape(self.g(self.start)) or 1)
        self.declare_partials("*", "*", method="fd")

    def compute(self, inputs, outputs):
        self.seen.append(inputs["x"].copy())
        outputs["f"], outputs["g"] = self.f(inputs["x"]), self.g(inputs["x"])


def build(driver, system, *, objective=None, constraint=None, **design_var):
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("system", system, promotes=["*"])
    prob.model.add_design_var("x", **design_var)
    prob.model.add_objective("f", **(objective or {}))
    if constraint:
        prob.model.add_constraint("g", **constraint)
    prob.driver = driver
    return prob


def run(prob, status="SUCCESS"):
    prob.setup()
    if status == "SUCCESS":
        result = prob.run_driver()
    else:
        with pytest.warns(om.DriverWarning, match=status):
            result = prob.run_driver()
    assert (result.success, result.exit_status) == (status == "SUCCESS", status)
    return result


def squared_distance(target):
    return lambda x: np.sum((x - np.array(target)) ** 2)


def in_metres():
    return om.ExecComp(["f = (x - 3)**2", "g = x"], x={"units": "m"}, g={"units": "m"})


@pytest.mark.parametrize("limit", [{"upper": 2}, {"upper": 2000, "units": "mm", "ref": -7}])
def test_units_and_scaling_with_a_constraint(limit):
    scaling = {"units": "cm", "lower": 10, "upper": 500, "ref": 100, "ref0": 20}
    prob = build(COBYLADriver(), in_metres(), constraint=limit, **scaling)
    run(prob)
    assert prob.get_val("x", units="m") == pytest.approx(2, abs=1e-6)


@each_driver
@pytest.mark.parametrize("scaling", [{"ref": 100, "ref0": 20}, {"ref": -1}, {"adder": 1e3}])
@pytest.mark.parametrize(("upper", "expected"), [(200, 2), (500, 3)])
def test_units_and_scaling_with_a_bound(driver, scaling, upper, expected):
    prob = build(driver(), in_metres(), units="cm", lower=10, upper=upper, **scaling)
    run(prob)
    assert prob.get_val("x", units="m") == pytest.approx(expected, abs=1e-5)


@each_driver
def test_a_run_stopped_by_its_limit_leaves_the_model_at_the_best_design(driver):
    system = Function([2, 2], objective := squared_distance([0.3, 0.4]))
    prob = build(driver(max_evaluations=9), system, lower=-3, upper=3)
    result = run(prob, "MAX_EVALUATIONS")
    assert result.iter_count == result.model_evals == len(system.seen) == 9
    assert prob["f"] == objective(prob["x"]) == min(map(objective, system.seen))


@each_driver
def test_a_linear_objective_ends_in_the_corner(driver):
    prob = build(driver(), Function([-1.5, -1.5], lambda x: x[1] - x[0]), lower=-3, upper=3)
    run(prob)
    assert list(prob["x"]) == [3, -3]


@each_driver
def test_a_start_at_the_optimum_returns_promptly(driver):
    system = Function([0, 0], lambda x: (2 - np.cos(x[0]) + x[1] ** 2) ** 2)
    prob = build(driver(max_evaluations=10_000), system)
    assert run(prob).iter_count < 150
    assert prob["f"] == pytest.approx(1, abs=1e-12)


@each_driver
@pytest.mark.parametrize("failure", [om.AnalysisError, np.nan, np.inf, -np.inf])
def test_a_failing_region_is_stepped_away_from(driver, failure):
    def distance(x):
        if x[0] > 1.2 and failure is om.AnalysisError:
            raise failure("diverged")
        return failure if x[0] > 1.2 else np.hypot(*(x - 0.3))

    system = Function([1, 1], distance)
    prob = build(driver(), system, lower=-2, upper=2)
    run(prob)
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=1e-4)
    assert np.abs(system.seen).max() <= 2
    assert np.max(system.seen, axis=0)[0] > 1.2


@each_driver
def test_a_failure_does_not_poison_a_solver(driver):
    cycle = om.Group()
    cycle.add_subsystem("a", om.ExecComp("y = z / 2 + (1.2 - x)**0.5"), promotes=["*"])
    cycle.add_subsystem("b", om.ExecComp(["z = y / 2", "f = (y - 4 / 3)**2"]), promotes=["*"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, atol=1e-13, rtol=1e-13, iprint=-1)
    prob = build(driver(), cycle, lower=-2, upper=2)
    with np.errstate(invalid="ignore"):
        run(prob)
    assert prob["x"] == pytest.approx(0.2, abs=1e-4)


@each_driver
def test_a_model_that_always_fails_is_no_success_and_says_why(driver):
    def fails(x):
        raise om.AnalysisError("the mesh is tangled")

    prob = build(driver(), Function([1, 1], fails), lower=-2, upper=2)
    with pytest.warns(om.DriverWarning, match="MODEL_FAILED.*the mesh is tangled"):
        result = prob.setup().run_driver()
    assert (result.success, result.exit_status) == (False, "MODEL_FAILED")
    assert list(prob["x"]) == [1, 1]


@each_driver
def test_a_bug_in_the_model_is_not_taken_for_a_failed_design(driver):
    prob = build(driver(), Function([1], lambda x: 1 / 0)).setup()
    with pytest.raises(ZeroDivisionError):
        prob.run_driver()
    assert (prob.driver.result.success, prob.driver.result.exit_status) == (False, "FAIL")


def test_constraints_that_cannot_be_met_are_no_success():
    system = Function([1, 1], np.sum)
    run(build(COBYLADriver(), system, constraint={"lower": 3}, lower=-2, upper=2), "INFEASIBLE")


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        ({"lower": -1, "upper": 1}, [1, -1, 0]),
        ({"lower": -1, "upper": 1, "scaler": -2}, [1, -1, 0]),
        ({"lower": np.array([-np.inf, -1, 0.5]), "upper": np.array([0, 1e30, 0.5])}, [0, -1, 0.5]),
        ({"equals": np.array([1.0, 2, 3])}, [1, 2, 3]),
        ({"equals": 1, "indices": [-1], "linear": True}, [2, -2, 1]),
        ({"upper": 0, "indices": [0], "alias": "first"}, [0, -2, 0]),
    ],
)
def test_every_kind_of_constraint(constraint, expected):
    system = Function([0, 0, 0], squared_distance([2, -2, 0]))
    prob = build(COBYLADriver(), system, constraint=constraint)
    run(prob)
    assert prob["x"] == pytest.approx(expected, abs=1e-4)


def test_sellar_reaches_its_published_optimum():
    prob = om.Problem(SellarMDA(), driver=COBYLADriver(), reports=False)
    prob.model.add_design_var("x", lower=0, upper=10)
    prob.model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
    prob.model.add_objective("obj")
    prob.model.add_constraint("con1", upper=0)
    prob.model.add_constraint("con2", upper=0)
    prob.set_solver_print(-1)
    run(prob)
    assert prob["obj"] == pytest.approx(3.18339, abs=1e-4)


@each_driver
def test_a_negative_scaler_maximizes(driver):
    system = Function([0], lambda x: 7 - (x[0] - 2) ** 2)
    prob = build(driver(), system, objective={"scaler": -1e-3})
    run(prob)
    assert prob["f"] == pytest.approx(7)


@each_driver
def test_indices_and_an_autoscaler(driver):
    system = Function([[9, 0], [0, 9]], squared_distance([[0, 1], [5, 0]]))
    prob = build(driver(), system, indices=[1, 2], flat_indices=True, lower=-1, upper=3)
    prob.driver.autoscaler = om.BoundsAutoscaler()
    run(prob)
    assert prob["x"] == pytest.approx(np.array([[9, 1], [3, 9]]), abs=1e-4)


def test_ref_sets_the_first_steps_of_an_unbounded_variable():
    system = Function([0], lambda x: (x[0] / 1e-8 - 1) ** 2)
    run(build(BOBYQADriver(), system, ref=1e-8))
    assert np.abs(system.seen).max() < 1e-7


@each_driver
def test_a_recorder_gets_each_evaluation_and_marks_the_failed(driver, tmp_path):
    system = Function([1, 1], lambda x: np.nan if x[0] > 1.2 else x @ x)
    prob = build(driver(), system, lower=-2, upper=2)
    prob.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql", record_viewer_data=False))
    prob.options["work_dir"] = str(tmp_path)
    run(prob)
    prob.cleanup()
    cases = om.CaseReader(tmp_path / "cases.sql").get_cases("driver")
    assert np.array_equal([case["x"] for case in cases], system.seen)
    assert [bool(case.success) for case in cases] == [x[0] <= 1.2 for x in system.seen]
    assert np.array_equal(cases[-1]["x"], prob["x"])


@each_driver
def test_components_outside_the_loop_run_once(driver):
    prob = build(driver(), om.ExecComp("f = (x - target)**2"))
    before, after = Function([3], np.sum), Function([0], lambda x: 2 * x)
    prob.model.add_subsystem("before", before, promotes_outputs=[("f", "target")])
    prob.model.add_subsystem("after", after, promotes_inputs=["x"])
    prob.model.options["auto_order"] = prob.options["group_by_pre_opt_post"] = True
    prob.model.set_input_defaults("x", [0.0])
    run(prob)
    assert len(before.seen) == len(after.seen) == 1
    assert prob["after.f"] == pytest.approx(6, abs=1e-4)


def test_the_standard_reports_are_written(tmp_path, monkeypatch):
    monkeypatch.delenv("TESTFLO_RUNNING", raising=False)
    prob = om.Problem(driver=BOBYQADriver(), reports=["optimizer"], work_dir=str(tmp_path))
    prob.model.add_subsystem("system", in_metres(), promotes=["*"])
    prob.model.add_design_var("x", lower=0, upper=5)
    prob.model.add_objective("f")
    run(prob)
    assert "BOBYQADriver" in (prob.get_reports_dir() / "opt_report.html").read_text()


@pytest.mark.parametrize("disp", [False, True])
def test_only_disp_prints(disp, capsys):
    result = run(build(BOBYQADriver(disp=disp), in_metres()))
    assert len(capsys.readouterr().out.splitlines()) == disp * (result.iter_count + 1)


@pytest.mark.parametrize("driver", [BOBYQADriver, ImplicitFilteringDriver])
@pytest.mark.parametrize("constraint", [{"upper": 1}, {"equals": 1}, {"lower": 1, "linear": True}])
def test_constraints_are_refused_before_any_run(driver, constraint):
    system = Function([0], np.sum)
    with pytest.raises(RuntimeError, match=r"\['g'\]\. Use COBYLADriver"):
        run(build(driver(), system, constraint=constraint))
    assert not system.seen


@each_driver
def test_several_objectives_are_refused_before_any_run(driver):
    prob = build(driver(), system := Function([0], np.sum))
    prob.model.add_objective("g")
    with pytest.raises(RuntimeError, match="minimizes one number"):
        run(prob)
    assert not system.seen


@pytest.mark.parametrize(
    ("start", "bounds", "message"),
    [(0, {"lower": 2, "upper": 1}, "'x' has lower"), (np.nan, {}, "'x' starts at")],
)
def test_impossible_design_variables_are_refused_before_any_run(start, bounds, message):
    with pytest.raises(ValueError, match=message):
        run(build(BOBYQADriver(), system := Function([start], np.sum), **bounds))
    assert not system.seen


@pytest.mark.parametrize(
    ("method", "name", "message"),
    [("add_objective", "f", "add_design_var"), ("add_design_var", "x", "requires objective")],
)
def test_an_incomplete_problem_is_refused(method, name, message):
    prob = om.Problem(driver=BOBYQADriver(), reports=False)
    prob.model.add_subsystem("system", in_metres(), promotes=["*"])
    getattr(prob.model, method)(name)
    with pytest.raises(RuntimeError, match=message):
        run(prob)
