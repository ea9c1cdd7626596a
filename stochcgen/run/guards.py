"""Guards: floors under the stocks, which carry a plan's precautions into solves that see no failure coming."""

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case
from stochcgen.gas.components.guard import gas_guard
from stochcgen.gas.network import GasNetwork
from stochcgen.power.model.guard import power_guard
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.results import layout
from stochcgen.results.result import Result
from stochcgen.run.worker import Extras
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.scenarios.surprises import Failures
from stochcgen.scenarios.tree import tree_nodes

_BELOW_LOST_LOAD = 0.9  # of the least that a MWh of gas is worth to a load that would be lost


def with_guard_for_shared_gas(extras: Extras, system: PowerSystem, instance: Instance) -> Extras:
    """Scenarios that share gas decisions need a guard, by which their leader keeps the stocks that the MILP chose.

    A MWh in stock can save no more than a missed end condition, and only in the scenarios that follow.
    """
    case = system.case
    gas_nodes = system.failures.gas_nodes(instance.nodes, instance.packed_values)
    follows = gas_nodes[:, 0] != np.arange(len(instance))
    if not follows.any():
        return extras
    of_followers = np.bincount(gas_nodes[:, 0], instance.probability * follows)
    of_family = np.bincount(gas_nodes[:, 0], instance.probability)
    chance = (of_followers[of_family > 0] / of_family[of_family > 0]).max()
    greatest_worth = chance * max(case.settings.gas.end_penalty, case.settings.power.unserved_cost)
    return extras._replace(gas=(*extras.gas, gas_guard(min(greatest_worth, _gas_penalty(case)))))


def guards_of(plan: Result, case: Case) -> Extras:
    """For judging the plan on this case. There are none unless its scenarios shared decisions ahead of a failure.

    Each stock's floor is its least level among the plan's scenarios in which nothing has yet failed.
    """
    mode = layout.schedule_mode(plan.summary)
    scenarios = scenarios_of(plan.case, mode)
    failures = Failures(scenarios.profiles)
    if not failures or plan.summary.get("scenarios_apart"):
        return Extras()
    is_intact = scenarios.packed_values.map(failures.nothing_has_failed)
    if not _shares_ahead_of_a_failure(tree_nodes(scenarios, mode), scenarios.packed_values.map(failures.begin)):
        return Extras()

    def levels_mwh(table: str, column: str) -> Array:
        """As [scenario, component of `case`, step]. One that the plan lacks has nothing."""
        cells = pd.MultiIndex.from_product([scenarios.names, getattr(case, table).index, case.profiles.index])
        levels = plan.table(table).set_index(["scenario", "name", "step"])[column].reindex(cells).fillna(0)
        return np.asarray(levels.to_numpy(float).reshape(len(scenarios.names), -1, case.steps))

    def floors_mwh(levels: Array) -> Array:
        least_mwh = np.where(is_intact[:, None], levels, np.inf).min(axis=0)
        return np.where(np.isfinite(least_mwh), np.maximum(least_mwh, 0), 0.0)

    extras = Extras()
    if len(case.pumped_storage):
        extras = extras._replace(power=[power_guard(floors_mwh(levels_mwh("pumped_storage", "energy_mwh")))])
    if len(case.gas_storage) or len(case.pipes):
        linepack_mwh = np.array(list(map(GasNetwork(case).by_network, levels_mwh("pipes", "linepack_mwh"))))
        stocks_mwh = np.concatenate([levels_mwh("gas_storage", "level_mwh"), linepack_mwh], axis=1)
        extras = extras._replace(gas=[gas_guard(_gas_penalty(case), floors_mwh(stocks_mwh))])
    return extras


def _shares_ahead_of_a_failure(nodes: Array, failure_begins: Array) -> bool:
    """Whether some failure begins in a step after which its scenario has parted from one that it was with."""
    for s, step in np.argwhere(failure_begins[:, 1:]).tolist():
        companions = nodes[:, step] == nodes[s, step]
        if (companions & ~failure_begins[:, step + 1]).any():
            return True
    return False


def _gas_penalty(case: Case) -> float:
    """For each MWh below a floor. It is less than any lost load would cost, so that the guard yields first."""
    units = case.filled("units")
    least_efficiency = units["efficiency_min"][units["gas_node"].notna()].to_numpy().min(initial=1.0)
    worth_to_a_unit = least_efficiency * case.settings.power.unserved_cost
    return _BELOW_LOST_LOAD * float(min(worth_to_a_unit, case.settings.gas.unserved_cost))
