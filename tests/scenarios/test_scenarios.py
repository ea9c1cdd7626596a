import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochcgen
from stochcgen import ErrorModel
from stochcgen.case.outages import share_profile
from stochcgen.scenarios.cluster import cluster
from stochcgen.scenarios.history import read_history
from stochcgen.scenarios.paths import Scenarios, scenarios_of
from stochcgen.scenarios.tree import tree_nodes
from tests.support.cases import SHARED, cli, needs_shared, one_bus, rich_case, scenario_table


def farms(forecast):
    steps = len(next(iter(forecast.values())))
    wind_farms = [{"name": name, "bus": "a", "capacity_mw": 100, "profile": name} for name in forecast]
    return one_bus([0], [], profiles={"step": range(1, steps + 1), "demand": 1, **forecast}, wind_farms=wind_farms)


@given(st.lists(st.lists(st.sampled_from([0.0, 1.0]), min_size=4, max_size=4), min_size=1, max_size=9))
def test_scenarios_share_a_node_exactly_while_their_pasts_are_equal(paths):
    nodes = tree_nodes(Scenarios.of([""] * len(paths), np.ones(len(paths)), ["wind"], np.array(paths)[:, None]))
    for s, path in enumerate(paths):
        assert nodes[s].tolist() == [[other[: t + 1] for other in paths].index(path[: t + 1]) for t in range(4)]


def test_the_stated_model_has_the_stated_statistics():
    model = ErrorModel(std=0.1, autocorrelation=0.8, farm_correlation=0.4)
    case = farms({"p": [0.5, 0.5, 0.1], "q": [0.5] * 3})
    profile_values = scenarios_of(stochcgen.generate_scenarios(case, 4000, error_model=model)).profile_values
    assert profile_values[:, 0].mean(axis=0) == pytest.approx([0.5, 0.5, 0.1], abs=0.005)
    assert profile_values[:, 0].std(axis=0) == pytest.approx([0.1, 0.1, 0.06], abs=0.005)
    assert np.corrcoef([profile_values[:, 0, 0], profile_values[:, 0, 1], profile_values[:, 1, 0]])[
        0, 1:
    ] == pytest.approx([0.8, 0.4], abs=0.04)


def test_draws_are_seeded_and_trees_branch_as_asked():
    case = farms({"p": [0.5] * 5})
    first, again, other = (stochcgen.generate_scenarios(case, branching={2: 3, 4: 2}, seed=seed) for seed in (1, 1, 2))
    assert first.fingerprint() == again.fingerprint() != other.fingerprint()
    assert [len(set(step)) for step in tree_nodes(scenarios_of(first)).T] == [1, 3, 3, 6, 6]


def test_reduction_moves_probability_to_the_nearest_kept():
    paths = {"a": [0.1], "b": [0.2], "c": [0.3], "d": [0.9]}
    reduced, distance = stochcgen.reduce_scenarios(
        farms({"wind": [0.5]}).replace(scenarios=scenario_table(paths, [0.2, 0.4, 0.1, 0.3])), 2
    )
    assert dict(reduced.scenarios[["scenario", "probability"]].to_numpy()) == pytest.approx({"b": 0.7, "d": 0.3})
    assert distance == pytest.approx(0.2 * 10 + 0.1 * 10)


def history(hours=4000):
    """Errors that correlate by 0.8 over an hour and by 0.6 between farms, and are three times as large at high
    forecasts.
    """
    rng = np.random.default_rng(0)
    noise = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], hours)
    for t in range(1, hours):
        noise[t] = 0.8 * noise[t - 1] + 0.6 * noise[t]
    forecast = rng.choice([0.2, 0.6], (hours, 2))
    table = {"time": pd.date_range("2021-03-05", periods=hours, freq="h")}
    for k, name in enumerate("pq"):
        table |= {
            f"{name}_forecast": forecast[:, k],
            f"{name}_actual": (forecast[:, k] * (1 + 0.15 * noise[:, k])).clip(0, 1).round(4),
        }
    return pd.DataFrame(table)


