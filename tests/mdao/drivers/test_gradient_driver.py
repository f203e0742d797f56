"""GradientDriver with every statistic and random input, and what it refuses."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import omuq
from omuq import CVaR, Mean, Probability, Quantile, Std, Variance
from tests.mdao.drivers.gradient_studies import (
    CALLS,
    Formula,
    bowl,
    estimator,
    loss,
    problem,
    solved,
    study,
)

NORMAL = stats.norm()
FAILURE = Probability("y", above=1)
#: Each is so many deviations above the mean of a normal output.
LEVELS = [
    (Mean("y"), 0),
    (Mean("y") + 2 * Std("y"), 2),
    (Mean("y") + Variance("y") ** 0.5, 1),
    (Quantile("y", 0.95), NORMAL.ppf(0.95)),
    (Quantile("y", 0.1), NORMAL.ppf(0.1)),
    (CVaR("y", 0.95), NORMAL.pdf(NORMAL.ppf(0.95)) / 0.05),
    (CVaR("y", 0.9, tail="lower"), -NORMAL.pdf(NORMAL.ppf(0.9)) / 0.1),
]


def bars(statistic, limits, start=(4.0,), rmse=0.002, offset=0.0):
    """The lightest ones under independent loads of 2 +- 0.25. ``h`` is ``g`` in percent."""
    size = len(start)
    uq = estimator(
        lambda x, u: offset + (2 + u / 4) / x, {"g": statistic}, start, rmse=rmse, sizes=[size] * 3
    )
    outer = om.ExecComp(["f = sum(x)", *["h = 100 * g"] * ("h" in limits)], x=np.ones(size))
    return solved(problem(uq, outer, bounds=(0.5, 10), limits=limits).setup())["x"]


def area(chance):
    return 2 + NORMAL.isf(chance) / 4


@pytest.mark.parametrize(("statistic", "k"), LEVELS)
def test_statistic_is_minimized(statistic, k):
    prob = solved(study(loss, {"f": statistic}, bounds=(0.1, 2)))
    assert np.sum((prob["x"] - [1 - k / 4, 1]) ** 2) < 0.005
    assert prob["f"] == pytest.approx(k / 2 - k**2 / 16, abs=0.02)


@pytest.mark.parametrize(("statistic", "k"), LEVELS)
def test_statistic_is_held_at_its_limit(statistic, k):
    found = bars(statistic, {"g": {"upper": 1}}, rmse=0.005)
    assert found == pytest.approx(2 + k / 4, abs=0.01)


@pytest.mark.parametrize("statistic", [Std("y"), Variance("y")])
def test_scatter_alone_is_minimized(statistic):
    prob = study(lambda x, u: (1 + np.sum((x - 0.3) ** 2)) * u[0], {"f": statistic}, rmse=0.02)
    assert solved(prob)["x"] == pytest.approx([0.3, 0.3], abs=0.03)


@pytest.mark.parametrize("start", [0.6, 4.84], ids=["from certain", "from 1e-30"])
@pytest.mark.parametrize(
    ("statistic", "limits"),
    [
        (FAILURE, {"g": {"upper": 0.01}}),
        (Probability("y", below=1), {"g": {"lower": 0.99}}),
        (FAILURE, {"h": {"upper": 1}}),
        (1 - FAILURE, {"g": {"lower": 0.99}}),
        (FAILURE, {"g": {"lower": 0.001, "upper": 0.01}}),
    ],
    ids=["above", "below", "downstream", "expression", "two-sided"],
)
def test_chance_constraint_is_found_from_a_plateau(statistic, limits, start):
    assert bars(statistic, limits, [start], 0.001) == pytest.approx(area(0.01), abs=0.01)


def test_step_does_not_end_where_a_failure_is_certain():
    assert bars(FAILURE, {"h": {"upper": 1}}, [10], 0.001) == pytest.approx(area(0.01), abs=0.01)


def test_chance_constraint_does_not_depend_on_an_offset():
    found = bars(Probability("y", above=1e9 + 1), {"g": {"upper": 0.05}}, offset=1e9)
    assert found == pytest.approx(area(0.05), abs=0.01)


def test_each_element_has_its_own_limit_and_chance():
    chances = np.array([0.01, 0.1])
    found = bars(Probability("y", above=[1, 0.5]), {"g": {"upper": chances}}, (4, 4))
    assert found == pytest.approx(area(chances) * [1, 2], abs=0.02)


def test_only_the_elements_in_indices_are_constrained():
    found = bars(Mean("y") + 2 * Std("y"), {"g": {"upper": 1, "indices": [-1]}}, (4, 4), 0.005)
    assert found == pytest.approx([0.5, 2.5], abs=0.01)


def test_union_of_two_independent_failures_is_held_at_its_limit():
    union = {"g": Probability.any(FAILURE)}
    uq = estimator(lambda x, u: (2 + u / 4) / x, union, [4], rmse=0.002, sizes=(1, 2, 2))
    prob = problem(uq, om.ExecComp("f = x"), bounds=(1, 10), limits={"g": {"upper": 0.05}})
    assert solved(prob.setup())["x"] == pytest.approx(area(1 - 0.95**0.5), abs=0.015)


@pytest.mark.parametrize(("side", "scaler"), [("above", 1), ("below", -3)])
def test_probability_is_minimized_or_maximized(side, scaler):
    statistics = {"f": Probability("y", **{side: 1.5})}
    uq = estimator(lambda x, u: np.sum((x - 0.3) ** 2) + u[0], statistics, (-2, 2), rmse=0.003)
    assert solved(problem(uq, scaler=scaler).setup())["x"] == pytest.approx([0.3, 0.3], abs=0.05)


class MeanSquare(omuq.Statistic):
    shifts_with_output, unit_power = False, 2

    def evaluate(self, sample):
        squares = sample[self.outputs[0]] ** 2
        return squares.mean(axis=0), squares


def test_statistic_of_a_user_is_minimized():
    prob = study(lambda x, u: x[0] * (1 + u[0]) - 1, {"f": MeanSquare("y")}, [2])
    assert solved(prob)["x"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_loss_too_rare_for_the_first_batches_still_moves_the_optimum(seed):
    def hinge(x, u):
        return x[0] + 30 * (u[0] - x[0]) * (u[0].real > x[0].real)

    def mean(x):
        return x + 30 * (NORMAL.pdf(x) - x * NORMAL.sf(x))

    prob = study(hinge, start=[3], bounds=(0, 4), rmse=0.1, seed=seed)
    prob.run_driver()
    assert mean(prob["x"]) < mean(NORMAL.isf(1 / 30)) + 2 * 0.1


@pytest.mark.parametrize(
    ("random", "mean"),
    [
        (omuq.Empirical([0.0, 0.2, 1.6]), 0.6),
        (stats.poisson(1.5), 1.5),
        (stats.bernoulli(0.2), 0.2),
        (stats.lognorm(0.5), np.exp(0.125)),
    ],
)
def test_least_squares_finds_the_mean_of_any_input(random, mean):
    prob = study(lambda x, u: (x[0] - u[0]) ** 2, start=[1], random=random)
    assert solved(prob)["x"] == pytest.approx(mean, abs=0.05)


def test_regression_finds_the_correlation_of_a_joint_input():
    joint = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]])
    prob = study(lambda x, u: (x[0] * u[0] - u[1]) ** 2, start=[1], random=joint, sizes=(1, 2, 1))
    assert solved(prob)["x"] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(("apply", "best"), [("scale", 0.8), ("add", 0.0)])
def test_tolerance_on_the_design_variable_moves_the_optimum(apply, best):
    uq = omuq.EstimatorComp(model=om.ExecComp("y = (x - 1)**2"), seed=0)
    uq.start = 2.0
    uq.add_design_input("x")
    uq.add_random_input("x", stats.norm(1, 0.5), apply=apply)
    uq.add_statistic("f", Mean("y"), rmse=0.003)
    assert solved(problem(uq).setup())["x"] == pytest.approx(best, abs=0.02)


@pytest.mark.filterwarnings("ignore::openmdao.api.DriverWarning")
@pytest.mark.slow
def test_portfolio_of_fifty_assets_is_within_its_tolerance():
    means, deviations = np.linspace(0.02, 0.12, 50), np.linspace(0.05, 0.4, 50)
    even, risk = np.full(50, 0.02), {"f": Mean("y") + 2 * Std("y")}

    def truth(x):
        return 2 * np.linalg.norm(deviations * x) - means @ x

    whole = {"type": "eq", "fun": lambda x: x.sum() - 1}
    best = optimize.minimize(truth, even, bounds=[(0, 1)] * 50, constraints=whole, tol=1e-12)
    uq = estimator(
        lambda x, u: -x @ (means + deviations * u), risk, even, rmse=1e-3, sizes=(50, 50, 1)
    )
    parts, limits = (uq, om.ExecComp("h = sum(x)", x=even)), {"h": {"equals": 1, "linear": True}}
    prob = problem(*parts, bounds=(0, 1), limits=limits).setup()
    # This seed takes the most equivalent points, all along one direction.
    assert prob.run_driver().exit_status in ("SUCCESS", "STALLED")
    assert truth(prob["x"]) == pytest.approx(best.fun, abs=1e-3)


class Differenced(Formula):
    def setup(self):
        super().setup()
        self.declare_partials("*", "*", method="fd")

    def compute_partials(self, inputs, partials):
        pass


@pytest.mark.parametrize(
    "model",
    [
        lambda: omuq.FunctionModel(lambda x, u: {"y": x[0] + u}),
        lambda: Formula(factors={"x": None, "u": None}),
        Differenced,
    ],
    ids=["function", "no partials", "differences"],
)
def test_model_without_derivatives_is_told_their_cost_before_any_run(model):
    prob = study(model=model())
    CALLS.clear()
    with pytest.raises(Exception, match=r"3 runs for each gradient.*TrustRegionDriver"):
        prob.run_driver()
    assert not CALLS


@pytest.mark.parametrize("derivatives", ["differences", "model"])
def test_differences_that_are_asked_for_are_used(derivatives):
    prob = study(model=omuq.SystemModel(Differenced(), derivatives=derivatives))
    assert solved(prob)["x"] == pytest.approx([0.3, 0.3], abs=0.01)


@pytest.mark.parametrize("name", "xu")
def test_wrong_partial_is_refused_by_name(name):
    with pytest.raises(Exception, match=f"derivatives of 'y' by '{name}' in Formula disagree"):
        study(factors={name: 2}).run_driver()


def test_search_goes_on_without_partials_by_a_random_input():
    with pytest.warns(omuq.DerivativeWarning, match=r"random inputs \['u'\]"):
        prob = solved(study(factors={"u": None}))
    assert prob["x"] == pytest.approx([0.3, 0.3], abs=0.01)


def test_wrong_partial_of_the_outer_model_is_refused():
    class Doubled(om.ExplicitComponent):
        def setup(self):
            self.add_input("g")
            self.add_output("f")
            self.declare_partials("f", "g", val=-2.0)

        def compute(self, inputs, outputs):
            outputs["f"] = 2 * inputs["g"]

    with pytest.raises(Exception, match=r"derivatives of 'f' disagree.*around the EstimatorComp"):
        problem(estimator(bowl, {"g": Mean("y")}), Doubled()).setup().run_driver()


@pytest.mark.filterwarnings("ignore:output 'y' of Formula did not change")
@pytest.mark.parametrize("start", [0.0, 2.0], ids=["common", "rare"])
def test_output_that_changes_in_steps_is_refused(start):
    prob = study(lambda x, u: 1.0 * (u[0].real > x[0].real), start=[start], rmse=0.003)
    with pytest.raises(Exception, match="'y' of Formula changes in steps"):
        prob.run_driver()
