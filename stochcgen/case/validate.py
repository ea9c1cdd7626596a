"""Check a case's sheets together, and give the tables that a Case holds."""

import math
from dataclasses import replace
from functools import cache

import pandas as pd

from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.case import rules
from stochcgen.case.advice.dry import warn_of_dry_scenarios
from stochcgen.case.advice.efficiency import warn_of_missing_efficiencies
from stochcgen.case.advice.idle import warn_of_idle_input, warn_of_outages_left_out
from stochcgen.case.advice.linepack import warn_of_linepack_at_spot
from stochcgen.case.advice.penalties import warn_of_low_penalties
from stochcgen.case.advice.pressures import warn_of_pressure_limits, warn_of_unreachable_pressures
from stochcgen.case.advice.slips import warn_of_slips
from stochcgen.case.outages import check_outages
from stochcgen.case.quantities import check_constraints
from stochcgen.case.reading import series
from stochcgen.case.reading.headers import currency_code
from stochcgen.case.reading.sheet import Findings, Sheet
from stochcgen.case.reading.steps import StepReader
from stochcgen.case.reading.table import Table, parse_table
from stochcgen.case.schema import COMPONENTS, FAILING, TABLES, UNCERTAIN_LINKS
from stochcgen.case.settings import FILE, Settings

# What a profile is to each thing that names it, and the most that it may be if it may not be negative.
_RANGES = {
    ("wind_farms", "profile"): ("a wind profile", 1.0),
    ("wind_farms", "min_profile"): ("a wind profile", 1.0),
    ("units", "max_profile"): ("an availability profile", 1.0),
    ("gas_loads", "profile"): ("a gas demand profile", math.inf),
    ("terminals", "max_profile"): ("a supply profile", math.inf),
    ("pumped_storage", "inflow_profile"): ("an inflow profile", math.inf),
    ("gas_storage", "inflow_profile"): ("an inflow profile", math.inf),
    ("terminals", "nomination_profile"): ("a nomination", math.inf),
    **{(table, "outage_profile"): ("an outage profile", math.inf) for table in FAILING},
    ("constraints", "profile"): ("a constraint's profile", math.inf),
    ("reserves", "profile"): ("a reserve profile", math.inf),
    ("power", "reserve_profile"): ("a reserve profile", math.inf),
}
_IN_GAS_UNITS = ("terminals", "gas_storage", "gas_loads")  # whose MW and MWh are all of gas
_SETTINGS = (("power", "reserve_profile"), ("gas", "spot_price_profile"))
# These follow the forecast even where the same profile is a wind farm's, and so differs between scenarios.
_BESIDE_WIND = (("wind_farms", "min_profile"), ("power", "reserve_profile"), ("reserves", "profile"))

Uses = dict[tuple[str, str], list[str]]


@cache
def _absent(name: str) -> tuple[Table, pd.DataFrame]:
    """An empty table, as parsed and as indexed. It is quicker to copy than to make."""
    table = parse_table(Sheet(f"{name}.csv", [], [], []), TABLES[name], Findings())
    return replace(table, frame=table.frame.copy()), table.frame.set_index("name").copy()


def validate(
    settings: Settings,
    sheets: dict[str, Sheet],
    findings: Findings,
    reader: StepReader,
    unreadable: frozenset[str] = frozenset(),
) -> dict[str, pd.DataFrame]:
    """Raise InputError with every fault found. References into `unreadable` tables are not judged."""

    def sheet(name: str) -> Sheet:
        return sheets.get(name) or Sheet(f"{name}.csv", [], [], [])

    findings.currency = currency_code(settings.currency)
    tables = {
        name: parse_table(sheet(name), columns, findings, settings.gas if name in _IN_GAS_UNITS else None)
        if name in sheets
        else replace(_absent(name)[0], frame=_absent(name)[0].frame.copy(), findings=findings, faulty=set())
        for name, columns in TABLES.items()
    }
    units = tables["units"].frame
    units["technology"] = pd.Series([word and word.lower() for word in units["technology"]], units.index, object)
    known = {
        name: list(tables[name].frame["name"].dropna())
        for name in ("buses", "gas_nodes", "constraints")
        if name not in unreadable and not (name in sheets and "name" in tables[name].missing)
    }
    if known.get("buses") == []:
        tables["buses"].error(tables["buses"].header_row, "name", "needs at least one bus")
    steps = None
    if "profiles" not in unreadable:
        uses = _uses(settings, {name: table.frame for name, table in tables.items()}, [])
        used = [name for names in uses.values() for name in names]
        tables["profiles"], known["profiles"] = series.parse_profiles(
            reader.numbered(sheet("profiles")), used, findings
        )
        listed = tables["profiles"].frame["step"].dropna()
        steps = int(listed.max()) if len(listed) else None
    for name in (name for name in TABLES if len(tables[name].frame)):
        if name not in ("constraint_terms", "outages"):  # whose names are those of other tables
            rules.check_names(tables[name])
        rules.resolve_links(name, tables[name], known)
        rules.check_values(name, tables[name], settings, steps)
    rules.check_across(tables)
    if not unreadable and (len(tables["constraints"].frame) or len(tables["constraint_terms"].frame)):
        check_constraints(tables, settings.step_hours)
    if "profiles" in known:
        _check_series(settings, tables, known["profiles"], reader.numbered(sheet("scenarios")), steps)
        if not unreadable:
            check_outages(tables, steps)
    if findings.errors:
        raise InputError(sorted(_named(findings.errors, tables), key=lambda problem: (problem.file, problem.row or 0)))
    warn_of_slips(tables)
    warn_of_missing_efficiencies(tables["units"])
    warn_of_outages_left_out(tables)
    of_gas = (warn_of_pressure_limits, warn_of_unreachable_pressures, warn_of_linepack_at_spot)
    for warn in (
        warn_of_idle_input,
        warn_of_low_penalties,
        warn_of_dry_scenarios,
        *of_gas * bool(len(tables["gas_nodes"].frame)),
    ):
        warn(settings, tables)
    findings.warnings[:] = _named(findings.warnings, tables)
    return _indexed(tables, known["profiles"])


