import compileall
import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import stochcgen
from stochcgen.parallel.session import ray_session
from stochcgen.run import setup
from stochcgen.run.options import Options
from tests.support.cases import CASES, rich_case, solved

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=15, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# By itself xdist starts with the files of most tests, and so ends with one process on the cluster's few long ones.
LONGEST = ("cluster", "shortage", "methods", "simulate", "embedded", "markets", "cold_spell", "docs", "pool", "report")


def pytest_collection_modifyitems(items):
    places = {f"test_{name}": place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.stem, len(places)))


def pytest_collection_finish():
    """Spare every process that a test starts the compiling, and the collector the libraries' objects."""
    compileall.compile_dir(Path(stochcgen.__file__).parent, quiet=2)
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def ray():
    """One private Ray for the whole suite. It has one actor, as each builds its own models and the cores are busy."""
    with ray_session(None, 3), stochcgen.worker_pool(1):
        yield


@pytest.fixture(scope="module")
def pool(ray):
    """Two actors in its place, for the rest of a file."""
    token = setup._pool.set(None)
    with setup.started_pool(Options(workers=2), 2) as own:
        yield own
    setup._pool.reset(token)


@pytest.fixture(scope="session")
def rich_result(ray, tmp_path_factory):
    return solved(rich_case(), tmp_path_factory.mktemp("rich") / "result", coupling="unit-caps")


@pytest.fixture(scope="session")
def tiny_result(ray, tmp_path_factory):
    return solved(stochcgen.load_case("tiny"), tmp_path_factory.mktemp("tiny") / "result", coupling="group-caps")


@pytest.fixture(scope="session")
def cold_spell(ray):
    return solved(CASES / "cold-spell", mode="deterministic", gap=0.005)
