"""What GradientDriver pays for, and how it takes workers, stores, failures and cheap models."""

import contextlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize

import omuq
from tests.mdao.drivers.gradient_studies import CALLS, Formula, bowl, ending, solved, study

pytestmark = pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")


@pytest.fixture(autouse=True)
def _no_calls_yet():
    CALLS.clear()


def rough(x, u):
    return np.sum((x - 0.3) ** 2) + np.sin(5 * u[0] * x[0])


def failing(where):
    def function(x, u):
        if where(x.real, u.real):
            raise om.AnalysisError("no solution")
        return bowl(x, u)

    return function


def assert_holds_a_check(prob):
    result = prob.model.uq.result
    assert result.method != "Gradient"
    assert list(result.design["x"]) == list(prob["x"])
    assert prob["f"] == result["f"].value


def test_gradient_takes_no_run_but_its_own_and_each_is_charged():
    prob = solved(study(model=omuq.SystemModel(Formula(), check_derivatives=False)))
    assert prob.model.uq.total_cost == CALLS.total()
    assert CALLS["high", "runs"] == CALLS["high", "gradients"] + prob.model.uq.result.cost
    assert_holds_a_check(prob)


class MatrixFree(Formula):
    """Every output is the sum of squares of ``x``, plus ``u``."""

    def setup(self):
        self.add_input("x", np.ones(self.sizes[0]))
        self.add_input("u", 0.0)
        self.add_output("y", shape=self.sizes[2])

    def compute(self, inputs, outputs):
        outputs["y"] = inputs["x"] @ inputs["x"] + inputs["u"]

    compute_partials = om.ExplicitComponent.compute_partials

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        CALLS[mode] += 1
        for name, slope in ("x", 2 * inputs["x"]), ("u", np.ones(1)):
            if name in d_inputs and mode == "fwd":
                d_outputs["y"] += slope @ d_inputs[name]
            elif name in d_inputs:
                d_inputs[name] += slope * d_outputs["y"].sum()


@pytest.mark.parametrize(("inputs", "outputs", "mode"), [(20, 1, "rev"), (1, 20, "fwd")])
def test_derivatives_are_taken_in_the_cheaper_mode(inputs, outputs, mode):
    statistics = {"f": omuq.Probability.any(omuq.Probability("y", above=1))}
    model, driver = MatrixFree(sizes=(inputs, 1, outputs)), {"max_evaluations": 2}
    ending(study(None, statistics, np.ones(inputs), model=model, driver=driver, rmse=0.05))
    assert set(CALLS) == {mode}


@pytest.mark.parametrize("budget", [30, 60, 100])
def test_budget_holds_for_the_search_and_the_check_together(budget):
    prob = study(rough, driver={"budget": budget})
    assert ending(prob) == "BUDGET_SPENT"
    assert 0.8 * budget <= CALLS.total() == prob.model.uq.total_cost <= budget
    assert_holds_a_check(prob)


@pytest.mark.parametrize("most", [1, 2, 5])
def test_limit_on_the_evaluations_leaves_the_model_at_a_checked_design(most):
    prob = study(rough, rmse=0.05, driver={"max_evaluations": most})
    assert ending(prob) == "MAX_EVALUATIONS"
    assert prob.driver.result.iter_count == most
    assert_holds_a_check(prob)


def growth(x, u):
    return np.sum(np.exp(x * (1 + 0.2 * u[0])) - 2 * x)


def true_growth(x):
    return np.sum(np.exp(x + 0.02 * x**2) - 2 * x)


def answer(function=growth, **options):
    prob = study(function, start=(2, -2), **options)
    try:
        solved(prob)
    finally:
        prob.cleanup()
    return *prob["x"], *prob["f"], prob.model.uq.total_cost


def test_workers_and_executors_give_the_serial_result():
    serial = answer()
    assert answer(workers=2) == serial
    with ThreadPoolExecutor(2) as executor:
        assert answer(executor=executor) == serial


@pytest.mark.slow
def test_dask_gives_the_serial_result():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert answer(executor=client) == answer()


