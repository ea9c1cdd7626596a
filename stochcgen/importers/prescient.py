"""The .dat scenario sets of mpi-sppy's, Egret's and Prescient's unit commitment."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from stochcgen.arrays import Array
from stochcgen.case.schema import MAX_STEPS
from stochcgen.errors import InputError, Problem
from stochcgen.importers.ampl_data import Data, read_data
from stochcgen.importers.common import Imported, Notes, along, convex_curve, costs_by_hours_off, imported_case, reading

_STRUCTURE = "ScenarioStructure.dat"
_UNCERTAIN = ("Demand", "MinNondispatchablePower", "MaxNondispatchablePower")
_KEYS = dict.fromkeys(_UNCERTAIN, 2)
_STAGES = ("StageSet", "CommitmentTimeInStage", "GenerationTimeInStage", "NumTransmissionLines")


def import_prescient(path: Path) -> Imported:
    """`path` is a folder with a ScenarioStructure.dat, a folder of whole scenarios, or one file."""
    notes = Notes()
    with reading(path, "Prescient"):
        scenarios = _scenarios(path, notes)
        (_, data), each = next(iter(scenarios.values())), [data for _, data in scenarios.values()]
        steps, probability = int(data.number("NumTimePeriods")), np.array([share for share, _ in scenarios.values()])
        if not 1 <= steps <= MAX_STEPS:
            raise ValueError(f"NumTimePeriods is {steps}")
        length = data.number("TimePeriodLength", default=1)
        hours = data.number("TimePeriodLengthMinutes", default=length if length >= 5 else 60 * length) / 60

        def series(name: str, *key: str) -> Array:
            return np.array([[one.number(name, *key, str(t + 1), default=0) for t in range(steps)] for one in each])

        buses, paths, certain = data.members("Buses") or ["system"], dict[str, Array](), dict[str, Any]()
        tables: dict[str, list[dict[str, Any]]] = {"loads": [], "wind_farms": [], "units": []}
        for bus in buses:
            if (mw := series("Demand", bus)).any():
                paths[name := f"demand_{bus}"] = mw
                tables["loads"].append({"name": f"load {bus}", "bus": bus, "mw": 1, "profile": name})
            for name in data.members("NondispatchableGeneratorsAtBus", bus):
                least, most = (series(parameter, name) for parameter in _UNCERTAIN[1:])
                size = most.max() or 1.0
                paths[f"available_{name}"], farm = most / size, {"profile": f"available_{name}"}
                if least.any():
                    certain[f"least_{name}"] = np.where((least >= most).all(axis=0), 1, least.min(axis=0) / size)
                    farm["min_profile"] = f"least_{name}"
                    if ((np.ptp(least, axis=0) > 0) & (least < most).any(axis=0)).any():
                        notes.approximated(f"the least output of {name} is the lowest of the scenarios'")
                tables["wind_farms"].append({"name": name, "bus": bus, "capacity_mw": size} | farm)
        at = {name: bus for bus in buses for name in data.members("ThermalGeneratorsAtBus", bus)}
        at = dict.fromkeys(data.members("ThermalGenerators") if len(buses) == 1 else (), buses[0]) | at
        tables["units"] = [_unit(data, name, at[name], notes) for name in data.members("ThermalGenerators")]
        demand_mw = sum((paths[load["profile"]] for load in tables["loads"]), np.zeros((len(each), steps)))
        reserve_mw = np.maximum(series("ReserveRequirement"), data.number("ReserveFactor", default=0) * demand_mw)
        if np.ptp(reserve_mw, axis=0).any():
            notes.approximated("the reserve is its mean over the scenarios")
        power = {
            "unserved_cost": data.number("LoadMismatchPenalty", default=1e4),
            "reserve_shortfall_cost": data.number("ReserveShortfallPenalty", default=1e3),
            "wind_reserve_share": 0,
        } | ({"reserve_mw": 1, "reserve_profile": "reserve", "reserve_within_ramp": True} if reserve_mw.any() else {})
        means = {
            name: probability @ values / probability.sum() for name, values in (paths | {"reserve": reserve_mw}).items()
        }
        keys = {"scenario": np.repeat(list(scenarios), steps), "probability": np.repeat(probability, steps)}
        keys["step"] = np.tile(np.arange(1, steps + 1), len(each))
        varying = {
            name: mw.ravel() for name, mw in paths.items() if np.ptp(mw, axis=0).any() or name.startswith("available")
        }
        case = imported_case(
            {"name": path.absolute().stem, "step_hours": hours, "power": power},
            profiles={"step": range(1, steps + 1)} | means | certain,
            scenarios=keys | varying if len(each) > 1 else None,
            buses={"name": buses},
            lines=_lines(data),
            **tables,
        )
        others = {
            name for one in each for name, values in one.parameters.items() if values != data.parameters.get(name)
        }
    notes.assumed("the forecast is the scenarios' mean; every on/off state is first-stage, even a quick-start unit's")
    notes.left_out("differences between scenarios in", sorted(others - {*_UNCERTAIN, "ReserveRequirement"}))
    notes.left_out("other sets and parameters", [name for name in data.unused() if name not in _STAGES])
    return Imported(case, tuple(notes))


def _scenarios(path: Path, notes: Notes) -> dict[str, tuple[float, Data]]:
    """Each one's probability and data."""
    if not (path / _STRUCTURE).is_file():
        files = sorted(path.glob("*.dat"), key=lambda file: (len(file.name), file.name)) if path.is_dir() else [path]
        if not files:
            raise InputError(Problem("holds no .dat file", str(path)))
        if root := next((file for file in files if file.stem == "RootNode"), None):
            files.remove(root)
        notes.assumed(f"without a {_STRUCTURE}, each file is a scenario, and all are equally likely")
        common = read_data(root, _KEYS) if root else Data()
        return {file.stem: (1 / len(files), common | read_data(file, _KEYS)) for file in files} or {"root": (1, common)}
    tree, known, scenarios = read_data(path / _STRUCTURE, {}), dict[str, Data](), {}
    parents = {child: node for node in tree.members("Nodes") for child in tree.members("Children", node)}
    for name in tree.members("Scenarios"):
        nodes = [tree.text("ScenarioLeafNode", name) or name]
        while nodes[0] in parents and len(nodes) <= len(parents):
            nodes.insert(0, parents[nodes[0]])
        data = Data()
        for stem in [name] if tree.number("ScenarioBasedData", default=1) else nodes:
            if stem not in known:
                known[stem] = read_data(path / Path(f"{stem}.dat").name, _KEYS)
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

    low, high, state = number("MinimumPowerOutput", 0), number("MaximumPowerOutput"), number("UnitOnT0State")
    initial_mw = float(np.clip(number("PowerGeneratedT0", low), low, high))
    mw, money = numbers("CostPiecewisePoints"), numbers("CostPiecewiseValues")
    if not mw:
        factors = [number(f"ProductionCostA{power}", 0) for power in (2, 1, 0)]
        mw = np.linspace(low, high, 1 + int(data.number("NumGeneratorCostCurvePieces", default=2))).tolist()
        money = np.polyval(factors, mw).tolist()
    outputs, per_hour, error = convex_curve(*along(mw, number("FuelCost", 1) * np.array(money), low, high))
    if error > 1e-6:
        notes.approximated(f"the cost of {name} is not convex, and is lowered by up to {error:.3g} an hour")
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
        "ramp_up_mw_per_h": number("NominalRampUpLimit", math.inf),
        "ramp_down_mw_per_h": number("NominalRampDownLimit", math.inf),
        "startup_limit_mw": min(number("StartupRampLimit", high), high),
        "shutdown_limit_mw": min(number("ShutdownRampLimit", high), high),
        "startup_costs": costs_by_hours_off(numbers("StartupLags"), numbers("StartupCosts")),
        "shutdown_cost": number("ShutdownFixedCost", 0),
        "initial_h": state,
        "initial_mw": initial_mw if state > 0 else 0,
        "cost_curve_mw": outputs,
        "cost_curve_per_h": per_hour,
    }


def _lines(data: Data) -> list[dict[str, Any]]:
    names = data.members("TransmissionLines") or [name for (name,) in data.parameters.get("BusFrom", ())]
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
        for name in names
    ]
