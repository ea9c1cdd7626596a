"""Hand one MILP to the MPI ranks through a folder, and dispatch the commitment that they find."""

import logging
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from stochcgen.base.errors import InputError
from stochcgen.base.files import remove
from stochcgen.base.progress import status
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store, key_of
from stochcgen.power.methods.aggregate.benders import Benders
from stochcgen.power.methods.aggregate.method import Aggregate
from stochcgen.power.methods.recourse import Recourse
from stochcgen.power.methods.schedule import Later, Relaxed, Schedule
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.milp.template import template_of
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

log = logging.getLogger(__name__)

Launcher = Callable[[str, str, int, Deadline, Callable[[str], None]], None]
CYLINDERS = 3  # the hub, a spoke for the bound, and a spoke for schedules
JOB = "job.pickle"


class Settings(NamedTuple):
    """A user's own options, rho setter and extension classes, as mpi-sppy takes them."""

    options: Mapping[str, Any]
    rho_setter: Callable[..., Any] | None
    extensions: Sequence[type]


@dataclass(frozen=True)
class Job:
    """`seconds` is how long the ranks may go on, and `bound` is one that is already proved."""

    system: PowerSystem
    instance: Instance
    settings: Settings
    gap: float
    ranks: int
    seconds: float | None
    bound: float


class Hedging:
    """The ranks start anew for each outer iteration, which frees their cores for the gas solves in between."""

    estimated_improvement = 0.0

    def __init__(
        self, system: PowerSystem, recourse: Recourse, ranks: int, settings: Settings, launch: Launcher
    ) -> None:
        self._system, self._recourse, self._settings, self._launch = system, recourse, settings, launch
        count = len(recourse.names)
        self._ranks = min(ranks, count) if ranks < CYLINDERS else CYLINDERS * min(ranks // CYLINDERS, count)
        self._bounds = Aggregate(system, recourse) if system.has_first_stage else recourse
        self._last: np.ndarray | None = None

    def solve(
        self, instance: Instance, relaxed: Later, deadline: Deadline, effort: Deadline, least_improvement: float
    ) -> Schedule | None:
        status.begin("proving a first bound")
        instance, known = replace(instance, gas_cuts=relaxed().gas_cuts).with_gas_cuts(instance.gas_cuts), -np.inf
        if self._last is None and deadline.is_set and self._system.case.has_gas:
            gas_s = self._recourse.dispatching.gas_seconds()  # which is about half of a dispatch
            self._recourse.dispatch_s = 2 * gas_s * len(instance) / min(len(instance), self._recourse.workers.size)
        if isinstance(self._bounds, Aggregate):  # weights take many iterations to give what a few Benders rounds do
            self._bounds.proof.load(instance.relaxed(), deadline)
            self._bounds.proof.run("relax", self._recourse.gap / 2, deadline, effort.share(0.5))
            known = self._bounds.proof.bound
        status.begin("progressive hedging")
        plan, bound = self._hedge(instance, known, deadline, effort := effort.share(0.9))
        finished = not effort.expired
        if least_improvement > 0 and self._last is not None and np.array_equal(self._last, plan["on"], equal_nan=True):
            return None
        self._last, bounded = plan["on"], self._bounds is self._recourse
        first_stage = None if bounded else plan["first_stage"]
        if self._system.has_first_amounts:  # the ranks hedge only on/off states
            on = np.where(
                self._system.first_stage[:, None],
                template_of(self._system).layout.read("on", plan["first_stage"]),
                np.nan,
            )
            amounts = Benders(
                self._recourse.workers, key_of("task-amounts", on), self._recourse.gap, steers=True, on=on
            )
            amounts.load(instance, deadline)
            amounts.run("dive", self._recourse.gap / 4, deadline, effort)
            first_stage = amounts.best.first_stage
        schedule = self._recourse.dispatch_all(instance, first_stage, deadline, bounded, dict(enumerate(plan["on"])))
        known = max(known, schedule.bound) if bounded else known
        bound = max(bound, known)
        proved = bound if instance.relaxed().is_within(instance) else known
        return replace(schedule, bound=min(bound, schedule.objective), relaxed_bound=proved, finished=finished)

    def _hedge(
        self, instance: Instance, bound: float, deadline: Deadline, effort: Deadline
    ) -> tuple[dict[str, Any], float]:
        store = Store(self._recourse.workers.store.folder.absolute().with_name("ph"))
        seconds = effort.remaining if math.isfinite(effort.remaining) else None
        job = Job(self._system, instance, self._settings, self._recourse.gap, self._ranks, seconds, bound)
        try:
            content = cloudpickle.dumps((sys.path, cloudpickle.dumps(job)))
        except Exception as error:
            raise InputError(
                f"ph_options, rho_setter and extensions must be picklable, to reach the ranks: {error}"
            ) from None
        remove(store.folder)
        store.folder.mkdir(parents=True)
        (store.folder / JOB).write_bytes(content)
        self._launch(
            "stochcgen.power.methods.ph.rank",
            str(store.folder),
            job.ranks,
            deadline,
            lambda line: log.info("  %s", line),
        )
        if "plan" not in store:
            raise Infeasible
        return store.get("plan"), float(store.get("bound")["bound"]) if "bound" in store else bound

    def relax(self, instance: Instance, deadline: Deadline) -> Relaxed:
        return self._bounds.relax(instance, deadline)

    def prove(self, instance: Instance, goal: float, deadline: Deadline) -> float:
        return self._bounds.prove(instance, goal, deadline)
