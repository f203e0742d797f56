"""What omuq assumes of OpenMDAO's private names. A new release of OpenMDAO fails here first."""

import ast
import inspect
from pathlib import Path

import numpy as np
import openmdao.api as om
import pytest
from openmdao.core.driver import Driver

import omuq
from omuq.mdao import compat


class Square(om.ExplicitComponent):
    """y = x**2, which calls ``spy`` in each run and before each analytic derivative."""

    def __init__(self, method="exact", spy=lambda component, step: None):
        super().__init__()
        self.method, self.spy = method, spy

    def setup(self):
        self.add_input("x", 3.0)
        self.add_output("y", units="m")
        self.declare_partials("y", "x", method=self.method)

    def compute(self, inputs, outputs):
        self.spy(self, "run")
        outputs["y"] = inputs["x"] ** 2

    def compute_partials(self, inputs, partials):
        if self.method == "exact":
            self.spy(self, "derivative")
            partials["y", "x"] = 2 * inputs["x"]


class Switch(om.ExplicitComponent):
    def setup(self):
        self.add_discrete_input("gear", 2)
        self.add_discrete_output("label", "low")
        self.add_output("table", np.zeros((2, 3)))


def holding(ready=True, **parts):
    problem = om.Problem()
    for name, part in parts.items():
        problem.model.add_subsystem(name, part)
    if ready:
        problem.setup()
        problem.final_setup()
    return problem


def bowl(driver=None, **parts):
    """Minimize a.x**2, from 3, subject to 2 a.x >= 1."""
    problem = holding(False, **{"a": Square(), "c": om.ExecComp("g = 2 * x"), **parts})
    problem.model.promotes("a", inputs=["x"])
    problem.model.promotes("c", inputs=["x"])
    problem.model.set_input_defaults("x", 3.0)
    problem.model.add_design_var("x", lower=-5, upper=5, ref=10)
    problem.model.add_objective("a.y", ref=100)
    problem.model.add_constraint("c.g", lower=1)
    problem.driver = driver or om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
    problem.setup()
    problem.final_setup()
    return problem


def test_a_problem_tells_its_name_and_whether_it_is_set_up():
    problem = om.Problem(name="kite")
    assert not compat.is_set_up(problem)
    problem.setup()
    assert compat.is_set_up(problem)
    assert compat.problem_name(problem) == "kite"


def test_a_forgotten_problem_does_not_change_the_numbers_of_later_ones():
    om.Problem()
    before = compat.problem_name(om.Problem())
    om.Problem(name="hidden")
    compat.forget_problem("hidden")
    compat.forget_problem(before)
    assert compat.problem_name(om.Problem()) == before


def test_problems_made_in_a_block_take_its_keywords_over_their_own(tmp_path):
    with compat.problems_made_with(lambda: {"name": "given", "work_dir": tmp_path}) as made:
        inside = om.Problem(None, Driver(), name="own", coloring_dir="colors")
    assert made == [inside]
    assert compat.problem_name(inside) == "given"
    assert (inside.options["work_dir"], inside.options["coloring_dir"]) == (tmp_path, "colors")
    assert compat.problem_name(om.Problem(name="outside")) == "outside"


def test_a_problem_tells_its_reports_and_the_mode_that_it_was_given():
    problem = om.Problem(reports=["n2"])
    assert compat.has_report(problem, "n2")
    assert not compat.has_report(problem, "scaling")
    assert compat.declared_mode(bowl()) == "auto"
    (problem := holding(False, a=Square())).setup(mode="rev")
    assert compat.declared_mode(problem) == "rev"


def test_a_dropped_recorder_writes_nothing(tmp_path):
    problem = holding(False, a=Square())
    problem.driver.add_recorder(om.SqliteRecorder(tmp_path / "cases.sql"))
    compat.drop_recorders(problem.driver)
    problem.setup()
    problem.run_driver()
    assert not (tmp_path / "cases.sql").exists()


def test_only_a_parallel_group_is_parallel():
    assert compat.is_parallel(om.ParallelGroup())
    assert not compat.is_parallel(om.Group())


def test_a_model_lists_its_promoted_names_and_the_outputs_that_a_user_may_set():
    given = om.IndepVarComp("level")
    given.add_discrete_output("gear", 1)
    model = bowl(given=given).model
    assert compat.promoted_names(model, "input") == {"x"}
    assert compat.promoted_names(model, "output") >= {"a.y", "c.g", "given.level", "given.gear"}
    free = {model.get_source("x"), "given.level", "given.gear"}
    assert set(compat.independent_variables(model)) == free


