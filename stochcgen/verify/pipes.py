"""The pipe law and linepack, in SI units, segment by segment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.gas_networks import network_of_node
from stochcgen.verify.instants import Instant, instants
from stochcgen.verify.record import BAR, GAS_MW, Record

_PA = 1e5
_UNCHARGED_MW = 0.05  # beyond a pipe's limit on flow


def _chains(record: Record, instant: Instant) -> Iterator[tuple[Any, Array, Array]]:
    """Each pipe; the pressures along it, with the initial state as the first step; and the flows at the same points.

    A pipe that is out keeps the pressures that its ends had, whatever those of its nodes do.
    """
    case = record.case
    nodes = case.gas_nodes
    pipe_of_joint = case.pipe_joints["pipe"].to_numpy()
    node_bar = instant.read("gas_nodes", "bar")
    joint_bar = instant.read("pipe_joints", "bar")
    in_mw = instant.read("pipes", "in_mw")
    joint_mw = instant.read("pipe_joints", "mw")
    out_mw = instant.read("pipes", "out_mw")
    is_out = record.shares("pipes") == 0
    for row, pipe in enumerate(case.filled("pipes").rename(columns={"from": "start"}).itertuples()):
        joints = np.flatnonzero(pipe_of_joint == pipe.Index)
        ends = nodes.index.get_indexer([pipe.start, pipe.to])
        initial_end_bar = np.array(pipe.initial_shut_bar or nodes["initial_bar"].to_numpy()[ends])
        initial_bar = np.sqrt(np.linspace(initial_end_bar[0] ** 2, initial_end_bar[1] ** 2, len(joints) + 2))
        initial_bar[1:-1] = pipe.initial_joint_bar or initial_bar[1:-1]

        end_bar = node_bar[:, ends]
        if is_out[:, row].any():
            kept_bar = _kept_bar(record["gas_nodes", "bar"][:, ends], is_out[:, [row]], initial_end_bar)
            end_bar = np.where(is_out[:, [row]], kept_bar, end_bar)
        along_bar = np.hstack([end_bar[:, :1], joint_bar[:, joints], end_bar[:, 1:]])
        before_bar = np.broadcast_to(initial_bar[:, None], (*along_bar.shape[:2], 1))
        flows_mw = np.hstack([in_mw[:, [row]], joint_mw[:, joints], out_mw[:, [row]]])
        yield pipe, _PA * np.concatenate([before_bar, along_bar], axis=2), flows_mw


def _kept_bar(node_bar: Array, is_out: Array, initial_bar: Array) -> Array:
    """The pressures inside a pipe's two ends after each step, as [scenario, end, step]."""
    kept_bar = node_bar.copy()
    for t in range(node_bar.shape[2]):
        before_bar = kept_bar[:, :, t - 1] if t else initial_bar
        kept_bar[:, :, t] = np.where(is_out[:, :, t], before_bar, node_bar[:, :, t])
    return kept_bar


def _segment_linepack_mwh(record: Record, pipe: Any, pascals: Array) -> Array:
    volume = np.pi * (pipe.diameter_m / 2) ** 2 * pipe.length_km * 1000 / (pascals.shape[1] - 1)
    kilograms = volume * (pascals[:, :-1] + pascals[:, 1:]) / 2 / record.sound_speed**2
    return kilograms * record.case.settings.gas.heating_value_mj_per_kg / 3600


def linepack_mwh(record: Record) -> Array:
    """Each pipe's linepack from its pressures, with the initial state as the first column."""
    total = np.zeros((len(record.scenarios.names), len(record.case.pipes), record.case.steps + 1))
    for row, (pipe, pascals, _) in enumerate(_chains(record, instants(record)[-1])):
        total[:, row] = _segment_linepack_mwh(record, pipe, pascals).sum(axis=1)
    return total


def _law_error_bar(record: Record, pipe: Any, pascals: Array, flows: Array) -> Array:
    sending, receiving, c2 = pascals[:, :-1, 1:], pascals[:, 1:, 1:], record.sound_speed**2
    mass_flow = (flows[:, :-1] + flows[:, 1:]) / 2 / record.case.settings.gas.heating_value_mj_per_kg
    length, area = pipe.length_km * 1000 / sending.shape[1], np.pi * pipe.diameter_m**2 / 4
    low, high = np.nan_to_num([record.case.gas_nodes.at[end, "height_m"] for end in (pipe.start, pipe.to)])
    s = 2 * 9.81 * (high - low) / sending.shape[1] / c2
    drop = pipe.friction * length * c2 / (pipe.diameter_m * area**2) * (np.expm1(s) / s if s else 1)
    error = sending**2 - np.exp(s) * receiving**2 - drop * mass_flow * np.abs(mass_flow)
    return np.abs(error / np.maximum(sending + receiving, 1.0)).max(axis=1) / _PA


