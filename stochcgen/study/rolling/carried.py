"""A user's constraints and extension, for a stretch of a period whose earlier steps are past."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.case.extension import Extension
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.quantities import ADDED, steps_of


def carried_constraints(case: Case, own: OwnRows, begin: int, past: Arrays) -> pd.DataFrame:
    """Each window that is under way has its hours so far, and what those used."""
    table, step_hours = case.constraints.copy(), case.settings.step_hours
    if not begin or table["window_h"].isna().all():
        return table
    terms = np.where(own.terms["step"] < begin, own.term_values(past), 0)
    rows = own.rows.assign(used=own.rows["constant"] + np.bincount(own.terms["row"], terms, len(own.rows)))
    used = rows[(rows["step"] >= begin) & (rows["constraint"] >= 0)].groupby("constraint")["used"].first().to_numpy()
    length, gone = (np.round(steps_of(table[name].fillna(0), step_hours)) for name in ("window_h", "elapsed_h"))
    elapsed_h = (gone + begin) % np.maximum(length, 1) * table["window_h"] / np.maximum(length, 1)
    return table.assign(elapsed_h=elapsed_h, used=np.where(length > 0, used, np.nan))


def carried_extension(case: Case, own: OwnRows, begin: int, end: int, past: Arrays) -> Extension:
    """What is past becomes a constant. What lies beyond the stretch counts at whichever bound suits its row."""
    added = case.added
    if not added:
        return added
    terms, rows, variables = own.terms[: len(added.terms)], added.rows, added.variables
    is_added, sides = (terms["quantity"] == ADDED).to_numpy(), np.zeros((2, len(terms)))
    sides[0], sides[1] = (
        np.where(terms["quantity"] == "lines.mw", -np.inf, 0),
        np.where(terms["quantity"] == "units.on", 1, np.inf),
    )
    at, timed = (terms["place"][is_added], terms["step"][is_added]), np.ones(len(terms), dtype=bool)
    sides[:, is_added] = [added.grid(side, case.steps)[at] for side in ("lower", "upper")]
    timed[is_added] = added.grid("timed", case.steps)[at]
    before, after = timed & (terms["step"] < begin).to_numpy(), timed & (terms["step"] >= end).to_numpy()
    least, most = np.sort(np.where(after, sides, 0) * terms["coefficient"].to_numpy(), axis=0)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(terms["row"], values, len(rows))

    known = np.where(before, own.term_values(past)[: len(terms)], 0) if begin else np.zeros(len(terms))
    cost, injection = rows["kind"] == "cost", rows["kind"] == "injection"
    rows = rows.assign(
        step=np.where(injection, rows["step"], end) - begin,
        lower=rows["lower"] - total(most),
        upper=rows["upper"] - total(least),
        constant=np.where(cost, rows["constant"] * (end == case.steps), rows["constant"] + total(known)),
    )
    live = ~before & ~after
    kept = np.where(injection, rows["step"].between(1, end - begin), cost | (total(live) > 0))
    terms = added.terms.assign(
        row=(np.cumsum(kept) - 1)[terms["row"]], step=np.where(timed, terms["step"] + 1, end) - begin
    )
    variables = variables.assign(step=np.where(variables["timed"], variables["step"], end) - begin)
    # A name that has no step in the stretch keeps its place, as a variable that is 0.
    inside = variables["step"].between(1, end - begin)
    idle = (
        variables[~variables["name"].isin(variables["name"][inside])]
        .drop_duplicates("name")
        .assign(step=1, lower=0.0, upper=0.0)
    )
    return replace(
        added,
        variables=pd.concat([variables[inside], idle]).sort_index().reset_index(drop=True),
        rows=rows[kept].reset_index(drop=True),
        terms=terms[live & kept[added.terms["row"]]].reset_index(drop=True),
    )
