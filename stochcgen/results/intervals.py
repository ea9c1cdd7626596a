"""Confidence intervals that hold for skewed figures too.

Student's interval fails where a rare shortage carries the mean, since most samples have too few shortages, or none.
Gaffke's interval (2005) adds one more value to the sample, at the edge of what can happen, and takes quantiles of the
mean under weights from a flat Dirichlet distribution. Ours covers both. `extremes` are estimates of that edge: of the
worst and the best value that a sample of this size could be expected to hold.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy

from stochcgen.base.arrays import Array

CONFIDENCE = 0.95
_WEIGHINGS = 2000
_FEW_DRAWS = 10  # fewer events than this do not show how large an event can be
_ROUND_OFF = 1e-6
_NONE = np.zeros(0)

# Takes values, the greatest first, and weights as [weighing, value]. Gives a figure for each weighing.
Statistic = Callable[[Array, Array], Array]


def student_reach(values: Array, confidence: float) -> float:
    """How far from the mean Student's one-sided limit lies."""
    standard_error = np.std(values, ddof=1) / np.sqrt(len(values))
    return float(scipy.special.stdtrit(len(values) - 1, confidence) * standard_error)


@lru_cache(maxsize=1)
def _dirichlet_weights(count: int) -> Array:
    weights = np.random.default_rng(0).standard_exponential((_WEIGHINGS, count), dtype=np.float32)
    return weights / weights.sum(axis=1, keepdims=True)


def _gaffke_interval(values: Array, extremes: Array, statistic: Statistic) -> list[float]:
    weights = _dirichlet_weights(len(values) + 1)
    centre = values.mean()  # which is taken out, so that the weights' single precision does no harm

    def limit(edge: float, level: float) -> float:
        ordered = np.sort(np.append(values, edge))[::-1]
        return float(centre + np.quantile(statistic(ordered - centre, weights), level))

    known = np.append(values, extremes)
    return [limit(known.min(), (1 - CONFIDENCE) / 2), limit(known.max(), (1 + CONFIDENCE) / 2)]


def _mean(values: Array, weights: Array) -> Array:
    return weights @ values


def mean_interval(values: Array, extremes: Array = _NONE) -> list[float]:
    if not np.ptp(np.append(values, extremes)):
        return [float(values[0])] * 2
    low, high = _gaffke_interval(values, extremes, _mean)
    mean = float(values.mean())
    reach = student_reach(values, (1 + CONFIDENCE) / 2)
    return [min(low, mean - reach), max(high, mean + reach)]


def cvar_interval(values: Array, share: float, extremes: Array = _NONE) -> list[float]:
    """On the mean of the dearest `share`.

    Gaffke's upper limit on that mean would never pass the worst extreme, which is no bound. So ours rests on
    CVaR ≤ t + E[max(X − t, 0)] / share, which holds for any threshold t (Rockafellar and Uryasev).
    """

    def cvar(ordered: Array, weights: Array) -> Array:
        in_tail = np.diff(np.minimum(np.cumsum(weights, axis=1), share), axis=1, prepend=0)
        return in_tail @ ordered / in_tail.sum(axis=1)

    low, _ = _gaffke_interval(values, extremes, cvar)
    threshold = float(np.quantile(values, 1 - share, method="inverted_cdf"))
    _, most_excess = _gaffke_interval(np.maximum(values - threshold, 0), np.maximum(extremes - threshold, 0), _mean)
    return [low, threshold + most_excess / share]


def chance_interval(happens: Array) -> list[float]:
    """Clopper and Pearson's interval on the chance of an event, which holds however rare the event is."""
    interval = scipy.stats.binomtest(int(np.count_nonzero(happens)), len(happens)).proportion_ci(CONFIDENCE)
    return [float(interval.low), float(interval.high)]


def are_few(happens: Array) -> bool:
    """Whether so few draws have an event that the sample says little about its size."""
    return bool(np.count_nonzero(happens) < _FEW_DRAWS)


def are_all_the_same(values: Array, scale: float) -> bool:
    """Whether they differ by no more than the solvers' round-off in figures of that size."""
    return bool(np.ptp(values) <= _ROUND_OFF * abs(scale))


def caution(values: Array, extremes: Array = _NONE) -> str | None:
    """Why this sample is too small to trust its spread, if it is."""
    advice = f"draw more, such as {10 * len(values):,}"
    if np.ptp(np.append(values, extremes)) <= _ROUND_OFF:
        return None
    squares = (values - values.mean()) ** 2
    furthest = np.abs(extremes - values.mean()).max(initial=0)
    if furthest > 2 * np.sqrt(squares.sum()):
        return f"rarer outcomes lie far beyond any of these draws, and set the interval's width; {advice}"
    carrying = squares.sum() ** 2 / (squares**2).sum()  # Kish's effective count
    if carrying < _FEW_DRAWS:
        return f"about {carrying:.0f} of the {len(values):,} draws carry the variance; {advice}"
    return None
