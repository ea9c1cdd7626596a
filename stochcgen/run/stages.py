"""Operate a scenario in stages: cut out any stretch of its steps as a case that starts from the state before it.

Steps count from 0 here. `past` holds the result columns of the steps so far, by "table.column", as [component, step].
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.case.durations import clock_hours
from stochcgen.case.own_rows import STEPS_BEYOND, OwnRows
from stochcgen.case.states import STATES, State, has_state, is_budget, state_after
from stochcgen.coupling.accounts import Accountant, Totals
from stochcgen.gas.components import COMPONENTS
from stochcgen.gas.components.pipe_outages import shut_ends_bar
from stochcgen.gas.components.ramps import allowed_change_mw
from stochcgen.gas.model import GasModel
from stochcgen.gas.network import GasNetwork
from stochcgen.power.model.system import PowerSystem
from stochcgen.run.carried import carried_constraints, carried_extension
from stochcgen.scenarios.paths import scenarios_of
from stochcgen.verify.simulation import CHECK, NetworkState, Simulation, Trajectory

_LONG_HELD_H = 1e6  # for an on/off state that has been held for ever


class Stages:
    """`case` has its initial pressures, and the one scenario that comes about."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._users_rows = OwnRows(case)

    def stretch(self, begin: int, end: int, past: Arrays, known_at: int | None = None) -> Case:
        """The steps from `begin` up to `end`, as a case that ends under the whole one's end conditions.

        With `known_at`, it lacks the failures that begin after that step.
        """
        case, past = self.case, self.with_running(past)
        outages = case.outages if known_at is None else self.outages_known_at(known_at)
        cut = replace(
            case,
            profiles=case.profiles.iloc[begin:end].set_axis(pd.Index(np.arange(1, end - begin + 1), name="step")),
            scenarios=_scenario_rows(case.scenarios, begin, end),
            outages=_outage_rows(outages, begin, end),
            constraints=carried_constraints(case, self._users_rows, begin, past),
            added=carried_extension(case, self._users_rows, begin, end, past),
            times=case.times[begin:end],
            warnings=(),
            _actuals=None,
        )
        if begin == 0:
            return cut
        before = steps_of(past, 0, begin)
        tables = {
            "units": _units_after(case, before),
            "gas_nodes": _gas_nodes_after(case, before),
            "pipes": self._pipes_after(before),
        }
        for state in STATES:
            if has_state(case, state).any():
                table = tables.get(state.table, getattr(case, state.table))
                tables[state.table] = _with_state(case, table, state, before)
        for table, lapses in self._ramp_lapses.items():
            if table in tables:
                tables[table]["initial_mw"] = tables[table]["initial_mw"].mask(lapses[:, begin])
        return replace(cut, **tables)

    def _pipes_after(self, past: Arrays) -> pd.DataFrame:
        case = self.case
        if case.pipes.empty:
            return case.pipes
        joint_bar = pd.Series(past["pipe_joints.bar"][:, -1], case.pipe_joints["pipe"])
        end_bar = shut_ends_bar(self._network, past["gas_nodes.bar"], self._profile_values)
        # A later stretch's end condition goes on counting from the linepack that the whole case counts from.
        given_mwh = case.pipes["reference_linepack_mwh"]
        return case.pipes.assign(
            initial_joint_bar=joint_bar.groupby(level=0).agg(tuple),
            initial_shut_bar=pd.Series(end_bar, case.pipes.index, object),
            reference_linepack_mwh=given_mwh.where(given_mwh.notna(), self._network.initial_pipe_mwh[:, 0]),
        )

    @cached_property
    def _network(self) -> GasNetwork:
        return GasNetwork(self.case)

    @cached_property
    def _profile_values(self) -> Array:
        return _profile_values(self.case)

    @cached_property
    def _ramp_lapses(self) -> Arrays:
        """Where the gas sources' ramps do not bind. A stretch cannot see that a limit falls in its first step."""
        case = self.case
        if case.terminals["ramp_mw_per_h"].isna().all() and case.gas_storage["ramp_mw_per_h"].isna().all():
            return {}
        lapses = np.isinf(allowed_change_mw(self._network, self._profile_values))
        return dict(zip(("terminals", "gas_storage"), np.split(lapses, [len(case.terminals)]), strict=True))

    def open_ended(self, stretch: Case, end: int) -> Case:
        """A stretch that stops at `end`, without the end conditions if those lie later. A budget may then be spent."""
        if end == self.case.steps:
            return stretch
        steps_beyond = is_budget(stretch) * (self.case.steps - end)
        return replace(without_ends(stretch), constraints=stretch.constraints.assign(**{STEPS_BEYOND: steps_beyond}))

    def outages_known_at(self, step: int) -> pd.DataFrame:
        """Those that have begun by this step, each with its whole length."""
        return self.case.outages[self.case.outages["from_step"] <= step + 1]

    def failure_steps(self, begin: int, end: int) -> list[int]:
        """The steps after `begin`, and before `end`, in which something fails."""
        return sorted({int(step) for step in self.case.outages["from_step"] - 1 if begin < step < end})

    def with_running(self, past: Arrays) -> Arrays:
        """With the units that were on and had not failed, which is what users' constraints count."""
        if not (past and self._users_rows):
            return past
        on = past["units.on"]
        return past | {"units.running": on * self._able[:, : on.shape[1]]}

    @cached_property
    def _able(self) -> Array:
        return PowerSystem(self.case, "perfect").able(self._profile_values)

    def simulated(self, past: Arrays, begin: int, end: int, state: NetworkState | None) -> Trajectory:
        """The gas network's simulation of these steps, from the `state` that the steps before them left."""
        case = replace(self.stretch(begin, end, past), gas_nodes=self.case.gas_nodes, pipes=self.case.pipes)
        return Simulation(case, CHECK).run(steps_of(past, begin, end), _profile_values(case), state)

    def totals(self, past: Arrays, edges: Sequence[int], unfuelled_is_lost: bool | None = None) -> list[Totals]:
        """Those of the steps between each two edges. A missed end condition counts in the case's last steps."""
        whole = self.stretch(0, edges[-1], past)
        of_whole, whole_profile_values = _accountant(whole), _profile_values(whole)
        # Reserve can depend on a stop in the next step, which a stretch does not see. So it is taken from the whole.
        true_shortfall_mw = of_whole.reserve_shortfall_mw(past, whole_profile_values)
        cost_per_mw = whole.settings.power.reserve_shortfall_cost * whole.settings.step_hours
        found = []
        for begin, end in pairwise(edges):
            case, columns = self.stretch(begin, end, past), steps_of(past, begin, end)
            accountant, profile_values = _accountant(case), _profile_values(case)
            totals = accountant.totals(columns, profile_values, unfuelled_is_lost)
            unseen_mw = true_shortfall_mw[begin:end] - accountant.reserve_shortfall_mw(columns, profile_values)
            totals.costs["reserve_shortfall"] += cost_per_mw * unseen_mw.sum()
            totals.costs["end_shortfall"] = totals.figures["end_shortfall_mwh"] = 0.0
            found.append(totals)
        if edges[-1] == self.case.steps:
            at_end = of_whole.totals(past, whole_profile_values, unfuelled_is_lost)
            found[-1].costs["end_shortfall"] = at_end.costs["end_shortfall"]
            found[-1].figures["end_shortfall_mwh"] = at_end.figures["end_shortfall_mwh"]
        return found


