"""GasPowerModels' link file, which ties MATPOWER generators to matgas deliveries, or a CSV file of the same purpose."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.table import parse_table
from stochcgen.case.reading.text_files import read_sheet, read_text
from stochcgen.case.schema import MAX_ROWS, Column
from stochcgen.importers.common import Notes, listing, reading
from stochcgen.importers.matgas_file import MatgasFile

_WATTS_PER_MW = 1e6
_USUAL_EFFICIENCY = 0.45
_LEAST_EFFICIENCY = 0.1


def link_units(case: Case, path: Path, file: MatgasFile, notes: Notes) -> tuple[pd.DataFrame, set[str]]:
    """The case's units with gas nodes and efficiencies, and the deliveries that they take the place of."""
    if not read_text(path, Findings()).lstrip().startswith("{") and path.suffix.lower() != ".json":
        return link_by_table(case, path, [row["id"] for row in file.junctions], notes), set()
    units, node_of = case.units.copy(), {row["id"]: row["junction_id"] for row in file.table("delivery")}
    fuelling: set[str] = set()
    problems, idle, curved, rescaled, implausible = [], [], [], [], []
    with reading(path, "link"):
        base_flow = file.scalar("base_flow", 1.0) or 1.0
        for key, link in json.loads(read_text(path, Findings()))["it"]["dep"]["delivery_gen"].items():
            generator, delivery = str(link["gen"]["id"]), str(link["delivery"]["id"])
            name = next((name for name in (f"g{generator}", generator) if name in units.index), None)
            if not link.get("status", 1):
                idle.append(key)
            elif name is None or delivery not in node_of:
                absent = (
                    f"unit 'g{generator}' is not in the case"
                    if name is None
                    else f"delivery {delivery} is not in {file.name}"
                )
                problems.append(
                    Problem(f"link {key}: {absent}; give the link status 0 if that is out of service", path.name)
                )
            else:
                square, linear, constant = link["heat_rate_curve_coefficients"]
                full = max(units.at[name, "p_max_mw"], 1e-6)
                efficiency = _WATTS_PER_MW / max(square * full + linear + constant / full, 1e-9)
                curved += [name] if square or constant else []
                if efficiency > 1 and _LEAST_EFFICIENCY <= efficiency / base_flow <= 1:
                    efficiency /= base_flow
                    rescaled.append(name)
                elif not _LEAST_EFFICIENCY <= efficiency <= 1:
                    efficiency = _USUAL_EFFICIENCY
                    implausible.append(name)
                units.at[name, "gas_node"] = node_of[delivery]
                units.loc[name, ["efficiency_min", "efficiency_max"]] = tidy(efficiency)
                fuelling.add(delivery)
    if problems:
        raise InputError(problems)
    notes.assumed(
        "heat rates are in J/s of gas for output in MW; linked units keep their own costs, and pay for gas on top"
    )
    notes.left_out("links with status 0", idle)
    notes.left_out(
        "the nominal flows and limits of linked deliveries, which follow the units' requests", sorted(fuelling)
    )
    if rescaled:
        notes.assumed(
            f"heat rates that give an efficiency above 1 are per unit of the gas file's base_flow ({listing(rescaled)})"
        )
    if implausible:
        notes.assumed(
            f"an efficiency of {_USUAL_EFFICIENCY}, where the heat rate gives an impossible one "
            f"({listing(implausible)})"
        )
    if curved:
        notes.approximated(f"a heat rate with a square or constant term is its value at full load ({listing(curved)})")
    return units, fuelling


def link_by_table(case: Case, path: Path, nodes: list[str], notes: Notes) -> pd.DataFrame:
    """From the columns `unit` and `gas_node`."""
    findings, known = Findings(), {"unit": list(case.units.index), "gas_node": nodes}
    sheet = read_sheet(path, [*known, "name", "node"], MAX_ROWS, findings)
    sheet = replace(
        sheet, header=[{"name": "unit", "node": "gas_node"}.get(title.lower(), title) for title in sheet.header]
    )
    table = parse_table(sheet, [Column(name, name, "text", required=True) for name in known], findings)
    for name, allowed in known.items():
        for row, value in table.frame[name].dropna().items():
            if value not in allowed:
                table.error(row, name, f"unknown {name.replace('_', ' ')} {value!r}{suggestion(value, allowed)}")
    for row in table.frame.index[table.frame["unit"].duplicated() & table.frame["unit"].notna()]:
        table.error(row, "unit", "is linked twice")
    if findings.errors:
        raise InputError(findings.errors)
    units, linked = case.units.copy(), table.frame["unit"].tolist()
    units.loc[linked, "gas_node"] = table.frame["gas_node"].tolist()
    if bare := [name for name in linked if case.filled("units").at[name, "efficiency_max"] == 1]:
        units.loc[bare, ["efficiency_min", "efficiency_max"]] = _USUAL_EFFICIENCY
        notes.assumed(f"an efficiency of {_USUAL_EFFICIENCY}, for linked units that have none ({listing(bare)})")
    notes.assumed("linked units keep their own costs, and pay for gas on top; deliveries at their nodes remain")
    return units
