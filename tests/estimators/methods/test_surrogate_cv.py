"""Surrogates as control variates: they cut the error, and a poor one never bends the answer."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import omuq
from omuq.testing.scoring import score

NORMAL = {"u": stats.norm(), "v": stats.norm()}
MEAN = {"mean": omuq.Mean("y")}
#: Of ``growth``: a lognormal, plus an independent normal.
GROWTH_MEAN, GROWTH_VARIANCE = np.exp(0.08), np.exp(0.32) - np.exp(0.16) + 0.25


def growth(u, v):
    return {"y": np.exp(0.4 * u) + 0.5 * v}


def run(function=growth, surrogates=None, *, inputs=NORMAL, statistics=MEAN, seed=0, **options):
    model = omuq.FunctionModel(function, vectorized=True, name="model")
    options.setdefault("estimator", omuq.SurrogateCV(surrogates))
    return omuq.estimate(model, inputs, statistics, seed=seed, **options)


def agrees(estimate, truth):
    low, high = estimate.interval(0.999)
    return np.all((low <= truth) & (truth <= high))


@pytest.mark.parametrize(
    ("surrogates", "gain"),
    [
        (None, 30),
        (omuq.ChaosExpansion(3, fit="regression"), 20),
        (omuq.ChaosExpansion(3, fit="quadrature"), 20),
        (omuq.Kriging(), 10),
        (omuq.Taylor(), 3),
        (omuq.Taylor(2), 10),
        (omuq.Collocation(1), 3),
        (LinearRegression(), 3),
        ([omuq.Taylor(), omuq.ChaosExpansion(), LinearRegression()], 20),
    ],
    ids=repr,
)
def test_each_kind_of_surrogate_cuts_the_error(surrogates, gain):
    result = run(growth, surrogates, budget=200)
    assert agrees(result["mean"], GROWTH_MEAN)
    assert result["mean"].rmse < np.sqrt(GROWTH_VARIANCE / 200) / gain
    assert result.cost == 200
    assert result.method == "SurrogateCV"


@pytest.mark.parametrize("ready", [False, True])
def test_exact_surrogate_leaves_only_rounding(ready):
    def cubic(u, v):
        return {"y": 1 + u + u * v**2}

    statistics = MEAN | {"variance": omuq.Variance("y")}
    surrogate = omuq.FunctionModel(cubic, vectorized=True) if ready else None
    result = run(cubic, surrogate, statistics=statistics, budget=100)
    # The variance is E[u²] E[(1 + v²)²].
    for name, truth in ("mean", 1), ("variance", 6):
        assert result[name].value == pytest.approx(truth, abs=1e-11)
        assert result[name].rmse < 1e-11


def test_every_statistic_is_controlled():
    limit, score_90 = 0.5, stats.norm.ppf(0.9)
    cases = {
        "risk": (omuq.Mean("y") + 3 * omuq.Std("y"), 3 * np.sqrt(2)),
        "chance": (omuq.Probability("y", above=limit), stats.norm.sf(limit / np.sqrt(2))),
        "quantile": (omuq.Quantile("y", 0.9), np.sqrt(2) * score_90),
        "cvar": (omuq.CVaR("y", 0.9, "lower"), -np.sqrt(2) * stats.norm.pdf(score_90) / 0.1),
    }
    options = {"statistics": {name: case[0] for name, case in cases.items()}, "budget": 300}
    plain = run(lambda u, v: {"y": u + v}, estimator=omuq.MonteCarlo(), **options)
    result = run(lambda u, v: {"y": u + v}, **options)
    for name, (_, truth) in cases.items():
        assert abs(result[name].value - truth) < 4 * result[name].rmse + 1e-12
        assert result[name].rmse < plain[name].rmse / 20


def test_surrogate_that_memorizes_its_runs_is_not_believed():
    def noise(u, v):
        return {"y": np.sin(1e4 * u)}

    estimates = [run(noise, KNeighborsRegressor(1), budget=60, seed=s)["mean"] for s in range(25)]
    errors = [estimate.rmse for estimate in estimates]
    assert np.mean(errors) == pytest.approx(np.sqrt(0.5 / 60), rel=0.15)
    assert score(estimates, 0.0).coverage >= 0.85


@pytest.mark.parametrize(
    "useless",
    [
        lambda u, v: {"y": 0 * u},
        lambda u, v: {"y": np.sin(1e3 * u * v)},
        lambda u, v: {"y": np.exp(40 * u * v)},
        lambda u, v: {"y": np.sqrt(u)},
    ],
    ids=["constant", "noise", "explosive", "undefined"],
)
def test_useless_surrogate_gives_the_plain_answer(useless):
    plain = run(estimator=omuq.MonteCarlo(), budget=400)["mean"]
    result = run(growth, omuq.FunctionModel(useless, vectorized=True), budget=400)
    assert result["mean"].value == pytest.approx(plain.value, abs=0.5 * plain.rmse)
    assert result["mean"].rmse == pytest.approx(plain.rmse, rel=0.1)
    assert result.method == "MonteCarlo"
    assert "added little" in result.fallbacks[0]


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e9, 0), (1, 1e6)])
def test_result_does_not_depend_on_scale_or_offset(scale, offset):
    def kinked(u, v):
        return {"y": np.abs(u) + v}

    options = {"statistics": MEAN | {"std": omuq.Std("y")}, "budget": 150}
    usual = run(kinked, **options)
    moved = run(lambda u, v: {"y": offset + scale * kinked(u, v)["y"]}, **options)
    assert (moved["mean"].value - offset) / scale == pytest.approx(usual["mean"].value, rel=1e-6)
    assert moved["std"].rmse / scale == pytest.approx(usual["std"].rmse, rel=1e-4)


def test_array_output_with_a_constant_element():
    def several(u, v):
        return {"y": np.stack([u**2, 0 * u + 3, np.abs(v)], axis=1)}

    result = run(several, statistics=MEAN | {"variance": omuq.Variance("y")}, budget=200)
    mean, variance = result["mean"], result["variance"]
    assert (np.abs(mean.value - [1, 3, np.sqrt(2 / np.pi)]) <= 4 * mean.rmse + 1e-12).all()
    assert (variance.value[1], variance.rmse[1], mean.rmse[1]) == (0, 0, 0)


def test_tolerance_is_met_for_a_fraction_of_the_plain_cost():
    result = run(rmse=2e-3)
    assert result.converged
    assert agrees(result["mean"], GROWTH_MEAN)
    assert result.cost < 200
    assert result.monte_carlo_cost == pytest.approx(GROWTH_VARIANCE / 2e-3**2, rel=0.4)


def test_sobol_points_are_cross_fitted_by_replicate():
    result = run(estimator=omuq.SurrogateCV(sampler="sobol"), budget=256)
    assert agrees(result["mean"], GROWTH_MEAN)
    assert result["mean"].rmse < 1e-3


def test_skipped_samples_leave_a_mean_that_is_conditional_on_success():
    with pytest.warns(omuq.FailureWarning):
        result = run(
            lambda u, v: {"y": np.where(u < -1, np.nan, u + v)}, budget=600, on_failure="skip"
        )
    assert agrees(result["mean"], stats.truncnorm(-1, np.inf).mean())
    assert result["mean"].rmse < 0.04


def test_rule_that_meets_a_skipped_run_is_left_out():
    def holed(u, v):
        return {"y": np.where(np.abs(u) < 1e-9, np.nan, u + v)}

    with pytest.warns(omuq.FailureWarning):
        result = run(holed, omuq.Taylor(), budget=100, on_failure="skip")
    assert agrees(result["mean"], 0)
    assert "was not made" in result.fallbacks[0]


def test_surrogate_too_dear_for_the_budget_is_not_made():
    result = run(growth, omuq.ChaosExpansion(9, fit="quadrature"), budget=60)
    assert result.cost == 60
    assert "the budget is low" in result.fallbacks[0]


@pytest.mark.parametrize("budget", [2, 9, 11])
def test_tiny_budget_is_kept(budget):
    result = run(budget=budget)
    assert result.cost == budget
    assert 0 < result["mean"].rmse < np.inf


def test_cache_pays_once_for_chosen_points_and_tells_surrogates_apart():
    calls = []

    def counted(u, v):
        calls.extend(zip(u, v, strict=True))
        return growth(u, v)

    model = omuq.FunctionModel(counted, vectorized=True)
    options = {"cache": omuq.DesignCache(), "seed": 0}

    def ask(surrogate, rmse):
        estimator = omuq.SurrogateCV(surrogate)
        return omuq.estimate(model, NORMAL, MEAN, estimator=estimator, rmse=rmse, **options)

    results = [ask(omuq.Taylor(), 0.01), ask(omuq.Taylor(), 0.01), ask(omuq.Taylor(), 0.005)]
    results.append(ask(omuq.ChaosExpansion(), 0.005))
    assert results[1].cost == 0
    assert len(set(calls)) == len(calls) == sum(result.cost for result in results)
    assert results[3]["mean"].rmse < results[2]["mean"].rmse / 10


def test_component_counts_derivatives_and_replays_them_from_a_store(tmp_path):
    def study():
        uq = omuq.EstimatorComp(
            model=lambda: om.ExecComp("y = x * exp(0.2 * u)"),
            estimator=omuq.SurrogateCV(omuq.Taylor()),
            seed=0,
            store=tmp_path / "study.db",
        )
        uq.add_design_input("x", 2.0)
        uq.add_random_input("u", stats.norm())
        uq.add_statistic("mean", omuq.Mean("y"), rmse=0.01)
        prob = om.Problem(reports=False)
        prob.model.add_subsystem("uq", uq, promotes=["*"])
        prob.setup()
        prob.run_model()
        prob.cleanup()
        return uq

    first, again = study(), study()
    assert agrees(first.result["mean"], 2 * np.exp(0.02))
    assert first.result.cost_by_model["derivatives"] > 0
    assert first.total_cost == first.result.cost == sum(first.result.cost_by_model.values())
    assert again.result.cost_by_model == first.result.cost_by_model
    assert again.total_cost == first.total_cost
    assert again.result["mean"].value == first.result["mean"].value


def test_mistakes_are_refused_before_any_run():
    def never(u, v):
        pytest.fail("the model was run")

    with pytest.raises(TypeError, match="SurrogateCV: a surrogate must be"):
        omuq.SurrogateCV("kriging")
    with pytest.raises(ValueError, match="list of surrogates is empty"):
        omuq.SurrogateCV([])
    with pytest.raises(ValueError, match="sampler must be"):
        omuq.SurrogateCV(sampler="halton")
    many = {"u": stats.norm(np.zeros(50)), "v": stats.norm()}
    with pytest.raises(ValueError, match="terms"):
        run(never, omuq.ChaosExpansion(8, fit="regression"), inputs=many, budget=100)


def test_rare_value_of_a_discrete_input_is_waited_for():
    inputs = {"u": stats.norm(), "v": stats.bernoulli(0.01)}
    for seed in range(6):
        result = run(lambda u, v: {"y": u + 5 * v}, inputs=inputs, rmse=0.01, seed=seed)
        assert result["mean"].value == pytest.approx(0.05, abs=0.03)


def test_second_question_keeps_the_surrogate_that_a_spent_budget_paid_for():
    options = {"cache": omuq.DesignCache(), "budget": 100}
    first = run(growth, omuq.Taylor(2), **options)
    second = run(growth, omuq.Taylor(2), statistics=MEAN | {"std": omuq.Std("y")}, **options)
    assert second.cost == 0
    assert second["mean"].rmse == pytest.approx(first["mean"].rmse)
