"""The ways to estimate that the conformance suite judges."""

import numpy as np
import openmdao.api as om

import omuq
from omuq.testing.trials import by_estimator

SLOW = omuq.Auto(run_seconds=60)


def final_check(case, seed, low_fidelity=0):
    """That of a trust region that stays on a bound, and ends with a rough surrogate."""
    high, *low = case.problem.models
    driver = omuq.TrustRegionDriver(max_evaluations=2)
    return check_after(driver, case, seed, model=high, low_fidelity=low[:low_fidelity])


def check_after(driver, case, seed, **models):
    uq = omuq.EstimatorComp(**models, seed=seed, budget=case.goal.get("budget"))
    uq.add_design_input("x", 0.0)
    for name, distribution in case.problem.inputs.items():
        uq.add_random_input(name, distribution)
    uq.add_statistic("s", case.statistic, rmse=case.goal.get("rmse"))
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_subsystem("outer", om.ExecComp("f = x + 1e-9 * s"), promotes=["*"])
    prob.model.set_input_defaults("x", 0.0)
    prob.model.add_design_var("x", lower=0, upper=0.2)
    prob.model.add_objective("f")
    prob.setup().run_driver()
    assert uq.result.design == {"x": 0.0}
    return uq.history[-1]


class Differenced(om.ExplicitComponent):
    """A case's function as a component, whose partials are differences in one vectorized call."""

    def __init__(self, problem):
        super().__init__()
        self.function, self.sizes = problem.models[0]._function, {}
        for name, distribution in problem.inputs.items():
            self.sizes[name] = np.size(distribution.median())

    def setup(self):
        self.add_input("x", 0.0)
        for name, size in self.sizes.items():
            self.add_input(name, np.ones(size))
        self.add_output("y")
        self.declare_partials("y", "*")

    def at(self, x, rows):
        parts = np.split(rows, np.cumsum([*self.sizes.values()])[:-1], axis=1)
        named = zip(self.sizes, parts, strict=True)
        return self.function(x, **{k: own if k == "u" else own[:, 0] for k, own in named})["y"]

    def compute(self, inputs, outputs):
        outputs["y"] = self.at(inputs["x"][0], inputs.asarray()[None, 1:])

    def compute_partials(self, inputs, partials):
        (x,), point = np.split(inputs.asarray(), [1])
        values = self.at(x, point + 1e-8 * np.eye(len(point) + 1, len(point), -1))
        partials["y", "x"] = (self.at(x + 1e-8, point[None]) - values[0]) / 1e-8
        parts = np.split((values[1:] - values[0]) / 1e-8, np.cumsum([*self.sizes.values()])[:-1])
        for name, part in zip(self.sizes, parts, strict=True):
            partials["y", name] = part


def gradient_check(case, seed):
    """That of a gradient-based search that stays on a bound, and so ends with a small batch."""
    model = omuq.SystemModel(Differenced(case.problem), check_derivatives=False)
    return check_after(omuq.GradientDriver(), case, seed, model=model)


#: With no cheaper model and no earlier design, for the drawn cases.
ALONE = {
    "MonteCarlo": by_estimator(omuq.MonteCarlo()),
    "Auto-fast": by_estimator(omuq.Auto()),
    "Auto-slow": by_estimator(SLOW),
    "SurrogateCV": by_estimator(omuq.SurrogateCV()),
    "check": final_check,
    "gradient-check": gradient_check,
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
    "gradient-check": gradient_check,
    "InformationReuse-chain": by_estimator(omuq.InformationReuse(), 0, 30),
    "Combined-chain": by_estimator(omuq.Combined(), 1, 30),
}
