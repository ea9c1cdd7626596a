"""Before any unit is committed, learn the gas prices and the caps from relaxed schedules of a few scenarios."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochcgen.arrays import Array
from stochcgen.coupling import tuning
from stochcgen.coupling.gas_prices import GasPrices
from stochcgen.coupling.gas_stage import GasStage, Request
from stochcgen.coupling.limits import CapLimits
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, Delivery, Feedback, GroupCap
from stochcgen.coupling.rules.group_caps import GroupCaps
from stochcgen.coupling.state import State
from stochcgen.deadline import Deadline
from stochcgen.power.methods.schedule import Method
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store

log = logging.getLogger(__name__)


@dataclass
class Learning:
    system: PowerSystem
    base: Instance
    method: Method
    gas: GasStage
    prices: GasPrices
    limits: CapLimits
    store: Store
    state: State
    gap: float
    gas_price: Array | None = None  # [node, step], from an earlier run

    def run(self, deadline: Deadline, effort: Deadline) -> None:
        """The first round goes by earlier prices, or the units' own, and also solves the network without plants."""
        system, state = self.system, self.state
        guess = system.step_hours * system.fuel_price[system.plant_units]
        if self.gas_price is not None:  # a shortage of that run says nothing of this one
            network = self.gas.network
            guess = system.step_hours * np.minimum(self.gas_price[network.plant_nodes], 2 * network.top_price)
        for number in range(1, tuning.LEARNING_ROUNDS + 1):
            capped = self.limits.capped(self.base, state.caps)
            known = bool(state.cuts)
            instance = (
                self.prices.priced(capped) if known else capped.with_gas_cuts(guess[None], np.zeros((len(capped), 1)))
            )
            idle = list if known else self.gas.begin(Request(None, np.zeros(system.fuel_price.shape)), deadline)
            fuels_mw = self.method.sketch(instance, deadline)
            requests = [Request(s, fuel_mw) for s, fuel_mw in fuels_mw.items()]
            keys = self.gas.solve("a gas solve for its prices", requests, deadline, insist=True)
            missed = self._missed(instance, fuels_mw, keys) if known else np.inf
            self.prices.learn([*keys, *idle()])
            shed_mwh = self._cap(fuels_mw, keys, number, deadline)
            log.info("learning gas prices, round %d: %d caps, at most %.1f MWh shed", number, len(state.caps), shed_mwh)
            settled = self.gas_price is not None and len(fuels_mw) > 1 and shed_mwh <= SHED_TOLERANCE_MWH
            if settled or missed <= tuning.FORESIGHT * max(self.gap, 1e-5) or effort.expired:
                break
        state.base_cuts = len(state.cuts)

    def _missed(self, instance: Instance, fuels_mw: dict[int, Array], keys: list[str]) -> float:
        """The share of the cost of gas for power that the cuts did not foresee."""
        actual = np.array([self.store.get(key, "gas_objective")["gas_objective"] for key in keys])
        actual -= self.prices.others_cost()[list(fuels_mw)]
        foreseen = np.array([instance.gas_cost(s, self.system.offtake_mw(mw)) for s, mw in fuels_mw.items()])
        return float(np.maximum(actual - foreseen, 0).sum() / max(np.abs(actual).sum(), 1e-6))

    def _cap(self, fuels_mw: dict[int, Array], keys: list[str], number: int, deadline: Deadline) -> float:
        """Add caps, without margins, where gas was shed. Gives the most that was."""
        names = self.gas.scenarios.names
        found = {s: self.gas.delivery(s, mw, key) for (s, mw), key in zip(fuels_mw.items(), keys, strict=True)}
        shed = {s: self.system.step_hours * float(one.shed_mw.sum()) for s, one in found.items()}
        if shedding := sorted((s for s in shed if shed[s] > SHED_TOLERANCE_MWH), key=lambda s: -shed[s]):

            def probe(fuels: Sequence[Array]) -> list[Delivery]:
                return self.gas.probe(shedding[0], fuels, deadline) if number <= 2 else []

            feedback = Feedback(
                case=self.system.case,
                iteration=0,
                scenarios=names,
                shedding=[names[s] for s in shedding],
                floor_mw=self.limits.floor_mw,
                delivery={names[s]: found[s] for s in shedding}.__getitem__,
                probe=probe,
            )
            caps = GroupCaps().tighten(self.state.caps, feedback)
            self.state.caps = [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in caps]
        return max(shed.values())
