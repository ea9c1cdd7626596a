"""Small cases, and a solve that always verifies."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import stochcgen
from stochcgen import Case
from stochcgen.cli.main import main

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests/cases"
SHARED = Path(os.environ.get("STOCHCGEN_DATA", ROOT.parent / "shared"))
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason=f"third-party data is absent from {SHARED}")
COMMAND = [sys.executable, "-m", "stochcgen"]


def solved(case, out=None, **options):
    """With the default options, in this process unless a pool is running: the tests already fill the cores."""
    result = stochcgen.solve(case, out, **{"workers": 1} | options)
    verdict = stochcgen.verify(result)
    assert verdict, str(verdict)
    return result


def series(result, table, column, name, scenario=None):
    frame = result.table(table, scenario or result.scenario_totals.index[0])
    return frame[frame["name"] == name].sort_values("step")[column].tolist()


def cli(*arguments):
    """The exit status of the command line, run in this process."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code or 0


def launch(*arguments, prefix=(), **options):
    return subprocess.Popen(
        [*prefix, *COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def link(name, start, end, **values):
    return {"name": name, "from": start, "to": end, **values}


def one_bus(load, units, settings=None, **tables):
    return Case.from_tables(
        settings,
        **{
            "profiles": {"step": range(1, len(load) + 1), "demand": load},
            "buses": {"name": ["a"]},
            "loads": [{"name": "town", "bus": "a", "mw": 1, "profile": "demand"}],
            "units": [{"bus": "a", "technology": "other"} | unit for unit in units],
        }
        | tables,
    )


def scenario_table(paths, probabilities=None):
    probabilities = probabilities or [1 / len(paths)] * len(paths)
    return [
        {"scenario": name, "probability": probability, "step": step, "wind": share}
        for (name, path), probability in zip(paths.items(), probabilities, strict=True)
        for step, share in enumerate(path, 1)
    ]


def rich_case():
    """Every kind of component, on a gas network that cannot fuel the cheapest schedule."""
    ccgt = {"technology": "ccgt", "p_min_mw": 60, "p_max_mw": 300, "min_up_h": 2, "min_down_h": 2}
    return Case.from_tables(
        {"name": "rich", "power": {"reserve_mw": 40}, "gas": {"spot_price": 20}},
        profiles={
            "step": [1, 2, 3, 4],
            "demand": [0.6, 0.9, 1.0, 0.7],
            "heat": [0.8, 1.0, 1.0, 0.9],
            "wind": [0.5] * 4,
        },
        scenarios=scenario_table(
            {"low": [0.5, 0.2, 0.1, 0.0], "mid": [0.5, 0.2, 0.6, 0.5], "high": [0.5, 0.9, 0.9, 1.0]}, [0.3, 0.3, 0.4]
        ),
        buses={"name": ["a", "b", "c", "isle"]},
        lines=[
            link("ab", "a", "b", capacity_mw=400, reactance_pu=0.1),
            link("bc", "b", "c", capacity_mw=400, reactance_pu=0.1),
            link("ac", "a", "c", capacity_mw=230, reactance_pu=0.1),
            link("cable", "c", "isle", capacity_mw=80),
        ],
        units=[
            {"name": "near", "bus": "b", "gas_node": "hub", "variable_cost": 8, **ccgt},
            {"name": "far", "bus": "c", "gas_node": "end", **ccgt},
            {
                "name": "coal",
                "bus": "a",
                "technology": "coal",
                "p_min_mw": 80,
                "p_max_mw": 300,
                "fuel_price": 25,
                "initial_h": 9,
            },
            {"name": "peaker", "bus": "c", "technology": "ocgt", "p_min_mw": 10, "p_max_mw": 150, "fuel_price": 45},
        ],
        pumped_storage=[
            {
                "name": "lake",
                "bus": "c",
                "p_max_mw": 40,
                "pump_max_mw": 40,
                "energy_max_mwh": 100,
                "efficiency": 0.8,
                "initial_mwh": 30,
            }
        ],
        wind_farms=[{"name": "hill", "bus": "a", "capacity_mw": 250, "profile": "wind"}],
        loads=[
            {"name": bus, "bus": bus, "mw": mw, "profile": "demand"}
            for bus, mw in (("b", 200), ("c", 500), ("isle", 60))
        ],
        gas_nodes=[
            {"name": name, "p_min_bar": 40, "p_max_bar": top}
            for name, top in (("beach", 55), ("outlet", 70), ("hub", 70), ("end", 70))
        ],
        pipes=[
            link("trunk", "outlet", "hub", length_km=40, diameter_m=0.5, friction=0.01),
            link("spur", "hub", "end", length_km=30, diameter_m=0.21, friction=0.01),
        ],
        compressors=[link("station", "beach", "outlet", ratio_max=1.3)],
        terminals=[{"name": "beach", "node": "beach", "max_mw": 1500, "price": 20}],
        gas_storage=[
            {
                "name": "cavern",
                "node": "hub",
                "capacity_mwh": 500,
                "initial_mwh": 200,
                "inject_max_mw": 50,
                "withdraw_max_mw": 50,
            }
        ],
        gas_loads=[{"name": "homes", "node": "end", "mw": 250, "profile": "heat"}],
    )
