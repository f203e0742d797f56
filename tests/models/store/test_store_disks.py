"""Stores on shared disks, on Windows shares, and under write protection."""

import contextlib
import os
import sqlite3
import subprocess
import sys
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import omuq
from omuq.models.store import file
from omuq.models.store.disk import is_local, uri_of
from tests.models.studies import everything, misbehaving, quietly


def mount(monkeypatch, *mounts):
    mounts = [SimpleNamespace(mountpoint=at, fstype=kind, opts=opts) for at, kind, opts in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)


def study():
    return quietly(misbehaving("none", 99), store="study.db", budget=10)


@pytest.mark.parametrize(
    ("kind", "journal"),
    [(kind, "delete") for kind in ("nfs4", "wekafs", "virtiofs", "fuse.ext4")]
    + [(kind, "wal") for kind in ("xfs", "apfs")],
)
def test_only_a_local_disk_gets_a_write_ahead_log(monkeypatch, kind, journal):
    mount(monkeypatch, ("/", "ext4", "rw"), (os.getcwd(), kind, "rw"))
    assert everything(study()) == everything(study())
    with contextlib.closing(sqlite3.connect("study.db")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchall() == [(journal,)]


def test_windows_shares_are_not_local(monkeypatch):
    mount(monkeypatch, ("C:\\", "NTFS", "rw,fixed"), ("Z:\\", "NTFS", "rw,remote"))
    paths = r"C:\study.db", r"Z:\study.db", r"\\server\share\study.db"
    assert [is_local(PureWindowsPath(path)) for path in paths] == [True, False, False]


def test_sqlite_takes_the_uri_of_a_unc_path():
    # Here, the "server" is the first folder of this path.
    unc = PureWindowsPath(f"/{Path.cwd()}/a #1.db")
    with contextlib.closing(sqlite3.connect(f"{uri_of(unc)}?mode=rwc", uri=True)):
        assert os.listdir() == ["a #1.db"]
    assert uri_of(PureWindowsPath(r"C:\my runs\a.db")) == "file:///C:/my%20runs/a.db"


@pytest.mark.parametrize("code", ["IOERR_LOCK", "IOERR_RDLOCK", "IOERR_SHMMAP", "BUSY"])
def test_file_system_without_locks_is_named_as_the_cause(monkeypatch, code):
    def connect(*args, **kwargs):
        error = sqlite3.OperationalError("disk I/O error")
        error.sqlite_errorname = f"SQLITE_{code}"
        raise error

    mount(monkeypatch, ("/", "lustre", "rw"))
    monkeypatch.setattr(sqlite3, "connect", connect)
    monkeypatch.setattr(file, "PATIENCE", 0.0)
    with pytest.raises(omuq.StoreError, match=r"file system .* Put the store on a local disk"):
        study()


def protect_read_and_resume():
    """Permissions do not bind root, who first loads all the modules that this needs."""
    import tempfile

    def runs():
        with omuq.Store("study.db") as store:
            return len(store.runs())

    study()
    runs()
    if os.getuid() == 0:
        os.setuid(65534)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        first, store = everything(study()), Path("study.db")
        files = sorted(os.listdir())
        store.chmod(0o444)
        assert runs() == 10
        with pytest.raises(omuq.StoreError, match=r"'study\.db' is write-protected"):
            study()
        assert sorted(os.listdir()) == files

        with omuq.Store(store) as early_reader:
            store.chmod(0o644)
            quietly(misbehaving("none", 99), store=store, budget=10, seed=5)
            assert len(early_reader.runs()) == 20

        store.chmod(0o444)
        with contextlib.closing(sqlite3.connect(store)) as other_program:
            other_program.execute("SELECT * FROM runs").fetchall()
        assert not os.access("study.db-shm", os.W_OK)
        store.chmod(0o644)
        assert everything(study()) == first


def test_reading_a_write_protected_store_does_not_stop_it_from_resuming():
    script = "from tests.models.store.test_store_disks import *; protect_read_and_resume()"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
