"""What blank cells stand for."""

import pickle
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.pipes import friction_of
from stochcgen.case.schema import MOTOR_EFFICIENCY, TABLES, TECHNOLOGIES

_DTYPES = {"number": float, "flag": bool}
_FEW_ROWS = 100  # pandas takes longer to make a table of so few than we take to fill it, so those are remembered

_FOLLOWS = {"lines": ("reverse_capacity_mw", "capacity_mw"), "pumped_storage": ("final_mwh", "initial_mwh")}
_FOLLOWS["gas_storage"] = _FOLLOWS["pumped_storage"]


@dataclass(frozen=True)
class _Given:
    """A table that equals any other with the same contents. A user may change a case's tables in place."""

    frame: pd.DataFrame = field(compare=False)
    contents: bytes


def fill_defaults(name: str, given: pd.DataFrame, spot_price: float) -> pd.DataFrame:
    """A copy of a table with every default written out."""
    if len(given) > _FEW_ROWS:
        return _filled(name, given, spot_price)
    labels = given.index.name, given.index.tolist(), given.columns.tolist()
    contents = pickle.dumps((labels, given.to_numpy(object).tolist()))
    return _remembered(name, _Given(given, contents), spot_price).copy()


@lru_cache(maxsize=256)
def _remembered(name: str, given: _Given, spot_price: float) -> pd.DataFrame:
    return _filled(name, given.frame, spot_price).copy()


def _filled(name: str, given: pd.DataFrame, spot_price: float) -> pd.DataFrame:
    cells = given.to_numpy(object)
    known, blank = (
        dict(zip(given.columns, cells.T, strict=True)),
        dict(zip(given.columns, pd.isna(cells).T, strict=True)),
    )
    brought = [TECHNOLOGIES.get(word, {}) for word in known["technology"]] if name == "units" else [{}] * len(given)
    columns: dict[str, Any] = {}
    for column in TABLES[name]:
        if column.default is None:
            continue
        values = known[column.name].copy()
        for row in np.flatnonzero(blank[column.name]):
            values[row] = brought[row].get(column.name, column.default)
        columns[column.name] = values.astype(_DTYPES[column.kind]) if column.kind in _DTYPES else values
    if name == "units":
        usual = ~blank["gas_node"] * float(spot_price)
        columns["fuel_price"] = np.where(blank["fuel_price"], usual, known["fuel_price"]).astype(float)
        _follow_the_other_efficiency(columns, known, blank)
    if name == "compressors":
        columns["driver_efficiency"][blank["driver_efficiency"] & ~blank["bus"]] = MOTOR_EFFICIENCY
    if name == "pipes":
        columns["friction"] = friction_of(given)
    if name in _FOLLOWS:
        own, other = _FOLLOWS[name]
        columns[own] = np.where(blank[own], np.asarray(columns.get(other, known[other])), known[own]).astype(float)
    return frame_of({key: columns[key] if key in columns else given[key].to_numpy() for key in known}, given.index)


def _follow_the_other_efficiency(columns: Arrays, given: Arrays, blank: Arrays) -> None:
    """A gas-fired unit whose technology brings no efficiencies has a flat curve if only one of the two is given."""
    gas_fired = ~blank["gas_node"] & ~np.isin(given["technology"], list(TECHNOLOGIES))
    for name, other in permutations(("efficiency_min", "efficiency_max")):
        follows = gas_fired & blank[name] & ~blank[other]
        columns[name][follows] = columns[other][follows]


def frame_of(columns: dict[str, Array], index: pd.Index) -> pd.DataFrame:
    """With the arrays' own types: pandas would take a column of text for its string type."""
    kept = {
        key: pd.Series(values, index, object) if values.dtype == object else values for key, values in columns.items()
    }
    return pd.DataFrame(kept, index, copy=False)
