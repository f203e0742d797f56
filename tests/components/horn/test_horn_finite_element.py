import copy
import pickle

import numpy as np
import openmdao.api as om
import pytest
from scipy.sparse.linalg import spsolve
from skfem import Basis, ElementTriP4, FacetBasis
from skfem.models.poisson import laplace, mass, unit_load

from omuq_components.horn import LOWER, STRAIGHT_FLARE, UPPER, FiniteElementHorn, ReducedBasisHorn
from omuq_components.horn.mesh import horn_mesh
from tests.components.horn.horn_reference import as_function, gauss_moments

ZIGZAG = np.where(np.arange(6) % 2, LOWER, UPPER)

both_models = pytest.mark.parametrize("model", [FiniteElementHorn, ReducedBasisHorn])


@pytest.fixture(scope="module")
def horn():
    return as_function(FiniteElementHorn())


def plainly_assembled_reflection(half_widths, k, upper, lower):
    """The weak form on the moved mesh, with boundaries found from the geometry alone."""
    mesh = horn_mesh(0).morphed(half_widths)
    facets = mesh.boundary_facets()
    x, y = mesh.p[:, mesh.facets[:, facets]].mean(axis=1)
    wall = np.interp(x, np.linspace(0, 5, 8), [0.5, *half_widths, 3])

    def boundary(chosen):
        return FacetBasis(mesh, ElementTriP4(), facets=facets[chosen])

    air = Basis(mesh, ElementTriP4())
    inlet = boundary(np.isclose(x, -5))
    matrix = (
        laplace.assemble(air)
        - k**2 * mass.assemble(air)
        + 1j * k * mass.assemble(inlet)
        + 1j * k / upper * mass.assemble(boundary((x > 0) & np.isclose(y, wall)))
        + 1j * k / lower * mass.assemble(boundary((x > 0) & np.isclose(y, -wall)))
        + (1j * k + 1 / 50) * mass.assemble(boundary(np.hypot(x - 5, y) > 24))
    )
    integral = unit_load.assemble(inlet)
    return abs(integral @ spsolve(matrix, 2j * k * integral) - 1)


def test_bounds_are_those_of_the_thesis():
    assert STRAIGHT_FLARE.tolist() == pytest.approx([0.857, 1.21, 1.57, 1.93, 2.29, 2.64], abs=5e-3)
    assert LOWER.tolist() == pytest.approx([0.679, 1.04, 1.39, 1.75, 2.11, 2.46], abs=5e-3)
    assert UPPER.tolist() == pytest.approx([1.04, 1.39, 1.75, 2.11, 2.46, 2.82], abs=5e-3)


def test_straight_flare_has_the_mean_and_spread_of_the_thesis(horn):
    mean, std = gauss_moments(STRAIGHT_FLARE, horn, wave_number_nodes=8, impedance_nodes=2)
    assert mean == pytest.approx(0.113, abs=0.003)
    assert std == pytest.approx(0.022, abs=0.002)


def test_finer_mesh_changes_the_mean_and_spread_by_under_a_thousandth(horn):
    finer = as_function(FiniteElementHorn(refinement=1))
    coarse, fine = (
        gauss_moments(STRAIGHT_FLARE, model, wave_number_nodes=6, impedance_nodes=1)
        for model in (horn, finer)
    )
    assert fine != coarse
    assert fine == pytest.approx(coarse, abs=1e-3)


def test_reflection_is_that_of_a_plain_assembly_on_the_moved_mesh(horn):
    inputs = ZIGZAG, 1.37, 5.0, 60.0
    assert horn(*inputs) == pytest.approx(plainly_assembled_reflection(*inputs), abs=1e-9)


def test_swapping_the_walls_leaves_the_reflection_as_it_was(horn):
    assert horn(ZIGZAG, 1.4, 40, 60) == pytest.approx(horn(ZIGZAG, 1.4, 60, 40), abs=1e-10)


def test_each_wall_has_an_impedance_of_its_own(horn):
    low, mixed, high = horn(STRAIGHT_FLARE, 1.4, [40, 40, 60], [40, 60, 60])
    assert abs(high - low) > 1e-4
    assert (mixed - low) / (high - low) == pytest.approx(0.5, abs=0.05)


def test_derivatives_in_the_design_match_wide_central_differences(horn):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("horn", FiniteElementHorn(), promotes=["*"])
    problem.setup()
    problem.run_model()
    slopes = problem.compute_totals("reflection", "half_widths", "array").ravel()
    wide = [
        (horn(STRAIGHT_FLARE + step, 1.4, 50, 50) - horn(STRAIGHT_FLARE - step, 1.4, 50, 50)) / 2e-3
        for step in 1e-3 * np.eye(6)
    ]
    assert slopes == pytest.approx(wide, abs=1e-4)


@both_models
def test_results_do_not_depend_on_the_order_of_samples(model):
    rng = np.random.default_rng(0)
    samples = [(d, rng.uniform(1.3, 1.5), *rng.normal(50, 3, 2)) for d in [ZIGZAG, LOWER] * 2]
    first, second = as_function(model()), as_function(model())
    forward = [first(*sample) for sample in samples]
    assert [second(*sample) for sample in reversed(samples)] == forward[::-1]


@both_models
def test_copy_made_before_setup_gives_the_same_result(model):
    original = model()
    copies = copy.deepcopy(original), pickle.loads(pickle.dumps(original))
    values = {as_function(each)(ZIGZAG, 1.4, 48, 53).item() for each in (original, *copies)}
    assert len(values) == 1


@both_models
@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ((-STRAIGHT_FLARE, 1.4, 50, 50), "half_widths .* Keep each above 0"),
        ((2 * STRAIGHT_FLARE, 1.4, 50, 50), "half_widths .* below 4.47"),
        ((np.nan * STRAIGHT_FLARE, 1.4, 50, 50), "half_widths"),
        ((STRAIGHT_FLARE, 0.0, 50, 50), "wave_number must be positive"),
        ((STRAIGHT_FLARE, np.inf, 50, 50), "wave_number must be positive and finite"),
        ((STRAIGHT_FLARE, 1.4, -1, 50), "upper_impedance must be positive"),
        ((STRAIGHT_FLARE, 1.4, 50, np.nan), "lower_impedance must be positive"),
    ],
)
def test_unphysical_input_is_a_failed_analysis_that_names_it(model, inputs, message):
    horn = as_function(model())
    with pytest.raises(om.AnalysisError, match=message):
        horn(*inputs)
    assert 0 < horn(STRAIGHT_FLARE, 1.4, 50, 50) < 1


def test_complex_step_is_refused():
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("horn", FiniteElementHorn(), promotes=["*"])
    problem.model.approx_totals(method="cs")
    problem.setup(force_alloc_complex=True)
    problem.run_model()
    with pytest.raises(RuntimeError, match="Use finite differences"):
        problem.compute_totals("reflection", "wave_number")
