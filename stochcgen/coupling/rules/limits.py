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

_ROUND_OFF_MW = 2e-5  # by which a stored dispatch may pass a cap that it obeyed
_ROUND_OFF_MWH = 1e-4


class CapLimits:
    def __init__(self, system: PowerSystem, names: Sequence[str] = (), fixed_on: Array | None = None) -> None:
        self._system = system
        self._forecast = forecast_of(system.case)
        self._scenarios = {name: s for s, name in enumerate(names)}
        self._units = {name: u for u, name in enumerate(system.case.units.index)}
        self._plants = {name: k for k, name in enumerate(system.case.power_to_gas.index)}
        self._floor_on, self.floor_mw = system.gas_floor(fixed_on)

    def capped(self, base: Instance, caps: Sequence[Cap]) -> Instance:
        on_groups = [cap for cap in caps if isinstance(cap, GroupCap)]
        on_plants = [cap for cap in caps if isinstance(cap, UnitCap) and cap.unit in self._plants]
        on_units = [cap for cap in caps if isinstance(cap, UnitCap) and cap.unit not in self._plants]
        instance = self._with_group_caps(base, on_groups)
        if on_plants:
            instance = replace(instance, draw_cap_mw=self._draw_caps_mw(base, on_plants))
        if on_units:
            instance = replace(instance, cap_mw=self._output_caps_mw(base, on_units))
        return instance

    def excludes(self, instance: Instance, s: int, dispatch: Arrays) -> bool:
        """Whether the instance's caps forbid this dispatch of scenario s."""
        system, asked_mw = self._system, gas_mw(dispatch)
        allowed_mw = system.fuel.exact(np.minimum(instance.cap_mw[s], system.fuel.p_max_mw))
        weighted_mwh = weighted_fuel_mwh(system, instance.weights, asked_mw)
        passes_unit_cap = (asked_mw > allowed_mw + _ROUND_OFF_MW).any()
        passes_group_cap = (weighted_mwh > instance.limit_mwh[s] + _ROUND_OFF_MWH).any()
        passes_plant_cap = (dispatch["power_to_gas.mw"] > instance.draw_cap_mw[s] + _ROUND_OFF_MW).any()
        return bool(passes_unit_cap or passes_group_cap or passes_plant_cap)

    def _with_group_caps(self, base: Instance, caps: list[GroupCap]) -> Instance:
        profiles, fuel = self._forecast.profiles, self._system.fuel
        weights = np.zeros((len(caps), *self.floor_mw.shape))
        shift_mwh = np.zeros((len(caps), *base.profile_values.shape[1:]))
        for k, cap in enumerate(caps):
            for (unit, step), weight in cap.weights.items():
                u, t = self._place(unit, step, weight)
                weights[k, u, t] = weight
            for (profile, step), mwh in cap.shift_mwh.items():
                if profile in profiles:  # any other follows the forecast here
                    shift_mwh[k, profiles.index(profile), step - 1] = mwh

        deviation = base.profile_values - self._forecast.profile_values
        limit_mwh = np.array([cap.limit_mwh for cap in caps]) + np.tensordot(deviation, shift_mwh, ((1, 2), (1, 2)))
        floor_fuel_mw = np.maximum(fuel.exact(self.floor_mw), fuel.chord(self._floor_on, self.floor_mw))
        floor_mwh = weighted_fuel_mwh(self._system, weights, floor_fuel_mw)
        return base.with_caps(weights, np.fmax(limit_mwh, floor_mwh))

    def _draw_caps_mw(self, base: Instance, caps: list[UnitCap]) -> Array:
        draw_mw = np.full(base.draw_cap_mw.shape, np.inf)
        for cap in caps:
            place = self._scenarios[cap.scenario], self._plants[cap.unit], cap.step - 1
            draw_mw[place] = min(draw_mw[place], cap.mw)
        return draw_mw

    def _output_caps_mw(self, base: Instance, caps: list[UnitCap]) -> Array:
        """A cap holds at its node of the scenario tree. One below a unit's minimum output keeps the unit off."""
        system, tree_nodes = self._system, base.nodes
        at_node_mw = np.full(base.cap_mw.shape, np.inf)
        for cap in caps:
            if cap.scenario not in self._scenarios:
                raise InputError(f"the cap rule named an unknown scenario, {cap.scenario!r}")
            u, t = self._place(cap.unit, cap.step, cap.mw)
            place = tree_nodes[self._scenarios[cap.scenario], t], u, t
            at_node_mw[place] = min(at_node_mw[place], max(cap.mw, self.floor_mw[u, t]))
        cap_mw = at_node_mw[tree_nodes, :, np.arange(system.steps)].transpose(0, 2, 1)

        is_off = cap_mw < system.fuel.p_min_mw + system.fuel.below_min_mw - 1e-9
        has_one_state = system.first_stage & ~system.dual_fuel  # it is off in all scenarios or in none
        is_off |= is_off.any(axis=0) & has_one_state[:, None]
        return np.where(is_off, 0.0, cap_mw)

    def _place(self, unit: str, step: int, value: float) -> tuple[int, int]:
        is_valid = unit in self._units and 1 <= step <= self._system.steps and 0 <= value < math.inf
        if not is_valid:
            raise InputError(
                f"the cap rule gave {value!r} for unit {unit!r} in step {step!r}, which is not a valid cap"
            )
        return self._units[unit], step - 1
