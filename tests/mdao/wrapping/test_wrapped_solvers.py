import contextlib
import warnings

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDerivatives
from scipy import optimize, stats

import omuq
from tests.mdao.wrapping.wrapped_models import (
    SOLVERS,
    Cubic,
    FailedRun,
    cycle,
    cycle_solution,
    fresh_run,
    group_of,
    mean,
    nearly,
    open_runner,
    use_solver,
)

X = {"x": stats.uniform(1, 2)}
every_solver = pytest.mark.parametrize("kind", SOLVERS)


def in_submodel(system):
    submodel = om.SubmodelComp(problem=om.Problem(system), inputs=["x"], outputs=["y"])
    return group_of(submodel=submodel)


@every_solver
def test_nested_solver_gives_the_solution_in_silence(kind, capfd):
    x = np.linspace(1, 3, 7)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(open_runner(cycle(kind, iprint=2))(x), cycle_solution(x))
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_thousand_samples_of_sellar_print_nothing(capfd):
    def coupling(x):
        return optimize.brentq(lambda y: 27 + x - 0.2 * (np.sqrt(y) + 7) - y, 1, 99)

    sellar = SellarDerivatives(nonlinear_solver=om.NonlinearBlockGS, linear_solver=om.ScipyKrylov)
    value = mean(sellar, {"x": stats.uniform(0, 2)}, "y1", budget=1000)
    assert value == pytest.approx(stats.uniform(0, 2).expect(coupling), abs=4 * 0.58 / 1000**0.5)
    assert capfd.readouterr() == ("", "")


@every_solver
def test_samples_around_a_nan_equal_those_of_fresh_problems(kind):
    run = open_runner(cycle(kind))
    before = run([1.0, 2.5])
    with pytest.raises(FailedRun) as failed:
        run([2.0, -5.0])
    assert failed.value.args[0] == 1
    expected = [fresh_run(cycle(kind), x) for x in (1.0, 2.5)]
    assert before.tolist() == run([2.5, 1.0])[::-1].tolist() == expected


def test_one_nan_in_a_hundred_leaves_the_other_99_as_they_were():
    x = np.random.default_rng(0).uniform(1, 3, 100)
    x[40] = -5
    run, found = open_runner(cycle("gauss-seidel")), {}
    for value in x:
        with contextlib.suppress(FailedRun):
            found[value] = run([value]).item()
    assert found == {value: fresh_run(cycle("gauss-seidel"), value) for value in x if value > 0}


@every_solver
def test_sample_that_drives_a_solver_to_nan_is_reported_with_its_inputs(kind, capfd, tmp_path):
    rarely_bad = stats.rv_discrete(values=([-5, 1, 2], [0.05, 0.5, 0.45]))
    with pytest.raises(omuq.SampleError, match="Group failed at x=-5") as caught:
        mean(cycle(kind, debug_print=True), {"x": rarely_bad}, budget=500)
    assert caught.value.failure.inputs == {"x": -5}
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@every_solver
def test_solver_that_stops_at_its_iteration_limit_fails_the_sample(kind):
    assert np.isfinite(fresh_run(cycle(kind, maxiter=2), 2.5))
    with pytest.raises(omuq.SampleError, match="failed to converge in 2 iterations"):
        mean(cycle(kind, maxiter=2), X)


@pytest.mark.filterwarnings("ignore:The following groups have a nonlinear solver")
def test_solver_inside_a_submodel_is_silent_reset_and_seen_to_fail(capfd):
    run = open_runner(lambda: in_submodel(cycle("gauss-seidel")))
    with pytest.raises(FailedRun):
        run([-5.0])
    np.testing.assert_allclose(run([2.0]), cycle_solution(2.0))
    with pytest.raises(omuq.SampleError, match="failed to converge"):
        mean(lambda: in_submodel(cycle("newton", maxiter=1)), X)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", ["gauss-seidel", "newton with subsystems"])
