"""A user's finished Problem, built so that it leaves no trace in the script that wraps it."""

import contextlib
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable
from typing import Any

import openmdao.api as om

from ...models.protocol import Context
from .. import compat
from .communicator import one_rank
from .inner_problem import private_name


def build_problem(build: Callable[[], Any], name: str, context: Context) -> om.Problem:
    """What the function gives, set up, with no reports and no recorder on itself or its driver.

    Whatever it writes, such as colorings, goes to a temporary folder.
    """
    folder, comm = tempfile.mkdtemp(prefix="omuq_"), context.comm or one_rank()

    def keywords() -> dict[str, Any]:
        return {"name": private_name(), "reports": False, "work_dir": folder, "comm": comm}

    with contextlib.ExitStack() as unless_built:
        unless_built.callback(shutil.rmtree, folder, ignore_errors=True)
        # Aviary resets the filters, which would silence every later warning.
        with compat.problems_made_with(keywords) as made, warnings.catch_warnings():
            problem = build()
        for own in made:
            compat.forget_problem(compat.problem_name(own))
        if not isinstance(problem, om.Problem):
            advice = (
                "End it with `return prob`."
                if problem is None
                else "For a system, use omuq.SystemModel."
            )
            raise TypeError(f"{name} must return an om.Problem, not {problem!r}. {advice}")
        if not any(problem is own for own in made):
            raise ValueError(
                f"{name} returns a Problem that was made before it was called. It must build a new "
                "one at each call."
            )
        weakref.finalize(problem, unless_built.pop_all().close)
    if compat.has_recorder(problem) or compat.has_recorder(problem.driver):
        warnings.warn(
            f"the recorders of the Problem that {name} builds, and of its driver, are ignored. Add "
            "them to the outer Problem, or pass one as `sample_recorder`.",
            stacklevel=1,
        )
        compat.drop_recorders(problem)
        compat.drop_recorders(problem.driver)
    if not compat.is_set_up(problem):
        problem.setup()
    return problem