def test_a_system_that_is_switched_off_is_neither_run_nor_differentiated():
    steps = []
    problem = bowl(a=(part := Square(spy=lambda component, step: steps.append(step))))
    assert all(hasattr(part, method) for method in compat.WORKING)
    compat.switch_off(part)
    problem.run_model()
    assert problem.compute_totals()["c.g", "x"] == pytest.approx(2)
    assert steps == []


def test_a_driver_ignores_a_constraint_that_is_taken_back():
    problem = bowl()
    compat.undeclare(problem.model, list(problem.model.get_constraints().values()))
    problem.final_setup()
    problem.run_driver()
    assert problem.get_val("x") == pytest.approx(0, abs=0.1)


def test_all_totals_are_unscaled_and_include_linear_constraints():
    problem = bowl()
    problem.model.add_constraint("x", lower=0, linear=True, alias="floor")
    problem.setup()
    problem.run_model()
    assert compat.all_totals(problem.driver).ravel() == pytest.approx([6, 2, 1])


def test_the_systems_of_a_problem_share_metadata_that_no_other_has():
    problem = holding(False, a=(part := Square()))
    problem.model_options["*"] = {"colour": "red"}
    assert compat.problem_metadata(part) is None
    first = compat.problem_metadata(problem.setup().model)
    assert compat.problem_metadata(part) is first
    assert compat.root_of(part) is problem.model
    assert compat.model_options(part) == {"*": {"colour": "red"}}
    assert compat.problem_metadata(holding(a=Square()).model) is not first


def test_the_outermost_caller_names_the_driver():
    seen = []
    part = Square(spy=lambda component, _: seen.append(compat.callers(component)))
    bowl(a=part).run_model()
    assert seen[-1][0] == compat.RUN_MODEL
    for driver, name in (Driver(), "Driver"), (None, "ScipyOptimize_SLSQP"):
        seen.clear()
        bowl(driver, a=Square(spy=part.spy)).run_driver()
        assert seen[0][0] == name


def test_an_unrecorded_run_reaches_no_recorder():
    problem = holding(False, a=Square())
    problem.model.add_recorder(om.SqliteRecorder("cases.sql", record_viewer_data=False))
    problem.setup().run_model()
    with compat.unrecorded(problem.model):
        problem.model.run_solve_nonlinear()
    problem.model.run_solve_nonlinear()
    assert compat.has_recorder(problem.model)
    assert not compat.has_recorder(problem.model.nonlinear_solver)
    problem.cleanup()
    reader = om.CaseReader(problem.get_outputs_dir() / "cases.sql")
    assert len(reader.list_cases(out_stream=None)) == 2


def test_options_can_be_redeclared_and_frozen():
    options = om.OptionsDictionary()
    options.declare("size", 1, desc="Old words.")
    compat.declared_options(options)["size"]["desc"] = "New words."
    assert "New words." in str(options)
    compat.freeze(options)
    with pytest.raises(KeyError, match="read-only"):
        options["size"] = 2


def test_the_tree_is_known_downwards_before_setup_and_upwards_after_it():
    group = om.ParallelGroup()
    parts = [group.add_subsystem(name, Square()) for name in ("z", "b")]
    assert compat.children_before_setup(group) == parts
    assert compat.children_before_setup(parts[0]) == []
    model = holding(group=group).model
    assert compat.lineage(parts[1]) == [(model, "group"), (group, "b")]
    assert compat.child_names(group) == ["z", "b"]
    assert compat.child_names(model) == [compat.AUTO_IVC, "group"]
    assert not compat.is_copied_for_differences(group)


def test_components_tell_their_formulas_and_whether_they_solve_themselves():
    model = holding(e=om.ExecComp("y = 2*x"), s=om.LinearSystemComp(), b=om.BalanceComp("u")).model
    assert list(compat.expressions(model.e)) == ["y = 2*x"]
    assert not compat.expressions(model.s)
    assert compat.solves_itself(model.s)
    assert not compat.solves_itself(model.b)


def test_a_submodel_tells_its_problem_its_names_and_whether_it_optimizes():
    plain, optimizing = holding(False, a=Square()), bowl()
    names = {"inputs": [("a.x", "side")], "outputs": [("a.y", "area")]}
    model = holding(
        plain=om.SubmodelComp(problem=plain, **names),
        optimizing=om.SubmodelComp(problem=optimizing, outputs=["a.y"]),
    ).model
    assert compat.subproblem(model.plain) is plain
    assert compat.submodel_inputs(model.plain) == {"a.x": "side"}
    assert compat.submodel_outputs(model.plain) == {"a.y": "area"}
    assert compat.runs_its_driver(model.optimizing)
    assert not compat.runs_its_driver(model.plain)


