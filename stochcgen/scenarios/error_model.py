"""Forecast errors: a Gaussian copula over profiles and steps, with margins that depend on the forecast level."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError
from stochcgen.scenarios.history import History

_NEIGHBOUR_SHARE = 0.08
_LEAST_NEIGHBOURS = 40
_LEAST_RECORDS = 48
_LEVELS = 50


class Errors(Protocol):
    def correlation(self, profiles: int, steps: int, step_hours: float) -> Array:
        """Of the errors' normal scores, ordered by step and then by profile."""
        ...

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        """Outcomes, as [scenario, profile, step], for a forecast as [profile, step]."""
        ...


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """Stated errors, for when there is no history.

    `std` is the standard deviation, as a share of capacity, at a forecast of one half. It shrinks towards 0 and 1.
    Errors an hour apart correlate by `autocorrelation`, and two profiles' errors by `farm_correlation`.

    `load_std` and `gas_load_std` are the errors of demand for power and for gas, as shares of the forecast. They
    correlate with each other by `demand_correlation`, and with each wind profile's by `wind_correlation`.
    """

    std: float = 0.15
    autocorrelation: float = 0.9
    farm_correlation: float = 0.5
    load_std: float = 0.0
    gas_load_std: float = 0.0
    demand_correlation: float = 0.0
    wind_correlation: float = 0.0

    def __repr__(self) -> str:
        stated = list(vars(self).items())[: None if self.load_std or self.gas_load_std else 3]
        return f"ErrorModel({', '.join(f'{name}={value}' for name, value in stated)})"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            lowest, highest = -(name in ("demand_correlation", "wind_correlation")), 0.45 if name.endswith("std") else 1
            if not lowest <= value <= highest:
                raise InputError(f"the error model's {name} must lie between {lowest} and {highest}, not {value}")
        if (self.demand_correlation or self.wind_correlation) and not (self.load_std or self.gas_load_std):
            raise InputError("the error model's correlations of demand need a load_std or a gas_load_std")

    def correlation(self, profiles: int, steps: int, step_hours: float) -> Array:
        lags = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps))) * step_hours
        between = self.farm_correlation + (1 - self.farm_correlation) * np.eye(profiles)
        return np.kron(self.autocorrelation**lags, between)

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        """A beta distribution whose mean is the forecast. So a forecast of 1, or of 0 as for night solar, is sure."""
        if self.std == 0:
            return np.broadcast_to(forecast, scores.shape).copy()
        mean, size = np.clip(forecast, 1e-9, 1 - 1e-9), 0.25 / self.std**2 - 1
        drawn = scipy.stats.beta.ppf(scipy.stats.norm.cdf(scores), mean * size, (1 - mean) * size)
        return np.where(mean == forecast, drawn, forecast)


class HistoricalErrors:
    """The margin at a forecast level is the errors of the records with the nearest forecasts."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._known = ~np.isnan(history.forecast + history.actual)
        if (least := int(self._known.sum(axis=1).min())) < _LEAST_RECORDS:
            raise InputError(
                f"the history has {least} complete records of a profile, and needs at least {_LEAST_RECORDS}"
            )
        self._scores = np.zeros(history.forecast.shape)
        size = np.maximum(np.nanmax(history.forecast, axis=1), 1)
        levels = np.round(history.forecast / size[:, None] * _LEVELS)
        for profile, known in enumerate(self._known):
            errors = history.actual[profile] - history.forecast[profile]
            for level in np.unique(levels[profile, known]):
                near, here = (
                    self._errors_near(profile, level / _LEVELS * size[profile]),
                    known & (levels[profile] == level),
                )
                rank = (
                    np.searchsorted(near, errors[here], "left") + np.searchsorted(near, errors[here], "right") + 1
                ) / 2
                self._scores[profile, here] = scipy.stats.norm.ppf(rank / (len(near) + 1))
            self._scores[profile, known] -= self._scores[profile, known].mean()

    def _errors_near(self, profile: int, level: float) -> Array:
        forecast, actual = (
            values[profile, self._known[profile]] for values in (self._history.forecast, self._history.actual)
        )
        count = min(len(forecast), max(_LEAST_NEIGHBOURS, math.ceil(_NEIGHBOUR_SHARE * len(forecast))))
        distance = np.abs(forecast - level)
        if level == 0 and (distance == 0).sum() >= _LEAST_NEIGHBOURS:  # as for solar at night, which is not like dawn
            return np.sort(actual[distance == 0])
        return np.sort((actual - forecast)[distance <= np.partition(distance, count - 1)[count - 1]])

    def correlation(self, profiles: int, steps: int, step_hours: float) -> Array:
        """Lagged covariances at the history's own spacing, interpolated to the case's."""
        hours = self._history.hours
        spacing = float(np.median(np.diff(hours)))
        lags = np.arange(math.ceil((steps - 1) * step_hours / spacing) + 1) * spacing
        by_lag = []
        for lag in lags:
            later = np.minimum(np.searchsorted(hours, hours + lag - spacing / 4), len(hours) - 1)
            paired = np.abs(hours[later] - hours - lag) <= spacing / 4
            pairs = 1.0 * self._known[:, later[paired]] @ self._known[:, paired].T
            by_lag.append(self._scores[:, later[paired]] @ self._scores[:, paired].T / np.maximum(pairs, 1))
        blocks = np.apply_along_axis(
            lambda series: np.interp(np.arange(steps) * step_hours, lags, series), 0, np.array(by_lag)
        )
        return np.block([[blocks[a - b] if a >= b else blocks[b - a].T for b in range(steps)] for a in range(steps)])

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        profile_values, quantiles = np.empty(scores.shape), scipy.stats.norm.cdf(scores)
        for (profile, step), level in np.ndenumerate(forecast):
            profile_values[:, profile, step] = level + np.quantile(
                self._errors_near(profile, level), quantiles[:, profile, step]
            )
        return np.clip(profile_values, np.minimum(forecast, 0), self._history.highest[:, None])
