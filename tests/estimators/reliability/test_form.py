"""FORM and SORM, against closed forms and published probabilities."""

import json

import numpy as np
import openmdao.api as om
import pytest
from scipy import optimize, stats

import omuq
from tests.benchmarks.reliability.problems import BAND, PROBLEMS, THIN_BAND

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")
TWO = {"a": stats.norm(), "b": stats.norm()}
FAILS = omuq.Probability("g", below=0)
sf = stats.norm.sf


def approximated(function, statistic=FAILS, inputs=TWO, estimator=omuq.FORM, **options):
    model = function if isinstance(function, om.ExplicitComponent) else omuq.FunctionModel(function)
    return omuq.estimate(model, inputs, {"p": statistic}, estimator=estimator(), **options)


@pytest.mark.parametrize(("name", "runs"), [("RP8", 58), ("RP22", 11), ("RP54", 90), ("RP107", 14)])
def test_the_index_is_that_of_a_general_optimizer(name, runs):
    problem = PROBLEMS[name]

    def limit_state(u):
        return problem.limit_state(
            *(own.ppf(sf(-x)) for own, x in zip(problem.marginals, u, strict=True))
        )

    on_limit = {"type": "eq", "fun": limit_state}
    best = optimize.minimize(
        lambda u: u @ u, np.zeros(len(problem.marginals)), constraints=on_limit
    )
    result = problem.estimate(omuq.FORM(), omuq.ReliabilityIndex("g", below=0))
    assert result["p"].value == pytest.approx(np.sqrt(best.fun), abs=1e-3)
    assert np.isnan(result["p"].rmse)
    assert result.cost <= runs
    assert "approximation" in result.fallbacks[0]


@pytest.mark.parametrize("name", ["RP8", "RP22", "RP28", "four_branches", "gumbel_load"])
def test_sorm_is_near_the_truth_and_finds_every_design_point(name):
    found = PROBLEMS[name].estimate(omuq.SORM())["p"]
    assert found.value == pytest.approx(PROBLEMS[name].truth, rel=0.01)
    assert len(found.design_points) == {"RP28": 2, "four_branches": 4}.get(name, 1)


def test_dependent_inputs_that_act_alike_are_equally_important():
    found = PROBLEMS["correlated"].estimate(omuq.FORM())["p"]
    assert found.value == pytest.approx(PROBLEMS["correlated"].truth, rel=1e-3)
    assert found.design_points[0].inputs["x"] == pytest.approx([3] * 4, rel=1e-3)
    assert [*found.design_points[0].importance_factors.values()] == pytest.approx([0.25] * 4, 1e-3)


A, B = omuq.Probability("x", above=2), omuq.Probability("y", above=2.5)
SYSTEMS = [
    (omuq.Probability.any(A, B), 1 - sf(-2) * sf(-2.5)),
    (omuq.Probability.all(A, B), sf(2) * sf(2.5)),
    (omuq.Probability.all(A, omuq.Probability("y", below=1)), sf(2) * sf(-1)),
    (
        omuq.Probability.any(omuq.Probability.all(A, B), omuq.Probability("x", below=-3)),
        sf(2) * sf(2.5) + sf(3),
    ),
    (omuq.Probability("x", between=(-1, 2)), sf(-1) - sf(2)),
    (omuq.Probability("x", between=([1, 2], 2.5)), sf([1, 2]) - sf(2.5)),
    (omuq.Probability("x", above=[-1, 0, 3]), sf([-1, 0, 3])),
    (A - 2 * B, sf(2) - 2 * sf(2.5)),
    (omuq.ReliabilityIndex(omuq.Probability.all(A, B)), stats.norm.isf(sf(2) * sf(2.5))),
]


@pytest.mark.parametrize(("statistic", "truth"), SYSTEMS, ids=lambda own: repr(own)[:60])
@pytest.mark.parametrize("estimator", [omuq.FORM, omuq.SORM])
def test_systems_and_bands_of_planes_are_exact(statistic, truth, estimator):
    found = approximated(lambda a, b: {"x": a, "y": b}, statistic, estimator=estimator)["p"]
    assert found.value == pytest.approx(truth, rel=2e-3)


@pytest.mark.parametrize(("statistic", "truth"), SYSTEMS, ids=lambda own: repr(own)[:60])
@pytest.mark.parametrize("estimator", [omuq.MonteCarlo, omuq.MFIS, omuq.SubsetSimulation])
def test_sampling_estimates_them_too(statistic, truth, estimator):
    model = omuq.FunctionModel(lambda a, b: {"x": a, "y": b}, vectorized=True)
    found = omuq.estimate(model, TWO, {"p": statistic}, estimator=estimator(), rtol=0.2, seed=0)[
        "p"
    ]
    assert np.all(abs(found.value - truth) < 4 * found.rmse)


def test_a_thin_band():
    assert THIN_BAND.estimate(omuq.FORM(), BAND)["p"].value == pytest.approx(THIN_BAND.truth, 1e-3)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e6)])
