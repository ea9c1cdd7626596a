"""Pipes so short and wide that their ends share one pressure variable and one balance in the NLP.

Their flows follow from the balances afterwards. Their slight drops in pressure go back in as fixed offsets.
"""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.linalg import splu

from stochcgen.base.arrays import Array
from stochcgen.case.graphs import bridges, components
from stochcgen.gas.instants import at_instants
from stochcgen.gas.network import GasNetwork

_STUB_BAR = 0.15  # its drop if it carried all the network's gas. Most carry a tenth, and so lose a hundredth of that
_NARROWING = 0.95  # of a junction's range of pressure, at most, as Ipopt needs some room inside the bounds


class ShortPipes:
    """`pipes` marks them, and `junction` numbers the nodes that they join. Each has a `leader` among them."""

    def __init__(self, net: GasNetwork) -> None:
        peak_mw = 20 * net.typical_flow_mw
        self._net, low, high = net, net.p_min_bar[:, 0].copy(), net.p_max_bar[:, 0].copy()
        drop_bar = net.resistance[:, 0] * peak_mw**2 / (high[net.pipe_from] + high[net.pipe_to])
        # A change in an offset moves linepack, and so the flow. That must die away for the offsets to settle.
        drop_bar *= max(1.0, 3 * net.node_mwh_per_bar[: net.points].sum() / (peak_mw * net.step_hours))
        drop_bar += np.abs(net.gain[:, 0] - 1) * high[net.pipe_to] / 2  # the weight of the gas
        self.pipes, joined = np.zeros(len(drop_bar), dtype=bool), DisjointSet(range(net.node_count))
        named = np.isin(np.arange(len(net.segments)), net.own.places("pipes.in_mw", "pipes.out_mw"))
        drop_bar[net.repeated(np.repeat(named, net.segments))] = np.inf  # a constraint needs its flow as a variable
        # Round a loop with little resistance the drops decide the flows, so they cannot be left out.
        easy = np.flatnonzero(drop_bar < 10 * _STUB_BAR)
        looped = ~bridges(net.node_count, *np.hstack([[net.pipe_from[easy], net.pipe_to[easy]], net.ends(net.valves)]))
        for pipe in easy[(drop_bar[easy] < _STUB_BAR) & ~looped[: len(easy)]]:
            ends = [joined[net.pipe_from[pipe]], joined[net.pipe_to[pipe]]]
            if low[ends].max() + _STUB_BAR < high[ends].min() and joined.merge(*ends):
                self.pipes[pipe], low[ends], high[ends] = True, low[ends].max(), high[ends].min()
        self._start, self._end = net.pipe_from[self.pipes], net.pipe_to[self.pipes]
        self.junction = components(net.node_count, self._start, self._end)
        first = np.unique(self.junction, return_index=True)[1]
        self.leader, self.adding = first[self.junction], sparse.eye_array(len(first), format="csc")[:, self.junction]
        self._others = np.setdiff1d(np.arange(net.node_count), first)
        if self.pipes.any():
            self._tree = splu((net.placing(self._start) - net.placing(self._end))[self._others].tocsc())

    def fitting(self, margins_bar: Array) -> Array:
        """Margins, as [side, node, step], cut down so that the nodes of each junction keep a range in common."""
        net, junctions = self._net, self.adding.shape[0]
        limits_bar = np.array([net.p_min_bar, -net.p_max_bar])  # so that on both sides the greatest is the tightest

        def tightest(bar: Array) -> Array:
            found = np.full((2, junctions, bar.shape[-1]), -np.inf)
            for side in (0, 1):
                np.maximum.at(found[side], self.junction, bar[side])
            return found[:, self.junction]

        own_bar = tightest(limits_bar)
        narrowing_bar = tightest(limits_bar + margins_bar) - own_bar
        allowed_bar = _NARROWING * -own_bar.sum(axis=0)
        share = np.minimum(allowed_bar / np.maximum(narrowing_bar.sum(axis=0), 1e-12), 1)
        return np.clip(own_bar + share * narrowing_bar - limits_bar, 0, margins_bar)

    def flows_mw(self, surplus_mw: Array) -> Array:
        """From what each node would have left over without them."""
        flows_mw = self._tree.solve(surplus_mw[self._others]) if self.pipes.any() else surplus_mw[:0]
        return at_instants(flows_mw) if self._net.instants > 1 else flows_mw

    def offsets_bar(self, flows_mw: Array, bar: Array) -> Array:
        """Each node's pressure above its junction's."""
        offsets = np.zeros(bar.shape)
        if self.pipes.any():
            drop = self._net.resistance[self.pipes] * flows_mw * np.abs(flows_mw)
            drop += (self._net.gain[self.pipes] - 1) * bar[self._end] ** 2
            offsets[self._others] = self._tree.solve(drop / (bar[self._start] + bar[self._end]), trans="T")
        return offsets

    def error_bar(self, offsets: Array) -> float:
        """The greatest drop over one stub that these offsets stand for."""
        return float(np.abs(offsets[self._start] - offsets[self._end]).max(initial=0))
