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
    records = []
    for cap in caps:
        record = {"nodes": list(cap.nodes), "iteration": int(cap.iteration)}
        if isinstance(cap, UnitCap):
            records.append(
                {
                    "kind": "unit",
                    "scenario": cap.scenario,
                    "unit": cap.unit,
                    "step": int(cap.step),
                    "mw": float(cap.mw),
                    **record,
                }
            )
            continue
        weights, shift = _nested(cap.weights), {"shift_mwh": _nested(cap.shift_mwh)} if cap.shift_mwh else {}
        span = {"units": list(weights), "steps": sorted({int(step) for _, step in cap.weights})}
        limits = {"limit_mwh": float(cap.limit_mwh), "margin_mwh": float(cap.margin_mwh)}
        records.append({"kind": "group", **span, **limits, **record, "weights": weights, **shift})
    return records


def caps_from_json(records: list[dict[str, Any]]) -> list[Cap]:
    caps: list[Cap] = []
    for record in records:
        common = {"nodes": tuple(record["nodes"]), "iteration": record["iteration"]}
        if record["kind"] == "unit":
            caps.append(UnitCap(**{key: record[key] for key in ("scenario", "unit", "step", "mw")}, **common))
        else:
            weights, common["shift_mwh"] = _flat(record["weights"]), _flat(record.get("shift_mwh", {}))
            caps.append(
                GroupCap(weights=weights, limit_mwh=record["limit_mwh"], margin_mwh=record["margin_mwh"], **common)
            )
    return caps
