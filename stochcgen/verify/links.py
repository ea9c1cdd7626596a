"""Valves and compressors, in SI units."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.instants import Instant
from stochcgen.verify.record import BAR, GAS_MW, Record, previous

_KAPPA = 1.3
_POWER_MW = 0.01
_LEAST_BAR = 1e-5  # stands for 0 in a ratio
_CHECK_VALVES = 6  # the model's revision from which a derated compressor may shut


def check_links(record: Record, instant: Instant) -> None:
    _check_valves(record, instant)
    _check_compressors(record, instant)
    _check_compression(record, instant)


def _end_pressures_bar(record: Record, table: str, instant: Instant) -> tuple[Array, Array]:
    bar = instant.read("gas_nodes", "bar")
    nodes = record.case.gas_nodes.index
    links = getattr(record.case, table)
    return bar[:, nodes.get_indexer(links["from"])], bar[:, nodes.get_indexer(links["to"])]


def _check_station_limits(record: Record, table: str, flows: Array, inlet_bar: Array, outlet_bar: Array) -> None:
    """They hold only where gas `flows`."""
    below_bar = np.where(flows, record.given(table, "inlet_min_bar") - inlet_bar, 0)
    above_bar = np.where(flows, outlet_bar - record.given(table, "outlet_max_bar"), 0)
    record.at_most("gas flows with the inlet below inlet_min_bar", table, below_bar, BAR, "bar")
    record.at_most("gas flows with the outlet above outlet_max_bar", table, above_bar, BAR, "bar")


def _check_valves(record: Record, instant: Instant) -> None:
    table = "valves"
    mw = instant.read(table, "mw")
    most_mw = record.given(table, "max_mw")
    least_mw = np.where(record.given(table, "one_way"), 0, -most_mw)
    record.within(table, "mw", least_mw, most_mw, GAS_MW, "MW", instant.read)
    record.equal("gas flows through a valve that is out", table, mw * (record.shares(table) == 0), GAS_MW, "MW")

    from_bar, to_bar = _end_pressures_bar(record, table, instant)
    inlet_bar = np.where(mw >= 0, from_bar, to_bar)
    outlet_bar = np.where(mw >= 0, to_bar, from_bar)
    flows = np.abs(mw) > GAS_MW
    record.at_most("gas flows towards the higher pressure", table, flows * (outlet_bar - inlet_bar), BAR, "bar")
    _check_station_limits(record, table, flows, inlet_bar, outlet_bar)


def _check_compressors(record: Record, instant: Instant) -> None:
    table = "compressors"
    record.within(table, "mw", 0, record.given(table, "max_mw"), GAS_MW, "MW", instant.read)
    record.within(table, "power_mw", 0, record.given(table, "power_max_mw"), _POWER_MW, "MW", instant.read)
    inlet_bar, outlet_bar = _end_pressures_bar(record, table, instant)
    flows = instant.read(table, "mw") > GAS_MW
    _check_station_limits(record, table, flows, inlet_bar, outlet_bar)

    share = record.shares(table)
    has_check_valves = record.summary.get("model_revision", 1) >= _CHECK_VALVES
    # Before there were any, a ratio was on its way between two shares' limits early in the step of a change.
    share_before = share if has_check_valves or instant.is_step_end else previous(share, 1.0)
    least = _derated(record.given(table, "ratio_min"), np.minimum(share, share_before))
    most = _derated(record.given(table, "ratio_max"), np.maximum(share, share_before))
    is_shut = has_check_valves & (share < 1) & ~flows
    record.at_most("the ratio is below ratio_min", table, ~is_shut * (least * inlet_bar - outlet_bar), BAR, "bar")
    record.at_most("the ratio is above ratio_max", table, ~is_shut * (outlet_bar - most * inlet_bar), BAR, "bar")


def _derated(ratio: Array, share: Array) -> Array:
    return np.asarray(np.minimum(ratio, 1 + (ratio - 1) * share))


def _check_compression(record: Record, instant: Instant) -> None:
    """The shaft power of an isentropic compression, and the fuel that it takes."""
    table = "compressors"
    inlet_bar, outlet_bar = _end_pressures_bar(record, table, instant)
    ratio = np.maximum(outlet_bar, _LEAST_BAR) / np.maximum(inlet_bar, _LEAST_BAR)
    head_j_per_kg = record.sound_speed**2 * _KAPPA / (_KAPPA - 1) * (ratio ** (1 - 1 / _KAPPA) - 1)
    kg_per_s = instant.read(table, "mw") / record.case.settings.gas.heating_value_mj_per_kg
    needed_mw = np.maximum(kg_per_s * head_j_per_kg / record.given(table, "efficiency"), 0) / 1e6
    power_mw = instant.read(table, "power_mw")
    record.equal("power_mw does not match the flow and ratio", table, power_mw - needed_mw, GAS_MW, "MW")
    fuel_mw = power_mw / record.given(table, "driver_efficiency") * ~record.case.electric[:, None]
    record.equal("fuel_mw does not match the power", table, instant.read(table, "fuel_mw") - fuel_mw, GAS_MW, "MW")
