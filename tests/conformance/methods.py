"""The ways to estimate that the conformance suite judges."""

import openmdao.api as om

import omuq
from omuq.testing.trials import by_estimator

SLOW = omuq.Auto(run_seconds=60)


def final_check(case, seed, low_fidelity=0):
    """That of a trust region that stays on a bound, and ends with a rough surrogate."""
    high, *low = case.problem.models
    uq = omuq.EstimatorComp(
        model=high, low_fidelity=low[:low_fidelity], seed=seed, budget=case.goal.get("budget")
    )
    uq.add_design_input("x", 0.0)
    for name, distribution in case.problem.inputs.items():
        uq.add_random_input(name, distribution)
    uq.add_statistic("s", case.statistic, rmse=case.goal.get("rmse"))
    prob = om.Problem(driver=omuq.TrustRegionDriver(max_evaluations=2), reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("outer", om.ExecComp("f = x + 1e-9 * s"), promotes=["*"])
    prob.model.set_input_defaults("x", 0.0)
    prob.model.add_design_var("x", lower=0, upper=0.2)
    prob.model.add_objective("f")
    prob.setup().run_driver()
    assert uq.result.design == {"x": 0.0}
    return uq.history[-1]


#: With no cheaper model and no earlier design, for the drawn cases.
ALONE = {
    "MonteCarlo": by_estimator(omuq.MonteCarlo()),
    "Auto-fast": by_estimator(omuq.Auto()),
    "Auto-slow": by_estimator(SLOW),
    "SurrogateCV": by_estimator(omuq.SurrogateCV()),
    "check": final_check,
}
#: With what each can use, for the fixed cases.
HELPED = {
    "MonteCarlo": ALONE["MonteCarlo"],
    "Sobol": by_estimator(omuq.MonteCarlo("sobol")),
    "LHS": by_estimator(omuq.MonteCarlo("lhs")),
    "Multifidelity": by_estimator(omuq.Multifidelity(), 1),
    "InformationReuse": by_estimator(omuq.InformationReuse(), 0, 2),
    "Combined": by_estimator(omuq.Combined(), 1, 2),
    "Multifidelity-Sobol": by_estimator(omuq.Multifidelity("sobol"), 1),
    "Combined-Sobol": by_estimator(omuq.Combined("sobol"), 1, 2),
    "MLMC": by_estimator(omuq.MLMC(), 2),
    "MLBLUE": by_estimator(omuq.MLBLUE(), 2),
    "Auto-fast": by_estimator(omuq.Auto(), 1, 2),
    "Auto-slow": by_estimator(SLOW, 1, 2),
    "SurrogateCV": by_estimator(omuq.SurrogateCV(), 1),
    "MLMC-MLCV": by_estimator(omuq.MLMC("mlcv"), 2),
    "CVPC": by_estimator(omuq.CVPC(), 1),
    "Collocation": by_estimator(omuq.Collocation(control=True), 1),
    "MFIS": by_estimator(omuq.MFIS(), 1),
    "check": lambda case, seed: final_check(case, seed, low_fidelity=seed % 2),
    "InformationReuse-chain": by_estimator(omuq.InformationReuse(), 0, 30),
    "Combined-chain": by_estimator(omuq.Combined(), 1, 30),
}
