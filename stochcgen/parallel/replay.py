"""Project a run's length on other numbers of cores, by replaying its trace."""

import heapq
from collections import deque

from stochcgen.parallel.trace import DRIVER, TASK, Event


def replay_seconds(events: list[Event], cores: int) -> float:
    """Each event takes a core for as long as it did, once all that it waited for has ended.

    The driver's events go first, and so do the tasks that the pool puts first. The driver hands over one task at a
    time, each at its measured cost. Left out are a cluster's network, and that each further actor must build its own
    models and start its solvers cold.
    """
    waits = {event["args"]["id"]: len(event["args"]["after"]) for event in events}
    followers: dict[int, list[Event]] = {number: [] for number in waits}
    for event in events:
        for number in event["args"]["after"]:
            followers[number].append(event)
    ready = deque(event for event in events if not event["args"]["after"])
    running: list[tuple[float, int]] = []
    now = driver_free = 0.0
    while ready or running:
        while ready and len(running) < cores:
            event, begin = ready.popleft(), now
            if event["cat"] == TASK:
                begin = driver_free = max(now, driver_free) + event["args"]["handover_s"]
            heapq.heappush(running, (begin + event["dur"] / 1e6, event["args"]["id"]))
        now, ended = heapq.heappop(running)
        for event in followers[ended]:
            waits[event["args"]["id"]] -= 1
            if not waits[event["args"]["id"]]:
                first = event["cat"] == DRIVER or "home" in event["args"] or "ahead" in event["args"]
                (ready.appendleft if first else ready.append)(event)
    return now
