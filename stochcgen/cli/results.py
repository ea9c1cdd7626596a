"""The commands that read results."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stochcgen
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, show_progress
from stochcgen.cli.shared_options import with_options_of
from stochcgen.results.comparison import open_folder


def verify(folder: a.Folder) -> None:
    """Check a result, or each result of a comparison or an experiment, against the model, without the solvers."""
    opened = open_folder(folder)
    if isinstance(opened, stochcgen.Comparison):
        results = [opened[mode] for mode in opened.summaries]
    else:
        results = [opened] if isinstance(opened, stochcgen.Result) else opened.plans
    rejected = False
    for result in results:
        verdict = stochcgen.verify(result)
        rejected |= not verdict
        if verdict:
            say(f"{result.folder.name}: verified, {verdict} (status {result.status})")
        else:
            say(f"{result.folder.name}: rejected, with {verdict.count} violations\n{verdict}")
    if rejected:
        raise typer.Exit(1)


@with_options_of(stochcgen.replay)
def replay(folder: a.Folder, verbose: a.Verbose = False, **keywords: Any) -> None:
    """Simulate a result's gas on a fine grid, and say how far it strays."""
    show_progress(verbose)
    say(f"{summaries.of_replay(stochcgen.replay(folder, **keywords))}\nWritten to {folder}")


def report(
    folder: a.Folder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file that is not a report.")] = False,
) -> None:
    """Write one self-contained HTML page for a result, a comparison or an experiment."""
    say(f"Written to {stochcgen.report(folder, out, overwrite=overwrite)}")


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder, or a case.")],
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A folder, or an .xlsx, .mps or .lp file. Default: DIR/csv.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier export.")] = False,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="MODE", help="Of an .mps or .lp file. Default: two-stage.")
    ] = None,
    pieces: Annotated[int, typer.Option(metavar="N", help="Chords for each fuel curve, in such a file.")] = 1,
) -> None:
    """Write a result, a comparison or a case as CSV files or an Excel workbook, or a case's MILP."""
    say(f"Written to {stochcgen.export(folder, out, overwrite=overwrite, mode=mode, pieces=pieces)}")
