"""Optimization on a cheap model that batches of samples correct (Alexandrov et al. 1998).

A cycle solves the corrected model from an *anchor*, and takes a batch where it ends. The cheap
model is refined when that batch contradicts it, until the batch itself is the cheaper way. The
batch grows only as the gains shrink towards the *regret*, which is what its noise is expected to
lose (Byrd et al. 2012).
"""

import contextlib
import functools
import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..merit import Limits
from ..minimize import FEASIBLE_ERRORS, PredictedOptimum, Search
from ..problem import Problem, Response, Status
from ..trials import ROUNDING, RUNAWAY, OutOfEvaluations, Trials
from .anchors import Anchor, Anchors, OutOfBudget
from .kinks import Kinks
from .quasi_newton import Secants
from .sampled_model import Accuracy, SampledModel, Source
from .sqp import SQP, Ending, Iterate, Subproblem, within
from .trust import LOSS, Cycle, Trust

EVALUATIONS, EVALUATIONS_PER_VARIABLE = 500, 10
#: The shares of the tolerance that a high regret may take, the inner solver, and the cheap model.
SETTLED, PRECISION, MISSED = 0.8, 0.2, 0.4
#: A cycle that has converged is expected to leave this share of its gain to the next.
CONTRACTION = 0.02
#: The error that a limit may have, and how far inside it the search aims besides, in tolerances.
LIMIT_ERROR, CAUTION = 0.6, 0.1
#: A check forgives a violation of this share of the tolerance, however small its own error.
FORGIVEN = 0.5
#: Without noise, the tolerance is this share of a response's change over a unit step.
EXACT = 1e-6
#: The fewest runs in any batch but the first, and the factors by which a batch grows.
SECOND_BATCH, LEAST_GROWTH, MOST_GROWTH = 8, 1.5, 2.0
#: A batch of this size is taken to show half its regret, as its prior is chosen on the same runs.
UNSURE_BATCH = 12
#: Before it ends, a search tries steps that take the untried directions to be so much flatter.
FLATTER = 1e3, 30.0
#: If those promise nothing, it takes the first of these that does, for badly scaled variables.
FLATTEST = 1e5, 1e7, 1e9
#: The cycles that may gain nothing, before the search gives up.
MOST_STALLS = 6


class InnerSolver(Protocol):
    """What solves the subproblems in place of SQP, which it keeps informed."""

    #: The evaluations of its first cycle.
    evaluations: int

    def solve(
        self, sqp: SQP, problem: Subproblem, start: Iterate, most: int
    ) -> tuple[Iterate, Ending]:
        """The best point after at most so many evaluations."""


class OwnSolver:
    """SQP itself. It loses nothing when it is interrupted, so its first cycle is short."""

    evaluations = 8
    solve = staticmethod(SQP.solve)


