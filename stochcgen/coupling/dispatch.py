"""Dispatch some scenarios, check their gas, and cap them until the network delivers it. Every method ends here."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.costs import Accountant, asked_mwh
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import Request, start_key, with_gas
from stochcgen.coupling.redispatch import Priced, Redispatch
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.linear_gas import GasCut
from stochcgen.power.milp import readout
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.progress import money

log = logging.getLogger(__name__)


@dataclass
class _Checked:
    """Lists and arrays run over the scenarios. Costs are exact, and like the MILP's leave out other users' gas."""

    dispatches: list[Arrays]
    prices: Arrays
    requests: list[Request]
    keys: list[str]
    answers: list[Arrays]
    costs: Array
    cost: float
    sheds: Array
    shed_mwh: float
    shed_share: float

    @property
    def rank(self) -> tuple[bool, float]:
        return bool(self.sheds.any()), self.shed_mwh if self.sheds.any() else self.cost


@dataclass
class Dispatcher:
    """`gas` is None without a gas network, and `names` are the scenarios', for errors.

    Under a cap rule what is shed is left to the rule, unless this `mends` what the rule's caps have nearly cured.
    """

    accountant: Accountant
    gas: GasStage | None
    gap: float
    mends: bool = True
    names: Sequence[str] = ()

    def gas_starts(self) -> tuple[object, list[str]]:
        earlier = self.gas.earlier[-tuning.STARTS_SENT :] if self.gas else []
        return earlier, [start_key(one.key) for one in earlier]

    def finish(self, milp: Milp, found: Solution, fixed: Array | None, deadline: Deadline) -> list[Arrays]:
        """Each scenario's result columns, with its `objective` in the MILP, its `final` cost and its `gas_key`."""
        power, solves = Redispatch(milp, fixed, self.gap), self.gas.solves if self.gas else 0
        if (first := power.held(found, Deadline())) is None:  # a schedule in hand outlives a limit or a signal
            raise Infeasible
        dispatches, costs = readout.dispatches(milp, first.values), milp.objectives(first.values)
        columns = first.prices | {"final": costs, "gas_key": np.full(len(costs), "")}
        if self.gas and (best := self._settle(power, first, deadline)):
            dispatches, columns = best.dispatches, best.prices | {"final": best.costs, "gas_key": np.array(best.keys)}
            columns["cuts_error"] = best.costs - costs
            columns["gas_solves"] = np.full(len(costs), (self.gas.solves - solves) / len(costs))
        columns["objective"] = milp.objectives(found.values) if milp.system.joint else columns["final"]
        return [one | {name: values[s] for name, values in columns.items()} for s, one in enumerate(dispatches)]

    def _settle(self, power: Redispatch, now: Priced, deadline: Deadline) -> _Checked | None:
        """Each gas solve adds a cut, and what it sheds becomes a cap at the nodes that are short.

        Caps are safe but blunt, so they are used only once they cost little more than the cuts alone would. That
        tolerance widens whenever a round gains little, which ends the loop. Gives None if no gas was checked in time.
        """
        milp, best = power.milp, None
        instance, joint = milp.instance, milp.system.joint
        caps, back_off, widening, last = instance, tuning.BACK_OFF, 1.0, np.inf
        with contextlib.suppress(Interrupted):
            for _ in range(tuning.DISPATCH_ROUNDS):
                checked = self._check(milp, now, deadline)
                best, sheds = min(best or checked, checked, key=lambda one: one.rank), checked.sheds.any()
                if joint:
                    instance = instance.with_gas_cuts(map(GasCut.from_arrays, checked.keys, checked.answers))
                elif not (sheds and self.mends and len(instance.weights)):
                    break
                free = power.under(instance, now, deadline)
                checked.prices = free.prices  # caps of this kind are no part of the model, so they set no price
                share = tuning.DISPATCH_PRECISION if joint else 1.0
                tolerance = widening * max(share * self.gap * abs(free.objective), 1e-6 * abs(checked.cost), 1e-6)
                # How far above the cuts' cost lies the best dispatch that sheds nothing, and one that caps would give.
                accepted = np.inf if best.sheds.any() else best.cost - free.objective
                mended, capped = checked.shed_share * abs(checked.cost) if sheds else np.inf, None
                if accepted > tolerance and mended <= tolerance:  # the guess is low: gas is replaced at its own cost
                    caps = self._tighter(caps, checked, back_off)
                    capped = power.under(replace(caps, gas_cuts=instance.gas_cuts), now, deadline)
                    mended = capped.objective - free.objective
                log.debug(
                    "dispatch: cost %s, %.4g MWh shed; the cuts allow %s",
                    money(checked.cost),
                    checked.shed_mwh,
                    money(free.objective),
                )
                if accepted <= tolerance:
                    break
                if capped and mended <= tolerance:
                    now, back_off = capped, 2 * back_off
                    continue
                repriced = (free.gas_worth > 1.5 * now.gas_worth).any() and sheds
                same = np.allclose(milp.offtake_mw(free.values), milp.offtake_mw(now.values), rtol=0, atol=1e-5)
                if not joint or (same and sheds and milp.read("unfuelled", free.values).any()):
                    break  # what is fixed here leaves no room, so the outer loop must see to it
                if min(accepted, mended) > tuning.PROGRESS * last and not repriced:
                    widening *= tuning.WIDENING
                now, last, caps, back_off = free, min(accepted, mended), instance, tuning.BACK_OFF
        return best

    def _check(self, milp: Milp, now: Priced, deadline: Deadline) -> _Checked:
        assert self.gas
        system, instance, dispatches = milp.system, milp.instance, readout.dispatches(milp, now.values)
        requests = []
        for profile_values, one, worth in zip(instance.profile_values, dispatches, now.gas_worth, strict=True):
            # Under joint coupling the network is told what running units cannot do without, and what gas is worth.
            told = (system.fuel.exact(system.gas_floor(one["units.on"])[1]), worth) if system.joint else ()
            requests.append(self.gas.request(profile_values, one, *told))
        labels = [f"the gas solve of scenario {name!r}" for name in self.names] or ["its gas solve"] * len(requests)
        keys = self.gas.solve(requests, deadline, labels)
        answers = [self.gas.store.get(key) for key in keys]
        totals = [
            self.accountant.totals(with_gas(self.gas.network, dispatch, answer), profile_values)
            for dispatch, answer, profile_values in zip(dispatches, answers, instance.profile_values, strict=True)
        ]
        cost, shed_mwh, asked = np.array([(one["cost"], one["shed_mwh"], asked_mwh(one)) for one in totals]).T
        costs, weights = cost + milp.lp.offset if system.joint else milp.objectives(now.values), instance.probability
        shed = shed_mwh > shed_tolerance_mwh(asked), shed_mwh.max(), weights @ shed_mwh / max(weights @ asked, 1e-9)
        return _Checked(dispatches, now.prices, requests, keys, answers, costs, instance.objective(costs), *shed)

    def _tighter(self, caps: Instance, checked: _Checked, back_off: float) -> Instance:
        """At the scarce nodes and steps: what was delivered, less a share of what was shed. Likewise for injections."""
        assert self.gas
        net, ceilings, draws = self.gas.network, [], []
        for s, (request, answer) in enumerate(zip(checked.requests, checked.answers, strict=True)):
            delivered_mw = np.maximum(request.mw - answer["shed_mw"], 0)
            mw = np.maximum(delivered_mw - back_off * answer["shed_mw"], np.minimum(request.firm_mw, delivered_mw))
            scarce = checked.sheds[s] & ((answer["scarcity"] > tuning.SCARCE) | (answer["shed_mw"] > 0))
            ceilings.append(np.where(scarce, mw - request.fed_mw, np.inf)[net.plant_nodes])
            draw_mw = checked.dispatches[s]["power_to_gas.mw"]
            refused_mw = checked.sheds[s] * net.feeder_refused_mw(draw_mw, answer["refused_mw"]) / net.feeder_efficiency
            draws.append(np.where(refused_mw > 0, np.maximum(draw_mw - (1 + back_off) * refused_mw, 0), np.inf))
        return replace(
            caps, ceiling_mw=np.minimum(caps.ceiling_mw, ceilings), draw_cap_mw=np.minimum(caps.draw_cap_mw, draws)
        )
