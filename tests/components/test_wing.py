import importlib
import sys

import numpy as np
import openmdao.api as om
import pytest
from scipy.special import logsumexp

from omuq_components.wing import (
    BAY_CENTRES,
    BOUNDS,
    DISTRIBUTIONS,
    MAX_THICKNESS_CHANGE,
    START,
    ThicknessChange,
    geometry,
)
from tests.components.wing_reference import MODES, fly, optimized_wing, rebuilt_wing, wing

GRAVITY = 9.80665


@pytest.fixture(scope="module")
def coarse():
    return wing("coarse")


@pytest.fixture(scope="module")
def medium():
    return wing("medium")


@pytest.mark.parametrize("mesh", geometry.MESHES)
def test_every_mesh_has_the_planform_of_the_thesis_and_feels_every_design_variable(mesh):
    points = geometry.surface(mesh)["mesh"]
    chords, y = points[-1, :, 0] - points[0, :, 0], points[0, :, 1]
    assert 2 * np.trapezoid(chords, y) == pytest.approx(68.44)
    assert (y[0], chords[0] / chords[-1]) == pytest.approx((-28.4 / 2, 0.54))
    assert y[np.isclose(chords, chords[-1])].min() == pytest.approx(-0.4 * 28.4 / 2)
    assert geometry.twist_map(mesh).any(axis=0).all()
    assert geometry.thickness_map(mesh).any(axis=0).all()
    assert sum(values.size for values in START.values()) == 46


def test_bay_centres_are_the_middles_of_the_elements_that_take_their_thickness():
    y = -geometry.surface("medium")["mesh"][0, :, 1]
    assert geometry.thickness_map("medium") @ BAY_CENTRES == pytest.approx((y[:-1] + y[1:]) / 2)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_random_input_gives_the_result_of_a_model_rebuilt_with_that_value(coarse, name):
    values = MODES | {name: DISTRIBUTIONS[name].support()[1]}
    design = {"twist": 2 * geometry.TWIST_STATIONS, "spar_thickness": 4, "skin_thickness": 15}
    ours = fly(coarse, **design, **values)
    theirs = rebuilt_wing("coarse", ours["angle_of_attack"], 2.0, 4, 15, values)
    mass = values["takeoff_mass"] * values["non_wing_fraction"] + theirs["wing_mass"]
    assert theirs["lift"] == pytest.approx(GRAVITY * mass, rel=1e-7)
    for output in ("lift", "drag", "wing_mass"):
        assert ours[output] == pytest.approx(theirs[output], rel=1e-7)
    failure = logsumexp(100 * ours["stress_margin"]) / 100
    assert failure == pytest.approx(theirs["failure"], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "output", "sign"),
    [
        ("takeoff_mass", "drag", 1),
        ("non_wing_fraction", "stress_margin", 1),
        ("mach", "angle_of_attack", -1),
        ("material_density", "wing_mass", 1),
        # The lift is ahead of the beam, so a softer wing twists nose up.
        ("modulus", "angle_of_attack", 1),
        ("poisson_ratio", "angle_of_attack", -1),
        ("yield_stress", "stress_margin", -1),
    ],
)
def test_random_input_moves_an_output_the_right_way(coarse, name, output, sign):
    low, high = (fly(coarse, **{name: end})[output] for end in DISTRIBUTIONS[name].support())
    assert (sign * (high - low) > 1e-4 * np.abs(low)).all()


def test_mass_and_root_stress_are_those_of_a_thin_walled_beam(medium):
    results = fly(medium, spar_thickness=4, skin_thickness=10)
    root_chord, depth = 2.796, 0.115
    box_area = 68.44 * (2 * 0.35 * 0.010 + (0.107 + 0.106) * 0.004)
    assert results["wing_mass"] == pytest.approx(1.75 * 2810 * box_area, rel=0.02)

    # The lift is nearly elliptic, and the wing's own weight is spread like its chord.
    lift, weight = results["lift"] / 2, GRAVITY * results["wing_mass"] / 2
    moment = 14.2 * (4 / (3 * np.pi) * lift - 0.452 * weight)
    height = depth * root_chord - 0.010
    inertia = 0.35 * root_chord * 0.010 * height**2 / 2 + 2 * 0.004 * (0.9 * height) ** 3 / 12
    stress = 2.5 * moment * 0.06 * root_chord / inertia
    # Bending in the plane of the wing, left out here, adds a few per cent.
    assert 370e6 * (1 + results["stress_margin"][:2]) / stress == pytest.approx(1.05, abs=0.05)


