"""What a component takes from one stretch of steps into the next.

A state is declared once, in `STATES`. `run/stages.py` then carries it on, and the guide of a rolling horizon prices it
if it is a stock. Steps count from 0 here, and boundary b lies just before step b.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case import quantities
from stochcgen.case.case import Case
from stochcgen.case.gas_networks import network_of_node
from stochcgen.case.own_rows import OwnRows, quantity_of

_NEARLY_EMPTY = 0.01  # of its size: a stock with no more than this above its floor has run out


class State(NamedTuple):
    """A `column` of a case's `table` that says where its components stand before step 1.

    After a step, the state is the sum of that step's result columns in `terms`, each times its factor. One that
    `accumulates` changes by that sum each hour instead.
    """

    table: str
    column: str
    terms: dict[str, float]
    accumulates: bool = False
    is_stock: bool = True  # whether it is something to use now or to keep, so that what is left has a price
    least: float = 0.0
    most: str | None = None  # the column that limits it
    floor: str | None = None  # the column of the level at which it counts as empty, if that is not 0
    target: str | None = None  # the column of its end condition
    needs: str | None = None  # a column that is blank for the components that lack this state


STATES = (
    State(
        "pumped_storage",
        "initial_mwh",
        {"energy_mwh": 1},
        most="energy_max_mwh",
        floor="energy_min_mwh",
        target="final_mwh",
    ),
    State("gas_storage", "initial_mwh", {"level_mwh": 1}, most="capacity_mwh", target="final_mwh"),
    State("units", "backup_fuel_mwh", {"backup_fuel_mw": -1}, accumulates=True, needs="backup_fuel_mwh"),
    State("terminals", "initial_mw", {"mw": 1}, is_stock=False, most="max_mw", needs="ramp_mw_per_h"),
    State(
        "gas_storage",
        "initial_mw",
        {"withdraw_mw": 1, "inject_mw": -1},
        is_stock=False,
        least=-np.inf,
        most="withdraw_max_mw",
        needs="ramp_mw_per_h",
    ),
)


def has_state(case: Case, state: State) -> Array:
    """Which components of its table have this state."""
    table = getattr(case, state.table)
    if state.needs is None:
        return np.ones(len(table), dtype=bool)
    return np.isfinite(table[state.needs].to_numpy(float))


def state_after(case: Case, state: State, past: Arrays) -> Array:
    """Where each component stands after the steps of `past`, which has result columns as [component, step]."""
    table = case.filled(state.table)
    by_step = np.sum([factor * past[f"{state.table}.{name}"] for name, factor in state.terms.items()], axis=0)
    if state.accumulates:
        value = table[state.column].to_numpy(float) + case.settings.step_hours * by_step.sum(axis=1)
    else:
        value = by_step[:, -1]
    most = table[state.most].to_numpy(float) if state.most else np.inf
    return np.where(has_state(case, state), np.clip(value, state.least, most), np.nan)


class Term(NamedTuple):
    """A multiple of one component's result column, as in a user's constraint."""

    quantity: str
    place: int  # of the component, in its table
    factor: float


class Span(NamedTuple):
    """A stock's amount at some boundary is `opening`, plus its readings in the steps from `first` to that boundary."""

    opening: float
    first: int


@dataclass(frozen=True)
class Stock:
    """One store, tank, budget or network's linepack. More of it is, as a rule, better.

    Its *reading* in a step is the sum of its `terms`. A level is its own last reading. A tank or a budget adds its
    readings up, from the latest of its `renewals`.
    """

    table: str
    name: str
    terms: tuple[Term, ...]
    renewals: tuple[Span, ...] = ()
    runs_out_at: float = -np.inf  # linepack never does, nor a budget without a `max`
    starts_empty: bool = False

    @property
    def is_gas(self) -> bool:
        return self.terms[0].quantity in quantities.GAS

    def span(self, boundary: int) -> Span:
        if not self.renewals:
            return Span(0.0, max(boundary - 1, 0))
        return next(span for span in reversed(self.renewals) if span.first <= boundary)

    def has_run_out(self, amounts: Array) -> Array:
        """After each step, from the `amounts` that the steps leave. One that starts empty must first be filled."""
        is_empty = amounts <= self.runs_out_at
        has_been_filled = np.logical_or.accumulate(~is_empty) | (not self.starts_empty)
        return np.asarray(is_empty & has_been_filled)

    def readings(self, case: Case, columns: Arrays) -> Array:
        """In each step of these result columns."""
        parts = [term.factor * np.asarray(quantity_of(case, columns, term.quantity))[term.place] for term in self.terms]
        return np.asarray(np.sum(parts, axis=0))


