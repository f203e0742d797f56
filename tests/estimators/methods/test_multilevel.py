"""MLMC, MLBLUE, and any number of low-fidelity models."""

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.testing.scoring import score
from tests.estimators.methods.paper_studies import HEAT_MEAN, HEAT_VARIANCE, heat_estimate

INPUTS = {"u": stats.norm(np.zeros(4))}
MEAN = {"mean": omuq.Mean("y")}


def linear(weights, cost=None, name="model"):
    return omuq.FunctionModel(lambda u: {"y": u @ weights}, cost=cost, name=name, vectorized=True)


def noise(number, cost):
    return omuq.FunctionModel(
        lambda u: {"y": np.sin(1e3 * (number + 1) * u[:, 0])},
        cost=cost,
        name=f"noise {number}",
        vectorized=True,
    )


def test_mlmc_removes_three_quarters_of_the_variance_of_the_heat_problem():
    estimates = [heat_estimate(omuq.MLMC(), seed, budget=1000)["mean"] for seed in range(20)]
    variance = np.mean([estimate.rmse**2 for estimate in estimates])
    # Table 8 of El Amri et al.
    assert 1 - variance / (HEAT_VARIANCE / 1000) == pytest.approx(0.75, abs=0.03)
    assert score(estimates, HEAT_MEAN).coverage >= 0.85


def test_mlmc_mlcv_removes_99_percent_with_its_training_counted():
    statistics = {"mean": omuq.Mean("temperature"), "variance": omuq.Variance("temperature")}
    result = heat_estimate(omuq.MLMC("mlcv"), 0, budget=1000, statistics=statistics)
    assert result.method == "MLMC-MLCV"
    assert 990 < result.cost <= 1000
    assert result["mean"].rmse ** 2 < 0.01 * HEAT_VARIANCE / 1000
    for name, truth in ("mean", HEAT_MEAN), ("variance", HEAT_VARIANCE):
        assert result[name].value == pytest.approx(truth, abs=4 * result[name].rmse)


def test_levels_get_the_samples_of_the_closed_form():
    # Each level adds an independent term, so the best weights are those of the telescoping sum.
    spreads, costs = np.array([1, 0.2, 0.04, 0.0]), np.array([1 / 400, 1 / 20, 1])
    levels = [linear(spreads * (np.arange(4) <= k), costs[k], f"level {k}") for k in range(3)]
    result = omuq.estimate(
        levels[2], INPUTS, MEAN, low_fidelity=levels[:2], estimator=omuq.MLMC(), budget=4000, seed=0
    )
    pair_costs = costs + np.append(0, costs[:-1])
    roots = spreads[:3] * np.sqrt(pair_costs)
    samples = 4000 * roots / roots.sum() / pair_costs
    runs = [result.runs_by_model[f"level {k}"] for k in range(3)]
    assert runs == pytest.approx(samples + np.append(samples[1:], 0), rel=0.2)
    assert result["mean"].rmse == pytest.approx(roots.sum() / np.sqrt(4000), rel=0.1)


@pytest.mark.parametrize(
    ("controls", "controlled"), [("cv", 3), ("mlcv", 3), ("cv[0]", 1), ("mlcv[0]", 2)]
)
def test_variants_make_the_surrogates_of_the_paper(controls, controlled):
    def level(k):
        def series(u):
            return {"y": sum(0.3**j * np.abs(u[:, j] + 1) ** 3 for j in range(k + 1))}

        return omuq.FunctionModel(series, cost=8.0 ** (k - 2), name=f"level {k}", vectorized=True)

    def run(estimator):
        inputs, cheaper = {"u": stats.uniform(-2 * np.ones(3), 4)}, [level(0), level(1)]
        options = {"low_fidelity": cheaper, "estimator": estimator, "budget": 300, "seed": 1}
        return omuq.estimate(level(2), inputs, MEAN, **options)

    result = run(omuq.MLMC(controls))
    made = {name for name in result["mean"].weights if name.startswith("Chaos")}
    assert len(made) == controlled
    assert result["mean"].value == pytest.approx(1.39 * 82 / 16, abs=4 * result["mean"].rmse)
    assert result["mean"].rmse < 0.8 * run(omuq.MLMC())["mean"].rmse


