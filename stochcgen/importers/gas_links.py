"""Tie a case's units to gas nodes, by a CSV file or by GasPowerModels' link file."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.table import parse_table
from stochcgen.case.reading.text_files import read_sheet, read_text
from stochcgen.case.schema import MAX_ROWS, Column
from stochcgen.importers.common import Notes, reading
from stochcgen.importers.matgas_file import MatgasFile

_WATTS_PER_MW = 1e6
_USUAL_EFFICIENCY = 0.45
_LEAST_EFFICIENCY = 0.1
_EFFICIENCIES = ["efficiency_min", "efficiency_max"]
_RUNNING_COSTS = ["variable_cost", "cost_curve_mw", "cost_curve_per_h"]
_OTHER_TITLES = {"name": "unit", "node": "gas_node"}


class _Tie(NamedTuple):
    """A unit, the delivery that fuels it, and the coefficients of its heat rate from the square down."""

    unit: str
    delivery: str
    heat_rate: list[float]


def link_by_table(case: Case, path: Path | None, nodes: list[str], notes: Notes) -> pd.DataFrame:
    """The case's units, with the gas nodes that the columns `unit` and `gas_node` of a CSV file give them."""
    if path is None:
        return case.units
    node_of_unit = _read_table(path, {"unit": list(case.units.index), "gas_node": nodes})
    units = _linked(case, node_of_unit, notes)
    efficiency = case.filled("units")["efficiency_max"]
    without_efficiency = [name for name in node_of_unit if efficiency[name] == 1]
    _set_efficiencies(case, units, dict.fromkeys(without_efficiency, _USUAL_EFFICIENCY))
    notes.assumed(f"an efficiency of {_USUAL_EFFICIENCY}, for linked units that have none", without_efficiency)
    notes.assumed("the gas loads at the nodes of linked units remain")
    return units


def link_to_matgas(case: Case, path: Path | None, file: MatgasFile, notes: Notes) -> tuple[pd.DataFrame, set[str]]:
    """The case's units with gas nodes and efficiencies, and the deliveries that they take the place of."""
    if path is None or not _is_json(path):
        return link_by_table(case, path, [row["id"] for row in file.table("junction")], notes), set()
    node_of_delivery = {row["id"]: row["junction_id"] for row in file.table("delivery")}
    with reading(path, "link"):
        ties = _read_ties(path, case, file, notes)
        units = _linked(case, {tie.unit: node_of_delivery[tie.delivery] for tie in ties}, notes)
        _set_efficiencies(case, units, _efficiencies(ties, units["p_max_mw"], file.base_flow, notes))
    replaced = {tie.delivery for tie in ties}
    notes.left_out(
        "the nominal flows and limits of linked deliveries, which follow the units' requests", sorted(replaced)
    )
    return units, replaced


def _linked(case: Case, node_of_unit: dict[str, str], notes: Notes) -> pd.DataFrame:
    """The units with these gas nodes. Each now buys its fuel from the network, so what stood for that cost goes.

    In a unit with no price of fuel, its running costs did. In one with a price and no efficiency, that price was for
    each MWh of output.
    """
    units = case.units.copy()
    names = list(node_of_unit)
    before = case.units.loc[names]
    units.loc[names, "gas_node"] = list(node_of_unit.values())

    unpriced = before["fuel_price"].isna() & before["gas_node"].isna()
    has_running_costs = before[_RUNNING_COSTS].notna().any(axis=1)
    priced_by_output = before["fuel_price"].notna() & (case.filled("units").loc[names, "efficiency_max"] == 1)
    units.loc[before.index[unpriced], _RUNNING_COSTS] = None
    units.loc[before.index[priced_by_output], ["fuel_price", "fuel_price_profile"]] = None
    notes.left_out(
        "the running costs of linked units, which stood for the fuel that they now buy as gas; "
        "give any other cost as variable_cost",
        before.index[(unpriced & has_running_costs) | priced_by_output],
    )
    return units


