"""Forced outages. In memory, what a component has left is one more uncertain profile, which is 1 in the forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import suggestion
from stochcgen.case.reading.table import Table
from stochcgen.case.schema import FAILING, TABLES

ACTUAL = "actual"  # the scenario that comes about in a simulation. A case may list its outages without having it
_MARK = "\0"  # which no header holds


def share_profile(table: str, name: str) -> str:
    return f"{_MARK}{table}{_MARK}{name}"


def component_of(profile: str) -> tuple[str, str] | None:
    """The table and the name, if this profile is a component's share."""
    return (parts[1], parts[2]) if len(parts := profile.split(_MARK, 2)) == 3 else None


def share_profiles(case: Any) -> list[str]:
    """Of every component that has an outage, or a rate of them."""
    listed = set(zip(case.outages["table"], case.outages.index, strict=True))
    return [
        share_profile(table, name)
        for table in FAILING
        for name, rate in getattr(case, table)["outage_rate"].items()
        if rate > 0 or (table, name) in listed
    ]


class Shares:
    """Reads one table's shares from the values of some profiles. `failing` marks the rows that have one."""

    def __init__(self, case: Any, table: str, profiles: Sequence[str]) -> None:
        places = {name: p for p, name in enumerate(profiles)}
        at = np.array([places.get(share_profile(table, name), -1) for name in getattr(case, table).index], dtype=int)
        self.failing, self.profiles = at >= 0, at[at >= 0]

    def of(self, profile_values: Array, otherwise: float = 1.0) -> Array:
        """As [..., component, step]."""
        found = np.full((*profile_values.shape[:-2], len(self.failing), profile_values.shape[-1]), otherwise)
        found[..., self.failing, :] = np.clip(profile_values[..., self.profiles, :], 0, 1)
        return found


def apply_outages(outages: pd.DataFrame, names: Sequence[str], profiles: Sequence[str], values: Array) -> None:
    """Lower `values`, which are [scenario, profile, step]. Where rows overlap, the least share holds."""
    outages = outages[outages["scenario"].isin(names)]
    scenario = pd.Index(names).get_indexer(outages["scenario"])
    profile = pd.Index(profiles, dtype=object).get_indexer(list(map(share_profile, outages["table"], outages.index)))
    first, counts = (
        outages["from_step"].to_numpy(int) - 1,
        (outages["to_step"] - outages["from_step"] + 1).to_numpy(int),
    )
    row = np.repeat(np.arange(len(outages)), counts)
    step = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    np.minimum.at(values, (scenario[row], profile[row], step), outages["share"].fillna(0).to_numpy(float)[row])


def outage_rows(names: Sequence[str], profiles: Sequence[str], values: Array) -> pd.DataFrame:
    """As a case holds them: a row for each spell at one share."""
    components = np.array([component_of(name) or (None, None) for name in profiles], dtype=object).reshape(-1, 2)
    is_lowered = values < 1
    is_lowered[:, pd.isna(components[:, 0])] = False
    scenario, profile, step = np.nonzero(is_lowered)
    share = values[scenario, profile, step]

    goes_on = (np.diff(scenario) == 0) & (np.diff(profile) == 0) & (np.diff(step) == 1) & (np.diff(share) == 0)
    is_first = np.ones(len(step), dtype=bool)
    is_first[1:] = ~goes_on
    is_last = np.roll(is_first, -1)
    cells = (
        np.array(names, dtype=object)[scenario[is_first]],
        *components[profile[is_first]].T,
        step[is_first] + 1.0,
        step[is_last] + 1.0,
        share[is_first],
    )
    frame = pd.DataFrame({column.name: cell for column, cell in zip(TABLES["outages"], cells, strict=True)})
    return frame.assign(share=frame["share"].replace(0, np.nan)).set_index("name")


def check_outages(tables: dict[str, Table], steps: int | None) -> None:
    own = tables["outages"]
    if own.missing or own.frame.empty:
        return
    frame = own.frame
    frame["table"] = (
        frame["table"].map(lambda word: word.lower().removesuffix(".csv"), na_action="ignore").astype(object)
    )
    known = {"table": set(FAILING), "scenario": set(tables["scenarios"].frame["scenario"].dropna()) or {"forecast"}}
    known["scenario"].add(ACTUAL)
    for column, allowed in known.items():
        for row, word in frame[column][~frame[column].isin(allowed)].dropna().drop_duplicates().items():
            hint = suggestion(word, allowed) or f"; it may be {', '.join(FAILING)}" * (column == "table")
            own.error(row, column, f"unknown {column} {word[:60]!r}{hint}")
    for table in FAILING:
        names, given = set(tables[table].frame["name"].dropna()), frame["name"][frame["table"] == table]
        for row, name in given[~given.isin(names)].dropna().drop_duplicates().items():
            own.error(row, "name", f"{table}.csv has no row named {name[:60]!r}{suggestion(name, names)}")
    for column in ("from_step", "to_step"):
        for row, step in frame[column][(frame[column] % 1 > 0) | (frame[column] > (steps or np.inf))].items():
            own.error(row, column, f"{step:g} is not one of the steps 1 to {steps}")
    for row in frame.index[frame["table"].isin(("pipes", "valves")) & frame["share"].between(0, 1, "neither")]:
        own.error(row, "share", "a pipe or a valve can only be wholly out, so leave it blank")
    for row in frame.index[frame["to_step"] < frame["from_step"]]:
        own.error(row, "to_step", "lies before from_step")
