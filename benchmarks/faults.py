"""Kill an actor, then a node, and then the driver, in one run of a fan of 200. Its cluster needs root."""

import contextlib
import shutil

import pandas as pd

import stochcgen
from benchmarks.common import RUNS, events_of, shared_case
from benchmarks.replay import FAN
from tests.support.cluster import Cluster, kill_node
from tests.support.processes import family, kill, wait_for


def run() -> dict[str, pd.DataFrame]:
    folder = RUNS / "faults"
    shutil.rmtree(folder, ignore_errors=True)
    shared_case(*FAN).save(folder / "case")
    out = folder / "result"

    def dispatched() -> int:
        return len(list(out.glob("checkpoint/arrays/dispatch-*.npz")))

    with contextlib.closing(Cluster()) as cluster:
        node, driver = cluster.add(), cluster.solve(folder / "case", out)
        wait_for(lambda: dispatched() >= 40, 900)
        kill([member for member in family(node) if "ray::Host" in " ".join(member.cmdline())])
        wait_for(lambda: dispatched() >= 80, 900)
        kill_node(node)
        cluster.add()
        wait_for(lambda: dispatched() >= 120, 900)
        driver.kill()
        before, retried = dispatched(), driver.communicate()[1].count("is tried again")
        resumed = cluster.solve(folder / "case", out, "--resume")
        progress = resumed.communicate()[1]
    if resumed.returncode or not stochcgen.verify(out):
        raise RuntimeError(progress)
    blocks = sum(event["name"] == "dispatch_block" for event in events_of({"folder": out}))
    row = {
        "tasks tried again": retried,
        "scenarios done when the driver died": before,
        "blocks of 8 after resuming": blocks,
        "expected cost": stochcgen.load_result(out).expected_cost,
    }
    return {"faults": pd.DataFrame([row])}