def _set_efficiencies(case: Case, units: pd.DataFrame, efficiencies: dict[str, float]) -> None:
    """Emissions are per MWh of fuel. Those of a unit that had no efficiency were for its output, and stay the same."""
    earlier = case.filled("units")["efficiency_max"]
    for name, efficiency in efficiencies.items():
        units.loc[name, _EFFICIENCIES] = tidy(efficiency)
        if earlier[name] == 1:
            units.loc[name, "co2_t_per_mwh"] *= efficiency


def _is_json(path: Path) -> bool:
    return read_text(path, Findings()).lstrip().startswith("{") or path.suffix.lower() == ".json"


def _read_table(path: Path, allowed: dict[str, list[str]]) -> dict[str, str]:
    """Each unit's gas node. `allowed` has the names that each of the two columns may hold."""
    findings = Findings()
    sheet = read_sheet(path, [*allowed, *_OTHER_TITLES], MAX_ROWS, findings)
    sheet = replace(sheet, header=[_OTHER_TITLES.get(title.lower(), title) for title in sheet.header])
    table = parse_table(sheet, [Column(title, title, "text", required=True) for title in allowed], findings)
    for title, names in allowed.items():
        for row, name in table.frame[title].dropna().items():
            if name not in names:
                table.error(row, title, f"unknown {title.replace('_', ' ')} {name!r}{suggestion(name, names)}")
    units = table.frame["unit"]
    for row in units.index[units.duplicated() & units.notna()]:
        table.error(row, "unit", "is linked twice")
    if findings.errors:
        raise InputError(findings.errors)
    return dict(zip(units, table.frame["gas_node"], strict=True))


def _read_ties(path: Path, case: Case, file: MatgasFile, notes: Notes) -> list[_Tie]:
    links: dict[str, Any] = json.loads(read_text(path, Findings()))["it"]["dep"]["delivery_gen"]
    deliveries = {row["id"] for row in file.table("delivery")}
    advice = "give the link status 0 if that is out of service"
    ties = []
    idle = []
    problems = []
    for key, link in links.items():
        generator = str(link["gen"]["id"])
        delivery = str(link["delivery"]["id"])
        unit = f"g{generator}" if f"g{generator}" in case.units.index else generator
        if not link.get("status", 1):
            idle.append(key)
        elif unit not in case.units.index:
            problems.append(Problem(f"link {key}: unit 'g{generator}' is not in the case; {advice}", path.name))
        elif delivery not in deliveries:
            problems.append(Problem(f"link {key}: delivery {delivery} is not in {file.name}; {advice}", path.name))
        else:
            ties.append(_Tie(unit, delivery, link["heat_rate_curve_coefficients"]))
    if problems:
        raise InputError(problems)
    notes.left_out("links with status 0", idle)
    return ties


def _efficiencies(ties: list[_Tie], p_max_mw: pd.Series, base_flow: float, notes: Notes) -> dict[str, float]:
    """Each unit's efficiency at full load."""
    efficiencies = {}
    curved = []
    rescaled = []
    impossible = []
    for tie in ties:
        square, linear, constant = tie.heat_rate
        full_mw = max(p_max_mw[tie.unit], 1e-6)
        efficiency = _WATTS_PER_MW / max(square * full_mw + linear + constant / full_mw, 1e-9)
        if square or constant:
            curved.append(tie.unit)
        if efficiency > 1 and _LEAST_EFFICIENCY <= efficiency / base_flow <= 1:
            efficiency /= base_flow
            rescaled.append(tie.unit)
        elif not _LEAST_EFFICIENCY <= efficiency <= 1:
            efficiency = _USUAL_EFFICIENCY
            impossible.append(tie.unit)
        efficiencies[tie.unit] = efficiency
    notes.assumed("heat rates are in J/s of gas for output in MW")
    notes.assumed("heat rates that give an efficiency above 1 are per unit of the gas file's base_flow", rescaled)
    notes.assumed(f"an efficiency of {_USUAL_EFFICIENCY}, where the heat rate gives an impossible one", impossible)
    notes.approximated("a heat rate with a square or constant term is its value at full load", curved)
    return efficiencies
