"""Each output is a multiple of one standard normal, so that every statistic has a closed form."""

import openmdao.api as om
import pytest
from scipy import stats

import omuq
from omuq import CVaR, Mean, Probability, Quantile, Std, Variance
from tests.mdao.wrapping.wrapped_models import problem_of

#: The units, mean and standard deviation of each output.
OUTPUTS = {
    "length": ("m", 2, 0.1),
    "gap": ("cm", 50, 20),
    "speed": ("m/s", 10, 2),
    "rate": ("1/s", 5, 1),
    "mass": ("kg", 3, 0.1),
    "count": (None, 4, 0.1),
    "celsius": ("degC", 20, 2),
    "fahrenheit": ("degF", 50, 9),
    "kelvin": ("K", 283.15, 1),
    "absolute": ("degK", 283.15, 1),
}
#: The statistic, the units to read it in, and its value there.
CASES = [
    (Mean("length"), "mm", 2000),
    (Std("length"), "mm", 100),
    (Variance("length"), "cm**2", 100),
    (Variance("speed"), "km**2/s**2", 4e-6),
    (Variance("rate"), "1/ms**2", 1e-6),
    (Quantile("length", 0.5), "cm", 200),
    (CVaR("length", 0.5), "cm", 207.98),
    (Mean("length") + 3 * Std("length"), "cm", 230),
    (Mean("length") + Mean("gap"), "m", 2.5),
    (Mean("gap") - Std("length"), "m", 0.4),
    (1 - Mean("length"), "cm", -100),
    (Mean("length") / Mean("speed"), "ms", 200),
    (1 / Mean("rate"), "ms", 200),
    (Mean("length") * Mean("gap"), "m**2", 1),
    ((Variance("length") + Variance("gap")) ** 0.5, "m", 0.05**0.5),
    (Mean("count") * Mean("length"), "cm", 800),
    (Mean("celsius"), "K", 293.15),
    (Quantile("celsius", 0.5), "degF", 68),
    (Std("celsius"), "K", 2),
    (Std("fahrenheit"), "K", 5),
    (Variance("celsius"), "K**2", 4),
    (Mean("celsius") + 3 * Std("celsius"), "K", 299.15),
    (3 * Std("celsius") + Mean("celsius"), "K", 299.15),
    (Mean("celsius") + Std("fahrenheit"), "degC", 25),
    (Std("fahrenheit") + Mean("celsius"), "degC", 25),
    (Mean("celsius") - Mean("fahrenheit"), "K", 10),
    (Mean("celsius") - Mean("kelvin"), "K", 10),
    (Mean("celsius") - Mean("absolute"), "K", 10),
    (Mean("absolute") - Mean("celsius"), "K", -10),
    (Mean("celsius") - (Mean("kelvin") + 3 * Std("kelvin")), "K", 7),
    (0.5 * Mean("celsius") + 0.5 * Mean("kelvin"), "degC", 15),
    ((Mean("celsius") + Mean("fahrenheit")) / 2, "K", 288.15),
    (Probability("celsius", above=20), None, 0.5),
    (Std("length") / Mean("length"), None, 0.05),
    (Mean("length") + Mean("mass"), None, 5),
    (Mean("length") ** 0.5, None, 2**0.5),
]


@pytest.fixture(scope="module")
def solved():
    model = om.ExecComp(
        [f"{name} = {mean} + {std} * u" for name, (_, mean, std) in OUTPUTS.items()],
        **{name: {"units": units} for name, (units, _, _) in OUTPUTS.items()},
    )
    uq = omuq.EstimatorComp(model=model, estimator=omuq.MonteCarlo("sobol"), budget=2048, seed=0)
    uq.add_random_input("u", stats.norm())
    for number, (statistic, _, _) in enumerate(CASES):
        uq.add_statistic(f"s{number}", statistic)
    prob = problem_of(uq, reports=False).setup()
    prob.run_model()
    return prob, {name: meta["units"] for name, meta in uq.get_io_metadata("output").items()}


@pytest.mark.parametrize("number", range(len(CASES)), ids=[repr(case[0]) for case in CASES])
def test_statistic_and_its_error_convert_to_other_units(solved, number):
    (prob, labels), (_, units, expected) = solved, CASES[number]
    name = f"s{number}"
    assert (labels[name] is None) == (labels[f"{name}_rmse"] is None) == (units is None)
    assert prob.get_val(name, units) == pytest.approx(expected, abs=min(0.02 * abs(expected), 2))
    difference = {"degC": "K", "degF": "degR"}.get(units, units)
    assert 0 <= prob.get_val(f"{name}_rmse", difference) < min(0.05 * abs(expected), 50)


def test_mean_of_a_temperature_keeps_its_scale_and_its_error_has_no_offset(solved):
    prob, labels = solved
    name = f"s{[repr(case[0]) for case in CASES].index(repr(Mean('celsius')))}"
    assert labels[name] == "degC"
    assert prob.get_val(f"{name}_rmse", "K") == prob.get_val(f"{name}_rmse")
