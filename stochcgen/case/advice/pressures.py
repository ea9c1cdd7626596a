"""Pressure limits that cannot hold together."""

import numpy as np
import pandas as pd

from stochcgen.base.arrays import column
from stochcgen.case.defaults import fill_defaults
from stochcgen.case.pipes import pipe_coefficients
from stochcgen.case.reading.table import Table
from stochcgen.case.settings import Settings

_SWEEPS = 50
_TOLERANCE_BAR = 0.01


def warn_of_pressure_limits(settings: Settings, tables: dict[str, Table]) -> None:
    """Carry each node's least pressure along compressors and pipes, until it passes some node's greatest."""
    nodes, pipes = tables["gas_nodes"].frame, tables["pipes"].frame
    compressors = fill_defaults("compressors", tables["compressors"].frame, 0)
    names = pd.Index(nodes["name"])
    per_mw2, _, climb = np.array(pipe_coefficients(pipes, nodes.set_index("name"), settings.gas))[:, :, 0]
    drops = per_mw2 * _most_flow_mw(tables) ** 2 / np.minimum(climb, 1)
    arcs: list[tuple[int, int, float, float, str]] = []  # p(end)² ≥ gain · p(start)² − drop
    for links, kind, gains, losses in (
        (pipes, "pipe", [1 / climb, climb], drops),
        (
            compressors,
            "compressor",
            [compressors["ratio_min"] ** 2, compressors["ratio_max"] ** -2],
            np.zeros(len(compressors)),
        ),
    ):
        ends = [names.get_indexer(links[end]) for end in ("from", "to")]
        for way in (0, 1):
            arcs += zip(
                ends[way],
                ends[1 - way],
                gains[way],
                losses,
                (f"{kind} {name!r}" for name in links["name"]),
                strict=True,
            )
    least, most = column(nodes, "p_min_bar")[:, 0].tolist(), column(nodes, "p_max_bar")[:, 0]
    origin = list(range(len(nodes)))
    for _ in range(_SWEEPS):
        before = least.copy()
        for start, end, gain, drop, link in arcs:
            if (forced := max(0.0, gain * least[start] ** 2 - drop) ** 0.5) > least[end] + _TOLERANCE_BAR:
                least[end], origin[end] = forced, origin[start]
                if forced > most[end] + _TOLERANCE_BAR:
                    message = (
                        f"{most[end]:g} cannot hold together with p_min_bar of node {names[origin[end]]!r}, which "
                        f"keeps this node at {forced:.4g} bar or more through {link}; is a valve or regulator missing?"
                    )
                    tables["gas_nodes"].warn(nodes.index[end], "p_max_bar", message)
                    return
        if least == before:
            return


def warn_of_unreachable_pressures(settings: Settings, tables: dict[str, Table]) -> None:
    """Carry the sources' greatest pressures along the links. Only a compressor or a descent raises one."""
    nodes, frames = tables["gas_nodes"].frame, {name: table.frame for name, table in tables.items()}
    names, valves = pd.Index(nodes["name"]), fill_defaults("valves", frames["valves"], 0)
    climb = pipe_coefficients(frames["pipes"], nodes.set_index("name"), settings.gas).gain[:, 0]
    arcs = [
        (names.get_indexer(links[start]), names.get_indexer(links[end]), np.broadcast_to(gain, len(links)))
        for links, start, end, gain in (
            (frames["pipes"], "from", "to", climb**-0.5),
            (frames["pipes"], "to", "from", climb**0.5),
            (valves, "from", "to", 1.0),
            (valves[~valves["one_way"]], "to", "from", 1.0),
            (frames["compressors"], "from", "to", frames["compressors"]["ratio_max"]),
        )
    ]
    start, end, gain = map(np.concatenate, zip(*arcs, strict=True))
    sources = [node for name in ("terminals", "gas_storage", "power_to_gas") for node in frames[name]["node"]]
    most = nodes["p_max_bar"].to_numpy()
    reached, before = most * names.isin(sources), np.full(len(most), -1.0)
    while (reached > before + 1e-3).any():
        before = reached.copy()
        np.maximum.at(reached, end, np.minimum(gain * before[start], most[end]))
    for k in np.flatnonzero((reached > 0) & (nodes["p_min_bar"] > reached + _TOLERANCE_BAR))[:5]:
        message = f"is above the {reached[k]:.4g} bar at which gas can reach this node; is a compressor missing?"
        tables["gas_nodes"].warn(nodes.index[k], "p_min_bar", message)


def _most_flow_mw(tables: dict[str, Table]) -> float:
    """No pipe carries more for long than all sources can give. With compressors, gas may also go round."""

    def peak(name: object) -> float:
        return 1.0 if pd.isna(name) else float(tables["profiles"].frame[name].max())

    terminals = tables["terminals"].frame
    supply = sum(mw * peak(name) for mw, name in zip(terminals["max_mw"], terminals["max_profile"], strict=True))
    total = supply + tables["gas_storage"].frame["withdraw_max_mw"].sum()
    return float(total * (2 if len(tables["compressors"].frame) else 1)) or np.inf