def test_ready_surrogates_are_given_one_a_model():
    fine, coarse = linear(np.array([1, 0.3, 0, 0])), linear(np.array([1.0, 0, 0, 0]), 0.1, "coarse")
    options = {"low_fidelity": [coarse], "budget": 50, "seed": 0}
    estimator = omuq.MLMC("cv", surrogate=[fine, coarse])
    assert omuq.estimate(fine, INPUTS, MEAN, estimator=estimator, **options)["mean"].rmse < 1e-12
    with pytest.raises(ValueError, match="1 surrogates for 2 models"):
        omuq.estimate(fine, INPUTS, MEAN, estimator=omuq.MLMC("cv", surrogate=[fine]), **options)


def test_mlblue_uses_models_that_each_have_a_part_of_the_physics():
    parts = [linear(np.eye(4)[k], 0.01, f"part {k}") for k in range(3)]
    whole = linear(np.array([1, 1, 1, 0.1]))
    options = {"low_fidelity": parts, "estimator": omuq.MLBLUE(), "budget": 1000}
    results = [omuq.estimate(whole, INPUTS, MEAN, seed=seed, **options) for seed in range(8)]
    # The residual is sampled with all four models, and each part alone or with the others.
    least = (0.1 * np.sqrt(1.03) + 3 * np.sqrt(0.01)) / np.sqrt(1000)
    assert np.mean([result["mean"].rmse for result in results]) == pytest.approx(least, rel=0.1)
    assert all(abs(result["mean"].value) < 4 * result["mean"].rmse for result in results)
    assert results[0].method == "MLBLUE"


@pytest.mark.parametrize(
    "estimator", [omuq.Multifidelity(), omuq.Combined(), omuq.MLBLUE()], ids=repr
)
def test_the_useful_models_are_found_among_thirty(estimator):
    useless = [noise(number, 0.002) for number in range(28)]
    good = linear(np.array([1, 0.3, 0, 0]), 0.02, "good")
    rough = linear(np.array([1.0, 0, 0, 0]), 0.0005, "rough")
    whole, cache = linear(np.array([1, 0.3, 0.1, 0])), omuq.DesignCache()

    def run(low_fidelity, rmse=0.005):
        options = {"estimator": estimator, "rmse": rmse, "seed": 0, "cache": cache}
        return omuq.estimate(whole, INPUTS, MEAN, low_fidelity=low_fidelity, **options)

    crowd = [*useless[:20], good, *useless[20:], rough]
    result = run(crowd)
    assert abs(result["mean"].value) < 4 * result["mean"].rmse
    assert result.cost < 1.25 * run([good, rough]).cost
    assert all(any(note.startswith(m.name + " ") for note in result.fallbacks) for m in useless)
    assert not any(run(crowd, 0.004).runs_by_model[model.name] for model in useless)


@pytest.mark.parametrize(
    "kind",
    [omuq.Multifidelity, omuq.Combined, omuq.InformationReuse, omuq.MLMC, omuq.MLBLUE, omuq.Auto],
)
@pytest.mark.slow
def test_sobol_points_help_every_estimator(kind):
    def model(cost, terms):
        def series(x, u):
            return {"y": sum(np.cos(x * u[:, j]) / (j + 1) ** 2 for j in range(terms))}

        return omuq.FunctionModel(series, cost=cost, vectorized=True)

    def run(sampler):
        cheaper, cache = [model(0.1, 2), model(0.01, 1)], omuq.DesignCache()
        options = {"estimator": kind(sampler=sampler), "budget": 1500, "seed": 0, "cache": cache}
        for x in 1.05, 1.0:
            result = omuq.estimate(
                fine, INPUTS, MEAN, design={"x": x}, low_fidelity=cheaper, **options
            )
        return result

    fine = model(None, 4)
    result = run("sobol")
    truth = np.exp(-0.5) * (1 + 1 / 4 + 1 / 9 + 1 / 16)
    assert result["mean"].value == pytest.approx(truth, abs=4 * result["mean"].rmse)
    assert result["mean"].rmse < 0.7 * run("random")["mean"].rmse
    assert 1350 < result.cost <= 1500


def test_mistakes_name_the_fix():
    with pytest.raises(ValueError, match="controls must be"):
        omuq.MLMC("MLCV")
    with pytest.raises(ValueError, match="only with `controls`"):
        omuq.MLMC(surrogate=omuq.Kriging())
    with pytest.raises(ValueError, match="needs a model in `low_fidelity`"):
        omuq.estimate(linear(np.ones(4)), INPUTS, MEAN, estimator=omuq.MLMC(), budget=100)
