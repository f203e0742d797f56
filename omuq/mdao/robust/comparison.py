"""What robustness bought, and what it cost: three designs side by side."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openmdao.api as om

from ...estimators.request import Request
from ...estimators.results.digits import amount, with_error
from ...estimators.results.result import Result
from ...estimators.results.table import Table, elements
from ...estimators.study import Study
from ...models.failures import SampleError
from ...models.protocol import Context
from ...statistics.base import Expression
from ...statistics.bounds import UpperBound, has_bounds
from ...statistics.moments import Mean, Std
from ...statistics.probability import Probability
from .. import compat
from ..exposed import exposed
from ..plots import write_whole_report
from ..plugin import NAME
from ..wrapping.built_problem import build_problem
from ..wrapping.declarations import Declared
from ..wrapping.inner_constraints import FEASIBILITY
from ..wrapping.inner_problem import check_optimizer
from .plan import Plan
from .robust_comp import RobustComp

#: The rmse and the rtol of a chance of violation.
CHANCE = 0.002, 0.1
#: Of a design with more variables, the table shows none.
MOST_SHOWN_VARIABLES = 12
OBJECTIVE = "objective", "mean", "std"


@dataclass(frozen=True, repr=False)
class Comparison(Mapping[str, Result]):
    """The ``Result`` of ``"start"``, ``"deterministic"`` and ``"robust"``. It prints as a table.

    A result has the statistics ``"objective"``, ``"mean"`` and ``"std"``, and for each inequality
    ``"violation of <name>"``. A design at which nearly all samples fail has no result.

    Attributes
    ----------
    cost : float
        That of the three estimates.
    """

    _results: Mapping[str, Result]
    _table: Table
    cost: float

    def __getitem__(self, design: str) -> Result:
        return self._results[design]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return self._table.text()

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._table.html()}</div>'


def compare_designs(prob: om.Problem, *, budget: float = 1000) -> Comparison:
    """Estimate the start, the deterministic optimum and the robust design, on fresh runs.

    The Problem's own driver finds the deterministic optimum first. The table also goes into the
    report.

    Parameters
    ----------
    prob : om.Problem
        From ``robust_problem``, after ``run_driver``.
    budget : float
        The most runs for each design. The errors are true, whether it is enough or not.

    Returns
    -------
    Comparison

    Examples
    --------
    The bar that just holds the median load fails half the time.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> def build():
    ...     prob = om.Problem()
    ...     prob.model.add_subsystem("bar", om.ExecComp("stress = load / area"), promotes=["*"])
    ...     prob.model.add_design_var("area", lower=0.5, upper=5)
    ...     prob.model.add_objective("area", alias="weight")
    ...     prob.model.add_constraint("stress", upper=1)
    ...     return prob
    >>> inputs, driver = {"load": stats.norm(1, 0.1)}, omuq.GradientDriver()
    >>> prob = omuq.robust_problem(build, inputs, driver=driver, seed=0)
    >>> _ = prob.run_driver()
    >>> chance = omuq.compare_designs(prob, budget=200)["deterministic"]["violation of stress"]
    >>> abs(chance.value - 0.5) < 4 * chance.rmse
    True
    """
    uq = getattr(getattr(prob, "model", None), "uq", None)
    if not isinstance(uq, RobustComp):
        raise TypeError(f"compare_designs takes a Problem from omuq.robust_problem, not {prob!r}.")
    if uq.result is None:
        raise RuntimeError("there is no robust design to compare yet. Call run_driver first.")
    plan, requests = uq.side_studies.plan, _requests(uq)
    robust = {name: prob.get_val(exposed(name)).copy() for name in plan.start}

    def work(study: Study) -> tuple[dict[str, Any], dict[str, Result], float]:
        designs, results = (
            {"start": plan.start, "deterministic": _own_optimum(plan), "robust": robust},
            {},
        )
        for label, design in designs.items():
            shaped = {
                k: np.reshape(v, study.simulator.inputs[k].shape or ())[()]
                for k, v in design.items()
            }
            with contextlib.suppress(SampleError):
                results[label] = study.estimate(shaped, fresh=True).result
        return designs, results, study.total_cost

    designs, results, cost = uq.side_studies.run("comparison", requests, budget, work)
    table = Table(
        ["", *designs], [*_design_rows(designs), *_rows(plan, requests, designs, results)]
    )
    uq._study_recorder.compare(table)
    if compat.has_report(prob, NAME):
        write_whole_report(prob)
    return Comparison(results, table, cost)


def _requests(uq: RobustComp) -> list[Request]:
    assert uq._study is not None
    plan = uq.side_studies.plan
    (statistic,), output = plan.statistics(plan.objective).values(), plan.objective.output
    first, *_ = uq._study.requests
    tolerances = (
        {"rmse": first.rmse.copy(), "rtol": first.rtol} if plan.objective in uq.moving else {}
    )
    statistic = statistic if tolerances else Mean(output)
    requests = [Request("objective", statistic, **tolerances)]
    requests += [Request("mean", Mean(output)), Request("std", Std(output))]
    for own in plan.carried[1:]:
        if not own.is_equality and own.sides:
            chance = _violation(own, uq.pilot.means[own.output].shape, own in uq.moving)
            requests.append(Request(f"violation of {own.name}", chance, *CHANCE))
    if plan.has_intervals:
        return [
            r if has_bounds(s := r.statistic) else replace(r, statistic=UpperBound(s))
            for r in requests
        ]
    return requests


def _violation(constraint: Declared, shape: tuple[int, ...], moves: bool) -> Expression:
    """That any element passes any bound. What stands still may pass it as far as drivers let it."""
    scaler = constraint.meta["total_scaler"]
    slack = 0 if moves else FEASIBILITY / np.abs(np.ravel(1.0 if scaler is None else scaler))
    limits = []
    for side in constraint.sides:
        word, sign = ("above", 1) if side == "upper" else ("below", -1)
        limit: Any = np.nan_to_num(
            constraint.limit(side) + sign * slack, posinf=1e300, neginf=-1e300
        )
        limits.append(Probability(constraint.output, **{word: limit.reshape(shape)}))
    return limits[0] if len(limits) == 1 and not shape else Probability.any(*limits)


def _own_optimum(plan: Plan) -> dict[str, Any]:
    problem = build_problem(plan.build, plan.name, Context())
    if not problem.driver.supports["optimization"]:
        problem.driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9)
    with contextlib.redirect_stdout(io.StringIO()):
        problem.run_driver()
    try:
        check_optimizer(problem.driver, f"of {plan.name}")
    except om.AnalysisError as error:
        warnings.warn(f"{error} The table has the design that it ended at.", stacklevel=1)
    return {own.variable: problem.get_val(own.source).copy() for own in plan.first_stage}


def _design_rows(designs: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    rows = [
        [label, *(f"{value:.5g}" for value in values)]
        for name in designs["start"]
        for label, *values in elements(name, *(np.squeeze(own[name]) for own in designs.values()))
    ]
    return rows if len(rows) <= MOST_SHOWN_VARIABLES else []


def _rows(
    plan: Plan, requests: list[Request], designs: Mapping[str, Any], results: Mapping[str, Result]
) -> list[list[str]]:
    def row(label: str, cell: Any) -> list[str]:
        return [label, *(cell(results[k]) if k in results else "fails" for k in designs)]

    rows = {}
    for request in requests:
        label = (
            repr(request.statistic) if request.name in OBJECTIVE else f"chance of {request.name}"
        )
        rows[label] = row(label, lambda r, k=request.name: with_error(r[k].value, r[k].rmse))
    if any(result.failures for result in results.values()):
        rows["failures"] = row("failed runs, left out above", _failed_runs)
    return [*rows.values(), row("runs", lambda result: amount(result.cost))]


def _failed_runs(result: Result) -> str:
    """Some runs are made far out on purpose, so their share is no probability."""
    return amount(len(result.failures))
