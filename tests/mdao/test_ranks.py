"""Problems on two real MPI ranks, with a substitute for petsc4py unless that is installed."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.mdao import ranked_studies


@pytest.fixture(scope="module")
def on_two_ranks(tmp_path_factory):
    folder, root = tmp_path_factory.mktemp("ranks"), Path(__file__).parents[2]
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    assert mpiexec, "the test extra installs mpiexec beside Python"
    launcher = [mpiexec, "-launcher", "fork", "-localhost", "127.0.0.1", "-n", "2"]
    settings = {"PYTHONPATH": str(root), "UCX_TLS": "self,sm", "OPENMDAO_USE_MPI": "1"}
    done = subprocess.run(
        [*launcher, sys.executable, "-m", "mpi4py", "-m", ranked_studies.__name__],
        cwd=folder,
        env=os.environ | settings | {"MPIEXEC_TIMEOUT": "240"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return lambda study: [
        json.loads((folder / f"{study.__name__}.{rank}.json").read_text()) for rank in (0, 1)
    ]


@pytest.mark.parametrize("study", ranked_studies.SERIAL)
def test_every_rank_ends_with_the_serial_result(on_two_ranks, study):
    assert on_two_ranks(study) == [ranked_studies.run(study)] * 2


def test_trust_region_finds_the_optimum_with_an_estimator_on_one_rank(on_two_ranks):
    # (x - 1)² + (x - 3)² is least at 2.
    for seen in on_two_ranks(ranked_studies.trust_region):
        assert (seen["status"], seen["x"]) == ("SUCCESS", pytest.approx(2, abs=0.02))


def test_ranks_agree_without_a_seed_and_pay_for_each_run_once(on_two_ranks):
    first, second = on_two_ranks(ranked_studies.no_seed_and_unequal_clocks)
    assert (first.pop("runs here"), second.pop("runs here")) == (first["runs"], 0)
    assert first == second


def test_mistakes_at_setup_stop_every_rank(on_two_ranks):
    for store, differences, _, sweep in on_two_ranks(ranked_studies.refusals):
        assert "is a folder" in store
        assert "num_par_fd" in differences
        assert "needs an optimizing driver" in sweep


def test_plot_names_the_components_that_its_rank_lacks(on_two_ranks):
    without, having = (said[2] for said in on_two_ranks(ranked_studies.refusals))
    assert without.startswith("['par.uq'] are on other ranks")
    assert having == "par.uq"


def test_worker_of_a_rank_starts_an_mpi_of_its_own(on_two_ranks):
    assert on_two_ranks(ranked_studies.size_of_a_workers_world) == [1.0, 1.0]
