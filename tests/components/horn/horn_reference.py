"""The true statistics of the horn, and its true optimum, to judge estimators and drivers by.

The random inputs are those of Ng 2013, table 2.2: the wave number is uniform on [1.3, 1.5], and
each impedance is normal with mean 50 and standard deviation 3.
``python -m tests.benchmarks.models.horn`` finds the constants again.
"""

from functools import cache

import numpy as np
import openmdao.api as om
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy import optimize

from omuq_components.horn import LOWER, UPPER, reduced_basis_reflection

OPTIMAL_HALF_WIDTHS = np.array([LOWER[0], 1.05018, UPPER[2], 2.04963, 2.29518, LOWER[5]])
OPTIMAL_HALF_WIDTHS.flags.writeable = False
OPTIMAL_RISK = 0.0570677


def true_risk(half_widths):
    """Mean + 3 std of the reflection, within 1e-5 of the finite elements' own."""
    mean, std = true_moments(half_widths)
    return mean + 3 * std


def true_moments(half_widths):
    """Mean and standard deviation of the reflection, by a converged rule on the accurate basis."""
    # Where the reflected wave passes close to zero, its amplitude has a near-kink in wave number.
    return gauss_moments(half_widths, reduced_basis_reflection, 8, impedance_nodes=4, panels=32)


def gauss_moments(half_widths, reflection, wave_number_nodes, impedance_nodes, panels=1):
    """Mean and standard deviation by a tensor Gauss rule, repeated on `panels` of wave numbers."""
    nodes, weights = _rule(wave_number_nodes, impedance_nodes, panels)
    values = reflection(half_widths, *nodes)
    mean = weights @ values
    return float(mean), float(np.sqrt(weights @ (values - mean) ** 2))


@cache
def _rule(wave_number_nodes, impedance_nodes, panels):
    x, x_weights = leggauss(wave_number_nodes)
    k = 1.3 + 0.2 * (np.arange(panels)[:, None] + (x + 1) / 2).ravel() / panels
    z, z_weights = hermegauss(impedance_nodes)
    nodes = np.reshape(np.meshgrid(k, 50 + 3 * z, 50 + 3 * z, indexing="ij"), (3, -1))
    weights = np.einsum("i,j,k", np.tile(x_weights, panels), z_weights, z_weights).ravel()
    return nodes, weights / weights.sum()


def random_inputs(rng, count):
    """Samples of the wave number, the upper impedance and the lower impedance."""
    return rng.uniform(1.3, 1.5, count), *rng.normal(50, 3, (2, count))


def local_minimum(start):
    """The design and the risk that a descent from `start` ends at."""
    result = optimize.minimize(
        true_risk,
        start,
        method="SLSQP",
        bounds=optimize.Bounds(LOWER, UPPER),
        options={"ftol": 1e-10, "eps": 1e-6, "maxiter": 200},
    )
    return result.x, float(result.fun)


def as_function(component):
    """Run a horn component a sample at a time, with the arguments of `reduced_basis_reflection`."""
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("horn", component, promotes=["*"])
    problem.setup()
    problem.final_setup()

    def reflection(half_widths, wave_number, upper_impedance, lower_impedance):
        problem["half_widths"] = half_widths
        samples = np.broadcast(wave_number, upper_impedance, lower_impedance)
        values = []
        for sample in samples:
            problem["wave_number"], problem["upper_impedance"], problem["lower_impedance"] = sample
            problem.model.run_solve_nonlinear()
            values.append(problem["reflection"].item())
        return np.reshape(values, samples.shape)

    return reflection
