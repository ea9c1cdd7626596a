"""Write the kept steps, joined, as a result of one scenario."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochcgen.base.arrays import Arrays
from stochcgen.base.files import write_json
from stochcgen.case.case import Case
from stochcgen.case.outages import ACTUAL
from stochcgen.case.own_rows import OwnRows
from stochcgen.case.quantities import ADDED
from stochcgen.case.states import amounts_by_step, stocks_of
from stochcgen.coupling.accounts import Totals
from stochcgen.parallel import trace
from stochcgen.results import layout
from stochcgen.results.adequacy import adequacy
from stochcgen.results.bottlenecks import Rows, end_conditions, write_bottlenecks
from stochcgen.results.write import encode_tables, publishing
from stochcgen.run.options import Options
from stochcgen.run.shortfalls import Shortfalls
from stochcgen.run.stages import Stages, without_ends
from stochcgen.run.summary import costs_and_totals, operating_figures, verdict_on, versions
from stochcgen.study.rolling.period import Period
from stochcgen.verify.simulation import CHECK, Simulation

_FIRST_COLUMNS = ("window", "first_step", "last_step", "planned_to_step")
_STOCK_COLUMNS = {"step": int, "table": str, "name": str, "amount": float, "price": float, "has_run_out": bool}


@dataclass(frozen=True)
class Operated:
    """What the finished windows have left: the kept steps' result columns, and each window's row."""

    columns: Arrays
    windows: list[dict[str, Any]]
    events: list[trace.Event]
    bottlenecks: Rows
    prices: dict[tuple[str, str, int], float]  # by a stock's table and name, and the step after which it holds
    stopped_by: Exception | None

    @property
    def steps(self) -> int:
        return int(self.windows[-1]["last_step"])


def day_steps(case: Case) -> int:
    return max(1, round(24 / case.settings.step_hours))


def write_joined(
    out: Path, period: Period, operated: Operated, options: Options, identity: dict[str, Any], design: dict[str, Any]
) -> None:
    """`design` has the lengths of the windows."""
    stages = Stages(_cut_short(period, operated)) if operated.stopped_by else period.stages
    case = stages.case
    columns = _with_users_rows(stages, operated.columns)
    (whole,) = stages.totals(columns, [0, case.steps])
    totals = _realised(whole) | _simulated_figures(stages, columns)
    table = pd.DataFrame([{"scenario": ACTUAL, "probability": 1.0} | totals])
    window_edges = [0, *(row["last_step"] for row in operated.windows)]
    day_edges = [*range(0, case.steps, day_steps(case)), case.steps]
    of_windows = [_realised(part) for part in stages.totals(columns, window_edges, whole.sheds)]
    of_days = of_windows
    if day_edges != window_edges:
        of_days = [_realised(part) for part in stages.totals(columns, day_edges, whole.sheds)]
    shortfalls = Shortfalls()
    shortfalls.add_scenario(case, ACTUAL, 1.0, columns, whole.sheds)

    windows = pd.DataFrame(operated.windows)
    status, message = _verdict(totals, whole.sheds, operated)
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
        "iterations": int(windows["iterations"].sum()),
        "realised_cost": totals["realised_cost"],
        "expected_cost": totals["cost"],
        **costs_and_totals(totals, list(whole.costs)),
        **dict.fromkeys(("uc_objective", "uc_bound", "gap", "cost_bound", "cost_gap")),
        "gas_checked": True,
        "max_shed_mwh": totals["shed_mwh"],
        "caps": 0,
        "shortfalls": shortfalls.greatest_first(),
        "ends_with_lost_load": end_conditions(operated.bottlenecks) if whole.loses_load else [],
        **adequacy(table),
        **operating_figures(case, table),
        "simulation": design | {"windows": len(windows), "trips": int(windows["trips"].sum())},
        "days": of_days,
        "warnings": [str(warning) for warning in (*period.case.warnings, *period.warnings)],
        "seed": options.seed,
        "options": options.record(),
        "versions": versions(options.solver),
        "identity": identity,
        "case_hash": identity["case_hash"],
        "work_seconds": round(trace.work_seconds(operated.events), 3),
        "critical_path_seconds": round(trace.critical_path_seconds(operated.events), 3),
        "seconds": round(float(windows["seconds"].sum()), 3),
    }
    with publishing(out) as folder:
        case.save(folder / layout.CASE)
        for name, content in encode_tables(case, [ACTUAL], [columns]):
            (folder / f"{name}.parquet").write_bytes(content)
        table.to_parquet(folder / layout.TOTALS, index=False)
        _with_totals(windows, pd.DataFrame(of_windows)).to_parquet(folder / layout.WINDOWS, index=False)
        _stock_table(period, operated).to_parquet(folder / layout.STOCKS, index=False)
        write_json(folder / layout.CAPS, {"format": layout.FORMAT, "caps": []})
        write_json(folder / layout.TRACE, {"traceEvents": operated.events, "displayTimeUnit": "ms"}, indent=None)
        write_json(folder / layout.SUMMARY, summary | {"bottlenecks": write_bottlenecks(folder, operated.bottlenecks)})


def _cut_short(period: Period, operated: Operated) -> Case:
    """The steps that were operated. They need not meet the end conditions, nor their share of a constraint."""
    case = without_ends(period.stages.stretch(0, operated.steps, operated.columns))
    penalty = case.constraints["penalty"]
    penalty = penalty.mask(case.constraints["window_h"].notna() & penalty.isna(), 0.0)
    return replace(case, constraints=case.constraints.assign(penalty=penalty))


def _with_users_rows(stages: Stages, columns: Arrays) -> Arrays:
    """A user's constraints and extension are read over the whole period, and not window by window."""
    case = stages.case
    columns = columns | {ADDED: np.where(case.added.grid("step", case.steps) > 0, columns[ADDED], np.nan)}
    return columns | OwnRows(case).columns(stages.with_running(columns))


