"""The tables that run over steps: profiles, scenarios and actuals."""

import math
from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np
import pandas as pd

from stochcgen.base.errors import find_lazy_constraints
from stochcgen.case.reading.cells import BLANKS
from stochcgen.case.reading.sheet import INDEX, Findings, Sheet
from stochcgen.case.reading.table import Table, parse_table
from stochcgen.case.schema import SCENARIO_KEYS, STEP, Column

PROBABILITY_TOLERANCE = 1e-5
_MOST_ROUNDING = 0.05  # eight times 0.13 is 1.04

Limits = dict[str, tuple[float, float]]  # the range of each profile that has one


def parse_profiles(sheet: Sheet, used: Collection[str], findings: Findings) -> tuple[Table, list[str]]:
    """The table, and the names of its profiles. A column that nothing uses may hold notes."""
    wanted = {name.casefold() for name in used}
    names = [
        title
        for place, title in enumerate(sheet.header)
        if title.casefold() not in ("step", INDEX) and (title.casefold() in wanted or _is_numeric(sheet, place))
    ]
    names = list({name.casefold(): name for name in names}.values())
    columns = [STEP, *(Column(name, "", required=True) for name in names)]
    table = parse_table(sheet, columns, findings)
    if not sheet.rows:
        table.error(sheet.header_row, "step", "needs at least one step")
    elif not table.missing and table.frame["step"].notna().all():
        _check_steps(table, table.frame["step"], int(table.frame["step"].max()), "")
    return table, names


def _is_numeric(sheet: Sheet, place: int) -> bool:
    cells = (row[place] for row in sheet.rows)
    try:
        return all(cell.lower() not in BLANKS and np.isfinite(float(cell.replace(",", "."))) for cell in cells)
    except ValueError:
        return False


def _check_steps(table: Table, steps: pd.Series, count: int, owner: str) -> None:
    if len(steps) == count and np.array_equal(np.sort(steps), np.arange(1, count + 1)):
        return
    for row, step in steps[(steps % 1 != 0) | (steps > count)].items():
        table.error(row, "step", f"{step:g} is not one of the steps 1 to {count}")
    for row, step in steps[steps.duplicated()].items():
        table.error(row, "step", f"step {step:g} appears twice{owner}")
    if absent := sorted(set(range(1, count + 1)) - set(steps)):
        listed = ", ".join(map(str, absent[:10])) + (" …" if len(absent) > 10 else "")
        later = steps.index[steps > absent[0]]
        table.error(later[0] if len(later) else steps.index[-1], "step", f"missing step {listed}{owner}")


def _parse_outcomes(
    sheet: Sheet, keys: Sequence[Column], profiles: list[str], limits: Limits, findings: Findings
) -> Table:
    titles = {title.casefold() for title in sheet.header} - {key.name for key in keys}
    ranges = {name: limits.get(name, (-math.inf, math.inf)) for name in profiles if name.casefold() in titles}
    columns = [Column(name, "", required=True, at_least=low, at_most=high) for name, (low, high) in ranges.items()]
    table = parse_table(sheet, [*keys, *columns], findings)
    table.frame = table.frame[[column.name for column in (*keys, *columns)]]
    return table


def parse_actuals(sheet: Sheet, profiles: list[str], limits: Limits, steps: int, findings: Findings) -> Table:
    table = _parse_outcomes(sheet, [STEP], profiles, limits, findings)
    if not sheet.rows:
        table.error(sheet.header_row, "step", "needs a row for each step")
    elif not table.missing and table.frame["step"].notna().all():
        _check_steps(table, table.frame["step"], steps, "")
    return table


def parse_scenarios(
    sheet: Sheet, profiles: list[str], limits: Limits, wind: list[str], steps: int | None, findings: Findings
) -> Table:
    table = _parse_outcomes(sheet, SCENARIO_KEYS, profiles, limits, findings)
    absent = [name for name in wind if name not in table.frame]
    if sheet.header and not sheet.rows:
        table.error(sheet.header_row, "scenario", "has no scenarios; remove the file to use the forecast alone")
    if sheet.rows:
        for name in absent:
            table.warn(sheet.header_row, name, "this wind profile is absent, so it follows the forecast everywhere")
        if not table.missing and table.frame[["scenario", "probability", "step"]].notna().all(axis=None):
            _check_scenarios(table, steps)
    return table


def _check_scenarios(table: Table, steps: int | None) -> None:
    groups = table.frame.groupby("scenario", sort=False)
    if steps:
        for name, listed in groups["step"]:
            _check_steps(table, listed, steps, f" in scenario {name!r}")
    for row in table.frame.index[table.frame["probability"] != groups["probability"].transform("first")]:
        table.error(row, "probability", f"differs from the first row of scenario {table.frame.at[row, 'scenario']!r}")
    given = groups["probability"].first()
    if abs(given.sum() - 1) <= PROBABILITY_TOLERANCE:
        return
    whole = 100 if given.sum() > 10 else 1
    decimals = max(-int(Decimal(repr(float(value))).normalize().as_tuple().exponent) for value in given.unique())
    # Equal shares may have been cut off, and not rounded.
    slack = len(given) * 10.0 ** -max(decimals, 0) * (1 if given.nunique() == 1 else 0.5)
    words = f"the scenarios' probabilities sum to {given.sum():.8g}"
    if abs(given.sum() - whole) > min(slack, _MOST_ROUNDING * whole) + PROBABILITY_TOLERANCE * whole:
        table.error(table.frame.index[0], "probability", f"{words}, not {whole}")
    else:
        reason = "in per cent" if whole == 100 else "rounded"
        table.warn(table.header_row, "probability", f"{words}; they were taken to be {reason}, and scaled to sum to 1")
        table.frame = table.frame.assign(probability=table.frame["probability"] / given.sum())


def check_range(profiles: Table, names: Collection[str], highest: float, role: str) -> None:
    """Report the first value of each profile that its role does not allow."""
    for name in names:
        values = profiles.frame[name]
        wrong = values[(values < 0) | (values > highest)]
        if len(wrong):
            allowed = "must not be negative" if highest > 1 else "must lie between 0 and 1"
            hint = "; is it in per cent?" if 1.5 < values.max() <= 100 and highest == 1 else ""
            more = find_lazy_constraints(len(wrong))
            profiles.error(wrong.index[0], name, f"{role} {allowed}, not {wrong.iloc[0]:g}{more}{hint}")
