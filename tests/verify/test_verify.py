import json
import subprocess
import sys

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochcgen
from stochcgen.results.layout import OWN_TABLES, TABLES
from stochcgen.results.migrations import NEWER_TABLES
from tests.support.cases import CASES, link, one_bus, rich_case, solved
from tests.support.outages import troubled_case

COLUMNS = [
    (table, column)
    for table, columns in TABLES.items()
    for column in columns
    if column != "price" and table not in OWN_TABLES
]


@pytest.fixture
def copy(rich_result, tmp_path):
    return rich_result.save(tmp_path / "copy").folder


@pytest.fixture(scope="module")
def segmented():
    case = rich_case().with_settings(gas={"segment_km": 25})
    more = {
        "valves": [link("bypass", "outlet", "hub", one_way=True)],
        "reserves": [{"name": "foot", "direction": "down", "mw": 10}],
        "gas_loads": [{"name": "homes", "node": "end", "mw": 250, "profile": "heat", "unserved_cost": 900}],
        "power_to_gas": [{"name": "cell", "bus": "a", "node": "end", "p_max_mw": 30, "efficiency": 0.7}],
        "interconnectors": [{"name": "abroad", "bus": "b", "import_max_mw": 20, "export_max_mw": 20, "price": 60}],
        "loads": case.loads.assign(unserved_cost=[None, None, 900]),
    }
    return solved(case.replace(**more), gap=0.02, cost_gap=0.1)


def spoil(folder, table, change):
    frame = pd.read_parquet(folder / f"{table}.parquet")
    change(frame).to_parquet(folder / f"{table}.parquet")
    return stochcgen.verify(folder)


@pytest.mark.parametrize(("table", "column"), COLUMNS)
def test_one_spoilt_value_is_found_in_its_place(rich_result, segmented, tmp_path, table, column):
    copy = (segmented if table in NEWER_TABLES else rich_result).save(tmp_path / "copy").folder

    def change(frame):
        row = frame.query("scenario == 'mid' and step == 3").index[0]
        frame.loc[row, column] = {"on": 1 - frame.loc[row, column], "cap_mw": -5}.get(
            column, frame.loc[row, column] + 2
        )
        return frame

    verdict = spoil(copy, table, change)
    assert not verdict
    assert any((found.scenario, found.step) == ("mid", 3) and found.size > 0 for found in verdict.violations)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.iloc[1:], "missing or repeated"),
        (lambda frame: pd.concat([frame, frame.iloc[:1]]), "missing or repeated"),
        (lambda frame: frame.assign(mw=float("nan")), "not a finite number"),
        (lambda frame: frame.drop(columns="mw"), "column mw is missing"),
        (lambda frame: frame.assign(name="stranger"), "unknown"),
        (
            lambda frame: frame.assign(mw=frame["mw"] + frame["name"].map({"ab": -1, "bc": -1, "ac": 1, "cable": 0})),
            "DC power flow",
        ),
    ],
)
def test_a_damaged_table(copy, change, words):
    assert words in str(spoil(copy, "lines", change))


@pytest.mark.parametrize(
    "key", ["expected_cost", "uc_objective", "uc_bound", "max_shed_mwh", "scenarios", "status", "costs"]
)
def test_a_false_claim(copy, key, tmp_path):
    if key.startswith("uc_"):  # which the tables determine only under a cap rule
        copy = solved("tiny", tmp_path / "capped", coupling="group-caps", gap=0).folder
    summary = json.loads((copy / "summary.json").read_text())
    wrong = {"status": "gas_shortfall", "costs": summary["costs"] | {"startup": 1e6}}
    (copy / "summary.json").write_text(json.dumps(summary | {key: wrong.get(key) or summary[key] * 1.001 + 1}))
    assert [found.name.split(".")[0] for found in stochcgen.verify(copy).violations] == [key]


def test_a_table_in_parts_and_in_any_order(copy):
    frame = pd.read_parquet(copy / "units.parquet").sample(frac=1, random_state=1)
    (copy / "units.parquet").unlink()
    assert "is missing" in str(stochcgen.verify(copy))
    (copy / "units.parquet").mkdir()
    for number, part in enumerate((frame[:7], frame[7:])):
        part.to_parquet(copy / "units.parquet" / f"{number}.parquet", index=False)
    assert stochcgen.verify(copy)


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("min_up_h", 3, "minimum up time, by 1 h"),
        ("min_down_h", 2, "minimum down time, by 1 h"),
        ("ramp_up_mw_per_h", 30, "rises faster than its ramp, by 10 MW"),
        ("ramp_down_mw_per_h", 30, "falls faster than its ramp, by 10 MW"),
        ("startup_limit_mw", 55, "too high for a start, by 45 MW"),
        ("shutdown_limit_mw", 55, "too high for a stop, by 45 MW"),
        ("must_run", True, "must run is off"),
    ],
)
def test_rules_over_time(tmp_path, column, value, words):
    case = one_bus([0, 60, 100, 0, 100, 60], [{"name": "unit", "p_min_mw": 50, "p_max_mw": 100, "committable": True}])
    solved(case, tmp_path / "result")
    case.edit("units", "unit", **{column: value}).save(tmp_path / "stricter")
    (tmp_path / "stricter/units.csv").replace(tmp_path / "result/case/units.csv")
    assert words in str(stochcgen.verify(tmp_path / "result"))


def test_foresight_passed_off_as_two_stage(rich_result, tmp_path):
    result = solved(rich_result.case, tmp_path, mode="perfect", max_iterations=1)
    (tmp_path / "summary.json").write_text(json.dumps(result.summary | {"mode": "two-stage"}))
    assert "cannot yet be told apart" in str(stochcgen.verify(tmp_path))
    assert "slow unit's state differs" in str(stochcgen.verify(tmp_path))


def test_verifying_loads_no_solver_and_no_model_builder(rich_result):
    script = f"import sys, stochcgen; assert stochcgen.verify({str(rich_result.folder)!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pyomo", "highspy", "casadi", "ray", "stochcgen.power", "stochcgen.gas"} & set(loaded)


@pytest.mark.parametrize("name", ["verify-rejects-outage-ramp", "verify-rejects-outage-stop"])
def test_an_outage_in_step_1_wins(name):
    assert solved(CASES / name).expected_cost == pytest.approx(6000)


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), steps=st.integers(1, 6))
def test_the_model_and_verify_agree_on_outages(seed, steps):
    assert solved(troubled_case(seed, steps), coupling="group-caps", gap=0.01).status == "converged"
