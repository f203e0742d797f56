"""The derivatives of statistics on common samples, against closed forms and differences."""

from concurrent.futures import ThreadPoolExecutor
from threading import current_thread
from typing import ClassVar

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.component.test_common_samples import function, problem, rough
from tests.mdao.wrapping.wrapped_models import group_of, square

pytestmark = pytest.mark.filterwarnings("ignore:Inefficient choice of derivative mode")


def slopes(prob, of, by="x"):
    prob.run_model()
    return prob.compute_totals(of, by, return_format="array")


class Skewness(omuq.Statistic):
    """The third central moment."""

    def evaluate(self, sample):
        centred = sample[self.outputs[0]] - sample[self.outputs[0]].mean(axis=0)
        cubes = centred**3
        return cubes.mean(axis=0), cubes - 3 * np.mean(centred**2, axis=0) * centred


class ShareAboveOne(omuq.Statistic):
    def evaluate(self, sample):
        hits = (sample[self.outputs[0]] > 1).astype(float)
        return hits.mean(axis=0), hits


class Product(om.ExplicitComponent):
    """y = x u², with its own partials, which fail for u above the option ``limit``."""

    linearized_in: ClassVar[list[str]] = []
    runs = 0

    def initialize(self):
        self.options.declare("limit", np.inf)
        self.options.declare("declared", True)

    def setup(self):
        self.add_input("x", 1.0)
        self.add_input("u", 1.0)
        self.add_output("y")
        if self.options["declared"]:
            self.declare_partials("y", "x")

    def compute(self, inputs, outputs):
        Product.runs += 1
        outputs["y"] = inputs["x"] * inputs["u"] ** 2

    def compute_partials(self, inputs, partials):
        self.linearized_in.append(current_thread().name)
        if inputs["u"] > self.options["limit"]:
            raise om.AnalysisError("singular")
        partials["y", "x"] = inputs["u"] ** 2


def product(model=Product, **options):
    uq = square(model=model, common_samples=True, budget=32, **options)
    return om.Problem(group_of(uq=uq)).setup(), uq


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e6)])
def test_derivatives_are_those_of_a_normal_output(scale, offset):
    """The output has mean x[0] = 1 and deviation x[1] = 2."""
    z, density = stats.norm.ppf(0.9), stats.norm.pdf
    exact = {
        "mean": (omuq.Mean("y"), [1, 0], 0.01),
        "variance": (omuq.Variance("y") / scale, [0, 4], 0.03),
        "risk": (omuq.Mean("y") + 3 * omuq.Std("y"), [1, 3], 0.02),
        "quantile": (omuq.Quantile("y", 0.9), [1, z], 0.02),
        "cvar": (omuq.CVaR("y", 0.9, "lower"), [1, -density(z) / 0.1], 0.03),
        "p": (scale * omuq.Probability("y", above=3 * scale + offset), [density(1) / 2] * 2, 0.01),
    }
    prob, _ = problem(
        lambda x, u: {"y": offset + scale * (x[0] + x[1] * u)},
        {name: statistic for name, (statistic, _, _) in exact.items()},
        x=[1.0, 2.0],
        budget=4096,
    )
    for found, (_, true, error) in zip(slopes(prob, list(exact)), exact.values(), strict=True):
        assert found / scale == pytest.approx(true, abs=error)


def arrays(x, u):
    return {"y": (x[0] + u) ** 2 * x[1], "z": np.outer(u, x) + x[::-1]}


@pytest.mark.parametrize(
    ("estimator", "helped"),
    [
        (None, True),
        (omuq.MonteCarlo(), False),
        (omuq.MonteCarlo("lhs"), False),
        (omuq.MLMC(), True),
    ],
)
def test_check_partials_agrees_for_every_statistic_and_its_error(estimator, helped):
    above = omuq.Probability("y", above=5.0)
    statistics = {
        "ratio": omuq.Mean("y") / omuq.Std("z") ** 1.5,
        "tails": omuq.Quantile("y", 0.8) + omuq.CVaR("z", 0.8),
        "each": omuq.Probability("z", below=[0.0, 1.0]),
        "any": omuq.Probability.any(above, omuq.Probability("z", below=0.0)),
        "own": Skewness("y"),
    }
    low = [function(lambda x, u: arrays(x, u + 0.1 * np.sin(3 * u)), 0.05)] * helped
    prob, _ = problem(arrays, statistics, x=[1.0, 1.5], estimator=estimator, low_fidelity=low)
    prob.run_model()
    prob["x"] = [0.7, 2.0]
    prob.run_model()
    for pair in prob.check_partials(out_stream=None, form="central")["uq"].values():
        assert pair["J_fwd"].any()
        assert pair["J_fwd"] == pytest.approx(pair["J_fd"], rel=1e-4, abs=1e-6)


