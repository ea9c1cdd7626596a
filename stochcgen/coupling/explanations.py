"""Say in words why the gas network cannot deliver a schedule."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.network import GasNetwork
from stochcgen.report.words import step_ranges

_PLACES_NAMED = 5


def slack_in_words(network: GasNetwork, scenario: str, slack_mw: Array) -> str:
    """`slack_mw` has a row for each node's balance, and then one for each of the user's constraints."""
    case = network.case
    row = int(np.abs(slack_mw).sum(axis=1).argmax())
    steps = step_ranges((np.flatnonzero(slack_mw[row]) + 1).tolist())
    opening = f"in scenario {scenario!r} the gas network"
    if row >= network.node_count:
        constraint = case.constraints.index[row - network.node_count]
        return f"{opening} cannot keep to constraint {constraint!r}, in step {steps}"

    point = row % network.points
    place = f"node {case.gas_nodes.index[point]!r}" if point < len(case.gas_nodes) else "a joint of a pipe"
    mwh = network.step_hours * np.abs(slack_mw).sum()
    if slack_mw[row].sum() > 0:
        fault, suspects = f"lacks {mwh:,.1f} MWh with all demand shed", "and the supply that could reach it"
    else:
        fault, suspects = f"cannot take {mwh:,.1f} MWh", "and the demand that could take this gas"
    return (
        f"{opening} {fault}, most of it at {place} in step {steps}: check the pressure limits, initial_bar, {suspects}"
    )


def shedding_in_words(network: GasNetwork, scenario: str, shed_mw: Array, floor_mw: Array) -> str:
    """`shed_mw` is the gas that each unit lacks, and `floor_mw` the output that it cannot go below."""
    units = network.case.units.index
    places = []
    for u, t in np.argwhere(shed_mw > 0):
        floor = f"cannot go below {floor_mw[u, t]:g} MW and " if floor_mw[u, t] else ""
        places.append(f"unit {units[u]!r} in step {t + 1} {floor}lacks {shed_mw[u, t]:.1f} MW of gas")
    if len(places) > _PLACES_NAMED:
        places[_PLACES_NAMED:] = [f"and {len(places) - _PLACES_NAMED} more"]
    return (
        "gas is shed by units that are held on by their initial state, a ramp, a minimum output or time, or a fixed "
        f"commitment. In scenario {scenario!r}: {'; '.join(places)}"
    )
