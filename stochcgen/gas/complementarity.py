"""Conditions on a link's pressures that hold only while gas flows through it.

With an `excess` ≥ 0 by which the pressures may break the condition, that is flow · excess = 0. The NLP puts a penalty
on this product, here called the leak, and raises it until none is left (Leyffer, López-Calva and Nocedal, 2006). A low
penalty first lets gas find the links that are worth opening. One that leaks at the highest is held shut.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.gas.choices import Choices, Restriction
from stochcgen.gas.model import ExactRows, GasModel
from stochcgen.gas.network import SMOOTHING_BAR, TOLERANCE_MW, GasNetwork

_PENALTIES = (1e-2, 1.0, 1e2, 3e3)  # for an excess of one typical pressure, in costs of shedding
_SHUT_PENALTY = 10  # on gas that passes a link which is held shut, in penalties on the balances' slacks
_EXCESSES_IN_TYPICAL_BAR = 10
_NO_FLOW = 1e-5  # of the typical flow
_NO_EXCESS_BAR = 2 * SMOOTHING_BAR


def declare_excess(model: GasModel, name: str, flow: Array, sign: Array) -> Array:
    """The columns of the excess, in bar, for conditions that hold while `sign` times the `flow` is above 0."""
    net = model.network
    typical_excess_bar = net.typical_bar / _EXCESSES_IN_TYPICAL_BAR
    typical_leak = typical_excess_bar * net.typical_flow_mw
    excess = model.variables(f"{name}_excess_bar", len(flow), scale=typical_excess_bar)
    leak = model.variables(f"{name}_leak", len(flow), scale=typical_leak)
    model.exact[f"{name}_product"] = ExactRows(_leak_less_product, [leak, flow, excess], [sign], typical_leak)
    return excess


def _leak_less_product(leak: Any, mw: Any, excess_bar: Any, sign: Any) -> Any:
    return leak - sign * mw * excess_bar


def penalised(net: GasNetwork, name: str, choices: Choices, applies: Any = True) -> Restriction:
    """The bounds and the penalty for one run of Ipopt. Wherever no condition `applies`, there is no excess.

    A link is held shut by an excess so great that any flow through it costs more than the balances' slacks.
    """
    price = _PENALTIES[choices.leak_level] * net.shed_cost / net.typical_bar
    least_bar = np.where(choices.held_shut.get(name, False), _SHUT_PENALTY * net.slack_penalty / price, 0.0)
    most_bar = np.where(applies, least_bar + 2 * net.p_max_bar.max(), 0.0)
    return Restriction(
        bounds={
            f"{name}_excess_bar": (least_bar, most_bar),
            f"{name}_leak": (0, np.where(applies, np.inf, 0)),
            f"{name}_product": (np.where(applies, 0, -np.inf), np.inf),
        },
        prices={f"{name}_leak": price},
    )


def without_leaks(net: GasNetwork, name: str, choices: Choices, mw: Array, excess_bar: Array) -> Choices | None:
    """Stricter choices, if some flow `mw` passes where the pressures break its condition by `excess_bar`."""
    leaks = (mw > min(_NO_FLOW * net.typical_flow_mw, TOLERANCE_MW / 2)) & (excess_bar > _NO_EXCESS_BAR)
    if not leaks.any():
        return None
    if choices.leak_level < len(_PENALTIES) - 1:
        return replace(choices, leak_level=choices.leak_level + 1)
    return replace(choices, held_shut=choices.held_shut | {name: leaks | choices.held_shut.get(name, False)})
