import copy
import math
import pickle

import chaospy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import omuq
from omuq import GaussianCopula, RandomInput
from omuq.inputs.declaration import Declaration
from omuq.inputs.distributions.copula import from_copula
from omuq.inputs.space import InputSpace, Variable
from tests.inputs.distributions.invalid_cases import if_allowed
from tests.inputs.observed import assert_moments, samples

NORMAL, UNIFORM = stats.norm(), stats.uniform()
COVARIANCE = [[4.0, -3.0], [-3.0, 9.0]]
TABLE = np.array([[1.0, 30.0], [2.0, 10.0], [2.0, 20.0], [5.0, 0.0]])
LOG_COVARIANCE = np.array([[0.04, 0.03], [0.03, 0.09]])
LOG_MEANS, LOG_SHARES = np.exp([3.02, -1.955]), np.sqrt(np.expm1([0.04, 0.09]))
PARENT = cp.Uniform(0, 6)
#: A distribution, and its means, deviations and correlation.
JOINTS = {
    "copula": (
        GaussianCopula([stats.expon(scale=2), cp.Uniform(0, 6)], 0.7),
        ([2, 3], [2, math.sqrt(3)], 0.7),
    ),
    "scipy normal": (stats.multivariate_normal([1, 2], COVARIANCE), ([1, 2], [2, 3], -0.5)),
    "chaospy normal": (cp.MvNormal([1, 2], COVARIANCE), ([1, 2], [2, 3], -0.5)),
    "chaospy lognormal": (
        cp.MvLogNormal([3, -2], LOG_COVARIANCE),
        (LOG_MEANS, LOG_MEANS * LOG_SHARES, math.expm1(0.03) / LOG_SHARES.prod()),
    ),
    "chaospy nataf": (
        cp.Nataf(cp.Iid(cp.Uniform(0, 6), 2), [[1, 0.5], [0.5, 1]]),
        ([3, 3], math.sqrt(3), 6 / math.pi * math.asin(0.25)),
    ),
    # Spearman's correlation of Clayton's copula with the parameter 1 is 4π² - 39.
    "chaospy clayton": (
        cp.Clayton(cp.Iid(cp.Uniform(0, 6), 2), 1.0),
        ([3, 3], math.sqrt(3), 4 * math.pi**2 - 39),
    ),
    "chaospy conditional": (
        cp.J(PARENT, cp.Normal(PARENT, 1)),
        ([3, 3], [math.sqrt(3), 2], math.sqrt(3) / 2),
    ),
    "chaospy independent": (cp.J(cp.Normal(1, 2), PARENT), ([1, 3], [2, math.sqrt(3)], 0)),
    "table": (
        omuq.Empirical(TABLE),
        (TABLE.mean(axis=0), TABLE.std(axis=0), np.corrcoef(TABLE.T)[0, 1]),
    ),
}


def space_of(names, distribution):
    declaration = Declaration(names, RandomInput(distribution))
    return InputSpace(declaration.bind(dict.fromkeys(declaration.names, Variable()), None))


def scores_correlation(marginals, pearson):
    return from_copula(GaussianCopula(marginals, pearson), ["a", "b"]).correlation[0, 1]


def refusal(inputs, design=None):
    model = omuq.FunctionModel(lambda **given: pytest.fail("the model ran"))
    with pytest.raises((TypeError, ValueError)) as caught:
        omuq.estimate(model, inputs, {"m": omuq.Mean("y")}, design=design, budget=100)
    return str(caught.value)


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
@pytest.mark.parametrize("kind", JOINTS)
def test_samples_have_the_joint_distribution(kind, sampler):
    joint, (mean, std, correlation) = JOINTS[kind]
    # The names sort the other way round, with an independent input between them.
    drawn = samples({("z", "a"): joint, "m": NORMAL}, sampler=sampler)
    assert_moments(np.column_stack([drawn["z"], drawn["a"]]), np.array(mean), np.array(std))
    found = np.corrcoef([drawn["z"], drawn["a"], drawn["m"]])
    np.testing.assert_allclose([*found[0, 1:], found[1, 2]], [correlation, 0, 0], atol=0.05)


@pytest.mark.parametrize("kind", JOINTS)
def test_one_array_input_takes_a_joint_distribution(kind):
    joint, (mean, std, correlation) = JOINTS[kind]
    drawn = samples({"x": joint})["x"]
    assert_moments(drawn, np.array(mean), np.array(std))
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(correlation, abs=0.05)


@pytest.mark.parametrize(
    "joint",
    [
        GaussianCopula([stats.lognorm(0.3)] * 9, 0.5),
        cp.Nataf(cp.Iid(cp.Normal(), 9), np.eye(9) + 1),
        cp.Clayton(cp.Iid(cp.Normal(), 9), 2.0),
    ],
    ids=["copula", "nataf", "clayton"],
)
def test_a_sample_does_not_depend_on_its_batch(joint):
    space, levels = space_of("x", joint), np.random.default_rng(0).random((64, 9))
    (whole,) = space.transform(levels)
    for start, stop in (0, 1), (3, 5), (5, 42):
        np.testing.assert_array_equal(space.transform(levels[start:stop])[0], whole[start:stop])


