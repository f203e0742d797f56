import gc
import os

import pytest

# With mpi4py installed, the first Problem of every process would start MPI.
os.environ["OPENMDAO_USE_MPI"] = "0"


def pytest_collection_finish():
    """The garbage collector would otherwise walk all the tests and modules, again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def private_model_cache(tmp_path_factory):
    """Keep the horn's reduced bases out of the user's cache folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMUQ_CACHE_DIR", str(tmp_path_factory.mktemp("model_cache")))
        yield


@pytest.fixture(autouse=True)
def private_directory(tmp_path, monkeypatch):
    """Keep OpenMDAO's output folders out of the checkout."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_REPORTS", "0")
