"""Turn caps into the MILP's arrays, lifting any that would make it infeasible."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.coupling.rules.caps import Cap, GroupCap, UnitCap
from stochcgen.errors import InputError
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem


class CapLimits:
    def __init__(self, system: PowerSystem, base: Instance, names: list[str], fixed_on: Array | None = None) -> None:
        self._system, self._base = system, base
        self._scenarios = {name: s for s, name in enumerate(names)}
        self._units = {name: u for u, name in enumerate(system.case.units.index)}
        self._floor_on, self.floor_mw = system.floor(fixed_on)

    def instance(self, caps: Sequence[Cap], last: Iterable[Arrays] = ()) -> Instance:
        """`last` holds the previous schedule's dispatches, which show by how much the chord under-reads fuel."""
        groups = [cap for cap in caps if isinstance(cap, GroupCap)]
        weights = np.zeros((len(groups), *self.floor_mw.shape))
        for k, cap in enumerate(groups):
            for (unit, step), weight in cap.weights.items():
                weights[(k, *self._place(unit, step, weight))] = weight
        least_chord, least = weighted_fuel_mwh(self._system, weights, self._floor_on[None], self.floor_mw[None])
        limit = np.fmax([cap.limit_mwh for cap in groups], np.maximum(least, least_chord)[0])
        allowance = np.zeros((len(self._base), len(groups)))
        for s, dispatch in enumerate(last if groups else ()):
            chord, exact = weighted_fuel_mwh(
                self._system, weights, dispatch["units.on"][None], dispatch["units.mw"][None]
            )
            allowance[s] = np.clip(exact - chord, 0, limit - least_chord)
        cap_mw = self._unit_caps([cap for cap in caps if isinstance(cap, UnitCap)])
        return replace(self._base, cap_mw=cap_mw, weights=weights, limit_mwh=limit, allowance_mwh=allowance)

    def _place(self, unit: str, step: int, value: float) -> tuple[int, int]:
        if unit not in self._units or not 1 <= step <= self._system.steps or not 0 <= value < math.inf:
            raise InputError(
                f"the cap rule gave {value!r} for unit {unit!r} in step {step!r}, which is not a valid cap"
            )
        return self._units[unit], step - 1

    def _unit_caps(self, caps: list[UnitCap]) -> Array:
        if not caps:
            return self._base.cap_mw
        nodes, p_min = self._base.nodes, self._system.fuel.p_min_mw
        at_node = np.full(self._base.cap_mw.shape, np.inf)
        for cap in caps:
            if cap.scenario not in self._scenarios:
                raise InputError(f"the cap rule named an unknown scenario, {cap.scenario!r}")
            u, t = self._place(cap.unit, cap.step, cap.mw)
            leader = nodes[self._scenarios[cap.scenario], t]
            at_node[leader, u, t] = min(at_node[leader, u, t], max(cap.mw, self.floor_mw[u, t]))
        cap_mw = at_node[nodes, :, np.arange(nodes.shape[1])].transpose(0, 2, 1)
        off = cap_mw < p_min
        off |= off.any(axis=0) & self._system.first_stage[:, None]  # a slow unit is off in all scenarios or none
        return np.where(off, 0.0, cap_mw)

    def excludes(self, instance: Instance, s: int, dispatch: Arrays) -> bool:
        """Whether the instance's caps forbid this dispatch of scenario s."""
        on, mw = dispatch["units.on"], dispatch["units.mw"]
        exact = weighted_fuel_mwh(self._system, instance.weights, on[None], mw[None])[1]
        return bool((mw > instance.cap_mw[s] + 1e-5).any() or (exact > instance.limit_mwh + 0.05).any())
