"""Pumped storage, batteries and hydro reservoirs."""

import numpy as np

from stochcgen.base.arrays import Arrays, column
from stochcgen.case.stores import fullest_mwh
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_TABLE = "pumped_storage"
_KEEPING = 1e-4  # per MWh and step: far above the LP's tolerance, and far below any price


def _add(builder: ScenarioBuilder) -> None:
    case, hours = builder.system.case, builder.system.step_hours
    stores = case.filled(_TABLE)
    least = np.maximum(
        column(stores, "energy_min_mwh"), column(stores, "final_mwh") * (np.arange(case.steps) == case.steps - 1)
    )
    cost = hours * column(stores, "variable_cost")
    generate = builder.add_variables("generate", column(stores, "p_max_mw"), cost=cost)
    pump = builder.add_variables("pump", column(stores, "pump_max_mw"))
    energy = builder.add_variables("energy", column(stores, "energy_max_mwh"), lower=least)
    inflow, spill = (
        builder.add_variables(name, 0.0, where=column(stores, "inflow_mw") > 0) for name in ("inflow", "spill")
    )
    buses = case.buses.index.get_indexer(stores["bus"])
    builder.inject("generate", buses)
    builder.inject("pump", buses, -1.0)
    rows = builder.add_rows("reservoirs")
    for s, store in enumerate(stores.itertuples()):
        kept = (1 - store.standing_loss_per_h) ** hours
        for t in builder.steps:
            before, taken = energy[s][t - 1] if t else store.initial_mwh, generate[s][t] / store.discharge_efficiency
            gain = store.efficiency * pump[s][t] + inflow[s][t] - spill[s][t] - taken
            rows.add(energy[s][t] - kept * before - hours * gain == 0)
            rows.add(hours * (taken - inflow[s][t]) - before <= 0)


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    mw = system.uncertainty.inflow_mw(instance.profile_values)
    bounds: Bounds = {"inflow": (mw, mw), "spill": (0, mw)}
    if system.commitment_given and mw.any():  # a store then ends as near its target as it can
        least, last = system.given(_TABLE, "energy_min_mwh"), np.arange(system.steps) == system.steps - 1
        reach = fullest_mwh(_TABLE, system.case.filled(_TABLE), mw, system.step_hours)
        final = np.minimum(system.given(_TABLE, "final_mwh"), reach) * last
        bounds["energy"] = np.maximum(least, final), system.given(_TABLE, "energy_max_mwh")
    return bounds


def _columns(system: PowerSystem, read: Read) -> Arrays:
    names = {"mw": "generate", "pump_mw": "pump", "energy_mwh": "energy", "spill_mw": "spill"}
    return {f"{_TABLE}.{name}": read(variable) for name, variable in names.items()}


def _cost(system: PowerSystem, arrays: Arrays) -> float:
    return system.step_hours * (system.given(_TABLE, "variable_cost") * arrays[f"{_TABLE}.mw"]).sum()


def _totals(system: PowerSystem, arrays: Arrays) -> dict[str, float]:
    return {"pumped_storage_mwh": system.step_hours * arrays[f"{_TABLE}.mw"].sum()}


def _reward_keeping(builder: ScenarioBuilder) -> None:
    """It only breaks ties, and is no part of any reported cost."""
    where = builder.system.given(_TABLE, "inflow_mw") > 0
    kept, rows = builder.add_variables("kept", np.inf, cost=-_KEEPING, where=where), builder.add_rows("keeping")
    for s, t in np.argwhere(where & np.ones(builder.system.steps, dtype=bool)).tolist():
        rows.add(kept[s][t] - builder.var["energy"][s][t] <= 0)


STORAGE = Component(_add, _bounds, _columns, {"variable": _cost}, _totals)
KEEP_WATER = Component(_reward_keeping)  # where more follows the horizon, water is spilt only if it cannot be kept
