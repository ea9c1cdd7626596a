"""Project a run's length on other numbers of cores, by replaying its trace."""

import heapq
import itertools
import math

from stochcgen.parallel.trace import DRIVER, TASK, Event


def replay_seconds(events: list[Event], cores: int) -> float:
    """Each event takes a core for as long as it did, once all that it waited for has ended.

    The driver's events go first, and then tasks by priority, as in the pool. The driver hands over one task at a
    time, each at its measured cost. Left out are a cluster's network, and that each further actor must build its own
    models and start its solvers cold.
    """
    waits = {event["args"]["id"]: len(event["args"]["after"]) for event in events}
    followers: dict[int, list[Event]] = {number: [] for number in waits}
    for event in events:
        for number in event["args"]["after"]:
            followers[number].append(event)
    ready, turns = list[tuple[float, int, Event]](), itertools.count()

    def queue(event: Event) -> None:
        priority = math.inf if event["cat"] == DRIVER else event["args"].get("priority", 0)
        heapq.heappush(ready, (-priority, next(turns), event))

    for event in events:
        if not event["args"]["after"]:
            queue(event)
    running: list[tuple[float, int]] = []
    now = driver_free = 0.0
    while ready or running:
        while ready and len(running) < cores:
            event, begin = heapq.heappop(ready)[2], now
            if event["cat"] == TASK:
                begin = driver_free = max(now, driver_free) + event["args"]["handover_s"]
            heapq.heappush(running, (begin + event["dur"] / 1e6, event["args"]["id"]))
        now, ended = heapq.heappop(running)
        for event in followers[ended]:
            waits[event["args"]["id"]] -= 1
            if not waits[event["args"]["id"]]:
                queue(event)
    return now
