"""The task of an outlook: simulate one history in one mode, from its first window to its last, on one actor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.base.files import atomic, remove
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.results import layout
from stochcgen.scenarios.paths import Scenarios
from stochcgen.study.rolling.design import Design
from stochcgen.study.rolling.period import Period


@dataclass
class HistoryWorker:
    """What an actor holds for a whole outlook. The `store` is the driver's, wherever the actor can see that."""

    design: Design
    initial_bar: Array
    store: Store


def store_key(mode: str, history: Scenarios) -> str:
    return f"{mode}-{history.names[0]}"


def operate_history(worker: HistoryWorker, mode: str, history: Scenarios, deadline: Deadline) -> str:
    """Put the files of its result in the store. If a window cannot be solved, it gives the reason instead.

    Its checkpoint lies in the store's folder, so a history that was cut short goes on from its last window.
    """
    design, key = worker.design, store_key(mode, history)
    options = design.runs[mode].changed(workers=1, address=None)
    simulation = design.simulation(Period.from_scenario(design.case, history), worker.initial_bar, options)
    folder = worker.store.folder / key
    try:
        simulation.run(folder, deadline, resume=True, overwrite=False)
    except SolveError as error:
        deadline.check()
        return str(error).splitlines()[0]
    if (folder / layout.CHECKPOINT).exists():  # it was stopped, and has written only its first windows
        raise Interrupted(deadline.reason)
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    worker.store.put(key, {name: np.frombuffer(content, np.uint8) for name, content in files.items()}, compress=False)
    remove(folder)
    return ""


def unpack_history(store: Store, key: str, folder: Path) -> None:
    """Make a result folder of the files that `operate_history` stored."""
    with atomic(folder) as scratch:
        for name, content in store.get(key).items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).write_bytes(content.tobytes())
    store.discard(lambda stored: stored == key)
