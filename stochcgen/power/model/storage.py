"""Pumped storage, batteries and hydro reservoirs.

A store's target is `final_mwh` after the last step and `energy_min_mwh` before it, each lowered to what filling in
every step would reach. Targets are soft: a store pays for its greatest shortfall. But nothing except its standing loss
may take it below `energy_min_mwh`.
"""

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.stores import fullest_mwh, in_last_step, missed_mwh
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem

_TABLE = "pumped_storage"
_KEEPING = 1e-4  # per MWh and step: far above the LP's tolerance, and far below any price


def _add(builder: ScenarioBuilder) -> None:
    case, hours = builder.system.case, builder.system.step_hours
    stores = case.filled(_TABLE)
    cost = hours * column(stores, "variable_cost")
    generate = builder.add_variables("generate", column(stores, "p_max_mw"), cost=cost)
    pump = builder.add_variables("pump", column(stores, "pump_max_mw"))
    energy = builder.add_variables("energy", column(stores, "energy_max_mwh"), lower=_lowest_mwh(builder.system))
    inflow = builder.add_variables("inflow", 0.0, where=column(stores, "inflow_mw") > 0)
    spill = builder.add_variables("spill", 0.0, where=column(stores, "inflow_mw") > 0)
    buses = case.buses.index.get_indexer(stores["bus"])
    builder.inject("generate", buses)
    builder.inject("pump", buses, -1.0)
    rows = builder.add_rows("reservoirs")
    for s, store in enumerate(stores.itertuples()):
        kept = (1 - store.standing_loss_per_h) ** hours
        for t in builder.steps:
            before = energy[s][t - 1] if t else store.initial_mwh
            taken = generate[s][t] / store.discharge_efficiency
            gain = store.efficiency * pump[s][t] + inflow[s][t] - spill[s][t] - taken
            rows.add(energy[s][t] - kept * before - hours * gain == 0)
            rows.add(hours * (taken - inflow[s][t]) - before <= 0)
    _add_targets(builder)


def _add_targets(builder: ScenarioBuilder) -> None:
    """The target is a fixed variable, because a scenario may move only bounds."""
    system = builder.system
    is_soft = _wanted_mwh(system) > _lowest_mwh(system)
    without_inflow_mwh = _target_mwh(system, np.zeros(is_soft.shape))
    target = builder.add_variables("target", without_inflow_mwh, lower=without_inflow_mwh, where=is_soft, private=True)
    may_miss = in_last_step(is_soft.any(axis=1, keepdims=True), system.steps) > 0
    miss = builder.add_variables("end_miss", np.inf, cost=system.settings.end_penalty, where=may_miss, private=True)
    rows = builder.add_rows("store_targets")
    for s, t in np.argwhere(is_soft).tolist():
        rows.add(builder.var["energy"][s][t] + miss[s][-1] - target[s][t] >= 0)


def _wanted_mwh(system: PowerSystem) -> Array:
    """The least levels that the case asks for, as [store, step]."""
    final_mwh = in_last_step(system.given(_TABLE, "final_mwh"), system.steps)
    return np.maximum(system.given(_TABLE, "energy_min_mwh"), final_mwh)


def _lowest_mwh(system: PowerSystem) -> Array:
    """The levels of a store that starts at its floor and is left to leak. No schedule goes below them."""
    floor_mwh = np.minimum(system.given(_TABLE, "energy_min_mwh"), system.given(_TABLE, "initial_mwh"))
    hours_passed = system.step_hours * np.arange(1, system.steps + 1)
    return floor_mwh * (1 - system.given(_TABLE, "standing_loss_per_h")) ** hours_passed


def _target_mwh(system: PowerSystem, inflow_mw: Array) -> Array:
    reach_mwh = fullest_mwh(_TABLE, system.case.filled(_TABLE), inflow_mw, system.step_hours)
    return np.minimum(_wanted_mwh(system), reach_mwh)


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    """A target is not linear in the inflow, so a mean of scenarios is bound only by that of its driest member."""
    inflow_mw = system.uncertainty.inflow_mw(instance.profile_values)
    bounds: Bounds = {"inflow": (inflow_mw, inflow_mw), "spill": (0, inflow_mw)}
    if inflow_mw.any():
        target_mwh = _target_mwh(system, system.uncertainty.inflow_mw(instance.profile_values - instance.spread))
        bounds["target"] = (target_mwh, target_mwh)
    return bounds


def end_shortfall(system: PowerSystem, arrays: Arrays, profile_values: Array) -> tuple[float, float]:
    """What one scenario's stores miss the case's levels by, in MWh, and the cost of the part that was within reach."""
    energy_mwh = arrays[f"{_TABLE}.energy_mwh"]
    of_wanted_mwh = missed_mwh(_wanted_mwh(system), energy_mwh).max(axis=1).sum()
    if not of_wanted_mwh:
        return 0.0, 0.0
    target_mwh = _target_mwh(system, system.uncertainty.inflow_mw(profile_values))
    return of_wanted_mwh, system.settings.end_penalty * missed_mwh(target_mwh, energy_mwh).max(axis=1).sum()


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
