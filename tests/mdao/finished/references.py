"""The random inputs of the Problems in ``builds``, and their answers, computed without omuq.

An optimum minimizes the objective's mean plus ``deviations`` standard deviations, and each bound of
each inequality holds with probability ``RELIABILITY``.

``python -m tests.mdao.finished.references`` computes every optimum, the recorded ones too.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from omuq_components.cantilever import cantilever
from tests.benchmarks.adjoint.models import crm_run, sellar

RELIABILITY = 0.99

SELLAR_INPUTS = {"x_error": stats.norm(0, 0.2), "z_error": stats.norm(0, 0.1)}
CANTILEVER_INPUTS = {
    "beam.yield_stress": stats.norm(40_000, 2000),
    "beam.modulus": stats.norm(2.9e7, 1.45e6),
    "beam.horizontal_load": stats.norm(500, 100),
    "beam.vertical_load": stats.norm(1000, 100),
}
OPENAEROSTRUCT_INPUTS = {"alpha": stats.norm(5, 0.3), "Mach_number": stats.norm(0.82, 0.01)}
BRACHISTOCHRONE_INPUTS = {"traj.parameters:g": stats.norm(9.80665, 0.5)}
ACTUATOR_INPUTS = {"traj.parameters:drift": stats.uniform(-1.5, 3)}


class Optimum(NamedTuple):
    """A design by the Problem's own names, and the statistics of the objective there."""

    design: dict
    objective: float
    mean: float
    std: float


def gauss_hermite(count, *normals):
    """A tensor rule: its points, of shape (inputs, count**inputs), and its weights."""
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    index = np.indices([count] * len(normals)).reshape(len(normals), -1)
    points = [each.mean() + each.std() * scores[i] for each, i in zip(normals, index, strict=True)]
    return np.array(points), (weights / weights.sum())[index].prod(axis=0)


def moments(values, weights):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def quantile(cdf, level, low, high):
    return optimize.brentq(lambda value: cdf(value) - level, low, high, xtol=1e-14)


def minimize(objective, start, bounds, slack, jac="3-point"):
    """The design that SLSQP finds with no element of ``slack`` below zero."""
    found = optimize.minimize(
        objective,
        start,
        method="SLSQP",
        jac=jac,
        bounds=bounds,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-11, "maxiter": 300},
    )
    assert found.success, found.message
    return found.x


def optimum(design, deviations, mean, std):
    design = {name: np.asarray(value).tolist() for name, value in design.items()}
    return Optimum(design, float(mean + deviations * std), float(mean), float(std))


def sellar_moments(x, z):
    """Mean and standard deviation of ``obj``. The two elements of ``z_error`` are independent."""
    x_error, z_error = SELLAR_INPUTS.values()
    errors, weights = gauss_hermite(9, x_error, z_error, z_error)
    return moments(sellar(x + errors[:1].T, z + errors[1:].T)["obj"].ravel(), weights)


def sellar_quantiles(x, z):
    """The values that ``con1`` and ``con2`` stay below with probability ``RELIABILITY``."""
    x_error, z_error = SELLAR_INPUTS.values()
    errors, weights = gauss_hermite(60, z_error, z_error)
    first, second = np.reshape(z, (2, 1)) + errors

    def chance_of_root_below(root):
        # Given z, the root of y1 grows with x, and the coupling can be solved for x.
        needed = root * np.abs(root) + 0.2 * (root + first + second) - first**2 - second
        return weights @ x_error.cdf(needed - x)

    root = quantile(chance_of_root_below, 1 - RELIABILITY, -20, 20)
    y2 = quantile(lambda y2: chance_of_root_below(y2 - first - second), RELIABILITY, -50, 50)
    return np.array([3.16 - root * abs(root), y2 - 24])


def sellar_optimum(deviations):
    """The optimum with a positive ``z[0]``. A worse local one has it negative."""
    design = minimize(
        lambda design: np.dot([1, deviations], sellar_moments(design[0], design[1:])),
        [1.0, 5.0, 2.0],
        [(0, 10), (0, 10), (0, 10)],
        lambda design: -sellar_quantiles(design[0], design[1:]),
    )
    x, z = design[0], design[1:]
    return optimum({"x": x, "z": z}, deviations, *sellar_moments(x, z))


def cantilever_quantiles(width, thickness):
    """The values that the two margins stay below with probability ``RELIABILITY``."""
    strength, modulus, *loads = CANTILEVER_INPUTS.values()
    points, weights = gauss_hermite(80, *loads)
    # Each margin is a demand over one material property, minus 1. A property of 1 shows the demand.
    margins = cantilever(width, thickness, 1.0, 1.0, *points)

    def of(name, material):
        demand = margins[name] + 1
        return quantile(lambda r: weights @ material.sf(demand / r), RELIABILITY, 1e-3, 1e3) - 1

    return np.array([of("stress_margin", strength), of("displacement_margin", modulus)])


