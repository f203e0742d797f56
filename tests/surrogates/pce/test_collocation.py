import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import omuq
from omuq.inputs.random_input import RandomInput
from omuq.inputs.space import InputSpace, Variable, bind_factor
from omuq.surrogates.pce.collocation import CollocationRule
from omuq.surrogates.variables import Variables
from omuq_examples.papers import xie
from tests.surrogates.evaluators import FunctionEvaluator, placed
from tests.surrogates.spaces import variables_of

DATA = np.random.default_rng(0).gamma(2.0, size=500)
#: Each distribution with its moments of orders 0 to 3.
MARGINALS = [
    (stats.expon(), [1, 1, 2, 6]),
    (stats.gamma(3), [1, 3, 12, 60]),
    (stats.beta(2, 5), [1, 2 / 7, 3 / 28, 1 / 21]),
    (stats.lognorm(0.5), [math.exp(k * k / 8) for k in range(4)]),
    (stats.norm(1, 2), [1, 1, 5, 13]),
    (stats.bernoulli(0.2), [1, 0.2, 0.2, 0.2]),
    (omuq.Empirical(DATA), [np.mean(DATA**k) for k in range(4)]),
]


def collocate(function, distributions, interactions, **options):
    """The expansion of a function of x1, x2, ..., and the runs that it took."""
    names = [f"x{place + 1}" for place in range(len(distributions))]
    variables = variables_of(**dict(zip(names, distributions, strict=True)))
    evaluator = FunctionEvaluator(
        variables, lambda **x: {"y": function(*(x[name] for name in names))}
    )
    rule = CollocationRule(interactions, **options)
    expansion = placed(rule, evaluator)
    # What "auto" runs after its first design depends on the values.
    assert interactions == "auto" or evaluator.cost <= rule._placed_cost(variables)
    return expansion, evaluator.cost


def mean_of(expansion):
    return expansion.moments()[0].item()


def cubics(*inputs):
    return sum(x + x**2 + x**3 for x in inputs)


def six_inputs(x1, x2, x3, x4, x5, x6):
    alone = 1.5 + x5 - 0.5 * x1**2 - 2 * x6**3
    pairs = 5 * x1**3 * x2 + 4 * x2**2 * x4**3 + 3 * x5**2 * x6**2 + 2 * x3 * x5**2
    return alone + pairs + 0.5 * x1**2 * x2**2 * x5**3 - 0.5 * x2 * x3**2 * x4


def estimated(function, inputs, interactions, **options):
    model = omuq.FunctionModel(lambda **x: {"y": function(**x)}, vectorized=True)
    estimator = omuq.Collocation(interactions=interactions, **options)
    return omuq.estimate(model, inputs, {"mean": omuq.Mean("y")}, estimator=estimator)


def test_three_inputs_of_the_paper_take_four_runs():
    inputs = {"x1": stats.expon(scale=0.5), "x2": stats.uniform(5, 15), "x3": stats.uniform(5, 5)}
    result = estimated(lambda x1, x2, x3: 1 + cubics(x1, x2, x3), inputs, 1)
    assert (result["mean"].value, result.cost) == (pytest.approx(3381 + 1 / 12, rel=1e-11), 4)
    printed = {"1": -4442.2, "x1": 6.5, "x2": 513.5, "x3": 186.8}
    assert result.details["polynomial"]["y"] == pytest.approx(printed, abs=0.05)


def test_fifty_inputs_of_the_paper_take_64_runs():
    result = estimated(lambda x: cubics(*x.T), {"x": stats.uniform(np.zeros(50))}, 1)
    assert (result["mean"].value, result.cost) == (pytest.approx(50 * 13 / 12, rel=1e-11), 64)
    assert result.details["polynomial"]["y"]["x[49]"] == pytest.approx(17 / 6)


@pytest.mark.parametrize(("interactions", "runs"), [(None, 64), (3, 64), (2, 32), (1, 8)])
@pytest.mark.parametrize(
    ("distribution", "mean"), [(stats.norm(1, 0.5), 23.8046875), (stats.uniform(), 211 / 72)]
)
def test_six_inputs_of_the_paper(distribution, mean, interactions, runs):
    result = estimated(six_inputs, {f"x{k}": distribution for k in range(1, 7)}, interactions)
    assert (result["mean"].value, result.cost) == (pytest.approx(mean, rel=1e-11), runs)


def test_example_has_the_runs_and_the_exact_means_of_the_paper():
    assert [*xie.three_inputs().values()] == [(n, pytest.approx(3381 + 1 / 12)) for n in (8, 4)]
    assert [*xie.fifty_inputs().values()] == [(64, pytest.approx(50 * 13 / 12))]


@pytest.mark.parametrize(
    ("kind", "mean", "printed"),
    [("normal", 23.8046875, [23.7813, 22.6250]), ("uniform", 211 / 72, [2.9301, 2.8646])],
)
def test_example_has_the_papers_table_of_collocations_and_sparse_grids(kind, mean, printed):
    runs, means = zip(*xie.six_inputs(kind).values(), strict=True)
    assert runs == (64, 64, 32, 8, 389, 85, 13)
    assert means[:5] == pytest.approx([mean] * 5, rel=1e-11)
    assert means[5:] == pytest.approx(printed, abs=6e-5)


