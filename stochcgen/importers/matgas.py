"""matgas files, from GasModels.jl: a gas network for a case, tied to its units by GasPowerModels' link file."""

from pathlib import Path

from stochcgen.case.case import Case
from stochcgen.case.gas_mixtures import has_hydrogen
from stochcgen.importers.common import Imported, Notes, reading
from stochcgen.importers.gas_case import SUPPLY_MARGIN, assumed_heating_value, empty_case, with_network
from stochcgen.importers.gas_links import link_to_matgas
from stochcgen.importers.gas_tables import GasTables
from stochcgen.importers.matgas_file import MatgasFile
from stochcgen.importers.matgas_network import add_network

_SECONDS_PER_HOUR = 3600
_USUAL_FILL = 0.5
_HEATING_VALUES = (3.0, 150.0)  # in MJ/kg, from blast-furnace gas to hydrogen


def import_matgas(path: Path, into: Case | None = None, links: Path | None = None) -> Imported:
    """Without `into`, the case is the gas network alone, for one hour."""
    notes = Notes()
    is_alone = into is None
    into = into or empty_case(path, notes)
    with reading(path, "matgas"):
        file = MatgasFile(path, notes)
    units, replaced_deliveries = link_to_matgas(into, links, file, notes)
    with reading(path, "matgas"):
        mj_per_kg = _heating_value(file, into, notes)
        tables = GasTables()
        add_network(tables, file, mj_per_kg, is_alone, notes)
        _add_receipts(tables, file, mj_per_kg, notes)
        _add_withdrawals(tables, file, mj_per_kg, replaced_deliveries, notes)
        _add_stores(tables, file, mj_per_kg, notes)
        gas = {"sound_speed_m_per_s": file.sound_speed, "heating_value_mj_per_kg": mj_per_kg}
        if has_hydrogen(file.density) or into.settings.gas.relative_density:
            gas["relative_density"] = file.density
        return with_network(into, gas, tables, units, notes)


def _heating_value(file: MatgasFile, into: Case, notes: Notes) -> float:
    if file.mj_per_kg is None:
        return assumed_heating_value(into, file.density, notes)
    least, most = _HEATING_VALUES
    if not least <= file.mj_per_kg <= most:
        notes.left_out(f"energy_factor, which gives an impossible heating value of {file.mj_per_kg:.3g} MJ/kg")
        return assumed_heating_value(into, file.density, notes)
    notes.assumed(f"a heating value of {file.mj_per_kg:.4g} MJ/kg, from energy_factor and standard_density")
    return round(file.mj_per_kg, 4)


def _add_receipts(tables: GasTables, file: MatgasFile, mj_per_kg: float, notes: Notes) -> None:
    for row in file.table("receipt"):
        least = max(row["injection_min"], 0.0) if row.get("is_dispatchable") else 0.0
        most = row["injection_max"] if row.get("is_dispatchable") else row["injection_nominal"]
        limits = {"min_mw": least * mj_per_kg, "max_mw": most * mj_per_kg * (1 + SUPPLY_MARGIN)}
        tables.add("terminals", f"receipt {row['id']}", node=row["junction_id"], **limits)
    notes.approximated(
        f"a fixed receipt may supply less than its nominal flow, and every receipt {SUPPLY_MARGIN:.0%} more than its "
        "limit, because compressors burn gas here and not in matgas"
    )


def _add_withdrawals(tables: GasTables, file: MatgasFile, mj_per_kg: float, replaced: set[str], notes: Notes) -> None:
    """Deliveries and transfers. One that may be negative is a supply too."""
    dispatchable = []
    for kind in ("delivery", "transfer"):
        for row in file.table(kind):
            if kind == "delivery" and row["id"] in replaced:
                continue
            name = f"{kind} {row['id']}"
            taken = least = row["withdrawal_nominal"]
            if row.get("is_dispatchable"):
                least = row["withdrawal_min"]
                taken = min(max(taken, least), row["withdrawal_max"])
                dispatchable.append(name)
            if taken >= 0:
                tables.add("gas_loads", name, node=row["junction_id"], mw=taken * mj_per_kg)
            if least < 0:
                tables.add("terminals", name, node=row["junction_id"], max_mw=-least * mj_per_kg)
    notes.approximated(
        "dispatchable withdrawals are fixed at their nominal flow, and one that may be negative is a terminal too",
        dispatchable,
    )


def _add_stores(tables: GasTables, file: MatgasFile, mj_per_kg: float, notes: Notes) -> None:
    mwh_per_kg = mj_per_kg / _SECONDS_PER_HOUR
    for row in file.table("storage"):
        total_kg = row.get("total_field_capacity", row.get("capacity", 0.0))
        cushion_kg = row.get("base_gas_capacity", 0.0)
        held_kg = row.get("initial_field_capacity_percent", _USUAL_FILL) * total_kg
        tables.add(
            "gas_storage",
            f"storage {row['id']}",
            node=row["junction_id"],
            capacity_mwh=(total_kg - cushion_kg) * mwh_per_kg,
            initial_mwh=max(held_kg - cushion_kg, 0.0) * mwh_per_kg,
            inject_max_mw=row["flow_injection_rate_max"] * mj_per_kg,
            withdraw_max_mw=row["flow_withdrawal_rate_max"] * mj_per_kg,
        )
    notes.approximated(
        "a store is its working gas and its rate limits, half full unless stated, and ends as it began",
        tables.rows["gas_storage"],
    )
