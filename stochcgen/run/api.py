"""`solve`, and what it shares with the studies: reading the case, the output folder and the pool of workers."""

import contextlib
import dataclasses
import os
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stochcgen.base.files import remove
from stochcgen.case.case import Case
from stochcgen.case.load import load_case
from stochcgen.results.result import Result
from stochcgen.run.keywords import takes
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options

Source = Case | str | os.PathLike[str]
Extend = Callable[[Any], object]


@takes(Options)
def solve(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **keywords: Any,
) -> Result:
    """Find a commitment that the gas network can fuel in every scenario.

    `case` is a Case, a folder, a workbook or the name of a bundled example. Without `out`, the result lives in a
    temporary folder for as long as the returned object does. `coupling` is "joint", "group-caps", "unit-caps", "none"
    or a CapRule; without it, a new run is joint, and a resumed one keeps its own. Check the result's `status`: a run
    that stops early still returns its best schedule. `ph_options`, `rho_setter` and `extensions` go to mpi-sppy.
    `risk_weight` is the part of the objective that is the mean cost of the dearest `tail_share`. `extend` is a function
    that adds variables, constraints and costs to one scenario's Pyomo model.
    """
    options = Options.parse(keywords)
    from stochcgen.run.run import Run  # here, so that reading and verifying load no solver

    folder, owner = output_folder(out)
    Run(as_case(case, extend), options, folder, Plan()).solve(resume, overwrite)
    return Result(folder, _owner=owner)


@contextlib.contextmanager
def worker_pool(workers: int | None = None, address: str | None = None) -> Iterator[None]:
    """Start Ray and its actors once, for every solve and study inside this block.

    They keep their models from one run to the next, where those are the same. The block's `workers` and `address`
    take the place of each call's own.
    """
    from stochcgen.run.pools import started_pool

    useful_workers = sys.maxsize  # the block's runs are not yet known, so any number may be of use
    with started_pool(Options(workers=workers, address=address), useful_workers):
        yield


def as_case(source: Source, extend: Extend | None = None) -> Case:
    """Give the checked case that `source` stands for, with whatever `extend` adds to its model."""
    case = _checked_again(source) if isinstance(source, Case) else load_case(source)
    if extend is None:
        return case
    from stochcgen.power.model.extend import extension_of

    return dataclasses.replace(case, added=extension_of(case, extend))


def _checked_again(case: Case) -> Case:
    """A loaded case's tables may have been changed in place. It keeps its warnings, which know their files' rows."""
    checked = case.replace()
    known = {(warning.column, warning.message) for warning in case.warnings}
    new_warnings = [warning for warning in checked.warnings if (warning.column, warning.message) not in known]
    return dataclasses.replace(checked, warnings=(*case.warnings, *new_warnings))


def output_folder(out: str | os.PathLike[str] | None) -> tuple[Path, object]:
    """Give the folder to write to, and its owner. A temporary folder lasts for as long as its owner is held."""
    if out is not None:
        return Path(out), None
    owner = _TemporaryFolder()
    return owner.path, owner


class _TemporaryFolder:
    """It is removed when it is collected. The standard library's would warn of that, as if it were a leak."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="stochcgen-"))
        weakref.finalize(self, remove, self.path)
