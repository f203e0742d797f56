"""What the plate and the joint have in common: their tables, meshes, components and refusals."""

import numpy as np
import openmdao.api as om
import pytest

from omuq_components.composites import HoledPlate, TJoint, holed_plate, t_joint
from tests.components.tail_reference import STRUCTURES, composite_samples, run


@pytest.mark.parametrize(("name", "count", "paper"), [("plate", 28, 5582), ("joint", 20, 247)])
def test_outputs_have_the_papers_size_and_the_meshes_agree(name, count, paper):
    function, output, tables = STRUCTURES[name]
    samples = composite_samples(*tables, 64)
    fine, coarse = ([function(mesh=m, **x)[output] for x in samples] for m in ("fine", "coarse"))
    assert len(samples[0]) == count
    assert max(fine) == pytest.approx(paper, rel=0.08)
    assert np.corrcoef(fine, coarse)[0, 1] > 0.99
    assert 0.01 < abs(np.mean(coarse) / np.mean(fine) - 1) < 0.05


@pytest.mark.parametrize("mesh", ["fine", "coarse"])
@pytest.mark.parametrize(("name", "component"), [("plate", HoledPlate), ("joint", TJoint)])
def test_component_gives_what_the_function_does(name, component, mesh):
    function, _, tables = STRUCTURES[name]
    inputs = composite_samples(*tables, 1)[0]
    problem = run(component(mesh=mesh), **inputs)
    for output, value in function(mesh=mesh, **inputs).items():
        assert problem[output] == value


def test_derivatives_follow_from_the_load_being_proportional_to_the_thickness():
    problem = run(HoledPlate(mesh="coarse"))
    slopes = problem.compute_totals("ultimate_load", [f"thickness_{ply}" for ply in range(1, 20)])
    assert 0.144 * sum(slopes.values()).item() == pytest.approx(problem["ultimate_load"].item())


@pytest.mark.parametrize(
    ("function", "inputs", "error", "message"),
    [
        (holed_plate, {"mesh": "medium"}, ValueError, "'fine', 'coarse'"),
        (holed_plate, {"modulus1": 4e4}, TypeError, "Did you mean 'modulus_1'"),
        (holed_plate, {"modulus_1": [4e4, 5e4]}, TypeError, "one sample a call"),
        (holed_plate, {"thickness_3": 0}, ValueError, "'thickness_3' must be positive"),
        (holed_plate, {"poisson_12": 2}, ValueError, "poisson_12"),
        (t_joint, {"upper_angle": np.nan}, ValueError, "'upper_angle' must be finite"),
        (t_joint, {"poisson_12": 1.5}, ValueError, "Poisson's ratios"),
        (t_joint, {"sliding_toughness": 1e-6}, ValueError, "toughness must exceed"),
        (t_joint, {"upper_angle": 30, "tearing_strength": 1e-3}, ValueError, "does not peel"),
    ],
)
def test_impossible_inputs_are_refused(function, inputs, error, message):
    with pytest.raises(error, match=message):
        function(**inputs)


def test_component_reports_an_impossible_sample_as_a_failed_analysis():
    with pytest.raises(om.AnalysisError, match="'modulus_3' must be positive"):
        run(TJoint(), modulus_3=-1.0)
