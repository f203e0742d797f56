"""The trained surrogates in released/surrogates, and what they are asked."""

import chaospy
import numpy as np
from scipy import stats
from sklearn.linear_model import LinearRegression

import omuq

PLAIN = {"a": stats.norm(0.5, 0.25), "b": stats.uniform(1, 0.5)}
LONG_TAILS = {"a": stats.lognorm(0.6), "b": stats.gumbel_r(1, 0.1)}
DISCRETE = {"a": omuq.Empirical([0.0, 0.25, 0.5, 0.5, 1.0]), "b": stats.binom(4, 0.5)}
OTHER_STYLES = {"a": chaospy.Uniform(0, 1), "b": stats.Normal(mu=1.0, sigma=0.25)}
COPULA = {("a", "b"): omuq.GaussianCopula(list(PLAIN.values()), 0.5)}
NORMAL = {("a", "b"): stats.multivariate_normal([0.5, 1], [[0.04, 0.01], [0.01, 0.04]])}
TABLE = {("a", "b"): omuq.Empirical(np.random.default_rng(0).random((20, 2)) + 0.25)}
JOINT = {("a", "b"): chaospy.J(first := chaospy.Uniform(0, 1), chaospy.Normal(first, 0.25))}
LOGNORMAL = {("a", "b"): chaospy.MvLogNormal([-0.5, 0], [[0.04, 0.01], [0.01, 0.04]])}
INDEPENDENT = {("a", "b"): stats.uniform([0, 1], [1, 0.5])}
NEW_STYLE = {"a": stats.Uniform(a=0.0, b=1.0), "b": stats.Normal(mu=1.0, sigma=0.25)}
POINTS = {"a": np.array([0.25, 0.5, 1.0]), "b": np.array([1.0, 1.25, 1.0])}

#: The surrogate, the inputs and the runs.
KINDS = {
    "chaos": (omuq.ChaosExpansion(), PLAIN, 40),
    "regression": (omuq.ChaosExpansion(3, fit="regression"), OTHER_STYLES, 40),
    "quadrature": (omuq.ChaosExpansion(3, fit="quadrature"), PLAIN, None),
    "long_tails": (omuq.ChaosExpansion(), LONG_TAILS, 40),
    "discrete": (omuq.ChaosExpansion(), DISCRETE, 40),
    "copula_lars": (omuq.ChaosExpansion(), COPULA, 40),
    "copula_regression": (omuq.ChaosExpansion(2, fit="regression"), COPULA, 40),
    "normal_regression": (omuq.ChaosExpansion(2, fit="regression"), NORMAL, 40),
    "table_regression": (omuq.ChaosExpansion(2, fit="regression"), TABLE, 40),
    "chaospy_joint": (omuq.ChaosExpansion(2), JOINT, 40),
    "kriging": (omuq.Kriging(), PLAIN, 20),
    "kriging_long_tails": (omuq.Kriging(kernel="matern32", fit="loo"), LONG_TAILS, 20),
    "kriging_trend": (omuq.Kriging(kernel="gaussian", trend=2), PLAIN, 20),
    "kriging_trend_copula": (omuq.Kriging("exponential", trend=2, interactions=1), COPULA, 20),
    "taylor": (omuq.Taylor(), PLAIN, None),
    "taylor_second_order": (omuq.Taylor(2), COPULA, None),
    "collocation": (omuq.Collocation(), PLAIN, None),
    "collocation_full": (omuq.Collocation(None, points=3), PLAIN, None),
    "regressor": (LinearRegression(), PLAIN, 20),
    "lognormal_lars": (omuq.ChaosExpansion(2), LOGNORMAL, 40),
    "independent": (omuq.ChaosExpansion(), INDEPENDENT, 40),
    "new_style": (omuq.ChaosExpansion(), NEW_STYLE, 40),
    "taylor_long_tails": (omuq.Taylor(2), LONG_TAILS, None),
    "long_tails_used": (omuq.ChaosExpansion(), LONG_TAILS, 40),
    "discrete_used": (omuq.ChaosExpansion(), DISCRETE, 40),
    "skipped": (omuq.ChaosExpansion(), PLAIN, 41),
}


def outputs(a, b):
    return {"y": a * b + np.sin(a), "z": np.array([a * a, b])}


def fragile(a, b):
    return outputs(a, b if b < 1.45 else np.nan)


def train(kind):
    surrogate, inputs, runs = KINDS[kind]
    model = omuq.FunctionModel(fragile if kind == "skipped" else outputs)
    options = {"on_failure": "skip" if kind == "skipped" else "raise", "progress": False}
    return omuq.train_surrogate(
        model, inputs, ["y", "z"], surrogate=surrogate, runs=runs, seed=2, **options
    )


def answers(trained):
    """All that a surrogate gives. Not every kind has moments or indices."""
    found = {"predictions": trained.predict(POINTS), "cost": trained.cost}
    found |= {"failures": list(map(str, trained.failures)), "details": trained.details}
    for name in "mean", "variance", "sobol_indices", "total_sobol_indices":
        if hasattr(trained, name):
            found[name] = getattr(trained, name)
    return found
