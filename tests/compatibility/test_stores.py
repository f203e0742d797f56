"""Studies that the first release finished replay, with no run but the probes."""

from pathlib import Path

import pytest

import omuq
from tests.compatibility.files import RELEASED, assert_close, read_table, unpacked
from tests.compatibility.studies import STUDIES, run

STORES = read_table(RELEASED / "stores.json")


@pytest.mark.parametrize("name", STORES)
def test_finished_study_replays_without_a_new_run(name):
    Path("old.db").write_bytes(unpacked("stores", f"{name}.db"))
    with omuq.Store("old.db") as store:
        stored = len(store)
        found, calls = run(STUDIES[name], "old.db")
        assert calls == STORES[name]["probes"]
        assert len(store) == stored
    assert_close(found, STORES[name]["found"], 1e-9)
