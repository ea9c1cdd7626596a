"""What differs between two solves on one system: the scenarios, the caps and the cuts on the cost of gas."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.case import profiles
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.paths import Scenarios
from stochcgen.scenarios.tree import leaders, tree_nodes
from stochcgen.store import key_of

_MEANS = ("shares", "wind_min_mw", "wind_max_mw", "extra_load_mw", "sheddable_mw", "gas_margin_mw", "gas_constant")
_LIMITS = ("cap_mw", "ceiling_mw")


@dataclass(frozen=True)
class Instance:
    """Group cap k says Σ weights[k] × fuel × hours ≤ limit_mwh[s, k]. Cut c says that the gas for power in scenario s
    costs at least gas_constant[s, c] + Σ gas_per_mw[c] × offtake.

    An array that is the same in every scenario is a broadcast view, and stays one.
    """

    probability: Array  # [scenario]
    nodes: Array  # [scenario, step], as `tree_nodes` gives them
    shares: Array  # [scenario, uncertain profile, step]
    wind_min_mw: Array  # [scenario, farm, step]
    wind_max_mw: Array
    extra_load_mw: Array  # [scenario, bus, step], beyond the forecast
    sheddable_mw: Array  # the load, where it is positive
    gas_margin_mw: Array  # [scenario, 1, step]: terminal capacity less other demand. It only tells scenarios apart
    cap_mw: Array  # [scenario, unit, step]; inf where there is no cap
    ceiling_mw: Array  # like cap_mw, but leaves reserve alone; only a repair sets it
    weights: Array  # [group cap, unit, step]
    weight_ids: Array  # [group cap]: equal for equal weights
    limit_mwh: Array  # [scenario, group cap]
    gas_per_mw: Array  # [cut, plant node, step]
    gas_ids: Array  # [cut]
    gas_constant: Array  # [scenario, cut]

    @classmethod
    def uncapped(cls, system: PowerSystem, scenarios: Scenarios) -> "Instance":
        case, outcome, each = system.case, scenarios.outcome, scenarios.each
        count, shape = len(scenarios.names), (len(system.units), system.steps)
        load_mw = profiles.bus_load_mw(case, outcome)
        supply_mw = np.nan_to_num(profiles.terminal_limits_mw(case, outcome)[1], posinf=0)
        margin_mw = supply_mw.sum(axis=-2, keepdims=True) - profiles.node_demand_mw(case, outcome).sum(
            -2, keepdims=True
        )
        wind_min_mw, wind_max_mw = profiles.farm_limits_mw(case, outcome)
        return cls(
            probability=scenarios.probability,
            nodes=tree_nodes(scenarios, system.mode),
            shares=scenarios.shares,
            wind_min_mw=each(wind_min_mw if wind_min_mw.any() else np.zeros(wind_min_mw.shape[-2:])),
            wind_max_mw=each(wind_max_mw),
            extra_load_mw=each(load_mw - system.load_mw),
            sheddable_mw=each(np.maximum(load_mw, 0)),
            gas_margin_mw=each(margin_mw),
            cap_mw=each(np.full(shape, np.inf)),
            ceiling_mw=each(np.full(shape, np.inf)),
            weights=np.zeros((0, *shape)),
            weight_ids=_ids([]),
            limit_mwh=np.zeros((count, 0)),
            gas_per_mw=np.zeros((0, len(system.plant_units), system.steps)),
            gas_ids=_ids([]),
            gas_constant=np.zeros((count, 0)),
        )

    def __len__(self) -> int:
        return len(self.probability)

    def compact(self) -> dict[str, Array]:
        """The arrays, with one row of each that is the same in every scenario."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return arrays | {name: arrays[name][:1] for name in (*_MEANS, *_LIMITS) if _same(arrays[name])}

    @classmethod
    def expand(cls, arrays: dict[str, Array]) -> "Instance":
        count = len(arrays["probability"])
        spread = {name: np.broadcast_to(arrays[name], (count, *arrays[name].shape[1:])) for name in (*_MEANS, *_LIMITS)}
        return cls(**arrays | spread)

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance.expand, (self.compact(),)

    @cached_property
    def key(self) -> str:
        return key_of("instance", *self.compact().values())

    def with_caps(self, weights: Array, limit_mwh: Array) -> "Instance":
        """With these group caps too."""
        return replace(
            self,
            weights=np.concatenate([self.weights, weights]),
            weight_ids=np.append(self.weight_ids, _ids(weights)),
            limit_mwh=np.hstack([self.limit_mwh, limit_mwh]),
        )

    def without_group_caps(self) -> "Instance":
        return replace(self, weights=self.weights[:0], weight_ids=self.weight_ids[:0], limit_mwh=self.limit_mwh[:, :0])

    def is_within(self, other: "Instance") -> bool:
        """Whether it has all the caps and cuts of another instance of the same scenarios, and so all its bounds."""

        def covers(ids: Array, sides: Array, other_ids: Array, other_sides: Array) -> bool:
            tighter = (sides[:, :, None] <= other_sides[:, None] + 1e-9).all(axis=0)
            return bool((tighter & (ids[:, None] == other_ids)).any(axis=0).all())

        return (
            bool((self.cap_mw <= other.cap_mw).all() and (self.ceiling_mw <= other.ceiling_mw).all())
            and covers(self.weight_ids, self.limit_mwh, other.weight_ids, other.limit_mwh)
            and covers(self.gas_ids, -self.gas_constant, other.gas_ids, -other.gas_constant)
        )

    def with_gas_cuts(self, per_mw: Array, constant: Array) -> "Instance":
        """With these cuts too."""
        return replace(
            self,
            gas_per_mw=np.concatenate([self.gas_per_mw, per_mw]),
            gas_ids=np.append(self.gas_ids, _ids(per_mw)),
            gas_constant=np.hstack([self.gas_constant, constant]),
        )

    def gas_cost(self, s: int, offtake_mw: Array) -> float:
        """What the cuts make of an offtake, as [plant node, step]."""
        costs = self.gas_constant[s] + np.tensordot(self.gas_per_mw, offtake_mw, 2)
        return float(costs.max()) if len(costs) else 0.0

    def take(self, members: Array) -> "Instance":
        """Some of the scenarios, with probabilities conditional on them."""
        chosen = {
            name: _rows(getattr(self, name), len(members), lambda values: values[members])
            for name in (*_MEANS, *_LIMITS, "limit_mwh")
        }
        probability = self.probability[members]
        return replace(
            self, probability=probability / probability.sum(), nodes=_renumbered(self.nodes[members]), **chosen
        )

    def merge(self, groups: list[Array], strict: bool = False) -> "Instance":
        """One scenario for each group: its conditional mean.

        Two groups share a node where all their members do. A group takes the loosest of its members' unit caps, which
        makes the instance a relaxation, or with `strict` the tightest, which makes its decisions safe for each member.
        """

        def mean(values: Array) -> Array:
            shares = (self.probability[group] / self.probability[group].sum() for group in groups)
            return np.array([np.tensordot(share, values[g], 1) for share, g in zip(shares, groups, strict=True)])

        def extreme(values: Array) -> Array:
            return np.array([(np.min if strict else np.max)(values[group], axis=0) for group in groups])

        probability = np.array([self.probability[group].sum() for group in groups])
        labels = np.array(
            [
                np.where((self.nodes[group] == self.nodes[group[0]]).all(axis=0), self.nodes[group[0]], -1 - index)
                for index, group in enumerate(groups)
            ]
        )
        ways = (
            dict.fromkeys(_MEANS, mean) | dict.fromkeys(_LIMITS, extreme) | {"limit_mwh": extreme if strict else mean}
        )
        merged = {name: _rows(getattr(self, name), len(groups), way) for name, way in ways.items()}
        return replace(self, probability=probability / probability.sum(), nodes=_renumbered(labels), **merged)

    def features(self) -> Array:
        """A point for each scenario, for clustering. Net load matters most, so it stands beside each farm's wind."""
        parts = [self.wind_max_mw.sum(axis=1) - self.extra_load_mw.sum(axis=1), self.wind_max_mw.reshape(len(self), -1)]
        # A MW of gas makes about half a MW of power.
        return np.hstack(parts if _same(self.gas_margin_mw) else [*parts, self.gas_margin_mw[:, 0] / 2])


def _same(values: Array) -> bool:
    return values.strides[0] == 0 and values.size > 0


def _rows(values: Array, count: int, choose: Callable[[Array], Array]) -> Array:
    return np.broadcast_to(values[0], (count, *values.shape[1:])) if _same(values) else choose(values)


def _renumbered(labels: Array) -> Array:
    return np.column_stack([leaders(step) for step in labels.T]) if len(labels) > 1 else np.zeros_like(labels)


def _ids(arrays: Any) -> Array:
    """Hashes that a float holds exactly."""
    return np.array([int(key_of("", array)[1:14], 16) for array in arrays], dtype=np.int64)
