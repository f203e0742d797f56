import numpy as np
import pytest

from omuq_components.composites import PLATE_BOUNDS, holed_plate, membrane
from omuq_components.composites.plate import ultimate_load
from omuq_components.composites.ply import Ply

AXIAL, TRANSVERSE = 3 * 0.144, 16 * 0.144
GLASS = {name: np.mean(bounds) for name, bounds in PLATE_BOUNDS.items()}
UNCRACKED = {"tensile_strength_2": 1e6, "compressive_strength_2": 1e6, "shear_strength": 1e6}


def load(**inputs):
    return holed_plate(**inputs)["ultimate_load"]


def lekhnitskii_concentration(along, across, shear, radius=1.25, length=1.5):
    """Mean stress beside a hole in an infinite orthotropic plate with no Poisson effect."""
    roots = np.sqrt(np.roots([1, -along / shear, along / across]).astype(complex))
    y = radius + length
    mapped = roots * y + np.sqrt(roots**2 * y**2 + radius**2 * (1 - roots**2))
    terms = roots * (1 - radius * (1 + roots) / mapped)
    return 1 + radius / length * ((terms[0] - terms[1]) / (roots[0] - roots[1])).real


@pytest.mark.parametrize(("across", "shear"), [(12700, 5800), (44700, 22000), (4000, 9000)])
def test_uncracked_plate_has_lekhnitskiis_stress_concentration(across, shear):
    thickness = AXIAL + TRANSVERSE
    modulus_x = (AXIAL * 44700 + TRANSVERSE * across) / thickness
    modulus_y = (AXIAL * across + TRANSVERSE * 44700) / thickness
    unnotched = 1020 / 44700 * modulus_x * thickness * 12.5
    expected = unnotched / lekhnitskii_concentration(modulus_x, modulus_y, shear)
    found = load(modulus_2=across, shear_modulus_12=shear, poisson_12=0, **UNCRACKED)
    # The hole takes a tenth of the width, which the infinite plate ignores.
    assert found == pytest.approx(expected, rel=0.015)


def test_cracked_plate_with_a_pinhole_carries_the_strengths_of_all_its_plies(monkeypatch):
    monkeypatch.setattr(membrane, "RADIUS", 1e-3)
    ply = Ply(**GLASS | {"poisson_12": 0})
    found = ultimate_load(membrane.Membrane(8, 12, 4), ply, AXIAL, TRANSVERSE, 6)
    assert found == pytest.approx(12.5 * (1020 * AXIAL + 40 * TRANSVERSE), rel=2e-3)


def test_cracked_matrix_stays_on_hashins_surface():
    ply = Ply(**GLASS)
    strains = np.random.default_rng(0).normal(0, 0.01, (3, 200))
    integrity = ply.integrity(strains)
    _, across, coupling, shear = ply.stiffness(integrity)
    normal = coupling * strains[0] + across * strains[1]
    compression = (normal / 120) ** 2 + ((140 / 120) ** 2 - 1) * normal / 140
    index = np.where(normal > 0, (normal / 40) ** 2, compression) + (shear * strains[2] / 60) ** 2
    cracked = integrity < 1
    assert 20 < cracked.sum() < 180
    assert index[cracked] == pytest.approx(1)
    assert index[~cracked].max() < 1


def test_intact_ply_has_the_compliance_of_its_constants():
    along, across, coupling, _ = Ply(**GLASS).stiffness(np.ones(()))
    expected = np.array([[1, -0.297], [-0.297, 44700 / 12700]]) / 44700
    assert np.linalg.inv([[along, coupling], [coupling, across]]) == pytest.approx(expected)


def test_fine_mesh_and_its_iterations_are_converged():
    finer = ultimate_load(membrane.Membrane(32, 16, 20), Ply(**GLASS), AXIAL, TRANSVERSE, 15)
    assert load() == pytest.approx(finer, rel=2e-3)


def test_plies_act_through_the_total_thickness_of_their_direction():
    axial = [ply for ply in range(1, 20) if load(**{f"thickness_{ply}": 0.2}) > 1.05 * load()]
    assert axial == [1, 10, 19]
    assert load(thickness_2=0.1, thickness_18=0.188) == pytest.approx(load())


def test_fibers_buckle_only_when_far_weaker_than_in_the_table():
    assert load(compressive_strength_1=496) == load()
    assert load(compressive_strength_1=10) < 0.8 * load()
