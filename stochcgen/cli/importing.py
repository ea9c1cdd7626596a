"""The `import` commands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import stochcgen
from stochcgen.base.files import require_free
from stochcgen.cli import arguments as a
from stochcgen.cli import summaries
from stochcgen.cli.console import say, warn
from stochcgen.importers.common import NOTES, Imported
from stochcgen.importers.gaslib import import_gaslib
from stochcgen.importers.matgas import import_matgas
from stochcgen.importers.matpower import import_matpower
from stochcgen.importers.pandapipes_net import import_pandapipes
from stochcgen.importers.pglib_uc import import_pglib_uc
from stochcgen.importers.prescient import import_prescient
from stochcgen.importers.pypsa_network import import_pypsa
from stochcgen.importers.recognise import importer_of
from stochcgen.importers.store import write_into, write_new
from stochcgen.report.words import counted

app = typer.Typer(no_args_is_help=True, help="Make a case from another tool's files.", rich_markup_mode=None)
Source = Annotated[Path, typer.Argument(metavar="SOURCE")]
Into = Annotated[Path | None, typer.Option(metavar="CASE", help="The case to add the gas network to.")]
NewOut = Annotated[Path | None, typer.Option(metavar="DIR", help="Write a new case, and leave that one as it is.")]
Links = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A CSV file of unit and gas_node; for matgas, also a link file.")
]
Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the gas network that the case has.")]


def _of(form: str, source: Path) -> Path:
    if (right := importer_of(source)) not in (None, form):
        raise stochcgen.InputError(f"{source} is not for this importer; use: stochcgen import {right} {source}")
    return source


def _tell(imported: Imported, folder: Path) -> None:
    warn(imported.case.warnings)
    say(
        "\n".join(
            [summaries.of_case(imported.case), *imported.notes, f"Written to {folder}, with these notes in {NOTES}"]
        )
    )


def _convert(importer: Callable[[Path], Imported], source: Path, out: Path) -> None:
    require_free(out)
    imported = importer(source)
    write_new(imported, source, out)
    _tell(imported, out)


@app.command("pglib-uc")
def pglib_uc(source: Source, out: a.Out) -> None:
    """A PGLib-UC JSON file."""
    _convert(import_pglib_uc, _of("pglib-uc", source), out)


@app.command()
def matpower(
    source: Source,
    out: a.Out,
    all_units: Annotated[
        bool, typer.Option("--all-units", help="Keep generators out of service, as units that are off.")
    ] = False,
) -> None:
    """A MATPOWER .m file. It is parsed and never run."""
    _convert(lambda path: import_matpower(path, all_units), _of("matpower", source), out)


@app.command()
def prescient(source: Source, out: a.Out) -> None:
    """A folder of the .dat files that mpi-sppy, Egret and Prescient read."""
    _convert(import_prescient, _of("prescient", source), out)


@app.command()
def pypsa(source: Source, out: a.Out) -> None:
    """A PyPSA network, as netCDF or a CSV folder."""
    _convert(import_pypsa, _of("pypsa", source), out)


@app.command()
def matgas(
    source: Source, into: Into = None, out: NewOut = None, links: Links = None, overwrite: Replace = False
) -> None:
    """A matgas .m file. It is parsed and never run."""
    _add_gas(partial(import_matgas, links=links), _of("matgas", source), into, out, overwrite)


@app.command()
def gaslib(
    source: Source,
    scenario: Annotated[Path | None, typer.Option(metavar="FILE.scn", help="A nomination.")] = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE.cs", help="The compressor stations.")] = None,
    into: Into = None,
    out: NewOut = None,
    links: Links = None,
    overwrite: Replace = False,
) -> None:
    """A GasLib .net file."""
    importer = partial(import_gaslib, links=links, scenario=scenario, stations=stations)
    _add_gas(importer, _of("gaslib", source), into, out, overwrite)


@app.command()
def pandapipes(
    source: Source, into: Into = None, out: NewOut = None, links: Links = None, overwrite: Replace = False
) -> None:
    """A gas network that pandapipes has saved as JSON."""
    _add_gas(partial(import_pandapipes, links=links), _of("pandapipes", source), into, out, overwrite)


def _add_gas(
    importer: Callable[[Path, stochcgen.Case | None], Imported],
    source: Path,
    into: Path | None,
    out: Path | None,
    overwrite: bool,
) -> None:
    if into is None or not (out or (into / "case.toml").exists()):
        if not (target := out or into):
            raise stochcgen.InputError(
                "give --into, the case to add the gas network to; or --out, a new folder; or both"
            )
        return _convert(lambda path: importer(path, None), source, target)
    before = base = stochcgen.load_case(into)
    if before.has_gas and not (overwrite or out):
        raise stochcgen.InputError(f"{into} already has a gas network; give --overwrite to replace it")
    unlinked = before.units.index[before.units["gas_node"].notna()]
    if len(unlinked):
        # They keep their price of fuel, which also tells a new link that their other costs are not for fuel.
        fuel_price = before.units["fuel_price"].fillna(before.filled("units")["fuel_price"][unlinked])
        base = before.replace(units=before.units.assign(gas_node=None, fuel_price=fuel_price))
    imported = importer(source, base)
    if len(unlinked):
        imported = Imported(
            imported.case, (*imported.notes, f"left out: the old gas nodes of {counted(len(unlinked), 'unit')}")
        )
    if out:
        return _convert(lambda _: imported, source, out)
    backup = write_into(imported, source, into, before)
    _tell(imported, into)
    say(f"The files that changed are kept as they were in {backup}")
