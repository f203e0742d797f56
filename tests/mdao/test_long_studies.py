"""Real processes, killed and interrupted."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import omuq
from tests.models.fragile_models import notes
from tests.models.studies import wait_for_the_end_of, wait_until

STORE = {"store": "study.db"}


class Launcher:
    def __init__(self, process):
        self._process = process

    def start(self, **studies):
        """Start a study in each of the named folders, and give their process numbers."""
        orders = [{"folder": os.path.abspath(name), **own} for name, own in studies.items()]
        print(json.dumps(orders), file=self._process.stdin, flush=True)
        return self.wait()

    def wait(self):
        return list(map(int, self._process.stdout.readline().split()))

    def finish(self, **studies):
        self.start(**studies)
        assert self.wait() == [0] * len(studies), [notes(f"{name}/error.txt") for name in studies]
        return [json.loads(Path(name, "answer.json").read_text()) for name in studies]


@pytest.fixture(scope="module")
def launcher():
    script = [sys.executable, Path(__file__).with_name("long_study.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(script, **pipes) as process:
        yield Launcher(process)


def runs(folder):
    return Counter(line.rpartition(" ")[0] for line in notes(f"{folder}/runs.log"))


def processes(folder):
    return {line.split()[-1] for line in notes(f"{folder}/runs.log")}


def stored(folder):
    """The runs in a store, as ``runs`` gives them."""
    with omuq.Store(f"{folder}/study.db") as store:
        each = {model.name: store.runs(model).inputs for model in store.models}
    return {
        f"{name} {x!r} {u!r}"
        for name, inputs in each.items()
        if len(inputs["u"])
        for x, u in zip(inputs["x"].tolist(), inputs["u"].tolist(), strict=True)
    }


def kill_after(launcher, count, folder, options):
    (pid,) = launcher.start(**{folder: options})
    log, answer = Path(folder, "runs.log"), Path(folder, "answer.json")
    while not answer.exists() and not (log.exists() and log.read_bytes().count(b"\n") >= count):
        assert not Path(folder, "error.txt").exists()
        time.sleep(0.002)
    with contextlib.suppress(ProcessLookupError):
        os.kill(pid, signal.SIGKILL)
    launcher.wait()


def test_study_killed_at_random_moments_ends_as_the_uninterrupted_one(launcher):
    (expected,) = launcher.finish(whole={})
    assert expected[-1], "the study is to have a failed design"
    needed = runs("whole")
    for trial, count in enumerate(np.random.default_rng(0).integers(1, needed.total(), 6)):
        folder = f"trial{trial}"
        kill_after(launcher, count, folder, STORE)
        saved = stored(folder)
        assert len(runs(folder).keys() - saved) <= 1
        os.remove(f"{folder}/runs.log")
        assert launcher.finish(**{folder: STORE}) == [expected]
        assert runs(folder).keys() | saved == needed.keys()
        # A probe of each model, and a failure that may have been the last thing that was done.
        again = [run for run in runs(folder) if run in saved]
        assert sum(float(run.split()[1]) <= 3.2 for run in again) <= 2
        assert len(again) <= 3


def test_workers_die_with_a_killed_study_which_then_resumes(launcher):
    (expected,) = launcher.finish(whole={})
    options = STORE | {"workers": 2}
    kill_after(launcher, runs("whole").total() // 2, "killed", options)
    wait_for_the_end_of(processes("killed"))
    assert launcher.finish(killed=options) == [expected]


@pytest.mark.parametrize("workers", [None, 2])
def test_ctrl_c_stops_in_the_midst_of_a_run_and_leaves_no_worker(launcher, workers):
    (pid,) = launcher.start(stopped=STORE | {"workers": workers, "seconds": 600})
    try:
        wait_until(lambda: any(float(run.split()[2]) > 1 for run in runs("stopped")))
        os.killpg(pid, signal.SIGINT)
        wait_until(Path("stopped/interrupted").exists, seconds=20)
        if workers:
            wait_for_the_end_of(processes("stopped"))
    finally:
        os.kill(pid, signal.SIGKILL)
        launcher.wait()
    with omuq.Store("stopped/study.db") as store:
        assert len(store) > 0
        assert not any(store.runs(model).failed.any() for model in store.models)
    resumed, whole = launcher.finish(stopped=STORE, whole={})
    assert resumed == whole


def test_full_disk_gives_a_clear_error_and_a_store_that_resumes(launcher):
    launcher.start(full=STORE | {"largest_file": 400_000})
    assert launcher.wait() == [1]
    assert "StoreError" in (message := notes("full/error.txt")[-1])
    assert "the disk is full" in message
    assert len(stored("full")) == runs("full").total() - 1 > 0
    resumed, whole = launcher.finish(full=STORE, whole={})
    assert resumed == whole


def test_processes_share_a_store_whether_or_not_they_run_the_same_study(launcher):
    alone = launcher.finish(a={}, b={"seed": 1})
    shared = {"store": os.path.abspath("study.db")}
    assert launcher.finish(c=shared, d=shared | {"seed": 1}, e=shared) == [*alone, alone[0]]
    assert stored(".") == runs("a").keys() | runs("b").keys()
