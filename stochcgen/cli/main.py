"""The `stochcgen` command."""

import gc
import os
import signal
import sys
import threading
from typing import Annotated

import typer

from stochcgen.base.errors import InputError, StochcgenError
from stochcgen.base.progress import BRANCHING
from stochcgen.base.version import __version__
from stochcgen.cli import cases, contingencies, importing, judging, results, simulating, solving, sweeping
from stochcgen.cli.console import say
from stochcgen.cli.startup import IS_COMMAND

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    solving.solve,
    cases.check,
    results.verify,
    results.replay,
    solving.compare,
    cases.scenarios,
    judging.evaluate,
    judging.experiment,
    contingencies.contingencies,
    sweeping.sweep,
    simulating.simulate,
    results.report,
    results.export,
):
    app.command()(command)
app.add_typer(importing.app, name="import")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"stochcgen {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Plan a power system and its gas network together, under uncertain wind."""


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 for success, 2 for bad input or usage, 3 for a result that has not converged, and otherwise 1."""
    try:
        _run(arguments)
    except SystemExit as ended:
        if IS_COMMAND and any(thread.name == BRANCHING for thread in threading.enumerate()):
            os._exit(ended.code if isinstance(ended.code, int) else 1)  # a deaf solver would hold the process up
        if IS_COMMAND:
            gc.freeze()  # or the exit would spend half a second on collecting the libraries' objects
        raise


def _run(arguments: list[str] | None) -> None:
    interrupts = []

    def interrupt(number: int, _frame: object) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    try:
        if IS_COMMAND:
            signal.signal(signal.SIGINT, interrupt)
        app(arguments, prog_name="stochcgen")
    except InputError as error:
        heading = f"{len(error.problems)} errors in the input:\n" if len(error.problems) > 1 else "error: "
        say(f"{heading}{error}", error=True)
        sys.exit(2)
    except (StochcgenError, OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}", error=True)
        sys.exit(1)
    except (Exception, KeyboardInterrupt):
        if not interrupts:
            raise
        sys.exit(128 + signal.SIGINT)  # a library that is being imported may turn the interrupt into any error
