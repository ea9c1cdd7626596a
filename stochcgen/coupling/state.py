"""Where the outer loop stands: all that a checkpoint must hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, Cap, GroupCap, UnitCap
from stochcgen.power.methods.schedule import Schedule
from stochcgen.progress import status

GAP_MET, STALLED, NOTHING_SHED = "the gap is met", "the gap has stopped closing", "no gas is shed"
_CANDIDATES = ("pending", "last", "best")


@dataclass(frozen=True)
class Candidate:
    """One outer iteration's schedule. Until the gas network has judged it, its figures are None.

    `revision` is that of the model which it obeys, and `shedding` counts the scenarios that shed too much.
    """

    iteration: int
    plan: Schedule
    caps: list[Cap]
    gas_keys: list[str] | None = None
    expected_cost: float | None = None
    max_shed_mwh: float | None = None
    max_unserved_gas_mwh: float | None = None
    revision: int = 1
    shedding: int | None = None
    risk_adjusted_cost: float | None = None

    @property
    def cost(self) -> float:
        """What the run minimises."""
        return (self.expected_cost if self.risk_adjusted_cost is None else self.risk_adjusted_cost) or 0.0

    @property
    def accepted(self) -> bool:
        return self.shedding == 0

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better: the cheapest accepted schedule, or else the one that sheds least."""
        return (0, self.cost) if self.accepted else (1, self.max_shed_mwh or 0.0)


@dataclass
class State:
    """`pending` is a schedule that awaits its gas check. Once the loop has finished, `ending` is what went wrong, or
    empty beside a `reason`. `cuts` are the keys of the gas solves whose cuts the MILP has, and `bound` is on the joint
    optimum.
    """

    caps: list[Cap] = field(default_factory=list)
    pending: Candidate | None = None
    best: Candidate | None = None
    last: Candidate | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    ending: str | None = None
    cuts: list[str] = field(default_factory=list)
    bound: float | None = None
    reason: str = ""

    def finish(self, reason: str) -> None:
        self.ending, self.reason = "", reason

    def give_up(self, why: str) -> None:
        self.ending = why

    def prove(self, bound: float) -> None:
        if math.isfinite(bound) and (self.bound is None or bound > self.bound):
            self.bound = status.bound = float(bound)

    def to_json(self) -> dict[str, Any]:
        def candidate(value: Candidate | None) -> dict[str, Any] | None:
            if value is None:
                return None
            return vars(value) | {"plan": vars(value.plan), "caps": caps_to_json(value.caps)}

        return vars(self) | {
            "caps": caps_to_json(self.caps),
            **{key: candidate(getattr(self, key)) for key in _CANDIDATES},
        }

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "State":
        """Also reads earlier releases' states. Their cuts had another form, and are left out."""
        if "reason" not in content:
            content = {name: value for name, value in content.items() if name not in ("cuts", "base_cuts")}

        def candidate(value: Any) -> Candidate | None:
            if not value:
                return None
            shed_mwh, kept = value.get("max_shed_mwh"), {k: v for k, v in value.items() if k != "repair_cost"}
            earlier: dict[str, Any] = {"shedding": None if shed_mwh is None else int(shed_mwh > SHED_TOLERANCE_MWH)}
            parts: dict[str, Any] = {"plan": Schedule(**value["plan"]), "caps": caps_from_json(value["caps"])}
            return Candidate(**earlier | kept | parts)

        parsed: dict[str, Any] = {
            "caps": caps_from_json(content["caps"]),
            **{key: candidate(content[key]) for key in _CANDIDATES},
        }
        return cls(**content | parsed)


def _nested(values: Mapping[tuple[str, int], float]) -> dict[str, dict[str, float]]:
    nested: dict[str, dict[str, float]] = {}
    for (name, step), value in values.items():
        nested.setdefault(name, {})[str(step)] = float(value)
    return nested


def _flat(nested: dict[str, dict[str, float]]) -> dict[tuple[str, int], float]:
    return {(name, int(step)): value for name, steps in nested.items() for step, value in steps.items()}


def caps_to_json(caps: list[Cap]) -> list[dict[str, Any]]:
    records = []
    for cap in caps:
        record = {"nodes": list(cap.nodes), "iteration": int(cap.iteration)}
        if isinstance(cap, UnitCap):
            records.append(
                {
                    "kind": "unit",
                    "scenario": cap.scenario,
                    "unit": cap.unit,
                    "step": int(cap.step),
                    "mw": float(cap.mw),
                    **record,
                }
            )
            continue
        weights, shift = _nested(cap.weights), {"shift_mwh": _nested(cap.shift_mwh)} if cap.shift_mwh else {}
        span = {"units": list(weights), "steps": sorted({int(step) for _, step in cap.weights})}
        limits = {"limit_mwh": float(cap.limit_mwh), "margin_mwh": float(cap.margin_mwh)}
        records.append({"kind": "group", **span, **limits, **record, "weights": weights, **shift})
    return records


def caps_from_json(records: list[dict[str, Any]]) -> list[Cap]:
    caps: list[Cap] = []
    for record in records:
        common = {"nodes": tuple(record["nodes"]), "iteration": record["iteration"]}
        if record["kind"] == "unit":
            caps.append(UnitCap(**{key: record[key] for key in ("scenario", "unit", "step", "mw")}, **common))
        else:
            weights, common["shift_mwh"] = _flat(record["weights"]), _flat(record.get("shift_mwh", {}))
            caps.append(
                GroupCap(weights=weights, limit_mwh=record["limit_mwh"], margin_mwh=record["margin_mwh"], **common)
            )
    return caps
