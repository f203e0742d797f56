"""What a model's code tells of an input, where no number of runs could.

Runs in which an input did nothing cannot tell one that is never read from one that acts only past a
limit that they did not reach.
"""

import dis
import re
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, Literal

from ..models.copying import cell_contents
from ..models.protocol import Runner

#: Functions that treat some values of their argument otherwise than the rest.
HINGES = re.compile(
    r"[af]?(max|min)(imum)?|f?abs(olute)?|clip|where|select|piecewise|heaviside|sign|interp|"
    r"floor|ceil|round|rint|int|astype|greater\w*|less\w*|relu"
)
#: These reach a function's arguments without naming them.
REFLECTION = {"locals", "vars", "eval", "exec", "_getframe", "currentframe"}
SOLVING = "compute", "compute_primal", "solve_nonlinear", "apply_nonlinear"

Reach = Literal["none", "past a limit", "unknown"]


def reach(runner: Runner, name: str) -> Reach:
    """Whether an input can reach no output of a runner, or may do so only past a limit."""
    if function := getattr(runner, "_function", None):
        if isinstance(function, FunctionType) and not _reads(function.__code__, name):
            return "none"
        return "past a limit" if _branches(function, set()) else "unknown"
    return _reach_in_system(runner, name) if hasattr(runner, "own_names") else "unknown"


def _reach_in_system(runner: Any, name: str) -> Reach:
    from . import compat
    from .wrapping.inner_derivatives import reachable
    from .wrapping.system_survey import external_files

    model = runner.problem.model
    source, *ends = (model.get_source(runner.own_names[own]) for own in (name, *runner.outputs))
    reached = reachable(compat.dataflow_graph(model).succ, [source])
    # External programs may pass values to each other in files.
    if reached.isdisjoint(ends) and external_files(model) is None:
        return "none"
    for part in (p for p in model.system_iter(recurse=True) if p.pathname in reached):
        formulas = " ".join(compat.expressions(part))
        words = re.findall(r"(\w+)\s*\(", formulas)
        if set(formulas) & set("<>") or any(map(HINGES.fullmatch, words)):
            return "past a limit"
        methods = (getattr(part, method, None) for method in SOLVING if not formulas)
        if any(_branches(method, set()) for method in methods):
            return "past a limit"
    return "unknown"


def _reads(code: CodeType, name: str) -> bool:
    named = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    if name not in named or name in code.co_cellvars or REFLECTION.intersection(code.co_names):
        return True
    loads = (step.argval for step in dis.get_instructions(code) if "FAST" in step.opname)
    return any(name in (own if isinstance(own, tuple) else [own]) for own in loads)


def _branches(called: Any, seen: set[CodeType]) -> bool:
    """Whether a callable compares or clips, or one that it names. Compiled code is not seen."""
    owner = getattr(called, "__self__", called)
    function = getattr(called, "func", None) or getattr(called, "__func__", called)
    if callable(function) and not isinstance(function, FunctionType):
        function = getattr(function, "__func__", type(function).__call__)
    if not isinstance(function, FunctionType) or function.__code__ in seen:
        return False
    seen.add(function.__code__)
    names: set[str] = set()
    for code in _with_inner(function.__code__):
        names.update(code.co_names)
        steps = dis.get_instructions(code)
        if any(step.opname == "COMPARE_OP" for step in steps):
            return True
    callees = [function.__globals__.get(name) for name in names]
    callees += [getattr(type(owner), name, None) for name in names]
    callees += cell_contents(function.__closure__)
    return any(map(HINGES.fullmatch, names)) or any(_branches(own, seen) for own in callees)


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)
