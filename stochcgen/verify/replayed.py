"""Run one scenario's gas through the simulator, under the controls that its result implies.

What each node is fed stays as planned through a step. A compressor or a valve that carries gas moves its ratio evenly
to the planned one, and one that carries none is shut. A valve that throttles the gas of a node without pipes passes its
planned flow, and a compressor that is such a node's only link keeps it at its planned pressure as far as it can.
"""

import math

import numpy as np

from stochcgen.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.verify.transient import Pipe, Simulator

ALLOWED_BAR = 0.5
_MOVES_AN_HOUR, _MOST_MOVES = 9, 36  # in a step, and a multiple of 3
_SHUT_MW, _OPEN_BAR = 0.5, 0.1


def tightness_bar(case: Case, columns: Arrays) -> float:
    """The least room above a minimum pressure, less a share of the fall towards it, as one long step flatters that."""
    bar, nodes = columns["gas_nodes.bar"], case.gas_nodes
    fall = -np.diff(bar, axis=1, prepend=nodes[["initial_bar"]].to_numpy())
    return float((bar - nodes[["p_min_bar"]].to_numpy() - np.maximum(fall, 0) / 4).min())


def simulator_of(case: Case) -> Simulator:
    nodes, pipes = case.gas_nodes, []
    initial, height = nodes["initial_bar"].to_numpy(), nodes["height_m"].fillna(0).to_numpy()
    for pipe in case.filled("pipes").to_dict("records"):
        start, end = (nodes.index.get_loc(pipe[side]) for side in ("from", "to"))
        along = np.array([initial[start], *pipe["initial_joint_bar"], initial[end]])
        sizes = 1000 * pipe["length_km"], pipe["diameter_m"], pipe["friction"], height[end] - height[start]
        pipes.append(Pipe(start, end, *sizes, along))
    return Simulator(initial, pipes, case.sound_speed_m_per_s)


def replayed(case: Case, columns: Arrays) -> Arrays:
    """Each node's pressure at each step's end, and its lowest and highest in the step, as [node, step]."""
    nodes, planned, simulator = case.gas_nodes.index, columns["gas_nodes.bar"], simulator_of(case)

    def ends(*tables: str) -> Array:
        return np.hstack([[nodes.get_indexer(getattr(case, one)[side]) for side in ("from", "to")] for one in tables])

    # By each node's balance, this is all that it is fed, the flows of compressors and valves included.
    into_pipes = np.zeros(planned.shape)
    np.add.at(into_pipes, ends("pipes").ravel(), np.vstack([columns["pipes.in_mw"], -columns["pipes.out_mw"]]))
    links, link_mw = ends("compressors", "valves"), np.vstack([columns["compressors.mw"], columns["valves.mw"]])
    hours, found, last = case.settings.step_hours, [], None
    moves = min(_MOST_MOVES, 3 * math.ceil(_MOVES_AN_HOUR * max(hours, 0.5) / 3))
    throttles = np.abs(np.subtract(*planned[links])) > _OPEN_BAR
    throttles[(np.arange(len(link_mw)) < len(case.compressors)) | simulator.kg_per_bar[links].all(axis=0)] = False
    side, k = np.nonzero(
        ((simulator.kg_per_bar[links] == 0) & (np.bincount(links.ravel())[links] == 1))[:, : len(case.compressors)]
    )
    leaf, beyond = links[side, k], links[1 - side, k]
    reach = np.maximum(case.filled("compressors")[["ratio_min", "ratio_max"]].to_numpy(float)[k].T, 1e-3) ** (
        2 * side - 1
    )
    for t in range(case.steps):
        open_ = np.flatnonzero((np.abs(link_mw[:, t]) > _SHUT_MW) & ~throttles[:, t])
        if not np.array_equal(open_, last):  # type: ignore[arg-type]
            tied, last = open_[simulator.tie(links[:, open_])], open_
        now, (inlet, outlet) = np.maximum(simulator.bar[: len(nodes)], 0.01), links[:, tied]
        states = [now, *([columns["gas_nodes.early_bar"][:, t]] if case.on_fine_grid else []), planned[:, t]]
        ratios, path = [one[outlet] / one[inlet] for one in states], []
        simulator.restart()
        for share in np.arange(1, moves + 1) / moves:
            weights = [np.interp(share, [0, 1 / 3, 1] if states[2:] else [0, 1], one) for one in np.eye(len(states))]
            fed = into_pipes[:, t] / case.settings.gas.heating_value_mj_per_kg
            simulator.advance(3600 * hours / moves, fed, np.dot(weights, ratios), planned[:, t])
            bar = np.maximum(simulator.bar[: len(nodes)], 0)
            bar[leaf] = np.clip(planned[leaf, t], *np.sort(bar[beyond] * reach, axis=0))
            path.append(bar)
        found.append([path[-1], np.min(path, axis=0), np.max(path, axis=0)])
    return dict(zip(("bar", "lowest_bar", "highest_bar"), np.transpose(found, (1, 2, 0)), strict=True))
