"""What differs between two solves on one system: the scenarios and the caps."""

from dataclasses import dataclass, fields, replace

import numpy as np

from stochcgen.arrays import Array
from stochcgen.power.model.system import PowerSystem
from stochcgen.scenarios.tree import Scenarios, farm_limits_mw, leaders, tree_nodes


@dataclass(frozen=True)
class Instance:
    """Group cap k says Σ weights[k] × fuel × hours ≤ limit_mwh[k] in every scenario, with fuel on the exact curve.

    The MILP sees fuel by its chord, and leaves `allowance_mwh` of each limit unused to make up the difference.
    """

    probability: Array  # [scenario]
    wind_min_mw: Array  # [scenario, farm, step]
    wind_max_mw: Array
    nodes: Array  # [scenario, step], as `tree_nodes` gives them
    cap_mw: Array  # [scenario, unit, step]; inf where there is no cap
    ceiling_mw: Array  # like cap_mw, but leaves reserve alone; only a repair sets it
    weights: Array  # [group cap, unit, step]
    limit_mwh: Array  # [group cap]
    allowance_mwh: Array  # [scenario, group cap]

    @classmethod
    def uncapped(cls, system: PowerSystem, wind: Scenarios) -> "Instance":
        count, shape = len(wind.names), (len(system.units), system.steps)
        return cls(
            wind.probability,
            *farm_limits_mw(system.case, wind),
            nodes=tree_nodes(wind, system.mode),
            cap_mw=np.broadcast_to(np.inf, (count, *shape)),
            ceiling_mw=np.broadcast_to(np.inf, (count, *shape)),
            weights=np.zeros((0, *shape)),
            limit_mwh=np.zeros(0),
            allowance_mwh=np.zeros((count, 0)),
        )

    def __len__(self) -> int:
        return len(self.probability)

    def arrays(self) -> list[Array]:
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, members: Array) -> "Instance":
        """Some of the scenarios, with probabilities conditional on them."""
        return self.merge(list(members[:, None]))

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
        nodes = np.column_stack([leaders(step) for step in labels.T]) if len(groups) > 1 else np.zeros_like(labels)
        return replace(
            self,
            probability=probability / probability.sum(),
            wind_min_mw=mean(self.wind_min_mw),
            wind_max_mw=mean(self.wind_max_mw),
            nodes=nodes,
            cap_mw=extreme(self.cap_mw),
            ceiling_mw=extreme(self.ceiling_mw),
            allowance_mwh=mean(self.allowance_mwh),
        )

    def features(self) -> Array:
        """A point for each scenario, for clustering. Total wind matters most, so it stands beside each farm's."""
        total = self.wind_max_mw.sum(axis=1)
        return np.hstack([total, self.wind_max_mw.reshape(len(self), -1)])
