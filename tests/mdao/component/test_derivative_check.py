"""A model's own derivatives are used if they are right, and else differences, with a warning."""

import sqlite3
from contextlib import closing, nullcontext

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:Inefficient choice of derivative mode",
    "ignore:The following groups have a nonlinear solver",
    "error::omuq.DerivativeWarning",
)
WEIGHTS = np.arange(1.0, 51.0)


def claiming(f, slope, size=1, width=1, runs=None):
    """The model y = f(x, u), which claims ``slope(x, u)`` for its partials by x."""

    class Claiming(om.ExplicitComponent):
        def setup(self):
            self.add_input("x", np.ones(size))
            self.add_input("u")
            self.add_output("y", np.ones(width))
            self.declare_partials("y", "x")

        def compute(self, inputs, outputs):
            if runs is not None:
                runs.append(inputs["x"].copy())
            outputs["y"] = f(inputs["x"], inputs["u"][0])

        def compute_partials(self, inputs, partials):
            partials["y", "x"] = slope(inputs["x"], inputs["u"][0])

    return Claiming


def study(model, x=1.0, **options):
    options = {"budget": 32, "seed": 0, "common_samples": True} | options
    uq = omuq.EstimatorComp(model=model, **options)
    uq.add_design_input("x", x)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("mean", omuq.Mean("y"))
    return om.Problem(group_of(uq=uq)).setup(), uq


def gradient(prob, x=None):
    if x is not None:
        prob["x"] = x
    prob.run_model()
    return prob.compute_totals("mean", "x", return_format="array")


def loop(gain="0.5", linear_solver=None, size=1):
    """a = x + 0.1 u + gain y, and y = a."""
    first = om.ExecComp(f"a = sum(x) + 0.1 * u + {gain} * y", x=np.ones(size))
    group = group_of(first=first, second=om.ExecComp("y = a"))
    group.nonlinear_solver = om.NonlinearBlockGS(maxiter=300, atol=1e-13, rtol=1e-13)
    if linear_solver:
        group.linear_solver = linear_solver(maxiter=2)
    return group


@pytest.mark.parametrize("size", [1, 3], ids=["forward", "adjoint"])
@pytest.mark.parametrize("solver", [None, om.LinearBlockGS, om.LinearBlockJac])
def test_coupling_has_its_derivative_if_the_linear_solver_is_missing_or_stops_short(solver, size):
    prob, uq = study(lambda: loop("0.5", solver, size), budget=4)
    assert gradient(prob) == pytest.approx(2, rel=1e-6)
    assert uq.total_cost == 4 + 8 + 2


def test_coupling_that_sets_in_at_a_later_design_has_its_derivative():
    """With y = x / (1 - x / 4) for the mean."""
    model = omuq.SystemModel(lambda: loop("sum(x) / 4"), check_derivatives=False)
    prob, _ = study(model, 0.0, budget=16)
    assert gradient(prob) == pytest.approx(1, rel=0.03)
    assert gradient(prob, 2.0) == pytest.approx(4, rel=0.03)


def test_linear_solve_that_diverges_gives_way_to_differences():
    def model():
        group = loop("3")
        group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False)
        group.nonlinear_solver.linear_solver = om.DirectSolver()
        return group

    with pytest.warns(omuq.DerivativeWarning, match="does not converge.*DirectSolver"):
        assert gradient(study(model, budget=4)[0]) == pytest.approx(-0.5, rel=1e-5)


def noise(x, u):
    return np.sin(1e12 * (x.sum() + u))


def linear(true, claimed, rest=lambda x, u: 0.0):
    true, claimed = np.atleast_2d(true), np.atleast_2d(claimed)
    return claiming(
        lambda x, u: true @ x + u + rest(x, u), lambda x, u: claimed, *true.shape[::-1]
    ), true


@pytest.mark.parametrize(
    ("true", "claimed", "x"),
    [
        ([2.0], [1.9], 1.0),
        ([2.0], [0.0], 0.0),
        ([1.0, 2.0], [2.0, 1.0], 1.0),
        (WEIGHTS, WEIGHTS * (WEIGHTS != 20), 1.0),
        ([1e4, 1.0], [1e4, 0.0], 1.0),
        ([1e3, 1.0], [1e3, 2.0], 1.0),
        ([1e-6, 1e6], [1e-6, 2e6], [1e6, 1e-6]),
        ([[1e9, 1e9], [1.0, 1.0]], [[1e9, 1e9], [1.0, 0.0]], 1.0),
    ],
    ids=["5%", "zero", "swapped", "1 of 50", "drowned", "small", "scales", "small output"],
)
def test_wrong_partials_give_way_to_differences(true, claimed, x):
    model, true = linear(true, claimed)
    with pytest.warns(omuq.DerivativeWarning, match=r"of Claiming by 'x' disagree.* in 'y"):
        assert gradient(study(model, x, budget=4)[0]) == pytest.approx(true, rel=1e-3)


