"""Arrays that are slow to compute, kept in the user's cache directory."""

import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np


def cache_directory() -> Path:
    """``OMUQ_CACHE_DIR``, or else ``omuq`` in ``XDG_CACHE_HOME`` or the platform's user cache."""
    if override := os.environ.get("OMUQ_CACHE_DIR"):
        return Path(override).expanduser()
    base = os.environ.get("XDG_CACHE_HOME", "")
    # The XDG specification says to ignore a relative path.
    if not os.path.isabs(base):
        base = {
            "win32": os.environ.get("LOCALAPPDATA") or "~/AppData/Local",
            "darwin": "~/Library/Caches",
        }.get(sys.platform, "~/.cache")
    return Path(base).expanduser() / "omuq"


def cached_array(name: str, shape: tuple[int, ...], build: Callable[[], np.ndarray]) -> np.ndarray:
    """Read the array of that name, or build it and try to store it.

    A damaged file is replaced. Where nothing can be written, the array is only returned.
    """
    try:
        path = cache_directory() / f"{name}.npz"
    except RuntimeError:  # A user without a home directory, as in some containers.
        return build()
    array = _read(path)
    if array is None or array.shape != shape:
        array = build()
        _write(path, array)
    return array


def _read(path: Path) -> np.ndarray | None:
    # Damage surfaces as almost any exception, from zipfile, zlib or NumPy's header parser.
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        return stored["array"]
    return None


def _write(path: Path, array: np.ndarray) -> None:
    # Written under a private name and then renamed, so no other process sees half a file.
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                np.savez(file, array=array)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
