"""What a wrapped system depends on besides its inputs: its options, and its external programs."""

import functools
import shlex
from collections.abc import Iterator
from typing import Any

import openmdao.api as om
from openmdao.core.system import System

from .. import compat
from .inner_problem import roots

#: The solver options that decide when a solve is done.
CONVERGENCE_OPTIONS = "atol", "rtol", "maxiter"


def settings_of(model: om.Group) -> dict[str, Any]:
    """The class, the options, the formulas and the solver of each part."""
    settings: dict[str, Any] = {}
    for system in _parts(model):
        path = system.pathname.removeprefix("model").removeprefix(".")
        own = {k: v for k, v in system.options.items() if k not in _framework_options()}
        own["class"] = type(system).__name__
        if isinstance(system, om.ExecComp):
            own["expressions"] = compat.expressions(system)
        solver = system.nonlinear_solver
        if solver is not None and not isinstance(solver, om.NonlinearRunOnce):
            limits = [solver.options[k] for k in CONVERGENCE_OPTIONS if k in solver.options]
            own["solver"] = [type(solver).__name__, *limits]
        for name, value in own.items():
            label = f"{name} of {path}" if path else f"its {name}"
            # Parts of two submodels may have the same path.
            settings[label] = [settings[label], value] if label in settings else value
    return settings


def external_files(model: om.Group) -> list[str] | None:
    """The words of its external commands, and their input files. None if it has no commands."""
    kinds = om.ExternalCodeComp | om.ExternalCodeImplicitComp
    codes = [system for system in _parts(model) if isinstance(system, kinds)]
    read, written = [], []
    for code in codes:
        for option in "command", "command_apply", "command_solve":
            read += _words(code.options[option]) if option in code.options else []
        read += [*code.options["external_input_files"], code.stdin]
        written += [*code.options["external_output_files"], code.stdout, code.stderr]
    # A copy of an old output would pass for the result of a run that wrote none.
    wanted = {str(path) for path in read} - {str(path) for path in written}
    return sorted(wanted) if codes else None


def _words(command: str | list[Any]) -> list[Any]:
    if not isinstance(command, str):
        return command
    try:
        return shlex.split(command)
    except ValueError:
        return command.split()


def _parts(model: om.Group) -> Iterator[System]:
    for root in roots(model):
        yield from (part for part in root.system_iter(recurse=True) if part.name != compat.AUTO_IVC)


@functools.cache
def _framework_options() -> frozenset[str]:
    """Options that every system has. They leave the outputs alone, and change with OpenMDAO."""
    kinds = om.Group, om.ExplicitComponent, om.ImplicitComponent
    return frozenset(name for kind in kinds for name in kind().options)
