"""The likeliest mistakes are caught before a model runs, with the variable and the fix."""

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq import Mean
from tests.mdao.wrapped_models import Unrunnable, group_of, problem_of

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
        ({"model": om.Problem(reports=False)}, "must be an OpenMDAO component or group"),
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
    ],
)
def test_wrong_call_of_estimate_is_refused(options, message):
    call = {"inputs": {"wave_number": NORMAL}, "statistics": {"risk": Mean("stress")}, "rmse": 0.1}
    with pytest.raises((TypeError, ValueError), match=message):
        omuq.estimate(Unrunnable, **call | options)
