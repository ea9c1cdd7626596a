"""What `extend` added to the model, as data. It is part of the case, and so goes wherever that does."""

import json
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import read_json

FILE = "extension.json"
_COLUMNS: dict[str, dict[str, Any]] = {
    "variables": {"name": object, "step": int, "lower": float, "upper": float}
    | dict.fromkeys(("binary", "first_stage", "timed"), bool),
    "rows": {"kind": object, "name": object, "step": int, "lower": float, "upper": float, "constant": float},
    "terms": {"row": int, "quantity": object, "name": object, "step": int, "coefficient": float},
}


def table_of(name: str, records: Any = ()) -> pd.DataFrame:
    frame = pd.DataFrame(list(records), columns=list(_COLUMNS[name]), dtype=object).astype(_COLUMNS[name])
    return frame.fillna({"lower": -np.inf, "upper": np.inf}) if "lower" in frame else frame


_empty = cache(table_of)


@dataclass(frozen=True, eq=False)
class Extension:
    """Steps count from 1. A variable that is not `timed` belongs to no step, and is listed under the last.

    A row is its terms and its constant. Its `kind` says what that sum is: a "constraint" within its bounds, the "cost",
    or an "injection" into the bus `name` in that `step`.
    """

    variables: pd.DataFrame = field(default_factory=lambda: _empty("variables").copy())
    rows: pd.DataFrame = field(default_factory=lambda: _empty("rows").copy())
    terms: pd.DataFrame = field(default_factory=lambda: _empty("terms").copy())

    def __bool__(self) -> bool:
        return bool(len(self.variables) or len(self.rows))

    @property
    def names(self) -> pd.Index:
        return pd.Index(self.variables["name"].unique(), name="name", dtype=object)

    def grid(self, column: str, steps: int, absent: Any = 0) -> Array:
        """A column of the variables, as [name, step]."""
        values = np.full((len(self.names), steps), absent, dtype=self.variables[column].dtype)
        values[self.names.get_indexer(self.variables["name"]), self.variables["step"] - 1] = self.variables[column]
        return values

    def holding(self, values: Array, steps: int | None = None) -> "Extension":
        """With the first-stage variables fixed at these values, as [name, step]; or only those of the first `steps`."""
        own = self.variables
        given = values[self.names.get_indexer(own["name"]), own["step"] - 1]
        chosen = own["first_stage"] & (steps is None or (own["step"] <= steps) | ~own["timed"])
        return replace(
            self, variables=own.assign(**{side: own[side].mask(chosen, given) for side in ("lower", "upper")})
        )

    def text(self) -> str:
        def records(name: str) -> list[list[Any]]:
            rows = getattr(self, name).astype(object).to_numpy().tolist()
            return [[None if value in (np.inf, -np.inf) else value for value in row] for row in rows]

        content = {name: {"columns": list(columns), "rows": records(name)} for name, columns in _COLUMNS.items()}
        return json.dumps({"format": 1} | content, ensure_ascii=False) + "\n"

    @classmethod
    def read(cls, folder: Path) -> "Extension":
        if not (folder / FILE).is_file():
            return cls()
        content = read_json(folder / FILE)
        try:
            found = cls(**{name: table_of(name, content[name]["rows"]) for name in _COLUMNS})
            if content["format"] != 1 or not found.terms["row"].between(0, len(found.rows) - 1).all():
                raise ValueError("its format or its rows are unknown")
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(Problem(f"is not what stochcgen wrote for `extend`: {error}", FILE)) from None
        return found
