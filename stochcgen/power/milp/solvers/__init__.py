"""The solvers that can branch, a module each. HiGHS also solves every LP."""

import importlib
from collections.abc import Callable

import numpy as np
from scipy import sparse

from stochcgen.base.errors import InputError, SolveError
from stochcgen.parallel.deadline import Deadline
from stochcgen.power.milp.mip import Mip, Outcome, Search


def brancher(name: str) -> Callable[[Mip, Search], Outcome]:
    try:
        return importlib.import_module(f"{__name__}.{name}").branch
    except ImportError as error:
        raise InputError(f"solver {name} cannot be loaded ({error}); install it with pip install '.[{name}]'") from None


def require_capacity(name: str, rows: int, columns: int) -> None:
    """Have the solver take a trivial model of this size, so that a want of a licence shows before any long work."""
    count, matrix = max(columns, 1), sparse.eye_array(rows, max(columns, 1), format="csr")
    trivial = Mip(
        np.ones(count),
        0.0,
        np.zeros(count),
        np.ones(count),
        matrix,
        np.zeros(rows),
        np.full(rows, np.inf),
        np.arange(1),
    )
    try:
        brancher(name)(trivial, Search(0.1, Deadline()))
    except SolveError as error:
        raise InputError(
            f"{error}\nThis run's MILP has about {columns:,} columns and {rows:,} rows. "
            "It needs a licence for that size, "
            "or solver highs or scip"
        ) from None
