import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDis1withDerivatives as First
from openmdao.test_suite.components.sellar import SellarDis2withDerivatives as Second
from scipy import stats

import omuq
from omuq.estimators.evaluator import SimulatorEvaluator
from omuq.estimators.request import Request
from omuq.estimators.settings import Settings
from omuq.mdao.assembly import assemble, declared_inputs
from omuq.models.derivatives.jacobians import Jacobians
from omuq.surrogates.variables import Variables

# OpenMDAO says this at the setup of the coupled model, for its design variable.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The following groups have a nonlinear solver", "error::omuq.DerivativeWarning"
)

NORMALS = {"a": stats.norm(2, 0.5), "b": stats.norm(3, 2)}
COUPLED = {"x": stats.norm(1, 0.1), "z": stats.norm([5, 2], 0.1)}


def series(model, inputs, order=1, outputs="y", **options):
    return omuq.train_surrogate(model, inputs, outputs, surrogate=omuq.Taylor(order), **options)


def function(f):
    return omuq.FunctionModel(lambda **inputs: {"y": f(**inputs)})


def evaluator_of(model, inputs, outputs, design=None):
    requests = [Request(name, omuq.Mean(name)) for name in outputs]
    study, _ = assemble(model, (), *declared_inputs(design, inputs), requests, Settings(budget=9))
    simulator = study.simulator
    return SimulatorEvaluator(simulator, Variables(simulator.space), 0, design or {}, {}), simulator


def product(partials):
    """The model y = a b², and a list that gains an item at each of its runs."""
    runs = []

    class Product(om.ExplicitComponent):
        def setup(self):
            self.add_input("a")
            self.add_input("b")
            self.add_output("y", ref=50.0)
            if partials != "undeclared":
                wrt = "a" if partials == "half declared" else "*"
                self.declare_partials("y", wrt, method="fd" if partials == "fd" else "exact")

        def compute(self, inputs, outputs):
            runs.append(None)
            outputs["y"] = inputs["a"] * inputs["b"] ** 2

        def compute_partials(self, inputs, jacobian):
            if partials == "raising":
                raise NotImplementedError
            if partials in ("exact", "half computed", "half declared"):
                jacobian["y", "a"] = inputs["b"] ** 2
            if partials == "exact":
                jacobian["y", "b"] = 2 * inputs["a"] * inputs["b"]

    return Product, runs


def sellar(linear_solver=True):
    group = om.Group()
    group.add_subsystem("first", First(), promotes=["*"])
    group.add_subsystem("second", Second(), promotes=["*"])
    group.nonlinear_solver = om.NonlinearBlockGS(atol=1e-13, rtol=1e-14, maxiter=50)
    if linear_solver:
        group.linear_solver = om.DirectSolver()
    group.add_design_var("z", indices=[1], scaler=7.0)
    group.add_objective("y2", scaler=3.0)
    return group


def sellar_variance():
    """Of the linearized y1 = z1² + z2 + x - 0.2 (√y1 + z1 + z2), by implicit differentiation."""
    root = np.roots([1, 0.2, -26.6]).max()
    return 0.01 * (1 + 9.8**2 + 0.8**2) / (1 + 0.1 / root) ** 2


def test_first_order_gives_the_delta_method_for_one_run_an_input():
    trained = series(function(lambda a, b: a * b**2), NORMALS)
    assert trained.mean["y"] == pytest.approx(18)
    assert trained.variance["y"] == pytest.approx((9 * 0.5) ** 2 + (12 * 2) ** 2, rel=1e-3)
    assert trained.cost == 3


def test_second_order_is_exact_for_a_quadratic_of_skewed_inputs():
    inputs = {"a": stats.expon(), "b": stats.uniform(0, 1)}
    trained = series(function(lambda a, b: a**2 + a * b), inputs, 2)
    assert trained.mean["y"] == pytest.approx(2.5)
    assert trained.variance["y"] == pytest.approx(24 + 2 * 6 / 2 + 2 / 3 - 2.5**2)
    assert trained.predict(a=4, b=0.1)["y"] == pytest.approx(16.4)
    assert trained.cost == 6


