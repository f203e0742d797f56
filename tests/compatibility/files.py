"""Reads, writes and compares the recorded data."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).resolve().parent
RELEASED = FOLDER / "released"


def write_table(path, table):
    """JSON with one line an item."""
    lines = (f"{json.dumps(name)}: {_text(item)}" for name, item in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def read_table(path):
    return json.loads(path.read_text("utf-8"))


def unpacked(folder, name):
    """The bytes of a file that the first release wrote."""
    return lzma.decompress((RELEASED / folder / f"{name}.xz").read_bytes())


def assert_close(found, recorded, rtol, note=""):
    """Numbers agree within rounding, and all else exactly."""
    found, recorded = (dict(_leaves(json.loads(_text(each)))) for each in (found, recorded))
    for path, leaf in recorded.items():
        if isinstance(leaf, float):
            recorded[path] = pytest.approx(leaf, rel=rtol, abs=1e-3 * rtol, nan_ok=True)
    assert found == recorded, note


def _text(item):
    return json.dumps(item, default=lambda array: np.asarray(array).tolist())


def _leaves(item, path=""):
    if isinstance(item, dict | list):
        for name, part in item.items() if isinstance(item, dict) else enumerate(item):
            yield from _leaves(part, f"{path}/{name}")
    else:
        yield path, item
