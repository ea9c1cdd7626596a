"""The subproblem under joint coupling: Benders decomposition between a dispatch LP and the gas NLP.

Each gas solve gives a local cut. The rounds end once the exact cost of a dispatch that sheds nothing is within a
tolerance of the least cost that the cuts allow. docs/algorithm.md has the pseudocode.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted
from stochcgen.coupling import tuning
from stochcgen.coupling.dispatcher import Delivered, Dispatcher, caps_where_shed
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.offtake_caps import capped, compressor_power_caps
from stochcgen.coupling.redispatch import Dispatch, Redispatch
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.request import Request
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.gap import gap_scale
from stochcgen.power.milp.milp import Milp
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)

_LEAST_PRECISION = 1e-6  # of the cost, even at a gap of 0
_STALLED, _WIDENING = 0.7, 3.0  # a round that leaves this share of the last one's excess widens the tolerance so much
_SETTLED = 3  # the round by which the compressors' power has settled
_JUST_ABOVE = 1.01  # the bus's price, so that a compressor takes more power only where that really pays


@dataclass
class _Rounds:
    """What one round hands to the next."""

    dispatch: Dispatch  # to put to the gas network
    with_cuts: Instance
    with_caps: Instance  # the offtake caps that have built up since the cuts alone last chose the dispatch
    number: int = 0
    back_off: float = tuning.BACK_OFF  # doubles while caps choose the dispatch, lest a little gas be shed for ever
    widening: float = 1.0
    cheapest_delivered: float = np.inf  # the least exact cost of a dispatch that shed nothing
    last_excess: float = np.inf  # over what the cuts allowed, of the best way in sight to shed nothing
    greatest_rise: float = 0.0  # of what the cuts allow, in one round
    last_keys: list[str] = field(default_factory=list)  # of the gas solves
    has_dropped_cuts: bool = False  # which happens only once, lest the rounds go in circles

    @property
    def is_capped(self) -> bool:
        return self.back_off > tuning.BACK_OFF


@dataclass
class JointDispatcher(Dispatcher):
    cost_gap: float | None = None  # that is sought on the expected cost
    with_margins: bool = True

    def rounds(self, gas: GasStage, power: Redispatch, first: Dispatch, deadline: Deadline) -> Iterator[Delivered]:
        instance = power.milp.instance
        return self._rounds_from(_Rounds(first, with_cuts=instance, with_caps=instance), gas, power, deadline)

    def _rounds_from(self, state: _Rounds, gas: GasStage, power: Redispatch, deadline: Deadline) -> Iterator[Delivered]:
        milp = power.milp
        while state.number < tuning.DISPATCH_ROUNDS:
            requests = [self._request(gas, milp, state, s) for s in range(len(power.base))]
            delivered = self.deliver(gas, milp, state.dispatch, requests, deadline)
            yield delivered

            by_cuts = _under_new_cuts(gas, power, state, delivered, deadline)
            scale = max(gap_scale(by_cuts.objective, milp.system.other_gas_cost), 1.0)
            precision = max(tuning.DISPATCH_PRECISION * self.gap, _LEAST_PRECISION)
            is_refuted = by_cuts.objective - delivered.cost > max(self.gap, tuning.TIGHT_GAP) * scale
            if is_refuted and not (delivered.sheds.any() or state.has_dropped_cuts):
                _drop_local_cuts(state)
                by_cuts = _under_new_cuts(gas, power, state, delivered, deadline)
            delivered.dispatch = state.dispatch.with_prices_after(by_cuts, milp.system.plant_nodes)
            log.debug(
                "dispatch: cost %.9g, %.4g MWh shed; cuts allow %.9g",
                delivered.cost,
                delivered.most_shed_mwh,
                by_cuts.objective,
            )

            if not delivered.sheds.any():
                state.cheapest_delivered = min(state.cheapest_delivered, delivered.cost)
            tolerance = state.widening * precision * scale
            excess = state.cheapest_delivered - by_cuts.objective
            if excess <= tolerance:
                return

            state.number += 1
            _narrow_if_rising(state, by_cuts.objective - state.dispatch.objective)
            restoring_cost = np.inf
            if delivered.sheds.any():
                by_caps, restoring_cost = _restore_feasibility(
                    gas, power, state, delivered, by_cuts, tolerance, deadline
                )
                if by_caps:
                    state.dispatch = by_caps
                    state.back_off *= 2
                    continue
            best_excess = min(excess, restoring_cost)
            is_repeated = delivered.keys == state.last_keys
            if is_repeated and best_excess == np.inf:
                return
            _widen_if_stalled(state, best_excess, tolerance, is_repeated)
            state.last_keys = delivered.keys
            state.dispatch = by_cuts
            state.with_caps = state.with_cuts
            state.back_off = tuning.BACK_OFF

    def _request(self, gas: GasStage, milp: Milp, state: _Rounds, s: int) -> Request:
        """The network is also told what running units cannot do without, and what gas and power are worth."""
        system, dispatch = milp.system, state.dispatch
        columns = dispatch.columns[s]
        request = gas.request(milp.instance.profile_values[s], columns, gas.penalties(dispatch.fuel_dual[s]))
        _, floor_mw = system.gas_floor(columns["units.on"])
        firm_fuel_mw = system.fuel.exact(floor_mw) * (columns["units.mw"] > 0)

        # Electric compressors first buy power at its price. Once they are given what they took, a change is penalised.
        power_is_allotted = state.number > 0
        more_is_penalised = state.is_capped | (power_is_allotted & _is_served(columns))
        buses = system.case.buses.index.get_indexer(system.case.compressors["bus"].dropna())
        bus_price = np.maximum(dispatch.prices["buses.price"][s, buses], gas.network.top_price)
        penalty = _penalty_on_changed_power(bus_price, state.number, system.settings.unserved_cost)
        return request._replace(
            firm_mw=gas.network.node_request_mw(firm_fuel_mw),
            power_price=np.where(more_is_penalised, penalty, _JUST_ABOVE * bus_price),
            takes_all_power=power_is_allotted,
            power_is_penalised=more_is_penalised,
            checked=self.with_margins,
        )

    def figures(
        self, power: Redispatch, found: Solution, final: Dispatch, best: Delivered | None, deadline: Deadline
    ) -> Arrays:
        milp = power.milp
        figures = {
            "objective": milp.objectives(found.values),
            "final": best.costs if best else milp.objectives(final.values),
        }
        if self.gas and best and milp.system.case.is_simulated:
            figures["margin_cost"] = self._margin_costs(self.gas, power, best, deadline)
        return figures

    def _margin_costs(self, gas: GasStage, power: Redispatch, best: Delivered, deadline: Deadline) -> Array:
        """Each scenario's cost, less that of the same commitment dispatched without margins. NaN if it is not known.

        It is sought to a fair part of the gap. Where the margins' prices give less than that, they stand in for it.
        """
        by_prices = best.dispatch.margin_costs
        whole_cost = abs(best.cost + power.milp.system.other_gas_cost)
        precision = tuning.FAIR_PART * (self.cost_gap or self.gap) * whole_cost
        if power.base.probability @ by_prices <= precision:
            return by_prices
        if self.cost_gap is not None and not best.sheds.any():
            try:
                return np.maximum(best.costs - self._without_margins(gas, power, best, precision, deadline).costs, 0)
            except (Interrupted, GasFailure) as error:
                log.debug("the cost of the margins is not known: %s", error)
        return np.full(len(by_prices), np.nan)

    def _without_margins(
        self, gas: GasStage, power: Redispatch, best: Delivered, precision: float, deadline: Deadline
    ) -> Delivered:
        """The rounds again, without margins. Only the cost is wanted, so a dispatch that sheds a little will do."""
        cuts = (*power.base.gas_cuts, *power.milp.instance.gas_cuts)
        relieved = replace(power.base.relaxed(), gas_cuts=()).with_gas_cuts(cut.without_margins() for cut in cuts)
        first = power.under(_with_compressor_power(gas, relieved, best), best.dispatch, deadline)
        state = _Rounds(first, with_cuts=relieved, with_caps=relieved, number=_SETTLED)
        cheapest = best
        for delivered in replace(self, with_margins=False)._rounds_from(state, gas.aside(), power, deadline):
            shed_cost = delivered.most_shed_mwh * delivered.dispatch.fuel_dual.max()
            is_near = shed_cost + max(delivered.cost - delivered.dispatch.objective, 0) <= precision
            if (is_near or not delivered.sheds.any()) and delivered.cost < cheapest.cost:
                cheapest = delivered
            if is_near:
                break
        return cheapest


def _under_new_cuts(
    gas: GasStage, power: Redispatch, state: _Rounds, delivered: Delivered, deadline: Deadline
) -> Dispatch:
    """Add the cuts of these gas solves, and dispatch again."""
    state.with_cuts = state.with_cuts.with_gas_cuts(map(LocalCut.from_arrays, delivered.keys, delivered.answers))
    return power.under(_with_compressor_power(gas, state.with_cuts, delivered), state.dispatch, deadline)


def _drop_local_cuts(state: _Rounds) -> None:
    """A real dispatch costs less than the cuts allow. So one of them is false here, and might be cutting load."""
    state.with_cuts = replace(state.with_cuts, gas_cuts=state.with_cuts.relaxed().gas_cuts)
    state.has_dropped_cuts = True


def _penalty_on_changed_power(bus_price: Array, number: int, lost_load_cost: float) -> Array:
    """It rises with each round, up to the cost of lost load. So a compressor's power follows the first dispatches,
    and then settles. Under a mild penalty it would move a little with every change in the offtake, for ever.
    """
    least = tuning.PENALTY_OVER_DUAL * bus_price
    return np.maximum(least, np.minimum(tuning.PENALTY_OVER_DUAL**number * bus_price, lost_load_cost))


def _is_served(columns: Arrays) -> Array:
    """The steps in which no load is lost."""
    return np.asarray(~columns["buses.unserved_mw"].any(axis=0))


def _with_compressor_power(gas: GasStage, instance: Instance, delivered: Delivered) -> Instance:
    """Electric compressors get the power that they took.

    Where load is lost, the cuts weigh their power against their lift instead.
    """
    if not gas.network.case.electric.any():
        return instance
    ceiling_mw = instance.ceiling_mw.copy()
    intake_mw = instance.intake_mw.copy()
    for s, columns in enumerate(delivered.dispatch.columns):
        offtake_mw = compressor_power_caps(gas.network, delivered.requests[s], delivered.answers[s]).draw_mw
        is_held = np.isfinite(offtake_mw) & _is_served(columns)
        ceiling_mw[s, is_held] = offtake_mw[is_held]
        intake_mw[s, is_held] = -offtake_mw[is_held]
    return replace(instance, ceiling_mw=ceiling_mw, intake_mw=intake_mw)


def _restore_feasibility(
    gas: GasStage,
    power: Redispatch,
    state: _Rounds,
    delivered: Delivered,
    by_cuts: Dispatch,
    tolerance: float,
    deadline: Deadline,
) -> tuple[Dispatch | None, float]:
    """A dispatch under offtake caps, if it is within the tolerance of what the cuts allow, and its extra cost."""
    state.with_caps = capped(state.with_caps, caps_where_shed(gas, delivered, state.back_off))
    with_both = replace(state.with_caps, gas_cuts=state.with_cuts.gas_cuts)
    by_caps = power.under(_with_compressor_power(gas, with_both, delivered), state.dispatch, deadline)
    if by_caps is state.dispatch:  # no dispatch obeys the caps
        return None, np.inf
    extra_cost = by_caps.objective - by_cuts.objective
    return (by_caps if extra_cost <= tolerance else None), extra_cost


def _narrow_if_rising(state: _Rounds, rise: float) -> None:
    """A cut that raises the cost more than any before it shows that the earlier rounds had not stalled for good.

    That happens as the penalty on shedding climbs towards the cost of lost load.
    """
    if rise > state.greatest_rise:
        state.greatest_rise = rise
        state.widening = 1.0


def _widen_if_stalled(state: _Rounds, excess: float, tolerance: float, is_repeated: bool) -> None:
    """A round that gains little widens the tolerance, which is what makes the rounds end.

    One that only repeated the last round's gas solves would do so for ever, so it widens it all the way.
    """
    if is_repeated:
        state.widening *= _WIDENING ** math.ceil(math.log(excess / tolerance, _WIDENING))
    elif excess > _STALLED * state.last_excess:
        state.widening *= _WIDENING
    state.last_excess = excess
