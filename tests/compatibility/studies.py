"""The scripts that wrote the stores in released/stores. They use only the public API.

The inputs are uniform and the models arithmetic, so that any machine gives a run the same bits.
"""

import time
import warnings
from collections import Counter

import numpy as np
import openmdao.api as om
from scipy import stats

import omuq

INPUTS = {"a": stats.uniform(0, 1), "b": stats.uniform(1, 0.5)}
MOMENTS = {"mean": omuq.Mean("y"), "risk": omuq.Mean("y") + 2 * omuq.Std("y")}
TAILS = {"cvar": omuq.CVaR("y", 0.95), "chance": omuq.Probability("y", above=3.5)}
#: The runs and derivatives of each model in this process.
CALLS = Counter()


def response(x, a, b):
    return (x - 2) * (x - 2) + x * a * b + 1 / (b + a * a)


def fine(x, a, b):
    CALLS["fine"] += 1
    return {"y": response(x, a, b)}


def rough(x, a, b):
    CALLS["rough"] += 1
    return {"y": x * a * b + 0.75 / b}


def fragile(x, a, b):
    outputs = fine(x, a, b)
    if a > 0.875:
        raise om.AnalysisError("no convergence")
    return outputs


def slow(x, a, b):
    time.sleep(0.005)
    return fine(x, a, b)


class Fine(om.ExplicitComponent):
    def setup(self):
        for name in "xab":
            self.add_input(name, 1.0)
        self.add_output("y")
        self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        outputs["y"] = fine(**inputs)["y"]

    def compute_partials(self, inputs, partials):
        CALLS["derivatives"] += 1
        x, a, b = (inputs[name] for name in "xab")
        square = (b + a * a) * (b + a * a)
        partials["y", "x"] = 2 * (x - 2) + a * b
        partials["y", "a"] = x * b - 2 * a / square
        partials["y", "b"] = x * a - 1 / square


def numbers(result):
    return {
        "estimates": {name: [own.value, own.rmse] for name, own in result.items()},
        "design": {name: np.ravel(value).tolist() for name, value in result.design.items()},
        "runs": dict(result.runs_by_model),
        "cost": result.cost,
        "method": result.method,
        "converged": bool(result.converged),
        "failures": len(result.failures),
    }


def cheaper(wanted):
    return [omuq.FunctionModel(rough, cost=1 / 32)] if wanted else []


def estimates(estimator, statistics=MOMENTS, *, model=fine, designs=(2.0,), low=False, **options):
    def study(store):
        high = Fine() if model is Fine else omuq.FunctionModel(model)
        shared = {"estimator": estimator, "cache": omuq.DesignCache(), "store": store, "seed": 3}
        shared |= {"low_fidelity": cheaper(low), "progress": False, **options}
        found = [
            omuq.estimate(high, INPUTS, statistics, design={"x": x}, **shared) for x in designs
        ]
        return {"results": list(map(numbers, found))}

    return study


def problem(store, driver, *, model=fine, low=False, rmse=0.03, limit=None, **options):
    high = Fine() if model is Fine else omuq.FunctionModel(model)
    options |= {"low_fidelity": cheaper(low), "store": store, "seed": 3, "progress": False}
    uq = omuq.EstimatorComp(model=high, **options)
    uq.add_design_input("x", 3.0)
    for name, distribution in INPUTS.items():
        uq.add_random_input(name, distribution)
    for name, statistic in MOMENTS.items():
        uq.add_statistic(name, statistic, rmse=rmse)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=0.5, upper=4)
    prob.model.add_objective("risk")
    if limit:
        prob.model.add_constraint("mean", upper=limit)
    prob.setup()
    return prob


def optimized(prob):
    success, uq = prob.run_driver().success, prob.model.uq
    found = {name: prob.get_val(name).item() for name in ("x", "risk", "risk_rmse")}
    found |= {"success": bool(success), "cost": uq.total_cost}
    prob.cleanup()
    return found | {"results": list(map(numbers, uq.history))}


def optimization(driver, **options):
    return lambda store: optimized(problem(store, driver(), **options))


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", disp=False)


def from_minus_zero(store):
    """The adder makes 0.0 of the start, between its estimate and its derivatives."""
    prob = problem(store, slsqp(), model=Fine, common_samples=True, rmse=0.1)
    prob.model.set_design_var_options("x", lower=-1.0, upper=4.0, adder=1.0, scaler=1.0)
    prob["x"] = -0.0
    return optimized(prob)


STUDIES = {
    "sobol": estimates(omuq.MonteCarlo(sampler="sobol"), rmse=0.02),
    "latin_hypercubes": estimates(omuq.MonteCarlo(sampler="lhs"), budget=64),
    "auto_fast": estimates(None, rmse=0.06),
    "auto_slow": estimates(None, model=slow, rmse=0.02),
    "auto_tail": estimates(omuq.Auto(run_seconds=60), TAILS, rmse=0.02),
    "combined": estimates(omuq.Combined(), designs=(2.0, 2.125), low=True, rmse=0.08),
    "mlmc": estimates(omuq.MLMC("mlcv"), low=True, budget=60),
    "mfis": estimates(omuq.MFIS(), TAILS, budget=80),
    "surrogate_sampling": estimates(omuq.SurrogateSampling(), TAILS, budget=30),
    "collocation": estimates(omuq.Collocation()),
    "chaos_control": estimates(omuq.SurrogateCV(), budget=60),
    "kriging_control": estimates(omuq.SurrogateCV(omuq.Kriging()), budget=40),
    "taylor_control": estimates(omuq.SurrogateCV(omuq.Taylor(2)), model=Fine, budget=50),
    "skipped": estimates(omuq.MonteCarlo(), model=fragile, on_failure="skip", budget=60),
    "substituted": estimates(omuq.MonteCarlo(), model=fragile, on_failure={"y": 4}, budget=60),
    "bobyqa": optimization(omuq.BOBYQADriver, estimator=omuq.InformationReuse(), rmse=0.25),
    "trust_region": optimization(omuq.TrustRegionDriver),
    "trust_region_constrained": optimization(
        lambda: omuq.TrustRegionDriver(budget=200),
        model=fragile,
        low=True,
        limit=1.9,
        on_failure="skip",
    ),
    "slsqp": optimization(slsqp, model=Fine, common_samples=True, rmse=0.1),
    "slsqp_multifidelity": optimization(slsqp, low=True, common_samples=True, rmse=0.05),
    "slsqp_from_minus_zero": from_minus_zero,
}


def run(study, store):
    """What a study finds, and how often it calls each model."""
    CALLS.clear()
    with warnings.catch_warnings():
        for category in omuq.AccuracyWarning, omuq.FailureWarning, om.DriverWarning:
            warnings.simplefilter("ignore", category)
        warnings.simplefilter("error", omuq.StoreWarning)
        return study(store), dict(CALLS)
