"""Measuring noise that a model has but does not report."""

from __future__ import annotations

import numpy as np

from .trials import ROUNDING, Trial, Trials

# Over this share of a step, a smooth response is a straight line.
SPACING = 1e-6
PROBES = 7
# A bend under this share of the rise between two probes is curvature, not noise.
SMOOTH_BEND = 1e-2
# Measurements within this factor of each other are taken to be of the same noise.
AGREEMENT = 2.5


def seems_rough(trials: Trials, center: Trial, steps: np.ndarray) -> bool:
    """Tell from two designs very near one whether its responses may be noisy."""
    probes = _probe(trials, center, steps, 2)
    if probes is None:
        return False
    rise = probes[0] - center.values
    bend = probes[1] - probes[0] - rise
    return bool(np.any(np.abs(bend) > SMOOTH_BEND * np.abs(rise) + _rounding(center)))


def measure_roughness(trials: Trials, center: Trial, steps: np.ndarray) -> None:
    """Take the scatter of designs very near one as the noise of every trial that reports none."""
    # The center is left out, as it may sit on a kink or a jump.
    probes = _probe(trials, center, steps, PROBES)
    if probes is None:
        return
    line = np.vander(np.arange(PROBES, dtype=float), 2)
    changes = probes - probes[0]
    residuals = changes - line @ np.linalg.lstsq(line, changes)[0]
    scatter = np.hypot.reduce(residuals, axis=0) / np.sqrt(PROBES - 2)
    scatter[scatter <= _rounding(center)] = 0.0
    before = trials.roughness
    agree = (scatter < AGREEMENT * before) & (before < AGREEMENT * scatter)
    trials.set_roughness(np.where(agree, np.hypot(scatter, before) / np.sqrt(2), scatter))


def _rounding(center: Trial) -> np.ndarray:
    return 100 * ROUNDING * np.abs(center.values)


def _probe(trials: Trials, center: Trial, steps: np.ndarray, count: int) -> np.ndarray | None:
    """The responses at evenly spaced designs, away from the nearer bounds; None if one fails."""
    point = center.point
    spacing = np.maximum(SPACING * steps, ROUNDING * np.abs(point))
    # A power of two keeps the spacing even in spite of rounding.
    spacing = 2.0 ** np.ceil(np.log2(spacing))
    spacing *= np.where(trials.upper - point >= point - trials.lower, 1, -1)
    values = []
    for distance in range(1, count + 1):
        trial = trials.at(point + distance * spacing)
        if trial is None:
            return None
        values.append(trial.values)
    return np.array(values)
