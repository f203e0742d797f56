import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

from omuq_components.composites import T_JOINT_BOUNDS, T_JOINT_LOGNORMALS, t_joint
from omuq_components.composites.arms import Arms
from omuq_components.composites.bond import Bond
from omuq_components.composites.joint import peel
from omuq_components.composites.variables import means
from omuq_components.composites.weave import orthotropic_stiffness, strain_rotation

MEANS = means(T_JOINT_BOUNDS, T_JOINT_LOGNORMALS)
THICKNESS, FREE_LENGTH, MODULUS = 0.7, 20, 92140
BENDING = MODULUS * THICKNESS**3 / 12
#: Arms that deform only by bending.
SLENDER = {"modulus_3": 1e9, "shear_modulus_23": 1e9} | {f"poisson_{ij}": 0 for ij in (12, 13, 23)}
BOND = Bond(np.array([7e3, 3e3, 2e3]), np.array([9.5, 8.8, 7]), np.array([0.15, 0.3, 0.4]))


def test_intact_bond_holds_beams_on_an_elastic_foundation():
    arms, springs, length = Arms(3, 8, 2, 2), np.full(3, 500.0), 4.0
    stiffness = orthotropic_stiffness(MEANS | SLENDER)
    solved = arms.condense(np.array([stiffness, stiffness]), springs, length)[1]
    compliance, layer = solved.T @ solved, np.outer(arms.areas(length), springs).ravel()
    gaps = np.linalg.solve(np.eye(len(layer)) + compliance[:-1, :-1] * layer, compliance[:-1, -1])
    decay = (2 * 500 / (4 * BENDING)) ** 0.25
    assert 500 * gaps[0] == pytest.approx(2 * decay * (1 + decay * FREE_LENGTH), rel=2e-3)


def test_damage_far_shorter_than_usual_is_found():
    brittle = {"opening_stiffness": 500.0, "opening_toughness": 0.11}
    assert t_joint(**brittle) == pytest.approx(peel(Arms(3, 40, 3, 2), MEANS | brittle), rel=0.05)


@pytest.mark.parametrize(("strength", "toughness"), [(9.5, 0.15), (4, 0.3)])
def test_softening_bond_is_that_of_a_double_cantilever_beam(strength, toughness):
    """Ahead of the tip, y = final opening - opening obeys y'''' = (strength² / (EI G)) y."""
    rates = np.eye(4, k=1)
    rates[3, 0] = strength**2 / (BENDING * toughness)
    # The derivatives of y at the tip, for a unit slope and for a unit load.
    tip = np.array([[0, 1, 0, 0], [0, 0, -2 * FREE_LENGTH / BENDING, -2 / BENDING]]).T
    # At the front of the damage the arms are closed, level and, on a rigid bond, straight.
    scale = rates[3, 0] ** -0.25
    front = brentq(lambda x: np.linalg.det((expm(rates * x) @ tip)[1:3]), scale, 2.2 * scale)
    slope, load = np.linalg.solve((expm(rates * front) @ tip)[:2], [2 * toughness / strength, 0])
    states = expm(rates * np.linspace(0, front, 100)[:, None, None]) @ tip @ [slope, load]
    curvature = -states[:, 2].min() / 2

    expected = {"peel_load": load, "max_stress": MODULUS * curvature * THICKNESS / 2}
    bond = {"opening_stiffness": 1e8, "opening_strength": strength, "opening_toughness": toughness}
    assert t_joint(**bond, **SLENDER) == pytest.approx(expected, rel=7e-3)
    assert peel(Arms(3, 30, 3, 1), MEANS | bond | SLENDER) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("direction", [(1, 0, 0), (0, -1, 0), (0, 0, 1), (1, 2, -1)])
def test_bond_parts_when_its_works_add_up_to_the_toughnesses(direction):
    path = np.append(0, np.geomspace(1e-5, 0.2, 4000))[:, None] * direction
    tractions = BOND.tractions(path)[0]
    assert np.linalg.norm(tractions / BOND.strength, axis=1).max() == pytest.approx(1, rel=3e-3)
    assert np.sum(np.trapezoid(tractions, path, axis=0) / BOND.toughness) == pytest.approx(1, 1e-4)


def test_bond_bears_compression_and_knows_its_tangent():
    gaps = np.array([[1, 2, -1], [-1, 2, 1], [0.01, 0.02, 0], [-9, 0.01, 0], [20, 1, 1]]) / 200
    tractions, tangents = BOND.tractions(gaps)
    assert tractions[[1, 3], 0] == pytest.approx(7e3 * gaps[[1, 3], 0])
    steps = [BOND.tractions(gaps + h)[0] - BOND.tractions(gaps - h)[0] for h in 1e-8 * np.eye(3)]
    assert tangents == pytest.approx(np.stack(steps, axis=-1) / 2e-8, abs=1e-4)


def test_strains_turn_as_a_tensor():
    c, s = np.cos(0.4), np.sin(0.4)
    axes = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    tensor = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    entries, factors = ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]), [1, 1, 1, 2, 2, 2]
    turned = strain_rotation(np.degrees(0.4)) @ (tensor[entries] * factors)
    assert turned == pytest.approx((axes @ tensor @ axes.T)[entries] * factors)


def test_angles_do_not_change_the_load_of_an_isotropic_weave():
    isotropic = {"shear_modulus_12": MODULUS / 2.02}
    turned = t_joint(upper_angle=30, lower_angle=-8, **isotropic)
    assert turned["peel_load"] == pytest.approx(t_joint(**isotropic)["peel_load"], rel=1e-8)


def test_joint_is_the_same_upside_down():
    assert t_joint(upper_angle=9, lower_angle=-2) == pytest.approx(
        t_joint(upper_angle=-2, lower_angle=9), rel=1e-8
    )


def test_bond_is_sheared_only_between_unlike_arms():
    weak = {"sliding_strength": 2, "tearing_strength": 2}
    assert t_joint(**weak) == pytest.approx(t_joint(), rel=1e-8)
    assert t_joint(upper_angle=30, **weak) != pytest.approx(t_joint(upper_angle=30), rel=1e-6)


def test_fine_mesh_is_converged():
    angles = {"upper_angle": 8.0, "lower_angle": -3.0}
    assert t_joint(**angles) == pytest.approx(peel(Arms(5, 24, 5, 3), MEANS | angles), rel=3e-3)


@pytest.mark.parametrize("mesh", ["fine", "coarse"])
@pytest.mark.parametrize("name", ["opening_strength", "opening_toughness"])
def test_stress_shows_no_trace_of_the_nodes(name, mesh):
    values = np.linspace(*T_JOINT_BOUNDS[name], 12)
    steps = np.diff([t_joint(mesh=mesh, **{name: value})["max_stress"] for value in values])
    assert np.abs(np.diff(steps)).max() < 0.1 * np.abs(steps).min()
