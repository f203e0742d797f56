import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.assert_utils import assert_check_partials
from scipy import stats

from omuq_components.cantilever import Cantilever, cantilever


@pytest.fixture(scope="module")
def at_optimum():
    normal = stats.norm.ppf(stats.qmc.Sobol(4, rng=0).random(2**16)).T
    return cantilever(
        width=2.4345,
        thickness=3.8659,
        yield_stress=40000 + 2000 * normal[0],
        modulus=2.9e7 + 1.45e6 * normal[1],
        horizontal_load=500 + 100 * normal[2],
        vertical_load=1000 + 100 * normal[3],
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [("area", 9.4115), ("stress_margin", 0.0), ("displacement_margin", -0.0046)],
)
def test_reference_optimum_has_its_area_and_margins(at_optimum, name, expected):
    values = at_optimum[name]
    assert values.mean() + 3 * values.std() == pytest.approx(expected, abs=2e-4)


def test_every_output_has_one_value_a_sample():
    outputs = cantilever(2.0, 3.0, np.array([3e4, 4e4, 5e4]), 2.9e7, 500.0, 1000.0)
    assert {np.shape(value) for value in outputs.values()} == {(3,)}


def test_component_gives_the_closed_form_and_its_partials():
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("beam", Cantilever(), promotes=["*"])
    problem.setup()
    problem["width"] = 2.0
    problem.run_model()
    assert problem["area"] == pytest.approx(8)
    assert problem["stress_margin"] == pytest.approx(37500 / 40000 - 1)
    assert problem["displacement_margin"] == pytest.approx(62.5 * 5**0.5 / 58 / 2.2535 - 1)
    partials = problem.check_partials(form="central", step_calc="rel_avg", out_stream=None)
    assert_check_partials(partials, atol=1e-12, rtol=1e-6)
