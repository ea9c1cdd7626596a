"""A schedule that the gas network is all but sure to accept: the last one, turned down to the gas that was delivered.

Many schedules cost almost the same, and each new optimum tends to find a bottleneck that no cap describes yet. This
one asks for no more gas anywhere. It obeys the same caps, so it is as good an answer whenever it is within the gap.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Arrays
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.gas.network import GasNetwork
from stochcgen.power.instance import Instance
from stochcgen.power.plan import Plan, Workers, relative_gap
from stochcgen.power.recourse import FixedCommitment
from stochcgen.power.system import System
from stochcgen.store import Store

log = logging.getLogger(__name__)


@dataclass
class Repair:
    system: System
    store: Store
    gap: float
    workers: Workers
    names: list[str]

    def prefer(self, plan: Plan, instance: Instance, last: Iterable[Arrays], deadline: Deadline) -> Plan:
        """The repair of the `last` schedule, if it is within the gap or about as near as `plan`; otherwise `plan`."""
        system, network = self.system, GasNetwork(self.system.case)
        node = network.unit_node
        ceiling_mw = np.full(instance.cap_mw.shape, np.inf)
        for s, arrays in enumerate(last):
            on, fuel_mw = arrays["units.on"], arrays["units.fuel_mw"]
            floor_mw = system.floor(on)[1]
            spare_mw = np.maximum(
                fuel_mw - system.fuel.exact(floor_mw), 0
            )  # each node's shed falls on what can give way
            share = arrays["shed_mw"] / np.maximum(network.node_request_mw(spare_mw), 1e-9)
            cut_mw = spare_mw * np.minimum(share[node], 1)
            lower_mw = np.where(cut_mw > 0, system.fuel.output_for(fuel_mw - cut_mw), arrays["units.mw"])
            ceiling_mw[s, node >= 0] = np.maximum(lower_mw, floor_mw)[node >= 0]
        states = np.where(system.first_stage[:, None], on, np.nan)
        method = FixedCommitment(system, self.store, self.gap, self.workers, self.names, states)
        try:
            repaired = method.solve(replace(instance, ceiling_mw=ceiling_mw), deadline, deadline)
        except Interrupted:
            return plan
        except SolveError as error:
            log.debug("the last schedule cannot be repaired: %s", error)
            return plan
        own_gap = relative_gap(plan.objective, plan.bound)
        log.debug("the repaired schedule's gap is %.3f%%", 100 * relative_gap(repaired.objective, plan.bound))
        if relative_gap(repaired.objective, plan.bound) > (self.gap if own_gap <= self.gap else own_gap + self.gap):
            return plan
        return Plan(repaired.keys, repaired.objective, min(plan.bound, repaired.objective), plan.finished)
