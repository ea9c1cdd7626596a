"""Where and when anything goes short, gathered over the scenarios for the summary."""

from typing import Any

import numpy as np

from stochcgen.base.arrays import Array, Arrays, sum_at
from stochcgen.case.case import Case
from stochcgen.case.priced_loads import interrupted_power_mw
from stochcgen.case.profiles import firm_unserved_mw, interrupted_mw
from stochcgen.coupling.accounts import unfuelled_mw

_NOTICEABLE_MW = 0.01


class Shortfalls:
    """One entry for each kind of shortfall and each place."""

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], dict[str, Any]] = {}

    def add_scenario(
        self, case: Case, scenario: str, probability: float, arrays: Arrays, unfuelled_is_lost: bool
    ) -> None:
        for kind, (table, flows_mw) in _short_mw(case, arrays, unfuelled_is_lost).items():
            is_short = flows_mw > _NOTICEABLE_MW
            for row in np.flatnonzero(is_short.any(axis=1)):
                mwh = float(flows_mw[row].sum()) * case.settings.step_hours
                entry = {
                    "kind": kind,
                    "name": getattr(case, table).index[row],
                    "steps": (np.flatnonzero(is_short[row]) + 1).tolist(),
                    "scenarios": 1,
                    "expected_mwh": probability * mwh,
                    "worst_mwh": mwh,
                    "worst_scenario": scenario,
                }
                self.add(entry)

    def add(self, entry: dict[str, Any]) -> None:
        known = self._entries.setdefault((entry["kind"], entry["name"]), entry)
        if known is entry:
            return
        known["steps"] = sorted({*known["steps"], *entry["steps"]})
        known["scenarios"] += entry["scenarios"]
        known["expected_mwh"] += entry["expected_mwh"]
        if entry["worst_mwh"] > known["worst_mwh"]:
            known["worst_mwh"] = entry["worst_mwh"]
            known["worst_scenario"] = entry["worst_scenario"]

    def greatest_first(self) -> list[dict[str, Any]]:
        return sorted(self._entries.values(), key=lambda entry: -entry["expected_mwh"])


def _short_mw(case: Case, arrays: Arrays, unfuelled_is_lost: bool) -> dict[str, tuple[str, Array]]:
    """By kind: the table of its places, and what each lacks. Output that is lost for want of fuel counts at its bus."""
    unserved_mw = arrays["buses.unserved_mw"]
    if unfuelled_is_lost:
        buses = case.buses.index.get_indexer(case.units["bus"])
        unserved_mw = unserved_mw + sum_at(buses, unfuelled_mw(arrays), len(case.buses))
    kinds = {"unserved_power": ("buses", unserved_mw), "surplus_power": ("buses", arrays["buses.surplus_mw"])}
    if len(arrays["load_cuts.mw"]):
        kinds["interrupted_power"] = "load_cuts", interrupted_power_mw(case, arrays)
    if "gas_nodes.unserved_mw" in arrays:
        kinds["unserved_gas"] = "gas_nodes", firm_unserved_mw(case, arrays)
        kinds["interrupted_gas"] = "gas_loads", interrupted_mw(case, arrays)
        kinds["gas_surplus"] = "terminals", arrays["terminals.below_min_mw"]
        kinds["shed_gas"] = "units", arrays["units.gas_shed_mw"]
    return kinds
