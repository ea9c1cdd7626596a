"""Files as people save them: each is read as it was meant, or else remarked on."""

import subprocess

import openpyxl
import pytest

import stochcgen
from tests.support.cases import COMMAND, SHARED, cli, needs_shared, rich_case, solved

FILES = {
    "case.toml": "format = 1\n",
    "buses.csv": "name\na\n",
    "units.csv": "name,bus,technology,p_max_mw,variable_cost\nu,a,other,90,7\n",
    "loads.csv": "name,bus,mw,profile\nl,a,10,demand\n",
    "profiles.csv": "step,demand\n1,2\n2,3\n",
}
UNITS = "name,bus,technology,p_max_mw,{}\nu,a,other,90,{}\n"


def folder_of(path, **changes):
    for name, text in (FILES | {f"{name}.csv": text for name, text in changes.items()}).items():
        (path / name).write_text(text)
    return path


def scenarios(*probabilities):
    rows = (f"s{s},{probability},{t},{t + 1}\n" for s, probability in enumerate(probabilities) for t in (1, 2))
    return "scenario,probability,step,demand\n" + "".join(rows)


@pytest.mark.parametrize(
    "changes",
    [
        {"profiles": "step,demand\n0,2\n1,3\n"},
        {"profiles": "step,demand\n2024-01-01 00:00,2\n2024-01-01 01:00,3\n"},
        {"profiles": ",step,demand\n0,1,2\n1,2,3\n", "buses": ",name\n0,a\n"},
        {
            "profiles": ",demand\n0,2\n1,3\n",
            "buses": ",name\n0,x\n1,a\n",
            "lines": "name,from,to,capacity_mw\nl,a,x,1\n",
        },
        {"units": "Name,Bus,Technology,P max (MW),variable-cost\nu,a,other,90,7\n"},
        {"loads": "name,bus,mw [kW],profile\nl,a,10000,demand\n"},
        {"scenarios": scenarios(0.33, 0.33, 0.33)},
        {"loads": "```csv\nname,bus,mw,profile\nl,a,0.01 GW,demand\n```\n", "profiles": "step,demand\n1,２\n2,3\n"},
        {"scenarios": scenarios(25, 75)},
    ],
    ids=str,
)
def test_it_is_read_as_it_was_meant(tmp_path, changes):
    assert solved(folder_of(tmp_path, **changes)).expected_cost == pytest.approx(7 * 50)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"profiles": "step,demand\n2024-01-01 00:00,2\n2024-01-01 00:30,3\n"}, "step_hours"),
        ({"units": UNITS.format("committable,startup_costs", "true,4 200")}, "startup_costs"),
        ({"units": UNITS.format("p_min_mw", "99")}, r"row 2, column p_min_mw.*\(unit 'u'\)"),
        ({"scenarios": scenarios(0.3, 0.3)}, "sum to 0.6"),
    ],
)
def test_it_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(stochcgen.InputError, match=words):
        stochcgen.load_case(folder_of(tmp_path, **changes))


@pytest.mark.parametrize(
    ("column", "cell", "words"), [("variable_cost", 14_000, "unserved_cost"), ("min_up_h", 3, "committable")]
)
def test_a_warning_shows_in_solve_and_stays_in_the_summary(tmp_path, capsys, column, cell, words):
    assert cli("solve", folder_of(tmp_path, units=UNITS.format(column, cell)), "--out", tmp_path / "out") == 0
    assert words in capsys.readouterr().err
    assert words in "".join(stochcgen.load_result(tmp_path / "out").summary["warnings"])


def test_a_table_over_the_limit_is_refused_before_it_is_loaded(tmp_path):
    folder_of(tmp_path, scenarios="scenario,probability,step,demand\n" + "s1,0.5,1,0.25\n" * 6_000_000)
    limited = ["sh", "-c", 'ulimit -v 2000000 && exec "$@"', "sh", *COMMAND, "check", tmp_path]
    ran = subprocess.run(limited, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (2, "error: scenarios.csv: has more than the limit of 5,000,000 rows\n")


def test_check_names_pressure_limits_that_clash(tmp_path, capsys):
    rich_case().edit("gas_nodes", "outlet", p_min_bar=20, p_max_bar=30).save(tmp_path)
    assert cli("check", tmp_path) == 0
    assert "cannot hold together" in capsys.readouterr().err


def test_a_workbook_is_a_case_whose_text_stays_text(tmp_path):
    case = rich_case().edit("units", "coal", technology="=1+1", committable=True, startup_costs=(12, 500))
    case = case.replace(units=case.units.rename(index={"peaker": "007"})).with_settings(gas={"segment_km": 25})
    path = stochcgen.export(case, tmp_path / "case.xlsx")
    assert stochcgen.load_case(path).fingerprint() == case.fingerprint()
    assert {cell.data_type for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row} == {
        "s",
        "n",
        "b",
    }
    assert (cli("export", "tiny", "--out", path), cli("export", "tiny", "--out", path, "--overwrite")) == (2, 0)


def test_a_results_workbook_is_its_case_too(tiny_result, tmp_path):
    path = stochcgen.export(tiny_result, tmp_path / "result.xlsx")
    assert stochcgen.load_case(path).warnings == tiny_result.case.warnings
    assert openpyxl.load_workbook(path)["result_units"].max_row == 1 + 8


@needs_shared
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("twenty-minutes", 1000),
        ("saved-by-pandas", 3000),
        ("worded-headers", 3000),
        ("times-for-steps", 3000),
        ("pump-and-generate", 201_200),
        ("no-spot-price", 3000),
        ("dear-gas", 138_560),
    ],
)
def test_the_reported_cases(name, cost):
    assert solved(SHARED / "inputs" / name, gap=1e-4).expected_cost == pytest.approx(cost, rel=5e-4)