def test_claytons_copula_is_the_one_of_chaospy():
    joint = cp.Clayton(cp.J(cp.Normal(1, 2), cp.Uniform(0, 1), cp.Exponential(3)), 2.5)
    levels = np.random.default_rng(0).random((50, 3))
    np.testing.assert_allclose(
        space_of("x", joint).transform(levels)[0], joint.inv(levels.T).T, 1e-6
    )


def test_chaospys_search_for_a_quantile_repeats_and_leaves_the_global_generator_alone():
    joint = 2 * cp.Clayton(cp.Iid(cp.Uniform(), 2), 2.0)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert space_of("x", joint).fingerprint() == space_of("x", joint).fingerprint()
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("pearson", [-0.4, 0.05, 0.5, 0.9])
def test_lognormal_marginals_give_the_multivariate_lognormal(pearson):
    marginals = [stats.lognorm(0.5, scale=1e-9), stats.lognorm(1.0, scale=1e9)]
    exact = math.log1p(pearson * math.sqrt(math.expm1(0.25) * math.expm1(1.0))) / 0.5
    assert scores_correlation(marginals, pearson) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("pearson", [-1, -0.7, 0.3, 0.99, 1])
@pytest.mark.parametrize(
    ("marginal", "exact", "accuracy"),
    [
        (stats.norm(1e6, 1), lambda r: r, 1e-9),
        (UNIFORM, lambda r: 2 * math.sin(math.pi * r / 6), 1e-9),
        (stats.bernoulli(0.5), lambda r: math.sin(math.pi * r / 2), 1e-3),
    ],
    ids=["normal", "uniform", "coin"],
)
def test_the_correlation_is_that_of_the_variables_themselves(marginal, exact, accuracy, pearson):
    if accuracy > 1e-9:
        pearson *= 0.999
    assert scores_correlation([marginal] * 2, pearson) == pytest.approx(
        exact(pearson), abs=accuracy
    )


def test_discrete_marginals_stay_whole_and_data_serve_as_a_marginal():
    joint = GaussianCopula([stats.poisson(3), omuq.Empirical([0.5, 1.0, 4.0])], 0.6)
    drawn = samples({("n", "x"): joint}, sampler="sobol")
    assert drawn["n"].dtype.kind == "i"
    assert set(drawn["x"]) == {0.5, 1.0, 4.0}
    assert np.corrcoef(drawn["n"], drawn["x"])[0, 1] == pytest.approx(0.6, abs=0.01)


def test_whole_numbers_inside_a_chaospy_joint_stay_whole():
    copula = cp.Nataf(cp.J(cp.Uniform(), cp.Binomial(5, 0.3)), [[1, 0.5], [0.5, 1]])
    drawn = samples({("a", "b", "n"): cp.J(cp.Normal(), copula)}, count=1024)
    assert (drawn["b"].dtype.kind, drawn["n"].dtype.kind) == ("f", "i")
    assert_moments(drawn["n"], 1.5, math.sqrt(1.05))


def test_a_perfect_correlation_gives_equal_values():
    drawn = samples({"x": GaussianCopula(stats.norm([0, 0, 0], 1), 1.0)}, count=64)["x"]
    np.testing.assert_allclose(drawn, drawn[:, [0, 0, 0]], atol=1e-9)


def test_one_joint_distribution_given_twice_is_drawn_independently():
    joint = JOINTS["copula"][0]
    drawn = samples({("a", "b"): joint, ("c", "d"): joint})
    assert abs(np.corrcoef(drawn["a"], drawn["c"])[0, 1]) < 4 / 64


def test_a_copied_copula_keeps_the_parameters_of_its_marginals():
    joint = copy.deepcopy(GaussianCopula([stats.Normal(mu=10, sigma=2), NORMAL], 0.5))
    assert_moments(samples({("a", "b"): joint})["a"], 10, 2)


def test_the_columns_of_a_dataframe_go_by_name_and_its_rows_stay_whole():
    frame = pd.DataFrame({"spare": 7, "b": TABLE[:, 1], "a": TABLE[:, 0]})
    drawn = samples({("a", "b"): pickle.loads(pickle.dumps(omuq.Empirical(frame)))}, count=128)
    assert set(zip(drawn["a"], drawn["b"], strict=True)) == set(map(tuple, TABLE))


