"""Two checks of the replay: against a second core, and against many real actors that only sleep."""

import tempfile
import time
from collections import defaultdict
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from benchmarks.common import events_of, measure, shared_case
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.pool import Pool
from stochcgen.parallel.replay import replay_seconds
from stochcgen.parallel.session import ray_session
from stochcgen.parallel.store import Store
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.trace import TASK, Trace
from stochcgen.parallel.workers import RayWorkers

ACTORS = 64
FAN = "gb-cgen", 200


def sleep(_worker: object, seconds: float, _sent: bytes, returned_bytes: int) -> bytes:
    time.sleep(seconds)
    return bytes(returned_bytes)


def slept_seconds(events: list[dict[str, Any]]) -> float:
    """The driver's own stretches are slept too. Each hands out its tasks through the real pool."""
    from benchmarks.replay import sleep  # under the name by which the actors can import it

    ended: dict[int, Future[None]] = {event["args"]["id"]: Future() for event in events}
    tasks = defaultdict(list)
    for event in events:
        if event["cat"] == TASK:
            tasks[event["args"]["after"][0]].append(event)
    with tempfile.TemporaryDirectory() as folder, ray_session(None, ACTORS):
        pool = Pool(ACTORS, ("benchmarks.replay",))
        while len(pool.starts) < ACTORS:
            time.sleep(1)
        workers = RayWorkers(SimpleNamespace(store=Store(Path(folder, "arrays"))), Trace(), pool, 600)

        def sleeper(event: dict[str, Any]) -> Task:
            args = event["args"]
            sizes = event["dur"] / 1e6, bytes(args["sent_bytes"]), args["returned_bytes"]
            return Task("sleeping", sleep, sizes, priority=args.get("priority", 0))

        def play(event: dict[str, Any]) -> None:
            own = tasks[event["args"]["id"]]
            for number in event["args"]["after"]:
                ended[number].result()
            time.sleep(event["dur"] / 1e6)
            ended[event["args"]["id"]].set_result(None)
            for number in {number for task in own for number in task["args"]["after"]}:
                ended[number].result()
            workers.trace.resume([], "sleeping")
            workers.map(list(map(sleeper, own)), Deadline())
            for task in own:
                ended[task["args"]["id"]].set_result(None)

        others, began = [event for event in events if event["cat"] != TASK], time.monotonic()
        with ThreadPoolExecutor(len(others)) as threads:
            list(threads.map(play, others))
        seconds = time.monotonic() - began
        pool.close()
    return seconds


def run() -> dict[str, pd.DataFrame]:
    one, two = (measure(shared_case(*FAN), cores=cores) for cores in (1, 2))
    pair = {
        "expected cost": two["expected_cost"],
        "1 core": one["seconds"],
        "2 cores": two["seconds"],
        "speed-up": one["seconds"] / two["seconds"],
        "2 cores, projected from 1": replay_seconds(events_of(one), 2),
    }
    events = events_of(two)
    sleepers = {"actors": ACTORS, "projected": replay_seconds(events, ACTORS), "measured": slept_seconds(events)}
    return {"second_core": pd.DataFrame([pair]), "sleepers": pd.DataFrame([sleepers])}
