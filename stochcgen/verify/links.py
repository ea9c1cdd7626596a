"""Valves and compressors, in SI units."""

from collections.abc import Callable

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.instants import Instant
from stochcgen.verify.record import BAR, GAS_MW, Record, previous

Read = Callable[[str, str], Array]
_PA = 1e5
_KAPPA = 1.3


def check_links(record: Record, instant: Instant) -> None:
    _check_valves(record, instant.read)
    _check_compressors(record, instant.read, instant.weight != 3 / 4)


def _end_pressures_pa(record: Record, table: str, bar: Array) -> list[Array]:
    return [
        _PA * bar[:, record.case.gas_nodes.index.get_indexer(getattr(record.case, table)[end])]
        for end in ("from", "to")
    ]


def _check_valves(record: Record, read: Read) -> None:
    flow = read("valves", "mw")
    record.within("valves", "mw", np.where(record.given("valves", "one_way"), 0, -np.inf), np.inf, GAS_MW, "MW", read)
    inlet, outlet = _end_pressures_pa(record, "valves", read("gas_nodes", "bar"))
    rise = np.sign(flow) * (np.abs(flow) > GAS_MW) * (outlet - inlet) / _PA
    record.at_most("gas flows towards the higher pressure", "valves", rise, BAR, "bar")


def _check_compressors(record: Record, read: Read, at_the_end: bool) -> None:
    """Within the step in which it fails or comes back, a compressor's ratio is on its way between its limits."""
    table, gas = "compressors", record.case.settings.gas
    inlet, outlet = _end_pressures_pa(record, table, read("gas_nodes", "bar"))
    share, limits = record.shares(table), [record.given(table, name) for name in ("ratio_min", "ratio_max")]
    shares = [share] * 2 if at_the_end else np.sort([share, previous(share, 1.0)], axis=0)
    least, most = (np.minimum(limit, 1 + (limit - 1) * own) for limit, own in zip(limits, shares, strict=True))
    record.within(table, "mw", 0, np.inf, GAS_MW, "MW", read)
    record.within(table, "power_mw", 0, record.given(table, "power_max_mw"), 0.01, "MW", read)
    record.at_most("the ratio is below ratio_min", table, (least * inlet - outlet) / _PA, BAR, "bar")
    record.at_most("the ratio is above ratio_max", table, (outlet - most * inlet) / _PA, BAR, "bar")
    ratio = np.maximum(outlet, 1.0) / np.maximum(inlet, 1.0)
    head = record.sound_speed**2 * _KAPPA / (_KAPPA - 1) * (ratio ** (1 - 1 / _KAPPA) - 1)
    watts = np.maximum(read(table, "mw") / gas.heating_value_mj_per_kg * head / record.given(table, "efficiency"), 0)
    record.equal(
        "power_mw does not match the flow and ratio", table, read(table, "power_mw") - watts / 1e6, GAS_MW, "MW"
    )
    fuel = read(table, "power_mw") / record.given(table, "driver_efficiency") * ~record.case.electric[:, None]
    record.equal("fuel_mw does not match the power", table, read(table, "fuel_mw") - fuel, GAS_MW, "MW")
