"""The nearest point at which some limit states all fail.

It is found by sequential quadratic programming with a line search. The first step is that of
Hasofer, Lind, Rackwitz and Fiessler, and the merit function that of Zhang and Der Kiureghian
(1995).
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from .events import FURTHEST

MOST_STEPS, MOST_HALVINGS = 30, 6
#: The error that the index may have.
PRECISION = 1e-4
#: How far beside a point a run looks for a slope along the limit, and for its curvature.
ASIDE = 0.1
#: With more variables, the search learns no curvature.
MOST_CURVED = 500

Ending = Literal["found", "beyond reach", "flat", "failing", "lost"]


class Margins(Protocol):
    """Some limit states, as functions of the scores. Each fails where it is positive."""

    def at(self, scores: NDArray, alone: bool = False) -> NDArray:
        """Their margins. ``alone`` says that no gradient will be wanted there."""

    def gradients(self, scores: NDArray) -> NDArray:
        """One row each."""


@dataclass(frozen=True, eq=False)
class Point:
    """Where a search has ended, with the limit states' tangent planes."""

    ending: Ending
    scores: NDArray
    margins: NDArray
    gradients: NDArray


def search(margins: Margins, start: NDArray, known: list[NDArray]) -> Point | None:
    """None if it is on its way to a design point that is ``known``."""
    scores, values = start, margins.at(start)
    gradients = margins.gradients(start) if np.isfinite(values).all() else values[:, None] * start
    hessian, penalty = np.eye(len(start)) if len(start) <= MOST_CURVED else None, 0.0
    for _ in range(MOST_STEPS):
        if not np.isfinite(gradients).all():
            return Point("failing", scores, values, gradients)
        norms = np.linalg.norm(gradients, axis=1)
        if not (norms.any() and (solved := nearest(scores, values, gradients, hessian))):
            is_far = norms.all() or np.linalg.norm(scores) > 0.9 * FURTHEST
            return Point("beyond reach" if is_far else "flat", scores, values, gradients)
        step, multipliers = solved
        if _is_done(scores, step):
            return Point("found", scores + step, values + gradients @ step, gradients)
        if any(
            np.linalg.norm(scores + step - other) < 0.1 * np.linalg.norm(other) for other in known
        ):
            return None
        wanted = scores + step
        # A plane that leads beyond reach is followed in stages, as it may be far from the limit.
        reach = min(FURTHEST, np.linalg.norm(scores) + FURTHEST / 2)
        length = np.linalg.norm(wanted)
        step = wanted * (reach / length if length > FURTHEST else 1) - scores
        if length > FURTHEST and np.linalg.norm(step) < 0.05 * FURTHEST:
            return Point("beyond reach", scores, values, gradients)
        penalty = np.maximum(2 * multipliers, (penalty + 2 * multipliers) / 2)
        if not (moved := _line_search(margins, scores, values, gradients, step, penalty)):
            return Point("lost", scores, values, gradients)
        step, values = moved
        scores = scores + step
        if _is_still_tangent(margins, scores, values, gradients):
            return Point("found", scores, values, gradients)
        before, gradients = gradients, margins.gradients(scores)
        if hessian is not None and np.isfinite(gradients).all():
            hessian = _updated(hessian, step, step - multipliers @ (gradients - before))
    return Point("lost", scores, values, gradients)


def nearest(
    scores: NDArray, margins: NDArray, gradients: NDArray, hessian: NDArray | None = None
) -> tuple[NDArray, NDArray] | None:
    """The step to the design point of the tangent planes, and its multipliers, if there is one.

    That is a least-distance problem (Lawson and Hanson 1974, chapter 23).
    """
    root = None if hessian is None else linalg.cholesky(hessian, lower=True)

    def solved(rows: NDArray, trans: int = 0) -> NDArray:
        return rows if root is None else linalg.solve_triangular(root, rows, trans, lower=True)

    norms = np.linalg.norm(gradients, axis=1)
    if (margins[norms == 0] <= 0).any():
        return None
    norms = np.where(norms > 0, norms, np.inf)
    normals, centre = solved(gradients.T / norms), solved(scores)
    offsets = np.maximum(centre @ normals - margins / norms, -1e6)
    size = max(offsets.max(), 1.0)
    table, goal = np.vstack([normals, offsets / size]), np.eye(1, len(scores) + 1, len(scores))[0]
    weights, distance = optimize.nnls(table, goal)
    if distance < 1e-6:
        return None
    multipliers = weights * size / distance**2
    return solved(normals @ multipliers - centre, 1), multipliers / norms


def _is_done(scores: NDArray, step: NDArray) -> bool:
    """A step along the limit changes the index only by its square."""
    radius = max(float(np.linalg.norm(scores)), 1e-300)
    return bool(
        abs(step @ scores) / radius < 10 * PRECISION and step @ step < PRECISION * min(radius, 5)
    )


def _line_search(
    margins: Margins,
    scores: NDArray,
    values: NDArray,
    gradients: NDArray,
    step: NDArray,
    penalty: NDArray,
) -> tuple[NDArray, NDArray] | None:
    def merit(point: NDArray, own: NDArray) -> float:
        return float(point @ point / 2 + penalty @ np.maximum(-own, 0))

    here = merit(scores, values)
    promised = here - merit(scores + step, values + gradients @ step)
    for share in 0.5 ** np.arange(MOST_HALVINGS + 1):
        found = margins.at(scores + share * step)
        if merit(scores + share * step, found) <= here - 1e-2 * share * promised:
            return share * step, found
        # The limit bends away from a good step (the Maratos effect), and a second leads back.
        is_near = share == 1 and np.isfinite(found).all() and scores.any()
        back = nearest(0 * step, found, gradients) if is_near else None
        if back and 0 < np.linalg.norm(back[0]) < np.linalg.norm(step):
            found = margins.at(scores + step + back[0])
            if merit(scores + step + back[0], found) <= here - 1e-2 * promised:
                return step + back[0], found
    return None


def _is_still_tangent(
    margins: Margins, scores: NDArray, values: NDArray, gradients: NDArray
) -> bool:
    """Whether a step has met the limit, and one run beside it spares a new gradient."""
    solved = nearest(scores, values, gradients)
    if not solved or np.linalg.norm(solved[0]) > PRECISION or not scores.any():
        return False
    aside = np.random.default_rng(0).standard_normal(len(scores))
    aside -= scores * (aside @ scores) / (scores @ scores)
    aside *= 0.1 * ASIDE / max(float(np.linalg.norm(aside)), 1e-9)
    missed = margins.at(scores + aside, alone=True) - values - gradients @ aside
    # A random direction shows only its share of any tilt.
    allowed = 0.1 * ASIDE * np.sqrt(PRECISION / len(scores)) * np.linalg.norm(gradients, axis=1)
    return bool((np.abs(missed) <= allowed).all())


def _updated(hessian: NDArray, step: NDArray, change: NDArray) -> NDArray:
    """By BFGS, with Powell's damping."""
    pushed = hessian @ step
    if (curvature := step @ pushed) <= 1e-12:
        return hessian
    if (seen := step @ change) < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - seen)
        change = share * change + (1 - share) * pushed
    updated = (
        hessian + np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / curvature
    )
    return updated if np.linalg.cond(updated) < 1e6 else np.eye(len(step))
