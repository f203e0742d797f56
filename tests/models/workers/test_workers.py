"""``workers=N``. What executors must do too is in test_executors.py."""

import importlib.util
import os
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.models.workers import pool
from tests.estimators import normal_model
from tests.models import fragile_models
from tests.models.fragile_models import note, notes
from tests.models.studies import (
    everything,
    misbehaving,
    quietly,
    reference_study,
    samples,
    wait_for_the_end_of,
    wait_until,
)


def worker_pids():
    return {line.split()[0] for line in notes("runs.log")} - {str(os.getpid())}


@pytest.mark.parametrize("workers", [1, 2])
def test_answer_is_that_of_a_serial_study(workers):
    assert reference_study(workers=workers) == reference_study()


def test_first_failure_is_raised_even_if_a_later_one_comes_back_before_it():
    u = samples()
    first = u[u > 0][0]

    def slow_to_fail(u):
        time.sleep(0.5 * (u == first))
        return {"y": 1 / int(u <= 0)}

    with pytest.raises(omuq.SampleError, match="ZeroDivisionError") as caught:
        quietly(omuq.FunctionModel(slow_to_fail), workers=2)
    assert caught.value.failure.inputs == {"u": first}
    assert "in slow_to_fail" in str(caught.value.__cause__)


@pytest.mark.parametrize(("how", "reason"), [("exit", "exit code 3"), ("signal", "signal 9")])
def test_dead_worker_costs_only_the_sample_that_killed_it(how, reason):
    u = samples()
    result = quietly(misbehaving(how, 1), workers=2, on_failure="skip")
    assert sorted(float(line.split()[1]) for line in notes("runs.log")) == sorted(u)
    assert [failure.inputs["u"] for failure in result.failures] == u[u > 1].tolist()
    assert all(failure.kind == "crash" and reason in failure.reason for failure in result.failures)
    assert result["s"].value == pytest.approx(u[u <= 1].mean())


def test_sample_that_kills_a_vectorized_call_is_singled_out():
    u = samples()
    above = sorted(u)[-2]
    result = quietly(misbehaving("exit", above, vectorized=True), workers=2, on_failure="skip")
    assert [failure.inputs["u"] for failure in result.failures] == [u.max()]
    assert result["s"].value == pytest.approx(u[u <= above].mean())


def test_timeout_alone_ends_a_run_and_its_child_processes():
    u = samples()
    with pytest.raises(omuq.SampleError, match="timed out, and was ended after 1 s") as caught:
        quietly(misbehaving("hang", 1), timeout=1)
    assert (caught.value.failure.kind, caught.value.failure.inputs["u"]) == ("timeout", u[u > 1][0])
    wait_for_the_end_of([*notes("children.log"), *worker_pids()])


def test_worker_killed_while_idle_is_replaced_and_blames_no_sample():
    first = quietly(misbehaving("none", 99), workers=2)
    for pid in worker_pids():
        os.kill(int(pid), 9)
    assert everything(quietly(misbehaving("none", 99), workers=2)) == everything(first)


def test_calls_that_follow_each_other_share_workers_which_then_leave(monkeypatch):
    monkeypatch.setattr(pool, "LINGER", 2)
    for seed in range(3):
        quietly(misbehaving("none", 99), workers=2, seed=seed)
    assert len(worker_pids()) == 2
    wait_for_the_end_of(worker_pids())


def test_module_that_was_edited_and_reloaded_gets_new_workers(monkeypatch):
    monkeypatch.syspath_prepend(os.getcwd())
    for gain in 2, 30:
        Path("edited.py").write_text(f"def f(u): return {{'y': {gain} * u}}")
        module = importlib.reload(importlib.import_module("edited"))
        result = quietly(omuq.FunctionModel(module.f), workers=1)
        assert result["s"].value == pytest.approx(gain * samples().mean())
    del sys.modules["edited"]


