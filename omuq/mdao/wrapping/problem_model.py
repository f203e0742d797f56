"""A finished OpenMDAO Problem as a model."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal

import openmdao.api as om

from ...models.protocol import default_name
from .problem_runner import OptimizingRunner, ProblemRunner
from .system_model import SystemModel
from .system_runner import SystemRunner, Wrapped


class ProblemModel(SystemModel):
    """A whole Problem, with the values, options and solver settings that its script gives it.

    Parameters
    ----------
    build : callable
        Takes no arguments, and returns a new ``om.Problem``, set up or not. It is called once for
        each worker. That Problem writes no reports, and its other files go to a temporary folder.
    run : {"model", "driver"}
        What a sample runs. With ``"driver"`` it is an optimization of the design variables that are
        not design inputs of the study, and one that fails is a failed sample. Each starts from the
        optimum at the Problem's own values.
    **keywords
        Those of ``SystemModel``, but for ``vectorized``.

    Examples
    --------
    The least of (x - u)² + x is u - 1/4, at x = u - 1/2.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> def build():
    ...     prob = om.Problem(driver=om.ScipyOptimizeDriver())
    ...     prob.model.add_subsystem("cost", om.ExecComp("f = (x - u)**2 + x"), promotes=["*"])
    ...     prob.model.add_design_var("x")
    ...     prob.model.add_objective("f")
    ...     return prob
    >>> model = omuq.ProblemModel(build, run="driver")
    >>> inputs, statistics = {"u": stats.norm(2, 0.1)}, {"best": omuq.Mean("f")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.02, seed=0)
    >>> abs(result["best"].value - 1.75) < 4 * result["best"].rmse
    True
    """

    #: The constraints that an outer Problem has taken over.
    _carried: Sequence[str] = ()

    def __init__(
        self,
        build: Callable[[], om.Problem],
        *,
        run: Literal["model", "driver"] = "model",
        **keywords: Any,
    ) -> None:
        check_build(build)
        if run not in ("model", "driver"):
            raise ValueError(f"`run` must be 'model' or 'driver', not {run!r}.")
        if keywords.get("vectorized") is not None:
            raise ValueError(
                "a finished Problem has its number of nodes already, so it cannot be `vectorized`. "
                "Pass its system to omuq.SystemModel."
            )
        super().__init__(build, **keywords)
        self._run = run

    def fingerprint(self) -> Hashable:
        return super().fingerprint(), self._run, tuple(self._carried)

    def _runner(self, wrapped: Wrapped) -> SystemRunner:
        runner = OptimizingRunner if self._run == "driver" else ProblemRunner
        return runner(self._source, wrapped, self._carried)


def check_build(build: Any) -> None:
    """Refuse what is not a function without arguments."""
    if isinstance(build, om.Problem) or not callable(build):
        raise TypeError(
            "`build` must be a function that makes and returns the Problem, such as `build` and "
            f"not `build()`. Each worker needs one of its own, and {build!r} cannot be copied."
        )
    try:
        inspect.signature(build).bind()
    except TypeError:
        name = default_name(build)
        raise TypeError(f"{name} needs arguments. Pass lambda: {name}(...).") from None
    except ValueError:
        return