def test_a_history_gives_its_correlations_and_its_dependence_on_the_level(tmp_path):
    history().to_csv(tmp_path / "history.csv", index=False)
    farms({"p": [0.6, 0.6, 0.2], "q": [0.6] * 3}).save(tmp_path / "case")
    assert (
        cli(
            "scenarios",
            tmp_path / "case",
            "--history",
            tmp_path / "history.csv",
            "--count",
            3000,
            "--parquet",
            "--out",
            tmp_path / "new",
        )
        == 0
    )
    profile_values = scenarios_of(stochcgen.load_case(tmp_path / "new")).profile_values
    assert profile_values[:, 0].std(axis=0) == pytest.approx([0.09, 0.09, 0.03], rel=0.12)
    assert np.corrcoef([profile_values[:, 0, 0], profile_values[:, 0, 1], profile_values[:, 1, 0]])[
        0, 1:
    ] == pytest.approx([0.8, 0.6], abs=0.06)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y %H:%M",
        "%d %b %Y %H:%M",
        "%d-%b-%y %H:%M",
        "serial",
    ],
)
def test_date_spellings(tmp_path, spelling):
    table = history(300)
    days = (table["time"] - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    table["time"] = days if spelling == "serial" else table["time"].dt.strftime(spelling)
    table[::-1].to_csv(tmp_path / "history.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    read = read_history(tmp_path / "history.csv", ["p"])
    assert read.hours.tolist() == [
        pd.Timestamp("2021-03-05", tz="UTC").timestamp() / 3600 + hour for hour in range(300)
    ]
    assert read.actual[0].tolist() == table["p_actual"].tolist()


def test_day_or_month_first_is_not_guessed(tmp_path):
    table = history(100)
    table.assign(time=table["time"].dt.strftime("%d/%m/%Y %H:%M")).to_csv(tmp_path / "history.csv", index=False)
    with pytest.raises(
        stochcgen.InputError, match=r"history.csv, row 2, column time: .* the day or the month may come first"
    ):
        read_history(tmp_path / "history.csv", ["p"])
    assert set(np.diff(read_history(tmp_path / "history.csv", ["p"], day_first=True).hours)) == {1}


@given(
    cell=st.text(max_size=25) | st.from_regex(r"\d{1,4}[-/. ]\d{1,2}[-/. ]\d{1,4}( \d\d:\d\d)?", fullmatch=True),
    column=st.integers(0, 2),
)
def test_any_history_cell_is_read_or_refused(tmp_path, cell, column):
    table = history(3).astype(str)
    table.iloc[1, column] = cell
    table.to_csv(tmp_path / "history.csv", index=False, escapechar="\\")
    try:
        assert len(read_history(tmp_path / "history.csv", ["p"]).hours) == 3
    except stochcgen.InputError as error:
        assert error.problems[0].file == "history.csv"


@needs_shared
def test_the_band_covers_held_out_days(tmp_path):
    from benchmarks.coverage import band_coverage

    assert 0.7 <= band_coverage(SHARED / "data/wind/history.csv", every=60)["covered %"].mean() / 100 <= 0.9


@given(
    st.lists(st.lists(st.sampled_from([0.0, 0.5, 900.0]), min_size=3, max_size=3), min_size=1, max_size=30),
    st.integers(1, 9),
)
def test_clusters_partition_any_points_however_alike(points, count):
    groups = cluster(np.array(points), np.full(len(points), 1 / len(points)), count)
    assert sorted(np.concatenate(groups)) == list(range(len(points)))
    assert [len(group) > 0 for group in groups] == [True] * min(count, len(points))


@pytest.mark.parametrize("order", [1, -1])
def test_a_history_in_local_time(tmp_path, order):
    times = pd.date_range("2021-03-20", "2021-11-05", freq="h", tz="Europe/Berlin")
    history(len(times)).assign(time=times.tz_localize(None))[::order].to_csv(tmp_path / "history.csv", index=False)
    read = read_history(tmp_path / "history.csv", ["p"])
    assert read.actual[0].tolist() == history(len(times))["p_actual"].tolist()
    assert sorted(np.diff(read.hours))[-2:] == [1, 2]
    history(99).iloc[[*range(99), 7]].to_csv(tmp_path / "history.csv", index=False)
    with pytest.raises(stochcgen.InputError, match=r"row 101, column time: .* appears twice"):
        read_history(tmp_path / "history.csv", ["p"])


def test_a_history_of_demand_is_drawn_with_the_wind(tmp_path):
    table = history()
    table.assign(demand_forecast=5 * table["q_forecast"], demand_actual=5 * table["q_actual"]).to_csv(
        tmp_path / "h.csv", index=False
    )
    case = farms({"p": [0.6], "demand": [0.6]})
    case = case.replace(wind_farms=case.wind_farms.loc[["p"]], profiles=case.profiles.assign(demand=3.0))
    drawn = stochcgen.generate_scenarios(case, 3000, history=tmp_path / "h.csv").scenarios
    assert (drawn["demand"].mean(), drawn["demand"].std()) == pytest.approx((3, 0.45), abs=0.06)
    assert drawn["demand"].corr(drawn["p"]) == pytest.approx(0.6, abs=0.06)


def test_an_outage_starts_at_a_random_step_and_lasts():
    plain, failing = (
        stochcgen.generate_scenarios(rich_case(), 2000, outages=some) for some in ((), ["beach:0.4:0.25"])
    )
    assert failing.scenarios["wind"].equals(plain.scenarios["wind"])
    supply = scenarios_of(failing).outcome[share_profile("terminals", "beach")]
    assert (set(supply.flat), np.diff(supply).max()) == ({0.25, 1}, 0)
    assert (supply < 1).mean(axis=0) == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.03)
    tree = stochcgen.generate_scenarios(rich_case(), branching={2: 3, 4: 2}, outages=[("beach", 0.9)])
    assert [len(set(step)) for step in tree_nodes(scenarios_of(tree)).T] == [1, 3, 3, 6]
