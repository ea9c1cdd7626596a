"""Check a case's sheets together, and give the tables that a Case holds."""

import math

import pandas as pd

from stochcgen.case import rules
from stochcgen.case.plausibility import warn_of_slips
from stochcgen.case.reading import series
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.reading.table import Table, parse_table
from stochcgen.case.schema import TABLES
from stochcgen.case.settings import FILE, Settings
from stochcgen.errors import InputError, Problem, suggestion


def validate(
    settings: Settings, sheets: dict[str, Sheet], findings: Findings, unreadable: frozenset[str] = frozenset()
) -> dict[str, pd.DataFrame]:
    """Raise InputError with every fault found. References into `unreadable` tables are not judged."""

    def sheet(name: str) -> Sheet:
        return sheets.get(name) or Sheet(f"{name}.csv", [], [], [])

    tables = {name: parse_table(sheet(name), columns, findings) for name, columns in TABLES.items()}
    units = tables["units"].frame
    units["technology"] = pd.Series([word and word.lower() for word in units["technology"]], units.index, object)
    known = {
        name: list(tables[name].frame["name"].dropna())
        for name in ("buses", "gas_nodes")
        if name not in unreadable and not (name in sheets and "name" in tables[name].missing)
    }
    if known.get("buses") == []:
        tables["buses"].error(tables["buses"].header_row, "name", "needs at least one bus")
    steps = None
    if "profiles" not in unreadable:
        used = [*_profiles_of(tables, "wind_farms", "loads", "gas_loads"), settings.power.reserve_profile or ""]
        tables["profiles"], known["profiles"] = series.parse_profiles(sheet("profiles"), used, findings)
        listed = tables["profiles"].frame["step"].dropna()
        steps = int(listed.max()) if len(listed) else None
    for name in TABLES:
        rules.check_names(tables[name])
        rules.resolve_links(name, tables[name], known)
        rules.check_values(name, tables[name], settings, steps)
    if "profiles" in known:
        _check_series(settings, tables, known["profiles"], sheet("scenarios"), steps)
    if findings.errors:
        raise InputError(sorted(findings.errors, key=lambda problem: (problem.file, problem.row or 0)))
    warn_of_slips(tables)
    return _indexed(tables, known["profiles"])


def _profiles_of(tables: dict[str, Table], *names: str) -> list[str]:
    columns = [(name, column.name) for name in names for column in TABLES[name] if column.refers_to == "profiles"]
    return list(dict.fromkeys(value for name, column in columns for value in tables[name].frame[column].dropna()))


def _check_series(
    settings: Settings, tables: dict[str, Table], names: list[str], scenarios: Sheet, steps: int | None
) -> None:
    profiles = tables["profiles"]
    series.check_range(profiles, _profiles_of(tables, "wind_farms"), 1, "a wind profile")
    series.check_range(profiles, _profiles_of(tables, "gas_loads"), math.inf, "a gas demand profile")
    certain = _profiles_of(tables, "loads", "gas_loads")
    if reserve := settings.power.reserve_profile:
        matches = [name for name in names if name.casefold() == reserve.casefold()]
        series.check_range(profiles, matches, math.inf, "a reserve profile")
        certain += matches
        if not matches:
            message = f"unknown profile {reserve!r}{suggestion(reserve, names)}"
            profiles.findings.errors.append(Problem(message, FILE, column="power.reserve_profile"))
    wind = list(tables["wind_farms"].frame["profile"].dropna().unique())
    table = tables["scenarios"] = series.parse_scenarios(scenarios, names, wind, steps, profiles.findings)
    for name in (set(certain) - set(wind)) & set(table.frame.columns[3:]):
        table.error(table.header_row, name, "only wind profiles may differ between scenarios")


def _indexed(tables: dict[str, Table], profile_names: list[str]) -> dict[str, pd.DataFrame]:
    frames = {name: tables[name].frame.set_index("name") for name in TABLES}
    profiles = tables["profiles"].frame.astype({"step": int}).set_index("step")
    frames["profiles"] = profiles[profile_names].sort_index()
    scenarios = tables["scenarios"].frame.astype({"step": int})
    order = scenarios.assign(scenario=pd.factorize(scenarios["scenario"])[0]).sort_values(["scenario", "step"]).index
    frames["scenarios"] = scenarios.loc[order].reset_index(drop=True)
    return frames
