"""Values as JSON and as bytes. Reading them back never runs code."""

import enum
import hashlib
import json
import math
import os
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A setting whose JSON is longer than this is stored as a hash.
LONGEST_SETTING = 200
PLAIN_KINDS = "biufU"

Shapes = Mapping[str, tuple[int, ...]]


def to_json(value: Any) -> str:
    """JSON from which ``from_json`` gives an equal value. Raises a TypeError if there is none."""
    return json.dumps(_tagged(value), separators=(",", ":"), allow_nan=False)


def from_json(text: str) -> Any:
    """The value of ``to_json``."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in PLAIN_KINDS:
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in PLAIN_KINDS:
        items = value.ravel().tolist()
        if value.dtype.kind == "f" and not np.isfinite(value).all():
            items = _tagged(items)
        return {"$array": [value.dtype.str, list(value.shape), items]}
    if type(value) in (list, tuple):
        items = [_tagged(item) for item in value]
        return items if isinstance(value, list) else {"$tuple": items}
    if type(value) is dict:
        if all(type(key) is str and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$dict": [_tagged([key, item]) for key, item in value.items()]}
    raise TypeError(
        f"a store holds numbers, strings, arrays, lists and dicts, not a {type(value).__name__}"
    )


def _untagged(members: dict[str, Any]) -> Any:
    match members:
        case {"$float": text}:
            return float(text)
        case {"$array": [dtype, shape, items]}:
            return np.array(items, dtype).reshape(shape)
        case {"$tuple": items}:
            return tuple(items)
        case {"$dict": pairs}:
            return dict(pairs)
    return members


def design_text(design: Mapping[str, Any]) -> str:
    """The JSON of a design, whatever the order of its inputs."""
    for name, value in design.items():
        try:
            _tagged(value)
        except TypeError as error:
            raise TypeError(
                f"design input {name!r} cannot be stored: {error}. Pass a string that names it."
            ) from None
    return to_json(dict(sorted(design.items())))


def setting_text(value: Any) -> str:
    """A short text that changes when a model's setting does, and is the same in every process."""
    text = json.dumps(comparable(value, depth=0))
    if len(text) > LONGEST_SETTING:
        return f"sha256 {hashlib.sha256(text.encode()).hexdigest()[:32]}"
    return text


def comparable(value: Any, depth: int) -> Any:
    """Plain data as it is. Of any other object, only the name or the class is sure to repeat."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in PLAIN_KINDS + "c":
        if value.size > LONGEST_SETTING:
            return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:32]}"
        value = value.tolist()
    if isinstance(value, enum.Enum | complex | bytes | os.PathLike):
        return str(value)
    if value is None or isinstance(value, int | float | str):
        return value
    if depth < 8 and isinstance(value, Mapping | set | frozenset):
        items = value.items() if isinstance(value, Mapping) else value
        return sorted((comparable(item, depth + 1) for item in items), key=json.dumps)
    if depth < 8 and isinstance(value, list | tuple):
        return [comparable(item, depth + 1) for item in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"


def to_rows(arrays: Mapping[str, NDArray], rows: slice = slice(None)) -> list[bytes]:
    """For each sample, its values as little-endian doubles, in the order of their names."""
    columns = [arrays[name][rows] for name in sorted(arrays)]
    count = len(columns[0])
    flat = [column.reshape(count, -1) for column in columns]
    data = np.concatenate(flat, axis=1, dtype="<f8").tobytes()
    width = len(data) // count
    return [data[start : start + width] for start in range(0, len(data), width)]


def from_rows(rows: Iterable[bytes | None], shapes: Shapes) -> dict[str, NDArray]:
    """The arrays of ``to_rows``, with NaN for a row that is None."""
    width = sum(map(math.prod, shapes.values()))
    blank = np.full(width, np.nan, "<f8").tobytes()
    data = np.frombuffer(b"".join(row or blank for row in rows), "<f8")
    table, arrays, start = data.reshape(-1, max(width, 1)), {}, 0
    for name in sorted(shapes):
        stop = start + math.prod(shapes[name])
        arrays[name] = table[:, start:stop].astype(float).reshape(-1, *shapes[name])
        start = stop
    return arrays


def run_checksum(inputs: bytes, outputs: bytes | None, reason: str | None) -> int:
    """SQLite would not notice a changed byte inside a value."""
    return zlib.crc32(outputs or (reason or "").encode(), zlib.crc32(inputs))


def storable(text: str) -> str:
    """Text without the lone surrogates that a file name or a program's output may bring."""
    return text.encode(errors="backslashreplace").decode()
