"""The gas network's physics and limits, in SI units."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.verify.record import BAR, GAS_MW, Record, previous

_PA = 1e5
_KAPPA = 1.3


def check_gas(record: Record) -> None:
    p_min, p_max = record.given("gas_nodes", "p_min_bar"), record.given("gas_nodes", "p_max_bar")
    record.within("gas_nodes", "bar", p_min, p_max, BAR, "bar")
    least, most = record.given("terminals", "min_mw"), record.given("terminals", "max_mw")
    record.within("terminals", "mw", least, most, GAS_MW, "MW")
    _check_pipes(record)
    _check_compressors(record)
    _check_stores(record)
    _check_balance(record)


def _end_pressures_pa(record: Record, table: str, bar: Array) -> list[Array]:
    return [
        _PA * bar[:, record.case.gas_nodes.index.get_indexer(getattr(record.case, table)[end])]
        for end in ("from", "to")
    ]


def linepack_mwh(record: Record) -> Array:
    """Each pipe's linepack from its pressures, with the initial state as the first column."""
    gas, bar = record.case.settings.gas, record["gas_nodes", "bar"]
    initial = np.broadcast_to(record.given("gas_nodes", "initial_bar"), (*bar.shape[:2], 1))
    sending, receiving = _end_pressures_pa(record, "pipes", np.concatenate([initial, bar], axis=2))
    volume = np.pi * (record.given("pipes", "diameter_m") / 2) ** 2 * record.given("pipes", "length_km") * 1000
    kilograms = volume * (sending + receiving) / 2 / gas.sound_speed_m_per_s**2
    return kilograms * gas.heating_value_mj_per_kg / 3600


def _check_pipes(record: Record) -> None:
    gas, inflow, outflow = record.case.settings.gas, record["pipes", "in_mw"], record["pipes", "out_mw"]
    diameter, length, friction = (record.given("pipes", name) for name in ("diameter_m", "length_km", "friction"))
    mass_flow = (inflow + outflow) / 2 / gas.heating_value_mj_per_kg
    drop = friction * length * 1000 * gas.sound_speed_m_per_s**2 / (diameter * (np.pi * diameter**2 / 4) ** 2)
    sending, receiving = _end_pressures_pa(record, "pipes", record["gas_nodes", "bar"])
    error = sending - receiving - drop * mass_flow * np.abs(mass_flow) / np.maximum(sending + receiving, 1.0)
    record.equal("the pressure drop does not match the flow", "pipes", error / _PA, BAR, "bar")
    linepack = linepack_mwh(record)
    record.equal(
        "linepack_mwh does not match the pressures",
        "pipes",
        record["pipes", "linepack_mwh"] - linepack[:, :, 1:],
        GAS_MW,
        "MWh",
    )
    record.equal(
        "linepack does not follow the flows",
        "pipes",
        np.diff(linepack) / record.hours - (inflow - outflow),
        GAS_MW,
        "MW",
    )
    total = linepack.sum(axis=1, keepdims=True)
    lacking = gas.final_linepack_share * total[:, :, :1] - total[:, :, -1:]
    record.at_most("total linepack ends too low", "pipes", lacking, GAS_MW, "MWh", record.case.steps)


def _check_compressors(record: Record) -> None:
    table, gas = "compressors", record.case.settings.gas
    inlet, outlet = _end_pressures_pa(record, table, record["gas_nodes", "bar"])
    record.within(table, "mw", 0, np.inf, GAS_MW, "MW")
    record.within(table, "power_mw", 0, record.given(table, "power_max_mw"), 0.01, "MW")
    record.at_most(
        "the ratio is below ratio_min", table, (record.given(table, "ratio_min") * inlet - outlet) / _PA, BAR, "bar"
    )
    record.at_most(
        "the ratio is above ratio_max", table, (outlet - record.given(table, "ratio_max") * inlet) / _PA, BAR, "bar"
    )
    ratio = np.maximum(outlet, 1.0) / np.maximum(inlet, 1.0)
    head = gas.sound_speed_m_per_s**2 * _KAPPA / (_KAPPA - 1) * (ratio ** (1 - 1 / _KAPPA) - 1)
    watts = np.maximum(record[table, "mw"] / gas.heating_value_mj_per_kg * head / record.given(table, "efficiency"), 0)
    record.equal(
        "power_mw does not match the flow and ratio", table, record[table, "power_mw"] - watts / 1e6, GAS_MW, "MW"
    )
    fuel = record[table, "power_mw"] / record.given(table, "driver_efficiency")
    record.equal("fuel_mw does not match the power", table, record[table, "fuel_mw"] - fuel, GAS_MW, "MW")


def _check_stores(record: Record) -> None:
    table, level = "gas_storage", record["gas_storage", "level_mwh"]
    for way in ("inject", "withdraw"):
        record.within(table, f"{way}_mw", 0, record.given(table, f"{way}_max_mw"), GAS_MW, "MW")
    record.within(table, "level_mwh", 0, record.given(table, "capacity_mwh"), GAS_MW, "MWh")
    change = (level - previous(level, record.given(table, "initial_mwh"))) / record.hours
    record.equal(
        "the store does not balance",
        table,
        change - record[table, "inject_mw"] + record[table, "withdraw_mw"],
        GAS_MW,
        "MW",
    )
    lacking = record.given(table, "final_mwh") - level[:, :, -1:]
    record.at_most("the store ends below final_mwh", table, lacking, GAS_MW, "MWh", record.case.steps)


def _check_balance(record: Record) -> None:
    def at_nodes(table: str, name: str, link: str) -> Array:
        return record.at_places(record[table, name], table, link, "gas_nodes")

    demand = record.demand("gas_loads", "node", "gas_nodes")
    record.within("gas_nodes", "unserved_mw", 0, demand, GAS_MW, "MW")
    net = record["gas_nodes", "unserved_mw"] - demand + at_nodes("terminals", "mw", "node")
    net += at_nodes("gas_storage", "withdraw_mw", "node") - at_nodes("gas_storage", "inject_mw", "node")
    net += at_nodes("pipes", "out_mw", "to") - at_nodes("pipes", "in_mw", "from")
    net += (
        at_nodes("compressors", "mw", "to")
        - at_nodes("compressors", "mw", "from")
        - at_nodes("compressors", "fuel_mw", "from")
    )
    net += at_nodes("units", "gas_shed_mw", "gas_node") - at_nodes("units", "fuel_mw", "gas_node")
    record.equal("gas does not balance", "gas_nodes", net, GAS_MW, "MW")
