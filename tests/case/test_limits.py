"""Input past a stated limit is refused before it can take the machine's memory."""

import tracemalloc
import zipfile

import numpy as np
import pytest

import stochcgen
from tests.study.test_experiment import newsvendor
from tests.support.cases import cli, one_bus


def test_too_many_replications(tmp_path, capsys):
    assert cli("experiment", "tiny", "--out", tmp_path / "out", "--counts", 2, "--replications", 10**9) == 2
    assert "above the limit of 10,000" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ('<row r="2000000000"><c r="A2000000000"><v>1</v></c></row>', "1,048,576 rows"),
        ("<row>" + "<c/>" * 100_000 + "</row>", "16,384 columns"),
        ('<row><c r="XFD1"/></row>' * 2000, "20,000,000 empty cells"),
    ],
    ids=["row", "columns", "cells"],
)
def test_a_small_workbook_of_huge_extent(tmp_path, rows, limit):
    stochcgen.export("tiny", tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "case.xlsx", "w") as huge:
        for name in plain.namelist():
            text = plain.read(name).replace(b"</sheetData>", rows.encode() + b"</sheetData>")
            huge.writestr(name, text, zipfile.ZIP_DEFLATED)
    with pytest.raises(stochcgen.InputError, match=f"limit of {limit}"):
        stochcgen.load_case(tmp_path / "case.xlsx")


def test_reducing_takes_little_memory_for_each_scenario():
    case = stochcgen.generate_scenarios(newsvendor(), 3000, seed=1)
    tracemalloc.start()
    reduced = stochcgen.reduce_scenarios(case, 4)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000  # an eighth of a table of all distances
    assert reduced.scenarios["probability"].sum() == pytest.approx(1)


def test_a_name_like_a_formula_stays_text_in_an_exported_case(tmp_path):
    names = ["=1+1", "'=2", "@sum", "-east", "'plain"]
    case = one_bus([5], [{"name": name, "p_max_mw": 9, "variable_cost": -1} for name in names])
    stochcgen.export(case, tmp_path / "case")
    cells = np.loadtxt(tmp_path / "case/units.csv", dtype=str, delimiter=",", encoding="utf-8-sig")
    assert not [cell for cell in cells[:, 0] if cell[0] in "=@-+"]
    again = stochcgen.load_case(tmp_path / "case")
    assert (again.units.index.tolist(), again.fingerprint()) == (names, case.fingerprint())
