"""A result as the charts need it."""

import html

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, suggestion
from stochcgen.results.layout import columns_of, schedule_mode
from stochcgen.results.result import Result

_ALL_SHOWN = 12
_WORST_SHOWN = 5


def plain(text: object) -> str:
    """Plotly reads tags and templates in its labels, so a user's text is escaped for it."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


class View:
    """`shown` are the scenarios that the picker offers: all of a few, or the dearest, median and cheapest of many."""

    def __init__(self, result: Result) -> None:
        self.result, self.case, self.totals = result, result.case, result.scenario_totals
        self.mode = schedule_mode(result.summary)
        self.probability = self.totals["probability"].to_numpy()
        self.steps = np.arange(1, self.case.steps + 1)
        self.many = len(self.totals) > _ALL_SHOWN
        self.has_gas = self.case.has_gas and result.summary["gas_checked"]
        self.shown = dict.fromkeys(range(len(self.totals)), "")
        if self.many:
            order = np.argsort(-self.totals["cost"].fillna(self.totals["fuel"]).to_numpy(), kind="stable").tolist()
            self.shown = {s: f"dearest {rank}" for rank, s in enumerate(order[:_WORST_SHOWN], 1)}
            self.shown |= {order[len(order) // 2]: "median", order[-1]: "cheapest"}
        self._arrays: dict[str, dict[str, Array]] = {}

    def __getitem__(self, key: tuple[str, str]) -> Array:
        """A column of a table, as [scenario, component, step]."""
        table, name = key
        if table not in self._arrays:
            frame, components = self.result.table(table), getattr(self.case, table).index
            places = (
                self.totals.index.get_indexer(frame["scenario"]),
                components.get_indexer(frame["name"]),
                frame["step"].to_numpy(int) - 1,
            )
            self._arrays[table] = {}
            for column in columns_of(self.case, table):
                values = self._arrays[table][column] = np.zeros((len(self.totals), len(components), len(self.steps)))
                values[places] = frame[column].to_numpy(float, na_value=np.nan)
        return self._arrays[table][name]

    def pick(self, scenario: str | None) -> int:
        """The number of this scenario, which the charts then show. Without one, that of the first that is shown."""
        if scenario is None:
            return next(iter(self.shown))
        if scenario not in self.totals.index:
            raise InputError(f"the result has no scenario {scenario!r}{suggestion(str(scenario), self.totals.index)}")
        number = list(self.totals.index).index(scenario)
        self.shown.setdefault(number, "")
        return number

    def mean(self, values: Array) -> Array:
        return np.tensordot(self.probability, values, 1)

    def quantiles(self, values: Array, levels: list[float]) -> Array:
        return np.quantile(values, levels, axis=0, weights=self.probability, method="inverted_cdf")

    def label(self, s: int) -> str:
        return f"{self.totals.index[s]} ({self.shown[s] or f'{self.probability[s]:.1%}'})"

    def capped_units(self) -> pd.Index:
        caps = self.result.caps
        names = {
            *caps.get("unit", pd.Series()).dropna(),
            *(unit for units in caps.get("units", pd.Series()).dropna() for unit in units),
        }
        return self.case.units.index[self.case.units.index.isin(names)]
