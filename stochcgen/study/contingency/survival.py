"""The survival time: how many steps can pass after a failure before firm demand must be cut.

The cheapest way through the aftermath may cut demand sooner than it must, so it gives only a lower limit. A *trial*
asks about the first k steps alone, with every stock free to run out and nothing priced but gas and lost demand.
If k steps can be survived then so can fewer, so the greatest k is found by bisection.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, sum_at
from stochcgen.case.case import Case
from stochcgen.case.profiles import firm_unserved_mw
from stochcgen.coupling.accounts import unfuelled_mw
from stochcgen.coupling.gas_stage import GasStage
from stochcgen.coupling.rules.caps import shed_tolerance_mwh
from stochcgen.parallel.deadline import Deadline
from stochcgen.parallel.store import Store
from stochcgen.parallel.workers import Workers
from stochcgen.power.model.instance import Instance
from stochcgen.run.stages import Stages, without_ends
from stochcgen.run.worker import Worker
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.study.contingency.aftermath import dearest_gas_price, keeping_constraints, with_keys
from stochcgen.study.contingency.operation import Operation, Operator

_NOTICEABLE_MWH = 0.01  # of lost load
_SCATTER = 1e-3  # of what the reference cuts: two solves of one shortage may differ by so much
_LOST_LOAD_OVER_GAS, _LOST_GAS_OVER_GAS = 500, 1000  # in a trial. Ipopt's objective is scaled for up to such ratios
# The costs that a trial leaves out, by table. In the second group a blank cell has a meaning of its own, and stays.
_COSTS = {
    "units": ("fuel_price", "variable_cost", "shutdown_cost"),
    "pumped_storage": ("variable_cost",),
    "wind_farms": ("variable_cost",),
    "interconnectors": ("price",),
    "power_to_gas": ("variable_cost",),
    "reserves": ("shortfall_cost",),
    "gas_storage": ("inject_cost", "withdraw_cost"),
}
_COSTS_IF_GIVEN = {"units": ("backup_fuel_price",), "terminals": ("up_cost", "down_cost")}


class Unserved(NamedTuple):
    """The firm demand that an operation cuts, in MWh, as [bus, step] and [gas node, step]."""

    power_mwh: Array
    gas_mwh: Array

    @classmethod
    def of(cls, case: Case, operation: Operation) -> "Unserved":
        """Output that could not be fuelled is lost at its unit's bus."""
        columns, hours = operation.columns, case.settings.step_hours
        power_mw = columns["buses.unserved_mw"]
        if operation.totals.sheds:
            buses = case.buses.index.get_indexer(case.units["bus"])
            power_mw = power_mw + sum_at(buses, unfuelled_mw(columns), len(case.buses))
        gas_mw = firm_unserved_mw(case, columns) if case.has_gas else np.zeros((0, case.steps))
        return cls(hours * power_mw, hours * gas_mw)


class Survival(NamedTuple):
    steps: int
    trials: int = 0
    is_unsafe: bool = False  # whether the trial that lasts so long breaks a pressure limit in its simulation


@dataclass
class SurvivalSearch:
    """`case` is the aftermath of one failure, and `worker` is the one that found its `cheapest` operation."""

    worker: Worker
    case: Case
    cheapest: Operation
    reference: Unserved

    def run(self, deadline: Deadline) -> Survival:
        unserved = Unserved.of(self.case, self.cheapest)
        if not self._cuts_more_than_the_reference(unserved):
            return Survival(self.case.steps)

        trial_case = _for_survival(without_ends(_less_unserved(self.case, self.reference)))
        survived = Survival(self._steps_without_a_new_cut(unserved))
        too_many = self.case.steps + 1
        steps = survived.steps + 1  # first, as a part of the network that holds no gas is lost at once
        trials = 0
        while survived.steps < steps < too_many:
            operation = self._trial(trial_case, steps, deadline)
            trials += 1
            if operation and self._cuts_nothing(operation):
                survived = Survival(steps, is_unsafe=bool(operation.totals.figures["unsafe"]))
            else:
                too_many = steps
            steps = (survived.steps + too_many) // 2
        return survived._replace(trials=trials)

    @property
    def _gas_tolerance_mwh(self) -> float:
        return float(shed_tolerance_mwh(self.cheapest.totals.figures["firm_gas_mwh"]))

    def _is_noticeable(self, power_mwh: Any, gas_mwh: Any) -> Any:
        return (power_mwh > _NOTICEABLE_MWH) | (gas_mwh > self._gas_tolerance_mwh)

    def _cuts_more_than_the_reference(self, unserved: Unserved) -> bool:
        more_power_mwh = unserved.power_mwh.sum() - (1 + _SCATTER) * self.reference.power_mwh.sum()
        more_gas_mwh = unserved.gas_mwh.sum() - (1 + _SCATTER) * self.reference.gas_mwh.sum()
        return bool(self._is_noticeable(more_power_mwh, more_gas_mwh))

    def _steps_without_a_new_cut(self, unserved: Unserved) -> int:
        new_power_mwh = np.maximum(unserved.power_mwh - self.reference.power_mwh, 0).sum(axis=0)
        new_gas_mwh = np.maximum(unserved.gas_mwh - self.reference.gas_mwh, 0).sum(axis=0)
        return int((~self._is_noticeable(new_power_mwh.cumsum(), new_gas_mwh.cumsum())).sum())

    def _cuts_nothing(self, operation: Operation) -> bool:
        figures = operation.totals.figures
        return not self._is_noticeable(figures["unserved_power_mwh"], figures["unserved_gas_mwh"])

    def _trial(self, trial_case: Case, steps: int, deadline: Deadline) -> Operation | None:
        """None if even its LP relaxation cuts demand. It has a model of its own, and so a store of its own."""
        case = Stages(trial_case).stretch(0, steps, {})
        with tempfile.TemporaryDirectory(prefix="stochcgen-") as scratch:
            worker = replace(self.worker, case=case, store=Store(Path(scratch)))
            instance = Instance.uncapped(worker.subproblems.system, scenarios_of(case))
            gas = GasStage(Workers(worker), in_memory=True) if case.has_gas else None
            operator = Operator(worker, f"the first {steps} steps", instance, gas)
            if operator.find_initial_cuts(deadline, until_demand_is_cut=True):
                return None
            on = self.cheapest.on[:, :steps]
            return operator.cheapest(on, worker.options.gap, deadline, suffices=self._cuts_nothing)


