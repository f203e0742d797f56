"""Some elements of an output, as an output of their own: ``"x[-1]"``, or ``"x.flat[2:5]"``.

A model's runner picks them, so every statistic and estimator takes them as it takes any output.
"""

import ast
import functools
import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

FLAT = ".flat"


def indexed_name(name: str, index: Any) -> str:
    """The name of ``output[index]``."""
    return f"{name}[{', '.join(map(_written, index if isinstance(index, tuple) else [index]))}]"


def whole_name(name: str) -> str:
    """The output that a name takes its elements from."""
    return name.partition("[")[0].removesuffix(FLAT) if _indices(name) else name


def positions(name: str, shape: tuple[int, ...]) -> NDArray:
    """The flat places of a name's elements in its whole output, in the shape that they have."""
    found = np.arange(math.prod(shape)).reshape(shape or 1)
    found = found.ravel() if name.partition("[")[0].endswith(FLAT) else found
    try:
        for index in _indices(name):
            found = np.asarray(found[index])
    except IndexError as error:
        raise ValueError(
            f"output {whole_name(name)!r} has shape {shape}, and so no {name!r}: {error}."
        ) from None
    if not found.size:
        raise ValueError(f"{name!r} is empty, as its output has shape {shape}.")
    return found.reshape(() if found.size == 1 else found.shape)


def _written(index: Any) -> str:
    if isinstance(index, slice):
        parts = ["" if own is None else _written(own) for own in (index.start, index.stop)]
        return ":".join(parts + ([] if index.step is None else [_written(index.step)]))
    if isinstance(index, Integral) and not isinstance(index, bool):
        return str(int(index))
    if index is Ellipsis:
        return "..."
    if np.ndim(index) and np.asarray(index).dtype.kind in "bi":
        return str(np.asarray(index).tolist())
    raise TypeError(f"an element is chosen by integers, slices or lists of them, not {index!r}.")


@functools.cache
def _indices(name: str) -> tuple[Any, ...]:
    """The indices after the name, in turn. None if it has none, or they are no indices."""

    def read(node: Any) -> Any:
        if isinstance(node, ast.Slice):
            return slice(*(own and read(own) for own in (node.lower, node.upper, node.step)))
        index = (
            tuple(map(read, node.elts)) if isinstance(node, ast.Tuple) else ast.literal_eval(node)
        )
        indexed_name("", index)
        return index

    found: list[Any] = []
    try:
        node = ast.parse("x[" + name.partition("[")[2], mode="eval").body
        while isinstance(node, ast.Subscript):
            found, node = [read(node.slice), *found], node.value
    except (SyntaxError, TypeError, ValueError):
        return ()
    return tuple(found) if isinstance(node, ast.Name) else ()
