"""Open an experiment's folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.files import read_json
from stochcgen.base.notebook import table_html
from stochcgen.results.folder import Folder
from stochcgen.results.result import Result

FIGURES, RUNS, DESIGN = "experiment.json", "experiment.parquet", "design.json"


def plan_folder(folder: Path, count: int, replication: int) -> Path:
    return folder / "plans" / f"{count}-{replication}"


class Experiment(Folder):
    """`figures` has each count's means and `gap_limit`, and `experiment[count, replication]` is a plan's Result."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "an experiment's folder", finished=FIGURES, begun=DESIGN)
        self.design: dict[str, Any] = read_json(self.folder / DESIGN)
        self.figures: dict[int, Any] = {int(count): own for count, own in read_json(self.folder / FIGURES).items()}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each count and replication."""
        return pd.read_parquet(self.folder / RUNS)

    def __getitem__(self, key: tuple[int, int]) -> Result:
        return Result(plan_folder(self.folder, *map(int, key)), _owner=self._owner)

    @property
    def plans(self) -> list[Result]:
        return [self[count, replication] for count, replication in self.table[["count", "replication"]].to_numpy()]

    def _repr_html_(self) -> str:
        means = pd.DataFrame.from_dict(self.figures, orient="index").rename_axis("count")
        shown = means.filter(["planned_cost", "evaluated_cost", "gap_limit", "seconds"])
        return table_html(f"Experiment on {self.design['name']}", shown.reset_index())
