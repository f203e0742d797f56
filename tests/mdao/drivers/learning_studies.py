"""A small problem for the tests of the trust region. Its mean is least, and 1, at (0.3, 0.3)."""

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq


def bowl(x, u):
    return {"y": np.sum((x - 0.3) ** 2) + 0.5 * x[0] * u + u**2}


def estimator(function=bowl, statistic=None, rmse=0.01, name="f", start=(1.0, 1.0), **options):
    model = omuq.FunctionModel(function, vectorized=True)
    uq = omuq.EstimatorComp(**{"model": model, "seed": 0, **options})
    uq.add_design_input("x", np.array(start))
    uq.add_random_input("u", stats.norm())
    uq.add_statistic(name, statistic or omuq.Mean("y"), rmse=rmse)
    return uq


def problem(parts, bounds=(-2, 2), driver=None, objective="f"):
    """Not yet set up."""
    prob = om.Problem(driver=omuq.TrustRegionDriver(**driver or {}), reports=False)
    for name, part in parts.items():
        prob.model.add_subsystem(name, part, promotes=["*"])
    prob.model.add_design_var("x", lower=bounds[0], upper=bounds[1])
    prob.model.add_objective(objective)
    return prob


def study(function=bowl, bounds=(-2, 2), driver=None, **options):
    return problem({"uq": estimator(function, **options)}, bounds, driver).setup()
