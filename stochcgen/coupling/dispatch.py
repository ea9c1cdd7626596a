"""Dispatch some scenarios, and check their gas until the network delivers it. Every method ends here."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.coupling import tuning
from stochcgen.coupling.accounts import Accountant, asked_mwh
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import start_key, with_gas
from stochcgen.coupling.redispatch import Dispatch, Redispatch
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.coupling.savings import gas_savings
from stochcgen.gas.ipopt import GasFailure
from stochcgen.gas.solver import Request
from stochcgen.linking.linear_gas import LocalCut
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.tuning import SAMPLED_SCENARIOS
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.lost_load import with_loss_shared
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

log = logging.getLogger(__name__)


@dataclass
class Checked:
    """Lists and arrays run over the scenarios. `costs` are exact, in the MILP's terms.

    A scenario `sheds` only if it lacks more gas than its dispatch had allowed for.
    """

    dispatch: Dispatch
    requests: list[Request]
    keys: list[str]
    answers: list[Arrays]
    costs: Array
    cost: float
    sheds: Array
    shed_mwh: float
    shed_share: float

    @property
    def rank(self) -> tuple[bool, int, float]:
        """Lower is better: first that nothing is shed, then that the pressures are safe, and then the cost."""
        if self.sheds.any():
            return True, 0, self.shed_mwh
        return False, sum(bool(answer.get("unsafe")) for answer in self.answers), self.cost


def _require_hard_rows(system: PowerSystem, dispatches: list[Arrays]) -> None:
    """The chords may allow on/off states that have no dispatch on the exact curves."""
    own = system.own
    for breach in (own.values_and_breaches(one)[1] for one in dispatches if system.fuel_counted.any()):
        for row in np.flatnonzero(own.rows["penalty"].isna() & (breach > 5e-3 * own.greatest)):
            raise SolveError(
                f"{own.describe(int(row))} is broken by {breach[row]:.6g} on the exact fuel curves, even with the "
                "committed units at their limits; ease it, or give it a penalty"
            )


def _served(dispatch: Arrays) -> Array:
    """The steps in which no load is lost."""
    return np.asarray(~dispatch["buses.unserved_mw"].any(axis=0))


@dataclass
class Dispatcher:
    """For joint coupling. `gas` is None without a gas network, and `names` are the scenarios', for errors.

    `cost_gap` is the gap that is sought on the expected cost, if any. A dispatcher that is not `checked` leaves out the
    simulation and the margins.
    """

    accountant: Accountant
    gas: GasStage | None
    gap: float
    names: Sequence[str] = ()
    cost_gap: float | None = None
    checked: bool = True

    def gas_starts(self) -> tuple[object, list[str]]:
        earlier = self.gas.earlier[-tuning.STARTS_SENT :] if self.gas else []
        return earlier, [start_key(one.key) for one in earlier]

    def gas_seconds(self) -> float:
        """A dispatch takes about as many rounds as the initial cuts did, each as long as their last."""
        if not (self.gas and (last := self.gas.earlier[-SAMPLED_SCENARIOS:])):
            return 0.0
        seconds = np.mean([self.gas.store.get(one.key, "seconds")["seconds"] for one in last])
        return float(seconds * max(1, len(self.gas.earlier) / SAMPLED_SCENARIOS))

    def finish(self, milp: Milp, found: Solution, fixed: Array | None, deadline: Deadline) -> list[Arrays]:
        """Each scenario's result columns, with its `objective` in the MILP, its `final` cost and its `gas_key`."""
        power, solves, best = Redispatch(milp, fixed, self.gap), self.gas.solves if self.gas else 0, None
        instance = milp.instance
        if (last := power.with_states_of(found, Deadline())) is None:  # a schedule in hand outlives a limit or a signal
            raise Infeasible
        columns = {"final": (costs := milp.objectives(last.values)), "gas_key": np.full(len(costs), "")}
        with contextlib.suppress(Interrupted):
            for checked in self._rounds(power, last, deadline) if self.gas else ():
                best = min(best or checked, checked, key=lambda one: one.rank)
        if self.gas and best:
            last, columns = best.dispatch, {"final": best.costs, "gas_key": np.array(best.keys)}
            columns["cuts_error"] = best.costs - costs
            columns["gas_solves"] = np.full(len(costs), (self.gas.solves - solves) / len(costs))
        _require_hard_rows(milp.system, last.columns)
        columns |= last.prices | {"objective": self._objectives(milp, found, last)}
        loads_mw = milp.system.uncertainty.load_mw(milp.instance.profile_values)
        savings = [Arrays() for _ in costs]
        if best and (model := self.accountant.gas):
            for s, (own, answer) in enumerate(zip(last.multipliers, best.answers, strict=False)):
                savings[s] = gas_savings(milp.system, model, answer, milp.instance.profile_values[s], *own)
        dispatches = [
            with_loss_shared(milp.system, milp.lines, one, loads_mw[s])
            | {name: columns[name][s] for name in columns}
            | savings[s]
            for s, one in enumerate(last.columns)
        ]
        if best and milp.system.gas and milp.system.case.is_simulated:
            for dispatch, cost in zip(dispatches, self._margin_costs(power, instance, best, deadline), strict=True):
                dispatch["margin_cost"] = np.array(cost)
        return dispatches

    def _margin_costs(self, power: Redispatch, instance: Instance, best: Checked, deadline: Deadline) -> Array:
        """Each scenario's cost, less that of the same commitment dispatched without margins. NaN if it is not known.

        It is sought to a tenth of the gap. Where the margins' prices give less than that, they stand in for it.
        """
        assert self.gas
        estimate = best.dispatch.margin_costs
        precision = tuning.CLOSING * (self.cost_gap or self.gap) * abs(best.cost + power.milp.system.other_gas_cost)
        if instance.probability @ estimate <= precision:
            return estimate
        unknown = np.full(len(instance), np.nan)
        if self.cost_gap is None or best.sheds.any():
            return unknown
        cuts = (*instance.gas_cuts, *power.milp.instance.gas_cuts)
        relieved = replace(instance.relaxed(), gas_cuts=()).with_gas_cuts(cut.without_margins() for cut in cuts)
        dispatcher = replace(self, gas=self.gas.aside(), checked=False)
        delivered = [best]
        try:
            for checked in dispatcher._rounds(power, power.under(relieved, best.dispatch, deadline), deadline):
                shed_cost = checked.shed_mwh * checked.dispatch.fuel_dual.max()
                if shed_cost + max(checked.cost - checked.dispatch.objective, 0) <= precision:
                    delivered.append(checked)
                    break
                if not checked.sheds.any():
                    delivered.append(checked)
        except (Interrupted, GasFailure):
            return unknown
        return np.maximum(best.costs - min(delivered, key=lambda one: one.cost).costs, 0)

    def _objectives(self, milp: Milp, found: Solution, last: Dispatch) -> Array:
        return milp.objectives(found.values)

    def _rounds(self, power: Redispatch, now: Dispatch, deadline: Deadline) -> Iterator[Checked]:
        """Each gas solve adds a cut, and what it sheds becomes a limit at the nodes that are short.

        Limits are safe but blunt, so they are used only once they cost little more than the cuts alone would. That
        tolerance widens whenever a round gains little, which ends the loop.
        """
        milp, instance, cheapest = power.milp, power.milp.instance, np.inf
        limited, back_off, widening, last = instance, tuning.BACK_OFF, 1.0, np.inf
        for number in range(tuning.DISPATCH_ROUNDS):
            yield (checked := self._check(milp, now, deadline, number > 0, back_off > tuning.BACK_OFF))
            instance = instance.with_gas_cuts(map(LocalCut.from_arrays, checked.keys, checked.answers))
            free, sheds = power.under(driven := self._driven(instance, checked), now, deadline), checked.sheds.any()
            checked.dispatch = now.with_prices_after(free, milp.system.plant_nodes)
            log.debug(
                "dispatch: cost %.9g, %.4g MWh shed; cuts allow %.9g", checked.cost, checked.shed_mwh, free.objective
            )
            tolerance = widening * max(tuning.DISPATCH_PRECISION * self.gap, 1e-6) * max(abs(free.objective), 1.0)
            # How far above the cuts' cost lie the best dispatch that sheds nothing, and one that limits would give.
            leaves_power = number < tuning.DRIVE_ROUNDS and any(np.any(one.get("unused_mw")) for one in checked.answers)
            cheapest = cheapest if sheds or leaves_power else min(cheapest, checked.cost)
            mended = checked.shed_share * abs(checked.cost) if sheds else np.inf
            if cheapest - free.objective <= tolerance:
                return
            if mended <= tolerance:  # the guess is low: gas is replaced at its own cost
                limited = self._limited(limited, checked, back_off)
                capped = power.under(replace(limited, gas_cuts=instance.gas_cuts), now, deadline)
                if (mended := capped.objective - free.objective) <= tolerance:
                    now, back_off = capped, 2 * back_off
                    continue
            if min(cheapest - free.objective, mended) > tuning.PROGRESS * last and not (
                sheds and (free.fuel_dual > 1.5 * now.fuel_dual).any()
            ):
                widening *= tuning.WIDENING
            now, last, limited, back_off = free, min(cheapest - free.objective, mended), driven, tuning.BACK_OFF

    def _request(self, milp: Milp, now: Dispatch, s: int, driven: bool, limited: bool) -> Request:
        """The network is told what running units cannot do without, and what gas and power are worth.

        Once the compressors are given the power that they last took, more costs them as much more as shed gas does.
        """
        assert self.gas
        system, own = milp.system, now.columns[s]
        request = self.gas.request(milp.instance.profile_values[s], own, self.gas.penalties(now.fuel_dual[s]))
        floor_mw = system.fuel.exact(system.gas_floor(own["units.on"])[1]) * (own["units.mw"] > 0)
        buses = system.case.buses.index.get_indexer(system.case.compressors["bus"].dropna())
        margin = np.where(limited | (driven & _served(own)), tuning.WORTH_MARGIN, 1.01)
        price = margin * np.maximum(now.prices["buses.price"][s, buses], self.gas.network.top_price)
        firm_mw = self.gas.network.node_request_mw(floor_mw)
        return request._replace(firm_mw=firm_mw, power_price=price, takes_all_power=driven, checked=self.checked)

    def _costs(self, milp: Milp, now: Dispatch, exact: Array) -> Array:
        return exact + milp.lp.offset

    def _check(
        self, milp: Milp, now: Dispatch, deadline: Deadline, driven: bool = False, limited: bool = False
    ) -> Checked:
        assert self.gas
        system, instance, net = milp.system, milp.instance, self.gas.network
        requests = [self._request(milp, now, s, driven, limited) for s in range(len(instance))]
        labels = [f"the gas solve of scenario {name!r}" for name in self.names] or ["its gas solve"] * len(requests)
        keys = self.gas.solve(requests, deadline, labels)
        answers = [self.gas.store.get(key) for key in keys]
        totals = [
            self.accountant.totals(self.accountant.completed(with_gas(net, *own), values), values, lost=False)
            for *own, values in zip(now.columns, answers, instance.profile_values, strict=True)
        ]
        cost, shed_mwh, asked = np.array([(one["cost"], one["shed_mwh"], asked_mwh(one)) for one in totals]).T
        allowed_mwh = np.minimum(system.step_hours * milp.read("unfuelled", now.values).sum(axis=(1, 2)), shed_mwh)
        slack_mwh = system.step_hours * np.array([np.abs(one["slack_mw"]).sum() for one in answers])
        costs = self._costs(milp, now, cost + system.prices.unfuelled * allowed_mwh + 2 * net.slack_penalty * slack_mwh)
        shed_mwh, weights = shed_mwh - allowed_mwh, instance.probability
        lacking_mwh = np.array([one.get("lacking_drive_mwh", 0.0) for one in totals])
        sheds = (shed_mwh > shed_tolerance_mwh(asked)) | (lacking_mwh > 0)
        shed = sheds, (shed_mwh + lacking_mwh).max(), weights @ shed_mwh / max(weights @ asked, 1e-9)
        return Checked(now, requests, keys, answers, costs, instance.objective(costs), *shed)

    def _driven(self, instance: Instance, checked: Checked) -> Instance:
        """Electric compressors get the power that they took. Where load is lost, the cuts weigh that against lift."""
        assert self.gas
        if not self.gas.network.case.electric.any():
            return instance
        limits = [
            np.where(_served(own), self.gas.drive_limits_mw(request, answer), np.inf)
            for own, request, answer in zip(checked.dispatch.columns, checked.requests, checked.answers, strict=True)
        ]
        return instance.with_offtake_caps(*np.swapaxes(limits, 0, 1))

    def _limited(self, instance: Instance, checked: Checked, back_off: float) -> Instance:
        assert self.gas
        limits = [self.gas.limits_mw(*own, back_off) for own in zip(checked.requests, checked.answers, strict=True)]
        return instance.with_offtake_caps(*np.where(checked.sheds[:, None, None], np.swapaxes(limits, 0, 1), np.inf))
