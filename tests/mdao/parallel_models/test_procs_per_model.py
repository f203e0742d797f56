"""Models on several real MPI ranks, with a substitute for petsc4py unless that is installed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.mdao.parallel_models import studies

#: Studies, each with its procs_per_model, by the number of ranks. Ranks spin while they wait, so
#: four are slow on fewer cores.
SERIAL = {
    2: [
        "parallel_group:1",
        "parallel_group:2",
        "finished_problem:2",
        "discrete_variables_of_another_rank:2",
        "failures_on_one_rank:2",
        "failures_under_solvers:2",
        "derivatives_on_common_samples:2",
        "partials_missing_on_another_rank:2",
        "option_changed_on_another_rank:2",
        "trust_region:2",
        "gradient_driver:2",
        "robust:2",
        "robust_without_the_option:2",
        "gradient_driver_with_estimators_side_by_side:2",
    ],
    4: ["parallel_group:2", "distributed_component:2", "solver_around_a_parallel_group:2"],
}
#: The last of these ends its job.
OTHERS = {2: ["replay:2", "refusals:2", "failure_at_setup:2"], 4: []}


class Job:
    def __init__(self, ranks, folder):
        self.ranks, self.folder = ranks, folder
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
        assert mpiexec, "the test extra installs mpiexec beside Python"
        launcher = [mpiexec, "-launcher", "fork", "-localhost", "127.0.0.1", "-n", str(ranks)]
        script = [sys.executable, "-m", "mpi4py", "-m", studies.__name__]
        settings = {"PYTHONPATH": str(Path(__file__).parents[3]), "UCX_TLS": "self,sm"}
        self.done = subprocess.run(
            [*launcher, *script, *SERIAL[ranks], *OTHERS[ranks]],
            cwd=folder,
            env=os.environ | settings | {"OPENMDAO_USE_MPI": "1", "MPIEXEC_TIMEOUT": "240"},
            capture_output=True,
            text=True,
        )

    def seen(self, study):
        """By each rank."""
        files = sorted(self.folder.glob(f"{study.replace(':', '.')}.*.json"))
        assert len(files) == self.ranks, self.done.stderr
        return [json.loads(file.read_text()) for file in files]


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    return {ranks: Job(ranks, tmp_path_factory.mktemp("ranks")) for ranks in SERIAL}


@pytest.mark.parametrize(("ranks", "study"), [(n, study) for n in SERIAL for study in SERIAL[n]])
def test_every_rank_ends_with_the_serial_result(jobs, ranks, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    serial = studies.run(study.partition(":")[0])
    expected = [own if isinstance(own, str) else pytest.approx(own) for own in serial]
    assert jobs[ranks].seen(study) == [expected] * ranks


def test_store_replays_all_but_the_run_that_checks_it(jobs):
    for first, second, runs in jobs[2].seen("replay:2"):
        assert (second, runs) == (first, 1)


def test_mistakes_and_a_failed_sample_raise_on_every_rank(jobs):
    for indivisible, workers, executor, failed in jobs[2].seen("refusals:2"):
        assert "2 MPI ranks cannot be divided into groups of procs_per_model=3" in indivisible
        assert "`workers`" in workers
        assert "`executor`" in executor
        assert failed.startswith("SampleError")
        assert "over the edge" in failed


def test_failure_at_setup_on_one_rank_ends_the_job_with_its_error(jobs):
    assert jobs[2].done.returncode
    assert "no mesh" in jobs[2].done.stderr
