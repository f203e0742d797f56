"""The horn and the cantilever as robust design problems, for the tests and the benchmark."""

import numpy as np
import openmdao.api as om
from numpy.polynomial.hermite_e import hermegauss
from scipy import stats

import omuq
from omuq_components import horn
from omuq_components.cantilever import cantilever

HORN_INPUTS = {
    "wave_number": stats.uniform(1.3, 0.2),
    "upper_impedance": stats.norm(50, 3),
    "lower_impedance": stats.norm(50, 3),
}
HORN_RISK = omuq.Mean("reflection") + 3 * omuq.Std("reflection")
OPTIMAL_AREA = 9.4115
CANTILEVER_INPUTS = {
    "yield_stress": stats.norm(40_000, 2000),
    "modulus": stats.norm(2.9e7, 1.45e6),
    "horizontal_load": stats.norm(500, 100),
    "vertical_load": stats.norm(1000, 100),
}
MARGINS = ("stress_margin", "displacement_margin")


def accurate_horn(half_widths, wave_number, upper_impedance, lower_impedance):
    samples = wave_number, upper_impedance, lower_impedance
    return {"reflection": horn.reduced_basis_reflection(half_widths, *samples)}


def coarse_horn(half_widths, wave_number, upper_impedance, lower_impedance, projection=None):
    """`ReducedBasisHorn`, vectorized, with its default options unless a projection is given."""
    options = horn.ReducedBasisHorn().options
    basis = {"size": options["size"], "projection": projection or options["projection"]}
    samples = wave_number, upper_impedance, lower_impedance
    return {"reflection": horn.reduced_basis_reflection(half_widths, *samples, **basis)}


def horn_study(driver, seed, *, finite_elements=False):
    """Minimize mean + 3 std of the reflection, from the straight flare (Ng 2013, sec. 3.4)."""
    if finite_elements:
        model = horn.FiniteElementHorn
        low_fidelity = omuq.SystemModel(horn.ReducedBasisHorn, cost=1 / 40)
    else:
        model = omuq.FunctionModel(accurate_horn, vectorized=True)
        low_fidelity = omuq.FunctionModel(coarse_horn, cost=1 / 40, vectorized=True)
    uq = omuq.EstimatorComp(
        model=model, low_fidelity=[low_fidelity], estimator=omuq.Combined(), seed=seed
    )
    uq.add_design_input("half_widths", horn.STRAIGHT_FLARE.copy())
    for name, distribution in HORN_INPUTS.items():
        uq.add_random_input(name, distribution)
    uq.add_statistic("risk", HORN_RISK, rmse=1e-3)

    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("half_widths", lower=horn.LOWER, upper=horn.UPPER)
    prob.model.add_objective("risk")
    return prob.setup()


def cantilever_study(driver, seed):
    """Minimize the area, with mean + 3 std of each margin at most 0, to an error of 1e-3."""
    uq = omuq.EstimatorComp(model=omuq.FunctionModel(cantilever, vectorized=True), seed=seed)
    prob = om.Problem(driver=driver, reports=False)
    for name in ("width", "thickness"):
        uq.add_design_input(name, 4.0)
        prob.model.add_design_var(name, lower=1, upper=4)
        prob.model.set_input_defaults(name, 4.0)
    for name, distribution in CANTILEVER_INPUTS.items():
        uq.add_random_input(name, distribution)
    for name in MARGINS:
        uq.add_statistic(name, omuq.Mean(name) + 3 * omuq.Std(name), rmse=1e-3)
        prob.model.add_constraint(name, upper=0)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("section", om.ExecComp("area = width * thickness"), promotes=["*"])
    prob.model.add_objective("area")
    return prob.setup()


def true_cantilever_margins(width, thickness):
    """Mean + 3 std of each margin, by Gauss quadrature."""
    nodes, weights = hermegauss(9)
    grid = np.reshape(np.meshgrid(*[nodes] * 4), (4, -1))
    weights = np.prod(np.meshgrid(*[weights / weights.sum()] * 4), axis=0).ravel()
    inputs = [d.mean() + d.std() * z for d, z in zip(CANTILEVER_INPUTS.values(), grid, strict=True)]
    outputs = cantilever(width, thickness, *inputs)
    means = {name: weights @ outputs[name] for name in MARGINS}
    return [m + 3 * np.sqrt(weights @ (outputs[name] - m) ** 2) for name, m in means.items()]
