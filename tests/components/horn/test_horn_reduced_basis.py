import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

from omuq_components.horn import (
    ACCURATE_SIZE,
    LOWER,
    STRAIGHT_FLARE,
    UPPER,
    FiniteElementHorn,
    ReducedBasisHorn,
    reduced_basis_reflection,
)
from tests.components.horn.horn_reference import (
    OPTIMAL_HALF_WIDTHS,
    OPTIMAL_RISK,
    as_function,
    gauss_moments,
    local_minimum,
    random_inputs,
    true_moments,
    true_risk,
)


@pytest.fixture(scope="module")
def finite_elements():
    return as_function(FiniteElementHorn())


@pytest.fixture(scope="module")
def at_straight_flare(finite_elements):
    samples = random_inputs(np.random.default_rng(0), 32)
    return samples, finite_elements(STRAIGHT_FLARE, *samples)


def test_default_basis_agrees_with_the_finite_elements(at_straight_flare):
    samples, high = at_straight_flare
    low = as_function(ReducedBasisHorn())(STRAIGHT_FLARE, *samples)
    assert low == pytest.approx(high, abs=1e-3)
    assert np.corrcoef(high, low)[0, 1] > 0.9999


def test_conjugate_projection_is_poorer_but_still_correlates(at_straight_flare):
    samples, high = at_straight_flare
    transpose, conjugate = (
        as_function(ReducedBasisHorn(projection=projection))(STRAIGHT_FLARE, *samples)
        for projection in ("transpose", "conjugate")
    )
    assert np.abs(conjugate - high).max() > 3 * np.abs(transpose - high).max()
    assert np.corrcoef(high, conjugate)[0, 1] > 0.99


def test_accurate_basis_stands_in_for_the_finite_elements_over_the_box(finite_elements):
    rng = np.random.default_rng(1)
    corners = np.where(rng.random((12, 6)) < 0.5, LOWER, UPPER)
    designs = [*rng.uniform(LOWER, UPPER, (12, 6)), *corners]
    for point in zip(designs, *random_inputs(rng, len(designs)), strict=True):
        assert reduced_basis_reflection(*point) == pytest.approx(finite_elements(*point), abs=1e-5)


@pytest.mark.parametrize(
    ("size", "projection"), [(ACCURATE_SIZE, "transpose"), (30, "transpose"), (30, "conjugate")]
)
def test_vectorized_basis_gives_the_values_of_the_component(size, projection):
    rng = np.random.default_rng(2)
    component = as_function(ReducedBasisHorn(size=size, projection=projection))
    for design in rng.uniform(LOWER, UPPER, (12, 6)):
        # Wider than the trained ranges, so that some samples get a solve of their own.
        samples = rng.uniform(1.28, 1.52, 16), *rng.uniform(33, 67, (2, 16))
        values = reduced_basis_reflection(design, *samples, size=size, projection=projection)
        assert values == pytest.approx(component(design, *samples), abs=2e-7)


def test_value_of_a_sample_does_not_depend_on_its_batch():
    samples = np.array(random_inputs(np.random.default_rng(3), 5000))
    together = reduced_basis_reflection(UPPER, *samples)
    parts = np.split(samples, [1, 3, 20, 3000], axis=1)
    apart = np.concatenate([reduced_basis_reflection(UPPER, *part) for part in parts])
    assert np.array_equal(together, apart)


@pytest.mark.parametrize(
    ("samples", "shape"),
    [((1.4, 50, 50), ()), (([], 50, 50), (0,)), (([1.3, 1.4, 1.5], [[45], [55]], 50), (2, 3))],
)
def test_samples_broadcast(samples, shape):
    assert reduced_basis_reflection(STRAIGHT_FLARE, *samples).shape == shape


def test_snapshot_cost_is_known_before_setup():
    assert ReducedBasisHorn().snapshot_cost == 128
    assert ReducedBasisHorn(snapshots=40).snapshot_cost == 40


def test_basis_larger_than_its_snapshots_is_refused_at_setup():
    with pytest.raises(ValueError, match=r"'horn'.*size must be from 1 to snapshots \(8\), not 30"):
        as_function(ReducedBasisHorn(snapshots=8))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"half_widths": STRAIGHT_FLARE[:5]}, ValueError, r"half_widths must have shape \(6,\)"),
        ({"half_widths": -STRAIGHT_FLARE}, om.AnalysisError, "half_widths .* tangle"),
        ({"wave_number": [1.4, np.nan]}, om.AnalysisError, "wave_number must be positive"),
        ({"lower_impedance": [50, 0]}, om.AnalysisError, "lower_impedance must be positive"),
        ({"size": 0}, ValueError, "size must be from 1"),
        ({"projection": "adjoint"}, ValueError, "projection must be one of"),
    ],
)
def test_vectorized_basis_names_a_bad_argument(change, error, message):
    arguments = {
        "half_widths": STRAIGHT_FLARE,
        "wave_number": 1.4,
        "upper_impedance": 50,
        "lower_impedance": 50,
    }
    with pytest.raises(error, match=message):
        reduced_basis_reflection(**arguments | change)


@pytest.mark.parametrize("design", [STRAIGHT_FLARE, OPTIMAL_HALF_WIDTHS, LOWER])
def test_true_risk_matches_quasi_monte_carlo(design):
    u = stats.qmc.Sobol(3, rng=4).random_base2(16).T
    values = reduced_basis_reflection(design, 1.3 + 0.2 * u[0], *stats.norm(50, 3).ppf(u[1:]))
    assert true_risk(design) == pytest.approx(values.mean() + 3 * values.std(), abs=2e-6)


def test_optimal_risk_is_that_of_the_finite_elements(finite_elements):
    mean, std = gauss_moments(OPTIMAL_HALF_WIDTHS, finite_elements, 12, impedance_nodes=2)
    assert mean + 3 * std == pytest.approx(OPTIMAL_RISK, abs=1e-5)
    assert true_moments(OPTIMAL_HALF_WIDTHS) == pytest.approx((mean, std), abs=1e-5)


def test_no_descent_improves_on_the_optimum():
    design, risk = local_minimum(OPTIMAL_HALF_WIDTHS)
    assert design == pytest.approx(OPTIMAL_HALF_WIDTHS, abs=1e-3)
    assert risk == pytest.approx(OPTIMAL_RISK, abs=1e-6)
