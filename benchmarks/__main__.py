"""Run the benchmarks, or those named, and write their tables to benchmarks/out."""

import argparse
import importlib
import inspect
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
    "mixed_failures",
    "constraints",
    "caps",
    "uncertainty",
    "hedging",
    "large",
    "winter",
    "replay",
    "faults",
    "pypsa_peer",
    "egret_peer",
    "studies",
    "value",
    "intervals",
    "contingencies",
    "rolling",
    "guide",
    "long_period",
    "coverage",
    "stock_ef",
    "stock_ph",
)

SELF_CONTAINED = (
    "quick",
    "scaling",
    "global_optimum",
    "mixed",
    "mixed_failures",
    "guide",
    "long_period",
    "pandapipes_peer",
    "intervals",
)


def seed_range(text: str) -> range:
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "names", nargs="*", metavar="NAME", help=", ".join(("quick", "ratios", "scaling", "pandapipes_peer", *NAMES))
)
parser.add_argument("--keep", action="store_true", help="reuse the runs that an earlier call measured")
parser.add_argument("--against", metavar="COMMIT", help="for quick and ratios: a commit to run beside this code")
parser.add_argument("--rows", nargs="+", metavar="ROW", help="for ratios: only these rows of its table")
parser.add_argument("--address", help="for scaling: the Ray cluster; by default, this machine")
parser.add_argument("--scenarios", type=int, help="for scaling: the scenarios for each worker of the largest pool")
parser.add_argument("--seeds", type=seed_range, metavar="FIRST-LAST", help="for mixed and mixed_failures")
arguments = parser.parse_args()
names = arguments.names or NAMES
if unknown := set(names) - {*NAMES, *SELF_CONTAINED, "ratios"}:
    parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
if set(names) - set(SELF_CONTAINED) and not (SHARED / "cases").is_dir():
    parser.exit(message=f"skipped: the benchmarks read third-party cases from {SHARED}, which is absent\n")
if not arguments.keep:
    shutil.rmtree(RUNS, ignore_errors=True)
OUT.mkdir(exist_ok=True)
for name in names:
    run = importlib.import_module(f"benchmarks.{name}").run
    given = {key: value for key in inspect.signature(run).parameters if (value := getattr(arguments, key, None))}
    for title, table in run(**given).items():
        table.to_csv(OUT / f"{title}.csv", index=False)
        (OUT / f"{title}.md").write_text(markdown(table), encoding="utf-8")
        print(f"\n## {title}\n\n{markdown(table)}", flush=True)
