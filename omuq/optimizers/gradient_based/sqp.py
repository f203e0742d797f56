"""Sequential quadratic programming in a trust region (Nocedal and Wright 2006, 18.5).

It keeps its Hessian and its multipliers from one problem to the next, so a problem that has been
corrected a little takes only a few more steps.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..merit import Limits
from .quadratic_program import solve_quadratic
from .quasi_newton import Secants

#: A violation costs this many times its multiplier.
PENALTY = 1.5
#: If the limits are out of a step's reach, it goes this share of the way that it could.
TOWARDS_LIMITS = 0.8
#: A step is held against the worst of so many earlier ones, as one along a curved limit must be.
REMEMBERED = 3
#: A quasi-Newton step understates the gain that is left. So it must promise under the first share
#: of the precision twice in a row, or under the second once.
SLOWLY, AT_ONCE = 0.1, 0.005
#: A limit is met within this share of its tolerance, or of its change over a unit step.
MET, MET_EXACTLY = 0.1, 1e-4
#: The radius, in units of the variables, under which no step is tried.
SMALLEST_RADIUS = 1e-8
#: A violation is on a plateau if its slope would take so many such steps to undo a step's rise.
PLATEAU = 10.0


class Iterate(NamedTuple):
    """The objective and the constraints at a point, and their derivatives, one row each."""

    point: np.ndarray
    values: np.ndarray
    jacobian: np.ndarray


@dataclass(frozen=True)
class Subproblem:
    """A deterministic problem in scaled variables. ``evaluate`` gives None where it fails."""

    evaluate: Callable[[np.ndarray], Iterate | None]
    lower: np.ndarray
    upper: np.ndarray
    limits: Limits
    #: The error that each response may have.
    tolerances: np.ndarray
    #: The gain that may be left: this share of the tolerance, or else the noise.
    precision: float
    noise: float = 0.0
    #: A curvature in each variable, about a centre, that is added to the objective.
    centre: np.ndarray | float = 0.0
    damping: np.ndarray | float = 0.0

    def violations(self, values: np.ndarray) -> np.ndarray:
        """How far each response is beyond its limits, or 0."""
        return np.maximum(np.maximum(self.limits.lower - values, values - self.limits.upper), 0)

    def strands(self, before: Iterate, after: Iterate, errors: np.ndarray | float = 0.0) -> bool:
        """Whether a step ends on a plateau beyond a limit, as where a probability is 1."""
        rise = self.violations(after.values) - self.violations(before.values)
        back = np.abs(after.jacobian).sum(axis=1) * np.abs(after.point - before.point).max()
        return bool((rise > PLATEAU * back + self.tolerances + 3 * errors).any())


class Proposal(NamedTuple):
    """The best move by the quadratic model. The objective's multiplier is 1."""

    move: np.ndarray
    multipliers: np.ndarray
    #: The change of each response, with the Lagrangian's curvature in the objective's.
    changes: np.ndarray


class Ending(enum.Enum):
    """Why a solver has returned."""

    CONVERGED = enum.auto()
    UNFINISHED = enum.auto()
    STALLED = enum.auto()


