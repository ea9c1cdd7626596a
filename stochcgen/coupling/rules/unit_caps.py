"""The published rule: cap each unit at the output that its delivered gas allows."""

from collections.abc import Sequence

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.fuel import FuelCurves
from stochcgen.coupling.rules.caps import LEAST_SCARCITY, Cap, Delivery, Feedback, UnitCap

_EXACT_ITERATIONS = 4  # after these a unit gives up more than it was shed, which ends a slow tail
_ROUND_OFF_MW = 1e-6


class UnitCaps:
    name = "unit-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        case, fuel = feedback.case, FuelCurves(feedback.case)
        node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
        floor_fuel_mw = fuel.exact(feedback.floor_mw)
        overshoot = 1 + max(0, feedback.iteration - _EXACT_ITERATIONS) / 2

        group_caps = [cap for cap in caps if not isinstance(cap, UnitCap)]
        unit_caps = {(cap.scenario, cap.unit, cap.step): cap for cap in caps if isinstance(cap, UnitCap)}
        for scenario in feedback.shedding:
            delivery = feedback.delivery(scenario)
            given_up_mw = overshoot * _fuel_given_up_mw(delivery, floor_fuel_mw, node)
            allowed_mw = fuel.output_for(delivery.fuel_mw - given_up_mw)
            for u, t in np.argwhere(given_up_mw > 0).tolist():
                unit = case.units.index[u]
                unit_caps[scenario, unit, t + 1] = UnitCap(
                    scenario=scenario,
                    unit=unit,
                    step=t + 1,
                    mw=float(allowed_mw[u, t]),
                    nodes=(case.gas_nodes.index[node[u]],),
                    iteration=feedback.iteration,
                )
        return [*group_caps, *unit_caps.values()]


def _fuel_given_up_mw(delivery: Delivery, floor_fuel_mw: Array, node: Array) -> Array:
    """Each unit gives up what it was shed. What a unit at its floor cannot give falls on the others near it."""
    above_floor_mw = np.maximum(delivery.fuel_mw - floor_fuel_mw, 0)
    own_mw = np.minimum(delivery.shed_mw, above_floor_mw)
    owed_mw = float((delivery.shed_mw - own_mw).sum())

    scarcity = np.where(node[:, None] >= 0, delivery.scarcity[node], 0.0)
    spare_mw = (above_floor_mw - own_mw) * (scarcity > LEAST_SCARCITY)
    possible_relief_mw = float((spare_mw * scarcity).sum())
    if owed_mw <= _ROUND_OFF_MW or possible_relief_mw <= 0:
        return own_mw
    return own_mw + spare_mw * min(1.0, owed_mw / possible_relief_mw)
