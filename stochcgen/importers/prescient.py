"""The .dat scenario sets of mpi-sppy's, Egret's and Prescient's unit commitment."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.base.errors import InputError, Problem
from stochcgen.case.schema import MAX_STEPS
from stochcgen.importers.ampl_data import Data, read_data
from stochcgen.importers.common import Imported, Notes, along, convex_curve, costs_by_hours_off, imported_case, reading
from stochcgen.importers.prescient_names import FARM, INDICES, STRUCTURE_INDICES, lines_of, require_known_indices

_STRUCTURE = "ScenarioStructure.dat"
_UNCERTAIN = ("Demand", "DemandPerZone", "MinNondispatchablePower", "MaxNondispatchablePower")
_STAGES = ("StageSet", "CommitmentTimeInStage", "GenerationTimeInStage", "NumTransmissionLines")
_RESERVES = ("ReserveRequirement", "ZonalReserveRequirement")


def import_prescient(path: Path) -> Imported:
    """`path` is a folder with a ScenarioStructure.dat, a folder of whole scenarios, or one file."""
    notes = Notes()
    with reading(path, "Prescient"):
        scenarios = _scenarios(path, notes)
        (_, data), each = next(iter(scenarios.values())), [data for _, data in scenarios.values()]
        steps, probability = int(data.number("NumTimePeriods")), np.array([share for share, _ in scenarios.values()])
        if not 1 <= steps <= MAX_STEPS:
            raise ValueError(f"NumTimePeriods is {steps}")

        def series(name: str, *key: str, default: float = 0) -> Array:
            rows = [[one.number(name, *key, str(t + 1), default=default) for t in range(steps)] for one in each]
            return np.array(rows)

        buses, paths, certain = data.members("Buses") or ["system"], dict[str, Array](), dict[str, Any]()
        for one in each:
            require_known_indices(one, buses, steps, path.name)
        tables: dict[str, list[dict[str, Any]]] = {"loads": [], "wind_farms": []}
        weights = np.array([data.number("LoadCoefficient", bus, default=0) for bus in buses])
        shares, zone_mw = weights / (weights.sum() or 1), series("DemandPerZone", "SingleZone")
        if zone_mw.any() and not shares.any():
            notes.left_out("DemandPerZone, as no bus has a LoadCoefficient")
        for bus, share in zip(buses, shares, strict=True):
            if (mw := np.where(np.isnan(own := series("Demand", bus, default=np.nan)), share * zone_mw, own)).any():
                paths[name := f"demand_{bus}"] = mw
                tables["loads"].append({"name": f"load {bus}", "bus": bus, "mw": 1, "profile": name})
            for name in data.members(FARM, bus):
                least, most = (series(parameter, name) for parameter in _UNCERTAIN[2:])
                size = most.max() or 1.0
                paths[f"available_{name}"], farm = most / size, {"profile": f"available_{name}"}
                if least.any():
                    certain[f"least_{name}"] = np.where((least >= most).all(axis=0), 1, least.min(axis=0) / size)
                    farm["min_profile"] = f"least_{name}"
                    if ((np.ptp(least, axis=0) > 0) & (least < most).any(axis=0)).any():
                        notes.approximated(f"the least output of {name} is the lowest of the scenarios'")
                tables["wind_farms"].append({"name": name, "bus": bus, "capacity_mw": size} | farm)
        tables["units"] = [_unit(data, name, bus, notes) for name, bus in _placed(data, "ThermalGenerators", buses)]
        tables["pumped_storage"] = [_store(data, name, bus) for name, bus in _placed(data, "Storage", buses)]
        demand_mw = sum((paths[load["profile"]] for load in tables["loads"]), np.zeros((len(each), steps)))
        reserves = {"reserve": series("ReserveRequirement")}
        if (factor := data.number("ReserveFactor", default=0)) > 0:
            if reserves["reserve"].any():
                notes.left_out("ReserveRequirement, as a ReserveFactor takes its place")
            reserves["reserve"] = factor * demand_mw
        zones = {
            zone: mw for zone in data.members("ReserveZones") if (mw := series("ZonalReserveRequirement", zone)).any()
        }
        reserves |= {f"reserve_{zone}": mw for zone, mw in zones.items()}
        if any(np.ptp(mw, axis=0).any() for mw in reserves.values()):
            notes.approximated("the reserve is its mean over the scenarios")
        power: dict[str, Any] = {
            "unserved_cost": data.number("LoadMismatchPenalty", default=1e4),
            "reserve_shortfall_cost": data.number("ReserveShortfallPenalty", default=1e3),
            "wind_reserve_share": 0,
            "reserve_within_ramp": any(mw.any() for mw in reserves.values()),
        }
        # In Prescient a zone's reserve counts towards the system's. Here a MW serves one product.
        reserves["reserve"] = np.maximum(reserves["reserve"] - sum(zones.values()), 0)
        power |= {"reserve_mw": 1, "reserve_profile": "reserve"} if reserves["reserve"].any() else {}
        means = {name: probability @ values / probability.sum() for name, values in (paths | reserves).items()}
        keys = {"scenario": np.repeat(list(scenarios), steps), "probability": np.repeat(probability, steps)}
        keys["step"] = np.tile(np.arange(1, steps + 1), len(each))
        varying = {
            name: mw.ravel() for name, mw in paths.items() if np.ptp(mw, axis=0).any() or name.startswith("available")
        }
        tables |= {"buses": [{"name": bus} for bus in buses], "lines": _lines(data)}
        _add_zones(data, list(zones), tables, notes)
        case = imported_case(
            {"name": path.absolute().stem, "step_hours": _step_hours(data), "power": power},
            profiles={"step": range(1, steps + 1)} | means | certain,
            scenarios=keys | varying if len(each) > 1 else None,
            **tables,
        )
        others = {name for one in each for name in one.differences(data)}
    notes.assumed("the forecast is the scenarios' mean; every on/off state is first-stage, even a quick-start unit's")
    notes.left_out("differences between scenarios in", sorted(others - {*_UNCERTAIN, *_RESERVES}), every=True)
    unused = {name for one in each for name in one.names()} - data.asked - set(_STAGES)
    notes.left_out("other sets and parameters", sorted(unused), every=True)
    return Imported(case, tuple(notes))


def _step_hours(data: Data) -> float:
    length = data.number("TimePeriodLength", default=1)
    minutes = data.number("TimePeriodLengthMinutes", default=length if length >= 5 else 60 * length)
    hours = data.number("TimePeriodLengthHours", default=1)
    if hours != 1 and minutes not in (60, round(60 * hours)):
        raise ValueError("TimePeriodLengthHours and TimePeriodLengthMinutes disagree")
    return (minutes if hours == 1 else round(60 * hours)) / 60


def _placed(data: Data, kind: str, buses: list[str]) -> list[tuple[str, str]]:
    at = {name: bus for bus in buses for name in data.members(f"{kind}AtBus", bus)}
    at = dict.fromkeys(data.members(kind) if len(buses) == 1 else (), buses[0]) | at
    return [(name, at[name]) for name in data.members(kind)]


def _add_zones(data: Data, zones: list[str], tables: dict[str, list[dict[str, Any]]], notes: Notes) -> None:
    """A zone is one of units there, and of buses here. So its units get a bus of their own, joined without limit."""
    for unit in tables["units"] if zones else ():
        if (zone := data.text("ReserveZoneLocation", unit["name"])) in zones:
            bus, unit["bus"] = unit["bus"], f"{unit['bus']} (zone {zone})"
            if (own := {"name": unit["bus"], "zone": zone}) not in tables["buses"]:
                tables["buses"].append(own)
                tables["lines"].append({"name": unit["bus"], "from": bus, "to": unit["bus"], "capacity_mw": math.inf})
    present = [zone for zone in zones if any(bus.get("zone") == zone for bus in tables["buses"])]
    tables["reserves"] = [
        {"name": zone, "direction": "up", "mw": 1, "profile": f"reserve_{zone}", "zone": zone} for zone in present
    ]
    notes.left_out("the reserve of zones without a unit", [zone for zone in zones if zone not in present])
    if present:
        notes.assumed("a reserve zone's units have buses of their own, and its reserve is a part of the system's")


def _store(data: Data, name: str, bus: str) -> dict[str, Any]:
    def number(parameter: str, default: float) -> float:
        return data.number(parameter, name, default=default)

    size = number("MaximumEnergyStorage", 0)
    return {
        "name": name,
        "bus": bus,
        "p_max_mw": number("MaximumPowerOutputStorage", 0),
        "pump_max_mw": number("MaximumPowerInputStorage", 0),
        "energy_max_mwh": size,
        "energy_min_mwh": size * number("MinimumSocStorage", 0),
        "initial_mwh": size * number("StorageSocOnT0", 0.5),
        "final_mwh": size * number("EndPointSocStorage", 0.5),
        "efficiency": number("InputEfficiencyEnergy", 1),
        "discharge_efficiency": number("OutputEfficiencyEnergy", 1),
        "standing_loss_per_h": 1 - number("RetentionRate", 1),
    }


def _scenarios(path: Path, notes: Notes) -> dict[str, tuple[float, Data]]:
    """Each one's probability and data."""
    if not (path / _STRUCTURE).is_file():
        files = sorted(path.glob("*.dat"), key=lambda file: (len(file.name), file.name)) if path.is_dir() else [path]
        if not files:
            raise InputError(Problem("holds no .dat file", str(path)))
        if root := next((file for file in files if file.stem == "RootNode"), None):
            files.remove(root)
        notes.assumed(f"without a {_STRUCTURE}, each file is a scenario, and all are equally likely")
        common = read_data(root, INDICES) if root else Data()
        return {file.stem: (1 / len(files), common | read_data(file, INDICES)) for file in files} or {
            "root": (1, common)
        }
    tree, known, scenarios = read_data(path / _STRUCTURE, STRUCTURE_INDICES), dict[str, Data](), {}
    parents = {child: node for node in tree.members("Nodes") for child in tree.members("Children", node)}
    for name in tree.members("Scenarios"):
        nodes = [tree.text("ScenarioLeafNode", name) or name]
        while nodes[0] in parents and len(nodes) <= len(parents):
            nodes.insert(0, parents[nodes[0]])
        data = Data()
        for stem in [name] if tree.number("ScenarioBasedData", default=1) else nodes:
            if stem not in known:
                known[stem] = read_data(path / Path(f"{stem}.dat").name, INDICES)
            data |= known[stem]
        scenarios[name] = math.prod(tree.number("ConditionalProbability", node, default=1) for node in nodes), data
    if not scenarios:
        raise InputError(Problem("lists no Scenarios", _STRUCTURE))
    return scenarios


