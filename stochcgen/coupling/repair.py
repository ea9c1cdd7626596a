"""A schedule that the gas network is all but sure to accept: the last one, turned down to the gas that was delivered.

Many schedules cost almost the same, and each new optimum tends to find a bottleneck that no cap describes yet. This
one asks for no more gas anywhere. It obeys the same caps, so it is as good an answer whenever it is within the gap.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.state import Candidate
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted, SolveError
from stochcgen.power.methods.recourse import FixedCommitment
from stochcgen.power.methods.schedule import Schedule, Workers
from stochcgen.power.milp.gap import relative_gap
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store

log = logging.getLogger(__name__)

_OVERSHOOT = 1.5  # at the very edge of what can be delivered, gas gets so dear that shedding it is cheaper


@dataclass
class Repair:
    system: PowerSystem
    store: Store
    gap: float
    workers: Workers
    names: list[str]
    gas: GasStage

    def prefer(self, plan: Schedule, instance: Instance, last: Candidate, deadline: Deadline) -> Schedule:
        """The repair of the `last` schedule, if it is within the gap or about as near as `plan`; otherwise `plan`."""
        on = self.store.get(last.plan.keys[0], "units.on")["units.on"]
        states = np.where(self.system.first_stage[:, None], on, np.nan)
        method = FixedCommitment(self.system, self.store, self.gap, self.workers, self.names, states)
        try:
            repaired = method.solve(replace(instance, ceiling_mw=self._ceilings_mw(last, deadline)), deadline, deadline)
        except Interrupted:
            return plan
        except SolveError as error:
            log.debug("the last schedule cannot be repaired: %s", error)
            return plan
        own_gap = relative_gap(plan.objective, plan.bound)
        log.debug("the repaired schedule's gap is %.3f%%", 100 * relative_gap(repaired.objective, plan.bound))
        if relative_gap(repaired.objective, plan.bound) > (self.gap if own_gap <= self.gap else own_gap + self.gap):
            return plan
        return Schedule(repaired.keys, repaired.objective, min(plan.bound, repaired.objective), plan.finished)

    def _ceilings_mw(self, last: Candidate, deadline: Deadline) -> Array:
        """Ask again for each scenario that shed, letting the network shed only what running units can give up.

        What was shed is asked for twice, so that units which cannot give way end up with headroom.
        """
        system, curves, gas_keys = self.system, self.system.fuel, last.gas_keys or []
        burning = system.case.units["gas_node"].notna().to_numpy()

        def fuels_mw(s: int) -> list[Array]:
            on, fuel_mw = self.store.get(last.plan.keys[s], "units.on", "units.fuel_mw").values()
            return [fuel_mw, np.maximum(fuel_mw - curves.exact(system.floor(on)[1]), 0)]

        def padded_mw(s: int) -> list[Array]:
            fuel_mw, spare_mw = fuels_mw(s)
            return [fuel_mw + self.gas.delivery(fuel_mw, gas_keys[s]).shed_mw, spare_mw]

        ceiling_mw = np.array([self.store.get(key, "units.mw")["units.mw"] for key in last.plan.keys])
        short = [s for s, key in enumerate(gas_keys) if self.store.get(key, "shed_mw")["shed_mw"].any()]
        keys = self.gas.solve(["a repair's gas solve"] * len(short), lambda number: padded_mw(short[number]), deadline)
        for s, key in zip(short, keys, strict=True):
            fuel_mw, spare_mw = fuels_mw(s)
            cut_mw = np.minimum(_OVERSHOOT * self.gas.delivery(spare_mw, key).shed_mw, spare_mw)
            lower_mw = curves.output_for(fuel_mw - cut_mw + 1e-7)
            ceiling_mw[s] = np.where(cut_mw > 0, np.minimum(lower_mw, ceiling_mw[s]), ceiling_mw[s])
        return np.where(burning[:, None], ceiling_mw, np.inf)
