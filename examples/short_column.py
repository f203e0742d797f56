"""The mean of a short column's limit state, with and without a cheap model (Ng 2013, 2.4.1)."""

import numpy as np
from scipy import stats

import omuq
from omuq_components.short_column import LowFidelityShortColumn, ShortColumn

inputs = {
    "width": stats.uniform(5, 10),
    "depth": stats.uniform(15, 10),
    "axial_force": stats.norm(500, 100),
    "moment": stats.norm(2000, 400),
    # Mean 5 and standard deviation 0.5.
    "yield_stress": stats.lognorm(np.sqrt(np.log(1.01)), scale=5 / np.sqrt(1.01)),
}
cheap = omuq.SystemModel(LowFidelityShortColumn, cost=1 / 20)

for estimator in omuq.MonteCarlo(), omuq.MonteCarlo("sobol"), omuq.Multifidelity():
    result = omuq.estimate(
        ShortColumn,
        inputs,
        {"mean": omuq.Mean("limit_state")},
        low_fidelity=[cheap],
        estimator=estimator,
        rmse=0.01,
        seed=0,
    )
    mean = result["mean"]
    print(f"{estimator!r:28} {mean.value:.3f} +/- {mean.rmse:.3f}, cost {result.cost:,.0f}")

print("Runs        ", result.runs_by_model)
print("Correlations", mean.correlations)
print("Weights     ", mean.weights)
