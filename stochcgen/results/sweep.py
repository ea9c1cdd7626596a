"""Open a sweep's folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.files import read_json
from stochcgen.base.notebook import table_html
from stochcgen.results.folder import Folder
from stochcgen.results.layout import SUMMARY
from stochcgen.results.result import Result

POINTS, TABLE = "sweep.json", "sweep.parquet"


def point_folder(folder: Path, row: int) -> Path:
    return folder / "points" / str(row + 1)


class Sweep(Folder):
    """`table` has a row for each point, and `sweep[row]` is that point's Result. A mapping's labels serve too."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "a sweep's folder", finished=TABLE, begun=POINTS)
        self.design: dict[str, Any] = read_json(self.folder / POINTS)

    @property
    def table(self) -> pd.DataFrame:
        return pd.read_parquet(self.folder / TABLE)

    def __getitem__(self, key: Any) -> Result:
        labels = [point.get("label") for point in self.design["points"]]
        if key not in labels and key not in range(len(labels)):
            raise KeyError(key)
        return Result(point_folder(self.folder, labels.index(key) if key in labels else key), _owner=self._owner)

    @property
    def plans(self) -> list[Result]:
        """Of the points that did not fail."""
        folders = (point_folder(self.folder, row) for row in range(len(self.design["points"])))
        return [Result(folder, _owner=self._owner) for folder in folders if (folder / SUMMARY).is_file()]

    def _repr_html_(self) -> str:
        shown = [*self.design["points"][0], "status", "expected_cost", "cost_gap", "lolh", "eens_mwh"]
        return table_html(f"Sweep of {self.design['name']}", self.table.filter(shown))
