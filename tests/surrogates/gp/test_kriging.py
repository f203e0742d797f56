import tracemalloc

import numpy as np
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF, Matern

import omuq
from omuq.surrogates.gp.gaussian_process import GaussianProcess
from omuq.surrogates.gp.kernels import KERNELS
from omuq.surrogates.gp.length_scales import CRITERIA, Criterion
from tests.surrogates.spaces import random_points, variables_of

PLANE = variables_of(stats.norm(), stats.uniform(-2, 4))
SMOOTHNESS = {"matern52": 2.5, "matern32": 1.5, "exponential": 0.5}


def smooth(points):
    return (np.sin(points[:, 0]) + points[:, 0] * np.exp(points[:, 1] / 3))[:, None]


def rough(points):
    return np.abs(np.sin(2 * points[:, :1])) + points[:, 1:2] ** 2


def linear_trend(points):
    return np.column_stack([np.ones(len(points)), points])


def reference_kernel(name, lengths):
    return RBF(lengths) if name == "gaussian" else Matern(lengths, nu=SMOOTHNESS[name])


def bordered(kernel, nugget, points, terms, new, new_terms):
    """The weights and the relative variance, from the Kriging equations with multipliers."""
    zeros = np.zeros((terms.shape[1],) * 2)
    matrix = np.block([[kernel(points) + nugget * np.eye(len(points)), terms], [terms.T, zeros]])
    sides = np.vstack([kernel(points, new), new_terms.T])
    solution = np.linalg.solve(matrix, sides)
    return solution[: len(points)].T, 1 + nugget - (solution * sides).sum(axis=0)


def criterion(name, kernel):
    points = random_points(PLANE, 20)
    trend = np.linalg.qr(linear_trend(points))[0]
    return Criterion(
        name, KERNELS[kernel], points, trend, np.hstack([smooth(points), rough(points)])
    )


