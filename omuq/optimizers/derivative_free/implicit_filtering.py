"""Implicit filtering (Gilmore and Kelley 1995): quasi-Newton steps on wide differences."""

from __future__ import annotations

import numpy as np

from ..bfgs import bfgs_update
from ..stencil import Stencil, allowed_steps, measure_stencil
from ..trials import Trial, Trials
from .descent import Descent

BACKTRACKS = 4
# The longest step, in widths of the stencil.
MAX_STRIDE = 10.0
MAX_ITERATIONS = 200
# Without noise there is nothing to filter, and the scales may fall faster.
NOISY_SHRINKAGE = 0.5
EXACT_SHRINKAGE = 0.2


def implicit_filtering(descent: Descent) -> tuple[Trial, bool]:
    """Descend by projected BFGS steps, shrinking the stencil whenever it finds nothing better."""
    trials, stencil = descent.trials, descent.stencil
    steps, unit = stencil.steps, stencil.units[0]
    curvatures = 2 * np.abs(stencil.curvatures[:, 0]) / unit
    hessian = np.diag(np.maximum(curvatures, 0.1 * stencil.effects[:, 0] / unit + 1e-8))
    scale, stride = 1.0, MAX_STRIDE

    def gradient_of(stencil: Stencil) -> np.ndarray:
        return stencil.slopes[:, 0] / unit * (steps / stencil.steps)

    for _ in range(MAX_ITERATIONS):
        center, gradient = stencil.center, gradient_of(stencil)
        direction = _newton_direction(trials, center, gradient, hessian)
        longest = np.abs(direction).max()
        if longest > stride * scale:
            direction *= stride * scale / longest
        noise = center.errors[0]
        searched = _line_search(trials, center, direction * steps, gradient @ direction * unit)
        best = min([center, *searched, *stencil.neighbours], key=lambda trial: trial.values[0])
        move = (best.point - center.point) / steps
        length = np.abs(move).max()
        stride = 2 * stride if length >= 0.99 * stride * scale else MAX_STRIDE

        if best.values[0] >= center.values[0] - noise or length < scale / 2:
            scale *= NOISY_SHRINKAGE if noise > 0 else EXACT_SHRINKAGE
            recent = [center, *stencil.neighbours]
            if scale < descent.last_step or descent.lost_in_noise(recent):
                return best, True
            if noise > 0 and np.median(stencil.effects[:, 0]) < 10 * noise:
                return best, True
        stencil = measure_stencil(trials, best, allowed_steps(trials, best, scale * steps))
        change = gradient_of(stencil) - gradient
        if move @ change > np.linalg.norm(move) * noise / (unit * scale):
            hessian = bfgs_update(hessian, move, change)
    return stencil.center, False


def _newton_direction(
    trials: Trials, center: Trial, gradient: np.ndarray, hessian: np.ndarray
) -> np.ndarray:
    """The quasi-Newton step in the variables that no bound holds back."""
    held = np.where(gradient > 0, center.point <= trials.lower, center.point >= trials.upper)
    direction = np.zeros_like(gradient)
    if not held.all():
        reduced = hessian[np.ix_(~held, ~held)]
        direction[~held] = -np.linalg.lstsq(reduced, gradient[~held], rcond=None)[0]
    return direction


def _line_search(trials: Trials, center: Trial, step: np.ndarray, slope: float) -> list[Trial]:
    """Halve a step until it descends, or until what it promises is within the noise."""
    found: list[Trial] = []
    for fraction in 0.5 ** np.arange(BACKTRACKS):
        if -slope * fraction <= center.errors[0]:
            break
        if trial := trials.at(center.point + fraction * step):
            found.append(trial)
            if trial.values[0] < center.values[0]:
                break
    return found
