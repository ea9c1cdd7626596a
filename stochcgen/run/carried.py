"""A user's constraints and extension, for a stretch of steps whose earlier steps are past. Steps count from 0."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.case import Case
from stochcgen.case.extension import Extension
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.quantities import ADDED, steps_of

_OVERSPENT = 0.01  # of a row's greatest coefficient: what the solvers' tolerances may take beyond a budget


def carried_constraints(case: Case, users_rows: OwnRows, begin: int, past: Arrays) -> pd.DataFrame:
    """Each constraint whose window is under way gets its hours so far, and what those used."""
    table, step_hours = case.constraints.copy(), case.settings.step_hours
    if not begin or table["window_h"].isna().all():
        return table
    past_terms = np.where(users_rows.terms["step"] < begin, users_rows.term_values(past), 0)
    rows = users_rows.rows
    used = rows["constant"] + np.bincount(users_rows.terms["row"], past_terms, len(rows))
    is_just_spent = (used - rows["upper"]).between(0, _OVERSPENT * users_rows.greatest)
    rows = rows.assign(used=used.mask(is_just_spent, rows["upper"]))
    rows_to_come = rows[(rows["step"] >= begin) & (rows["constraint"] >= 0)]
    used = rows_to_come.groupby("constraint")["used"].first().to_numpy()

    window_steps = np.round(steps_of(table["window_h"].fillna(0), step_hours))
    steps_gone = np.round(steps_of(table["elapsed_h"].fillna(0), step_hours)) + begin
    elapsed_h = steps_gone % np.maximum(window_steps, 1) * table["window_h"] / np.maximum(window_steps, 1)
    return table.assign(elapsed_h=elapsed_h, used=np.where(window_steps > 0, used, np.nan))


def carried_extension(case: Case, users_rows: OwnRows, begin: int, end: int, past: Arrays) -> Extension:
    """What is past becomes a constant. What lies beyond the stretch counts at whichever bound suits its row."""
    added = case.added
    if not added:
        return added
    terms, rows = users_rows.terms[: len(added.terms)], added.rows
    term_bounds, has_step = _term_bounds(case, terms)
    is_past = has_step & (terms["step"] < begin).to_numpy()
    is_beyond = has_step & (terms["step"] >= end).to_numpy()
    is_inside = ~is_past & ~is_beyond

    def by_row(values: Array) -> Array:
        return np.bincount(terms["row"], values, len(rows))

    least_beyond, most_beyond = np.sort(np.where(is_beyond, term_bounds, 0) * terms["coefficient"].to_numpy(), axis=0)
    past_values = np.where(is_past, users_rows.term_values(past)[: len(terms)], 0) if begin else np.zeros(len(terms))
    is_cost, is_injection = rows["kind"] == "cost", rows["kind"] == "injection"
    constant_cost = rows["constant"] * (end == case.steps)  # which is paid once, in the last stretch
    rows = rows.assign(
        step=np.where(is_injection, rows["step"], end) - begin,
        lower=rows["lower"] - by_row(most_beyond),
        upper=rows["upper"] - by_row(least_beyond),
        constant=np.where(is_cost, constant_cost, rows["constant"] + by_row(past_values)),
    )
    is_kept = np.where(is_injection, rows["step"].between(1, end - begin), is_cost | (by_row(is_inside) > 0))
    renumbered = added.terms.assign(
        row=(np.cumsum(is_kept) - 1)[terms["row"]],
        step=np.where(has_step, terms["step"] + 1, end) - begin,
    )
    return replace(
        added,
        variables=_variables_within(added.variables, begin, end),
        rows=rows[is_kept].reset_index(drop=True),
        terms=renumbered[is_inside & is_kept[added.terms["row"]]].reset_index(drop=True),
    )


def _term_bounds(case: Case, terms: pd.DataFrame) -> tuple[Array, Array]:
    """The least and the greatest value of each term's quantity, and whether that belongs to a step."""
    lower = np.where(terms["quantity"] == "lines.mw", -np.inf, 0.0)
    upper = np.where(terms["quantity"] == "units.on", 1.0, np.inf)
    has_step = np.ones(len(terms), dtype=bool)
    is_added = (terms["quantity"] == ADDED).to_numpy()
    places = terms["place"][is_added], terms["step"][is_added]
    lower[is_added] = case.added.grid("lower", case.steps)[places]
    upper[is_added] = case.added.grid("upper", case.steps)[places]
    has_step[is_added] = case.added.grid("timed", case.steps)[places]
    return np.array([lower, upper]), has_step


def _variables_within(variables: pd.DataFrame, begin: int, end: int) -> pd.DataFrame:
    """A name that has no step in the stretch keeps its place, as a variable that is 0."""
    variables = variables.assign(step=np.where(variables["timed"], variables["step"], end) - begin)
    inside = variables[variables["step"].between(1, end - begin)]
    absent = variables[~variables["name"].isin(inside["name"])].drop_duplicates("name")
    return pd.concat([inside, absent.assign(step=1, lower=0.0, upper=0.0)]).sort_index().reset_index(drop=True)