def test_example_of_mixed_degrees_is_exact_from_24_runs():
    # The fifth moment of the exponential is 120, and the seventh of N(1, 1) is 232.
    exact = pytest.approx(120 / 2 + 232 / 4, rel=1e-11)
    too_few, alike, own = xie.mixed_degrees().values()
    assert (alike, own) == ((256, exact), (24, exact))
    assert too_few[1] != exact


@pytest.mark.parametrize(
    ("points", "runs"),
    [
        ({"a": 3, "b": 1, "c[1]": 4}, 3 * 1 * 2 * 4),
        ({"a": 3, "c": 4}, 3 * 2 * 4 * 4),
        ({"a": 3, "b": 1, "c[0]": 2, "c": 5}, 3 * 1 * 2 * 5),
    ],
)
def test_each_input_or_element_takes_its_own_number_of_points(points, runs):
    inputs = {"c": stats.uniform(np.zeros(2)), "b": stats.norm(3), "a": stats.expon()}
    result = estimated(
        lambda a, b, c: a**5 * b * c[:, 0] ** 3 * c[:, 1] ** 7, inputs, None, points=points
    )
    assert (result["mean"].value, result.cost) == (pytest.approx(120 * 3 / 4 / 8, rel=1e-11), runs)


def test_points_by_input_give_back_a_polynomial_of_one_degree_fewer_in_each():
    laws, points = [stats.expon(), stats.uniform(), stats.norm(3, 2)], {"x1": 4, "x2": 1}
    expansion, _ = collocate(lambda a, b, c: 4 - c + 2 * a**3 * c, laws, None, points=points)
    terms = {k: c for k, c in expansion.details["polynomial"]["y"].items() if abs(c) > 1e-8}
    assert terms == pytest.approx({"1": 4, "x3": -1, "x1**3*x3": 2})


@pytest.mark.parametrize(
    ("interactions", "points", "message"),
    [
        (None, {"lod": 3}, "'lod' is no random input.*'load'"),
        (None, {"c[2]": 3}, r"'c\[2\]' is no random input"),
        (None, {"load": 0}, "points must be"),
        (1, {"load": 3}, "interactions=None"),
        ("auto", {"load": 1}, "interactions=None"),
    ],
)
def test_wrong_points_by_input_are_refused_before_any_run(interactions, points, message):
    runs, inputs = [], {"load": stats.norm(), "c": stats.uniform(np.zeros(2))}
    with pytest.raises(ValueError, match=message):
        estimated(lambda load, c: runs.append(load) or load, inputs, interactions, points=points)
    assert not runs


def test_collocation_on_data_gives_their_own_mean():
    result = estimated(lambda x: cubics(x), {"x": omuq.Empirical(DATA)}, "auto")
    assert (result["mean"].value, result.cost) == (pytest.approx(cubics(DATA).mean(), 1e-11), 2)


@st.composite
def random_cubics(draw):
    marginals = draw(st.lists(st.sampled_from(MARGINALS), min_size=1, max_size=9))
    interactions = draw(st.integers(1, 3))
    places = st.integers(0, len(marginals) - 1)
    powers = st.dictionaries(places, st.integers(1, 3), max_size=interactions)
    terms = draw(st.lists(st.tuples(st.integers(-9, 9), powers), min_size=1, max_size=8))
    return marginals, interactions, terms


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(random_cubics())
def test_mean_of_a_cubic_with_few_interactions_is_exact(problem):
    marginals, interactions, terms = problem

    def cubic(*x):
        products = (c * math.prod(x[i] ** k for i, k in powers.items()) for c, powers in terms)
        return sum(products, np.zeros(len(x[0])))

    means = [c * math.prod(marginals[i][1][k] for i, k in powers.items()) for c, powers in terms]
    expansion, _ = collocate(cubic, [distribution for distribution, _ in marginals], interactions)
    assert mean_of(expansion) == pytest.approx(sum(means), abs=1e-8 * (1 + np.abs(means).sum()))


def test_effects_are_the_differences_of_averages_over_the_gauss_points():
    def model(x1, x2, x3, x4, x5):
        return x1**3 * x2 + 2 * x3**2 - x4 * x5**2

    levels = np.array(list(itertools.product([-1, 1], repeat=5)))
    outputs = model(*(2 + math.sqrt(2) * levels.T))
    effects = collocate(model, [stats.expon()] * 5, 2)[0].details["effects"]["y"]
    assert len(effects) == 15
    for term, effect in effects.items():
        sign = levels[:, [int(name[1:]) - 1 for name in term.split("*")]].prod(axis=1)
        assert effect == pytest.approx(
            outputs[sign > 0].mean() - outputs[sign < 0].mean(), abs=1e-8
        )