@pytest.mark.parametrize("rest", [lambda x, u: 1e8, lambda x, u: 1e-5 * noise(x, u)])
def test_offset_or_noise_hides_no_wrong_partial(rest):
    with pytest.warns(omuq.DerivativeWarning, match="disagree"):
        gradient(study(linear([2.0], [1.0], rest)[0], budget=4)[0])


def test_partial_that_is_missing_on_one_path_is_found():
    def model():
        hidden = claiming(lambda x, u: 3 * x + u, lambda x, u: 0.0)()
        group = om.Group()
        group.add_subsystem("hidden", hidden, promotes=["x", "u", ("y", "z")])
        group.add_subsystem("both", om.ExecComp("y = x + z"), promotes=["*"])
        return group

    with pytest.warns(omuq.DerivativeWarning, match="disagree"):
        assert gradient(study(model)[0]) == pytest.approx(4)


def test_partial_that_is_wrong_in_a_few_samples_is_found():
    model = claiming(lambda x, u: u + x * (1 + (u > 1.2)), lambda x, u: 1.0)
    with pytest.warns(omuq.DerivativeWarning, match="disagree"):
        assert gradient(study(model)[0]) == pytest.approx(1 + stats.norm.sf(1.2), abs=0.04)


def test_partial_that_is_right_only_at_the_first_designs_is_found_later():
    prob, uq = study(claiming(lambda x, u: np.maximum(x, 0) ** 2 + u, lambda x, u: max(x[0], 0)))
    assert not np.any([gradient(prob, x) for x in (0.0, -1.0, -2.0)])
    with pytest.warns(omuq.DerivativeWarning, match="disagree") as caught:
        assert [gradient(prob, x).item() for x in (3.0, 4.0)] == pytest.approx([6, 8])
    assert (len(caught), uq.history[-1].cost_by_model) == (1, {"Claiming": 32})


def test_wrong_partials_of_a_low_fidelity_model_are_found():
    high = claiming(lambda x, u: x * (2 + u), lambda x, u: 2 + u)
    low = claiming(lambda x, u: x * (2 + u + u**2 / 9), lambda x, u: 1e3 * u**2)
    low = omuq.SystemModel(low, cost=0.1, name="rough")
    prob, _ = study(high, low_fidelity=[low], estimator=omuq.Multifidelity(), budget=60)
    with pytest.warns(omuq.DerivativeWarning, match="of rough by 'x' disagree"):
        assert gradient(prob)[0] == pytest.approx(prob["mean"], rel=1e-5)


SIGNS = np.array([1.0, -1.0, 2.0])


@pytest.mark.parametrize(
    ("f", "slope", "x"),
    [
        (lambda x, u: x @ x + u, lambda x, u: 2 * x, 0.0),
        (lambda x, u: np.sum(x**3) + u, lambda x, u: 3 * x**2, 0.0),
        (lambda x, u: x @ x + u, lambda x, u: 2 * x + 1e-6, 0.0),
        (lambda x, u: SIGNS @ abs(x) + u, lambda x, u: SIGNS * np.sign(x), 0.0),
        (lambda x, u: x.max() + u, lambda x, u: np.eye(3)[x.argmax()], 1.0),
        (lambda x, u: np.floor(x).sum() + u, lambda x, u: 0 * x, 1 - 1e-9),
        (lambda x, u: x.sum() + u + 1e-6 * noise(x, u), lambda x, u: 1 + 0 * x, 1.0),
        (lambda x, u: u + 1e-2 * noise(x, u), lambda x, u: 0 * x, 1.0),
        (lambda x, u: np.round(x.sum() + u, 3), lambda x, u: 1 + 0 * x, 1.0),
        (lambda x, u: 1e9 + x.sum() + u, lambda x, u: 1 + 0 * x, 1.0),
        (lambda x, u: 5 + x.sum() + u, lambda x, u: 1 + 0 * x, 1e-13),
        (lambda x, u: np.sin(x - 1e6).sum() + u, lambda x, u: np.cos(x - 1e6), 1e6),
        (lambda x, u: np.where(x > 1, np.nan, x).sum() + u, lambda x, u: 1 + 0 * x, 1.0),
    ],
    ids=[
        *("stationary", "inflection", "differenced", "kinks", "tie", "jump", "noise", "only noise"),
        *("few digits", "offset", "near zero", "far from zero", "fails past a bound"),
    ],
)
def test_right_partials_raise_no_alarm(f, slope, x):
    prob, uq = study(claiming(f, slope, 3), x, budget=4)
    assert gradient(prob)[0] == pytest.approx(slope(np.full(3, x), 0), rel=0.02, abs=1e-8)
    assert uq.history[-1].runs_by_model["Claiming"] <= 18