def test_probability_is_not_blurred_by_a_long_tail():
    limit = {"p": omuq.Probability("y", below=0.05)}
    prob, uq = problem(lambda x, u: {"y": np.exp(x + 2 * u)}, limit, x=0.0, budget=4096)
    z = np.log(0.05) / 2
    assert slopes(prob, "p").item() == pytest.approx(-stats.norm.pdf(z) / 2, rel=0.15)
    assert prob["p"] == pytest.approx(stats.norm.cdf(z), abs=3 * uq.result["p"].rmse)


@pytest.mark.parametrize(
    ("f", "statistic"),
    [
        (lambda x, u: {"y": x + u}, ShareAboveOne("y")),
        (lambda x, u: {"y": 1.0 * (x + u > 1)}, omuq.Mean("y")),
        (lambda x, u: {"y": 1.0 * (x + u > 1)}, omuq.Probability("y", above=0.5)),
        (lambda x, u: {"y": np.maximum(x + u, 0)}, omuq.Probability("y", above=0)),
    ],
)
def test_staircase_is_refused_and_not_given_slope_zero(f, statistic):
    prob, _ = problem(f, {"steps": statistic, "other": omuq.Mean("y") * 0})
    with pytest.raises(RuntimeError, match=r"'uq'.*'steps' has no derivative.*in steps"):
        slopes(prob, "steps")


def test_output_that_ignores_the_design_has_slope_zero():
    statistics = {"cvar": omuq.CVaR("y", 0.9), "p": omuq.Probability("y", above=1)}
    prob, _ = problem(lambda x, u: {"y": u}, statistics)
    assert not slopes(prob, ["cvar", "p"]).any()


@pytest.mark.parametrize("analytic", [True, False])
def test_units_and_tolerances_on_an_array_design_input(analytic):
    """y = (a[0] s)² + (a[1] + t)² in m, for a in cm, with s of mean 2 and t of mean 0.5 m."""
    model = om.ExecComp("y = sum(a**2)", a={"val": np.ones(2), "units": "m"}, y={"units": "m"})
    if not analytic:
        model.declare_partials("*", "*", method="cs")
    low = om.ExecComp(
        "y = sum(a**2) / 1000", a={"val": np.ones(2), "units": "mm"}, y={"units": "mm"}
    )
    low = [omuq.SystemModel(low, cost=0.2)]
    uq = omuq.EstimatorComp(model=model, low_fidelity=low, budget=100, seed=0, common_samples=True)
    uq.add_design_input("a", [100.0, 300.0], units="cm")
    uq.add_random_input("a", stats.uniform(1, 2), indices=[0], apply="scale")
    uq.add_random_input("a", stats.uniform(0, 1), indices=[1], apply="add", units="m")
    uq.add_statistic("mean", omuq.Mean("y"))
    prob = om.Problem(group_of(uq=uq)).setup()
    assert slopes(prob, "mean", "a")[0] == pytest.approx([2 * 13 / 300, 0.07], rel=0.02)
    assert uq.history[-1].runs_by_model["ExecComp"] == 2 or not analytic
    (pair,) = prob.check_totals("mean", "a", out_stream=None, step=1e-4).values()
    assert pair["J_rev"] == pytest.approx(pair["J_fd"], rel=1e-5)


@pytest.mark.parametrize(
    ("model", "costs"),
    [
        (Product(), {"Product": 2, "derivatives": 64}),
        (Product(declared=False), {"Product": 32}),
        (Product(limit=0.5), {"Product": 32, "derivatives": 64}),
    ],
    ids=["own", "undeclared", "failing"],
)
@pytest.mark.filterwarnings("ignore::omuq.DerivativeWarning")
def test_derivatives_are_counted_and_paid_for_once(model, costs):
    prob, uq = product(model)
    for _ in range(2):
        assert slopes(prob, "mean") == pytest.approx(prob["mean"].item(), rel=1e-6)
    assert [each.cost_by_model for each in uq.history] == [{"Product": 32}, costs]
    assert uq.total_cost == 32 + sum(costs.values())


