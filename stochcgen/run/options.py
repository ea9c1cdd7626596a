"""How a case is to be solved."""

import math
from dataclasses import dataclass, fields
from typing import Any

from stochcgen.coupling.rules.caps import CapRule
from stochcgen.errors import InputError, suggestion

MODES = ("perfect", "multistage", "two-stage", "deterministic")
METHODS = ("ef", "ph", "aggregate")
COUPLINGS = ("joint", "unit-caps", "group-caps")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `solve`; docs/command-line.md says what each means."""

    mode: str = "two-stage"
    method: str | None = None
    coupling: str | CapRule | None = None  # joint, or that of the run which is resumed
    gap: float = 0.005
    cost_gap: float = 0.005
    time_limit: float | None = None
    max_iterations: int = 30
    workers: int | None = None
    ranks: int = 1
    address: str | None = None
    task_timeout: float = 600.0
    seed: int = 0

    def __post_init__(self) -> None:
        _require_choice("mode", self.mode, MODES)
        if self.method is not None:
            _require_choice("method", self.method, METHODS)
        if self.coupling is not None and not callable(getattr(self.coupling, "tighten", None)):
            _require_choice("coupling", self.coupling, COUPLINGS)
        if not (isinstance(self.gap, int | float) and 0 <= self.gap < 1):
            raise InputError(f"gap must be at least 0 and below 1 (0.005 is 0.5%), not {self.gap!r}")
        if not (isinstance(self.cost_gap, int | float) and 0 <= self.cost_gap <= 1):
            raise InputError(f"cost_gap must lie between 0 and 1 (0.005 is 0.5%), not {self.cost_gap!r}")
        for name in ("time_limit", "task_timeout"):
            value = getattr(self, name)
            if not (value is None and name == "time_limit") and not (
                isinstance(value, int | float) and 0 < value < math.inf
            ):
                raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
        for name, least in (("max_iterations", 1), ("workers", 1), ("ranks", 1), ("seed", 0)):
            value = getattr(self, name)
            if not (value is None and name == "workers") and not (isinstance(value, int) and least <= value < 2**31):
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
        if self.ranks > 1 and self.method not in (None, "ph"):
            raise InputError(f"ranks are for method ph, not {self.method}; workers sets the number of Ray actors")

    @classmethod
    def parse(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"unknown option {name!r}{suggestion(name, known)}")
        return cls(**given)

    @property
    def coupling_name(self) -> str:
        rule = self.coupling or "joint"
        return rule if isinstance(rule, str) else str(getattr(rule, "name", type(rule).__name__))

    def record(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)} | {"coupling": self.coupling_name}


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}{suggestion(str(value), choices)}")
