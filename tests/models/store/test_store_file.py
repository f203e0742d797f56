"""Files that must be refused, and left as they are."""

import contextlib
import math
import os
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import omuq
from omuq.models.store.encoding import from_json, to_json
from tests.models.fragile_models import notes
from tests.models.studies import misbehaving, quietly, samples

STORE = Path("study.db")


def study(**options):
    return quietly(misbehaving("none", 99), **{"store": STORE, "budget": 300} | options)


def execute(sql):
    with contextlib.closing(sqlite3.connect(STORE)) as connection, connection:
        return connection.execute(sql).fetchall()


def overwrite(offset, data):
    with STORE.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def other_database():
    STORE.unlink()
    execute("PRAGMA journal_mode = WAL")
    execute("CREATE TABLE runs (x)")


def change_the_last_run():
    overwrite(STORE.read_bytes().rindex(samples(300)[-1].tobytes()), b"\x55")


DAMAGE = {
    "text": (lambda: STORE.write_text("u,y\n" * 100), "is not an omuq store"),
    "one byte": (lambda: STORE.write_text("x"), "is not an omuq store"),
    "other database": (other_database, "is not an omuq store"),
    "newer": (lambda: execute("PRAGMA user_version = 2"), "format version 2, from a newer omuq"),
    "truncated": (lambda: os.truncate(STORE, STORE.stat().st_size // 2), "is corrupt"),
    "last page": (lambda: overwrite(STORE.stat().st_size - 4096, b"\xff" * 4096), "is corrupt"),
    "no table": (lambda: execute("DROP TABLE costs"), "is corrupt"),
    "one bit of a run": (change_the_last_run, "corrupt .* fails its checksum"),
    "answer": (lambda: execute("UPDATE answers SET state = state || ' '"), "fails its checksum"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_unusable_file_is_refused_and_left_untouched(damage):
    study()
    spoil, message = DAMAGE[damage]
    spoil()
    before, files = STORE.read_bytes(), sorted(os.listdir())
    with pytest.raises(omuq.StoreError, match=f"study.db.*{message}"):
        study()
    assert (STORE.read_bytes(), sorted(os.listdir())) == (before, files)


@pytest.mark.parametrize(
    ("path", "message"), [(".", "is a folder"), ("absent/study.db", "folder that does not exist")]
)
def test_path_that_cannot_be_a_store_is_refused_before_any_run(path, message):
    with pytest.raises(omuq.StoreError, match=message):
        study(store=path)
    assert not notes("runs.log")


@pytest.mark.parametrize("name", ["a b?mode=ro#1%20.db", "größe'; DROP TABLE runs;--"])
def test_names_of_files_and_models_stay_text(name):
    Path(name).touch()
    quietly(misbehaving("none", 99, name=name), store=name)
    with omuq.Store(name) as store:
        assert len(store.runs(name)) == 40
    assert sorted(os.listdir()) == sorted([name, "runs.log"])


def test_file_has_its_version_and_only_documented_columns():
    study()
    assert execute("PRAGMA user_version") == [(1,)]
    manual = (Path(__file__).parents[3] / "docs" / "store_format.md").read_text("utf-8")
    for (table,) in execute("SELECT name FROM sqlite_master WHERE sql LIKE 'CREATE TABLE%'"):
        if not table.startswith("sqlite_"):
            section = manual.split(f"## {table}\n")[1].split("\n#")[0]
            for _, column, *_ in execute(f"PRAGMA table_info({table})"):
                assert column == "id" or f"`{column}`" in section
    rows = execute("SELECT inputs, outputs FROM runs ORDER BY sample")
    assert np.frombuffer(b"".join(map(b"".join, rows)), "<f8").tolist() == [*samples(300).repeat(2)]


def test_design_that_is_no_plain_data_is_refused_before_any_run():
    model = omuq.FunctionModel(lambda u, mesh: pytest.fail("it ran"))
    with pytest.raises(TypeError, match="design input 'mesh' cannot be stored"):
        quietly(model, design={"mesh": object()}, store=STORE)
    assert not STORE.exists()


PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text()
    | st.sampled_from(["$float", "$array", "$dict"])
    | arrays.arrays(st.sampled_from(["f8", "f4", "i8", "?"]), arrays.array_shapes(max_side=2)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner, inner)
        | st.dictionaries(st.sampled_from(["a", "$tuple", 1, (1, 2), math.inf]), inner)
    ),
    max_leaves=6,
)


@given(PLAIN)
@settings(derandomize=True, deadline=None, database=None, max_examples=60)
def test_plain_data_comes_back_from_json_as_it_was(value):
    with np.printoptions(floatmode="unique"):
        assert repr(from_json(to_json(value))) == repr(value)