def test_whole_numbers_are_run_only_at_values_that_occur():
    def model(n, on, gear):
        assert (on, gear) in [(o, g) for o in (0, 1) for g in (0, 10, 30)]
        return len(range(n)) ** 2 + 3 * on * n + gear**2

    gears = stats.rv_discrete(values=([0, 10, 30], [0.5, 0.3, 0.2]))
    inputs = {"n": stats.poisson(0.3), "on": stats.bernoulli(0.9), "gear": gears}
    trained = series(function(model), inputs, 2)
    assert trained.mean["y"] == pytest.approx(0.39 + 3 * 0.9 * 0.3 + 210)
    assert trained.predict(n=5, on=0, gear=30)["y"] == pytest.approx(925)


def test_steps_stay_inside_a_support_that_ends_beside_the_mean():
    rare = omuq.Empirical(np.r_[np.zeros(19_999), 1.0])
    assert series(function(lambda a: np.sqrt(a) ** 2), {"a": rare}, 2).mean["y"] == pytest.approx(
        5e-5
    )


@pytest.mark.parametrize(("mean", "spread"), [(0, 1e-9), (0, 1e9), (1e6, 1)])
def test_scale_and_offset_of_an_input_change_nothing(mean, spread):
    model = function(lambda a: np.exp((a - mean) / spread))
    trained = series(model, {"a": stats.norm(mean, spread)}, 2)
    assert (trained.mean["y"], trained.variance["y"]) == pytest.approx((1.5, 1.5), rel=1e-4)


@pytest.mark.parametrize("distribution", [stats.cauchy(3), stats.t(3), stats.lognorm(2)])
def test_heavy_tails_still_get_a_polynomial_of_the_input(distribution):
    trained = series(function(lambda a: a**2 - a), {"a": distribution}, 2)
    assert trained.predict(a=[-50, 50])["y"] == pytest.approx([2550, 2450])


def test_own_derivatives_cost_the_same_for_any_number_of_inputs():
    model = om.ExecComp("y = sum(x**2)", x=np.ones(30))
    trained = series(model, {"x": stats.norm(np.arange(30), 1)})
    assert trained.variance["y"] == pytest.approx(4 * np.sum(np.arange(30) ** 2), rel=1e-12)
    assert trained.cost == 4


def test_second_order_comes_from_differences_of_own_gradients():
    model, runs = product("exact")
    trained = series(model, NORMALS, 2)
    assert trained.details["derivatives"] == "model"
    assert trained.predict(a=3, b=4)["y"] == pytest.approx(18 + 9 + 12 + 6 + 2, rel=1e-4)
    assert (len(runs), trained.cost) == (5, 8)


def test_own_derivatives_are_believed_at_a_stationary_point():
    trained = series(om.ExecComp("y = a**2 + a**3"), {"a": stats.norm()})
    assert (trained.details["derivatives"], trained.variance["y"]) == ("model", pytest.approx(0))


@pytest.mark.parametrize("partials", ["undeclared", "fd"])
def test_missing_or_approximated_partials_give_way_to_counted_differences(partials):
    model, runs = product(partials)
    announced = pytest.warns(omuq.DerivativeWarning, match="declares no partials")
    with contextlib.nullcontext() if partials == "fd" else announced:
        trained = series(model, NORMALS)
    assert trained.variance["y"] == pytest.approx(596.25, rel=1e-3)
    assert trained.cost == len(runs) == 3


@pytest.mark.parametrize("partials", ["half declared", "half computed", "raising"])
def test_wrong_partials_give_way_to_differences_within_the_stated_cost(partials):
    with pytest.warns(omuq.DerivativeWarning, match="by 'a', 'b' (disagree|failed)"):
        trained = series(product(partials)[0], NORMALS)
    assert trained.variance["y"] == pytest.approx(596.25, rel=1e-3)
    variables = evaluator_of(product(partials)[0], NORMALS, "y")[0]._variables
    assert 3 < trained.cost <= omuq.Taylor()._placed_cost(variables)


@pytest.mark.parametrize("solved", [True, False])
def test_coupled_model_gives_total_derivatives_with_or_without_a_linear_solver(solved):
    trained = series(lambda: sellar(solved), COUPLED, outputs=["y1", "y2"])
    assert trained.variance["y1"] == pytest.approx(sellar_variance(), rel=1e-3)
    assert trained.details["derivatives"] == "model"


def test_partial_that_is_right_only_at_the_mean_does_not_spoil_the_second_order():
    class Square(om.ExplicitComponent):
        def setup(self):
            self.add_input("a")
            self.add_output("y")
            self.declare_partials("y", "a")

        def compute(self, inputs, outputs):
            outputs["y"] = inputs["a"] ** 2

        def compute_partials(self, inputs, jacobian):
            jacobian["y", "a"] = inputs["a"]

    with pytest.warns(omuq.DerivativeWarning, match="disagree"):
        assert series(Square, {"a": stats.norm()}, 2).mean["y"] == pytest.approx(1)
    unchecked = series(omuq.SystemModel(Square, check_derivatives=False), {"a": stats.norm()}, 2)
    assert (unchecked.mean["y"], unchecked.cost) == (pytest.approx(0.5), 5)


