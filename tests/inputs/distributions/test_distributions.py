import copy
import math

import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import omuq
from tests.inputs.distributions.invalid_cases import if_allowed
from tests.inputs.observed import assert_moments, samples

DIE = 3.5, math.sqrt(35 / 12)
#: The distribution, its mean and its standard deviation.
CONTINUOUS = {
    "frozen normal": (stats.norm(10, 2), 10, 2),
    "frozen uniform": (stats.uniform(1, 2), 2, 1 / math.sqrt(3)),
    "histogram": (stats.rv_histogram(([1, 1], [0, 1, 2])), 1, 1 / math.sqrt(3)),
    "new normal": (stats.Normal(mu=10, sigma=2), 10, 2),
    "new uniform": (stats.Uniform(a=1, b=3), 2, 1 / math.sqrt(3)),
    "new shifted": (2 * stats.Normal() + 10, 10, 2),
    "new mixture": (stats.Mixture([stats.Normal(), stats.Normal(mu=4, sigma=1)]), 2, math.sqrt(5)),
    "chaospy normal": (cp.Normal(10, 2), 10, 2),
    "chaospy gamma": (cp.Gamma(9, 2), 18, 6),
    "frozen array": (stats.norm([1, 2, 3], [1, 2, 3]), [1, 2, 3], [1, 2, 3]),
    "new array": (stats.Normal(mu=[1, 2, 3], sigma=2), [1, 2, 3], 2),
    "chaospy array": (cp.J(cp.Normal(1, 2), cp.Uniform(0, 6)), [1, 3], [2, math.sqrt(3)]),
    "shifted poisson": (stats.poisson(4, loc=0.5), 4.5, 2),
    "table of fractions": (stats.rv_discrete(values=([0.5, 1.5], [0.5, 0.5])), 1, 0.5),
}
WHOLE = {
    "frozen poisson": (stats.poisson(4), 4, 2),
    "frozen die": (stats.randint(1, 7), *DIE),
    "table": (stats.rv_discrete(values=([-1, 3], [0.5, 0.5])), 1, 2),
    "new binomial": (stats.Binomial(n=16, p=0.5), 8, 2),
    "chaospy die": (cp.DiscreteUniform(1, 6), *DIE),
    "chaospy about zero": (cp.DiscreteUniform(-3, 3), 0, 2),
    "chaospy binomial": (cp.Binomial(16, 0.5), 8, 2),
    "chaospy dice": (cp.Iid(cp.DiscreteUniform(1, 6), 2), [3.5, 3.5], DIE[1]),
}


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
@pytest.mark.parametrize("name", [*CONTINUOUS, *WHOLE])
def test_samples_have_the_moments_of_their_distribution(name, sampler):
    distribution, mean, std = (CONTINUOUS | WHOLE)[name]
    values = samples({"x": distribution}, count=2048, sampler=sampler)["x"]
    assert_moments(values, mean, std)
    assert values.dtype.kind == ("i" if name in WHOLE else "f")


def test_discrete_part_of_a_chaospy_array_takes_whole_numbers():
    values = samples({"x": cp.J(cp.DiscreteUniform(1, 6), cp.Normal(0, 1))})["x"]
    assert set(values[:, 0]) == {1, 2, 3, 4, 5, 6}
    assert len(set(values[:, 1])) == len(values)


@pytest.mark.parametrize(
    "shared", [stats.norm(), stats.Normal(), cp.Normal()], ids=lambda given: type(given).__name__
)
def test_one_distribution_given_to_two_inputs_draws_them_independently(shared):
    drawn = samples({"a": shared, "b": shared})
    assert abs(np.corrcoef(drawn["a"], drawn["b"])[0, 1]) < 4 / 64


def test_new_style_normal_keeps_its_parameters_in_a_copied_declaration():
    declared = copy.deepcopy(omuq.RandomInput(stats.Normal(mu=10, sigma=2)))
    assert_moments(samples({"x": declared})["x"], 10, 2)


@pytest.mark.parametrize(
    ("distribution", "advice"),
    [
        (stats.norm(0, -1), "not positive"),
        (stats.norm(0, 0), "not positive"),
        (stats.norm([0, 0], [1, -1]), "not positive"),
        (stats.norm(math.nan, 1), "invalid parameters"),
        (stats.norm([1, 2], [1, 2, 3]), "parameters that SciPy cannot use"),
        (stats.Normal(mu=0, sigma=-1), "not positive"),
        (stats.Uniform(a=3, b=1), "not positive"),
        (stats.binom(10, 1.5), "invalid parameters"),
        if_allowed(lambda: cp.Normal(0, -1), "not positive"),
        if_allowed(lambda: cp.Uniform(3, 1), "not positive"),
        if_allowed(lambda: cp.J(cp.Normal(0, 1), cp.Normal(0, -1)), "not positive"),
        if_allowed(lambda: cp.LogNormal(0, -1), "positive standard deviation"),
        (cp.LogNormal(500, 270), "of the logarithm"),
        (stats.lognorm(500, 270), "of the logarithm"),
        (cp.Normal(cp.Uniform(0, 1), 1), "every variable that another depends on"),
        (stats.multivariate_t([0, 0]), "only multivariate_normal"),
        (stats.norm, r"stats\.norm\(\.\.\.\)"),
        (stats.gamma, r"stats\.gamma\(\.\.\.\)"),
        (stats.Normal, r"Normal\(\.\.\.\)"),
        (cp.Normal, r"Normal\(\.\.\.\)"),
        (2.0, "design input"),
        ((0, 1), "such as scipy.stats.norm"),
    ],
)
def test_unusable_distribution_is_refused_by_name_before_any_run(distribution, advice):
    model = omuq.FunctionModel(lambda load: pytest.fail("the model ran"))
    with pytest.raises((TypeError, ValueError), match=f"random input 'load' .*{advice}"):
        omuq.estimate(model, {"load": distribution}, {"m": omuq.Mean("y")}, budget=10)


@pytest.mark.parametrize(
    ("first", "second", "mean"),
    [
        (stats.bernoulli(0.3), stats.bernoulli(0.45), 0.45),
        (cp.Binomial(1, 0.3), cp.Binomial(1, 0.45), 0.45),
        (stats.bernoulli(0.3), stats.bernoulli(0.3001), 0.3001),
        (stats.norm(0, 1), stats.norm(1, 1), 1),
    ],
)
def test_shared_cache_tells_similar_distributions_apart(first, second, mean):
    model, cache = omuq.FunctionModel(lambda x: {"y": x}, vectorized=True), omuq.DesignCache()
    options = {"estimator": omuq.MonteCarlo(), "budget": 2000, "seed": 0, "cache": cache}
    results = [
        omuq.estimate(model, {"x": x}, {"m": omuq.Mean("y")}, **options)
        for x in (first, second, first)
    ]
    assert [result.cost for result in results] == [2000, 2000, 0]
    assert results[1]["m"].value == pytest.approx(mean, abs=4 * results[1]["m"].rmse)
