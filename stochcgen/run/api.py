"""Solve a case."""

import contextlib
import dataclasses
import os
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from stochcgen.base.files import remove
from stochcgen.case.case import Case
from stochcgen.case.load import load_case
from stochcgen.coupling.rules.caps import CapRule
from stochcgen.results.result import Result
from stochcgen.run.kinds import Plan
from stochcgen.run.options import Options

Source = Case | str | os.PathLike[str]
Extend = Callable[[Any], object]


def as_case(source: Source, extend: Extend | None = None) -> Case:
    """A checked case. One that is already loaded is checked again, as its tables may have been changed in place."""
    if extend is not None:
        from stochcgen.power.model.extend import extension_of

        return dataclasses.replace(case := as_case(source), added=extension_of(case, extend))
    if not isinstance(source, Case):
        return load_case(source)
    checked, places = source.replace(), {(one.column, one.message) for one in source.warnings}
    new = (warning for warning in checked.warnings if (warning.column, warning.message) not in places)
    return dataclasses.replace(checked, warnings=(*source.warnings, *new))


def solve(
    case: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    mode: str = Options.mode,
    method: str | None = None,
    coupling: str | CapRule | None = None,
    gap: float = Options.gap,
    cost_gap: float = Options.cost_gap,
    time_limit: float | None = None,
    max_iterations: int = Options.max_iterations,
    workers: int | None = None,
    ranks: int = Options.ranks,
    address: str | None = None,
    task_timeout: float = Options.task_timeout,
    seed: int = Options.seed,
    solver: str = Options.solver,
    ipopt_options: Mapping[str, Any] | None = None,
    ph_options: Mapping[str, Any] | None = None,
    rho_setter: Callable[..., Any] | None = None,
    extensions: type | Sequence[type] = (),
    risk_weight: float = Options.risk_weight,
    tail: float = Options.tail,
    tail_share: float | None = None,
    gas_grid: str | None = None,
    extend: Extend | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Find a commitment that the gas network can fuel in every scenario.

    `case` is a Case, a folder, a workbook or the name of a bundled example. Without `out`, the result lives in a
    temporary folder for as long as the returned object does. `coupling` is "joint", "group-caps", "unit-caps", "none"
    or a CapRule; without it, a new run is joint, and a resumed one keeps its own. Check the result's `status`: a run
    that stops early still returns its best schedule. `ph_options`, `rho_setter` and `extensions` go to mpi-sppy.
    `risk_weight` is the part of the objective that is the mean cost of the dearest `tail_share`. `extend` is a function
    that adds variables, constraints and costs to one scenario's Pyomo model.
    """
    options = Options(
        mode=mode,
        method=method,
        coupling=coupling,
        gap=gap,
        cost_gap=cost_gap,
        time_limit=time_limit,
        max_iterations=max_iterations,
        workers=workers,
        ranks=ranks,
        address=address,
        task_timeout=task_timeout,
        seed=seed,
        solver=solver,
        ipopt_options=ipopt_options or {},
        ph_options=ph_options or {},
        rho_setter=rho_setter,
        extensions=[extensions] if isinstance(extensions, type) else extensions,
        risk_weight=risk_weight,
        tail=tail,
        tail_share=tail_share,
        gas_grid=gas_grid,
    )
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
    from stochcgen.run.setup import started_pool

    with started_pool(Options(workers=workers, address=address), sys.maxsize):
        yield


def output_folder(out: str | os.PathLike[str] | None) -> tuple[Path, object]:
    """The folder to write to, and an object that keeps it in being if it is temporary."""
    if out is not None:
        return Path(out), None
    owner = _Scratch()
    return owner.path, owner


class _Scratch:
    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="stochcgen-"))
        weakref.finalize(self, remove, self.path)
