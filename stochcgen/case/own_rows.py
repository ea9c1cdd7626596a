"""A user's constraints and extension as linear rows in the columns of a result, and what a schedule makes of them."""

from functools import cached_property

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays, column
from stochcgen.base.errors import InputError, Problem
from stochcgen.case import extension, quantities
from stochcgen.case.case import Case
from stochcgen.case.profiles import named_profiles

_NOISE = 1e-7  # of a row's greatest coefficient and its bound
_ROUND_OFF_STARTS = 1e-9

# In a stretch of a longer period, this further column of the constraints counts the steps that follow the stretch.
STEPS_BEYOND = "steps_beyond"


class OwnRows:
    """Steps count from 0, and `terms` have each component's `place` in its table.

    `rows` have those of an `Extension`, with the `penalty` for a unit of breach, NaN if it is hard. A row from the
    tables has its `constraint`'s place and its last step. `hours` turns its penalty and price into those of an hour.
    """

    def __init__(self, case: Case) -> None:
        self._case, added = case, case.added
        rows, terms = (
            [added.rows.assign(step=added.rows["step"] - 1)],
            [added.terms.assign(step=added.terms["step"] - 1)],
        )
        for place in range(len(case.constraints)):
            own_rows, own_terms = self._of_constraint(place)
            terms.append(own_terms.assign(row=own_terms["row"] + sum(map(len, rows))))
            rows.append(own_rows)
        usual = {"constraint": -1, "penalty": np.nan, "hours": 1.0, "gas": False}
        self.rows = pd.concat([rows[0].assign(**usual), *rows[1:]], ignore_index=True)
        self.terms = pd.concat(terms, ignore_index=True).assign(place=-1)
        for quantity, some in self.terms.groupby("quantity") if len(self.terms) else ():
            known = quantity in (*quantities.POWER, *quantities.GAS, quantities.ADDED)
            places = getattr(case, quantity.split(".")[0]).index.get_indexer(some["name"]) if known else -1
            self.terms.loc[some.index, "place"] = places
        if len(lost := self.terms[(self.terms["place"] < 0) | ~self.terms["step"].between(0, case.steps - 1)]):
            what = "{quantity} of {name!r}".format(**lost.iloc[0])
            raise InputError(Problem(f"uses {what} in a step or a component that the case lacks", extension.FILE))

    def _of_constraint(self, place: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        case, step_hours = self._case, self._case.settings.step_hours
        constraint = case.constraints.iloc[place]
        terms = case.filled("constraint_terms").reset_index()
        terms = terms.loc[terms["constraint"] == constraint.name, ["quantity", "name", "coefficient"]]
        steps = np.arange(case.steps)
        if pd.isna(constraint["window_h"]):
            row_of_step, hours = steps, step_hours
            lower, upper = _bounds(constraint, named_profiles(case, [constraint["profile"]])[0])
        else:
            row_of_step, lower, upper = _windows(case, constraint, terms)
            hours = 1.0
            terms = terms.assign(coefficient=terms["coefficient"] * step_hours)
        rows = {
            "kind": "constraint",
            "name": constraint.name,
            "step": np.flatnonzero(np.diff(row_of_step, append=-1)),
            "lower": lower,
            "upper": upper,
            "constant": np.nan_to_num(constraint["used"]) * (np.arange(len(lower)) == 0),
            "constraint": place,
            "hours": hours,
            "penalty": hours * constraint["penalty"],
            "gas": terms["quantity"].iloc[0] in quantities.GAS,
        }
        return pd.DataFrame(rows), terms.merge(pd.DataFrame({"row": row_of_step, "step": steps}), how="cross")

    def __bool__(self) -> bool:
        return bool(len(self.rows))

    def places(self, *named: str) -> Array:
        """Of the components that some term with one of these quantities names."""
        return np.unique(self.terms.loc[self.terms["quantity"].isin(named), "place"].to_numpy(int))

    @cached_property
    def greatest(self) -> Array:
        """Each row's greatest coefficient."""
        found = np.full(len(self.rows), 1e-9)
        np.maximum.at(found, self.terms["row"].to_numpy(int), np.abs(self.terms["coefficient"].to_numpy(float)))
        return found

    def term_values(self, arrays: Arrays) -> Array:
        """Each term times its coefficient, under one scenario's result columns. NaN where those lack it."""
        values = np.full(len(self.terms), np.nan)
        for quantity, at, place, step in self._by_quantity:
            if (known := quantity_of(self._case, arrays, quantity)) is not None:
                values[at] = np.pad(
                    known * 1.0, ((0, 0), (0, self._case.steps - known.shape[1])), constant_values=np.nan
                )[place, step]
        return values * self.terms["coefficient"].to_numpy(float)

    @cached_property
    def _by_quantity(self) -> list[tuple[str, Array, Array, Array]]:
        groups = self.terms.groupby("quantity")
        return [(name, some.index.to_numpy(), *some[["place", "step"]].to_numpy(int).T) for name, some in groups]

    def values_and_breaches(self, arrays: Arrays) -> tuple[Array, Array]:
        rows, sums = self.rows, np.bincount(self.terms["row"], self.term_values(arrays), len(self.rows))
        values = sums + rows["constant"].to_numpy()
        breach = np.maximum(rows["lower"].to_numpy() - values, values - rows["upper"].to_numpy())
        return values, np.where(breach <= _NOISE * (self.greatest + np.abs(values)), 0.0, breach)

    def by_constraint(self, values: Array) -> Array:
        """A value for each row, as [constraint, step]. A window's stands in its last step, and the others are NaN."""
        grid, own = np.full((len(self._case.constraints), self._case.steps), np.nan), self.rows["constraint"] >= 0
        grid[self.rows["constraint"][own], self.rows["step"][own]] = values[own]
        return grid

    def columns(self, arrays: Arrays) -> Arrays:
        """The constraints' values and breaches, and what those and the extension cost in each step."""
        if not self:
            return {}
        (values, breach), steps, rows = self.values_and_breaches(arrays), self._case.steps, self.rows
        charged, costs = np.where(rows["penalty"] > 0, rows["penalty"] * breach, 0), (rows["kind"] == "cost").to_numpy()
        added = np.bincount(self.terms["step"], np.where(costs[self.terms["row"]], self.term_values(arrays), 0), steps)
        return {
            "constraints.value": self.by_constraint(values),
            "constraints.breach": self.by_constraint(breach),
            "constraints_cost": np.bincount(rows["step"], charged, steps)[None],
            "extension_cost": (added + np.bincount(rows["step"], costs * rows["constant"], steps))[None],
        }

    def describe(self, row: int) -> str:
        one = self.rows.iloc[row]
        when = f" in step {one['step'] + 1}" if one["constraint"] >= 0 else ""
        if when and pd.notna(self._case.constraints["window_h"].iloc[one["constraint"]]):
            when = f" in the window that ends with step {one['step'] + 1}"
        return f"constraint {one['name']!r}{when}"


def _bounds(constraint: pd.Series, share: Array) -> tuple[Array, Array]:
    lower, upper = constraint["min"] * share, constraint["max"] * share
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _windows(case: Case, constraint: pd.Series, terms: pd.DataFrame) -> tuple[Array, Array, Array]:
    """The window that each step lies in, and each window's least and greatest sum."""
    hours = np.nan_to_num([constraint["window_h"], constraint["elapsed_h"]])
    length, elapsed = np.round(quantities.steps_of(hours, case.settings.step_hours)).astype(int)
    window_of_step = (np.arange(case.steps) + elapsed) // length
    steps_in_window = np.bincount(window_of_step)
    steps_in_window[0] += elapsed
    steps_to_come = min(length - steps_in_window[-1], int(constraint.get(STEPS_BEYOND, 0)))
    steps_in_window[-1] += steps_to_come

    lower, upper = _bounds(constraint, steps_in_window / length)
    if steps_in_window[-1] < length and (terms["quantity"] == "units.start").all():
        upper[-1] = np.ceil(upper[-1] - _ROUND_OFF_STARTS)
    if steps_to_come:
        # The window is settled after the stretch. Until then, only a hard limit on a sum that cannot fall applies.
        only_rises = (terms["coefficient"] >= 0).all() and not terms["quantity"].isin(quantities.SIGNED).any()
        lower[-1] = -np.inf
        upper[-1] = upper[-1] if only_rises and pd.isna(constraint["penalty"]) else np.inf
    return window_of_step, lower, upper


def quantity_of(case: Case, arrays: Arrays, name: str) -> Array | None:
    """What a constraint's term may name, as [component, step], if these result columns have it."""
    if name == "units.co2_t_per_h":
        return column(case.filled("units"), "co2_t_per_mwh") * arrays["units.fuel_mw"]
    if name == "units.on":  # a unit that has failed counts as off
        return arrays.get("units.running", arrays["units.on"])
    if name == "units.start":
        units, on = case.filled("units"), arrays["units.on"]
        before = np.where(units["initial_h"].isna(), on[:, 0], units["initial_h"] > 0)
        return (np.diff(on, prepend=before[:, None]) > 0) * column(units, "committable") / case.settings.step_hours
    return arrays.get(name)
