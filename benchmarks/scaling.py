"""Strong and weak scaling of the bundled `gb` on a Ray cluster, beside what the replay of a trace projects."""

import sys
import time
from typing import Any

import pandas as pd
from plotly.subplots import make_subplots

import stochcgen
from benchmarks.common import OUT, events_of, measure
from stochcgen.parallel.replay import replay_seconds
from stochcgen.run.options import Options
from stochcgen.run.pools import started_pool

SIZES = 5  # of the pool, each twice the last. A large cluster's case would take hours on fewer workers
SETTLED_S = 10  # without a node joining


def cluster_cores(address: str | None) -> int:
    with started_pool(Options(address=address), sys.maxsize) as pool:
        while address and (before := pool.size):
            time.sleep(SETTLED_S)
            if pool.size == before:
                break
        return pool.size


def on_workers(count: int, workers: int, address: str | None) -> dict[str, Any]:
    """Without a cluster the run is held to so many cores, as its driver would otherwise have another."""
    case = stochcgen.generate_scenarios(stochcgen.load_case("gb"), count, seed=77, error_model=stochcgen.ErrorModel())
    where = {"address": address} if address else {"cores": workers}
    return measure(case, method="aggregate", workers=workers, **where)


def series(counts: dict[int, int], address: str | None) -> pd.DataFrame:
    """`counts` has the scenarios for each size of pool. Speed-up is in scenarios a second, against the smallest."""
    runs = {workers: on_workers(count, workers, address) for workers, count in counts.items()}
    first = {count: runs[workers] for workers, count in reversed(counts.items())}
    table = pd.DataFrame(
        {
            "workers": workers,
            "scenarios": counts[workers],
            "cost_gap %": 100 * one["cost_gap"],
            "seconds": one["seconds"],
        }
        | {"projected seconds": replay_seconds(events_of(first[counts[workers]]), workers)}
        for workers, one in runs.items()
    )
    for kind in ("", "projected "):
        rate = table["scenarios"] / table[f"{kind}seconds"]
        table[f"{kind}speed-up"] = rate / rate[0]
        table[f"{kind}efficiency"] = rate / rate[0] * table["workers"][0] / table["workers"]
    return table


def draw(tables: dict[str, pd.DataFrame]) -> None:
    figure = make_subplots(cols=2, subplot_titles=("Speed-up", "Efficiency"))
    for (name, table), colour in zip(tables.items(), ("#1f77b4", "#d95f02"), strict=True):
        for column, quantity in enumerate(("speed-up", "efficiency"), 1):
            for kind, dash in (("", "solid"), ("projected ", "dash")):
                label, line = kind + name.replace("_", " "), {"color": colour, "dash": dash}
                values = {"x": table["workers"], "y": table[kind + quantity]}
                figure.add_scatter(**values, name=label, line=line, showlegend=column == 1, row=1, col=column)
    figure.update_xaxes(title="workers", type="log").update_yaxes(rangemode="tozero")
    figure.write_html(OUT / "scaling.html")


def run(address: str | None = None, scenarios: int = 8) -> dict[str, pd.DataFrame]:
    most = cluster_cores(address)
    sizes = sorted({max(1, most >> halvings) for halvings in range(SIZES)})
    tables = {
        "strong_scaling": series(dict.fromkeys(sizes, scenarios * most), address),
        "weak_scaling": series({workers: scenarios * workers for workers in sizes}, address),
    }
    draw(tables)
    return tables
