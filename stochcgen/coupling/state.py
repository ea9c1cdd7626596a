"""Where the outer loop stands: all that a checkpoint must hold."""

import math
from dataclasses import dataclass, field
from typing import Any

from stochcgen.base.progress import status
from stochcgen.coupling.rules.caps import Cap
from stochcgen.coupling.rules.records import caps_from_json, caps_to_json
from stochcgen.power.methods.schedule import Schedule

_CANDIDATES = ("pending", "last", "incumbent")


@dataclass(frozen=True)
class Candidate:
    """One outer iteration's schedule, and the caps that it was made under. Its figures come with its assessment."""

    iteration: int
    plan: Schedule
    caps: list[Cap]
    revision: int  # of the model that it obeys
    gas_keys: list[str] | None = None  # of each scenario's gas solve, in the store
    expected_cost: float | None = None
    risk_adjusted_cost: float | None = None
    margin_cost: float | None = 0.0  # None where it is not known
    surprise_cost: float | None = 0.0  # what operating its failures in stages added; None until that is done
    losing_load: list[int] | None = None  # the scenarios that lose load
    max_shed_mwh: float | None = None
    shedding: int | None = None  # the count of scenarios that shed more than the tolerance
    unsafe: int = 0  # the count of those whose simulation breaks a pressure limit
    # In words, the gas that the NLP had to make up or vent to balance some node. Shed gas is a real state of the
    # network, but this is not, so such a schedule is never written.
    slack: str = ""

    @property
    def cost(self) -> float:
        """What the run minimises."""
        cost = self.expected_cost if self.risk_adjusted_cost is None else self.risk_adjusted_cost
        return cost or 0.0

    @property
    def cost_without_margins(self) -> float:
        """What the bound is measured against, as no further work could close the rest of the gap."""
        return self.cost - (self.margin_cost or 0.0)

    @property
    def accepted(self) -> bool:
        """Whether the gas network delivers it in every scenario."""
        return self.shedding == 0

    @property
    def rank(self) -> tuple[bool, bool, int, float]:
        """Lower is better: the cheapest of the safest accepted schedules, or else the one that sheds least."""
        if self.accepted:
            return False, False, self.unsafe, self.cost
        return True, bool(self.slack), 0, self.max_shed_mwh or 0.0

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"plan": vars(self.plan), "caps": caps_to_json(self.caps)}

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Candidate":
        parsed: dict[str, Any] = {"plan": Schedule(**content["plan"]), "caps": caps_from_json(content["caps"])}
        return cls(**content | parsed)


@dataclass
class State:
    """The cuts and the offtake caps are keys in the store."""

    pending: Candidate | None = None  # dispatched, and not yet assessed
    last: Candidate | None = None
    incumbent: Candidate | None = None  # the best so far
    bound: float | None = None  # proven, on the joint optimum
    valid_cuts: list[str] = field(default_factory=list)
    valid_cuts_gain: float | None = None  # by which their last round raised the master's LP
    local_cuts: list[str] = field(default_factory=list)
    offtake_caps: str = ""
    caps: list[Cap] = field(default_factory=list)  # of a cap rule
    history: list[dict[str, Any]] = field(default_factory=list)  # a row for each outer iteration
    seconds: dict[str, float] = field(default_factory=dict)  # by phase
    finished_by: str = ""  # a method that took over from the run's own
    ending: str | None = None  # None while the loop runs. Then what went wrong, which is empty if nothing did
    reason: str = ""  # why it ended, if nothing went wrong

    @property
    def has_ended(self) -> bool:
        return self.ending is not None

    def end(self, reason: str = "", fault: str = "") -> None:
        self.reason = reason
        self.ending = fault

    def prove(self, bound: float) -> None:
        """Keep a valid bound, if it is the best so far."""
        if math.isfinite(bound) and (self.bound is None or bound > self.bound):
            self.bound = status.bound = float(bound)

    def add_valid_cuts(self, keys: list[str]) -> None:
        self.valid_cuts = list(dict.fromkeys(self.valid_cuts + keys))

    def add_local_cuts(self, keys: list[str]) -> None:
        self.local_cuts = list(dict.fromkeys(self.local_cuts + keys))

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = vars(self) | {"caps": caps_to_json(self.caps)}
        for name in _CANDIDATES:
            content[name] = content[name] and content[name].to_json()
        return content

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "State":
        content = content | {"caps": caps_from_json(content["caps"])}
        for name in _CANDIDATES:
            content[name] = content[name] and Candidate.from_json(content[name])
        return cls(**content)
