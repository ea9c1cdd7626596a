"""Coupling none: the plan of a power system that takes gas for granted."""

from dataclasses import replace

import numpy as np

from stochcgen.case import quantities
from stochcgen.case.case import Case
from stochcgen.case.profiles import spot_price, terminal_price
from stochcgen.case.schema import FAILING_POWER, GAS_TABLES

_HUB = "any gas node"


def without_gas_limits(case: Case) -> Case:
    """One market sells any amount, and takes all that power to gas makes, at the spot price. Where there is none, the
    terminals' mean price stands for it.
    """
    has_spot_price = case.settings.gas.spot_price or case.terminals.empty
    price = spot_price(case) if has_spot_price else terminal_price(case).mean(axis=0)
    price_profile = "_" * max(map(len, ["", *case.profiles])) + "price"  # longer than any name of the user's
    market = {
        "gas_nodes": [{"name": _HUB, "p_min_bar": 1, "p_max_bar": 1, "initial_bar": 1}],
        "terminals": [{"name": _HUB, "node": _HUB, "max_mw": np.inf, "price": 1, "price_profile": price_profile}],
        "gas_loads": [{"name": _HUB, "node": _HUB, "mw": case.power_to_gas["p_max_mw"].sum()}],
    }
    is_gas_term = case.constraint_terms["quantity"].isin(quantities.GAS)
    unlimited = case.replace(
        **(dict.fromkeys(GAS_TABLES) | market),
        profiles=case.profiles.assign(**{price_profile: price}),
        units=case.units.assign(gas_node=case.units["gas_node"].where(case.units["gas_node"].isna(), _HUB)),
        power_to_gas=case.power_to_gas.assign(node=_HUB),
        outages=case.outages[case.outages["table"].isin(FAILING_POWER)],
        constraints=case.constraints.drop(case.constraint_terms["constraint"][is_gas_term]),
        constraint_terms=case.constraint_terms[~is_gas_term],
    )
    return replace(unlimited, warnings=())
