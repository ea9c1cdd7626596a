"""Operate one scenario's gas plan in the simulator, under the controls of a real network.

Withdrawals and supplies are constant within a step. A compressor or a valve moves evenly to its planned ratio, and is
shut if it is to carry no gas. It eases off rather than exceed its outlet's maximum pressure. A terminal or a store
holds gas back at that maximum, and gives it as soon as its own limits allow.

Links also ease off at their own limits on flow and pressure. A pipe that is out is shut at both ends, and a compressor
that fails loses its lift at once.

A node without pipes holds no gas, and one whose two limits are the same can be given no margin. So the links and
sources at such a node also keep it from falling below its minimum, as far as they can.
"""

import math
from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.graphs import components
from stochcgen.case.outages import Shares
from stochcgen.case.schema import FAILING_GAS
from stochcgen.verify.controls import Controls
from stochcgen.verify.transient import Bdf2, Mesh, Pipe, Simulator

ATMOSPHERE_BAR = 1.01325
_SHUT_MW = 0.05  # a smaller planned flow is the optimiser's round-off
_WIDE_OPEN = 0.998  # the ratio from which a two-way valve passes gas in either direction
_PIPE_CELLS, _STUB_KM = 3, 2.0  # a pipe has at least so many cells, unless they would be shorter than this
_LONGEST_STEP_H = 3  # a longer step gets no more moves, as its pipes have time to settle
_EARLY = 1 / 3  # of a step: the fine grid's first instant


class Resolution(NamedTuple):
    """A cell's mean length, the least count of cells in the whole network, and the moves in an hour.

    The moves are a multiple of 3, so that one ends at the fine grid's early instant.
    """

    cell_km: float
    least_cells: int
    moves_an_hour: int


CHECK = Resolution(20.0, 150, 6)  # for every gas solve of a run. Fewer cells than that would save no time
REPLAY = Resolution(5.0, 300, 18)


def tolerance_bar(limit_bar: Array) -> Array:
    """By how much a simulation may break a limit: 0.3 bar, or 1% of its gauge pressure if that is less."""
    return np.clip(0.01 * (limit_bar - ATMOSPHERE_BAR), 1e-4, 0.3)


class NetworkState(NamedTuple):
    """The pressure at every point of a mesh, the gas that each source has held back, and the pipes that are shut."""

    bar: Array
    held_back_mwh: Array
    is_shut: Array

    @property
    def total_held_back_mwh(self) -> float:
        return float(np.maximum(self.held_back_mwh, 0).sum())


class Trajectory(NamedTuple):
    """`bar` is [node, step, move], at the end of each move.

    `min_bar`, as [node, step], is the node's own minimum, or the `inlet_min_bar` of a link that cannot ease off there.
    """

    bar: Array
    min_bar: Array
    final: NetworkState


class _Plan(NamedTuple):
    """One scenario's plan, as [component, step], with flows in kg/s. `fed` is for each node."""

    bar: Array
    early_bar: Array | None
    top_ratio: Array
    pipe_is_out: Array
    fed: Array
    link_flow: Array
    source_flow: Array
    source_limit: Array


