"""The pipe law and linepack, in SI units, segment by segment."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.verify.record import BAR, GAS_MW, Record

_PA = 1e5


def _chains(record: Record) -> Iterator[tuple[Any, Array, Array]]:
    """Each pipe; the pressures along it, with the initial state as the first step; and the flows at the same points."""
    case, nodes, bar = record.case, record.case.gas_nodes, record["gas_nodes", "bar"]
    owners = case.pipe_joints["pipe"].to_numpy()
    for row, pipe in enumerate(case.filled("pipes").rename(columns={"from": "start"}).itertuples()):
        joints, ends = np.flatnonzero(owners == pipe.Index), nodes.index.get_indexer([pipe.start, pipe.to])
        first, last = nodes["initial_bar"].to_numpy()[ends] ** 2
        initial = np.sqrt(np.linspace(first, last, len(joints) + 2))
        initial[1:-1] = pipe.initial_joint_bar or initial[1:-1]
        along = np.hstack([bar[:, ends[:1]], record["pipe_joints", "bar"][:, joints], bar[:, ends[1:]]])
        flows = [
            record["pipes", "in_mw"][:, [row]],
            record["pipe_joints", "mw"][:, joints],
            record["pipes", "out_mw"][:, [row]],
        ]
        first = np.broadcast_to(initial[:, None], (*along.shape[:2], 1))
        yield pipe, _PA * np.concatenate([first, along], axis=2), np.hstack(flows)


def _segment_linepack_mwh(record: Record, pipe: Any, pascals: Array) -> Array:
    gas = record.case.settings.gas
    volume = np.pi * (pipe.diameter_m / 2) ** 2 * pipe.length_km * 1000 / (pascals.shape[1] - 1)
    kilograms = volume * (pascals[:, :-1] + pascals[:, 1:]) / 2 / gas.sound_speed_m_per_s**2
    return kilograms * gas.heating_value_mj_per_kg / 3600


def linepack_mwh(record: Record) -> Array:
    """Each pipe's linepack from its pressures, with the initial state as the first column."""
    total = np.zeros((len(record.scenarios.names), len(record.case.pipes), record.case.steps + 1))
    for row, (pipe, pascals, _) in enumerate(_chains(record)):
        total[:, row] = _segment_linepack_mwh(record, pipe, pascals).sum(axis=1)
    return total


def check_pipes(record: Record) -> None:
    """A pipe's fault is that of its worst segment."""
    gas, nodes = record.case.settings.gas, record.case.gas_nodes
    drop_error, flow_error, outside = np.zeros((3, *record["pipes", "in_mw"].shape))
    for row, (pipe, pascals, flows) in enumerate(_chains(record)):
        sending, receiving = pascals[:, :-1, 1:], pascals[:, 1:, 1:]
        mass_flow = (flows[:, :-1] + flows[:, 1:]) / 2 / gas.heating_value_mj_per_kg
        length, area = pipe.length_km * 1000 / sending.shape[1], np.pi * pipe.diameter_m**2 / 4
        drop = pipe.friction * length * gas.sound_speed_m_per_s**2 / (pipe.diameter_m * area**2)
        error = sending - receiving - drop * mass_flow * np.abs(mass_flow) / np.maximum(sending + receiving, 1.0)
        drop_error[:, row] = np.abs(error).max(axis=1) / _PA
        packed = np.diff(_segment_linepack_mwh(record, pipe, pascals)) / record.hours
        flow_error[:, row] = np.abs(packed + np.diff(flows, axis=1)).max(axis=1)
        ends, joints = nodes.loc[[pipe.start, pipe.to]], pascals[:, 1:-1, 1:] / _PA
        beyond = np.maximum(ends["p_min_bar"].min() - joints, joints - ends["p_max_bar"].max())
        outside[:, row] = beyond.max(axis=1, initial=0)
    record.at_most("the pressure drop does not match the flow", "pipes", drop_error, BAR, "bar")
    record.at_most("linepack does not follow the flows", "pipes", flow_error, GAS_MW, "MW")
    record.at_most("a joint's pressure is beyond the limits of both ends", "pipes", outside, BAR, "bar")
    linepack = linepack_mwh(record)
    stated = record["pipes", "linepack_mwh"] - linepack[:, :, 1:]
    record.equal("linepack_mwh does not match the pressures", "pipes", stated, GAS_MW, "MWh")
    total = linepack.sum(axis=1, keepdims=True)
    lacking = gas.final_linepack_share * total[:, :, :1] - total[:, :, -1:]
    record.at_most("total linepack ends too low", "pipes", lacking, GAS_MW, "MWh", record.case.steps)
