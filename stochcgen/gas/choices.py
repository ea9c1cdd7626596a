"""What a component is told about one solve of the NLP, and what it answers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stochcgen.base.arrays import Array

Bounds = dict[str, tuple[Any, Any]]  # the lower and upper bounds of blocks of variables, or of nonlinear rows


@dataclass(frozen=True)
class Choices:
    """The discrete choices that are held fixed while Ipopt runs, and are revised between its runs."""

    # As [valve, step]: 1 from `from` to `to`, −1 the other way, and 0 for a valve that is shut.
    valve_direction: Array
    # How often the penalty on gas that passes a valve towards the higher pressure has been raised.
    penalty_level: int = 0
    # As [station, step]: 1 where a station must compress, −1 where it must regulate, and 0 where it may do either.
    station_mode: Array | int = 0
    # How often the penalty has been raised on gas that passes a link whose pressures forbid it.
    leak_level: int = 0
    # For each kind of such condition, where a link is held shut, as [link, step].
    held_shut: dict[str, Array] = field(default_factory=dict)
    # Whether gas may pass the pipes' limits on flow, as the network has no state that keeps to them.
    ratings_yield: bool = False


class Conditions(NamedTuple):
    """The scenario, the linking variables and the choices under which the NLP is to be solved."""

    profile_values: Array
    linking_mw: Array
    choices: Choices
    elastic: bool  # whether the slacks of the balances and of hard constraints may be used
    held: Array | None = None  # the variables that a stage of operation can no longer change, as `Request.held`


@dataclass(frozen=True)
class Restriction:
    """Bounds, and prices per hour, that replace the declared ones for one solve. Both are by the block's name."""

    bounds: Bounds = field(default_factory=dict)
    prices: dict[str, Any] = field(default_factory=dict)
