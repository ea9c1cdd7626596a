"""What differs between two solves on one system: the scenarios, the caps and the cuts on the gas network."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays
from stochcgen.linking.linear_gas import GasCut, ValidCut
from stochcgen.parallel.store import key_of
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.packed import PackedValues
from stochcgen.scenarios.paths import Scenarios
from stochcgen.scenarios.risk import Risk
from stochcgen.scenarios.tree import leaders, tree_nodes

_AT_PLANTS = ("ceiling_mw", "intake_mw")
_CAPS = ("cap_mw", "draw_cap_mw", *_AT_PLANTS)
_OFTEN_SAME = ("spread", *_CAPS)


_NEUTRAL = Risk()


@dataclass(frozen=True)
class Instance:
    """Group cap k says Σ weights[k] × fuel × hours ≤ limit_mwh[s, k].

    An array that is the same in every scenario is a broadcast view, and stays one.
    """

    probability: Array  # [scenario]
    nodes: Array  # [scenario, step], as `tree_nodes` gives them
    packed_values: PackedValues  # of the uncertain profiles
    spread: Array  # like shares: for a mean of scenarios, the range of their values
    cap_mw: Array  # [scenario, unit, step]; inf where there is no cap
    ceiling_mw: Array  # [scenario, plant node, step]: a cap on the gas that is drawn there
    intake_mw: Array  # likewise, on the gas that is fed in
    draw_cap_mw: Array  # [scenario, power-to-gas plant, step]
    weights: Array  # [group cap, unit, step]
    weight_ids: Array  # [group cap]: equal for equal weights
    limit_mwh: Array  # [scenario, group cap]
    gas_cuts: tuple[GasCut, ...] = ()
    risk: Risk = _NEUTRAL  # it is over all the scenarios, so a part of them, or their means, has none

    @classmethod
    def uncapped(cls, system: PowerSystem, scenarios: Scenarios, risk: Risk = _NEUTRAL) -> "Instance":
        count, shape = len(scenarios.names), (len(system.units), system.steps)
        return cls(
            probability=scenarios.probability,
            nodes=tree_nodes(scenarios, system.mode),
            packed_values=scenarios.packed_values,
            spread=scenarios.each(np.zeros(scenarios.packed_values.shape)),
            cap_mw=scenarios.each(np.full(shape, np.inf)),
            ceiling_mw=scenarios.each(np.full((system.offtakes, system.steps), np.inf)),
            intake_mw=scenarios.each(np.full((system.offtakes, system.steps), np.inf)),
            draw_cap_mw=scenarios.each(np.full((len(system.plant_of_feeder), system.steps), np.inf)),
            weights=np.zeros((0, *shape)),
            weight_ids=_ids([]),
            limit_mwh=np.zeros((count, 0)),
            risk=risk if count > 1 else _NEUTRAL,
        )

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def profile_values(self) -> Array:
        """As [scenario, uncertain profile, step]. They are unpacked each time, so for one scenario use `values_of`."""
        return self.packed_values.unpacked()

    def values_of(self, s: int) -> Array:
        return self.packed_values.of_scenario(s)

    def with_profile_values(self, profile_values: Array) -> "Instance":
        return replace(self, packed_values=PackedValues.of(profile_values))

    def compact(self) -> Arrays:
        """The plain arrays, with one row of each that is the same in every scenario."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return arrays | {name: arrays[name][:1] for name in _OFTEN_SAME if _same(arrays[name])}

    @classmethod
    def expand(cls, arrays: Arrays, values: PackedValues, gas_cuts: tuple[GasCut, ...], risk: Risk) -> "Instance":
        count = len(arrays["probability"])
        spread = {name: np.broadcast_to(arrays[name], (count, *arrays[name].shape[1:])) for name in _OFTEN_SAME}
        return cls(**arrays | spread, packed_values=values, gas_cuts=gas_cuts, risk=risk)

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance.expand, (self.compact(), self.packed_values, self.gas_cuts, self.risk)

    @cached_property
    def key(self) -> str:
        arrays = *self.compact().values(), *self.packed_values.arrays
        return key_of("instance", *arrays, *self.risk, text=[cut.key for cut in self.gas_cuts])

    def objective(self, costs: Array) -> float:
        return self.risk.of(costs, self.probability)

    def with_caps(self, weights: Array, limit_mwh: Array) -> "Instance":
        """With these group caps too."""
        return replace(
            self,
            weights=np.concatenate([self.weights, weights]),
            weight_ids=np.append(self.weight_ids, _ids(weights)),
            limit_mwh=np.hstack([self.limit_mwh, limit_mwh]),
        )

    def with_offtake_caps(self, ceiling_mw: Array, intake_mw: Array) -> "Instance":
        """With these limits at the plant nodes too."""
        ceiling_mw, intake_mw = np.minimum(self.ceiling_mw, ceiling_mw), np.minimum(self.intake_mw, intake_mw)
        return replace(self, ceiling_mw=ceiling_mw, intake_mw=intake_mw)

    def without_group_caps(self) -> "Instance":
        return replace(self, weights=self.weights[:0], weight_ids=self.weight_ids[:0], limit_mwh=self.limit_mwh[:, :0])

    def with_gas_cuts(self, cuts: Iterable[GasCut]) -> "Instance":
        """With these cuts too."""
        return replace(self, gas_cuts=tuple({cut.key: cut for cut in (*self.gas_cuts, *cuts)}.values()))

    def relaxed(self) -> "Instance":
        """What a bound is sought on: without the limits at plant nodes, or any cut, that only steer."""
        free: dict[str, Any] = {name: np.broadcast_to(np.inf, self.ceiling_mw.shape) for name in _AT_PLANTS}
        return replace(self, gas_cuts=tuple(cut for cut in self.gas_cuts if isinstance(cut, ValidCut)), **free)

    def is_within(self, other: "Instance") -> bool:
        """Whether it has all the caps and cuts of another instance of the same scenarios, and so all its bounds."""
        return (
            {cut.key for cut in other.gas_cuts} <= {cut.key for cut in self.gas_cuts}
            and all(
                (mine[:1] <= theirs[:1] if _same(mine) and _same(theirs) else mine <= theirs).all()
                for mine, theirs in ((getattr(self, name), getattr(other, name)) for name in _CAPS)
            )
            and all(
                (self.limit_mwh[:, self.weight_ids == id_] <= limit[:, None] + 1e-9).all(axis=0).any()
                for id_, limit in zip(other.weight_ids, other.limit_mwh.T, strict=True)
            )
        )

    def take(self, members: Array) -> "Instance":
        """Some of the scenarios, with probabilities conditional on them."""
        chosen: dict[str, Any] = {
            name: _rows(getattr(self, name), len(members), lambda values: values[members])
            for name in (*_OFTEN_SAME, "limit_mwh")
        }
        probability = self.probability[members]
        return replace(
            self,
            probability=probability / probability.sum(),
            nodes=_renumbered(self.nodes[members]),
            packed_values=self.packed_values.take(members),
            risk=_NEUTRAL,
            **chosen,
        )

    def merge(self, groups: list[Array], strict: bool = False) -> "Instance":
        """One scenario for each group: its conditional mean.

        Two groups share a node where all their members do. A group takes the loosest of its members' unit caps, which
        makes the instance a relaxation, or with `strict` the tightest, which makes its decisions safe for each member.
        """

        def mean(values: Array) -> Array:
            weights = (self.probability[group] / self.probability[group].sum() for group in groups)
            return np.array([np.tensordot(share, values[g], 1) for share, g in zip(weights, groups, strict=True)])

        def extreme(values: Array) -> Array:
            return np.array([(np.min if strict else np.max)(values[group], axis=0) for group in groups])

        probability = np.array([self.probability[group].sum() for group in groups])
        labels = np.array(
            [
                np.where((self.nodes[group] == self.nodes[group[0]]).all(axis=0), self.nodes[group[0]], -1 - index)
                for index, group in enumerate(groups)
            ]
        )
        ways = {**dict.fromkeys(_CAPS, extreme), "limit_mwh": extreme if strict else mean}
        merged: dict[str, Any] = {name: _rows(getattr(self, name), len(groups), way) for name, way in ways.items()}
        means = []
        spreads = []
        for group in groups:
            values = self.packed_values.take(group)
            least, greatest = values.extremes()
            means.append(values.mean(self.probability[group]))
            spreads.append(greatest - least)
        merged["packed_values"] = PackedValues.of(np.array(means))
        merged["spread"] = np.array(spreads)
        return replace(
            self, probability=probability / probability.sum(), nodes=_renumbered(labels), risk=_NEUTRAL, **merged
        )


def _same(values: Array) -> bool:
    return values.strides[0] == 0 and values.size > 0


def _rows(values: Array, count: int, choose: Callable[[Array], Array]) -> Array:
    return np.broadcast_to(values[0], (count, *values.shape[1:])) if _same(values) else choose(values)


def _renumbered(labels: Array) -> Array:
    return np.column_stack([leaders(step) for step in labels.T]) if len(labels) > 1 else np.zeros_like(labels)


def _ids(arrays: Any) -> Array:
    """Hashes that a float holds exactly."""
    return np.array([int(key_of("", array)[1:14], 16) for array in arrays], dtype=np.int64)
