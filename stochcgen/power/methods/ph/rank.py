"""The program that each MPI rank runs: `python -m stochcgen.power.methods.ph.rank JOB_FOLDER`."""

import contextlib
import io
import pickle
import sys
from collections import Counter
from pathlib import Path

import numpy as np

if "mpi4py" in sys.modules:  # started by `python -m mpi4py`, as one of several ranks
    import mpi4py.MPI  # noqa: F401
else:  # the only rank needs no MPI, and nor does any part of mpi-sppy that it or a user's extension imports
    sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]

from stochcgen.base.errors import StochcgenError
from stochcgen.base.work import tallied
from stochcgen.parallel.ranks import FINISHED, end_with_launcher, send_progress
from stochcgen.parallel.store import Store
from stochcgen.power.methods.ph.cylinders import hedge
from stochcgen.power.methods.ph.job import JOB, work_key
from stochcgen.power.model.sppy import MPI


def main(folder: Path) -> None:
    if MPI.COMM_WORLD.rank == 0:
        end_with_launcher()
    paths, content = pickle.loads((folder / JOB).read_bytes())  # which the driver has only just written
    sys.path += [path for path in paths if path not in sys.path]  # where a user's extension may come from
    with contextlib.redirect_stdout(io.StringIO()):  # mpi-sppy prints as it is imported
        job = pickle.loads(content)
    if MPI.COMM_WORLD.size != job.ranks:
        sys.exit(
            f"{job.ranks} ranks were started, but MPI joined {MPI.COMM_WORLD.size}: the launcher does not "
            "match mpi4py's MPI"
        )
    with tallied(Counter()) as work:
        hedge(job, folder)
    Store(folder).put(work_key(MPI.COMM_WORLD.rank), {kind: np.array(amount) for kind, amount in work.items()})
    send_progress(FINISHED)


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except (StochcgenError, OSError) as error:
        sys.exit(f"rank {MPI.COMM_WORLD.rank}: {error}")
