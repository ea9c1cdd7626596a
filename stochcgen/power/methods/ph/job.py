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
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.rounds import Rounds
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Schedule
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store

log = logging.getLogger(__name__)

Launcher = Callable[[str, str, int, Deadline, Callable[[str], None]], None]


@dataclass(frozen=True)
class Job:
    """The settings that the ranks read. `seconds` is how long they may go on improving a schedule, and `bound`
    is one that is already proved.
    """

    mode: str
    gap: float
    seed: int
    ranks: int
    store: str
    seconds: float | None
    joint: bool
    uncertain: list[str]
    bound: float | None


class Hedging:
    """The ranks start anew for each outer iteration, which frees their cores for the gas solves in between.

    Their weights stay in the store, so the next outer iteration, or a resumed run, starts from them.
    """

    def __init__(self, system: PowerSystem, recourse: Recourse, ranks: int, launch: Launcher) -> None:
        self._system, self._ranks, self._launch = system, ranks, launch
        self._store, self._gap = recourse.workers.store, recourse.gap
        self._benders = Benders(recourse.workers, "task-master", self._gap)
        self.sketch, self.under = recourse.sketch, recourse.under

    def solve(self, instance: Instance, deadline: Deadline, effort: Deadline) -> Schedule:
        bound = self._relaxations_bound(instance, deadline, effort.share(0.3))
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
            bound,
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

    def _relaxations_bound(self, instance: Instance, deadline: Deadline, effort: Deadline) -> float | None:
        """Weights from whole on/off states take many iterations to give the bound that a few Benders rounds do."""
        if not self._system.first_stage.any():
            return None
        self._benders.load(instance, deadline)
        Rounds(self._benders, self._gap, deadline).cut_the_relaxation(self._gap / 2, effort)
        return self._benders.bound


def plan_path(folder: Path) -> Path:
    """Where rank 0 keeps the best plan so far."""
    return folder / "plan.json"
