"""Where the outer loop stands: all that a checkpoint must hold."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

from stochcgen.base.progress import status
from stochcgen.coupling.rules.caps import SHED_TOLERANCE_MWH, Cap
from stochcgen.coupling.rules.records import caps_from_json, caps_to_json
from stochcgen.power.methods.schedule import Schedule

_CANDIDATES = ("pending", "last", "best")


@dataclass(frozen=True)
class Candidate:
    """One outer iteration's schedule. Until the gas network has judged it, its figures are None.

    `revision` is that of the model which it obeys, and `shedding` counts the scenarios that shed too much.
    `slack` says what gas the network had to make up, if any. Such a schedule is never written.
    `unsafe` counts the scenarios whose simulation breaks a limit, and `margin_cost` is None where it is not known.
    """

    iteration: int
    plan: Schedule
    caps: list[Cap]
    gas_keys: list[str] | None = None
    expected_cost: float | None = None
    max_shed_mwh: float | None = None
    revision: int = 1
    shedding: int | None = None
    risk_adjusted_cost: float | None = None
    slack: str = ""
    unsafe: int = 0
    margin_cost: float | None = 0.0

    @property
    def cost(self) -> float:
        """What the run minimises."""
        return (self.expected_cost if self.risk_adjusted_cost is None else self.risk_adjusted_cost) or 0.0

    @property
    def accepted(self) -> bool:
        return self.shedding == 0

    @property
    def rank(self) -> tuple[int, int, float]:
        """Lower is better: the cheapest of the safest accepted schedules, or else the one that sheds least."""
        if self.accepted:
            return 0, self.unsafe, self.cost
        return 1 + bool(self.slack), 0, self.max_shed_mwh or 0.0

    @property
    def cost_without_margins(self) -> float:
        """What the bound is measured against, as no further work could close the rest of the gap."""
        return self.cost - (self.margin_cost or 0.0)


@dataclass
class State:
    """`pending` is a schedule that awaits its gas check. Once the loop has finished, `ending` is what went wrong, or
    empty beside a `reason`. The cuts and the `limits` at plant nodes are keys in the store, and `bound` is on the joint
    optimum. `finished_by` names a method that took over from the run's own.
    """

    caps: list[Cap] = field(default_factory=list)
    pending: Candidate | None = None
    best: Candidate | None = None
    last: Candidate | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    ending: str | None = None
    valid_cuts: list[str] = field(default_factory=list)
    steering_cuts: list[str] = field(default_factory=list)
    limits: str = ""
    finished_by: str = ""
    bound: float | None = None
    reason: str = ""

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
        content = {name: value for name, value in content.items() if name not in ("cuts", "base_cuts")}
        known = {one.name for one in fields(Candidate)}

        def candidate(value: Any) -> Candidate | None:
            if not value:
                return None
            shed_mwh, kept = value.get("max_shed_mwh"), {k: v for k, v in value.items() if k in known}
            earlier: dict[str, Any] = {"shedding": None if shed_mwh is None else int(shed_mwh > SHED_TOLERANCE_MWH)}
            parts: dict[str, Any] = {"plan": Schedule(**value["plan"]), "caps": caps_from_json(value["caps"])}
            return Candidate(**earlier | kept | parts)

        parsed: dict[str, Any] = {
            "caps": caps_from_json(content["caps"]),
            **{key: candidate(content[key]) for key in _CANDIDATES},
        }
        return cls(**content | parsed)
