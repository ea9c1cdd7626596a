"""Turn progressive hedging's averages into schedules, and store the best one and the best bound for the driver."""

import contextlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.progress import money
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.ranks import send_progress
from stochcgen.parallel.store import Store, key_of
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.ph import tuning
from stochcgen.power.methods.ph.engine import MilpPH
from stochcgen.power.methods.shared_nodes import decide_shared_nodes
from stochcgen.power.methods.subproblems import Subproblems
from stochcgen.power.milp.search import Infeasible, search


class Bound:
    def __init__(self, opt: MilpPH, folder: Path, known: float, effort: Deadline) -> None:
        self._opt, self._store, self._effort, self.value = opt, Store(folder), effort, known

    def update(self, nodes: int | None = 0) -> float:
        if (bound := self._opt.lagrangian_bound(nodes, self._effort)) > self.value:
            self.value = bound
            if self._opt.cylinder_rank == 0:
                self._store.put("bound", {"bound": np.array(bound)})
                send_progress(f"PH: the MILP's bound is {money(bound)}")
        return self.value


class Incumbent:
    """Every rank of one cylinder runs the same steps, on its own bundles. `stale` counts tries that gained nothing."""

    def __init__(self, opt: MilpPH, folder: Path) -> None:
        self._opt, self._store, self._subproblems = opt, Store(folder), Subproblems(opt.system)
        self._workers = Workers(SimpleNamespace(store=self._store, subproblems=self._subproblems, timeout_s=np.inf))
        self._tried, self._tries, self.objective, self.stale = set[str](), 0, np.inf, 0

    def update(self) -> float:
        """Round the present averages to a candidate, and dispatch every scenario under it."""
        opt, threshold, wanted = self._opt, tuning.THRESHOLDS[self._tries % len(tuning.THRESHOLDS)], dict[int, Array]()
        places = tuple(np.concatenate([np.argwhere(mask) for mask in opt.bundles.hedged]).T)
        for name, subproblem in opt.subproblems.items():
            states = np.full(opt.system.on_low.shape, np.nan)
            states[places] = opt.read(name, "xbars") >= threshold
            wanted |= {int(s): states for s in subproblem.bundle.members}
        wanted, self._tries, self.stale = opt.gathered(wanted), self._tries + 1, self.stale + 1
        on = np.array([wanted[s] for s in range(len(wanted))])
        if (key := key_of("candidate", on)) not in self._tried:
            self._tried.add(key)
            first_stage, objective = self._evaluate(wanted)
            self.stale *= not objective < self.objective - 1e-4 * abs(objective)
            if objective < self.objective:
                self.objective = objective
                if opt.cylinder_rank == 0:
                    self._store.put("plan", {"first_stage": first_stage, "on": on, "objective": np.array(objective)})
                    send_progress(f"PH: a schedule whose objective is {money(objective)}")
        return self.objective

    def _evaluate(self, wanted: dict[int, Array]) -> tuple[Array, float]:
        opt, instance, settled, first_stage = self._opt, self._opt.instance, None, np.zeros(0)
        parts = [part for bundle in opt.bundles.bundles for part in bundle.parts]
        if opt.cylinder_rank == 0:
            with contextlib.suppress(Infeasible):
                first_stage = self._nearest_commitment(wanted[0])
                settled = decide_shared_nodes(self._workers, instance, parts, first_stage, opt.gap, Deadline(), wanted)
        if (settled := opt.mpicomm.bcast(settled, root=0)) is None:
            return first_stage, np.inf
        above, total = {int(part[0]): decisions for part, decisions in zip(parts, settled, strict=True)}, 0.0
        try:
            for part in (part for subproblem in opt.subproblems.values() for part in subproblem.bundle.parts):
                milp = self._subproblems.milp(own := instance.take(part), first_stage_rows=False)
                milp.load(own, above[int(part[0])].values)
                total += instance.probability[part].sum() * search(milp, opt.gap / 2, Deadline(), nodes=0).objective
        except Infeasible:
            total = np.inf
        return first_stage, float(sum(opt.gathered({opt.cylinder_rank: total}).values()))

    def _nearest_commitment(self, wanted: Array) -> Array:
        """The first stage nearest to the wanted states that keeps to minimum times and caps."""
        opt = self._opt
        mean = opt.instance.merge([np.arange(len(opt.instance))], strict=True)
        milp = self._subproblems.milp(mean)
        if not opt.system.has_first_stage:
            return np.full(len(milp.layout.cost), np.nan)
        milp.load(mean, relax_recourse=True)
        pull = np.where(opt.bundles.hedged[0], tuning.INSIST * opt.unit_costs * (0.5 - wanted), 0.0)
        milp.set_costs(np.nan_to_num(milp.layout.with_states(pull)))
        values = search(milp, 1e-4, Deadline(), nodes=0).values
        return milp.first_stage(values)
