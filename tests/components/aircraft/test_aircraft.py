from dataclasses import replace

import numpy as np
import openmdao.api as om
import pytest

from omuq_components.aircraft import CONFIGURATIONS, CURRENT_TECHNOLOGY, Aircraft
from tests.components.aircraft.aircraft_reference import (
    MARGINS,
    PUBLISHED,
    aircraft,
    fly,
    optimized_aircraft,
)

D8 = CONFIGURATIONS["D8"]

#: The inputs of which more is worse. More of any other saves fuel.
BURDENS = {
    "load_factor",
    "wing_secondary_fraction",
    "engine_secondary_fraction",
    "material_density",
    "wing_excrescence",
    "tail_excrescence",
    "fuselage_excrescence",
    "stanton_number",
}


@pytest.fixture(scope="module")
def d8():
    return aircraft()


def test_inputs_are_the_8_and_the_19_of_the_thesis(d8):
    inputs = {name for name, _ in d8.list_indep_vars(out_stream=None)}
    assert inputs == {*D8.bounds, *D8.distributions}
    assert (len(D8.bounds), len(D8.distributions)) == (8, 19)
    assert CURRENT_TECHNOLOGY.keys() == D8.distributions.keys()
    assert D8.distributions["load_factor"].mean() == pytest.approx((2.3 + 2.5 + 3.0) / 3)
    d8["material_density"] = D8.defaults["material_density"]
    assert d8.get_val("material_density", units="lbm/inch**3") == pytest.approx(0.056)


@pytest.mark.parametrize("name", PUBLISHED)
def test_conventional_aircraft_ingest_nothing(name):
    assert aircraft(name)["ingested_fraction"] == 0
    assert "ingested_fraction" not in CONFIGURATIONS[name].distributions


def test_737_with_current_technology_has_about_its_published_masses_and_wing():
    results = fly(aircraft("737-800"), **CURRENT_TECHNOLOGY)
    for name, value in (PUBLISHED["737-800"] | {"span": 34.32, "wing_area": 124.6}).items():
        assert results[name] == pytest.approx(value, rel=0.1)


def test_sized_aircraft_carries_itself_and_obeys_breguet(d8):
    results = fly(d8)
    mass, burnt = results["takeoff_mass"], results["fuel_burn"]
    assert mass == pytest.approx(results["empty_mass"] + D8.payload + 1.15 * burnt, rel=1e-12)
    assert results["pfei"] == pytest.approx(43e3 * burnt / (D8.payload * D8.range / 1e3))
    # The standard atmosphere has 20,000 Pa at the starting altitude.
    lift = 0.7 * 20000 * D8.mach**2 * results["wing_area"] * D8.start["lift_coefficient"]
    assert lift == pytest.approx(results["cruise_thrust"] * results["lift_to_drag"], rel=2e-3)
    factor = results["overall_efficiency"] * 43e6 / 9.80665 * results["lift_to_drag"]
    cruise = factor * np.log(lift / (9.80665 * (mass - burnt)))
    assert cruise == pytest.approx(D8.range, rel=0.01)


@pytest.mark.parametrize("name", D8.distributions)
def test_random_input_moves_the_fuel_burn_the_right_way(d8, name):
    low, high = (fly(d8, **{name: end})["pfei"] for end in D8.distributions[name].support())
    assert (high / low - 1) * (1 if name in BURDENS else -1) > 2e-5


@pytest.mark.parametrize(
    ("name", "rises", "falls"),
    [
        ("lift_coefficient", "field_length", "wing_area"),
        ("aspect_ratio", "span", "cruise_thrust"),
        ("sweep", "field_length", None),
        ("root_thickness", None, "wing_mass"),
        ("outer_thickness", None, "tank_fill"),
        ("break_lift_ratio", "lift_to_drag", None),
        ("tip_lift_ratio", "wing_mass", None),
        ("altitude", "engine_mass", "field_length"),
    ],
)
def test_design_variable_moves_the_aircraft_the_right_way(d8, name, rises, falls):
    before, after = fly(d8), fly(d8, **{name: 1.02 * D8.start[name]})
    assert rises is None or after[rises] > before[rises]
    assert falls is None or after[falls] < before[falls]


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_optimum_is_inside_the_bounds_and_held_by_runway_and_span(name):
    prob = optimized_aircraft(CONFIGURATIONS[name])
    assert prob.driver.result.success
    assert prob["worst_margin"] == max(prob[margin] for margin in MARGINS) < 1e-6
    assert min(prob["field_length_margin"], prob["span_margin"]) > -1e-6
    for variable, (lower, upper) in CONFIGURATIONS[name].bounds.items():
        assert 0.005 < (prob[variable].item() - lower) / (upper - lower) < 0.995


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_nearly_every_design_closes_and_no_run_leaves_a_trace(name):
    configuration, prob, rng = CONFIGURATIONS[name], aircraft(name), np.random.default_rng(0)
    ranges = configuration.bounds | {n: d.support() for n, d in configuration.distributions.items()}
    first, failures = fly(prob), []
    for _ in range(150):
        try:
            results = fly(
                prob, **{variable: rng.uniform(*ends) for variable, ends in ranges.items()}
            )
        except om.AnalysisError as error:
            failures.append(str(error))
        else:
            assert np.isfinite(list(results.values())).all()
    assert len(failures) <= (10 if name == "777-300ER" else 1)
    assert all("weight loop diverges" in failure for failure in failures)
    assert fly(prob) == first


def test_fuel_burn_has_no_corner_at_the_tropopause_and_no_noise(d8):
    def curvatures(step):
        altitudes = 11000 + step * np.arange(-4, 5)
        return np.diff([fly(d8, altitude=h)["pfei"] for h in altitudes], 2) / step**2

    assert curvatures(0.5) == pytest.approx(curvatures(5.0), rel=0.03)


def test_total_derivatives_match_finite_differences(d8):
    fly(d8)
    outputs = ["pfei", *MARGINS]
    totals = d8.compute_totals(outputs, list(D8.defaults))
    for name, value in D8.defaults.items():
        after, before = (fly(d8, **{name: value * (1 + step)}) for step in (1e-4, -1e-4))
        for output in outputs:
            change = after[output] - before[output]
            assert 2e-4 * value * totals[output, name] == pytest.approx(change, rel=1e-4, abs=1e-11)


def test_span_limit_of_the_thesis_does_not_bind():
    prob = optimized_aircraft(replace(D8, max_span=54.1))
    assert prob["span_margin"] == pytest.approx(prob["span"] / 54.1 - 1)
    assert D8.max_span < prob["span"] < 0.98 * 54.1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"aspect_ratio": -1}, "'aspect_ratio' must be positive"),
        ({"sweep": np.nan}, "'sweep' must be finite"),
        ({"metal_temperature": 800}, "cannot cool the turbine"),
        ({"hp_turbine_efficiency": 0.3}, "too weak"),
        ({"lift_coefficient": 0.1, "aspect_ratio": 30}, "weight loop diverges"),
    ],
)
def test_impossible_aircraft_is_an_analysis_error(d8, values, message):
    with pytest.raises(om.AnalysisError, match=message):
        fly(d8, **values)


def test_unknown_configuration_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=r"'D8', '737-800', '777-300ER'"):
        Aircraft(configuration="747")
