"""A real Ray cluster, started by the script that Slurm jobs use, in a network namespace of its own."""

import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import psutil
import pytest

from tests.support.cases import ROOT, launch
from tests.support.processes import family, kill, wait_for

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


def kill_node(node):
    """Gives the processes that were killed."""
    doomed = [member for member in family(node) if "raylet" in member.name() or "ray::" in " ".join(member.cmdline())]
    kill(doomed)
    return doomed
