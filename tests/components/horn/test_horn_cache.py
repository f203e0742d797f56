import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from omuq_components.horn import snapshots
from omuq_components.horn.disk_cache import cache_directory

COUNT = 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OMUQ_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def first_use(count=COUNT):
    """The modes that a new process would get, and the finite-element runs that it would make."""
    with mock.patch.object(snapshots, "solve_field", wraps=snapshots.solve_field) as solve:
        return snapshots.snapshot_modes.__wrapped__(count, 0), solve.call_count


def test_snapshots_are_run_once_and_then_read():
    (built, cold_runs), (read, warm_runs) = first_use(), first_use()
    assert (cold_runs, warm_runs) == (COUNT, 0)
    assert np.array_equal(built, read)


def test_setup_in_another_process_fills_the_cache_for_this_one(folder, tmp_path):
    script = (
        "import openmdao.api as om\n"
        "from omuq_components.horn import ReducedBasisHorn\n"
        "problem = om.Problem(reports=False)\n"
        f"problem.model.add_subsystem('horn', ReducedBasisHorn(size=1, snapshots={COUNT}))\n"
        "problem.setup()\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    assert first_use()[1] == 0
    assert len(list(folder.iterdir())) == 1


def test_other_snapshots_get_a_file_of_their_own():
    assert [first_use(count)[1] for count in (2, 3, 2, 3)] == [2, 3, 0, 0]


def flip_a_bit(content):
    damaged = bytearray(content)
    damaged[len(damaged) // 2] ^= 1
    return damaged


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda _: b"not an archive", lambda old: old[: len(old) // 2], flip_a_bit],
    ids=["empty", "foreign", "half written", "one bit"],
)
def test_damaged_file_is_replaced(folder, damage):
    expected, _ = first_use()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    modes, runs = first_use()
    assert np.array_equal(modes, expected)
    assert (runs, first_use()[1]) == (COUNT, 0)


def test_array_of_another_shape_is_replaced(folder):
    expected, _ = first_use()
    (path,) = folder.iterdir()
    np.savez(path, array=expected[:-1])
    assert np.array_equal(first_use()[0], expected)


def test_folder_that_cannot_be_made_only_costs_the_snapshots_again(folder):
    # A file in the way stops even the superuser, whom permissions would not.
    folder.write_text("")
    (first, _), (second, runs) = first_use(), first_use()
    assert np.array_equal(first, second)
    assert runs == COUNT


def test_full_disk_leaves_no_file_behind(folder):
    def fill_the_disk(file, **_):
        file.write(b"PK")
        raise OSError("No space left on device")

    with mock.patch.object(np, "savez", fill_the_disk):
        modes, _ = first_use()
    assert modes.shape[1] == COUNT
    assert not list(folder.iterdir())


def test_folder_is_the_override_then_the_xdg_cache_then_the_home(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert cache_directory() == folder
    monkeypatch.delenv("OMUQ_CACHE_DIR")
    assert cache_directory() == tmp_path / "xdg" / "omuq"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert cache_directory().is_relative_to(Path.home())
