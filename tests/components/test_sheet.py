import copy
import pickle

import numpy as np
import openmdao.api as om
import pytest
import skfem
from openmdao.utils.assert_utils import assert_check_partials
from scipy import linalg
from skfem.helpers import ddot, sym_grad, trace

from omuq_components.sheet import (
    BOUNDS,
    MAX_VOLUME,
    TOLERANCE,
    Sheet,
    SheetVolume,
    flexibility,
    grid,
)


def problem_of(component, **values):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("sheet", component, promotes=["*"])
    problem.setup(force_alloc_complex=True)
    for name, value in values.items():
        problem[name] = value
    problem.run_model()
    return problem


def uneven(elements):
    return np.random.default_rng(0).uniform(0.2, 5, elements)


@pytest.mark.parametrize(
    ("elements", "expected"),
    [(100, (20, 5)), (300, (30, 10)), (1000, (50, 20)), (3000, (100, 30)), (7, (7, 1))],
)
def test_grid_has_exactly_the_elements_asked_for(elements, expected):
    assert grid(elements) == expected


# Coarse bilinear elements are a little too stiff in bending.
@pytest.mark.parametrize(("elements", "error"), [(100, 0.03), (1000, 0.005)])
def test_even_sheet_bends_like_a_timoshenko_beam(elements, error):
    bending = 300**3 / (3 * 70 * 1.5 * 100**3 / 12)
    shear = 300 / (5 / 6 * 70 / 2.6 * 1.5 * 100)
    problem = problem_of(Sheet(elements=elements), load=[0, 2])
    assert problem["compliance"] == pytest.approx(4 * (bending + shear), rel=error)


@pytest.mark.parametrize("elements", [100, 1000])
def test_uneven_sheet_matches_a_whole_assembly_by_scikit_fem(elements):
    columns, rows = grid(elements)
    thickness, load = uneven(elements), np.array([3.0, -1.0])
    mesh = skfem.MeshQuad.init_tensor(
        np.linspace(0, 300, columns + 1), np.linspace(0, 100, rows + 1)
    )
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))

    @skfem.BilinearForm
    def stiffness(u, v, w):
        place = (w.x[0] * columns // 300 * rows + w.x[1] * rows // 100).astype(int)
        a, b = sym_grad(u), sym_grad(v)
        return thickness[place] * 70 / 0.91 * (0.7 * ddot(a, b) + 0.3 * trace(a) * trace(b))

    end = basis.boundary(lambda x: (x[0] == 300) & (abs(x[1] - 50) < 10))
    forces = skfem.LinearForm(lambda v, w: (load[0] * v[0] + load[1] * v[1]) / 20).assemble(end)
    clamped = basis.get_dofs(lambda x: x[0] == 0)
    expected = forces @ skfem.solve(*skfem.condense(stiffness.assemble(basis), forces, D=clamped))

    problem = problem_of(Sheet(elements=elements), thickness=thickness, load=load)
    assert problem["compliance"] == pytest.approx(expected, rel=1e-9)
    assert load @ flexibility(thickness)[0] @ load == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("component", [Sheet, SheetVolume])
@pytest.mark.parametrize("elements", [1, 7, 100])
def test_partials_match_differences(component, elements):
    problem = problem_of(component(elements=elements), thickness=uneven(elements))
    partials = problem.check_partials(form="central", step=1e-4, out_stream=None)
    assert_check_partials(partials, atol=1e-6, rtol=1e-5)


def test_flexibility_has_the_derivatives_of_the_component():
    thickness, load = uneven(100), np.array([3.0, -1.0])
    problem = problem_of(Sheet(), thickness=thickness, load=load)
    totals = problem.compute_totals("compliance", "thickness", return_format="array")
    assert flexibility(thickness)[1] @ load @ load == pytest.approx(totals[0])


def test_partials_solve_again_only_if_the_inputs_have_changed(monkeypatch):
    solves, solve = [], linalg.solveh_banded
    monkeypatch.setattr(linalg, "solveh_banded", lambda *a, **k: solves.append(1) or solve(*a, **k))
    problem = problem_of(Sheet())
    before = problem.compute_totals("compliance", "thickness", return_format="array").copy()
    assert len(solves) == 1

    partials = {}
    inputs = {"thickness": 2 * problem["thickness"], "load": problem["load"]}
    problem.model.sheet.compute_partials(inputs, partials)
    assert partials["compliance", "thickness"] == pytest.approx(before[0] / 4)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda sheet: pickle.loads(pickle.dumps(sheet))])
def test_copy_made_before_setup_gives_the_same_compliance(clone):
    sheet = Sheet(elements=300)
    assert problem_of(clone(sheet))["compliance"] == problem_of(sheet)["compliance"]


def test_start_uses_all_the_volume():
    assert problem_of(SheetVolume(elements=1000))["volume"] == pytest.approx(MAX_VOLUME)
    assert pytest.approx(30 * 10 * 0.15) == MAX_VOLUME


def test_tolerance_leaves_the_thinnest_element_positive():
    assert BOUNDS["thickness"][0] + TOLERANCE.support()[0] > 0


@pytest.mark.parametrize(
    ("name", "value"),
    [("thickness", 0.0), ("thickness", np.nan), ("thickness", np.inf), ("load", np.nan)],
)
def test_unphysical_input_is_an_analysis_error(name, value):
    with pytest.raises(om.AnalysisError, match=f"{name} must be"):
        problem_of(Sheet(), **{name: value})


def test_complex_step_is_refused():
    with pytest.raises(RuntimeError, match="solver is real"):
        problem_of(Sheet()).check_partials(method="cs", out_stream=None)