def test_no_difference_is_taken_by_an_input_that_is_not_varied():
    model = function(lambda x, fixed, u: {"y": x * fixed.sum() + u})
    uq = square(model=model, common_samples=True, budget=32)
    uq.add_design_input("fixed", np.ones(50))
    assert slopes(om.Problem(group_of(uq=uq)).setup(), "mean") == pytest.approx(50)
    assert uq.history[-1].cost == 32


def test_cheap_model_that_ignores_a_small_variable_is_differenced_once():
    low = [function(lambda x, u: {"y": u + u**2 / 9}, 0.1)]
    prob, uq = problem(lambda x, u: {"y": x + u}, x=1e-3, low_fidelity=low)
    assert slopes(prob, "mean") == pytest.approx(1, rel=1e-4)
    assert uq.history[1].runs_by_model["model #2"] == uq.history[0].runs_by_model["model #2"]


def test_every_fidelity_steps_back_if_one_fails_ahead():
    seen = set()
    low = [function(lambda x, u: seen.add(x) or {"y": x + u + u**2 / 9}, 0.1)]
    prob, _ = problem(lambda x, u: {"y": np.where(x > 1, np.nan, x + u)}, low_fidelity=low)
    assert slopes(prob, "mean") == pytest.approx(1, rel=1e-4)
    assert sorted(seen) == [1 - 1e-7, 1]


@pytest.mark.parametrize("x", [0.0, 1e-13])
def test_difference_at_a_design_near_zero(x):
    prob, _ = problem(lambda x, u: {"y": 3 * x + u + 5}, x=x)
    assert slopes(prob, "mean") == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize("route", ["totals", "partials"])
def test_approximations_by_openmdao_work_and_a_complex_step_is_refused(route):
    def approximated(method):
        prob, uq = problem(low_fidelity=[function(rough, 0.1)])
        if route == "totals":
            prob.model.approx_totals(method=method)
        else:
            uq.declare_partials("*", "*", method=method)
        found = slopes(prob.setup(force_alloc_complex=True), "mean")
        assert uq.result.design == {"x": 1.0}
        return found

    assert approximated("fd") == pytest.approx(2, abs=0.05)
    with pytest.raises(RuntimeError, match="complex step"):
        approximated("cs")


def test_difference_steps_back_from_a_design_that_fails():
    prob, _ = problem(lambda x, u: {"y": np.where(x > 1, np.nan, x**2 + u)})
    assert slopes(prob, "mean") == pytest.approx(2, rel=1e-5)


@pytest.mark.filterwarnings("ignore::omuq.FailureWarning")
@pytest.mark.parametrize(("policy", "share"), [("skip", 1), ({"y": 7.0}, stats.norm.cdf(1))])
def test_failed_samples_have_no_slope(policy, share):
    prob, _ = problem(lambda x, u: {"y": np.where(u > 1, np.nan, 3 * x + u)}, on_failure=policy)
    assert slopes(prob, "mean") == pytest.approx(3 * share, rel=0.03)


def test_own_derivatives_go_to_the_workers():
    Product.linearized_in.clear()
    with ThreadPoolExecutor(2, "worker") as executor:
        shared = slopes(product(executor=executor)[0], "mean")
    assert [name[:6] for name in Product.linearized_in] == ["worker"] * 32
    assert shared == slopes(product()[0], "mean")


@pytest.mark.filterwarnings("ignore::omuq.DerivativeWarning")
@pytest.mark.parametrize("declared", [True, False])
def test_store_replays_values_and_derivatives(declared):
    def study():
        Product.runs = 0
        prob, uq = product(Product(declared=declared), store="runs.db", seed=None)
        prob.run_model()
        prob["x"] = 2.0
        outcome = slopes(prob, "mean").item(), uq.total_cost
        prob.cleanup()
        return outcome

    assert study() == study()
    # One stored run of the model, and one of its derivatives, is tried again.
    assert Product.runs == 1 + declared
