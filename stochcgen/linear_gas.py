"""The gas system as the MILP sees it. `gas/` makes these arrays and `power/` reads them, so neither needs the other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochcgen.arrays import Array, Arrays


@dataclass(frozen=True)
class LinearGas:
    """One scenario's gas LP. The first rows are the balances, as [zone, step].

    A scenario moves only the columns' bounds: by `lower_per_share` and `upper_per_share` times the distance of its
    profiles, as [profile, step], from the forecast. The `planes` are rows, at most `plane_limit`, that are added once
    they are broken. They come as [touch, place], and one at a time is enough for each place.
    """

    lower: Array
    upper: Array
    cost: Array
    rows: Any
    row_lower: Array
    row_upper: Array
    lower_per_share: Any
    upper_per_share: Any
    planes: Any
    plane_limit: Array
    offtake: Array  # the columns of gas for power, as [plant node, step]
    zone: Array  # of each node
    others_cost: Any = 0.0  # the optimum without gas for power. The MILP's objective leaves it out

    def bounds(self, deviation: Array) -> tuple[Array, Array]:
        lower = self.lower + self.lower_per_share @ deviation.ravel()
        return lower, np.maximum(lower, self.upper + self.upper_per_share @ deviation.ravel())

    def broken_planes(self, values: Array) -> list[tuple[int, Array, Array, float]]:
        """The worst at each place: its number, columns, factors and limit."""
        limit, planes = self.plane_limit, self.planes
        over = (planes @ values).reshape(limit.shape) - limit
        places = np.flatnonzero(over.max(axis=0, initial=0) > 1e-3)
        numbers = (over[:, places].argmax(axis=0) * limit.shape[1] + places).tolist()
        spans = (slice(*planes.indptr[k : k + 2]) for k in numbers)
        return [(k, planes.indices[at], planes.data[at], limit.flat[k]) for k, at in zip(numbers, spans, strict=True)]


@dataclass(frozen=True, eq=False)
class GasCut:
    """factors · columns ≥ limit + per_share · deviation, over the columns of a `LinearGas`.

    `premium`, as [node, step], is how far the right side rises if one more MW is drawn there. Equal keys mean equal
    cuts.
    """

    key: str
    factors: Array
    limit: float
    per_share: Array
    premium: Array

    @property
    def proved(self) -> bool:
        """Whether it comes from the convex relaxation, and so may enter a bound. Ipopt's cuts only steer."""
        return self.key.startswith(PROVED)

    def to_arrays(self) -> Arrays:
        return {f"cut.{name}": np.asarray(getattr(self, name)) for name in CUT_ARRAYS}

    @classmethod
    def from_arrays(cls, key: str, arrays: Arrays) -> "GasCut":
        factors, limit, per_share, premium = (arrays[f"cut.{name}"] for name in CUT_ARRAYS)
        return cls(key, factors, float(limit), per_share, premium)


PROVED = "relaxation"  # how the keys of proved cuts begin
CUT_ARRAYS = ("factors", "limit", "per_share", "premium")
