"""How a case is to be solved.

This is the only declaration of each option. The keyword arguments of `solve` and of the studies, the command line's
options, their help and their checks all follow from it.
"""

import json
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import PlainValidator, field_validator, model_validator

from stochcgen.base.errors import InputError
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.coupling.tuning import TIGHT_GAP
from stochcgen.run.keywords import OptionModel, option
from stochcgen.scenarios.risk import Risk

Mode = Literal["perfect", "multistage", "two-stage", "deterministic"]
Method = Literal["ef", "ph", "aggregate"]
Coupling = Literal["joint", "unit-caps", "group-caps", "none"]
Grid = Literal["checked", "coarse", "fine"]
Solver = Literal["highs", "gurobi", "xpress", "scip"]

MODES: tuple[str, ...] = get_args(Mode)
COUPLINGS: tuple[str, ...] = get_args(Coupling)
SOLVERS: tuple[str, ...] = get_args(Solver)

_INT32_LIMIT = 2**31  # the solvers hold their whole numbers in 32 bits


def _require_cap_rule(rule: Any) -> Any:
    """CapRule is a protocol, so any object with its method is one."""
    if not callable(getattr(rule, "tighten", None)):
        raise ValueError("must have a method tighten")
    return rule


UsersCapRule = Annotated[CapRule, PlainValidator(_require_cap_rule)]


class Options(OptionModel):
    """The options of a run. docs/command-line.md says more of each."""

    # The problem
    mode: Mode = option("two-stage", "Which decisions are taken before the scenario is known.")
    coupling: Coupling | UsersCapRule | None = option(
        None, "How the gas network limits the units; by default joint, or a resumed run's."
    )
    gas_grid: Grid | None = option(None, "How finely gas is modelled; by default as the case says.")
    risk_weight: float = option(Risk().weight, "The weight of CVaR in the objective, from 0 to 1.", ge=0, le=1)
    tail_share: float = option(
        Risk().tail, "CVaR is the mean cost of this dearest share of outcomes.", metavar="SHARE", gt=0, le=1
    )

    # When to stop
    gap: float = option(0.005, "The relative gap to prove on the commitment; 0.005 is 0.5%.", ge=0, lt=1)
    cost_gap: float = option(
        0.005, "The relative gap to seek on the expected cost, under joint coupling; 0.005 is 0.5%.", ge=0, le=1
    )
    time_limit: float | None = option(None, "A limit on the whole run, in seconds.", metavar="SECONDS", gt=0)
    max_iterations: int = option(30, "The most times that the commitment is solved.", ge=1, lt=_INT32_LIMIT)

    # The solvers
    method: Method | None = option(None, "How the commitment is solved; by default, chosen by the problem's size.")
    solver: Solver = option("highs", "The solver of the mixed-integer programs.")
    seed: int = option(0, "The random seed.", ge=0, lt=_INT32_LIMIT)
    ipopt_options: Mapping[str, float | int | bool | str] = option({}, "Options of Ipopt, for every gas solve.")
    ph_options: Mapping[str, Any] = option({}, "Options of mpi-sppy, for method ph.", python_only=True)
    rho_setter: Callable[..., Any] | None = option(None, "A rho setter of mpi-sppy, for method ph.", python_only=True)
    extensions: tuple[type, ...] = option((), "Extension classes of mpi-sppy, for method ph.", python_only=True)

    # Where the work is done
    workers: int | None = option(
        None, "How many processes solve scenarios; by default one for each core.", ge=1, lt=_INT32_LIMIT
    )
    ranks: int = option(1, "The number of MPI ranks for progressive hedging.", ge=1, lt=_INT32_LIMIT)
    address: str | None = option(None, "A Ray cluster to join.", metavar="HOST:PORT")
    task_timeout: float = option(600.0, "The seconds after which an actor's task is retried.", metavar="SECONDS", gt=0)

    @field_validator("ipopt_options", "ph_options", mode="before")
    @classmethod
    def _none_is_empty(cls, given: Any) -> Any:
        return {} if given is None else given

    @field_validator("extensions", mode="before")
    @classmethod
    def _one_class_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, type) else given

    @model_validator(mode="after")
    def _require_agreement(self) -> Self:
        """Refuse options that are each valid, but cannot hold together."""
        if self.coupling == "none" and self.mode not in ("two-stage", "deterministic"):
            raise InputError(f"coupling none holds one commitment, so it is not for mode {self.mode}")
        if self.ranks > 1 and self.method not in (None, "ph"):
            raise InputError(f"ranks are for method ph, not {self.method}; workers sets the number of Ray actors")
        asks_for_ph = self.method == "ph" or self.ranks > 1
        if not asks_for_ph and (self.ph_options or self.rho_setter or self.extensions):
            raise InputError("ph_options, rho_setter and extensions are for method ph")
        if asks_for_ph and self.risk_weight:
            raise InputError(
                "method ph cannot take a risk_weight, as it hedges only on/off states; use ef or aggregate"
            )
        return self

    @property
    def risk(self) -> Risk:
        return Risk(self.risk_weight, self.tail_share)

    @property
    def is_joint(self) -> bool:
        """Whether the dispatch sees the gas network. Under coupling none it does, though the commitment does not."""
        return self.coupling in (None, "joint", "none")

    @property
    def sought_cost_gap(self) -> float | None:
        """The gap on the expected cost at which the run stops, or None if it seeks no bound on that cost."""
        if self.coupling not in (None, "joint") or self.cost_gap == 1:
            return None
        if self.gap < TIGHT_GAP:  # a user who asks so much of the commitment wants as much of the whole cost
            return min(self.cost_gap, self.gap)
        return self.cost_gap

    @property
    def coupling_name(self) -> str:
        """The coupling as a summary names it. A user's rule goes by its `name`, or else by its class."""
        coupling = self.coupling or "joint"
        if isinstance(coupling, str):
            return coupling
        return str(getattr(coupling, "name", type(coupling).__name__))

    def record(self) -> dict[str, Any]:
        """The options as JSON can hold them, with a user's functions and classes given by name."""
        values = vars(self) | {"coupling": self.coupling_name}
        text = json.dumps(values, default=lambda value: getattr(value, "__name__", repr(value)))
        return dict(json.loads(text))

    def for_actors(self) -> "Options":
        """A copy without the user's own objects, which stay on the driver as an actor may be unable to import them."""
        coupling = self.coupling if isinstance(self.coupling, str) else "group-caps"
        return self.changed(coupling=coupling, ph_options={}, rho_setter=None, extensions=())


DEFAULTS = Options.model_construct()  # without the checks, so that importing this builds no validator
