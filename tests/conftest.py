import compileall
import gc
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import stochcgen
from stochcgen.parallel.session import ray_session
from stochcgen.run.options import Options
from stochcgen.run.pools import started_pool
from tests.support.cases import CASES, rich_case, solved

sys.modules["mpi4py.MPI"] = None  # stock mpi-sppy would start MPI in this process, which launches the real ranks

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# By itself xdist starts with the files of most tests, and so ends with one process on the cluster's few long ones.
LONGEST = (
    *("cluster", "shortage", "embedded", "methods", "pool", "grids", "simulate", "contingencies", "long_periods"),
    *("cold_spell", "constraints", "report", "components", "docs", "risk_figures", "study", "verify"),
)


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_collection_finish():
    """Spare every process that a test starts the compiling, and the collector the libraries' objects."""
    compileall.compile_dir(Path(stochcgen.__file__).parent, quiet=2)
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="module")
def pool():
    """Two actors, on which every solve in the rest of the file runs. Elsewhere small cases need no Ray."""
    with ray_session(None, 3), started_pool(Options(workers=2), 2) as running:
        yield running


@pytest.fixture(scope="session")
def rich_result(tmp_path_factory):
    return solved(rich_case(), tmp_path_factory.mktemp("rich") / "result")


@pytest.fixture(scope="session")
def tiny_result(tmp_path_factory):
    return solved(stochcgen.load_case("tiny"), tmp_path_factory.mktemp("tiny") / "result")


@pytest.fixture(scope="session")
def cold_spell():
    return solved(CASES / "cold-spell", mode="deterministic")
