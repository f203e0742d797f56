"""Everything whose text goes into a store's keys, and that text as a store has it."""

import contextlib
import json
import sqlite3
import tempfile
import warnings
from pathlib import Path

import chaospy
import numpy as np
from scipy import stats

import omuq
from omuq import CVaR, Mean, Probability, Quantile, Std, Variance

UNIFORM = {"a": stats.uniform(0, 1), "b": stats.uniform(1, 0.5)}

STATISTICS = {
    "mean": Mean("y"),
    "variance": Variance("y"),
    "std": Std("y"),
    "above": Probability("y", above=1),
    "below": Probability("y", below=0.75),
    "limits": Probability("z", above=[0.5, 1.25]),
    "any": Probability.any(Probability("y", above=1), Probability("z", below=[0.25, 1.125])),
    "quantile": Quantile("y", 0.75),
    "lower quantile": Quantile("y", 0.25),
    "cvar": CVaR("y", 0.75),
    "lower cvar": CVaR("y", 0.75, tail="lower"),
    "sum": Mean("y") + 2 * Std("y"),
    "ratio": -(Std("y") / Mean("y")) + (1 - Variance("y") ** 0.5),
    "array": np.array([1.0, 2.5]) * Mean("z") - 2 ** Mean("y"),
}
TOLERANCES = {"rmse": {"rmse": 0.5}, "rtol": {"rtol": 0.25}, "both": {"rmse": 1, "rtol": 0.5}}

SURROGATES = {
    "chaos": omuq.ChaosExpansion(),
    "regression": omuq.ChaosExpansion(3, interactions=1, fit="regression"),
    "quadrature": omuq.ChaosExpansion(2, basis="tensor", fit="quadrature"),
    "kriging": omuq.Kriging(),
    "kriging with a trend": omuq.Kriging(kernel="gaussian", fit="loo", trend=2, interactions=1),
    "taylor": omuq.Taylor(),
    "second order": omuq.Taylor(2),
    "list": [omuq.ChaosExpansion(), omuq.Taylor()],
}
ESTIMATORS = {
    "Auto": omuq.Auto(),
    "Auto, set": omuq.Auto(sampler="lhs", pilot=12),
    "Auto, slow": omuq.Auto(run_seconds=60),
    "MonteCarlo": omuq.MonteCarlo(),
    "MonteCarlo, Sobol'": omuq.MonteCarlo(sampler="sobol", pilot=32),
    "InformationReuse": omuq.InformationReuse(),
    "SurrogateCV": omuq.SurrogateCV(),
    **{f"SurrogateCV, {name}": omuq.SurrogateCV(own) for name, own in SURROGATES.items()},
    "CVPC": omuq.CVPC(),
    "CVPC, set": omuq.CVPC(degree=2, basis="tensor"),
    "Collocation": omuq.Collocation(),
    "Collocation, full": omuq.Collocation(None, points=3),
    "Collocation, control": omuq.Collocation(1, settle=0.25, control=True),
}
TAIL_ESTIMATORS = {
    "MFIS": omuq.MFIS(),
    "MFIS, set": omuq.MFIS(SURROGATES["kriging with a trend"], pilot=20),
    "SurrogateSampling": omuq.SurrogateSampling(),
    "SurrogateSampling, chaos": omuq.SurrogateSampling(omuq.ChaosExpansion()),
}
MULTIFIDELITY_ESTIMATORS = {
    "Multifidelity": omuq.Multifidelity(),
    "Combined": omuq.Combined(pilot=10),
    "MLBLUE": omuq.MLBLUE(),
    **{f"MLMC, {c}": omuq.MLMC(c) for c in ("none", "cv", "mlcv", "cv[0]", "mlcv[0]")},
    "MLMC, list": omuq.MLMC("cv", surrogate=[omuq.Kriging(), omuq.ChaosExpansion()]),
    "MFIS, low fidelity": omuq.MFIS(low_fidelity_runs=200),
}

