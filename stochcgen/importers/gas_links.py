"""GasPowerModels' link file, which ties MATPOWER generators to matgas deliveries."""

import json
from pathlib import Path

import pandas as pd

from stochcgen.case.case import Case
from stochcgen.case.reading.sheet import Findings
from stochcgen.case.reading.text_files import read_text
from stochcgen.errors import InputError, Problem
from stochcgen.importers.common import Notes, listing, reading
from stochcgen.importers.matgas_file import MatgasFile

_WATTS_PER_MW = 1e6
_USUAL_EFFICIENCY = 0.45
_LEAST_EFFICIENCY = 0.1


def link_units(case: Case, path: Path, file: MatgasFile, notes: Notes) -> tuple[pd.DataFrame, set[str]]:
    """The case's units with gas nodes and efficiencies, and the deliveries that they take the place of."""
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
                units.loc[name, ["efficiency_min", "efficiency_max"]] = efficiency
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
