"""Choosing among noisy designs, and improving the choice, by a local fit."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..failure_walls import failure_walls
from ..merit import Merit
from ..trials import ROUNDING, Trial, Trials
from .local_fit import LocalFit, fit_locally

REFITS = 3
PROJECTIONS = 4
MAX_MISSES = 4
FAILURES_PER_VARIABLE = 6
FIRST_RADIUS = 1.0
# A step is tried if the fit promises this many errors of gain.
WORTHWHILE = 0.25


@dataclass(frozen=True)
class Choice:
    """The best trial, and the fit by which it was judged, if one was needed."""

    trial: Trial
    fit: LocalFit | None

    def smooth(self, trial: Trial) -> Trial:
        """Return a trial with as much of its noise removed as the fit can."""
        return trial if self.fit is None else self.fit.smoothed.get(trial, trial)


def choose(trials: Trials, merit: Merit, steps: np.ndarray, near: Trial | None = None) -> Choice:
    """Pick the best design by smoothed values, since the lowest raw value is partly luck."""
    candidates = trials.successful
    choice = Choice(near or _best(candidates, candidates, merit), None)
    if not choice.trial.errors.any():
        choice = Choice(_best(candidates, candidates, merit), None)
    for _ in range(REFITS if choice.trial.errors.any() else 0):
        fit = fit_locally(candidates, choice.trial, steps)
        smoothed = [fit.smoothed.get(trial, trial) for trial in candidates]
        choice = Choice(_best(candidates, smoothed, merit), fit)
        if np.all(np.abs(choice.trial.point - fit.center.point) <= steps / 2):
            break
    return choice


def _best(candidates: list[Trial], smoothed: list[Trial], merit: Merit) -> Trial:
    values = np.array([trial.values for trial in smoothed])
    standard_errors = np.array([trial.errors for trial in smoothed])
    feasible = merit.feasible(values, np.array([trial.errors for trial in candidates]))
    if feasible.any():
        scores = np.where(
            feasible, merit.penalized(values) + merit.noise(values, standard_errors), np.inf
        )
    else:
        scores = merit.violation(values)
    return candidates[int(np.argmin(scores))]


def refine(trials: Trials, merit: Merit, steps: np.ndarray, choice: Choice) -> Choice:
    """Take trust-region steps on the fit, for as long as they promise a gain and keep it."""
    radius, share, misses, failures = FIRST_RADIUS, 1.0, 0, 0
    for _ in range(10 * (len(steps) + 1)):
        best, fit = choice.trial, choice.fit
        if fit is None or fit.center is not best or share < 1:
            fit = fit_locally(trials.successful, best, steps, share)
        move = _solve(trials, merit, fit, radius, nearest=False)
        predicted = fit.constants + fit.changes(move)
        promised = merit.penalized(fit.constants) - merit.penalized(predicted)
        noise = merit.noise(predicted, best.errors) + ROUNDING * abs(best.values[0])
        mends = merit.feasible(predicted, best.errors) > merit.feasible(fit.constants, best.errors)
        if promised <= WORTHWHILE * noise and not mends:
            break
        known = set(trials.successful)
        if trial := trials.at(best.point + move * steps):
            restore_feasibility(trials, merit, steps, trial)
        elif failures < FAILURES_PER_VARIABLE * len(steps):
            # The failure has moved the walls, which is worth another try at the same radius.
            failures += 1
            if len(failure_walls(trials, best.point, radius * steps)):
                continue
        choice = choose(trials, merit, steps, best)
        length = float(np.abs(move).max())
        if choice.trial in known:
            radius, share, misses = length / 2, share / 2, misses + 1
            if misses == MAX_MISSES or radius == 0:
                break
        else:
            radius, misses = max(radius, 2 * length), 0
    return choice


def restore_feasibility(trials: Trials, merit: Merit, steps: np.ndarray, trial: Trial) -> None:
    """Step from a design to the nearest one that the fit calls feasible, until it is."""
    for _ in range(PROJECTIONS):
        if merit.feasible(trial.values, 2 * trial.errors):
            return
        fit = fit_locally(trials.successful, trial, steps)
        move = _solve(trials, merit, fit, FIRST_RADIUS, nearest=True)
        moved = trials.at(trial.point + move * steps)
        if moved is None or merit.violation(moved.values) > merit.violation(trial.values) / 2:
            return
        trial = moved


def _solve(
    trials: Trials, merit: Merit, fit: LocalFit, radius: float, *, nearest: bool
) -> np.ndarray:
    """The best move within the radius by the fit, or the shortest move that is feasible."""
    lower = np.maximum((trials.lower - fit.center.point) / fit.steps / radius, -1.0)
    upper = np.minimum((trials.upper - fit.center.point) / fit.steps / radius, 1.0)
    spans = radius * np.abs(fit.gradients).sum(axis=1)
    spans += radius**2 * np.abs(fit.hessians).sum(axis=(1, 2))
    units = np.where(spans > 0, spans, 1.0)

    def objective(move: np.ndarray) -> tuple[float, np.ndarray]:
        if nearest:
            return move @ move / 2, move
        move = radius * move
        return fit.changes(move)[0] / units[0], radius * fit.jacobian(move)[0] / units[0]

    def constraint(kind: str, rows: np.ndarray, limits: np.ndarray, sign: int) -> dict[str, object]:
        room, scale = (fit.constants - limits)[rows], sign * units[rows]
        return {
            "type": kind,
            "fun": lambda move: (room + fit.changes(radius * move)[rows]) / scale,
            "jac": lambda move: radius * fit.jacobian(radius * move)[rows] / scale[:, None],
        }

    equal = merit.lower == merit.upper
    in_reach = (merit.excess(fit.constants) >= -spans) & (spans > 0)
    kinds = [
        ("eq", in_reach & equal, merit.lower, 1),
        ("ineq", in_reach & ~equal & np.isfinite(merit.lower), merit.lower, 1),
        ("ineq", in_reach & ~equal & np.isfinite(merit.upper), merit.upper, -1),
    ]
    constraints = [constraint(*kind) for kind in kinds if kind[1].any()]
    walls = failure_walls(trials, fit.center.point, radius * fit.steps)
    if len(walls):
        constraints.append(
            {"type": "ineq", "fun": lambda move: 1 - walls @ move, "jac": lambda _: -walls}
        )
    with warnings.catch_warnings():
        # SLSQP warns whenever it oversteps a bound by a rounding error.
        warnings.simplefilter("ignore", RuntimeWarning)
        solution = optimize.minimize(
            objective,
            np.zeros(len(lower)),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(lower, upper),
            constraints=constraints,
            options={"ftol": 1e-13, "maxiter": 60},
        )
    return radius * np.clip(np.nan_to_num(solution.x), lower, upper)