class SQP:
    """Solves subproblems that have the same variables and responses.

    Attributes
    ----------
    multipliers : ndarray, shape (responses,)
        Those of the latest quadratic program.
    """

    def __init__(self, start: Iterate) -> None:
        self.secants, self.radius = Secants(), 1.0
        self.multipliers = self._penalties = np.eye(1, len(start.values))[0]

    def solve(self, problem: Subproblem, start: Iterate, most: int) -> tuple[Iterate, Ending]:
        """The best point after at most so many evaluations."""
        path, calm, ending = [start], 0, Ending.UNFINISHED
        self.radius = max(self.radius, 1e-3)
        for spent in range(most + 1):
            here = path[-1]
            proposal = self.adopt(self.propose(problem, here, self.radius))
            gain = self.gain(problem, here, proposal)
            share = self._share(problem, here, proposal)
            calm = calm + 1 if share <= SLOWLY else 0
            if calm > 1 or share <= AT_ONCE:
                cramped = np.abs(proposal.move).max() > 0.99 * self.radius
                if not cramped or self.is_solved(problem, here):
                    return here, Ending.CONVERGED
                if self.radius < 1e-2 and len(path) <= spent:
                    return here, Ending.STALLED
            if self.radius < SMALLEST_RADIUS or spent == most:
                ending = ending if spent == most else Ending.STALLED
                break
            point = np.clip(here.point + proposal.move, problem.lower, problem.upper)
            if self._judge(problem, path, trial := problem.evaluate(point), proposal.move, gain):
                assert trial is not None
                path.append(trial)
        return min(path[-REMEMBERED:], key=lambda each: self.merit(problem, each)), ending

    def propose(
        self, problem: Subproblem, here: Iterate, radius: float, softening: float = 1.0
    ) -> Proposal:
        """Solve the quadratic model within a radius."""
        gradient, values, jacobian = here.jacobian[0], here.values[1:], here.jacobian[1:]
        box = problem.lower - here.point, problem.upper - here.point
        box = np.maximum(box[0], -radius), np.minimum(box[1], radius)
        # Until a curvature is known, the steepest variable goes a whole unit, or the whole radius.
        first = np.abs(gradient).max() or np.abs(jacobian).max(initial=0) or 1.0
        hessian = self.secants.hessian(first / max(self.radius, 1.0), len(gradient), softening)
        hessian = replace(hessian, diagonal=hessian.diagonal + problem.damping)
        gradient = gradient + problem.damping * (here.point - problem.centre)
        lower, upper = problem.limits.lower[1:] - values, problem.limits.upper[1:] - values
        # A violation whose change would be lost in its rounding cannot steer.
        is_lost = np.abs(jacobian).sum(axis=1) < np.finfo(float).eps * np.maximum(lower, -upper)
        lower[is_lost], upper[is_lost] = -np.inf, np.inf
        move, multipliers = solve_quadratic(gradient, hessian, jacobian, (lower, upper), box)
        reached = jacobian @ move
        missed = np.maximum(lower - reached, reached - upper)
        if (missed > 1e-7 * radius * np.linalg.norm(jacobian, axis=1)).any():
            # Otherwise the multipliers would be the arbitrary price of a violation.
            reached *= TOWARDS_LIMITS
            eased = np.minimum(lower, reached), np.maximum(upper, reached)
            move, multipliers = solve_quadratic(gradient, hessian, jacobian, eased, box)
        changes = here.jacobian @ move
        changes[0] = move @ (gradient + hessian @ move / 2)
        return Proposal(move, np.r_[1.0, multipliers], changes)

    def adopt(self, proposal: Proposal) -> Proposal:
        """Take its multipliers, and let the penalties follow them (Powell 1978)."""
        self.multipliers = proposal.multipliers
        least = PENALTY * np.abs(self.multipliers)
        self._penalties = np.maximum(least, (self._penalties + least) / 2)
        return proposal

    def learn(self, before: Iterate, after: Iterate) -> None:
        """Take the curvature between two points."""
        change = self.multipliers @ (after.jacobian - before.jacobian)
        self.secants.add(after.point - before.point, change)

    def merit(self, problem: Subproblem, at: Iterate) -> float:
        """The objective, with the damping and the penalties of the violations."""
        damped = np.sum(problem.damping * np.square(at.point - problem.centre)) / 2
        return float(at.values[0] + damped + self._penalties @ problem.violations(at.values))

    def gain(self, problem: Subproblem, here: Iterate, proposal: Proposal) -> float:
        """That which the model promises."""
        before, after = map(problem.violations, (here.values, here.values + proposal.changes))
        return float(self._penalties @ (before - after) - proposal.changes[0])

    def tolerance(self, problem: Subproblem) -> float:
        """What the tolerances of the objective and the active constraints are worth together."""
        return float(np.hypot.reduce(self.multipliers * problem.tolerances))

    def is_solved(self, problem: Subproblem, here: Iterate, strictly: bool = False) -> bool:
        """Whether even a long step promises less than the precision, or a small share of it."""
        proposal = self.propose(problem, here, max(self.radius, 1.0))
        return self._share(problem, here, proposal) <= (SLOWLY if strictly else 1)

    def regret(
        self, problem: Subproblem, here: Iterate, errors: list[np.ndarray], radius: float = 1.0
    ) -> float:
        """The loss from steering by a Jacobian that is off by one of these errors: a high one."""
        losses = []
        best = self.propose(problem, here, radius)
        for error in errors:
            tilt, jacobian = best.multipliers @ error, here.jacobian.copy()
            jacobian[0] += tilt
            other = self.propose(problem, here._replace(jacobian=jacobian), radius)
            losses.append(other.changes[0] - tilt @ other.move - best.changes[0])
        return max(float(np.mean(losses) + np.std(losses)), 0.0)

    def restored(self, problem: Subproblem, here: Iterate, slack: np.ndarray) -> Iterate:
        """The nearest point that meets the limits within a slack, by a few Newton steps."""
        for _ in range(5):
            if not (violations := problem.violations(here.values) / slack).max() > 0.1:
                break
            level = here._replace(jacobian=here.jacobian * (np.arange(len(slack)) > 0)[:, None])
            point = here.point + self.propose(problem, level, 1.0).move
            found = problem.evaluate(np.clip(point, problem.lower, problem.upper))
            if not found or (problem.violations(found.values) / slack).max() > violations.max() / 2:
                break
            here = found
        return here

    def _share(self, problem: Subproblem, here: Iterate, proposal: Proposal) -> float:
        """The promised gain over the precision. Infinite while a violation can be lessened."""
        slopes = np.linalg.norm(here.jacobian, axis=1)
        allowed = np.maximum(MET * problem.tolerances, MET_EXACTLY * slopes)
        before, after = (
            (np.maximum(problem.violations(values) - allowed, 0) / allowed).sum()
            for values in (here.values, here.values + proposal.changes)
        )
        # On a plateau, all that a step can promise is a small share of the violation.
        is_steep = np.abs(proposal.changes) > slopes / 10
        lessens = problem.violations(here.values + proposal.changes) < problem.violations(
            here.values
        )
        is_far = problem.violations(here.values) > np.maximum(1e3 * slopes, problem.tolerances)
        if after < 0.999 * before or (is_steep & lessens & is_far).any():
            return np.inf
        precision = max(problem.precision * self.tolerance(problem), problem.noise)
        return self.gain(problem, here, proposal) / precision

    def _judge(
        self,
        problem: Subproblem,
        path: list[Iterate],
        trial: Iterate | None,
        move: np.ndarray,
        promised: float,
    ) -> bool:
        """Whether to go on from a trial. The Hessian and the radius learn from it either way."""
        length = float(np.abs(move).max())
        if trial is None or problem.strands(path[-1], trial):
            self.radius = length / 4
            return False
        self.learn(path[-1], trial)
        *merits, found = (self.merit(problem, each) for each in [*path[-REMEMBERED:], trial])
        gain, is_taken = merits[-1] - found, max(merits) - found > 0.01 * abs(promised)
        # Curved limits spoil the merit of a good step, and leave its Lagrangian alone.
        is_sound = gain > 0 or self.multipliers @ (path[-1].values - trial.values) > 0
        if not (is_taken and is_sound):
            self.radius = length * float(np.clip(promised / (2 * (promised - gain) or 1), 0.2, 0.5))
        elif gain > promised / 2:
            self.radius = max(self.radius, 2 * length)
        return is_taken and is_sound


def within(problem: Subproblem, centre: np.ndarray, radius: np.ndarray | float) -> Subproblem:
    """The problem in a box about a point."""
    lower, upper = centre - radius, centre + radius
    return replace(
        problem, lower=np.maximum(problem.lower, lower), upper=np.minimum(problem.upper, upper)
    )
