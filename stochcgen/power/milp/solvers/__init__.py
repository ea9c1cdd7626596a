"""The solvers that can branch. Each module has a function `branch`. HiGHS also solves every LP."""

import importlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from stochcgen.base.errors import InputError, SolveError
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip, Outcome, Search


def brancher(name: str) -> Callable[[Mip, Search], Outcome]:
    """The function that runs branch and cut with the solver of this name."""
    try:
        return importlib.import_module(f"{__name__}.{name}").branch
    except ImportError as error:
        raise InputError(f"solver {name} cannot be loaded ({error}); install it with pip install '.[{name}]'") from None


def require_capacity(name: str, rows: int, columns: int) -> None:
    """Have the solver take a trivial model of this size, so that a want of a licence shows before any long work."""
    column_count = max(columns, 1)
    trivial = Mip(
        cost=np.ones(column_count),
        offset=0.0,
        lower=np.zeros(column_count),
        upper=np.ones(column_count),
        rows=sparse.eye_array(rows, column_count, format="csr"),
        row_lower=np.zeros(rows),
        row_upper=np.full(rows, np.inf),
        integers=np.arange(1),
    )
    try:
        brancher(name)(trivial, Search(gap=0.1, deadline=Deadline()))
    except SolveError as error:
        raise InputError(
            f"{error}\nThis run's MILP has about {columns:,} columns and {rows:,} rows. "
            "It needs a licence for that size, or solver highs or scip"
        ) from None
