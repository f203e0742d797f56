"""Two limits of Windows, imitated as CPython's source has them. Nothing here ran on Windows."""

import multiprocessing.connection
import pickle
import tempfile
from pathlib import Path
from types import SimpleNamespace

from omuq.models.workers import pool, withdrawal


def test_more_than_63_workers_are_all_heard(monkeypatch):
    wait = multiprocessing.connection.wait

    def limited(pipes, timeout):
        if len(pipes) > 63:
            raise ValueError("need at most 63 handles")
        return wait(pipes, timeout)

    monkeypatch.setattr(multiprocessing.connection, "wait", limited)
    monkeypatch.setattr(pool, "sys", SimpleNamespace(platform="win32"))
    ours, theirs = zip(*(multiprocessing.Pipe() for _ in range(130)), strict=True)
    assert pool.readable(ours) == []
    for number in 0, 64, 129:
        theirs[number].send("done")
    assert pool.readable(ours) == [ours[0], ours[64], ours[129]]


def test_task_hears_of_its_withdrawal_though_open_temporary_files_cannot_be_read(monkeypatch):
    make, read, locked = tempfile.NamedTemporaryFile, Path.read_bytes, []

    def locking(*args, **kwargs):
        locked.append(make(*args, **kwargs))
        return locked[-1]

    def refusing(path):
        if any(file.name == str(path) and not file.closed for file in locked):
            raise PermissionError(path)
        return read(path)

    monkeypatch.setattr(tempfile, "NamedTemporaryFile", locking)
    monkeypatch.setattr(Path, "read_bytes", refusing)
    withdrawal._notices.cache_clear()
    permit = withdrawal.Permit()
    carried = pickle.loads(pickle.dumps(permit))
    assert carried.is_valid()
    permit.withdraw()
    assert not carried.is_valid()
