"""Copies of the user's objects, which are faithful or refused."""

import contextlib
import copy
import copyreg
import inspect
import pickle
import weakref
from collections.abc import Iterable, Iterator, Mapping
from numbers import Number
from types import CellType
from typing import Any, TypeVar

import numpy as np

from .store.encoding import setting_text

Copied = TypeVar("Copied")
Memo = dict[int, Any]

COPYING_METHODS = "__deepcopy__", "__reduce_ex__", "__reduce__", "__getstate__", "__setstate__"


def faithful_copy(original: Copied, memo: Memo | None = None) -> Copied:
    """Like ``copy.deepcopy``, but each part keeps its class, and its weak references follow it.

    Raises a TypeError if a part loses its data.
    """
    memo = {} if memo is None else memo
    known = len(memo.get(id(memo), ()))
    twin = copy.deepcopy(original, memo)
    for part, copied in copies(memo, known):
        if type(copied) is not type(part) and class_keeping_reduction(part) is not NotImplemented:
            copied.__class__ = type(part)
        check_data(copied, data_at_risk(part))
        for name, held in list(getattr(copied, "__dict__", {}).items()):
            if type(held) is weakref.ref and held() is not None and id(held()) in memo:
                vars(copied)[name] = weakref.ref(memo[id(held())])
    return twin


def copies(memo: Memo, start: int = 0) -> Iterator[tuple[Any, Any]]:
    """Each object that ``copy.deepcopy`` has copied so far with this memo, and its copy."""
    return ((part, memo[id(part)]) for part in memo.get(id(memo), [])[start:])


def cell_contents(cells: Iterable[CellType] | None) -> Iterator[Any]:
    """What a function's closure holds. A cell is empty until its variable is assigned."""
    for cell in cells or ():
        with contextlib.suppress(ValueError):
            yield cell.cell_contents


def class_keeping_reduction(part: Any) -> Any:
    """How to pickle an object whose class, called without arguments, would make another kind.

    So ``scipy.stats.Normal(mu=10, sigma=2)`` comes back from a plain pickle as a standard normal.
    """
    kind = type(part)
    if isinstance(part, type) or not inspect.isfunction(kind.__new__):
        return NotImplemented
    if kind.__reduce_ex__ is not object.__reduce_ex__ or kind.__reduce__ is not object.__reduce__:
        return NotImplemented
    try:
        make, arguments, *state = part.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        plain = make is copyreg.__newobj__ and arguments == (kind,)  # type: ignore[attr-defined]
        changes = plain and type(make(kind)) is not kind
    except TypeError:
        return NotImplemented
    return (object.__new__, arguments, *state) if changes else NotImplemented


def data_at_risk(part: Any) -> dict[str, str]:
    """The data of an object that copies itself in a way of its own, in short, by attribute.

    Private attributes count only if they are real numbers: a handle or a cache may rightly change.
    """
    kind = type(part)
    if isinstance(part, type) or not isinstance(getattr(part, "__dict__", None), dict):
        return {}
    if not any(inspect.isfunction(getattr(kind, name, None)) for name in COPYING_METHODS):
        return {}
    return {
        name: setting_text(value)
        for name, value in vars(part).items()
        if _is_data(value) and (not name.startswith("_") or _is_real(value))
    }


def check_data(copied: Any, data: Mapping[str, str]) -> None:
    """Refuse a copy that has other data. What it has left out, it is free to make again."""
    for name, before in data.items():
        value = inspect.getattr_static(copied, name, None)
        if _is_data(value) and (after := setting_text(value)) != before:
            raise TypeError(
                f"the attribute {name!r} of a {type(copied).__name__} is {before}, but in its copy "
                f"it is {after}"
            )


def _is_data(value: Any) -> bool:
    if isinstance(value, list | tuple | dict):
        return bool(value)
    return isinstance(value, Number | str | np.ndarray)


def _is_real(value: Any) -> bool:
    return isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f"
