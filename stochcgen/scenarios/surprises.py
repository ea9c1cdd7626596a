"""What is known of a scenario's failures at each step, and which scenarios differ in nothing but gas failures.

Profile values are [..., profile, step], and steps count from 0.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.outages import component_of
from stochcgen.case.schema import FAILING, FAILING_GAS
from stochcgen.scenarios.packed import PackedValues
from stochcgen.scenarios.tree import leaders


class Failures:
    """Reads the failures among some uncertain `profiles`. A failure begins wherever a component's share falls."""

    def __init__(self, profiles: Sequence[str]) -> None:
        tables = [(component_of(profile) or ("",))[0] for profile in profiles]
        self._is_share = np.isin(tables, FAILING)
        self._is_gas_share = np.isin(tables, FAILING_GAS)

    def __bool__(self) -> bool:
        return bool(self._is_share.any())

    def begin(self, profile_values: Array) -> Array:
        """Whether some failure begins in each step, as [..., step]."""
        falls = profile_values < 1
        falls[..., 1:] = profile_values[..., 1:] < profile_values[..., :-1]
        return np.asarray(falls[..., self._is_share, :].any(axis=-2))

    def nothing_has_failed(self, profile_values: Array) -> Array:
        """Whether no failure has begun in each step or before it, as [..., step]."""
        return ~np.logical_or.accumulate(self.begin(profile_values), axis=-1)

    def as_known_at(self, step: int, profile_values: Array) -> Array:
        """The values as if nothing more would fail after this step. A failure that has begun has its true length."""
        known = profile_values.copy()
        for later in range(step + 1, known.shape[-1]):
            np.maximum(known[..., later], known[..., later - 1], out=known[..., later], where=self._is_share)
        return known

    def gas_nodes(self, nodes: Array, packed_values: PackedValues) -> Array:
        """For each [scenario, step], the scenario whose gas decisions it shares there, which is mostly itself.

        Scenarios share them while they are at one of the tree's `nodes`, if they differ only in gas failures. Of those,
        the one that leads is the last in which anything fails.
        """
        count, steps = nodes.shape
        gas_nodes = np.repeat(np.arange(count)[:, None], steps, axis=1)
        if not self._is_gas_share.any():
            return gas_nodes
        family = leaders(np.column_stack([nodes[:, 0], packed_values.map(self._digests_of_all_else)]))
        order = np.argsort(-packed_values.map(self.nothing_has_failed).sum(axis=1), kind="stable")
        for step in range(steps):
            labels = np.column_stack([family, nodes[:, step]])[order]
            gas_nodes[order, step] = order[leaders(labels)]
        return gas_nodes

    def _digests_of_all_else(self, profile_values: Array) -> Array:
        """For each scenario, numbers that are equal just where all but the gas failures is."""
        all_else = profile_values[:, ~self._is_gas_share] + 0.0  # the sum turns −0 into 0
        return np.array([np.frombuffer(hashlib.sha256(values.tobytes()).digest(), np.int64) for values in all_else])


def shared_steps(nodes: Array) -> Array:
    """For each scenario, the count of steps in which some other is at its node."""
    steps = np.arange(nodes.shape[1])
    members = np.zeros(nodes.shape, dtype=int)
    np.add.at(members, (nodes, steps), 1)
    return np.asarray((members[nodes, steps] > 1).sum(axis=1))
