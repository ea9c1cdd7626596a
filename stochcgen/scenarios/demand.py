"""Stated errors in the demand for power and for gas, which go together with the wind's."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.case import Case
from stochcgen.scenarios.error_model import ErrorModel


class DemandErrors:
    """All the profiles of one kind of demand have the same error. It is a lognormal factor, whose mean is 1."""

    def __init__(self, model: ErrorModel, case: Case) -> None:
        self._model, kinds, warnings = model, dict.fromkeys(case.wind_farms["profile"], 0), []
        for kind, (table, std) in enumerate((("loads", model.load_std), ("gas_loads", model.gas_load_std)), 1):
            names = getattr(case, table)["profile"]
            kinds |= {name: kind for name in names.dropna() if std and name not in kinds}
            if std and names.isna().any():
                message = "is blank, so this load's demand is not drawn; give it a profile, even one that is always 1"
                warnings.append(Problem(message, f"{table}.csv", None, "profile", repr(names.index[names.isna()][0])))
        self.profiles, self._kinds, self.warnings = list(kinds), np.array(list(kinds.values()), int), tuple(warnings)
        wind, demands = model.wind_correlation, model.demand_correlation
        between = np.array([[model.farm_correlation, wind, wind], [wind, 1, demands], [wind, demands, 1]])
        self._between = np.maximum(between[self._kinds][:, self._kinds], 2 * np.eye(len(kinds)) - 1)
        if np.linalg.eigvalsh(self._between).min(initial=0) < -1e-9:
            raise InputError(
                f"no errors have all these correlations: with a wind_correlation of {wind}, raise farm_correlation "
                "or demand_correlation"
            )

    def correlation(self, profiles: int, steps: int, step_hours: float) -> Array:
        return np.kron(self._model.correlation(1, steps, step_hours), self._between)

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        wind, std = self._kinds == 0, np.array([0, self._model.load_std, self._model.gas_load_std])[self._kinds, None]
        variance = np.log1p(std**2)
        drawn = forecast * np.exp(np.sqrt(variance) * scores - variance / 2)
        drawn[:, wind] = self._model.outcomes(forecast[wind], scores[:, wind])
        return drawn
