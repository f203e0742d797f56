"""An OpenMDAO component or group as a model."""

import copy
import inspect
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import openmdao.api as om
from openmdao.core.system import System

from ...models.copying import faithful_copy
from ...models.protocol import Context, Model, Runner, default_name, digest, lasting_digest
from .. import compat
from .model_options import in_effect
from .system_copy import complete_reduction, independent_copy
from .system_runner import SystemRunner, Wrapped
from .vectorized_runner import VectorizedSystemRunner


class SystemModel(Model):
    """An OpenMDAO system, run unchanged in a Problem of its own.

    Its variables are reset before each sample, its solvers are silent, and a solver that does not
    converge fails the sample. So does the optimizer of a ``SubmodelComp``.

    Parameters
    ----------
    source : System class, callable or System
        A class or a factory that needs no arguments, or an instance that has not been set up. An
        instance is copied.
    cost : float, optional
        The time of a run over that of the high-fidelity model. Measured if left out.
    name : str, optional
        The name in results and errors. By default that of the class or the factory.
    names : dict, optional
        Maps the study's names of inputs and outputs to the model's own, where they differ. An
        input mapped to None is not passed to this model.
    values : dict, optional
        Fixed inputs and initial guesses, in the model's own units, or as ``(32.2, "ft/s**2")``.
    version : str or int, optional
        Change it when the model changes, so that a store keeps the old runs apart.
    files : list of paths, optional
        What the model reads by a relative path. Each worker then runs it in a folder of its own,
        with copies of these. The files that an ``ExternalCodeComp`` names need not be listed.
    derivatives : {"auto", "model", "differences"}
        What ``common_samples`` and ``Taylor`` use. By default the system's own total
        derivatives. If it has too few partials for that, finite differences, with a warning.
    check_derivatives : bool
        Whether the system's own are compared with a run or two, and dropped if they disagree.
    vectorized : str, optional
        The option that sets the length of the system's leading axis, such as ``"num_nodes"``. Each
        node then takes a sample, and the study sees the shapes of one node.
    prior_runs : DataFrame, dict of arrays or path, optional
        Runs that have been paid for, such as a DOE's: a table in the model's units, or an OpenMDAO
        case file. They train controls, and never count as samples.

    Examples
    --------
    The study says ``force`` and ``stretch`` where the component says ``F`` and ``dx``.

    >>> import openmdao.api as om
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.SystemModel(
    ...     om.ExecComp("dx = F / k"), names={"force": "F", "stretch": "dx"}, values={"k": 2.0}
    ... )
    >>> inputs, statistics = {"force": stats.norm(10, 1)}, {"mean": omuq.Mean("stretch")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.05, seed=0)
    >>> abs(result["mean"].value - 5) < 4 * result["mean"].rmse
    True
    """

    _context = Context()
    _on_ranks: SystemRunner | None = None

    def __init__(
        self,
        source: Any,
        *,
        cost: float | None = None,
        name: str | None = None,
        names: Mapping[str, str | None] | None = None,
        values: Mapping[str, Any] | None = None,
        version: str | int | None = None,
        files: Sequence[str | os.PathLike] = (),
        derivatives: Literal["auto", "model", "differences"] = "auto",
        check_derivatives: bool = True,
        vectorized: str | None = None,
        prior_runs: Any = None,
    ) -> None:
        own_name = default_name(source)
        if not isinstance(source, System):
            _check_factory(source, own_name)
        super().__init__(name or own_name, cost, version, files, prior_runs)
        for option, given in ("names", names), ("values", values):
            if not (given is None or isinstance(given, Mapping)):
                raise TypeError(f"`{option}` of {self.name} must be a dict, not {given!r}.")
        for ours, theirs in (names or {}).items():
            if not (isinstance(ours, str) and isinstance(theirs, str | None)):
                raise TypeError(
                    f"`names` of {self.name} must map names to names or to None, not {ours!r} to "
                    f"{theirs!r}."
                )
        if derivatives not in ("auto", "model", "differences"):
            raise ValueError(
                f"`derivatives` of {self.name} must be 'auto', 'model' or 'differences', not "
                f"{derivatives!r}."
            )
        if check_derivatives not in (True, False):
            raise TypeError(
                f"`check_derivatives` of {self.name} must be True or False, not "
                f"{check_derivatives!r}."
            )
        if not isinstance(vectorized, str | None):
            raise TypeError(
                f"`vectorized` of {self.name} must name the option that sets its leading axis, "
                f"such as 'num_nodes', not {vectorized!r}."
            )
        self._vectorized = vectorized
        self.derivatives, self.check_derivatives = derivatives, bool(check_derivatives)
        self._source = source
        self._names, self._values = dict(names or {}), faithful_copy(dict(values or {}))
        if isinstance(source, System):
            self._refuse_if_set_up(source)

    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        # Ranks build a model together, and later only the first knows that another is wanted.
        if self._on_ranks is not None:
            return self._on_ranks
        runner = self._runner(
            Wrapped(self.name, self._names, self._values, inputs, outputs, self._context)
        )
        if self._context.comm is not None:
            self._on_ranks = runner
        if rules := self._context.model_options:
            # Options for other systems belong neither in a fingerprint nor on a worker.
            rules = in_effect(rules, runner.option_names())
            self._context = replace(self._context, model_options=rules)
        return runner

    def fingerprint(self) -> Hashable:
        parts = _parts(self._source) if isinstance(self._source, System) else ()
        settings = tuple(digest(option) for part in parts for option in part.options.items())
        given = digest([self._names, self._values, *self._context.model_options])
        return lasting_digest(self._source), settings, given, self.version, self._vectorized

    def reduce_part(self, part: Any) -> Any:
        return complete_reduction(part)

    def _within(self, context: Context) -> Self:
        """A copy for one study."""
        placed: Self = copy.copy(self)
        placed._context = context
        return placed

    def _runner(self, wrapped: Wrapped) -> SystemRunner:
        if self._vectorized is None:
            return SystemRunner(self._build(), wrapped)
        return VectorizedSystemRunner(self._build, self._vectorized, wrapped)

    def _build(self) -> System:
        if isinstance(self._source, System):
            self._refuse_if_set_up(self._source)
            try:
                return independent_copy(self._source)
            except Exception as error:
                raise TypeError(
                    f"{self.name} cannot be copied ({error}). Pass a factory: a function without "
                    "arguments that builds a new one."
                ) from error
        system = self._source()
        if isinstance(system, om.Problem):
            raise TypeError(f"{self.name} builds a Problem. Wrap it in omuq.ProblemModel.")
        if not isinstance(system, System):
            raise TypeError(
                f"{self.name} must build an OpenMDAO component or group, not {system!r}. "
                "For a function that computes outputs, use omuq.FunctionModel."
            )
        self._refuse_if_set_up(system)
        return system

    def _refuse_if_set_up(self, system: System) -> None:
        # One instance in two Problems gives wrong numbers, and no error.
        if any(compat.problem_metadata(part) is not None for part in _parts(system)):
            raise ValueError(
                f"{self.name}, or a part of it, has already been set up in a Problem. Pass its "
                "class, or a factory: a function without arguments that builds it all anew at "
                "each call."
            )


def _parts(system: System) -> Iterator[System]:
    """The system, and those added under it before its setup."""
    yield system
    for child in compat.children_before_setup(system):
        yield from _parts(child)


def _check_factory(source: Any, name: str) -> None:
    if isinstance(source, om.Problem):
        raise TypeError(
            "a Problem cannot be sent to workers or built again, so it is no model. Pass the "
            "function that builds it to omuq.ProblemModel or omuq.robust_problem."
        )
    if not callable(source):
        raise TypeError(
            "a model must be an OpenMDAO component or group, its class, a factory that builds one, "
            f"or an omuq.FunctionModel, not {source!r}."
        )
    try:
        signature = inspect.signature(source)
    except (TypeError, ValueError):
        return
    try:
        signature.bind()
    except TypeError:
        if isinstance(source, type):
            advice = f"Pass a factory, such as lambda: {name}(...)."
        else:
            advice = "If it computes outputs from inputs, wrap it in omuq.FunctionModel."
        raise TypeError(f"{name} cannot be built without arguments. {advice}") from None
