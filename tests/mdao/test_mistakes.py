"""The likeliest mistakes are caught before a model runs, with the variable and the fix."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq import Mean
from tests.mdao.wrapping.wrapped_models import Unrunnable, group_of, problem_of

NORMAL = stats.norm()


def component(**options):
    uq = omuq.EstimatorComp(**{"model": Unrunnable, "budget": 100} | options)
    uq.add_random_input("wave_number", NORMAL)
    uq.add_statistic("risk", Mean("stress"))
    return uq


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("random_input", ("widht", NORMAL), "'widht' is not an input.* Did you mean 'width'"),
        ("random_input", ("stress", NORMAL), "'stress' is computed by Unrunnable"),
        ("random_input", ("wave_number", NORMAL), "'wave_number' is declared twice"),
        ("random_input", ("width", stats.norm(0, -1)), "'width' has invalid parameters"),
        ("random_input", (NORMAL, "width"), "name of an input must be a string"),
        ("random_input", (("width", "loads"), NORMAL), "one by one"),
        ("design_input", ("Width",), "'Width' is not an input.* Did you mean 'width'"),
        ("design_input", (["width", "loads"],), "must be a string.*one by one"),
        ("design_input", ("wave_number",), "'wave_number' is both.*apply='add'"),
        ("design_input", ("loads", [1, 2]), r"'loads' has shape \(3,\).*\(2,\)"),
        ("design_input", ("width", "cm"), "'width' must be real numbers"),
        ("design_input", ("width", NORMAL), "'width' is given a distribution.*random input"),
        ("design_input", ("width", 1, "kg"), "'width'.*'kg' cannot be converted to 'm'"),
        ("design_input", ("loads", 1, "N"), "'loads'.*no units"),
        ("statistic", ("s", Mean("stres")), "'stres' is not an output.* Did you mean 'stress'"),
        ("statistic", ("s", Mean("loads[9]")), "has shape .* and so no .loads\\[9"),
        ("statistic", ("s", Mean("stress / width")), "not a formula.*ExecComp"),
        ("statistic", ("s", "stress"), r"'s' must be .*omuq\.Mean"),
        ("statistic", ("s", Mean), r"'s' must be .*omuq\.Mean"),
        ("statistic", ("s", Mean("label")), "'label' of Unrunnable must be real numbers"),
        ("statistic", ("s", Mean("loads") + np.ones(2)), "'s'.*do not fit"),
        ("statistic", ("risk", Mean("stress")), "'risk' is declared twice"),
        ("statistic", ("risk_rmse", Mean("stress")), "named 'risk_rmse'. Rename"),
        ("statistic", ("q_0.95", Mean("stress")), "'q_0.95' cannot be an OpenMDAO output"),
    ],
)
def test_wrong_declaration_is_refused(method, arguments, message):
    def set_up():
        uq = component()
        getattr(uq, f"add_{method}")(*arguments)
        problem_of(uq).setup()

    with pytest.raises((TypeError, ValueError), match=f"EstimatorComp.*{message}"):
        set_up()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": None}, "no model. Pass one as `model`"),
        ({"model": om.Problem(reports=False)}, "function that builds it to omuq.ProblemModel"),
        ({"budget": None}, "Give a tolerance"),
        ({"budget": -1}, "budget must be"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"estimator": omuq.MonteCarlo}, r"omuq\.MonteCarlo\(\)"),
        ({"estimator": "sobol"}, r"omuq\.MonteCarlo\(\)"),
        ({"estimator": omuq.Multifidelity()}, "needs a model in `low_fidelity`"),
        ({"cache": {}}, r"omuq\.DesignCache\(\)"),
    ],
)
def test_wrong_option_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=f"'uq' <class EstimatorComp>.*{message}"):
        problem_of(component(**options)).setup()


@pytest.mark.parametrize("method", ["add_input", "add_output"])
def test_plain_openmdao_variable_on_the_component_is_refused(method):
    uq = component()
    getattr(uq, method)("width", 1.0)
    with pytest.raises(ValueError, match=r"'width'.*add_design_input.*add_statistic"):
        problem_of(uq).setup()


def test_declaration_in_the_configure_of_a_group_is_refused_as_too_late():
    class Late(om.Group):
        def setup(self):
            self.add_subsystem("uq", component())

        def configure(self):
            self.uq.add_design_input("width")

    with pytest.raises(RuntimeError, match="configure"):
        om.Problem(group_of(late=Late())).setup().run_model()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {}}, "no random input"),
        ({"inputs": [NORMAL]}, "`inputs` must be a dict"),
        ({"statistics": {}}, "no statistic"),
        ({"statistics": Mean("stress")}, "`statistics` must be a dict"),
        ({"design": {"width": NORMAL}}, "'width' is given a distribution"),
        ({"design": {"loads": np.ones((3, 2))}}, r"'loads' has shape \(3,\)"),
        ({"rmse": {"riks": 0.1}}, "'riks'.* Did you mean 'risk'"),
        ({"rmse": 0}, "rmse of statistic 'risk' must be a positive number"),
        ({"rmse": [0.1, 0.1]}, "'risk' has shape"),
        ({"rmse": None}, "Give a tolerance"),
        ({"samples": 100}, "no keyword 'samples'.*`budget`"),
    ],
)
def test_wrong_call_of_estimate_is_refused(options, message):
    call = {"inputs": {"wave_number": NORMAL}, "statistics": {"risk": Mean("stress")}, "rmse": 0.1}
    with pytest.raises((TypeError, ValueError), match=message):
        omuq.estimate(Unrunnable, **call | options)


@pytest.mark.parametrize(
    ("method", "name", "message"),
    [
        ("design_var", "width", r"design variable 'width'.*add_design_input\('width'\)"),
        ("design_var", "wave_number", "'wave_number' is a random input.*apply='add'"),
        ("objective", "stress", r"objective 'stress'.*omuq\.Mean\('stress'\)"),
        ("objective", "uq.stress", r"objective 'uq.stress'.*omuq\.Mean\('stress'\)"),
    ],
)
def test_driver_variable_that_stays_inside_the_model_is_refused(method, name, message):
    prob = problem_of(component())
    getattr(prob.model, f"add_{method}")(name)
    with pytest.raises(ValueError, match=f"'uq' <class EstimatorComp>.*{message}"):
        prob.setup()


def test_statistic_that_is_not_promoted_is_pointed_to():
    prob = om.Problem(group_of(inner=om.Group()))
    prob.model.inner.add_subsystem("uq", component())
    prob.model.add_constraint("risk", upper=1)
    with pytest.raises(ValueError, match=r"constraint 'risk' is called 'uq\.risk'.*promotes"):
        prob.setup()


def test_design_variable_with_a_dot_is_pointed_to_its_colon():
    model = om.Group()
    model.add_subsystem("beam", Unrunnable(), promotes=["wave_number", "stress"])
    uq = component(model=model)
    uq.add_design_input("beam.width")
    prob = problem_of(uq)
    prob.model.add_design_var("beam.width")
    with pytest.raises(ValueError, match="is called 'beam:width'"):
        prob.setup()


def test_outer_variables_may_share_names_with_the_model_and_go_by_their_paths():
    prob = om.Problem(group_of(uq=component(), outer=om.ExecComp("stress = 2 * width")))
    prob.model.add_design_var("width")
    prob.model.add_objective("stress")
    prob.model.add_constraint("uq.risk", upper=5)
    prob.setup().final_setup()


@pytest.mark.parametrize("limit", [{"upper": 5}, {"lower": 99, "ref": 100}])
def test_limit_on_a_probability_in_percent_is_refused(limit):
    def set_up(**limit):
        uq = component()
        uq.add_statistic("fails", omuq.Probability("stress", above=1))
        prob = problem_of(uq)
        prob.model.add_constraint("fails", **limit)
        prob.setup().final_setup()

    set_up(upper=0.05, ref=1e-3)
    set_up(lower=0.95, scaler=100)
    with pytest.raises(ValueError, match=r"'fails' has .* For 5%, write 0\.05"):
        set_up(**limit)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: component(rmse=0.1), "no keyword 'rmse'.*add_statistic"),
        (lambda: component(n_samples=100), "no keyword 'n_samples'.*`budget`"),
        (lambda: component(worker=2), "Did you mean 'workers'"),
        (lambda: component().add_design_input("width", lower=0), "add_design_var"),
        (lambda: component().add_random_input("width", mean=1, std=2), "stats.norm"),
        (lambda: component().add_statistic("s", Mean("stress"), upper=1), "add_constraint"),
        (lambda: component().add_statistic("s", Mean("stress"), 0.1), "by name: rmse, rtol"),
        (lambda: omuq.TrustRegionDriver(maxiter=9), "TrustRegionDriver.*`max_evaluations`"),
        (lambda: omuq.BOBYQADriver(tol=1e-3), "`rmse` or `rtol` of a statistic"),
        (lambda: Mean("stress") <= 250, r"add_constraint.*omuq\.Probability"),
        (lambda: (Mean("loads") + Mean("y"))[0], "several outputs.*each apart"),
        (lambda: abs(Mean("stress")), "ExecComp"),
        (lambda: omuq.pareto_sweep(lambda value: None, [1]), r"build\(value, cache\)"),
    ],
)
def test_habit_from_another_tool_is_told_what_to_write(mistake, message):
    with pytest.raises(TypeError, match=message):
        mistake()


@pytest.mark.filterwarnings("error")
def test_relative_tolerance_on_a_margin_that_is_to_vanish_is_warned_of():
    def set_up(upper, **tolerance):
        uq = component()
        uq.add_statistic("margin", Mean("stress") - 250, rtol=0.01, **tolerance)
        prob = problem_of(uq)
        prob.model.add_constraint("margin", upper=upper)
        prob.setup()

    set_up(upper=10)
    set_up(upper=0, rmse=1)
    with pytest.warns(UserWarning, match="'margin' has its limit at 0.* an rmse"):
        set_up(upper=0)


def test_cvar_with_the_share_of_its_tail_as_the_level_is_warned_of():
    with pytest.warns(UserWarning, match=r"worst 95% .* the level is 0\.95"):
        omuq.CVaR("lift", 0.05, tail="lower")


def test_speedup_given_as_a_cost_is_warned_of():
    with pytest.warns(UserWarning, match="its cost is 1 / 40"):
        problem_of(component(low_fidelity=[omuq.SystemModel(Unrunnable, cost=40)])).setup()
