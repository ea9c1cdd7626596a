"""Open an outlook: the folder that `simulate` writes when it operates many drawn histories."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.errors import InputError, suggestion
from stochcgen.base.files import read_json
from stochcgen.base.notebook import table_html
from stochcgen.results import layout
from stochcgen.results.folder import Folder
from stochcgen.results.intervals import chance_interval, mean_interval
from stochcgen.results.result import Result

OUTLOOK, TABLE, HISTORIES = "outlook.json", "histories.parquet", "histories"
FAILED = "failed"  # the status of a history that could not be operated to its end

_OF_A_STOCK = ["mode", "table", "name"]
_RUN_OUT_COLUMNS = [*_OF_A_STOCK, "chance", "chance_low", "chance_high", "earliest_step", "median_step"]
_MEANS = ("expected_cost", "lolh", "eens_mwh", "unserved_gas_mwh")


def history_folder(folder: Path, mode: str, history: str) -> Path:
    return folder / HISTORIES / Path(mode).name / Path(history).name


class Outlook(Folder):
    """A period, operated through many histories of weather, demand and failures. `summary` has its figures."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "an outlook", finished=TABLE, begun=OUTLOOK)
        self.summary: dict[str, Any] = read_json(self.folder / OUTLOOK)

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def modes(self) -> list[str]:
        return list(self.summary["modes"])

    @property
    def design(self) -> dict[str, Any]:
        """What was asked for."""
        return {key: self.summary[key] for key in ("name", "samples", "window", "advance", "seed")}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each mode and history, with its status, its realised cost and what went short."""
        return pd.read_parquet(self.folder / TABLE)

    @property
    def stocks(self) -> pd.DataFrame:
        """Each history's `Result.stocks`, for every mode."""
        return pd.read_parquet(self.folder / layout.STOCKS)

    @property
    def first_run_outs(self) -> pd.DataFrame:
        """For each mode, stock and history, the first `step` after which the stock is empty, or NaN."""
        stocks = self.stocks
        steps = stocks.assign(step=stocks["step"].where(stocks["has_run_out"]))
        return steps.groupby([*_OF_A_STOCK, "history"], sort=False, as_index=False)[["step"]].min()

    @property
    def run_outs(self) -> pd.DataFrame:
        """For each mode and stock, the chance that it runs out, with its interval, and in which step it first does."""
        first = self.first_run_outs
        rows = []
        for stock, steps in first[first["table"] != "gas_nodes"].groupby(_OF_A_STOCK, sort=False)["step"]:
            happens = steps.notna().to_numpy()
            interval = [np.nan, np.nan] if self.summary["failed"] else chance_interval(happens)
            rows.append((*stock, happens.mean(), *interval, steps.min(), steps.dropna().median()))
        return pd.DataFrame(rows, columns=_RUN_OUT_COLUMNS)

    def history(self, name: str, mode: str | None = None) -> Result:
        """The whole simulation of one history, as `table` names it. The mode is by default the first."""
        mode, names = self._mode(mode), list(self.table["history"])
        if name not in names:
            raise InputError(f"the outlook has no history {name!r}{suggestion(str(name), names)}")
        return Result(history_folder(self.folder, mode, name), _owner=self._owner)

    @property
    def plans(self) -> list[Result]:
        """The simulation of each history that was operated to its end."""
        table = self.table
        finished = table.loc[table["status"] != FAILED, ["mode", "history"]].to_numpy()
        folders = [history_folder(self.folder, mode, name) for mode, name in finished]
        return [Result(folder, _owner=self._owner) for folder in folders]

    def saving_over(self, other: "Outlook", mode: str | None = None) -> dict[str, Any]:
        """The other outlook's mean `cost` less this one's, with its `interval`.

        Histories are compared in pairs, so give both outlooks the same seed. Whatever a history does to both cancels.
        """
        mode = self._mode(mode)
        other._mode(mode)
        if self.summary["samples"] != other.summary["samples"] or self.summary["failed"] or other.summary["failed"]:
            raise InputError("two outlooks can be compared only if they operated the same number of histories in full")
        savings = other._costs(mode) - self._costs(mode)
        extreme_savings = (other._extreme_costs(mode) - self._extreme_costs(mode)).dropna()
        interval = mean_interval(savings.to_numpy(), extreme_savings.to_numpy())
        return {"cost": float(savings.mean()), "interval": interval}

    def _costs(self, mode: str) -> pd.Series:
        table = self.table
        return table[table["mode"] == mode].set_index("history")["realised_cost"]

    def _extreme_costs(self, mode: str) -> pd.Series:
        return pd.Series(self.summary["modes"][mode]["extreme_costs"], dtype=float)

    def _mode(self, mode: str | None) -> str:
        if mode is not None and mode not in self.modes:
            raise InputError(f"the outlook has no mode {mode!r}, but only {', '.join(self.modes)}")
        return mode or self.modes[0]

    def __repr__(self) -> str:
        return f"<Outlook {self.status}: {self.summary['samples']} histories, in {self.folder}>"

    def _repr_html_(self) -> str:
        means = pd.DataFrame.from_dict(self.summary["modes"], orient="index")[list(_MEANS)].rename_axis("mode")
        title = f"Outlook for {self.summary['name']}, over {self.summary['samples']} histories"
        return table_html(title, means.reset_index()) + table_html("Stocks that run out", self.run_outs)
