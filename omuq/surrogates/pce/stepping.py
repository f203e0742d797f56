"""Time integration of chaos coefficients, which ends soon and quietly if they diverge."""

import contextlib
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .ode import ODE

TOLERANCE = 1e-7
#: A coefficient beyond this has diverged. Its fourth power is still finite.
LARGEST_COEFFICIENT = 1e75
#: A state is resolved down to this share of the largest one, below which it may be round-off.
SMALLEST_SHARE = 1e-6
#: As a share of the whole time.
FIRST_STEP = 1e-6
#: Steps are kept short enough not to jump over a brief load.
FEWEST_STEPS = 64
#: The pace is judged after each stretch of this many steps.
STRETCH = 500
#: Steps may lengthen later, so a pace is hopeless only if it misses the limit by this factor.
PATIENCE = 10


def integrate(
    rates: Callable[[float, NDArray], NDArray], start: NDArray, ode: ODE
) -> tuple[NDArray, float]:
    """Follow coefficients of shape (states, terms) from t = 0.

    Returns
    -------
    history : ndarray
        Of shape (states, terms, times). At the times that were not reached, each state is certain,
        at its initial mean.
    reached : float
        The last of ``ode.times``, or else the time of divergence.
    """
    from scipy.integrate import BDF, RK45, OdeSolver

    times = np.array(ode.times)
    end = float(times[-1])
    history = np.zeros((*start.shape, len(times)))
    if not _is_sound(start):
        return history, 0.0
    history[:, 0] = start[:, :1]
    history[..., times == 0] = start[..., None]
    if end == 0:
        return history, end

    def flat_rates(t: float, flat: NDArray) -> NDArray:
        # A Runge-Kutta step that meets NaN is tried again, shorter. An implicit one would raise.
        slope = rates(t, flat.reshape(start.shape)).ravel() if _is_sound(flat) else flat * np.nan
        if ode.stiff and not np.isfinite(slope).all():
            raise FloatingPointError
        return slope

    def begin(t: float, peak: NDArray) -> OdeSolver:
        steps = {"first_step": min(FIRST_STEP * end, end - t), "max_step": end / FEWEST_STEPS}
        errors = {"rtol": TOLERANCE, "atol": _absolute_tolerance(peak, start.shape[1])}
        method = BDF if ode.stiff and peak.any() else RK45
        return method(flat_rates, t, start.ravel(), end, **steps, **errors)

    peak, reached, mark = np.abs(start).max(axis=1), 0.0, 0.0
    with contextlib.suppress(FloatingPointError, OverflowError):
        solver = begin(0.0, peak)
        for step in range(1, ode.max_steps + 1):
            solver.step()
            if solver.status == "failed" or not _is_sound(solver.y):
                break
            resting = not peak.any()
            peak = np.maximum(peak, np.abs(solver.y).reshape(start.shape).max(axis=1))
            if resting and peak.any():
                # The load that ended the rest gives a size, and the step is taken again.
                load = np.abs(flat_rates(solver.t, start.ravel())).reshape(start.shape).max(axis=1)
                peak = FIRST_STEP * (end * load if load.any() else peak)
                if not _is_sound(peak):
                    break
                solver = begin(reached, peak)
                continue
            solver.atol = _absolute_tolerance(peak, start.shape[1])
            passed = (times > reached) & (times <= solver.t)
            if passed.any():
                history[..., passed] = solver.dense_output()(times[passed]).reshape(
                    *start.shape, -1
                )
            reached = float(solver.t)
            if solver.status == "finished":
                break
            if step % STRETCH == 0:
                if (reached - mark) * PATIENCE * ode.max_steps < (end - reached) * STRETCH:
                    break
                mark = reached
    return history, reached


def _is_sound(coefficients: NDArray) -> bool:
    return bool(np.abs(coefficients).max() < LARGEST_COEFFICIENT)


def _absolute_tolerance(peak: NDArray, terms: int) -> NDArray:
    """Each coefficient is judged against the size of its state, whatever the units."""
    # A system at rest has no size yet, and any step will do.
    least = SMALLEST_SHARE * peak.max() or LARGEST_COEFFICIENT
    return np.repeat(TOLERANCE * np.maximum(peak, least), terms)