def test_connections_and_the_dataflow_use_absolute_names():
    model = bowl().model
    source = model.get_source("x")
    assert source.startswith(f"{compat.AUTO_IVC}.")
    assert compat.connections(model) == {"a.x": source, "c.x": source}
    compat.keep_dataflow_graph(model)
    assert {(source, "a.x"), ("a.x", "a"), ("a", "a.y")} <= set(compat.dataflow_graph(model).edges)
    meta = compat.output_metadata(model)["a.y"]
    assert (meta["units"], meta["shape"], meta["global_shape"]) == ("m", (1,), (1,))
    assert "openmdao:indep_var" in compat.output_metadata(model)[source]["tags"]
    assert compat.remote_outputs(model) == set()


def test_promoted_and_absolute_names_are_told_apart():
    model = bowl().model
    assert [compat.is_promoted_name(model, name) for name in ("x", "a.x")] == [True, False]
    assert [compat.is_absolute_name(model, name) for name in ("x", "a.x")] == [False, True]
    assert compat.promoted_name(model, "a.x") == "x"
    assert compat.promoted_name(model, "a.y", "output") == "a.y"


def test_variables_are_reached_in_place():
    problem = holding(s=(part := Switch()))
    assert set(compat.own_names(part)) == {"gear", "label", "table"}
    assert compat.own_output_names(part) == ["table"]
    inputs, outputs = compat.discrete_variables(part)
    outputs["label"] = "high"
    assert (inputs["gear"], problem["s.label"]) == (2, "high")
    vector = compat.outputs_of(problem.model)
    assert [compat.holds(vector, name) for name in ("s.table", "s.label")] == [True, False]
    compat.view(vector, "s.table")[5] = 7.0
    assert problem["s.table"][1, 2] == compat.view(vector, "s.table", flat=False)[1, 2] == 7.0


def test_systems_tell_how_they_get_their_derivatives():
    group, stepped = om.Group(), om.ExecComp("y = 2*x")
    group.add_subsystem("a", Square())
    group.approx_totals()
    stepped.declare_partials("y", "x", method="fd")
    parts = {method: Square(method) for method in ("exact", "fd", "cs")}
    problem = holding(False, **parts, group=group, stepped=stepped, own=om.ExecComp("y = 2*x"))
    problem.setup(force_alloc_complex=True).final_setup()
    assert list(map(compat.approximates_partials, parts.values())) == [False, True, True]
    assert list(map(compat.uses_complex_step, parts.values())) == [False, False, True]
    assert list(map(compat.approximates_totals, (group, problem.model))) == [True, False]
    assert list(map(compat.was_given_partials, (stepped, problem.model.own))) == [True, False]
    assert ("exact.y", "exact.x") in compat.declared_partials(parts["exact"])
    assert compat.uses_derivatives(problem.model)
    assert not compat.uses_derivatives(holding(False).setup(derivatives=False).model)


def test_a_component_that_is_passed_over_is_not_run_for_differences():
    steps = []
    problem = holding(a=Square("fd", lambda _, step: steps.append(step)))
    problem.run_model()
    with compat.not_linearizing([problem.model.a]):
        problem.model.run_linearize()
    assert len(steps) == 1
    problem.model.run_linearize()
    assert len(steps) == 2


def test_an_error_tells_whether_the_model_was_being_linearized():
    def fail(component, step):
        raise ArithmeticError(step)

    model = holding(a=Square(spy=fail)).model
    for run, expected in (model.run_solve_nonlinear, False), (model.run_linearize, True):
        with pytest.raises(ArithmeticError) as raised:
            run()
        assert compat.was_linearizing(raised.value) is expected


def test_only_what_lies_between_a_drivers_variables_is_relevant():
    seen = set()

    def spy(component, step):
        if step == "derivative":
            aside = compat.root_of(component).aside
            for part in component, aside:
                between = compat.lies_between_driver_variables(part)
                seen.add((part.name, compat.is_relevant(part, "y"), between))

    bowl(a=Square(spy=spy), aside=Square()).run_driver()
    assert seen == {("a", True, True), ("aside", False, False)}


def test_a_broyden_solver_that_forgets_its_jacobian_linearizes_again():
    steps = []
    balance = om.BalanceComp("x", val=3.0, rhs_val=4.0, eq_units="m")
    problem = holding(False, a=Square(spy=lambda _, step: steps.append(step)), b=balance)
    problem.model.connect("b.x", "a.x")
    problem.model.connect("a.y", "b.lhs:x")
    solver = om.BroydenSolver(iprint=-1, maxiter=1, diverge_limit=1e9, converge_limit=1e9)
    problem.model.nonlinear_solver, problem.model.linear_solver = solver, om.DirectSolver()
    problem.setup().run_model()
    problem.run_model()
    assert steps.count("derivative") == 1
    compat.forget_jacobian(solver)
    problem.run_model()
    assert steps.count("derivative") == 2


