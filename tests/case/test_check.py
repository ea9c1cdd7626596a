import pandas as pd
import pytest

import stochcgen
from stochcgen.case import schema
from tests.support.cases import CASES, SHARED, cli, needs_shared, rich_case


@pytest.fixture
def folder(tmp_path):
    rich_case().save(tmp_path / "case")
    return tmp_path / "case"


def swap(folder, file, old, new):
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))


FAULTS = [
    ("units.csv", "near,b,", "near,bb,", "units.csv, row 2, column bus: unknown bus 'bb'; did you mean 'b'?"),
    ("units.csv", "hub", "hob", "units.csv, row 2, column gas_node: unknown gas node 'hob'"),
    ("loads.csv", "demand", "demnad", "loads.csv, row 2, column profile: unknown profile 'demnad'"),
    ("pipes.csv", "spur", "trunk", "pipes.csv, row 3, column name: duplicate name 'trunk'"),
    ("units.csv", "150,10", "150,170", "units.csv, row 5, column p_min_mw: p_min_mw (170) is above p_max_mw (150)"),
    (
        "lines.csv",
        "reactance_pu",
        "reactanse_pu",
        "lines.csv, row 1, column reactanse_pu: unknown column; did you mean 'reactance_pu'?",
    ),
    ("case.toml", "reserve_mw", "reserve_mv", "column power.reserve_mv: unknown key; did you mean 'reserve_mw'?"),
    ("scenarios.csv", "mid,0.3,3,0.6\n", "", "scenarios.csv, row 8, column step: missing step 3 in scenario 'mid'"),
    ("terminals.csv", "1500", "lots", "terminals.csv, row 2, column max_mw: 'lots' is not a number"),
    (
        "profiles.csv",
        "0.5\n",
        "50\n",
        "profiles.csv, row 2, column wind: a wind profile must lie between 0 and 1, not 50; is it in per cent?",
    ),
]


def test_all_errors_come_at_once_with_their_places(folder, capsys):
    for file, old, new, _ in FAULTS:
        swap(folder, file, old, new)
    assert cli("check", folder) == 2
    printed = capsys.readouterr().err
    assert [message for *_, message in FAULTS if message not in printed] == []
    assert printed.startswith(f"{len(FAULTS)} errors")


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("case.toml", "format = 1", "format = 2", "format 2 is newer"),
        ("case.toml", "[power]", "[power", "not valid TOML"),
        ("case.toml", "[power]", "[power]\nstep_hours = 2", "belongs above the first section"),
        ("profiles.csv", "\n3,", "\n5,", "missing step 3"),
        ("scenarios.csv", "high,0.4,4", "high,0.5,4", "differs from the first row"),
        ("units.csv", "p_min_mw", "Pmin", "did you mean 'p_min_mw'"),
        ("pipes.csv", "diameter_m", "diameter_mm", "did you mean 'diameter_m'"),
        ("lines.csv", "400,0.1", "400,0,1", "under no header"),
        ("lines.csv", "ab,", '"ab,', "quotation mark is never closed"),
        ("lines.csv", "400,0.1", "400,0", "must not be 0"),
        ("terminals.csv", "1500", '"1,500"', "',' may be a decimal mark or a thousands separator"),
    ],
)
def test_error(folder, file, old, new, words):
    swap(folder, file, old, new)
    with pytest.raises(stochcgen.InputError) as raised:
        stochcgen.load_case(folder)
    assert words in str(raised.value)


def test_probabilities_must_sum_to_one():
    case = rich_case()
    with pytest.raises(stochcgen.InputError, match=r"row 2, column probability: .* sum to 0.9, not 1"):
        case.replace(scenarios=case.scenarios.assign(probability=0.3))


def test_a_misnamed_or_missing_file_is_not_an_empty_table(folder):
    (folder / "lines.csv").rename(folder / "line.csv")
    (folder / "buses.csv").unlink()
    with pytest.raises(stochcgen.InputError) as raised:
        stochcgen.load_case(folder)
    assert [problem.file for problem in raised.value.problems] == ["buses.csv", "line.csv"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: case.edit("pipes", "spur", diameter_m=250), "is it in mm"),
        (lambda case: case.edit("gas_nodes", "hub", p_max_bar=7e6), "is it in Pa"),
        (lambda case: case.replace(lines=case.lines.drop("cable")), "no unit or wind farm can supply 'isle'"),
        (
            lambda case: case.edit("compressors", "station", **{"from": "outlet", "to": "beach"}).replace(
                terminals=None
            ),
            None,
        ),
        (lambda case: case.replace(pipes=case.pipes.drop("spur")), "no terminal or store can supply 'end'"),
        (lambda case: case.replace(units=case.units.assign(notes="x")), "column notes: is not a column"),
        (
            lambda case: case.edit("units", "near", technology="ccgtt", committable=True, efficiency_max=0.5),
            "did you mean 'ccgt'",
        ),
    ],
)
def test_warning(change, words):
    warnings = [str(warning) for warning in change(rich_case()).warnings]
    assert len(warnings) == bool(words)
    assert all(words in warning for warning in warnings)


