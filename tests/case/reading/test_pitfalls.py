"""What spreadsheets and clocks do to a case."""

import datetime

import numpy as np
import openpyxl
import pytest

import stochcgen
from tests.support.cases import CASES, link, one_bus, rich_case, solved

UNIT = {"name": "g", "p_max_mw": 100}


def test_a_merged_cell_holds_for_all_its_rows():
    assert solved(CASES / "workbook-merged-cell/case.xlsx").expected_cost == pytest.approx(1500)


def test_a_spreadsheets_error_is_never_a_blank():
    with pytest.raises(
        stochcgen.InputError, match="sheet units, row 3, column variable_cost: holds the spreadsheet error #N/A"
    ):
        stochcgen.load_case(CASES / "workbook-na-error/case.xlsx")
    with pytest.raises(stochcgen.InputError, match="column max_profile: holds the spreadsheet error #REF!"):
        one_bus([1], [UNIT | {"max_profile": "#REF!"}])


@pytest.mark.parametrize(
    "times",
    [
        ["22:00", "23:00", "24:00"],
        ["23:00:00", "24:00:00", "01:00:00"],
        ["2025-06-01 22:00", "2025-06-01 23:00", "2025-06-01 24:00"],
        ["01/06/2025 22:00", "01/06/2025 23:00", "01/06/2025 24:00"],
        ["2025-03-30 00:00 GMT", "2025-03-30 02:00 BST", "2025-03-30 03:00 BST"],
    ],
)
def test_times(times):
    case = one_bus([0] * 3, [UNIT], profiles={"time": times, "demand": [1, 2, 3]})
    assert (case.profiles["demand"].tolist(), case.warnings) == ([1, 2, 3], ())


def test_a_workbooks_times_may_end_at_24(tmp_path):
    book = openpyxl.load_workbook(path := stochcgen.export(one_bus([1, 2], [UNIT]), tmp_path / "case.xlsx"))
    book["profiles"]["A2"], book["profiles"]["A3"] = datetime.time(23), 1.0
    book["profiles"]["A3"].number_format = "hh:mm"
    book.save(path)
    assert stochcgen.load_case(path).steps == 2


def test_an_unclear_zone_is_refused_with_what_to_write():
    with pytest.raises(stochcgen.InputError, match=r"the zone IST .* write its offset, as in 2025-06-01 13:00\+01:00"):
        one_bus([0], [UNIT], profiles={"time": ["2025-06-01 22:00 IST"], "demand": 1})


def test_a_pressure_that_no_gas_can_bring():
    case = (
        rich_case()
        .replace(compressors=None, valves=[link("valve", "beach", "outlet")])
        .edit("gas_nodes", "end", p_min_bar=60)
    )
    (warning,) = case.replace(gas_storage=None).warnings
    assert (warning.column, warning.component) == ("p_min_bar", "gas node 'end'")
    assert "above the 55 bar at which gas can reach" in warning.message


def test_the_blame_falls_on_a_cell_that_is_filled():
    (warning,) = one_bus([1], [UNIT | {"technology": "ccgt", "efficiency_max": 0.4, "fuel_price": 1}]).warnings
    assert str(warning).startswith("units.csv, row 2, column efficiency_max: the default efficiency_min (0.5) is above")
    with pytest.raises(stochcgen.InputError) as raised:
        rich_case().edit("pumped_storage", "lake", initial_mwh=101)
    assert [problem.column for problem in raised.value.problems] == ["initial_mwh"]


def test_a_workbook_keeps_every_digit(tmp_path):
    case = rich_case().with_settings(step_hours=1 / 3, gas={"spot_price": 0.1 + 0.2})
    case = case.replace(lines=case.lines.assign(capacity_mw=np.random.default_rng(0).uniform(100, 999, 4)))
    assert stochcgen.load_case(stochcgen.export(case, tmp_path / "case.xlsx")).fingerprint() == case.fingerprint()


def test_a_forecast_of_0_stays_0():
    drawn = stochcgen.generate_scenarios(stochcgen.load_case(CASES / "scenarios-zero-forecast"), 1000).scenarios
    assert drawn.groupby("step")["w"].agg(lambda shares: shares.max() > 0).tolist() == [False, True]
