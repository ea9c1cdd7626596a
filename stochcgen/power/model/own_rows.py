"""A user's own variables, injections, costs and constraints, from `OwnRows`."""

from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.quantities import ADDED
from stochcgen.power.model.builder import ScenarioBuilder
from stochcgen.power.model.component import Bounds, Component, Read
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.line_outages import failing_passive_lines
from stochcgen.power.model.system import PowerSystem

SIGNED = ("added", "added_last")  # the extension's variables: those that some step decides, and the others
OF_ROWS = ("level", "under", "over")  # each row's sum, held within its bounds, and its breach on either side
_VARIABLES = {
    "units.on": "running",  # a unit that has failed counts as off
    "units.backup_fuel_mw": "backup",
    "wind_farms.mw": "wind",
    "pumped_storage.mw": "generate",
    "pumped_storage.pump_mw": "pump",
    "pumped_storage.energy_mwh": "energy",
    "pumped_storage.spill_mw": "spill",
    "buses.surplus_mw": "bus_surplus",
    "power_to_gas.mw": "draw",
    "interconnectors.mw": "trade",
    "load_cuts.mw": "cut",
}


def _add(builder: ScenarioBuilder) -> None:
    """What must be there before the power balance is made."""
    system, added, steps = builder.system, builder.system.case.added, builder.system.steps
    lower, upper, first, timed = (added.grid(name, steps) for name in ("lower", "upper", "first_stage", "timed"))
    present, shared = added.grid("step", steps) > 0, first & (system.mode == "two-stage")
    builder.add_variables("added", upper, lower=lower, where=present & timed, first_stage=shared)
    untimed, step = present & ~timed, np.where(first, 0, steps)
    builder.add_variables("added_last", upper, lower=lower, where=untimed, first_stage=shared, step=step)

    rows, buses = system.own.rows, system.case.buses.index
    rows = rows[rows["kind"] == "injection"]
    at, place = np.unique(buses.get_indexer(rows["name"]), return_inverse=True)
    least, most, where = np.zeros((3, len(at), steps))
    least[place, rows["step"]], most[place, rows["step"]] = _reach(system, lower, upper)[:, rows.index]
    where[place, rows["step"]] = 1
    builder.add_variables("injected", most, lower=least, where=where > 0)
    builder.inject("injected", at)
    builder.add_variables("load_flow", np.zeros((len(_lines(system)), 1)))


def _reach(system: PowerSystem, lower: Array, upper: Array) -> Array:
    """Each row's least and greatest sum, as far as the bounds of the added variables tell."""
    own, terms = system.own, system.own.terms
    added, sides = (terms["quantity"] == ADDED).to_numpy(), np.full((2, len(terms)), [[-np.inf], [np.inf]])
    sides[:, added] = np.array([lower, upper])[:, terms["place"][added], terms["step"][added]]
    sides = np.sort(np.where(terms["coefficient"], sides, 0) * terms["coefficient"].to_numpy(float), axis=0)
    return np.array([np.bincount(terms["row"], side, len(own.rows)) for side in sides]) + own.rows["constant"].to_numpy(
        float
    )


def _lines(system: PowerSystem) -> Array:
    """The places, among the passive lines, of those that some row names."""
    return np.flatnonzero(np.isin(system.grid.passive, system.own.places("lines.mw")))


def add_own_rows(builder: ScenarioBuilder) -> None:
    """A hard row's breach is held at 0. Its price only guides screening, and the search for what cannot hold."""
    system, own = builder.system, builder.system.own
    rows, sums, decided = (
        own.rows,
        [[constant] for constant in own.rows["constant"]],
        np.zeros(len(own.rows), dtype=int),
    )
    terms, quantity = (
        own.terms[~rows["gas"].to_numpy(bool)[own.terms["row"]]],
        cache(lambda *key: expression_of(builder, *key)),
    )
    late = system.case.added.grid("timed", system.steps) | system.case.added.grid("first_stage", system.steps)
    for row, name, place, t, factor in terms[["row", "quantity", "place", "step", "coefficient"]].to_numpy().tolist():
        sums[row].append(factor * quantity(name, place, t))
        decided[row] = max(decided[row], system.steps if name == ADDED and not late[place, t] else t)

    def each(values: Any) -> Array:
        return np.asarray(values, dtype=float)[:, None]

    bounded, hard = (rows["kind"] != "injection") & ~rows["gas"].astype(bool), each(rows["penalty"].isna()) > 0
    where = {"where": (each(bounded) > 0) & (np.arange(system.steps) == 0), "step": decided[:, None]}
    level = builder.add_variables(
        "level", each(rows["upper"]), lower=each(rows["lower"]), cost=each(rows["kind"] == "cost"), **where
    )
    price = np.where(hard, 100 * system.settings.unserved_cost / each(own.greatest), each(rows["penalty"]))
    under, over = (builder.add_variables(name, np.where(hard, 0, np.inf), cost=price, **where) for name in OF_ROWS[1:])
    model_rows, fed = builder.add_rows("own"), next(at for name, at, _ in builder.injection if name == "injected")
    for row, (kind, name, t, gas) in enumerate(rows[["kind", "name", "step", "gas"]].to_numpy().tolist()):
        if kind == "injection":
            place = int(np.searchsorted(fed, system.case.buses.index.get_loc(name)))
            model_rows.add(pyo.quicksum(sums[row]) - builder.var["injected"][place][t] == 0)
        elif not gas:
            model_rows.add(pyo.quicksum(sums[row]) - level[row][0] + under[row][0] - over[row][0] == 0)