def test_three_points_give_a_quadratic_itself_and_the_mean_of_a_quintic():
    distributions = [stats.expon(), stats.norm(3, 2)]
    expansion, runs = collocate(lambda a, b: 4 - b + 2 * a**2 * b, distributions, None, points=3)
    terms = {k: c for k, c in expansion.details["polynomial"]["y"].items() if abs(c) > 1e-8}
    assert (terms, runs) == (pytest.approx({"1": 4, "x2": -1, "x1**2*x2": 2}), 9)
    expansion, _ = collocate(lambda a, b: a**5 * b**2, distributions, None, points=3)
    assert mean_of(expansion) == pytest.approx(120 * 13)


def test_auto_stops_one_step_after_the_mean_is_exact_and_pays_for_the_last_design_only():
    expansion, runs = collocate(cubics, [stats.expon()] * 12, "auto")
    assert (mean_of(expansion), runs) == (pytest.approx(12 * 9), 256)
    assert (expansion.details["interactions"], expansion.details["settled"]) == (2, True)


def test_auto_goes_on_while_the_mean_moves():
    def pairs(*x):
        return sum(a * b for a, b in itertools.combinations(x, 2))

    expansion, runs = collocate(pairs, [stats.expon()] * 10, "auto")
    assert mean_of(expansion) == pytest.approx(45)
    assert 512 <= runs < 512 + 128
    assert expansion.details["means"]["y"][1:] == pytest.approx([45, 45])
    assert expansion.details["settled"]

    expansion, runs = collocate(pairs, [stats.expon()] * 10, "auto", most_runs=500)
    assert (expansion.details["interactions"], expansion.details["settled"]) == (2, False)
    assert runs == 128


def test_auto_ends_with_all_points_if_it_is_never_satisfied():
    def product(*x):
        return math.prod(x)

    expansion, runs = collocate(product, [stats.gamma(2)] * 6, "auto", settle=0)
    assert (mean_of(expansion), runs) == (pytest.approx(64), 64)
    assert expansion.details["settled"]


def test_array_outputs_keep_their_shape_and_their_precision():
    def model(x):
        return {"row": np.outer(x[:, 0], [1e-9, 1e9]), "offset": 1e6 + x[:, 1]}

    evaluator = FunctionEvaluator(variables_of(x=stats.expon(np.zeros(3))), model)
    polynomial = placed(CollocationRule(1), evaluator).details["polynomial"]
    np.testing.assert_allclose(polynomial["row"]["x[0]"], [1e-9, 1e9])
    assert polynomial["offset"]["x[1]"] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("interactions", [1, None, "auto"])
def test_an_input_with_one_value_is_not_a_factor(interactions):
    distributions = [omuq.Empirical([2, 2]), omuq.Empirical([1, 2, 6]), stats.uniform()]
    expansion, runs = collocate(cubics, distributions, interactions)
    assert (mean_of(expansion), runs) == (pytest.approx(14 + 275 / 3 + 13 / 12), 4)


def test_two_random_numbers_on_one_input_have_their_own_terms():
    declared = [RandomInput(stats.uniform()), RandomInput(stats.norm(), apply="add")]
    factors = [bind_factor("x", own, Variable(default=0.0), None) for own in declared]
    evaluator = FunctionEvaluator(Variables(InputSpace(factors)), lambda x: {"y": 3 * x})
    polynomial = placed(CollocationRule(None), evaluator).details["polynomial"]["y"]
    assert polynomial == pytest.approx({"1": 0, "x": 3, "x#2": 3, "x*x#2": 0}, abs=1e-9)


def test_whole_numbers_stay_whole_on_all_points():
    expansion, _ = collocate(lambda n, x: n**3 * x, [stats.poisson(2), stats.expon()], None)
    assert mean_of(expansion) == pytest.approx(22)


@pytest.mark.parametrize(
    ("distribution", "interactions", "options", "message"),
    [
        (stats.norm(np.zeros(50)), None, {}, "needs about 1e15 runs for 50 random variables"),
        (stats.norm(np.zeros(50)), 3, {}, "needs over 65,536 runs .* Lower the interactions"),
        (stats.norm(np.zeros(50)), "auto", {"most_runs": 63}, "needs 64 runs .* at most 63"),
        (stats.poisson(2), 1, {}, "'x' takes whole numbers only"),
        (stats.cauchy(), None, {}, "tails of random input 'x' are too heavy"),
        (stats.t(5), None, {"points": 3}, "too heavy for 3 Gauss points.* use points=2"),
        (stats.norm(), 0, {}, "interactions must be"),
        (stats.norm(), "all", {}, "interactions must be"),
        (stats.norm(), None, {"points": 0}, "points must be"),
        (stats.norm(), 1, {"points": 3}, "interactions=None"),
    ],
)
def test_what_cannot_work_is_refused_before_any_run(distribution, interactions, options, message):
    with pytest.raises(ValueError, match=message):
        CollocationRule(interactions, **options)._check(variables_of(x=distribution))
