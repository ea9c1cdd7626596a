import errno
import fcntl
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from stochcgen import InputError
from stochcgen.base import locks
from stochcgen.base.locks import LOCK, locked
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.study.side_by_side import side_by_side
from tests.support.cases import solved

LEASE_S = 2.0
KILLED_ON_ANOTHER_NODE = f"""
import errno, fcntl, os, signal, socket, sys
import stochcgen
from stochcgen.base import locks
from stochcgen.results.checkpoint import Checkpoint

def unsupported(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")

def save_and_die(checkpoint, content, save=Checkpoint.save):
    save(checkpoint, content)
    os.kill(os.getpid(), signal.SIGKILL)

fcntl.flock = unsupported
socket.gethostname = lambda: "another-node"
locks.LEASE_S = {LEASE_S}
Checkpoint.save = save_and_die
stochcgen.solve("tiny", sys.argv[1])
"""


def take_flock_away(monkeypatch, code):
    """Lustre says ENOSYS, and NFS without its lock service says ENOLCK."""

    def unsupported(*arguments):
        raise OSError(code, "no locks here")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "LEASE_S", LEASE_S)


def is_locked_inside(folder):
    with locked(folder), locked(folder):
        return (folder / LOCK).exists()


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_folder_stays_locked_until_its_outermost_holder_leaves(tmp_path, monkeypatch, has_flock):
    if not has_flock:
        take_flock_away(monkeypatch, errno.ENOLCK)
    folder = tmp_path / "new"
    with locked(folder), ThreadPoolExecutor(1) as other_thread:
        assert is_locked_inside(folder)
        with pytest.raises(InputError, match="another run is writing here"):
            other_thread.submit(is_locked_inside, folder).result()
        assert (folder / LOCK).exists()
    assert not folder.exists()


def test_the_runs_of_a_study_lock_their_own_folders(tmp_path):
    jobs = {name: lambda name=name: is_locked_inside(tmp_path / name) for name in "abcd"}
    with locked(tmp_path):
        assert side_by_side(4, "runs", jobs) == dict.fromkeys("abcd", True)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("mark", ["stochcgen.run", "stochcgen.lock"])
def test_a_run_that_was_killed_before_its_first_state_can_resume(tmp_path, mark):
    checkpoint = Checkpoint(tmp_path, {})
    checkpoint.store.put("solved", {"mw": [1.0]})
    (checkpoint.folder / mark).touch()
    with checkpoint.claimed(resume=True, overwrite=False):
        assert "solved" in checkpoint.store
        assert (checkpoint.folder / "stochcgen.run").exists()


def test_without_flock_a_killed_run_resumes_on_another_node(tmp_path, monkeypatch):
    killed = subprocess.run([sys.executable, "-c", KILLED_ON_ANOTHER_NODE, tmp_path])
    assert killed.returncode == -signal.SIGKILL
    assert "another-node" in (tmp_path / LOCK).read_text()
    take_flock_away(monkeypatch, errno.ENOSYS)
    assert solved("tiny", tmp_path, resume=True).expected_cost == pytest.approx(26_500)
    assert not (tmp_path / LOCK).exists()
