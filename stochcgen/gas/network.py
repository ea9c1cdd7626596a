"""The gas network as arrays, in MW, MWh and bar. The components are declared from them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stochcgen.base.arrays import Array, Arrays, column, sum_at
from stochcgen.case import profiles
from stochcgen.case.case import Case
from stochcgen.case.gas_networks import ReserveNetworks, network_of_node
from stochcgen.case.outages import Shares
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.pipes import pipe_coefficients, segment_counts
from stochcgen.case.schema import FAILING_GAS
from stochcgen.gas.instants import WEIGHTS

Ends = tuple[Array, Array]  # the `from` and `to` nodes of some links

TOLERANCE_MW = 0.05  # a tenth of what `verify` allows
TOLERANCE_BAR = 0.005  # half of what `verify` allows
SMOOTHING_BAR = 2e-4  # how far the NLP may bend an equation to keep it smooth
PEAK_OVER_TYPICAL_FLOW = 20  # the network's greatest demand, in typical flows
PENALTY_RATIO = 20  # how much dearer shed gas for power is than any gas, and unserved gas than shed gas

_LEAST_BAR = 2 * TOLERANCE_BAR  # a compressor's ratio needs some pressure at its inlet
_NOISE = 3e-7  # of the typical flow: what Ipopt's barrier leaves of a shortfall that is really 0
_LEAST_FLOW_FOR_NOISE_MW = 64  # on a smaller network the noise falls no further
_NO_REQUEST_MW = 1e-9  # stands for a request of 0 in a division


class GasNetwork:
    """The case's gas tables as arrays. Component data are columns, so that they broadcast over steps.

    Each segment of a pipe counts as a pipe. The joints between segments are nodes, which follow the case's own
    `nodes`. Nodes and links are repeated for each of a step's `instants`, and one copy has `points` nodes.
    With `wind_reserve`, as in deterministic mode, gas must also back the reserve that is held against the wind.
    """

    def __init__(self, case: Case, wind_reserve: bool = False) -> None:
        self.case = case
        self.settings = case.settings.gas
        self.steps = case.steps
        self.step_hours = case.settings.step_hours
        self.instants = 2 if case.on_fine_grid else 1

        self.nodes = case.gas_nodes
        self.terminals = case.filled("terminals")
        self.stores = case.filled("gas_storage")
        self.compressors = pd.concat([case.filled("compressors")] * self.instants)
        self.valves = pd.concat([case.filled("valves")] * self.instants)
        self.constraints = OwnRows(case)
        self.reserves = ReserveNetworks(case, wind_reserve)
        self.demand_mw = profiles.node_demand_mw(case)

        self._find_plants()
        self._split_pipes()
        self._find_pipe_coefficients()
        self._find_uncertainty()
        self._find_networks()
        self._find_prices()
        self._find_typical_sizes()

    def _find_plants(self) -> None:
        """Find the nodes at which units draw gas, or power to gas feeds it in."""
        self.unit_node = self.at(self.case.units["gas_node"])  # −1 for a unit that burns no gas
        self.feeder_node = self.at(self.case.power_to_gas["node"])
        self.feeder_efficiency = column(self.case.power_to_gas, "efficiency")
        self.plant_nodes = np.union1d(self.unit_node[self.unit_node >= 0], self.feeder_node)

    def _split_pipes(self) -> None:
        """Cut the pipes into segments. A joint may have any pressure that either end of its pipe may."""
        pipes = self.case.filled("pipes")
        self.segments = segment_counts(pipes, self.settings.segment_km)
        min_bar = self.nodes["p_min_bar"].tolist()
        max_bar = self.nodes["p_max_bar"].tolist()
        initial_bar = self.nodes["initial_bar"].tolist()
        segment_ends: list[tuple[int, int]] = []
        inside_bar: list[tuple[float, float]] = []
        for start, end, segments, pipe in zip(
            self.at(pipes["from"]), self.at(pipes["to"]), self.segments, pipes.itertuples(), strict=True
        ):
            joints = range(len(min_bar), len(min_bar) + segments - 1)
            segment_ends += pairwise([start, *joints, end])
            min_bar += [min(min_bar[start], min_bar[end])] * len(joints)
            max_bar += [max(max_bar[start], max_bar[end])] * len(joints)
            # In a steady flow the square of the pressure falls evenly along a pipe.
            start_bar, end_bar = pipe.initial_shut_bar or (initial_bar[start], initial_bar[end])
            squares = np.linspace(start_bar**2, end_bar**2, segments + 1)
            joint_bar = pipe.initial_joint_bar or np.sqrt(squares)[1:-1].tolist()
            initial_bar += joint_bar
            inside_bar += pairwise([start_bar, *joint_bar, end_bar])

        self.points = len(min_bar)
        self.node_count = self.instants * self.points
        self.p_max_bar = self.repeated(np.array(max_bar)[:, None])
        self.p_min_bar = np.clip(self.repeated(np.array(min_bar)[:, None]), _LEAST_BAR, self.p_max_bar)
        self.initial_bar = self.repeated(np.array(initial_bar)[:, None])
        starts, ends = np.array(segment_ends, int).reshape(-1, 2).T
        self.pipe_from = self._in_each_copy(self.repeated(starts))
        self.pipe_to = self._in_each_copy(self.repeated(ends))
        self.pipe_of_segment = self.repeated(np.repeat(np.arange(len(pipes)), self.segments))
        # At each segment's two ends. A pipe that begins shut has other pressures there than its nodes.
        self.initial_inside_bar = self.repeated(np.array(inside_bar).reshape(-1, 2))
        self._begins_shut = pipes["initial_shut_bar"].map(len).to_numpy(bool)
        most_mw = column(pipes, "max_mw")[self.pipe_of_segment]
        is_one_way = column(pipes, "one_way")[self.pipe_of_segment]
        self.rated_flow_mw = np.array([np.where(is_one_way, 0.0, -most_mw), most_mw])

    def _find_pipe_coefficients(self) -> None:
        """Each segment obeys the Weymouth equation, p_from² − `gain` · p_to² = `resistance` · flow · |flow|.

        The gain is 1 for a level pipe. A segment holds `linepack_mwh_per_bar` times the sum of its ends' pressures.
        """
        of_pipe = pipe_coefficients(self.case.filled("pipes"), self.nodes, self.settings, self.segments[:, None])
        self.resistance = self.repeated(np.repeat(of_pipe.resistance, self.segments, axis=0))
        self.gain = self.repeated(np.repeat(of_pipe.gain, self.segments, axis=0))
        self.linepack_mwh_per_bar = self.repeated(np.repeat(of_pipe.mwh_per_bar, self.segments, axis=0))

        both_ends = np.append(self.pipe_from, self.pipe_to)
        # The linepack that each node's pressure stands for.
        self.node_mwh_per_bar = sum_at(both_ends, np.tile(self.linepack_mwh_per_bar, (2, 1)), self.node_count)

    def _find_uncertainty(self) -> None:
        """Find what each uncertain profile moves: demand, the terminals' limits, or a component's available share."""
        case = self.case
        node_count = len(self.nodes)
        self.profiles = profiles.uncertain_profiles(case)
        self.forecast = profiles.named_profiles(case, self.profiles)

        load_nodes = self.at(case.gas_loads["node"])
        mw_by_profile = profiles.mw_by_profile(case, "gas_loads", "profile", "mw", load_nodes, node_count)
        demand_mw = [mw_by_profile.get(name, np.zeros(node_count)) for name in self.profiles]
        self._demand_per_share = np.reshape(demand_mw, (-1, node_count))  # [profile, node]

        supply_profiles = case.terminals["max_profile"]
        follows = np.equal.outer(np.array(self.profiles, dtype=object), supply_profiles.to_numpy(object))
        self._terminal_follows = follows.astype(float)  # [profile, terminal]
        self._forecast_supply_share = profiles.named_profiles(case, supply_profiles)

        self.shares = {table: Shares(case, table, self.profiles) for table in FAILING_GAS}
        moves_gas = self._demand_per_share.any(axis=1) | follows.any(axis=1)
        moves_gas |= pd.Index(self.profiles, dtype=object).isin(case.gas_storage["inflow_profile"])
        outage_profiles = [shares.profiles for shares in self.shares.values()]
        self.gas_profiles = np.concatenate([np.flatnonzero(moves_gas), *outage_profiles])
        may_be_shut = self.shares["pipes"].failing | self._begins_shut
        self.failing_segments = np.flatnonzero(may_be_shut[self.pipe_of_segment])

    def _find_networks(self) -> None:
        """Find the connected network of each pipe and each point, and the linepack that each network counts from."""
        of_node = network_of_node(self.case)
        self.network_count = len(np.unique(of_node))
        self.network_of_pipe = of_node[self.at(self.case.pipes["from"])]
        self.network_of_point = np.append(of_node, np.repeat(self.network_of_pipe, self.segments - 1))

        segment_mwh = self.linepack_mwh_per_bar * self.initial_inside_bar.sum(axis=1, keepdims=True)
        first_copy = slice(self.segments.sum())
        self.initial_pipe_mwh = sum_at(self.pipe_of_segment[first_copy], segment_mwh[first_copy], len(self.segments))
        given_mwh = column(self.case.pipes, "reference_linepack_mwh")
        self.initial_linepack_mwh = self.by_network(self.initial_pipe_mwh)
        self.reference_linepack_mwh = self.by_network(np.where(np.isnan(given_mwh), self.initial_pipe_mwh, given_mwh))

    def _find_prices(self) -> None:
        self.spot_price = profiles.spot_price(self.case)
        self.terminal_price = profiles.terminal_price(self.case)
        handling_costs = [*self.stores["withdraw_cost"], *self.stores["inject_cost"], *self.stores["inflow_price"]]
        self.top_price = float(np.abs([*self.terminal_price.flat, *handling_costs, *self.spot_price]).max())
        self.shed_cost = max(self.settings.unserved_cost / PENALTY_RATIO, PENALTY_RATIO * self.top_price)
        self.slack_penalty = profiles.slack_penalty(self.case)

    def _find_typical_sizes(self) -> None:
        """Find the sizes by which the NLP is scaled.

        The flow is a power of 2, so that a case's windows mostly have the same, and can share one build of the NLP.
        """
        self.typical_bar = float(self.p_max_bar.mean())
        plants_mw = self.case.units["p_max_mw"][self.unit_node >= 0].sum()
        peak_mw = self.demand_mw.sum(axis=0).max() + plants_mw
        self.typical_flow_mw = 2.0 ** round(np.log2(max(1.0, peak_mw / PEAK_OVER_TYPICAL_FLOW)))
        self.slight_flow_mw = min(self.typical_flow_mw, peak_mw or 1.0)  # less only if all demand is under 1 MW

    def by_network(self, pipe_values: Array) -> Array:
        """Add up the values of the case's pipes for each connected network."""
        return sum_at(self.network_of_pipe, pipe_values, self.network_count)

    def at(self, names: Any) -> Array:
        """The numbers of the nodes with these names."""
        return np.asarray(self.nodes.index.get_indexer(names))

    def ends(self, table: Any) -> Ends:
        """The nodes that the compressors or the valves join, in every copy of the network."""
        return self._in_each_copy(self.at(table["from"])), self._in_each_copy(self.at(table["to"]))

    def _in_each_copy(self, nodes: Array) -> Array:
        """Move each repetition of a list of nodes to its own copy of the network."""
        return nodes + np.repeat(self.points * np.arange(self.instants), len(nodes) // self.instants)

    def repeated(self, values: Array) -> Array:
        """The same rows again for each instant."""
        return np.concatenate([values] * self.instants)

    def mean_terms(self, row: int, count: int) -> list[tuple[int, float]]:
        """The rows of a block of `count` that make up a link's mean over the step, with their weights."""
        if self.instants == 1:
            return [(row, 1.0)]
        return [(row, WEIGHTS[0, 0]), (row + count // 2, WEIGHTS[0, 1])]

    def over_the_step(self, columns: Arrays) -> Arrays:
        """Turn links' values at each instant into result columns: their means, and their values at the early one."""
        if self.instants == 1:
            return columns
        means = {}
        early = {}
        for name, values in columns.items():
            by_instant = np.split(values, 2)
            means[name] = np.tensordot(WEIGHTS[0], by_instant, 1)
            early[name.replace(".", ".early_")] = by_instant[1]
        return means | early

    def placing(self, nodes: Array) -> sparse.csc_array:
        """The matrix that adds a value for each component to its node."""
        return sparse.eye_array(self.node_count, format="csc")[:, nodes]

    def other_demand_mw(self, profile_values: Array) -> Array:
        """A scenario's demand other than for power, as [node, step]."""
        return np.maximum(self.demand_mw + self._demand_per_share.T @ (profile_values - self.forecast), 0)

    def gas_load_mw(self, profile_values: Array) -> Array:
        """The same demand, as [load, step]."""
        loads = self.case.gas_loads
        outcome = dict(zip(self.profiles, profile_values, strict=True))
        return column(loads, "mw") * profiles.named_profiles(self.case, loads["profile"], outcome=outcome)

    def supply_mw(self, profile_values: Array, spread: Any = 0.0) -> Array:
        """The most that each terminal can give.

        In a mean of scenarios its profile and its outages may covary, by at most a quarter of their spreads' product.
        """
        share = self._forecast_supply_share + self._terminal_follows.T @ (profile_values - self.forecast)
        outages = self.shares["terminals"]
        if outages.failing.any():
            spread = np.full(profile_values.shape, spread, dtype=float)
            covariance = self._terminal_follows.T @ spread * outages.of(spread, 0.0) / 4
            share = share * outages.of(profile_values) + covariance
        max_mw = np.where(share > 0, column(self.terminals, "max_mw"), 0)  # no share of an infinite limit is 0
        return max_mw * share

    def without_noise(self, mw: Array) -> Array:
        """Set to 0 what is only left by Ipopt's barrier."""
        noise_mw = _NOISE * max(self.typical_flow_mw, _LEAST_FLOW_FOR_NOISE_MW)
        return np.where(mw > noise_mw, mw, 0.0)

    def flow_limits_mw(self) -> Array:
        """Each pipe's least and greatest flow, by its rating and by the limits on pressure at its ends."""
        least_drop = self.p_min_bar[self.pipe_from] ** 2 - self.gain * self.p_max_bar[self.pipe_to] ** 2
        greatest_drop = self.p_max_bar[self.pipe_from] ** 2 - self.gain * self.p_min_bar[self.pipe_to] ** 2
        drops = np.array([least_drop, greatest_drop])
        return np.clip(np.sign(drops) * np.sqrt(np.abs(drops) / self.resistance), *self.rated_flow_mw)

    def segment_shares(self, profile_values: Array) -> Array:
        """1 where a segment is in service and 0 where its pipe is out, as [segment, step]."""
        return self.shares["pipes"].of(profile_values)[self.pipe_of_segment]

    def link_shares(self, table: str, profile_values: Array) -> Array:
        """What outages leave of each compressor or valve, in every copy of the network."""
        return self.repeated(self.shares[table].of(profile_values))

    def linking_mw(self, columns: Arrays) -> Array:
        """The linking variables other than the plant nodes' offtake, from a dispatch's result columns.

        They are the electric compressors' power with a negative sign, the gas that reserve needs, and nominations.
        """
        parts = []
        if self.case.electric.any():
            parts.append(-columns["compressors.draw_mw"][self.case.electric])
        parts.append(columns.get("reserve_gas_mw", np.zeros((self.reserves.count, self.steps))))
        if self.case.nominated.any():
            parts.append(columns["terminals.nominated_mw"][self.case.nominated])
        return np.vstack(parts)

    def node_request_mw(self, fuel_mw: Array) -> Array:
        """Units' fuel, as [unit, step], added up at each of the case's nodes."""
        burning = self.unit_node >= 0
        return sum_at(self.unit_node[burning], fuel_mw[burning], len(self.nodes))

    def node_fed_mw(self, draw_mw: Array) -> Array:
        """What power to gas makes of this draw, as [plant, step], added up at each of the case's nodes."""
        return sum_at(self.feeder_node, self.feeder_efficiency * draw_mw, len(self.nodes))

    def feeder_refused_mw(self, draw_mw: Array, node_refused_mw: Array) -> Array:
        """Share each node's refused gas among its power-to-gas plants, in proportion to what they make."""
        share = np.minimum(node_refused_mw / np.maximum(self.node_fed_mw(draw_mw), _NO_REQUEST_MW), 1)
        return self.feeder_efficiency * draw_mw * share[self.feeder_node]

    def unit_shed_mw(self, fuel_mw: Array, node_shed_mw: Array) -> Array:
        """Share each node's shed gas among its units, in proportion to their requests."""
        share = np.minimum(node_shed_mw / np.maximum(self.node_request_mw(fuel_mw), _NO_REQUEST_MW), 1)
        return np.where(self.unit_node[:, None] >= 0, fuel_mw * share[self.unit_node], 0.0)
