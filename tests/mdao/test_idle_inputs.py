import warnings

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

INPUTS = {"a": stats.norm(), "b": stats.norm()}
MEAN = {"m": omuq.Mean("y")}


class Forgetful(om.ExplicitComponent):
    """Takes ``b``, and uses a constant in its place."""

    def setup(self):
        self.add_input("a")
        self.add_input("b")
        self.add_output("y")

    def compute(self, inputs, outputs):
        outputs["y"] = np.exp(inputs["a"] / 2) + 0.3


class Stop(Forgetful):
    def compute(self, inputs, outputs):
        outputs["y"] = inputs["a"] + self.contact(inputs["b"])

    def contact(self, gap):
        return gap - 5 if gap > 5 else 0.0


def side_branch():
    group = om.Group()
    group.add_subsystem("main", om.ExecComp("y = abs(a)"), promotes=["*"])
    group.add_subsystem("side", om.ExecComp("z = 2 * b"), promotes=["*"])
    return group


def function(f):
    return omuq.FunctionModel(f, vectorized=True)


def warned(model, inputs=INPUTS, asked=MEAN, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = omuq.estimate(model, inputs, asked, budget=60, seed=0, **options)
    assert result.cost <= 60
    return [str(each.message) for each in caught if each.category is UserWarning]


@pytest.mark.parametrize(
    "model",
    [
        function(lambda a, b: {"y": np.abs(a)}),
        function(lambda a, b: {"y": a**2 + 0 * b}),
        function(lambda a, b: {"y": 1e-200 * np.sin(a), "z": b}),
        function(lambda **given: {"y": 300 + given["a"]}),
        Forgetful,
        side_branch,
    ],
    ids=range(6),
)
def test_input_that_moves_no_requested_output_is_named(model):
    (message,) = warned(model)
    assert "moved with the random input 'b' in 45 runs" in message


def test_idle_input_is_found_among_several():
    inputs = {name: stats.uniform(loc=1) for name in "abcd"}
    (message,) = warned(function(lambda a, b, c, d: {"y": a * c + 1e-9 * d, "z": b}), inputs)
    assert "random input 'b' in" in message


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (function(lambda a, b: {"y": a + 1e-12 * b}), INPUTS),
        (function(lambda a, b: {"y": np.sin(3 * a) + 1e-9 * b**2}), INPUTS),
        (function(lambda a, b: {"y": 1e9 + a + 1e-8 * b}), INPUTS),
        (function(lambda a, b: {"y": a * b}), INPUTS),
        (function(lambda a, b: {"y": a + np.maximum(b - 5, 0)}), INPUTS),
        (function(lambda a, b: {"y": a + (b > 5)}), INPUTS),
        (om.ExecComp("y = a + maximum(b - 5, 0)"), INPUTS),
        (Stop, INPUTS),
        (function(lambda a, b: {"y": a + b}), INPUTS | {"b": stats.bernoulli(1e-4)}),
        (function(lambda a, b, c: {"y": a + b * c}), INPUTS | {"c": stats.bernoulli(1e-4)}),
        (
            function(lambda a, b: {"y": a + b}),
            {("a", "b"): omuq.GaussianCopula([stats.norm()] * 2, 1)},
        ),
    ],
    ids=range(11),
)
def test_weak_or_seldom_acting_input_draws_no_warning(model, inputs):
    assert warned(model, inputs) == []


def test_input_for_a_low_fidelity_model_alone_draws_no_warning():
    low = omuq.FunctionModel(lambda a, b: {"y": a + 0.1 * b}, cost=0.1)
    assert warned(function(lambda a, b: {"y": a}), low_fidelity=[low]) == []


@pytest.mark.parametrize("statistic", [omuq.Mean("y"), omuq.Std("y"), omuq.Quantile("y", 0.5)])
def test_constant_output_is_not_given_in_silence(statistic):
    (message,) = warned(omuq.FunctionModel(lambda a, b: {"y": 3.0}), asked={"s": statistic})
    # A moment sets 16 of the 60 runs aside for the tails.
    runs = 60 if isinstance(statistic, omuq.Quantile) else 45
    assert f"output 'y' of model did not change in {runs} runs" in message
    assert "random inputs 'a', 'b'" in message


def test_constant_beside_a_moving_output_is_named_only_if_its_scatter_is_asked_for():
    model = omuq.FunctionModel(lambda a, b: {"y": a + b, "mass": 3.0})
    assert warned(model, asked=MEAN | {"mass": omuq.Mean("mass")}) == []
    (message,) = warned(model, asked=MEAN | {"scatter": omuq.Std("mass")})
    assert "output 'mass'" in message


def optimized(f, driver, **options):
    uq = omuq.EstimatorComp(model=function(f), seed=0, budget=30, **options)
    uq.add_design_input("x", 0.0)
    for name, distribution in INPUTS.items():
        uq.add_random_input(name, distribution)
    uq.add_statistic("m", omuq.Mean("y"))
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0, upper=4)
    prob.model.add_objective("m")
    prob.setup()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prob.run_driver()
        prob.set_val("x", 1.0)
        prob.run_model()
    return [str(each.message) for each in caught if each.category is UserWarning]


@pytest.mark.parametrize("common", [False, True])
def test_optimization_warns_once_and_not_of_an_input_that_is_idle_only_at_its_start(common):
    def run(f):
        slsqp = om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)
        driver = slsqp if common else omuq.BOBYQADriver(max_evaluations=8)
        return optimized(f, driver, common_samples=common)

    assert run(lambda x, a, b: {"y": (x - 2) ** 2 + 0.1 * (a + x * b)}) == []
    (message,) = run(lambda x, a, b: {"y": (x - 2) ** 2 + 0.1 * (a + 0 * b)})
    assert "'uq'" in message
    assert "random input 'b'" in message
