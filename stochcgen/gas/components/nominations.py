"""Terminals that are nominated a day ahead: supply = nomination − what its own limit takes away + up − down."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.case.profiles import nomination_limits_mw
from stochcgen.gas.model import Bounds, Component, GasModel
from stochcgen.gas.network import GasNetwork

_WAYS = {"up": -1, "down": 1}


def _declare(model: GasModel) -> None:
    net, chosen = model.network, model.network.case.nominated
    if not chosen.any() or model.steady:
        return
    table, nominated = net.terminals[chosen], model.index["offtake_mw"][-chosen.sum() :]
    taken = model.variables("taken_away_mw", len(table))
    rows = model.rows(len(table), 0, 0, (model.index["terminals.mw"][chosen], 1), (nominated, -1), (taken, 1))
    for way, sign in _WAYS.items():
        price, most_mw = np.nan_to_num(column(table, f"{way}_cost")), column(table, f"{way}_max_mw")
        model.add(rows, model.variables(f"{way}_mw", len(table), 0, most_mw, price=price, account="renomination"), sign)


def _bounds(net: GasNetwork, profile_values: Array, spread: Any) -> Bounds:
    """What is taken away is not linear in the nomination. Here it is as much as any nomination could lose."""
    if not (chosen := net.case.nominated).any():
        return {}
    highest = nomination_limits_mw(net.case)[1]
    mean, top = (net.supply_mw(values)[chosen] for values in (profile_values, profile_values + spread))
    with np.errstate(invalid="ignore"):  # of terminals without a limit
        mw = np.nan_to_num(np.maximum(highest, top) - mean, posinf=np.inf)
    return {"taken_away_mw": (0, np.where(np.isinf(highest) & np.any(spread), np.inf, np.maximum(mw, 0)))}


def _restrict(model: GasModel, choices: Arrays) -> tuple[Bounds, Arrays]:
    if "taken_away_mw" not in model.index:
        return {}, {}
    net, chosen = model.network, model.network.case.nominated
    mw = np.maximum(choices["linking_mw"][-chosen.sum() :] - net.supply_mw(choices["profile_values"])[chosen], 0)
    return {"taken_away_mw": (mw, mw)}, {}


def _columns(net: GasNetwork, values: Arrays) -> Arrays:
    if not (chosen := net.case.nominated).any():
        return {}
    change = np.zeros(values["terminals.mw"].shape)
    change[chosen] = values["up_mw"] - values["down_mw"]
    return {f"terminals.{way}_mw": net.without_noise(-sign * change) for way, sign in _WAYS.items()}


def _variables(net: GasNetwork, columns: Arrays) -> Arrays:
    chosen = net.case.nominated
    return {f"{way}_mw": columns[f"terminals.{way}_mw"][chosen] for way in _WAYS if chosen.any()}


NOMINATIONS = Component(_declare, _bounds, _columns, _restrict, variables=_variables)
