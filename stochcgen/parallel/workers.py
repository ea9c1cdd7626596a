"""Run tasks, on Ray actors or in this process, and keep their trace."""

import contextlib
import logging
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

import cloudpickle

from stochcgen.base.errors import SolveError
from stochcgen.base.files import write_text
from stochcgen.base.progress import counted
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.parallel.tasks import FilesNeeded, Folder, Shared, Task, perform
from stochcgen.parallel.trace import START, TASK, Trace

if TYPE_CHECKING:
    from stochcgen.parallel.pool import Done, Pool

log = logging.getLogger(__name__)

_POLL_S = 0.2
_FILES_AHEAD = 2  # tasks an actor whose files are loaded and waiting


class Workers:
    """Tasks run one by one in the calling thread. `worker` is what each task's function gets, and has the `store`."""

    def __init__(self, worker: Any, trace: Trace | None = None) -> None:
        self.worker, self.trace = worker, trace or Trace()
        self.store: Store = worker.store
        self.used: set[int] = set()  # the actors that have had a task
        self.waited_seconds = 0.0
        self._turn = threading.RLock()

    @property
    def size(self) -> float:
        """The tasks that can run at once."""
        return 1

    def share(self, value: Any) -> Any:
        """What to give tasks in place of a large argument that many of them have."""
        return value

    def call(self, task: Task, deadline: Deadline) -> Any:
        return self.map([task], deadline)[0]

    def map(
        self,
        tasks: Sequence[Task],
        deadline: Deadline,
        what: str = "tasks",
        until: Callable[[int, Any], bool] | None = None,
    ) -> list[Any]:
        """Each task's result. Once `until(number, result)` is true the rest are dropped, and are None."""
        results: list[Any] = [None] * len(tasks)
        with contextlib.closing(self._finished(tasks, deadline)) as finished:
            for number, result in counted(finished, what, len(tasks)):
                results[number] = result
                if until and until(number, result):
                    break
        return results

    def _finished(self, tasks: Sequence[Task], deadline: Deadline) -> Any:
        missing = {}
        for number, task in enumerate(tasks):
            if task.memo and task.memo in self.store:
                yield number, self.store.get(task.memo)
            else:
                missing[number] = task
        with contextlib.closing(self._run(missing, deadline)) as running:
            for number, result in running:
                if memo := tasks[number].memo:
                    self.store.put(memo, result, compress=False)
                yield number, result

    def _run(self, tasks: dict[int, Task], deadline: Deadline) -> Any:
        for number, task in tasks.items():
            deadline.check()
            with self._turn, _blaming(task):
                result = task.function(self.worker, *task.arguments)
            self.trace.count_task()
            yield number, result

    def in_background(self, name: str, function: Callable[[], Any]) -> Callable[[], Any]:
        """Start a function that hands out tasks of its own. Gives a function that waits for its result."""
        outcome: list[Any] = []

        def result() -> Any:
            if not outcome:
                outcome.append(function())
            return outcome[0]

        return result

    def join(self) -> None:
        """Wait for what is still in the background, so that none of it outlives the run."""

    def close(self) -> None:
        """The run has ended, so any actors may drop what they hold for it."""


@contextlib.contextmanager
def _blaming(task: Task) -> Iterator[None]:
    """Name the task in an error. Some kinds of SolveError are signals to the caller, and keep their type."""
    try:
        yield
    except SolveError as error:
        error.args = (f"{task.label}: {error.args[0]}",) if error.args else ()
        raise
    except OSError:
        raise
    except Exception as error:
        raise SolveError(f"{task.label}: {error!r}") from error


