"""Where Ipopt begins: from an earlier solution, from a steady state, or from a plain guess."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.gas.ipopt import Multipliers, Optimum, Start, Strategy
from stochcgen.gas.nlp import GasNlp, Proximal

_USUAL_RATIO = 1.05
_HEIGHT_IN_RANGE = 0.6  # of the pressure that a steady state is drawn to, at a node where the case gives none
_WEIGHT_OF_GIVEN_PRESSURE = 1e4  # against that of such a node
_LEAST_WEIGHT = 1e-9  # so that every junction has a weighted mean


class Guess(NamedTuple):
    """What a solve begins from: Ipopt's variables, and all that is held fixed while Ipopt runs."""

    x: Array
    multipliers: Multipliers | None
    valve_direction: Array
    offsets_bar: Array  # of the short pipes
    elastic: bool = False  # whether the slacks are open from the first


@dataclass(frozen=True)
class Solution:
    """A local optimum, with the short pipes' offsets at which it was found."""

    optimum: Optimum
    offsets_bar: Array
    next_offsets_bar: Array  # those that its own flows give, which are within tolerance of the others
    valve_direction: Array
    elastic: bool  # whether it needs the slacks to be open

    def as_guess(self) -> Guess:
        """The start that it gives another solve."""
        optimum = self.optimum
        return Guess(optimum.x, optimum.multipliers, self.valve_direction, self.next_offsets_bar, self.elastic)

    def to_arrays(self) -> Arrays:
        """Checkpoints hold these names."""
        return {
            "x0": self.optimum.x,
            "lam_x0": self.optimum.multipliers.of_bounds,
            "lam_g0": self.optimum.multipliers.of_rows,
            "f": np.array(self.optimum.objective),
            "offsets": self.offsets_bar,
            "wanted": self.next_offsets_bar,
            "direction": self.valve_direction,
            "elastic": np.array(self.elastic),
        }


class StoredStart(NamedTuple):
    """An earlier answer's `start`."""

    guess: Guess
    had_gas_to_spare: bool  # whether every price in it was well below the penalties
    turned_in_vain: Array  # the valves whose other direction was tried for it, or for its own start, without gain

    @classmethod
    def read(cls, arrays: Arrays | None, nlp: GasNlp) -> Self | None:
        """None if there is no start, or if it belongs to an NLP of another size."""
        if not arrays:
            return None
        multipliers = Multipliers(arrays["lam_x0"], arrays["lam_g0"])
        if not nlp.fits(arrays["x0"], multipliers):
            return None
        guess = Guess(arrays["x0"], multipliers, arrays["direction"], arrays["wanted"], bool(arrays.get("elastic")))
        no_valve = np.zeros(len(guess.valve_direction), dtype=bool)
        return cls(guess, bool(arrays.get("ample")), arrays.get("turned_in_vain", no_valve))

    @staticmethod
    def write(solution: Solution, point: Array, has_gas_to_spare: bool, turned_in_vain: Array) -> Arrays:
        """The arrays that `read` takes. `point` places its request, as `Request.point` does."""
        findings = {"point": point, "ample": np.array(has_gas_to_spare), "turned_in_vain": turned_in_vain}
        return solution.to_arrays() | findings


def starts_to_try(nlp: GasNlp, first: Start | None, elastic: bool) -> Iterator[Start]:
    """Ever more cautious starts. The careful one is slow, so it waits until opening the slacks has not helped."""
    if first:
        yield first

    net = nlp.model.network
    middle_bar = (net.p_min_bar + net.p_max_bar) / 2
    at_rest = {"bar": np.where(np.isnan(net.initial_bar), middle_bar, net.initial_bar), "ratio": _USUAL_RATIO}
    flowing = dict.fromkeys(("pipe_mw", "station_mw", "terminals.mw"), net.typical_flow_mw)
    yield Start(Strategy.COLD, nlp.pack(at_rest | flowing))
    if elastic:
        yield Start(Strategy.CAREFUL, nlp.pack(at_rest))
        yield Start(Strategy.CAREFUL, nlp.pack(at_rest | flowing))  # at rest, a loop's Weymouth equations are singular


def plausible_centre(nlp: GasNlp, money: float) -> Proximal:
    """The proximal term of a solve that has no start. `money` is the unit of Ipopt's objective.

    Nothing else decides a steady state's level of pressure. So it is drawn hard to the pressures that the case gives,
    and elsewhere to a little above the middle of each node's range.
    """
    model = nlp.model
    net = model.network
    is_given = ~np.isnan(net.initial_bar)
    usual_bar = (1 - _HEIGHT_IN_RANGE) * net.p_min_bar + _HEIGHT_IN_RANGE * net.p_max_bar
    target_bar = np.where(is_given, net.initial_bar, usual_bar)

    node_weight = np.full(target_bar.shape, _LEAST_WEIGHT)
    if model.steady:
        node_weight[: len(net.nodes)] += np.where(is_given, _WEIGHT_OF_GIVEN_PRESSURE, 1)[: len(net.nodes)]
    weight = np.zeros(len(model.columns.cost))
    weight[model.bar] = node_weight * net.typical_flow_mw * net.step_hours * net.shed_cost / len(net.nodes) / money

    adding = nlp.short_pipes.adding
    junction_bar = adding @ (node_weight * target_bar) / (adding @ node_weight)
    centre = nlp.pack({"bar": junction_bar[nlp.short_pipes.junction], "ratio": _USUAL_RATIO})
    return Proximal(centre, 1 + nlp.sum_by_variable(weight) / nlp.usual_proximal_weight)


def from_steady_state(nlp: GasNlp, values: Arrays, steady: Solution) -> Guess:
    """The guess that has this steady state, with its `values`, in every step."""
    steps = nlp.model.steps
    # A steady state has no level in its stores, and its valves' slack is in another unit.
    shared = {name: block for name, block in values.items() if name not in ("uphill", "gas_storage.level_mwh")}
    x = nlp.pack({name: block for name, block in shared.items() if block.size})
    valve_direction = np.repeat(steady.valve_direction, steps, axis=1)
    return Guess(x, None, valve_direction, np.repeat(steady.next_offsets_bar, steps, axis=1))