# No input is drawn through NumPy's exp or log, whose last bits depend on the processor.
INPUTS = {
    "frozen": {"a": stats.norm(1, 0.5), "b": stats.uniform(loc=1, scale=0.5)},
    "discrete": {"a": stats.randint(0, 4), "b": stats.uniform(1, 0.5)},
    "new style": {"a": stats.Uniform(a=0.0, b=2.0), "b": stats.Normal(mu=1.0, sigma=0.5)},
    "array": {"a": stats.uniform(np.zeros(2), [1, 2]), "b": stats.uniform(1, 0.5)},
    "chaospy": {"a": chaospy.Uniform(0, 1), "b": chaospy.Uniform(1, 3)},
    "chaospy joint": {("a", "b"): chaospy.J(chaospy.Uniform(0, 1), chaospy.Uniform(1, 3))},
    "copula": {("a", "b"): omuq.GaussianCopula(list(UNIFORM.values()), 0.5)},
    "multivariate": {("a", "b"): stats.multivariate_normal([0, 1], [[1, 0.5], [0.5, 1]])},
    "data": {"a": omuq.Empirical([3.0, 1.0, 2.0, 2.0]), "b": stats.uniform(1, 0.5)},
    "table": {("a", "b"): omuq.Empirical({"b": [1.0, 3.0, 2.0], "a": [0.5, 0.25, 1.0]})},
}
PERTURBATIONS = {
    "added": omuq.RandomInput(stats.uniform(0, 1), apply="add"),
    "scaled": omuq.RandomInput(stats.uniform(1, 0.5), apply="scale", indices=[0, 2]),
}
POLICIES = {
    "skip": {"on_failure": "skip"},
    "skip a few": {"on_failure": "skip", "max_failure_share": 0.25},
    "substitute": {"on_failure": {"y": 2.5}},
}

CASES = {
    **{f"statistic {n}": {"statistics": {"s": s}, "finish": True} for n, s in STATISTICS.items()},
    **{f"tolerance {name}": own for name, own in TOLERANCES.items()},
    "no budget": {"rmse": 0.5, "budget": None},
    **{f"estimator {name}": {"estimator": own} for name, own in ESTIMATORS.items()},
    **{
        f"estimator {name}": {"estimator": own, "statistics": {"s": STATISTICS["cvar"]}}
        for name, own in TAIL_ESTIMATORS.items()
    },
    **{
        f"estimator {name}": {"estimator": own, "statistics": {"s": STATISTICS["cvar"]}, "low": 1}
        for name, own in MULTIFIDELITY_ESTIMATORS.items()
    },
    **{f"inputs {name}": {"inputs": own} for name, own in INPUTS.items()},
    **{
        f"inputs {name}": {"inputs": UNIFORM | {"a": own}, "design": {"a": np.ones(3)}}
        for name, own in PERTURBATIONS.items()
    },
    **{f"policy {name}": own for name, own in POLICIES.items()},
}


class Asked(BaseException):
    """Ends a study whose question has been filed."""


def stored_keys(*, finish=False, low=0, **options):
    """The keys that a study files. Unless it is to ``finish``, it stops at its first sample."""
    with tempfile.TemporaryDirectory() as folder:
        path, calls = Path(folder, "keys.db"), []

        def read(sql):
            with contextlib.closing(sqlite3.connect(path)) as connection:
                return [text for (text,) in connection.execute(sql)]

        def model(a, b):
            calls.append(a)
            if not finish and len(calls) > 1 and read("SELECT request FROM questions"):
                raise Asked
            return {"y": np.sum(a) * b, "z": np.array([np.sum(a), b])}

        defaults = {
            "inputs": UNIFORM,
            "statistics": {"s": Mean("y")},
            "estimator": omuq.MonteCarlo(),
            "budget": 100,
            "low_fidelity": [omuq.FunctionModel(model, name="rough", cost=0.125)] * low,
        }
        high = omuq.FunctionModel(model, name="fine")
        with contextlib.suppress(Asked), warnings.catch_warnings():
            warnings.simplefilter("ignore", omuq.AccuracyWarning)
            omuq.estimate(high, **defaults | options, seed=1, store=path, progress=False)
        states = map(json.loads, read("SELECT state FROM answers"))
        return {
            "models": read("SELECT name || version || settings || variables FROM models"),
            "study": read("SELECT description FROM studies"),
            "question": read("SELECT request FROM questions"),
            "summaries": [key for state in states for key in state["entry"]["summaries"]],
        }
