"""Importance sampling finds tails with few runs, and its errors are true."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats
from sklearn.neighbors import KNeighborsRegressor

import omuq
from omuq.statistics.quantiles import WeightedQuantile
from omuq.testing.cases import fixed_case
from omuq.testing.scoring import score
from omuq.testing.trials import trial
from omuq_components.rastrigin import low_fidelity_rastrigin, rastrigin
from tests.conformance.methods import HELPED

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")

NORMAL = stats.norm()
PAIR = {"u": NORMAL, "v": NORMAL}
RISK = {"s": omuq.CVaR("y", 0.99)}
#: The 99% CVaR of a standard normal.
WORST = NORMAL.pdf(NORMAL.ppf(0.99)) / 0.01
RIPPLED = {("x1", "x2"): stats.multivariate_normal([0, 0], [[4, 3.6], [3.6, 4]])}


def plane(u, v):
    return {"y": 0.6 * u + 0.8 * v}


def rough(u, v):
    return {"y": u + 0.3 * np.sin(1e4 * v)}


def vectorized(function, **options):
    return omuq.FunctionModel(function, vectorized=True, **options)


def run(function, statistics=RISK, inputs=PAIR, **options):
    options = {"estimator": omuq.MFIS(), "seed": 0, **options}
    model = function if isinstance(function, omuq.FunctionModel) else vectorized(function)
    return omuq.estimate(model, inputs, statistics, **options)


def assert_holds(estimate, truth, most_error):
    assert np.all(estimate.rmse <= most_error)
    assert np.all(np.abs(estimate.value - truth) <= 4 * estimate.rmse)


def test_error_is_true():
    found = trial(HELPED["MFIS"], fixed_case(13), 20, most=80)
    assert found.passes, found
    assert found.cost < 0.2


def test_surrogate_that_puts_the_tail_in_the_wrong_place_does_not_bias_the_estimate():
    class Backwards:
        def fit(self, points, values):
            pass

        def predict(self, points):
            return -points[:, 0]

    statistics, estimator = {"s": omuq.Probability("y", above=1)}, omuq.MFIS(Backwards())
    results = [run(plane, statistics, estimator=estimator, budget=150, seed=s) for s in range(60)]
    found = score([result["s"] for result in results], NORMAL.sf(1))
    assert found.passes, found


def test_every_statistic_and_either_tail_from_the_same_runs():
    truths = [
        (omuq.CVaR("y", 0.99), WORST, 0.02),
        (omuq.CVaR("y", 0.99, tail="lower"), -WORST, 0.02),
        (omuq.Quantile("y", 0.001), NORMAL.ppf(0.001), 0.03),
        (omuq.Probability("y", below=[-3, -1]), NORMAL.cdf([-3, -1]), [1e-4, 3e-3]),
        (omuq.Mean("y") + 3 * omuq.Std("y"), 3, 0.02),
        (omuq.Variance("y"), 1, 0.02),
        (omuq.CVaR("y", 0.99) - omuq.Quantile("y", 0.99), WORST - NORMAL.ppf(0.99), 0.02),
    ]
    result = run(plane, {str(n): own[0] for n, own in enumerate(truths)}, budget=100)
    for estimate, (_, truth, error) in zip(result.values(), truths, strict=True):
        assert_holds(estimate, truth, error)
    assert (result.cost, result.method, result.converged) == (100, "MFIS", True)
    assert result.monte_carlo_cost > 10_000


def test_array_output_and_the_union_of_its_limits():
    statistics = {"s": RISK["s"], "any": omuq.Probability.any(omuq.Probability("y", above=[3, 6]))}
    result = run(lambda u, v: {"y": np.column_stack([u, 2 * v])}, statistics, rtol=0.03)
    assert_holds(result["s"], [WORST, 2 * WORST], 0.2)
    assert_holds(result["any"], 1 - NORMAL.cdf(3) ** 2, 1e-4)


def test_rare_failure_in_two_places_takes_a_few_hundred_runs():
    limit = NORMAL.isf(5e-5)
    statistics = {"s": omuq.Probability("y", above=limit)}
    result = run(lambda u, v: {"y": np.maximum(u, -3 * v - 2 * limit)}, statistics, rtol=0.1)
    assert_holds(result["s"], 1e-4, 1.2e-5)
    assert result.cost <= 500


def test_thirty_inputs():
    def product(x):
        return {"y": np.exp(0.3 * x.sum(axis=1) / np.sqrt(30))}

    inputs, statistics = {"x": stats.norm(np.zeros(30), 1)}, {"s": omuq.Quantile("y", 0.999)}
    result = run(product, statistics, inputs, budget=200)
    assert_holds(result["s"], np.exp(0.3 * NORMAL.ppf(0.999)), 0.03)


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1, 1e6)])
def test_scale_and_offset_of_a_kinked_output_do_not_matter(scale, offset):
    result = run(lambda u: {"y": offset + scale * np.abs(u)}, inputs={"u": NORMAL}, budget=100)
    truth = NORMAL.pdf(NORMAL.ppf(0.995)) / 0.005
    assert_holds(result["s"], offset + scale * truth, 0.02 * scale)


def test_constant_output_is_exact_and_no_hits_is_not_certainty():
    statistics = {**RISK, "std": omuq.Std("y"), "p": omuq.Probability("y", above=8)}
    result = run(lambda u, v: {"y": 7.1 + 0 * u}, statistics, rmse=0.01)
    assert [(e.value, e.rmse) for e in (result["s"], result["std"])] == [(7.1, 0), (0, 0)]
    assert result["p"].value == 0 < result["p"].rmse


def test_very_safe_limit_is_settled_soon_and_without_absurd_inputs():
    seen = []

    def model(u, v):
        seen.append(np.abs([u, v]).max())
        return plane(u, v)

    result = run(model, {"s": omuq.Probability("y", above=12)}, rmse=1e-4)
    assert result["s"].value == 0 < result["s"].rmse
    assert result.cost < 500
    assert max(seen) < 5


def test_discrete_input():
    counts = stats.poisson(3)
    result = run(lambda n: {"y": 1.0 * n}, {"s": omuq.Quantile("y", 0.95)}, {"n": counts}, rmse=0.1)
    assert result["s"].value == pytest.approx(counts.ppf(0.95))


@pytest.mark.parametrize(("flaw", "misleads"), [("scale", False), ("phase", True)])
def test_low_fidelity_model_is_used_unless_it_misleads(flaw, misleads):
    cheap = vectorized(lambda x1, x2: low_fidelity_rastrigin(x1, x2, flaw=flaw), cost=0.1)
    estimator = omuq.MFIS(low_fidelity_runs=150)
    result = run(rastrigin, RISK, RIPPLED, low_fidelity=[cheap], estimator=estimator, budget=165)
    assert_holds(result["s"], 18.879, 0.5)
    assert bool(result.fallbacks) == misleads
    assert 164 < result.cost <= 165
    assert misleads or list(result.runs_by_model.values()) == [150, 150]


def test_best_of_several_low_fidelity_models_is_kept_and_none_is_run_if_so_asked():
    constant = vectorized(lambda u, v: {"y": 0 * u}, cost=0.01, name="constant")
    cheap = [
        constant,
        vectorized(lambda u, v: {"y": 5 - plane(u, v)["y"]}, cost=0.1, name="opposite"),
    ]
    result = run(plane, low_fidelity=cheap, budget=100)
    assert [note.split()[0] for note in result.fallbacks] == ["constant"]
    assert result.cost <= 100
    alone = run(plane, low_fidelity=cheap, budget=100, estimator=omuq.MFIS(low_fidelity_runs=0))
    assert list(alone.runs_by_model.values()) == [100, 0, 0]


@pytest.mark.parametrize(
    "surrogate",
    [
        omuq.Kriging("gaussian", trend=1),
        omuq.ChaosExpansion(),
        omuq.Taylor(),
        KNeighborsRegressor(3),
        lambda u, v: {"y": u + v},
    ],
    ids=["kriging", "chaos", "taylor", "neighbours", "function"],
)
def test_other_surrogates(surrogate):
    cheap = vectorized(lambda u, v: {"y": u + v}, cost=0.01)
    result = run(plane, estimator=omuq.MFIS(surrogate), low_fidelity=[cheap], budget=150)
    assert_holds(result["s"], WORST, 0.15)
    assert result.cost <= 150


def test_a_run_is_paid_for_once():
    model, cache = vectorized(rough), omuq.DesignCache()
    loose = run(model, rmse=0.1, cache=cache)
    assert run(model, rmse=0.1, cache=cache).cost == 0
    assert run(model, {"s": omuq.Quantile("y", 0.99)}, rmse=0.5, cache=cache).cost == 0
    tight = run(model, rmse=0.025, cache=cache)
    stages = tight.details["stages"]
    assert stages[: len(loose.details["stages"])] == loose.details["stages"]
    assert 0 < tight.cost == sum(stages) - loose.cost
    assert tight["s"].rmse <= 0.025
    run(model, {"s": omuq.Mean("y")}, estimator=omuq.MonteCarlo(), budget=50, cache=cache)
    assert run(model, rmse=0.05, cache=cache).cost == 0


def test_interrupted_estimate_resumes_from_the_store_and_goes_on(tmp_path):
    calls, limit = [], [70]

    def model(u, v):
        if len(calls) >= limit[0]:
            raise KeyboardInterrupt
        calls.append(u)
        return rough(u, v)

    def stored(budget):
        return run(omuq.FunctionModel(model), budget=budget, store=tmp_path / "runs.db")

    with pytest.raises(KeyboardInterrupt):
        stored(100)
    limit[0] = 1000
    resumed = stored(100)
    assert resumed["s"].value == pytest.approx(run(rough, budget=100)["s"].value)
    assert stored(100)["s"].value == resumed["s"].value
    assert stored(150).details["stages"][:-1] == resumed.details["stages"]
    # The store checks a few runs to see that the model is unchanged.
    assert len(calls) < 170


def test_workers_change_nothing_and_runs_come_in_rounds():
    model = omuq.FunctionModel(lambda u, v: {"y": u + v**2})
    alone, shared = (run(model, rmse=0.2, round_size=16, workers=n) for n in (None, 2))
    assert alone["s"].value == shared["s"].value
    assert not any(count % 16 for count in shared.details["stages"])


def half_failing(u, v):
    return {"y": np.where(u > 1.5, np.nan, u)}


def test_failed_runs_raise_or_are_skipped_or_substituted():
    with pytest.raises(omuq.SampleError):
        run(half_failing, budget=100)
    statistics = {"s": omuq.Quantile("y", 0.9)}
    with pytest.warns(omuq.FailureWarning):
        skipped = run(half_failing, statistics, budget=200, on_failure="skip")
    assert_holds(skipped["s"], NORMAL.ppf(0.9 * NORMAL.cdf(1.5)), 0.04)
    with pytest.warns(omuq.FailureWarning):
        filled = run(half_failing, statistics, budget=200, on_failure={"y": -9})
    assert_holds(filled["s"], NORMAL.ppf(0.9 - NORMAL.sf(1.5)), 0.08)


def test_missed_tolerance_warns():
    with pytest.warns(omuq.AccuracyWarning, match="budget of 80 is spent"):
        result = run(rough, rmse=1e-3, budget=80)
    assert not result.converged


@pytest.mark.filterwarnings("ignore:.*MAX_EVALUATIONS")
def test_driver_minimizes_a_cvar_and_checks_it_on_fresh_runs():
    model = om.ExecComp("y = (x - 2)**2 + x * u")
    uq = omuq.EstimatorComp(model=model, estimator=omuq.MFIS(), seed=0)
    uq.add_design_input("x", 1.0)
    uq.add_random_input("u", NORMAL)
    uq.add_statistic("risk", RISK["s"], rmse=0.005)
    uq.add_statistic("mean", omuq.Mean("y"), rmse=0.005)
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("uq", uq, promotes=["*"])
    problem.model.add_design_var("x", lower=0.1, upper=2)
    problem.model.add_objective("risk")
    problem.driver = omuq.BOBYQADriver(max_evaluations=12)
    problem.setup()
    problem.run_driver()
    assert problem["x"] == pytest.approx(2 - WORST / 2, abs=0.15)
    assert uq.history[-1].cost >= 100


class Midrange(omuq.Statistic):
    def evaluate(self, sample):
        values = sample[self.outputs[0]]
        return (values.max() + values.min()) / 2, values


def never(u, v):
    raise AssertionError("A mistake is to be caught before the first run.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": {"s": omuq.CVaR("y", 1 - 1e-12)}, "budget": 100}, "less extreme"),
        ({"budget": 10}, "at least 20"),
        ({"budget": 50, "estimator": omuq.MFIS(pilot=50)}, "at least 58"),
        ({"budget": 50, "estimator": omuq.MFIS(low_fidelity_runs=9)}, "no model in"),
        ({}, "when to stop"),
        ({"rmse": 0.1, "estimator": omuq.SurrogateSampling()}, "only a `budget`"),
    ],
)
def test_mistakes_are_refused_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        run(never, **options)


def test_surrogate_sampling_takes_any_statistic_and_keeps_its_runs():
    model, cache = vectorized(plane), omuq.DesignCache()
    statistics = {"own": Midrange("y"), "p": omuq.Probability("y", above=NORMAL.isf(1e-3))}
    options = {"estimator": omuq.SurrogateSampling(), "cache": cache}
    assert run(model, statistics, budget=10, **options)["p"].value == pytest.approx(1e-3, rel=0.1)
    with pytest.warns(omuq.AccuracyWarning, match="gives no error"):
        assert run(model, budget=25, rmse=0.1, **options).cost == 15


def test_surrogate_sampling_leaves_out_where_the_model_fails():
    options = {"estimator": omuq.SurrogateSampling(), "budget": 200, "on_failure": "skip"}
    with pytest.warns(omuq.FailureWarning):
        result = run(half_failing, {"s": omuq.Mean("y")}, **options)
    assert result["s"].value == pytest.approx(-NORMAL.pdf(1.5) / NORMAL.cdf(1.5), abs=0.03)


def test_quantile_does_not_part_a_heavy_run_from_the_control_that_equals_it():
    pool = NORMAL.ppf((np.arange(10_000) + 0.5) / 10_000)
    on_it = pool[9900] - 5e-10
    values = np.append(pool, [on_it, on_it + 1e-9])
    weights = np.append(np.full(10_000, 1e-4), [-0.05, 0.05])

    def variance(function):
        return np.square(weights[-2:] @ function(values[-2:]))

    level = WeightedQuantile(values, weights, 0.99005, variance)
    assert level.quantile == pytest.approx(on_it, abs=1e-8)
    assert variance(level.influence(level.quantile)) == pytest.approx(0, abs=1e-20)
