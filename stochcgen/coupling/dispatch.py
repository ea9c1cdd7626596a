"""Dispatch some scenarios, check their gas, and cap them until the network delivers it. Every method ends here."""

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling import tuning
from stochcgen.coupling.costs import Accountant
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import Request, start_key, with_gas
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.deadline import Deadline
from stochcgen.errors import Interrupted
from stochcgen.linear_gas import GasCut
from stochcgen.power.milp import readout
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.milp.dive import Solution, better, evaluate, on_the_curves, restoring_bounds
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible, search
from stochcgen.power.model.instance import Instance

log = logging.getLogger(__name__)


@dataclass
class _Checked:
    """`cost` is exact, and like the MILP's objective it leaves out other users' gas."""

    dispatches: list[Arrays]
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
    """`labels` name the scenarios in errors. `gas` is None without a gas network.

    Under a cap rule, what is shed is left to the rule, unless it `mends` what a few caps here can.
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
        joint, objectives = milp.system.joint, milp.objectives(found.values)
        solution = self._on_curves(milp, found, deadline.unlimited())
        prices, dispatches = readout.prices(milp), readout.dispatches(milp, solution.values)
        notes: list[Arrays] = [{"final": cost, "gas_key": np.array("")} for cost in milp.objectives(solution.values)]
        if self.gas and (settled := self._settle(milp, solution, fixed, deadline)):
            best, prices, solves = settled
            dispatches, errors = best.dispatches, best.costs - [note["final"] for note in notes]
            notes = [
                {
                    "final": cost,
                    "gas_key": np.array(key),
                    "cuts_error": error,
                    "gas_solves": np.array(solves / len(notes)),
                }
                for cost, key, error in zip(best.costs, best.keys, errors, strict=True)
            ]
        return [
            dispatch
            | note
            | {name: price[s] for name, price in prices.items()}
            | {"objective": objectives[s] if joint else note["final"]}
            for s, (dispatch, note) in enumerate(zip(dispatches, notes, strict=True))
        ]

    def _settle(
        self, milp: Milp, solution: Solution, fixed: Array | None, deadline: Deadline
    ) -> tuple[_Checked, Arrays, int] | None:
        """Each gas solve adds a cut, and what it sheds becomes a cap at the nodes that are short.

        Caps are safe but blunt, so they are used only once they cost little more than the cuts alone would. That
        tolerance widens whenever a round gains little, which ends the loop. Gives None if no gas was checked in time.
        """
        assert self.gas
        instance, joint, before = milp.instance, milp.system.joint, self.gas.solves
        tolerance, distance, back_off = 0.0, np.inf, tuning.BACK_OFF
        best, prices, ceiling_mw = None, readout.prices(milp), instance.ceiling_mw
        mending = joint or (self.mends and len(instance.weights) > 0)
        with contextlib.suppress(Interrupted):
            for _ in range(tuning.DISPATCH_ROUNDS):
                checked = self._check(milp, solution, deadline)
                best = min(best or checked, checked, key=lambda one: one.rank)
                if not mending or not (joint or checked.sheds.any()):
                    break
                share = tuning.DISPATCH_PRECISION if joint else 1.0
                tolerance = tolerance or max(
                    share * self.gap * abs(checked.cost), 1e-6 * abs(checked.cost - milp.lp.offset), 1e-6
                )
                if joint:
                    instance = instance.with_gas_cuts(map(GasCut.from_arrays, checked.keys, checked.answers))
                free = self._again(milp, instance, fixed, solution, deadline)
                prices = readout.prices(milp) if checked is best else prices
                hoped, capped = best.cost if not best.sheds.any() else np.inf, None
                # What is shed is worth at least what other gas is, so while much is, caps need not be tried.
                guess = checked.shed_share * abs(checked.cost)
                if checked.sheds.any() and guess <= tolerance:
                    ceiling_mw = np.minimum(ceiling_mw, self._ceiling_mw(checked, back_off))
                    capped = self._again(milp, replace(instance, ceiling_mw=ceiling_mw), fixed, solution, deadline)
                last, distance = (
                    distance,
                    min(
                        hoped, capped.objective if capped else free.objective + guess if checked.sheds.any() else np.inf
                    )
                    - free.objective,
                )
                tolerance *= tuning.WIDENING if distance > tuning.PROGRESS * last and joint else 1
                log.debug(
                    "dispatch: cost %.9g, shed %.4g MWh, %.4g above the cuts' %.9g",
                    checked.cost,
                    checked.shed_mwh,
                    distance,
                    free.objective,
                )
                if hoped - free.objective <= tolerance:
                    break
                if capped and capped.objective - free.objective <= tolerance:
                    if milp.read("unfuelled", capped.values).sum() > checked.shed_mwh / 2:
                        break  # what is fixed leaves no room, so the outer loop must see to it
                    solution, back_off, distance = capped, 2 * back_off, np.inf
                elif joint and not (capped and _same(milp, free, solution)):
                    solution, ceiling_mw, back_off = free, instance.ceiling_mw, tuning.BACK_OFF
                elif joint and capped and not _same(milp, capped, solution):
                    solution = capped
                else:
                    break
        return best and (best, prices, self.gas.solves - before)

    def _on_curves(self, milp: Milp, solution: Solution, deadline: Deadline) -> Solution:
        """Under a cap rule fuel is priced by its chord, and the curves matter only where a cap must hold on them."""
        instance = milp.instance
        used_mwh = weighted_fuel_mwh(milp.system, instance.weights, milp.fuel_mw(solution.values))
        if milp.system.joint or (used_mwh > instance.limit_mwh + 1e-3).any() or np.isfinite(instance.ceiling_mw).any():
            if found := on_the_curves(milp, solution, self.gap, deadline):
                return found
            milp.curves.follow(None)
        return evaluate(milp, solution.values, deadline, self.gap) or solution

    def _again(
        self, milp: Milp, instance: Instance, fixed: Array | None, last: Solution, deadline: Deadline
    ) -> Solution:
        """Dispatch under new cuts or caps. While that is much dearer than the last dispatch, more on/off states are
        chosen again: first the fast-start units', and then, if load or gas is still lacking, all that are open.
        """
        milp.load(instance, fixed)
        curved = milp.system.joint or np.isfinite(instance.ceiling_mw).any()
        best = (
            on_the_curves(milp, last, self.gap, deadline) if curved else evaluate(milp, last.values, deadline, self.gap)
        )
        slow = np.intersect1d(milp.integers, milp.matrix.columns[:, milp.layout.index["on"][milp.system.slow]])
        tight, fresh = self.gap < tuning.TIGHT_GAP, best
        for held in (slow, slow[:0])[tight or not len(slow) :]:
            dear = best is None or best.objective - last.objective > self.gap * abs(last.objective)
            lacking = best is None or any(
                milp.read(name, best.values).any() for name in ("unserved", "unfuelled", "shortfall")
            )
            if dear and len(held) < len(milp.integers) and (len(held) or lacking or tight or not len(slow)):
                milp.curves.follow(None)
                with contextlib.suppress(Infeasible), restoring_bounds(milp):
                    fresh = None
                    milp.lp.set_bounds(held, *[np.round(last.values[held])] * 2)
                    fresh = self._on_curves(
                        milp, search(milp, self.gap, deadline, nodes=None if tight else 0), deadline
                    )
                best = better(best, fresh)
        return best if best and best is fresh else self._on_curves(milp, best or last, deadline)

    def _check(self, milp: Milp, solution: Solution, deadline: Deadline) -> _Checked:
        assert self.gas
        system, instance, dispatches = milp.system, milp.instance, readout.dispatches(milp, solution.values)
        requests = []
        for shares, one in zip(instance.shares, dispatches, strict=True):
            # The network is told what running units cannot do without, and to pay any price where load is lost.
            firm_mw = system.fuel.exact(system.floor(one["units.on"])[1]) if system.joint else None
            insist = not system.joint or bool(one["buses.unserved_mw"].any())
            requests.append(self.gas.request(shares, one["units.fuel_mw"], firm_mw, insist))
        labels = [f"the gas solve of scenario {name!r}" for name in self.names] or ["its gas solve"] * len(requests)
        keys = self.gas.solve(requests, deadline, labels)
        answers = [self.gas.store.get(key) for key in keys]
        totals = [
            self.accountant.totals(with_gas(self.gas.network, *pair), shares)
            for *pair, shares in zip(dispatches, answers, instance.shares, strict=True)
        ]
        cost, shed_mwh, asked_mwh = (
            np.array([one[name] for one in totals]) for name in ("cost", "shed_mwh", "gas_for_power_mwh")
        )
        costs = cost + milp.lp.offset if system.joint else milp.objectives(solution.values)
        sheds = shed_mwh > shed_tolerance_mwh(asked_mwh)
        return _Checked(
            dispatches,
            requests,
            keys,
            answers,
            costs,
            float(instance.probability @ costs),
            sheds,
            shed_mwh.max(),
            float(instance.probability @ shed_mwh / max(instance.probability @ asked_mwh, 1e-9)),
        )

    def _ceiling_mw(self, checked: _Checked, back_off: float) -> Array:
        """At the scarce nodes and steps: what was delivered, less a share of what was shed."""
        assert self.gas
        ceilings = []
        for request, answer, sheds in zip(checked.requests, checked.answers, checked.sheds, strict=True):
            delivered_mw = np.maximum(request.mw - answer["shed_mw"], 0)
            mw = np.maximum(delivered_mw - back_off * answer["shed_mw"], np.minimum(request.firm_mw, delivered_mw))
            scarce = sheds & ((answer["scarcity"] > tuning.LEAST_WEIGHT) | (answer["shed_mw"] > 0))
            ceilings.append(np.where(scarce, mw, np.inf)[self.gas.network.plant_nodes])
        return np.array(ceilings)


def _same(milp: Milp, first: Solution, second: Solution) -> bool:
    return bool(np.allclose(milp.fuel_mw(first.values), milp.fuel_mw(second.values), rtol=0, atol=1e-5))
