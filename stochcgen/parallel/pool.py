"""A pool of Ray actors that grows with its cluster, and loses only the task in flight when an actor dies or hangs.

One thread deals the jobs, so any number of threads may submit them.
"""

import bisect
import contextlib
import io
import itertools
import logging
import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray

from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.version import __version__
from stochcgen.parallel.tasks import TaskLost, UnderWay

log = logging.getLogger(__name__)

_ATTEMPTS = 4
_POLL_S = 0.2
_RESIZE_EVERY_S = 1.0
_PATIENCE_S = 120.0
_PATIENCE_FOR_NODES_S = 900.0  # an autoscaler may have to boot a machine and pull an image
_GRACE_S = 3.0  # for a job that is no longer wanted, about what it takes to replace its actor


def _host_class() -> Any:
    # A local class travels by value, so a worker with another stochcgen, or none, can still say so.
    class Host:
        def start(self, version: str, modules: tuple[str, ...]) -> tuple[str, float]:
            import gc
            import importlib
            import os
            import socket
            import time

            began = time.monotonic()
            gc.disable()  # the collector would take a quarter of the imports' time
            try:
                found = importlib.import_module("stochcgen.base.version").__version__
            except ImportError:
                found = "no installation"
            if found != version:
                return f"a Ray worker on {socket.gethostname()} has stochcgen: {found}, but this run needs {version}", 0
            if home := os.environ.get("STOCHCGEN_HOME"):
                os.environ["HOME"] = home
            for module in modules:
                importlib.import_module(module)
            gc.freeze()
            gc.enable()
            return "", time.monotonic() - began

        def call(self, payload: bytes, references: list[Any]) -> tuple[Any, float]:
            import io
            import pickle
            import time

            began = time.monotonic()

            class Reader(pickle.Unpickler):
                def persistent_load(self, number: int) -> object:
                    return references[number]

            function, arguments = Reader(io.BytesIO(payload)).load()
            return function(*arguments), time.monotonic() - began

    return ray.remote(num_cpus=1)(Host)


class Done(NamedTuple):
    """Times are on the driver's monotonic clock. `handover_s` is the driver's own work to send and receive the job."""

    result: Any
    actor: int
    ended: float
    busy_s: float
    handover_s: float
    sent_bytes: int


@dataclass(eq=False)
class Job:
    """Jobs with the same `affinity` go to the same actor while it lives, so they can reuse what it has built."""

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    timeout_s: float | None = None
    affinity: str | None = None
    priority: int = 0
    future: "Future[Done]" = field(default_factory=Future)
    attempts: int = 0
    unwanted_since: float | None = None


@dataclass(eq=False)
class _Actor:
    number: int
    handle: Any
    since: float
    started: bool = False
    job: Job | None = None
    handover_s: float = 0.0
    sent_bytes: int = 0


def _packed(job: Job) -> tuple[bytes, list[Any]]:
    """Plain pickle is quicker than Ray's, but Ray must carry its object references itself, or it cannot find them."""
    file, references = io.BytesIO(), list[Any]()

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if type(value) is not ray.ObjectRef:
                return None
            references.append(value)
            return len(references) - 1

    Writer(file).dump((job.function, job.arguments))
    return file.getvalue(), references


