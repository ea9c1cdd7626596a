"""A pool of Ray actors that grows with its cluster, and loses only the task in flight when an actor dies or hangs."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import ray

from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.version import __version__

log = logging.getLogger(__name__)

_ATTEMPTS = 4
_POLL_S = 0.2
_RESIZE_EVERY_S = 1.0
_PATIENCE_S = 120.0


def _host_class() -> Any:
    # A local class travels by value, so a worker with another stochcgen, or none, can still say so.
    class Host:
        def start(self, version: str, payload: bytes) -> str:
            import importlib
            import pickle
            import socket

            try:
                found = importlib.import_module("stochcgen.version").__version__
            except ImportError:
                found = "no installation"
            if found != version:
                return f"a Ray worker on {socket.gethostname()} has stochcgen: {found}, but this run needs {version}"
            factory, arguments = pickle.loads(payload)
            self.worker = factory(*arguments)
            return ""

        def call(self, method: str, *arguments: Any) -> Any:
            return getattr(self.worker, method)(*arguments)

    return ray.remote(num_cpus=1)(Host)


@dataclass
class _Task:
    label: str
    key: Any
    arguments: tuple[Any, ...]
    attempts: int = 0


@dataclass
class _Call:
    """`task` is None while the actor starts."""

    actor: Any
    task: _Task | None
    since: float


class Pool:
    """Each actor holds one `factory(*arguments)`. The arguments travel through Ray, so nodes need share no files."""

    def __init__(self, factory: Callable[..., Any], arguments: tuple[Any, ...], most: int, timeout_s: float) -> None:
        self._host = _host_class()
        self._payload = pickle.dumps((factory, arguments))
        self._most, self._timeout_s = most, timeout_s
        self._idle: list[Any] = []
        self._calls: dict[Any, _Call] = {}
        self._resized = -_RESIZE_EVERY_S
        self._failed_starts = 0
        self.largest = 0
        self.busy_seconds = 0.0
        self._grow()

    def close(self) -> None:
        for actor in (*self._idle, *(call.actor for call in self._calls.values())):
            ray.kill(actor)
        self._idle, self._calls = [], {}

    def wait_until_started(self, deadline: Deadline) -> None:
        while self._calls:
            deadline.check()
            list(self._collect(deque(), deadline))

    def _grow(self) -> None:
        if time.monotonic() - self._resized >= _RESIZE_EVERY_S:
            self._resized = time.monotonic()
            wanted = max(1, min(self._most, int(ray.cluster_resources().get("CPU", 0))))
            for _ in range(wanted - len(self._idle) - len(self._calls)):
                actor = self._host.remote()
                self._calls[actor.start.remote(__version__, self._payload)] = _Call(actor, None, time.monotonic())

    def map(
        self, method: str, tasks: Iterable[tuple[str, Any, tuple[Any, ...]]], deadline: Deadline
    ) -> Iterator[tuple[Any, Any]]:
        """Run `method` for each (label, key, arguments), and yield (key, result) as each finishes."""
        fresh = (_Task(*task) for task in tasks)
        waiting: deque[_Task] = deque()
        began = served = time.monotonic()
        try:
            while True:
                deadline.check()
                self._grow()
                while (waiting or self._refill(waiting, fresh)) and self._idle:
                    actor, task = self._idle.pop(), waiting.popleft()
                    self._calls[actor.call.remote(method, *task.arguments)] = _Call(actor, task, time.monotonic())
                if running := sum(call.task is not None for call in self._calls.values()):
                    served, self.largest = time.monotonic(), max(self.largest, running)
                elif not waiting:
                    return
                elif time.monotonic() - served > _PATIENCE_S:
                    raise SolveError(f"Ray gave no actor a CPU in {_PATIENCE_S:.0f} s; is the cluster full, or gone?")
                yield from self._collect(waiting, deadline)
        finally:
            self.busy_seconds += time.monotonic() - began
            for reference in [reference for reference, call in self._calls.items() if call.task]:
                ray.kill(self._calls.pop(reference).actor)

    @staticmethod
    def _refill(waiting: deque[_Task], fresh: Iterator[_Task]) -> bool:
        if task := next(fresh, None):
            waiting.append(task)
        return task is not None

    def _collect(self, waiting: deque[_Task], deadline: Deadline) -> Iterator[tuple[Any, Any]]:
        if not self._calls:
            time.sleep(_POLL_S)
            return
        ray.wait(list(self._calls), timeout=_POLL_S)
        for reference in ray.wait(list(self._calls), num_returns=len(self._calls), timeout=0)[0]:
            call = self._calls.pop(reference)
            try:
                result = ray.get(reference)
            except ray.exceptions.RayTaskError as error:
                deadline.check()
                if call.task is None or not isinstance(error.cause, Interrupted):
                    self._idle.append(call.actor)
                    raise SolveError(
                        f"{call.task.label if call.task else 'starting a Ray actor'}: {error.cause}"
                    ) from error
                self._lose(call, waiting, f"took more than {self._timeout_s:g} s")
            except ray.exceptions.RayError:
                deadline.check()  # a signal to the whole process group ends the actors too
                self._lose(call, waiting, "lost its actor")
            else:
                self._idle.append(call.actor)
                if call.task:
                    yield call.task.key, result
                elif result:
                    raise SolveError(result)
                else:
                    self._failed_starts = 0
        for reference, call in list(self._calls.items()):
            if call.task and time.monotonic() - call.since > self._timeout_s:
                self._lose(self._calls.pop(reference), waiting, f"took more than {self._timeout_s:g} s")

    def _lose(self, call: _Call, waiting: deque[_Task], why: str) -> None:
        ray.kill(call.actor)
        if call.task is None:
            self._failed_starts += 1
            if self._failed_starts > _ATTEMPTS * (1 + len(self._calls) + len(self._idle)):
                raise SolveError("Ray's actors die as they start; is there enough memory?")
            return
        call.task.attempts += 1
        if call.task.attempts >= _ATTEMPTS:
            raise SolveError(f"{call.task.label} failed {_ATTEMPTS} times; the last attempt {why}")
        log.warning("%s %s, and is tried again", call.task.label, why)
        waiting.append(call.task)