def expression_of(builder: ScenarioBuilder, name: str, k: int, t: int) -> Any:
    """Component k's result column of this name, in step t, in the variables of the model."""
    system, fuel, var = builder.system, builder.system.fuel, builder.var
    match name:
        case "units.mw":
            return float(fuel.p_min_mw[k, 0]) * var["running"][k][t] + var["above_min"][k][t]
        case "units.start":
            return var["start"][k][t] / system.step_hours
        case "units.fuel_mw":
            start, slope = float(fuel.chord_start_mw[k, t]), float(fuel.chord_slope[k, 0])
            return start * var["running"][k][t] + slope * var["above_min"][k][t] + var["excess"][k][t]
        case "units.co2_t_per_h":
            return float(system.given("units", "co2_t_per_mwh")[k, 0]) * expression_of(builder, "units.fuel_mw", k, t)
        case "buses.unserved_mw":
            firm_loads = np.flatnonzero(system.priced_loads.is_firm & (system.priced_loads.bus == k))
            return var["bus_unserved"][k][t] + sum(var["cut"][load][t] for load in firm_loads)
        case "reserves.mw":
            return sum(var["offer"][offer][t] for offer in np.flatnonzero(system.offers[:, 0] == k))
        case "lines.mw" if k in system.grid.controlled:
            return var["transfer"][int(np.searchsorted(system.grid.controlled, k))][t]
        case "lines.mw":
            return _passive_flow(builder, k, t)
    return sum(var[own][k][t] for own in (SIGNED if name == ADDED else [_VARIABLES[name]]))


def _passive_flow(builder: ScenarioBuilder, line: int, t: int) -> Any:
    """The flow that the injections cause in the intact grid, less that of the loads and any virtual transfer."""
    system, var = builder.system, builder.var
    among_passive = int(np.searchsorted(system.grid.passive, line))
    ptdf = system.grid.transfer_factors(among_passive)
    every_bus = np.arange(len(ptdf))
    terms = []
    for name, buses, mw in (*builder.injection, ("bus_unserved", every_bus, 1.0), ("bus_surplus", every_bus, -1.0)):
        factors = ptdf[buses] * mw
        terms += [float(factors[i]) * var[name][i][t] for i in np.flatnonzero(factors)]
    terms += [-var["cancelling"][i][t] for i in np.flatnonzero(failing_passive_lines(system) == line)]
    return pyo.quicksum(terms) - var["load_flow"][int(np.searchsorted(_lines(system), among_passive))][t]


def _bounds(system: PowerSystem, instance: Instance) -> Bounds:
    if not (system.own and len(lines := _lines(system))):
        return {}
    factors = np.array([system.grid.transfer_factors(line) for line in lines.tolist()])
    mw = factors @ system.uncertainty.load_mw(instance.profile_values)
    return {"load_flow": (mw, mw)}


def _columns(system: PowerSystem, read: Read) -> Arrays:
    if not len((added := system.case.added).variables):
        return {}
    values = sum(map(read, SIGNED))
    values = np.where(added.grid("binary", system.steps), np.round(values), values) + 0.0
    return {ADDED: np.where(added.grid("step", system.steps) > 0, values, np.nan)}


def _penalties(_system: PowerSystem, arrays: Arrays) -> float:
    return float(arrays["constraints_cost"].sum()) if "constraints_cost" in arrays else 0.0


def _added_costs(_system: PowerSystem, arrays: Arrays) -> float:
    return float(arrays["extension_cost"].sum()) if "extension_cost" in arrays else 0.0


OWN_ROWS = Component(_add, _bounds, _columns, {"constraints": _penalties, "extension": _added_costs})