def test_check_that_cannot_run_says_so_and_later_steps_inside_the_bounds():
    model = claiming(lambda x, u: np.where(abs(x) > 1, np.nan, x).sum() + u, lambda x, u: [1, 1], 2)
    prob, uq = study(model, [1.0, -1.0])
    with pytest.warns(omuq.DerivativeWarning, match="could not be checked"):
        assert gradient(prob) == pytest.approx(1)
    failed = len(uq.failures)
    assert gradient(prob, [-1.0, 1.0]) == pytest.approx(1)
    assert (len(uq.failures), uq.history[-1].runs_by_model) == (failed, {"Claiming": 2})


def fifty(flaw, idle_runs):
    class Analytic(claiming(lambda x, u: WEIGHTS @ x + u, lambda x, u: WEIGHTS, 50)):
        def setup(self):
            super().setup()
            self.add_input("unused")

    class Doubling(om.ExplicitComponent):
        def setup(self):
            self.add_input("p", np.ones(9))
            self.add_output("q")
            self.declare_partials("*", "*", method="cs")

        def compute(self, inputs, outputs):
            idle_runs.append(self.under_complex_step)
            outputs["q"] = 2 * inputs["p"].sum()

    group = om.Group()
    if flaw == "undeclared":
        group.add_subsystem("feeder", om.ExecComp("unused = sum(x)", x=np.ones(50)), promotes=["*"])
    else:
        group.add_subsystem("apart", Doubling())
    group.add_subsystem("main", Analytic(), promotes=["*"])
    return group


@pytest.mark.parametrize("flaw", ["undeclared", "complex step"])
def test_harmless_flaw_does_not_cost_the_analytic_totals(flaw):
    idle_runs = []
    prob, uq = study(lambda: fifty(flaw, idle_runs))
    assert gradient(prob)[0] == pytest.approx(WEIGHTS)
    assert (uq.total_cost, any(idle_runs)) == (32 + 64 + 2, False)


def chain(method):
    class Dear(om.ExplicitComponent):
        def setup(self):
            self.add_input("x")
            self.add_output("z")
            if method:
                self.declare_partials("z", "x", method=method)

        def compute(self, inputs, outputs):
            outputs["z"] = 3 * inputs["x"]

    return group_of(dear=Dear(), sum=om.ExecComp("y = z + u"))


@pytest.mark.parametrize(
    ("method", "reason"), [(None, "declares no partials"), ("fd", "has approximated partials")]
)
def test_fallback_is_announced_once_with_its_reason(method, reason):
    prob, uq = study(lambda: chain(method))
    with pytest.warns(omuq.DerivativeWarning, match=f"'dear' {reason}") as caught:
        assert [gradient(prob, x).item() for x in (1.0, 2.0)] == pytest.approx([3, 3])
    assert (len(caught), uq.total_cost) == (1, 4 * 32)


@pytest.mark.parametrize(
    ("method", "options", "cost"),
    [
        ("cs", {}, 98),
        ("fd", {"derivatives": "model"}, 98),
        ("cs", {"check_derivatives": False}, 96),
        ("cs", {"derivatives": "differences"}, 64),
        (None, {"derivatives": "differences"}, 64),
    ],
)
def test_user_chooses_the_derivatives_and_the_check(method, options, cost):
    prob, uq = study(omuq.SystemModel(lambda: chain(method), **options))
    assert (gradient(prob).item(), uq.total_cost) == (pytest.approx(3), cost)


def test_mistaken_choices_are_refused():
    with pytest.raises(ValueError, match=r"`derivatives` of .* 'auto', 'model' or 'differences'"):
        omuq.SystemModel(loop, derivatives="fd")
    with pytest.raises(TypeError, match="True or False"):
        omuq.SystemModel(loop, check_derivatives="no")


@pytest.mark.parametrize("claimed", [2.0, 1.0])
def test_store_replays_the_check_and_its_verdict(claimed):
    runs = []
    model = claiming(lambda x, u: 2 * x + u, lambda x, u: claimed, runs=runs)

    def outcome():
        runs.clear()
        prob, uq = study(model, store="runs.db", budget=8)
        with nullcontext() if claimed == 2 else pytest.warns(omuq.DerivativeWarning):
            found = [gradient(prob, x).item() for x in (1.0, 2.0)]
        prob.cleanup()
        assert found == pytest.approx([2, 2])
        return found, uq.total_cost

    assert outcome() == outcome()
    # One stored run of the model, and one of its derivatives, is tried again.
    assert len(runs) == 2


def test_study_that_was_differenced_before_there_were_checks_replays():
    def cost(**options):
        prob, uq = study(omuq.SystemModel(lambda: chain("cs"), **options), store="runs.db")
        assert gradient(prob) == pytest.approx(3)
        prob.cleanup()
        return uq.total_cost

    assert cost(derivatives="differences") == 64
    with closing(sqlite3.connect("runs.db")) as store, store:
        store.execute("DELETE FROM settings WHERE name = 'last unchecked series'")
    with pytest.warns(omuq.DerivativeWarning, match="its store has runs"):
        assert cost() == 64
    assert cost(derivatives="model") == 98
