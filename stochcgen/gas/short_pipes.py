"""Pipes so short and wide that their ends share one pressure variable and one balance in the NLP.

The nodes that they join form a junction, within which the short pipes are a tree. So their flows follow from the
balances afterwards. Their slight drops in pressure go back into the NLP as fixed offsets, until the two agree.
"""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array
from stochcgen.case.graphs import bridges, components
from stochcgen.gas.instants import at_instants
from stochcgen.gas.network import PEAK_OVER_TYPICAL_FLOW, GasNetwork

_SHORT_BAR = 0.15  # a short pipe's drop if it carried all the network's gas. Most carry a tenth, and lose a hundredth
_LOW_RESISTANCE_BAR = 10 * _SHORT_BAR  # the same drop, for a pipe that counts in a loop with little resistance
_LINEPACK_SAFETY = 3  # the factor on the flow that a change in an offset causes, by moving linepack
_MOST_NARROWING = 0.95  # of a junction's range of pressure, as Ipopt needs some room inside the bounds
_NO_MARGIN_BAR = 1e-12  # stands for 0 in a division


class ShortPipes:
    """`pipes` marks the short pipes, and `junction` numbers the junction of each node.

    A node's `leader` is the first node of its junction. `adding` is the matrix that sums over each junction's nodes.
    """

    def __init__(self, net: GasNetwork) -> None:
        self._net = net
        self.pipes = _choose_short_pipes(net)
        self._from = net.pipe_from[self.pipes]
        self._to = net.pipe_to[self.pipes]
        self.junction = components(net.node_count, self._from, self._to)
        _, leaders = np.unique(self.junction, return_index=True)
        self.leader = leaders[self.junction]
        self.adding = sparse.eye_array(len(leaders), format="csc")[:, self.junction]
        self._followers = np.setdiff1d(np.arange(net.node_count), leaders)
        if self.pipes.any():
            incidence = net.placing(self._from) - net.placing(self._to)
            self._tree = splu(incidence[self._followers].tocsc())

    def fitting(self, margins_bar: Array) -> Array:
        """Cut down margins, as [side, node, step], so that the nodes of each junction keep a range in common."""
        # The maxima are negated, so that on both sides the greatest limit is the tightest.
        limits_bar = np.array([self._net.p_min_bar, -self._net.p_max_bar])
        common_bar = self._greatest_in_junction(limits_bar)
        narrowing_bar = self._greatest_in_junction(limits_bar + margins_bar) - common_bar
        allowed_bar = _MOST_NARROWING * -common_bar.sum(axis=0)
        share = np.minimum(allowed_bar / np.maximum(narrowing_bar.sum(axis=0), _NO_MARGIN_BAR), 1)
        return np.clip(common_bar + share * narrowing_bar - limits_bar, 0, margins_bar)

    def _greatest_in_junction(self, bar: Array) -> Array:
        greatest = np.full((2, self.adding.shape[0], bar.shape[-1]), -np.inf)
        for side in (0, 1):
            np.maximum.at(greatest[side], self.junction, bar[side])
        return greatest[:, self.junction]

    def flows_mw(self, surplus_mw: Array) -> Array:
        """The short pipes' flows, from what each node would have left over without them."""
        if not self.pipes.any():
            return surplus_mw[:0]
        flows_mw = self._tree.solve(surplus_mw[self._followers])
        return at_instants(flows_mw) if self._net.instants > 1 else flows_mw

    def offsets_bar(self, flows_mw: Array, bar: Array) -> Array:
        """Each node's pressure above its leader's, by the Weymouth equation at these flows."""
        offsets_bar = np.zeros(bar.shape)
        if self.pipes.any():
            friction_bar2 = self._net.resistance[self.pipes] * flows_mw * np.abs(flows_mw)
            gravity_bar2 = (self._net.gain[self.pipes] - 1) * bar[self._to] ** 2
            drop_bar = (friction_bar2 + gravity_bar2) / (bar[self._from] + bar[self._to])
            offsets_bar[self._followers] = self._tree.solve(drop_bar, trans="T")
        return offsets_bar

    def greatest_drop_bar(self, offsets_bar: Array) -> float:
        """The greatest drop over one short pipe that these offsets stand for."""
        return float(np.abs(offsets_bar[self._from] - offsets_bar[self._to]).max(initial=0))


def _choose_short_pipes(net: GasNetwork) -> Array:
    """Mark the pipes with a slight drop, so long as the nodes that they join have a range of pressure in common."""
    drop_bar = _drop_at_peak_bar(net)
    # Round a loop with little resistance the drops decide the flows, so they cannot be left out.
    low_resistance = np.flatnonzero(drop_bar < _LOW_RESISTANCE_BAR)
    valve_from, valve_to = net.ends(net.valves)
    starts = np.append(net.pipe_from[low_resistance], valve_from)
    ends = np.append(net.pipe_to[low_resistance], valve_to)
    in_no_loop = bridges(net.node_count, starts, ends)[: len(low_resistance)]
    candidates = low_resistance[in_no_loop & (drop_bar[low_resistance] < _SHORT_BAR)]

    is_short = np.zeros(len(drop_bar), dtype=bool)
    junctions = DisjointSet(range(net.node_count))
    min_bar = net.p_min_bar[:, 0].copy()  # at a junction's root, that of the whole junction
    max_bar = net.p_max_bar[:, 0].copy()
    for pipe in candidates:
        roots = [junctions[net.pipe_from[pipe]], junctions[net.pipe_to[pipe]]]
        common_min_bar = min_bar[roots].max()
        common_max_bar = max_bar[roots].min()
        if common_min_bar + _SHORT_BAR < common_max_bar:
            junctions.merge(roots[0], roots[1])
            is_short[pipe] = True
            min_bar[roots] = common_min_bar
            max_bar[roots] = common_max_bar
    return is_short


def _drop_at_peak_bar(net: GasNetwork) -> Array:
    """Each pipe's drop if it carried the whole network's peak demand. It is infinite if the pipe must be kept."""
    peak_mw = PEAK_OVER_TYPICAL_FLOW * net.typical_flow_mw
    max_bar = net.p_max_bar[:, 0]
    friction_bar = net.resistance[:, 0] * peak_mw**2 / (max_bar[net.pipe_from] + max_bar[net.pipe_to])
    # A change in an offset moves linepack, and so the flow. That must die away for the offsets to settle.
    feedback = _LINEPACK_SAFETY * net.node_mwh_per_bar[: net.points].sum() / (peak_mw * net.step_hours)
    gravity_bar = np.abs(net.gain[:, 0] - 1) * max_bar[net.pipe_to] / 2
    drop_bar = friction_bar * max(1.0, feedback) + gravity_bar

    # A user's constraint on a pipe's flow needs that flow as a variable, and so do a rating and an outage.
    constrained = np.isin(np.arange(len(net.segments)), net.constraints.places("pipes.in_mw", "pipes.out_mw"))
    is_kept = constrained[net.pipe_of_segment] | np.isfinite(net.rated_flow_mw).any(axis=(0, 2))
    is_kept[net.failing_segments] = True
    return np.where(is_kept, np.inf, drop_bar)
