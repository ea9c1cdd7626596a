import contextvars
import json
import os
import time
from types import SimpleNamespace

import pytest

import stochcgen
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Request
from stochcgen.gas.solver import GasSolver
from stochcgen.parallel import pool as pool_module
from stochcgen.parallel import workers
from stochcgen.parallel.allocation import allocated_cores
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.pool import Job
from stochcgen.parallel.store import Store
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.trace import Trace
from tests.support.cases import rich_case, solved
from tests.support.processes import wait_for

FLAKY = """
import os, pathlib, time
if fault and not pathlib.Path(marker).exists():
    if fault != "always":
        pathlib.Path(marker).touch()
    time.sleep(600) if fault == "hang" else os._exit(1)
"""


def flaky(marker, fault):
    return Job("the task", exec, (FLAKY, {"marker": str(marker), "fault": fault}), timeout_s=2)


def test_a_dead_or_hung_actor_costs_only_its_task(pool, tmp_path):
    jobs = [flaky(tmp_path / str(k), fault) for k, fault in enumerate([None, "die", None, "hang", None])]
    for future in [pool.submit(job) for job in jobs]:
        future.result(120)
    assert [job.attempts for job in jobs] == [0, 1, 0, 1, 0]


def test_actors_have_the_users_home_where_licences_lie(pool):
    assert pool.submit(Job("looking", os.path.expanduser, ("~",))).result(120).result == os.path.expanduser("~")


@pytest.mark.parametrize("ended", [False, True])
def test_other_runs_push_out_a_runs_warm_starts_only_once_it_has_ended(pool, tmp_path, ended):
    def run(name):
        return workers.RayWorkers(SimpleNamespace(store=Store(tmp_path / name / "arrays")), Trace(), pool, 60)

    wait_for(lambda: sum(actor.started for actor in pool._actors) == 2)
    own = run("own")
    own.call(Task("keeping", setattr, ("warm", 1), affinity="home"), Deadline())
    if ended:
        own.close()
    other = run("other")
    while len(other.used) < 2:
        other.map([Task("looking", hasattr, ("warm",))] * 8, Deadline())
    assert own.call(Task("looking", hasattr, ("warm",), affinity="home"), Deadline()) is not ended
    own.close()
    other.close()


def test_solves_in_a_worker_pool_start_no_actor(pool):
    wait_for(lambda: sum(actor.started for actor in pool._actors) == 2)  # an earlier test may have ended some
    result = solved("tiny", cost_gap=0.1)
    events = json.loads((result.folder / "trace.json").read_text())["traceEvents"]
    names = {event["name"] for event in events}
    assert "relax_scenario" in names
    assert "start an actor" not in names


@pytest.mark.parametrize("options", [{}, {"method": "aggregate"}])
def test_actors_give_the_same_answers_as_the_calling_process(pool, options):
    case = stochcgen.generate_scenarios(rich_case(), 3, seed=2)
    on_actors = solved(case, **options)
    in_process = contextvars.Context().run(solved, case, **options)  # a context in which no pool is running
    assert (on_actors.summary["workers"] > 0, in_process.summary["workers"]) == (True, 0)
    for key in ("expected_cost", "cost_bound"):
        assert on_actors.summary[key] == pytest.approx(in_process.summary[key], rel=1e-9)
    assert on_actors["units"]["mw"].to_numpy() == pytest.approx(in_process["units"]["mw"].to_numpy(), abs=1e-6)


def test_studies_share_the_actors(pool):
    planned = stochcgen.sweep("tiny", scale={"loads.mw": [1, 1.1]}, evaluate=4).plans[0]
    assert stochcgen.verify(planned)
    assert planned.expected_cost == pytest.approx(26_500)
    assert planned.summary["workers"] > 0


def test_a_job_with_priority_passes_those_that_wait(pool):
    waiting = [pool.submit(Job("bulk", time.sleep, (0.2,))) for _ in range(10)]
    ended = pool.submit(Job("a link of a chain", time.sleep, (0.2,), priority=1)).result(120).ended
    assert sum(future.result(120).ended > ended for future in waiting) >= 3


def test_a_task_that_always_fails_is_reported(pool, tmp_path):
    with pytest.raises(stochcgen.SolveError, match="failed 4 times"):
        pool.submit(flaky(tmp_path / "marker", "always")).result(120)


def test_a_worker_with_another_version_is_refused(pool, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pool_module, "__version__", "99.0")
        futures = [pool.submit(flaky(tmp_path / str(k), "die")) for k in range(2)]  # their successors are asked
        with pytest.raises(
            stochcgen.SolveError, match=f"has stochcgen: {stochcgen.__version__}, but this run needs 99.0"
        ):
            [future.result(120) for future in futures]
        # A pool that has failed stays so, and the other tests share this one.
        pool.close()
    pool.__init__(2)


def test_actors_need_no_shared_file_system(pool, monkeypatch):
    case = stochcgen.generate_scenarios(stochcgen.load_case("tiny"), 40)
    shared = solved(case, method="aggregate", gap=0.01)
    monkeypatch.setattr(workers, "write_text", lambda *_: None)  # without the token, no actor finds the driver's folder
    apart = solved(case, method="aggregate", gap=0.01)
    assert apart.expected_cost == pytest.approx(shared.expected_cost, rel=1e-4)
    assert shared.summary["critical_path_seconds"] < shared.summary["work_seconds"]
    assert len(list((apart.folder / "units.parquet").iterdir())) == 2


def _use_a_second_pool():
    with stochcgen.worker_pool(1):
        solved("tiny")


def test_the_callers_ray_is_used_and_left_running(pool):
    import ray

    nodes, home = ray.nodes(), os.environ.get("HOME")
    contextvars.Context().run(_use_a_second_pool)
    assert [node["NodeID"] for node in ray.nodes()] == [node["NodeID"] for node in nodes]
    assert os.environ.get("HOME") == home
    assert "RAY_AUTH_TOKEN" not in os.environ


def test_ipopt_times_out_and_is_retried():
    network = GasNetwork(stochcgen.load_case("tiny"))
    with pytest.raises(GasFailure, match=r"3 starts \(Maximum_WallTime_Exceeded\)"):
        GasSolver(GasModel(network, COMPONENTS), timeout_s=1e-9).solve(Request.plain(network, network.demand_mw))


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
