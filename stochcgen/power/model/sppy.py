"""Import mpi-sppy without its printing, and without starting MPI in a process that has not asked for it.

Importing `mpi4py.MPI` starts MPI, which opens sockets and can abort outside a launcher. mpi-sppy settles as it is
imported whether it uses that or a stand-in with one rank. So where the program has imported neither, we take a copy of
mpi-sppy with the stand-in for ourselves, and the program's own import of it later gets the real MPI.
"""

import contextlib
import io
import logging
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from stochcgen.base.names import distinct

_MPI = "mpi4py.MPI"
# What mpi-sppy puts on an extensive form beside its scenarios, and what Pyomo's solvers look for on any model.
_MODEL_ATTRIBUTES = re.compile(
    r"EF_Obj|ref_(suppl_|surrogate_)?vars|consensus_groups|dual|rc|slack|scaling_factor|priority|direction|_C_EF_|_.*[^_]",
    re.DOTALL,
)


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        root.level, root.handlers = level, handlers


@contextlib.contextmanager
def _private_copy() -> Iterator[None]:
    sys.modules[_MPI] = None  # type: ignore[assignment]  # which makes its import fail
    try:
        yield
    finally:
        del sys.modules[_MPI]
        for name in [name for name in sys.modules if name.partition(".")[0] == "mpisppy"]:
            del sys.modules[name]


_is_settled = _MPI in sys.modules or "mpisppy" in sys.modules

with _quietly(), contextlib.nullcontext() if _is_settled else _private_copy():
    from mpisppy import MPI
    from mpisppy.extensions.extension import Extension, MultiExtension
    from mpisppy.opt.ph import PH
    from mpisppy.scenario_tree import ScenarioNode
    from mpisppy.utils.sputils import create_EF

__all__ = ["MPI", "PH", "Extension", "MultiExtension", "ScenarioNode", "block_names", "create_EF", "wheel_parts"]


def block_names(scenarios: Iterable[str]) -> list[str]:
    """mpi-sppy makes each scenario an attribute of one model, so `load`, which is a method there, becomes `load_`."""
    model = pyo.ConcreteModel()
    return distinct(scenarios, lambda name: hasattr(model, name) or bool(_MODEL_ATTRIBUTES.fullmatch(name)))


def wheel_parts(folder: Path) -> tuple[Any, Any, Any, Any]:
    """The spinner, the hub and the two kinds of spoke. Importing them opens log files, which go into `folder`."""
    with contextlib.chdir(folder):
        from mpisppy.cylinders.hub import PHHub
        from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
        from mpisppy.spin_the_wheel import WheelSpinner
    return WheelSpinner, PHHub, OuterBoundWSpoke, InnerBoundNonantSpoke
