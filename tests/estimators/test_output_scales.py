import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq.reporting.records.record import Element
from omuq.reporting.records.recorder import part_of
from omuq.reporting.sensitivity import fitted_indices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::omuq.AccuracyWarning")

INPUTS = {"u": stats.norm(), "v": stats.norm()}
#: Near 1e-200 and 1e200. Powers of two change no digit of a run.
TINY, HUGE = 2.0**-664, 2.0**664


def response(u, v):
    return 2 + u + 0.3 * np.sin(v) + 0.1 * u * v


def model(scale, offset=0.0, function=response, **options):
    def outputs(u, v):
        return {"y": offset + scale * function(u, v)}

    return omuq.FunctionModel(outputs, vectorized=True, **options)


class Excess(omuq.Statistic):
    """A user's statistic, with a limit in the output's units."""

    shifts_with_output = False

    def __init__(self, output, limit):
        super().__init__(output)
        self.limit = limit

    def evaluate(self, sample):
        excess = np.maximum(sample[self.outputs[0]] - self.limit, 0)
        return excess.mean(axis=0), excess


def moments(scale):
    return {"mean": omuq.Mean("y"), "std": omuq.Std("y")}


def tails(scale):
    return {"q": omuq.Quantile("y", 0.999), "p": scale * omuq.Probability("y", above=5 * scale)}


def everything(scale):
    outside = omuq.Probability("y", above=3 * scale), omuq.Probability("y", below=scale)
    return moments(scale) | {
        "q": omuq.Quantile("y", 0.8),
        "cvar": omuq.CVaR("y", 0.8),
        "any": omuq.Probability.any(*outside) * scale,
        "sum": 0 + omuq.Mean("y") + 2 * omuq.Std("y") - scale,
        "ratio": omuq.Variance("y") / omuq.Mean("y"),
        "root": (omuq.Mean("y") * omuq.Variance("y")) ** (1 / 3),
        "own": Excess("y", 2 * scale),
    }


def linear(u, v):
    return 2 + u


#: The statistics, and the options at a scale.
CASES = {
    "MonteCarlo": (everything, lambda s: {"estimator": omuq.MonteCarlo(), "budget": 200}),
    "tolerance": (moments, lambda s: {"estimator": omuq.MonteCarlo("sobol"), "rmse": 0.05 * s}),
    "Multifidelity": (
        moments,
        lambda s: {"low_fidelity": model(s, 0, linear, cost=0.01, name="low"), "budget": 60},
    ),
    "slow": (moments, lambda s: {"estimator": omuq.Auto(run_seconds=60), "budget": 40}),
    "Taylor": (moments, lambda s: {"estimator": omuq.SurrogateCV(omuq.Taylor()), "budget": 40}),
    "formula": (
        moments,
        lambda s: {"estimator": omuq.SurrogateCV(model(s, 0, linear)), "budget": 40},
    ),
    "Collocation": (moments, lambda s: {"estimator": omuq.Collocation()}),
    "MFIS": (tails, lambda s: {"estimator": omuq.MFIS(), "budget": 60}),
}


def numbers(result, scale=1.0):
    return np.array([[each.value, each.rmse] for each in result.values()]) / scale


@pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning")
@pytest.mark.parametrize("case", CASES)
def test_estimates_and_costs_are_those_at_scale_one(case):
    asked, options = CASES[case]
    plain, *others = (
        omuq.estimate(model(scale), INPUTS, asked(scale), seed=1, **options(scale))
        for scale in (1.0, TINY, HUGE)
    )
    for result, scale in zip(others, (TINY, HUGE), strict=True):
        np.testing.assert_allclose(numbers(result, scale), numbers(plain), rtol=1e-3)
        assert (result.cost, result.method) == (plain.cost, plain.method)
        assert result.converged == plain.converged


@pytest.mark.parametrize("case", ["tolerance", "slow", "Taylor", "Collocation"])
def test_large_offset_moves_the_mean_and_nothing_else(case):
    plain, moved = (
        omuq.estimate(model(1.0, offset), INPUTS, moments(1), seed=1, **CASES[case][1](1.0))
        for offset in (0.0, 1e9)
    )
    np.testing.assert_allclose(numbers(moved) - [[1e9, 0], [0, 0]], numbers(plain), atol=2e-4)


def test_runs_that_show_the_scale_are_made_once():
    runs = []
    counted = omuq.FunctionModel(lambda u, v: runs.append(u) or {"y": 1e-200 * (u + v)})
    result = omuq.estimate(counted, INPUTS, moments(1), budget=50, seed=0)
    assert len(runs) == result.cost == 50


def test_tiny_runs_that_ordinary_ones_follow_keep_to_the_budget():
    runs = []
    bell = model(
        1.0, 0, lambda u, v: runs.append(len(u)) or np.exp(-40 * ((u + v) / 2**0.5 - 4) ** 2)
    )
    with pytest.warns(omuq.AccuracyWarning, match="above its tolerance"):
        result = omuq.estimate(bell, INPUTS, {"m": omuq.Mean("y")}, rtol=0.1, budget=10**5, seed=0)
    assert sum(runs) == result.cost <= 10**5
    assert abs(result["m"].value - np.exp(-640 / 81) / 9) < 4 * result["m"].rmse


@pytest.mark.parametrize(("scale", "size"), [(1e-200, "1e-400"), (1e200, "1e400")])
def test_variance_that_is_no_float_is_named(scale, size):
    with pytest.warns(omuq.AccuracyWarning, match=f"'var' is about {size}.* Std"):
        result = omuq.estimate(
            model(scale), INPUTS, {"var": omuq.Variance("y")}, budget=100, seed=0
        )
    assert np.isnan(result["var"].rmse)
    assert not result.converged


