"""Whole runs in their own processes, each with its own Ray."""

import ipaddress
import os
import re
import shutil
import signal
import subprocess
import sys

import psutil
import pytest

import stochcgen
from tests.support.cases import launch, rich_case
from tests.support.processes import alive, family, kill, read_until, wait_for


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
def test_two_runs_side_by_side_use_loopback_only(tmp_path):
    tracer = ["strace", "-f", "--seccomp-bpf", "-e", "trace=bind,connect,sendto,sendmsg", "-o", tmp_path / "trace"]
    hedging = "--method", "ph", "--ranks", 2, "--coupling", "group-caps", "--max-iterations", 1
    runs = [
        launch("solve", "tiny", "--out", tmp_path / "a", "--workers", 2, *hedging, prefix=tracer),
        launch("solve", "tiny", "--out", tmp_path / "b", "--workers", 2),
    ]
    (_, _), (summary, progress) = (run.communicate(timeout=240) for run in runs)
    assert [run.returncode for run in runs] == [3, 0]
    assert stochcgen.verify(tmp_path / "a") and stochcgen.verify(tmp_path / "b")
    assert re.search(r"Expected cost +26,500 GBP", summary)
    assert all(re.match(r"\[ *[\d.]+ s\] ", line) for line in progress.splitlines()), progress
    found = re.findall(
        r'inet_addr\("([^"]+)"|inet_pton\(AF_INET6, "([^"]+)"', (tmp_path / "trace").read_text(errors="replace")
    )
    addresses = {ipaddress.ip_address((old or new).removeprefix("::ffff:")) for old, new in found}
    assert addresses and all(address.is_loopback for address in addresses), addresses


def test_a_signal_writes_what_there_is_and_leaves_no_process(tmp_path):
    stochcgen.generate_scenarios(rich_case(), 4).save(tmp_path / "case")
    options = "--method", "ef", "--coupling", "group-caps", "--workers", 2
    run = launch("solve", tmp_path / "case", "--out", tmp_path / "out", *options, start_new_session=True)
    read_until(run, "iteration 2: committing")
    started = family(run)
    os.killpg(run.pid, signal.SIGTERM)  # as a terminal and Slurm do
    assert run.wait(60) == 3, run.stderr.read()
    assert stochcgen.verify(tmp_path / "out")
    assert "SIGTERM was received" in stochcgen.load_result(tmp_path / "out").summary["message"]
    wait_for(lambda: not alive(started), 10)


def test_a_killed_run_takes_its_ray_and_its_ranks_with_it(tmp_path):
    rich_case().save(tmp_path / "case")
    options = "--method", "ph", "--ranks", 2, "--coupling", "group-caps", "--workers", 2
    run = launch("solve", tmp_path / "case", "--out", tmp_path / "out", *options)
    read_until(run, "iteration 1: committing")
    wait_for(lambda: sum("ph.rank" in " ".join(member.cmdline()) for member in alive(family(run))) >= 3)
    started = family(run)
    run.kill()
    run.wait()
    try:
        wait_for(lambda: not alive(started), 30)
    finally:
        kill(started)


def test_ctrl_c_during_start_up_prints_nothing(tmp_path):
    run = launch("solve", "tiny", "--out", tmp_path, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: any("numpy" in mapped.path for mapped in psutil.Process(run.pid).memory_maps()))
    run.send_signal(signal.SIGINT)
    assert run.communicate(timeout=60) == ("", "")
    assert run.returncode in (130, -signal.SIGINT)


WITHOUT_RAY = """
import sys
from stochcgen import Case, solve, verify

without_gas = Case.from_tables(profiles={"step": [1]}, buses={"name": ["a"]})
for case, options in [(without_gas, {"workers": 2}), ("tiny", {}), ("tiny", {"workers": 1, "method": "aggregate"})]:
    assert verify(solve(case, **options))
    print("ray" in sys.modules)
"""


def test_ray_is_not_imported_without_gas_for_a_small_case_or_for_one_worker():
    ran = subprocess.run([sys.executable, "-c", WITHOUT_RAY], capture_output=True, text=True, check=True)
    assert (ran.stdout, ran.stderr) == ("False\n" * 3, "")
