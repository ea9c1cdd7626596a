"""The program that each MPI rank runs: `python -m stochcgen.power.methods.ph.rank JOB_FOLDER`."""

import contextlib
import io
import sys
from dataclasses import asdict, replace
from pathlib import Path

if "mpi4py" in sys.modules:  # started by `python -m mpi4py`, as one of several ranks
    import mpi4py.MPI  # noqa: F401

from stochcgen.case.load import load_case
from stochcgen.deadline import Deadline
from stochcgen.errors import StochcgenError
from stochcgen.files import read_json, write_json
from stochcgen.parallel.ranks import end_with_launcher, send_progress
from stochcgen.power.methods.ph.hedge import ProgressiveHedging
from stochcgen.power.methods.ph.job import Job, plan_path
from stochcgen.power.model.instance import Instance
from stochcgen.power.model.sppy import MPI
from stochcgen.power.model.system import PowerSystem
from stochcgen.store import Store


def main(folder: Path) -> None:
    leading = MPI.COMM_WORLD.rank == 0
    if leading:
        end_with_launcher()
    job = Job(**read_json(folder / "job.json"))
    if MPI.COMM_WORLD.size != job.ranks:
        sys.exit(
            f"{job.ranks} ranks were started, but MPI joined {MPI.COMM_WORLD.size}: the launcher does not "
            "match mpi4py's MPI"
        )
    effort = Deadline(job.seconds)
    case = load_case(folder / "case")
    case = replace(case, scenarios=case.scenarios.reindex(columns=[*case.scenarios, *job.uncertain]))
    system = PowerSystem(case, job.mode, job.seed, job.joint)
    instance = Instance.expand(Store(folder).get("instance"))
    with contextlib.redirect_stdout(io.StringIO()):  # mpi-sppy prints
        hedger = ProgressiveHedging(system, instance, Store(Path(job.store)), job.gap, job.ranks)
        for plan in hedger.plans(effort, send_progress if leading else lambda _: None, job.bound):
            if leading:
                write_json(plan_path(folder), asdict(plan))


if __name__ == "__main__":
    try:
        main(Path(sys.argv[1]))
    except (StochcgenError, OSError) as error:
        sys.exit(f"rank {MPI.COMM_WORLD.rank}: {error}")
