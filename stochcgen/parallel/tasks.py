"""Work for one scenario, or a block of them, as it travels to an actor and back."""

import pickle
import tempfile
import uuid
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stochcgen.base.errors import SolveError
from stochcgen.base.work import tallied
from stochcgen.parallel.store import Store

_RUNS_KEPT = 4  # whose models an actor holds, where runs share a pool. It may be home to more
_KEPT = 48  # shared objects on an actor: a few instances, and the cuts of every round


@dataclass(frozen=True)
class Task:
    """`function(worker, *arguments)`, where `worker` is what the actor holds for this run.

    A task with a `memo` key gives arrays, which are stored, so that it is not done again after a crash. `reads` are the
    store's files that it needs. `solves` scales its time limit, and with 0 it has none. Waiting tasks
    are dealt by `priority`, the highest first, and then in order.
    """

    label: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    memo: str | None = None
    reads: Sequence[str] = ()
    affinity: str | None = None
    solves: int = 1
    priority: int = 0


@dataclass(frozen=True)
class Shared:
    """An argument that many tasks have. It travels to each actor once."""

    reference: Any
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def get(self, held: "OrderedDict[str, Any]", kept: int, pinned: Collection[str] = ()) -> Any:
        """Those that were used longest ago make room for it, unless they are `pinned`."""
        if self.name not in held:
            import ray

            for name in [name for name in held if name not in pinned][: max(0, len(held) + 1 - kept)]:
                del held[name]
            held[self.name] = pickle.loads(ray.get(self.reference))
        held.move_to_end(self.name)
        return held[self.name]


@dataclass(frozen=True)
class Folder:
    """The driver's store. An actor that can read `token` there shares its file system."""

    path: Path
    token: str

    def is_here(self) -> bool:
        try:
            return (self.path.parent / "token").read_text() == self.token
        except OSError:
            return False


class UnderWay(set[str]):
    """The names of a pool's runs that have not ended. A task takes them as they stand when it is dealt."""

    def __reduce__(self) -> tuple[Any, ...]:
        return frozenset, (tuple(self),)


class TaskLost(SolveError):
    """A task outlasted its time, or its actor died, at every attempt. The pool can still do other tasks."""


class FilesNeeded(Exception):
    """The actor cannot see the driver's store, so the task must bring its files along."""


_workers: OrderedDict[str, Any] = OrderedDict()
_shared: OrderedDict[str, Any] = OrderedDict()
_at_home: set[str] = set()  # runs with warm starts here. Losing those would make their answers depend on timing


def perform(
    worker: Shared,
    runs: int,
    under_way: Collection[str],
    has_affinity: bool,
    folder: Folder,
    function: Callable[..., Any],
    arguments: tuple[Any, ...],
    files: dict[str, bytes] | None,
) -> tuple[Any, dict[str, bytes], Counter[str]]:
    """Run a task on an actor. Gives its result, the files that the driver must store for it, and its work."""
    if worker.name not in _workers and runs == 1:
        _shared.clear()
    _at_home.intersection_update(under_way)
    if has_affinity:
        _at_home.add(worker.name)
    held = worker.get(_workers, min(runs, _RUNS_KEPT), _at_home)

    def fetched(argument: Any) -> Any:
        if isinstance(argument, list):
            return [fetched(entry) for entry in argument]
        return argument.get(_shared, _KEPT) if isinstance(argument, Shared) else argument

    def result_of_task() -> Any:
        with tallied(work):
            return function(held, *map(fetched, arguments))

    work = Counter[str]()
    if folder.is_here():
        held.store = Store(folder.path)
        return result_of_task(), {}, work
    if files is None:
        raise FilesNeeded
    with tempfile.TemporaryDirectory(prefix="stochcgen-") as scratch:
        held.store = Store(Path(scratch))
        held.store.unpack(files)
        result = result_of_task()
        new_keys = [key for key in held.store.keys() if key not in files]  # noqa: SIM118
        return result, held.store.pack(new_keys), work