@pytest.mark.parametrize(("tank_mwh", "warnings"), [(500, 1), (float("inf"), 0)])
def test_a_tank_without_a_price_is_remarked_on_unless_it_only_spells_out_the_default(tank_mwh, warnings):
    case = rich_case().edit("units", "near", backup_fuel_mwh=tank_mwh)
    assert ["has no backup_fuel_price" in str(warning) for warning in case.warnings] == [True] * warnings


def test_size_limits(folder, monkeypatch):
    monkeypatch.setattr(schema, "MAX_ROWS", 3)
    with pytest.raises(stochcgen.InputError, match=r"buses\.csv: has more than the limit of 3 rows"):
        stochcgen.load_case(folder)
    with (folder / "loads.csv").open("r+b") as file:
        file.truncate(schema.MAX_FILE_BYTES + 1)
    with pytest.raises(stochcgen.InputError, match=r"loads\.csv: is larger than the limit"):
        stochcgen.load_case(folder)


def test_changes_give_checked_copies(tmp_path):
    case = rich_case()
    changed = case.edit("terminals", "beach", max_mw=9).with_settings(gas={"spot_price": 33})
    assert (case.terminals.at["beach", "max_mw"], changed.terminals.at["beach", "max_mw"]) == (1500, 9)
    assert changed.filled("units").at["near", "fuel_price"] == 33
    with pytest.raises(stochcgen.InputError, match="did you mean 'max_mw'"):
        case.edit("terminals", "beach", maxmw=9)
    case.units.loc["near", "p_min_mw"] = 999
    with pytest.raises(stochcgen.InputError, match="above p_max_mw"):
        stochcgen.solve(case)


@pytest.mark.parametrize("parquet", [False, True])
def test_saving_loses_nothing_and_overwrites_nothing(tmp_path, parquet):
    case = rich_case()
    case.save(tmp_path, parquet=parquet)
    for name, table in stochcgen.load_case(tmp_path).tables().items():
        pd.testing.assert_frame_equal(table, getattr(case, name))
    with pytest.raises(stochcgen.InputError, match="already exists"):
        case.save(tmp_path)


@needs_shared
def test_shared_cases_are_clean(capsys):
    for case in sorted((SHARED / "cases").iterdir()):
        assert cli("check", case) == 0
        printed = capsys.readouterr()
        assert "8 scenarios, branching at step 5, 10, 16" in printed.out
        assert not printed.err


def test_a_gas_turbine_without_a_node_or_a_price_is_warned_of():
    assert any("burns free fuel" in str(warning) for warning in stochcgen.load_case(CASES / "free-fuel").warnings)


def test_any_misnamed_table_is_an_error(folder):
    (folder / "reserve.csv").write_text("name,direction,mw\nspinning,up,10\n")
    with pytest.raises(stochcgen.InputError, match=r"did you mean 'reserves\.csv'"):
        stochcgen.load_case(folder)


def test_a_near_miss_is_an_error_unless_a_result_was_stored_with_it(folder):
    buses = pd.read_csv(folder / "buses.csv").assign(zones="north")
    buses.to_csv(folder / "buses.csv", index=False)
    with pytest.raises(stochcgen.InputError, match="did you mean 'zone'"):
        stochcgen.load_case(folder)

    (folder.parent / "summary.json").write_text("{}")
    stored = stochcgen.load_case(folder)
    changed = stored.with_settings(name="copy").edit("buses", "a", x=1)
    assert set(changed.buses["zones"]) == {"north"}
    with pytest.raises(stochcgen.InputError, match="did you mean 'co2_t_per_mwh'"):
        stored.replace(units=stored.units.drop(columns="co2_t_per_mwh").assign(co2_t_per_mw=1))
