"""Open a result folder."""

import os
import shutil
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset

from stochcgen.base.arrays import Arrays
from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.base.files import new_folder, read_json
from stochcgen.base.locks import LOCK
from stochcgen.base.notebook import facts_html
from stochcgen.case.case import Case
from stochcgen.case.load import load_case
from stochcgen.results import layout
from stochcgen.results.bottlenecks import added_up
from stochcgen.results.folder import Folder
from stochcgen.results.migrations import NEWER_COLUMNS, NEWER_TABLES, UNKNOWN_COLUMNS, as_stored, with_tail_share


class Result(Folder):
    """A solved case. Tables are read when asked for: `result.table("units")`, or `result["units"]`."""

    def __init__(self, folder: str | os.PathLike[str], *, _owner: object = None) -> None:
        self._open(folder, _owner, "a result folder", finished=layout.SUMMARY, begun=layout.CHECKPOINT)
        self.summary: dict[str, Any] = with_tail_share(read_json(self.folder / layout.SUMMARY))
        if self.summary.get("format") != layout.FORMAT:
            message = (
                f"has format {self.summary.get('format')!r}, but this stochcgen reads format {layout.FORMAT}; "
                "upgrade it"
            )
            raise InputError(Problem(message, layout.SUMMARY))

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def expected_cost(self) -> float | None:
        """None only for a run that was stopped before its first gas check."""
        return self.summary["expected_cost"]

    @cached_property
    def case(self) -> Case:
        """The case as it was solved."""
        revision = self.summary.get("model_revision", 1)
        case = load_case(self.folder / layout.CASE)
        return as_stored(case, revision if isinstance(revision, int) else layout.MODEL_REVISION)

    @property
    def history(self) -> pd.DataFrame:
        """Cost, shed gas and time of each outer iteration."""
        return pd.DataFrame(self.summary.get("history", []))

    @property
    def caps(self) -> pd.DataFrame:
        """The caps that the schedule was made under, one a row."""
        records = read_json(self.folder / layout.CAPS)["caps"]
        return pd.DataFrame(records) if records else pd.DataFrame(columns=["kind", "nodes", "iteration"])

    @property
    def scenario_totals(self) -> pd.DataFrame:
        """Each scenario's probability, cost and its parts, and energy totals."""
        return self._read(layout.TOTALS).set_index("scenario")

    @property
    def windows(self) -> pd.DataFrame:
        """A simulation's windows, one a row."""
        return self._read(layout.WINDOWS)

    @property
    def stocks(self) -> pd.DataFrame:
        """A simulation's stores, tanks, budgets and linepack: what each step left, and the price at a window's end."""
        return self._read(layout.STOCKS)

    @property
    def bottlenecks(self) -> pd.DataFrame:
        """The limits that bind, with what easing each by 1% would save, the greatest first."""
        stored = self._read(layout.BOTTLENECKS) if (self.folder / layout.BOTTLENECKS).exists() else pd.DataFrame()
        return added_up(stored.to_numpy().tolist())

    def table(self, name: str, scenarios: Sequence[str] | None = None) -> pd.DataFrame:
        """One of the result's tables in long form, for all scenarios or the given ones."""
        if name == "bottlenecks":
            return self.bottlenecks
        if name not in layout.TABLES:
            raise InputError(f"unknown table {name!r}{suggestion(name, layout.TABLES)}")
        if name in NEWER_TABLES and not (self.folder / f"{name}.parquet").exists() and getattr(self.case, name).empty:
            return pd.DataFrame(columns=["scenario", "step", "name", *layout.TABLES[name]])
        frame = self._read(f"{name}.parquet", [scenarios] if isinstance(scenarios, str) else scenarios)
        if name in NEWER_COLUMNS and NEWER_COLUMNS[name] not in frame:
            frame[NEWER_COLUMNS[name]] = 0.0
        if name in UNKNOWN_COLUMNS and UNKNOWN_COLUMNS[name] not in frame and self.case.has_gas:
            frame[UNKNOWN_COLUMNS[name]] = float("nan")
        return frame

    __getitem__ = table

    def arrays(self, scenarios: Sequence[str], tables: Iterable[str] = layout.TABLES) -> dict[str, Arrays]:
        """Each of these scenarios' columns, by "table.column", as [component, step]."""
        found = {scenario: Arrays() for scenario in scenarios}
        for table in tables:
            for name, values in self._columns(table, list(scenarios)).items():
                for columns, of_scenario in zip(found.values(), values, strict=True):
                    columns[f"{table}.{name}"] = of_scenario.astype("int8") if name == "on" else of_scenario
        return found

    def _columns(self, table: str, scenarios: list[str]) -> Arrays:
        """Each as [scenario, component, step], with NaN where the table has no row."""
        case, components = self.case, getattr(self.case, table).index
        shape = (len(scenarios), len(components), case.steps)
        columns = {name: np.full(shape, np.nan) for name in layout.columns_of(case, table)}
        if components.empty:  # as most tables of most cases are, and a rolling horizon reads a result for every window
            return columns
        frame = self.table(table, scenarios)
        frame = frame[frame["name"].isin(components)]
        places = (
            pd.Index(scenarios).get_indexer(frame["scenario"]),
            components.get_indexer(frame["name"]),
            frame["step"].to_numpy(int) - 1,
        )
        for name in frame.columns.intersection(list(columns)):
            columns[name][places] = frame[name].to_numpy(float, na_value=np.nan)
        return columns

    def _read(self, file: str, scenarios: Sequence[str] | None = None) -> pd.DataFrame:
        chosen = None if scenarios is None else pyarrow.dataset.field("scenario").isin(pa.array(scenarios, pa.string()))
        try:
            return pyarrow.dataset.dataset(self.folder / file).to_table(filter=chosen).to_pandas(ignore_metadata=True)
        except FileNotFoundError:
            raise InputError(Problem("is missing", file)) from None
        except (OSError, pa.ArrowException) as error:
            raise InputError(Problem(f"is not a readable table: {error}", file)) from None

    def save(self, folder: str | os.PathLike[str]) -> "Result":
        """Copy the result to a folder that is new or empty."""
        with new_folder(Path(folder)) as scratch:
            shutil.copytree(self.folder, scratch, ignore=shutil.ignore_patterns(scratch.name, LOCK))
        return Result(folder)

    def __repr__(self) -> str:
        return f"<Result {self.status}: expected cost {self.expected_cost}, in {self.folder}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        cost = "Realised cost" if "simulation" in summary else "Expected cost"
        gap = summary.get("cost_gap")
        facts = {
            "Status": f"{self.status}: {summary['message']}" if summary.get("message") else self.status,
            "Mode": summary["mode"],
            "Scenarios": summary["scenarios"],
            f"{cost} {summary.get('currency') or ''}".rstrip(): self.expected_cost,
            "Proven gap": None if gap is None else f"{gap:.3%}",
            "Loss of load, h": summary.get("lolh"),
            "Energy not served, MWh": summary.get("eens_mwh"),
            "Unserved gas, MWh": summary.get("unserved_gas_mwh") or None,
            "End conditions missed by, MWh": summary.get("end_shortfall_mwh") or None,
            "Folder": self.folder,
        }
        return facts_html(f"Result of {summary['name']}", facts)


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(folder)


def as_result(source: Result | str | os.PathLike[str]) -> Result:
    return source if isinstance(source, Result) else Result(source)