def _unit(data: Data, name: str, bus: str, notes: Notes) -> dict[str, Any]:
    def number(parameter: str, default: float | None = None) -> float:
        return data.number(parameter, name, default=default)

    def numbers(parameter: str) -> list[float]:
        return [float(entry) for entry in data.members(parameter, name)]

    low, high, state = number("MinimumPowerOutput", 0), number("MaximumPowerOutput", 0), number("UnitOnT0State")
    initial_mw = float(np.clip(number("PowerGeneratedT0", low), low, high))
    mw, money = numbers("CostPiecewisePoints"), numbers("CostPiecewiseValues")
    if len(mw) != len(money):
        raise ValueError(f"CostPiecewisePoints and CostPiecewiseValues of {name} differ in length")
    factors = [number(f"ProductionCostA{power}", 0) for power in (2, 1, 0)]
    if mw and any(factors):
        notes.left_out(f"CostPiecewisePoints and CostPiecewiseValues of {name}, as its polynomial takes their place")
    if any(factors) or not mw:
        pieces = int(np.clip(data.number("NumGeneratorCostCurvePieces", default=2), 1, 1000))
        mw = np.linspace(low, high, 1 + pieces).tolist()
        money = np.polyval(factors, mw).tolist()
    outputs, per_hour, error = convex_curve(*along(mw, number("FuelCost", 1) * np.array(money), low, high))
    if error > 1e-6:
        notes.approximated(f"the cost of {name} is not convex, and is lowered by up to {error:.3g} an hour")
    up, down = (number(f"NominalRamp{way}Limit", math.inf) for way in ("Up", "Down"))
    costs, lags = numbers("StartupCosts") or [0], numbers("StartupLags") or [number("MinimumDownTime", 0)]
    if len(costs) != len(lags) and any(costs):
        raise ValueError(f"StartupCosts and StartupLags of {name} differ in length")
    return {
        "name": name,
        "bus": bus,
        "technology": "thermal",
        "committable": True,
        "must_run": bool(number("MustRun", 0)) or name in data.members("MustRunGenerators"),
        "p_min_mw": low,
        "p_max_mw": high,
        "min_up_h": number("MinimumUpTime", 0),
        "min_down_h": number("MinimumDownTime", 0),
        "ramp_up_mw_per_h": up,
        "ramp_down_mw_per_h": down,
        "startup_limit_mw": min(number("StartupRampLimit", low + up / 2), high),
        "shutdown_limit_mw": min(number("ShutdownRampLimit", low + down / 2), high),
        "startup_costs": costs_by_hours_off(lags, costs) if any(costs) else [0],
        "shutdown_cost": number("ShutdownFixedCost", 0),
        "initial_h": state,
        "initial_mw": initial_mw if state > 0 else 0,
        "cost_curve_mw": outputs,
        "cost_curve_per_h": per_hour,
    }


def _lines(data: Data) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "from": data.text("BusFrom", name),
            "to": data.text("BusTo", name),
            "capacity_mw": data.number("ThermalLimit", name, default=math.inf),
            "reactance_pu": next(
                filter(None, (data.text(key, name) for key in ("Impedence", "Impedance", "Reactance"))), None
            ),
        }
        for name in lines_of(data)
    ]
