import pytest

from tests.power.model.test_columns import windy
from tests.support.cases import cli


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "tinny"], "did you mean 'tiny'"),
        (["solve", "tiny", "--mode", "twostage"], "did you mean 'two-stage'"),
        (["solve", "tiny", "--gap", "5"], "0.005 is 0.5%"),
        (["solve", "tiny", "--gap", "nan"], "gap must be"),
        (["solve", "tiny", "--workers", "0"], "workers must be"),
        (["solve", "tiny", "--time-limit", "-1"], "time_limit must be"),
        (["solve", "tiny", "--cost-gap", "5"], "cost_gap must be"),
        (["solve", "tiny", "--coupling", "jiont"], "did you mean 'joint'"),
        (["solve", "tiny", "--gap", "5", "--seed", "-1"], "2 errors in the input"),
        (["solve", "tiny", "--ipopt-option", "tol"], "takes KEY=VALUE"),
        (["solve", "tiny", "--tail", "0.1"], "--tail-share"),
        (["evaluate", "absent", "--tail-share", "0"], "tail_share must be"),
        (["compare", "tiny", "--std", "0.1"], "is for evaluate"),
        (["sweep", "tiny", "--solver", "higs"], "did you mean 'highs'"),
        (["simulate", "tiny", "--window", "1", "--advance", "2"], "advance must be"),
        (["scenarios", "tiny", "--count", "2", "--outage", "nowhere:0.1"], "unknown terminal 'nowhere'"),
        (["scenarios", "tiny"], "give a count"),
        (["scenarios", "tiny", "--branching", "2x2"], "STEP:WAYS"),
        (["scenarios", "tiny", "--count", "9999999999"], "above the limit"),
        (["scenarios", "tiny", "--count", "3", "--history", "absent.csv"], "absent.csv: cannot be read"),
        (["scenarios", "tiny", "--reduce", "3"], "cannot reduce 2 scenarios to 3"),
        (["import", "matpower", "absent.m"], "absent.m: cannot be read"),
        (["evaluate", "absent"], "is not a result folder"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(arguments, words, tmp_path, capsys):
    assert cli(*arguments, "--out", tmp_path / "out") == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_summary_places_unserved_power_and_progress_goes_to_standard_error(tmp_path, capsys):
    windy().edit("loads", "town", mw=12).save(tmp_path / "case")
    assert cli("solve", tmp_path / "case", "--out", tmp_path / "out") == 0
    printed = capsys.readouterr()
    assert "Unserved power at a, step 1-2: up to 180.0 MWh (scenario calm), in 2 scenarios" in printed.out
    assert "method ef (chosen because" in printed.err
    assert cli("verify", tmp_path / "out") == 0
    (tmp_path / "out/units.parquet").write_text("damaged")
    assert cli("verify", tmp_path / "out") == 1


def test_a_limit_before_any_schedule_is_a_failure(tmp_path, capsys):
    windy().save(tmp_path / "case")
    assert cli("solve", tmp_path / "case", "--out", tmp_path / "out", "--time-limit", 1e-9) == 1
    assert "the time limit was reached before any schedule was found" in capsys.readouterr().err
