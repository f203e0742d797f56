"""The Lorenz system from an uncertain start, with Galerkin chaos as a control (Yang et al., 4.1).

With stable fixed points the expansion follows the runs closely. In the chaotic case it soon cannot.
"""

from functools import partial

from scipy import stats

import omuq
from omuq_components.lorenz import (
    LORENZ_INPUTS,
    LORENZ_TIMES,
    lorenz,
    lorenz_initial,
    lorenz_outputs,
    lorenz_rhs,
)

BUDGET = 700
gains = {}
for case, table in LORENZ_INPUTS.items():
    ode = omuq.ODE(partial(lorenz_rhs, case=case), lorenz_initial, LORENZ_TIMES, lorenz_outputs)
    result = omuq.estimate(
        omuq.FunctionModel(partial(lorenz, case=case), vectorized=True),
        {name: stats.norm(*moments) for name, moments in table.items()},
        {"mean": omuq.Mean("mean_square"), "variance": omuq.Variance("mean_square")},
        estimator=omuq.CVPC(ode),
        budget=BUDGET,
        seed=0,
    )
    mean, variance = result["mean"], result["variance"]
    # The RMSE of Monte Carlo with the same budget, over ours.
    gains[case] = (variance.value / BUDGET) ** 0.5 / mean.rmse
    print(f"{case}: degree {result.details['degree']}, costs {result.cost_by_model}")
    for k, time in enumerate(LORENZ_TIMES):
        print(
            f"  t = {time:g}   mean {mean.value[k]:.4f} +/- {mean.rmse[k]:.4f}   "
            f"variance {variance.value[k]:.2f} +/- {variance.rmse[k]:.2f}   "
            f"gain in the mean {gains[case][k]:.3g}"
        )
