"""Read the results and checkpoints that earlier releases stored, with the defaults of their day written out."""

import logging
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.arrays import Arrays
from stochcgen.case.advice.efficiency import NO_EFFICIENCY
from stochcgen.case.case import Case
from stochcgen.case.gas_mixtures import has_hydrogen
from stochcgen.case.gas_networks import network_of_node
from stochcgen.case.gas_properties import natural_gas_sound_speed
from stochcgen.case.schema import TABLES, TECHNOLOGIES
from stochcgen.case.settings import PUBLISHED
from stochcgen.parallel.store import Store
from stochcgen.results import layout
from stochcgen.results.checkpoint import earlier_identity

log = logging.getLogger(__name__)

SAFE_DEFAULTS = 5  # the model's revision that brought them. From then on, a run's identity says so under "defaults"
_SOFT_ENDS = 6  # the revision from which end conditions may be missed, and failures are surprises
_GAS_DRIVE_EFFICIENCY = 0.35  # which electric compressors had too

# What an earlier result may lack. A missing column is 0.
NEWER_TABLES = (
    "valves",
    "pipe_joints",
    "reserves",
    "reserve_offers",
    "power_to_gas",
    "interruptions",
    "interconnectors",
    "load_cuts",
    *layout.OWN_TABLES,
)
NEWER_COLUMNS = {
    "units": "backup_fuel_mw",
    "pumped_storage": "spill_mw",
    "terminals": "below_min_mw",
    "gas_storage": "turned_away_mw",
}
UNKNOWN_COLUMNS = {"buses": "lack_of_gas_mw"}  # of a case with gas. Where this one is missing, it is null

_RENAMED_IN_STATE = {"best": "incumbent", "steering_cuts": "local_cuts", "limits": "offtake_caps"}
_DROPPED_FROM_STATE = ("cuts", "base_cuts")  # of a form that no later model has
_DROPPED_FROM_CANDIDATES = ("repair_cost", "max_unserved_gas_mwh", "max_gas_surplus_mwh")
_FIRST_SHED_TOLERANCE_MWH = 1.0


def upgraded_state(checkpoint: dict[str, Any], case: Case, store: Store) -> dict[str, Any]:
    """The outer loop's state from a checkpoint of any release. Work in its `store` that is now void is discarded."""
    revision = checkpoint.get("model_revision", 1)
    if revision >= _SOFT_ENDS:
        return dict(checkpoint["state"])
    if len(case.outages) or (revision < SAFE_DEFAULTS and _outdates_earlier_schedules(case)):
        log.info("the model has changed since this checkpoint, so only its initial pressures are kept")
        store.discard(lambda key: True)
        return {"caps": [], "pending": None, "last": None, "incumbent": None}

    # What tasks remembered had another form. Without its start, a gas solve is made again if it is asked for again.
    store.discard(lambda key: key.startswith(("task-", "start-")))
    stored = checkpoint["state"].items()
    state = {_RENAMED_IN_STATE.get(name, name): value for name, value in stored if name not in _DROPPED_FROM_STATE}
    for name in ("pending", "last", "incumbent"):
        state[name] = state[name] and _upgraded_candidate(state[name])
    return _without_cuts(state)


def _without_cuts(state: dict[str, Any]) -> dict[str, Any]:
    """The gas model has gained columns, and a bound that counted on hard end conditions may no longer hold."""
    if state["pending"]:
        state["pending"]["plan"]["gas_keys"] = None
    if state.get("ending") is None:
        state["bound"] = None
    return state | {"valid_cuts": [], "local_cuts": []}


def _upgraded_candidate(stored: dict[str, Any]) -> dict[str, Any]:
    candidate = {name: value for name, value in stored.items() if name not in _DROPPED_FROM_CANDIDATES}
    candidate.setdefault("revision", 1)
    if candidate.get("max_shed_mwh") is not None:
        candidate.setdefault("shedding", int(candidate["max_shed_mwh"] > _FIRST_SHED_TOLERANCE_MWH))
    return candidate


def with_newer_columns(arrays: Arrays) -> Arrays:
    """A scenario's columns, by "table.column", from a checkpoint of any release."""
    no_rows = np.zeros((0, arrays["units.mw"].shape[1]))
    missing: Arrays = {}
    for table in NEWER_TABLES:
        if table not in layout.GAS_TABLES:
            missing |= {f"{table}.{name}": no_rows for name in layout.TABLES[table]}
    for table, name in NEWER_COLUMNS.items():
        if (first_column := f"{table}.{layout.TABLES[table][0]}") in arrays:
            missing[f"{table}.{name}"] = np.zeros(arrays[first_column].shape)
    return missing | arrays