def stocks_of(case: Case) -> list[Stock]:
    return [*_declared_stocks(case), *_linepacks(case), *_budgets(case)]


def amounts_at(case: Case, stocks: Sequence[Stock], past: Arrays, boundary: int) -> Array:
    """What is left of each stock after so many steps of `past`."""
    amounts = []
    for stock in stocks:
        opening, first = stock.span(boundary)
        amounts.append(opening + stock.readings(case, past)[first:boundary].sum())
    return np.array(amounts)


def amounts_by_step(case: Case, stock: Stock, columns: Arrays) -> Array:
    """What is left after each step. A budget is not yet renewed after the last step of its window."""
    readings = stock.readings(case, columns)
    amounts = readings.astype(float)
    for opening, first in stock.renewals:
        amounts[first:] = opening + np.cumsum(readings[first:])
    return amounts


def _declared_stocks(case: Case) -> list[Stock]:
    stocks = []
    for state in STATES:
        if not state.is_stock:
            continue
        table = case.filled(state.table)
        hours = case.settings.step_hours if state.accumulates else 1.0
        for place in np.flatnonzero(has_state(case, state)).tolist():
            terms = [Term(f"{state.table}.{name}", place, hours * factor) for name, factor in state.terms.items()]
            renewals = (Span(float(table[state.column].iloc[place]), 0),) if state.accumulates else ()
            floor = table[state.floor].iloc[place] if state.floor else 0.0
            size = table[state.most or state.column].iloc[place]
            runs_out_at = floor + _NEARLY_EMPTY * (size - floor) if np.isfinite(size) else floor
            starts_empty = bool(table[state.column].iloc[place] <= runs_out_at)
            stocks.append(Stock(state.table, table.index[place], tuple(terms), renewals, runs_out_at, starts_empty))
    return stocks


def _linepacks(case: Case) -> list[Stock]:
    """Each connected network's is named after its first node."""
    of_node = network_of_node(case)
    of_pipe = of_node[case.gas_nodes.index.get_indexer(case.pipes["from"])]
    stocks = []
    for network in np.unique(of_pipe):
        terms = [Term("pipes.linepack_mwh", pipe, 1.0) for pipe in np.flatnonzero(of_pipe == network).tolist()]
        stocks.append(Stock("gas_nodes", case.gas_nodes.index[of_node == network][0], tuple(terms)))
    return stocks


def is_budget(case: Case) -> Array:
    """Which of the user's constraints are stocks: those over a window, unless the linear gas system lacks a term."""
    terms = case.constraint_terms
    is_of_network = terms["quantity"].isin(quantities.GAS) & ~terms["quantity"].isin(quantities.OF_GAS_SOURCES)
    constraints = case.constraints
    return np.asarray(constraints["window_h"].notna() & ~constraints.index.isin(terms["constraint"][is_of_network]))


def _budgets(case: Case) -> list[Stock]:
    """What is left of a `max`. With only a `min`, it is what has been done beyond that, and so starts below 0."""
    users_rows = OwnRows(case)
    stocks = []
    for place in np.flatnonzero(is_budget(case)).tolist():
        rows = users_rows.rows[users_rows.rows["constraint"] == place]
        has_max = pd.notna(case.constraints["max"].iloc[place])
        sign = -1.0 if has_max else 1.0
        openings = sign * (rows["constant"] - rows["upper" if has_max else "lower"])
        first_steps = [0, *(rows["step"].iloc[:-1] + 1)]
        renewals = tuple(map(Span, openings, first_steps))

        of_first_step = users_rows.terms[(users_rows.terms["row"] == rows.index[0]) & (users_rows.terms["step"] == 0)]
        terms = [Term(term.quantity, term.place, sign * term.coefficient) for term in of_first_step.itertuples()]
        runs_out_at = _NEARLY_EMPTY * abs(case.constraints["max"].iloc[place]) if has_max else -np.inf
        stocks.append(Stock("constraints", case.constraints.index[place], tuple(terms), renewals, runs_out_at))
    return stocks
