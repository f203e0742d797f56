"""Pickles models and samples for other processes, classes of a script or a notebook included."""

import io
import linecache
import marshal
import sys
import threading
import types
from collections.abc import Callable
from typing import Any

import cloudpickle

from ..copying import check_data, class_keeping_reduction, data_at_risk

_lock = threading.Lock()


def pack(value: Any, reduce_part: Callable[[Any], Any] = lambda part: NotImplemented) -> bytes:
    """Pickle a value. ``reduce_part`` has the first say on each object in it.

    Loading it raises a TypeError if an object that pickles itself comes back with other data.
    """
    at_risk: list[tuple[Any, dict[str, str]]] = []
    by_value: list[types.ModuleType] = []
    seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, type | types.FunctionType) and part.__module__ not in seen:
                seen.add(part.__module__)
                module = sys.modules.get(part.__module__)
                if module is not None and not _is_importable(module):
                    cloudpickle.register_pickle_by_value(module)
                    by_value.append(module)
            if isinstance(part, types.CodeType):
                return _with_source, (marshal.dumps(part), linecache.getlines(part.co_filename))
            if isinstance(part, _Checked):
                # The list is pickled after the value, and is complete by then.
                return _checked, (value, at_risk)
            if data := data_at_risk(part):
                at_risk.append((part, data))
            if (reduced := reduce_part(part)) is NotImplemented:
                reduced = class_keeping_reduction(part)
            return super().reducer_override(part) if reduced is NotImplemented else reduced

    file = io.BytesIO()
    with _lock:
        try:
            Pickler(file).dump(_Checked())
        finally:
            for module in by_value:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


class _Checked:
    """Stands for the value, and for the check that follows its loading."""


def _checked(value: Any, at_risk: list[tuple[Any, dict[str, str]]]) -> Any:
    for part, data in at_risk:
        check_data(part, data)
    return value


def _with_source(marshalled: bytes, lines: list[str]) -> types.CodeType:
    """Code that ``inspect`` can read, as OpenMDAO does with a JAX component's."""
    code: types.CodeType = marshal.loads(marshalled)
    if lines:
        linecache.cache[code.co_filename] = sum(map(len, lines)), None, lines, code.co_filename
    return code


def _is_importable(module: types.ModuleType) -> bool:
    """False for a module that was loaded from a file off the path."""
    top = module.__name__.partition(".")[0]
    if top in sys.stdlib_module_names or not getattr(module, "__file__", None):
        return True
    finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
    return any(finder.find_spec(top, None) for finder in finders)
