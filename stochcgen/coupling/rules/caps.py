"""Caps, what a cap rule sees, and the seam that a rule plugs into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.case import Case

SHED_TOLERANCE_MWH = 1.0
LEAST_SCARCITY = 0.01  # below this, drawing less at a node is taken to relieve no shortage


def shed_tolerance_mwh(request_mwh: Any) -> Any:
    """What a scenario may shed: 1 MWh, or 0.01% of its request if that is less."""
    return np.minimum(SHED_TOLERANCE_MWH, 1e-4 * request_mwh)


@dataclass(frozen=True, kw_only=True)
class UnitCap:
    """One unit's output may not pass `mw` in one step, in this scenario and all that share its tree node there.

    A dual-fuel unit is held to the gas for that output. `unit` may also name a power-to-gas plant, to cap its draw.
    """

    scenario: str
    unit: str
    step: int
    mw: float
    nodes: tuple[str, ...] = ()
    iteration: int = 0


@dataclass(frozen=True, kw_only=True)
class GroupCap:
    """Σ weight × fuel over the (unit, step) pairs may not pass `limit_mwh`, in any scenario.

    `margin_mwh` is how far the rule set the limit below what the gas network delivered. `nodes` caused the cap.
    Where gas demand or supply is uncertain, the limit is the forecast's, and `shift_mwh` says how it moves with one
    more unit of a (profile, step).
    """

    weights: Mapping[tuple[str, int], float]
    limit_mwh: float
    margin_mwh: float = 0.0
    nodes: tuple[str, ...] = ()
    iteration: int = 0
    shift_mwh: Mapping[tuple[str, int], float] = field(default_factory=dict)

    def without_margin(self) -> "GroupCap":
        return replace(self, limit_mwh=self.limit_mwh + self.margin_mwh, margin_mwh=0.0)


Cap = UnitCap | GroupCap


def without_margins(caps: Sequence[Cap]) -> list[Cap]:
    return [cap.without_margin() if isinstance(cap, GroupCap) else cap for cap in caps]


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """A request for gas and the gas network's answer. Rows follow `case.units`, and columns the steps.

    `scarcity` has a row for each of `case.gas_nodes`: how many MWh more are shed if one more MWh is drawn there.
    `unserved_mw` has the same rows. `deviation` is how far each uncertain gas profile lay from its forecast.
    """

    fuel_mw: Array
    shed_mw: Array
    scarcity: Array
    unserved_mw: Array | None = None
    deviation: Mapping[str, Array] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Feedback:
    """One outer iteration's outcome. `shedding` names the scenarios that shed gas, worst first.

    `floor_mw`, as [unit, step], is the output that a unit cannot go below; the loop lifts any cap that would ask it to.
    `probe` puts requests of the rule's own making, each fuel as [unit, step], to the gas network.
    """

    case: Case
    iteration: int
    scenarios: Sequence[str]
    shedding: Sequence[str]
    floor_mw: Array
    delivery: Callable[[str], Delivery]
    probe: Callable[[Sequence[Array]], list[Delivery]]


class CapRule(Protocol):
    """Turns shed gas into caps. A rule keeps no state of its own, so that a run can resume from its caps.

    A rule may also have `loosen(caps, feedback)`. When nothing is shed, it gives caps to try next, or None.
    """

    def tighten(self, caps: Sequence[Cap], feedback: Feedback) -> Sequence[Cap]:
        """All the caps for the next outer iteration."""
        ...
