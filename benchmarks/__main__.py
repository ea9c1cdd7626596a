"""Run the benchmarks, or those named, and write their tables to benchmarks/out."""

import argparse
import importlib
import shutil

from benchmarks.common import OUT, RUNS, SHARED, markdown

NAMES = (
    "real_size",
    "limits",
    "wecc",
    "growth",
    "whole_runs",
    "global_optimum",
    "mixed",
    "caps",
    "uncertainty",
    "hedging",
    "large",
    "scaling",
    "faults",
    "pypsa_peer",
    "egret_peer",
    "studies",
    "rolling",
    "coverage",
    "stock_ef",
    "stock_ph",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
parser.add_argument("--keep", action="store_true", help="reuse the runs that an earlier call measured")
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(NAMES):
    parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
if not (SHARED / "cases").is_dir():
    parser.exit(message=f"skipped: the benchmarks read third-party cases from {SHARED}, which is absent\n")
if not arguments.keep:
    shutil.rmtree(RUNS, ignore_errors=True)
OUT.mkdir(exist_ok=True)
for name in arguments.names or NAMES:
    for title, table in importlib.import_module(f"benchmarks.{name}").run().items():
        table.to_csv(OUT / f"{title}.csv", index=False)
        (OUT / f"{title}.md").write_text(markdown(table), encoding="utf-8")
        print(f"\n## {title}\n\n{markdown(table)}", flush=True)
