"""Complete copies and pickles of systems.

OpenMDAO drops the options that are not recordable, and ``copy.deepcopy`` leaves a function that
refers to a system, such as a lambda made in its ``__init__``, with the original.
"""

import functools
import weakref
from collections.abc import Iterable, Iterator
from types import CellType, FunctionType
from typing import Any, TypeVar

from openmdao.core.driver import Driver
from openmdao.core.problem import Problem
from openmdao.core.system import System
from openmdao.utils.options_dictionary import OptionsDictionary

from ...models.copying import Memo, cell_contents, copies, faithful_copy
from .. import compat

Copied = TypeVar("Copied")


def independent_copy(original: System) -> System:
    """A complete copy, whose closures refer to its own systems and options."""
    memo: Memo = {}
    twin = complete_copy(original, memo)
    owned = {id(part) for part, _ in copies(memo) if isinstance(part, System | OptionsDictionary)}
    reachable = set(_functions((part for part, _ in copies(memo)), set()))
    closures = [f for f in reachable if not owned.isdisjoint(map(id, _enclosed_deeply(f)))]
    if not closures:
        return twin
    # Copy again, with these functions known beforehand, and fill their cells afterwards.
    memo = {id(function): _unfilled(function) for function in closures}
    twin = complete_copy(original, memo)
    owned |= set(map(id, closures))
    for function in closures:
        for old, new in zip(function.__closure__, memo[id(function)].__closure__, strict=True):
            for held in cell_contents([old]):
                new.cell_contents = memo.get(id(held), held) if id(held) in owned else held
    return twin


def complete_copy(original: Copied, memo: Memo) -> Copied:
    """A faithful copy, in which every options dictionary keeps all its options."""
    twin = faithful_copy(original, memo)
    # Here deepcopy lists all that it has copied. The list grows as the loop copies more.
    for item in memo.get(id(memo), ()):
        if isinstance(item, OptionsDictionary):
            copied = compat.declared_options(memo[id(item)])
            for name, declared in compat.declared_options(item).items():
                if name not in copied:
                    copied[name] = faithful_copy(declared, memo)
    return twin


def complete_reduction(part: Any) -> Any:
    """How to pickle an options dictionary with all its options, and a submodel's driver."""
    if type(part) is weakref.ref and isinstance(part(), Problem | Driver):
        return weakref.ref, (part(),)
    if isinstance(part, OptionsDictionary):
        return object.__new__, (type(part),), part.__dict__
    return NotImplemented


def _functions(parts: Iterable[Any], seen: set[int]) -> Iterator[Any]:
    """The functions in these containers, and those that their closures hold."""
    for part in parts:
        if id(part) in seen:
            continue
        seen.add(id(part))
        if isinstance(part, FunctionType):
            yield part
            held = cell_contents(part.__closure__)
            yield from _functions((one for one in held if isinstance(one, FunctionType)), seen)
        elif isinstance(part, dict | list | tuple):
            items = part.values() if isinstance(part, dict) else part
            yield from _functions((i for i in items if isinstance(i, FunctionType | tuple)), seen)


def _enclosed_deeply(function: Any) -> list[Any]:
    return [held for f in _functions([function], set()) for held in cell_contents(f.__closure__)]


def _unfilled(function: Any) -> Any:
    cells = tuple(CellType() for _ in function.__closure__)
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return functools.update_wrapper(twin, function)