def check_pipes(record: Record) -> None:
    """A pipe's fault is that of its worst segment and instant."""
    nodes, moments = record.case.gas_nodes, instants(record)
    is_out = record.shares("pipes") == 0
    drop_error, flow_error, outside, flow_mw = np.zeros((4, len(moments), *record["pipes", "in_mw"].shape))
    for row, chains in enumerate(zip(*(_chains(record, one) for one in moments), strict=True)):
        held = np.array([_segment_linepack_mwh(record, pipe, pascals) for pipe, pascals, _ in chains])
        for k, (pipe, pascals, flows) in enumerate(chains):
            drop_error[k, :, row] = _law_error_bar(record, pipe, pascals, flows)
            packed = np.tensordot(moments[k].rates, held[..., 1:] - held[-1, ..., :-1], 1) / record.hours
            flow_error[k, :, row] = np.abs(packed + np.diff(flows, axis=1)).max(axis=1)
            ends, joints = nodes.loc[[pipe.start, pipe.to]], pascals[:, 1:-1, 1:] / _PA
            beyond = np.maximum(ends["p_min_bar"].min() - joints, joints - ends["p_max_bar"].max())
            outside[k, :, row] = beyond.max(axis=1, initial=0)
            flow_mw[k, :, row] = np.abs(flows).max(axis=1)
    record.at_most("gas flows in a pipe that is out", "pipes", flow_mw.max(axis=0) * is_out, GAS_MW, "MW")
    record.at_most("the pressure drop does not match the flow", "pipes", drop_error.max(axis=0) * ~is_out, BAR, "bar")
    record.at_most("linepack does not follow the flows", "pipes", flow_error.max(axis=0), GAS_MW, "MW")
    record.at_most("a joint's pressure is beyond the limits of both ends", "pipes", outside.max(axis=0), BAR, "bar")
    linepack = linepack_mwh(record)
    stated = record["pipes", "linepack_mwh"] - linepack[:, :, 1:]
    record.equal("linepack_mwh does not match the pressures", "pipes", stated, GAS_MW, "MWh")
    _check_ratings(record)


def _rated_flows(record: Record) -> Iterator[tuple[str, str, Array, Array]]:
    """The table and column of each step's mean flows, with their least and greatest values."""
    most_mw = record.given("pipes", "max_mw")
    least_mw = np.where(record.given("pipes", "one_way"), 0, -most_mw)
    for name in ("in_mw", "out_mw"):
        yield "pipes", name, least_mw, most_mw
    pipe_of_joint = record.case.pipes.index.get_indexer(record.case.pipe_joints["pipe"])
    yield "pipe_joints", "mw", least_mw[pipe_of_joint], most_mw[pipe_of_joint]


def _check_ratings(record: Record) -> None:
    """They hold unless the result has paid for passing them. That cost is checked with the others."""
    if not _pays_for_ratings(record):
        for table, name, least_mw, most_mw in _rated_flows(record):
            record.within(table, name, least_mw, most_mw, GAS_MW, "MW")


def _pays_for_ratings(record: Record) -> bool:
    costs = record.summary.get("costs")
    return isinstance(costs, dict) and bool(costs.get("pipe_limits"))


def beyond_ratings_mw(record: Record) -> Array:
    """The gas that passes the pipes' limits at a price, as [scenario, step]."""
    total_mw = np.zeros((len(record.scenarios.names), record.case.steps))
    if _pays_for_ratings(record):
        for table, name, least_mw, most_mw in _rated_flows(record):
            excess_mw = np.maximum(least_mw - record[table, name], record[table, name] - most_mw)
            total_mw += np.where(excess_mw > _UNCHARGED_MW, excess_mw, 0.0).sum(axis=1)
    return total_mw


def network_linepack_mwh(record: Record, linepack: Array) -> list[tuple[Array, Array, Array]]:
    """For each connected network, in each scenario: the linepack that it counts from, its first, and its last."""
    case = record.case
    network = network_of_node(case)[case.gas_nodes.index.get_indexer(case.pipes["from"])]
    given = case.pipes["reference_linepack_mwh"].to_numpy(float)
    states = np.where(np.isnan(given), linepack[:, :, 0], given), linepack[:, :, 0], linepack[:, :, -1]
    reference, first, last = ([mwh[:, network == k].sum(axis=1) for k in np.unique(network)] for mwh in states)
    return list(zip(reference, first, last, strict=True))


def least_linepack_mwh(record: Record) -> Array:
    """Each pipe's, with every node at its minimum pressure, and every joint at the lower of its pipe's two."""
    case, least = record.case, []
    for pipe in case.filled("pipes").rename(columns={"from": "start"}).itertuples():
        first, last = np.maximum(case.gas_nodes.loc[[pipe.start, pipe.to], "p_min_bar"], 0.01)
        joints = [min(first, last)] * int((case.pipe_joints["pipe"] == pipe.Index).sum())
        least.append(_segment_linepack_mwh(record, pipe, _PA * np.array([[first, *joints, last]])).sum())
    return np.array(least)
