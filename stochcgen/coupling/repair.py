"""A schedule that the gas network is all but sure to accept: the last one, turned down to the gas that was delivered.

Many schedules cost almost the same, and each new optimum tends to find a bottleneck that no cap describes yet. This
one asks for no more gas anywhere. It obeys the same caps, so it is as good an answer whenever it is within the gap.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_stage import delivery_of
from stochcgen.coupling.gas_tasks import GasWorker, deliver
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, GroupCap
from stochcgen.coupling.rules.group_caps import tangent_caps
from stochcgen.coupling.state import Candidate
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.parallel.tasks import Task
from stochcgen.parallel.workers import Workers
from stochcgen.power.methods.schedule import Method, Schedule
from stochcgen.power.methods.subproblems import FixedDecisions
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

log = logging.getLogger(__name__)


@dataclass
class Repair:
    system: PowerSystem
    method: Method
    workers: Workers
    gap: float

    def prefer(self, plan: Schedule, instance: Instance, last: Candidate, deadline: Deadline) -> Schedule:
        """The repair of the `last` schedule, if it is within the gap or about as near as `plan`; otherwise `plan`."""
        on = self.workers.store.get(last.plan.keys[0], "units.on")["units.on"]
        method = self.method.under(np.where(self.system.first_stage[:, None], on, np.nan))
        pairs = enumerate(zip(last.plan.keys, last.gas_keys or [], strict=True))
        tasks = [
            Task("a repair's gas solve", stored_ceiling, (instance.shares[s], *keys), reads=keys) for s, keys in pairs
        ]
        try:
            ceiling_mw = np.array(self.workers.map(tasks, deadline, "repairs"))
            repaired = method.solve(replace(instance, ceiling_mw=ceiling_mw), deadline, deadline)
        except Interrupted:
            return plan
        except SolveError as error:
            log.debug("the last schedule cannot be repaired: %s", error)
            return plan
        own_gap, gap = relative_gap(plan.objective, plan.bound), relative_gap(repaired.objective, plan.bound)
        log.debug("the repaired schedule's gap is %.3f%%, beside %.3f%%", 100 * gap, 100 * own_gap)
        if gap > (self.gap if own_gap <= self.gap and not self.system.joint else own_gap + self.gap):
            return plan
        return replace(repaired, bound=min(plan.bound, repaired.objective), finished=plan.finished)


def stored_ceiling(worker: GasWorker, shares: Array, key: str, gas_key: str) -> Array:
    return _ceiling_mw(worker, shares, worker.store.get(key), worker.store.get(gas_key, "shed_mw")["shed_mw"])


def _ceiling_mw(worker: GasWorker, shares: Array, dispatch: Arrays, node_shed_mw: Array) -> Array:
    """If gas was shed, ask again, letting the network shed only what running units can give up.

    What was shed is asked for twice, so that units which cannot give way end up with headroom.
    """
    system, net = worker.subproblems.system, worker.network
    mw, fuel_mw = dispatch["units.mw"], dispatch["units.fuel_mw"]
    if node_shed_mw.any():
        spare_mw = np.maximum(fuel_mw - system.fuel.exact(system.floor(dispatch["units.on"])[1]), 0)
        key, _ = deliver(worker, shares, fuel_mw + net.unit_shed_mw(fuel_mw, node_shed_mw), spare_mw, insist=False)
        shed_mw = net.unit_shed_mw(spare_mw, worker.store.get(key, "shed_mw")["shed_mw"])
        cut_mw = np.minimum(tuning.OVERSHOOT * shed_mw, spare_mw)
        mw = np.where(cut_mw > 0, np.minimum(system.fuel.output_for(fuel_mw - cut_mw + 1e-7), mw), mw)
    return np.where(system.burns_gas[:, None], mw, np.inf)


def dispatch_within_gas(worker: GasWorker, instance: Instance, fixed: FixedDecisions, gap: float) -> list[Arrays]:
    """Dispatch a subtree, gas-check it, and cap it until it sheds nothing, all on one actor.

    These caps are the subtree's own, so its bound is the one from before them.
    """
    system, deadline = worker.subproblems.system, Deadline(worker.timeout_s * len(instance))
    dispatches = worker.subproblems.dispatch(instance, fixed, gap, deadline)
    bound, before = dispatches[0]["bound"], np.inf
    for attempt, margin in enumerate((*tuning.LOCAL_MARGINS, None)):
        pairs = list(zip(instance.shares, dispatches, strict=True))
        keys = [
            deliver(worker, shares, one["units.fuel_mw"], insist=bool(one["buses.unserved_mw"].any()))[0]
            for shares, one in pairs
        ]
        answers = [worker.store.get(key, "shed_mw", "scarcity", "gas_nodes.unserved_mw") for key in keys]
        shed_mwh = [system.step_hours * float(answer["shed_mw"].sum()) for answer in answers]
        if margin is None or max(shed_mwh) <= SHED_TOLERANCE_MWH or abs(max(shed_mwh) - before) < 1e-3:
            break
        caps, before = list[GroupCap](), max(shed_mwh)
        for (shares, one), answer, mwh in zip(pairs, answers, shed_mwh, strict=True):
            delivery = delivery_of(worker.network, worker.tangents, shares, one["units.fuel_mw"], answer)
            caps += tangent_caps(system.case, delivery, margin, mwh)
        first_stage = np.where(system.first_stage[:, None], dispatches[0]["units.on"], np.nan)
        instance = CapLimits(system, fixed_on=first_stage).capped(instance, caps)
        if attempt >= 2:
            ceilings = [
                _ceiling_mw(worker, *pair, answer["shed_mw"]) for pair, answer in zip(pairs, answers, strict=True)
            ]
            instance = replace(instance, ceiling_mw=np.array(ceilings))
        try:
            dispatches = worker.subproblems.dispatch(instance, fixed, gap, deadline)
        except Infeasible:  # what is fixed leaves no room, so the outer loop must cap it
            break
    return [one | {"bound": bound, "gas_key": np.array(key)} for one, key in zip(dispatches, keys, strict=True)]
