"""Open a comparison folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.files import read_json
from stochcgen.base.notebook import table_html
from stochcgen.results.contingencies import STUDY, Contingencies
from stochcgen.results.experiment import DESIGN, Experiment
from stochcgen.results.folder import Folder
from stochcgen.results.layout import EVALUATION
from stochcgen.results.outlook import OUTLOOK, Outlook
from stochcgen.results.result import Result
from stochcgen.results.sweep import POINTS, Sweep

COMPARISON = "comparison.json"
DIFFERENCES = "differences.json"
EVALUATED = "evaluation"
PLAN = "deterministic-plan"


class Comparison(Folder):
    """Each mode's result, of `compare` or of `simulate`: `comparison["two-stage"]` is a Result."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "a comparison folder", finished=COMPARISON)
        self.summaries: dict[str, Any] = read_json(self.folder / COMPARISON)
        self.differences: dict[str, Any] = read_json(self.folder / DIFFERENCES)

    def __getitem__(self, mode: str) -> Result:
        return Result(self.folder / Path(mode).name, _owner=self._owner)

    @property
    def evaluation(self) -> dict[str, Any] | None:
        """The two-stage plan and then the deterministic one on fresh scenarios, if they were tried."""
        return read_json(path) if (path := self.folder / EVALUATED / EVALUATION).is_file() else None

    @property
    def better(self) -> str:
        """The way to plan whose saving an evaluation gives."""
        return "joint" if "none" in self.summaries else "two-stage"

    @property
    def simulated(self) -> bool:
        return all("simulation" in summary for summary in self.summaries.values())

    @property
    def table(self) -> pd.DataFrame:
        """A row for each mode: status, costs, and expected energy figures."""
        keys = ["status", "expected_cost", "cost_bound", "uc_objective", "uc_bound", "caps"]
        keys = ["status", "realised_cost"] if self.simulated else keys
        rows = {
            mode: {key: summary.get(key) for key in keys} | summary["expected"]
            for mode, summary in self.summaries.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("mode")

    def _repr_html_(self) -> str:
        shown = ["status", "expected_cost", "realised_cost", "cost_bound", "unserved_power_mwh", "unserved_gas_mwh"]
        return table_html("Comparison", self.table.filter(shown).reset_index())


Opened = Result | Comparison | Experiment | Sweep | Contingencies | Outlook


def open_folder(source: Opened | str | os.PathLike[str]) -> Opened:
    if isinstance(source, Opened):
        return source
    if (Path(source) / DESIGN).is_file() and (Path(source) / "plans").is_dir():
        return Experiment(source)
    if (Path(source) / STUDY).is_file():
        return Contingencies(source)
    if (Path(source) / OUTLOOK).is_file():
        return Outlook(source)
    if (Path(source) / POINTS).is_file():
        return Sweep(source)
    return Comparison(source) if (Path(source) / COMPARISON).is_file() else Result(source)
