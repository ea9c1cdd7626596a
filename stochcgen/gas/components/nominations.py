"""Terminals that are nominated a day ahead: supply = nomination − curtailment + up − down.

The curtailment is the part of a nomination that lies above the terminal's limit in the scenario. It costs nothing.
A terminal may go down by more than `down_max_mw`, but the excess is a surplus: it counts in `below_min_mw`.
"""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import nomination_limits_mw
from stochcgen.gas.choices import Bounds, Conditions, Restriction
from stochcgen.gas.model import Component, GasModel
from stochcgen.gas.network import GasNetwork


def _declare(model: GasModel) -> None:
    net = model.network
    nominated = net.case.nominated
    if not nominated.any() or model.steady:
        return
    table = net.terminals[nominated]
    supply = model.index["terminals.mw"][nominated]
    nomination = model.index["offtake_mw"][-len(table) :]
    curtailed = model.variables("curtailed_mw", len(table))
    rows = model.rows(len(table), 0, 0, (supply, 1), (nomination, -1), (curtailed, 1))
    for direction, sign, upper in (("up", -1, column(table, "up_max_mw")), ("down", 1, np.inf)):
        change = model.variables(
            f"{direction}_mw",
            len(table),
            upper=upper,
            price=np.nan_to_num(column(table, f"{direction}_cost")),
            account="renomination",
        )
        model.add(rows, change, sign)

    down_max_mw = column(table, "down_max_mw")
    terms = (model.index["down_mw"], 1), (model.index["terminals.below_min_mw"][nominated], -1)
    model.rows(len(table), -np.inf, down_max_mw, *terms, used=np.isfinite(down_max_mw))


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """The curtailment is not linear in the nomination. Here it may be as much as any nomination could lose."""
    nominated = net.case.nominated
    if not nominated.any():
        return {}
    _, highest_nomination_mw = nomination_limits_mw(net.case)
    mean_limit_mw = net.supply_mw(profile_values)[nominated]
    highest_limit_mw = net.supply_mw(profile_values + spread)[nominated]
    with np.errstate(invalid="ignore"):  # a terminal without a limit gives ∞ − ∞
        most_mw = np.maximum(highest_nomination_mw, highest_limit_mw) - mean_limit_mw
    most_mw = np.maximum(np.nan_to_num(most_mw, posinf=np.inf), 0)
    if np.any(spread):
        most_mw = np.where(np.isinf(highest_nomination_mw), np.inf, most_mw)
    return {"curtailed_mw": (0, most_mw)}


def _restrict(model: GasModel, conditions: Conditions) -> Restriction:
    """The NLP is given the nominations, so it knows the curtailment exactly."""
    if "curtailed_mw" not in model.index:
        return Restriction()
    net = model.network
    nomination_mw = conditions.linking_mw[-net.case.nominated.sum() :]
    limit_mw = net.supply_mw(conditions.profile_values)[net.case.nominated]
    curtailed_mw = np.maximum(nomination_mw - limit_mw, 0)
    return Restriction(bounds={"curtailed_mw": (curtailed_mw, curtailed_mw)})


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    if not net.case.nominated.any():
        return {}
    rise_mw = np.zeros(values["terminals.mw"].shape)
    rise_mw[net.case.nominated] = values["up_mw"] - values["down_mw"]
    return {"terminals.up_mw": net.without_noise(rise_mw), "terminals.down_mw": net.without_noise(-rise_mw)}


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    nominated = net.case.nominated
    if not nominated.any():
        return {}
    return {"up_mw": columns["terminals.up_mw"][nominated], "down_mw": columns["terminals.down_mw"][nominated]}


NOMINATIONS = Component(_declare, bounds=_bounds, columns=_columns, restrict=_restrict, variables=_variables)
