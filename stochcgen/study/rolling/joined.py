"""Write the kept steps, joined, as a result of one scenario."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.base.files import write_json
from stochcgen.case.case import Case
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.quantities import ADDED
from stochcgen.coupling.accounts import Totals
from stochcgen.parallel import trace
from stochcgen.results import layout
from stochcgen.results.adequacy import adequacy
from stochcgen.results.bottlenecks import Rows, write_bottlenecks
from stochcgen.results.write import encode_tables, publishing
from stochcgen.run.options import Options
from stochcgen.run.shortfalls import Shortfalls
from stochcgen.run.summary import costs_and_totals, operating_figures, verdict_on, versions
from stochcgen.study.rolling.ends import without_ends
from stochcgen.study.rolling.period import ACTUAL, Period
from stochcgen.verify.simulation import CHECK, Simulation


def day_steps(case: Case) -> int:
    return max(1, round(24 / case.settings.step_hours))


def write_joined(
    out: Path,
    period: Period,
    past: Arrays,
    rows: list[dict[str, Any]],
    events: list[trace.Event],
    bottlenecks: Rows,
    options: Options,
    identity: dict[str, Any],
    facts: dict[str, Any],
    stopped: Exception | None,
) -> None:
    """A period that was cut short, or whose last window could not meet the end conditions, is written without them."""
    stages = period.stages
    steps, day = rows[-1]["last_step"], day_steps(period.case)
    case = without_ends(stages.stretch(0, steps, past)) if stopped or rows[-1]["ends_lowered"] else period.case
    if stopped:  # a window that was cut short need not have met its share
        penalty = case.constraints["penalty"]
        penalty = penalty.mask(case.constraints["window_h"].notna() & penalty.isna(), 0.0)
        case = replace(case, constraints=case.constraints.assign(penalty=penalty))
    past = past | {ADDED: np.where(case.added.grid("step", steps) > 0, past[ADDED], np.nan)}
    past |= OwnRows(case).columns(stages.with_running(past))
    (whole,) = stages.totals(past, [0, steps])
    totals = _realised(whole)
    if case.is_simulated:
        trajectory = stages.simulated(past, 0, steps, None)
        totals["unsafe"] = float(not Simulation(case, CHECK).is_safe(trajectory))
        totals["held_back_gas_mwh"] = trajectory.final.total_held_back_mwh
    table = pd.DataFrame([{"scenario": ACTUAL, "probability": 1.0} | totals])
    windows = map(_realised, stages.totals(past, [0, *(row["last_step"] for row in rows)], whole.sheds))
    rows = [
        dict(list(row.items())[:4]) | own | {k: v for k, v in row.items() if k not in own}
        for row, own in zip(rows, windows, strict=True)
    ]
    status, message = _verdict(totals, whole.sheds, rows, stopped)
    shortfalls = Shortfalls()
    shortfalls.add_scenario(case, ACTUAL, 1.0, past, whole.sheds)
    days = list(map(_realised, stages.totals(past, [*range(0, steps, day), steps], whole.sheds)))
    summary = {
        "format": layout.FORMAT,
        "cost_revision": layout.COST_REVISION,
        "model_revision": layout.MODEL_REVISION,
        "name": case.settings.name,
        "currency": case.settings.currency,
        "mode": options.mode,
        "method": options.method or "by size",
        "coupling": options.coupling_name,
        "scenarios": 1,
        "status": status,
        "message": message,
        "iterations": sum(row["iterations"] for row in rows),
        "realised_cost": totals["realised_cost"],
        "expected_cost": totals["cost"],
        **costs_and_totals(totals, list(whole.costs)),
        **dict.fromkeys(("uc_objective", "uc_bound", "gap", "cost_bound", "cost_gap")),
        "gas_checked": True,
        "max_shed_mwh": totals["shed_mwh"],
        "caps": 0,
        "shortfalls": shortfalls.greatest_first(),
        **adequacy(table, False),
        **operating_figures(case, table),
        "simulation": facts | {"windows": len(rows), "trips": sum(row["trips"] for row in rows)},
        "days": days,
        "warnings": [str(warning) for warning in (*period.case.warnings, *period.warnings)],
        "seed": options.seed,
        "options": options.record(),
        "versions": versions(options.solver),
        "identity": identity,
        "case_hash": identity["case_hash"],
        "work_seconds": round(trace.work_seconds(events), 3),
        "critical_path_seconds": round(trace.critical_path_seconds(events), 3),
        "seconds": round(sum(row["seconds"] for row in rows), 3),
    }
    with publishing(out) as folder:
        case.save(folder / layout.CASE)
        for name, content in encode_tables(case, [ACTUAL], [past]):
            (folder / f"{name}.parquet").write_bytes(content)
        table.to_parquet(folder / layout.TOTALS, index=False)
        pd.DataFrame(rows).to_parquet(folder / layout.WINDOWS, index=False)
        write_json(folder / layout.CAPS, {"format": layout.FORMAT, "caps": []})
        write_json(folder / layout.TRACE, {"traceEvents": events, "displayTimeUnit": "ms"}, indent=None)
        write_json(folder / layout.SUMMARY, summary | {"bottlenecks": write_bottlenecks(folder, bottlenecks)})


def _realised(totals: Totals) -> dict[str, float]:
    return {"realised_cost": float(totals.cost)} | totals.row()


def _verdict(
    totals: dict[str, float], sheds: bool, rows: list[dict[str, Any]], stopped: Exception | None
) -> tuple[str, str]:
    if stopped:
        return "stopped", f"{stopped} after {len(rows)} windows; --resume goes on from there"
    if rows[-1]["ends_lowered"]:
        return "stopped", "every window was operated, but the period's end conditions could not be met"
    if sheds:
        return "stopped", (
            f"every window was operated, but units that could not stop lacked the gas for "
            f"{totals['unfuelled_mwh']:,.1f} "
            "MWh, which counts as unserved"
        )
    return verdict_on(pd.DataFrame([totals]))