def test_workers_share_the_cores_between_their_blas_threads(monkeypatch):
    for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
        monkeypatch.setenv(name, "64")
    threads = quietly(omuq.FunctionModel(fragile_models.blas_threads), workers=2)["s"].value
    assert 1 <= threads <= max(os.cpu_count() // 2, 1)


@pytest.mark.parametrize("workdir", [None, "scratch/runs"])
def test_model_with_files_gets_a_folder_on_each_worker(workdir):
    Path("data").mkdir()
    Path("data/gain.txt").write_text("3")
    model = omuq.FunctionModel(fragile_models.through_a_file, files=["data"])
    result = quietly(model, workers=2, workdir=workdir)
    assert result["s"].value == pytest.approx(3 * samples().mean())
    assert len(list(Path().rglob("scratch.txt"))) == (2 if workdir else 0)


@pytest.mark.parametrize("path", ["absent.txt", "..", ".", __file__])
def test_file_that_cannot_be_copied_is_refused(path):
    with pytest.raises(ValueError, match=r"`files` of .* not a file or a folder inside"):
        quietly(omuq.FunctionModel(fragile_models.through_a_file, files=[path]), workers=2)


def test_new_style_normal_keeps_its_parameters_as_an_input_and_inside_a_model():
    normal = stats.Normal(mu=10, sigma=2)
    model = omuq.FunctionModel(lambda u: {"y": [u, normal.mean()]})
    estimate = quietly(model, {"u": normal}, workers=1)["s"]
    assert estimate.value[0] == pytest.approx(10, abs=4 * 2 / 40**0.5)
    assert estimate.value[1] == 10


def test_model_from_a_file_off_the_path_is_sent_whole(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    (source := tmp_path / "elsewhere" / "beam.py").write_text("def f(u): return {'y': 2 * u}")
    spec = importlib.util.spec_from_file_location("beam", source)
    monkeypatch.setitem(sys.modules, "beam", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    result = quietly(omuq.FunctionModel(module.f), workers=1)
    assert result["s"].value == pytest.approx(2 * samples().mean())


def test_model_that_cannot_be_pickled_is_refused_before_any_run():
    lock = threading.Lock()
    model = omuq.FunctionModel(lambda u: note("runs.log") or {"y": lock.locked()}, name="locked")
    with pytest.raises(TypeError, match=r"locked cannot be sent to a worker.*lock"):
        quietly(model, workers=2)
    assert not notes("runs.log")


class Unloadable:
    def __init__(self, *reduction):
        self.reduction = reduction

    def __call__(self, u):
        return {"y": u}

    def __reduce__(self):
        return self.reduction


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (Unloadable(int, ("x",)), RuntimeError, "a worker could not build Unloadable"),
        (Unloadable(os._exit, (5,)), RuntimeError, "a worker died with exit code 5, before"),
        (lambda u: u, TypeError, "must return a dict"),
    ],
    ids=["raises", "dies", "wrong form"],
)
def test_broken_model_is_an_error_and_not_a_sample_to_skip(model, error, message):
    with pytest.raises(error, match=message):
        quietly(omuq.FunctionModel(model), workers=2, on_failure="skip")


def test_rounds_are_multiples_of_the_round_size_and_the_error_stays_true():
    low = [normal_model.model(lambda u, v: u, cost=0.05)]
    result = normal_model.estimate(
        lambda u, v: u + v / 3, low_fidelity=low, rmse=0.02, round_size=50
    )
    assert [runs % 50 for runs in result.runs_by_model.values()] == [0, 0]
    normal_model.assert_true(result, 0)


@pytest.mark.parametrize("low", [[], [normal_model.model(lambda u, v: u, cost=0.05)]])
def test_round_size_keeps_to_the_budget(low):
    result = normal_model.estimate(lambda u, v: u + v, low_fidelity=low, budget=150, round_size=64)
    assert 148 < result.cost <= 150 + 1e-6


def test_numpy_raises_on_a_worker_where_it_does_in_the_script():
    clipped = omuq.FunctionModel(lambda u: {"y": np.fmax(np.sqrt(u), 0)})
    with np.errstate(all="raise"), pytest.raises(omuq.SampleError, match="FloatingPointError"):
        quietly(clipped, workers=1)


def test_program_of_a_worker_that_is_killed_is_ended_too():
    def kill_the_worker():
        wait_until(lambda: notes("children.log"))
        time.sleep(2)
        os.kill(int(worker_pids().pop()), 9)

    threading.Thread(target=kill_the_worker).start()
    with pytest.raises(omuq.SampleError, match="signal 9"):
        quietly(misbehaving("hang", -99), workers=1)
    wait_for_the_end_of(notes("children.log"))
