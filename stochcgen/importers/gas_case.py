"""Add an imported gas network to a case."""

from pathlib import Path
from typing import Any

from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.schema import GAS_TABLES
from stochcgen.importers.common import Imported, Notes, reading
from stochcgen.importers.gas_links import link_by_table

SUPPLY_MARGIN = 0.02  # for compressor fuel, which these formats do not balance
NOMINAL_PRICE = 20.0
OPEN_LINK = {"length_km": 0.05, "diameter_m": 1.5, "friction": 0.01}

Rows = list[dict[str, Any]]


def empty_case(path: Path, notes: Notes) -> Case:
    notes.assumed("one step of one hour, and a power system of one empty bus")
    return Case.from_tables({"name": path.stem}, profiles={"step": [1]}, buses={"name": ["none"]})


def with_network(
    into: Case | None,
    path: Path,
    form: str,
    gas: dict[str, Any],
    tables: dict[str, Rows],
    links: Path | None,
    notes: Notes,
) -> Imported:
    """`gas` has keys of case.toml. `links` is a CSV file of units and their gas nodes."""
    into = into or empty_case(path, notes)
    price = into.settings.gas.spot_price or NOMINAL_PRICE
    units = link_by_table(into, links, [node["name"] for node in tables["gas_nodes"]], notes) if links else into.units
    with reading(path, form):
        settings, terminals = into.settings.content(), [one | {"price": price} for one in tables["terminals"]]
        settings["gas"] |= {"sound_speed_m_per_s": None, "spot_price": price} | gas
        own = dict.fromkeys(GAS_TABLES) | tidy(tables | {"terminals": terminals})
        case = Case.from_tables(settings, **into.all_tables() | own | {"units": units})
    notes.assumed("demand that is the same in every step; initial pressures from a steady state")
    notes.assumed(f"gas costs {price:g} per MWh at every terminal, and that is the spot price")
    return Imported(case, tuple(notes))