def as_stored(case: Case, revision: int) -> Case:
    """A result's own case, as the model of that revision read it."""
    for table, columns in TABLES.items():  # a column of the user's own, whose name has since gained a meaning
        for column in columns:
            if column.revision > revision and column.name != "zone":
                getattr(case, table)[column.name] = math.nan if column.kind == "number" else None
    return case if revision >= SAFE_DEFAULTS else with_earlier_cells(_with_earlier_gas(with_earlier_settings(case)))


def with_tail_share(summary: dict[str, Any]) -> dict[str, Any]:
    """The share that CVaR covers was stored as the option `tail`, beside a `tail_share` that might be null."""
    options = summary.get("options")
    if not (isinstance(options, dict) and "tail" in options):
        return summary
    renamed = dict(options)
    renamed["tail_share"] = renamed.pop("tail")
    return summary | {"options": renamed}


def has_earlier_defaults(folder: Path) -> bool:
    """Whether the run in this folder, or any run of the study in it, was begun before the defaults changed."""
    for pattern in ("", "*/", "*/*/"):
        for place in sorted(folder.glob(pattern)) if pattern else [folder]:
            identity = earlier_identity(place) if place.name != layout.CHECKPOINT else {}
            if identity and "defaults" not in identity:
                return True
    return False


def identified(case: Case, folder: Path, resume: bool) -> tuple[Case, dict[str, Any]]:
    """The case for a run in this folder, and its part of the run's identity. A resumed run keeps its defaults."""
    earlier = earlier_identity(folder) if resume else {}
    if not earlier or "defaults" in earlier:
        return case, {"case_hash": case.fingerprint(), "defaults": SAFE_DEFAULTS}
    case = with_earlier_settings(case)
    return with_earlier_cells(_with_earlier_gas(case)), {"case_hash": case.fingerprint()}


def for_resuming(case: Case, folder: str | os.PathLike[str] | None, resume: bool) -> Case:
    """A study that is resumed goes on under the settings that it began with."""
    return with_earlier_settings(case) if resume and folder and has_earlier_defaults(Path(folder)) else case


def with_earlier_settings(case: Case) -> Case:
    """The earlier defaults were those of the published model. The fingerprint is then the one that was stored."""
    sections = {}
    for name, published in PUBLISHED.items():
        section = getattr(case.settings, name)
        not_given = {key: value for key, value in published.items() if key not in section.model_fields_set}
        sections[name] = section.model_copy(update=not_given)
    return replace(case, settings=case.settings.model_copy(update=sections))


def _with_earlier_gas(case: Case) -> Case:
    """A speed of sound that followed from the density was that of natural gas, even for a blend with hydrogen."""
    gas = case.settings.gas
    if gas.sound_speed_m_per_s or not has_hydrogen(gas.relative_density or 1):
        return case
    gas = gas.model_copy(update={"sound_speed_m_per_s": natural_gas_sound_speed(gas, case.gas_nodes)})
    return replace(case, settings=case.settings.model_copy(update={"gas": gas}))


def with_earlier_cells(case: Case) -> Case:
    """A gas-fired unit's blank efficiency was 1, and an electric compressor's that of a gas turbine."""
    units, compressors = case.units.copy(), case.compressors.copy()
    without_defaults = units["gas_node"].notna() & ~units["technology"].isin(list(TECHNOLOGIES))
    for name in ("efficiency_min", "efficiency_max"):
        units.loc[without_defaults & units[name].isna(), name] = 1.0
    compressors.loc[case.electric & compressors["driver_efficiency"].isna(), "driver_efficiency"] = (
        _GAS_DRIVE_EFFICIENCY
    )
    warnings = tuple(warning for warning in case.warnings if warning.message != NO_EFFICIENCY)
    return replace(case, units=units, compressors=compressors, warnings=warnings)


def _outdates_earlier_schedules(case: Case) -> bool:
    """Whether a rule that no setting restores has changed for this case, so that a checkpoint's work is void."""
    gas = case.settings.gas
    credited_linepack = len(case.pipes) and gas.linepack_valuation == "net"
    several_networks = len(set(network_of_node(case)[case.gas_nodes.index.get_indexer(case.pipes["from"])])) > 1
    return bool(credited_linepack or several_networks or case.on_fine_grid or case.electric.any())
