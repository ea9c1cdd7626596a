"""Import mpi-sppy without its printing, and without starting MPI in a process that has not asked for it."""

import contextlib
import io
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    # Importing mpi4py.MPI starts MPI, which opens sockets and can abort outside a launcher. Ranks import it first.
    hide = "mpi4py.MPI" not in sys.modules
    if hide:
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        root.level, root.handlers = level, handlers
        if hide:
            del sys.modules["mpi4py.MPI"]


with _importing():
    from mpisppy import MPI
    from mpisppy.extensions.extension import Extension, MultiExtension
    from mpisppy.opt.ph import PH
    from mpisppy.scenario_tree import ScenarioNode
    from mpisppy.utils.sputils import create_EF

__all__ = ["MPI", "PH", "Extension", "MultiExtension", "ScenarioNode", "create_EF", "wheel_parts"]


def wheel_parts(folder: Path) -> tuple[Any, Any, Any, Any]:
    """The spinner, the hub and the two kinds of spoke. Importing them opens log files, which go into `folder`."""
    with contextlib.chdir(folder):
        from mpisppy.cylinders.hub import PHHub
        from mpisppy.cylinders.spoke import InnerBoundNonantSpoke, OuterBoundWSpoke
        from mpisppy.spin_the_wheel import WheelSpinner
    return WheelSpinner, PHHub, OuterBoundWSpoke, InnerBoundNonantSpoke
