"""A real Ray cluster of three nodes, started by the script that Slurm jobs use, in a network namespace of its own."""

import contextlib
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import psutil
import pytest

import stochcgen
from tests.support.cases import ROOT, SHARED, launch, needs_shared, rich_case, solved
from tests.support.processes import alive, family, kill, read_until, wait_for


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


FAKE_HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"
AUTOSCALING = {
    "cluster_name": "fake",
    "max_workers": 1,
    "provider": {
        "type": "external",  # by its own name it needs a file of defaults, which Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": FAKE_HEAD,
    },
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 1}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 1,
        },
    },
    "head_node_type": "ray.head.default",
    "upscaling_speed": 9,
    "idle_timeout_minutes": 9,
    "auth": {},
    "docker": {},
    "file_mounts": {},
    "file_mounts_sync_continuously": False,
    **{
        key: []
        for key in (
            "initialization_commands",
            "setup_commands",
            "head_setup_commands",
            "worker_setup_commands",
            "head_start_ray_commands",
            "worker_start_ray_commands",
            "cluster_synced_files",
            "rsync_exclude",
            "rsync_filter",
        )
    },
}


class Cluster:
    def __init__(self, autoscaling=False):
        if not shutil.which("unshare"):
            pytest.skip("unshare is not installed")
        self.temp, self.nodes, port = tempfile.mkdtemp(prefix="scg", dir="/tmp"), [], 6379
        self.address = f"127.0.0.2:{port}"
        self.holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up && echo && exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if not self.holder.stdout.readline():
            pytest.skip("a network namespace cannot be made: that needs root and iproute2")
        self.inside = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        self.env = os.environ | {"PATH": path, "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        options = []
        if autoscaling:  # as Ray's own AutoscalingCluster starts it, which would first end every Ray on the machine
            (config := Path(self.temp, "autoscaling.json")).write_text(json.dumps(AUTOSCALING))
            options = [f"--autoscaling-config={config}"]
            self.env |= {"AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1"}
            self.env |= dict.fromkeys(("RAY_CLOUD_INSTANCE_ID", "RAY_OVERRIDE_NODE_ID_FOR_TESTING"), FAKE_HEAD)
            self.env |= {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
        self.add("--head", f"--port={port}", *options)

    def close(self):
        started = [member for node in self.nodes for member in family(node)]
        for node in reversed(self.nodes):
            node.terminate()
        for node in self.nodes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                node.wait(5)
        kill(started)
        self.holder.communicate()
        shutil.rmtree(self.temp, ignore_errors=True)

    def add(self, *role):
        command = [
            *self.inside,
            "bash",
            ROOT / "cluster/ray-node.sh",
            f"127.0.0.{2 + len(self.nodes)}",
            "1",
            self.temp,
            *(role or [f"--address={self.address}"]),
        ]
        self.nodes.append(subprocess.Popen(command, env=self.env, stdout=subprocess.DEVNULL))
        wait_for(lambda: len(list(Path(self.temp).glob("session_latest/sockets/raylet*"))) >= len(self.nodes))
        return self.nodes[-1]

    def solve(self, case, out, *options):
        return launch(
            "solve", case, "--out", out, "--address", self.address, *options, prefix=self.inside, env=self.env
        )


def is_working(node):
    try:
        return any("Host.call" in " ".join(member.cmdline()) for member in family(node))
    except psutil.Error:
        return False


@pytest.fixture(scope="module")
def cluster():
    with contextlib.closing(Cluster()) as made:
        yield made


def test_an_autoscaler_adds_a_node_for_the_waiting_tasks(tmp_path):
    stochcgen.generate_scenarios(rich_case(), 500).save(tmp_path / "case")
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


def test_a_run_killed_at_five_moments_resumes_to_the_same_cost(cluster, rich_result, tmp_path):
    rich_case().save(tmp_path / "case")
    out, options = tmp_path / "out", ["--coupling", "unit-caps", "--gap", 0, "--resume"]
    arrays = out / "checkpoint/arrays"
    moments = [
        lambda run: wait_for((out / "checkpoint").exists),
        lambda run: read_until(run, "iteration 1: committing"),
        lambda run: wait_for(lambda: any(arrays.glob("gas-*.npz"))),
        lambda run: read_until(run, "iteration 2: committing"),
        lambda run: wait_for(lambda: (out / "checkpoint/result").exists() or run.poll() is not None),
    ]
    for number, reach in enumerate(moments):
        run = cluster.solve(tmp_path / "case", out, *options)
        reach(run)
        run.kill()
        run.wait()
        copy = tmp_path / f"copy {number}"
        subprocess.run(["cp", "-r", out, copy], check=True)
        resumed = solved(tmp_path / "case", copy, coupling="unit-caps", resume=True)
        assert resumed.status == "converged"
        assert resumed.expected_cost == pytest.approx(rich_result.expected_cost, rel=1e-4)


@needs_shared
def test_nodes_that_join_late_are_used_and_a_killed_one_is_survived(cluster, ray, tmp_path):
    stochcgen.generate_scenarios(stochcgen.load_case(SHARED / "cases/ieee24-gaslib40"), 40).save(tmp_path / "case")
    embedded = solved(tmp_path / "case", gap=0.03, workers=2)
    run = cluster.solve(tmp_path / "case", tmp_path / "out", "--gap", 0.03)
    read_until(run, "iteration 1: committing")
    run.send_signal(signal.SIGSTOP)  # hold the run while the nodes start, however slowly
    victim, _ = cluster.add(), cluster.add()
    run.send_signal(signal.SIGCONT)
    wait_for(lambda: is_working(victim) or run.poll() is not None)
    doomed = [member for member in family(victim) if "raylet" in member.name() or "ray::" in " ".join(member.cmdline())]
    kill(doomed)
    _, progress = run.communicate(timeout=240)
    assert run.returncode == 0, progress
    assert "lost its actor, and is tried again" in progress
    assert stochcgen.verify(tmp_path / "out")
    result = stochcgen.load_result(tmp_path / "out")
    assert result.summary["workers"] >= 2
    assert result.expected_cost == pytest.approx(embedded.expected_cost, rel=0.005)
    assert not alive(doomed)


def test_an_address_without_ray_fails_at_once(tmp_path):
    run = launch("solve", "tiny", "--out", tmp_path, "--address", f"127.0.0.1:{free_port()}")
    assert "no Ray cluster answers at 127.0.0.1" in run.communicate(timeout=60)[1]
    assert run.returncode == 1
