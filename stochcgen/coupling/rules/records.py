"""Caps as JSON, for checkpoints and caps.json."""

from collections.abc import Mapping
from typing import Any

from stochcgen.coupling.rules.caps import Cap, GroupCap, UnitCap


def _nested(values: Mapping[tuple[str, int], float]) -> dict[str, dict[str, float]]:
    nested: dict[str, dict[str, float]] = {}
    for (name, step), value in values.items():
        nested.setdefault(name, {})[str(step)] = float(value)
    return nested


def _flat(nested: dict[str, dict[str, float]]) -> dict[tuple[str, int], float]:
    return {(name, int(step)): value for name, steps in nested.items() for step, value in steps.items()}


def caps_to_json(caps: list[Cap]) -> list[dict[str, Any]]:
    return [_unit_record(cap) if isinstance(cap, UnitCap) else _group_record(cap) for cap in caps]


def caps_from_json(records: list[dict[str, Any]]) -> list[Cap]:
    return [_unit_cap(record) if record["kind"] == "unit" else _group_cap(record) for record in records]


def _unit_record(cap: UnitCap) -> dict[str, Any]:
    return {
        "kind": "unit",
        "scenario": cap.scenario,
        "unit": cap.unit,
        "step": int(cap.step),
        "mw": float(cap.mw),
        "nodes": list(cap.nodes),
        "iteration": int(cap.iteration),
    }


def _group_record(cap: GroupCap) -> dict[str, Any]:
    weights = _nested(cap.weights)
    record = {
        "kind": "group",
        "units": list(weights),
        "steps": sorted({int(step) for _, step in cap.weights}),
        "limit_mwh": float(cap.limit_mwh),
        "margin_mwh": float(cap.margin_mwh),
        "nodes": list(cap.nodes),
        "iteration": int(cap.iteration),
        "weights": weights,
    }
    if cap.shift_mwh:
        record["shift_mwh"] = _nested(cap.shift_mwh)
    return record


def _unit_cap(record: dict[str, Any]) -> UnitCap:
    return UnitCap(
        scenario=record["scenario"],
        unit=record["unit"],
        step=record["step"],
        mw=record["mw"],
        nodes=tuple(record["nodes"]),
        iteration=record["iteration"],
    )


def _group_cap(record: dict[str, Any]) -> GroupCap:
    return GroupCap(
        weights=_flat(record["weights"]),
        limit_mwh=record["limit_mwh"],
        margin_mwh=record["margin_mwh"],
        nodes=tuple(record["nodes"]),
        iteration=record["iteration"],
        shift_mwh=_flat(record.get("shift_mwh", {})),
    )
