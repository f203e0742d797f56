"""A study of a finished Problem beside the robust one, with its inputs, workers and store."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ...estimators.request import Request
from ...estimators.settings import Settings
from ...estimators.study import Study
from ..assembly import assemble, declared_inputs
from ..single_design import with_study
from ..wrapping.communicator import all_ranks
from ..wrapping.problem_model import ProblemModel
from .plan import Plan

Returned = TypeVar("Returned")
#: A side study passes over failed samples, and tells of them itself.
MOST_FAILURES = 0.95


def model_of(plan: Plan, purpose: str = "", prior_runs: Any = None) -> ProblemModel:
    """The Problem as a model. A store keeps apart the runs of each ``purpose``."""
    name = f"{plan.name} ({purpose})" if purpose else plan.name
    model = ProblemModel(
        plan.build, run="driver" if plan.recourse else "model", name=name, prior_runs=prior_runs
    )
    model._carried = [own.name for own in plan.carried[1:]]
    return model


@dataclass(frozen=True)
class SideStudies:
    """``inputs`` and ``settings`` are those of the robust study."""

    plan: Plan
    inputs: Mapping[Any, Any]
    settings: Settings

    def run(
        self,
        purpose: str,
        requests: Sequence[Request],
        budget: float,
        work: Callable[[Study], Returned],
    ) -> Returned:
        """What the work gives, on every rank."""
        unused = dict.fromkeys(("estimator", "cache", "sample_recorder"))
        lenient = {"on_failure": "skip", "max_failure_share": MOST_FAILURES}
        settings = replace(self.settings, budget=budget, **unused, **lenient)
        declared = declared_inputs(dict.fromkeys(self.plan.start), self.inputs)
        assembled = functools.partial(
            assemble, model_of(self.plan, purpose), [], *declared, requests
        )
        comm = ranks if (ranks := all_ranks()).size > 1 else None
        return with_study(assembled, settings, lambda study, _: work(study), comm)
