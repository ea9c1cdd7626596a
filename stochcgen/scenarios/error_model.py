"""Stated forecast errors: a Gaussian copula, with beta margins for the wind and lognormal ones for demand."""

from enum import IntEnum
from numbers import Real
from typing import Any

import numpy as np
import scipy
from pydantic import BaseModel, ConfigDict

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.case.case import Case

WIND_FIELDS = ("std", "autocorrelation", "farm_correlation")
_DEMAND_CORRELATIONS = ("demand_correlation", "wind_correlation")
_GREATEST_STD = 0.45  # no share of capacity can have more than 0.5


class ErrorModel(BaseModel):
    """Stated errors, for when there is no history.

    `std` is the standard deviation, as a share of capacity, at a forecast of one half. It shrinks towards 0 and 1.
    Errors an hour apart correlate by `autocorrelation`, and two profiles' errors by `farm_correlation`.

    `load_std` and `gas_load_std` are the errors of demand for power and for gas, as shares of the forecast. They
    correlate with each other by `demand_correlation`, and with each wind profile's by `wind_correlation`.

    On a case that was drawn from stated errors, the fields that you leave out keep the values that it was drawn with.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)

    std: float = 0.15
    autocorrelation: float = 0.9
    farm_correlation: float = 0.5
    load_std: float = 0.0
    gas_load_std: float = 0.0
    demand_correlation: float = 0.0
    wind_correlation: float = 0.0

    def __init__(self, **given: Any) -> None:
        fields = type(self).model_fields
        for name, value in given.items():
            if name not in fields:
                raise InputError(f"the error model has no {name!r}{suggestion(name, fields)}")
            lowest = -1 if name in _DEMAND_CORRELATIONS else 0
            highest = _GREATEST_STD if name.endswith("std") else 1
            if not (isinstance(value, Real) and lowest <= float(value) <= highest):
                raise InputError(f"the error model's {name} must lie between {lowest} and {highest}, not {value}")
        super().__init__(**given)
        if (self.demand_correlation or self.wind_correlation) and not self.draws_demand:
            raise InputError("the error model's correlations of demand need a load_std or a gas_load_std")

    @property
    def draws_demand(self) -> bool:
        return bool(self.load_std or self.gas_load_std)

    def changed(self, changes: dict[str, float]) -> "ErrorModel":
        """A copy with these fields. If that leaves no error in demand, the correlations of demand go with it."""
        fields = self.model_dump() | changes
        if not (fields["load_std"] or fields["gas_load_std"]):
            fields |= dict.fromkeys(_DEMAND_CORRELATIONS, 0.0)
        return ErrorModel(**fields)

    @property
    def in_effect(self) -> dict[str, float]:
        """Its fields, without those of demand if it draws none."""
        return self.model_dump(include=None if self.draws_demand else set(WIND_FIELDS))

    def __repr__(self) -> str:
        return f"ErrorModel({', '.join(f'{name}={value}' for name, value in self.in_effect.items())})"

    def __str__(self) -> str:
        return repr(self)


class Kind(IntEnum):
    WIND = 0
    LOAD = 1
    GAS_LOAD = 2


def kinds_of_profiles(model: ErrorModel, case: Case) -> dict[str, Kind]:
    """The profiles in which this model has errors. One that serves several kinds counts as the first."""
    kinds = dict.fromkeys(case.wind_farms["profile"], Kind.WIND)
    for kind, loads, std in (
        (Kind.LOAD, case.loads, model.load_std),
        (Kind.GAS_LOAD, case.gas_loads, model.gas_load_std),
    ):
        if std:
            for name in loads["profile"].dropna():
                kinds.setdefault(name, kind)
    return kinds


def loads_without_a_profile(model: ErrorModel, case: Case) -> list[Problem]:
    """A warning for each table in which some demand escapes the errors that were stated for it."""
    message = "is blank, so this load's demand is not drawn; give it a profile, even one that is always 1"
    warnings = []
    for table, std in (("loads", model.load_std), ("gas_loads", model.gas_load_std)):
        blank = getattr(case, table)["profile"].isna()
        if std and blank.any():
            warnings.append(Problem(message, f"{table}.csv", None, "profile", repr(blank.idxmax())))
    return warnings


class StatedCopula:
    """An error model, applied to some profiles. All the profiles of one kind of demand have the same error."""

    def __init__(self, model: ErrorModel, kinds: dict[str, Kind]) -> None:
        self.model = model
        self.profiles = self.drawn = list(kinds)
        self._kinds = np.array(list(kinds.values()), dtype=int)
        wind, demands = model.wind_correlation, model.demand_correlation
        between_kinds = np.array([[model.farm_correlation, wind, wind], [wind, 1, demands], [wind, demands, 1]])
        self._between_profiles = between_kinds[np.ix_(self._kinds, self._kinds)]
        np.fill_diagonal(self._between_profiles, 1)
        if np.linalg.eigvalsh(self._between_profiles).min(initial=0) < -1e-9:
            raise InputError(
                f"no errors have all these correlations: with a wind_correlation of {wind}, raise farm_correlation "
                "or demand_correlation"
            )

    def __str__(self) -> str:
        stated = (f"{name.replace('_', ' ')} {value:g}" for name, value in self.model.in_effect.items())
        return f"stated errors ({', '.join(stated)})"

    def correlation(self, steps: int, step_hours: float) -> Array:
        lag_hours = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps))) * step_hours
        return np.kron(self.model.autocorrelation**lag_hours, self._between_profiles)

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        # Demand is its forecast times a lognormal factor whose mean is 1.
        demand_std = np.array([0, self.model.load_std, self.model.gas_load_std])[self._kinds, None]
        log_variance = np.log1p(demand_std**2)
        outcomes = forecast * np.exp(np.sqrt(log_variance) * scores - log_variance / 2)
        wind = self._kinds == Kind.WIND
        if self.model.std:
            outcomes[:, wind] = self._wind(forecast[wind], scores[:, wind])
        return outcomes

    def _wind(self, forecast: Array, scores: Array) -> Array:
        """A beta distribution whose mean is the forecast. So a forecast of 1, or of 0 as for night solar, is sure."""
        mean = np.clip(forecast, 1e-9, 1 - 1e-9)
        concentration = 0.25 / self.model.std**2 - 1
        drawn = scipy.special.betaincinv(mean * concentration, (1 - mean) * concentration, scipy.special.ndtr(scores))
        return np.where(mean == forecast, drawn, forecast)
