import errno
import json

import pandas as pd
import pytest
from filelock import FileLock

import stochcgen
from stochcgen.base.locks import LOCK
from stochcgen.run import writing
from tests.power.model.test_columns import windy
from tests.support.cases import cli, solved


def test_nothing_is_overwritten_unasked(tmp_path):
    solved(windy(), tmp_path)
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(stochcgen.InputError, match="--overwrite"):
        stochcgen.solve(windy(), tmp_path)
    assert solved(windy(), tmp_path, mode="perfect", overwrite=True).summary["mode"] == "perfect"
    assert (tmp_path / "mine.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["case/units.csv", "checkpoint/model.bin", "summary.json"])
@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_a_folder_of_other_files_is_never_taken(tmp_path, name, flag):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(stochcgen.InputError, match="not a stochcgen result"):
        stochcgen.solve(windy(), tmp_path, **{flag: True})
    assert (tmp_path / name).read_text() == "mine"


def test_a_folder_may_hold_the_users_log(tmp_path):
    (tmp_path / "slurm-1.out").write_text("mine")
    solved(windy(), tmp_path)
    assert (tmp_path / "slurm-1.out").read_text() == "mine"


@pytest.mark.parametrize(
    "command",
    [
        ["solve", "tiny", "--overwrite"],
        ["compare", "tiny", "--overwrite"],
        ["experiment", "tiny", "--counts", 2, "--overwrite"],
        ["simulate", "gb-week", "--window", 2, "--advance", 2, "--overwrite"],
        ["evaluate", "RESULT", "--count", 2],
        ["export", "RESULT", "--overwrite"],
        ["export", "tiny"],
        ["scenarios", "tiny", "--count", 2],
    ],
    ids=lambda command: "-".join(command[:2]),
)
def test_no_command_writes_where_another_does(tiny_result, tmp_path, capsys, command):
    with FileLock(tmp_path / LOCK):
        (tmp_path / "plans").mkdir()
        assert cli(*(tiny_result.folder if word == "RESULT" else word for word in command), "--out", tmp_path) == 2
        assert {path.name for path in tmp_path.iterdir()} == {"plans", LOCK}
    assert "another run is writing here" in capsys.readouterr().err


def test_a_full_disk_leaves_no_result_and_can_be_resumed(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(writing, "write_json", full)
        with pytest.raises(stochcgen.SolveError, match="No space left"):
            stochcgen.solve(windy(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint"]
    state = tmp_path / "checkpoint/state.json"
    saved = state.read_text()
    state.write_text(json.dumps(json.loads(saved) | {"format": 2}))
    with pytest.raises(stochcgen.InputError, match="has format 2"):
        stochcgen.solve(windy(), tmp_path, resume=True)
    state.write_text(saved)
    assert solved(windy(), tmp_path, resume=True).expected_cost == pytest.approx(1425)


def test_tables_are_in_long_form_with_null_for_no_cap(tiny_result):
    units = pd.read_parquet(tiny_result.folder / "units.parquet")
    assert list(units) == ["scenario", "step", "name", "on", "mw", "fuel_mw", "gas_shed_mw", "cap_mw", "backup_fuel_mw"]
    assert (len(units), units["cap_mw"].count()) == (2 * 2 * 2, 0)
    assert {"commitment", "gas", "writing"} <= tiny_result.summary["phase_seconds"].keys()