def test_some_huge_runs_leave_the_median_of_the_others_its_error():
    def capped(cap):
        runs = model(1.0, 0, lambda u, v: np.where(v > 1.5, cap, u))
        asked = {"median": omuq.Quantile("y", 0.5)}
        return omuq.estimate(runs, INPUTS, asked, estimator=omuq.MonteCarlo(), budget=400, seed=0)

    np.testing.assert_allclose(numbers(capped(1e200)), numbers(capped(100.0)))


def test_designs_of_unlike_sizes_share_a_cache_and_a_store(tmp_path):
    runs = []
    scaled = omuq.FunctionModel(lambda x, u: runs.append(u) or {"y": x * (2 + u)})

    def study():
        options = {"cache": omuq.DesignCache(), "store": tmp_path / "runs.db", "seed": 0}
        for x, rtol in (1e-200, 0.1), (1.1e-200, 0.1), (1.0, 0.1), (1e200, 0.1), (1e-200, 0.05):
            asked, design = {"m": omuq.Mean("y")}, {"x": x}
            found = omuq.estimate(
                scaled, {"u": stats.norm()}, asked, design=design, rtol=rtol, **options
            )
            assert 0 < found["m"].rmse <= rtol * found["m"].value
            assert abs(found["m"].value - 2 * x) < 4 * found["m"].rmse
            yield found["m"].value, found.method

    first, made = list(study()), len(runs)
    assert first[1][1] == "InformationReuse"
    assert list(study()) == first
    # Each call checks one stored run.
    assert len(runs) - made <= len(first)


@pytest.mark.parametrize("scale", [TINY, HUGE])
def test_trained_surrogate_is_in_the_units_of_the_model(scale):
    exact = model(scale, 0, lambda u, v: 2 + u + u * v)
    trained = omuq.train_surrogate(exact, INPUTS, "y", runs=40, seed=0)
    assert trained.mean["y"] / scale == pytest.approx(2)
    assert trained.predict(u=1, v=2)["y"] / scale == pytest.approx(5)
    assert trained.total_sobol_indices["y"]["v"] == pytest.approx(0.5)
    control = omuq.SurrogateCV(trained)
    result = omuq.estimate(exact, INPUTS, moments(1), estimator=control, budget=40, seed=0)
    assert result["std"].value / scale == pytest.approx(2**0.5)


@pytest.mark.parametrize("scale", [TINY, HUGE])
def test_sobol_indices_of_a_plot_are_those_at_scale_one(scale):
    runs = model(scale, 0, lambda u, v: u + 2 * v)
    result = omuq.estimate(runs, INPUTS, moments(1), budget=60, seed=0)
    part = part_of(result)
    found = fitted_indices(part, part.runs.sampled(), Element("y", "y", 0))
    np.testing.assert_allclose(np.sort(found.values, axis=None), [0.2, 0.2, 0.8, 0.8], atol=0.03)


def problem(scale, constrained, **options):
    def outputs(x, u):
        return {"y": scale * ((x - 2) ** 2 + 1 + 0.1 * u * (1 + x)), "g": scale * (x + 0.1 * u)}

    uq = omuq.EstimatorComp(model=omuq.FunctionModel(outputs, vectorized=True), seed=0, **options)
    uq.add_design_input("x", 0.5)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("f", omuq.Mean("y") + omuq.Std("y"), rmse=0.05 * scale)
    uq.add_statistic("c", omuq.Mean("g"), rmse=0.02 * scale)
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0, upper=4)
    prob.model.add_objective("f")
    if constrained:
        prob.model.add_constraint("c", upper=1.5 * scale)
    return prob


@pytest.mark.parametrize(
    ("driver", "constrained", "best", "scale"),
    [
        (omuq.TrustRegionDriver, True, 1.5, TINY),
        (omuq.TrustRegionDriver, True, 1.5, HUGE),
        (omuq.SPSADriver, False, 1.95, HUGE),
    ],
)
def test_drivers_find_the_optimum_at_any_scale(driver, constrained, best, scale):
    prob = problem(scale, constrained)
    prob.driver = driver()
    prob.setup()
    assert prob.run_driver().success
    assert prob["x"] == pytest.approx(best, abs=0.06)
    assert prob["f"] / scale == pytest.approx((best - 2) ** 2 + 1 + 0.1 * (1 + best), abs=0.15)


def test_common_samples_give_the_derivatives_of_scale_one():
    found = []
    for scale in 1.0, TINY, HUGE:
        prob = problem(scale, False, common_samples=True)
        prob.setup()
        prob.run_model()
        slope = prob.compute_totals("f", "x")["f", "x"]
        found.append(np.r_[prob["f"], prob["f_rmse"], slope[0]] / scale)
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-6)
    assert found[0][2] == pytest.approx(-2.9, abs=0.1)


def test_common_samples_say_when_an_output_has_left_their_scale():
    scaled = omuq.FunctionModel(lambda x, u: {"y": x * (2 + u)})
    uq = omuq.EstimatorComp(model=scaled, common_samples=True, budget=30, seed=0)
    uq.add_design_input("x", 1.0)
    uq.add_random_input("u", stats.norm())
    uq.add_statistic("m", omuq.Mean("y"))
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup()
    prob.run_model()
    prob.set_val("x", 1e-200)
    with pytest.warns(omuq.AccuracyWarning, match="'y' has changed its size.*renew_samples"):
        prob.run_model()
