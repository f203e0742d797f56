"""The problems of El Amri et al. and of Yang et al., ready to estimate."""

from functools import partial

from scipy import stats

import omuq
from omuq_components import drivetrains, heat, lorenz

#: The exact mean and variance of the finest level.
HEAT_MEAN, HEAT_VARIANCE = 41.93743, 11561
HEAT_INPUTS = {name: stats.uniform(low, high - low) for name, (low, high) in heat.BOUNDS.items()}
HEAT_LEVELS = [
    omuq.FunctionModel(
        partial(heat.heat, level=level), cost=cost, name=f"level {level}", vectorized=True
    )
    for level, cost in reversed(list(enumerate(heat.COSTS)))
]


def heat_estimate(estimator, seed, **options):
    statistics = options.pop("statistics", {"mean": omuq.Mean("temperature")})
    fine, *coarse = HEAT_LEVELS
    return omuq.estimate(
        fine,
        HEAT_INPUTS,
        statistics,
        low_fidelity=coarse,
        estimator=estimator,
        seed=seed,
        **options,
    )


def normals(table):
    return {name: stats.norm(*moments) for name, moments in table.items()}


def lorenz_study(case, times=lorenz.LORENZ_TIMES):
    """The model, its inputs, its equation and the name of its output."""
    model = partial(lorenz.lorenz, case=case, times=times)
    rhs = partial(lorenz.lorenz_rhs, case=case)
    ode = omuq.ODE(rhs, lorenz.lorenz_initial, times, lorenz.lorenz_outputs)
    inputs = normals(lorenz.LORENZ_INPUTS[case])
    return omuq.FunctionModel(model, vectorized=True), inputs, ode, "mean_square"


def drivetrain_study(name):
    """The same for ``"launch"`` or ``"engine_start"``."""
    model, rhs, initial = (getattr(drivetrains, name + end) for end in ("", "_rhs", "_initial"))
    table, times = (getattr(drivetrains, name.upper() + end) for end in ("_INPUTS", "_TIMES"))
    ode = omuq.ODE(rhs, initial, times, drivetrains.drivetrain_outputs)
    return omuq.FunctionModel(model, vectorized=True), normals(table), ode, "axle_torque"
