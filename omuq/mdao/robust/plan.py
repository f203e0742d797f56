"""What becomes of each design variable and response of a finished Problem, before any run."""

from collections.abc import Callable, Collection, Mapping
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

import openmdao.api as om

from ...models.protocol import Context, default_name, suggestion
from ...statistics.base import Expression
from ...statistics.moments import Mean
from ...statistics.tails import Quantile
from .. import compat
from ..exposed import exposed
from ..wrapping.built_problem import build_problem
from ..wrapping.declarations import Declarations, Declared
from ..wrapping.inner_constraints import listed
from ..wrapping.inner_problem import finish_setup
from ..wrapping.inner_variables import free_variables, why_not_free
from .exact_comp import needed_parts
from .worst_case import at_worst

DEFAULT_RELIABILITY = 0.99


class Plan:
    """Its lists hold the Problem's own declarations.

    Attributes
    ----------
    first_stage : list
        The design variables of the robust Problem.
    start : dict
        The value of each, whole, by the name of its variable.
    carried : list
        Its responses, the objective first. The other constraints hold in each sample.
    exact : list
        Those of them that no random input can reach.
    """

    def __init__(
        self,
        build: Callable[[], om.Problem],
        random: Collection[str],
        objective: Any,
        reliability: Any,
        recourse: Any,
        in_mean: Any,
        has_intervals: bool,
    ) -> None:
        self.has_intervals = has_intervals
        self.build, self.name = build, default_name(build)
        self.problem = problem = build_problem(build, self.name, Context())
        finish_setup(problem, self.name, {}, strict=False, quiet=True)
        declared, free = Declarations(problem), free_variables(problem.model)
        self._check(declared, random, free)
        self.design, self.constraints = declared.design.values(), declared.constraints.values()
        (self.objective,) = declared.objectives.values()
        self.recourse = self._named("recourse", recourse, self.design, "design variable")
        self.first_stage = [own for own in self.design if own not in self.recourse]
        if not self.first_stage:
            raise ValueError(
                f"`recourse` names every design variable of {self.name}, so none is left to choose "
                "now. Pass ProblemModel(build, run='driver') to omuq.estimate."
            )
        if computed := [own for own in self.first_stage if own.source not in free.values()]:
            raise ValueError(
                f"the design variables {listed(computed)} are outputs of components of "
                f"{self.name}, so only its own driver can set them. Name them in `recourse`, as "
                "the states of a trajectory must be."
            )
        self.start = {v.variable: problem.get_val(v.source).copy() for v in self.first_stage}
        self.in_mean = self._named("in_mean", in_mean, self.constraints, "constraint")
        self._statistics = {self.objective: {"": _made("objective", objective, self.objective)}}
        self.asked_for = self._read_reliability(reliability) + self.in_mean
        if has_intervals:
            self._statistics = {k: at_worst(k, v) for k, v in self._statistics.items()}

        adapted = declared.downstream([own.source for own in self.recourse])
        held = [own for own in self.constraints if own.source in adapted]
        held = [own for own in held if own not in self.asked_for]
        equalities = [own for own in held if own.is_equality]
        # Recourse that the equalities use up, as in trimming, can do nothing for an inequality.
        held = equalities if _size(equalities) >= _size(self.recourse) else held
        self.carried = [self.objective, *(own for own in self.constraints if own not in held)]
        moved = adapted | declared.downstream([free[name] for name in random])
        self.exact = [
            own
            for own in self.carried
            if moved.isdisjoint(needed_parts(problem.model, declared.upstream([own.source])))
        ]
        self.upstream_of_exact = declared.upstream([own.source for own in self.exact])

    def statistics(self, response: Declared) -> dict[str, Expression]:
        """What stands for a response that moves: by the side that it bounds, or "" for all."""
        return self._statistics.get(response) or {"": Mean(response.output)}

    def _check(self, declared: Declarations, random: Collection[str], free: Any) -> None:
        for name in random:
            if name not in free:
                raise ValueError(why_not_free(self.problem.model, self.name, name, renames=False))
        if len(declared.objectives) != 1:
            raise ValueError(
                f"the Problem that {self.name} builds has {len(declared.objectives) or 'no'} "
                "objectives, and must have one. Declare it with add_objective. For statistics "
                "alone, pass ProblemModel(build) to omuq.estimate."
            )
        if not declared.design:
            raise ValueError(f"the Problem that {self.name} builds has no design variable.")
        for own in (*declared.design.values(), *declared.constraints.values()):
            if own.source not in compat.output_metadata(self.problem.model):
                raise ValueError(
                    f"{own.name!r} of {self.name} is discrete, and must be continuous."
                )

    def _read_reliability(self, reliability: Any) -> list[Declared]:
        """Make the statistics of the inequalities, and give those that the user has named."""
        inequalities = [own for own in self.constraints if not own.is_equality]
        named: dict[Declared, Any] = {}
        for pattern, level in reliability.items() if isinstance(reliability, Mapping) else ():
            found = self._named("reliability", [pattern], inequalities, "inequality constraint")
            named |= dict.fromkeys(found, level)
        default = DEFAULT_RELIABILITY if isinstance(reliability, Mapping) else reliability
        for level in (default, *named.values()):
            if not (callable(level) or (isinstance(level, Real) and 0 < float(level) < 1)):
                raise ValueError(
                    "`reliability` must be a probability strictly between 0 and 1, such as 0.99, "
                    f"or a function that makes a statistic, or a dict of these, not {level!r}."
                )
        if both := [own.name for own in self.in_mean if own in named]:
            raise ValueError(f"`in_mean` and `reliability` both name {both[0]!r}. Choose one.")
        for own in (own for own in inequalities if own not in self.in_mean):
            if callable(level := named.get(own, default)):
                self._statistics[own] = {"": _made("reliability", level, own)}
            else:
                levels = {"lower": round(1 - level, 15), "upper": level}
                self._statistics[own] = {s: Quantile(own.output, levels[s]) for s in own.sides}
        return list(named)

    def _named(
        self, option: str, patterns: Any, among: Collection[Declared], kind: str
    ) -> list[Declared]:
        patterns = [patterns] if isinstance(patterns, str) else patterns
        if not (isinstance(patterns, Collection) and all(isinstance(p, str) for p in patterns)):
            raise TypeError(f"`{option}` must hold names, not {patterns!r}.")
        found: set[Declared] = set()
        for pattern in patterns:
            matched = {own for own in among if pattern in (own.name, exposed(own.name))}
            matched = matched or {
                own
                for own in among
                if any(fnmatchcase(name, pattern) for name in (own.name, own.variable))
            }
            if not matched:
                advice = suggestion(pattern, [own.name for own in among]) if among else ""
                raise ValueError(
                    f"`{option}` names {pattern!r}, no {kind} of {self.name}. {advice}"
                )
            found |= matched
        return [own for own in among if own in found]


def _made(option: str, function: Any, response: Declared) -> Expression:
    is_function = callable(function) and not isinstance(function, Expression)
    statistic = function(response.output) if is_function else function
    if not (is_function and isinstance(statistic, Expression)):
        raise TypeError(
            f"`{option}` must make a statistic from a name, as omuq.Mean does, or "
            f"lambda y: omuq.Mean(y) + 2 * omuq.Std(y). It {'gave' if is_function else 'is'} "
            f"{statistic!r}."
        )
    return statistic


def _size(declared: Collection[Declared]) -> int:
    return sum(len(own.rows.places) for own in declared)
