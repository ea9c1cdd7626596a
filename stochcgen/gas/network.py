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
from stochcgen.case.schema import FAILING
from stochcgen.gas.instants import WEIGHTS

TOLERANCE_MW, TOLERANCE_BAR = 0.05, 0.005  # a tenth and a half of what `verify` allows
SMOOTHING_BAR = 2e-4  # how far the NLP may bend a law to keep it smooth
_NOISE = 3e-7  # of the typical flow: what Ipopt's barrier leaves of a shortfall that is really 0


class GasNetwork:
    """Component data are columns, so that they broadcast over steps.

    Each segment of a pipe counts as a pipe. The joints between them are nodes, which follow the case's own `nodes`.
    Nodes and links are repeated for each of a step's `instants`, and one copy has `points` nodes.
    With `wind_reserve`, as in deterministic mode, gas must also back the reserve that is held against the wind.
    """

    def __init__(self, case: Case, wind_reserve: bool = False) -> None:
        settings = case.settings.gas
        self.case, self.settings, self.steps, self.step_hours = case, settings, case.steps, case.settings.step_hours
        self.nodes, self.own = case.gas_nodes, OwnRows(case)
        self.instants, self.terminals, self.stores = (
            1 + case.on_fine_grid,
            *map(case.filled, ("terminals", "gas_storage")),
        )
        self.compressors, self.valves = (
            pd.concat([case.filled(one)] * self.instants) for one in ("compressors", "valves")
        )
        self.profiles = profiles.uncertain_profiles(case)
        self.demand_mw = profiles.node_demand_mw(case)
        self.spot_price, self.terminal_price = profiles.spot_price(case), profiles.terminal_price(case)
        self.unit_node = self.at(case.units["gas_node"])  # −1 for a unit that burns no gas
        self.feeder_node, self.feeder_efficiency = (
            self.at(case.power_to_gas["node"]),
            column(case.power_to_gas, "efficiency"),
        )
        self.plant_nodes = np.union1d(self.unit_node[self.unit_node >= 0], self.feeder_node)
        self._split_pipes()
        self._expose()
        self._find_networks()
        self.reserves = ReserveNetworks(case, wind_reserve)
        prices = [*self.terminal_price.flat, *self.stores["withdraw_cost"], *self.stores["inject_cost"]]
        self.top_price = float(np.abs([*prices, *self.spot_price]).max())
        self.shed_cost = max(settings.unserved_cost / 20, 20 * self.top_price)  # dearer than any gas is likely to be
        self.slack_penalty, self.typical_bar = profiles.slack_penalty(case), float(self.p_max_bar.mean())
        plants_mw = case.units["p_max_mw"][self.unit_node >= 0].sum()
        # A power of 2, so that a case's windows mostly have the same, and can share one build of the NLP.
        self.typical_flow_mw = 2.0 ** round(np.log2(max(1.0, (self.demand_mw.sum(axis=0).max() + plants_mw) / 20)))

    def _expose(self) -> None:
        """The demand that each uncertain profile multiplies, as [profile, node], and each terminal's profile."""
        case, count = self.case, len(self.nodes)
        demand = profiles.mw_by_profile(case, "gas_loads", "profile", "mw", self.at(case.gas_loads["node"]), count)
        self._demand_per_share = np.reshape([demand.get(name, np.zeros(count)) for name in self.profiles], (-1, count))
        names = case.terminals["max_profile"]
        self._follows = np.equal.outer(np.array(self.profiles, dtype=object), names.to_numpy(object)).astype(float)
        self._supply_shares = profiles.named_profiles(case, names)
        self.shares = {table: Shares(case, table, self.profiles) for table in FAILING[1:]}
        moved = np.flatnonzero(self._demand_per_share.any(axis=1) | self._follows.any(axis=1))
        self.gas_profiles = np.concatenate([moved, *(one.profiles for one in self.shares.values())])
        self.forecast = profiles.named_profiles(case, self.profiles)

    def _split_pipes(self) -> None:
        """A joint may have any pressure that either end of its pipe may."""
        pipes = self.case.filled("pipes")
        self.segments = segment_counts(pipes, self.settings.segment_km)
        low, high, initial = (self.nodes[name].tolist() for name in ("p_min_bar", "p_max_bar", "initial_bar"))
        pairs: list[tuple[int, int]] = []
        rows = self.at(pipes["from"]), self.at(pipes["to"]), self.segments, pipes["initial_joint_bar"]
        for first, last, count, given in zip(*rows, strict=True):
            chain = [first, *range(len(low), len(low) + count - 1), last]
            pairs += pairwise(chain)
            low += [min(low[first], low[last])] * (count - 1)
            high += [max(high[first], high[last])] * (count - 1)
            initial += given or np.sqrt(np.linspace(initial[first] ** 2, initial[last] ** 2, count + 1))[1:-1].tolist()
        self.points, self.node_count = len(low), self.instants * len(low)
        self.p_min_bar, self.p_max_bar, self.initial_bar = (
            self.repeated(np.array(values)[:, None]) for values in (low, high, initial)
        )
        self.p_min_bar = np.clip(self.p_min_bar, 2 * TOLERANCE_BAR, self.p_max_bar)  # a ratio needs some pressure
        self.pipe_from, self.pipe_to = (
            self._in_each_copy(self.repeated(one)) for one in np.array(pairs, int).reshape(-1, 2).T
        )
        self.resistance, self.linepack_mwh_per_bar, self.gain = (
            self.repeated(np.repeat(one, self.segments, axis=0))
            for one in pipe_coefficients(pipes, self.nodes, self.settings, self.segments[:, None])
        )
        ends, mwh = np.append(self.pipe_from, self.pipe_to), np.tile(self.linepack_mwh_per_bar, (2, 1))
        self.node_mwh_per_bar = sum_at(ends, mwh, self.node_count)  # the linepack that each node's pressure stands for

    def _find_networks(self) -> None:
        """The connected network of each pipe and each point, and the linepack that each network counts from."""
        of_node = network_of_node(self.case)
        self.network_count = len(np.unique(of_node))
        self.network_of_pipe = of_node[self.at(self.case.pipes["from"])]
        self.network_of_point = np.append(of_node, np.repeat(self.network_of_pipe, self.segments - 1))

        pipe_of_segment = np.repeat(np.arange(len(self.segments)), self.segments)
        segment_mwh = self.linepack_mwh_per_bar * (self.initial_bar[self.pipe_from] + self.initial_bar[self.pipe_to])
        self.initial_pipe_mwh = sum_at(pipe_of_segment, segment_mwh[: len(pipe_of_segment)], len(self.segments))
        given_mwh = column(self.case.pipes, "reference_linepack_mwh")
        self.initial_linepack_mwh = self.by_network(self.initial_pipe_mwh)
        self.reference_linepack_mwh = self.by_network(np.where(np.isnan(given_mwh), self.initial_pipe_mwh, given_mwh))

    def by_network(self, pipe_values: Array) -> Array:
        """Add up the values of the case's pipes for each connected network."""
        return sum_at(self.network_of_pipe, pipe_values, self.network_count)

    def at(self, names: Any) -> Array:
        return np.asarray(self.nodes.index.get_indexer(names))

    def ends(self, table: Any) -> tuple[Array, Array]:
        return self._in_each_copy(self.at(table["from"])), self._in_each_copy(self.at(table["to"]))

    def _in_each_copy(self, nodes: Array) -> Array:
        return nodes + np.repeat(self.points * np.arange(self.instants), len(nodes) // self.instants)

    def repeated(self, values: Array) -> Array:
        return np.concatenate([values] * self.instants)

    def mean_terms(self, row: int, count: int) -> list[tuple[int, float]]:
        """The rows of a block of `count` that make up a link's mean over the step, with their weights."""
        return [(row, WEIGHTS[0, 0]), (row + count // 2, WEIGHTS[0, 1])] if self.instants > 1 else [(row, 1.0)]

    def over_the_step(self, columns: Arrays) -> Arrays:
        """Result columns from links' values at each instant: their means, and the early flows."""
        if self.instants == 1:
            return columns
        halves = {name: np.split(values, 2) for name, values in columns.items()}
        early = {name.replace(".", ".early_"): values[1] for name, values in halves.items()}
        return {name: np.tensordot(WEIGHTS[0], values, 1) for name, values in halves.items()} | early

    def placing(self, nodes: Array) -> sparse.csc_array:
        """The matrix that adds a value for each component to its node."""
        return sparse.eye_array(self.node_count, format="csc")[:, nodes]

    def other_demand_mw(self, profile_values: Array) -> Array:
        return np.maximum(self.demand_mw + self._demand_per_share.T @ (profile_values - self.forecast), 0)

    def gas_load_mw(self, profile_values: Array) -> Array:
        loads, outcome = self.case.gas_loads, dict(zip(self.profiles, profile_values, strict=True))
        return column(loads, "mw") * profiles.named_profiles(self.case, loads["profile"], outcome=outcome)

    def supply_mw(self, profile_values: Array, spread: Any = 0.0) -> Array:
        """The most that each terminal can give. In a mean of scenarios, its profile and its outages may covary."""
        share = self._supply_shares + self._follows.T @ (profile_values - self.forecast)
        if (outages := self.shares["terminals"]).failing.any():
            spread = spread + 0 * profile_values
            share = share * outages.of(profile_values) + self._follows.T @ spread * outages.of(spread, 0.0) / 4
        return np.where(share > 0, column(self.terminals, "max_mw"), 0) * share

    def without_noise(self, mw: Array) -> Array:
        return np.where(mw > _NOISE * max(self.typical_flow_mw, 64), mw, 0.0)

    def flow_limits_mw(self) -> Array:
        """Each pipe's least and greatest flow, by the limits on pressure at its two ends."""
        low, high, start, end = self.p_min_bar, self.p_max_bar, self.pipe_from, self.pipe_to
        squares = np.array([low[start] ** 2 - self.gain * high[end] ** 2, high[start] ** 2 - self.gain * low[end] ** 2])
        return np.sign(squares) * np.sqrt(np.abs(squares) / self.resistance)

    def linking_mw(self, columns: Arrays) -> Array:
        """The offtake's rows beyond the plant nodes, from a dispatch's result columns."""
        none = np.zeros((0, self.steps))
        electric, nominated = self.case.electric, self.case.nominated
        drawn_mw = columns["compressors.draw_mw"][electric] if electric.any() else none
        for_reserve_mw = columns.get("reserve_gas_mw", np.zeros((self.reserves.count, self.steps)))
        nominated_mw = columns["terminals.nominated_mw"][nominated] if nominated.any() else none
        return np.vstack([-drawn_mw, for_reserve_mw, nominated_mw])

    def node_request_mw(self, fuel_mw: Array) -> Array:
        """Units' fuel, as [unit, step], added up at each of the case's nodes."""
        burning = self.unit_node >= 0
        return sum_at(self.unit_node[burning], fuel_mw[burning], len(self.nodes))

    def node_fed_mw(self, draw_mw: Array) -> Array:
        """What power to gas makes of this draw, as [plant, step], added up at each of the case's nodes."""
        return sum_at(self.feeder_node, self.feeder_efficiency * draw_mw, len(self.nodes))

    def feeder_refused_mw(self, draw_mw: Array, node_refused_mw: Array) -> Array:
        share = np.minimum(node_refused_mw / np.maximum(self.node_fed_mw(draw_mw), 1e-9), 1)
        return self.feeder_efficiency * draw_mw * share[self.feeder_node]

    def unit_shed_mw(self, fuel_mw: Array, node_shed_mw: Array) -> Array:
        """Share each node's shed gas among its units, in proportion to their requests."""
        share = np.minimum(node_shed_mw / np.maximum(self.node_request_mw(fuel_mw), 1e-9), 1)
        return np.where(self.unit_node[:, None] >= 0, fuel_mw * share[self.unit_node], 0.0)