def _less_unserved(case: Case, unserved: Unserved) -> Case:
    """The demand that the reference does not serve is taken away, by a load below 0 at each such place."""
    for table, link, places, mwh in (
        ("loads", "bus", case.buses.index, unserved.power_mwh),
        ("gas_loads", "node", case.gas_nodes.index, unserved.gas_mwh),
    ):
        is_cut = mwh.any(axis=1)
        if not is_cut.any():
            continue
        names = pd.Index([f"{table} unserved at {place}" for place in places[is_cut]], name="name", dtype=object)
        mw = pd.DataFrame(mwh[is_cut].T / case.settings.step_hours, case.profiles.index, names)
        relief = pd.DataFrame({link: places[is_cut], "mw": -(1 + _SCATTER), "profile": names}, names)
        loads = pd.concat([getattr(case, table), relief])
        case = replace(case, profiles=case.profiles.join(mw), **{table: loads})
    return case


def _for_survival(case: Case) -> Case:
    """Without all that could make it cheaper to cut firm demand than to serve it. Every hard limit stays."""
    changes: dict[str, dict[str, Any]] = {name: dict.fromkeys(_COSTS.get(name, ()), 0.0) for name in case.tables()}
    for name, columns in _COSTS_IF_GIVEN.items():
        changes[name] |= {column: 0 * getattr(case, name)[column] for column in columns}
    changes["units"] |= {"startup_costs": [(0.0,)] * len(case.units), "cost_curve_mw": None, "cost_curve_per_h": None}
    changes["terminals"]["min_mw"] = 0.0

    # All gas has one price, also that which is drawn from the pipes. Otherwise a trial would cut a little demand at
    # the far end of a network, so as to save on much gas elsewhere.
    gas_price = dearest_gas_price(case)
    changes["terminals"] |= {"price": gas_price, "price_profile": None}
    changes["pipes"]["reference_linepack_mwh"] = np.nan
    one_price = {"spot_price": gas_price, "spot_price_profile": None, "linepack_valuation": "net"}

    # Interruptible demand is cut at little more than the price of gas, and all other demand is equally firm.
    lost_load_cost = _LOST_LOAD_OVER_GAS * gas_price
    lost_gas_cost = _LOST_GAS_OVER_GAS * gas_price
    for name, general_cost, firm_cost in (
        ("loads", case.settings.power.unserved_cost, lost_load_cost),
        ("gas_loads", case.settings.gas.unserved_cost, lost_gas_cost),
    ):
        given = getattr(case, name)["unserved_cost"]
        is_interruptible, is_firm = given < general_cost, given >= general_cost
        changes[name]["unserved_cost"] = given.mask(is_interruptible, 2 * gas_price).mask(is_firm, firm_cost)

    tables: dict[str, Any] = {name: getattr(case, name).assign(**values) for name, values in changes.items() if values}
    return with_keys(
        keeping_constraints(replace(case, **tables), case.constraints["penalty"].isna()),
        power={"unserved_cost": lost_load_cost, "reserve_mw": 0.0, "co2_price": 0.0},
        gas=one_price | {"unserved_cost": lost_gas_cost},
    )
