"""WECC-240 with three scenarios: stock mpi-sppy with Egret's model and HiGHS, beside our ph, both on three ranks."""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.common import SHARED, measure
from stochcgen.importers.prescient import import_prescient
from stochcgen.parallel.ranks import launch_command

FOLDER = (SHARED / "data/prescient/3scenarios_r1").absolute()
GAP, RANKS, LIMIT_S = 0.001, 3, 240


def create(name: str) -> Any:
    import pyomo.environ as pyo
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers import prescient_dat_parser as parser
    from mpisppy.utils.sputils import attach_root_node

    abstract = parser.get_uc_model()
    data = pyo.DataPortal(model=abstract)
    for stem in ("RootNode", name.replace("Scenario", "Node")):
        data.load(filename=str(FOLDER / f"{stem}.dat"))
    content = ModelData(parser.create_model_data_dict_params(abstract.create_instance(data), keep_names=True))
    model = create_tight_unit_commitment_model(content, network_constraints="power_balance_constraints")
    attach_root_node(model, model.StageCost["Stage_1"], [model.UnitOn])
    model._mpisppy_probability = 1 / 3
    return model


def cost_based_rho(model: Any) -> list[tuple[int, float]]:
    """A tenth of each unit's cost at its minimum, much as in mpi-sppy's own example."""
    import pyomo.environ as pyo

    return [(id(on), max(0.1 * pyo.value(model.MinimumProductionCost[key]), 0.01)) for key, on in model.UnitOn.items()]


def spin() -> None:
    """What each rank of the baseline runs: a PH hub, a Lagrangian spoke and an xhat-shuffle spoke."""
    from mpisppy.spin_the_wheel import WheelSpinner
    from mpisppy.utils import cfg_vanilla, config

    settings = config.Config()
    for group in ("popular", "two_sided", "ph", "lagrangian", "xhatshuffle"):
        getattr(settings, f"{group}_args")()
    chosen = {
        "solver_name": "appsi_highs",
        "max_iterations": 100,
        "default_rho": 1,
        "rel_gap": GAP,
        "max_solver_threads": 1,
    }
    for name, value in (
        chosen | {"linearize_binary_proximal_terms": True, "solver_options": f"mip_rel_gap={GAP / 2}"}
    ).items():
        settings[name] = value
    common = settings, create, None, [f"Scenario{number}" for number in (1, 2, 3)]
    spokes = [cfg_vanilla.lagrangian_spoke(*common, rho_setter=cost_based_rho), cfg_vanilla.xhatshuffle_spoke(*common)]
    WheelSpinner(cfg_vanilla.ph_hub(*common, rho_setter=cost_based_rho), spokes).spin()


def stock() -> dict[str, Any]:
    """Its time is that of its first report within the gap, as it may take long to end after that."""
    command, variables = launch_command(RANKS)
    variables |= {
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "STOCHCGEN_DATA": str(SHARED.absolute()),
        "PYTHONUNBUFFERED": "1",
    }
    with tempfile.TemporaryDirectory() as folder:
        began, line = time.monotonic(), ["timeout", "-k", "5", str(LIMIT_S), *command, "benchmarks.stock_ph"]
        ran = subprocess.run(line, cwd=folder, env=os.environ | variables, capture_output=True, text=True)
    if (seconds := time.monotonic() - began) < LIMIT_S and ran.returncode:
        raise RuntimeError(ran.stdout[-2000:] + ran.stderr[-2000:])
    reports = re.findall(r"\[ *([\d.]+)\].*? (-?inf|[\d.]+) +(inf|[\d.]+) +(inf|[\d.]+)%", ran.stdout)
    within = [report for report in reports if float(report[3]) <= 100 * GAP]
    clock, bound, schedule, _ = within[0] if within else reports[-1] if reports else ("", "-inf", "inf", "")
    return {"bound": bound, "schedule": schedule, "seconds": float(clock) if within else seconds, "met": bool(within)}


def run() -> dict[str, pd.DataFrame]:
    ours = measure(import_prescient(FOLDER).case, method="ph", ranks=RANKS, gap=GAP)
    row = {"bound": f"{ours['cost_bound']:.2f}", "schedule": f"{ours['expected_cost']:.2f}", "seconds": ours["wall_s"]}
    return {
        "stock_ph": pd.DataFrame([{"": "stochcgen", **row, "met": ours["cost_gap"] <= GAP}, {"": "stock", **stock()}])
    }


if __name__ == "__main__":
    spin()
