import os
import time
from pathlib import Path

import pytest

import stochcgen
from stochcgen.deadline import Deadline
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.solver import GasSolver
from stochcgen.parallel import pool as pool_module
from stochcgen.parallel.allocation import allocated_cores
from tests.support.cases import solved


@pytest.fixture
def pool(ray):
    from ray import cloudpickle

    class Flaky:  # local, so that it travels by value and the workers need not import this test
        def work(self, marker, fault):
            if fault and not Path(marker).exists():
                if fault != "always":
                    Path(marker).touch()
                time.sleep(600) if fault == "hang" else os._exit(1)
            return os.getpid()

    made = pool_module.Pool(cloudpickle.loads, (cloudpickle.dumps(Flaky()),), 2, timeout_s=3)
    yield made
    made.close()


def test_a_dead_or_hung_actor_costs_only_its_task(pool, tmp_path, caplog):
    faults = [None, "die", None, "hang", None]
    tasks = [(f"task {k}", k, (tmp_path / str(k), fault)) for k, fault in enumerate(faults)]
    assert sorted(key for key, _ in pool.map("work", tasks, Deadline(120))) == [0, 1, 2, 3, 4]


def test_a_task_that_always_fails_is_reported(pool, tmp_path):
    with pytest.raises(stochcgen.SolveError, match="the task failed 4 times"):
        list(pool.map("work", [("the task", 0, (tmp_path / "marker", "always"))], Deadline(120)))


def test_a_worker_with_another_version_is_refused(ray, monkeypatch):
    monkeypatch.setattr(pool_module, "__version__", "99.0")
    with pytest.raises(stochcgen.SolveError, match=f"has stochcgen: {stochcgen.__version__}, but this run needs 99.0"):
        stochcgen.solve("tiny", workers=1)


def test_the_callers_ray_is_used_and_left_running(ray):
    import ray as library

    nodes, home = library.nodes(), os.environ.get("HOME")
    solved("tiny", max_iterations=1)
    assert [node["NodeID"] for node in library.nodes()] == [node["NodeID"] for node in nodes]
    assert os.environ.get("HOME") == home
    assert "RAY_AUTH_TOKEN" not in os.environ


def test_ipopt_times_out_and_is_retried():
    network = GasNetwork(stochcgen.load_case("tiny"))
    with pytest.raises(GasFailure, match=r"3 starts \(Maximum_WallTime_Exceeded\)"):
        GasSolver(network, timeout_s=1e-9).solve(network.demand_mw)


def test_the_pool_is_sized_from_the_allocation(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert allocated_cores(tmp_path) == 64
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", "16(x2)")
    assert allocated_cores(tmp_path) == 16
    for name, text in (
        ("proc/self/cgroup", "0::/job/step\n"),
        ("sys/fs/cgroup/job/cpu.max", "250000 100000\n"),
        ("sys/fs/cgroup/cpu.max", "max 100000\n"),
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert allocated_cores(tmp_path) == 3