def test_error_that_a_solver_would_swallow_fails_the_sample(kind):
    class Fragile(om.ExecComp):
        def compute(self, inputs, outputs):
            if inputs["y"].real > 1.9:
                raise om.AnalysisError("out of range")
            super().compute(inputs, outputs)

    group = group_of(root=om.ExecComp("y = (x + b)**0.5"), half=Fragile("b = y / 2"))
    with pytest.raises(omuq.SampleError, match="out of range"):
        mean(use_solver(group, kind), {"x": nearly(2.9)})


def test_partial_inner_solve_under_newton_is_no_failure():
    model = use_solver(cycle("gauss-seidel", maxiter=1), "newton with subsystems")
    assert mean(model, {"x": nearly(2)}, budget=4) == pytest.approx(cycle_solution(2))


def test_inner_solver_that_fails_under_gauss_seidel_fails_the_sample():
    with pytest.raises(omuq.SampleError, match="failed to converge"):
        mean(use_solver(cycle("newton", maxiter=1), "gauss-seidel"), X)


@pytest.mark.parametrize("restart", [False, True])
def test_root_does_not_depend_on_the_sample_before(restart):
    cubic = use_solver(Cubic(), "newton", restart_from_successful=restart)
    y = open_runner(cubic)([0, 6, 0, -6, 0])
    np.testing.assert_allclose(y, [0, 2, 0, -2, 0], atol=1e-9)


@pytest.mark.parametrize("guess", [-1.2, 1.2])
def test_initial_guess_picks_the_root_in_every_sample(guess):
    run = open_runner(use_solver(Cubic(), "newton"), values={"y": guess})
    np.testing.assert_allclose(run([0, 0.3, 0])[::2], np.sign(guess))


def test_singular_jacobian_fails_the_sample_and_not_the_next():
    class Reciprocal(Cubic):
        def apply_nonlinear(self, inputs, outputs, residuals):
            residuals["y"] = inputs["x"] * outputs["y"] - 1

    run = open_runner(use_solver(Reciprocal(), "newton"))
    with pytest.raises(FailedRun, match="Singular"):
        run([0])
    np.testing.assert_allclose(run([4]), 0.25)


@pytest.mark.parametrize("method", ["fd", "cs"])
def test_error_while_a_solver_takes_derivatives_does_not_reach_the_next_sample(method):
    class Touchy(Cubic):
        def setup(self):
            self.add_input("x")
            self.add_output("y", 3.0)
            self.declare_partials("*", "*", method=method)

        def apply_nonlinear(self, inputs, outputs, residuals):
            if self.under_approx and inputs["x"].real > 20:
                raise ValueError("no derivative")
            super().apply_nonlinear(inputs, outputs, residuals)

    run = open_runner(use_solver(Touchy(), "newton"))
    with pytest.raises(FailedRun, match="no derivative"):
        run([60])
    assert run([6]).item() == fresh_run(use_solver(Touchy(), "newton"), 6) == pytest.approx(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cycle(None), "runs 'cycle.root' before 'cycle.half'"),
        (
            lambda: group_of(late=om.ExecComp("y = b"), early=om.ExecComp("b = x")),
            "runs 'late' before 'early'",
        ),
        (lambda: group_of(cubic=Cubic()), "no solver for the implicit component 'cubic'"),
    ],
)
def test_model_that_one_run_leaves_unsolved_gives_a_warning(build, message):
    with pytest.warns(UserWarning, match=message):
        mean(build, X, budget=4)


def test_group_that_orders_itself_and_component_that_solves_itself_give_no_warning():
    class Solved(Cubic):
        def solve_nonlinear(self, inputs, outputs):
            outputs["y"] = optimize.brentq(lambda y: y**3 - y - inputs["x"].item(), 1, 9)

    group = group_of(cubic=Solved(), double=om.ExecComp("x = 2 * u"))
    group.options["auto_order"] = True
    with warnings.catch_warnings(action="error"):
        assert mean(group, {"u": nearly(3)}) == pytest.approx(2)