def test_each_name_has_its_own_way_to_act_and_an_array_takes_a_variable_an_element():
    joint = stats.multivariate_normal([1, 2, 3, 4], (np.eye(4) + 1) / 2)
    declared = RandomInput(joint, apply=("scale", "add"), indices={"t": [2, 1, 0]})
    drawn = samples({("s", "t"): declared}, design={"s": 10.0, "t": np.full(4, 100.0)})
    assert_moments(drawn["s"], 10, 10)
    assert_moments(drawn["t"], np.array([104, 103, 102, 100]), [1, 1, 1, 0])
    assert np.corrcoef(drawn["s"], drawn["t"][:, 0])[0, 1] == pytest.approx(0.5, abs=0.05)


def test_fingerprints_tell_the_dependence_and_the_order_of_the_names():
    def fingerprint(names=("a", "b"), pearson=0.5):
        return space_of(names, GaussianCopula([NORMAL, UNIFORM], pearson)).fingerprint()

    assert fingerprint() == fingerprint()
    assert len({fingerprint(), fingerprint(("b", "a")), fingerprint(pearson=0.51)}) == 3
    shuffled = np.column_stack([TABLE[:, 0], TABLE[::-1, 1]])
    tables = [
        space_of("x", omuq.Empirical(t)).fingerprint() for t in (TABLE, TABLE[::-1], shuffled)
    ]
    assert tables[0] == tables[1] != tables[2]


def copula(correlation, *marginals):
    return GaussianCopula([*marginals, NORMAL, NORMAL, NORMAL][:3], correlation)


CUBE = cp.Iid(cp.Uniform(), 3)


@pytest.mark.parametrize(
    ("joint", "message"),
    [
        (copula(1.2), "1.2 between 'a' and 'b'"),
        (copula(np.nan), "nan between 'a' and 'b'"),
        (copula("high"), "a matrix or a number"),
        (copula(np.eye(2)), "must have shape (3, 3)"),
        (copula(np.diag([1, 4, 1])), "of 'b' with itself"),
        (copula([[1, 0, 0], [0, 1, 0.5], [0, 0.4, 1]]), "not symmetric: 'b' and 'c'"),
        (copula(-0.6), "not positive semi-definite: the correlations among 'a', 'b', 'c'"),
        # Two standard lognormals reach down to -1 / e.
        (
            copula(-0.4, *[stats.lognorm(1)] * 2),
            "'a' and 'b', but their marginals allow only -0.3679",
        ),
        (copula(-0.49, *[UNIFORM] * 3), "among 'a', 'b', 'c' that a Gaussian copula cannot"),
        (copula(0.5, NORMAL, stats.cauchy()), "'b' a Pearson correlation, but its tails"),
        (copula(0.5, NORMAL, omuq.Empirical([3.0])), "'b' a correlation, but it is constant"),
        (copula(0.5, NORMAL, stats.norm(0, -1)), "marginal for 'b' that has invalid parameters"),
        (GaussianCopula({"a": NORMAL}, 0.5), "as a list"),
        (GaussianCopula([NORMAL] * 2, 0.5), "has 2 variables, for 3 random variables"),
        (stats.multivariate_normal([0, 0, 0], np.tri(3) + np.eye(3)), "not symmetric"),
        (NORMAL, "is that of one variable"),
        (cp.Gumbel(CUBE, 2.0), "chaospy's Gumbel"),
        (cp.TCopula(CUBE, 4, np.eye(3)), "chaospy's TCopula"),
        (cp.J(cp.Normal(), cp.Joe(cp.Iid(cp.Uniform(), 2), 2.0)), "chaospy's Joe"),
        if_allowed(lambda: cp.Nataf(cp.Iid(cp.Normal(0, -1), 3), np.eye(3)), "invalid parameters"),
        (cp.MvLogNormal([500, 500, 500], np.eye(3)), "of the logarithm"),
        (cp.J(cp.Normal(), cp.MvLogNormal([3, 3], np.eye(2))), "its own tuple of names"),
        (omuq.Empirical({"a": [1], "b": [2], "C": [3]}), "has no column 'c'"),
        (RandomInput(copula(0.5), units=("m", "m")), "`units` of"),
        (RandomInput(copula(0.5), apply={"d": "add"}), "names another input, 'd'"),
    ],
)
def test_unusable_joint_distribution_is_refused_by_name_before_any_run(joint, message):
    refused = refusal({("a", "b", "c"): joint})
    assert "random inputs ('a', 'b', 'c')" in refused
    assert message in refused


def test_other_mistakes_with_names_are_refused():
    pair = GaussianCopula([NORMAL] * 2, 0.5)
    assert "name one input twice" in refusal({("a", "a"): pair})
    assert "'a' is declared twice" in refusal({("a", "b"): pair, "a": NORMAL})
    assert "must be a string, not 3" in refusal({("a", 3): pair})
    assert "'a' is both a design input" in refusal({("a", "b"): pair}, {"a": 1.0})
    assert "as a tuple of names" in refusal({"a": omuq.Empirical({"a": [1], "b": [2]})})
