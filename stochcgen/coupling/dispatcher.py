"""The subproblem: dispatch some scenarios under a commitment, in rounds, until the gas network delivers their gas.

Every method ends here. Each coupling has its own rounds.
"""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Interrupted, SolveError
from stochcgen.coupling.accounts import Accountant, lacks_firm_gas
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.gas_tasks import start_key, with_gas
from stochcgen.coupling.offtake_caps import OfftakeCaps, delivery_caps, no_caps
from stochcgen.coupling.redispatch import Dispatch, Redispatch
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.coupling.savings import gas_savings
from stochcgen.gas.request import Request
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.methods.tuning import SAMPLED_SCENARIOS
from stochcgen.power.milp.dive import Solution
from stochcgen.power.milp.lost_load import with_loss_shared
from stochcgen.power.milp.milp import Milp
from stochcgen.power.milp.search import Infeasible
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_STARTS_SENT = 12  # to each task: about the last two rounds of the initial cuts
_HARD_ROW_TOLERANCE = 5e-3  # of a row's greatest coefficient: half of what `verify` allows


@dataclass
class Delivered:
    """A dispatch, and the gas network's answer to it. Lists and arrays run over the scenarios."""

    dispatch: Dispatch
    requests: list[Request]
    keys: list[str]  # of the answers, in the store
    answers: list[Arrays]
    costs: Array  # exact, but without what the MILP leaves out of its objective
    cost: float  # the objective over those
    lacks_gas: Array  # whether a scenario is refused any gas that it asks for
    sheds: Array  # whether that is more than its dispatch had allowed for
    most_shed_mwh: float
    shed_share: float  # of all the gas that was requested

    @property
    def rank(self) -> tuple[bool, int, float]:
        """Lower is better: first that nothing is shed, then that the pressures are safe, and then the cost."""
        if self.sheds.any():
            return True, 0, self.most_shed_mwh
        return False, sum(bool(answer.get("unsafe")) for answer in self.answers), self.cost


