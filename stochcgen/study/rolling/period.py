"""A long case cut into stretches, each of which starts from the state that the steps before it left."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.base.errors import Problem
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.profiles import drawable_profiles
from stochcgen.coupling.accounts import Accountant
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.power.model.fleet import fleet_of
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.failures import with_failures
from stochcgen.scenarios.paths import Scenarios, forecast_of, scenario_tables, scenarios_of
from stochcgen.study.rolling.carried import carried_constraints, carried_extension
from stochcgen.verify.simulation import CHECK, NetworkState, Simulation, Trajectory

ACTUAL = "actual"
_LONG_H = 1e6  # for a state that has been held for ever
_STORES = {"pumped_storage": ("energy_mwh", "energy_max_mwh"), "gas_storage": ("level_mwh", "capacity_mwh")}


class Period:
    """`case` has its initial pressures, and the one scenario that came about. `drawn` are the planner's profiles.
    Its outages are drawn with the `seed`.

    Steps count from 0, and `past` holds the result columns of the steps kept so far, as [component, step].
    """

    def __init__(self, case: Case, drawn: list[str], seed: int = 0) -> None:
        given = case.actuals if case.actuals is not None else pd.DataFrame()
        lacking = [name for name in drawable_profiles(case) if name in drawn and name not in given]
        self.warnings = [
            Problem("is absent, so it follows the forecast", "actuals.csv", column=name) for name in lacking
        ]
        self.profiles = [name for name in drawable_profiles(case) if name in drawn or name in given]
        self.forecast = forecast_of(case, self.profiles).profile_values[0]
        self.actual = np.array([given.get(name, case.profiles[name]) for name in self.profiles]).reshape(
            self.forecast.shape
        )
        came = Scenarios([ACTUAL], np.ones(1), self.profiles, self.actual[None])
        came = with_failures(case, came, np.ones(case.steps, dtype=int), np.random.default_rng([seed, 2**32]))
        self.shares, self._failing = came.profile_values[0, len(self.profiles) :], came.profiles[len(self.profiles) :]
        self.case = replace(case, **self._path(0, case.steps))
        self._units, self.own = fleet_of(case), OwnRows(case)

    def _path(self, begin: int, end: int) -> dict[str, Any]:
        values = np.vstack([self.actual, self.shares])[None, :, begin:end]
        return scenario_tables(Scenarios([ACTUAL], np.ones(1), self.profiles + self._failing, values))

    def window_end(self, kept_end: int, end: int) -> int:
        """A window reaches on to any outage that the kept steps must already make way for."""
        for unit in self._units:
            falls = np.flatnonzero(np.diff(unit.available_mw) < 0) + 1
            notice = unit.up_steps + np.ceil(unit.p_max_mw / max(unit.ramp_down_mw, 1e-9))
            if unit.committable or unit.ramp_down_mw < unit.p_max_mw:
                end = max([end, *(falls[(falls >= end) & (falls < kept_end + notice)] + 1).tolist()])
        return end

    def stretch(self, begin: int, end: int, past: Arrays) -> Case:
        """These steps as a case of the actual scenario, which ends under the period's own end conditions."""
        case, steps = self.case, pd.Index(np.arange(1, end - begin + 1), name="step")
        tables = {
            "profiles": case.profiles.iloc[begin:end].set_axis(steps),
            **self._path(begin, end),
        }
        past = self.with_running(past) if past and self.own else past
        tables["constraints"] = carried_constraints(case, self.own, begin, past)
        cut = replace(
            case, **tables, warnings=(), _actuals=None, added=carried_extension(case, self.own, begin, end, past)
        )
        return self._resumed(cut, {name: values[:, :begin] for name, values in past.items()}) if begin else cut

    def _resumed(self, case: Case, past: Arrays) -> Case:
        def last(name: str) -> Array:
            return past[name][:, -1]

        units, on = case.filled("units"), past["units.on"]
        held = np.cumprod(on[:, ::-1] == on[:, -1:], axis=1).sum(axis=1)
        sign = np.where(last("units.on"), 1, -1)
        before = np.maximum(np.nan_to_num(sign * units["initial_h"].map(clock_hours), nan=_LONG_H), 0)
        hours = held * clock_hours(case.settings.step_hours) + (held == on.shape[1]) * before
        mw = last("units.on") * np.minimum(last("units.mw"), units["p_max_mw"])
        tank_mwh = units["backup_fuel_mwh"] - case.settings.step_hours * past["units.backup_fuel_mw"].sum(axis=1)
        state = {"initial_h": np.where(units["committable"], sign * hours, _LONG_H), "initial_mw": mw}
        tables = {"units": case.units.assign(**state, backup_fuel_mwh=tank_mwh.clip(lower=0).replace(np.inf, np.nan))}
        for table, (level, size) in _STORES.items():
            stores = case.filled(table)
            initial = np.clip(last(f"{table}.{level}"), 0, stores[size])
            tables[table] = getattr(case, table).assign(initial_mwh=initial, final_mwh=stores["final_mwh"])
        nodes, joints = case.gas_nodes, pd.Series(last("pipe_joints.bar"), case.pipe_joints["pipe"])
        tables["gas_nodes"] = nodes.assign(
            initial_bar=np.clip(last("gas_nodes.bar"), nodes["p_min_bar"], nodes["p_max_bar"])
        )
        tables["pipes"] = case.pipes.assign(initial_joint_bar=joints.groupby(level=0).agg(tuple))
        if len(case.pipes):
            given_mwh = case.pipes["reference_linepack_mwh"]
            at_the_start_mwh = GasNetwork(case).initial_pipe_mwh[:, 0]
            tables["pipes"]["reference_linepack_mwh"] = given_mwh.where(given_mwh.notna(), at_the_start_mwh)
        return replace(case, **tables)

    def with_running(self, past: Arrays) -> Arrays:
        """With the units that were on and had not failed, which is what users' constraints count."""
        able = PowerSystem(self.case, "perfect").able(scenarios_of(self.case).profile_values[0])
        return past | {"units.running": past["units.on"] * able[:, : past["units.on"].shape[1]]}

    def simulated(self, past: Arrays, begin: int, end: int, state: NetworkState | None) -> Trajectory:
        """The gas network's simulation of these steps, from the `state` that the steps before them left."""
        case = replace(self.stretch(begin, end, past), gas_nodes=self.case.gas_nodes, pipes=self.case.pipes)
        columns = {name: values[:, begin:end] for name, values in past.items()}
        return Simulation(case, CHECK).run(columns, scenarios_of(case).profile_values[0], state)

    def totals(self, past: Arrays, edges: Sequence[int], lost: bool | None = None) -> list[dict[str, float]]:
        """The cost and energy totals between each two edges. `lost` is as the accountant takes it."""
        settings, rows = self.case.settings, []
        # Reserve can depend on a stop in the next step, which a stretch does not see.
        whole = self.stretch(0, edges[-1], past)
        shortfall_mw = _accountant(whole).reserve_shortfall_mw(past, scenarios_of(whole).profile_values[0])
        for begin, end in pairwise(edges):
            case, arrays = self.stretch(begin, end, past), {name: values[:, begin:end] for name, values in past.items()}
            accountant = _accountant(case)
            totals = accountant.totals(arrays, values := scenarios_of(case).profile_values[0], lost)
            short_mw = shortfall_mw[begin:end].sum() - accountant.reserve_shortfall_mw(arrays, values).sum()
            for name in ("cost", "reserve_shortfall"):
                totals[name] += settings.power.reserve_shortfall_cost * settings.step_hours * short_mw
            rows.append({name: float(value) for name, value in ({"realised_cost": totals["cost"]} | totals).items()})
        return rows


def _accountant(case: Case) -> Accountant:
    gas = GasModel(GasNetwork(case), COMPONENTS) if case.has_gas else None
    return Accountant(PowerSystem(case, "perfect"), gas)
