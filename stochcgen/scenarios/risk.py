"""The objective over scenarios: the expected cost, with some weight on the mean of its dearest tail (CVaR)."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array


def tail_weights(costs: Array, probability: Array, tail: float) -> Array:
    """The probabilities conditional on lying in the dearest share `tail`."""
    order, weights = np.argsort(-costs, kind="stable"), np.empty(len(costs))
    weights[order] = np.diff(np.minimum(np.cumsum(probability[order]) / probability.sum(), tail), prepend=0)
    return weights / weights.sum()


class Risk(NamedTuple):
    weight: float = 0.0
    tail: float = 0.05

    def weights(self, costs: Array, probability: Array) -> Array:
        """Those under which the mean of these costs is the objective. No costs have a mean above theirs under them."""
        if not self.weight:
            return probability
        return (1 - self.weight) * probability + self.weight * tail_weights(costs, probability, self.tail)

    def of(self, costs: Array, probability: Array) -> float:
        return float(self.weights(costs, probability) @ costs)

    def softened(self) -> "Risk":
        """Every scenario keeps some weight, so that each is dispatched well and has prices. Bounds stay valid."""
        return self._replace(weight=min(self.weight, 1 - 1e-4))
