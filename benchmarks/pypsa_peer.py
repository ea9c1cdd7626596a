"""The deterministic gb-cgen commitment beside PyPSA with HiGHS, both cut down to what PyPSA can express."""

import time

import numpy as np
import pandas as pd
import pypsa

import stochcgen
from benchmarks.common import power_only, shared_case
from stochcgen.case.profiles import bus_load_mw
from stochcgen.power.model.output import running_costs
from stochcgen.power.model.system import PowerSystem

GAP = 0.005


def simplified() -> stochcgen.Case:
    """No gas, no reserve, one start-up cost, and every unit long off before step 1."""
    case = power_only(shared_case("gb-cgen")).with_settings(power={"reserve_mw": 0, "wind_reserve_share": 0})
    units = case.filled("units")
    one_cost = [costs[-1:] for costs in units["startup_costs"]]
    return case.replace(
        units=units.assign(startup_costs=one_cost, initial_h=np.where(units["committable"], -24, np.nan)),
        scenarios=None,
    )


def as_pypsa(case: stochcgen.Case) -> pypsa.Network:
    network, system = pypsa.Network(), PowerSystem(case, "deterministic")
    network.set_snapshots(range(case.steps))
    buses, lines, farms, stores = case.buses.index, case.lines, case.wind_farms, case.filled("pumped_storage")
    load = pd.DataFrame(bus_load_mw(case).T, columns=buses)
    network.add("Bus", buses)
    network.add(
        "Line", lines.index, bus0=lines["from"], bus1=lines["to"], x=lines["reactance_pu"], s_nom=lines["capacity_mw"]
    )
    network.add("Load", buses, bus=buses, p_set=load)
    network.add(
        "Generator",
        buses + " unserved",
        bus=buses.to_numpy(),
        p_nom=load.max().to_numpy(),
        marginal_cost=system.settings.unserved_cost,
    )
    available = pd.DataFrame(case.profiles[farms["profile"]].to_numpy(), columns=farms.index)
    network.add("Generator", farms.index, bus=farms["bus"], p_nom=farms["capacity_mw"], p_max_pu=available)
    for (name, bus), unit, at_min, slope in zip(
        case.units["bus"].items(), system.units, *running_costs(system), strict=True
    ):
        size = unit.p_max_mw
        switching = {
            "committable": True,
            "stand_by_cost": at_min[0] - slope[0] * unit.p_min_mw,
            "start_up_cost": unit.startup_costs[-1],
            "shut_down_cost": unit.shutdown_cost,
            "min_up_time": unit.up_steps,
            "min_down_time": unit.down_steps,
            "up_time_before": 0,
            "down_time_before": 24,
            "ramp_limit_up": unit.ramp_up_mw / size,
            "ramp_limit_down": unit.ramp_down_mw / size,
            "ramp_limit_start_up": unit.start_limit_mw / size,
            "ramp_limit_shut_down": unit.stop_limit_mw / size,
        }
        network.add(
            "Generator",
            name,
            bus=bus,
            p_nom=size,
            p_min_pu=unit.p_min_mw / size,
            marginal_cost=slope[0],
            **(switching if unit.committable else {}),
        )
    for store in stores.itertuples():
        network.add(
            "StorageUnit",
            store.Index,
            bus=store.bus,
            p_nom=store.p_max_mw,
            p_min_pu=-store.pump_max_mw / store.p_max_mw,
            max_hours=store.energy_max_mwh / store.p_max_mw,
            efficiency_store=store.efficiency,
            state_of_charge_initial=store.initial_mwh,
            state_of_charge_set=[*[np.nan] * (case.steps - 1), store.final_mwh],
        )
    return network


def run() -> dict[str, pd.DataFrame]:
    pypsa.options.general.allow_network_requests = False
    case = simplified()
    network = as_pypsa(case)
    began = time.monotonic()
    status = network.optimize(solver_name="highs", io_api="direct", mip_rel_gap=GAP, output_flag=False)
    theirs = time.monotonic() - began
    began = time.monotonic()
    result = stochcgen.solve(case, mode="deterministic", gap=GAP, coupling="group-caps")
    ours, summary = time.monotonic() - began, result.summary
    if status[0] != "ok" or not stochcgen.verify(result) or abs(network.objective / summary["uc_objective"] - 1) > GAP:
        raise RuntimeError(f"the objectives differ: {network.objective} ({status}) and {summary['uc_objective']}")
    row = {
        "PyPSA objective": network.objective,
        "our objective": summary["uc_objective"],
        "our bound": summary["uc_bound"],
    }
    return {"pypsa": pd.DataFrame([row | {"PyPSA seconds": theirs, "our seconds": ours, "speed-up": theirs / ours}])}