class ModelManagement(Search):
    """A search that evaluates its problem in checks alone, and otherwise asks its model."""

    shares_budget = True
    #: The design with the latest batch, and the best one that has been found from there.
    _anchor: Anchor
    _best: Iterate

    def __init__(
        self, problem: Problem, model: SampledModel, most: int | None, solver: InnerSolver | None
    ) -> None:
        size = int(np.count_nonzero(problem.lower < problem.upper))
        super().__init__(Trials(problem, most or EVALUATIONS + EVALUATIONS_PER_VARIABLE * size))
        self._model, self._solver = model, solver or OwnSolver()
        self._anchors, self.status = Anchors(self.trials, model, self.steps), Status.MODEL_FAILED
        self._caution, self._stalls, self._tolerances = CAUTION, 0.0, self.limits.slack
        self._path: list[np.ndarray] = []
        self._kinks = Kinks(self.trials, model, self.steps)

    def start(self, point: np.ndarray) -> bool:
        try:
            anchor = self._anchors.at(point / self._anchors.units)
        except (OutOfBudget, OutOfEvaluations) as error:
            self.status = self.status if self.trials.failed else _status_of(error)
            raise OutOfEvaluations from None
        if anchor:
            self._move_to(anchor)
            self._sqp, self._first_slope = (
                SQP(anchor.iterate),
                np.linalg.norm(self._best.jacobian[0]),
            )
            self._trust = Trust(anchor.iterate, anchor.replicates, self._solver.evaluations)
        return anchor is not None

    def converge(self) -> Status:
        try:
            while (status := self._cycle()) is None:
                if self._stalls > MOST_STALLS:
                    if not self._forget_low_fidelity():
                        return Status.STALLED
                    first = self._anchor.iterate, self._anchor.replicates
                    self._stalls, self._trust = 0.0, Trust(*first, self._solver.evaluations)
        except (OutOfBudget, OutOfEvaluations) as error:
            return _status_of(error)
        return status

    def predict(self) -> PredictedOptimum:
        best, anchors = self._best, self._anchors
        errors, self._tolerances = accuracy = anchors.accuracy(best.point)
        problem = self._subproblem("slopes", accuracy)
        self._best = best = self._sqp.restored(problem, best, self.limits.slack + self._tolerances)
        return PredictedOptimum(best.point * anchors.units, best.values, errors)

    def resume(self, predicted: PredictedOptimum, checked: Response | None, last: bool) -> bool:
        model = self._model
        last = last or self.trials.remaining <= 3 or model.left() < 3 * model.costs()[0]
        if checked is None:
            if not last:
                self.status = self.converge() if self._retreat() else Status.MODEL_FAILED
            return not last and self.status is not Status.MODEL_FAILED
        contradicted, surprised = self.contradicts(predicted, checked, self._tolerances)
        is_off = contradicted or surprised or self._is_loose(checked)
        if self.status is not Status.SUCCESS or not is_off:
            return False
        if last:
            self.status = Status.CONTRADICTED if contradicted else self.status
            return False
        self._caution += CAUTION * surprised
        try:
            self.status = self._reconcile(checked, contradicted) or self.converge()
        except (OutOfBudget, OutOfEvaluations) as error:
            self.status = _status_of(error)
        return True

    def fault(self, checked: Response | None) -> Status | None:
        if checked is not None:
            least = FORGIVEN * self._tolerances / FEASIBLE_ERRORS
            checked = replace(checked, errors=np.maximum(checked.errors, least))
        return super().fault(checked)

    def _cycle(self, head_start: np.ndarray | None = None) -> Status | None:
        """Solve from the anchor, and take the next one. Gives a status once the search is over."""
        sqp, model, start = self._sqp, self._model, self._anchor.iterate
        batch_cost, cheap_cost = model.costs()
        source: Source = "batch" if 2 * cheap_cost > batch_cost else "points"
        if (problem := self._corrected(source)) is None:
            model.refine()
            return self._renew()
        left = min(model.left() - batch_cost * (source == "points"), 1e18)
        most = min(self._trust.evaluations, int(left / min(batch_cost, cheap_cost)))
        horizon = RUNAWAY * np.fmax(abs(self.trials.start), 1) / self._anchors.units
        radius = self._trust.radius if source == "points" else math.inf
        region = within(problem, start.point, np.minimum(radius, 2 * horizon))
        before, most = self.trials.count, max(min(most, self.trials.remaining - 2), 1)
        first = None if head_start is None else problem.evaluate(head_start)
        end, ending = self._solver.solve(sqp, region, first or start, most)
        self._best, was_cheap = end, (self.trials.count - before) * cheap_cost < batch_cost
        self._anchors.return_to(end.point, source)
        if np.any(abs(end.point) > horizon):
            model.give_up()
            return Status.UNBOUNDED
        if source == "batch" and end is not start and (found := self._anchors.at(end.point, True)):
            self._move_to(found)
        accuracy = self._anchors.accuracy(end.point)
        problem = replace(problem, tolerances=self._allowed(accuracy))
        solved = ending is not Ending.UNFINISHED and sqp.is_solved(problem, end)
        tolerance, regret = (
            sqp.tolerance(problem),
            sqp.regret(problem, end, self._anchor.replicates),
        )
        gain = abs(sqp.multipliers @ (start.values - end.values))
        growth = self._growth(end, accuracy, regret / (SETTLED * tolerance))
        if solved and growth <= 1 and self._is_near(problem, end, gain, accuracy):
            if self._forget_low_fidelity():
                return self._cycle(end.point)
            if (found_flat := self._along_flat(problem, end, source)) is None:
                return self._along_ridge(problem, end, source)
            end, solved, self._stalls = found_flat, False, self._stalls + (found_flat is end) / 2
        if solved and growth > 1 and (source == "batch" or gain <= max(2 * regret, tolerance)):
            if model.grow(min(growth, MOST_GROWTH)):
                return self._renew()
            if regret > tolerance:
                return Status.BUDGET_SPENT if model.left() < batch_cost else Status.NOISY
            # The check can mend a limit that is not sharp.
            if model.shortfall() <= 1:
                if self._forget_low_fidelity():
                    return self._cycle(end.point)
                return self._along_ridge(problem, end, source)
            raise OutOfBudget
        if ending is Ending.STALLED and not solved:
            self._stalls += gain <= tolerance
            model.grow(MOST_GROWTH) if source == "batch" else model.refine()
        else:
            wanted = regret / max(SETTLED * tolerance, gain * (CONTRACTION if solved else LOSS))
            model.grow(min(max(wanted, growth * solved, SECOND_BATCH / model.batch()), MOST_GROWTH))
        if source == "points" and end is not start:
            return self._advance(problem, end, was_cheap)
        self._trust.evaluations *= 1 + (ending is Ending.UNFINISHED)
        self._stalls += (gain <= PRECISION * tolerance) / 4
        if not np.array_equal(end.point, self._anchor.iterate.point):
            self._move_to(self._anchors.at(end.point, True) or self._anchor)
        return self._renew()

    def _forget_low_fidelity(self) -> bool:
        """Its curvature may hide any gain, so no search ends by it. False if none has steered."""
        if has_steered := self._model.drop_low_fidelity():
            self._sqp.secants, self._sqp.radius = Secants(), 1.0
        return has_steered

    def _corrected(self, source: Source) -> Subproblem | None:
        """The problem of a cycle, or None if the cheap model fails at the anchor."""
        sqp, anchor, start = self._sqp, self._anchor, self._anchor.iterate
        problem = self._subproblem(source, anchor.accuracy)
        sqp.adopt(sqp.propose(problem, start, 1.0))
        if source == "points":
            if (correction := self._anchors.correction(start.point)) is None:
                return None
            sizes = self._anchors.sizes(start.point)
            damping = self._trust.damping(sqp.multipliers @ correction, sizes)
            problem = replace(problem, centre=start.point, damping=damping)
        noise = LOSS * sqp.regret(problem, start, anchor.replicates) if sqp.secants else 0.0
        return replace(problem, noise=noise)

    def _advance(self, problem: Subproblem, end: Iterate, was_cheap: bool) -> Status | None:
        """Take a batch where the cheap model has led, and judge that model by it."""
        sqp, trust, before, start = self._sqp, self._trust, self._anchor, self._anchor.iterate
        move, promised = (
            end.point - start.point,
            sqp.merit(problem, start) - sqp.merit(problem, end),
        )
        length, small = float(np.abs(move).max()), PRECISION * sqp.tolerance(problem)
        anchor = self._anchors.at(end.point)
        if anchor is None or problem.strands(start, anchor.iterate, before.accuracy.errors):
            trust.forget(length / 4)
            self._stalls += promised <= small
            return self._renew()
        found, multipliers = anchor.iterate, sqp.multipliers
        misfit, pull = found.jacobian - end.jacobian, problem.damping * move
        misfit[0] -= pull
        gain = max(promised, abs(multipliers @ (start.values - end.values)) - move @ pull / 2)
        there, ahead = found._replace(values=end.values), replace(problem, centre=end.point)
        plain = replace(problem, damping=0.0)
        rise = sqp.merit(plain, found) - sqp.merit(plain, start)
        errors = np.abs(multipliers) @ np.hypot(before.accuracy.errors, anchor.accuracy.errors)
        cycle = Cycle(
            move,
            misfit,
            gain=max(gain - multipliers @ misfit @ move / 2, 0.0),
            loss=sqp.regret(ahead, there, [-misfit], length),
            noise=sqp.regret(ahead, there, before.replicates[:4] + anchor.replicates[:4], length),
            is_worse=min(rise, multipliers @ (found.values - start.values)) > 3 * errors + small,
        )
        is_cramped = length >= 0.99 * trust.radius and promised < small
        if trust.learn(cycle, multipliers, was_cheap) or is_cramped:
            self._model.refine()
        self._stalls += (promised < small) / 4
        if cycle.is_poor and cycle.is_worse:
            return self._renew()
        self._move_to(anchor)
        return None

    def _growth(self, end: Iterate, accuracy: Accuracy, for_regret: float) -> float:
        """The factor by which the batch falls short of a final one."""
        errors, allowed, model = self._anchor.accuracy.errors, accuracy.tolerances, self._model
        near = self._near_limits(end, errors) & (allowed > 0)
        for_limits = np.max(errors[near] / (LIMIT_ERROR * allowed[near]), initial=0.0)
        # Otherwise a second check is the cheaper way to find the limits.
        for_limits *= model.costs()[0] < model.check_cost()
        for_regret *= 1 + (UNSURE_BATCH / model.batch()) ** 2
        # A surrogate's error falls far faster than that of plain samples.
        factor = max(for_regret, min(for_limits, LEAST_GROWTH), model.shortfall())
        return factor if factor <= 1 else max(factor, LEAST_GROWTH)

    def _is_near(self, problem: Subproblem, end: Iterate, gain: float, accuracy: Accuracy) -> bool:
        """Whether the cheap model can be believed so far from its anchor."""
        sqp, free = self._sqp, replace(problem, damping=0.0)
        drift, missed = self._trust.forecast(end.point - self._anchor.iterate.point, gain)
        drift = np.hypot(drift, accuracy.errors)
        allowed = np.maximum(LIMIT_ERROR * problem.tolerances, self._anchor.accuracy.errors)
        held_back = (
            sqp.gain(free, end, sqp.propose(free, end, 1.0)) if np.any(problem.damping) else 0
        )
        is_sharp = (drift <= 1.5 * allowed)[self._near_limits(end, drift)].all()
        return bool(is_sharp and missed + held_back / 2 <= MISSED * sqp.tolerance(problem))

    def _near_limits(self, at: Iterate, errors: np.ndarray) -> np.ndarray:
        return self.limits.active(at.values, errors) & (np.arange(len(errors)) > 0)

    def _along_flat(self, problem: Subproblem, end: Iterate, source: Source) -> Iterate | None:
        """Where to go on from, if a direction whose curvature was only guessed holds a gain."""
        sqp, enough = self._sqp, max(self._sqp.tolerance(problem) / 2, problem.noise)
        for softenings in (FLATTER[0], *FLATTEST), FLATTER[1:]:
            proposals = (sqp.propose(problem, end, max(sqp.radius, 1.0), s) for s in softenings)
            proposal = next((p for p in proposals if sqp.gain(problem, end, p) > enough), None)
            if proposal is None:
                break
            point = np.clip(end.point + proposal.move, problem.lower, problem.upper)
            if trial := problem.evaluate(point):
                sqp.learn(end, trial)
                if sqp.multipliers @ (end.values - trial.values) > enough:
                    return trial
            self._anchors.return_to(end.point, source)
            if not sqp.is_solved(problem, end):
                return end
        return None

    def _along_ridge(self, problem: Subproblem, end: Iterate, source: Source) -> Status:
        """If the gradients have jumped, test a claim of success for a kink, and follow it."""
        anchors, sqp = self._anchors, self._sqp
        if not sqp.secants.spans_kink():
            return Status.SUCCESS
        try:
            ridge = self._kinks.follow(end.point * anchors.units, problem, sqp, source)
        finally:
            anchors.return_to(end.point, source)
        if ridge is None:
            return Status.SUCCESS
        if ridge.gain > PRECISION:
            if (anchor := anchors.at(ridge.point / anchors.units)) is None:
                anchors.return_to(end.point, source)
                return Status.STALLED
            self._move_to(anchor)
        return ridge.status

    def _is_loose(self, checked: Response) -> bool:
        """Whether a check shows that the limits were aimed too far inside."""
        multipliers = np.abs(self._sqp.multipliers)
        room = np.maximum(-self.limits.excess(checked.values) - checked.errors, 0)[1:]
        worths = multipliers * (self._tolerances + self.limits.slack)
        return bool(multipliers[1:] @ room > FORGIVEN * np.hypot(worths[0], worths[1:].sum()))

    def _reconcile(self, checked: Response, contradicted: bool) -> Status | None:
        """Learn from a check. A batch that it has contradicted first grows until they agree.

        One that misses a part of the values, such as a rare loss, misses its gradient too.
        """
        while contradicted and self._model.grow(MOST_GROWTH):
            if not (anchor := self._anchors.at(self._best.point)):
                return self._renew()
            self._move_to(anchor)
            found = PredictedOptimum(self._best.point, self._best.values, anchor.accuracy.errors)
            contradicted, _ = self.contradicts(found, checked, self._tolerances)
        self._model.believe_check()
        return self._renew()

    def _retreat(self) -> bool:
        """Go back to an earlier anchor, since the latest design has failed. False if none runs."""
        failed = self._best.point
        with contextlib.suppress(OutOfBudget, OutOfEvaluations):
            while self._path:
                point = self._path.pop()
                if (point != failed).any() and (anchor := self._anchors.at(point)):
                    self._move_to(anchor)
                    self._trust.forget(float(np.abs(failed - point).max()) / 2)
                    self._stalls += 1
                    return True
        return False

    def _renew(self) -> Status | None:
        """Stay at the anchor, with any runs that its batch now lacks."""
        self._best = self._anchor.iterate
        if anchor := self._anchors.at(self._best.point, again=True):
            self._move_to(anchor)
        return None if anchor or self._retreat() else Status.MODEL_FAILED

    def _move_to(self, anchor: Anchor) -> None:
        self._anchor, self._best = anchor, (best := anchor.iterate)
        self._path.append(best.point)
        slack = EXACT * np.linalg.norm(best.jacobian, axis=1) + 100 * ROUNDING * np.abs(best.values)
        self.limits = replace(self.limits, slack=np.maximum(slack, np.finfo(float).tiny))

    def _allowed(self, accuracy: Accuracy) -> np.ndarray:
        """The tolerances. An exact objective's shrinks with its value and its slope."""
        allowed, first = accuracy.tolerances + self.limits.slack, self._first_slope
        size = abs(self._best.values[0]) + np.linalg.norm(self._best.jacobian[0])
        allowed[0] = max(allowed[0], EXACT * np.clip(size, EXACT * first, first))
        return allowed

    def _subproblem(self, source: Source, accuracy: Accuracy) -> Subproblem:
        (errors, tolerances), anchors = accuracy, self._anchors
        margins = self._caution * tolerances + np.minimum(errors, tolerances)
        limits = Limits(self.limits.lower, self.limits.upper).backed_off(margins)
        evaluate, allowed = functools.partial(anchors.evaluate, source), self._allowed(accuracy)
        return Subproblem(evaluate, anchors.lower, anchors.upper, limits, allowed, PRECISION)


def _status_of(error: Exception) -> Status:
    return Status.BUDGET_SPENT if isinstance(error, OutOfBudget) else Status.MAX_EVALUATIONS
