"""A result's tables as arrays, and the list of what is wrong with them."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array, Arrays
from stochcgen.case.profiles import Outcome
from stochcgen.results.layout import OWN_TABLES, columns_of, schedule_mode
from stochcgen.results.result import Result
from stochcgen.scenarios.paths import scenarios_of

POWER_MW = 0.01
GAS_MW = 0.5
BAR = 0.01
COST_SHARE = 1e-5
_LISTED = 20
_MAY_BE_NULL = ("lack_of_gas_mw", "cap_mw", "price", "nominated_mw")


@dataclass(frozen=True)
class Violation:
    """A rule that does not hold, where, and by how much."""

    rule: str
    size: float
    unit: str = ""
    table: str = ""
    name: str = ""
    scenario: str = ""
    step: int | None = None

    def __str__(self) -> str:
        parts = [
            self.table,
            self.name and repr(self.name),
            self.scenario and f"scenario {self.scenario!r}",
            self.step and f"step {self.step}",
        ]
        place = ", ".join(str(part) for part in parts if part)
        return f"{place}: {self.rule}" + (f", by {self.size:.6g} {self.unit}".rstrip() if self.size else "")


class Record:
    """`record[table, column]` is [scenario, component, step]."""

    def __init__(self, result: Result) -> None:
        self.result, self.case, self.summary = result, result.case, result.summary
        self.mode = schedule_mode(self.summary)
        self.scenarios = scenarios_of(self.case, self.mode)
        self.hours, self.sound_speed = self.case.settings.step_hours, self.case.sound_speed_m_per_s
        self.first_revision = self.summary.get("model_revision", 1) == 1
        self.has_safe_rules = self.summary.get("model_revision", 1) >= 5
        self.has_surprises = self.summary.get("model_revision", 1) >= 6
        self.has_safe_costs = self.summary.get("cost_revision", 1) >= 3
        self.violations: list[Violation] = []
        self.count, self._filled = 0, functools.cache(self.case.filled)
        self._columns: dict[tuple[str, str], Array] = {}

    def __getitem__(self, key: tuple[str, str]) -> Array:
        return self._columns[key]

    def scenario_columns(self, s: int) -> Arrays:
        """By "table.column", as [component, step]."""
        return {f"{table}.{name}": values[s] for (table, name), values in self._columns.items()}

    def given(self, table: str, name: str) -> Array:
        """A column of the case, with its defaults, as [component, 1]."""
        return np.array(self._filled(table)[name], dtype=float)[:, None]

    def at_places(self, values: Array, table: str, link: str, places: str) -> Array:
        """Add each component's values to the bus or node that its `link` column names."""
        index = getattr(self.case, places).index
        total = np.zeros((len(values), len(index), values.shape[2]))
        for row, place in enumerate(index.get_indexer(getattr(self.case, table)[link])):
            if place >= 0:
                total[:, place] += values[:, row]
        return total

    def profile(self, name: Any, blank: float = 1.0) -> Array:
        return np.full(self.case.steps, blank) if pd.isna(name) else self.case.profiles[name].to_numpy()

    def profiles(self, names: Any, uncertain: bool = False) -> Array:
        """The named profiles as [scenario, name, step]. Only `uncertain` ones follow the scenarios."""
        own = self.scenarios.profiles if uncertain and not self.first_revision else []
        rows = [self._outcome[name] if name in own else self.profile(name)[None] for name in names]
        return np.stack(np.broadcast_arrays(*rows), axis=1) if rows else np.zeros((1, 0, self.case.steps))

    @functools.cached_property
    def _outcome(self) -> Outcome:
        return self.scenarios.outcome

    def shares(self, table: str) -> Array:
        """What forced outages leave of each component, as [scenario, component, step]."""
        names, rows = getattr(self.case, table).index, self.case.filled("outages")
        rows = rows[(rows["table"] == table) & rows["scenario"].isin(self.scenarios.names)]
        if rows.empty or self.mode == "deterministic":
            return np.ones((1, len(names), self.case.steps))
        left, scenarios = (
            np.ones((len(self.scenarios.names), len(names), self.case.steps)),
            pd.Index(self.scenarios.names),
        )
        places = scenarios.get_indexer(rows["scenario"]), names.get_indexer(rows.index)
        for s, k, first, last, share in zip(*places, rows["from_step"], rows["to_step"], rows["share"], strict=True):
            left[s, k, int(first) - 1 : int(last)] = np.minimum(left[s, k, int(first) - 1 : int(last)], share)
        return left

    def setting(self, profile: str | None) -> Array:
        return self.profile(
            next((name for name in self.case.profiles if name.casefold() == (profile or "").casefold()), None)
        )

    def spot_price(self) -> Array:
        return self.case.settings.gas.spot_price * self.setting(self.case.settings.gas.spot_price_profile)

    def demand(self, table: str, link: str, places: str) -> Array:
        shapes = self.profiles(getattr(self.case, table)["profile"], uncertain=True)
        return self.at_places(self.given(table, "mw") * shapes, table, link, places)

    def flag(self, violation: Violation) -> None:
        self.violations.append(violation)
        self.count += 1

    def at_most(self, rule: str, table: str, excess: Array, tolerance: float, unit: str, first_step: int = 1) -> None:
        """Flag the places where `excess` passes the tolerance. An array with one row stands for the whole table."""
        places = np.argwhere(~(excess <= tolerance))
        names = getattr(self.case, table).index
        self.count += max(0, len(places) - _LISTED)
        for s, row, t in places[np.argsort(-excess[tuple(places.T)], kind="stable")[:_LISTED]].tolist():
            name = names[row] if excess.shape[1] == len(names) else ""
            self.flag(
                Violation(rule, float(excess[s, row, t]), unit, table, name, self.scenarios.names[s], t + first_step)
            )

    def equal(self, rule: str, table: str, difference: Array, tolerance: float, unit: str) -> None:
        self.at_most(rule, table, np.abs(difference), tolerance, unit)

    def within(self, table: str, name: str, low: Any, high: Any, tolerance: float, unit: str, read: Any = None) -> None:
        """`read` takes the table and the name, and gives other values than the result's own."""
        values = read(table, name) if read else self[table, name]
        self.at_most(f"{name} is below its lower limit", table, low - values, tolerance, unit)
        self.at_most(f"{name} is above its upper limit", table, values - high, tolerance, unit)

    def load(self, table: str) -> bool:
        """Read a table, if it has one finite row for each scenario, component and step."""
        components, columns = getattr(self.case, table).index, columns_of(self.case, table)
        shape = len(self.scenarios.names), len(components), self.case.steps
        if not len(components):
            self._columns |= {(table, name): np.zeros(shape) for name in columns}
            return True
        frame, before = self.result.table(table), self.count
        if absent := [name for name in ("scenario", "step", "name", *columns) if name not in frame]:
            self.flag(Violation(f"column {absent[0]} is missing", 0, table=table))
            return False
        labels = pd.Index(self.scenarios.names), components, pd.RangeIndex(1, self.case.steps + 1)
        places = tuple(
            index.get_indexer(frame[key]) for index, key in zip(labels, ("scenario", "name", "step"), strict=True)
        )
        if strays := int((np.min(places, axis=0) < 0).sum()):
            self.flag(Violation("rows name an unknown scenario, step or component", strays, "rows", table))
            return False
        rows = np.bincount(np.ravel_multi_index(places, shape), minlength=np.prod(shape)).reshape(shape)
        sparse = table in OWN_TABLES  # whose own checks know which rows there should be
        self.equal("a row is missing or repeated", table, np.maximum(rows, sparse) - 1, 0, "rows")
        for name in columns if self.count == before else ():
            values = self._columns[table, name] = np.full(shape, np.nan)
            values[places] = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
            if name not in _MAY_BE_NULL and not sparse:
                self.at_most(f"{name} is not a finite number", table, 1.0 - np.isfinite(values), 0, "values")
        return self.count == before


def previous(values: Array, first: Any) -> Array:
    """Each step's value one step earlier."""
    return np.concatenate([np.broadcast_to(first, (*values.shape[:2], 1)), values[:, :, :-1]], axis=2)
