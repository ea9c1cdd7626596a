"""Draw forecast errors from a Gaussian copula over profiles and steps."""

from typing import Protocol

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError
from stochcgen.case.case import Case
from stochcgen.scenarios.streams import Seed, shared_at_nodes, stream

_MOST_DIMENSIONS = 12_000
_DECIMALS = 5


class Copula(Protocol):
    """It describes the profiles in `drawn`. Those in `profiles` are the ones that a case takes from it."""

    drawn: list[str]
    profiles: list[str]

    def correlation(self, steps: int, step_hours: float) -> Array:
        """Of the errors' normal scores, ordered by step and then by profile."""
        ...

    def outcomes(self, forecast: Array, scores: Array) -> Array:
        """Outcomes, as [scenario, profile, step], for a forecast as [profile, step]."""
        ...


class ErrorDraws:
    """Draws from one copula. It keeps the factor of the correlation, which takes longer than most draws do."""

    def __init__(self, copula: Copula) -> None:
        self.copula = copula
        self._factors: dict[tuple[int, float], Array] = {}

    def draw(self, case: Case, widths: Array, seed: Seed) -> dict[str, Array]:
        """Each profile's paths around this case's forecast, as [scenario, step].

        Scenarios at one node share their numbers so far. The factor is lower triangular, so they share their past.
        """
        names, count = self.copula.drawn, int(widths[-1])
        factor = self._factor(case.steps, case.settings.step_hours)
        normals = np.stack(
            [stream(seed, "profile", name).standard_normal((count, case.steps)) for name in names], axis=1
        )
        by_step = shared_at_nodes(normals, widths).transpose(0, 2, 1)
        scores = (by_step.reshape(count, -1) @ factor.T).reshape(by_step.shape).transpose(0, 2, 1)
        forecast = case.profiles.reindex(columns=names, fill_value=0.0).to_numpy(float).T
        outcomes = self.copula.outcomes(forecast, scores).round(_DECIMALS)
        outcomes = shared_at_nodes(outcomes, widths)  # exactly, whatever the round-off
        return {name: outcomes[:, names.index(name)] for name in self.copula.profiles}

    def _factor(self, steps: int, step_hours: float) -> Array:
        if len(self.copula.drawn) * steps > _MOST_DIMENSIONS:
            raise InputError(f"drawn profiles × steps is above the limit of {_MOST_DIMENSIONS:,}")
        if (steps, step_hours) not in self._factors:
            self._factors[steps, step_hours] = _cholesky_factor(self.copula.correlation(steps, step_hours))
        return self._factors[steps, step_hours]


def _cholesky_factor(covariance: Array) -> Array:
    """That of the nearest valid correlation, since estimates that were made lag by lag need not fit together."""
    eigenvalues, eigenvectors = np.linalg.eigh((covariance + covariance.T) / 2)
    valid = (eigenvectors * np.maximum(eigenvalues, 1e-8)) @ eigenvectors.T
    scale = np.sqrt(np.diag(valid))
    return np.linalg.cholesky(valid / np.outer(scale, scale))
