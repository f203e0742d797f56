"""``executor=``: threads, a process pool, a real Dask cluster and real MPI ranks."""

import copy
import os
import pickle
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest

import omuq
from tests.models import fragile_models
from tests.models.fragile_models import notes
from tests.models.studies import (
    misbehaving,
    press_ctrl_c_when,
    quietly,
    reference_study,
    samples,
    wait_for_the_end_of,
)

ROOT = Path(__file__).parents[3]


def check_what_every_executor_must_do(executor, reference):
    """Starting a cluster is slow, so each gets all of this in one test."""
    assert reference_study(executor=executor) == reference

    u = samples()
    above = sorted(u)[-2]
    for how, kind in ("exit", "crash"), ("hang", "timeout"):
        result = quietly(misbehaving(how, above), executor=executor, on_failure="skip", timeout=1.5)
        assert [(f.inputs["u"], f.kind) for f in result.failures] == [(u.max(), kind)]
        assert result["s"].value == pytest.approx(u[u <= above].mean())
    assert len(notes("runs.log")) == 2 * len(u)
    wait_for_the_end_of(notes("children.log"))

    press_ctrl_c_when(lambda: len(notes("children.log")) > 1)
    with pytest.raises(KeyboardInterrupt):
        quietly(misbehaving("hang", above), executor=executor, timeout=600)
    wait_for_the_end_of(notes("children.log"))

    with pytest.raises(omuq.SampleError, match="out of range") as caught:
        quietly(misbehaving("raise", 0), executor=executor)
    assert caught.value.failure.inputs == {"u": u[u > 0][0]}

    table = np.ones(10**5)
    large = omuq.FunctionModel(lambda u: {"y": u + table.sum()})
    assert quietly(large, executor=executor)["s"].value == pytest.approx(1e5 + u.mean())
    assert (
        quietly(omuq.FunctionModel(fragile_models.blas_threads), executor=executor)["s"].value == 1
    )


@pytest.fixture(autouse=True)
def no_wish_for_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def test_threads():
    with ThreadPoolExecutor(3) as executor:
        check_what_every_executor_must_do(executor, reference_study())


def test_process_pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        check_what_every_executor_must_do(executor, reference_study())


def test_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        check_what_every_executor_must_do(client, reference_study())
        assert client.run(os.getpid) == workers


MPI_SCRIPT = """
import pickle

if __name__ == "__main__":
    import openmdao.api as om
    from mpi4py import MPI
    from mpi4py.futures import MPIPoolExecutor
    from scipy import stats

    import omuq
    from tests.models.studies import samples
    from tests.models.workers.test_executors import check_what_every_executor_must_do

    class Doubler(om.ExplicitComponent):
        def setup(self):
            self.add_input("u")
            self.add_output("y")

        def compute(self, inputs, outputs):
            outputs["y"] = 2 * inputs["u"]

    assert MPI.COMM_WORLD.size == 2
    with MPIPoolExecutor() as executor, open("reference.pickle", "rb") as reference:
        check_what_every_executor_must_do(executor, pickle.load(reference))
        uq = omuq.EstimatorComp(model=Doubler, executor=executor, budget=7, seed=0)
        uq.add_random_input("u", stats.norm())
        uq.add_statistic("mean", omuq.Mean("y"))
        prob = om.Problem(comm=MPI.COMM_SELF, reports=False)
        prob.model.add_subsystem("uq", uq, promotes=["*"])
        prob.setup()
        prob.run_model()
    print(prob["mean"].item())
"""


def test_two_mpi_ranks(monkeypatch):
    monkeypatch.delenv("OPENMDAO_USE_MPI")
    Path("study.py").write_text(MPI_SCRIPT)
    Path("reference.pickle").write_bytes(pickle.dumps(reference_study()))
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    assert mpiexec, "the test extra installs mpiexec beside Python"
    launcher = [mpiexec, "-launcher", "fork", "-localhost", "127.0.0.1", "-n", "2"]
    done = subprocess.run(
        [*launcher, sys.executable, "-m", "mpi4py.futures", "study.py"],
        env=os.environ | {"PYTHONPATH": str(ROOT), "UCX_TLS": "self,sm"},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(2 * samples(7).mean())


def test_threads_need_no_pickle_and_run_side_by_side():
    three_at_once = threading.Barrier(3, timeout=60)

    def meeting(u):
        if next(first_three, False):
            three_at_once.wait()
        return {"y": u}

    first_three = iter([True] * 3)
    with ThreadPoolExecutor(3) as executor:
        result = quietly(omuq.FunctionModel(meeting), executor=executor)
    assert result["s"].value == pytest.approx(samples().mean())


def test_executor_that_has_been_shut_down_is_an_error_and_not_a_sample_to_skip():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with pytest.raises(RuntimeError, match="the executor could not run a task"):
        quietly(misbehaving("none"), executor=executor, on_failure="skip")


def test_workers_and_an_executor_together_are_refused():
    with pytest.raises(ValueError, match="`workers` or `executor`, not both"):
        quietly(misbehaving("none"), executor=ThreadPoolExecutor(1), workers=2)


def test_copy_of_a_component_shares_its_executor():
    executor = ThreadPoolExecutor(1)
    assert copy.deepcopy(omuq.EstimatorComp(executor=executor)).options["executor"] is executor
