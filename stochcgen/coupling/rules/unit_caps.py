"""The published rule: cap each unit at the output that its delivered gas allows."""

from collections.abc import Sequence

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.fuel import FuelCurves
from stochcgen.coupling.rules.caps import Cap, Feedback, UnitCap

_EXACT_ITERATIONS = 4


class UnitCaps:
    name = "unit-caps"

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> list[Cap]:
        case, fuel = feedback.case, FuelCurves(feedback.case)
        node = case.gas_nodes.index.get_indexer(case.units["gas_node"])
        by_place = {(cap.scenario, cap.unit, cap.step): cap for cap in caps if isinstance(cap, UnitCap)}
        overshoot = 1 + max(0, feedback.iteration - _EXACT_ITERATIONS) / 2  # ends a slow tail
        for scenario in feedback.shedding:
            delivery = feedback.delivery(scenario)
            cut_mw = overshoot * _give_way_mw(
                delivery.fuel_mw, delivery.shed_mw, delivery.scarcity, fuel.exact(feedback.floor_mw), node
            )
            allowed_mw = fuel.output_for(delivery.fuel_mw - cut_mw)
            for u, t in np.argwhere(cut_mw > 0).tolist():
                unit, nodes = case.units.index[u], (case.gas_nodes.index[node[u]],)
                by_place[scenario, unit, t + 1] = UnitCap(
                    scenario=scenario,
                    unit=unit,
                    step=t + 1,
                    mw=float(allowed_mw[u, t]),
                    nodes=nodes,
                    iteration=feedback.iteration,
                )
        return [*(cap for cap in caps if not isinstance(cap, UnitCap)), *by_place.values()]


def _give_way_mw(fuel_mw: Array, shed_mw: Array, node_scarcity: Array, floor_fuel_mw: Array, node: Array) -> Array:
    """The fuel that each unit gives up: what it was shed. What a held unit cannot give falls on the others near it."""
    spare = np.maximum(fuel_mw - floor_fuel_mw, 0)
    own = np.minimum(shed_mw, spare)
    scarcity = np.where(node[:, None] >= 0, node_scarcity[node], 0.0)
    owed = float((shed_mw - own).sum())
    able = (spare - own) * (scarcity > 0.01)
    if owed > 1e-6 and (relief := float((able * scarcity).sum())) > 0:
        return own + able * min(1.0, owed / relief)
    return own
