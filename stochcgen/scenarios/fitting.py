"""Fit a Gaussian copula to a history of forecasts and outcomes (Pinson et al., 2009).

An error's distribution depends on the forecast's level, and is that of the records with the nearest forecasts. The fit
is a table of its quantiles, and the lagged covariances of the errors' normal scores. A drawn case keeps both.
"""

import math

import numpy as np
import scipy

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError
from stochcgen.case.draw_record import FittedErrors
from stochcgen.scenarios.history import History

_NEIGHBOUR_SHARE = 0.08
_LEAST_NEIGHBOURS = 40
_LEAST_RECORDS = 48
_LEVELS = 50  # of the forecast, above 0
_SCORES = 57  # at which the quantiles are kept
_FURTHEST_SCORE = 3.5  # beyond which even years of records hold nothing more
_LONGEST_LAG_HOURS = 14 * 24  # errors that lie further apart are taken as independent
_DECIMALS = 6


def fit(history: History, source: str, horizon_hours: float) -> FittedErrors:
    known = ~np.isnan(history.forecast + history.actual)
    fewest = int(known.sum(axis=1).min())
    if fewest < _LEAST_RECORDS:
        raise InputError(f"the history has {fewest} complete records of a profile, and needs at least {_LEAST_RECORDS}")
    greatest_forecast, quantiles = [], []
    scores = np.zeros(known.shape)
    for profile, complete in enumerate(known):
        forecast = history.forecast[profile, complete]
        greatest = float(forecast.max()) or 1.0
        margins, scores[profile, complete] = _fit_margins(forecast, history.actual[profile, complete], greatest)
        greatest_forecast.append(greatest)
        quantiles.append(margins.round(_DECIMALS).tolist())
    spacing = float(np.median(np.diff(history.hours)))
    lags = np.arange(math.ceil(min(horizon_hours, _LONGEST_LAG_HOURS) / spacing) + 1) * spacing
    covariances = [_covariance(scores, known, history.hours, lag, spacing) for lag in lags]
    return FittedErrors(
        profiles=history.profiles,
        source=source,
        fitted=history.profiles,
        greatest_forecast=greatest_forecast,
        greatest_outcome=[None if math.isinf(highest) else highest for highest in history.highest.tolist()],
        error_quantiles=quantiles,
        lag_hours=spacing,
        covariances=np.round(covariances, _DECIMALS).tolist(),
    )


def _level_of(forecast: Array, greatest: float, levels: int) -> Array:
    """Level 0 is for a forecast of exactly 0, as of solar at night, which is not like one of little, as at dawn."""
    nearest = np.clip(np.round(forecast / greatest * levels), 1, levels).astype(int)
    return np.where(forecast == 0, 0, nearest)


def _fit_margins(forecast: Array, actual: Array, greatest: float) -> tuple[Array, Array]:
    """One profile's quantiles of the error, as [level, score], and the normal score of each of its records."""
    errors = actual - forecast
    level_of_record = _level_of(forecast, greatest, _LEVELS)
    probabilities = scipy.special.ndtr(np.linspace(-_FURTHEST_SCORE, _FURTHEST_SCORE, _SCORES))
    quantiles = np.empty((_LEVELS + 1, _SCORES))
    scores = np.empty(len(errors))
    for level in range(_LEVELS + 1):
        nearby = np.sort(errors[_neighbours(forecast, level / _LEVELS * greatest)])
        quantiles[level] = np.quantile(nearby, probabilities)
        here = level_of_record == level
        below = np.searchsorted(nearby, errors[here], "left")
        not_above = np.searchsorted(nearby, errors[here], "right")
        mid_rank = (below + not_above + 1) / 2
        scores[here] = scipy.special.ndtri(mid_rank / (len(nearby) + 1))
    return quantiles, scores - scores.mean()


def _neighbours(forecast: Array, level: float) -> Array:
    """Marks the records whose forecasts lie nearest to this level."""
    if level == 0 and np.count_nonzero(forecast == 0) >= _LEAST_NEIGHBOURS:
        return forecast == 0
    count = max(_LEAST_NEIGHBOURS, math.ceil(_NEIGHBOUR_SHARE * len(forecast)))
    distance = np.abs(forecast - level)
    return distance <= np.partition(distance, count - 1)[count - 1]


def _covariance(scores: Array, known: Array, hours: Array, lag: float, spacing: float) -> Array:
    """As [later profile, earlier profile], over all the pairs of records that lie `lag` hours apart."""
    tolerance = spacing / 4
    later = np.minimum(np.searchsorted(hours, hours + lag - tolerance), len(hours) - 1)
    paired = np.abs(hours[later] - hours - lag) <= tolerance
    pairs = known[:, later[paired]].astype(float) @ known[:, paired].T
    return scores[:, later[paired]] @ scores[:, paired].T / np.maximum(pairs, 1)


class FittedCopula:
    """A fit, ready to draw from. It draws all that was fitted, so the draws of `profiles` never depend on the rest."""

    def __init__(self, errors: FittedErrors, profiles: list[str]) -> None:
        self._errors = errors
        self.drawn = errors.fitted
        self.profiles = profiles

    def __str__(self) -> str:
        return f"the history {self._errors.source}"

    def correlation(self, steps: int, step_hours: float) -> Array:
        """The covariances are at the history's own spacing, and are interpolated to the case's."""
        covariances = np.array(self._errors.covariances)
        fitted_lags = np.arange(len(covariances)) * self._errors.lag_hours
        lags = np.arange(steps) * step_hours
        by_lag = np.apply_along_axis(lambda series: np.interp(lags, fitted_lags, series, right=0), 0, covariances)
        return np.block([[by_lag[a - b] if a >= b else by_lag[b - a].T for b in range(steps)] for a in range(steps)])

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        outcomes = np.empty(scores.shape)
        for profile, expected in enumerate(forecast):
            quantiles = np.array(self._errors.error_quantiles[profile])
            kept_scores = np.linspace(-_FURTHEST_SCORE, _FURTHEST_SCORE, quantiles.shape[1])
            levels = _level_of(expected, self._errors.greatest_forecast[profile], len(quantiles) - 1)
            errors = [np.interp(scores[:, profile, t], kept_scores, quantiles[level]) for t, level in enumerate(levels)]
            highest = self._errors.greatest_outcome[profile]
            outcomes[:, profile] = np.clip(expected + np.transpose(errors), np.minimum(expected, 0), highest)
        return outcomes
