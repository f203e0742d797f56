"""Tells tasks that are already running to stop, which no executor can do.

The word goes through a temporary file, and so reaches the workers on the script's machine.
"""

import contextlib
import functools
import multiprocessing.util
import os
import tempfile
import uuid
from pathlib import Path


class Permit:
    """Lets the tasks that carry it run, until it is withdrawn."""

    def __init__(self) -> None:
        self._path, self._word = _notices(), uuid.uuid4().hex.encode()
        self._withdrawn = False

    def withdraw(self) -> None:
        """Stop the tasks."""
        self._withdrawn = True
        with contextlib.suppress(OSError), open(self._path, "ab") as notices:
            notices.write(self._word)

    def is_valid(self) -> bool:
        """Whether the tasks are still wanted."""
        try:
            return not self._withdrawn and self._word not in Path(self._path).read_bytes()
        except OSError:
            return True


@functools.cache
def _notices() -> str:
    """One file for the life of this process. On Windows, no one could read a NamedTemporaryFile."""
    descriptor, path = tempfile.mkstemp(prefix="omuq-")
    os.close(descriptor)
    multiprocessing.util.Finalize(None, _remove, (path,), exitpriority=0)
    return path


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)