@dataclass
class Dispatcher(ABC):
    accountant: Accountant
    gas: GasStage | None  # None without a gas network
    gap: float
    names: Sequence[str]  # of the scenarios, for errors. Empty on an actor, whose task names them

    @abstractmethod
    def rounds(self, gas: GasStage, power: Redispatch, first: Dispatch, deadline: Deadline) -> Iterator[Delivered]:
        """Each dispatch that is put to the gas network, from the `first` on."""

    @abstractmethod
    def figures(
        self, power: Redispatch, found: Solution, final: Dispatch, best: Delivered | None, deadline: Deadline
    ) -> Arrays:
        """For each scenario: its `objective` in the MILP, its `final` cost, and whatever else the coupling reports."""

    def finish(self, milp: Milp, found: Solution, fixed: Array | None, deadline: Deadline) -> list[Arrays]:
        """From a solution of the loaded MILP, each scenario's result columns, its `figures` and its `gas_key`."""
        power = Redispatch(milp, fixed, self.gap)
        first = power.with_states_of(found, Deadline())  # a schedule in hand outlives a limit or a signal
        if first is None:
            raise Infeasible
        solves_before = self.gas.solves if self.gas else 0
        best = self._best_delivery(power, first, deadline)
        final = best.dispatch if best else first
        _require_hard_rows(milp.system, final.columns)

        count = len(power.base)
        by_scenario = final.prices | {"gas_key": np.array(best.keys if best else [""] * count)}
        by_scenario["lacks_gas"] = best.lacks_gas if best else np.zeros(count, dtype=bool)
        if milp.system.failures:  # a later stage goes on from these
            by_scenario["milp_variables"] = final.values[milp.matrix.columns]
        if self.gas and best:
            by_scenario["unforeseen_cost"] = best.costs - milp.objectives(first.values)
            by_scenario["gas_solves"] = np.full(count, (self.gas.solves - solves_before) / count)
        scenarios = [self._result_columns(milp, power.base, final, best, s) for s in range(count)]
        by_scenario |= self.figures(power, found, final, best, deadline)
        return [scenarios[s] | {name: values[s] for name, values in by_scenario.items()} for s in range(count)]

    def _best_delivery(self, power: Redispatch, first: Dispatch, deadline: Deadline) -> Delivered | None:
        """None without a gas network, or if a limit came before it was asked."""
        best = None
        if self.gas:
            with contextlib.suppress(Interrupted):
                for delivered in self.rounds(self.gas, power, first, deadline):
                    if best is None or delivered.rank < best.rank:
                        best = delivered
        return best

    def _result_columns(self, milp: Milp, base: Instance, final: Dispatch, best: Delivered | None, s: int) -> Arrays:
        system, profile_values = milp.system, base.profile_values[s]
        columns = with_loss_shared(system, final.columns[s], profile_values)
        if best and self.accountant.gas and final.multipliers:
            price, reduced_costs = final.multipliers[s]
            savings = gas_savings(system, self.accountant.gas, best.answers[s], profile_values, price, reduced_costs)
            columns = columns | savings
        return columns

    def deliver(
        self, gas: GasStage, milp: Milp, dispatch: Dispatch, requests: list[Request], deadline: Deadline
    ) -> Delivered:
        """Solve each scenario's gas, and cost the dispatch exactly."""
        system, instance, hours = milp.system, milp.instance, milp.system.step_hours
        labels = [f"the gas solve of scenario {name!r}" for name in self.names] or ["its gas solve"] * len(requests)
        keys = gas.solve(requests, deadline, labels)
        answers = [gas.store.get(key) for key in keys]
        totals = []
        for columns, answer, profile_values in zip(dispatch.columns, answers, instance.profile_values, strict=True):
            arrays = self.accountant.completed(with_gas(gas.network, columns, answer), profile_values)
            totals.append(self.accountant.totals(arrays, profile_values, unfuelled_is_lost=False))

        # Where a unit cannot stop, the MILP itself leaves it unfuelled, and pays for that. No round can mend it.
        all_shed_mwh = np.array([scenario.figures["shed_mwh"] for scenario in totals])
        unfuelled_mwh = np.minimum(hours * milp.read("unfuelled", dispatch.values).sum(axis=(1, 2)), all_shed_mwh)
        shed_mwh = all_shed_mwh - unfuelled_mwh
        slack_mwh = hours * np.array([np.abs(answer["slack_mw"]).sum() for answer in answers])
        costs = np.array([scenario.cost for scenario in totals]) + system.prices.unfuelled * unfuelled_mwh
        costs += 2 * gas.network.slack_penalty * slack_mwh  # as the gas model prices its slack
        costs += milp.lp.offset  # takes off the cost of other users' gas, as the MILP's objective does

        requested_mwh = np.array([scenario.requested_mwh for scenario in totals])
        lacking_drive_mwh = np.array([scenario.lacking_drive_mwh for scenario in totals])
        is_refused_gas = np.array([scenario.sheds or lacks_firm_gas(scenario.figures) for scenario in totals])
        return Delivered(
            dispatch=dispatch,
            requests=requests,
            keys=keys,
            answers=answers,
            costs=costs,
            cost=instance.objective(costs),
            lacks_gas=is_refused_gas | (slack_mwh > 0),
            sheds=(shed_mwh > shed_tolerance_mwh(requested_mwh)) | (lacking_drive_mwh > 0),
            most_shed_mwh=(shed_mwh + lacking_drive_mwh).max(),
            shed_share=instance.probability @ shed_mwh / max(instance.probability @ requested_mwh, 1e-9),
        )

    def gas_starts(self) -> tuple[object, list[str]]:
        """The earlier solves from which a task's gas solves may start, and their keys in the store."""
        earlier = self.gas.earlier[-_STARTS_SENT:] if self.gas else []
        return earlier, [start_key(solve.answer_key) for solve in earlier]

    def gas_seconds(self) -> float:
        """A dispatch takes about as many rounds as the initial cuts did, each as long as their last."""
        if not (self.gas and self.gas.earlier):
            return 0.0
        last_round = self.gas.earlier[-SAMPLED_SCENARIOS:]
        seconds = np.mean([self.gas.store.get(solve.answer_key, "seconds")["seconds"] for solve in last_round])
        return float(seconds * max(1, len(self.gas.earlier) / SAMPLED_SCENARIOS))


def caps_where_shed(gas: GasStage, delivered: Delivered, back_off: float) -> list[OfftakeCaps]:
    """Offtake caps for the scenarios that shed gas, and none for the others."""
    return [
        delivery_caps(gas.network, request, answer, back_off) if sheds else no_caps(gas.network, request)
        for request, answer, sheds in zip(delivered.requests, delivered.answers, delivered.sheds, strict=True)
    ]


def _require_hard_rows(system: PowerSystem, dispatches: list[Arrays]) -> None:
    """The fuel curves' chords may allow on/off states that break a user's constraint on the exact curves."""
    if not system.fuel_counted.any():
        return
    users_rows = system.own
    for columns in dispatches:
        _, breach = users_rows.values_and_breaches(columns)
        is_broken = users_rows.rows["penalty"].isna() & (breach > _HARD_ROW_TOLERANCE * users_rows.greatest)
        for row in np.flatnonzero(is_broken):
            raise SolveError(
                f"{users_rows.describe(int(row))} is broken by {breach[row]:.6g} on the exact fuel curves, even with "
                "the committed units at their limits; ease it, or give it a penalty"
            )
