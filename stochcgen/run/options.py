"""How a case is to be solved."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from stochcgen.base.errors import InputError, suggestion
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.coupling.tuning import TIGHT_GAP
from stochcgen.scenarios.risk import Risk

MODES = ("perfect", "multistage", "two-stage", "deterministic")
METHODS = ("ef", "ph", "aggregate")
COUPLINGS = ("joint", "unit-caps", "group-caps", "none")
GRIDS = ("checked", "coarse", "fine")
SOLVERS = ("highs", "gurobi", "xpress", "scip")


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
    solver: str = "highs"
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)
    ph_options: Mapping[str, Any] = field(default_factory=dict)
    rho_setter: Callable[..., Any] | None = None
    extensions: Sequence[type] = ()
    risk_weight: float = 0.0
    tail: float = Risk().tail
    tail_share: float | None = None  # another name for `tail`, which has this meaning in `evaluate` too
    gas_grid: str | None = None  # the case's own

    def __post_init__(self) -> None:
        if self.tail_share is not None:
            if self.tail not in (Risk().tail, self.tail_share):
                raise InputError("give tail_share or tail, not both")
            object.__setattr__(self, "tail", self.tail_share)
        if self.coupling == "none" and self.mode not in ("two-stage", "deterministic"):
            raise InputError(f"coupling none holds one commitment, so it is not for mode {self.mode}")
        _require_choice("mode", self.mode, MODES)
        _require_choice("solver", self.solver, SOLVERS)
        for name in ("ipopt_options", "ph_options"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must map names to values, not {getattr(self, name)!r}")
        if not all(isinstance(value, str | int | float) for value in self.ipopt_options.values()):
            raise InputError(f"ipopt_options may hold only numbers and text, not {self.ipopt_options!r}")
        if not (isinstance(self.extensions, Sequence) and all(isinstance(one, type) for one in self.extensions)):
            raise InputError(f"extensions must be a list of mpi-sppy extension classes, not {self.extensions!r}")
        if (self.ph_options or self.rho_setter or self.extensions) and self.method != "ph" and self.ranks == 1:
            raise InputError("ph_options, rho_setter and extensions are for method ph")
        if self.gas_grid is not None:
            _require_choice("gas_grid", self.gas_grid, GRIDS)
        if self.method is not None:
            _require_choice("method", self.method, METHODS)
        if self.coupling is not None and not callable(getattr(self.coupling, "tighten", None)):
            _require_choice("coupling", self.coupling, COUPLINGS)
        if not (isinstance(self.gap, int | float) and 0 <= self.gap < 1):
            raise InputError(f"gap must be at least 0 and below 1 (0.005 is 0.5%), not {self.gap!r}")
        if not (isinstance(self.cost_gap, int | float) and 0 <= self.cost_gap <= 1):
            raise InputError(f"cost_gap must lie between 0 and 1 (0.005 is 0.5%), not {self.cost_gap!r}")
        if not (isinstance(self.risk_weight, int | float) and 0 <= self.risk_weight <= 1):
            raise InputError(f"risk_weight must lie between 0 and 1, not {self.risk_weight!r}")
        if not (isinstance(self.tail, int | float) and 0 < self.tail <= 1):
            raise InputError(f"tail must be above 0 and at most 1 (0.05 is the dearest 5%), not {self.tail!r}")
        if self.risk_weight and (self.method == "ph" or self.ranks > 1):
            raise InputError(
                "method ph cannot take a risk_weight, as it hedges only on/off states; use ef or aggregate"
            )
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
        known = [one.name for one in fields(cls)]
        for name in given.keys() - known:
            raise InputError(f"unknown option {name!r}{suggestion(name, known)}")
        return cls(**given)

    def changed(self, **changes: Any) -> "Options":
        return replace(self, **changes)

    @property
    def risk(self) -> Risk:
        return Risk(self.risk_weight, self.tail)

    @property
    def is_joint(self) -> bool:
        """Without coordination too, all but the slow units' states is solved jointly."""
        return self.coupling in (None, "joint", "none")

    @property
    def sought_cost_gap(self) -> float | None:
        """None where no bound on the expected cost is sought. A tight `gap` asks for as much of the whole cost."""
        if self.coupling not in (None, "joint") or self.cost_gap == 1:
            return None
        return min(self.cost_gap, self.gap) if self.gap < TIGHT_GAP else self.cost_gap

    @property
    def coupling_name(self) -> str:
        rule = self.coupling or "joint"
        return rule if isinstance(rule, str) else str(getattr(rule, "name", type(rule).__name__))

    def record(self) -> dict[str, Any]:
        """As JSON can hold them."""
        given = {one.name: getattr(self, one.name) for one in fields(self)} | {"coupling": self.coupling_name}
        return dict(json.loads(json.dumps(given, default=lambda value: getattr(value, "__name__", repr(value)))))

    def for_actors(self) -> "Options":
        """Without a user's own objects, which stay on the driver."""
        coupling = self.coupling if isinstance(self.coupling, str) else "group-caps"
        return replace(self, coupling=coupling, ph_options={}, rho_setter=None, extensions=())


def _require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}{suggestion(str(value), choices)}")
