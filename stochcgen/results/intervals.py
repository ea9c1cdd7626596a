"""Confidence intervals that hold for skewed costs too.

Student's interval fails where a rare shortage carries the mean: most samples have too few of them, or none. So each
interval also covers Gaffke's (2005), which weighs the draws by a flat Dirichlet distribution, beside one more value at
the edge of what can happen. `extremes` stand for that edge: they are the values in draws from far out in the tails.
"""

from collections.abc import Callable

import numpy as np
import scipy

from stochcgen.base.arrays import Array

CONFIDENCE = 0.95
_WEIGHINGS = 2000
_FEW_DRAWS = 10
_NONE = np.zeros(0)


def student_reach(values: Array, confidence: float) -> float:
    """How far from the mean Student's one-sided limit lies."""
    return float(scipy.stats.t.ppf(confidence, len(values) - 1) * scipy.stats.sem(values))


def _weighed(values: Array, extremes: Array, statistic: Callable[[Array, Array], Array]) -> list[float]:
    """`statistic` takes values, dearest first, and weights as [weighing, value]."""
    weights = np.random.default_rng(0).standard_exponential((_WEIGHINGS, len(values) + 1), dtype=np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    known, centre = np.append(values, extremes), values.mean()
    ends = []
    for edge, level in ((known.min(), (1 - CONFIDENCE) / 2), (known.max(), (1 + CONFIDENCE) / 2)):
        ends.append(
            float(centre + np.quantile(statistic(np.sort(np.append(values, edge))[::-1] - centre, weights), level))
        )
    return ends


def mean_interval(values: Array, extremes: Array = _NONE) -> list[float]:
    if not np.ptp(np.append(values, extremes)):
        return [float(values[0])] * 2
    low, high = _weighed(values, extremes, lambda ordered, weights: weights @ ordered)
    mean, reach = float(values.mean()), student_reach(values, (1 + CONFIDENCE) / 2)
    return [min(low, mean - reach), max(high, mean + reach)]


def cvar_interval(values: Array, share: float, extremes: Array = _NONE) -> list[float]:
    """On the mean of the dearest `share`."""

    def cvar(ordered: Array, weights: Array) -> Array:
        in_tail = np.diff(np.minimum(np.cumsum(weights, axis=1), share), axis=1, prepend=0)
        return in_tail @ ordered / in_tail.sum(axis=1)

    return _weighed(values, extremes, cvar)


def chance_interval(happens: Array) -> list[float]:
    """Wilson's score interval on the chance of an event, from whether it happens in each draw."""
    test = scipy.stats.binomtest(int(np.count_nonzero(happens)), len(happens))
    interval = test.proportion_ci(CONFIDENCE, method="wilson")
    return [float(interval.low), float(interval.high)]


def caution(values: Array, extremes: Array = _NONE) -> str | None:
    """Why this sample is too small to trust its spread, if it is."""
    squares = (values - values.mean()) ** 2
    advice = f"draw more, such as {10 * len(values):,}"
    if (squares.sum() < ((extremes - values.mean()) ** 2).max(initial=0) / 4) and np.ptp(
        np.append(values, extremes)
    ) > 1e-6:
        return f"rarer outcomes lie far beyond any of these draws, and set the interval's width; {advice}"
    if np.ptp(values) > 1e-6 and (carrying := squares.sum() ** 2 / (squares**2).sum()) < _FEW_DRAWS:
        return f"about {carrying:.0f} of the {len(values):,} draws carry the variance; {advice}"
    return None