def test_the_scale_of_the_output_makes_no_difference(scale, offset):
    def limit_state(a, b):
        return {"g": offset + scale * (3 - a + 0.1 * (b - 1) ** 2)}

    least = optimize.minimize_scalar(lambda b: np.hypot(b, 3 + 0.1 * (b - 1) ** 2)).fun
    index = omuq.ReliabilityIndex("g", below=offset)
    assert approximated(limit_state, index)["p"].value == pytest.approx(least, abs=1e-3)


def test_a_limit_state_with_no_slope_at_the_medians():
    found = approximated(lambda a, b: {"g": 9 - a**2 + 0 * b})["p"]
    assert found.value == pytest.approx(2 * sf(3), rel=1e-2)


class Sum(om.ExplicitComponent):
    """Its margin is 3 less the normalized sum of 200 inputs."""

    def initialize(self):
        self.options.declare("error", default=0.0)

    def setup(self):
        self.add_input("u", np.zeros(200))
        self.add_output("g")
        self.declare_partials(
            "g", "u", val=np.linspace(-1, self.options["error"] - 1, 200) / 200**0.5
        )

    def compute(self, inputs, outputs):
        outputs["g"] = 3 - inputs["u"].sum() / 200**0.5


def test_the_models_derivatives_make_the_cost_independent_of_the_inputs():
    result = approximated(Sum(), inputs={"u": stats.norm()})
    assert result["p"].value == pytest.approx(sf(3), rel=1e-3)
    assert result.cost <= 8


def test_wrong_derivatives_give_way_to_differences():
    with pytest.warns(omuq.DerivativeWarning, match="disagree"):
        result = approximated(Sum(error=1.0), inputs={"u": stats.norm()})
    assert result["p"].value == pytest.approx(sf(3), rel=1e-3)


@pytest.mark.parametrize(
    ("limit_state", "told", "value"),
    [
        (lambda a, b: {"g": 100 - a - b}, "does not happen within 8", sf(8)),
        (lambda a, b: {"g": a + b - 100}, "always happens within 8", 1),
        (lambda a, b: {"g": np.exp(a + b)}, "does not happen within 8", sf(8)),
        (lambda a, b: {"g": 2 - np.floor(abs(a) + abs(b))}, "found no design point", np.nan),
    ],
)
def test_it_says_when_there_is_no_design_point(limit_state, told, value):
    with pytest.warns(omuq.AccuracyWarning, match=told):
        result = approximated(limit_state)
    assert result["p"].value == pytest.approx(value, rel=1e-9, nan_ok=True)
    assert not result.converged
    assert result.cost < 150


def test_sorm_says_when_no_point_stands_for_the_limit():
    with pytest.warns(omuq.AccuracyWarning, match="curves around the medians"):
        PROBLEMS["sphere"].estimate(omuq.SORM())


def test_a_failed_run_raises_or_is_stepped_back_from():
    def limit_state(a, b):
        return {"g": np.nan if a > 3.5 else 9 - np.exp(a * np.log(9) / 3) + 0 * b}

    with pytest.raises(omuq.SampleError):
        approximated(limit_state)
    with pytest.warns(omuq.FailureWarning):
        found = approximated(limit_state, on_failure="skip")["p"]
    assert found.value == pytest.approx(sf(3), rel=1e-2)


def test_a_budget_is_kept():
    with pytest.warns(omuq.AccuracyWarning, match="budget of 5 is spent"):
        assert PROBLEMS["RP8"].estimate(omuq.FORM(), budget=5).cost <= 5


@pytest.mark.parametrize(
    ("statistic", "b", "told"),
    [
        (FAILS, stats.poisson(3), "'b' is discrete. Use omuq.MFIS"),
        (FAILS, omuq.Empirical(np.linspace(0, 1, 1000)), "'b' is discrete"),
        (omuq.Mean("g"), stats.norm(), "not the Mean"),
    ],
)
def test_what_it_cannot_do_is_refused_before_any_run(statistic, b, told):
    with pytest.raises(ValueError, match=told):
        approximated(lambda a, b: pytest.fail("it ran"), statistic, TWO | {"b": b})


@pytest.mark.parametrize("estimator", [omuq.FORM, omuq.MFIS, omuq.SubsetSimulation])
def test_design_points_reach_tables_json_plots_and_stores(estimator, tmp_path):
    inputs = {"a": stats.norm(30, 3), "b": stats.norm(15, 4)}
    options = {"store": tmp_path / "runs.db", "seed": 0} | (
        {} if estimator is omuq.FORM else {"budget": 3000}
    )
    model = omuq.FunctionModel(lambda a, b: {"g": a - b}, vectorized=True)
    for _ in "first", "replayed":
        result = omuq.estimate(model, inputs, {"p": FAILS}, estimator=estimator(), **options)
        (point,) = result["p"].design_points
        assert point.inputs == pytest.approx({"a": 24.6, "b": 24.6}, rel=0.04)
        assert point.importance_factors == pytest.approx({"a": 0.36, "b": 0.64}, abs=0.12)
    assert "importance" in str(result)
    assert (
        json.loads(result.to_json())["statistics"]["p"]["design_points"][0]["index"] == point.index
    )
    bars = omuq.plot_importance_factors(tmp_path / "runs.db").patches
    assert bars[0].get_width() == point.importance_factors["b"]
    assert "Design points" in omuq.write_report(result, tmp_path / "page.html").read_text("utf-8")