def interruptible(x, u):
    if CALLS["high", "runs"] == CALLS["stop at"]:
        raise KeyboardInterrupt
    return growth(x, u)


def test_stored_search_resumes_to_the_same_answer_and_then_replays(tmp_path):
    store, whole = tmp_path / "study.db", answer()
    needed = Counter(CALLS)
    CALLS.clear()
    CALLS["stop at"] = 15
    with pytest.raises(KeyboardInterrupt):
        answer(interruptible, store=store)
    assert answer(interruptible, store=store) == whole
    assert CALLS["high", "gradients"] <= needed["high", "gradients"] + 3
    assert CALLS["high", "runs"] <= needed["high", "runs"] + 6
    CALLS.clear()
    assert answer(interruptible, store=store) == whole
    assert CALLS["high", "runs"] <= 4
    with contextlib.closing(omuq.Store(store)) as read:
        assert read.results()[-1]["f"].value == whole[2]
        assert all(read.designs(model) for model in read.models)


@pytest.mark.parametrize(
    ("where", "start"),
    [(lambda x, u: x[1] < 0.25, (1, 0.5)), (lambda x, u: x[0] > 1.2, (1.5, 1))],
    ids=["beyond the optimum", "at the start"],
)
def test_steps_away_from_designs_that_fail(where, start):
    prob = solved(study(failing(where), start=start))
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.05)
    assert sum(result.cost for result in prob.model.uq.history) == prob.model.uq.total_cost


def test_wall_of_failures_before_the_optimum_is_no_success():
    prob = study(failing(lambda x, u: x[0] < 0.5))
    assert ending(prob) == "STALLED"
    assert_holds_a_check(prob)


@pytest.mark.parametrize("options", [{}, {"budget": 50}])
def test_gradients_that_always_fail_get_only_a_token_check(options):
    prob = study(factors={"x": np.nan}, **options)
    assert ending(prob) == "MODEL_FAILED"
    assert prob.model.uq.result.cost <= 100


@pytest.mark.parametrize(
    ("where", "policy", "best"),
    [
        (lambda x, u: u[0] * 1e6 % 1 < 0.1, "skip", 0.3),
        (lambda x, u: u[0] > 1.2816, "skip", 0.3 + 0.1755 / 0.9 / 4),
        (lambda x, u: u[0] > 1.2816, {"y": 3.0}, 0.3 + 0.1755 / 0.9 / 4),
    ],
    ids=["scattered", "clustered", "substitute"],
)
def test_failed_samples_follow_the_policy(where, policy, best):
    with pytest.warns(omuq.FailureWarning):
        prob = solved(study(failing(where), on_failure=policy, rmse=0.02))
    assert np.sum((prob["x"] - [best, 0.3]) ** 2) < 0.01


def cheap(function, cost=0.01, **options):
    return omuq.SystemModel(Formula(function, label="low", **options), cost=cost)


def test_good_low_fidelity_model_saves_gradients():
    alone, gradients = answer(), CALLS.pop(("high", "gradients"))
    helped = answer(low_fidelity=[cheap(lambda x, u: 1.05 * growth(x, u) + 0.1 * x[0])])
    assert helped[:3] == pytest.approx(alone[:3], abs=0.03)
    assert CALLS["high", "gradients"] < 0.8 * gradients


@pytest.mark.parametrize(
    "model",
    [
        lambda: cheap(growth, cost=None),
        lambda: cheap(lambda x, u: -growth(x, u)),
        lambda: cheap(lambda x, u: 1e3 * growth(x + 1, u)),
        lambda: cheap(growth, factors={"x": -1}),
        lambda: cheap(failing(lambda x, u: x[0] < 1.5)),
        lambda: omuq.FunctionModel(lambda x, u: {"y": np.atleast_1d(x[0] + u)}, cost=0.01),
    ],
    ids=["untimed", "reversed", "stiff", "wrong partials", "failing", "function"],
)
def test_no_low_fidelity_model_spoils_the_optimum(model):
    best = optimize.minimize(true_growth, np.zeros(2)).fun
    assert true_growth(np.array(answer(low_fidelity=[model()])[:2])) < best + 0.01