@pytest.mark.parametrize("formula", ["a**3", "a**4", "exp(3 * a)", "1e9 + a", "abs(a)"])
def test_right_partials_raise_no_alarm(formula):
    order = 1 if formula == "abs(a)" else 2
    trained = series(om.ExecComp(f"y = {formula}"), {"a": stats.norm()}, order)
    assert trained.details["derivatives"] == "model"


def test_store_keeps_the_gradients():
    model, runs = product("exact")
    indexed = om.ExecComp("y = sum(x**2)", x=np.ones(3))
    for _ in range(2):
        runs.clear()
        assert series(model, NORMALS, 2, store="runs.db").cost == 8
        inputs = {"x": omuq.RandomInput(stats.norm(2), indices=[1])}
        assert series(indexed, inputs, store="runs.db").variance["y"] == pytest.approx(16)
    # One stored run of the model, and one of its derivatives, is tried again.
    assert len(runs) == 2


def test_one_linearization_gives_checked_totals_by_design_and_random_inputs():
    inputs = {"u": stats.norm(), "x": omuq.RandomInput(stats.norm(1), indices=[1], apply="scale")}
    model = om.ExecComp("y = u * sum(x**2)", x=np.ones(2))
    evaluator, simulator = evaluator_of(model, inputs, "y", {"x": np.array([1.0, 2.0])})
    points = np.array([[5.0, 3.0], [1.0, 1.0]])
    both = Jacobians(simulator, 0, design=True, random=True)
    found = both.checked([evaluator._order(points)], evaluator.run(points), np.ones(4))
    assert found[:, 0] == pytest.approx(np.array([[10, 180, 37, 120], [2, 4, 5, 8]]))
    assert (simulator.surcharges, simulator.runs) == ({"derivatives": 4}, [2 + 2])


@pytest.mark.parametrize("width", [1, 5])
def test_gradients_follow_names_units_indices_and_tolerances(width):
    metres = {"val": np.ones(3), "units": "m"}
    formula = om.ExecComp(
        "f = k * sum(p**2) * t * w", p=metres, t={"units": "K"}, f=np.ones(width), w=np.ones(width)
    )
    model = omuq.SystemModel(formula, names={"shape": "p", "y": "f"})
    inputs = {
        "k": omuq.RandomInput(stats.norm(1, 0.1), apply="scale"),
        "shape": omuq.RandomInput(stats.norm(), units="cm", indices=[2, 0], apply="add"),
        "t": omuq.RandomInput(stats.norm(), units="degF"),
    }
    evaluator, _ = evaluator_of(model, inputs, "y", {"k": 2.0, "shape": np.array([1.0, 2.0, 3.0])})
    k, squares, t = 3.0, 1 + 4 + 16, 273.15
    expected = [2 * squares * t, k * 8 * t / 100, k * 2 * t / 100, k * squares * 5 / 9]
    assert evaluator.gradients(np.array([[1.5, 100, 0, 32]])) == pytest.approx(
        np.tile(expected, (1, width, 1))
    )


def test_a_gradient_is_charged_once_and_leaves_later_runs_alone():
    point = np.array([[1.0, 5.0, 2.0]])
    evaluator, simulator = evaluator_of(sellar, COUPLED, ["y1"])
    evaluator.gradients(np.vstack([point, point]))
    assert (simulator.surcharges, simulator.runs) == ({"derivatives": 2}, [0])
    assert evaluator.run(point + 1) == evaluator_of(sellar, COUPLED, ["y1"])[0].run(point + 1)


def test_an_executor_changes_nothing():
    alone = series(sellar, COUPLED, 2, "y1")
    with ThreadPoolExecutor(2) as executor:
        shared = series(sellar, COUPLED, 2, "y1", executor=executor)
    assert (shared.mean, shared.variance, shared.cost) == (alone.mean, alone.variance, alone.cost)


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="order must be 1 or 2"):
        omuq.Taylor(3)
    with pytest.raises(ValueError, match="has 501,501 terms"):
        series(function(lambda x: 1 / 0), {"x": stats.norm(np.zeros(1000))}, 2)
