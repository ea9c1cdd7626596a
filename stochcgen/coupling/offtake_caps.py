"""Offtake caps: bounds on the MILP's linking variables, set to what the gas network has been seen to deliver.

Cuts alone can close in on the edge of a shortage for ever. A cap is safe at once, but blunt, as it cannot trade
one node or step against another. Caps are no part of any bound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.profiles import most_draw_mw
from stochcgen.coupling import tuning
from stochcgen.gas.network import GasNetwork
from stochcgen.gas.request import Request
from stochcgen.power.model.instance import Instance


class OfftakeCaps(NamedTuple):
    """For one scenario, as [linking variable, step]: the most that may be drawn, and the most that may be fed in."""

    draw_mw: Array
    feed_mw: Array


def no_caps(network: GasNetwork, request: Request) -> OfftakeCaps:
    shape = len(network.plant_nodes) + len(request.linking_mw), network.steps
    return OfftakeCaps(np.full(shape, np.inf), np.full(shape, np.inf))


def compressor_power_caps(network: GasNetwork, request: Request, answer: Arrays) -> OfftakeCaps:
    """The caps that give each electric compressor the power that it took, which counts as a negative draw."""
    caps = no_caps(network, request)
    if "driven_mw" in answer:
        drives = len(network.plant_nodes) + np.arange(len(answer["driven_mw"]))
        caps.draw_mw[drives] = -np.clip(answer["driven_mw"], 0, most_draw_mw(network.case))
    return caps


def delivery_caps(network: GasNetwork, request: Request, answer: Arrays, back_off: float) -> OfftakeCaps:
    """Cap each node that is short at what it was delivered, less the share `back_off` of what it was shed.

    No cap lies below the gas that running units cannot do without, as far as that was delivered. The electric
    compressors' caps are among these too.
    """
    caps = compressor_power_caps(network, request, answer)
    plants = slice(len(network.plant_nodes))

    shed_mw = answer["shed_mw"]
    delivered_mw = np.maximum(request.mw - shed_mw, 0)
    allowed_mw = np.maximum(delivered_mw - back_off * shed_mw, np.minimum(request.firm_mw, delivered_mw))
    is_short = (answer["scarcity"] > tuning.SCARCE) | (shed_mw > 0)
    caps.draw_mw[plants] = np.where(is_short, allowed_mw - request.fed_mw, np.inf)[network.plant_nodes]

    refused_mw = answer["refused_mw"]
    accepted_mw = np.maximum(request.fed_mw - (1 + back_off) * refused_mw, 0)  # from power-to-gas plants
    caps.feed_mw[plants] = np.where(refused_mw > 0, accepted_mw - request.mw, np.inf)[network.plant_nodes]
    return caps


def capped(instance: Instance, caps: Sequence[OfftakeCaps]) -> Instance:
    """With these caps too, one for each scenario."""
    draw_mw = np.array([scenario.draw_mw for scenario in caps])
    feed_mw = np.array([scenario.feed_mw for scenario in caps])
    return instance.with_offtake_caps(draw_mw, feed_mw)
