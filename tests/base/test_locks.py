from concurrent.futures import ThreadPoolExecutor

import pytest

from stochcgen import InputError
from stochcgen.base.locks import LOCK, locked
from stochcgen.results.checkpoint import Checkpoint
from stochcgen.study.side_by_side import side_by_side


def is_locked_inside(folder):
    with locked(folder), locked(folder):
        return (folder / LOCK).exists()


def test_a_folder_stays_locked_until_its_outermost_holder_leaves(tmp_path):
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
