"""Programs that were written for the first release keep working."""

import numpy as np
import pytest

import omuq
from tests.compatibility.files import RELEASED, read_table, unpacked
from tests.compatibility.interface import describe

NAMES = read_table(RELEASED / "interface.json")


def assert_accepts(now, then):
    """Every call that fitted the old arguments fits the new ones, and means the same."""
    places = {name: place for place, (name, _, _) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        if kind.startswith("VAR"):
            assert kind in [own for _, own, _ in now], name
            continue
        _, new_kind, new_default = now[places[name]]
        assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or places[name] == place, name
        assert default in (None, new_default), name
    required = {name for name, kind, default in now if not (default or kind.startswith("VAR"))}
    assert required <= {name for name, _, _ in then}


@pytest.mark.parametrize("name", NAMES)
def test_public_name_takes_what_it_took(name):
    now, then = describe(name), NAMES[name]
    if "call" in then:
        assert_accepts(now["call"], then["call"])
    for member, arguments in then.get("members", {}).items():
        assert member in now["members"] or hasattr(getattr(omuq, name), member)
        if arguments and now["members"].get(member):
            assert_accepts(now["members"][member], arguments)
    assert set(then.get("bases", ())) <= set(now.get("bases", ()))
    assert then.get("options", {}).items() <= now.get("options", {}).items()


def test_instances_have_the_attributes_of_the_manual(tmp_path):
    assert omuq.Mean("y").outputs == ("y",)
    assert omuq.SampleError("it failed").failure is None
    (tmp_path / "old.db").write_bytes(unpacked("stores", "skipped.db"))
    with omuq.Store("old.db") as store:
        (model,), runs = store.models, store.runs()
    assert (model.name, model.settings, model.units["y"]) == ("fragile", {}, None)
    assert not model.version
    np.testing.assert_array_equal(runs.failed, runs.inputs["a"] > 0.875)
    np.testing.assert_array_equal(runs.failed, np.isnan(runs.outputs["y"]))
    assert len(runs.reasons) == len(runs.seconds) == len(runs.to_csv().splitlines()) - 1