class RayWorkers(Workers):
    """Tasks run on a pool's actors. For one that cannot see the store, files travel with the task and its answer."""

    def __init__(self, worker: Any, trace: Trace, pool: "Pool", timeout_s: float) -> None:
        super().__init__(worker, trace)
        self._pool, self._timeout_s = pool, timeout_s
        self._worker = self.share(worker)
        pool.under_way.add(self._worker.name)
        self._folder = Folder(self.store.folder.absolute(), uuid.uuid4().hex)
        write_text(self.store.folder.parent / "token", self._folder.token)
        self._remote, self._threads = False, list[threading.Thread]()
        self._began, self._starts = (trace.rename("set-up"), time.monotonic()), dict[int, list[int]]()

    def close(self) -> None:
        self._pool.under_way.discard(self._worker.name)

    @property
    def size(self) -> float:
        return self._pool.size / self._pool.runs

    def share(self, value: Any) -> Shared:
        return Shared(self._pool.put(cloudpickle.dumps(value)))

    def _run(self, tasks: dict[int, Task], deadline: Deadline) -> Any:
        from stochcgen.parallel.pool import Job

        unsent, sent = list(reversed(tasks)), dict[int, Job]()
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        launch, began, ends = self.trace.pause(), time.monotonic(), []

        def send(number: int) -> None:
            task = tasks[number]
            files = None if task.reads and not self._remote else self.store.pack(task.reads)
            run = self._worker, self._pool.runs, self._pool.under_way, bool(task.affinity), self._folder
            timeout_s = self._timeout_s * task.solves or None
            sent[number] = Job(
                task.label,
                perform,
                (*run, task.function, task.arguments, files),
                timeout_s,
                task.affinity and self._worker.name + task.affinity,
                task.priority,
            )
            self._pool.submit(sent[number]).add_done_callback(lambda _: finished.put(number))

        try:
            while unsent or sent:
                deadline.check()
                while unsent and not (
                    self._remote and len(sent) > _FILES_AHEAD * len(self._pool.starts) and tasks[unsent[-1]].reads
                ):
                    send(unsent.pop())
                try:
                    number = finished.get(timeout=_POLL_S)
                except queue.Empty:
                    continue
                future, clock = sent.pop(number).future, time.thread_time()
                if isinstance(future.exception(), FilesNeeded):
                    self._remote = True
                    unsent.append(number)
                    continue
                if future.exception():
                    deadline.check()  # a signal to the whole process group ends the actors too
                with _blaming(tasks[number]):
                    done = future.result()
                result, files, work = done.result
                self.trace.count_task(work)
                self.store.unpack(files)
                try:
                    yield number, result
                finally:
                    ends.append(self._record(tasks[number], done, launch, time.thread_time() - clock))
        finally:
            for job in sent.values():
                self._pool.abandon(job)
            self.trace.resume(ends or [launch])
            if threading.current_thread().name != "stochcgen background":
                self.waited_seconds += time.monotonic() - began

    def _record(self, task: Task, done: "Done", launch: int, handling_s: float) -> int:
        with self._turn:
            if done.actor not in self._starts:
                ready, busy_s = self._pool.starts[done.actor]
                new = ready > self._began[1]  # and not left from an earlier run on this pool
                self._starts[done.actor] = (
                    [self.trace.add(START, "start an actor", done.actor, ready, busy_s, [self._began[0]])]
                    if new
                    else []
                )
            self.used.add(done.actor)
        return self.trace.add(
            TASK,
            task.function.__name__,
            done.actor,
            done.ended,
            done.busy_s,
            [launch, *self._starts[done.actor]],
            handover_s=round(done.handover_s + handling_s, 6),
            sent_bytes=done.sent_bytes,
            returned_bytes=len(pickle.dumps(done.result)),
            **({"home": task.affinity} if task.affinity else {}),
            **({"priority": task.priority} if task.priority else {}),
        )

    def join(self) -> None:
        for thread in self._threads:
            thread.join()

    def in_background(self, name: str, function: Callable[[], Any]) -> Callable[[], Any]:
        fork, outcome, ends = self.trace.pause(), Future[Any](), list[int]()
        self.trace.resume([fork])

        def run() -> None:
            self.trace.resume([fork], name)
            try:
                value = function()
            except BaseException as error:
                ends.append(self.trace.pause())
                outcome.set_exception(error)
            else:
                ends.append(self.trace.pause())
                outcome.set_result(value)

        self._threads.append(thread := threading.Thread(target=run, name="stochcgen background", daemon=True))
        thread.start()

        def result() -> Any:
            waiting = self.trace.pause()
            try:
                return outcome.result()
            finally:
                self.trace.resume([waiting, *ends])

        return result
