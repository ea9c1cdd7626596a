"""A run's timeline: every task and every stretch of the driver's own work, with what each had to wait for."""

import threading
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

Event = dict[str, Any]
DRIVER, TASK, START = "driver", "task", "start"


class Trace:
    """Each of the driver's threads is a lane, which is either in a stretch of its own work or waiting."""

    def __init__(self, began: float | None = None) -> None:
        self._began = time.monotonic() if began is None else began
        self.work = Counter[str]()  # that the driver has done itself
        self._work_of_tasks = Counter[str]()
        self._events: list[Event] = []
        self._lock, self._lane = threading.Lock(), threading.local()
        self._lanes = 0
        self.resume([], "set-up")
        self._lane.since = self._began

    def add(self, kind: str, name: str, actor: int, ended: float, seconds: float, after: list[int], **more: Any) -> int:
        """Record an event, and give its id. The driver is process 0, and each actor has its own number."""
        with self._lock:
            number = len(self._events)
            self._events.append(
                {
                    "name": name,
                    "cat": kind,
                    "ph": "X",
                    "ts": round(1e6 * (ended - seconds - self._began)),
                    "dur": round(1e6 * seconds),
                    "pid": actor,
                    "tid": self._lane.number if kind == DRIVER else 0,
                    "args": {"id": number, "after": after, **more},
                }
            )
        return number

    def count_task(self, work: Mapping[str, int] | None = None) -> None:
        """Count a task, with the `work` that it did in another process."""
        with self._lock:
            self._work_of_tasks.update(work, tasks=1)

    def all_work(self) -> Counter[str]:
        with self._lock:
            return self.work + self._work_of_tasks

    def pause(self) -> int:
        """End this thread's stretch of work, and give its id."""
        now = time.monotonic()
        return self.add(DRIVER, self._lane.name, 0, now, now - self._lane.since, self._lane.after)

    def resume(self, after: list[int], name: str | None = None) -> None:
        if not hasattr(self._lane, "number"):
            with self._lock:
                self._lane.number, self._lanes = self._lanes, self._lanes + 1
        self._lane.since, self._lane.after, self._lane.name = time.monotonic(), after, name or self._lane.name

    def rename(self, name: str) -> int:
        """Go on under another name. Gives the id of the stretch that ends here."""
        self.resume([ended := self.pause()], name)
        return ended

    def events(self) -> list[Event]:
        self.rename(self._lane.name)
        with self._lock:
            return list(self._events)


def work_seconds(events: list[Event]) -> float:
    return sum(event["dur"] / 1e6 + event["args"].get("handover_s", 0.0) for event in events)


def critical_path_seconds(events: list[Event]) -> float:
    """The longest chain of events that wait for one another. An event comes after all that it waits for."""
    ends: dict[int, float] = {}
    for event in events:
        ends[event["args"]["id"]] = event["dur"] / 1e6 + max((ends[k] for k in event["args"]["after"]), default=0.0)
    return max(ends.values(), default=0.0)


def end_to_end(runs: Iterable[list[Event]]) -> list[Event]:
    """The events of runs that followed one another, as one trace."""
    joined: list[Event] = []
    for events in runs:
        first, clock = len(joined), max((event["ts"] + event["dur"] for event in joined[-1:]), default=0)
        for event in events:
            after = [first + k for k in event["args"]["after"]] or [first - 1] * bool(first)
            joined.append(
                event | {"ts": clock + event["ts"], "args": event["args"] | {"id": len(joined), "after": after}}
            )
    return joined
