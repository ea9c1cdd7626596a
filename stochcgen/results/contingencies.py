"""Open a contingency study's folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.errors import InputError, suggestion
from stochcgen.base.files import read_json
from stochcgen.base.notebook import table_html
from stochcgen.results.folder import Folder
from stochcgen.results.result import Result

STUDY, TABLE, AFTERMATHS = "contingencies.json", "contingencies.parquet", "aftermaths"
REFERENCE = "reference"  # the scenario of an aftermath in which nothing fails
FAILED = "failed"  # the status of a failure that could not be solved
FIGURES = ("survival_h", "eens_mwh", "unserved_gas_mwh", "linepack_drawn_mwh", "extra_cost")

_ROWS_SHOWN = 10


def aftermath_folder(folder: Path, place: int) -> Path:
    """For the scenario in that place among the study's. A scenario's own name need not suit a file system."""
    return folder / AFTERMATHS / str(place + 1)


class Contingencies(Folder):
    """A contingency study. `table` has a row for each failure and scenario, the worst first."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "a contingency study", finished=TABLE, begun=STUDY)
        self.summary: dict[str, Any] = read_json(self.folder / STUDY)

    @property
    def design(self) -> dict[str, Any]:
        """What was asked for."""
        return {key: self.summary[key] for key in ("name", "at", "hours", "failures", "scenarios")}

    @property
    def table(self) -> pd.DataFrame:
        return pd.read_parquet(self.folder / TABLE)

    def aftermath(self, scenario: str | None = None) -> Result:
        """The hours after the failures in one of the plan's scenarios, by default in that of the worst failure.

        It is a result whose own scenarios are "reference" and the failures, named as in "terminals.Bacton".
        """
        scenarios = self.summary["scenarios"]
        if scenario is None:
            scenario = self.table["scenario"].iloc[0]
        if scenario not in scenarios:
            raise InputError(f"the study has no scenario {scenario!r}{suggestion(str(scenario), scenarios)}")
        return Result(aftermath_folder(self.folder, scenarios.index(scenario)), _owner=self._owner)

    @property
    def plans(self) -> list[Result]:
        """The aftermath of each scenario whose reference could be solved."""
        return [self.aftermath(scenario) for scenario in self.summary["references"]]

    @property
    def headline(self) -> str:
        """What the study found, in a sentence or two."""
        table, hours = self.table, self.summary["hours"]
        cutting = table[table["survival_h"] < hours]
        unsolved = int((table["status"] == FAILED).sum())
        failures = f"{len(table) - unsolved:,} failure{'' if len(table) - unsolved == 1 else 's'}"
        words = (
            f"Of {failures} at step {self.summary['at']}, {len(cutting) or 'none'} cut firm demand within {hours:g} h."
        )
        if len(cutting):
            worst = cutting.iloc[0]
            words += f" The worst is {worst['table']}.{worst['name']}, which is survived for {worst['survival_h']:g} h."
        if unsolved:
            words += f" {unsolved:,} more could not be solved."
        return words

    def __repr__(self) -> str:
        return f"<Contingencies in {self.folder}: {self.headline}>"

    def _repr_html_(self) -> str:
        """For a notebook: the headline, and the worst few rows."""
        worst = self.table.head(_ROWS_SHOWN)[["table", "name", "scenario", *FIGURES, "status"]]
        return table_html(self.headline, worst)