def numbered_actuals(reader: StepReader, sheet: Sheet | None, findings: Findings) -> Sheet | InputError | None:
    """Their times must be the forecast's. A fault is kept for when they are asked for."""
    numbered = sheet and replace(reader, findings=findings).numbered(sheet)
    return InputError(findings.errors) if findings.errors else numbered


def validate_actuals(settings: Settings, frames: dict[str, pd.DataFrame], sheet: Sheet) -> pd.DataFrame:
    findings, names = Findings(), list(frames["profiles"])
    uses = _uses(settings, frames, names)
    table = series.parse_actuals(sheet, names, _limits(uses), len(frames["profiles"]), findings)
    _check_uncertain(table, list(table.frame.columns[1:]), uses, "from the forecast")
    if findings.errors:
        raise InputError(findings.errors)
    return table.frame.astype({"step": int}).set_index("step").sort_index()


def _uses(settings: Settings, frames: dict[str, pd.DataFrame], names: list[str]) -> Uses:
    """The profiles that each column and setting names. A setting takes the spelling that it has in `names`."""
    links = [(table, column.name) for table in TABLES for column in TABLES[table] if column.refers_to == "profiles"]
    uses = {
        (table, link): list(frames[table][link].dropna().unique()) if len(frames[table]) else []
        for table, link in links
    }
    spelling = {name.casefold(): name for name in names}
    for section, key in _SETTINGS:
        given = getattr(getattr(settings, section), key)
        uses[section, key] = [spelling.get(given.casefold(), given)] if given else []
    return uses


def _limits(uses: Uses) -> series.Limits:
    by_width = sorted(_RANGES.items(), key=lambda item: -item[1][1])
    return {name: (0.0, highest) for link, (_, highest) in by_width for name in uses[link]}


def _check_series(
    settings: Settings, tables: dict[str, Table], names: list[str], scenarios: Sheet, steps: int | None
) -> None:
    profiles = tables["profiles"]
    uses = _uses(settings, {name: table.frame for name, table in tables.items()}, names)
    for section, key in _SETTINGS:
        for name in set(uses[section, key]) - set(names):
            message = f"unknown profile {name!r}{suggestion(name, names)}"
            profiles.findings.errors.append(Problem(message, FILE, column=f"{section}.{key}"))
    judged: set[str] = set()
    for link, (role, highest) in _RANGES.items():
        series.check_range(
            profiles, [name for name in uses[link] if name in names and name not in judged], highest, role
        )
        judged |= set(uses[link])
    wind = uses["wind_farms", "profile"]
    table = tables["scenarios"] = series.parse_scenarios(
        scenarios, names, _limits(uses), wind, steps, profiles.findings
    )
    _check_uncertain(table, list(table.frame.columns[3:]), uses, "between scenarios")


def _check_uncertain(table: Table, names: list[str], uses: Uses, how: str) -> None:
    for name in names:
        links = [link for link, used in uses.items() if name in used]
        certain = [link for link in links if link not in UNCERTAIN_LINKS and link != _BESIDE_WIND[0]]
        if certain := [link for link in certain if link not in _BESIDE_WIND or name not in uses[UNCERTAIN_LINKS[0]]]:
            message = "only wind, load, inflow, gas demand, the chance of outages and terminal capacity may differ"
            message += f" {how}, and this profile is"
            table.error(table.header_row, name, f"{message} {' and '.join(map('.'.join, certain))}")
        elif not set(links) & set(UNCERTAIN_LINKS):
            table.warn(
                table.header_row, name, "is no profile of wind, demand, inflow or terminal capacity, and has no effect"
            )


def _named(problems: list[Problem], tables: dict[str, Table]) -> list[Problem]:
    """Give each problem of a row the name of that row's component."""
    if not problems:
        return []
    labels = {
        table.file: (COMPONENTS[name], dict(table.frame["name"].items()))
        for name, table in tables.items()
        if name in TABLES
    }
    if "scenarios" in tables:
        labels[tables["scenarios"].file] = "scenario", dict(tables["scenarios"].frame["scenario"].items())

    def named(problem: Problem) -> Problem:
        kind, names = labels.get(problem.file, ("", {}))
        name = None if problem.row is None else names.get(problem.row)
        return replace(problem, component=f"{kind} {name[:60]!r}") if name else problem

    return [named(problem) for problem in problems]


def _indexed(tables: dict[str, Table], profile_names: list[str]) -> dict[str, pd.DataFrame]:
    frames = {
        name: frame.set_index("name") if len(frame := tables[name].frame) else _absent(name)[1].copy()
        for name in TABLES
    }
    profiles = tables["profiles"].frame.astype({"step": int}).set_index("step")
    frames["profiles"] = profiles[profile_names].sort_index()
    scenarios = tables["scenarios"].frame.astype({"step": int})
    order = scenarios.assign(scenario=pd.factorize(scenarios["scenario"])[0]).sort_values(["scenario", "step"]).index
    frames["scenarios"] = scenarios.loc[order].reset_index(drop=True)
    return frames