class Simulation:
    """A case's network at one resolution. It keeps nothing from one run to the next."""

    def __init__(self, case: Case, resolution: Resolution) -> None:
        self._case, self._hours = case, case.settings.step_hours
        self._mj_per_kg = case.settings.gas.heating_value_mj_per_kg
        self._moves = resolution.moves_an_hour * min(math.ceil(self._hours), _LONGEST_STEP_H)

        self.limits_bar = case.gas_nodes[["p_min_bar", "p_max_bar"]].to_numpy(float).T
        self._precision_bar = float(tolerance_bar(self.limits_bar[1]).min()) / 30
        self._pipe_ends = self._ends("pipes")
        self._link_ends = np.hstack([self._ends("compressors"), self._ends("valves")])
        self._source_nodes = np.append(self._nodes("terminals", "node"), self._nodes("gas_storage", "node"))
        self._control_ends = np.hstack([self._link_ends, [self._source_nodes] * 2])
        self._pipes = self._described_pipes(resolution)
        self._first_mesh = self._new_mesh(case.filled("pipes")["initial_shut_bar"].map(len).to_numpy(bool))

        self._pinned = np.diff(self.limits_bar, axis=0)[0] <= tolerance_bar(self.limits_bar[0])
        self._compressors, self._terminals = case.filled("compressors"), case.filled("terminals")
        valves = case.filled("valves")
        self._two_way = np.append(np.zeros(len(case.compressors), bool), ~valves["one_way"].astype(bool))
        self._inlet_min_bar = np.append(self._compressors["inlet_min_bar"], valves["inlet_min_bar"]).astype(float)
        self._outlet_max_bar = np.append(self._compressors["outlet_max_bar"], valves["outlet_max_bar"]).astype(float)
        self._most_link_flow = np.append(self._compressors["max_mw"], valves["max_mw"]).astype(float) / self._mj_per_kg
        self._profiles = profiles.uncertain_profiles(case)
        self._shares = {name: Shares(case, name, self._profiles) for name in FAILING_GAS}

    def _new_mesh(self, is_shut: Array) -> Mesh:
        initial_bar = self._case.gas_nodes["initial_bar"].to_numpy()
        return Mesh(initial_bar, self._pipes, is_shut, self._case.sound_speed_m_per_s, self._control_ends)

    def _mesh(self, is_shut: Array) -> Mesh:
        return self._first_mesh if np.array_equal(is_shut, self._first_mesh.is_shut) else self._new_mesh(is_shut)

    def _nodes(self, table: str, link: str) -> Array:
        return np.asarray(self._case.gas_nodes.index.get_indexer(getattr(self._case, table)[link]))

    def _ends(self, table: str) -> Array:
        return np.array([self._nodes(table, "from"), self._nodes(table, "to")])

    def _described_pipes(self, resolution: Resolution) -> list[Pipe]:
        nodes = self._case.gas_nodes
        initial_bar, height_m = nodes["initial_bar"].to_numpy(), nodes["height_m"].fillna(0).to_numpy()
        cell_km = min(resolution.cell_km, self._case.pipes["length_km"].sum() / resolution.least_cells)
        pipes = []
        for (start, end), row in zip(self._pipe_ends.T, self._case.filled("pipes").itertuples(), strict=True):
            start_bar, end_bar = row.initial_shut_bar or (initial_bar[start], initial_bar[end])
            along = np.array([start_bar, *row.initial_joint_bar, end_bar])
            cells = min(max(math.ceil(row.length_km / cell_km), _PIPE_CELLS), math.ceil(row.length_km / _STUB_KM))
            rise_m = height_m[end] - height_m[start]
            most_flow = row.max_mw / self._mj_per_kg
            flow_limits = (0.0 if row.one_way else -most_flow, most_flow)
            length_m = 1000 * row.length_km
            pipes.append(Pipe(start, end, length_m, row.diameter_m, row.friction, rise_m, along, cells, flow_limits))
        return pipes

    def run(self, columns: Arrays, profile_values: Array, state: NetworkState | None = None) -> Trajectory:
        """For one scenario's result columns. Without a `state`, it begins from the case's initial pressures."""
        nodes, links = len(self._pinned), self._link_ends.shape[1]
        plan = self._plan(columns, profile_values)
        first_mesh = self._first_mesh
        state = state or NetworkState(first_mesh.initial_bar, np.zeros(len(self._source_nodes)), first_mesh.is_shut)
        simulator = Simulator(self._mesh(state.is_shut), state.bar, self._precision_bar)
        held_back_kg = Bdf2(state.held_back_mwh * 3600 / self._mj_per_kg)
        seconds = 3600 * self._hours / self._moves
        path = np.empty((*plan.bar.shape, self._moves))
        min_bar = np.empty(plan.bar.shape)

        for t in range(plan.bar.shape[1]):
            simulator = self._with_pipes_shut(simulator, plan.pipe_is_out[:, t])
            has_pipes = simulator.mesh.has_pipes[:nodes]
            fed = np.zeros(len(simulator.bar.value))
            fed[:nodes] = plan.fed[:, t]

            # Where no open link leads to a pipe, nothing is stored, and the plan's pressures are exact.
            is_open = np.abs(plan.link_flow[:, t]) * self._mj_per_kg > _SHUT_MW
            cut_off = self._cut_off(is_open, has_pipes)
            simulator.bar.value = simulator.bar.value.copy()
            simulator.bar.value[cut_off] = plan.bar[cut_off, t]
            simulator.bar.restart()
            held_back_kg.restart()

            controls = self._controls(plan, t, is_open, cut_off, has_pipes)
            min_bar[:, t] = self._keep_to_link_limits(controls, is_open, has_pipes)
            ratios = self._ratios(plan, t, simulator.bar.value, controls)
            planned = plan.source_flow[:, t]
            limit = np.where(np.isin(self._source_nodes, cut_off), planned, plan.source_limit[:, t])
            least_offered = np.minimum(planned, np.maximum(-plan.fed[self._source_nodes, t], 0))  # its own node's draw
            source_gain = controls.gain[links:].copy()
            for move in range(self._moves):
                catching_up = held_back_kg.base * held_back_kg.rate / seconds
                offered = np.clip(planned + catching_up, least_offered, limit)
                controls.planned[links:] = offered
                controls.gain[links:] = np.maximum(source_gain, (source_gain > 0) * offered / self._precision_bar)
                controls.most[links:] = np.where(self._pinned[self._source_nodes], limit, offered)
                controls.ratio[:links] = ratios[move]
                given = simulator.advance(seconds, fed, controls)[links:]
                held_back_kg.accept(held_back_kg.base + (planned - given) * seconds / held_back_kg.rate)
                path[:, t, move] = simulator.bar.value[:nodes]
            path[cut_off, t] = plan.bar[cut_off, t, None]
        final = NetworkState(simulator.bar.value, held_back_kg.value * self._mj_per_kg / 3600, simulator.mesh.is_shut)
        return Trajectory(np.maximum(path, 0), min_bar, final)

    def _with_pipes_shut(self, simulator: Simulator, is_shut: Array) -> Simulator:
        if np.array_equal(is_shut, simulator.mesh.is_shut):
            return simulator
        bar = simulator.mesh.with_other_pipes_shut(simulator.bar.value, is_shut)
        return Simulator(self._mesh(is_shut), bar, self._precision_bar)

    def _plan(self, columns: Arrays, profile_values: Array) -> _Plan:
        link_mw = np.vstack([columns["compressors.mw"], columns["valves.mw"]])
        from_stores_mw = columns["gas_storage.withdraw_mw"] - columns["gas_storage.inject_mw"]
        source_mw = np.vstack([columns["terminals.mw"], from_stores_mw])

        # By each node's balance, this is all that it is fed beside the flows of its sources and links.
        places = np.concatenate([*self._pipe_ends, *self._link_ends, self._source_nodes])
        outflow_mw = np.vstack([columns["pipes.in_mw"], -columns["pipes.out_mw"], link_mw, -link_mw, -source_mw])
        fed_mw = sum_at(places, outflow_mw, len(self._pinned))

        lift = (column(self._compressors, "ratio_max") - 1) * self._shares["compressors"].of(profile_values)
        top_ratio = np.vstack([1 + lift[:, : link_mw.shape[1]], np.ones(columns["valves.mw"].shape)])
        limit_mw = np.maximum(self._source_limits_mw(columns, profile_values), source_mw)
        return _Plan(
            bar=columns["gas_nodes.bar"],
            early_bar=columns.get("gas_nodes.early_bar"),
            top_ratio=top_ratio,
            pipe_is_out=self._shares["pipes"].of(profile_values) == 0,
            fed=fed_mw / self._mj_per_kg,
            link_flow=link_mw / self._mj_per_kg,
            source_flow=source_mw / self._mj_per_kg,
            source_limit=limit_mw / self._mj_per_kg,
        )

    def _source_limits_mw(self, columns: Arrays, profile_values: Array) -> Array:
        case, steps = self._case, columns["gas_nodes.bar"].shape[1]
        outcome = dict(zip(self._profiles, profile_values, strict=True))
        share = profiles.named_profiles(case, case.terminals["max_profile"], outcome=outcome)
        share = (share * self._shares["terminals"].of(profile_values))[:, :steps]
        of_terminals = np.where(share > 0, column(self._terminals, "max_mw"), 0) * share
        if case.nominated.any():
            nominated_mw = columns["terminals.mw"] - columns["terminals.up_mw"] + columns["terminals.down_mw"]
            raised_mw = np.minimum(of_terminals, nominated_mw + column(self._terminals, "up_max_mw"))
            of_terminals = np.where(case.nominated[:, None], raised_mw, of_terminals)
        of_stores = column(case.gas_storage, "withdraw_max_mw") * self._shares["gas_storage"].of(profile_values)
        return np.vstack([of_terminals, of_stores[:, :steps]])

    def _cut_off(self, is_open: Array, has_pipes: Array) -> Array:
        """The nodes from which no open link leads to a pipe."""
        if has_pipes.all():
            return np.zeros(0, dtype=int)
        group = components(len(has_pipes), *self._link_ends[:, is_open])
        return np.flatnonzero(np.bincount(group, has_pipes)[group] == 0)

    def _controls(self, plan: _Plan, t: int, is_open: Array, cut_off: Array, has_pipes: Array) -> Controls:
        """For one step. The ratios, and what the sources offer, are set for each move."""
        link_flow, source_flow = plan.link_flow[:, t], plan.source_flow[:, t]
        is_link = np.arange(self._control_ends.shape[1]) < len(link_flow)
        backwards = np.append(link_flow < 0, np.zeros(len(source_flow), bool))
        inlet, outlet = np.where(backwards, self._control_ends[::-1], self._control_ends)
        planned = np.append(np.abs(link_flow), source_flow)

        # The gain is such that a control doubles its flow for an error that is too small to matter.
        acts = np.append(is_open, np.ones(len(source_flow), bool)) & ~np.isin(outlet, cut_off)
        typical_flow = max(np.abs(planned).max(initial=0), np.abs(plan.fed[:, t]).max(), 1e-6)
        p_min_bar, p_max_bar = self.limits_bar
        protected = ~has_pipes | self._pinned
        has_source = np.isin(inlet, self._source_nodes)
        return Controls(
            ends=self._control_ends,
            is_link=is_link,
            backwards=backwards,
            gain=acts * typical_flow / self._precision_bar,
            planned=planned,
            least=np.minimum(planned, 0),
            most=np.full(len(planned), np.inf),
            ratio=np.zeros(len(planned)),
            top_ratio=np.append(plan.top_ratio[:, t], np.zeros(len(source_flow))),
            outlet_floor_bar=np.where(is_link & protected[outlet], p_min_bar[outlet], -np.inf),
            outlet_ceiling_bar=p_max_bar[outlet],
            inlet_floor_bar=np.where(is_link & has_source & ~has_pipes[inlet], p_min_bar[inlet], -np.inf),
            precision_bar=self._precision_bar,
        )

    def _keep_to_link_limits(self, controls: Controls, is_open: Array, has_pipes: Array) -> Array:
        """Give the controls their links' own limits, and say what each node's minimum pressure is in this step.

        A link that leads to no pipe must pass whatever is drawn behind it. It cannot ease off to spare its inlet, so
        its limit there counts as the node's.
        """
        links = slice(len(is_open))
        inlet, outlet = np.where(controls.backwards[links], self._link_ends[::-1], self._link_ends)
        controls.most[links] = np.maximum(self._most_link_flow, controls.planned[links])
        controls.outlet_ceiling_bar[links] = np.minimum(controls.outlet_ceiling_bar[links], self._outlet_max_bar)

        min_bar = self.limits_bar[0].copy()
        limits_inlet = is_open & (self._inlet_min_bar > min_bar[inlet])
        if not limits_inlet.any():
            return min_bar
        leads_to_pipe = has_pipes.copy()
        while (found := is_open & leads_to_pipe[outlet] & ~leads_to_pipe[inlet]).any():
            leads_to_pipe[inlet[found]] = True
        eases = limits_inlet & leads_to_pipe[outlet]
        controls.inlet_floor_bar[links][eases] = self._inlet_min_bar[eases]
        np.maximum.at(min_bar, inlet[limits_inlet & ~eases], self._inlet_min_bar[limits_inlet & ~eases])
        return min_bar

    def _ratios(self, plan: _Plan, t: int, bar: Array, controls: Controls) -> Array:
        """Each link's ratio at the end of each move, as [move, link]. A valve that stays wide open may reverse."""
        links = len(self._two_way)
        inlet, outlet = np.where(controls.backwards[:links], self._link_ends[::-1], self._link_ends)
        states, times = [bar, plan.bar[:, t]], [0.0, 1.0]
        if plan.early_bar is not None:
            states.insert(1, plan.early_bar[:, t])
            times.insert(1, _EARLY)
        ratios = np.array([np.maximum(state[outlet], 1e-3) / np.maximum(state[inlet], 1e-3) for state in states])
        ratios = np.minimum(ratios, plan.top_ratio[:, t])
        wide_open = self._two_way & (ratios.min(axis=0) > _WIDE_OPEN)
        # One with limits on pressure of its own does not, as its controls would then watch the wrong ends.
        may_reverse = wide_open & (self._inlet_min_bar == 0) & np.isinf(self._outlet_max_bar)
        controls.least[:links][may_reverse] = -self._most_link_flow[may_reverse]

        move_ends = np.arange(1, self._moves + 1) / self._moves
        weights = np.array([np.interp(move_ends, times, only) for only in np.eye(len(times))])
        # Interpolated geometrically, the ratios of opposed links stay reciprocal, and drive no gas round in a loop.
        return np.exp(weights.T @ np.log(ratios))

    def is_safe(self, trajectory: Trajectory, allowance_bar: float = 0.0) -> bool:
        """Whether every node keeps to its limits, within their tolerances."""
        p_max_bar = self.limits_bar[1]
        below_bar = trajectory.min_bar - trajectory.bar.min(axis=2) - tolerance_bar(trajectory.min_bar)
        above_bar = trajectory.bar.max(axis=(1, 2)) - p_max_bar - tolerance_bar(p_max_bar)
        return bool(max(below_bar.max(), above_bar.max()) <= allowance_bar)
