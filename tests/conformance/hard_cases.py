"""Long tails, steps, gaps and a rare hinge, on which a small sample is sure of a wrong answer."""

import math

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq
from omuq.testing.cases import KnownProblem, case_of
from omuq.testing.families import Output, of_input
from omuq.testing.scoring import score

GAP = stats.norm.ppf(0.45)
LOGNORMAL = KnownProblem(Output("exp z", np.exp), 1)
STUDENT = KnownProblem(of_input("Student(5)", stats.t(5)), 1)
POISSON = KnownProblem(of_input("Poisson(3)", stats.poisson(3)), 1)
HUMPS = KnownProblem(Output("±2 + w / 2", lambda z: np.where(z > GAP, 2.0, -2.0), 0.5, (GAP,)))
HINGE = KnownProblem(Output("max(0, z - 2)", lambda z: np.maximum(z - 2, 0), breaks=(2,)), 1)

#: By name: the method in ``methods.ALONE``, and the case.
HARD_CASES = {
    "lognormal": ("Auto-slow", case_of(LOGNORMAL, "std", 1000, rmse=0.05)),
    "lognormal-budget": ("Auto-fast", case_of(LOGNORMAL, "std", 200, by_budget=True)),
    "student": ("Auto-fast", case_of(STUDENT, "std", 200, by_budget=True)),
    "poisson-quantile": ("MonteCarlo", case_of(POISSON, "quantile", 1000, rmse=0.2)),
    "humps": ("Auto-fast", case_of(HUMPS, "quantile", 200, level=0.5, by_budget=True)),
    "hinge": ("Auto-slow", case_of(HINGE, "mean", 1000, rmse=0.003)),
    "poisson-cvar": ("Auto-slow", case_of(POISSON, "cvar", 1000)),
}


def lognormal_searches(seeds):
    """The final checks of whole searches for the least mean + 3 std of (x - 2)² + 0.2 x exp(u)."""
    model = omuq.FunctionModel(
        lambda x, u: {"y": (x - 2) ** 2 + 0.2 * x * np.exp(u)}, vectorized=True
    )
    slope = 0.2 * (math.exp(0.5) + 3 * math.sqrt(math.e * (math.e - 1)))
    estimates, truths = [], []
    for seed in seeds:
        uq = omuq.EstimatorComp(model=model, seed=seed)
        uq.add_design_input("x", 3.0)
        uq.add_random_input("u", stats.norm())
        uq.add_statistic("s", omuq.Mean("y") + 3 * omuq.Std("y"), rmse=0.05)
        prob = om.Problem(driver=omuq.TrustRegionDriver(), reports=False)
        prob.model.add_subsystem("uq", uq, promotes=["*"])
        prob.model.add_design_var("x", lower=0, upper=4)
        prob.model.add_objective("s")
        prob.setup().run_driver()
        x = prob["x"].item()
        estimates.append(uq.result["s"])
        truths.append((x - 2) ** 2 + slope * x)
    return score(estimates, np.array(truths))
