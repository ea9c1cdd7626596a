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
        case, step_hours, steps = self._case, self._case.settings.step_hours, np.arange(self._case.steps)
        one, terms = case.constraints.iloc[place], case.filled("constraint_terms").reset_index()
        terms = terms.loc[terms["constraint"] == one.name, ["quantity", "name", "coefficient"]]
        if windowed := pd.notna(one["window_h"]):
            length, before = np.round(
                quantities.steps_of(np.nan_to_num([one["window_h"], one["elapsed_h"]]), step_hours)
            )
            row = ((steps + before) // length).astype(int)
            share = (np.bincount(row) + before * (np.unique(row) == 0)) / length
        else:
            row, share = steps, named_profiles(case, [one["profile"]])[0]
        hours = 1.0 if windowed else step_hours
        rows = {"kind": "constraint", "name": one.name, "step": np.flatnonzero(np.diff(row, append=-1))}
        rows |= {
            "lower": np.nan_to_num(one["min"] * share, nan=-np.inf),
            "upper": np.nan_to_num(one["max"] * share, nan=np.inf),
        }
        rows |= {"constant": np.nan_to_num(one["used"]) * (np.unique(row) == 0), "constraint": place, "hours": hours}
        rows |= {"penalty": hours * one["penalty"], "gas": terms["quantity"].iloc[0] in quantities.GAS}
        terms = terms.assign(coefficient=terms["coefficient"] * (step_hours if windowed else 1))
        return pd.DataFrame(rows), terms.merge(pd.DataFrame({"row": row, "step": steps}), how="cross")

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
            if (known := _quantity(self._case, arrays, quantity)) is not None:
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


def _quantity(case: Case, arrays: Arrays, name: str) -> Array | None:
    if name == "units.co2_t_per_h":
        return column(case.filled("units"), "co2_t_per_mwh") * arrays["units.fuel_mw"]
    if name == "units.on":  # a unit that has failed counts as off
        return arrays.get("units.running", arrays["units.on"])
    if name == "units.start":
        units, on = case.filled("units"), arrays["units.on"]
        before = np.where(units["initial_h"].isna(), on[:, 0], units["initial_h"] > 0)
        return (np.diff(on, prepend=before[:, None]) > 0) * column(units, "committable") / case.settings.step_hours
    return arrays.get(name)