def cantilever_optimum(deviations):
    """The area is not random, so ``deviations`` changes nothing."""
    sides = minimize(np.prod, [3.0, 3.5], [(1, 4)] * 2, lambda sides: -cantilever_quantiles(*sides))
    design = {"beam.width": sides[0], "beam.thickness": sides[1]}
    return optimum(design, deviations, sides.prod(), 0.0)


def wing_runs(twists, slopes=False):
    """CD or its derivatives by the twists at the points of a rule, and the rule's weights."""
    points, weights = gauss_hermite(5, *OPENAEROSTRUCT_INPUTS.values())
    return np.array([crm_run(tuple(twists), *at, 1e6, slopes)[1] for at in points.T]), weights


def openaerostruct_moments(twists):
    """Mean and standard deviation of ``CD``."""
    return moments(*wing_runs(twists))


def openaerostruct_quantile(twists):
    """The value that ``CL`` stays above. It grows with ``alpha`` and ignores the Mach number."""
    alpha, mach = OPENAEROSTRUCT_INPUTS.values()
    return crm_run(tuple(twists), alpha.isf(RELIABILITY), mach.mean(), 1e6, False)[0]


def openaerostruct_optimum(deviations):
    """Slow: see ``OPENAEROSTRUCT_OPTIMA``."""

    def drag_counts(twists):
        return 1e4 * np.dot([1, deviations], openaerostruct_moments(twists))

    def gradient(twists):
        drags, weights = wing_runs(twists)
        mean, std = moments(drags, weights)
        return 1e4 * weights * (1 + deviations * (drags - mean) / std) @ wing_runs(twists, True)[0]

    def slack(twists):
        return openaerostruct_quantile(twists) - 0.5

    twists = minimize(drag_counts, np.linspace(-3, 6, 5), [(-10, 15)] * 5, slack, gradient)
    return optimum({"twist_cp": twists}, deviations, *openaerostruct_moments(twists))


#: What `openaerostruct_optimum` gives for 0 and 2 deviations, with OpenAeroStruct 2.12.
#: The drag is nearly flat along some twists, so judge a design by its objective and its lift.
OPENAEROSTRUCT_OPTIMA = {
    0: Optimum(
        {"twist_cp": [2.3098, 1.7916, 5.5837, -0.5842, 2.5685]}, 0.03831077, 0.03831077, 0.00232746
    ),
    2: Optimum(
        {"twist_cp": [2.4164, 1.6170, 5.9381, -0.8495, 2.6187]}, 0.04296547, 0.03831098, 0.00232724
    ),
}


def brachistochrone_time(gravity):
    """The time along the cycloid that goes 10 m across and 5 m down."""
    angle = optimize.brentq(lambda a: (a - np.sin(a)) / (1 - np.cos(a)) - 10 / 5, 1, 6)
    radius = 5 / (1 - np.cos(angle))
    return angle * np.sqrt(radius / gravity)


def brachistochrone_moments():
    """Mean and standard deviation of the time, if the wire is shaped anew for each gravity."""
    (gravity,), weights = gauss_hermite(12, *BRACHISTOCHRONE_INPUTS.values())
    return moments(brachistochrone_time(gravity), weights)


def actuator_cost(limit, drift):
    """The least cost: speed up at ``limit + drift``, then slow down at ``limit - drift``."""
    return limit + np.sqrt(2 * 8 * (1 / (limit + drift) + 1 / (limit - drift)))


def actuator_moments(limit):
    """Mean and standard deviation of `actuator_cost`, integrated over the uniform drift."""
    _, strongest = ACTUATOR_INPUTS["traj.parameters:drift"].support()
    time = np.sqrt(32 * limit) * np.arcsin(strongest / limit) / strongest
    squared_time = 32 * np.arctanh(strongest / limit) / strongest
    return limit + time, np.sqrt(squared_time - time**2)


def actuator_optimum(deviations):
    """The two-stage optimum. With no drift the best limit is 2, and the cost is 6."""
    limit = optimize.minimize_scalar(
        lambda limit: np.dot([1, deviations], actuator_moments(limit)),
        bounds=(1.6, 6),
        options={"xatol": 1e-9},
    ).x
    return optimum({"traj.parameters:limit": limit}, deviations, *actuator_moments(limit))


if __name__ == "__main__":
    for solve in (sellar_optimum, cantilever_optimum, actuator_optimum, openaerostruct_optimum):
        for deviations in (0, 2):
            print(f"{solve.__name__}({deviations}) = {solve(deviations)}")
    print("brachistochrone: mean {:.6f}, std {:.6f}".format(*brachistochrone_moments()))
