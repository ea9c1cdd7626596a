"""Turn caps into the MILP's arrays, lifting any that would make it infeasible."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import InputError
from stochcgen.coupling.gas_tasks import gas_mw
from stochcgen.coupling.rules.caps import Cap, GroupCap, UnitCap
from stochcgen.power.milp.cap_rows import weighted_fuel_mwh
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import forecast_of


class CapLimits:
    def __init__(self, system: PowerSystem, names: Sequence[str] = (), fixed_on: Array | None = None) -> None:
        self._system, self._forecast = system, forecast_of(system.case)
        self._scenarios = {name: s for s, name in enumerate(names)}
        self._units = {name: u for u, name in enumerate(system.case.units.index)}
        self._floor_on, self.floor_mw = system.gas_floor(fixed_on)
        self._plants = {name: k for k, name in enumerate(system.case.power_to_gas.index)}

    def capped(self, base: Instance, caps: Sequence[Cap]) -> Instance:
        groups, fuel = [cap for cap in caps if isinstance(cap, GroupCap)], self._system.fuel
        weights = np.zeros((len(groups), *self.floor_mw.shape))
        per_share = np.zeros((len(groups), *base.profile_values.shape[1:]))
        for k, cap in enumerate(groups):
            for (unit, step), weight in cap.weights.items():
                weights[(k, *self._place(unit, step, weight))] = weight
            for (profile, step), mwh in cap.shift_mwh.items():
                if profile in self._forecast.profiles:  # any other follows the forecast here
                    per_share[k, self._forecast.profiles.index(profile), step - 1] = mwh
        least_mw = np.maximum(fuel.exact(self.floor_mw), fuel.chord(self._floor_on, self.floor_mw))
        limit = np.array([cap.limit_mwh for cap in groups]) + np.tensordot(
            base.profile_values - self._forecast.profile_values, per_share, ((1, 2), (1, 2))
        )
        instance = base.with_caps(weights, np.fmax(limit, weighted_fuel_mwh(self._system, weights, least_mw)))
        if plants := [cap for cap in caps if isinstance(cap, UnitCap) and cap.unit in self._plants]:
            draw_mw = np.full(base.draw_cap_mw.shape, np.inf)
            for one in plants:
                place = self._scenarios[one.scenario], self._plants[one.unit], one.step - 1
                draw_mw[place] = min(draw_mw[place], one.mw)
            instance = replace(instance, draw_cap_mw=draw_mw)
        units = [cap for cap in caps if isinstance(cap, UnitCap) and cap.unit not in self._plants]
        return replace(instance, cap_mw=self._unit_caps(base, units)) if units else instance

    def _place(self, unit: str, step: int, value: float) -> tuple[int, int]:
        if unit not in self._units or not 1 <= step <= self._system.steps or not 0 <= value < math.inf:
            raise InputError(
                f"the cap rule gave {value!r} for unit {unit!r} in step {step!r}, which is not a valid cap"
            )
        return self._units[unit], step - 1

    def _unit_caps(self, base: Instance, caps: list[UnitCap]) -> Array:
        nodes, fuel = base.nodes, self._system.fuel
        at_node = np.full(base.cap_mw.shape, np.inf)
        for cap in caps:
            if cap.scenario not in self._scenarios:
                raise InputError(f"the cap rule named an unknown scenario, {cap.scenario!r}")
            u, t = self._place(cap.unit, cap.step, cap.mw)
            leader = nodes[self._scenarios[cap.scenario], t]
            at_node[leader, u, t] = min(at_node[leader, u, t], max(cap.mw, self.floor_mw[u, t]))
        cap_mw = at_node[nodes, :, np.arange(nodes.shape[1])].transpose(0, 2, 1)
        off = cap_mw < fuel.p_min_mw + fuel.below_min_mw - 1e-9
        off |= (
            off.any(axis=0) & (self._system.first_stage & ~self._system.dual_fuel)[:, None]
        )  # off in all scenarios or none
        return np.where(off, 0.0, cap_mw)

    def excludes(self, instance: Instance, s: int, dispatch: Arrays) -> bool:
        """Whether the instance's caps forbid this dispatch of scenario s."""
        system, asked_mw = self._system, gas_mw(dispatch)
        allowed_mw = system.fuel.exact(np.minimum(instance.cap_mw[s], system.fuel.p_max_mw))
        return bool(
            (asked_mw > allowed_mw + 2e-5).any()
            or (weighted_fuel_mwh(system, instance.weights, asked_mw) > instance.limit_mwh[s] + 1e-4).any()
            or (dispatch["power_to_gas.mw"] > instance.draw_cap_mw[s] + 1e-5).any()
        )
