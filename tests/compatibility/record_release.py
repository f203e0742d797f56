"""Wrote the folder `released`, with the first release (commit d1f91f9) as the omuq on the path.

Those files stand for what users have on their disks. Never write them with a later omuq.
To add a case: PYTHONPATH=<that checkout>:<this one> python -P -m tests.compatibility.record_release
"""

import contextlib
import lzma
import pickle
import sqlite3
import subprocess
import tempfile
import warnings
from pathlib import Path

import omuq
from tests.compatibility import interface, keys, studies, surrogates
from tests.compatibility.files import RELEASED, read_table, write_table

RELEASE = "d1f91f9"


def pack(folder, name, content):
    (RELEASED / folder).mkdir(exist_ok=True)
    (RELEASED / folder / f"{name}.xz").write_bytes(lzma.compress(content))


def record_store(name):
    found, _ = studies.run(studies.STUDIES[name], f"{name}.db")
    with contextlib.closing(sqlite3.connect(f"{name}.db")) as connection:
        connection.execute("VACUUM INTO ?", [f"{name}.copy"])
    pack("stores", f"{name}.db", Path(f"{name}.copy").read_bytes())
    replayed, probes = studies.run(studies.STUDIES[name], f"{name}.db")
    assert repr(replayed) == repr(found), name
    return {"probes": probes, "found": found}


def record_surrogate(kind):
    with warnings.catch_warnings(action="ignore", category=omuq.FailureWarning):
        trained = surrogates.train(kind)
    if kind.endswith("_used"):
        surrogates.answers(trained)
    pack("surrogates", f"{kind}.pickle", pickle.dumps(trained))
    return surrogates.answers(trained)


def add_missing(file, names, record):
    path = RELEASED / file
    table = read_table(path) if path.exists() else {}
    write_table(path, {name: table[name] if name in table else record(name) for name in names})


if __name__ == "__main__":
    package = Path(omuq.__file__).parent
    subprocess.run(["git", "diff", "--quiet", RELEASE, "."], cwd=package, check=True)
    RELEASED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        add_missing("interface.json", omuq.__all__, interface.describe)
        add_missing("keys.json", keys.CASES, lambda name: keys.stored_keys(**keys.CASES[name]))
        add_missing("surrogates.json", surrogates.KINDS, record_surrogate)
        add_missing("stores.json", studies.STUDIES, record_store)
