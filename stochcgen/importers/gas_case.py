"""Add an imported gas network to a case."""

from pathlib import Path
from typing import Any

import pandas as pd

from stochcgen.base.rounding import tidy
from stochcgen.case.case import Case
from stochcgen.case.gas_mixtures import has_hydrogen, hydrogen_blend_mj_per_kg
from stochcgen.case.gas_properties import USUAL_DENSITY
from stochcgen.case.schema import GAS_TABLES
from stochcgen.case.settings import GasSettings
from stochcgen.importers.common import Imported, Notes
from stochcgen.importers.gas_tables import FLOW_LIMIT, GasTables

SUPPLY_MARGIN = 0.02  # for compressor fuel, which these formats do not balance
_NOMINAL_PRICE = 20.0


def empty_case(path: Path, notes: Notes) -> Case:
    notes.assumed("one step of one hour, and a power system of one empty bus")
    return Case.from_tables({"name": path.stem}, profiles={"step": [1]}, buses={"name": ["none"]})


def gas_price(case: Case) -> float:
    return case.settings.gas.spot_price or _NOMINAL_PRICE


def assumed_heating_value(case: Case, relative_density: float, notes: Notes) -> float:
    """For a file that states none: that of a blend with hydrogen if its gas is so light, or else a natural gas's."""
    if has_hydrogen(relative_density):
        mj_per_kg = hydrogen_blend_mj_per_kg(relative_density)
        notes.assumed(f"a heating value of {mj_per_kg:g} MJ/kg, as so light a gas is hydrogen or a blend with it")
    else:
        gas = case.settings.gas
        is_natural_gas = not has_hydrogen(gas.relative_density or USUAL_DENSITY)
        mj_per_kg = (gas if is_natural_gas else GasSettings()).heating_value_mj_per_kg
        notes.assumed(f"a heating value of {mj_per_kg:g} MJ/kg")
    return mj_per_kg


def with_network(into: Case, gas: dict[str, Any], tables: GasTables, units: pd.DataFrame, notes: Notes) -> Imported:
    """The case with this gas network in place of its own, and with these units. `gas` has keys of case.toml."""
    price = gas_price(into)
    settings = into.settings.content()
    settings["gas"] |= tidy(gas) | {"spot_price": price}
    for terminal in tables.rows["terminals"].values():
        terminal.setdefault("price", price)

    network = {table: tidy(list(tables.rows[table].values())) for table in GAS_TABLES}
    case = Case.from_tables(settings, **into.all_tables() | network | _constraints(into, tables) | {"units": units})
    tables.write_notes(notes)
    notes.assumed("demand that is the same in every step; initial pressures from a steady state")
    notes.assumed(f"gas costs {price:g} per MWh at every terminal, and that is the spot price")
    return Imported(case, tuple(notes))


def _constraints(into: Case, tables: GasTables) -> dict[str, list[Any]]:
    """The case's own constraints, with this network's limits on flow in place of those of an earlier import."""
    kept = into.constraints.reset_index().to_dict("records")
    kept = [row for row in kept if not row["name"].startswith(FLOW_LIMIT)]
    kept_terms = into.constraint_terms.reset_index().to_dict("records")
    kept_terms = [row for row in kept_terms if not row["constraint"].startswith(FLOW_LIMIT)]
    return {
        "constraints": kept + tidy(list(tables.rows["constraints"].values())),
        "constraint_terms": kept_terms + tables.constraint_terms,
    }
