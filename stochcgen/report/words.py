"""Figures and lists of steps, as people read them."""

import itertools
from collections.abc import Iterable
from typing import Any

from stochcgen.case.schema import COMPONENTS

_NOTICEABLE_MWH = 1e-3
_ENDS_NAMED = 3


def figure(value: float | None) -> str:
    if value is None or value != value:
        return "unknown"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 2) + 0.0:g}"


def rare(value: float | None) -> str:
    """A mean over many scenarios, in which a shortage in a few must not round to none."""
    return f"{float(f'{value:.2g}'):.7f}".rstrip("0") if value and 1e-6 < value < 0.1 else figure(value)


def counted(count: int, noun: str) -> str:
    """Such as "1 bus", or "2 buses"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "es" if noun.endswith("s") else "s")


def between(interval: list[float] | None) -> str:
    return " to ".join(map(figure, interval)) if interval else "no interval"


def adequacy_lines(figures: dict[str, Any]) -> list[str]:
    """What goes short. Interruptions are known even where the risk of losing load is not."""
    return [*_lost_load_lines(figures), *_interruption_lines(figures)]


def _lost_load_lines(figures: dict[str, Any]) -> list[str]:
    """None for a result of an earlier release."""

    def told(key: str, unit: str) -> str:
        ends = figures[f"{key}_interval"]
        return f"{rare(figures[key])} {unit}" + (f" ({' to '.join(map(rare, ends))})" if ends and ends[1] else "")

    if reason := figures.get("adequacy_unknown_because"):
        return [f"Loss of load and energy not served are unknown: {reason}"]
    if figures.get("lolh") is None:
        return []
    lines = [f"Loss of load {told('lolh', 'h')}; energy not served {told('eens_mwh', 'MWh')}"]
    if figures["eens_for_lack_of_gas_mwh"]:
        lines[0] += f", of which {rare(figures['eens_for_lack_of_gas_mwh'])} MWh for lack of gas"
    if figures["unserved_gas_mwh"] or any(figures["unserved_gas_mwh_interval"] or ()):
        lines.append(f"Unserved gas {told('unserved_gas_mwh', 'MWh')}")
    return lines


def _interruption_lines(figures: dict[str, Any]) -> list[str]:
    lines = []
    if (mwh := figures.get("interrupted_mwh") or 0) > _NOTICEABLE_MWH:
        lines.append(f"Interrupted load {rare(mwh)} MWh")
    if mwh := interrupted_gas_mwh(figures):
        lines.append(f"Interrupted gas demand {rare(mwh)} MWh")
    return lines


def interrupted_gas_mwh(summary: dict[str, Any]) -> float:
    """An earlier release has it only among the expected totals."""
    mwh = summary.get("interrupted_gas_mwh", summary.get("expected", {}).get("interrupted_gas_mwh")) or 0.0
    return float(mwh) if mwh > _NOTICEABLE_MWH else 0.0


def linepack_lines(summary: dict[str, Any]) -> list[str]:
    """What the plan takes from the pipes, and what its simulation leaves with the sources."""
    parts = []
    if (mwh := summary.get("linepack_drawn_mwh") or 0) > _NOTICEABLE_MWH:
        parts.append(f"Linepack drawn {figure(mwh)} MWh, from the pipes that end below their start")
    if (mwh := summary.get("held_back_gas_mwh") or 0) > _NOTICEABLE_MWH:
        parts.append(f"In the simulation, sources at their maximum pressure still hold back {figure(mwh)} MWh")
    return parts


def end_lines(summary: dict[str, Any]) -> list[str]:
    """What the end conditions are missed by, and which of them may be the reason that load is lost."""
    lines = []
    if (mwh := summary.get("end_shortfall_mwh") or 0) > _NOTICEABLE_MWH:
        lines.append(f"End conditions are missed by {rare(mwh)} MWh")
    if ends := summary.get("ends_with_lost_load"):
        names = "; ".join(map(limit_in_words, ends[:_ENDS_NAMED]))
        others = f"; and {len(ends) - _ENDS_NAMED} more" if len(ends) > _ENDS_NAMED else ""
        lines.append(f"Load is lost while an end condition binds, and may have been cut to meet it: {names}{others}")
    return lines


def limit_in_words(bottleneck: dict[str, Any]) -> str:
    kind = "gas store" if bottleneck["table"] == "gas_storage" else COMPONENTS[bottleneck["table"]]
    if bottleneck["column"] == "final_linepack_share":
        kind = "the gas network of node"
    words = f"{bottleneck['column']} of {kind} {bottleneck['name']}"
    return f"{words}, together with {others}" if (others := bottleneck.get("together_with")) else words


def step_ranges(steps: Iterable[int]) -> str:
    """1, 2, 3, 7 as "1-3, 7"."""
    runs = (
        [step for _, step in run]
        for _, run in itertools.groupby(enumerate(sorted(steps)), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def interval_of(difference: dict[str, Any]) -> str:
    """The interval on a difference between two modes, and what it is an interval on."""
    if "realised_cost" in difference:
        what, ends = (
            f"at {difference['confidence']:.0%} confidence over {difference['days']} days",
            difference["interval"],
        )
        return f"{what}: {' to '.join(map(figure, ends))}" if ends else "one day gives no interval"
    if ends := difference.get("cost_interval"):
        kind = "risk-adjusted" if "risk_adjusted_cost" in difference else "expected"
        return f"proven on the {kind} cost: {' to '.join(map(figure, ends))}"
    if "uc_interval" not in difference:
        return "nothing is proved"
    caps = ", under each run's own gas caps" * difference["capped"]
    return f"proven only on the commitment objective{caps}: {' to '.join(map(figure, difference['uc_interval']))}"
