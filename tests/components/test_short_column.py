import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

from omuq_components.short_column import (
    LowFidelityShortColumn,
    ShortColumn,
    low_fidelity_short_column,
    short_column,
)


@pytest.fixture(scope="module")
def samples():
    log_variance = np.log1p(0.1**2)
    distributions = {
        "width": stats.uniform(5, 10),
        "depth": stats.uniform(15, 10),
        "axial_force": stats.norm(500, 100),
        "moment": stats.norm(2000, 400),
        "yield_stress": stats.lognorm(np.sqrt(log_variance), scale=5 * np.exp(-log_variance / 2)),
    }
    points = stats.qmc.Sobol(5, rng=0).random(2**16)
    return {name: d.ppf(u) for (name, d), u in zip(distributions.items(), points.T, strict=True)}


def test_statistics_match_the_reference_values(samples):
    limit_state = short_column(**samples)["limit_state"]
    assert limit_state.mean() == pytest.approx(0.14559, abs=2e-4)
    assert limit_state.var() == pytest.approx(0.31290, abs=1e-3)


def test_the_two_fidelities_correlate_as_in_the_thesis(samples):
    high = short_column(**samples)["limit_state"]
    low = low_fidelity_short_column(**samples)["limit_state"]
    assert np.corrcoef(high, low)[0, 1] == pytest.approx(0.984, abs=2e-3)


@pytest.mark.parametrize(
    ("component", "value", "slope"),
    [
        (ShortColumn, 1 - 0.6 - 0.25, -4 / 20000),
        (LowFidelityShortColumn, 1 - 0.57 - 0.625**2, -3.8 / 20000 - 2 * 0.625 * 0.5 / 4000),
    ],
)
def test_component_gives_the_closed_form_and_its_derivative(component, value, slope):
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("column", component(), promotes=["*"])
    problem.setup()
    problem["moment"] = 3000
    problem.run_model()
    assert problem["limit_state"] == pytest.approx(value)
    assert problem.compute_totals("limit_state", "moment", "array").item() == pytest.approx(slope)
