"""With common samples the statistics are a smooth function of the design, with true errors."""

import warnings

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import group_of, square

pytestmark = pytest.mark.filterwarnings("ignore:Inefficient choice of derivative mode")


def function(f, cost=None):
    return omuq.FunctionModel(f, vectorized=True, cost=cost)


def parabola(x, u):
    return {"y": (x + u) ** 2}


def rough(x, u):
    return {"y": 1.1 * (x + u) ** 2 + 0.3 * np.sin(3 * u)}


def problem(f=parabola, statistics=None, tolerance=None, x=1.0, **options):
    options = {"seed": 0, "budget": None if tolerance else 256} | options
    uq = omuq.EstimatorComp(model=function(f), common_samples=True, **options)
    uq.add_design_input("x", x)
    uq.add_random_input("u", stats.norm())
    for name, statistic in (statistics or {"mean": omuq.Mean("y")}).items():
        uq.add_statistic(name, statistic, rmse=tolerance)
    return om.Problem(group_of(uq=uq)).setup(), uq


def at(prob, x):
    prob["x"] = x
    prob.run_model()
    return prob.model.uq.result


def test_every_design_has_the_same_samples_and_is_paid_for_once():
    seen = []
    prob, uq = problem(lambda x, u: seen.append(u.copy()) or parabola(x, u))
    seen.clear()
    at(prob, 1.0)
    first = np.sort(np.concatenate(seen))
    seen.clear()
    result = at(prob, 2.0)
    assert np.array_equal(np.sort(np.concatenate(seen)), first)
    assert result["mean"].value == pytest.approx(np.mean((2 + first) ** 2))
    assert at(prob, 1.0).cost == 0
    assert uq.total_cost == 1 + 2 * len(first) == sum(each.cost for each in uq.history)


@pytest.mark.parametrize(
    "estimator", [None, omuq.Multifidelity(), omuq.MLMC(), omuq.MLBLUE("lhs"), omuq.Combined()]
)
def test_control_weights_are_fixed(estimator):
    """With fixed weights the mean is a parabola in x, so its third differences vanish."""
    prob, _ = problem(estimator=estimator, low_fidelity=[function(rough, 0.02)], budget=150)
    results = [at(prob, x) for x in (1.0, 2.0, 3.0, 4.0)]
    assert results[1].runs_by_model == results[3].runs_by_model
    assert results[1].runs_by_model["rough"] > 2 * results[1].runs_by_model["parabola"]
    assert np.diff([each["mean"].value for each in results], 3) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    "options", [{}, {"estimator": omuq.Multifidelity(), "low_fidelity": [function(rough, 0.1)]}]
)
def test_errors_are_true_away_from_the_first_design(options):
    statistics = {"std": omuq.Std("y"), "p": omuq.Probability("y", above=9.0)}
    exact, ratios = np.array([np.sqrt(18), stats.norm.sf(1) + stats.norm.cdf(-5)]), []
    for seed in range(40):
        prob, _ = problem(statistics=statistics, seed=seed, budget=128, **options)
        at(prob, 1.5)
        ratios.append([(each.value, each.rmse) for each in at(prob, 2.0).values()])
    values, errors = np.transpose(ratios, (2, 0, 1))
    ratio = np.sqrt(np.mean((values - exact) ** 2, axis=0) / np.mean(errors**2, axis=0))
    # Forty seeds tell a ratio to about 11%.
    assert ratio == pytest.approx(0.95, abs=0.4)


def test_model_that_does_not_pay_is_not_run_at_later_designs():
    useless = function(lambda x, u: {"y": np.sin(40 * u)}, 0.5)
    prob, _ = problem(estimator=omuq.Multifidelity(), low_fidelity=[useless])
    at(prob, 1.0)
    assert at(prob, 2.0).runs_by_model["model"] == 0


def test_missed_tolerance_is_told_once_and_renewed_samples_meet_it():
    prob, uq = problem(tolerance=0.1, estimator=omuq.MonteCarlo())
    assert at(prob, 0.0).converged
    with pytest.warns(omuq.AccuracyWarning, match="renew_samples") as caught:
        results = [at(prob, x) for x in (4.0, 5.0)]
    assert len(caught) == 1
    assert not any(result.converged for result in results)
    uq.renew_samples()
    assert at(prob, 5.0).converged


def test_fresh_estimate_leaves_the_common_samples():
    prob, uq = problem(tolerance=0.05)
    with pytest.raises(RuntimeError, match="Run the model"):
        uq.estimate_fresh()
    common = at(prob, 1.0)
    first, second = uq.estimate_fresh(), uq.estimate_fresh()
    assert len({each["mean"].value for each in (common, first, second)}) == 3
    assert first.converged
    assert first["mean"].value == pytest.approx(2, abs=0.2)
    assert uq.result is common
    assert at(prob, 1.0)["mean"].value == common["mean"].value
    assert uq.total_cost == pytest.approx(sum(each.cost for each in uq.history))
    at(prob, 0.5)
    assert uq.estimate_fresh().design == {"x": 0.5}


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        (omuq.InformationReuse(), "nothing to add"),
        (omuq.SurrogateCV(), "new surrogate"),
        (omuq.Collocation(), "new surrogate"),
        (omuq.MFIS(), "tail"),
    ],
)
def test_unsuitable_estimator_is_refused_before_any_run(estimator, reason):
    calls = []
    tail = {"cvar": omuq.CVaR("y", 0.9)}
    with pytest.raises(ValueError, match=f"'uq'.*common_samples=True: .*{reason}.*Use omuq"):
        problem(lambda x, u: calls.append(u), tail, estimator=estimator)
    assert not calls


def test_option_cannot_change_after_setup():
    prob = om.Problem(group_of(uq=square())).setup()
    prob.model.uq.options["common_samples"] = True
    with pytest.raises(RuntimeError, match="setup"):
        prob.run_model()


def optimize(driver, **options):
    """Mean + std of (x + u)² - x is x² + 1 - x + √(4x² + 2)."""
    risk = {"risk": omuq.Mean("y") + omuq.Std("y")}
    prob, uq = problem(lambda x, u: {"y": (x + u) ** 2 - x}, risk, 0.05, **options)
    prob.model.add_design_var("x", lower=-2, upper=2)
    prob.model.add_objective("risk")
    prob.driver = driver
    with warnings.catch_warnings(action="ignore", category=omuq.AccuracyWarning):
        assert prob.setup().run_driver().success
    return prob, uq


def test_slsqp_finds_the_robust_optimum():
    prob, _ = optimize(om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False))
    assert prob["x"] == pytest.approx(0.2123, abs=0.05)


@pytest.mark.parametrize(
    "driver", [omuq.BOBYQADriver, omuq.COBYLADriver, omuq.ImplicitFilteringDriver, omuq.SPSADriver]
)
def test_own_drivers_end_on_fresh_samples(driver):
    prob, uq = optimize(driver())
    assert prob["x"] == pytest.approx(0.2123, abs=0.15)
    checked = uq.result
    assert checked is uq.history[-1]
    assert prob["risk"] == checked["risk"].value
    with warnings.catch_warnings(action="ignore", category=omuq.AccuracyWarning):
        assert at(prob, prob["x"].copy())["risk"].value != checked["risk"].value


@pytest.mark.parametrize("statistic", [omuq.Probability("y", above=9), omuq.Quantile("y", 0.95)])
def test_statistics_of_bounded_influence_are_not_said_to_have_a_long_tail(statistic):
    prob, _ = problem(statistics={"s": statistic}, estimator=omuq.MonteCarlo(), budget=300)
    assert at(prob, 1.0).converged