def test_solvers_print_as_before_once_reset_after_an_error(capsys):
    def fail(component, step):
        if broken:
            raise om.AnalysisError(step)

    problem = holding(False, a=Square(spy=fail))
    problem.model.nonlinear_solver = om.NonlinearBlockGS(iprint=2)
    broken = False
    problem.setup().run_model()
    first, broken = capsys.readouterr().out.splitlines()[-1], True
    with pytest.raises(om.AnalysisError):
        problem.model.run_solve_nonlinear()
    compat.reset_solver_printing(problem.model)
    broken = False
    problem.model.run_solve_nonlinear()
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == first.split()[0]


def test_a_driver_and_a_group_list_their_variables():
    assert compat.objectives(om.ScipyOptimizeDriver()) == {}
    problem = bowl()
    driver, model = problem.driver, problem.model
    assert compat.problem_of(driver) is problem
    assert list(compat.design_vars(driver)) == list(compat.own_design_vars(model)) == ["x"]
    assert (list(compat.objectives(driver)), list(compat.constraints(driver))) == (["a.y"], ["c.g"])
    for owner in driver, model:
        assert [meta["type"] for meta in compat.own_responses(owner).values()] == ["obj", "con"]
    assert not compat.has_remote_variables(driver)


def test_a_driver_sets_runs_and_differentiates_without_scaling():
    problem = bowl()
    compat.set_design(driver := problem.driver, np.array([2.0]))
    assert compat.driver_vector(driver, "design_var").asarray() == problem["x"] == 2.0
    compat.run_model(driver)
    assert (problem["a.y"], driver.result.model_evals) == (4.0, 1)
    assert compat.all_totals(driver) == pytest.approx(np.array([[4.0], [2.0]]))
    held = set(vars(driver))
    compat.forget_totals(driver)
    assert set(vars(driver)) == held


def test_a_driver_checks_its_objective_and_its_start():
    with pytest.raises(RuntimeError, match="objective"):
        compat.check_objective(holding(a=Square()).driver)
    problem = bowl(om.ScipyOptimizeDriver(invalid_desvar_behavior="raise"))
    problem["x"] = 9.0
    with pytest.raises(ValueError, match="bounds"):
        compat.check_start(problem.driver)


def test_scipys_driver_says_why_it_stopped():
    problem = bowl(om.ScipyOptimizeDriver(optimizer="SLSQP", maxiter=1, disp=False))
    problem.run_driver()
    assert "limit" in compat.scipy_message(problem.driver)
    assert compat.scipy_message(Driver()) is None


HOOKS = {
    (omuq.EstimatorComp, om.ExplicitComponent): (
        "_declare_options _setup_procs _run_root_only _apply_output_solver_options"
    ),
    (omuq.COBYLADriver, Driver): (
        "_declare_options _get_name _setup_driver _run _get_recorder_metadata"
    ),
}


@pytest.mark.parametrize(("ours", "theirs"), HOOKS)
def test_omuq_overrides_just_these_private_methods_of_openmdao(ours, theirs):
    own = {name for kind in ours.__mro__ if kind not in theirs.__mro__ for name in vars(kind)}
    private = {name for name in own if name.startswith("_") and not name.startswith("__")}
    assert private & set(dir(theirs)) == set(HOOKS[ours, theirs].split())


def attributes(source):
    return {node.attr for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)}


def test_each_function_of_compat_is_tested_here():
    functions = inspect.getmembers(compat, inspect.isfunction)
    own = {name for name, function in functions if function.__module__ == compat.__name__}
    assert own - attributes(Path(__file__).read_text()) == set()


def test_no_other_module_reads_a_private_name_that_omuq_does_not_define():
    files = set(Path(compat.__file__).parents[1].rglob("*.py")) - {Path(compat.__file__)}
    # Those of a named tuple are public.
    read, defined = set(), {"_replace", "_asdict", "_fields"}
    for path in files:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            name = getattr(node, "attr", None) or getattr(node, "id", getattr(node, "name", None))
            if not isinstance(getattr(node, "ctx", None), ast.Load):
                defined.add(name)
            elif isinstance(node, ast.Attribute) and "mdao" in path.parts[-3:]:
                read.add(name)
    assert {name for name in read - defined if name[0] == "_" and name[1] != "_"} == set()
