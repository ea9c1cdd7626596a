"""Turn progressive hedging's averages into schedules, and store the incumbent and the best bound for the driver."""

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
from stochcgen.power.methods.subproblems import FixedDecisions, Subproblems
from stochcgen.power.methods.tuning import SUBTREE_GAP_SHARE
from stochcgen.power.milp.search import Infeasible, search


class Bound:
    """The best lower bound so far, which starts from one that is `known`."""

    def __init__(self, opt: MilpPH, folder: Path, known: float) -> None:
        self._opt = opt
        self._store = Store(folder)
        self.value = known

    def update(self) -> float:
        """Try the present weights."""
        bound = self._opt.lagrangian_bound()
        if bound > self.value:
            self.value = bound
            if self._opt.cylinder_rank == 0:
                self._store.put("bound", {"bound": np.array(bound)})
                send_progress(f"PH: the MILP's bound is {money(bound)}")
        return self.value


class Incumbent:
    """The best non-anticipative schedule so far. Every rank of one cylinder runs the same steps, on its own bundles."""

    def __init__(self, opt: MilpPH, folder: Path) -> None:
        self._opt = opt
        self._store = Store(folder)
        self._subproblems = Subproblems(opt.system)
        self._workers = Workers(SimpleNamespace(store=self._store, subproblems=self._subproblems, timeout_s=np.inf))
        self._tried: set[str] = set()
        self._updates = 0
        self.objective = np.inf
        self.stalled = 0  # updates since the last gain

    def update(self) -> float:
        """Round the present averages to a candidate, and dispatch every scenario under it if it is new."""
        wanted = self._rounded_averages(tuning.THRESHOLDS[self._updates % len(tuning.THRESHOLDS)])
        self._updates += 1
        self.stalled += 1
        on = np.array([wanted[s] for s in range(len(wanted))])
        key = key_of("candidate", on)
        if key in self._tried:
            return self.objective
        self._tried.add(key)

        first_stage, objective = self._evaluate(wanted)
        if objective < self.objective - tuning.LEAST_GAIN * abs(objective):
            self.stalled = 0
        if objective < self.objective:
            self.objective = objective
            if self._opt.cylinder_rank == 0:
                self._store.put("plan", {"first_stage": first_stage, "on": on, "objective": np.array(objective)})
                send_progress(f"PH: a schedule whose objective is {money(objective)}")
        return self.objective

    def _rounded_averages(self, threshold: float) -> dict[int, Array]:
        """Give every scenario's wanted states as [unit, step], with NaN for those that are not hedged."""
        opt = self._opt
        units, steps = np.concatenate([np.argwhere(mask) for mask in opt.bundles.hedged]).T
        wanted = {}
        for name, subproblem in opt.subproblems.items():
            states = np.full(opt.system.on_low.shape, np.nan)
            states[units, steps] = opt.read(name, "xbars") >= threshold
            for scenario in subproblem.bundle.members.tolist():
                wanted[scenario] = states
        return opt.gathered(wanted)

    def _evaluate(self, wanted: dict[int, Array]) -> tuple[Array, float]:
        """Give a candidate's first stage, which only rank 0 knows, and its expected cost, which may be infinite."""
        opt = self._opt
        parts = [part for bundle in opt.bundles.bundles for part in bundle.parts]
        first_stage = np.zeros(0)
        fixed = None
        if opt.cylinder_rank == 0:
            with contextlib.suppress(Infeasible):
                first_stage = self._nearest_commitment(wanted[0])
                fixed = decide_shared_nodes(
                    self._workers, opt.instance, parts, first_stage, opt.gap, Deadline(), wanted
                )
        fixed = opt.mpicomm.bcast(fixed, root=0)
        if fixed is None:
            return first_stage, np.inf

        by_first_scenario = {int(part[0]): decisions for part, decisions in zip(parts, fixed, strict=True)}
        try:
            local_cost = self._local_cost(by_first_scenario)
        except Infeasible:
            local_cost = np.inf
        return first_stage, float(sum(opt.gathered({opt.cylinder_rank: local_cost}).values()))

    def _local_cost(self, fixed: dict[int, FixedDecisions]) -> float:
        """Dispatch this rank's subtrees, and give their part of the expected cost."""
        opt = self._opt
        cost = 0.0
        for subproblem in opt.subproblems.values():
            for part in subproblem.bundle.parts:
                subtree = opt.instance.take(part)
                milp = self._subproblems.milp(subtree, first_stage_rows=False)
                milp.load(subtree, fixed[int(part[0])].values)
                solution = search(milp, SUBTREE_GAP_SHARE * opt.gap, Deadline(), nodes=0)
                cost += opt.instance.probability[part].sum() * solution.objective
        return cost

    def _nearest_commitment(self, wanted: Array) -> Array:
        """Give the first stage nearest to the wanted states that keeps to minimum times and caps."""
        opt = self._opt
        mean = opt.instance.merge([np.arange(len(opt.instance))], strict=True)
        milp = self._subproblems.milp(mean)
        if not opt.system.has_first_stage:
            return np.full(len(milp.layout.cost), np.nan)
        milp.load(mean, relax_recourse=True)
        # A state that is wanted on earns a reward, and one that is wanted off pays as much.
        penalty = np.where(opt.bundles.hedged[0], tuning.DEVIATION_PENALTY * opt.unit_costs * (0.5 - wanted), 0.0)
        milp.set_costs(np.nan_to_num(milp.layout.with_states(penalty)))
        return milp.first_stage(search(milp, tuning.NEAREST_GAP, Deadline(), nodes=0).values)