class Pool:
    """At most `most` actors, each of which imports `modules` as it starts.

    An `elastic` pool also asks for an actor for each waiting job, which makes an autoscaler add nodes.
    """

    def __init__(self, most: int, modules: tuple[str, ...] = (), elastic: bool = False) -> None:
        self._host, self._most, self._modules, self._elastic = _host_class(), most, modules, elastic
        self._actors: list[_Actor] = []
        self._affinities: dict[str, _Actor] = {}
        self._waiting: deque[Job] = deque()
        self._events: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._numbers = itertools.count(1)
        self._resized, self._served = -_RESIZE_EVERY_S, time.monotonic()
        self._failed_starts, self._fault = 0, ""
        self.starts: dict[int, tuple[float, float]] = {}  # when each actor was ready, and for how long it was busy
        self.runs = 1  # that share it at one time
        self.under_way = UnderWay()
        self._grow()
        self._thread = threading.Thread(target=self._serve, name="stochcgen pool", daemon=True)
        self._thread.start()

    @property
    def size(self) -> int:
        """The actors that it has, or will soon have."""
        return max(1, min(self._most, int(ray.cluster_resources().get("CPU", 0))))

    @contextlib.contextmanager
    def shared_by(self, runs: int) -> Iterator[None]:
        self.runs = runs
        try:
            yield
        finally:
            self.runs = 1

    def submit(self, job: Job) -> "Future[Done]":
        self._events.put(lambda: self._queue(job))
        return job.future

    def abandon(self, job: Job) -> None:
        job.unwanted_since = time.monotonic()

    def put(self, payload: bytes) -> Any:
        return ray.put(payload)

    def close(self) -> None:
        self._events.put(None)
        self._thread.join()
        for actor in self._actors:
            ray.kill(actor.handle)

    def _queue(self, job: Job, again: bool = False) -> None:
        (bisect.insort_left if again else bisect.insort_right)(self._waiting, job, key=lambda one: -one.priority)

    def _serve(self) -> None:
        tended = 0.0
        while True:
            try:
                with contextlib.suppress(queue.Empty):
                    if (event := self._events.get(timeout=_POLL_S)) is None:
                        return
                    event()
                if time.monotonic() - tended >= _POLL_S:
                    tended = time.monotonic()
                    self._tend()
                self._deal()
            except Exception as error:  # nobody else could tell the waiting threads
                self._fault = f"the Ray cluster failed: {error}"
                self._waiting += [actor.job for actor in self._actors if actor.job]
                self._actors.clear()
            while self._fault and self._waiting:
                self._waiting.pop().future.set_exception(SolveError(self._fault))

    def _tend(self) -> None:
        now = time.monotonic()
        for actor in list(self._actors):
            if (job := actor.job) and job.timeout_s and now - actor.since > job.timeout_s:
                self._lose(actor, f"took more than {job.timeout_s:g} s")
            elif job and job.unwanted_since and now - job.unwanted_since > _GRACE_S:
                self._lose(actor, "")
        if not self._waiting or any(actor.started for actor in self._actors):
            self._served = now
        elif now - self._served > (patience := _PATIENCE_FOR_NODES_S if self._elastic else _PATIENCE_S):
            self._fault = f"Ray gave no actor a CPU in {patience:.0f} s; is the cluster full, or gone?"
        if not self._fault:
            self._grow()

    def _grow(self) -> None:
        if time.monotonic() - self._resized < _RESIZE_EVERY_S:
            return
        self._resized = time.monotonic()
        wanted = int(ray.cluster_resources().get("CPU", 0))
        if self._elastic:
            wanted = max(wanted, len(self._waiting) + sum(actor.job is not None for actor in self._actors))
        for _ in range(max(1, min(self._most, wanted)) - len(self._actors)):
            actor = _Actor(next(self._numbers), self._host.remote(), time.monotonic())
            self._actors.append(actor)
            self._watch(actor, actor.handle.start.remote(__version__, self._modules))

    def _deal(self) -> None:
        idle = [actor for actor in self._actors if actor.started and not actor.job] if self._waiting else []
        idle.sort(key=lambda actor: actor in self._affinities.values(), reverse=True)  # other jobs keep clear of those
        passed = []
        while idle and self._waiting:
            job = self._waiting.popleft()
            if job.unwanted_since:
                continue
            actor = self._affinities.get(job.affinity or "", idle[-1])
            if actor not in idle:
                passed.append(job)
                continue
            idle.remove(actor)
            if job.affinity:
                self._affinities[job.affinity] = actor
            began, (payload, references) = time.thread_time(), _packed(job)
            actor.job, actor.since, actor.sent_bytes = job, time.monotonic(), len(payload)
            self._watch(actor, actor.handle.call.remote(payload, references))
            actor.handover_s = time.thread_time() - began
        self._waiting.extendleft(reversed(passed))

    def _watch(self, actor: _Actor, reference: Any) -> None:
        # The reference is kept, or Ray could drop the answer.
        reference.future().add_done_callback(
            lambda done: self._events.put(lambda: self._finish(actor, done, reference))
        )

    def _finish(self, actor: _Actor, answer: "Future[Any]", _reference: Any) -> None:
        if actor not in self._actors:
            return
        job, error = actor.job, answer.exception()
        if isinstance(error, ray.exceptions.RayTaskError):
            cause = error.cause
            if job is None:
                self._fault = f"starting a Ray actor: {cause}"
            elif isinstance(cause, Interrupted) and job.timeout_s:
                self._lose(actor, f"took more than {job.timeout_s:g} s")
            else:
                actor.job = None
                job.future.set_exception(cause if isinstance(cause, Exception) else SolveError(str(cause)))
        elif error:
            self._lose(actor, "lost its actor")
        elif job is None:
            self._fault, busy_s = answer.result()[0] or self._fault, answer.result()[1]
            actor.started, self._failed_starts = not self._fault, 0
            self.starts[actor.number] = time.monotonic(), busy_s
        else:
            (result, busy_s), actor.job = answer.result(), None
            job.future.set_result(
                Done(result, actor.number, time.monotonic(), busy_s, actor.handover_s, actor.sent_bytes)
            )

    def _lose(self, actor: _Actor, why: str) -> None:
        ray.kill(actor.handle)
        self._actors.remove(actor)
        self._affinities = {affinity: other for affinity, other in self._affinities.items() if other is not actor}
        if (job := actor.job) is None:
            self._failed_starts += 1
            if self._failed_starts > _ATTEMPTS * (1 + len(self._actors)):
                self._fault = "Ray's actors die as they start; is there enough memory?"
        elif not job.unwanted_since:
            job.attempts += 1
            if job.attempts >= _ATTEMPTS:
                job.future.set_exception(TaskLost(f"failed {_ATTEMPTS} times; the last attempt {why}"))
            else:
                log.warning("%s %s, and is tried again", job.label, why)
                self._queue(job, again=True)
