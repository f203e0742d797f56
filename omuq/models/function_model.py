"""A Python function as a model."""

import inspect
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from ..inputs.space import Variable
from .function_runner import FunctionRunner, VectorizedRunner
from .protocol import Model, Runner, default_name, lasting_digest, suggestion


class FunctionModel(Model):
    """A function that takes its inputs as keywords and returns a dict of outputs.

    Parameters
    ----------
    f : callable
        Called as ``f(**inputs)``.
    cost : float, optional
        The time of a run over that of the high-fidelity model. Measured if left out.
    name : str, optional
        The name in results and errors. By default the function's.
    vectorized : bool
        If true, random inputs and outputs have a leading sample axis. Design inputs do not.
    version : str or int, optional
        Change it when the function changes, so that a store keeps the old runs apart.
    files : list of paths, optional
        What the function reads by a relative path. Each worker then runs it in a folder of its
        own, with copies of these.
    prior_runs : DataFrame, dict of arrays or path, optional
        Runs that have been paid for, such as a DOE's: a table in the model's units, or an OpenMDAO
        case file. They train controls, and never count as samples.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> def spring(stiffness, force):
    ...     return {"stretch": force / stiffness}
    >>> model = omuq.FunctionModel(spring, vectorized=True)
    >>> inputs, statistics = {"force": stats.norm(10, 1)}, {"mean": omuq.Mean("stretch")}
    >>> design = {"stiffness": 2.0}
    >>> result = omuq.estimate(model, inputs, statistics, design=design, rmse=0.05, seed=0)
    >>> abs(result["mean"].value - 5) < 4 * result["mean"].rmse
    True
    """

    def __init__(
        self,
        f: Callable[..., Mapping[str, Any]],
        *,
        cost: float | None = None,
        name: str | None = None,
        vectorized: bool = False,
        version: str | int | None = None,
        files: Sequence[str | os.PathLike] = (),
        prior_runs: Any = None,
    ) -> None:
        if not callable(f) or hasattr(f, "run_solve_nonlinear"):
            raise TypeError(
                f"FunctionModel takes a function, not {f!r}. For an OpenMDAO component or group, "
                "use omuq.SystemModel."
            )
        super().__init__(name or default_name(f), cost, version, files, prior_runs)
        self._function = f
        self._vectorized = vectorized

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        runner = VectorizedRunner if self._vectorized else FunctionRunner
        return runner(self._function, self.name, self._describe(list(inputs)), outputs)

    def fingerprint(self) -> Hashable:
        return lasting_digest(self._function), self.version

    def _describe(self, names: list[str]) -> dict[str, Variable]:
        try:
            parameters = list(inspect.signature(self._function).parameters.values())
        except (TypeError, ValueError):
            return {name: Variable() for name in names}
        if any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in parameters):
            raise TypeError(f"{self.name} must take its inputs by name. Wrap it in a function.")
        named = {
            p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        }
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            for name in names:
                if name not in named:
                    raise ValueError(
                        f"{name!r} is not an input of {self.name}. {suggestion(name, named)} "
                        "A function that ignores some inputs takes **kwargs."
                    )
        defaults = {name: p.default for name, p in named.items() if p.default is not p.empty}
        for name in named:
            if name not in names and name not in defaults:
                raise ValueError(
                    f"{self.name} needs {name!r}, which is neither a random nor a design input."
                )
        return {name: Variable(default=defaults.get(name)) for name in names}
