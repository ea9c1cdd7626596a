"""Hand one MILP to the MPI ranks through a folder, and read back their plan."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from stochcgen.case.profiles import uncertain_profiles
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.files import read_json, remove, write_json
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store

log = logging.getLogger(__name__)

Launcher = Callable[[str, str, int, Deadline, Callable[[str], None]], None]


@dataclass(frozen=True)
class Job:
    """The settings that the ranks read. `seconds` is how long they may go on improving a schedule."""

    mode: str
    gap: float
    seed: int
    ranks: int
    store: str
    seconds: float | None
    joint: bool
    uncertain: list[str]


class Hedging:
    """The ranks start anew for each outer iteration, which frees their cores for the gas solves in between.

    Their weights stay in the store, so the next outer iteration, or a resumed run, starts from them.
    """

    def __init__(self, system: PowerSystem, recourse: Recourse, ranks: int, launch: Launcher) -> None:
        self._system, self._ranks, self._launch = system, ranks, launch
        self._store, self._gap = recourse.workers.store, recourse.gap
        self.sketch, self.under = recourse.sketch, recourse.under

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        system, store = self._system, self._store.folder.absolute()
        folder = store.with_name("ph")
        remove(folder)
        system.case.without_scenarios().save(folder / "case")
        Store(folder).put("instance", instance.compact())
        seconds = effort.remaining if math.isfinite(effort.remaining) else None
        job = Job(
            system.mode,
            self._gap,
            system.seed,
            min(self._ranks, len(instance)),
            str(store),
            seconds,
            system.joint,
            uncertain_profiles(system.case),
        )
        write_json(folder / "job.json", asdict(job))
        try:
            self._launch(
                "stochcgen.power.methods.ph.rank", str(folder), job.ranks, deadline, lambda line: log.info("  %s", line)
            )
        except Interrupted:
            if not plan_path(folder).exists():
                raise
        return Schedule(**read_json(plan_path(folder)))


def plan_path(folder: Path) -> Path:
    """Where rank 0 keeps the best plan so far."""
    return folder / "plan.json"