@pytest.mark.parametrize("kernel", KERNELS)
def test_mean_and_variance_solve_the_equations_of_universal_kriging(kernel):
    points, new = random_points(PLANE, 25), random_points(PLANE, 40, seed=1)
    values, terms = rough(points), linear_trend(points)
    process = GaussianProcess(points, values, kernel, trend=linear_trend)
    reference = reference_kernel(kernel, process.lengths)
    weights, shares = bordered(reference, process.nugget, points, terms, new, linear_trend(new))
    inverse = np.linalg.inv(reference(points) + process.nugget * np.eye(25))
    left = values - terms @ np.linalg.solve(terms.T @ inverse @ terms, terms.T @ inverse @ values)

    means, variances = process.predict_with_variance(new)
    assert means == pytest.approx(weights @ values, abs=1e-5)
    assert variances == pytest.approx(shares[:, None] * (left.T @ inverse @ left) / 22, rel=1e-3)


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("kernel", KERNELS)
def test_gradient_of_a_criterion_matches_its_differences(name, kernel):
    function, at = criterion(name, kernel), np.array([0.3, -0.2, -4.0])
    differences = [(function(at + h)[0] - function(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert function(at)[1] == pytest.approx(differences, abs=1e-6)


def test_leave_one_out_criterion_is_that_of_refitting_without_each_point():
    function = criterion("loo", "matern32")
    points, terms, values = function.points, function.trend, function.values
    errors = []
    for left in np.eye(20, dtype=bool):
        split = points[~left], terms[~left], points[left], terms[left]
        weights, _ = bordered(Matern(1.0, nu=1.5), 0.01, *split)
        errors.append(weights[0] @ values[~left] - values[left][0])
    expected = 17 / 2 * np.log(np.square(errors).sum(axis=0)).mean()
    assert function(np.log([1, 1, 0.01]))[0] == pytest.approx(expected)


@pytest.mark.parametrize("fit", CRITERIA)
def test_smooth_function_is_learned_with_honest_variances(fit):
    points, new = random_points(PLANE, 80), random_points(PLANE, 2000, seed=1)
    fitted = omuq.Kriging(fit=fit)._train(PLANE, points, smooth(points))
    errors = fitted.predict(new) - smooth(new)
    assert errors.var() < 2e-3 * smooth(new).var()
    assert np.mean(errors**2 < 4 * fitted.process.predict_with_variance(new)[1]) > 0.9
    assert fitted.predict(points) == pytest.approx(smooth(points), abs=1e-3)


def test_idle_input_gets_a_far_longer_scale():
    points = random_points(PLANE, 40)
    fitted = omuq.Kriging()._train(PLANE, points, np.sin(2 * points[:, :1]))
    active, idle = fitted.details["length_scales"].values()
    assert idle > 30 * active


def test_noise_is_smoothed_away():
    points, new = random_points(PLANE, 200), random_points(PLANE, 500, seed=1)
    noise = 0.3 * np.random.default_rng(2).normal(size=(200, 1))
    fitted = omuq.Kriging()._train(PLANE, points, smooth(points) + noise)
    assert np.std(fitted.predict(new) - smooth(new)) < 0.15
    assert np.median(fitted.process.predict_with_variance(new)[1]) == pytest.approx(0.09, rel=0.3)


def test_polynomial_within_the_trend_is_exact_far_from_the_points():
    def quadratic(points):
        return 1 + points[:, :1] * points[:, 1:] - points[:, :1] ** 2

    points, far = random_points(PLANE, 15), np.array([[30.0, 2.0]])
    fitted = omuq.Kriging(trend=2)._train(PLANE, points, quadratic(points))
    assert fitted.predict(far) == pytest.approx(quadratic(far))
    assert omuq.Kriging(trend=2)._train(PLANE, points[:8], smooth(points[:8])).details["trend"] == 1


@pytest.mark.parametrize(("factor", "offset"), [(1e-90, 0), (1e90, 0), (1, 1e6)])
def test_scale_and_offset_of_inputs_and_outputs_change_nothing(factor, offset):
    points, new = random_points(PLANE, 30), random_points(PLANE, 50, seed=1)
    plain = GaussianProcess(points, rough(points))
    moved = GaussianProcess(points * [factor, 1] + offset, rough(points) * factor + offset)
    means, variances = moved.predict_with_variance(new * [factor, 1] + offset)
    assert (means - offset) / factor == pytest.approx(plain.predict(new), abs=1e-3)
    assert variances / factor**2 == pytest.approx(plain.predict_with_variance(new)[1], rel=1e-2)


@pytest.mark.parametrize("fit", CRITERIA)
@pytest.mark.parametrize("kernel", KERNELS)
def test_repeated_and_nearly_repeated_points_are_safe(kernel, fit):
    points, new = random_points(PLANE, 20), random_points(PLANE, 20, seed=1)
    once = GaussianProcess(points, smooth(points), kernel, fit).predict(new)
    values = np.vstack([smooth(points) + 1, smooth(points) - 1])
    twice = GaussianProcess(np.vstack([points, points]), values, kernel, fit)
    assert twice.predict(new) == pytest.approx(once, abs=1e-2)
    close = GaussianProcess(np.vstack([points, points + 1e-13]), values, kernel, fit)
    assert np.isfinite(close.predict_with_variance(new)).all()


@pytest.mark.parametrize("count", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("fit", CRITERIA)
def test_a_handful_of_points_gives_a_bounded_surrogate(count, fit):
    points, new = random_points(PLANE, count), random_points(PLANE, 50, seed=1)
    fitted = omuq.Kriging(fit=fit, trend=3)._train(PLANE, points, smooth(points))
    assert np.abs(fitted.predict(new)).max() < 20
    assert np.all(fitted.process.predict_with_variance(new)[1] > 0)


def test_constant_outputs_and_inputs_do_not_disturb_the_others():
    points, new = random_points(PLANE, 30), random_points(PLANE, 50, seed=1)
    values = np.column_stack([np.full(30, 0.1), rough(points), -5 * rough(points)])
    process = GaussianProcess(np.column_stack([points, np.full(30, 0.1)]), values)
    means, variances = process.predict_with_variance(np.column_stack([new, np.ones(50)]))
    assert np.all(means[:, 0] == 0.1)
    assert np.all(variances[:, 0] == 0)
    assert means[:, 1:2] == pytest.approx(GaussianProcess(points, rough(points)).predict(new), 0.05)
    assert means[:, 2] == pytest.approx(-5 * means[:, 1])


def test_prediction_never_holds_all_the_correlations():
    points, new = random_points(PLANE, 100), random_points(PLANE, 50_000, seed=1)
    process = GaussianProcess(points, smooth(points))
    tracemalloc.start()
    process.predict_with_variance(new)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * len(points) * len(new) / 4


@pytest.mark.parametrize(
    "options", [{"kernel": "rbf"}, {"fit": "mle"}, {"trend": 1.5}, {"interactions": 0}]
)
def test_wrong_option_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"Kriging: {next(iter(options))} must"):
        omuq.Kriging(**options)
