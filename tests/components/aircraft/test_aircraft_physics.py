"""Each part of the aircraft against a closed form or a separate computation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad, solve_ivp
from scipy.optimize import brentq

from omuq_components.aircraft import CONFIGURATIONS, drag, structure
from omuq_components.aircraft.atmosphere import SEA_LEVEL, atmosphere
from omuq_components.aircraft.gas import AIR, Gas
from omuq_components.aircraft.planform import Planform, planform
from omuq_components.aircraft.requirements import balanced_field_length
from omuq_components.aircraft.sizing import close_loop, fuel_fraction
from omuq_components.aircraft.turbofan import (
    Cooling,
    Cycle,
    Losses,
    Rating,
    Turbofan,
    coolant_fraction,
)

R, G, HEAT = 287.053, 9.80665, 43e6
CRUISE = Rating(atmosphere(10000), 240.0, 1500.0)
TAKEOFF = Rating(SEA_LEVEL, 50.0, 1780.0)
UNCOOLED = Cooling(3000.0, 0.0, 0.7, 0.4)


@pytest.mark.parametrize(
    ("altitude", "temperature", "pressure"),
    [(0, 288.15, 101325), (5000, 255.65, 54020), (13000, 216.65, 16510)],
)
def test_atmosphere_is_the_standard_one(altitude, temperature, pressure):
    assert atmosphere(altitude)[:2] == pytest.approx((temperature, pressure), rel=1e-4)


def test_compression_follows_the_polytropic_law_with_a_varying_specific_heat():
    def slope(_, temperature):
        return R * temperature / (0.9 * (950 + 0.2 * temperature))

    expected = solve_ivp(slope, (0, math.log(40)), [250.0], rtol=1e-11).y[0, -1]
    assert AIR.temperature_after(250, 40, 0.9) == pytest.approx(expected, rel=1e-7)
    assert AIR.pressure_ratio(250, expected, 0.9) == pytest.approx(40, rel=1e-6)
    assert AIR.temperature(AIR.enthalpy(1234.0)) == pytest.approx(1234.0)


def test_engine_without_losses_has_the_efficiency_of_the_brayton_cycle():
    heat = 3.5 * R
    lossless = Losses(1.0, 1.0, 1.0, 0.0, 1.0)
    cycle = Cycle(1.5, 40.0, *[1.0] * 5, jet_pressure_ratio=1.0, losses=lossless, gas=Gas(heat, 0))
    engine = Turbofan(cycle, UNCOOLED, CRUISE, TAKEOFF)
    _, thrust, fuel = engine.run(CRUISE)

    ambient, speed = CRUISE.air.temperature, CRUISE.speed
    ram = 1 + speed**2 / (2 * heat * ambient)
    fan, overall = ram * 1.5 ** (1 / 3.5), ram * 40 ** (1 / 3.5)
    assert fuel == pytest.approx(heat * (1500 - ambient * overall) / (HEAT - heat * 1500))
    cold = math.sqrt(2 * heat * ambient * (fan - 1))
    hot = (thrust + speed + engine.bypass_ratio * (speed - cold)) / (1 + fuel)
    gained = (1 + fuel) * hot**2 - speed**2 + engine.bypass_ratio * (cold**2 - speed**2)
    assert gained / 2 / (fuel * HEAT) == pytest.approx(1 - 1 / overall)


def test_engine_at_a_similar_point_scales_with_the_pressure_and_temperature_around_it():
    cycle = Cycle(1.5, 40.0, *[0.9] * 5, gas=Gas(3.5 * R, 0))
    engine = Turbofan(cycle, UNCOOLED, CRUISE, TAKEOFF)
    air = atmosphere(6000)
    theta, delta = air.temperature / CRUISE.air.temperature, air.pressure / CRUISE.air.pressure
    similar = engine.run(Rating(air, CRUISE.speed * theta**0.5, 1500 * theta))
    # The mass of the fuel spoils the similarity a little.
    assert similar.core_flow == pytest.approx(delta / theta**0.5, rel=0.01)
    assert similar.thrust == pytest.approx(delta * engine.run(CRUISE).thrust, rel=0.02)


def test_coolant_takes_up_the_heat_that_reaches_the_blades():
    # Without a film only the first row, at 1700 + 200 K, is hotter than the metal.
    fraction = coolant_fraction(1700, 900, 1650, 0.06, 0.7, 0.0)
    assert fraction * 0.7 * (1650 - 900) == pytest.approx((1 - fraction) * 0.06 * (1900 - 1650))
    assert coolant_fraction(1700, 900, 1650, 0.06, 0.7, 1.0) == pytest.approx(0, abs=1e-9)


def load(position, at_break, at_tip):
    chord = np.interp(position, (0, 0.3, 1), (1, 0.72, 0.25))
    lift = np.interp(position, (0, 0.3, 1), (1, at_break, at_tip)) * np.sqrt(1 - position**16)
    return chord, chord * lift


@pytest.mark.parametrize("ratios", [(1.3, 1.3), (0.5, 1.5), (1.0, 0.5)])
def test_span_efficiency_is_that_of_point_vortices_in_the_far_wake(ratios):
    angles = np.linspace(0, np.pi, 801)
    edges, middles = -np.cos(angles), -np.cos((angles[1:] + angles[:-1]) / 2)
    circulation = load(np.abs(middles), *ratios)[1]
    shed = np.diff(circulation, prepend=0, append=0)
    downwash = (shed / (middles[:, None] - edges)).sum(axis=1) / (4 * np.pi)
    lift, induced = circulation @ np.diff(edges), (circulation * downwash) @ np.diff(edges)
    efficiency = lift**2 / (2 * np.pi * induced)
    assert planform(0.1, 0.1, *ratios).span_efficiency == pytest.approx(efficiency, rel=1e-3)


def test_wing_box_is_a_fully_stressed_swept_beam():
    span, area, cosine = 36.0, 120.0, math.cos(math.radians(25))
    position = np.linspace(1, 0, 4001)
    chord, lift = load(position, 1.2, 0.9)
    along = (1 - position) * span / 2 / cosine
    chord *= area / 2 / np.trapezoid(chord, along)
    depth = 0.9 * chord * np.interp(position, (0, 0.3, 1), (0.14, 0.1, 0.1))
    shear = cumulative_trapezoid(lift, along, initial=0)
    shear /= 2 * shear[-1]
    moment = cumulative_trapezoid(shear, along, initial=0)
    section = 2 * moment / (depth * 210e6) + shear / 140e6

    box = planform(0.14, 0.1, 1.2, 0.9), span, span**2 / area, cosine
    mass = structure.wing_box_mass_per_lift(*box, structure.Material(2800, 1.1))
    assert mass == pytest.approx(2 * 2800 / 1.1 * np.trapezoid(section, along), rel=1e-3)
    room = 2 * np.trapezoid(0.5 * chord * depth, along)
    assert structure.wing_box_volume(*box) == pytest.approx(room, rel=1e-3)


def test_fuselage_is_a_pressure_vessel_and_a_tube_in_bending():
    tube = replace(CONFIGURATIONS["737-800"], fuselage_diameter=4.0, fuselage_length=40.0)
    material = structure.Material(1.0, 1.0)
    hoop = 3 * (50e3 * 2 / 100e6) * 0.87 * np.pi * 4 * 40
    assert structure.fuselage_mass(tube, 25e3, 0.0, material) == pytest.approx(hoop)
    per_metre = 2.5 * G * (tube.payload + tube.equipment_mass) / 40
    # The stress is M r / I, with I = area r² / 2.
    bending = 2 * quad(lambda x: per_metre * x**2 / 2 * 2 / (2 * 210e6), 0, 20)[0]
    assert structure.fuselage_mass(tube, 1e5, 2.5, material) == pytest.approx(bending)


def test_friction_is_near_the_law_of_karman_and_schoenherr():
    expected = brentq(lambda cf: 0.242 / cf**0.5 - math.log10(2e7 * cf), 1e-4, 1e-2)
    assert drag.skin_friction(2e7, 0.0) == pytest.approx(expected, rel=0.03)


def test_wave_drag_diverges_where_korn_says_and_obeys_sweep_theory():
    section = Planform(1, 1, 1, 1, [(1.0, 0.12, 1.0)])
    mach = 0.92 - 0.12 - 0.06
    below, at, above = (drag.wing_sections(section, 0.6, 1, mach + d)[1] for d in (-1e-4, 0, 1e-4))
    assert (above - below) / 2e-4 == pytest.approx(0.1, rel=0.15)
    swept = drag.wing_sections(section, 0.6 * 0.8**2, 0.8, mach / 0.8)[1]
    assert swept == pytest.approx(at * 0.8**3)
    assert drag.wing_sections(section, 0.6, 1, 0.6)[1] == 0


def test_ingestion_saves_the_power_of_the_wake_and_of_the_jet():
    speed, jet, fuselage = 220.0, 330.0, 8e3
    power_per_thrust = (speed + jet) / 2
    power = 0.6 * fuselage * power_per_thrust + 0.4 * 0.9 * fuselage * speed
    saving = drag.ingestion_saving(0.4, 2 * speed / (speed + jet))
    assert (1 - saving) * fuselage * power_per_thrust == pytest.approx(power)


def test_fuel_is_that_of_the_integrated_mission():
    speed, consumption = 230.0, 1.6e-5
    flight = solve_ivp(lambda _, m: -consumption * m * G / 18, (0, 5e6 / speed), [1.0], rtol=1e-10)
    efficiency = speed / (consumption * HEAT)
    assert fuel_fraction(5e6, 18, 0, efficiency) == pytest.approx(1 - flight.y[0, -1], rel=1e-5)
    assert fuel_fraction(0, 18, 100, 0.3) * 0.3 * HEAT == pytest.approx(100 * G, rel=1e-4)


def test_weight_loop_finds_the_lighter_root_or_says_that_there_is_none():
    assert close_loop(lambda m: 1 + 0.2 * m**2, 1.0) == pytest.approx((5 - 5**0.5) / 2, rel=1e-12)
    with pytest.raises(ValueError, match="diverges"):
        close_loop(lambda m: 1 + 0.26 * m**2, 1.0)


def test_balanced_field_is_as_long_for_stopping_as_for_going_on():
    def go(decision):
        return decision**2 / (2 * 2.2) + (80**2 - decision**2) / (2 * 0.9) + 3 * 80

    def stop(decision):
        return decision**2 / (2 * 2.2) + 2 * 80 + decision**2 / (2 * 3.5)

    decision = brentq(lambda speed: go(speed) - stop(speed), 0, 80)
    assert balanced_field_length(80, 2.2, 0.9) == pytest.approx(go(decision))