def _simulated_figures(stages: Stages, columns: Arrays) -> dict[str, float]:
    if not stages.case.is_simulated:
        return {}
    trajectory = stages.simulated(columns, 0, stages.case.steps, None)
    is_safe = Simulation(stages.case, CHECK).is_safe(trajectory)
    return {"unsafe": float(not is_safe), "held_back_gas_mwh": trajectory.final.total_held_back_mwh}


def _with_totals(windows: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    first = list(_FIRST_COLUMNS)
    return pd.concat([windows[first], totals, windows.drop(columns=first)], axis=1)


def _stock_table(period: Period, operated: Operated) -> pd.DataFrame:
    case, columns = period.case, period.stages.with_running(operated.columns)
    rows = []
    for stock in stocks_of(case):
        amounts = amounts_by_step(case, stock, columns)
        for step, (amount, has_run_out) in enumerate(zip(amounts, stock.has_run_out(amounts), strict=True), start=1):
            price = operated.prices.get((stock.table, stock.name, step), np.nan)
            rows.append((step, stock.table, stock.name, amount, price, has_run_out))
    return pd.DataFrame(rows, columns=list(_STOCK_COLUMNS)).astype(_STOCK_COLUMNS)


def _realised(totals: Totals) -> dict[str, float]:
    return {"realised_cost": float(totals.cost)} | totals.row()


def _verdict(totals: dict[str, float], sheds: bool, operated: Operated) -> tuple[str, str]:
    if operated.stopped_by:
        return "stopped", f"{operated.stopped_by} after {len(operated.windows)} windows; --resume goes on from there"
    if sheds:
        return "stopped", (
            f"every window was operated, but units that could not stop lacked the gas for "
            f"{totals['unfuelled_mwh']:,.1f} MWh, which counts as unserved"
        )
    return verdict_on(pd.DataFrame([totals]))
