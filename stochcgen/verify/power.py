"""The power network: balances, line flows, wind, pumped storage, and what scenarios must agree on."""

import numpy as np

from stochcgen.arrays import Array
from stochcgen.results.layout import POWER_TABLES
from stochcgen.verify.record import POWER_MW, Record, previous
from stochcgen.verify.units import Units


def check_power(record: Record, units: Units) -> None:
    units.check()
    _check_wind(record)
    _check_storage(record)
    _check_balance(record)
    _check_loop_flows(record)
    _check_information(record, units)


def _check_wind(record: Record) -> None:
    farms, wind = record.case.wind_farms, record.scenarios
    available = (
        record.given("wind_farms", "capacity_mw") * wind.shares[:, [wind.profiles.index(p) for p in farms["profile"]]]
    )
    floors = np.array([record.profile(name, 0.0) for name in farms["min_profile"]]).reshape(-1, record.case.steps)
    least = np.minimum(available, record.given("wind_farms", "capacity_mw") * floors)
    record.within("wind_farms", "mw", least, available, POWER_MW, "MW")


def _check_storage(record: Record) -> None:
    table = "pumped_storage"
    output, pumping, energy = (record[table, name] for name in POWER_TABLES[table])
    for name, limit, unit in (
        ("mw", "p_max_mw", "MW"),
        ("pump_mw", "pump_max_mw", "MW"),
        ("energy_mwh", "energy_max_mwh", "MWh"),
    ):
        record.within(table, name, 0, record.given(table, limit), POWER_MW, unit)
    before = previous(energy, record.given(table, "initial_mwh"))
    gain = record.hours * (record.given(table, "efficiency") * pumping - output)
    record.equal("the reservoir does not balance", table, energy - before - gain, POWER_MW, "MWh")
    record.at_most("output is more than the reservoir held", table, record.hours * output - before, POWER_MW, "MWh")
    if not record.first_revision:
        both = np.minimum(output, pumping) * (record.given(table, "simultaneous") == 0)
        record.at_most("the store pumps and generates in one step", table, both, POWER_MW, "MW")
    lacking = record.given(table, "final_mwh") - energy[:, :, -1:]
    record.at_most("the reservoir ends below final_mwh", table, lacking, POWER_MW, "MWh", record.case.steps)


def _check_balance(record: Record) -> None:
    def at_buses(table: str, name: str = "mw", link: str = "bus") -> Array:
        return record.at_places(record[table, name], table, link, "buses")

    load = record.demand("loads", "bus", "buses")
    record.within("buses", "unserved_mw", 0, np.maximum(load, 0), POWER_MW, "MW")
    record.within("buses", "surplus_mw", 0, np.inf, POWER_MW, "MW")
    capacity = record.given("lines", "capacity_mw")
    record.within("lines", "mw", -record.given("lines", "reverse_capacity_mw"), capacity, POWER_MW, "MW")
    supply = (
        at_buses("units") + at_buses("wind_farms") + at_buses("pumped_storage") - at_buses("pumped_storage", "pump_mw")
    )
    supply += at_buses("lines", link="to") - at_buses("lines", link="from")
    supply += record["buses", "unserved_mw"] - record["buses", "surplus_mw"]
    record.equal("power does not balance", "buses", supply - load, POWER_MW, "MW")


def _check_loop_flows(record: Record) -> None:
    """Angles follow from the flows along a spanning forest, and every other line must agree with them."""
    case, flow = record.case, record["lines", "mw"]
    reactance = case.lines["reactance_pu"].to_numpy()
    sending, receiving = (case.buses.index.get_indexer(case.lines[end]) for end in ("from", "to"))
    passive = np.flatnonzero(~np.isnan(reactance))
    # Kruskal's order puts the least reactances in the forest, so that round-off is not magnified in the others.
    group = list(range(len(case.buses)))
    touching: list[list[tuple[int, int, int]]] = [[] for _ in group]

    def root(bus: int) -> int:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    for line in passive[np.argsort(np.abs(reactance[passive]))]:
        if (a := root(sending[line])) != (b := root(receiving[line])):
            group[a] = b
            touching[sending[line]].append((line, receiving[line], -1))
            touching[receiving[line]].append((line, sending[line], 1))
    angle = np.zeros((len(flow), len(group), case.steps))
    stack = [bus for bus in range(len(group)) if group[bus] == bus]
    reached = set(stack)
    while stack:
        bus = stack.pop()
        for line, other, sign in touching[bus]:
            if other not in reached:
                reached.add(other)
                stack.append(other)
                angle[:, other] = angle[:, bus] + sign * reactance[line] * flow[:, line]
    mismatch = np.zeros(flow.shape)
    mismatch[:, passive] = (
        flow[:, passive] - (angle[:, sending[passive]] - angle[:, receiving[passive]]) / reactance[passive, None]
    )
    record.equal("the flow does not follow DC power flow", "lines", mismatch, POWER_MW, "MW")


def _check_information(record: Record, units: Units) -> None:
    if record.mode not in ("two-stage", "multistage"):
        return
    shares = record.scenarios.shares + 0.0
    twin = np.zeros((len(shares), record.case.steps), dtype=int)
    for t in range(record.case.steps):
        first: dict[tuple[int, bytes], int] = {}
        twin[:, t] = [
            first.setdefault((twin[s, t - 1] if t else 0, shares[s, :, t].tobytes()), s) for s in range(len(shares))
        ]
    for table, names in POWER_TABLES.items():
        for name in set(names) - {"price", "fuel_mw", "gas_shed_mw", "cap_mw"}:
            values = record[table, name]
            difference = values - np.take_along_axis(values, np.broadcast_to(twin[:, None], values.shape), axis=0)
            record.equal(
                f"{name} differs between scenarios that cannot yet be told apart", table, difference, POWER_MW, ""
            )
    if record.mode == "two-stage":
        slow = units.given("fast_start") == 0
        record.equal(
            "a slow unit's state differs between scenarios", "units", 1.0 * (slow & (units.on != units.on[0])), 0, ""
        )