def steps_of(past: Arrays, begin: int, end: int) -> Arrays:
    return {name: values[:, begin:end] for name, values in past.items()}


def joined(past: Arrays, later: Arrays) -> Arrays:
    """The result columns of some steps, followed by those of the next."""
    if not past:
        return later
    return {name: np.hstack([past[name], values]) for name, values in later.items()}


def without_ends(case: Case) -> Case:
    """No store has a target, and linepack may end at any level without charge."""
    gas = case.settings.gas.model_copy(update={"final_linepack_share": 0.0})
    tables = {state.table: getattr(case, state.table).assign(**{state.target: 0.0}) for state in STATES if state.target}
    tables["pipes"] = case.pipes.assign(reference_linepack_mwh=0.0)
    return replace(case, settings=case.settings.model_copy(update={"gas": gas}), **tables)


def _profile_values(case: Case) -> Array:
    return np.asarray(scenarios_of(case).profile_values[0])


def _accountant(case: Case) -> Accountant:
    gas = GasModel(GasNetwork(case), COMPONENTS) if case.has_gas else None
    return Accountant(PowerSystem(case, "perfect"), gas)


def _scenario_rows(scenarios: pd.DataFrame, begin: int, end: int) -> pd.DataFrame:
    rows = scenarios[scenarios["step"].between(begin + 1, end)].reset_index(drop=True)
    return rows.assign(step=rows["step"] - begin)


def _outage_rows(outages: pd.DataFrame, begin: int, end: int) -> pd.DataFrame:
    rows = outages[(outages["to_step"] > begin) & (outages["from_step"] <= end)]
    first_steps = rows["from_step"].clip(lower=begin + 1)
    last_steps = rows["to_step"].clip(upper=end)
    return rows.assign(from_step=first_steps - begin, to_step=last_steps - begin)


def _units_after(case: Case, past: Arrays) -> pd.DataFrame:
    """With each unit's state, its hours in that state, and its output."""
    units, step_hours = case.filled("units"), case.settings.step_hours
    on = past["units.on"]
    sign = np.where(on[:, -1], 1, -1)
    steps_held = np.cumprod(on[:, ::-1] == on[:, -1:], axis=1).sum(axis=1)
    hours_before_step_1 = np.maximum(np.nan_to_num(sign * units["initial_h"].map(clock_hours), nan=_LONG_HELD_H), 0)
    never_changed = steps_held == on.shape[1]
    hours_held = steps_held * clock_hours(step_hours) + never_changed * hours_before_step_1
    return case.units.assign(
        initial_h=np.where(units["committable"], sign * hours_held, _LONG_HELD_H),
        initial_mw=on[:, -1] * np.minimum(past["units.mw"][:, -1], units["p_max_mw"]),
    )


def _with_state(case: Case, table: pd.DataFrame, state: State, past: Arrays) -> pd.DataFrame:
    """A target is written out, as a blank one would follow the new initial level."""
    table = table.assign(**{state.column: state_after(case, state, past)})
    if state.target:
        table[state.target] = case.filled(state.table)[state.target]
    return table


def _gas_nodes_after(case: Case, past: Arrays) -> pd.DataFrame:
    nodes = case.gas_nodes
    return nodes.assign(initial_bar=np.clip(past["gas_nodes.bar"][:, -1], nodes["p_min_bar"], nodes["p_max_bar"]))
