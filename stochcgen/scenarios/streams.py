"""Random numbers. Each profile and component has its own stream, so changing one leaves the others' draws alone."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np

from stochcgen.base.arrays import Array

Seed = int | Sequence[int]


def stream(seed: Seed, *key: str) -> np.random.Generator:
    """The generator that belongs to this seed and key, such as a component's table and name."""
    text = json.dumps([np.atleast_1d(np.array(seed, dtype=object)).tolist(), key], default=int)
    return np.random.default_rng(int.from_bytes(hashlib.sha256(text.encode()).digest()))


def shared_at_nodes(values: Array, widths: Array) -> Array:
    """Give all the scenarios at a node of the tree the values of the first of them.

    `values` are [scenario, ..., step], and `widths` counts the nodes in each step. In a fan nothing changes, so the
    first n draws of a larger fan are those of a fan of n.
    """
    count = len(values)
    shared = values.copy()
    for step in np.flatnonzero(widths < count):
        leaves = count // widths[step]
        shared[..., step] = np.repeat(values[::leaves, ..., step], leaves, axis=0)
    return shared
