"""Runs on a Ray cluster whose nodes come and go."""

import contextlib
import os
import signal
import socket
import subprocess

import pytest

import stochcgen
from tests.support.cases import ROOT, launch, rich_case, solved
from tests.support.cluster import Cluster, is_working, kill_node
from tests.support.processes import alive, read_until, wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def cluster():
    with contextlib.closing(Cluster()) as made:
        yield made


def test_an_autoscaler_adds_a_node_for_the_waiting_tasks(tmp_path):
    stochcgen.generate_scenarios(rich_case(), 32).save(tmp_path / "case")
    with contextlib.closing(Cluster(autoscaling=True)) as cluster:
        run = cluster.solve(
            tmp_path / "case", tmp_path / "out", "--method", "aggregate", "--gap", 0.05, "--cost-gap", 0.1
        )
        try:
            _, progress = run.communicate(timeout=180)
        finally:
            run.kill()
    assert run.returncode == 0, progress
    assert stochcgen.verify(tmp_path / "out")
    assert stochcgen.load_result(tmp_path / "out").summary["workers"] == 2


def test_a_ray_job_that_wrote_a_result_is_not_run_again(tmp_path):
    def status_after(status):
        (tmp_path / "stochcgen").write_text(f"#!/bin/sh\nexit {status}\n")
        (tmp_path / "stochcgen").chmod(0o755)
        path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        return subprocess.run(["bash", ROOT / "cluster/ray-job.sh", "case", "out"], env=path).returncode

    assert [status_after(status) for status in range(4)] == [0, 1, 2, 0]


def test_a_run_killed_at_three_moments_resumes_to_the_same_cost(cluster, rich_result, tmp_path):
    rich_case().save(tmp_path / "case")
    out, options = tmp_path / "out", ["--resume"]
    arrays = out / "checkpoint/arrays"
    moments = [
        lambda run: wait_for((out / "checkpoint").exists),
        lambda run: wait_for(lambda: any(arrays.glob("gas-*.npz"))),
        lambda run: wait_for(lambda: (out / "checkpoint/result").exists() or run.poll() is not None),
    ]
    for number, reach in enumerate(moments):
        run = cluster.solve(tmp_path / "case", out, *options)
        reach(run)
        run.kill()
        run.wait()
        copy = tmp_path / f"copy {number}"
        subprocess.run(["cp", "-r", out, copy], check=True)
        resumed = solved(tmp_path / "case", copy, resume=True)
        assert resumed.status == "converged"
        assert resumed.expected_cost == pytest.approx(rich_result.expected_cost, rel=1e-3)


def test_nodes_that_join_late_are_used_and_a_killed_one_is_survived(cluster, tmp_path):
    stochcgen.generate_scenarios(rich_case(), 32).save(tmp_path / "case")
    in_process = solved(tmp_path / "case", method="aggregate", gap=0.05, cost_gap=0.1)
    run = cluster.solve(tmp_path / "case", tmp_path / "out", "--method", "aggregate", "--gap", 0.05, "--cost-gap", 0.1)
    read_until(run, "iteration 1: committing")
    run.send_signal(signal.SIGSTOP)  # hold the run while the nodes start, however slowly
    victim, _ = cluster.add(), cluster.add()
    run.send_signal(signal.SIGCONT)
    wait_for(lambda: is_working(victim) or run.poll() is not None)
    doomed = kill_node(victim)
    _, progress = run.communicate(timeout=240)
    assert run.returncode == 0, progress
    assert "lost its actor, and is tried again" in progress
    assert stochcgen.verify(tmp_path / "out")
    result = stochcgen.load_result(tmp_path / "out")
    assert result.summary["workers"] >= 2
    assert result.expected_cost == pytest.approx(in_process.expected_cost, rel=1e-6)
    assert not alive(doomed)


def test_an_address_without_ray_fails_at_once(tmp_path):
    run = launch("solve", "tiny", "--out", tmp_path, "--address", f"127.0.0.1:{free_port()}")
    assert "no Ray cluster answers at 127.0.0.1" in run.communicate(timeout=60)[1]
    assert run.returncode == 1