def test_drag_grows_with_lift_as_on_a_nearly_elliptic_wing(medium):
    light, heavy = (fly(medium, takeoff_mass=mass) for mass in (26000, 32000))
    pressure = 0.7 * 37600 * 0.6**2
    ideal = (heavy["lift"] ** 2 - light["lift"] ** 2) / (np.pi * pressure * 28.4**2)
    assert heavy["drag"] - light["drag"] == pytest.approx(ideal, rel=0.04)
    assert light["drag_coefficient"] == pytest.approx(light["drag"] / (pressure * 68.44), rel=1e-3)


def test_start_is_safe_at_the_worst_inputs_and_the_meshes_agree_on_it(coarse, medium):
    worst = {name: DISTRIBUTIONS[name].support()[1] for name in MODES} | {"yield_stress": 333}
    assert (fly(medium, **worst)["stress_margin"] < 0).all()
    low, high = fly(coarse), fly(medium)
    # The thesis's wing is 14% of the take-off mass.
    assert high["wing_mass"] == pytest.approx(0.14 * 29257, rel=0.2)
    assert low["drag"] == pytest.approx(high["drag"], rel=0.04)
    assert low["stress_margin"][:2] == pytest.approx(high["stress_margin"][:2], abs=0.06)


def test_total_derivatives_match_finite_differences(coarse):
    rng = np.random.default_rng(0)
    base = START | MODES
    fly(coarse)
    totals = coarse.compute_totals(["drag", "stress_margin"], list(base))
    for name, value in base.items():
        step = 1e-3 * rng.uniform(0.5, 1, np.size(value)) * (1.0 if name == "twist" else value)
        after, before = (fly(coarse, **{name: value + sign * step}) for sign in (1, -1))
        for output, noise in [("drag", 1e-4), ("stress_margin", 1e-8)]:
            change = after[output] - before[output]
            assert 2 * totals[output, name] @ step == pytest.approx(change, rel=1e-3, abs=noise)


@pytest.mark.slow
def test_optimization_cuts_the_drag_until_the_stress_limits_bind(coarse):
    prob = optimized_wing("coarse", ["skin_thickness"], tolerance=1e-2)
    assert prob.driver.result.success
    assert prob["drag"] < 0.97 * fly(coarse)["drag"]
    assert prob["stress_margin"].max() == pytest.approx(0, abs=1e-2)
    assert np.abs(prob["skin_thickness_change"]).max() < MAX_THICKNESS_CHANGE + 1e-6


def test_softest_wing_converges_and_leaves_no_trace_on_the_next_run(coarse):
    before = fly(coarse)
    lowest = {name: lower for name, (lower, _) in BOUNDS.items()}
    assert fly(coarse, **lowest, mach=0.65, modulus=63)["stress_margin"].max() > 1
    np.testing.assert_equal(fly(coarse), before)


@pytest.mark.parametrize(
    ("name", "value"), [("mach", 1.1), ("skin_thickness", -1), ("twist", np.nan)]
)
def test_impossible_input_is_named_and_does_not_spoil_the_next_run(coarse, name, value):
    with pytest.raises(om.AnalysisError, match=name):
        fly(coarse, **{name: value})
    assert np.isfinite(fly(coarse)["drag"])


def test_thickness_changes_are_differences_and_the_start_is_within_every_limit():
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("changes", ThicknessChange(), promotes=["*"])
    prob.setup()
    prob.run_model()
    for name in ("spar_thickness", "skin_thickness"):
        changes = prob[f"{name}_change"]
        assert changes == pytest.approx(START[name][1:] - START[name][:-1])
        assert prob.compute_totals(f"{name}_change", name, "array") @ START[name] == pytest.approx(
            changes
        )
        assert np.abs(changes).max() < MAX_THICKNESS_CHANGE
    for name, (lower, upper) in BOUNDS.items():
        assert lower < START[name].min() <= START[name].max() < upper


def test_import_without_openaerostruct_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "openaerostruct", None)
    monkeypatch.delitem(sys.modules, "omuq_components.wing")
    with pytest.raises(ModuleNotFoundError, match=r'pip install "\.\[wing\]"'):
        importlib.import_module("omuq_components.wing")
