"""Method ph as the driver sees it: hand one MILP to the MPI ranks, and dispatch the commitment that they find."""

import logging
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError
from stochcgen.base.files import remove
from stochcgen.base.progress import status
from stochcgen.base.work import count_work
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store, key_of
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule, has_local_restrictions, with_valid_cuts
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.milp.template import template_of
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

log = logging.getLogger(__name__)

# Runs a module, with one argument, on so many ranks, until a deadline, and passes on each line of their progress.
Launcher = Callable[[str, str, int, Deadline, Callable[[str], None]], None]
CYLINDERS = 3  # the hub, a spoke for the bound, and a spoke for schedules
JOB = "job.pickle"
_RANK_PROGRAM = "stochcgen.power.methods.ph.rank"


class Settings(NamedTuple):
    """A user's own options, rho setter and extension classes, as mpi-sppy takes them."""

    options: Mapping[str, Any]
    rho_setter: Callable[..., Any] | None
    extensions: Sequence[type]


@dataclass(frozen=True)
class Job:
    """What the ranks are given, through a file."""

    system: PowerSystem
    instance: Instance
    settings: Settings
    gap: float
    ranks: int
    seconds: float | None  # for which the ranks may go on
    bound: float  # that is proved already


class _Hedged(NamedTuple):
    """What the ranks give back: their incumbent, and their bound on the job's instance."""

    first_stage: Array
    on: Array  # the hedged states, as [scenario, unit, step]
    bound: float


class ProgressiveHedging:
    """The ranks start anew for each outer iteration, which frees their cores for the gas solves in between.

    Their bound holds only with the local gas cuts. The valid bound is that of `aggregate`, or of the subtrees where
    there is no first stage.
    """

    estimated_improvement = 0.0

    def __init__(
        self, system: PowerSystem, recourse: Recourse, ranks: int, settings: Settings, launch: Launcher
    ) -> None:
        self._system = system
        self._recourse = recourse
        self._settings = settings
        self._launch = launch
        self._ranks = _useful_ranks(ranks, len(recourse.names))
        self._bound_method = Aggregate(system, recourse) if system.has_first_stage else recourse
        self._dispatched_on: Array | None = None

    def warm_up(self, instance: Instance, deadline: Deadline) -> None:
        if isinstance(self._bound_method, Aggregate):
            self._bound_method.relax(instance, -np.inf, deadline)

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        recourse = self._recourse
        status.begin("proving a first bound")
        instance = with_valid_cuts(instance, relaxed())
        if self._dispatched_on is None and deadline.is_set and self._system.case.has_gas:
            recourse.dispatch_s = tuning.DISPATCH_OVER_GAS * recourse.gas_seconds(instance)
        valid_bound = self._benders_bound(instance, deadline, effort)

        status.begin("progressive hedging")
        effort = effort.share(tuning.HEDGING_TIME_SHARE)
        hedged = self._hedge(instance, valid_bound, deadline, effort)
        finished = not effort.expired
        if least_improvement > 0 and self._was_dispatched(hedged.on):
            return None

        subtrees_give_bound = not self._system.has_first_stage
        first_stage = None if subtrees_give_bound else hedged.first_stage
        if self._system.has_first_amounts:
            first_stage = self._with_amounts(instance, hedged.first_stage, deadline, effort)
        wanted_on = dict(enumerate(hedged.on))
        schedule = recourse.dispatch_all(instance, first_stage, deadline, subtrees_give_bound, wanted_on)
        self._dispatched_on = hedged.on

        if subtrees_give_bound:
            valid_bound = max(valid_bound, schedule.bound)
        bound = max(hedged.bound, valid_bound)
        if not has_local_restrictions(instance):
            valid_bound = bound
        return replace(schedule, bound=min(bound, schedule.objective), relaxed_bound=valid_bound, finished=finished)

    def _was_dispatched(self, on: Array) -> bool:
        return self._dispatched_on is not None and np.array_equal(self._dispatched_on, on, equal_nan=True)

    def _benders_bound(self, instance: Instance, deadline: Deadline, effort: Deadline) -> float:
        """Give the bound of a few Benders rounds on the LP, which the weights would take many iterations to reach."""
        if not isinstance(self._bound_method, Aggregate):
            return -np.inf
        benders = self._bound_method.bounding
        benders.load(instance.relaxed(), deadline)
        gap = tuning.BENDERS_GAP_SHARE * self._recourse.gap
        benders.run("relax", gap, deadline, effort.share(tuning.BENDERS_TIME_SHARE))
        return benders.bound

    def _with_amounts(
        self, instance: Instance, first_stage: Array, deadline: Deadline, effort: Deadline
    ) -> Array | None:
        """Choose the first stage's amounts, such as nominations, by Benders rounds. The ranks hedge only states."""
        states = template_of(self._system).layout.read("on", first_stage)
        on = np.where(self._system.first_stage[:, None], states, np.nan)
        gap = self._recourse.gap
        benders = Benders(self._recourse.workers, key_of("task-amounts", on), gap, on=on)
        benders.load(instance, deadline)
        benders.run("dive", tuning.AMOUNTS_GAP_SHARE * gap, deadline, effort)
        return benders.incumbent.first_stage

    def _hedge(self, instance: Instance, bound: float, deadline: Deadline, effort: Deadline) -> _Hedged:
        """Write the job to a folder, run the ranks, and read what they leave there."""
        seconds = effort.remaining if math.isfinite(effort.remaining) else None
        job = Job(self._system, instance, self._settings, self._recourse.gap, self._ranks, seconds, bound)
        try:
            # The job is pickled twice, as a rank needs our path before it can unpickle a user's extension.
            content = cloudpickle.dumps((sys.path, cloudpickle.dumps(job)))
        except Exception as error:
            raise InputError(
                f"ph_options, rho_setter and extensions must be picklable, to reach the ranks: {error}"
            ) from None

        store = Store(self._recourse.workers.store.folder.absolute().with_name("ph"))
        remove(store.folder)
        store.folder.mkdir(parents=True)
        (store.folder / JOB).write_bytes(content)
        self._launch(_RANK_PROGRAM, str(store.folder), job.ranks, deadline, lambda line: log.info("  %s", line))
        for key in map(work_key, range(job.ranks)):
            if key in store:
                count_work(**{kind: int(amount) for kind, amount in store.get(key).items()})

        if "plan" not in store:
            raise Infeasible
        if "bound" in store:
            bound = float(store.get("bound")["bound"])
        plan = store.get("plan")
        return _Hedged(plan["first_stage"], plan["on"], bound)

    def relax(self, instance: Instance, goal: float, deadline: Deadline) -> Relaxed:
        return self._bound_method.relax(instance, goal, deadline)

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        return self._bound_method.prove(instance, goal, deadline)


def work_key(rank: int) -> str:
    """Give the key under which a rank leaves the counts of its work."""
    return f"work-{rank}"


def _useful_ranks(ranks: int, scenario_count: int) -> int:
    """Give every cylinder as many ranks as the others, and no more than there are scenarios."""
    if ranks < CYLINDERS:
        return min(ranks, scenario_count)
    return CYLINDERS * min(ranks // CYLINDERS, scenario_count)
