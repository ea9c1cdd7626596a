"""Launch a Python module on MPI ranks, and never leave it hanging or running."""

import contextlib
import importlib.util
import logging
import os
import queue
import shlex
import shutil
import subprocess
import sys
import sysconfig
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path

import psutil

from stochcgen.base.errors import InputError, Interrupted, SolveError
from stochcgen.parallel.deadline import Deadline

LAUNCHER_VARIABLE = "STOCHCGEN_MPI_LAUNCHER"
PROGRESS_MARK = "stochcgen-progress: "
FINISHED = "finished"  # the last line of progress from each rank
_GRACE_S = 5.0

solver_log = logging.getLogger("stochcgen.solvers")


def launch_command(ranks: int) -> tuple[list[str], dict[str, str]]:
    """The command up to the module's name, and the variables that it needs."""
    variables = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if ranks == 1:
        return [sys.executable, "-P", "-m"], variables
    advice = "install stochcgen's mpi extra, or mpi4py and your site's MPI"
    if importlib.util.find_spec("mpi4py") is None:
        raise InputError(f"more than one rank needs mpi4py: {advice}")
    scripts = Path(sysconfig.get_path("scripts"))
    if custom := os.environ.get(LAUNCHER_VARIABLE):
        launcher = shlex.split(custom)
        if not launcher or not shutil.which(launcher[0]):
            raise InputError(f"{LAUNCHER_VARIABLE} names no program that can be found: {custom!r}")
    elif (scripts / "mpiexec.gforker").exists():  # PyPI's MPICH: fork on this machine, and talk through memory
        launcher = [str(scripts / "mpiexec.gforker")]
        variables |= {"FI_PROVIDER": "shm", "UCX_TLS": "self,sm", "MPIR_CVAR_CH4_NETMOD": "ucx"}
    elif found := shutil.which("mpiexec", path=os.pathsep.join([str(scripts), os.environ.get("PATH", "")])):
        launcher = [found]
    else:
        raise InputError(f"more than one rank needs mpiexec: {advice}, or set {LAUNCHER_VARIABLE}")
    # Under `python -m mpi4py`, one rank's exception aborts them all; otherwise the others wait for ever.
    return [*launcher, "-n", str(ranks), sys.executable, "-P", "-m", "mpi4py", "-m"], variables


def run_ranks(module: str, argument: str, ranks: int, deadline: Deadline, report: Callable[[str], None]) -> None:
    """Run the module to its end. Lines that it starts with PROGRESS_MARK go to `report`.

    Each rank must send FINISHED at its end.
    """
    command, variables = launch_command(ranks)
    package_root = str(Path(__file__).parents[2])
    if package_root not in (sysconfig.get_path("purelib"), sysconfig.get_path("platlib")):
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [package_root, os.environ.get("PYTHONPATH")]))
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    tail: deque[str] = deque(maxlen=12)
    family, finished = set[psutil.Process](), 0
    with subprocess.Popen(
        [*command, module, argument],
        env=os.environ | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,
    ) as process:

        def forward() -> None:
            for line in process.stdout or ():
                lines.put(line.rstrip())
            lines.put(None)

        threading.Thread(target=forward, daemon=True).start()
        try:
            while not deadline.expired:
                with contextlib.suppress(psutil.Error):
                    family.update(psutil.Process(process.pid).children(recursive=True))
                try:
                    line = lines.get(timeout=0.2)
                except queue.Empty:
                    if process.poll() is not None and lines.empty():
                        break
                    continue
                if line is None:
                    process.wait()
                    break
                if line.endswith(PROGRESS_MARK + FINISHED):
                    finished += 1
                elif line.startswith(PROGRESS_MARK):
                    report(line.removeprefix(PROGRESS_MARK))
                else:
                    solver_log.debug("%s", line)
                    tail.append(line)
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE_S)
            for member in (*family, process):
                with contextlib.suppress(psutil.Error):
                    member.kill()
    if (process.returncode != 0 or finished < ranks) and deadline.expired:
        raise Interrupted(deadline.reason)
    if process.returncode == 0 and finished < ranks:  # some launchers report success whatever befell the ranks
        raise SolveError(
            "\n  ".join(["an MPI rank was killed before it had finished, perhaps for want of memory.", *tail])
        )
    if process.returncode != 0:
        raise SolveError(
            "\n  ".join([f"an MPI rank failed (exit status {process.returncode}). Its last output:", *tail])
        )


def end_with_launcher() -> None:
    """For rank 0: exit when its standard input closes, which it does if the launching process is killed."""

    def watch() -> None:
        while os.read(0, 1024):
            pass
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def send_progress(message: str) -> None:
    """For a rank: pass a line to the launching process."""
    os.write(1, f"{PROGRESS_MARK}{message}\n".encode())
